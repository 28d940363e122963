"""Who carries a region: the one rule behind every count, menu, pedigree and cluster plot.

A carrier passed QC, and has a call in the region or another genotype there than expected.
`n_carriers` of regions.tsv counts sure genotypes only, and those of failed arrays too.
"""

from collections.abc import Iterator

import polars as pl

from gflflow.columns import EXPECTED_COPIES, GENOTYPES
from gflflow.report.results import Results

_KEY = ["region", "sample"]
_EXPECTED = pl.DataFrame(
    [
        (linkage, sex, copies)
        for linkage, by_sex in EXPECTED_COPIES.items()
        for sex, copies in enumerate(by_sex)
        if copies > 0
    ],
    {"linkage": pl.String, "sex": pl.Int8, "expected": pl.Int64},
    orient="row",
)


def copies_at(results: Results, regions: pl.Series) -> Iterator[pl.DataFrame]:
    """The sparse genotypes of some regions at a time, with each call in place of its genotype.

    A row is `uncertain` if the sample has a call but no sure genotype.
    """
    wanted = pl.col("region").is_in(regions.implode())
    calls = pl.concat(
        table.select(pl.col(_KEY).cast(pl.String), pl.col("copy_number").cast(int)).filter(wanted)
        for table in (results.calls, results.omitted_carriers)
    )
    calls = calls.unique(_KEY, keep="first", maintain_order=True)
    for genotypes in results.genotypes(regions):
        here = pl.col("region").is_in(genotypes["region"].unique().implode())
        yield _merged(genotypes, calls.filter(here))
        calls = calls.filter(~here)
    yield _merged(pl.DataFrame(schema=GENOTYPES), calls)


def _merged(genotypes: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    both = genotypes.join(calls, on=_KEY, how="full", coalesce=True, suffix="_called")
    return both.select(
        *_KEY,
        pl.coalesce("copy_number_called", "copy_number").cast(pl.Int16).alias("copy_number"),
        pl.col("copy_number_no_prior").cast(pl.Int16),
        uncertain=pl.col("copy_number").is_null() & pl.col("copy_number_called").is_not_null(),
    )


def with_carrier_counts(results: Results, regions: pl.DataFrame) -> pl.DataFrame:
    """The regions, with `n_carriers`, `n_genotyped` and `frequency` of the samples that passed QC.

    `n_failed` counts those that would be carriers had they passed.
    """
    units = results.units.select("passed", pl.col("sex").cast(pl.Int8), sample="unit")
    differs, passed = pl.col("copy_number") != pl.col("expected"), pl.col("passed")
    counts = pl.concat(
        table.join(regions["region", "linkage"], on="region")
        .join(units, on="sample")
        .join(_EXPECTED, on=["linkage", "sex"])
        .group_by("region")
        .agg(
            n_carriers=(differs & passed).sum(),
            n_failed=(differs & ~passed).sum(),
            n_no_calls=(differs.is_null() & passed).sum(),
        )
        for table in copies_at(results, regions["region"])
    )
    eligible = units.filter("passed").join(_EXPECTED, on="sex").group_by("linkage").len()
    return (
        regions.drop("n_carriers")
        .join(counts, on="region", how="left", maintain_order="left")
        .join(eligible, on="linkage", how="left", maintain_order="left")
        .with_columns(pl.col("n_carriers", "n_failed", "n_no_calls", "len").fill_null(0).cast(int))
        .with_columns(n_genotyped=pl.col("len") - pl.col("n_no_calls"))
        .with_columns(frequency=(pl.col("n_carriers") / pl.col("n_genotyped")).fill_nan(None))
        .drop("len", "n_no_calls")
    )
