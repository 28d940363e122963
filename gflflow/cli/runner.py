"""Running Snakemake on a resolved config, with its chatter in the log."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from gflflow import bundle
from gflflow.cli.terminal import Monitor, complain, show, summary
from gflflow.cluster.limits import REUSE_MEMORY, cache_locations, granted_cores, thread_limits
from gflflow.config import Config
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.workflow import handover, lock, record
from gflflow.workflow.events import EventReader
from gflflow.workflow.repair import schedule_repair
from gflflow.workflow.signals import stop_cleanly
from gflflow.workflow.withdrawals import check_can_run

_MODULE = (sys.executable, "-P", "-m")
# Snakemake's options that only ask a question, such as -n, -np and --dag.
_QUESTION = re.compile(
    r"-[Ffkp]*n\w*|--(dry(-?run)?|(|d3|rule|file)(dag|graph)|(detailed-)?summary|lint)(=.*)?"
)


def run_workflow(
    config: Config, cores: int | None, profile: str | None, extra: Sequence[str]
) -> int:
    """Bring a run directory up to date. Return the exit status."""
    paths = Layout(config["out"])
    if profile and set("'\\") & set(str(paths.root)):
        cause = "Snakemake cannot pass a path with an apostrophe or a backslash to a batch job"
        raise InputError(cause, "Choose another run directory.", paths.root)
    arguments = [*extra, *_arguments(cores, profile, extra)]
    if any(map(_QUESTION.fullmatch, extra)):
        return _answer(config, arguments)
    lock.claim(paths)
    check_can_run(config)
    show(schedule_repair(paths))
    record.save_settings(paths, config)
    paths.logs.mkdir(exist_ok=True)
    environment = _environment(paths.work) | {lock.CLAIMED: str(paths.root.resolve())}
    commands = [_command(arguments, paths.root, record.settings_file(paths))]
    if not _is_remote(profile, extra):
        environment |= handover.offer(paths)
        commands.append([*_MODULE, "gflflow.stages.host", str(paths.root.resolve())])

    stop_cleanly(with_parent=False)
    with (paths.logs / "snakemake.log").open("a+b") as log, Monitor() as monitor:
        start = log.tell()
        status = _supervise(commands, environment, log, paths, monitor)
        log.seek(start)
        chatter = log.read().decode(errors="replace")

    if status != 0:
        for message in _causes(status, monitor, chatter, paths):
            complain(message)
        return 1
    if extra and not monitor.finished and "Nothing to be done" not in chatter:
        show([chatter.rstrip()])  # the answer to --touch, --list-rules and the like
    elif "report" in monitor.finished or not extra:
        show(["" if monitor.finished else "Everything is up to date.", *summary(paths)])
    else:
        show([f"The requested files are in {paths.root}"])
    return 0


def _supervise(
    commands: list[list[str]],
    environment: dict[str, str],
    log: IO[bytes],
    paths: Layout,
    monitor: Monitor,
) -> int | None:
    """Run Snakemake and the stages' host until either ends. Return Snakemake's status, if any."""
    events = EventReader(paths)
    processes = [
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)
        for command in commands
    ]
    try:
        ended = False
        while not ended:
            time.sleep(0.1)
            ended = any(process.poll() is not None for process in processes)
            for event in events.new():
                monitor.handle(event)
        if (status := processes[0].poll()) == 0:
            with suppress(OSError):  # On a full disk, the signal below ends the host.
                handover.finish(paths)
                processes[-1].wait()
        return status
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)  # On SIGTERM, Snakemake would wait for its jobs.
        for process in processes:
            process.wait()


def _answer(config: Config, arguments: list[str]) -> int:
    """Ask Snakemake a question, without locking, making or changing the run directory."""
    with tempfile.TemporaryDirectory() as folder:
        scratch, root = Layout(folder), Path(config["out"])
        root = root if root.is_dir() else scratch.root
        record.save_settings(scratch, config | {"out": str(root)})
        result = subprocess.run(
            _command(arguments, root, record.settings_file(scratch)),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=_environment(scratch.work),
        )
    chatter = result.stdout.decode(errors="replace")
    if result.returncode:
        complain(_snakemakes_cause(chatter))
        return 1
    show([chatter.rstrip()])
    return 0


def _command(arguments: list[str], root: Path, settings: Path) -> list[str]:
    place = "--directory", str(root), "--configfile", str(settings)
    return [*_MODULE, "gflflow.workflow.launch", *arguments, *place]


def _environment(work: Path) -> dict[str, str]:
    environment = REUSE_MEMORY | dict(os.environ) | thread_limits(1)
    return environment | cache_locations(work / "cache") | bundle.import_path()


def _is_remote(profile: str | None, extra: Sequence[str]) -> bool:
    options = ("--profile", "--workflow-profile", "--executor", "-e")
    return bool(profile) or any(argument.partition("=")[0] in options for argument in extra)


def _arguments(cores: int | None, profile: str | None, extra: Sequence[str]) -> list[str]:
    given = {argument.partition("=")[0] for argument in extra}
    # Snakemake's own lock would outlast a killed run, and its unfinished jobs would stop the next.
    arguments = ["--snakefile", str(bundle.SNAKEFILE), "--nocolor", "--nolock"]
    if not given & {"--ignore-incomplete", "--ii"}:
        arguments += ["--rerun-incomplete"]
    if "--scheduler" not in given:
        arguments += ["--scheduler", "greedy"]  # ten rules need no integer program
    if profile:
        shipped = bundle.PROFILES / profile
        arguments += ["--profile", str(shipped) if shipped.is_dir() else profile]
    if given & {"--cores", "-c"}:
        return arguments
    if _is_remote(profile, extra):
        return arguments + (["--cores", str(cores)] if cores else [])
    granted = granted_cores()
    if cores and cores > granted:
        show([f"Using {granted} of the {cores} cores asked for, as no more were granted."])
    return [*arguments, "--cores", str(min(cores or granted, granted))]


def _causes(status: int | None, monitor: Monitor, chatter: str, paths: Layout) -> list[str]:
    """Why a run failed: in a stage's own words where it had the chance to say."""
    if monitor.failures:
        return list(dict.fromkeys(monitor.failures.values()))
    if status == -signal.SIGKILL:
        return ["Snakemake was killed. Run the command again to resume."]
    if monitor.running:
        return [
            f"The {stage} stage was killed, most often for lack of memory or time. Run the "
            f"command again to resume.\nIts log is {paths.logs / stage}.log"
            for stage in monitor.running
        ]
    if status is None:
        return [f"The process that runs the stages has ended. See {paths.logs / 'snakemake.log'}"]
    return [_snakemakes_cause(chatter, f"\nDetails are in {paths.logs / 'snakemake.log'}")]


def _snakemakes_cause(chatter: str, details: str = "") -> str:
    if found := re.search(r"^(?:Error|snakemake: error|launch.py: error): (.*)", chatter, re.M):
        return found[1]
    found = re.search(r"^\w*(?:Error|Exception)\b.*(?:\n\S.*){0,4}", chatter, re.M)
    cause = found[0] if found else "\n".join(chatter.splitlines()[-3:])
    return f"Snakemake stopped: {cause}{details}"
