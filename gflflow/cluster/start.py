"""Choosing where a stage's tasks run."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from gflflow.cluster.pool import Pool, thread_pool
from gflflow.cluster.stage import Stage

# Work is counted in values. An array costs as much again as this many, whatever its length.
ARRAY_COST = 50_000
# Below this, starting worker processes takes longer than they save.
LARGE = 40_000_000
# From here on, a stage lasts long enough for someone to open a dashboard of its own.
LONG = 500_000_000
# Below this, segmentation is over in a tenth of the time that dask and its dashboard take to start.
BRIEF = 2_000_000


def work_of(arrays: int, loci: int) -> int:
    """The size of a stage that handles each array on each chromosome, for `open_pool`."""
    return arrays * (loci + ARRAY_COST)


@contextmanager
def open_pool(job: Stage, values: int) -> Iterator[Pool]:
    """Workers for a stage that handles about `values` sample × locus cells.

    They are those of the run's cluster, if it has one. A stage on its own segments on any cluster
    that was configured. Its other small work is over before a batch job would leave the queue.
    """
    settings, processes = job.config["cluster"], in_processes(job, values)
    watched = values >= LONG or (job.stage == "segment" and (is_chosen(job) or values >= BRIEF))
    remote = values >= LARGE and settings["kind"] != "local"
    if job.threads_only or not (job.client or watched or processes or remote):
        with thread_pool(job.cores, settings["retries"], job.events.progress) as pool:
            yield pool
        return

    from gflflow.cluster.client import connect, dask_pool

    own = connect(job, processes=processes, watched=watched)
    with (
        nullcontext(job.client) if job.client else own as client,
        dask_pool(job, client, report=watched) as pool,
    ):
        yield pool


def in_processes(job: Stage, values: int) -> bool:
    workers = job.config["cluster"]["workers"]
    return workers == "processes" or (workers == "auto" and values >= LARGE and job.cores > 1)


def is_chosen(job: Stage) -> bool:
    """Whether the config asks for a certain cluster."""
    settings = job.config["cluster"]
    return settings["kind"] != "local" or settings["workers"] != "auto"
