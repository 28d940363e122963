"""The layout of results.zarr, and plain reading and writing of its arrays.

Its chunks are uncompressed unless they are mostly constant, so that a worker reads a window of a
row with one call, and imports no Zarr library.
"""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.store import nodes
from gflflow.store.results_schema import RESULTS, RESULTS_VERSION
from gflflow.store.seals import check_results

if TYPE_CHECKING:
    import xarray

RERUN = "Rebuild it with `gflflow rerun DIR -- --forcerun normalize`."
_OPEN_FILES = 2  # The pages of a mapped file count toward a job's memory.


class Group:
    """A group of results.zarr. `name` is its key in the schema, and "" for the root."""

    def __init__(self, path: Path, name: str = "") -> None:
        self.path, self.variables = path, RESULTS[name]
        self._metadata: dict[str, dict[str, Any]] = {}

    @cached_property
    def attributes(self) -> dict[str, Any]:
        return self.check()

    def check(self) -> dict[str, Any]:
        """The group's attributes, if it is of a format that this release reads."""
        found = _read_node(self.path).get("attributes", {})
        if (version := found.get("format_version")) not in range(1, RESULTS_VERSION + 1):
            cause = f"has format version {version}, and this gflflow reads up to {RESULTS_VERSION}"
            raise InputError(cause, "Use the gflflow that wrote it.", self.path)
        return found

    def describe(self, **attributes: Any) -> None:
        """Write the group's own file, which lists the arrays that it has by now."""
        arrays = {name: _read_node(self.path / name) for name in self.variables if self.has(name)}
        nodes.write_group(self.path, {"format_version": RESULTS_VERSION} | attributes, arrays)

    def has(self, name: str) -> bool:
        return (self.path / name / "zarr.json").exists()

    def declare(
        self, name: str, shape: Sequence[int], chunks: Sequence[int], compressed: bool = False
    ) -> None:
        """Make an empty array, whose chunks any process may then write."""
        variable = self.variables[name]
        node = nodes.array_node(variable, shape, chunks, compressed)
        node["fill_value"] = variable.attributes.get("_FillValue", node["fill_value"])
        node["attributes"] |= variable.attributes
        self._metadata.pop(name, None)
        nodes.write_node(self.path / name, node)

    def write(self, arrays: Mapping[str, Any]) -> None:
        """Write whole arrays, each as one chunk."""
        for name, given in arrays.items():
            values = np.asarray(given, object if self.variables[name].dtype == "string" else None)
            self.declare(name, values.shape, values.shape)
            if values.size:
                self.write_chunk(name, (0,) * values.ndim, values)

    @contextmanager
    def appending(self) -> Iterator[Callable[[Mapping[str, Any]], None]]:
        """Write all of the group's arrays, which are numbers along one dimension, bit by bit."""
        with ExitStack() as stack:
            files = {}
            for name in self.variables:
                scratch = stack.enter_context(atomic(self.chunk_path(name, (0,))))
                files[name] = stack.enter_context(scratch.open("wb"))
            kinds = {name: np.dtype(self.variables[name].dtype).newbyteorder("<") for name in files}

            def append(arrays: Mapping[str, Any]) -> None:
                for name, file in files.items():
                    file.write(np.ascontiguousarray(arrays[name], kinds[name]).data)

            yield append
            for name, file in files.items():
                shape = [file.tell() // kinds[name].itemsize]
                self.declare(name, shape, shape)
        self.describe()

    def write_chunk(self, name: str, key: Sequence[int], values: np.ndarray) -> None:
        """`values` fill the chunk from its corner."""
        nodes.write_chunk(self.path / name, self.metadata(name), key, values)

    def read(self, name: str) -> np.ndarray:
        """A whole array that `write` wrote."""
        node = self.metadata(name)
        if not all(node["shape"]):
            return np.zeros(
                node["shape"], object if node["data_type"] == "string" else node["data_type"]
            )
        if list(self.chunks(name)) != node["shape"] or node["chunk_key_encoding"] != nodes.KEYS:
            import zarr  # The markers' names come from a store that another program wrote.

            return np.asarray(zarr.open_array(self.path / name, mode="r")[...])
        return self.read_chunk(name, (0,) * len(node["shape"]))

    def read_chunk(self, name: str, key: Sequence[int]) -> np.ndarray:
        """A chunk, mapped into memory if it is not compressed."""
        node, path = self.metadata(name), self.chunk_path(name, key)
        try:
            if nodes.ZSTD not in node["codecs"]:
                kind = np.dtype(node["data_type"]).newbyteorder("<")
                return np.asarray(np.memmap(path, kind, "c", shape=self.chunks(name)))
            from numcodecs import VLenUTF8, Zstd

            data = Zstd().decode(path.read_bytes())
        except (OSError, ValueError, RuntimeError):
            raise InputError("is missing or cut short", RERUN, path) from None
        if node["data_type"] == "string":
            return VLenUTF8().decode(data).reshape(node["shape"])
        return np.frombuffer(data, node["data_type"]).reshape(self.chunks(name))

    def read_row(self, name: str, row: int, start: int, stop: int) -> np.ndarray:
        """Part of a row of an array whose chunks are blocks of whole rows."""
        (rows, length), kind = self.chunks(name), np.dtype(self.metadata(name)["data_type"])
        path, values = f"{self.path}/{name}/c.{row // rows}.0", np.empty(stop - start, kind)
        try:
            file = os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            raise InputError("is missing", RERUN, path) from None
        try:
            offset = (row % rows * length + start) * kind.itemsize
            if os.preadv(file, [values.data], offset) != values.nbytes:
                raise InputError("is cut short", RERUN, path)
        finally:
            os.close(file)
        return values

    def rows(self, name: str) -> "Rows":
        """The rows of an int16 array whose chunks are blocks of whole rows."""
        self.check()
        return Rows(lambda block: self.chunk_path(name, (block, 0)), *self.chunks(name))

    def metadata(self, name: str) -> dict[str, Any]:
        if name not in self._metadata:
            self._metadata[name] = _read_node(self.path / name)
        return self._metadata[name]

    def chunks(self, name: str) -> tuple[int, ...]:
        return nodes.chunk_shape(self.metadata(name))

    def chunk_path(self, name: str, key: Sequence[int]) -> Path:
        return nodes.chunk_path(self.path / name, key)


class Rows:
    """Rows of int16 in files of `size` rows each. The last files used stay mapped into memory."""

    def __init__(self, file: Callable[[int], Path], size: int, length: int) -> None:
        self._file, self._size = file, size
        self._block = lru_cache(_OPEN_FILES)(
            lambda block: np.asarray(np.memmap(file(block), "<i2", "r")).reshape(-1, length)
        )

    def __getitem__(self, row: int) -> np.ndarray:
        block, inner = divmod(row, self._size)
        try:
            return self._block(block)[inner]
        except (OSError, ValueError, IndexError):
            raise InputError("is missing or cut short", RERUN, self._file(block)) from None


def _read_node(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes()))
    except (OSError, ValueError):
        raise InputError("is missing from the results, or damaged", RERUN, folder) from None


