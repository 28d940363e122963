"""A few arrays called with an earlier run's reference."""

import shutil

import numpy as np
import polars as pl
import pytest
import xarray as xr

from gflflow import simulate
from gflflow.errors import InputError
from gflflow.normalize.noise import robust_sigma
from gflflow.stages.shared.signals import Signals
from tests.samples.studies import SEED, WITH_SEX, Study, blank, both_sexes, signals_of

LATER = ("m0", "f0", "f1")


@pytest.fixture(scope="module")
def cohort():
    markers = simulate.marker_map(12_000, np.random.default_rng(SEED), chromosomes=WITH_SEX)
    return simulate.germline_cohort(both_sexes(4, 50), markers, SEED)


@pytest.fixture(scope="module")
def later(cohort):
    return {name: own for name, own in signals_of(cohort).items() if name in LATER}


@pytest.fixture(scope="module")
def reference(cohort, tmp_path_factory):
    """A copy of the group alone, whose run is gone."""
    folder = tmp_path_factory.mktemp("reference")
    earlier = {name: own for name, own in signals_of(cohort).items() if name not in LATER}
    study = Study(cohort, folder / "earlier", earlier)
    shutil.copytree(study.paths.results / "reference", folder / "shared")
    shutil.rmtree(folder / "earlier")
    return folder / "shared"


def test_three_arrays_get_nearly_the_cohorts_calls(cohort, later, reference, tmp_path):
    inside = Study(cohort, tmp_path / "inside")
    referenced = Study(cohort, tmp_path / "referenced", later, reference=reference)

    def share_found(ours, theirs):
        sure = ours.calls.filter(pl.col("sample").is_in(LATER), pl.col("quality") >= 20)
        pairs = sure.join(theirs.calls, on=["sample", "chrom", "copy_number"]).filter(
            pl.col("start") <= pl.col("end_right"), pl.col("start_right") <= pl.col("end")
        )
        return len(pairs.unique(["sample", "chrom", "start"])) / len(sure)

    assert share_found(inside, referenced) >= 0.75 and share_found(referenced, inside) >= 0.75
    noise = [robust_sigma(Signals(s.paths).read(["f0"], "21")[0][0]) for s in (inside, referenced)]
    assert noise[1] < 1.3 * noise[0] < robust_sigma(later["f0"][0])
    assert [referenced.qc[name]["x_copies"] for name in LATER] == pytest.approx([1, 2, 2], abs=0.08)


def test_it_holds_nobodys_data(cohort, reference):
    data = xr.open_zarr(reference, consolidated=False)
    assert not {"sample", "array", "unit"} & set(data.dims)
    files = list(reference.rglob("zarr.json"))
    assert not any(f'"{a.sample}"' in path.read_text() for path in files for a in cohort.arrays)
    # Three men taught X and Y, which would be their genotypes.
    frequency = data.markers.sel(parameter="frequency")
    for ploidy, chrom, learned in (1, "X", False), (1, "Y", False), (2, "X", True):
        own = (data.chrom.values == chrom) & ~cohort.markers.pseudoautosomal
        assert (np.nanstd(frequency.sel(x_ploidy=ploidy).values[own]) > 0) == learned


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (pl.format("other_{}", "locus").alias("locus"), "is of another array"),
        (pl.col("position") + 5000, r"is in another build \(GRCh37\)"),
    ],
)
def test_another_array_or_build_is_refused(cohort, later, reference, tmp_path, change, reason):
    with pytest.raises(InputError, match=reason):
        Study(cohort, tmp_path, later, loci=lambda t: t.with_columns(change), reference=reference)


def test_a_small_run_is_no_reference(cohort, later, tmp_path):
    small = Study(cohort, tmp_path / "small", later)
    for given in small.paths.root, small.paths.results:
        with pytest.raises(InputError, match="20 or more people"):
            Study(cohort, tmp_path / f"after-{given.name}", later, reference=given)


def test_it_holds_nothing_that_only_the_carriers_of_a_rare_allele_taught(tmp_path):
    """Two cohorts differ in what one person reads at the SNPs where she alone has a B allele."""
    cohort, private = blank(20, 1500), np.arange(10, 1500, 50)
    private = private[~cohort.markers.intensity_only[private]]

    def markers(name, lrr, baf):
        signals = signals_of(cohort)
        for own in signals.values():
            own[1, private] = 0
        signals["S01"][0, private] += lrr
        signals["S01"][1, private] = baf
        results = Study(cohort, tmp_path / name, signals).paths.results
        return [
            xr.open_zarr(path, consolidated=False)
            .markers.sel(x_ploidy=2)
            .squeeze()[:, private]
            .load()
            for path in (results, results / "reference")
        ]

    cases = {"none": (0, 0), "one": (0.25, 0.42), "two": (-0.25, 0.95)}
    (learned, kept), *carriers = (markers(name, *read) for name, read in cases.items())
    for their_learned, their_kept in carriers:
        before, after = (
            abs(a - b).median("locus") for a, b in ((learned, their_learned), (kept, their_kept))
        )
        assert before.sel(parameter=["slope", "dip", "frequency"]).max() > 0.015
        assert (
            after.sel(parameter=["slope", "frequency", "baf_ab", "baf_bb", "ab_variance"]).max()
            == 0
        )
        # She is one of 20 readings of what all share, carrier or not.
        assert after.sel(parameter=["baseline", "dip", "baf_aa"]).max() < 0.01
