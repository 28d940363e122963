"""The tasks of one `Pool.map` on dask.

The dashboard counts the tasks that the scheduler holds, so all are submitted at once and kept
until the last result is taken. For that to cost no memory, arguments and results lie in files.
"""

import gc
import itertools
import operator
import os
import pickle
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.protocol.pickle import dumps

from gflflow.cluster.limits import RARE_COLLECTION
from gflflow.cluster.pool import Tasks
from gflflow.cluster.stage import Messages
from gflflow.files import atomic

# A later map goes first: it was started while an earlier one's results were being taken.
_priorities = itertools.count()


class Task:
    """The call that is pickled at `offset` in a file. Its result is left beside that file."""

    def __init__(self, calls: Path, offset: int) -> None:
        self.calls, self.offset = calls, offset

    @property
    def result(self) -> Path:
        return self.calls.with_name(f"result-{self.offset}")

    def __call__(self) -> None:
        if self.result.exists():  # dask repeats the finished tasks of a worker that it has lost
            return
        gc.set_threshold(RARE_COLLECTION)
        with self.calls.open("rb") as file:
            file.seek(self.offset)
            events, function, arguments = pickle.load(file)
        with events.reporting_compilation():
            result = function(*arguments)
        with atomic(self.result) as scratch:
            scratch.write_bytes(dumps(result))


class OnDask:
    def __init__(
        self,
        client: Client,
        scratch: Path,
        events: Messages,
        title: str,
        function: Callable[..., Any],
        tasks: Tasks,
    ) -> None:
        token = uuid.uuid4().hex
        # dask draws one bar for the keys whose first part is the same up to its hyphen.
        self.client, self.name, self.folder = client, f"{title}-{token}", scratch / token
        self.folder.mkdir(parents=True)
        self.tasks, calls = {}, self.folder / "calls"
        with calls.open("wb") as file:
            for label, arguments in tasks.items():
                self.tasks[label] = Task(calls, file.tell())
                file.write(dumps((events, function, arguments)))
        keys = [(self.name, label) for label in tasks]
        futures = client.map(
            operator.call, self.tasks.values(), key=keys, priority=next(_priorities)
        )
        self.futures = dict(zip(tasks, futures, strict=True))

    def result(self, label: str) -> Any:
        future, path = self.futures[label], self.tasks[label].result
        if future.exception() or future.cancelled():  # waits, but needs no answer from a worker
            future.result()  # raises
        result = pickle.loads(path.read_bytes())
        os.truncate(path, 0)
        return result

    def retry(self, label: str) -> None:
        """Under a new key, as dask counts the workers that have died with each."""
        priority = next(_priorities)
        key = self.name, label, priority
        self.futures[label] = self.client.submit(self.tasks[label], key=key, priority=priority)

    def close(self) -> None:
        for future in self.futures.values():
            future.release()
        shutil.rmtree(self.folder, ignore_errors=True)