def open_results(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open a run's corrected signals, genotypes and marker model, lazily.

    Args:
        path: A run directory, or its results.zarr.

    Returns:
        A dataset of dask arrays, in which NaN is a missing value or a no-call. `sample` has one
        entry for each array, and the replicates of a subject share their genotypes.

        - `lrr_corrected` and `baf_corrected` (sample, locus), with `chrom` and `position`.
        - `copy_number` and `dosage` (sample, region), with `region_chrom`, `region_start` and
          `region_end`. A dosage is the posterior mean of the copy number.
        - `call_sample`, `call_chrom`, `call_start` and so on: the columns of calls.tsv, along
          `call`. Those of mosaic.tsv lie along `mosaic`. Runs of 0.2.0 have neither.
        - `markers`, `levels` and `priors`: the marker model of each batch.

    Raises:
        InputError: If the run has not finished calling, is of release 0.1.0, which wrote no
            results.zarr, has a format from a later release, or is damaged.

    See Also:
        `open_cohort`, for the signals as they were exported.

    Examples:
        >>> results = open_results("results")  # doctest: +SKIP
        >>> carriers = (results.copy_number < 2).sum("sample")  # doctest: +SKIP
    """
    store = Path(path)
    if (store / "results.zarr").is_dir() or (store / "cohort.zarr").is_dir():
        store /= "results.zarr"
    if not (store / "dosage").is_dir() and not (store / "region").is_dir():
        remedy = "Give the --out folder of a run. `gflflow rerun` completes one, also of 0.1.0."
        raise InputError("holds no finished results.zarr", remedy, path)
    Group(store).check()
    check_results(store)
    return as_dataset(store)


def as_dataset(store: Path) -> "xarray.Dataset":
    """A results.zarr as far as it has been written, unchecked."""
    import xarray

    results = xarray.open_zarr(store)
    # xarray cannot mask NumPy's own strings, as `where` and `idxmax` do, nor save them as netCDF.
    text = [name for name, variable in results.variables.items() if variable.dtype.kind == "T"]
    objects = {name: results[name].variable.astype(object) for name in text}
    labels = {name: objects.pop(name) for name in text if name in results.coords}
    return results.assign_coords(labels).assign(objects)
