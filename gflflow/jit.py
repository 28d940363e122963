"""The numba options of every compiled kernel, and a cache that a whole cluster can share."""

import fcntl
import functools
import hashlib
import pickle
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from gflflow.compiling import Kernel
from gflflow.files import atomic

Function = TypeVar("Function", bound=Callable[..., Any])

# Seconds to wait for another process's compiler, which may be suspended or on a lost node.
PATIENCE = 60


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL, cached on disk where there is room to.

    There is no `fastmath`: NaN keeps its meaning, and sums keep their order on every CPU.
    The cache is renewed when the kernel's file changes, or one that it imports.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    dispatcher = Kernel(function)
    with suppress(RuntimeError):  # Neither the install nor the home directory is writable.
        _share(dispatcher)
    return cast(Function, dispatcher)


def get_ready() -> None:
    """Start numba's runtime, which is all that cached code needs."""
    rtsys.initialize(cpu_target.target_context)
    import_module("numba.np.arrayobj")  # Loading a kernel imports the modules that it came from.


def is_cached(function: Any) -> bool:
    """Whether a kernel's present source has been compiled, or there is nowhere to keep it."""
    entries = getattr(getattr(function, "_cache", None), "_cache_file", None)
    return not isinstance(entries, _Entries) or entries.any()


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler, and SciPy, which takes most of a second.
        get_ready()
        return self._load_overload(sig, target_context)


def _share(dispatcher: Any) -> None:
    """Cache a kernel, and let one process compile it while the others wait for the result."""
    cache: Any = _Cache(dispatcher.py_func)
    dispatcher._cache = cache
    entries = cache._cache_file = _Entries(
        Path(cache.cache_path, cache._impl.filename_base), _stamp(dispatcher.py_func)
    )
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock:
            if signature in dispatcher.overloads:
                return load_or_compile(signature)
            with entries.turn(cache._index_key(signature, dispatcher.targetctx.codegen())):
                return load_or_compile(signature)

    dispatcher.compile = in_turn


def _stamp(function: Callable[..., Any]) -> str:
    return _digest(Path(function.__code__.co_filename))


@functools.cache
def _digest(path: Path) -> str:
    """Of a source file and those that it imports, whose kernels and constants are compiled in."""
    text, digest = path.read_text(encoding="utf-8"), hashlib.sha256()
    digest.update(text.encode())
    for module, names in re.findall(r"^from gflflow\.(\S+) import ([\w, ]*)", text, re.M):
        stem = Path(__file__).parent.joinpath(*module.split("."))
        for source in stem.with_suffix(".py"), *(stem / f"{n}.py" for n in names.split(", ")):
            digest.update(_digest(source).encode() if source.is_file() else b"")
    return digest.hexdigest()


class _Entries:
    """A kernel's compiled code, in one file for each CPU and signature.

    numba numbers these files and lists them in an index. Two processes that save at once take
    the same number, and one CPU is then handed the code of another.
    """

    def __init__(self, base: Path, source_stamp: Any) -> None:
        self.base, self.source_stamp = base, source_stamp

    def save(self, key: Any, code: Any) -> None:
        payload = dumps((key, code))
        with suppress(OSError), atomic(self._path(key)) as scratch:  # It runs without being saved.
            scratch.write_bytes(self._seal(payload) + payload)

    def load(self, key: Any) -> Any:
        payload = self._read(key)
        saved, code = pickle.loads(payload) if payload else (None, None)
        return code if saved == key else None  # Two types can print alike.

    def flush(self) -> None:
        for path in self._paths():
            path.unlink(missing_ok=True)

    def any(self) -> bool:
        return any(map(self._unsealed, self._paths()))

    def _paths(self) -> Iterator[Path]:
        return self.base.parent.glob(f"{self.base.name}.*.nbc")

    @contextmanager
    def turn(self, key: Any) -> Iterator[None]:
        """Wait until the code is there, or until no other process is compiling it."""
        deadline = time.monotonic() + PATIENCE
        with ExitStack() as stack:
            with suppress(OSError):  # Without file locks, each process compiles for itself.
                if not self._read(key):
                    lock = stack.enter_context(self._path(key).with_suffix(".lock").open("a"))
                    while not (_take(lock) or self._read(key) or time.monotonic() > deadline):
                        time.sleep(0.05)
            yield

    def _path(self, key: Any) -> Path:
        """numba's key holds the signature, the CPU with its features, and the bytecode."""
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return self.base.with_name(f"{self.base.name}.{digest[:16]}.nbc")

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(repr(self.source_stamp).encode() + payload).digest()

    def _read(self, key: Any) -> bytes | None:
        return self._unsealed(self._path(key))

    def _unsealed(self, path: Path) -> bytes | None:
        """What was saved, unless it is damaged or was made from an earlier source."""
        try:
            content = path.read_bytes()
        except OSError:
            return None
        return content[32:] if content[:32] == self._seal(content[32:]) else None


def _take(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
