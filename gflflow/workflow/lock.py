"""Keeping two runs out of one directory.

The kernel releases these locks when a process dies, however it dies, so none is ever stale.
On a file system without `flock`, the leases of `gflflow.workflow.leases` take their place.
"""

import errno
import fcntl
import os
import socket
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from gflflow.errors import InputError
from gflflow.layout import Layout

# `gflflow run` names here the directory that it holds on behalf of its Snakemake.
CLAIMED = "GFLFLOW_CLAIMED"
# Seconds that the stages of a killed run get to notice, and to stop their workers.
GRACE = 30

# What `flock` gives on Lustre mounted `noflock`, and on NFS without its lock service.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

_held: set[Path] = set()


def claim(paths: Layout) -> None:
    """Own a run directory until this process ends."""
    root = paths.root.resolve()
    if root in _held or is_claimed_by_parent(paths):
        return
    try:
        try:
            holder, busy = _claim(paths)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            from gflflow.workflow import leases

            holder, busy = leases.claim(paths, GRACE)
    except OSError as error:
        cause = f"The run directory cannot be written ({error.strerror})"
        raise InputError(cause, "Choose another.", root) from None
    if holder is not None:
        cause = f"Another run is using this directory{holder}"
        raise InputError(cause, "Wait for it, or choose another directory.", root)
    if busy:
        cause = "A job of an earlier run is still working in this directory"
        raise InputError(cause, "Wait for it, or cancel it.", root)
    _held.add(root)


def is_lock(path: Path) -> bool:
    """Whether an entry of `work/` serves to keep runs apart."""
    return path.suffix == ".lock" or path.name == "leases"


def is_claimed_by_parent(paths: Layout) -> bool:
    return os.environ.get(CLAIMED) == str(paths.root.resolve())


def keep_busy(paths: Layout) -> None:
    """Keep any new run waiting until this process ends, even if its own run was killed."""
    try:
        _try_lock(_open(paths, "busy.lock"), fcntl.LOCK_SH)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        from gflflow.workflow import leases

        leases.keep_busy(paths)


def release() -> None:
    """Spare a run on another host its wait, where this process will run no exit handlers."""
    if leases := sys.modules.get("gflflow.workflow.leases"):
        leases.release()


def _claim(paths: Layout) -> tuple[str | None, bool]:
    """Return which run holds the directory, if another does, and whether a job is at work in it."""
    with ExitStack() as unless_claimed, open(_open(paths, "busy.lock"), "rb") as busy:
        owner = _open(paths, "run.lock")
        unless_claimed.callback(os.close, owner)
        if not _try_lock(owner):
            return os.read(owner, 200).decode(errors="replace"), False
        os.ftruncate(owner, 0)
        os.write(owner, f" (process {os.getpid()} on {socket.gethostname()})".encode())
        deadline = time.monotonic() + GRACE
        while not _try_lock(busy.fileno()):
            if time.monotonic() > deadline:
                return None, True
            time.sleep(0.1)
        unless_claimed.pop_all()
    return None, False


def _open(paths: Layout, name: str) -> int:
    paths.work.mkdir(parents=True, exist_ok=True)
    return os.open(paths.work / name, os.O_RDWR | os.O_CREAT, 0o666)


def _try_lock(descriptor: int, mode: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
