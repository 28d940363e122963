"""Running named tasks in order, with retries and a bound on what is in flight."""

import errno
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, Protocol, TypeVar

from gflflow.errors import InputError

Result = TypeVar("Result")

# Enough to keep every worker busy behind one slow task, and few enough to hold their results.
TASKS_PER_SLOT = 4


class Future(Protocol):
    def result(self) -> Any: ...

    def cancel(self) -> Any: ...


Submit = Callable[[str, Callable[..., Any], tuple[Any, ...]], Future]


class TaskError(RuntimeError):
    """A task failed on every try. The message names it."""


class Pool:
    """Runs named tasks on `slots` workers."""

    def __init__(
        self, submit: Submit, slots: int, retries: int, progress: Callable[[str, int, int], None]
    ) -> None:
        self.submit, self.slots, self.retries, self.progress = submit, slots, retries, progress

    def map(
        self, title: str, function: Callable[..., Result], tasks: Mapping[str, tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Yield `function(*arguments)` for each label and its arguments, in the order given."""

        def submit(label: str) -> Future:
            # The label comes first because the dashboard cuts long names short.
            return self.submit(f"{label} · {title}", function, tasks[label])

        def outcome(label: str, future: Future) -> Result:
            tries = 1
            while True:
                try:
                    return future.result()
                except Exception as error:
                    if isinstance(error, InputError) or disk_is_full(error):
                        raise
                    if tries > self.retries:
                        raise _task_error(f"{title} {label}", tries, error) from error
                tries, future = tries + 1, submit(label)

        waiting = iter(tasks)
        flying: deque[tuple[str, Future]] = deque()
        self.progress(title, 0, len(tasks))
        try:
            for done in range(1, len(tasks) + 1):
                room = TASKS_PER_SLOT * self.slots - len(flying)
                flying.extend((label, submit(label)) for label in islice(waiting, room))
                result = outcome(*flying.popleft())
                self.progress(title, done, len(tasks))
                yield result
                del result
        finally:
            for _, future in flying:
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
