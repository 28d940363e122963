"""Running a stage, as the workflow, the library and the studies all do."""

from collections.abc import Sequence
from importlib import import_module

from gflflow.config import Config
from gflflow.layout import Layout
from gflflow.stages.job import Job


def run_stage(job: Job) -> None:
    """Run a stage, and save its notes."""
    import_module(f"gflflow.stages.{job.stage}").run(job)
    job.save_notes()


def run_on_threads(stages: Sequence[str], config: Config, cores: int) -> Layout:
    """Run stages in this process, without Snakemake or dask, and print nothing."""
    paths = Layout(config["out"])
    paths.work.mkdir(parents=True, exist_ok=True)
    for stage in stages:
        run_stage(Job(stage, config, paths, cores, threads_only=True, quiet=True))
    return paths
