"""The layout of cohort.zarr, declared once. This module imports nothing heavy."""

import json
import struct
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gflflow.errors import InputError

FORMAT_VERSION = 1
CHUNK_LOCI = 65_536
SIGNALS = ("lrr", "baf")
SOURCES = "sources"  # a group whose attributes say where every row came from
CLUSTERS = "clusters"  # a group, in stores that have rows made from intensities
REINGEST = "Check the path, or run again from the exports, which rebuilds the store."


@dataclass(frozen=True)
class Variable:
    """One array of the store."""

    dims: tuple[str, ...]
    dtype: str
    meaning: str


VARIABLES = {
    "lrr": Variable(("sample", "locus"), "float32", "log R ratio, as exported"),
    "baf": Variable(("sample", "locus"), "float32", "B allele frequency, as exported"),
    "sample": Variable(("sample",), "string", "sample ID"),
    "locus": Variable(("locus",), "string", "marker name"),
    "chrom": Variable(("locus",), "string", "chromosome or contig"),
    "position": Variable(("locus",), "int64", "1-based position"),
    "intensity_only": Variable(("locus",), "bool", "whether the probe has no alleles"),
}
# Only in stores that have rows made from intensities.
ORIGIN = Variable(("sample",), "string", "`exported`, or what LRR and BAF were computed from")
# Only in stores without `sources`, which otherwise tell the platforms apart.
PLATFORM = "platform"


@dataclass(frozen=True)
class Shard:
    """One sample's signal: a file of plain little-endian floats, and then Zarr's chunk index.

    Array noise hardly compresses, and without a codec any window is a single read.
    """

    n_loci: int

    @cached_property
    def n_chunks(self) -> int:
        return -(-self.n_loci // CHUNK_LOCI)

    @cached_property
    def chunk(self) -> int:
        return -(-self.n_loci // self.n_chunks)

    @cached_property
    def padded(self) -> int:
        return self.n_chunks * self.chunk

    @cached_property
    def index(self) -> bytes:
        size = 4 * self.chunk
        return b"".join(struct.pack("<QQ", k * size, size) for k in range(self.n_chunks))

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The keys of a signal's zarr.json that decide where its bytes lie."""
        plain = [{"name": "bytes", "configuration": {"endian": "little"}}]
        sharding = {
            "chunk_shape": [1, self.chunk],
            "codecs": plain,
            "index_codecs": plain,
            "index_location": "end",
        }
        return {
            "data_type": "float32",
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [1, self.padded]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
        }


def shard_path(store: Path, signal: str, row: int) -> str:
    """The file of one sample's signal."""
    return f"{store}/{signal}/c.{row}.0"


def read_metadata(node: Path) -> dict[str, Any]:
    """The zarr.json of a group or array."""
    try:
        return dict(json.loads((node / "zarr.json").read_bytes()))
    except (OSError, ValueError):
        raise InputError("is not a whole gflflow store", REINGEST, node) from None


def read_attributes(store: Path) -> dict[str, Any]:
    """The attributes of a store, after checking its format version."""
    attributes = read_metadata(store).get("attributes", {})
    version = attributes.get("format_version")
    if version is None:
        raise InputError("is a Zarr store, but not gflflow's", "Give the exports instead.", store)
    if version != FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, and this gflflow reads version {FORMAT_VERSION}",
            "Use the gflflow that wrote it, or ingest the exports again.",
            store,
        )
    return dict(attributes)


def check_whole(store: Path) -> None:
    """Raise unless every file of a store is there, at its full size."""
    attributes = read_attributes(store)
    for name, variable in VARIABLES.items():
        metadata = read_metadata(store / name)
        found = tuple(metadata.get("dimension_names") or ()), metadata.get("data_type")
        if found != (variable.dims, variable.dtype):
            raise InputError(f"has a {name} array of the wrong type or axes", REINGEST, store)
        if not (store / SOURCES).is_dir():
            continue  # A copy made with xarray leaves out the chunks that are all NaN.
        files, least = [f"{store}/{name}/c.0"], 1
        if name in SIGNALS:
            n_samples, n_loci = metadata["shape"]
            shard = Shard(n_loci)
            files = [shard_path(store, name, row) for row in range(n_samples)]
            least = 4 * shard.padded + len(shard.index)
        for file in map(Path, files):
            if not file.is_file() or file.stat().st_size < least:
                cause = f"is not whole: {name}/{file.name} is missing or cut short"
                raise InputError(cause, REINGEST, store)
    if "computed" in attributes and (store / SOURCES).is_dir():
        for name in "zarr.json", "locus/c.0", "theta/c.0.0", "r/c.0.0":
            if not (file := store / CLUSTERS / name).is_file() or not file.stat().st_size:
                raise InputError(f"is not whole: {CLUSTERS}/{name} is missing", REINGEST, store)


def is_whole(store: Path) -> bool:
    """Whether `check_whole` passes."""
    try:
        check_whole(store)
    except InputError:
        return False
    return True
