"""Several stores as the inputs of one run."""

import numpy as np
import polars as pl
import pytest
import zarr

import gflflow
from gflflow.errors import InputError
from gflflow.store import Cohort
from gflflow.store.verify import verify
from tests.store import exports
from tests.store.exports import Truth, assert_holds, make_truth, run_ingest

WHOLE = make_truth(["S1", "S2", "S3", "S4"], n=60)


def store_of(folder, rows, markers=slice(None), truth=WHOLE, **settings):
    part = Truth(
        truth.samples[rows],
        truth.markers[markers],
        truth.lrr[rows, markers],
        truth.baf[rows, markers],
    )
    exports.per_sample(part, folder / "in")
    return run_ingest(folder, folder / "in", **settings).paths.cohort


def test_stores_of_one_array(tmp_path):
    stores = store_of(tmp_path / "a", slice(1)), store_of(tmp_path / "b", slice(1, 4), build="hg19")
    (tmp_path / "sheet.csv").write_text("file,sex\nb/in/file1.txt,F\n")
    job = run_ingest(tmp_path / "out", *stores[::-1], samples=tmp_path / "sheet.csv")
    assert_holds(job.paths.cohort, WHOLE)
    assert (job.figures["build"], job.figures["files"], job.figures["platforms"]) == (
        "GRCh37",
        4,
        1,
    )
    assert pl.read_parquet(job.paths.samples)["sex"].to_list() == [0, 2, 0, 0]
    assert verify(job.paths.root).ok
    store_of(tmp_path / "a", slice(1), truth=make_truth(seed=1))
    assert_holds(job.paths.cohort, WHOLE)
    assert not verify(job.paths.root).ok


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stores_of_two_arrays_one_saved_by_xarray(tmp_path):
    first = store_of(tmp_path / "a", slice(2), slice(40))
    gflflow.open_cohort(store_of(tmp_path / "b", slice(2, 4), slice(25, 60))).to_zarr(
        tmp_path / "b.zarr"
    )
    job = run_ingest(tmp_path / "out", first, tmp_path / "b.zarr")
    absent = np.zeros((4, 60), bool)
    absent[:2, 40:] = absent[2:, :25] = True
    values = (np.where(absent, np.nan, signal) for signal in (WHOLE.lrr, WHOLE.baf))
    assert_holds(job.paths.cohort, Truth(WHOLE.samples, WHOLE.markers, *values))
    assert (
        pl.read_parquet(job.paths.samples)["platform"].to_list() == ["array1"] * 2 + ["array2"] * 2
    )
    assert verify(job.paths.root).ok
    zarr.open_array(job.paths.cohort / "baf", mode="r+")[2, 7] = 0.123
    assert "S3: its BAF" in verify(job.paths.root).lines[1]


def test_a_control_in_both_stores_needs_a_name_from_the_sheet(tmp_path):
    stores = store_of(tmp_path / "a", slice(2)), store_of(tmp_path / "b", slice(1, 3))
    with pytest.raises(InputError, match="repeats the sample ID 'S2'"):
        run_ingest(tmp_path / "out", *stores)
    (tmp_path / "sheet.csv").write_text("file,sample,subject\nb/in/file1.txt,again,S2\n")
    job = run_ingest(tmp_path / "out", *stores, samples=tmp_path / "sheet.csv")
    assert Cohort(job.paths.cohort).samples == ["S1", "S2", "again", "S3"]


def test_stores_that_cannot_be_merged(tmp_path):
    first = store_of(tmp_path / "a", slice(2), build="hg19")
    for settings, message in (
        ({"build": "hg18"}, "is on build NCBI36, but .* GRCh37"),
        ({"truth": make_truth(WHOLE.samples, seed=1)}, "different genome builds"),
    ):
        with pytest.raises(InputError, match=message):
            run_ingest(tmp_path / "out", first, store_of(tmp_path / "b", slice(2, 4), **settings))
    with pytest.raises(InputError, match="this run's own store"):
        run_ingest(tmp_path / "a", first, store_of(tmp_path / "b", slice(2, 4)))
    with pytest.raises(InputError, match="cannot be combined with signal files"):
        run_ingest(tmp_path / "out", first, tmp_path / "b" / "in")
