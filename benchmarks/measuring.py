"""Time and memory of a command with all its descendants."""

import json
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds, of all processes
    total_memory: float  # peak MB resident in all processes at once
    process_memory: float  # peak MB resident in any one


def measure(command: Sequence[object]) -> Usage:
    start = time.perf_counter()
    cpu: dict[int, float] = {}
    total = single = 0
    with tempfile.TemporaryFile("w+") as output:
        before = sum(psutil.Process().cpu_times()[2:4])
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)
        ended = threading.Event()
        threading.Thread(target=lambda: (process.wait(), ended.set())).start()
        # Polling sees workers even if nobody waits for them, and waiting sees short processes.
        while True:
            sizes = [0]
            with suppress(psutil.Error):
                root = psutil.Process(process.pid)
                for member in (root, *root.children(recursive=True)):
                    cpu[member.pid] = sum(member.cpu_times()[:2])
                    sizes.append(member.memory_info().rss)
            total, single = max(total, sum(sizes)), max(single, *sizes)
            # Polling takes CPU from the command, so it slows down as the command lasts.
            if ended.wait(min(max((time.perf_counter() - start) / 50, 0.1), 0.5)):
                break
        if process.returncode:
            output.seek(0)
            raise RuntimeError(output.read()[-3000:])
    waited = sum(psutil.Process().cpu_times()[2:4]) - before
    return Usage(
        time.perf_counter() - start, max(waited, sum(cpu.values())), total / 1e6, single / 1e6
    )


def stage_costs(run: Path) -> str:
    """Each stage's seconds, and the peak MB of the stages' process by then, as it reported them."""
    events = sorted(run.glob("work/events/*.jsonl"), key=lambda path: path.stat().st_mtime_ns)
    ends = [json.loads(path.read_text().splitlines()[-1]) for path in events]
    return ", ".join(f"{e['stage']} {e['seconds']:.1f} s {e['megabytes']} MB" for e in ends)
