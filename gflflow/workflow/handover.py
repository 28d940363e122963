"""How a rule's command hands its stage to the process that `gflflow run` keeps for all of them.

The command leaves a request in the run directory, and waits until it has been taken away.
This module imports little, as every rule pays for that.
"""

import json
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gflflow.files import atomic
from gflflow.layout import Layout

# `gflflow run` names its machine here. A job that was sent to another does its own work.
_OFFERED = "GFLFLOW_HOST"
_FINISHED = "finished"
_INTERVAL = 0.02  # seconds


class Request(NamedTuple):
    stage: str
    cores: int
    digest: str | None


def offer(paths: Layout) -> dict[str, str]:
    """Forget the requests of a killed run, and return the environment for this one's rules."""
    shutil.rmtree(_folder(paths), ignore_errors=True)
    return {_OFFERED: os.uname().nodename}


def is_offered() -> bool:
    return os.environ.get(_OFFERED) == os.uname().nodename


def hand_over(paths: Layout, request: Request) -> None:
    """Return when the stage has ended. It has left its receipt if it succeeded."""
    file = _folder(paths) / f"{request.stage}.json"
    with atomic(file) as scratch:
        scratch.write_text(json.dumps(request), encoding="ascii")
    while file.exists():
        time.sleep(_INTERVAL)


def finish(paths: Layout) -> None:
    """Tell the host that no request will follow."""
    with atomic(_folder(paths) / _FINISHED) as scratch:
        scratch.touch()


def requests(paths: Layout) -> Iterator[Request]:
    """Each request as it comes. Its command returns when the next is asked for."""
    while not (_folder(paths) / _FINISHED).exists():
        if file := min(_folder(paths).glob("[!.]*.json"), default=None):
            yield Request(*json.loads(file.read_bytes()))
            file.unlink(missing_ok=True)
        else:
            time.sleep(_INTERVAL)


def _folder(paths: Layout) -> Path:
    return paths.work / "requests"
