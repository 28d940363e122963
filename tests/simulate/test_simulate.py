from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gflflow import InputError
from gflflow import simulate as sim
from gflflow.tables import read_table
from tests.cohorts import nuclear


@pytest.fixture(scope="module")
def cohort():
    return sim.pedigree_cohort()


@pytest.fixture(scope="module")
def signals(cohort):
    return {array.sample: (lrr, baf) for array, lrr, baf in cohort}


def loci_of(cohort, event):
    loci = cohort.markers.loci(event["chrom"])
    position = cohort.markers.position[loci]
    return loci.start + np.flatnonzero((position >= event["start"]) & (position <= event["end"]))


def trios(cohort, signals):
    rows = cohort.people.select("person", "father", "mother").rows()
    return [row for row in rows if all(person in signals for person in row)]


def test_the_demo_has_every_kind_of_event(cohort):
    truth = cohort.truth()
    assert {0, 1, 3, 4} <= set(truth["copy_number"])
    assert set(truth["inheritance"]) == {"paternal", "maternal", "both", "de_novo", "unknown"}
    assert not cohort.people["typed"].all()
    children = cohort.people.drop_nulls("father")
    assert set(children["person"]) & {*children["father"], *children["mother"]}


def test_planted_events_show_in_the_signal(cohort, signals):
    means = defaultdict(list)
    for event in cohort.truth().filter(pl.col("chrom") != "X").iter_rows(named=True):
        loci = loci_of(cohort, event)
        assert len(loci) == event["n_markers"]
        level = np.nanmean(signals[event["sample"]][0][loci])
        means[event["kind"], event["copy_number"]].append(level)
    assert max(means["common", 0]) < -1.5
    assert np.mean(means["rare", 1]) == pytest.approx(-0.33, abs=0.04)
    assert np.mean(means["rare", 3]) == pytest.approx(0.2, abs=0.04)


def test_snps_are_mendelian_and_strangers_are_not(cohort, signals):
    autosomes = slice(0, cohort.markers.loci("X").start)

    def opposite(a, b):
        return np.mean(np.abs(signals[a][1][autosomes] - signals[b][1][autosomes]) > 0.9)

    for child, father, mother in trios(cohort, signals):
        assert max(opposite(child, father), opposite(child, mother)) < 0.004
    assert opposite(cohort.arrays[0].sample, cohort.arrays[-1].sample) > 0.04


def test_a_son_has_his_mothers_x_and_a_daughter_has_no_y(cohort, signals):
    x, y = cohort.markers.loci("X"), cohort.markers.loci("Y")
    sex = dict(cohort.people.select("person", "sex").rows())
    for child, father, mother in trios(cohort, signals):
        lrr, baf = signals[child]
        giver = mother if sex[child] == 1 else father
        assert np.mean(np.abs(baf[x] - signals[giver][1][x]) > 0.9) < 0.01
        assert (np.mean(np.abs(baf[x] - 0.5) < 0.15) < 0.03) == (sex[child] == 1)
        assert (np.nanmedian(lrr[y]) < -2) == (sex[child] == 2)


def test_only_de_novo_events_lack_a_carrier_parent(cohort, signals):
    # At a common site, a parent's deletion may hide behind a duplication.
    truth = cohort.truth().filter(pl.col("chrom") != "X", kind="rare")
    for child, father, mother in trios(cohort, signals):
        parents = set(truth.filter(pl.col("sample").is_in([father, mother]))["start"])
        for event in truth.filter(sample=child).iter_rows(named=True):
            assert (event["start"] not in parents) == (event["inheritance"] == "de_novo")


@pytest.fixture(scope="module")
def sibship():
    """300 children, on a map whose markers are nine times as dense on the short arm of 1."""
    markers = sim.marker_map(2000, np.random.default_rng(1), chromosomes=["1"], quirks=False)
    position = np.r_[np.linspace(1e6, 121e6, 1800), np.linspace(143e6, 249e6, 200)].astype(int)
    return sim.germline_cohort(nuclear(300), replace(markers, position=position), 1, de_novo_rate=0)


def meioses(cohort):
    """Each gamete, its parent's genome, and whether each of its loci is from the grandmother."""
    loci = np.arange(len(cohort.markers))
    for child, *parents in cohort.people.drop_nulls("father")["person", "father", "mother"].rows():
        for gamete, parent in zip(cohort.genomes[child], parents, strict=True):
            genome = cohort.genomes[parent]
            yield gamete, genome, gamete.founder_at(loci) == genome[1].founder_at(loci)


def test_crossovers_follow_distance_and_not_markers(sibship):
    crossed = np.diff([side for *_, side in meioses(sibship)], axis=1).mean(axis=0)
    assert 100 * crossed[:1799].sum() / 120 == pytest.approx(1.1, abs=0.12)  # cM/Mb
    assert 100 * crossed[1800:].sum() / 106 == pytest.approx(1.1, abs=0.12)
    assert crossed[1799] == 0  # the centromere


def test_cnvs_go_with_the_snps_of_their_haplotype(sibship):
    markers, first, telling = sibship.markers, sibship.sites["first"].to_numpy(), 0
    for gamete, (paternal, maternal), side in meioses(sibship):
        alleles = np.where(side, maternal.alleles(markers), paternal.alleles(markers))
        assert (gamete.alleles(markers) == alleles).all()
        assert (gamete.copies == np.where(side[first], maternal.copies, paternal.copies)).all()
        telling += (paternal.copies != maternal.copies).sum()
    assert telling >= 300


