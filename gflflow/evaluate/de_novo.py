"""Counting each de novo event once, though it shows in every region that it overlaps."""

import polars as pl

from gflflow.columns import SPAN
from gflflow.evaluate.intervals import overlaps


def longest_of_each(genotypes: pl.DataFrame) -> pl.DataFrame:
    """One row for each event, from genotypes that look de novo.

    Those of a `child` that overlap and have the same `sign` are one event, at its longest region.
    """
    own = "child", "chrom", "sign"
    reached = pl.col("end").cum_max().shift().over(own)
    events = genotypes.sort(*own, "start").with_columns(
        event=(pl.col("start") > reached).fill_null(True).cum_sum()
    )
    longest = events.sort(pl.col("start") - pl.col("end"), maintain_order=True)
    return longest.unique("event", keep="first").drop("event")


def with_counts(table: pl.DataFrame, events: pl.DataFrame, suffix: str = "") -> pl.DataFrame:
    """The MENDEL table, with each event counted in its own `region`."""
    tally = events.group_by("region").agg(
        count=pl.len(), names=pl.col("child").sort().str.join(",")
    )
    tally = table.select("region").join(tally, on="region", how="left", maintain_order="left")
    table = table.with_columns(
        tally["count"].fill_null(0).cast(pl.Int64).alias(f"n_de_novo{suffix}")
    )
    return table if suffix else table.with_columns(de_novo=tally["names"])


def with_kinds(errors: pl.DataFrame, events: pl.DataFrame, among: pl.Expr) -> pl.DataFrame:
    """The MENDEL_ERRORS table, in which some rows stay `de_novo` only at an event's own region."""
    place = pl.struct("region", "child")
    counted = place.is_in(events.select(place).to_series().implode())
    in_child = pl.format("{}\t{}", "chrom", "child").alias("chrom")
    pairs = overlaps(*(t.select(*SPAN, "child").with_columns(in_child) for t in (errors, events)))
    kind = (
        pl.when(~among | (pl.col("kind") != "de_novo") | counted)
        .then("kind")
        .when(pl.int_range(pl.len()).is_in(pairs["left"].implode()))
        .then(pl.lit("inside_de_novo"))
        .when(pl.all_horizontal(pl.col("father_cn", "mother_cn").is_not_null()))
        .then(pl.lit("trio"))
        .otherwise(pl.lit("parent_child"))
    )
    return errors.with_columns(kind=kind)
