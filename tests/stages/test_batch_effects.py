"""A deletion that only one batch has is real, and a shift in that batch's LRR is not."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gflflow.evaluate.support import baf_supports
from tests.cohorts import LOSS, Run, blank, plant

REAL, FALSE, SIZE = 300, 700, 20


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, cohort = tmp_path_factory.mktemp("batches"), blank(159, 2000, ("21", "22"), seed=3)
    cohort = replace(
        cohort, arrays=[replace(a, batch="AB"[k >= 63]) for k, a in enumerate(cohort.arrays)]
    )
    names = [array.sample for array in cohort.arrays]
    cohort, rng = plant(cohort, names[:30], "21", REAL, SIZE, LOSS), np.random.default_rng(1)

    def edit(name, lrr, baf):
        # One SNP of each span varies, so that three people in five are homozygous all along it.
        for first in REAL, FALSE:
            baf[first : first + SIZE] = np.abs(rng.normal(0, 0.005, SIZE))
            if rng.random() < 0.4 and not (first == REAL and name in names[:30]):
                baf[first + 5] = rng.normal(0.5, 0.03)
        lrr[FALSE : FALSE + SIZE] -= 0.35 * (name in names[30:48])

    position = cohort.markers.position
    (folder / "genes.bed").write_text(f"21\t{position[REAL + 3]}\t{position[REAL + 4]}\tINSIDE\n")
    return Run(cohort, folder, edit, annotate={"genes": folder / "genes.bed"})


def test_only_the_artifact_is_flagged(run):
    real, false = (run.at("21", first, SIZE, run.regions) for first in (REAL, FALSE))
    assert real["n_carriers", "flags"].rows() == [(30, None)]
    assert real["batch_p"][0] < 1e-4
    assert run.at("21", REAL, SIZE)["baf_llr"].mean() < 2.5  # No one call is supported.
    assert set(false["flags"]) == {"batch_effect"}


def test_regions_and_mosaic_events_have_genes(run):
    assert run.regions.filter(pl.col("genes").is_not_null())["genes", "n_carriers"].rows() == [
        ("INSIDE", 30)
    ]
    assert "genes" in run.mosaic.columns


@pytest.mark.parametrize(("band", "supported"), [(1 / 3, True), (1 / 2, False)])
def test_a_gain_is_supported_by_split_bands(band, supported):
    rng, moved = np.random.default_rng(0), np.arange(120) < 30
    baf = np.where(rng.random((120, 6)) < 0.1, np.where(moved, band, 0.5)[:, None], 0.0)
    baf += rng.normal(0, 0.03, baf.shape)
    assert baf_supports(0.25 * moved + rng.normal(0, 0.04, 120), baf, 0.25) == supported
