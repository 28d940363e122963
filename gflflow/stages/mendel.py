"""The mendel stage: each region's genotypes against the declared pedigree."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from gflflow.columns import MENDEL, MENDEL_ERRORS
from gflflow.evaluate.mendel import Families, report_on
from gflflow.evaluate.summary import mendel_figures, mendel_sentence, mendel_warnings
from gflflow.stages.job import Job
from gflflow.stages.shared.genotypes import StoredCallset
from gflflow.stages.shared.results import (
    one_per_subject,
    read_pedigree,
    without_failed_links,
)
from gflflow.tables import write_table
from gflflow.wording import counted


def run(job: Job) -> None:
    pedigree = read_pedigree(job.paths)
    if pedigree.is_empty():
        job.skipped.append("Mendelian consistency was skipped: there is no pedigree.")
        table, errors = pl.DataFrame(schema=MENDEL), pl.DataFrame(schema=MENDEL_ERRORS)
    else:
        table, errors = _examine(StoredCallset(job.paths), pedigree, job.warnings)
        figures = mendel_figures(table, errors)
        job.figures |= figures | {"summary": [mendel_sentence(figures, table)]}
        job.warnings += mendel_warnings(figures)
    write_table(table, job.paths.mendel)
    write_table(errors, job.paths.mendel_errors)


def _examine(
    stored: StoredCallset, pedigree: pl.DataFrame, warnings: list[str]
) -> Iterator[pl.DataFrame]:
    samples = _germline(stored.samples, pedigree, warnings)
    families, parts = Families(samples, pedigree, without_failed_links(pedigree)), []
    for callset in stored.pieces(stored.regions.filter(pl.col("type") != "cnloh"), samples):
        no_prior = callset.genotypes.with_columns(copy_number="copy_number_no_prior")
        parts.append(report_on(families, callset, replace(callset, genotypes=no_prior)))
    return map(pl.concat, zip(*parts, strict=True))


def _germline(samples: pl.DataFrame, pedigree: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """One sound, normal sample for each subject."""
    normal = samples.filter(pl.col("role").ne_missing("tumor"))
    typed = normal.filter(pl.col("subject").is_in(pedigree["person"].implode()))
    if failed := len(typed.filter(~pl.col("passed"))):
        warnings.append(
            f"The Mendelian check leaves out {counted(failed, 'sample')} that failed QC."
        )
    return one_per_subject(normal.filter("passed"), pedigree, warnings)
