"""Uniparental disomy, the parent of a new event, and events that hide or nest."""

from dataclasses import replace

import numpy as np
import pytest

from gflflow import columns
from gflflow.calling.origins import find_disomy
from gflflow.stages.shared import pieces
from gflflow.tables import read_table
from tests.cohorts import GAIN, LOH, LOSS, nuclear, plant
from tests.samples.studies import SEED, Study, blank, loci_of, signals_of, span


@pytest.mark.parametrize(("parent", "name"), [(0, "paternal"), (1, "maternal")])
def test_each_kind_of_disomy_is_told_apart(parent, name):
    rng = np.random.default_rng(SEED)
    parents = rng.random((2, 2, 4000)) < 0.5
    first, second = parents[parent]
    other, half = parents[1 - parent, 0], np.arange(4000) < 2000

    def kinds(partner):
        baf = np.array([(first * 1.0 + partner) / 2, *parents.mean(axis=1)])
        return find_disomy(baf + rng.normal(0, 0.02, baf.shape))

    assert kinds(other) == []
    partners = {"isodisomy": first, "heterodisomy": second, "mixed": np.where(half, first, second)}
    for kind, partner in partners.items():
        assert [(one.parent, one.kind) for one in kinds(partner)] == [(name, kind)]
    (part,) = kinds(np.where(half, other, first))
    assert (part.start, part.stop) == pytest.approx((2000, 4000), abs=100)


@pytest.mark.parametrize("rows", [pieces.MOST_ROWS, 0])
def test_disomy_keeps_the_parents_and_a_deletion_is_none(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(pieces, "MOST_ROWS", rows)
    cohort = blank(nuclear(2), 24_000, tuple(map(str, range(13, 23))))
    cohort = plant(cohort, ["kid1"], *span(cohort, "20"), (0, 2))
    cohort = plant(cohort, ["kid1"], "14", 200, 400, (0, 1))  # the father's copy
    cohort = plant(cohort, ["kid1"], "16", 200, 400, (1, 2))
    signals, whole = signals_of(cohort), loci_of(cohort, *span(cohort, "15"))
    signals["kid0"][:, whole] = signals_of(replace(cohort, seed=cohort.seed + 1))["dad"][:, whole]
    study = Study(cohort, tmp_path, signals)
    assert read_table(study.paths.disomy, columns.DISOMY)[
        "sample", "chrom", "parent", "kind"
    ].rows() == [
        ("kid0", "15", "paternal", "heterodisomy"),
        ("kid1", "20", "maternal", "isodisomy"),
    ]
    for name in "kid0", "kid1":
        assert study.qc[name]["father_check"] == study.qc[name]["mother_check"] == "pass"
        assert "uniparental_disomy" in study.flags(name)
    for chrom, parent in ("14", "paternal"), ("16", "maternal"):
        calls = study.at(chrom, 200, 400)
        assert calls["inheritance", "parent_of_origin"].rows() == [("de_novo", parent)]


def test_germline_events_inside_mosaic_ones_leave_all_standing(tmp_path):
    cohort = blank(1, 30_000, response=0.5)
    for chrom, outer, inner in ("19", LOSS, (0, 1)), ("20", LOH, GAIN):
        cohort = plant(cohort, ["S01"], *span(cohort, chrom, 0, 0.4), outer, 0.25)
        cohort = plant(cohort, ["S01"], chrom, 2000, 80, inner)
    study = Study(cohort, tmp_path)
    assert [study.copies(chrom, 2000, 80) for chrom in ("19", "20")] == [{"S01": 1}, {"S01": 3}]
    share = pytest.approx(0.25, abs=0.05)
    assert study.long("S01", 1000) == [("19", 1, share), ("20", 2, share)]


def test_twins_share_one_new_deletion_despite_deaf_probes(tmp_path):
    cohort = blank(nuclear(3), response=0.5)
    cohort = replace(cohort, genomes=cohort.genomes | {"kid2": cohort.genomes["kid0"]})
    cohort = replace(cohort, paralogs=np.arange(26) + loci_of(cohort, "20", 1400, 26).start)
    study = Study(plant(cohort, ["kid0", "kid2"], "20", 1000, 700, LOSS), tmp_path)
    calls = study.at("20", 1000, 700)["sample", "copy_number", "inheritance"].rows()
    assert calls == [("kid0", 1, "de_novo"), ("kid2", 1, "de_novo")]
    assert study.relations()["kid0", "kid2"] == ("duplicate", "siblings")


def test_a_run_of_missing_values_is_reported(tmp_path):
    cohort = blank(3)
    signals, hole = signals_of(cohort), loci_of(cohort, "20", 500, 60)
    signals["S02"][:, hole] = np.nan
    study, position = Study(cohort, tmp_path, signals), cohort.markers.position[hole]
    runs = {name: row["missing_runs"] for name, row in study.qc.items()}
    start, end = map(int, runs.pop("S02").removeprefix("20:").split("-"))
    assert start <= position[0] and position[-1] <= end < position[-1] + 500_000
    assert not any(runs.values()) and "S02 at 20:" in study.warnings
