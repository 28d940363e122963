"""Genomes and wells that lie a step outside the usual ones."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gflflow import columns
from gflflow.simulate.signal import measure
from gflflow.tables import read_table
from tests.cohorts import LOH, LOSS, nuclear, plant, plant_on_haplotype
from tests.samples.studies import SEED, WITH_SEX, Study, blank, both_sexes, signals_of, span


def test_a_complete_mole_is_homozygous_and_no_triploid(tmp_path):
    cohort = blank(4, 9000, response=0.5)
    sperm = cohort.genomes["S01"][0]
    cohort = replace(cohort, genomes=cohort.genomes | {"S01": (sperm, sperm)})
    study = Study(plant(cohort, ["S01"], "20", 500, 60, (2, 2)), tmp_path)
    assert not study.flags("S01") and study.qc["S01"]["roh_share"] > 0.9
    assert study.calls.filter(pl.col("n_markers") > 20)["sample", "type"].rows() == [
        ("S01", "gain")
    ]
    assert study.qc["S02"]["roh_share"] < 0.05


def test_inbred_lines_have_no_long_gains(tmp_path):
    cohort = blank(6, 9000)
    for k, array in enumerate(cohort.arrays):
        for chrom in cohort.markers.chromosomes:
            for part in (0, 0.1 + k / 8), (0.16 + k / 8, 1):  # A short block still segregates.
                cohort = plant(cohort, [array.sample], *span(cohort, chrom, *part), LOH)
    study = Study(cohort, tmp_path)
    assert {copies for name in study.qc for _, copies, _ in study.long(name)} == {2}
    assert not any(map(study.flags, study.qc))


@pytest.fixture(scope="module")
def trio(tmp_path_factory):
    """The son has his mother's other 20 in some cells, and two copies on one 19 at one locus."""
    cohort = blank(nuclear(1), 18_000, response=0.55)
    locus, (paternal, maternal) = np.array([1000]), cohort.genomes["kid0"]
    for parent, given, copies in ("dad", paternal, 2), ("mom", maternal, 0):
        side = int(cohort.genomes[parent][1].founder_at(locus)[0] == given.founder_at(locus)[0])
        cohort, _ = plant_on_haplotype(cohort, parent, side, "19", 1000, 40, copies)
    markers, signals = cohort.markers, signals_of(cohort)
    own, hers = (np.array([h.alleles(markers) for h in cohort.genomes[n]]) for n in ("kid0", "mom"))
    copies = np.vstack([cohort.copies(2), np.zeros(len(markers))])
    copies[2, markers.loci("20")] = 0.4
    alleles, rng = np.vstack([own, hers.sum(axis=0) > own[1]]), np.random.default_rng(SEED)
    signals["kid0"] = np.array(measure(copies, alleles, cohort.arrays[2].platform, rng))
    return Study(cohort, tmp_path_factory.mktemp("trio"), signals)


def test_a_mosaic_trisomy_from_meiosis_is_one_mosaic_gain_and_no_more(trio):
    assert trio.calls.filter(sample="kid0", chrom="20", type="gain").is_empty()
    mosaic, loci = trio.mosaic.filter(sample="kid0", chrom="20"), trio.markers.loci("20")
    assert set(mosaic["type"]) == {"gain"}
    assert mosaic["n_markers"].sum() > 0.95 * (loci.stop - loci.start)


def test_two_copies_on_one_chromosome_are_no_disomy(trio):
    assert trio.copies("19", 1000, 40) == {"dad": 3, "mom": 1}
    assert read_table(trio.paths.disomy, columns.DISOMY).is_empty()


def test_a_short_mosaic_gain_is_one_copy_in_some_cells(tmp_path):
    cohort = blank(1, 14_000, ("20",), response=0.55)
    study = Study(plant(cohort, ["S01"], "20", 9000, 280, (2, 1), 0.4), tmp_path)
    assert study.long("S01") == [("20", 3, pytest.approx(0.4, abs=0.15))]


def test_a_couple_alone_has_the_usual_doses(tmp_path):
    study = Study(blank(both_sexes(1, 1), 14_000, WITH_SEX), tmp_path)
    assert [(row["x_copies"], row["y_copies"]) for row in study.qc.values()] == [(1, 1), (2, 0)]
    assert not any(study.flags(name) or study.long(name) for name in study.qc)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """The well m0 has as much of m1's DNA as its own, and f0 has failed."""
    cohort = blank(both_sexes(6, 6), 14_000, WITH_SEX)
    cohort = cohort.with_array("m0", contaminant="m1", contamination=0.5)
    return Study(cohort.with_array("f0", noise_factor=6), tmp_path_factory.mktemp("plate"))


def test_two_men_in_one_well_are_a_mixture_and_not_xxy(plate):
    row = plate.qc["m0"]
    assert "contaminated" in plate.flags("m0") and not row["passed"]
    assert [row[name] for name in ("aneuploidy", "x_copies", "y_copies", "roh_share")] == [None] * 4
    assert row["inferred_sex"] != "female" and not plate.long("m0")


def test_a_failed_array_is_not_said_to_hold_other_dna(plate):
    assert "lrr_sd" in plate.flags("f0") and "contaminated" not in plate.flags("f0")
    assert plate.qc["f0"]["contamination"] is None


def test_neither_makes_relatives_nor_troubles_the_rest(plate):
    assert not any(observed for observed, _ in plate.relations().values())
    assert {name for name in plate.qc if plate.flags(name)} == {"m0", "f0"}


@pytest.mark.parametrize(("markers", "warned"), [(300, True), (1500, False)])
def test_a_map_too_small_to_learn_from_is_said_to_be(tmp_path, markers, warned):
    cohort = plant(blank(2, 1500, ("20",), response=0.6), ["S01"], "20", 100, 30, LOSS)
    study = Study(cohort, tmp_path, loci=lambda table: table.head(markers))
    assert (f"There are only {markers:,} markers" in study.warnings) == warned
    assert study.copies("20", 100, 30) == {"S01": 1}


def test_a_common_deletion_whose_probes_read_a_paralog(tmp_path):
    """As at RHD: nobody is dark, and the population's mean is the zero of LRR."""
    cohort, rng = blank(60, 6000, response=0.5), np.random.default_rng(SEED)
    signals, copies = signals_of(cohort), rng.binomial(2, 0.6, 60)
    level = 0.5 * np.log2((copies + 2) / 4)
    for (lrr, baf), own in zip(signals.values(), level - level.mean(), strict=True):
        lrr[500:516], baf[500:516] = lrr[500:516] + own, np.nan
    found = Study(cohort, tmp_path, signals).copies("19", 500, 16)
    assert np.mean([found.get(name, 2) for name in signals] == copies) > 0.95
