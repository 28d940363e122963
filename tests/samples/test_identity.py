"""Duplicates, relatives, swaps and mixed DNA, against the simulated pedigree."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl
import pytest

from gflflow import columns
from gflflow.normalize import identity
from gflflow.studies.harness import STAGES, run_stages
from gflflow.tables import read_table
from tests.cohorts import LOSS, nuclear, plant
from tests.consistency import check_run
from tests.samples.studies import SEED, WITH_SEX, Study, blank, both_sexes, signals_of, span

GENOME = tuple(map(str, range(1, 23)))


def again(cohort, name, *copies):
    """The cohort with more arrays of one person's DNA."""
    array = next(array for array in cohort.arrays if array.sample == name)
    return replace(cohort, arrays=[*cohort.arrays, *(replace(array, sample=n) for n in copies)])


def test_the_search_finds_what_comparing_every_pair_does():
    rng = np.random.default_rng(SEED)
    frequency = rng.uniform(0.05, 0.95, identity.SKETCH_SIZE)
    people = list(rng.random((200, 2, len(frequency))) < frequency)

    def child(a, b):
        return np.array([np.where(rng.random(len(frequency)) < 0.5, *people[k]) for k in (a, b)])

    people += [people[0], child(1, 2), child(1, 2), child(2, 3)]
    counts = np.sum(people, axis=1)
    sketches = np.array([identity.sketch(0 * row, row / 2) for row in counts])
    pairs = np.concatenate([identity.close_pairs(sketches, *r) for r in ((0, 90), (90, 204))])
    found = identity.Comparison.of(sketches, pairs)
    for (a, b), kinship in zip(pairs, found.kinship, strict=True):
        both, opposite = np.sum(counts[a] * counts[b] == 1), np.sum(abs(counts[a] - counts[b]) == 2)
        hets = np.sum(counts[[a, b]] == 1, axis=1)
        # The estimate between families of Manichaikul et al. (2010).
        robust = (both - 2 * opposite) / (2 * hets.min()) + 0.5 - hets.sum() / (4 * hets.min())
        assert kinship == pytest.approx(robust)
    relations = {
        tuple(pair): identity.RELATIONS[k]
        for pair, k in zip(pairs.tolist(), found.relations(), strict=True)
    }
    children = [(1, 201), (2, 201), (1, 202), (2, 202), (2, 203), (3, 203)]
    first = {(0, 200): "duplicate", (201, 202): "siblings"} | dict.fromkeys(
        children, "parent_child"
    )
    second = dict.fromkeys([(201, 203), (202, 203)], "second_degree")
    assert first.items() <= relations.items() <= (first | second).items()


def test_a_wrong_father_is_refuted_and_the_right_one_named(tmp_path):
    people = pl.concat([nuclear(2), both_sexes(1, 0)], how="diagonal_relaxed")
    cohort = plant(blank(people, 16_000, GENOME), ["kid0"], "2", 100, 40, LOSS)
    signals = signals_of(cohort)
    signals["dad"], signals["m0"] = signals["m0"], signals["dad"]
    study = Study(cohort, tmp_path, signals)
    row, relations = study.qc["kid0"], study.relations()
    assert (row["father_check"], row["father_fits"], row["mother_check"]) == ("fail", "m0", "pass")
    assert relations["dad", "kid0"] == ("unrelated", "parent_child")
    assert relations["kid0", "m0"] == ("parent_child", "unrelated")
    assert relations["mom", "kid1"] == ("parent_child", "parent_child")
    assert study.at("2", 100, 40)["inheritance"].item() != "de_novo"


def test_one_array_given_twice_keeps_its_calls(tmp_path):
    cohort = plant(blank(1, response=0.5), ["S01"], "20", 100, 40, LOSS)
    signals = signals_of(cohort)
    study = Study(cohort, tmp_path, {"a": signals["S01"], "b": signals["S01"]})
    assert study.copies("20", 100, 40) == {"a": 1, "b": 1}
    assert study.flags("a") == study.flags("b") == {"duplicate"}
    assert study.relations() == {("a", "b"): ("duplicate", "unrelated")}


def test_a_clones_own_event_is_discordant_and_a_stranger_is_analyzed_apart(tmp_path):
    cohort = plant(blank(2), ["S01"], "19", 100, 60, LOSS)
    cohort = plant(again(cohort, "S01", "b", "c", "d"), ["c"], "20", 500, 150, LOSS)
    study = Study(cohort, tmp_path, sheet={"subject": ["donor"] * 5})
    assert study.copies("19", 100, 60) == {"donor": 1}
    assert study.at("20", 500, 150, study.discordant)["sample", "copy_number"].rows() == [("c", 1)]
    assert study.at("20", 500, 150).is_empty()
    assert {name: study.flags(name) for name in study.qc if study.flags(name)} == {
        "S02": {"identity_mismatch"}
    }


