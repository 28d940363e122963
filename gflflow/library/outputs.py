"""What the stages left in a scratch directory, as a dataset that outlives it."""

import numpy as np
import polars as pl
import xarray as xr

from gflflow import columns
from gflflow.layout import Layout
from gflflow.store import Cohort
from gflflow.store.results import Group, as_dataset
from gflflow.store.schema import PLATFORM, SIGNALS
from gflflow.tables import read_table

SEGMENT_ARRAYS = [f"segment_{name}" for name in columns.SEGMENTS]


def load_run(paths: Layout) -> xr.Dataset:
    """The results of as many stages as have run, beside the signals that they came from."""
    cohort, rows = Cohort(paths.cohort), Group(paths.results / "arrays", "arrays").read("row")
    data = as_dataset(paths.results).drop_vars("trend").drop_encoding()
    for signal in SIGNALS:
        values = xr.Variable(("sample", "locus"), cohort.read(signal, rows))
        corrected = data[f"{signal}_corrected"].variable.astype(np.float32).compute()
        data[signal], data[f"{signal}_corrected"] = values, corrected
        data[f"{signal}_correction"] = values.dims, values.data - corrected.data
    data.coords["intensity_only"] = "locus", np.array(cohort.intensity_only)
    if cohort.platforms:
        data.coords[PLATFORM] = "sample", np.array(cohort.platforms, object)[rows]

    called = paths.qc.exists()
    qc = (
        read_table(paths.qc, columns.QC) if called else pl.read_parquet(paths.sample_qc, glob=False)
    )
    data = data.assign(_arrays(qc.drop("sample"), "qc", "sample"))
    if paths.segments.exists():
        data = data.assign(
            _arrays(read_table(paths.segments, columns.SEGMENTS), "segment", "segment")
        )
    # A build that was only guessed is left out, so that a later step can be told the right one.
    data.attrs = {"human": int(cohort.human), "build": cohort.build or "", "design": data.design}
    return data.load()


def _arrays(table: pl.DataFrame, prefix: str, dim: str) -> dict[str, tuple[str, np.ndarray]]:
    """As in results.zarr, missing text is empty and a missing number is NaN."""
    table = table.with_columns(pl.selectors.string().fill_null(""))
    return {f"{prefix}_{column.name}": (dim, column.to_numpy(writable=True)) for column in table}
