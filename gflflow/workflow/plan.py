"""What each rule needs to know: where its files lie, when it is out of date, what it asks for."""

import hashlib
import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from gflflow import __version__, bundle
from gflflow.config import Config, as_list, read_config, resolve_config
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.store.inputs import stamp
from gflflow.store.schema import CLUSTERS, is_whole
from gflflow.workflow import handover, lock
from gflflow.workflow.sources import reference_files, signal_files, with_sheet_files
from gflflow.workflow.withdrawals import check_can_run

# Megabytes of memory for a stage's own process and for each worker, and minutes, at the least.
BASE_MEMORY, WORKER_MEMORY, BASE_RUNTIME = 2000, 1500, 30
# Snakemake lists a rule's inputs in its log, in a batch job's command and for each output.
MOST_INPUTS = 500


class Plan:
    """One run, as the Snakefile sees it. Making a plan changes no file.

    Each stage ends by writing a receipt, whose name is a digest of the package's version and
    of the settings and files that the stage depends on. A change gives a new name, so that
    Snakemake reruns that stage and those after it.
    """

    def __init__(self, config: Config, base: Path) -> None:
        self.config = config
        self.paths = Layout(os.path.relpath(os.path.realpath(config["out"]), base.resolve()))
        with _short_errors():
            signals = signal_files(config)
            self.size = sum(stamp(path)[0] for path in signals)
            needs = _dependencies(config, signals)
            self.digests = {stage: _digest(*needed) for stage, needed in needs.items()}
        self.files = {stage: files for stage, (_, files) in needs.items()}
        self.digests["ingest"] = _for_store(Layout(config["out"]), self.digests["ingest"])

    def claim(self) -> None:
        with _short_errors():
            lock.claim(Layout(self.config["out"]))
            check_can_run(self.config)

    def sources(self, stage: str) -> list[str]:
        """The user's files that a stage reads, as far as Snakemake can take them as inputs.

        It would read braces as a wildcard. The receipts watch every file all the same.
        """
        names = [str(path) for path in self.files[stage] if not set("{}") & set(str(path))]
        return list(dict.fromkeys(names))[:MOST_INPUTS]

    def receipt(self, stage: str) -> Path:
        return self.paths.receipt(stage, self.digests[stage])

    def log(self, stage: str) -> Path:
        return self.paths.logs / f"{stage}.log"

    def benchmark(self, stage: str) -> Path:
        """A host writes its own, as Snakemake would measure a command that only waits for it."""
        if handover.is_offered():
            return self.paths.work / "waiting" / f"{stage}.tsv"
        return self.paths.benchmark(stage)

    def params(self, stage: str) -> dict[str, Any]:
        """The arguments of a stage's command.

        Snakemake neither expands braces in a function of `output` nor reruns when it changes.
        """
        saved = lock.is_claimed_by_parent(Layout(self.config["out"]))  # as `gflflow run` does both
        return {
            "settings": lambda wildcards, output: json.dumps(None if saved else self.config),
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


def resolve(settings: Mapping[str, Any], files: Sequence[str | Path]) -> Config:
    """Check Snakemake's config. Its `files` are read again, for their lines and exact values."""
    with _short_errors():
        for file in files:
            read_config(Path(file))
        last = Path(files[-1]) if files else None
        if last:
            settings = _added(settings, _as_snakemake_reads(last))
        return with_sheet_files(resolve_config(settings, last))


def _added(settings: Mapping[str, Any], file: Mapping[str, Any]) -> Config:
    """The settings that did not come from a file, as those of --config."""
    return {
        key: _added(value, file[key])
        if isinstance(file.get(key), dict) and isinstance(value, dict)
        else value
        for key, value in settings.items()
        if key not in file or file[key] != value
    }


def _as_snakemake_reads(file: Path) -> Mapping[str, Any]:
    try:
        return json.loads(file.read_bytes())
    except ValueError:
        return yaml.safe_load(file.read_bytes())


def is_main_workflow(basedir: str) -> bool:
    """Whether Snakemake was started on one of gflflow's own Snakefiles, and not on a larger one."""
    return Path(basedir).resolve() in (bundle.ROOT, bundle.SNAKEFILE.parent)


def all_cores(workflow: Any) -> int:
    """`workflow.cores`, which is an error where --cores is optional, as with --report."""
    from snakemake.exceptions import WorkflowError

    try:
        return int(workflow.cores)
    except WorkflowError:
        return 1


@contextmanager
def _short_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        sys.exit(f"Error: {error}")


def _digest(settings: list[Any], files: list[Path]) -> str:
    facts = __version__, settings, [(str(path), stamp(path)) for path in files]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def _for_store(paths: Layout, digest: str) -> str:
    """Ingest's receipt has two names. If the store is not whole, ask for one that is missing."""
    names, whole = (digest, f"{digest}-again"), is_whole(paths.cohort)
    fitting = (n for n in names if paths.receipt("ingest", n).exists() == whole)
    return next(fitting, digest)


def _dependencies(config: Config, signals: list[Path]) -> dict[str, tuple[list[Any], list[Path]]]:
    """The settings and the user's files that each stage depends on, besides earlier stages."""

    def settings(*keys: str) -> list[Any]:
        return [config[key] for key in keys]

    def files(section: Config, *keys: str) -> list[Path]:
        return [Path(section[key]) for key in keys if section[key]]

    sheets = files(config, "samples", "pedigree")
    maps = list(map(Path, as_list(config["markers"])))
    catalog = files(config, "catalog") + files(config["overlap"], "chain")
    build = config["overlap"]["catalog_build"]
    group_size = config["segment"]["max_group_size"]
    weighted = config["segment"]["catalog_jump_weight"] < 1
    guided = config["calling"]["catalog_regions"]
    return {
        "ingest": (
            settings("ingest", "build", "samples", "pedigree", "markers"),
            sheets + maps + signals + reference_files(config, CLUSTERS),
        ),
        "samples": ([], sheets),
        "normalize": (
            [*settings("normalize", "qc", "design", "method", "reference"), group_size],
            files(config["normalize"], "gc_model", "fasta", "pfb") + reference_files(config),
        ),
        "segment": ([config["segment"], weighted and build], catalog if weighted else []),
        "call": (
            [*settings("calling", "annotate"), guided and build],
            files(config["annotate"], "genes", "unreliable", "recurrent")
            + (catalog if guided else []),
        ),
        "overlap": (settings("overlap"), catalog),
        "mendel": ([], []),
        "association": (settings("association"), files(config["association"], "phenotypes")),
        "exports": (settings("exports"), []),
        "provenance": ([config], []),
        "report": ([config], []),
    }
