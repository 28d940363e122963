"""`python -m gflflow.stages NAME DIR`: run one stage in a run directory, as its rule does."""

import argparse
import json
import sys
from pathlib import Path

from gflflow.layout import Layout
from gflflow.stages import STAGES
from gflflow.workflow import handover, lock
from gflflow.workflow.signals import exit_now, stop_cleanly


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m gflflow.stages", description=__doc__)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("run", type=Path, metavar="DIR")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--digest", help="leave a receipt with this name for Snakemake")
    parser.add_argument("--settings", action="store_true", help="read JSON from standard input")
    arguments = parser.parse_args()
    paths = Layout(arguments.run.resolve())
    request = handover.Request(arguments.stage, arguments.cores, arguments.digest)
    stop_cleanly()
    if handover.is_offered() and lock.is_claimed_by_parent(paths):
        handover.hand_over(paths, request)
        return 0 if paths.receipt(request.stage, arguments.digest).exists() else 1

    from gflflow.stages.execution import execute

    lock.keep_busy(paths)
    settings = json.load(sys.stdin) if arguments.settings else None
    return 0 if execute(paths, request, sys.stderr, settings=settings) else 1


if __name__ == "__main__":
    try:
        exit_now(main())
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        exit_now(130)
