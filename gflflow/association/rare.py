"""Rare CNVs, which are too rare to test one by one: by gene, and as each person's burden."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import stats

from gflflow.columns import SPAN
from gflflow.evaluate.intervals import on_reference, overlaps

_SURELY = 0.999


def is_rare(carriers: np.ndarray, measured: np.ndarray, max_frequency: float) -> np.ndarray:
    """Whether there are no more carriers than `max_frequency` can give, by the binomial law.

    A plain ratio would leave a study of 50 people with no rare CNV at all.
    """
    sizes, size = np.unique(measured, return_inverse=True)
    most = stats.binom.ppf(_SURELY, np.maximum(sizes, 1), max_frequency)
    return carriers <= np.maximum(most, 1)[size]


def genes_hit(calls: pl.DataFrame, genes: pl.DataFrame) -> pl.DataFrame:
    """Each call once for each gene that it touches, with the gene's `name` and span.

    Spans of one name on one chromosome, such as transcripts, are one gene.
    """
    genes = on_reference(genes)
    pairs = overlaps(on_reference(calls), genes)
    extents = genes.with_columns(
        pl.min("start").over("chrom", "name"), pl.max("end").over("chrom", "name")
    )
    return calls.drop(*SPAN)[pairs["left"]].hstack(extents.select(*SPAN, "name")[pairs["right"]])


def gene_carriers(hits: pl.DataFrame) -> Iterator[dict]:
    """For each gene and type of call: its `id`, span and carriers, and if it is `sex_linked`."""
    return (
        hits.group_by(*SPAN, "name", "type")
        .agg(pl.col("person").unique().sort(), pl.any("sex_linked"))
        .with_columns(id=pl.format("{}:{}", "name", "type"))
        .sort(*SPAN, "id")
        .iter_rows(named=True)
    )


def burdens(calls: pl.DataFrame, hits: pl.DataFrame | None, people: int) -> pl.DataFrame:
    """Each person's losses and gains, their length and the genes that they touch.

    Only autosomes count, as the sexes differ in the others.
    """
    calls = calls.filter(~pl.col("sex_linked"))
    person, length = calls["person"].to_numpy(), (calls["end"] - calls["start"] + 1).to_numpy()
    is_loss = (calls["type"] == "loss").to_numpy()
    table = {
        "losses": np.bincount(person[is_loss], minlength=people),
        "gains": np.bincount(person[~is_loss], minlength=people),
        "megabases": np.bincount(person, length, people) / 1e6,
    }
    if hits is not None:
        touched = hits.filter(~pl.col("sex_linked")).unique(["person", "chrom", "name"])
        table["genes"] = np.bincount(touched["person"].to_numpy(), minlength=people)
    return pl.DataFrame(table)
