"""Running named tasks, with retries, and taking their results in order."""

import errno
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

from gflflow.errors import InputError

Result = TypeVar("Result")
Tasks = Mapping[str, tuple[Any, ...]]
Progress = Callable[[str, int, int], None]

# Enough to keep every thread busy behind one slow task, and few enough to hold their results.
TASKS_PER_THREAD = 4


class TaskError(RuntimeError):
    """A task failed on every try. The message names it."""


class Running(Protocol):
    """The tasks of one `Pool.map`, under way."""

    def result(self, label: str) -> Any: ...
    def retry(self, label: str) -> None: ...
    def close(self) -> None: ...


@dataclass
class Pool:
    """Runs named tasks, on threads or on dask."""

    start: Callable[[str, Callable[..., Any], Tasks], Running]
    retries: int
    progress: Progress

    def map(self, title: str, function: Callable[..., Result], tasks: Tasks) -> Iterator[Result]:
        """Yield `function(*arguments)` for each label and its arguments, in the order given."""
        self.progress(title, 0, len(tasks))
        with closing(self.start(title, function, tasks)) as running:
            for done, label in enumerate(tasks, 1):
                result = self._outcome(running, title, label)
                self.progress(title, done, len(tasks))
                yield result
                del result

    def _outcome(self, running: Running, title: str, label: str) -> Any:
        tries = 1
        while True:
            try:
                return running.result(label)
            except Exception as error:
                if isinstance(error, InputError) or disk_is_full(error):
                    raise
                if tries > self.retries:
                    raise _task_error(f"{title} {label}", tries, error) from error
            running.retry(label)
            tries += 1


@contextmanager
def thread_pool(
    cores: int, retries: int = 0, progress: Progress = lambda title, done, total: None
) -> Iterator[Pool]:
    """A pool of threads in this process, which needs neither dask nor a run directory."""
    threads, wait = ThreadPoolExecutor(cores), True
    try:
        yield Pool(partial(_OnThreads, threads, TASKS_PER_THREAD * cores), retries, progress)
    except KeyboardInterrupt:
        wait = False
        raise
    finally:
        threads.shutdown(wait, cancel_futures=True)


class _OnThreads:
    """Keeps at most `limit` tasks ahead of the one whose result is wanted."""

    def __init__(
        self, threads: Executor, limit: int, title: str, function: Callable[..., Any], tasks: Tasks
    ) -> None:
        self.threads, self.limit, self.function, self.tasks = threads, limit, function, tasks
        self.waiting = iter(tasks)
        self.futures: dict[str, Future[Any]] = {}

    def result(self, label: str) -> Any:
        for later in islice(self.waiting, self.limit - len(self.futures)):
            self.retry(later)
        return self.futures.pop(label).result()

    def retry(self, label: str) -> None:
        self.futures[label] = self.threads.submit(self.function, *self.tasks[label])

    def close(self) -> None:
        for future in self.futures.values():
            future.cancel()


def disk_is_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def _task_error(name: str, tries: int, error: Exception) -> TaskError:
    cause = f"{type(error).__name__}: {error}"
    if type(error).__name__ == "KilledWorker":  # by name, as plain threads do not import dask
        cause = "its worker died, most often for lack of memory."
    return TaskError(
        f"The task `{name}` failed {f'{tries} times' if tries > 1 else 'once'}: {cause}"
    )
