"""Tumors, replicates and the paper's rule against planted truth."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from gflflow import simulate
from gflflow.calling.call import Call
from gflflow.calling.paper import baf_log_likelihood, by_thresholds, consensus
from gflflow.errors import InputError
from gflflow.tables import read_table
from tests.cohorts import GAIN, LOH, LOSS, NONE, Run, blank, nuclear, plant

EVENTS = (("19", 300, 3000, LOSS), ("20", 200, 2800, GAIN), ("21", 500, 2200, LOH))


def patient(fractions, normal=False, events=EVENTS, **platform):
    cohort = blank(1, 24_000, **platform)
    roles = {f"T{k}": "tumor" for k in range(len(fractions))} | ({"N": "normal"} if normal else {})
    arrays = [replace(cohort.arrays[0], sample=name, role=role) for name, role in roles.items()]
    cohort = replace(cohort, arrays=arrays)
    for k, fraction in enumerate(fractions):
        for event in events:
            cohort = plant(cohort, [f"T{k}"], *event, fraction)
    return cohort


@pytest.mark.parametrize("normal", [False, True])
@pytest.mark.parametrize("fraction", [1, 0.85, 0.5, 0.25])
def test_a_tumor_with_a_third_of_its_genome_altered(tmp_path, fraction, normal):
    run = Run(patient([fraction], normal), tmp_path)
    assert run.calls["type"].to_list() == ["loss", "gain", "cnloh"]
    assert run.calls["aberrant_fraction"].to_list() == pytest.approx([fraction] * 3, abs=0.05)
    for chrom, first, size, _ in EVENTS:
        (call,) = run.at(chrom, first, size).rows(named=True)
        assert (call["first"], call["size"]) == pytest.approx((first, size), abs=15 / fraction**2)


def test_balanced_changes_are_found_by_lrr(tmp_path):
    events = ("19", 300, 2000, (2, 2)), ("20", 200, 60, NONE)
    calls = Run(patient([0.8], events=events), tmp_path).calls
    assert calls["copy_number"].to_list() == [4, 0]


def test_a_matched_normal_tells_inherited_homozygosity_from_loh(tmp_path):
    cohort = patient([1], normal=True, events=[("21", 500, 2200, LOH)])
    cohort = plant(cohort, ["T0", "N"], "19", 500, 2000, LOH)
    run = Run(cohort, tmp_path)
    assert run.calls["sample", "chrom"].rows() == [("T0", "21")]
    assert run.mosaic["sample", "chrom"].rows() == [("N", "19")]


@pytest.mark.parametrize("seed", range(3))
def test_related_tumors_share_events_and_lend_their_ends(tmp_path, seed):
    cohort = patient([0.8, 0.6, 0.18], normal=True, quirks=False, seed=seed)
    cohort = plant(cohort, ["T1"], "19", 6000, 900, GAIN, 0.6)
    cohort = plant(cohort, ["T0", "T1", "T2", "N"], "20", 7000, 40, LOSS)
    run = Run(cohort, tmp_path / "joint")
    shared = read_table(run.paths.shared_events)
    assert shared["chrom", "type", "shared_by", "samples"].rows() == [
        ("19", "loss", "all", "T0,T1,T2"),
        ("19", "gain", "private", "T1"),
        ("20", "gain", "all", "T0,T1,T2"),
        ("21", "cnloh", "all", "T0,T1,T2"),
    ]
    alone = Run(cohort, tmp_path / "alone", sheet={"subject": "sample"})

    def error(run):
        found = [run.at(*event[:3]).filter(sample="T2")["size"].sum() for event in EVENTS]
        return np.abs(np.subtract(found, [event[2] for event in EVENTS])).sum()

    assert error(run) < min(error(alone), 40)


def test_the_papers_rule_for_tumors(tmp_path):
    calls = Run(patient([0.6], quirks=False), tmp_path, method="paper").calls
    longest = calls.sort("n_markers").group_by("chrom").last().sort("chrom")
    assert longest["type"].to_list() == ["loss", "gain", "cnloh"]
    assert longest["aberrant_fraction"].to_list() == pytest.approx([0.6] * 3, abs=0.06)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("second_baf", [True, False])
def test_replicates_give_one_call_set_per_subject(tmp_path, method, second_baf):
    cohort = simulate.replicate_cohort(4, 20_000, subjects=3, second_baf=second_baf, quirks=False)
    run, truth = Run(cohort, tmp_path, method=method), cohort.truth()
    pairs = run.calls.join(truth, on=["sample", "chrom", "type"]).filter(
        pl.col("start") <= pl.col("end_right"), pl.col("end") >= pl.col("start_right")
    )
    assert set(run.calls["sample"]) <= {"S01", "S02", "S03"}
    # X has probes that also read Y, which show no event.
    found, planted = (len(table.filter(pl.col("chrom") != "X")) for table in (pairs, truth))
    assert found >= (0.9 if method == "refined" else 0.5) * planted
    assert len(run.calls) <= len(pairs) + 2
    concordance = read_table(run.paths.concordance, {"concordance": pl.Float64})
    assert len(concordance) == 3 * 15
    # Three people without BAF leave it open which of them have two copies.
    with_baf = concordance.filter(second_baf | pl.col("sample_b").str.contains("_A"))
    assert with_baf["concordance"].mean() > 0.6


def test_replicates_in_a_pedigree_are_one_person(tmp_path):
    cohort = plant(blank(nuclear(1)), ["dad", "kid0"], "20", 100, 20, LOSS)
    arrays = [replace(a, sample=f"{a.sample}-{n}") for a in cohort.arrays for n in "ab"]
    run = Run(replace(cohort, arrays=arrays), tmp_path)
    assert run.calls["sample", "inheritance"].rows() == [("dad", "unknown"), ("kid0", "paternal")]
    assert run.regions["n_carriers", "n_genotyped"].rows() == [(2, 3)]


@pytest.mark.parametrize(
    ("design", "need"), [("pedigree", "--pedigree"), ("replicates", "subject")]
)
def test_a_design_without_its_input_says_what_to_give(tmp_path, design, need):
    with pytest.raises(InputError, match=need):
        Run(blank(2, 1000), tmp_path, design=design)


@pytest.fixture(scope="module")
def trio():
    cohort = plant(blank(nuclear(1), waves=0, quirks=False), ["mom", "kid0"], "19", 200, 40, GAIN)
    return plant(plant(cohort, ["kid0"], "20", 200, 30, LOSS), ["dad"], "21", 200, 10, NONE)


@pytest.mark.parametrize("prune", ["ruler", "mbic"])
@pytest.mark.parametrize("baf_form", ["frequencies", "maximum"])
def test_the_papers_rule_in_a_trio(trio, tmp_path, prune, baf_form):
    settings = {"segment": {"prune": prune}, "calling": {"baf_form": baf_form}}
    run = Run(trio, tmp_path, method="paper", **settings)
    assert run.copies("19", 210, 20) == {"mom": 3, "kid0": 3}
    assert run.copies("21", 200, 10) == {"dad": 0}
    assert run.at("20", 200, 30)["sample", "copy_number", "inheritance"].rows() == [
        ("kid0", 1, "de_novo")
    ]


def test_the_papers_threshold_for_gains_spares_losses(trio, tmp_path):
    strict = Run(trio, tmp_path, method="paper", calling={"r2_gain": 4})
    assert strict.calls["type"].to_list() == ["loss", "loss"]


def test_both_baf_likelihoods_follow_the_supplement():
    baf, p, sd = np.array([0.01, 0.35, 0.5, 0.98]), np.array([0.2, 0.4, 0.5, 0.9]), 0.04
    bands = [
        stats.halfnorm.pdf(baf, scale=sd),
        stats.norm.pdf(baf, 1 / 3, sd),
        stats.norm.pdf(baf, 2 / 3, sd),
        stats.halfnorm.pdf(1 - baf, scale=sd),
    ]
    mixed = sum(stats.binom.pmf(s, 3, p) * band for s, band in enumerate(bands))
    assert baf_log_likelihood(baf, p, sd)[3] == pytest.approx(np.log(mixed).sum())
    assert baf_log_likelihood(baf, None, sd)[3] == pytest.approx(np.log(np.max(bands, 0)).sum())
    assert baf_log_likelihood(baf, p, sd)[0] == pytest.approx(
        stats.norm.logpdf(baf, 0.5, 0.4).sum()
    )


def test_consensus_is_a_majority_within_platforms_and_then_their_union():
    def loss(start, stop):
        return Call(start, stop, 1, stop - start, 0, -0.5)

    first = [[loss(10, 20), loss(50, 60)], [loss(12, 25)], []]
    second = [[loss(22, 30), loss(80, 90)], [loss(24, 28), loss(82, 88)], [loss(50, 60)]]
    found = consensus([first, second], 2, np.ones(100, bool))
    assert [(call.start, call.stop) for call in found] == [(10, 30), (80, 90)]


def test_the_papers_tumor_rule_joins_only_like_neighbors():
    spans = np.arange(0, 250, 50)[:, None] + [0, 50]
    mbaf = np.array([0.7, 0.71, 0.8, 0.8, 0.8])
    lrr, baf = np.repeat(np.float32([0, 0, 0, -0.3, -0.3]), 50), np.repeat(np.float32(mbaf), 50)
    found = [(c.start, c.stop, c.copies, c.fraction) for c in by_thresholds(lrr, baf, spans, mbaf)]
    assert found == [(0, 100, 2, 0.41), (100, 150, 2, 0.6), (150, 250, 1, 0.75)]


def test_a_step_in_the_waves_does_not_split_a_faint_event(tmp_path):
    def add_step(name, lrr, baf):
        lrr[4000:6500] += 0.07

    cohort = patient([0.2], events=[("19", 500, 6000, LOH)], quirks=False, waves=0, correlation=0)
    assert len(Run(cohort, tmp_path, add_step).at("19", 500, 6000)) == 1
