"""The names of samples and of output files that `plot` and `report` are given."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import polars as pl

from gflflow.errors import InputError
from gflflow.files import atomic


def arrays_named(members: pl.DataFrame, name: str) -> pl.DataFrame:
    """The array of that name, or else the arrays of a subject."""
    for key in "sample", "unit", "subject":
        if len(found := members.filter(pl.col(key) == name)):
            return found
    raise unknown("sample", name, [*members["sample"], *members["subject"]])


def unknown(kind: str, name: str, known: Collection[str]) -> InputError:
    close = difflib.get_close_matches(name, set(known), 3, 0.5) or sorted(set(known))[:3]
    remedy = f"It has {', '.join(map(repr, close))}." if close else "It was run without a pedigree."
    return InputError(f"This run has no {kind} {name!r}", remedy)


@contextmanager
def written(out: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `out` once it is whole."""
    try:
        with atomic(out) as scratch, scratch.open("wb") as file:
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot write here: {error.strerror}", "Choose another --out.", out
        ) from error
