"""`python -m gflflow.stages.host DIR`: the process in which `gflflow run` has its stages run.

It takes them one at a time, as Snakemake asks. So they share one dask cluster, and their
libraries and compiled code are loaded once.
"""

import gc
import sys
from contextlib import closing, suppress

from gflflow.cluster.shared import SharedCluster
from gflflow.layout import Layout
from gflflow.stages.execution import execute
from gflflow.workflow.handover import requests
from gflflow.workflow.lock import keep_busy
from gflflow.workflow.signals import exit_now, stop_cleanly, stop_if_told
from gflflow.workflow.usage import measured


def serve(paths: Layout) -> None:
    """Run stages until the run is finished or interrupted."""
    keep_busy(paths)
    with closing(SharedCluster()) as cluster:
        for request in requests(paths):
            path = paths.logs / f"{request.stage}.log"
            with (
                path.open("a", encoding="utf-8", errors="backslashreplace") as log,
                measured(paths.benchmark(request.stage)),
            ):
                execute(paths, request, log, cluster=cluster)
            gc.collect()
            stop_if_told()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        stop_cleanly()
        serve(Layout(sys.argv[1]))
    exit_now(0)
