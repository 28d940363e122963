"""A dask client on a local cluster, on batch jobs or on an existing scheduler."""

import logging
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any
from urllib.parse import urlsplit

import dask.config
import distributed.utils
from distributed import Client, LocalCluster, performance_report

from gflflow.cluster.limits import MEMORY_PER_WORKER, granted_memory, thread_limits
from gflflow.cluster.pool import Future, Submit
from gflflow.cluster.settings import ANY_PORT, DASK_SETTINGS, LOOPBACK
from gflflow.cluster.stage import Stage
from gflflow.cluster.template import start_template
from gflflow.cluster.worker import Task
from gflflow.errors import InputError


@contextmanager
def dask_workers(job: Stage, *, processes: bool, watched: bool) -> Iterator[tuple[Submit, int]]:
    """Yield a way to submit tasks, and how many can run at once.

    A `watched` cluster serves the dashboard and leaves a performance report.
    """
    settings = job.config["cluster"]
    dashboard = settings["dashboard"] if watched else None
    job.paths.logs.mkdir(parents=True, exist_ok=True)
    job.paths.work.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        if settings["kind"] == "scheduler":
            client = stack.enter_context(_join(settings["address"]))
            slots = sum(client.nthreads().values())
            if not slots:
                job.events.say(f"Waiting for a worker to join {settings['address']}")
        else:
            # Without an address, dask would open its other web pages on every interface.
            web = {"dashboard": bool(dashboard), "dashboard_address": dashboard or ANY_PORT}
            with _serving(dashboard):
                if settings["kind"] == "local":
                    cluster, slots = _local(stack, job, processes, web)
                else:
                    from gflflow.cluster.batch import batch_cluster

                    cluster, slots = stack.enter_context(batch_cluster(job, web))
            client = stack.enter_context(Client(cluster))
        if dashboard and (link := client.dashboard_link):
            if settings["kind"] != "scheduler" and dashboard.startswith(("127.", "localhost:")):
                # dask names the address that the workers use, where the dashboard is not served.
                host = urlsplit(client.scheduler.address).hostname
                link = link.replace(f"//{host}:", f"//{dashboard.partition(':')[0]}:")
            job.events.say(f"Dashboard: {link}")

        def submit(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future:
            # The dashboard shows a key up to its first ASCII hyphen.
            key = f"{name.replace('-', '‐')}-{uuid.uuid4().hex}"
            return client.submit(Task(function, arguments), key=key)

        with _reporting(job) if watched else nullcontext():
            yield submit, slots or job.cores


def _join(address: str) -> Client:
    try:
        return Client(address)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The dask scheduler at {address} cannot be reached ({error})",
            "Check `cluster.address`, and for TLS the certificates in dask's own configuration.",
        ) from error


def _local(stack: ExitStack, job: Stage, processes: bool, web: dict[str, Any]) -> tuple[Any, int]:
    options: dict[str, Any] = {"n_workers": 1, "threads_per_worker": job.cores, "memory_limit": 0}
    if processes:
        memory = granted_memory()
        count = max(1, min(job.cores, memory // MEMORY_PER_WORKER))
        if count < job.cores:
            job.events.say(f"Using {count} of {job.cores} cores, as memory allows no more")
        options = {"n_workers": count, "threads_per_worker": 1, "memory_limit": memory // count}
        options["env"] = thread_limits(1)
        # dask would choose what the template preloads, and import pandas here to do so.
        distributed.utils._forkserver_preload_set = True
        method = {"distributed.worker.multiprocessing-method": start_template(job.stage)}
        stack.enter_context(dask.config.set(method))
    cluster = LocalCluster(
        processes=processes,
        protocol="tcp://",
        host=LOOPBACK,
        scheduler_kwargs=web,
        local_directory=stack.enter_context(_scratch()),
        silence_logs=logging.WARNING,
        **options,
    )
    return stack.enter_context(cluster), options["n_workers"] * options["threads_per_worker"]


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
        report = performance_report(f"{scratch}/report.html", mode="inline")
        report.__enter__()
        yield
        try:
            report.__exit__(None, None, None)
        except Exception as error:  # An existing scheduler may lack bokeh. The results stand.
            job.warnings.append(f"dask's performance report could not be made: {error}")
        else:
            shutil.copyfile(report.filename, job.paths.logs / f"dask-{job.stage}.html")


def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="dask-", ignore_cleanup_errors=True)
