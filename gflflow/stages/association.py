"""Stage `association`: the run's CNVs against each trait."""

import re
import shutil
from collections.abc import Iterable
from typing import Any

import polars as pl

from gflflow.association.multiplicity import HIT_Q, hits_of
from gflflow.association.study import Settings, Study, Trait
from gflflow.columns import ASSOCIATION, SEGREGATION
from gflflow.files import atomic
from gflflow.stages.job import Job
from gflflow.stages.shared.results import read_members
from gflflow.stages.shared.study import load_study
from gflflow.stages.shared.traits import match_traits, read_affection
from gflflow.store import Cohort
from gflflow.tables import write_table
from gflflow.wording import counted, examples


def run(job: Job) -> None:
    paths = job.paths
    shutil.rmtree(paths.association_files, ignore_errors=True)
    if job.config["association"]["phenotypes"]:
        paths.association_files.mkdir()
    tables = {
        "tests": [pl.DataFrame(schema=ASSOCIATION)],
        "segregation": [pl.DataFrame(schema=SEGREGATION)],
        "samples": [],
    }
    asked = job.config["association"]
    if asked["phenotypes"] or asked["traits"] or read_affection(job.config, job.warnings):
        study = load_study(paths, job.config["annotate"]["genes"])
        traits = list(match_traits(job.config, study.people, read_members(paths), job.warnings))
        stems = _file_stems(trait.name for trait, _ in traits)
        for trait, coding in traits:
            for name, table in _test(job, study, trait, coding, stems[trait.name]).items():
                tables[name].append(table)
        if traits and study.genes is None:
            job.skipped.append("Genes were not tested against traits: annotate.genes is not set.")
        if traits:
            place = (
                f"See {paths.association.name}, and the figures in {paths.association_files.name}/."
            )
            job.figures["summary"].append(place)
    elif asked["covariates"]:
        job.skipped.append("association.covariates was not used: there is no trait.")
    job.warnings[:] = dict.fromkeys(job.warnings)
    write_table(pl.concat(tables["tests"]), paths.association, ("effect", "se", "p", "q"))
    write_table(pl.concat(tables["segregation"], how="diagonal"), paths.segregation)
    if tables["samples"]:
        samples = pl.concat(tables["samples"], how="diagonal")
        write_table(samples, paths.association_files / "samples.tsv", ["value"])


def _test(job: Job, study: Study, trait: Trait, coding: str, stem: str) -> dict[str, pl.DataFrame]:
    # Imported here, as most runs have no trait.
    from threadpoolctl import threadpool_limits

    from gflflow.association.analysis import Analysis
    from gflflow.association.segregation import segregation

    asked = job.config["association"]
    settings = Settings(asked["min_carriers"], asked["max_frequency"], asked["min_shared_markers"])
    with threadpool_limits(1):  # so that sums come out the same on any number of cores
        analysis = Analysis(study, trait, settings)
    tables = {"tests": analysis.tests, "samples": analysis.samples}
    sentences = [f"In its column, {coding}."] * bool(coding) + analysis.summary
    if trait.binary and len(study.pedigree):
        tables["segregation"] = table = segregation(study, trait, settings.max_frequency)
        sentences.append(_describe_segregation(table))
    figure = _save_figure(job, analysis.tests, trait.name, stem)
    about: dict[str, Any] = {"name": trait.name, "binary": trait.binary, "figure": figure}
    job.figures.setdefault("traits", []).append(
        about | {"sentences": sentences, "warnings": analysis.warnings}
    )
    job.figures.setdefault("summary", []).extend(
        [f"{trait.name}: {_describe_hits(analysis.tests)}", *(f"  {text}" for text in sentences)]
    )
    job.warnings += [f"{trait.name}: {text}" for text in analysis.warnings]
    return tables


def _save_figure(job: Job, tests: pl.DataFrame, trait: str, stem: str) -> str:
    from gflflow.report.manhattan import draw_association

    cohort = Cohort(job.paths.cohort)
    extents = {
        chrom: (int(cohort.position[loci.start]), int(cohort.position[loci.stop - 1]))
        for chrom, loci in cohort.chromosomes.items()
    }
    for kind, content in draw_association(tests, trait, extents).items():
        with atomic(job.paths.association_files / f"{stem}.{kind}") as scratch:
            scratch.write_bytes(content)
    return stem


def _file_stems(names: Iterable[str]) -> dict[str, str]:
    """Names that any file system takes, and tells apart."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:80].strip("_-") or "trait"
        while stem.lower() in map(str.lower, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems


def _describe_hits(tests: pl.DataFrame) -> str:
    hits = tests.filter(pl.col("q") <= HIT_Q)
    named = (
        f"{name} ({test}, p = {p:.2g}{f', flagged {flags}' if flags else ''})"
        for name, test, p, flags in hits_of(hits)["id", "test", "p", "flags"].rows()
    )
    if not tests["p"].count():
        return "nothing could be tested."
    counts = f"{len(hits):,} of {counted(tests['p'].count(), 'test')} with q ≤ {HIT_Q}"
    return f"{counts}: {examples(named, 3)}." if len(hits) else f"{counts}."


def _describe_segregation(table: pl.DataFrame) -> str:
    shared = table.filter(pl.col("affected_carriers") > 1)
    if shared.is_empty():
        return "No two affected members of a family share a rare CNV."
    return (
        "The rare CNV that best fits a family is {region} in {family}: {affected_carriers} of "
        "{n_affected} affected members have it, and {unaffected_carriers} of {n_unaffected} "
        "unaffected. See segregation.tsv."
    ).format(**shared.row(0, named=True))
