"""Giving a run a new store and config, and deleting all that came of the old, whatever kills it.

The new files are made in a scratch folder, which deletes nothing. Renaming it to `withdrawing/`
is the decision. What follows can be repeated, and no run starts until that folder is gone.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gflflow.layout import Layout
from gflflow.workflow import lock

_SCRATCH = re.compile(r"\.[0-9a-f]{12}\..+")  # of `gflflow.files.atomic`, after a kill


@contextmanager
def prepared(paths: Layout) -> Iterator[Layout]:
    """Yield a place for the new files. If the block completes, `finish` will put them in."""
    scratch = paths.work / paths.withdrawing.name
    _remove(scratch)
    scratch.mkdir()
    yield Layout(scratch)
    scratch.rename(paths.withdrawing)


def finish(paths: Layout) -> bool:
    """Complete a replacement, and return whether there was one."""
    if not paths.withdrawing.exists():
        return False
    lock.claim(paths)
    for path in derived(paths):
        _remove(path)
    for new in sorted(paths.withdrawing.iterdir()):
        if new.is_dir():
            _remove(paths.root / new.name)
        new.replace(paths.root / new.name)
    paths.withdrawing.rmdir()
    return True


def derived(paths: Layout) -> list[Path]:
    """All that stages have written, apart from the store. The locks stay, as they are held."""
    ours = _named(paths) - _lasting(paths)
    top = [path for path in paths.root.iterdir() if path in ours or _SCRATCH.fullmatch(path.name)]
    inner = [path for path in paths.work.glob("*") if not lock.is_lock(path)]
    return sorted(top) + sorted(inner)


def foreign(paths: Layout) -> list[Path]:
    """What else lies in a run directory."""
    return sorted(set(paths.root.iterdir()) - _named(paths) - set(derived(paths)))


def _named(paths: Layout) -> set[Path]:
    listed = {path for path in vars(paths).values() if isinstance(path, Path)}
    return listed | {paths.notes("any").parent, paths.root / ".snakemake"}


def _lasting(paths: Layout) -> set[Path]:
    replaced = {paths.cohort, paths.config, paths.retained, paths.withdrawals}
    return replaced | {paths.work, paths.withdrawing}


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
