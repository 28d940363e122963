"""One function per command. Each imports what it needs, so that the others start quickly."""

import shlex
from argparse import Namespace
from typing import Any

from gflflow.cli.terminal import attention, show
from gflflow.errors import InputError


def run(arguments: Namespace) -> int:
    from gflflow.cli.runner import run_workflow
    from gflflow.config import resolve_config
    from gflflow.workflow.sources import with_sheet_files

    config = with_sheet_files(resolve_config(_settings(arguments), arguments.config))
    if not config["inputs"]:
        remedy = "Name signal files or a folder, or give --samples or --config; see --help."
        raise InputError("There are no inputs", remedy, arguments.config)
    if any(config["association"][key] for key in ("phenotypes", "traits", "covariates")):
        from gflflow.stages.shared.traits import read_requested

        read_requested(config)  # so that a slip shows before the arrays are called
    return run_workflow(config, arguments.cores, arguments.profile, arguments.snakemake)


def rerun(arguments: Namespace) -> int:
    from gflflow.cli.rerun import repeat

    return repeat(arguments)


def withdraw(arguments: Namespace) -> int:
    from gflflow.cli.withdraw import withdraw

    return withdraw(arguments)


def compare(arguments: Namespace) -> None:
    from gflflow.cli.compare import compare

    show(compare(arguments.before, arguments.after, arguments.out))


def init(arguments: Namespace) -> None:
    from gflflow.config import resolve_config
    from gflflow.config.template import commented_config

    path = arguments.config
    if path.exists():
        raise InputError("This file exists already", "Name another with --config.", path)
    text = commented_config(resolve_config(_settings(arguments)))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    show([f"Wrote {path}. Edit it, then: gflflow run --config {shlex.quote(str(path))}"])


def evaluate(arguments: Namespace) -> None:
    from gflflow.cli.evaluate import evaluate

    names = ("pedigree", "catalog", "markers", "samples", "build", "catalog_build", "chain")
    result = evaluate(arguments.calls, arguments.out, **_pick(arguments, "truth", *names))
    show([*result.lines, *attention(result.warnings, result.skipped)])


def verify(arguments: Namespace) -> int:
    from gflflow.store.verify import verify

    result = verify(arguments.store)
    show(result.lines)
    return 0 if result.ok else 1


def studies(arguments: Namespace) -> None:
    from gflflow.cluster.limits import granted_cores
    from gflflow.studies import run_studies

    cores = min(arguments.cores or granted_cores(), granted_cores())
    run_studies(arguments.out, arguments.penncnv, arguments.quick, arguments.seed, cores, show)
    show([f"The tables and plots are in {arguments.out}"])


def simulate(arguments: Namespace) -> None:
    from gflflow.simulate import simulate
    from gflflow.simulate.idat import simulate_idat

    sizes = _pick(arguments, "markers", "subjects", "families", "replicates", "tumors")
    if arguments.no_baf:
        sizes["second_baf"] = False
    write = simulate_idat if arguments.idat else simulate
    show(write(arguments.out, arguments.design, arguments.seed, noise=arguments.noise, **sizes))


def report(arguments: Namespace) -> None:
    from gflflow.cli.report import report

    options = _pick(arguments, "parent_line", "cytobands", "genes")
    show(report(arguments.run, arguments.sample, arguments.out, **options))


def plot(arguments: Namespace) -> None:
    from gflflow.cli.plot import plot

    show(plot(arguments.run, arguments.region, arguments.out, arguments.sample, arguments.family))


def _settings(arguments: Namespace) -> dict[str, Any]:
    """The flags that were given, as a config."""
    files = ("out", "pedigree", "samples", "markers", "catalog", "reference")
    settings = _pick(arguments, *files, "build", "design", "method")
    if len(settings.get("markers", ())) == 1:
        settings["markers"] = settings["markers"][0]
    settings["overlap"] = _pick(arguments, "catalog_build", "chain")
    settings["association"] = _pick(arguments, "phenotypes", "traits", "covariates")
    return settings | ({"inputs": arguments.inputs} if arguments.inputs else {})


def _pick(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
