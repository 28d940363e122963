"""Formats with a line per call or segment: PennCNV, BED and IGV.

`names` maps each sample to its spelling in the format.
"""

from collections.abc import Iterable, Iterator, Mapping

import polars as pl

from gflflow.columns import SPAN
from gflflow.evaluate.intervals import on_reference
from gflflow.export.names import as_word
from gflflow.report.palette import STATES, with_states

_COLORS = {
    name: ",".join(map(str, bytes.fromhex(state.color[1:]))) for name, state in STATES.items()
}


def rawcnv_lines(calls: pl.DataFrame, names: Mapping[str, str]) -> Iterator[str]:
    """Without copy-neutral LOH, which PennCNV's filter would count as a duplication."""
    calls = _for_browsers(calls).filter(pl.col("type") != "cnloh")
    columns = "sample", *SPAN, "n_markers", "copy_number", "quality", "start_marker", "end_marker"
    for sample, chrom, start, end, count, copies, quality, *ends in calls.select(columns).rows():
        state = (1, 2, 3, 5, 6)[min(copies, 4)]
        first, last = ("_".join(name.split()) for name in ends)
        confidence = "" if quality is None else f" conf={quality:.3f}"
        yield (
            f"chr{chrom}:{start}-{end} numsnp={count} length={end - start + 1:,} "
            f"state{state},cn={copies} {names[sample]} "
            f"startsnp={first} endsnp={last}{confidence}\n"
        )


def bed_order(chromosomes: Iterable[str]) -> list[str]:
    """The chromosomes of `bed_table`, as `bedtools -sorted` expects them."""
    table = _for_browsers(pl.DataFrame({"chrom": list(chromosomes)}))
    return table["chrom"].unique().sort().to_list()


def bed_table(calls: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """BED9, then the type and the copy number, and last the `name` to sort by."""
    return _for_browsers(with_states(calls)).select(
        "chrom",
        pl.col("start") - 1,
        "end",
        pl.col("sample").replace_strict(names, return_dtype=pl.String),
        score=pl.col("quality").fill_null(0).clip(0, 1000).round().cast(pl.Int64),
        strand=pl.lit("."),
        thick_start=pl.col("start") - 1,
        thick_end="end",
        color=pl.col("state").replace_strict(_COLORS, return_dtype=pl.String),
        type="type",
        copy_number="copy_number",
        name="sample",
    )


def sorted_bed(table: pl.DataFrame) -> pl.DataFrame:
    """The lines of some whole chromosomes of `bed_table`."""
    return table.sort("chrom", "start", "end", "name").drop("name")


def seg_table(segments: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """Segments under DNAcopy's column names, which IGV and GISTIC read."""
    return (
        _for_browsers(segments)
        .filter(pl.col("mean_lrr").is_finite())
        .select(
            pl.col("sample").replace_strict(names, return_dtype=pl.String).alias("ID"),
            "chrom",
            pl.col("start").alias("loc.start"),
            pl.col("end").alias("loc.end"),
            pl.col("n_markers").alias("num.mark"),
            pl.col("mean_lrr").alias("seg.mean"),
        )
    )


def _for_browsers(spans: pl.DataFrame) -> pl.DataFrame:
    spans = on_reference(spans)
    words = {chrom: as_word(chrom) for chrom in spans["chrom"].unique()}
    return spans.with_columns(pl.col("chrom").replace_strict(words, return_dtype=pl.String))
