"""A dask client on a local cluster, on batch jobs or on an existing scheduler."""

import logging
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import dask.config
from distributed import Client, LocalCluster, performance_report

from gflflow.cluster.limits import MEMORY_PER_WORKER, granted_memory, thread_limits
from gflflow.cluster.pool import Pool
from gflflow.cluster.settings import ANY_PORT, DASK_SETTINGS, LOOPBACK
from gflflow.cluster.stage import Stage
from gflflow.cluster.tasks import OnDask
from gflflow.errors import InputError


@contextmanager
def dask_pool(job: Stage, client: Client, *, report: bool) -> Iterator[Pool]:
    """A stage's pool on a cluster. It may leave dask's performance `report` in the logs."""
    scratch = job.paths.work / "tasks" / job.stage
    shutil.rmtree(scratch, ignore_errors=True)  # what a killed run left
    start = partial(OnDask, client, scratch, job.events)
    with _reporting(job) if report else nullcontext():
        yield Pool(start, job.config["cluster"]["retries"], job.events.progress)


@contextmanager
def connect(job: Stage, *, processes: bool, watched: bool) -> Iterator[Client]:
    """Start or join the cluster that the config describes. A `watched` one has a dashboard."""
    settings = job.config["cluster"]
    dashboard = settings["dashboard"] if watched else None
    job.paths.logs.mkdir(parents=True, exist_ok=True)
    job.paths.work.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        if settings["kind"] == "scheduler":
            client = stack.enter_context(_join(settings["address"]))
            if not client.nthreads():
                job.events.say(f"Waiting for a worker to join {settings['address']}")
        else:
            # Without an address, dask would open its other web pages on every interface.
            web = {"dashboard": bool(dashboard), "dashboard_address": dashboard or ANY_PORT}
            with _serving(dashboard):
                if settings["kind"] == "local":
                    cluster = stack.enter_context(_local(job, processes, web))
                else:
                    from gflflow.cluster.batch import batch_cluster

                    cluster = stack.enter_context(batch_cluster(job, web))
            client = stack.enter_context(Client(cluster))
        if dashboard and (link := client.dashboard_link):
            if settings["kind"] != "scheduler" and dashboard.startswith(("127.", "localhost:")):
                # dask names the address that the workers use, where the dashboard is not served.
                host = urlsplit(client.scheduler.address).hostname
                link = link.replace(f"//{host}:", f"//{dashboard.partition(':')[0]}:")
            job.events.say(f"Dashboard: {link}")
        yield client


def _join(address: str) -> Client:
    try:
        return Client(address)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The dask scheduler at {address} cannot be reached ({error})",
            "Check `cluster.address`, and for TLS the certificates in dask's own configuration.",
        ) from error


@contextmanager
def _local(job: Stage, processes: bool, web: dict[str, Any]) -> Iterator[LocalCluster]:
    options: dict[str, Any] = {"n_workers": 1, "threads_per_worker": job.cores, "memory_limit": 0}
    if processes:
        memory = granted_memory()
        count = max(1, min(job.cores, memory // MEMORY_PER_WORKER))
        if count < job.cores:
            job.events.say(f"Using {count} of {job.cores} cores, as memory allows no more")
        options = {"n_workers": count, "threads_per_worker": 1, "memory_limit": memory // count}
        options["env"] = thread_limits(1)
    with (
        _scratch() as scratch,
        LocalCluster(
            processes=processes,
            protocol="tcp://",
            host=LOOPBACK,
            scheduler_kwargs=web,
            local_directory=scratch,
            silence_logs=logging.WARNING,
            **options,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _serving(dashboard: str | None) -> Iterator[None]:
    with warnings.catch_warnings():
        # The link that we print has the port that dask fell back on.
        warnings.filterwarnings("ignore", "Port .* is already in use")
        try:
            yield
        except RuntimeError as error:
            if not dashboard or not isinstance(error.__cause__, OSError):
                raise
            cause = f"The dashboard cannot be served at {dashboard} ({error.__cause__})"
            raise InputError(cause, "Check `cluster.dashboard`.") from error


@contextmanager
def _reporting(job: Stage) -> Iterator[None]:
    """Save dask's performance report if the block completes."""
    with _scratch() as scratch:  # dask would read `*` or `::` in the run's name as a pattern
        path, report = f"{scratch}/report.html", ExitStack()
        report.enter_context(performance_report(path, mode="inline"))
        yield
        try:
            report.close()
        except Exception as error:  # An existing scheduler may lack bokeh. The results stand.
            job.warnings.append(f"dask's performance report could not be made: {error}")
        else:
            shutil.copyfile(path, job.paths.logs / f"dask-{job.stage}.html")


def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="dask-", ignore_cleanup_errors=True)