@pytest.mark.parametrize("normal", ["blood", "S02"])
def test_a_tumor_is_checked_against_its_normal(tmp_path, normal):
    cohort = again(blank(2), "S01", "blood")
    signals = signals_of(plant(cohort, ["S01"], *span(cohort, "19"), LOSS, 0.7))
    pair = {name: signals[name] for name in ("S01", normal)}
    study = Study(cohort, tmp_path, pair, {"subject": ["P"] * 2, "role": ["tumor", "normal"]})
    assert ("identity_mismatch" in study.flags("S01")) == (normal == "S02")
    assert study.long("S01", 200) == [("19", 1, pytest.approx(0.7, abs=0.08))]


def test_contamination_is_measured(tmp_path):
    cohort = blank(both_sexes(6, 6), 20_000, WITH_SEX)
    shares = {"m0": 0.05, "m1": 0.12, "f0": 0.2, "f1": 0.3}
    for name, share in shares.items():
        cohort = cohort.with_array(name, contaminant="f5", contamination=share)
    cohort = plant(cohort, ["f2"], *span(cohort, "21"), LOSS, 0.3)
    study = Study(cohort, tmp_path)
    for name, row in study.qc.items():
        share = shares.get(name, 0)
        assert row["contamination"] == pytest.approx(share, abs=0.015 + share / 4), name
        assert ("contaminated" in study.flags(name)) == bool(share)
        sex = {"m": "male", "f": "female"}[name[0]] if row["passed"] else None
        assert row["inferred_sex"] == sex and not row["aneuploidy"]
        assert "duplicate" not in study.flags(name)
    assert study.qc["m0"]["passed"] and not study.qc["f1"]["passed"]


def test_a_triploid_is_flagged(tmp_path):
    cohort = blank(1)
    for chrom in cohort.markers.chromosomes:
        cohort = plant(cohort, ["S01"], *span(cohort, chrom), (2, 1))
    signals = signals_of(cohort)
    signals["S01"][0] -= np.nanmedian(signals["S01"][0])
    flags = Study(cohort, tmp_path, signals).flags("S01")
    assert "polyploid" in flags and "contaminated" not in flags


def test_real_repeats_and_trios_are_recovered_without_a_sheet(shared, tmp_path):
    folder = shared / "data/replicates"
    paths = run_stages(STAGES, out=tmp_path, inputs=[folder / "*.gz"], markers=folder / "snps.tsv")
    check_run(paths)
    scans = pl.read_csv(folder / "scans.tsv", separator="\t", infer_schema=False)
    wanted = {}
    for a, b in combinations(scans.rows(named=True), 2):
        pair = frozenset((a["scanID"], b["scanID"]))
        if a["subjectID"] == b["subjectID"]:
            wanted[pair] = "duplicate"
        elif any(p["subjectID"] in (c["father"], c["mother"]) for p, c in ((a, b), (b, a))):
            wanted[pair] = "parent_child"
    table = read_table(paths.relatedness, columns.RELATEDNESS)
    rows = table["sample_a", "sample_b", "observed"].rows()
    assert {frozenset((a, b)): observed for a, b, observed in rows} == wanted
    sexes = dict(read_table(paths.qc, columns.QC)["sample", "inferred_sex"].rows())
    assert [sexes[scan][0].upper() for scan in scans["scanID"]] == scans["sex"].to_list()


def test_real_affymetrix_arrays_have_their_declared_sex(shared, tmp_path):
    folder = shared / "data/raw/affy"
    inputs = [folder / f"gwasdata_{allele}.tsv.gz" for allele in "ab"]
    paths = run_stages(STAGES, out=tmp_path, inputs=inputs, markers=folder / "gwasdata_snps.tsv")
    check_run(paths)
    scans = pl.read_csv(folder / "gwasdata_scans.tsv", separator="\t", infer_schema=False)
    doses = read_table(paths.qc, columns.QC)["sample", "x_copies", "y_copies"].rows()
    usual = {"M": (1, 1), "F": (2, 0)}
    wanted = {scan: usual[sex] for scan, sex in scans["scanID", "sex"].rows()}
    # Two read as mixtures. On the X of 96, LRR is 0.1 low and BAF twice as wide as elsewhere.
    wanted |= {"107": (None, None), "151": (None, None), "96": (pytest.approx(1.75, abs=0.1), 0)}
    assert {scan: (x, y) for scan, x, y in doses} == wanted


def test_linked_snps_on_a_short_map_make_no_relatives():
    rng = np.random.default_rng(SEED)
    counts = np.repeat(rng.binomial(2, 0.4, (400, 200)), 5, axis=1)
    sketches = np.array([identity.sketch(0 * row, row / 2) for row in [*counts, counts[0]]])
    sketches = identity.trimmed(sketches, counts.shape[1])
    assert len(identity.related_pairs(sketches, 0, 401, 5)) > 100
    found = identity.related_pairs(sketches, 0, 401, identity.least_z(sketches)).tolist()
    assert [0, 400] in found and len(found) <= 3
