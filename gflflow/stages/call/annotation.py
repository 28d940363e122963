"""Known loci, and the user's genes and unreliable regions, applied to a run's calls."""

from collections.abc import Callable, Iterable
from functools import partial

import polars as pl

from gflflow.evaluate.annotate import annotate
from gflflow.loci import (
    BUILDS,
    describe_recurrent,
    find_recurrent,
    flag_spans,
    has_known_loci,
    read_recurrent,
    recurrent_loci,
)
from gflflow.readers.annotation import named_builds, read_genes, read_regions
from gflflow.readers.spans import build_name, name_human_codes
from gflflow.stages.job import Job
from gflflow.stages.shared.results import marker_positions
from gflflow.store import Cohort
from gflflow.tables import write_table


def annotator(job: Job) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """What adds a column to calls for each configured annotation. Warns if one cannot fit."""
    cohort = Cohort(job.paths.cohort)
    build = build_name(job.config["build"] or cohort.build)
    tables: dict[str, pl.DataFrame | None] = {"genes": None, "unreliable": None}
    for name, read in (("genes", read_genes), ("unreliable", read_regions)):
        if (path := job.config["annotate"][name]) is None:
            continue
        tables[name] = table = name_human_codes(read(path)) if cohort.human else read(path)
        if cohort.chromosomes.keys().isdisjoint(table["chrom"].unique()):
            job.warnings.append(f"{path} shares no chromosome with the markers: it marks no call.")
        if (theirs := named_builds(path)) and build not in theirs:
            job.warnings.append(
                f"{path} is in {' or '.join(sorted(theirs))}, and the markers' build is "
                f"{build or 'not stated'}. Unless they are the same, the {name} column is wrong."
            )
    return partial(annotate, genes=tables["genes"], unreliable=tables["unreliable"])


def flagged(table: pl.DataFrame, build: str | None) -> pl.DataFrame:
    """Add `flags`, from the known loci and from the column `batch_effect`."""
    effect = pl.when("batch_effect").then(pl.lit("batch_effect"))
    flags = pl.concat_str(flag_spans(table, build), effect, separator=";", ignore_nulls=True)
    return table.with_columns(flags=flags.replace("", None))


def write_recurrent(
    job: Job, calls: Iterable[pl.DataFrame], cohort: Cohort, build: str | None
) -> None:
    """Each table has whole samples. `build` may be a guess, and then the user is told."""
    stated, loci = job.config["build"] or cohort.build, recurrent_loci(build)
    if path := job.config["annotate"]["recurrent"]:
        loci, warnings = read_recurrent(path, stated or build)
        job.warnings += warnings
    table = find_recurrent(calls, loci, marker_positions(cohort))
    write_table(table, job.paths.recurrent)
    job.figures["summary"] = describe_recurrent(table.filter(pl.col("sample").is_null()))
    if not has_known_loci(build):
        what = (
            "Known loci were not flagged"
            if path
            else "Recurrent CNVs and known loci were not looked up"
        )
        job.skipped.append(f"{what}: they are built in only for {', '.join(BUILDS)}.")
    elif not stated:
        job.figures["summary"].append(
            f"Known loci are placed as in {build}, a guess: give --build if it is wrong."
        )
