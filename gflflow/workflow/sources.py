"""Where a run's signals come from."""

import os
from pathlib import Path

from gflflow.config import Config
from gflflow.errors import InputError
from gflflow.layout import reference_group
from gflflow.store.inputs import expand_inputs, stamp
from gflflow.store.schema import read_metadata

# A signal file holds a value in about this many bytes, or in a third of them if compressed.
_TEXT_BYTES = 40


def with_sheet_files(config: Config) -> Config:
    """A config whose `inputs`, if it had none, are the files that its sample sheet names."""
    if config["inputs"] or not config["samples"]:
        return config
    from gflflow.readers.sheet import read_sheet

    sheet = read_sheet(config["samples"])
    files = []
    for entry in sheet.entries:
        name = entry.file.replace("\\", "/")
        found = [path for path in (sheet.path.parent / name, Path(name)) if path.is_file()]
        if not found and entry.excluded:
            continue
        if not found:
            cause = f"names {entry.file}, which is not there" if name else "names no file"
            remedy = "Correct its `file` column, or give the signal files as inputs."
            raise InputError(cause, remedy, sheet.path, entry.line)
        files.append(os.path.abspath(found[0]))
    return config | {"inputs": list(dict.fromkeys(files))}


def signal_sources(config: Config) -> list[Path]:
    """The files that ingest reads signals from, or the stores that it links to or merges."""
    if not config["inputs"]:
        return []
    inputs = expand_inputs(config["inputs"])
    return inputs.stores or inputs.files


def signal_files(config: Config) -> list[Path]:
    return [file for source in signal_sources(config) for file in files_in(source)]


def cohort_shape(sources: list[Path]) -> tuple[int, int]:
    """The arrays and loci of stores, or a guess from signal files, each taken for one array."""
    try:
        if sources[0].is_dir():
            shapes = [read_metadata(store / "lrr")["shape"] for store in sources]
            return sum(arrays for arrays, _ in shapes), max(loci for _, loci in shapes)
        size = sum(stamp(file)[0] * (3 if file.suffix == ".gz" else 1) for file in sources)
    except (ValueError, KeyError, OSError):  # The stage that reads them has more to say.
        return 0, 0
    return len(sources), size // _TEXT_BYTES // len(sources)


def files_in(source: Path) -> list[Path]:
    """A file itself, or the files of a store."""
    if source.is_dir():
        return sorted(file for file in source.rglob("*") if file.is_file())
    return [source]


def reference_files(config: Config, part: str = "") -> list[Path]:
    """The files of the reference, or of one of its groups."""
    group = reference_source(config)
    return files_in(group / part) if group and (group / part).is_dir() else []


def reference_source(config: Config) -> Path | None:
    """The reference's Zarr group, if there is one."""
    if not config["reference"]:
        return None
    group = reference_group(config["reference"])
    return group if (group / "zarr.json").exists() else None
