"""Purity, ploidy and allele-specific copies, against planted tumors."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.cohorts import GAIN, LOSS, Run, blank, plant
from tests.samples.studies import span

# The copies of each whole chromosome's haplotypes.
CHROMOSOMES = tuple(map(str, range(13, 23)))
DIPLOID = (1, 1), (1, 0), (1, 1), (2, 1), (1, 1), (2, 0), (1, 1), (3, 1), (1, 0), (1, 1)
DOUBLED = (2, 2), (2, 0), (2, 2), (2, 1), (2, 2), (3, 2), (2, 1), (4, 2), (2, 0), (2, 2)
TUMORS = {"A": (DIPLOID, 0.9), "B": (DIPLOID, 0.45), "C": (DOUBLED, 0.8), "D": (DOUBLED, 0.5)}
AMPLICONS = {6: ("13", 200, 150), 10: ("15", 200, 150), 20: ("17", 200, 150)}
INHERITED = {1: ("13", 900, 50), 3: ("15", 900, 50)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Each tumor is another patient's. E has amplicons and a normal, and F has no event."""
    cohort = blank(6, 16_000, CHROMOSOMES, response=0.55)
    arrays = [
        replace(a, sample=n, role="tumor") for a, n in zip(cohort.arrays, "ABCDEF", strict=True)
    ]
    cohort = replace(cohort, arrays=[*arrays, replace(arrays[4], sample="N", role="normal")])
    for name, (genome, purity) in TUMORS.items():
        for chrom, copies in zip(CHROMOSOMES, genome, strict=True):
            cohort = plant(cohort, [name], *span(cohort, chrom), copies, purity)
    cohort = plant(cohort, ["E"], *span(cohort, "14"), LOSS, 0.7)
    for total, place in AMPLICONS.items():
        cohort = plant(cohort, ["E"], *place, (total - 1, 1), 0.7)
    for copies in LOSS, GAIN:
        cohort = plant(cohort, ["E", "N"], *INHERITED[sum(copies)], copies)

    def center(name, lrr, baf):
        """As a scanner does, which sees no doubling."""
        lrr -= np.nanmedian(lrr)

    return Run(cohort, tmp_path_factory.mktemp("tumors"), center)


@pytest.mark.parametrize("name", TUMORS)
def test_purity_and_ploidy(run, name):
    (genome, purity), row = TUMORS[name], run.qc[name]
    sizes = [loci.stop - loci.start for loci in map(run.markers.loci, CHROMOSOMES)]
    assert row["purity"] == pytest.approx(purity, abs=0.05)
    assert row["ploidy"] == pytest.approx(np.average(np.sum(genome, 1), weights=sizes), abs=0.1)


@pytest.mark.parametrize("name", TUMORS)
def test_both_haplotypes_are_counted(run, name):
    long = run.calls.filter(pl.col("sample") == name, pl.col("n_markers") > 200)
    assert set(long["chrom", "copy_number", "minor_copy_number"].rows()) == {
        (chrom, sum(copies), min(copies))
        for chrom, copies in zip(CHROMOSOMES, TUMORS[name][0], strict=True)
        if copies != (1, 1)
    }


def test_no_purity_is_given_where_no_event_shows_one(run):
    assert [(run.qc[name]["purity"], run.qc[name]["ploidy"]) for name in "FN"] == [(None, None)] * 2


@pytest.mark.parametrize("total", AMPLICONS)
def test_an_amplification_is_a_gain_however_high(run, total):
    (call,) = run.at(*AMPLICONS[total]).filter(sample="E").rows(named=True)
    assert (call["type"], call["origin"]) == ("gain", "somatic")
    assert max(total / 2, 4) < call["copy_number"] < 1.5 * total


def test_a_normal_tells_what_was_inherited(run):
    for copies, place in INHERITED.items():
        calls = run.at(*place).filter(sample="E")
        assert calls["copy_number", "origin", "aberrant_fraction"].rows() == [
            (copies, "germline", 1)
        ]
    lost = run.calls.filter(sample="E", chrom="14")
    assert lost["origin", "aberrant_fraction"].rows() == [("somatic", pytest.approx(0.7, abs=0.05))]
    assert run.calls.filter(pl.col("sample").is_in(list(TUMORS)))["origin"].is_null().all()
