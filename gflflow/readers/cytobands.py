"""A table of cytobands, such as UCSC's cytoBand.txt."""

import re
from os import PathLike

import polars as pl

from gflflow.readers import spans

_REMEDY = "Give UCSC's cytoBand.txt, whose fourth column has names such as q11.21."


def read_cytobands(path: str | PathLike[str]) -> pl.DataFrame:
    """The `chrom`, `start`, `end`, `name` and `stain` of each named band."""
    table, bands = spans.read_spans(path)
    names = table.column("band", "cytoband", "name")
    for row, name in enumerate(names):
        if name and not re.fullmatch(r"[pq][A-Z]?[\d.]*", name):
            raise table.error(row, f"gives the band as {name!r}", _REMEDY)
    if not any(names):
        raise table.error(0, "has no name of a band", _REMEDY)
    # Without a header, the stain is where BED has its score.
    stains = table.column("gie stain", "stain", "score")
    return bands.with_columns(name=pl.Series(names), stain=pl.Series(stains)).filter(
        pl.col("name") != ""
    )
