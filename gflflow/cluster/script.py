"""What a batch job asks for and runs, as options of dask-jobqueue."""

import math
import os
import shlex
import sys
from typing import Any

import dask.config
from dask.utils import parse_bytes

from gflflow.cluster.limits import REUSE_MEMORY, thread_limits
from gflflow.cluster.settings import ANY_PORT, DASK_SETTINGS
from gflflow.cluster.stage import Stage
from gflflow.errors import InputError

# Where gflflow and its compiled code lie. PBS and SGE pass no environment on to a job.
_INHERITED = ("PYTHONPATH", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")


def job_options(job: Stage, web: dict[str, Any]) -> dict[str, Any]:
    kind, jobs = job.config["cluster"]["kind"], job.config["cluster"]["jobs"]
    given = jobs["options"]
    nested: dict[str, Any] = {}
    dask.config.set(DASK_SETTINGS, config=nested)
    exports = REUSE_MEMORY | thread_limits(1)
    exports |= {"DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(nested)}

    def site(name: str) -> Any:
        """An option that we add to: the user's, else that of the site's dask configuration."""
        return given.get(name) or dask.config.get(f"jobqueue.{kind}.{name}", None)

    defaults = {
        "cores": jobs["cores"],
        "processes": jobs["cores"],
        "memory": jobs["memory"],
        "walltime": _walltime(job),
        "queue": jobs["queue"],
        "account" if kind in ("slurm", "pbs") else "project": jobs["account"],
        "interface": jobs["interface"],
        "job_name": "gflflow-workers",
        "python": shlex.quote(sys.executable),
        "log_directory": str(job.paths.logs.relative_to(job.paths.root) / "jobs"),
    }
    extended = {
        "job_script_prologue": [
            *_exports({name: os.environ[name] for name in _INHERITED if name in os.environ}),
            *(site("job_script_prologue") or []),
            f"cd {shlex.quote(str(job.paths.root))}",
            *_exports(exports),
        ],
        "worker_extra_args": [
            *(site("worker_extra_args") or []),
            *("--no-dashboard", "--dashboard-address", ANY_PORT),
        ],
        "scheduler_options": (site("scheduler_options") or {}) | web,
    }
    if kind == "sge":
        extended["job_extra_directives"] = _grid_engine_directives(
            defaults | given, site("job_extra_directives") or [], site("resource_spec") or ""
        )
    return defaults | given | extended


def _exports(variables: dict[str, str]) -> list[str]:
    return [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]


def _walltime(job: Stage) -> str:
    """The time limit, which is written in Slurm's notation, in that of the job's scheduler."""
    kind, text = job.config["cluster"]["kind"], job.config["cluster"]["jobs"]["walltime"]
    days, _, clock = text.rpartition("-")
    fields = [int(field) for field in clock.split(":")]
    if len(fields) == 2:
        fields = [*fields, 0] if days else [0, *fields]
        if not days:
            job.events.say(
                f"`cluster.jobs.walltime` {text} is read as minutes and seconds. "
                f"For hours and minutes, write {text}:00."
            )
    seconds = ((int(days or 0) * 24 + fields[0]) * 60 + fields[1]) * 60 + fields[2]
    if kind == "slurm":
        return str(text)
    if not seconds:  # which to Slurm means no limit
        raise InputError("`cluster.jobs.walltime` is zero", "Give a time, such as 04:00:00.")
    if kind == "lsf":
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _grid_engine_directives(options: dict[str, Any], own: list[str], resources: str) -> list[str]:
    """Ask for cores, memory and a shell, which dask-jobqueue does not, unless `own` does."""
    words, cores = " ".join([*own, resources]).split(), options["cores"]
    directives = list(own)
    if "-S" not in words:  # A queue's own shell, often csh, would be used despite the shebang.
        directives.append("-S /bin/bash")
    if "-pe" not in words and cores > 1:
        directives.append(f"-pe smp {cores}")
    names = [item.partition("=")[0] for word in words for item in word.split(",") if "=" in item]
    if not any("mem" in name or name in ("h_data", "h_rss", "virtual_free") for name in names):
        per_slot = math.ceil(parse_bytes(options["memory"]) / cores / 2**20)
        directives.append(f"-l mem_free={per_slot}M")
    return directives
