"""Finding damage in results.zarr and in a reference.

Each keeps its files' sizes and CRC-32 values in the group `checksums`, in parts that are written
at different times. A store without that group, as format 1 is, is held to its own metadata.
"""

import json
import math
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.store import nodes
from gflflow.store.inputs import stamp

CHECKSUMS = "checksums"
_BLOCK = 1 << 20


class Damage(NamedTuple):
    part: str  # empty if it is not known
    file: str
    state: str

    def __str__(self) -> str:
        return f"{self.file} {self.state}"


def describe_damage(damage: list[Damage]) -> str:
    more = f", and {len(damage) - 1:,} more files are not as written" if damage[2:] else ""
    return f"is damaged: {damage[0]}{more or ''.join(f', and {one}' for one in damage[1:])}"


class Store:
    """With a `memo` file, a file is read again only if its size or times have changed."""

    def __init__(self, path: Path, memo: Path | None = None) -> None:
        self.path, self._memo = path, memo
        self._known: dict[str, list[Any]] = {}
        with suppress(OSError, ValueError, TypeError):
            self._known = dict(json.loads(memo.read_bytes())) if memo else {}

    def files(self) -> list[str]:
        """All but the checksums, and the scratch files of a task that was killed."""
        found = (file.relative_to(self.path) for file in self.path.rglob("*") if file.is_file())
        return sorted(
            file.as_posix()
            for file in found
            if file.parts[0] != CHECKSUMS and not any(name[0] == "." for name in file.parts)
        )

    def parts(self) -> dict[str, dict[str, list[int]]]:
        """The size and checksum of each file, by part. Raises ValueError if they are damaged."""
        if not (self.path / CHECKSUMS).exists():
            return {}
        attributes = _read_node(self.path / CHECKSUMS).get("attributes", {})
        if attributes.get("crc32") != _crc_of(attributes.get("parts")):
            raise ValueError("the checksums are damaged")
        return dict(attributes["parts"])

    def seal(self, part: str, files: Collection[str]) -> None:
        """Record a part's files as they are now."""
        parts = self.parts() | {part: {file: self._fingerprint(file) for file in files}}
        nodes.write_group(self.path / CHECKSUMS, {"parts": parts, "crc32": _crc_of(parts)})
        self.save_memo()

    def damage(self, only: str | None = None) -> list[Damage]:
        """The files that are not as they were written, of one part or of all."""
        try:
            parts = self.parts()
        except ValueError:
            return [Damage("", f"{CHECKSUMS}/zarr.json", "cannot be read")]
        if not parts and not only:
            return [Damage("", *fault) for fault in _against_metadata(self.path)]
        return [
            Damage(part, file, state)
            for part, files in parts.items()
            for file, written in files.items()
            if only in (None, part) and (state := self._state(file, written))
        ]

    def save_memo(self) -> None:
        if self._memo:
            with atomic(self._memo) as scratch:
                scratch.write_text(json.dumps(self._known), encoding="utf-8")

    def _state(self, file: str, written: list[int]) -> str | None:
        try:
            found = self._fingerprint(file)
        except (InputError, OSError):
            return "cannot be read" if (self.path / file).exists() else "is missing"
        if found == written:
            return None
        return "is cut short" if found[0] < written[0] else "was altered"

    def _fingerprint(self, file: str) -> list[int]:
        now = stamp(self.path / file)
        if self._known.get(file, [None])[0] != now:
            crc = 0
            with (self.path / file).open("rb") as stream:
                while block := stream.read(_BLOCK):
                    crc = zlib.crc32(block, crc)
            self._known[file] = [now, crc]
        return [now[0], self._known[file][1]]


def _crc_of(value: Any) -> int:
    return zlib.crc32(json.dumps(value, sort_keys=True).encode())


def _read_node(folder: Path) -> dict[str, Any]:
    """Empty if it cannot be read."""
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _against_metadata(store: Path, group: str = "") -> Iterator[tuple[str, str]]:
    """The files that a group's metadata calls for, and that are missing or of the wrong size."""
    if not (node := _read_node(store / group)):
        yield f"{group}zarr.json", "cannot be read"
        return
    listed = (node.get("consolidated_metadata") or {}).get("metadata", {})
    for name, array in listed.items():
        if not _read_node(store / group / name):
            yield f"{group}{name}/zarr.json", "cannot be read"
        # Other programs, which write other keys or codecs, leave out chunks that are all missing.
        elif array.get("chunk_key_encoding") == nodes.KEYS and "storage_transformers" not in array:
            for key in _chunk_keys(name, array):
                file = nodes.chunk_path(Path(group, name), key)
                if state := _chunk_state(store / file, array):
                    yield file.as_posix(), state
    for inner in sorted((store / group).iterdir()):
        if inner.is_dir() and inner.name not in listed and _is_group(inner):
            yield from _against_metadata(store, f"{group}{inner.name}/")


def _is_group(folder: Path) -> bool:
    node = _read_node(folder)
    return node["node_type"] == "group" if node else any(folder.glob("*/zarr.json"))


def _chunk_keys(name: str, array: dict[str, Any]) -> Iterator[tuple[int, ...]]:
    sizes = zip(array["shape"], nodes.chunk_shape(array), strict=True)
    ranges = [range(-(-whole // part)) for whole, part in sizes]
    if name == "markers":  # The model for one X has chunks only near the sex chromosomes.
        ranges[array["dimension_names"].index("x_ploidy")] = range(1, 2)
    return product(*ranges)


def _chunk_state(path: Path, array: dict[str, Any]) -> str | None:
    if not path.is_file():
        return "is missing"
    if nodes.ZSTD in array["codecs"]:
        from numcodecs import Zstd

        try:
            Zstd().decode(path.read_bytes())
        except (ValueError, RuntimeError):
            return "is cut short or was altered"
        return None
    size = math.prod(nodes.chunk_shape(array)) * np.dtype(array["data_type"]).itemsize
    return None if path.stat().st_size == size else "is not of its full size"
