"""The library gives the workflow's results, from any dataset that holds the same signals."""

import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gflflow
from gflflow import columns
from gflflow.config import read_config
from gflflow.errors import InputError
from gflflow.tables import read_table, write_table
from tests.store.exports import run_ingest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table_of(data, prefix, names):
    return pl.DataFrame({name: data[f"{prefix}_{name}"].values.tolist() for name in names})


def spans(results):
    return table_of(results, "call", ["sample", *columns.SPAN, "copy_number"]).rows()


@pytest.fixture(scope="module")
def tiny():
    """Three arrays without any names, of which the second has a loss at 1:101000-130000."""
    rng = np.random.default_rng(1)
    lrr = rng.normal(0, 0.15, (3, 1200))
    baf = (rng.binomial(2, 0.5, lrr.shape) / 2 + rng.normal(0, 0.02, lrr.shape)).clip(0, 1)
    lrr[1, 100:130] -= 0.6
    baf[1, 100:130] = rng.integers(0, 2, 30)
    dims = ("sample", "locus")
    places = {
        "chrom": ("locus", np.repeat([1, 2], 600)),
        "position": ("locus", np.tile(np.arange(1, 601) * 1000, 2)),
    }
    return xr.Dataset({"lrr": (dims, lrr), "baf": (dims, baf)}, places)


LOSS = ("1", "1", 101_000, 130_000, 1)


def test_a_shuffled_dataset_gets_the_tables_of_the_workflow(demo_study, demo_run, tmp_path):
    cohort = gflflow.open_cohort(demo_run.root)
    order = np.random.default_rng(0).permutation(cohort.sizes["locus"])
    config = read_config(demo_run.config)[0]
    tables = {name: config[name] for name in ("pedigree", "samples")}
    corrected = gflflow.correct_signals(cohort.isel(locus=order).transpose(), **tables)
    results = gflflow.call_cnvs(gflflow.segment_signals(corrected))
    assert results.sizes["call"] > 10 and results.design == "pedigree"
    for prefix, names, path in (
        ("call", columns.CALLS, demo_run.calls),
        ("segment", columns.SEGMENTS, demo_run.segments),
    ):
        table = table_of(results, prefix, names).fill_nan(None).cast(pl.Schema(names))
        write_table(table, tmp_path / path.name)
        assert read_table(tmp_path / path.name).equals(read_table(path).select(*names))
    stored = gflflow.open_results(demo_run.root)
    for name in "lrr_corrected", "copy_number", "dosage", "call_inheritance", "locus":
        np.testing.assert_array_equal(results[name], stored[name])
    assert (
        results.qc_n_calls.values.tolist()
        == read_table(demo_run.qc, columns.QC)["n_calls"].to_list()
    )


