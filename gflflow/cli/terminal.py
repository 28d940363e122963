"""What the terminal shows: progress while a run lasts, and a few lines when it ends."""

import errno
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Self, TextIO, cast

from gflflow.layout import Layout
from gflflow.stages import STAGES
from gflflow.stages.job import read_notes
from gflflow.wording import counted

MAX_WARNINGS = 8
# Seconds between two lines about one task count, where the output is a file or a pipe.
LINE_INTERVAL = 15


def show(lines: Iterable[str], file: TextIO | None = None) -> None:
    file = file or sys.stdout
    for line in lines:
        with _even_if_closed(file):
            print(_printable(line, file), file=file, flush=True)


@contextmanager
def _even_if_closed(file: TextIO) -> Iterator[None]:
    """Discard all further output once its reader has gone, as `head` or a terminal may."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), file.fileno())


class _Screen:
    """Standard output for the bars, which draw at any moment and from a thread of their own."""

    def __init__(self) -> None:
        self._file = sys.stdout

    def write(self, text: str) -> int:
        with _even_if_closed(self._file):
            self._file.write(text)
            self._file.flush()
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def complain(message: str) -> None:
    show([f"Error: {message}"], sys.stderr)


def _printable(text: str, file: TextIO) -> str:
    """IDs come from users' files, and may hold control codes or letters that the locale lacks."""
    plain = "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)
    encoding = file.encoding or "utf-8"
    return plain.encode(encoding, "backslashreplace").decode(encoding)


class Monitor:
    """Shows the events of running stages: as bars on a terminal, and as plain lines elsewhere."""

    def __init__(self) -> None:
        from rich import console, progress

        self.bars = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[count]}"),
            progress.TimeElapsedColumn(),
            console=console.Console(file=cast(TextIO, _Screen())),
            transient=True,
            refresh_per_second=4,
            disable=not sys.stdout.isatty(),
        )
        self.running: dict[str, progress.TaskID] = {}
        self.failures: dict[str, str] = {}
        self.finished: list[str] = []
        self.said: set[str] = set()
        self.last_line = time.monotonic()

    def __enter__(self) -> Self:
        self.bars.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if not self.bars.disable:
            self.bars.stop()

    def handle(self, event: dict[str, Any]) -> None:
        stage, kind = event["stage"], event["kind"]
        if kind in ("start", "finish", "fail") and stage in self.running:
            self.bars.remove_task(self.running.pop(stage))
        if kind == "start":
            self.failures.pop(stage, None)
            self.running[stage] = self.bars.add_task(stage, total=None, count="")
            self.last_line = time.monotonic()
        elif kind == "progress" and stage in self.running:
            self._advance(stage, event["title"], event["done"], event["total"])
        elif kind == "compile" and stage in self.running:
            self.bars.update(self.running[stage], description=f"{stage}: compiling")
        elif kind == "say" and event["text"] not in self.said:
            self.said.add(event["text"])
            show([event["text"]])
        elif kind == "fail":
            self.failures[stage] = event["text"]
        elif kind == "finish":
            self.finished.append(stage)
            show([f"{stage:<12}done in {event['seconds']:.1f} s"])

    def _advance(self, stage: str, title: str, done: int, total: int) -> None:
        name = stage if title == stage else f"{stage}: {title}"
        count = f"{done:,}/{total:,} tasks"
        self.bars.update(
            self.running[stage], description=name, completed=done, total=total + 1e-9, count=count
        )  # The total is never quite reached, so that the clock runs until the stage ends.
        ended = done == total and stage == "segment"
        if self.bars.disable and (ended or time.monotonic() > self.last_line + LINE_INTERVAL):
            self.last_line = time.monotonic()
            show([f"{name:<11} {count}"])


def summary(paths: Layout) -> list[str]:
    """What a finished run found, what needs attention, and where to look."""
    by_stage = read_notes(paths, STAGES)
    notes = by_stage.values()
    lines = _findings({stage: note["figures"] for stage, note in by_stage.items()})
    lines += [line for note in notes for line in note["figures"].get("summary", [])]
    lines += filter(None, (note["figures"].get("relatives") for note in notes))
    # What concerns the samples comes first, where no number of notes on files can crowd it out.
    urgent = sorted(by_stage, key=lambda stage: stage not in ("normalize", "call"))
    lines += attention(
        [text for stage in urgent for text in by_stage[stage]["warnings"]],
        [text for note in notes for text in note["skipped"]],
        MAX_WARNINGS,
    )
    return [*lines, f"Report: {paths.report}"]


def _findings(figures: dict[str, Any]) -> list[str]:
    if not figures.keys() >= {"ingest", "normalize", "call"}:
        return []
    checked, called = figures["normalize"], figures["call"]
    mosaic = f" Mosaic events and runs of homozygosity: {called['mosaic']:,}."
    return [
        f"{counted(checked['samples'], 'sample')} at {counted(figures['ingest']['loci'], 'marker')}"
        f" ({checked['design']} design); {checked['failed']:,} failed QC.",
        f"{counted(called['calls'], 'call')} in {counted(called['regions'], 'region')}."
        + (mosaic if called["mosaic"] else ""),
    ]


def attention(warnings: list[str], skipped: list[str], limit: int | None = None) -> list[str]:
    warnings = list(dict.fromkeys(warnings))
    if limit and len(warnings) > limit + 1:
        warnings[limit:] = [f"{len(warnings) - limit} more are in the report."]
    lines = []
    for title, sentences in ("Skipped:", skipped), ("Needs attention:", warnings):
        if sentences:
            lines += [title, *(f"  - {sentence}" for sentence in sentences)]
    return lines
