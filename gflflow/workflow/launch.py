"""`python -m gflflow.workflow.launch ARGUMENT...`: Snakemake, as `gflflow run` starts it."""

import gc
import os
import runpy
import signal
from contextlib import suppress

import psutil

from gflflow.cluster.limits import RARE_COLLECTION
from gflflow.layout import Layout
from gflflow.workflow import handover, lock
from gflflow.workflow.signals import exit_now, stop_cleanly


def interrupt_stages() -> None:
    """Snakemake waits for its jobs when interrupted, trusting the terminal to have told them."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            child.send_signal(signal.SIGINT)


def main() -> None:
    gc.set_threshold(RARE_COLLECTION)
    if run := os.environ.get(lock.CLAIMED):
        lock.keep_busy(Layout(run))
    stop_cleanly(interrupt_stages)
    try:
        runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as end:
        if end.code or not handover.is_offered():  # An executor may have exit handlers.
            raise
        exit_now(0)


if __name__ == "__main__":
    main()
