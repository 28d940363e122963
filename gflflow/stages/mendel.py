"""The mendel stage: the genotypes against the pedigree, and the relatives that it lacks."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from gflflow.columns import CALLS, MENDEL, MENDEL_ERRORS, RELATEDNESS, SPAN
from gflflow.evaluate import relatives
from gflflow.evaluate.mendel import Families, Report, count_de_novo, report_on
from gflflow.evaluate.summary import mendel_figures, mendel_sentence, mendel_warnings
from gflflow.layout import Layout
from gflflow.report.quality import TELLING_CHROMOSOMES
from gflflow.stages.job import Job
from gflflow.stages.shared.genotypes import StoredCallset
from gflflow.stages.shared.results import (
    one_per_subject,
    read_members,
    read_pedigree,
    without_failed_links,
)
from gflflow.store import Cohort
from gflflow.tables import read_pieces, read_table, write_input, write_table
from gflflow.wording import counted


def run(job: Job) -> None:
    pedigree = read_pedigree(job.paths)
    if pedigree.is_empty():
        job.skipped.append("Mendelian consistency was skipped: there is no pedigree.")
        table, errors = pl.DataFrame(schema=MENDEL), pl.DataFrame(schema=MENDEL_ERRORS)
    else:
        stored = StoredCallset(job.paths)
        called = _de_novo_calls(job.paths, stored.samples)
        table, errors = count_de_novo(_examine(stored, pedigree, job.warnings), called)
        figures = mendel_figures(table, errors) | {"flagged_de_novo": called["flags"].count()}
        job.figures |= figures | {"summary": [mendel_sentence(figures, table, called["flags"])]}
        job.warnings += mendel_warnings(figures)
    write_table(table, job.paths.mendel)
    write_table(errors, job.paths.mendel_errors)
    _offer_pedigree(job, pedigree)


def _de_novo_calls(paths: Layout, units: pl.DataFrame) -> pl.DataFrame:
    pieces = (calls.filter(inheritance="de_novo") for calls in read_pieces(paths.calls, CALLS))
    children = units.select("sample", child="subject")
    return pl.concat(pieces).join(children, on="sample").select("child", "region", *SPAN, "flags")


def _examine(stored: StoredCallset, pedigree: pl.DataFrame, warnings: list[str]) -> Report:
    samples = _germline(stored.samples, pedigree, warnings)
    families, parts = Families(samples, pedigree, without_failed_links(pedigree)), []
    for callset in stored.pieces(stored.regions.filter(pl.col("type") != "cnloh"), samples):
        no_prior = callset.genotypes.with_columns(copy_number="copy_number_no_prior")
        parts.append(report_on(families, callset, replace(callset, genotypes=no_prior)))
    return Report._make(map(pl.concat, zip(*parts, strict=True)))


def _offer_pedigree(job: Job, declared: pl.DataFrame) -> None:
    """Write a pedigree for the user to check, if the SNPs show relatives whom nobody declared."""
    paths, given = job.paths, job.config["pedigree"]
    # The user may have edited the last one in place, and given it to this run.
    in_use = bool(given) and Path(given).resolve() == paths.suggested_pedigree.resolve()
    if not in_use:
        paths.suggested_pedigree.unlink(missing_ok=True)
    members = read_members(paths).filter("passed", pl.col("role").ne_missing("tumor"))
    pairs = relatives.subject_pairs(read_table(paths.relatedness, RELATEDNESS), members)
    if not (found := relatives.describe_undeclared(pairs)):
        return
    advice = "relatedness.tsv lists them."
    if not in_use:
        sexes = dict(members["subject", "sex"].rows())
        suggestion = relatives.suggest_pedigree(pairs, sexes, declared)
        write_input(suggestion, paths.suggested_pedigree)
        advice = (
            f"To analyze them jointly, check a copy of {paths.suggested_pedigree.name} and give it "
            "as --pedigree."
        )
    if (count := len(Cohort(paths.cohort).chromosomes)) < TELLING_CHROMOSOMES:
        advice += f" On only {counted(count, 'chromosome')}, the kind of relation may be wrong."
    job.figures["relatives"] = f"Close relatives whom nobody declared: {found}. {advice}"


def _germline(samples: pl.DataFrame, pedigree: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """One sound, normal sample for each subject."""
    normal = samples.filter(pl.col("role").ne_missing("tumor"))
    typed = normal.filter(pl.col("subject").is_in(pedigree["person"].implode()))
    if failed := len(typed.filter(~pl.col("passed"))):
        warnings.append(
            f"The Mendelian check leaves out {counted(failed, 'sample')} that failed QC."
        )
    return one_per_subject(normal.filter("passed"), pedigree, warnings)
