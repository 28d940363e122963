"""A finished run as the association tests see it."""

from functools import partial

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.association.study import Study
from gflflow.columns import SPAN
from gflflow.layout import Layout
from gflflow.readers.annotation import read_genes
from gflflow.readers.spans import name_human_codes
from gflflow.stages.shared.genotypes import Genotypes
from gflflow.stages.shared.results import read_members, read_pedigree, without_failed_links
from gflflow.store import Cohort
from gflflow.tables import read_pieces, read_table

_CLOSE = ("duplicate", "parent_child", "siblings", "second_degree")
# A type of array has the markers that any of this many of its arrays has a value at.
_ARRAYS_FOR_MARKERS = 8


def load_study(paths: Layout, genes: str | None) -> Study:
    qc = read_table(paths.qc, columns.QC).select("sample", "platform", noise="lrr_sd")
    arrays = read_members(paths).join(qc, "sample", "left", maintain_order="left")
    arrays = arrays.with_columns(person=pl.col("unit").is_first_distinct().cum_sum() - 1)
    arrays = arrays.with_columns(pl.first("person").over("unit").cast(pl.Int64))
    used = pl.col("passed") | ~pl.col("passed").any()
    people = arrays.group_by(sample="unit", maintain_order=True).agg(
        pl.first("subject", "sex"),
        pl.any("passed"),
        pl.col("batch").filter(used).first(),
        pl.col("platform").filter(used).unique().sort().str.join(" + "),
        pl.col("noise").filter(used).min(),
        tumor=pl.col("role").eq_missing("tumor").any(),
    )
    regions, cohort = read_table(paths.regions, columns.REGIONS), Cohort(paths.cohort)
    genotypes, person = Genotypes(paths, regions["region"]), arrays["person"].to_numpy()

    def dosages(some: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        region, array, dosage = genotypes.entries(some, "sample", "dosage")
        return region, person[array], np.where(dosage >= 0, dosage, np.nan)

    known = None if genes is None else read_genes(genes)
    return Study(
        people=people,
        regions=regions,
        dosages=dosages,
        calls=partial(_calls, paths, regions, people),
        pedigree=without_failed_links(read_pedigree(paths)),
        pairs=_close_pairs(paths, arrays),
        markers=_markers(cohort, people, arrays) if people["platform"].n_unique() > 1 else {},
        genes=name_human_codes(known) if known is not None and cohort.human else known,
    )


def _calls(
    paths: Layout, regions: pl.DataFrame, people: pl.DataFrame, wanted: np.ndarray
) -> pl.DataFrame:
    number = pl.int_range(pl.len())
    places = regions.select(name="region", region=number)[wanted]
    persons = people.select("sample", person=number)
    return pl.concat(
        piece.select("sample", "type", *SPAN, name="region")
        .join(places, "name", maintain_order="left")
        .join(persons, "sample", maintain_order="left")
        .drop("name", "sample")
        for piece in read_pieces(paths.calls, SPAN)
    )


def _close_pairs(paths: Layout, arrays: pl.DataFrame) -> pl.DataFrame:
    pairs = read_table(paths.relatedness, columns.RELATEDNESS)
    person = dict(arrays["sample", "person"].rows())
    return pairs.filter(pl.col("observed").is_in(_CLOSE)).select(
        a=pl.col("sample_a").replace_strict(person, return_dtype=pl.Int64),
        b=pl.col("sample_b").replace_strict(person, return_dtype=pl.Int64),
        duplicate=pl.col("observed") == "duplicate",
    )


def _markers(
    cohort: Cohort, people: pl.DataFrame, arrays: pl.DataFrame
) -> dict[str, dict[str, np.ndarray]]:
    arrays = arrays.with_columns(platform=people["platform"][arrays["person"]])
    arrays = arrays.sort("passed", descending=True, maintain_order=True)
    found = {}
    for name, rows in arrays.group_by("platform").agg("row").sort("platform").rows():
        measured = np.isfinite(cohort.read("lrr", rows[:_ARRAYS_FOR_MARKERS])).sum(axis=0) > 0
        found[name] = {
            chrom: cohort.position[loci][measured[loci]]
            for chrom, loci in cohort.chromosomes.items()
        }
    return found
