"""The check that every whole run gets holds for the command's run, and notices what it should."""

import shutil

import polars as pl
import pytest

from gflflow import columns
from gflflow.layout import Layout
from gflflow.tables import read_table, write_table
from tests.cohorts import LOSS, Run, blank, plant
from tests.consistency import check_run


def test_the_commands_run_is_consistent(demo_run):
    check_run(demo_run)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    cohort = plant(blank(2, 3000, response=0.6), ["S01"], "20", 100, 40, LOSS)
    return Run(cohort, tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    ("table", "change", "complaint"),
    [
        ("calls", {"mean_lrr": 0.4}, "against its LRR"),
        ("calls", {"lrr_llr": -471.0}, "against its evidence"),
        ("calls", {"quality": 12.5}, "quality"),
        ("genotypes", {"S01": 2}, "against its call"),
        ("genotypes", {"S02": 1}, "without a call"),
        ("regions", {"start": 1, "end": 2}, "outside its region"),
        ("regions", {"n_carriers": 0}, "n_carriers"),
        ("qc", {"n_calls": 7}, "n_calls"),
    ],
)
def test_a_contradiction_is_noticed(run, tmp_path, table, change, complaint):
    paths = Layout(shutil.copytree(run.paths.root, tmp_path / "run"))
    path, kinds = getattr(paths, table), getattr(columns, table.upper())
    rows = read_table(path) if table == "genotypes" else read_table(path, kinds)
    write_table(rows.with_columns(**{name: pl.lit(one) for name, one in change.items()}), path)
    with pytest.raises(AssertionError, match=complaint):
        check_run(paths)
