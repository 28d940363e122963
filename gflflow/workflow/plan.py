"""What each rule needs to know: where its files lie, when it is out of date, what it asks for."""

import hashlib
import json
import math
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gflflow import __version__, bundle
from gflflow.config import Config, as_list, read_config, resolve_config
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.store.inputs import stamp
from gflflow.store.schema import CLUSTERS, is_whole
from gflflow.workflow import lock, record
from gflflow.workflow.sources import reference_files, signal_files, with_sheet_files

# Megabytes of memory for a stage's own process and for each worker, and minutes, at the least.
BASE_MEMORY, WORKER_MEMORY, BASE_RUNTIME = 2000, 1500, 30


class Plan:
    """One run, as the Snakefile sees it.

    Each stage ends by writing a receipt, whose name is a digest of the package's version and
    of the settings and files that the stage depends on. A change gives a new name, so that
    Snakemake reruns that stage and those after it. Users' own paths never become Snakemake
    inputs, where braces in them would be read as wildcards.
    """

    def __init__(self, config: Config, base: Path) -> None:
        self.config = config
        signals = signal_files(config)
        self.size = sum(stamp(path)[0] for path in signals)
        self.digests = {
            stage: hashlib.sha256(json.dumps([__version__, facts]).encode()).hexdigest()[:16]
            for stage, facts in _dependencies(config, signals).items()
        }
        self.paths = Layout(os.path.relpath(os.path.realpath(config["out"]), base.resolve()))

    def receipt(self, stage: str) -> Path:
        return record.receipt_file(self.paths, stage, self.digests[stage])

    def log(self, stage: str) -> Path:
        return self.paths.logs / f"{stage}.log"

    def benchmark(self, stage: str) -> Path:
        return self.paths.logs / "benchmarks" / f"{stage}.tsv"

    def params(self, stage: str) -> dict[str, Any]:
        """The arguments of a stage's command.

        Snakemake neither expands braces in a function of `output` nor reruns when it changes.
        """
        return {
            "python": lambda wildcards, output: sys.executable,
            "run": lambda wildcards, output: str(self.paths.root),
            "stage": stage,
            "digest": self.digests[stage],
        }

    def memory(self, wildcards: Any, threads: int, attempt: int) -> int:
        """Megabytes: more for more workers, for more input and for each retry."""
        tables = math.ceil(self.size / 100e6)  # results grow with the input; workers do not
        return (BASE_MEMORY + WORKER_MEMORY * (threads - 1) + tables) * attempt

    def runtime(self, minutes_per_gigabyte: float) -> Callable[..., int]:
        """Minutes, from a generous cost on one core for each gigabyte of input."""

        def minutes(wildcards: Any, threads: int, attempt: int) -> int:
            work = minutes_per_gigabyte * self.size / 1e9 / threads
            return math.ceil(BASE_RUNTIME + work) * attempt

        return minutes

    def require_inputs(self, wildcards: Any) -> list[str]:
        """An input function, so that `--lint` and `--list-rules` work without a config."""
        if not self.config["inputs"]:
            sys.exit("Error: there are no inputs. Pass --configfile; `gflflow init` writes one.")
        return []


def prepare(workflow: Any, settings: Mapping[str, Any]) -> Plan:
    """Check the config and claim the run directory, while Snakemake reads the Snakefile.

    On its own, the workflow moves into the run directory, so that Snakemake's records stay with
    the results. As a module, or under `--directory`, it stays where it is.
    """
    alone = len(workflow.modifier_stack) == 1
    try:
        config = _resolve(workflow, settings) if alone else resolve_config(settings)
        config = with_sheet_files(config)
        paths = Layout(config["out"])
        move = alone and workflow.overwrite_workdir is None and config["inputs"]
        plan = Plan(config, paths.root if move else Path.cwd())
        if workflow.is_main_process and config["inputs"]:
            lock.claim(paths)
            if alone:
                lock.clear_remains(paths)
            record.save_settings(paths, config)
            if not is_whole(paths.cohort):
                record.drop_receipts(paths, "ingest")
    except InputError as error:
        sys.exit(f"Error: {error}")
    os.environ.update(bundle.import_path())
    if move:
        workflow.workdir(paths.root)
    return plan


def _resolve(workflow: Any, settings: Mapping[str, Any]) -> Config:
    """Read Snakemake's config files again, for their line numbers and their values as typed."""
    files = [Path(name) for name in workflow.overwrite_configfiles or ()]
    for earlier in files[:-1]:
        read_config(earlier)
    if len(files) == 1 and settings == workflow.config_settings.overwrite_config:
        settings = workflow.config_settings.config  # only what --config added
    return resolve_config(settings, files[-1] if files else None)


def _dependencies(config: Config, signals: list[Path]) -> dict[str, list[Any]]:
    """What each stage depends on, apart from the stages before it."""

    def settings(*keys: str) -> list[Any]:
        return [config[key] for key in keys]

    def files(*paths: str | Path | None) -> list[Any]:
        return [path and (str(path), stamp(Path(path))) for path in paths]

    def named(section: str, *keys: str) -> list[Any]:
        return files(*(config[section][key] for key in keys))

    sheets = files(*settings("samples", "pedigree"))
    catalog = files(config["catalog"]) + named("overlap", "chain")
    catalog.append(config["overlap"]["catalog_build"])
    weighted = config["segment"]["catalog_jump_weight"] < 1
    return {
        "ingest": settings("ingest", "build")
        + sheets
        + files(*as_list(config["markers"]), *signals)
        + files(*reference_files(config, CLUSTERS)),
        "samples": sheets,
        "normalize": settings("normalize", "qc", "design", "method", "reference")
        + files(*reference_files(config))
        + named("normalize", "gc_model", "fasta", "pfb")
        + [config["segment"]["max_group_size"]],
        "segment": settings("segment") + (catalog if weighted else []),
        "call": settings("calling", "annotate")
        + named("annotate", "genes", "unreliable", "recurrent")
        + (catalog if config["calling"]["catalog_regions"] else []),
        "overlap": settings("overlap") + catalog,
        "mendel": [],
        "exports": [],
        "provenance": [config],
        "report": [config],
    }
