"""What a stage costs in the host and its workers, in the form of Snakemake's benchmark files.

Snakemake measures a rule's command, which under `gflflow run` only waits for the host.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import psutil

from gflflow.files import atomic

_MEMORY = ("rss", "vms", "uss", "pss")
_INTERVAL = 1  # seconds between two looks at memory
_MEGABYTE = 2**20


@contextmanager
def measured(path: Path) -> Iterator[None]:
    """Write what this process and its descendants use during the block."""
    peaks, done = dict.fromkeys(_MEMORY, 0), threading.Event()

    def watch() -> None:
        while not done.wait(_INTERVAL):
            _raise_peaks(peaks)

    watcher = threading.Thread(target=watch, daemon=True)
    start, before = time.monotonic(), _counters()
    watcher.start()
    try:
        yield
    finally:
        done.set()
    watcher.join()
    _raise_peaks(peaks)
    seconds = time.monotonic() - start
    used = {name: max(total - before[name], 0) for name, total in _counters().items()}
    numbers = {f"max_{name}": peak / _MEGABYTE for name, peak in peaks.items()} | {
        "io_in": used["read_bytes"] / _MEGABYTE,
        "io_out": used["write_bytes"] / _MEGABYTE,
        "mean_load": 100 * used["cpu"] / seconds,
        "cpu_time": used["cpu"],
    }
    row = {"s": f"{seconds:.2f}", "h:m:s": str(timedelta(seconds=int(seconds)))}
    row |= {name: f"{number:.2f}" for name, number in numbers.items()}
    with suppress(OSError), atomic(path) as scratch:  # A full disk is for the stage to report.
        scratch.write_text("\t".join(row) + "\n" + "\t".join(row.values()) + "\n", "ascii")


def _processes() -> list[psutil.Process]:
    own = psutil.Process()
    return [own, *own.children(recursive=True)]


def _raise_peaks(peaks: dict[str, int]) -> None:
    found = []
    for process in _processes():
        with suppress(psutil.Error):
            found.append(process.memory_full_info())
    for name in peaks:
        peaks[name] = max(peaks[name], sum(getattr(memory, name, 0) for memory in found))


def _counters() -> dict[str, float]:
    """Totals so far. A process that has ended counts in its parent's."""
    totals = dict.fromkeys(("cpu", "read_bytes", "write_bytes"), 0.0)
    for process in _processes():
        with suppress(psutil.Error, AttributeError):  # Not every system counts bytes.
            cpu = process.cpu_times()
            totals["cpu"] += cpu.user + cpu.system + cpu.children_user + cpu.children_system
            disk = process.io_counters()
            totals["read_bytes"] += disk.read_bytes
            totals["write_bytes"] += disk.write_bytes
    return totals
