"""What a running stage tells the terminal, through a file, as it may be on another node."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gflflow.layout import Layout

# Seconds between two reports of one task count: to the file, and to standard output.
_FILE_INTERVAL, _PRINT_INTERVAL = 0.2, 10
COMPILING = "Compiling for this CPU, which takes a minute or two. Later runs reuse the code."


def events_folder(paths: Layout) -> Path:
    return paths.work / "events"


class Events:
    """A stage's side. Standard output gets the same news, for runs under plain Snakemake."""

    def __init__(self, paths: Layout, stage: str, quiet: bool = False) -> None:
        self.stage, self.quiet = stage, quiet
        self.path = events_folder(paths) / f"{stage}.jsonl"
        self.written = self.printed = time.monotonic()

    def say(self, text: str) -> None:
        self.send("say", text=text)
        self._print(text)

    def fail(self, text: str) -> None:
        self.send("fail", text=text)
        self._print(f"Error: {text}")

    def progress(self, title: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done in (0, total) or now > self.written + _FILE_INTERVAL:
            self.written = now
            self.send("progress", title=title, done=done, total=total)
        if done == total or now > self.printed + _PRINT_INTERVAL:
            self.printed = now
            self._print(f"{title}: {done:,} of {total:,} tasks")

    @contextmanager
    def reporting_compilation(self) -> Iterator[None]:
        """Pass on what `gflflow.jit` logs in this process, which may be a worker."""
        logger, handler = logging.getLogger("gflflow.jit"), _Compilation(self)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)

    def send(self, kind: str, **details: Any) -> None:
        with suppress(OSError):  # A full disk is for the stage itself to report.
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="ascii") as file:
                file.write(json.dumps({"stage": self.stage, "kind": kind, **details}) + "\n")

    def _print(self, text: str) -> None:
        if not self.quiet:
            with suppress(OSError, UnicodeError):
                print(text, flush=True)


class _Compilation(logging.Handler):
    told = False  # once for each process

    def __init__(self, events: Events) -> None:
        super().__init__()
        self.events = events

    def emit(self, record: logging.LogRecord) -> None:
        self.events.send("compile")
        if not _Compilation.told:
            _Compilation.told = True
            self.events.say(COMPILING)


class EventReader:
    """The terminal's side. It discards the events of earlier runs."""

    def __init__(self, paths: Layout) -> None:
        self.folder = events_folder(paths)
        self.offsets: dict[Path, int] = {}
        for path in self.folder.glob("*.jsonl"):
            path.unlink()

    def new(self) -> Iterator[dict[str, Any]]:
        for path in sorted(self.folder.glob("*.jsonl"), key=lambda path: path.stat().st_mtime_ns):
            with path.open("rb") as file:
                file.seek(self.offsets.setdefault(path, 0))
                *lines, _unfinished = file.read().split(b"\n")
            for line in lines:
                self.offsets[path] += len(line) + 1
                with suppress(ValueError):  # cut short by a full disk
                    yield json.loads(line)
