"""Finding a run's files again after the folder around it has moved."""

import glob
import os
from pathlib import Path
from typing import Any

from gflflow.config.file import Config
from gflflow.config.resolve import as_list, setting
from gflflow.config.schema import known_keys, rule_for


class Move:
    """The move of a run directory from the `out` of its config to `root`."""

    def __init__(self, config: Config, root: Path) -> None:
        self._config, self.new = config, os.path.abspath(root)
        self.old = config.get("out") or self.new
        self.found: dict[str, str] = {}  # where each file that was followed is now

    def settings(self) -> Config:
        """The settings whose files have moved, as they now are."""
        moved: Config = {}
        paths = [keys for keys in known_keys() if rule_for(keys).get("format") == "file"]
        for keys in (*paths, ("inputs",), ("reference",)):
            before = setting(self._config, keys)
            now = [self.follow(path) for path in as_list(before)]
            if now != as_list(before):
                section = moved.setdefault(keys[0], {}) if len(keys) > 1 else moved
                section[keys[-1]] = now if isinstance(before, list) else now[0]
        return moved

    def follow(self, path: str) -> str:
        """A file that is gone, or lay in the run directory, is sought as far from it as it was."""
        if self.old == self.new or not (os.path.isabs(path) and os.path.isabs(self.old)):
            return path
        if _matches(path) and not Path(path).is_relative_to(self.old):
            return path
        relative = os.path.relpath(path, self.old)
        for root in self.new, glob.escape(self.new):
            there = os.path.normpath(os.path.join(root, relative))
            if os.path.lexists(there) or (root == glob.escape(self.new) and _matches(there)):
                return self.found.setdefault(path, there)
        return path

    def record(self, record: dict[str, Any]) -> dict[str, Any]:
        """A run's provenance, as if its files had always been where they are now."""
        moved = Move(record["config"], Path(self.new))
        config = record["config"] | {
            key: record["config"][key] | value if isinstance(value, dict) else value
            for key, value in moved.settings().items()
        }
        inputs = [entry | {"path": moved.follow(entry["path"])} for entry in record["inputs"]]
        return record | {"config": config, "inputs": inputs}


def _matches(pattern: str) -> bool:
    return os.path.lexists(pattern) or next(glob.iglob(pattern, recursive=True), None) is not None
