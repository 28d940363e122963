"""The files in which a run directory records its settings and its finished stages."""

import json
import time
from pathlib import Path

from gflflow.config import Config, dump_config
from gflflow.files import atomic
from gflflow.layout import Layout

HEADER = "# The resolved config of this run. Repeat the run with `gflflow rerun` on this folder.\n"


def settings_file(paths: Layout) -> Path:
    """What stages read. Unlike config.yaml, nobody edits it while they run."""
    return paths.work / "config.json"


def save_settings(paths: Layout, config: Config) -> None:
    _write(settings_file(paths), json.dumps(config, indent=1))


def load_settings(paths: Layout) -> Config:
    return json.loads(settings_file(paths).read_text(encoding="utf-8"))


def publish_config(paths: Layout, config: Config) -> None:
    """Write config.yaml. One that the user wrote there is kept as config.original.yaml."""
    if paths.config.exists() and HEADER.encode().strip() not in paths.config.read_bytes():
        kept = paths.config.with_suffix(".original.yaml")
        if kept.exists():
            kept = paths.config.with_suffix(f".original-{time.time_ns()}.yaml")
        paths.config.replace(kept)
    _write(paths.config, HEADER + dump_config(config))


def drop_receipts(paths: Layout, stage: str) -> None:
    pattern = paths.receipt(stage, "*")
    for receipt in pattern.parent.glob(pattern.name):
        receipt.unlink()


def write_receipt(paths: Layout, stage: str, digest: str) -> None:
    # Snakemake ignores a newer input whose content is unchanged, so each receipt differs.
    _write(paths.receipt(stage, digest), f"{time.time_ns()}\n")


def _write(path: Path, text: str) -> None:
    if not path.exists() or path.read_bytes() != text.encode():
        with atomic(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
