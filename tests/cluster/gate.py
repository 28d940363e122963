"""Holding dask workers at the start of their tasks, so that a test can act in the middle of a run.

Workers load this file through dask's own `preload` setting.
"""

import os
import socket
import time
from pathlib import Path


class Gate:
    """Holds the tasks of every worker that has `environment`, until it is opened.

    Tasks pass freely until the file `after` exists.
    """

    def __init__(self, folder, after=None):
        self.folder = folder
        folder.mkdir()
        self.environment = {
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([__file__]),
            "TEST_GATE": str(folder),
            "TEST_GATE_AFTER": str(after or folder),
        }

    def arrivals(self):
        """The host and process of each worker that has begun a task."""
        names = sorted(path.name.partition("@") for path in self.folder.glob("*@*"))
        return [(host, int(pid)) for pid, _, host in names]

    def hosts(self):
        return {host for host, _ in self.arrivals()}

    def open(self, host="all"):
        (self.folder / f"open-{host}").touch()


def dask_setup(worker):
    from gflflow.cluster.tasks import Task

    folder, host, run = Path(os.environ["TEST_GATE"]), socket.gethostname(), Task.__call__

    def held(task):
        if not os.path.exists(os.environ["TEST_GATE_AFTER"]):
            return run(task)
        (folder / f"{os.getpid()}@{host}").touch()
        while not any((folder / f"open-{name}").exists() for name in (host, "all")):
            time.sleep(0.05)
        return run(task)

    Task.__call__ = held
