"""The numba options of every compiled kernel, and a cache that a whole cluster can share.

numba's cache notices no change outside a kernel's own file, and mixes up the code of two processes
that save at once. So each source file has a folder for each CPU and each state of the sources,
and processes take turns to save there.
"""

import functools
import hashlib
import logging
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba import extending
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Seconds to wait for another process to save, as it may be suspended or on a lost node.
PATIENCE = 10

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^(?:from|import) gflflow([\w.]*)(?: import (\([^)]*\)|.*))?", re.M)
_settings: Any = numba.config
_log = logging.getLogger(__name__)
_folders: dict[Any, Path | None] = {}  # of each kernel


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL, cached on disk where there is room to.

    There is no `fastmath`: NaN keeps its meaning, and sums keep their order on every CPU.
    """
    if _settings.DISABLE_JIT:
        return cast(Function, _interpreted(function))
    folder = _cache_folder(Path(function.__code__.co_filename))
    usual, _settings.CACHE_DIR = _settings.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(nogil=True, error_model="numpy", cache=bool(folder))(function)
    finally:
        _settings.CACHE_DIR = usual
    _folders[compiled] = folder
    return cast(Function, compiled)


def intrinsic(plain: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """numba's decorator for LLVM code, with the `plain` Python that NUMBA_DISABLE_JIT=1 runs."""
    return lambda typer: plain if _settings.DISABLE_JIT else extending.intrinsic(typer)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """As if compiled: integers wrap in silence, records have attributes, and a count is an int."""

    def given(value: Any) -> Any:
        is_records = isinstance(value, np.ndarray) and value.dtype.names
        return value.view(np.recarray) if is_records else value

    @functools.wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*map(given, arguments), **named)
        return int(result) if isinstance(result, np.integer) else result

    return run


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """Where a file's kernels are kept for this CPU. The code of earlier sources is deleted."""
    if not source.is_file():
        return None
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    cpu = host, _settings.CPU_NAME, _settings.CPU_FEATURES, bool(_settings.ENABLE_AVX)
    texts = [_read(path) for path in sorted(_sources(source, set()))]
    place, version = _digest(str(source), cpu, numba.__version__), _digest(texts)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for root in filter(
        None, (_settings.CACHE_DIR, source.parent / "__pycache__", home / "gflflow")
    ):
        with suppress(OSError):
            folder = Path(root, f"{source.stem}.{place}", version)
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            _tidy(folder)
            return folder
    return None


def _sources(source: Path, found: set[Path]) -> set[Path]:
    """A file, and all of gflflow that it imports, whose kernels and constants are compiled in."""
    found.add(source)
    for path in _imported(source):
        if path not in found:
            _sources(path, found)
    return found


@functools.cache
def _imported(source: Path) -> list[Path]:
    def candidates() -> Iterator[Path]:
        for module, names in _IMPORT.findall(_read(source)):
            for name in "", *re.findall(r"\w+", names):  # A name may be a submodule.
                stem = _PACKAGE.joinpath(*module.split("."), name)
                yield from (stem.with_suffix(".py"), stem / "__init__.py")

    return [path for path in candidates() if path in _package_files()]


@functools.cache
def _package_files() -> set[Path]:
    return {*_PACKAGE.glob("*.py"), *_PACKAGE.glob("[!_]*/**/*.py")}


@functools.cache
def _read(source: Path) -> str:
    return source.read_text(encoding="utf-8")


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _tidy(folder: Path) -> None:
    """Delete other versions, and files that a crash cut short, on which numba would fail."""
    for other in set(folder.parent.iterdir()) - {folder}:
        shutil.rmtree(other, ignore_errors=True)
    for path in folder.glob("*/*.nb[ci]"):
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 1, 0))
            if file.read() != b".":  # the last byte of any pickle
                path.unlink(missing_ok=True)


class _Compilations(event.Listener, threading.local):
    """Logs that a kernel is being compiled, and holds a lock on its folder while it is saved.

    numba saves a function right after compiling it, and before it releases its compiler lock.
    """

    lock: Any = None

    def on_start(self, news: Any) -> None:
        if news.kind == "numba:compile" and (compiled := news.data["dispatcher"]) in _folders:
            _log.info("Compiling %s", compiled.__name__)

    def on_end(self, news: Any) -> None:
        if self.lock:
            self.lock.release()
            self.lock = None
        if news.kind == "numba:compile" and (folder := _folders.get(news.data["dispatcher"])):
            from filelock import FileLock

            with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
                self.lock = FileLock(folder / "saving.lock").acquire(PATIENCE).lock


_listener = _Compilations()
event.register("numba:compile", _listener)
event.register("numba:compiler_lock", _listener)
