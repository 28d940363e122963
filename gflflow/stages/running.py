"""Running a stage, as the workflow, the library and the studies all do."""

from collections.abc import Sequence
from importlib import import_module

from gflflow.config import Config
from gflflow.layout import Layout
from gflflow.stages.job import Job
from gflflow.stages.shared.reference_use import one_reference
from gflflow.store.seals import WRITERS, check_results, seal_results

# The stage whose part of results.zarr each reads, or None for all. The report checks for itself.
_READING_RESULTS = {"segment": "normalize", "call": "normalize"} | dict.fromkeys(
    ("overlap", "mendel", "association", "exports")
)


def run_stage(job: Job) -> None:
    """Run a stage on a whole results.zarr and reference, and record what it wrote and noted."""
    if job.stage in _READING_RESULTS:
        check_results(job.paths.results, _READING_RESULTS[job.stage])
    with one_reference(job):
        import_module(f"gflflow.stages.{job.stage}").run(job)
    if job.stage in WRITERS:
        seal_results(job.paths.results, job.stage)
    job.save_notes()


def run_on_threads(stages: Sequence[str], config: Config, cores: int) -> Layout:
    """Run stages in this process, without Snakemake or dask, and print nothing."""
    paths = Layout(config["out"])
    paths.work.mkdir(parents=True, exist_ok=True)
    for stage in stages:
        run_stage(Job(stage, config, paths, cores, threads_only=True, quiet=True))
    return paths
