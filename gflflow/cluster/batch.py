"""dask workers in the jobs of a batch scheduler."""

import math
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask_jobqueue
from distributed import Security

from gflflow.cluster.scaling import ByJob
from gflflow.cluster.script import job_options
from gflflow.cluster.stage import Stage
from gflflow.errors import InputError

# Seconds from the start of a job to its first worker. Shared disks make imports slow.
START_TIMEOUT = 180
# Rounds of dask's scaling, a second each, after which an idle job is canceled.
IDLE_ROUNDS = 60


@contextmanager
def batch_cluster(job: Stage, web: dict[str, Any]) -> Iterator[Any]:
    """Yield a cluster that grows and shrinks with its work."""
    kind, jobs = job.config["cluster"]["kind"], job.config["cluster"]["jobs"]
    maker = getattr(dask_jobqueue, f"{kind.upper()}Cluster")
    if not shutil.which(command := maker.job_cls.submit_command):
        remedy = "Run this on the cluster, or set `cluster.kind` to local."
        raise InputError(f"`cluster.kind` is {kind}, but there is no `{command}` here", remedy)

    # dask-jobqueue pastes paths into its script unquoted. From inside the run directory they
    # are relative, and so safe whatever that directory is called.
    root = job.paths.root
    with chdir(root), tempfile.TemporaryDirectory(prefix="dask-", dir=job.paths.work) as private:
        security = _credentials(Path(private).relative_to(root))
        options = job_options(job, web) | {"security": security, "protocol": "tls://"}
        try:
            cluster = maker(**options)
        except ValueError as error:
            raise InputError(f"`cluster.jobs` was refused: {error}") from error
        try:
            _start_first_job(cluster, job)
            # dask takes a new kind of task to last this long, and so aims at a worker for each.
            cluster.adapt(
                ByJob,
                minimum_jobs=1,
                maximum_jobs=jobs["max"],
                target_duration="500ms",
                wait_count=IDLE_ROUNDS,
            )
            yield cluster
        finally:
            with suppress(AssertionError):  # dask's last check, that no job was ever refused
                cluster.close()


def _start_first_job(cluster: Any, job: Stage) -> None:
    """Wait for one worker, so that a job that cannot work is an error and not an endless wait."""
    folder = job.paths.logs / "jobs"
    earlier = set(folder.glob("*"))

    async def submit() -> None:
        cluster.scale(jobs=1)
        await cluster  # In the same turn of dask's loop, or a refusal would only be logged.

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        reason = str(error).rpartition("stderr:")[2].strip() or "it gave no reason"
        cause = f"`{cluster.job_cls.submit_command}` refused the job: {reason}"
        raise InputError(cause, "Check `cluster.jobs`.") from error
    job.events.say("Waiting in the queue for the first job of dask workers")
    deadline = math.inf
    while not cluster.observed:
        time.sleep(0.2)
        if logs := set(folder.glob("*")) - earlier:  # The job has left the queue.
            deadline = min(deadline, time.monotonic() + START_TIMEOUT)
            if time.monotonic() > deadline:
                cause = "The first job started, but its workers never connected"
                raise InputError(cause, "Read this log, and check `cluster.jobs`.", min(logs))


def _credentials(folder: Path) -> Security:
    """A new key and certificate for both ends of every connection, in a private folder."""
    made = Security.temporary().get_tls_config_for_role("worker")
    files: dict[str, Any] = {}
    for part in "key", "cert":
        path = folder / f"{part}.pem"
        path.touch(mode=0o600)
        path.write_text(made[part], encoding="ascii")
        files |= {f"tls_{role}_{part}": str(path) for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=files["tls_worker_cert"], **files)
