"""The refined method against planted truth."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest

from gflflow import simulate
from gflflow.tables import read_table
from tests.cohorts import GAIN, LOH, LOSS, NONE, Run, blank, nuclear, plant

# A few arrays learn little of their markers, so events of 20 markers need strong levels to be sure.
clear = partial(blank, response=0.6)


@pytest.mark.parametrize("people", [1, 3, 24])
def test_long_events_survive_normalization_as_one_call_each(tmp_path, people):
    cohort = blank(people, 30_000, waves=0.08)
    whole = len(cohort.markers.position[cohort.markers.chromosomes["21"]])
    cohort = plant(plant(cohort, ["S01"], "21", 0, whole, GAIN), ["S01"], "20", 1000, 720, LOSS)
    run = Run(cohort, tmp_path)
    (deletion,) = run.at("20", 1000, 720).rows(named=True)
    assert deletion["end"] - deletion["start"] > 3e6
    assert (deletion["first"], deletion["size"]) == pytest.approx((1000, 720), abs=3)
    (trisomy,) = run.at("21", 0, whole).rows(named=True)
    assert (trisomy["copy_number"], trisomy["size"]) == (3, pytest.approx(whole, abs=20))
    assert run.qc["S01"]["aneuploidy"] == "21:3"
    assert len(run.calls) <= 3 and run.mosaic.is_empty()


def test_a_cnv_that_most_of_a_family_carries_survives(tmp_path):
    carriers = ["dad", "kid0", "kid1", "kid2", "kid3"]
    cohort = plant(clear(nuclear(4)), carriers, "19", 500, 15, LOSS)
    run = Run(plant(cohort, carriers, "20", 700, 25, GAIN), tmp_path)
    assert run.copies("19", 500, 15) == dict.fromkeys(carriers, 1)
    assert run.copies("20", 700, 25) == dict.fromkeys(carriers, 3)
    children = run.calls.filter(pl.col("sample") != "dad")
    assert set(children["inheritance"]) == {"paternal"}


def test_a_variant_with_losses_and_gains_at_high_frequency(tmp_path):
    cohort = blank(60, 6000)
    names = [array.sample for array in cohort.arrays]
    planted = {NONE: names[:6], LOSS: names[6:32], GAIN: names[32:40]}
    for copies, who in planted.items():
        cohort = plant(cohort, who, "20", 300, 8, copies)
    run = Run(cohort, tmp_path)
    assert run.copies("20", 300, 8) == {n: sum(c) for c, who in planted.items() for n in who}
    (region,) = run.regions.filter(pl.col("n_carriers") > 5).rows(named=True)
    assert (region["type"], region["n_markers"]) == ("mixed", 8)
    assert region["frequency"] == pytest.approx(40 / 60, abs=0.03)


def test_overlapping_events_keep_their_own_lengths(tmp_path):
    cohort = blank(24, 6000)
    names = [array.sample for array in cohort.arrays]
    cohort = plant(cohort, names[:8], "20", 320, 12, LOSS)
    cohort = plant(cohort, names[8:12], "20", 300, 60, LOSS)
    cohort = plant(cohort, names[11:12], "20", 320, 12, LOSS[::-1])
    calls = Run(cohort, tmp_path).at("20", 300, 60)
    sizes = dict(calls.filter(pl.col("sample") != names[11])["sample", "size"].rows())
    assert sizes == pytest.approx(
        dict.fromkeys(names[:8], 12) | dict.fromkeys(names[8:11], 60), abs=1
    )
    nested = calls.filter(sample=names[11])
    assert nested["copy_number"].to_list() == [1, 0]
    assert nested["size"].to_list() == pytest.approx([60, 12], abs=1)


def test_a_call_crosses_the_centromere_only_with_evidence_on_both_sides(tmp_path):
    cohort = clear(2)
    gap = int(np.diff(cohort.markers.position[cohort.markers.chromosomes["20"]]).argmax()) + 1
    cohort = plant(cohort, ["S01"], "20", gap - 60, 60, LOSS)
    run = Run(plant(cohort, ["S02"], "20", gap - 300, 600, GAIN), tmp_path)
    one_side, both = run.at("20", gap - 60, 120).rows(named=True)
    assert gap - 3 <= one_side["first"] + one_side["size"] <= gap
    assert both["size"] == pytest.approx(600, abs=6)


def test_origins_and_both_kinds_of_mendelian_count(tmp_path):
    cohort = plant(clear(nuclear(2)), ["mom", "kid0"], "19", 200, 20, GAIN)
    cohort = plant(cohort, ["kid1"], "20", 200, 20, LOSS)
    cohort = plant(
        plant(cohort, ["dad", "mom"], "21", 200, 10, LOSS), ["kid0"], "21", 200, 10, NONE
    )
    run = Run(cohort, tmp_path)
    children = run.calls.filter(pl.col("sample").str.starts_with("kid"))
    assert children["sample", "chrom", "inheritance"].rows() == [
        ("kid0", "19", "maternal"),
        ("kid0", "21", "both"),
        ("kid1", "20", "de_novo"),
    ]
    errors = read_table(run.paths.mendel_errors)
    assert errors["child", "chrom", "genotypes"].rows() == [("kid1", "20", "both")]


def test_sex_chromosomes_are_called_against_each_sex(tmp_path):
    cohort = blank(nuclear(2), 30_000, ("20", "21", "X", "Y"))
    cohort = plant(cohort, ["mom", "kid0"], "X", 900, 30, (1, 0))
    cohort = plant(plant(cohort, ["dad"], "X", 2000, 40, (2, 2)), ["kid1"], "X", 2000, 40, GAIN)
    run = Run(plant(cohort, ["dad", "kid0"], "Y", 200, 40, NONE), tmp_path)
    found = run.calls["sample", "chrom", "copy_number", "expected_copy_number", "inheritance"]
    assert found.rows() == [
        ("dad", "X", 2, 1, "maternal"),
        ("dad", "Y", 0, 1, "paternal"),
        ("mom", "X", 1, 2, "unknown"),
        ("kid0", "X", 0, 1, "maternal"),
        ("kid0", "Y", 0, 1, "paternal"),
        ("kid1", "X", 3, 2, "paternal"),
    ]
    assert read_table(run.paths.mendel_errors).is_empty()


def test_pseudoautosomal_markers_are_diploid_in_males(tmp_path):
    cohort = clear(nuclear(1), 20_000, ("20", "21", "X"), quirks=False)
    x = cohort.markers.chromosomes["X"]
    cohort.markers.position[x.start : x.start + 400] = np.arange(400) * 5000 + 100_000
    cohort.markers.position[x.start + 400 : x.stop] += 3_000_000
    donor = replace(plant(cohort, ["dad"], "20", 100, 40, LOSS), seed=9)
    autosomal = {array.sample: (lrr, baf) for array, lrr, baf in donor}
    cohort.markers.intensity_only[x.start : x.start + 400] = False

    def make_diploid(name, lrr, baf):
        lrr[x.start : x.start + 400], baf[x.start : x.start + 400] = (
            s[:400] for s in autosomal[name]
        )

    run = Run(cohort, tmp_path, make_diploid)
    found = run.at("X", 0, 400).join(run.regions["region", "linkage"], on="region")
    assert found["sample", "copy_number", "expected_copy_number", "linkage"].rows() == [
        ("dad", 1, 2, "autosomal")
    ]


def test_mosaic_events_and_homozygous_runs_are_kept_apart(tmp_path):
    cohort = plant(blank(1, 24_000), ["S01"], "19", 500, 2000, LOSS, fraction=0.4)
    cohort = plant(cohort, ["S01"], "20", 500, 1500, LOH)
    run = Run(plant(cohort, ["S01"], "21", 500, 2000, LOH, fraction=0.2), tmp_path)
    assert run.calls.is_empty()
    assert run.mosaic["type"].to_list() == ["loss", "cnloh", "cnloh"]
    assert run.mosaic["aberrant_fraction"].to_list() == pytest.approx([0.4, 1, 0.2], abs=0.05)


@pytest.mark.parametrize("size", [150, 400, 1500])
def test_log_ratios_without_baf_are_called(tmp_path, size):
    cohort = plant(blank(4, has_baf=False, response=0.45), ["S02"], "20", 100, 40, LOSS)
    run = Run(plant(cohort, ["S03"], "19", 100, size, GAIN), tmp_path)
    assert run.calls.filter(pl.col("quality") > 15)["sample", "copy_number", "baf_llr"].rows() == [
        ("S02", 1, pytest.approx(0, abs=0.01)),
        ("S03", 3, pytest.approx(0, abs=0.01)),
    ]


def test_quality_is_calibrated_and_an_unsure_genotype_is_a_no_call(tmp_path):
    rng = np.random.default_rng(5)
    cohort = blank(60, 16_000, noise=0.2, response=0.4)
    planted = set()
    for k, array in enumerate(cohort.arrays):
        for chrom, copies in ("19", LOSS), ("20", GAIN):
            for first in 60 + 40 * k, 2560 + 40 * k:
                cohort = plant(
                    cohort, [array.sample], chrom, first, int(rng.integers(4, 20)), copies
                )
                planted.add((array.sample, chrom, first))
    run = Run(cohort, tmp_path, calling={"min_quality": 1})
    true = pl.concat(
        [run.at(chrom, first, 20).filter(sample=name) for name, chrom, first in planted]
    )
    false = run.calls.join(true, on=["sample", "region"], how="anti")
    promised = (10 ** (-run.calls["quality"] / 10)).sum()
    assert promised > 8
    # Where faint events abound, qualities are too modest by about three times.
    assert promised / 4 < len(false) < promised * 2
    assert false["quality"].max() < 25
    genotypes = read_table(run.paths.genotypes)
    for region, name in run.calls.filter(pl.col("quality") < 3)["region", "sample"].rows():
        assert genotypes.filter(region=region)[name].item() is None


def test_a_catalog_can_propose_regions_and_cheapen_jumps(tmp_path):
    cohort = blank(40, 6000, noise=0.2, response=0.45)
    names = [array.sample for array in cohort.arrays]
    cohort = plant(cohort, names[::2], "20", 300, 6, LOSS)
    start, end = cohort.markers.position[cohort.markers.chromosomes["20"]][[300, 305]]
    (tmp_path / "known.bed").write_text(f"chr20\t{start - 1}\t{end}\n")
    guided = {"calling": {"catalog_regions": True}, "segment": {"catalog_jump_weight": 0.1}}
    catalog = {"catalog": tmp_path / "known.bed", "overlap": {"catalog_build": "GRCh37"}}
    found = Run(cohort, tmp_path / "a", **catalog, **guided).copies("20", 300, 6)
    assert len(set(found) & set(names[::2])) >= 17

    def boundaries(weight):
        settings = {"method": "paper", "segment": {"catalog_jump_weight": weight}}
        run = Run(cohort, tmp_path / str(weight), **catalog, **settings)
        return len(read_table(run.paths.segments).filter(start=str(start)))

    assert boundaries(0.1) > boundaries(1) + 5


@pytest.mark.parametrize("design", ["pedigree", "replicates", "tumor"])
def test_tables_do_not_depend_on_the_cores(tmp_path, design):
    cohort = simulate.simulate_cohort(
        design, 3, markers=6000, subjects={"pedigree": 12, "replicates": 5}.get(design, 2)
    )
    one, two = (Run(cohort, tmp_path / str(n), cores=n, design=design).paths for n in (1, 2))
    assert len(one.calls.read_text().splitlines()) > 3
    for table in sorted(one.root.glob("*.tsv")):
        if table != one.ingest_summary:
            assert table.read_bytes() == (two.root / table.name).read_bytes(), table.name


def test_a_large_inbred_pedigree_is_split_and_still_called(tmp_path):
    rng = np.random.default_rng(2)
    markers = simulate.marker_map(3000, rng, chromosomes=["21", "22"])
    cohort = simulate.germline_cohort(simulate.herd(300, rng), markers, 2)
    run = Run(cohort, tmp_path, segment={"max_group_size": 20})
    assert pl.read_parquet(run.paths.members)["group"].value_counts()["count"].max() <= 20
    key = ["sample", "chrom", "start", "copy_number"]
    truth = cohort.truth()
    assert len(run.calls.join(truth, on=key)) > 0.93 * max(len(truth), len(run.calls))


@pytest.mark.parametrize(("people", "carriers"), [(2, 1), (2, 2), (3, 2), (5, 3)])
def test_a_small_batch_with_correlated_noise_keeps_its_long_events(tmp_path, people, carriers):
    cohort = blank(people, correlation=0.3, noise=0.09)
    who = [array.sample for array in cohort.arrays[:carriers]]
    events = [("19", 500, 60, GAIN), ("20", 500, 130, LOSS), ("21", 500, 190, GAIN)]
    for event in events:
        cohort = plant(cohort, who, *event)
    run = Run(cohort, tmp_path)
    for *place, copies in events:
        assert run.copies(*place) == dict.fromkeys(who, sum(copies))