def test_the_input_is_kept_and_the_result_needs_no_scratch(tiny, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    given = tiny.copy(deep=True)
    given.lrr[0, 5] = np.inf
    before = given.copy(deep=True)
    results = gflflow.call_cnvs(given)
    xr.testing.assert_identical(given, before)
    assert not list(tmp_path.iterdir()) and capsys.readouterr().out == ""
    assert spans(results) == [LOSS] and results.call_start_marker.item() == "1:101000"
    results.to_zarr(tmp_path / "saved.zarr", consolidated=False)
    saved = xr.open_zarr(tmp_path / "saved.zarr", consolidated=False)
    assert spans(gflflow.call_cnvs(saved)) == [LOSS]


def test_one_array_without_baf_and_with_unplaced_markers(tiny):
    cohort = tiny.assign_coords(sample=["a", "007", "c"]).sel(sample="007").drop_vars("baf")
    cohort = cohort.assign_coords(position=cohort.position.where(cohort.position != 5000))
    with pytest.warns(UserWarning) as told:
        results = gflflow.call_cnvs(cohort, config={"out": "elsewhere"})
    assert spans(results) == [("007", *LOSS[1:])]
    assert [str(one.message) for one in told] == results.warnings.splitlines()
    for words in "Left out 2 markers", "no variable `baf`", "`gflflow run`: out.":
        assert words in results.warnings
    assert {one.filename for one in told} == {__file__}


def test_edited_corrected_signals_are_used_as_given(tiny):
    edited = gflflow.segment_signals(tiny)
    edited.lrr_corrected[1, 100:130] = np.nan
    edited.baf_corrected[1, 100:130] = np.nan
    edited.lrr_corrected[2, 700:720] -= 4
    results = gflflow.call_cnvs(edited)
    np.testing.assert_array_equal(results.lrr_corrected, edited.lrr_corrected)
    assert spans(results) == [("2", "2", 101_000, 120_000, 0)]
    assert "segments that were given" in results.warnings


def test_a_subset_keeps_its_corrected_signals(tiny):
    subset = gflflow.correct_signals(tiny).isel(sample=[2, 1], locus=slice(800))
    results = gflflow.call_cnvs(subset)
    for name in "sample", "lrr_corrected", "baf_corrected":
        np.testing.assert_array_equal(results[name], subset[name])
    assert spans(results) == [LOSS]


def test_tables_may_be_data_frames_and_hold_for_the_next_step(tiny):
    pedigree = pd.DataFrame({"id": [11, 12], "father": [np.nan, 11], "mother": np.nan})
    sheet = pl.DataFrame({"sample": [11, 12, 13], "exclude": [False, False, True]})
    cohort = tiny.assign_coords(sample=[11, 12, 13])
    corrected = gflflow.correct_signals(cohort, pedigree=pedigree.set_index("id"), samples=sheet)
    assert corrected["sample"].values.tolist() == ["11", "12"]
    with pytest.warns(UserWarning, match="The sample sheet excludes 1 array: 13"):
        gflflow.correct_signals(cohort, samples=sheet)
    assert gflflow.segment_signals(corrected).qc_father_check.values.tolist() == ["", "fail"]


def test_platforms_pass_from_the_files_to_the_library(tmp_path):
    for name, loci in ("a", range(1, 900)), ("b", range(600, 1500)):
        rows = "".join(f"m{k},1,{k}000,{np.sin(k * k) / 5:.3f}\n" for k in loci)
        (tmp_path / f"{name}.csv").write_text("Name,Chr,Pos,LRR\n" + rows)
    store = run_ingest(tmp_path / "out", tmp_path / "a.csv", tmp_path / "b.csv").paths.cohort
    corrected = gflflow.correct_signals(gflflow.open_cohort(store))
    assert corrected.qc_platform.values.tolist() == ["array1", "array2"]
    assert corrected.qc_missingness.values.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda c: c.lrr, {}, "cohort: is a DataArray"),
        (lambda c: c.rename(lrr="LRR"), {}, "no variable `lrr`"),
        (lambda c: c.rename(locus="snp"), {}, "Rename the dimensions"),
        (lambda c: c.drop_vars("chrom"), {}, "no `chrom` along `locus`"),
        (lambda c: c.isel(sample=[]), {}, "has no sample"),
        (lambda c: c.assign(lrr=c.lrr.astype(str)), {}, "Give numbers"),
        (lambda c: c.assign(lrr=c.lrr * np.nan), {}, "no values"),
        (lambda c: c.assign(lrr=c.baf, baf=c.lrr), {}, "swapped"),
        (lambda c: c.assign_coords(sample=["a", "b", "a"]), {}, "more than one sample named 'a'"),
        (lambda c: c.assign_coords(locus=c.position.values), {}, "more than one locus"),
        (lambda c: c.assign_coords(position=c.position / 1e6), {}, "0.001 as a position"),
        (lambda c: c.assign_attrs(build="hg19"), {"build": "hg38"}, "is on build hg19"),
        (lambda c: c, {"config": {"metod": "paper"}}, "config: .*method"),
        (lambda c: c, {"pedigree": "none.fam"}, "none.fam does not exist"),
        (lambda c: c, {"samples": ["a"]}, "samples: is a list"),
        (
            lambda c: c,
            {"samples": pd.DataFrame({"sample": ["0"], "sex": ["?x"]})},
            "^samples, line 2",
        ),
    ],
)
def test_bad_input_is_named(tiny, change, arguments, message):
    with pytest.raises(InputError, match=message):
        gflflow.call_cnvs(change(tiny), **arguments)
