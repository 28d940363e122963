"""Reading a store."""

import os
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.store import schema

if TYPE_CHECKING:
    import xarray


class Cohort:
    """A read-only store. Opening reads three small files; coordinates load on first use."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._attributes = schema.read_attributes(self.path)
        self.human = bool(self._attributes["human"])
        self.build: str | None = self._attributes.get("build") or None
        metadata = [schema.read_metadata(self.path / signal) for signal in schema.SIGNALS]
        self.shape: tuple[int, int] = tuple(metadata[0]["shape"])
        self._shard = schema.Shard(self.shape[1])
        # A copy that another program wrote, such as a subset, is read through zarr.
        self._ours = (self.path / schema.SOURCES).is_dir() and all(
            self._shard.metadata.items() <= found.items() for found in metadata
        )

    @cached_property
    def samples(self) -> list[str]:
        return list(self._array("sample")[:].tolist())

    @cached_property
    def platforms(self) -> list[str] | None:
        """Each sample's type of array, in a store that was saved from a dataset with several."""
        has_them = (self.path / schema.PLATFORM).is_dir()
        return list(self._array(schema.PLATFORM)[:].tolist()) if has_them else None

    @cached_property
    def names(self) -> NDArray[np.object_]:
        """Marker names."""
        if self._ours:  # several times as fast as through zarr
            from numcodecs import VLenUTF8, Zstd

            return VLenUTF8().decode(Zstd().decode((self.path / "locus" / "c.0").read_bytes()))
        return np.asarray(self._array("locus")[:], dtype=object)

    @cached_property
    def position(self) -> NDArray[np.int64]:
        return self._numbers("position", "<i8")

    @cached_property
    def intensity_only(self) -> NDArray[np.bool_]:
        return self._numbers("intensity_only", "?")

    @cached_property
    def chromosomes(self) -> dict[str, slice]:
        """The loci of each chromosome, in genome order."""
        if self._ours:
            names, sizes = self._attributes["contigs"], self._attributes["contig_loci"]
        else:
            runs = [(name, len(list(run))) for name, run in groupby(self._array("chrom")[:])]
            names, sizes = zip(*runs, strict=True)
        ends = accumulate(sizes)
        return {n: slice(end - size, end) for n, size, end in zip(names, sizes, ends, strict=True)}

    def read(
        self, signal: str, rows: Sequence[int] | NDArray[np.integer], loci: slice = slice(None)
    ) -> NDArray[np.float32]:
        """The "lrr" or "baf" of some samples at consecutive loci, as [rows, loci]."""
        start, stop, step = loci.indices(self.shape[1])
        if signal not in schema.SIGNALS or step != 1:
            raise ValueError(f"cannot read {signal!r} at {loci}")
        values = np.empty((len(rows), max(stop - start, 0)), dtype="<f4")
        for target, row in zip(values, rows, strict=True):
            if not 0 <= row < self.shape[0]:
                raise IndexError(f"row {row} of a store with {self.shape[0]} samples")
            if not (self._ours and self._read_directly(signal, row, start, target)):
                target[:] = self._array(signal)[int(row), start:stop]
        return values

    def _read_directly(self, signal: str, row: int, start: int, target: NDArray[Any]) -> bool:
        """Skip zarr, which costs a millisecond a call, if the chunks lie as we wrote them."""
        index = self._shard.index
        path = schema.shard_path(self.path, signal, row)
        try:
            file = os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            raise InputError("is missing from its store", schema.REINGEST, path) from None
        try:
            found = os.pread(file, len(index), 4 * self._shard.padded)
            if len(found) < len(index):
                raise InputError("is cut short", schema.REINGEST, path)
            return found == index and os.preadv(file, [target.data], 4 * start) == target.nbytes
        finally:
            os.close(file)

    def _numbers(self, name: str, dtype: str) -> NDArray[Any]:
        if self._ours:
            # Most tasks read one chromosome. A read-only map would make numba compile again.
            return np.asarray(np.memmap(self.path / name / "c.0", dtype, "c"))
        return np.asarray(self._array(name)[:], dtype=dtype)

    def _array(self, name: str) -> Any:
        import zarr

        return zarr.open_array(self.path / name, mode="r")


def open_cohort(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open a run's signals as they were exported, lazily.

    Args:
        path: A run directory, or a cohort.zarr.

    Returns:
        A dataset of dask arrays: `lrr` and `baf` (sample, locus), with NaN where a value is
        missing, and each locus's `chrom`, `position` and `intensity_only`. Where the files
        were of several types of array, each sample has a `platform`.

    Raises:
        InputError: If the store is incomplete, or has a format from a later release.

    See Also:
        `open_results`, for the corrected signals and the genotypes.

    Examples:
        >>> cohort = open_cohort("results")  # doctest: +SKIP
        >>> noise = cohort.lrr.std("locus")  # doctest: +SKIP
    """
    import xarray

    from gflflow.store.manifest import platform_labels, read_manifest

    store = Path(path)
    if (store / "cohort.zarr").is_dir():
        store /= "cohort.zarr"
    schema.check_whole(store)
    cohort, manifest = xarray.open_zarr(store), read_manifest(store)
    platforms = platform_labels([row.coverage for row in manifest.rows]) if manifest else []
    if len(set(platforms)) > 1:
        cohort.coords[schema.PLATFORM] = "sample", np.array(platforms, object)
    return cohort
