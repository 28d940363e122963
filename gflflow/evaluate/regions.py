"""Regions and genotypes from a list of calls, or from a table of regions by samples."""

import numpy as np
import polars as pl

from gflflow.columns import GENOTYPES, NO_CALL, SPAN
from gflflow.evaluate.callset import EXPECTED_COPIES, Callset, expected_copies
from gflflow.evaluate.intervals import by_chromosome, overlaps
from gflflow.human import SEX_LINKED
from gflflow.spans import seeds_of

MIN_RECIPROCAL = 0.5
# A call from another region that covers this share of a region makes its sample a no-call there.
MIN_DOUBTFUL_SHARE = 0.1


def linkage(build: str | None) -> pl.Expr:
    """The linkage of spans. One on X is pseudoautosomal if its middle is, in a known build."""
    low, high = SEX_LINKED[build]["X"] if build in SEX_LINKED else (0, np.inf)
    middle = (pl.col("start") + pl.col("end")) / 2
    linked = pl.col("chrom").is_in(["Y", "Z", "W"]) | (
        (pl.col("chrom") == "X") & middle.is_between(low, high)
    )
    return pl.when(linked).then("chrom").otherwise(pl.lit("autosomal")).alias("linkage")


def copy_number_changes(
    calls: pl.DataFrame, samples: pl.DataFrame, build: str | None
) -> pl.DataFrame:
    """The calls that do not have the copy number expected of their sample."""
    is_change = pl.col("copy_number") != expected_copies(linkage(build), pl.col("sex"))
    return (
        calls.join(samples.select("sample", "sex"), on="sample", maintain_order="left")
        .filter(is_change.fill_null(True), pl.col("type").ne_missing("cnloh"))
        .drop("sex")
    )


def from_calls(calls: pl.DataFrame, samples: pl.DataFrame, build: str | None) -> Callset:
    """Pool losses and gains into regions. A sample with no call near a region is normal there."""
    return pool_calls(calls.with_columns(linkage(build)), samples)[1]


def pool_calls(calls: pl.DataFrame, samples: pl.DataFrame) -> tuple[pl.DataFrame, Callset]:
    """The same for calls that state their `linkage`. They are returned with their `region`."""
    spans = calls.group_by(*SPAN).agg(pl.len(), pl.first("linkage")).sort(*SPAN)
    spans = spans.with_columns(seed=seeds(spans, MIN_RECIPROCAL))
    number = pl.col("chrom").cast(pl.Int64, strict=False)
    regions = (
        spans.filter(pl.col("seed") == pl.int_range(pl.len()))
        .sort(number, *SPAN, nulls_last=True)
        .select("seed", *SPAN, "linkage", region=pl.format("{}:{}-{}", *SPAN))
    )
    calls = calls.join(spans.select(*SPAN, "seed"), on=[*SPAN])
    pairs = overlaps(calls, regions)
    near = regions.select("region", "seed", length=pl.col("end") - pl.col("start") + 1)
    own = pl.col("own") == pl.col("seed")
    genotypes = (
        pairs.hstack(calls.select("sample", "copy_number", own="seed")[pairs["left"]])
        .hstack(near[pairs["right"]])
        .sort("bases", "copy_number", descending=True)
        .group_by("region", "sample")
        .agg(
            pl.col("copy_number").filter(own).first(),
            keep=pl.col("bases").sum() >= MIN_DOUBTFUL_SHARE * pl.col("length").first(),
        )
        .filter("keep")
        .drop("keep")
    )
    named = calls.join(regions.select("seed", "region"), on="seed")
    return named, summarize(regions.drop("seed"), samples, genotypes)


def seeds(spans: pl.DataFrame, reciprocal: float) -> np.ndarray:
    """For each distinct span, the row of the one whose region it joins. `len` counts its calls."""
    seed, count = np.full(len(spans), -1), spans["len"].to_numpy()
    for _, rows, start, end in by_chromosome(spans):
        seed[rows] = rows[seeds_of(start, end + 1, count[rows], reciprocal)]
    return seed


def from_matrix(
    regions: pl.DataFrame, copy_number: np.ndarray, samples: pl.DataFrame, build: str | None
) -> Callset:
    """Keep the regions of a [region, sample] table as they are."""
    regions = regions.with_columns(linkage(build))
    normal = Callset(regions, samples, pl.DataFrame(schema=GENOTYPES)).dense()
    region, sample = np.nonzero(copy_number != normal)
    genotypes = pl.DataFrame(
        {
            "region": regions["region"].gather(region),
            "sample": samples["sample"].gather(sample),
            "copy_number": pl.Series(copy_number[region, sample]).replace(NO_CALL, None),
        }
    )
    return summarize(regions, samples, genotypes)


def summarize(regions: pl.DataFrame, samples: pl.DataFrame, genotypes: pl.DataFrame) -> Callset:
    """Give each region its type, its frequency and the number of samples at each copy number."""
    copies, expected = pl.col("copy_number"), pl.col("expected")
    # Without a sex, 1 or 2 copies of X and 0 or 1 of Y may be normal.
    least = expected.fill_null(pl.when(pl.col("linkage").is_in(["X", "Z"])).then(1).otherwise(0))
    most = expected.fill_null(least + 1)
    tallies = (
        genotypes.join(samples, on="sample")
        .join(regions.select("region", "linkage"), on="region")
        .with_columns(expected=expected_copies(pl.col("linkage"), pl.col("sex")))
        .group_by("region")
        .agg(
            *(
                ((copies.clip(0, 4) == k).sum().cast(pl.Int64) - (expected == k).sum()).alias(
                    f"n_cn{k}"
                )
                for k in range(5)
            ),
            n_losses=(copies < least).sum(),
            n_gains=(copies > most).sum(),
        )
    )
    table = regions.join(tallies, on="region", how="left", maintain_order="left")
    table = table.with_columns(pl.col("^n_.*$").fill_null(0).cast(pl.Int64))
    normal = Callset(regions, samples, genotypes).expected
    for k in range(3):
        usual = {name: int((normal(name) == k).sum()) for name in EXPECTED_COPIES}
        extra = pl.col("linkage").replace_strict(usual, return_dtype=pl.Int64)
        table = table.with_columns(pl.col(f"n_cn{k}") + extra)
    losses, gains = pl.col("n_losses"), pl.col("n_gains")
    genotyped = pl.sum_horizontal(f"n_cn{k}" for k in range(5))
    table = table.select(
        "region",
        *SPAN,
        pl.when((losses > 0) & (gains > 0))
        .then(pl.lit("mixed"))
        .when(gains > 0)
        .then(pl.lit("gain"))
        .when(losses > 0)
        .then(pl.lit("loss"))
        .alias("type"),
        "linkage",
        (losses + gains).alias("n_carriers"),
        genotyped.alias("n_genotyped"),
        ((losses + gains) / genotyped).fill_nan(None).alias("frequency"),
        pl.col("^n_cn.$"),
    )
    return Callset(table, samples, genotypes)
