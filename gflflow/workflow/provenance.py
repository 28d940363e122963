"""What a run was made from, and how two such records differ."""

import hashlib
import json
import os
import platform
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gflflow import __version__
from gflflow.config import Config, named_files
from gflflow.layout import Layout
from gflflow.store.checksums import Checksums
from gflflow.store.inputs import stamp
from gflflow.workflow.sources import files_in, reference_source, signal_sources

Record = dict[str, Any]

MAX_LISTED = 10


def describe(config: Config, earlier: Record | None = None, cores: int = 1) -> Record:
    """The versions, settings and inputs of a run. Untouched files keep their `earlier` checksum."""
    sources = [("inputs", path) for path in signal_sources(config)]
    sources += [(".".join(keys), Path(path)) for keys, path in named_files(config)]
    sources += [("reference", group) for group in filter(None, [reference_source(config)])]
    noted = Checksums(Layout(Path(config["out"]).resolve()).cohort)
    known = {entry["path"]: entry for entry in (earlier or {}).get("inputs", [])}

    def entry(source: tuple[str, Path]) -> Record:
        setting, path = source
        return describe_input(setting, path, known.get(str(path)), noted.get(path), cores)

    with ThreadPoolExecutor(cores) as threads:
        inputs = list(threads.map(entry, sources))
    return {
        "format_version": 1,
        "platform": platform.platform(),
        "versions": versions(),
        "config": config,
        "inputs": inputs,
    }


def describe_input(
    setting: str, path: Path, before: Record | None, noted: str | None = None, cores: int = 1
) -> Record:
    """A file or store. It is read unless it is as it was `before`, or its checksum is `noted`."""
    stamps = [stamp(file) for file in files_in(path)]
    now: Record = {
        "setting": setting,
        "path": str(path),
        "bytes": sum(size for size, *_ in stamps),
        "stamp": hashlib.sha256(json.dumps(stamps).encode()).hexdigest()[:16],
    }
    if before and before.get("stamp") == now["stamp"]:
        return now | {"sha256": before["sha256"]}
    return now | {"sha256": noted or checksum(path, cores)}


def result_checksums(paths: Layout) -> dict[str, str]:
    return {path.name: checksum(path) for path in paths.tables}


def read_record(path: Path) -> Record | None:
    """A provenance.json, if it is there and readable."""
    with suppress(OSError, ValueError, AttributeError):
        record = json.loads(path.read_bytes())
        if record.keys() >= {"versions", "config", "inputs", "results"}:
            return record
    return None


def checksum(path: Path, cores: int = 1) -> str:
    """SHA-256 of a file, or of the list of names and checksums of a store's files."""
    if path.is_dir():
        path = path.resolve()
        files, noted = files_in(path), Checksums(path)
        with ThreadPoolExecutor(cores) as threads:
            found = threads.map(lambda file: noted.get(file) or checksum(file), files)
            sums = zip(files, found, strict=True)
            lines = [f"{digest}  {file.relative_to(path)}\n" for file, digest in sums]
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def versions() -> dict[str, str]:
    """The version of Python, of gflflow and of every package that it depends on."""
    found: dict[str, str] = {}
    waiting = ["gflflow"]
    while waiting:
        name = canonicalize_name(waiting.pop())
        if name not in found:
            with suppress(metadata.PackageNotFoundError):
                fields = metadata.metadata(name)
                found[name] = fields["Version"]
                needs = map(Requirement, fields.get_all("Requires-Dist") or [])
                waiting += [n.name for n in needs if not n.marker or n.marker.evaluate()]
    found.pop("gflflow", None)
    first = {"gflflow": __version__, "python": platform.python_version()}
    return first | dict(sorted(found.items()))


def differences(before: Record, now: Record) -> list[str]:
    """One sentence for each input, setting or version that is not what it was."""
    old, new = ({e["path"]: e["sha256"] for e in run["inputs"]} for run in (before, now))
    inputs = [
        f"Input {path} {'is new' if was is None else 'is gone' if has is None else 'has changed'}."
        for path, was, has in _changes(old, new)
    ]
    old, new = (dict(_flatten(run["config"] | {"out": "", "inputs": ""})) for run in (before, now))
    settings = [
        f"Setting {key} was {was}, and is {has}." if was else f"Setting {key} is new, and is {has}."
        for key, was, has in _changes(old, new)
        if has and (was or has != "null")
    ]
    software = [
        f"Version of {name} was {was or 'none'}, and is {has or 'none'}."
        for name, was, has in _changes(before["versions"], now["versions"])
    ]
    if len(inputs) > MAX_LISTED + 1:
        inputs[MAX_LISTED:] = [f"{len(inputs) - MAX_LISTED:,} more inputs differ."]
    return inputs + settings + software


def _changes(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[tuple[str, Any, Any]]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            yield key, old.get(key), new.get(key)


def _flatten(section: Config, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False)
