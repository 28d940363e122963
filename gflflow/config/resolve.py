"""Merging the defaults, a file and flags into one config with absolute paths."""

import glob
import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from gflflow.bundle import DEFAULTS
from gflflow.config.file import Config, read_config
from gflflow.config.schema import Keys, conform, first_fault, known_keys, rule_for
from gflflow.errors import InputError


def defaults() -> Config:
    return yaml.safe_load(DEFAULTS.read_text(encoding="utf-8"))


def resolve_config(settings: Mapping[str, Any] | None = None, file: Path | None = None) -> Config:
    """Every setting, from `settings`, else from `file`, else the default."""
    from_file, lines = read_config(file) if file else ({}, {})
    given = conform(settings)
    if fault := first_fault(given):
        raise InputError(fault[1], fault[2])
    config = merge(merge(defaults(), from_file), given)

    def refuse(keys: Keys, cause: str, remedy: str) -> InputError:
        written = setting(from_file, keys)
        if keys in lines and written == setting(given, keys, written):
            return InputError(cause, remedy, file, lines[keys])
        return InputError(cause, remedy)

    beside = file.parent if file else Path()
    config["out"] = _absolute(config["out"])
    if os.path.exists(config["out"]) and not os.path.isdir(config["out"]):
        raise refuse(("out",), f"{config['out']} is a file", "Give a directory as `out`.")
    config["inputs"] = [_find(pattern, beside) for pattern in config["inputs"]]
    for keys in dict(named_files(config)):
        names = setting(config, keys)
        paths = [_find(name, beside) for name in as_list(names)]
        setting(config, keys[:-1])[keys[-1]] = paths if isinstance(names, list) else paths[0]
    for keys, path in named_files(config):
        if not os.path.isfile(path):
            state = "is not a regular file" if os.path.exists(path) else "does not exist"
            raise refuse(keys, f"The {keys[-1]} file {path} {state}", _similar(path))
    if config["reference"]:
        config["reference"] = _find(config["reference"], beside)
    for keys, cause, remedy in _conflicts(config):
        raise refuse(keys, cause, remedy)
    return config


def located(settings: Config, beside: Path) -> Config:
    """Some settings, with absolute paths for their single files and the reference."""
    found = deepcopy(settings)
    files = [keys for keys in known_keys() if rule_for(keys).get("format") == "file"]
    for keys in *files, ("reference",):
        if isinstance(name := setting(found, keys), str):
            setting(found, keys[:-1])[keys[-1]] = _find(name, beside)
    return found


def named_files(config: Config) -> Iterator[tuple[Keys, str]]:
    """The key and path of each file that a config names, apart from `inputs`."""
    for keys in known_keys():
        if rule_for(keys).get("format") == "file":
            yield from ((keys, path) for path in as_list(setting(config, keys)))


def as_list(files: str | list[str] | None) -> list[str]:
    """A setting such as `markers`, which names no file, one or several."""
    return [] if files is None else files if isinstance(files, list) else [files]


def _conflicts(config: Config) -> Iterator[tuple[Keys, str, str]]:
    cluster, ruler = config["cluster"], config["segment"]["ruler"]
    if config["out"] in config["inputs"]:
        yield ("out",), "The run directory is also an input", "Choose another, such as a subfolder."
    if config["reference"] and not os.path.isdir(config["reference"]):
        cause = f"The reference {config['reference']} is not a directory"
        yield ("reference",), cause, "Give the --out folder of an earlier run."
    if config["reference"] and Path(config["reference"]).is_relative_to(config["out"]):
        yield ("reference",), "A run cannot be its own reference", "Choose another `out`."
    if cluster["kind"] == "scheduler" and not cluster["address"]:
        yield ("cluster", "kind"), "There is no scheduler to join", "Set `cluster.address`."
    if cluster["kind"] != "scheduler" and cluster["address"]:
        cause = f"A cluster of kind {cluster['kind']} takes no address"
        yield ("cluster", "address"), cause, "Set `cluster.kind` to scheduler."
    if ruler["a"] > ruler["b"]:
        yield ("segment", "ruler"), "The ruler's `a` is above its `b`", "Lower `a` or raise `b`."
    for keys in ("segment", "catalog_jump_weight"), ("calling", "catalog_regions"):
        if not config["catalog"] and setting(config, keys) != setting(defaults(), keys):
            yield keys, f"`{'.'.join(keys)}` needs a catalog", "Give one, or drop this setting."


def merge(base: Config, changes: Config) -> Config:
    """`base` with some changes, section by section."""
    return base | {
        key: merge(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in changes.items()
    }


def setting(config: Any, keys: Keys, default: Any = None) -> Any:
    for key in keys:
        if key not in config:
            return default
        config = config[key]
    return config


def _absolute(path: str) -> str:
    # abspath alone would cancel `link/..` as text, which is not where the system looks.
    path = os.path.expanduser(path)
    head, dots, tail = path.rpartition("../")
    if dots and (not head or head.endswith("/")):
        path = os.path.join(os.path.realpath(head + dots), tail.lstrip("/"))
    return os.path.abspath(path)


def _find(name: str, beside: Path) -> str:
    """A path or glob from the working directory or, if it matches nothing there, from `beside`."""
    name = os.path.expanduser(name)
    for folder in Path.cwd(), beside.absolute():
        if os.path.lexists(folder / name):
            return _absolute(str(folder / name))
        if next(glob.iglob(name, root_dir=folder, recursive=True), None):
            return _absolute(os.path.join(glob.escape(str(folder)), name))
    return _absolute(name)


def _similar(path: str) -> str:
    folder, name = os.path.split(path)
    close = get_close_matches(name, glob.glob("*", root_dir=folder), n=1, cutoff=0.7)
    return f"Did you mean {close[0]}?" if close and close[0] != name else "Check the path."
