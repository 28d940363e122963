"""The files of a Zarr format 3 store, written plainly so that a worker imports no Zarr library."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gflflow.files import atomic
from gflflow.store.schema import Variable

KEYS = {"name": "default", "configuration": {"separator": "."}}
ZSTD = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
_PLAIN = {"name": "bytes", "configuration": {"endian": "little"}}
_TEXT = {"name": "vlen-utf8", "configuration": {}}


def array_node(
    variable: Variable, shape: Sequence[int], chunks: Sequence[int], compressed: bool = False
) -> dict[str, Any]:
    """An array's metadata. Text is always compressed."""
    text = variable.dtype == "string"
    fill = (
        "" if text else "NaN" if "float" in variable.dtype else np.zeros((), variable.dtype).item()
    )
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(map(int, shape)),
        "dimension_names": variable.dims,
        "data_type": variable.dtype,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [max(int(size), 1) for size in chunks]},
        },
        "chunk_key_encoding": KEYS,
        "codecs": [_TEXT if text else _PLAIN, *[ZSTD] * (compressed or text)],
        "fill_value": fill,
        "attributes": {"long_name": variable.meaning},
    }


def chunk_shape(node: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(node["chunk_grid"]["configuration"]["chunk_shape"])


def chunk_path(folder: Path, key: Sequence[int]) -> Path:
    return Path(f"{folder}/c.{'.'.join(map(str, key))}")


def write_chunk(
    folder: Path, node: Mapping[str, Any], key: Sequence[int], values: np.ndarray
) -> None:
    """`values` fill the chunk from its corner."""
    shape, text = chunk_shape(node), node["data_type"] == "string"
    data = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
    data = np.ascontiguousarray(
        data, object if text else np.dtype(node["data_type"]).newbyteorder("<")
    )
    if data.shape != shape:
        padding = [(0, whole - part) for whole, part in zip(shape, data.shape, strict=True)]
        data = np.pad(data, padding, constant_values="" if text else 0)  # type: ignore[call-overload]
    if ZSTD in node["codecs"]:
        from numcodecs import VLenUTF8, Zstd

        _write(
            chunk_path(folder, key),
            Zstd(level=1).encode(VLenUTF8().encode(data) if text else data.tobytes()),
        )
    else:
        _write(chunk_path(folder, key), data.reshape(-1).view(np.uint8).data)


def write_array(folder: Path, values: np.ndarray, variable: Variable) -> dict[str, Any]:
    """Write an array as one chunk, and return its metadata."""
    node = array_node(variable, values.shape, values.shape)
    if values.size:
        write_chunk(folder, node, (0,) * values.ndim, values)
    write_node(folder, node)
    return node


def write_group(
    folder: Path, attributes: Mapping[str, Any], arrays: Mapping[str, Any] | None = None
) -> None:
    """Write a group's zarr.json, with its arrays' metadata in it, as xarray likes."""
    node = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    write_node(folder, node | ({} if arrays is None else {"consolidated_metadata": consolidated}))


def write_node(folder: Path, node: Mapping[str, Any]) -> None:
    _write(folder / "zarr.json", json.dumps(node).encode())


def _write(path: Path, data: Any) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(data)
