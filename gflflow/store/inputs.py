"""Which files a run's inputs stand for, and whether they changed. Imports nothing heavy."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from gflflow.errors import InputError

COLOR = re.compile(r"(?i)_(grn|green|red)\.idat(\.gz)?$")
_SCAN = re.compile(r"(?i)((_(grn|green|red))?\.idat|\.gtc)(\.gz)?$")
_SCAN_DEPTH = 3  # as in delivery/plate/chip


@dataclass
class Inputs:
    """Either existing stores or files, in an order that does not depend on how they came."""

    stores: list[Path] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    named: set[Path] = field(default_factory=set)  # given one by one, not as a folder or glob
    folders: list[Path] = field(default_factory=list)  # subfolders without scans
    found_in: dict[Path, Path] = field(default_factory=dict)  # file -> the folder that was given


def natural(text: str) -> list[tuple[int, str]]:
    """A sort key that puts S2 before S10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [(int(part) if index % 2 else -1, part) for index, part in enumerate(parts)]


def expand_inputs(patterns: Iterable[str | os.PathLike[str]]) -> Inputs:
    """Expand files, folders and globs. Subfolders are searched only for IDAT and GTC files."""
    inputs = Inputs()
    files, stores = set(), set()
    for pattern in map(os.path.abspath, patterns):
        literal = os.path.exists(pattern)
        matches = [pattern] if literal else glob.glob(pattern, recursive=True)
        if not matches:
            raise InputError("matches no file", "Check the path.", pattern)
        for path in map(Path, matches):
            if not path.is_dir():
                files.update([path, *_other_color(path)])
                inputs.named.update([path] if literal else [])
            elif path.suffix == ".zarr" or (path / "zarr.json").exists():
                stores.add(path)
            else:
                for entry in _entries(path):
                    found = _scans_under(entry, _SCAN_DEPTH) if entry.is_dir() else [entry]
                    inputs.found_in |= dict.fromkeys(found, path)
                    inputs.folders += [] if found else [entry]
    inputs.found_in = {file: at for file, at in inputs.found_in.items() if file not in files}
    files.update(inputs.found_in)
    if stores and files:
        remedy = "Give only stores, or only exports. To add exports, run them and give both stores."
        raise InputError("cannot be combined with signal files", remedy, min(stores))
    if not stores and not files:
        remedy = "Give signal files, their folder or a cohort.zarr. "
        remedy += "Subfolders are searched only for IDAT and GTC files."
        raise InputError("The inputs hold no files", remedy)
    ordered = sorted(stores, key=lambda path: natural(str(path)))
    inputs.stores = list({path.resolve(): path for path in ordered}.values())
    inputs.files = sorted(files, key=lambda path: natural(str(path)))
    inputs.folders.sort()
    return inputs


def scan_name(name: str) -> str:
    """A file's name without the color and suffix of an IDAT or GTC."""
    return _SCAN.sub("", name)


def _entries(folder: Path) -> list[Path]:
    """Without hidden files and Office's locks."""
    return [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]


def _scans_under(folder: Path, depth: int) -> list[Path]:
    if not os.access(folder, os.R_OK | os.X_OK) or folder.suffix == ".zarr":
        return []
    found = []
    for entry in _entries(folder):
        if entry.is_dir():
            found += _scans_under(entry, depth - 1) if depth > 1 else []
        elif _SCAN.search(entry.name):
            found.append(entry)
    return found


def _other_color(path: Path) -> list[Path]:
    """An IDAT's partner, so that naming one color is enough."""
    if not (color := COLOR.search(path.name)):
        return []
    other = "Grn" if color[1].lower() == "red" else "Red"
    partner = path.with_name(path.name[: color.start(1)] + other + path.name[color.end(1) :])
    return [partner] if partner.is_file() else []


def stamp(path: Path) -> list[int]:
    """Size and times. The change time notices an edit that restored the modification time."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}", "Check the path.", path) from None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
