"""Asking what a run would do."""

import shutil

from gflflow.layout import Layout
from gflflow.workflow import lock
from tests.runs import ROOT, SNAKEMAKE, configure, copy_run, succeed


def files(folder):
    """All but the list of time stamps that Snakemake saves in every dry run."""
    found = (path for path in folder.rglob("*") if path.parent.name != "iocache")
    return {path: path.stat().st_mtime_ns for path in found if path.is_file()}


def test_a_dry_run_changes_no_file_and_needs_no_lock(demo_run, demo_study, cli, tmp_path):
    paths = copy_run(demo_run, tmp_path / "run")
    shutil.rmtree(paths.cohort)
    (paths.root / ".snakemake/locks").mkdir(exist_ok=True)
    (paths.root / ".snakemake/locks/0.input.lock").touch()
    config = configure(paths.config, paths.root, method="paper")
    lock.claim(Layout(paths.root))
    before = files(tmp_path)

    plain = "--snakefile", ROOT / "Snakefile", "--configfile", config, "--dry-run"
    for result in (
        cli("run", "--config", config, "--", "-n"),
        succeed(*SNAKEMAKE, *plain, cwd=tmp_path),
    ):
        ingest = result.stdout.partition("rule ingest:")[2].partition("output:")[0]
        assert str(demo_study / "FinalReport.txt") in ingest
        assert files(tmp_path) == before


def test_a_dry_run_makes_no_run_directory(demo_study, cli, tmp_path):
    result = cli("run", demo_study / "FinalReport.txt", "--", "--dry-run", cwd=tmp_path)
    assert "rule report" in result.stdout
    assert list(tmp_path.iterdir()) == []
