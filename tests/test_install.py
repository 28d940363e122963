"""gflflow installed outside the checkout."""

import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from packaging.requirements import Requirement

from gflflow.layout import Layout
from gflflow.workflow.record import drop_receipts
from tests.runs import ROOT, copy_run, finished, succeed, tables


@pytest.fixture(autouse=True)
def no_checkout_on_the_path(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def install(source, folder):
    """A new environment with gflflow from `source`, which borrows only its dependencies."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    succeed(*pip, "--no-index", "--target", packages, source)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return packages


def test_the_wheel_runs_from_a_read_only_install(demo_run, tool, tmp_path):
    if not os.environ.get("CI") and subprocess.run([tool("unshare"), "-rm", "true"]).returncode:
        pytest.skip("cannot make a read-only mount")
    succeed(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
    locked = tmp_path / "read-only"
    packages = install(next(tmp_path.glob("*.whl")), locked)
    for path in (ROOT / "gflflow").rglob("*.*"):
        assert "__pycache__" in path.parts or (packages / path.relative_to(ROOT)).exists()
    # Only the last stages are run again, as this install must compile whatever it uses.
    paths = copy_run(demo_run, tmp_path / "again")
    paths.mendel.unlink()
    for stage in "overlap", "exports":
        drop_receipts(paths, stage)
    environment = {k: v for k, v in os.environ.items() if not re.match("XDG_|NUMBA_CACHE|MPL", k)}
    result = succeed(
        *("unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', locked),
        *(locked / "bin/python", packages / "bin/gflflow", "rerun", paths.root),
        cwd=tmp_path,
        env=environment | {"HOME": str(locked)},
    )
    assert finished(paths)["report"] != finished(demo_run)["report"]
    assert str(packages / "gflflow/_bundle") in (paths.logs / "snakemake.log").read_text()
    assert tables(paths) == tables(demo_run)
    assert "All tables equal the earlier run's." in result.stdout
    assert list((paths.work / "cache").rglob("*.nbc")), "compiled code is cached with the run"


def test_an_install_from_git_has_the_workflow(demo_study, tool, tmp_path):
    tool("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    install(f"git+{ROOT.as_uri()}", tmp_path / "env")
    command = [tmp_path / "env/bin/python", "-m", "gflflow", "run", demo_study / "FinalReport.txt"]
    succeed(*command, "--out", "run", "--", "--until", "samples", cwd=tmp_path)
    assert "_bundle" in (tmp_path / "run/logs/snakemake.log").read_text()
    assert Layout(tmp_path / "run").samples.exists()


def test_the_pins_cover_every_dependency_and_have_no_urls():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all(not pin.url and str(pin.specifier).startswith("==") for pin in pins)
    pinned = {pin.name: str(pin.specifier)[2:] for pin in pins}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, project["dependencies"]):
        assert pinned[needed.name] in needed.specifier
