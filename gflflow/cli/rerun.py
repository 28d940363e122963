"""`gflflow rerun`: repeating a run from its directory."""

import os
from argparse import Namespace
from typing import Any

from gflflow.cli.runner import run_workflow
from gflflow.cli.terminal import show
from gflflow.config import Config, read_config, resolve_config
from gflflow.config.moved import Move
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.store.schema import is_whole
from gflflow.wording import examples
from gflflow.workflow import provenance, replacement


def run_config(paths: Layout, **settings: Any) -> tuple[Config, Move]:
    """A run's config with some other settings, its files followed if they moved along with it."""
    if not paths.config.is_file():
        remedy = "Give the --out directory of an earlier run."
        raise InputError(f"There is no {paths.config.name} here", remedy, paths.root)
    move = Move(read_config(paths.config)[0], paths.root)
    return resolve_config(move.settings() | {"out": paths.root} | settings, paths.config), move


def repeat(arguments: Namespace) -> int:
    first = Layout(arguments.run)
    replacement.finish(first)
    config, move = run_config(first, out=arguments.out or first.root)
    before = provenance.read_record(first.provenance)
    if move.found:
        files = examples((os.path.relpath(path) for path in move.found.values()), 3)
        show([f"The run has moved from {move.old}. These files moved with it: {files}."])
        before = before and move.record(before)
    try:
        now = provenance.describe(config, before)
    except InputError as error:
        if not is_whole(first.cohort):
            raise
        remedy = f"Restore it, or start from the store: set `inputs` to {first.cohort.absolute()}"
        remedy += f" in {first.config}, and give a new --out."
        raise InputError(error.cause, remedy, error.path, error.line) from None

    extra = arguments.snakemake
    if before is None:
        show(["The run has no provenance.json to compare with: it may not have finished."])
    elif changes := provenance.differences(before, now):
        show(["Changed since the run:", *(f"  - {change}" for change in changes)])
        if before["versions"] != now["versions"]:
            extra = [*extra, "--forceall"]
    else:
        show(["Inputs, settings and versions are those of the run."])

    status = run_workflow(config, arguments.cores, arguments.profile, extra)
    after = provenance.read_record(Layout(config["out"]).provenance)
    if status == 0 and before and after and (arguments.out or after != before):
        earlier = before["results"]
        names = [name for name, sha in after["results"].items() if earlier.get(name, sha) != sha]
        verdict = f"differ from the earlier run's: {', '.join(names)}"
        show([f"Tables that {verdict}" if names else "All tables equal the earlier run's."])
    return status
