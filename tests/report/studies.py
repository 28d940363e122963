"""Results made from a simulated cohort's truth, so that a page can be checked against it."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.config import defaults
from gflflow.loci import RECURRENT
from gflflow.report.findings import Findings
from gflflow.report.page import Run, render_page
from gflflow.report.palette import with_states
from gflflow.report.results import Results
from gflflow.report.windows import Fits, Loci

PLACE = ["chrom", "start", "end"]


def conform(table, types):
    """A table with exactly these columns, null where it lacked them."""
    return pl.concat([pl.DataFrame(schema=types), table], how="diagonal_relaxed").select(
        pl.col(name).cast(kind) for name, kind in types.items()
    )


def results_of(cohort, calls=None):
    by_subject = cohort.design == "replicates"
    members = pl.DataFrame(
        {"sample": a.sample, "subject": a.subject, "sex": a.sex, "role": a.role or ""}
        | {"platform": a.platform.name, "unit": a.subject if by_subject else a.sample}
        for a in cohort.arrays
    ).with_columns(passed=True, batch=pl.lit(""))
    calls = cohort.truth() if calls is None else calls
    regions = (
        calls.group_by(PLACE)
        .agg(pl.col("n_markers", "type").first(), n_carriers=pl.len())
        .sort(PLACE)
        .with_columns(
            region=pl.format("R{}", pl.int_range(1, pl.len() + 1)),
            linkage=pl.col("chrom").replace_strict({"X": "X", "Y": "Y"}, default="autosomal"),
            n_genotyped=members["unit"].n_unique(),
            frequency=pl.col("n_carriers") / members["unit"].n_unique(),
        )
    )
    calls = calls.join(regions["region", *PLACE], on=PLACE, maintain_order="left")
    calls = with_states(conform(calls.with_columns(quality=2 * pl.col("n_markers")), columns.CALLS))
    spread = np.random.default_rng(1).lognormal(0, 0.1, len(members))
    typical = {"lrr_sd": 0.13, "baf_sd": 0.03, "waviness": 0.02, "missingness": 0.001}
    qc = members.with_columns(**{name: value * spread for name, value in typical.items()})
    people = cohort.people if cohort.design == "pedigree" else cohort.people.clear()
    errors = (
        calls.filter(inheritance="de_novo")
        .join(people, left_on="sample", right_on="person")
        .with_columns(child="sample", kind="inheritance", genotypes=pl.lit("both"))
    )
    counts = {"region": pl.String, "n_errors": pl.Int64, "n_errors_no_prior": pl.Int64}
    return Results(
        members=conform(members, columns.MEMBERS),
        pedigree=people.drop("typed").with_columns(father_failed=False, mother_failed=False),
        qc=conform(qc, columns.QC),
        calls=calls,
        mosaic=calls.clear(),
        regions=conform(regions, columns.REGIONS),
        genotypes=genotypes_of(calls.with_columns(copy_number_no_prior="copy_number")),
        overlap=pl.DataFrame(
            schema={"region": pl.String, "catalog_id": pl.String, "catalog_frequency": pl.Float64}
        ),
        overlap_summary=pl.DataFrame(schema=columns.OVERLAP_SUMMARY),
        mendel=pl.DataFrame(schema=counts),
        mendel_errors=conform(errors, columns.MENDEL_ERRORS),
        shared_events=pl.DataFrame(schema=columns.SPAN),
        concordance=pl.DataFrame(schema=columns.SPAN),
        relatedness=pl.DataFrame(schema=columns.RELATEDNESS),
        recurrent=pl.DataFrame(schema=RECURRENT),
        disomy=pl.DataFrame(schema=columns.DISOMY),
        discordant=calls.clear(),
    )


def genotypes_of(table):
    table = conform(table, columns.GENOTYPES)
    return lambda regions: [table.filter(pl.col("region").is_in(regions.implode()))]


class SimulatedSignals:
    def __init__(self, cohort):
        self.loci = Loci(cohort.markers.chromosomes, cohort.markers.position)
        index = {array.sample: i for i, array in enumerate(cohort.arrays)}

        @cache
        def both(name):
            values = np.full((2, len(cohort.markers)), np.nan, np.float32)
            values[:, cohort.arrays[index[name]].platform.loci] = cohort.signals(index[name])
            return values

        self.both = both

    def lrr(self, array, loci):
        return self.both(array)[0, loci].copy()

    def baf(self, array, loci):
        return self.both(array)[1, loci].copy()


def page_of(cohort, results=None, signals=None, **about):
    """The page of a cohort. Each call is one segment of the fit."""
    results = results or results_of(cohort)
    level = 0.6 * (pl.col("copy_number") / 2).clip(0.01).log(2)
    segments = conform(results.calls.with_columns(mean_lrr=level), columns.SEGMENTS)
    errors = len(results.mendel_errors)
    figures = {"mendel": {"errors": errors, "errors_no_prior": errors}}
    config = defaults() | {"design": cohort.design}
    run = Run(
        "study", config, len(cohort.markers), figures if len(results.pedigree) else {}, [], []
    )
    signals = signals or SimulatedSignals(cohort)
    findings = Findings(results, signals.loci)
    return render_page(results, findings, replace(run, **about), signals, lambda _: Fits(segments))


def with_arrays(results, samples, **values):
    """Results in which some arrays have other values in qc.tsv, `passed` among them."""

    def changed(table):
        chosen = pl.col("sample").is_in(samples)
        return table.with_columns(
            pl.when(chosen).then(pl.lit(value)).otherwise(name).alias(name)
            for name, value in values.items()
            if name in table.columns
        )

    return replace(results, qc=changed(results.qc), members=changed(results.members))


def events_of(*rows):
    """A table like mosaic.tsv, from sample, span, copies and the share of cells."""
    names = ["sample", *PLACE, "copy_number", "aberrant_fraction"]
    kind = pl.col("copy_number").replace_strict({1: "loss", 2: "cnloh", 3: "gain"})
    table = pl.DataFrame(rows, names, orient="row")
    table = table.with_columns(type=kind, expected_copy_number=2, n_markers=100, quality=99)
    return with_states(conform(table, columns.CALLS))
