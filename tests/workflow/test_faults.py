"""Real kills and interrupts, in the middle of segmentation."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from gflflow.workflow.record import drop_receipts
from tests.cluster.gate import Gate
from tests.runs import (
    GFLFLOW,
    ROOT,
    alive,
    background,
    configure,
    copy_run,
    descendants,
    finished,
    succeed,
    tables,
    undo_segmentation,
    wait_until,
)


@pytest.fixture
def paths(demo_run, tmp_path):
    paths = copy_run(demo_run, tmp_path / "run")
    undo_segmentation(paths)
    return paths


@pytest.fixture
def command(paths):
    config = configure(paths.config, paths.root, cluster={"workers": "processes"})
    return ["run", "--config", config, "--cores", 2]


@contextmanager
def stalled(paths, command, **variables):
    """A run whose workers are held at their first tasks. Yields it, a held worker and the gate."""
    gate = Gate(paths.root.with_name("gate"))
    with background(*GFLFLOW, *command, env=os.environ | gate.environment | variables) as process:
        _, worker = wait_until(gate.arrivals, process)[0]
        yield process, psutil.Process(worker), gate


def test_a_run_outlives_a_killed_worker_and_a_second_run(paths, command, cli, demo_run):
    scratch = paths.root.with_name("t" * 120)  # too long for a socket
    scratch.mkdir()
    with stalled(paths, command, TMPDIR=str(scratch)) as (process, worker, gate):
        second = cli(*command, "--method", "paper", check=False)
        assert second.returncode == 1
        assert f"Another run is using this directory (process {process.pid}" in second.stderr
        worker.kill()
        gate.open()
        output = process.communicate(timeout=300)[0]
        assert process.returncode == 0, output
    assert re.search(r"^Dashboard: http://127\.0\.0\.1:\d+/status$", output, re.M)
    assert not [*scratch.glob("pymp-*"), *scratch.glob("dask-????????")]
    assert "Performance Report" in (paths.logs / "dask-segment.html").read_text()
    assert tables(paths) == tables(demo_run)


def test_a_killed_run_resumes_without_redoing_finished_tasks(paths, command, cli, demo_run):
    with stalled(paths, command) as (process, _, gate):
        members = process.children(recursive=True)
        gate.open()
        wait_until(lambda: list(paths.segment_parts.glob("[0-9]*/[0-9]*")), process)
        os.killpg(process.pid, signal.SIGKILL)
        wait_until(lambda: not alive(members))
    assert "segment" not in finished(paths)
    parts = {part: part.stat().st_mtime_ns for part in paths.segment_parts.glob("*/[0-9]*")}

    configure(paths.config, paths.root, cluster={})
    cli(*command)
    assert parts == {part: part.stat().st_mtime_ns for part in parts}
    segmented = [part for part in parts if part.parent.name.isdigit()]  # and not haplotypes
    assert json.loads(paths.notes("segment").read_text())["figures"]["resumed"] == len(segmented)
    assert tables(paths) == tables(demo_run)


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)],
    ids=["ctrl-c", "kill", "kill -9 of the command alone"],
)
def test_a_stopped_run_leaves_no_process(paths, command, send, number):
    with stalled(paths, command) as (process, _, _gate):
        members = process.children(recursive=True)
        send(process.pid, number)
        output = process.communicate(timeout=120)[0]
        wait_until(lambda: not alive(members))
    assert "Traceback" not in output
    if number != signal.SIGKILL:
        assert (process.returncode, output.splitlines()[-1]) == (130, "Interrupted.")


def test_an_interrupt_that_lands_in_a_destructor_is_not_lost():
    code = """if True:
        import signal, time
        from gflflow.workflow.signals import stop_cleanly
        class Unlucky:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)
        stop_cleanly()
        try:
            Unlucky()
            time.sleep(20)
        except KeyboardInterrupt:
            print("stopped")
    """
    assert succeed(sys.executable, "-c", code, cwd=ROOT).stdout == "stopped\n"


@pytest.mark.parametrize("channel", [os.pipe, pty.openpty], ids=["head", "a terminal, disowned"])
def test_a_run_outlives_the_reader_of_its_output(channel, demo_run, tmp_path):
    paths = copy_run(demo_run, tmp_path / "run")
    drop_receipts(paths, "report")
    reader, writer = channel()
    command = [*GFLFLOW, "run", "--config", paths.config, "--out", paths.root]
    with subprocess.Popen(command, stdout=writer, stderr=writer) as process:
        os.close(writer)
        if channel is pty.openpty:
            os.read(reader, 1)  # The bars have begun.
        os.close(reader)
        assert process.wait(300) == 0
    assert "report" in finished(paths)


@pytest.mark.parametrize(
    ("module", "message"),
    [("stages.host", "The segment stage was killed"), ("workflow.launch", "Snakemake was killed")],
)
def test_a_killed_process_is_named_and_the_others_stop(paths, command, module, message):
    with stalled(paths, command) as (process, _, _gate):
        members = process.children(recursive=True)
        (victim,) = descendants(process, f"-m gflflow.{module}")
        victim.kill()
        output = process.communicate(timeout=120)[0]
        wait_until(lambda: not alive(members))
    assert process.returncode == 1
    assert f"Error: {message}" in output