@pytest.mark.parametrize("design", sim.DESIGNS)
def test_the_noise_setting_changes_only_the_noise_of_lrr(design):
    cohorts = [sim.simulate_cohort(design, noise=k, markers=3000, subjects=3) for k in (1, 2, 3.5)]
    (quiet, baf), (double, _), (loud, loud_baf) = (cohort.signals(0) for cohort in cohorts)
    assert 0.05 < np.nanmedian(np.abs(double - quiet)) * 1.48 < 0.13
    np.testing.assert_allclose(loud - quiet, 2.5 * (double - quiet), atol=1e-4)
    np.testing.assert_array_equal(loud_baf, baf)
    assert cohorts[2].truth().equals(cohorts[0].truth())


def test_noise_without_quirks_resembles_a_real_array():
    rng = np.random.default_rng(1)
    markers = sim.marker_map(20_000, rng, chromosomes=["21", "22"], quirks=False)
    cohort = sim.germline_cohort(sim.unrelated(40, rng), markers, 1)
    lrr, baf = np.array([pair for _, *pair in cohort]).transpose(1, 0, 2)
    lrr = np.clip(np.nan_to_num(lrr), -0.8, 0.8)
    assert 0.25 < np.median(np.corrcoef(lrr)) < 0.45
    assert baf[np.abs(baf - 0.5) < 0.15].mean() == pytest.approx(0.52, abs=0.005)
    assert np.mean((baf == 0) | (baf == 1)) > 0.2
    assert np.std(lrr @ markers.gc / lrr.shape[1]) > 0.015


def test_tumor_signals_follow_the_fraction_of_aberrant_cells():
    cohort = sim.tumor_cohort(subjects=1)
    signals = {array.sample: baf for array, _, baf in cohort}
    heterozygous = np.abs(signals["P01_N"] - 0.5) < 0.2
    somatic = cohort.truth().filter(inheritance="somatic")
    assert set(somatic["start"].value_counts()["count"]) == {1, 3}
    for event in somatic.iter_rows(named=True):
        x = 1 - event["aberrant_fraction"]
        expected = {"loss": 1 / (1 + x), "cnloh": 1 - x / 2, "gain": (2 - x) / (3 - x)}
        loci = loci_of(cohort, event)
        mirrored = 0.5 + np.abs(signals[event["sample"]][loci[heterozygous[loci]]] - 0.5)
        assert np.nanmean(mirrored) == pytest.approx(expected[event["type"]], abs=0.015)


def test_platforms_share_only_some_loci():
    cohort = sim.replicate_cohort(markers=3000, subjects=1, replicates=1, second_baf=False)
    (a, _, baf_a), (b, lrr_b, baf_b) = cohort
    assert 0 < len(np.intersect1d(a.platform.loci, b.platform.loci)) < len(baf_a) * 0.7
    assert np.isnan(baf_b).all() and np.isfinite(baf_a).any() and np.isfinite(lrr_b).any()


@pytest.mark.parametrize("size", [12, 300, 5000])
def test_a_herd_is_connected(size):
    people = sim.herd(size, np.random.default_rng(1))
    index = {person: i for i, person in enumerate(people["person"])}
    rows = people.drop_nulls("father").select("person", "father", "mother").rows()
    links = np.array([(index[c], index[p]) for c, *parents in rows for p in parents]).T
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(size, size))
    assert connected_components(graph, directed=False)[0] == 1


def test_families_have_the_size_asked_for():
    for samples in range(6, 60):
        people = sim.families(samples, 2, np.random.default_rng(samples))
        assert people["typed"].sum() == samples
        assert people["person"].is_unique().all()


@pytest.mark.parametrize("design", sim.DESIGNS)
def test_files_hold_the_signals_and_repeat_with_the_seed(design, tmp_path):
    sim.simulate(tmp_path, design, 5, markers=1000, subjects=3)
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    sheet = read_table(tmp_path / "samples.tsv")
    assert {str(tmp_path / name) for name in sheet["file"]} == set(config["inputs"])
    report = pl.read_csv(config["inputs"][-1], separator="\t", skip_lines=9, infer_schema=False)
    written = report.filter(pl.col("Sample ID") == sheet["sample"][-1])["Log R Ratio"]
    for seed in (5, 6):
        again = sim.simulate_cohort(design, seed, markers=1000, subjects=3).signals(len(sheet) - 1)
        same = np.allclose(written.cast(float)[:100], again[0][:100], atol=1e-4, equal_nan=True)
        assert same == (seed == 5)


def test_a_users_folder_is_not_overwritten(tmp_path):
    (tmp_path / "config.yaml").write_text("inputs: [mine]")
    with pytest.raises(InputError, match="not an empty folder"):
        sim.simulate(tmp_path)
    assert (tmp_path / "config.yaml").read_text() == "inputs: [mine]"


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"tumors": 2}, "does not apply"),
        ({"markers": 9}, "500 or more"),
        ({"subjects": 2}, "few"),
        *(({"noise": factor}, "above 0 and up to 20") for factor in (0, np.nan, 21)),
    ],
)
def test_impossible_sizes_are_explained(sizes, message):
    with pytest.raises(InputError, match=message):
        sim.simulate_cohort(**sizes)


@pytest.mark.parametrize("design", sim.DESIGNS)
def test_the_smallest_map_works_on_any_seed(design):
    for seed in range(8):
        cohort = sim.simulate_cohort(design, seed, markers=500, subjects=4)
        assert np.isfinite(cohort.signals(0)[0]).mean() > 0.98
        for event in cohort.truth().filter(pl.col("kind").is_not_null()).iter_rows(named=True):
            assert len(loci_of(cohort, event)) == event["n_markers"]
        for loci in cohort.markers.chromosomes.values():
            assert (np.diff(cohort.markers.position[loci]) >= 0).all()
