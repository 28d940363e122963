"""`python -m gflflow.stages NAME DIR`: run one stage in a run directory, as its rule does."""

import argparse
import gc
import os
import resource
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from gflflow.cluster import TaskError, expect_pool, load_cluster, work_of
from gflflow.cluster.limits import RARE_COLLECTION, cache_locations, granted_cores, thread_limits
from gflflow.cluster.pool import disk_is_full
from gflflow.cluster.template import stop_template
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.stages import STAGES
from gflflow.stages.job import Job
from gflflow.store.inputs import expand_inputs, stamp
from gflflow.store.schema import read_metadata
from gflflow.workflow import record
from gflflow.workflow.lock import keep_busy, release
from gflflow.workflow.signals import STOP_SIGNALS, stop_cleanly

# A signal file holds a value in about this many bytes, or in a third of them if compressed.
_TEXT_BYTES = 40
_CHAIN = ("ingest", "normalize", "segment", "call")  # the stages that fan out
_REHEARSALS = {"ingest": "start", "segment": "load"}  # what is done for `call` beside each


def _parse(words: Sequence[str]) -> tuple[Job, str | None]:
    parser = argparse.ArgumentParser(prog="python -m gflflow.stages", description=__doc__)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("run", type=Path, metavar="DIR")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--digest", help="leave a receipt with this name for Snakemake")
    arguments = parser.parse_args(words)
    cores = min(arguments.cores, granted_cores()) if arguments.cores > 1 else 1
    return Job(arguments.stage, {}, Layout(arguments.run.resolve()), cores), arguments.digest


def main(words: Sequence[str]) -> int:
    job, digest = _parse(words)
    gc.set_threshold(RARE_COLLECTION)
    os.environ.update(thread_limits(job.cores) | cache_locations(job.paths.work / "cache"))
    try:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        job.config = record.load_settings(job.paths)
        expect_pool(job, _load(job))
        _reread_thread_limits()
        keep_busy(job.paths)
        # Imported later, polars would put in a handler under which a waiting thread never wakes.
        stop_cleanly()
        _execute(job, digest)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except Exception as error:
        job.events.fail(_describe(error, job))
        if isinstance(error, InputError):
            print(error, file=sys.stderr)
        else:
            traceback.print_exc()
        return 1
    return 0


def _load(job: Job) -> int:
    """Import what a stage needs, which starts no work. Return about how much it has to do."""
    import_module("polars")
    import_module(f"gflflow.stages.{job.stage}")
    if job.stage not in _CHAIN:
        return 0
    if job.stage != "ingest":
        work = work_of(*read_metadata(job.paths.cohort / "lrr")["shape"])
    elif files := expand_inputs(job.config["inputs"]).files:
        import_module("gflflow.store.ingest")
        work = sum(stamp(file)[0] * (3 if file.suffix == ".gz" else 1) for file in files)
        work //= _TEXT_BYTES
    else:
        return 0
    import_module("gflflow.jit").get_ready()
    load_cluster(job, work)
    return work


def _reread_thread_limits() -> None:
    """polars starts its threads on first use, but may have counted them in another process."""
    import_module("polars").Config.reload_env_vars()


def prepare(words: Sequence[str]) -> None:
    """Load a stage's libraries in the process that it will be forked from."""
    with suppress(Exception):  # The stage will meet the same fault, and report it.
        job, _ = _parse(words)
        job.config = record.load_settings(job.paths)
        _load(job)


def anticipate(words: Sequence[str]) -> None:
    """While a stage runs, or Snakemake starts, load there what is needed next."""
    if not words:
        import_module("polars")
        import_module("gflflow.jit").get_ready()
    elif words[0] in _CHAIN[:-1]:
        prepare([_CHAIN[_CHAIN.index(words[0]) + 1], *words[1:]])
        if words[0] in _REHEARSALS:
            with suppress(Exception):  # The call stage compiles whatever it lacks.
                job, _ = _parse(words)
                if job.cores > 1 and record.load_settings(job.paths)["method"] == "refined":
                    rehearsal = import_module("gflflow.stages.shared.rehearsal")
                    getattr(rehearsal, _REHEARSALS[job.stage])()


def _execute(job: Job, digest: str | None) -> None:
    start = time.monotonic()
    job.events.send("start")
    record.drop_receipts(job.paths, job.stage)
    record.publish_config(job.paths, job.config)
    import_module(f"gflflow.stages.{job.stage}").run(job)
    job.save_notes()
    for sentence in job.warnings + job.skipped:
        print(sentence, file=sys.stderr)
    if digest:
        record.write_receipt(job.paths, job.stage, digest)
    seconds = time.monotonic() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    cost = f"{seconds:.1f} s on {job.cores} core(s), with {megabytes} MB in its own process"
    print(f"Finished {job.stage} in {cost}.", file=sys.stderr)
    job.events.send("finish", seconds=seconds, megabytes=megabytes)


def _describe(error: Exception, job: Job) -> str:
    if isinstance(error, InputError):
        return str(error)
    if disk_is_full(error):
        return f"The disk of {job.paths.root} is full. Free some space and run the command again."
    cause = str(error) if isinstance(error, TaskError) else f"{type(error).__name__}: {error}"
    return f"{cause.splitlines()[0]}\nDetails are in {job.paths.logs / job.stage}.log"


def run_and_exit(words: Sequence[str]) -> NoReturn:
    status = main(words)
    # Everything is written and closed. Unloading the libraries would only take time, and after
    # an interrupt it would wait for tasks that are still running in threads.
    try:
        stop_template()
        release()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)


if __name__ == "__main__":
    run_and_exit(sys.argv[1:])
