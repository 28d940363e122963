"""The record that people have left a run, which says nothing of who they were."""

import json
from datetime import UTC, datetime
from pathlib import Path

from gflflow import __version__
from gflflow.config import Config
from gflflow.errors import InputError
from gflflow.layout import Layout


def write_record(paths: Layout, new: Path, people: int, arrays: int) -> None:
    """Write at `new` the run's earlier withdrawals, and one more."""
    try:
        exists = paths.withdrawals.exists()
        earlier = list(json.loads(paths.withdrawals.read_bytes())["withdrawals"]) if exists else []
    except (ValueError, TypeError, KeyError):
        raise InputError("is damaged", "Restore it, or delete it.", paths.withdrawals) from None
    today = datetime.now(UTC).date().isoformat()
    entry = {"date": today, "gflflow": __version__, "people": people, "arrays": arrays}
    record = {"format_version": 1, "withdrawals": [*earlier, entry]}
    new.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def check_can_run(config: Config) -> None:
    """Refuse a run amid a withdrawal, or from inputs that could bring back those who left."""
    paths = Layout(config["out"])
    if paths.withdrawing.exists():
        remedy = "Complete it with `gflflow rerun` on this folder."
        raise InputError("A withdrawal from this run was cut short", remedy, paths.root)
    inputs = [Path(name).resolve() for name in config["inputs"]]
    if paths.withdrawals.exists() and inputs != [paths.cohort.resolve()]:
        raise InputError(
            "People were withdrawn from this run, and other inputs could bring them back",
            f"Go on with --config {paths.config}, or choose another --out.",
            paths.root,
        )
