"""`python -m gflflow.workflow.launch DIR ARGUMENT...`: Snakemake, as `gflflow run` starts it."""

import atexit
import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import psutil

from gflflow.cluster.limits import RARE_COLLECTION
from gflflow.layout import Layout
from gflflow.workflow.lock import keep_busy
from gflflow.workflow.signals import stop_cleanly
from gflflow.workflow.warm import LOCAL, Server

# Snakemake and its plugins import these on every start, which is a quarter of their time.
_SELDOM_USED = ("pandas", "requests")


def interrupt_stages(server: Server | None) -> None:
    """Snakemake waits for its jobs when interrupted, trusting the terminal to have told them."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            for stage in child.children() if server and child.pid == server.pid else [child]:
                stage.send_signal(signal.SIGINT)


def defer(name: str) -> None:
    """Let `import name` do nothing until the module is first used."""

    def find(attribute: str) -> Any:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    if name not in sys.modules and (spec := find_spec(name)):
        stand_in = sys.modules[name] = ModuleType(name)
        vars(stand_in).update(__spec__=spec, __getattr__=find)


def _spare_pandas() -> None:
    """Snakemake would import it to see whether a rule's parameter is a table. None of ours is."""
    for kind in vars(import_module("snakemake.persistence")).values():
        if isinstance(kind, type) and "_serialize_param_pandas" in vars(kind):
            kind._serialize_param_pandas = vars(kind)["_serialize_param_builtin"]  # type: ignore[attr-defined]


def main(run: str, *arguments: str) -> None:
    gc.set_threshold(RARE_COLLECTION)
    atexit.register(gc.freeze)  # Collecting Snakemake's modules would delay the end by a second.
    server = Server() if os.environ.pop(LOCAL, "") else None
    keep_busy(Layout(run))
    stop_cleanly(lambda: interrupt_stages(server))
    for name in _SELDOM_USED:
        defer(name)
    from snakemake.cli import main as snakemake

    # Reading the memory maps of a stage and its workers twice a second takes a tenth of a core.
    import_module("snakemake.benchmark").BENCHMARK_INTERVAL_SHORT = 2  # type: ignore[attr-defined]
    _spare_pandas()
    try:
        if server:
            server.serve_snakemake()
        snakemake(list(arguments))
    finally:
        if server:
            server.stop()
        # The exit would wait a second for a timer that only wakes the finished scheduler.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


if __name__ == "__main__":
    main(*sys.argv[1:])
