"""Processes, perhaps on different CPUs, that share one cache of compiled code."""

import fcntl
import os
import shutil
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests.runs import ROOT, background, succeed, wait_until

# `announce` runs while numba compiles `double`: it leaves a mark.
KERNELS = """
import os, pathlib
from numba.extending import overload
from gflflow import jit

jit.PATIENCE = float(os.environ.get("PATIENCE", "inf"))

def announce():
    pass

@overload(announce)
def _():
    pathlib.Path(f"compiled-{os.getpid()}").touch()
    return lambda: None

@jit.kernel
def double(x):
    announce()
    return {factor} * x
"""
CALL = [sys.executable, "-B", "-c", "import kernels; print(kernels.double(21))"]
OLD_CPU = {"NUMBA_CPU_NAME": "generic"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "kernels.py").write_text(KERNELS.replace("{factor}", "2"))
    return tmp_path


def compilations(folder):
    return len(list(folder.glob("compiled-*")))


@contextmanager
def every_lock(folder):
    with ExitStack() as stack:
        locks = list(folder.rglob("*.lock"))
        assert locks
        for path in locks:
            fcntl.flock(stack.enter_context(path.open()), fcntl.LOCK_EX)
        yield


def test_two_processes_may_compile_at_once_and_a_warm_cache_needs_no_lock(folder):
    """Each saves another signature, which numba by itself may give the same file."""
    other = [*CALL[:-1], "import kernels; print(kernels.double(0.25))"]
    succeed(*CALL[:-1], "import kernels; kernels.double(True)")
    with ExitStack() as stack:
        with every_lock(folder):
            both = [stack.enter_context(background(*call)) for call in (CALL, other)]
            wait_until(lambda: compilations(folder) == 3, both[0])
            time.sleep(1)
            assert len(list(folder.rglob("*.nbc"))) == 1, "they wait their turn to save"
        assert [process.communicate()[0] for process in both] == ["42\n", "0.5\n"]
    with every_lock(folder):
        assert [succeed(*call).stdout for call in (CALL, other)] == ["42\n", "0.5\n"]
    assert compilations(folder) == 3


def test_damaged_code_is_compiled_again_even_if_the_lock_is_never_released(folder):
    succeed(*CALL)
    (code,) = folder.rglob("*.nbc")
    os.truncate(code, code.stat().st_size // 2)
    with every_lock(folder):
        assert succeed(*CALL, env=os.environ | {"PATIENCE": "0.1"}).stdout == "42\n"


def test_an_edited_kernel_is_compiled_again(folder):
    succeed(*CALL)
    (folder / "kernels.py").write_text(KERNELS.replace("{factor}", "10"))
    assert succeed(*CALL).stdout == "210\n"


def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_is_edited(folder, monkeypatch):
    monkeypatch.delenv("PYTHONPATH")
    package = folder / "gflflow"
    package.mkdir()
    shutil.copy(ROOT / "gflflow" / "jit.py", package)
    (package / "__init__.py").touch()
    (package / "middle.py").write_text("from gflflow.constants import FACTOR\n")
    source = "from gflflow.middle import FACTOR\n" + KERNELS.replace("{factor}", "FACTOR")
    (folder / "kernels.py").write_text(source)
    for factor in 2, 3:
        (package / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert succeed(*CALL).stdout == f"{21 * factor}\n"
    assert len(list(folder.rglob("*.nbc"))) == 1, "the earlier code is deleted"


def test_two_cpus_share_no_file(folder):
    """So neither can take the other's code, though on a network disk they cannot see its locks."""
    succeed(*CALL)
    new = {path: path.read_bytes() for path in folder.rglob("*.nb?")}
    succeed(*CALL, env=os.environ | OLD_CPU)
    assert new == {path: path.read_bytes() for path in new}
    assert len(list(folder.rglob("*.nb?"))) == 2 * len(new)
    for cpu in {}, OLD_CPU:
        assert succeed(*CALL, env=os.environ | cpu).stdout == "42\n"
    assert compilations(folder) == 2


def test_only_a_process_that_compiles_says_so(folder):
    code = """if True:
        import kernels
        from gflflow.layout import Layout
        from gflflow.workflow.events import Events
        with Events(Layout("run"), "call").reporting_compilation():
            kernels.double(21)
    """
    assert succeed(*CALL[:-1], code).stdout.startswith("Compiling for this CPU")
    assert "Compiling for this CPU" in (folder / "run/work/events/call.jsonl").read_text()
    assert succeed(*CALL[:-1], code).stdout == ""
