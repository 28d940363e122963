"""The built-in tables, each with a column of spans for each build. docs/loci.md has the sources."""

from importlib.resources import files
from typing import Any

import polars as pl

from gflflow.columns import SPAN
from gflflow.readers.genome import human_build
from gflflow.tables import read_table

BUILDS = ("NCBI36", "GRCh37", "GRCh38")

# A recurrent locus, and what a carrier's CNV must meet. Null asks for nothing.
LOCI: dict[str, Any] = {
    "locus": pl.String,
    **SPAN,
    "type": pl.String,  # "loss" or "gain"; null for both
    "min_coverage": pl.Float64,  # share of the locus
    "min_overlap": pl.Int64,  # bases of the locus
    "min_length": pl.Int64,  # bases of the CNV
    "genes": pl.List(pl.List(pl.Int64)),  # starts and ends, which it must all touch
    "exons": pl.List(pl.List(pl.Int64)),  # starts and ends, of which it must cover a whole one
}


def has_known_loci(build: str | None) -> bool:
    """Whether there are built-in loci for a build, given by any of its names."""
    return human_build(build or "") in BUILDS


def recurrent_loci(build: str | None) -> pl.DataFrame:
    """The built-in recurrent CNVs, as `LOCI`. There are none unless `has_known_loci(build)`."""
    parts: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for gene, part, *span in built_in("genes", build)["gene", "part", "start", "end"].rows():
        parts.setdefault((gene, part), []).append(tuple(span))

    def spans(names: str | None, part: str) -> list[tuple[int, int]] | None:
        return [span for name in names.split(";") for span in parts[name, part]] if names else None

    table = built_in("recurrent", build)
    return table.with_columns(
        pl.Series(name, [spans(names, part) for names in table[name]], LOCI[name])
        for name, part in (("genes", "gene"), ("exons", "exon"))
    ).select(pl.col(name).cast(kind) for name, kind in LOCI.items())


def built_in(name: str, build: str | None) -> pl.DataFrame:
    """A table of this package, with the `start` and `end` of a build. Empty for other builds."""
    table = read_table((files("gflflow.loci") / f"{name}.tsv").read_bytes())
    column = human_build(build or "")
    if column is None or column not in BUILDS:
        table, column = table.clear(), BUILDS[0]
    ends = pl.col(column).str.split("-").cast(pl.List(pl.Int64))
    return table.with_columns(start=ends.list.first(), end=ends.list.last()).drop(BUILDS)
