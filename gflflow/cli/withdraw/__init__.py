"""`gflflow withdraw`: taking people out of a run, and out of all that was learned from them."""

import os
import sys
from argparse import Namespace

from gflflow.cli.rerun import run_config
from gflflow.cli.runner import run_workflow
from gflflow.cli.terminal import show
from gflflow.cli.withdraw.departure import Departure
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.wording import counted
from gflflow.workflow import lock, replacement, withdrawals


def withdraw(arguments: Namespace) -> int:
    paths = Layout(os.path.abspath(arguments.run))
    if replacement.finish(paths):
        show(["Completed a withdrawal that was cut short."])
    config, _ = run_config(paths, markers=None)  # The store has the positions.
    lock.claim(paths)
    departure = Departure(paths, config, arguments.samples)
    show(departure.describe())
    if not (arguments.yes or _is_confirmed()):
        raise InputError("Nothing was deleted", "To go ahead, add --yes.")
    with replacement.prepared(paths) as new:
        departure.write_remainder(new)
        counts = len(departure.subjects), len(departure.rows)
        withdrawals.write_record(paths, new.withdrawals, *counts)
    replacement.finish(paths)
    show([f"Deleted {counted(len(departure.rows), 'array')}. Calling the others again."])
    return run_workflow(run_config(paths)[0], arguments.cores, arguments.profile, [])


def _is_confirmed() -> bool:
    try:
        return sys.stdin.isatty() and input("Type yes to go ahead: ").strip().lower() == "yes"
    except EOFError:
        return False
