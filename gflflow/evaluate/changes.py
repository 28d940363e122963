"""The calls and regions that two runs do not share."""

from collections.abc import Sequence

import polars as pl

from gflflow.evaluate.intervals import overlaps

KINDS = ("gained", "lost", "changed")
# Regions are the same one if they share this much of the longer.
_SAME_REGION = 0.5


def changed_calls(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """A call is the same one if it overlaps, in the same sample and direction.

    Its quality is shown, but moves a little in any new cohort, and so is no change.
    """
    compared = ("start", "end", "copy_number", "inheritance", "flags")
    return _changes(before, after, ("sample", "chrom", "type"), compared, ("quality",), 0)


def changed_regions(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """The tables are from `with_carriers`."""
    compared = ("start", "end", "type", "flags", "carriers")
    shown = ("region", "n_carriers")
    table = _changes(before, after, ("chrom",), compared, shown, _SAME_REGION)
    old, new = (pl.col(f"carriers_{side}").fill_null([]) for side in ("before", "after"))
    return table.with_columns(
        carriers_gained=new.list.set_difference(old).list.sort().list.join(","),
        carriers_lost=old.list.set_difference(new).list.sort().list.join(","),
    ).drop("carriers_before", "carriers_after")


def with_carriers(regions: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """Add the samples that have a call in each region."""
    carriers = calls.group_by("region").agg(carriers=pl.col("sample").unique().sort())
    table = regions.join(carriers, "region", "left", maintain_order="left")
    return table.with_columns(pl.col("carriers").fill_null([]))


def _changes(
    before: pl.DataFrame,
    after: pl.DataFrame,
    keys: Sequence[str],
    compared: Sequence[str],
    shown: Sequence[str],
    least_overlap: float,
) -> pl.DataFrame:
    """Pair the rows that differ, best overlap first, and lay each pair side by side."""
    same = [*keys, *compared]
    old, new = (
        one.join(other, same, "anti", nulls_equal=True, maintain_order="left")
        for one, other in ((before, after), (after, before))
    )
    place = pl.concat_str(keys, separator="\t").alias("chrom")
    pairs = overlaps(old.select(place, "start", "end"), new.select(place, "start", "end"))
    pairs = pairs.filter(pl.col("reciprocal") >= least_overlap)
    partner: dict[int, int] = {}
    taken = set()
    for left, right in pairs.sort(-pl.col("reciprocal"), "left", "right")["left", "right"].rows():
        if left not in partner and right not in taken:
            partner[left] = right
            taken.add(right)
    rows: list[tuple[int | None, int | None]] = [(k, partner.get(k)) for k in range(len(old))]
    rows += [(None, k) for k in range(len(new)) if k not in taken]
    index = pl.DataFrame(rows, {"old": pl.Int64, "new": pl.Int64}, orient="row")
    old, new = (
        table.select(pl.all().gather(index[side])) for side, table in (("old", old), ("new", new))
    )
    paired = index["old"].is_not_null() & index["new"].is_not_null()
    differs = (pl.when(paired & old[n].ne_missing(new[n])).then(pl.lit(n)) for n in compared)
    table = index.select(
        *(old[key].fill_null(new[key]) for key in keys),
        pl.when(paired)
        .then(pl.lit("changed"))
        .when(pl.col("old").is_null())
        .then(pl.lit("gained"))
        .otherwise(pl.lit("lost"))
        .alias("change"),
        pl.concat_str(differs, separator=";", ignore_nulls=True).alias("what"),
        *(
            own[name].alias(f"{name}_{side}")
            for name in (*compared, *shown)
            for side, own in (("before", old), ("after", new))
        ),
    )
    number = pl.col("chrom").cast(pl.Int64, strict=False)
    order = [
        *keys[: keys.index("chrom")],
        number,
        "chrom",
        pl.coalesce("start_after", "start_before"),
    ]
    return table.sort(order, nulls_last=True, maintain_order=True)
