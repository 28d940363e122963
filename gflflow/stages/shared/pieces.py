"""Tables that may not fit in memory: cutting them into pieces, and sorting them through files."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.columns import Columns
from gflflow.tables import read_pieces

# Rows that a stage's own process handles at once. No result depends on it.
MOST_ROWS = 100_000
_BYTES_PER_ROW = 100


def cut(sizes: np.ndarray) -> Iterator[slice]:
    """Runs of items with at most MOST_ROWS together, or with one item. There is at least one."""
    before, start = np.r_[0, np.cumsum(sizes, dtype=np.int64)], 0
    while True:
        stop = int(before.searchsorted(before[start] + MOST_ROWS, "right")) - 1
        yield slice(start, start := min(max(stop, start + 1), len(sizes)))
        if start == len(sizes):
            return


def whole_samples(pieces: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Pieces of a table that is grouped by `sample`, cut only between samples."""
    held = None
    for piece in pieces:
        if held is not None:
            last = pl.col("sample") == pl.col("sample").last()
            yield held.filter(~last)
            piece = pl.concat([held.filter(last), piece])
        held = piece
    if held is not None:
        yield held


def read_by_sample(path: Path, types: Columns) -> Iterator[pl.DataFrame]:
    """calls.tsv or segments.tsv, some whole samples at a time."""
    return whole_samples(read_pieces(path, types, MOST_ROWS * _BYTES_PER_ROW))


class Sorter:
    """Takes rows in any order, and gives them back by a key from 0 up to `keys`.

    Rows of one key keep their order. The caller removes `folder`, which is used only if need be.
    """

    def __init__(self, folder: Path, keys: int) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        self.sizes = np.zeros(keys, np.int64)
        self._folder, self._held, self._count = folder, list[pl.DataFrame](), 0
        self._files: list[tuple[Path, np.ndarray, np.ndarray]] = []

    def add(self, table: pl.DataFrame, keys: np.ndarray | pl.Series) -> None:
        if self._count > MOST_ROWS:
            self._spill()
        keys = np.asarray(keys, np.int64)
        np.add.at(self.sizes, keys, 1)
        self._held.append(table.with_columns(_key=keys))
        self._count += len(table)

    def take(self, keys: slice) -> pl.DataFrame:
        """The rows of some keys. At least one table must have been added."""
        self._held, parts = [pl.concat(self._held)], []
        for path, present, before in self._files:
            first, stop = before[present.searchsorted([keys.start, keys.stop])].tolist()
            if first < stop:
                parts.append(pl.scan_parquet(path, glob=False).slice(first, stop - first).collect())
        parts.append(self._held[0].filter(pl.col("_key").is_between(keys.start, keys.stop, "left")))
        return pl.concat(parts).sort("_key", maintain_order=True).drop("_key")

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return map(self.take, cut(self.sizes))

    def _spill(self) -> None:
        table = pl.concat(self._held).sort("_key", maintain_order=True)
        path = self._folder / f"{len(self._files)}.parquet"
        self._folder.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            table.write_parquet(file, compression="lz4", row_group_size=1 << 13, statistics=False)
        present, counts = np.unique(table["_key"].to_numpy(), return_counts=True)
        self._files.append((path, present, np.r_[0, np.cumsum(counts)]))
        self._held, self._count = [], 0
