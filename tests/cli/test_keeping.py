"""A study over the years: moved, compared with another run, and left by someone."""

import contextlib
import gzip
import importlib
import os
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numcodecs import Zstd

from gflflow.cli import main, rerun
from gflflow.config import dump_config, read_config
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.readers.pedigree import read_pedigree
from gflflow.store import Cohort
from gflflow.store.verify import verify
from gflflow.studies.harness import run_stages
from gflflow.tables import read_table, write_table
from gflflow.workflow.record import HEADER
from gflflow.workflow.withdrawals import check_can_run
from tests.runs import copy_run


@pytest.fixture
def study(demo_study, demo_run, tmp_path):
    """The demo's run with its inputs, in a folder that was elsewhere when it ran."""
    folder = shutil.copytree(demo_study, tmp_path / "new [place]")
    paths, gone = copy_run(demo_run, folder / "results"), tmp_path / "old"
    config = read_config(paths.config)[0] | {"out": str(gone / "results")}
    config["association"] |= {
        "phenotypes": str(demo_study / "phenotypes.tsv"),
        "traits": ["height"],
    }
    paths.config.write_text(HEADER + dump_config(config).replace(str(demo_study), str(gone)))
    paths.provenance.write_text(
        paths.provenance.read_text()
        .replace(str(demo_run.root), str(gone / "results"))
        .replace(str(demo_study), str(gone))
    )
    return paths


@pytest.fixture
def runs(monkeypatch):
    """The configs that commands hand to the workflow, which is not started."""
    configs = []
    for module in rerun, importlib.import_module("gflflow.cli.withdraw"):
        monkeypatch.setattr(module, "run_workflow", lambda config, *_: configs.append(config) or 0)
    return configs


def a_parent(paths):
    pedigree = read_pedigree(paths.root.parent / "pedigree.fam")
    return next(name for name in pedigree["mother"] if name in Cohort(paths.cohort).samples)


def files_naming(name, root):
    def content(path):
        data = path.read_bytes()
        with contextlib.suppress(Exception):
            return gzip.decompress(data) if path.suffix == ".gz" else Zstd().decode(data)
        return data

    files = (path for path in root.rglob("*") if path.is_file())
    return [path for path in files if name in path.name or name.encode() in content(path)]


def test_a_moved_study_finds_its_inputs(study, runs, capsys):
    assert main(["rerun", str(study.root)]) == 0
    assert runs[0]["inputs"] == [str(study.root.parent / "FinalReport.txt")]
    assert runs[0]["association"]["phenotypes"] == str(study.root.parent / "phenotypes.tsv")
    said = capsys.readouterr().out
    assert "The run has moved" in said and "is gone" not in said and "Setting pedigree" not in said


def test_a_withdrawal_leaves_what_a_run_without_them_gives(study, demo_study, cli, tmp_path):
    who, before = a_parent(study), Cohort(study.cohort)
    others = [row for row, name in enumerate(before.samples) if name != who]
    signals = before.read("lrr", others)
    (study.root.parent / "FinalReport.txt").unlink()
    (study.root / "terminal.txt").rename(study.root.parent / "terminal.txt")
    (study.root / "mine.txt").write_text("kept")
    assert len(files_naming(who, study.root)) > 10

    said = cli("withdraw", study.root, who, "--yes", "--cores", 1).stdout
    assert said.index("It deletes") < said.index("mine.txt") < said.index("Deleted 1 array")
    assert files_naming(who, study.root) == []
    assert (study.root / "mine.txt").exists() and '"arrays": 1' in study.withdrawals.read_text()
    np.testing.assert_array_equal(Cohort(study.cohort).read("lrr", range(len(others))), signals)
    assert verify(study.root).ok
    assert (study.association_files / "height.png").exists()

    sheet = read_table(demo_study / "samples.tsv").with_columns(exclude=pl.col("sample") == who)
    write_table(sheet, tmp_path / "sheet.tsv")
    settings = read_config(demo_study / "config.yaml")[0] | {"samples": tmp_path / "sheet.tsv"}
    stages = "ingest", "samples", "normalize", "segment", "call"
    without = run_stages(stages, **settings | {"out": tmp_path / "without"})
    assert study.calls.read_text() == without.calls.read_text()
    with pytest.raises(InputError, match="could bring them back"):
        check_can_run(settings | {"out": study.root})


def test_nothing_is_deleted_unasked(study, runs, capsys):
    who, files = a_parent(study), sorted(study.root.rglob("*"))
    assert main(["withdraw", str(study.root), who]) == 1
    assert main(["withdraw", str(study.root), who, "nobody", "--yes"]) == 1
    said = capsys.readouterr()
    assert "results.zarr" in said.out and "add --yes" in said.err and "'nobody'" in said.err
    assert sorted(study.root.rglob("*")) == files and runs == []


@pytest.mark.parametrize(
    ("function", "count"),
    [("link", 3), ("rename", 1), ("unlink", 30), ("replace", 2), ("replace", 3), ("replace", 5)],
)
def test_a_withdrawal_survives_a_kill(study, runs, monkeypatch, function, count):
    who, real, calls = a_parent(study), getattr(os, function), iter(range(1, 10**6))
    (study.root / "terminal.txt").unlink()

    def dying(*arguments, **options):
        if next(calls) >= count:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, function, dying)
        assert main(["withdraw", str(study.root), who, "--yes"]) == 130
    if study.withdrawing.exists():
        with pytest.raises(InputError, match="cut short"):
            check_can_run({"out": study.root})
        assert main(["rerun", str(study.root)]) == 0
    else:
        assert study.calls.exists() and who in Cohort(study.cohort).samples
        assert main(["withdraw", str(study.root), who, "--yes"]) == 0
    assert files_naming(who, study.root) == []
    assert runs[0]["inputs"] == [str(study.cohort)] and Path(runs[0]["pedigree"]).is_file()
    assert verify(study.root).ok


def test_compare_names_what_differs(demo_run, study, tmp_path, capsys):
    calls = read_table(study.calls)
    write_table(calls[1:], study.calls)
    assert main(["compare", str(demo_run.root), str(study.root), "--out", str(tmp_path)]) == 0
    said, lost = capsys.readouterr().out, calls.row(0, named=True)
    assert f"0 gained, 1 lost, 0 changed, {len(calls) - 1} the same" in said
    assert re.search(rf"lost +{lost['sample']} {lost['chrom']}:{lost['start']}-", said)
    assert read_table(tmp_path / "changed_regions.tsv")["carriers_lost"].to_list() == [
        lost["sample"]
    ]
    assert main(["compare", str(demo_run.root), str(Layout(tmp_path).root)]) == 1
