"""The life of batch jobs on a real Slurm."""

import os
import signal
import sys
import time

import pytest

from gflflow.config import dump_config
from tests.runs import (
    GFLFLOW,
    ROOT,
    background,
    configure,
    copy_run,
    descendants,
    succeed,
    undo_segmentation,
    wait_until,
)

JOBS = {"max": 2, "cores": 2, "memory": "4GB", "walltime": "00:10:00", "interface": "eth0"}
SCRIPT = """
import pathlib, sys
import dask.config
from gflflow.cluster import batch
from gflflow.config import resolve_config
from gflflow.layout import Layout
from gflflow.stages.job import Job
from tests.cluster import tasks

batch.IDLE_ROUNDS = int(sys.argv[2])
dask.config.set({{"distributed.adaptive.interval": "200ms"}})
config = resolve_config(file=pathlib.Path(sys.argv[1]))
job = Job("call", config, Layout(config["out"]))
root = job.paths.root
with job.pool(10**8) as pool:
    print(*pool.map("call", {}))
"""


def mapping(hosts, folder, arguments, idle_rounds=10**6, **jobs):
    """The command that runs one `Pool.map` on workers in Slurm jobs."""
    cluster = {"kind": "slurm", "jobs": JOBS | jobs}
    (folder / "c.yaml").write_text(dump_config({"out": str(folder), "cluster": cluster}))
    python = "env", f"PYTHONPATH={ROOT}", sys.executable
    script = SCRIPT.format(arguments), folder / "c.yaml", idle_rounds
    return *hosts.on("head"), *python, "-c", *script


def test_a_job_that_ends_early_is_replaced(hosts, tmp_path):
    command = mapping(hosts, tmp_path, 'tasks.end_job, {"a": (root / "tries",)}', max=1)
    changes = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    assert succeed(*command, env=os.environ | changes).stdout.splitlines()[-1] == "fine"
    assert len(list((tmp_path / "logs" / "jobs").glob("*.err"))) == 2


def test_a_job_is_canceled_only_when_all_its_workers_are_idle(hosts, tmp_path):
    work = 'tasks.occupy_job, {n: (root, n) for n in "abcdefghijkl"}'
    with background(*mapping(hosts, tmp_path, work, idle_rounds=2)) as process:
        wait_until(lambda: len(list(tmp_path.glob("busy-*"))) == 2, process)
        time.sleep(4)  # Half of the workers are idle, for many rounds of scaling.
        assert hosts.jobs("CANCELLED,COMPLETING,COMPLETED") == []
        (tmp_path / "release-node1").touch()
        wait_until(lambda: hosts.jobs() == ["node2"], process)
        (tmp_path / "release-node2").touch()
        assert " ".join(["True"] * 12) in process.communicate(timeout=120)[0]
    assert [path.read_text() for path in tmp_path.glob("tries-*")] == ["x"] * 12


def test_results_from_a_lost_node_are_kept(hosts, tmp_path):
    command = mapping(hosts, tmp_path, 'tasks.leave_result, {n: (root, n) for n in "abcdefghijkl"}')
    with background(*command) as process:
        (first,) = wait_until(lambda: list(tmp_path.glob("a-on-*")), process)
        lost = "node2" if first.name.endswith("node1") else "node1"
        done = wait_until(lambda: list(tmp_path.glob(f"?-on-{lost}")), process)
        time.sleep(1)  # for the scheduler to hear of them
        hosts.cut_off(lost)
        (tmp_path / "release").touch()
        assert "a b c d e f g h i j k l" in process.communicate(timeout=420)[0]
    assert not any((tmp_path / (path.name[0] + first.name[1:])).exists() for path in done)


@pytest.mark.parametrize("route", ["profile", "workers"])
def test_ctrl_c_leaves_no_jobs(route, hosts, demo_run, tmp_path):
    """The jobs are held in the queue, where only a cancellation can end them."""
    paths = copy_run(demo_run, tmp_path / "run")
    undo_segmentation(paths)
    held = JOBS | {"options": {"job_extra_directives": ["--hold"]}}
    cluster = {"kind": "slurm", "jobs": held} if route == "workers" else {}
    command = [*GFLFLOW, "run", "--config", configure(demo_run.config, paths.root, cluster=cluster)]
    if route == "profile":
        command += ["--profile", "slurm", "--", "--default-resources", "slurm_extra='--hold'"]
    with background(*hosts.on("head"), *command) as process:
        log = paths.logs / "snakemake.log"
        wait_until(hosts.jobs, process)
        wait_until(lambda: route == "workers" or "has been submitted" in log.read_text(), process)
        (run,) = descendants(process, "-m gflflow run")
        os.killpg(os.getpgid(run.pid), signal.SIGINT)
        assert "Interrupted" in process.communicate(timeout=120)[0]
    assert hosts.jobs() == []
