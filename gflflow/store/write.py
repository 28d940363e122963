"""Writing a store: a file per sample and signal, and then the metadata that makes it one."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from gflflow.store import schema
from gflflow.store.nodes import array_node, write_array, write_group, write_node


def start_store(store: Path) -> None:
    """Make the folders that `write_row` fills."""
    for name in (*schema.VARIABLES, schema.SOURCES):
        (store / name).mkdir(parents=True)


def write_row(store: Path, signal: str, row: int, values: ArrayLike) -> str:
    """Write one sample's signal, and return the file's SHA-256. Any process may write any row."""
    floats = np.ascontiguousarray(values, dtype="<f4")
    shard = schema.Shard(len(floats))
    padding = np.full(shard.padded - len(floats), np.nan, dtype="<f4")
    # A retried task may run beside its first attempt. Both write the same bytes, so neither
    # must truncate the file.
    descriptor = os.open(schema.shard_path(store, signal, row), os.O_WRONLY | os.O_CREAT, 0o666)
    digest = hashlib.sha256()
    with open(descriptor, "wb") as file:
        for piece in floats.data, padding.tobytes() + shard.index:
            file.write(piece)
            digest.update(piece)
    return digest.hexdigest()


def finish_store(
    store: Path,
    samples: Sequence[str],
    loci: pl.DataFrame,
    *,
    human: bool,
    build: str | None,
    sources: dict[str, Any],
    origins: Sequence[str] | None = None,
    made: str | None = None,
) -> None:
    """Write the coordinates, and last of all the root's zarr.json.

    Where rows were computed from intensities, `origins` says which and `made` says how.
    """
    arrays = {}
    for name, variable in schema.VARIABLES.items():
        if name not in schema.SIGNALS:
            values = np.array(samples, object) if name == "sample" else loci[name].to_numpy()
            arrays[name] = write_array(store / name, values, variable)
            continue
        metadata = array_node(variable, (len(samples), loci.height), ())
        metadata |= schema.Shard(loci.height).metadata
        metadata["attributes"] = {
            "long_name": variable.meaning.removesuffix(", as exported" if origins else ""),
            "coordinates": "chrom intensity_only position" + " origin" * bool(origins),
        }
        write_node(store / name, metadata)
        arrays[name] = metadata
    if origins:
        arrays["origin"] = write_array(store / "origin", np.array(origins, object), schema.ORIGIN)
    write_group(store / schema.SOURCES, sources)
    contigs = loci["chrom"].rle().struct.unnest()
    attributes = {
        "format_version": schema.FORMAT_VERSION,
        "human": int(human),  # netCDF, which xarray users may convert to, has no booleans
        "build": build or "",
        "contigs": contigs["value"].to_list(),
        "contig_loci": contigs["len"].to_list(),
    }
    write_group(store, attributes | ({"computed": made} if made else {}), arrays)


def write_store(
    path: str | os.PathLike[str],
    loci: pl.DataFrame,
    samples: Iterable[tuple[str, ArrayLike, ArrayLike | None]],
    *,
    human: bool = True,
    build: str | None = None,
    platforms: Sequence[str] | None = None,
) -> None:
    """Write a new store from (ID, LRR, BAF or None), holding one sample at a time.

    `loci` has `locus`, `chrom`, `position` and optionally `intensity_only`, in genome order.
    """
    store = Path(path)
    backward = (pl.col("position").diff() < 0) & (pl.col("chrom") == pl.col("chrom").shift())
    if loci.select(backward.any()).item() or len(loci["chrom"].rle()) > loci["chrom"].n_unique():
        raise ValueError("loci must be grouped by chromosome and sorted by position")
    if "intensity_only" not in loci.columns:
        loci = loci.with_columns(intensity_only=False)
    start_store(store)
    names = []
    for row, (name, *signals) in enumerate(samples):
        for signal, values in zip(schema.SIGNALS, signals, strict=True):
            values = np.full(loci.height, np.nan) if values is None else np.asarray(values)
            if values.shape != (loci.height,):
                raise ValueError(f"{name} has {signal} of shape {values.shape}, not one per locus")
            write_row(store, signal, row, values)
        names.append(name)
    if platforms:
        variable = schema.Variable(("sample",), "string", "type of array")
        write_array(store / schema.PLATFORM, np.array(platforms, object), variable)
    finish_store(store, names, loci, human=human, build=build, sources={})
