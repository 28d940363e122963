"""Executing one stage: its limits, its records, and what it says when it fails."""

import gc
import os
import resource
import time
import traceback
from importlib import import_module
from typing import TextIO

from gflflow.cluster.limits import RARE_COLLECTION, cache_locations, granted_cores, thread_limits
from gflflow.cluster.pool import TaskError, disk_is_full
from gflflow.cluster.shared import SharedCluster
from gflflow.config import Config
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.stages.job import Job
from gflflow.stages.running import run_stage
from gflflow.workflow import record
from gflflow.workflow.handover import Request
from gflflow.workflow.signals import stop_cleanly
from gflflow.workflow.sources import cohort_shape, signal_sources

_FANNING_OUT = ("ingest", "normalize", "segment", "call")


def execute(
    paths: Layout,
    request: Request,
    log: TextIO,
    *,
    settings: Config | None = None,
    cluster: SharedCluster | None = None,
) -> bool:
    """Return whether the stage succeeded. Without `settings`, it takes those that were saved."""
    job = Job(request.stage, {}, paths, max(min(request.cores, granted_cores()), 1))
    gc.set_threshold(RARE_COLLECTION)
    os.environ.update(thread_limits(job.cores) | cache_locations(paths.work / "cache"))
    start = time.monotonic()
    job.events.send("start")
    try:
        record.drop_receipts(paths, job.stage)
        job.config = settings or record.load_settings(paths)
        record.save_settings(paths, job.config)
        record.publish_config(paths, job.config)
        _run(job, cluster)
        log.writelines(f"{sentence}\n" for sentence in job.warnings + job.skipped)
        if request.digest:
            record.write_receipt(paths, job.stage, request.digest)
    except Exception as error:
        job.events.fail(_describe(error, job))
        log.write(f"{error}\n" if isinstance(error, InputError) else traceback.format_exc())
        return False
    seconds = time.monotonic() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    cost = f"{seconds:.1f} s on {job.cores} core(s). Its process has held {megabytes} MB at most"
    log.write(f"Finished {job.stage} in {cost}.\n")
    job.events.send("finish", seconds=seconds, megabytes=megabytes)
    return True


def _run(job: Job, cluster: SharedCluster | None) -> None:
    import_module(f"gflflow.stages.{job.stage}")
    # Again, as polars puts in a signal handler under which a waiting thread never wakes.
    stop_cleanly(with_parent=False)
    if cluster and job.stage in _FANNING_OUT:
        sources = signal_sources(job.config) if job.stage == "ingest" else [job.paths.cohort]
        job.client = cluster.client_for(job, *cohort_shape(sources))
        job.threads_only = job.client is None
    with job.events.reporting_compilation():
        run_stage(job)


def _describe(error: Exception, job: Job) -> str:
    if isinstance(error, InputError):
        return str(error)
    if disk_is_full(error):
        return f"The disk of {job.paths.root} is full. Free some space and run the command again."
    cause = str(error) if isinstance(error, TaskError) else f"{type(error).__name__}: {error}"
    return f"{cause.splitlines()[0]}\nDetails are in {job.paths.logs / job.stage}.log"
