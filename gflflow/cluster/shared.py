"""The one cluster of a `gflflow run`."""

from contextlib import ExitStack
from typing import Any

from gflflow.cluster.stage import Stage
from gflflow.cluster.start import LARGE, in_processes, is_chosen, work_of

# A run on fewer samples × markers than this would spend much of its time starting dask.
TINY = 1_000_000


class SharedCluster:
    """Started for the first stage that has enough work, and kept until it is closed."""

    def __init__(self) -> None:
        self.stack = ExitStack()
        self.client: Any = None
        self.processes = False

    def client_for(self, job: Stage, arrays: int, loci: int) -> Any:
        """The dask client for a stage on a cohort of this shape, or None if threads will do."""
        work = work_of(arrays, loci)
        processes = in_processes(job, work) and job.config["cluster"]["kind"] == "local"
        if processes and not self.processes:  # Ingest can only guess the shape from its files.
            self.close()
        if not self.client and (is_chosen(job) or work >= LARGE or arrays * loci >= TINY):
            from gflflow.cluster.client import connect

            self.client = self.stack.enter_context(connect(job, processes=processes, watched=True))
            self.processes = processes
        return self.client

    def close(self) -> None:
        self.client = None
        self.stack.close()
