"""Known loci, and the user's genes and unreliable regions, applied to a run's calls."""

from collections.abc import Callable, Iterable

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


class Annotator:
    """Adds a column to calls for each configured annotation. Warns if one cannot fit."""

    def __init__(self, job: Job) -> None:
        self._genes = _read_annotation(job, "genes", read_genes)
        self._unreliable = _read_annotation(job, "unreliable", read_regions)

    def __call__(self, calls: pl.DataFrame) -> pl.DataFrame:
        return annotate(calls, self._genes, self._unreliable)

    def with_genes(self, spans: pl.DataFrame) -> pl.DataFrame:
        return annotate(spans, self._genes, None)


def _read_annotation(
    job: Job, name: str, read: Callable[[str], pl.DataFrame]
) -> pl.DataFrame | None:
    if (path := job.config["annotate"][name]) is None:
        return None
    cohort = Cohort(job.paths.cohort)
    build = build_name(job.config["build"] or cohort.build)
    table = name_human_codes(read(path)) if cohort.human else read(path)
    if cohort.chromosomes.keys().isdisjoint(table["chrom"].unique()):
        job.warnings.append(f"{path} shares no chromosome with the markers: it marks no call.")
    if (theirs := named_builds(path)) and build not in theirs:
        job.warnings.append(
            f"{path} is in {' or '.join(sorted(theirs))}, and the markers' build is "
            f"{build or 'not stated'}. Unless they are the same, the {name} column is wrong."
        )
    return table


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
