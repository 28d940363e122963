"""PLINK 1.07's .cnv, .fam and .cnv.map. `names` maps each ID to its spelling there."""

from collections.abc import Mapping

import polars as pl

from gflflow.export.names import as_word, spell


def knows(chrom: pl.Expr) -> pl.Expr:
    """Whether PLINK has a code for a chromosome, in some species."""
    return chrom.str.contains(r"^([1-9]\d?|X|Y|XY|MT)$")


def fam_table(
    samples: pl.DataFrame,
    pedigree: pl.DataFrame,
    names: Mapping[str, str],
    phenotypes: Mapping[str, str],
) -> pl.DataFrame:
    """A row per sample. A parent is named by their first sample, and is 0 if they have none.

    `phenotypes` has PLINK's code for each subject. PLINK drops the calls of anyone who has none,
    so if nobody has one, all get a placeholder.
    """
    first_sample: dict[str, str] = {}
    for sample, subject in samples.select("sample", "subject").iter_rows():
        first_sample.setdefault(subject, names[sample])
    table = samples.join(
        pedigree.drop("sex"),
        left_on="subject",
        right_on="person",
        how="left",
        maintain_order="left",
    ).with_columns(pl.coalesce("family", "subject"))
    return table.select(
        FID=pl.col("family").replace_strict(spell(table["family"], as_word)),
        IID=pl.col("sample").replace_strict(names),
        father=pl.col("father").replace_strict(first_sample, default="0"),
        mother=pl.col("mother").replace_strict(first_sample, default="0"),
        sex="sex",
        phenotype=pl.col("subject").replace_strict(phenotypes, default="-9") if phenotypes else 1,
    )


def cnv_table(calls: pl.DataFrame, fam: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """The calls that PLINK can hold. It takes fewer than 2 copies for a loss, and more for a gain.

    So a male's gain on X or Y is written as on an autosome, with one copy more than he has.
    """
    copies = pl.col("copy_number")
    return (
        calls.filter(knows(pl.col("chrom")), pl.col("type") != "cnloh")
        .with_columns(IID=pl.col("sample").replace_strict(names, return_dtype=pl.String))
        .join(fam.select("FID", "IID"), on="IID", maintain_order="left")
        .select(
            "FID",
            "IID",
            CHR="chrom",
            BP1="start",
            BP2="end",
            TYPE=pl.when(pl.col("type") == "gain")
            .then((copies + 2 - pl.col("expected_copy_number")).clip(lower_bound=3))
            .otherwise(copies.clip(0, 1)),
            SCORE=pl.col("quality").fill_null(0),
            SITES="n_markers",
        )
    )


def map_table(cnv: pl.DataFrame) -> pl.DataFrame:
    """What `plink --cnv-make-map` writes: each call's two ends, and the base after it."""
    edges = [pl.col("BP1"), pl.col("BP2"), pl.col("BP2") + 1]
    return (
        pl.concat(cnv.select("CHR", position=edge) for edge in edges)
        .unique()
        .sort(pl.col("CHR").cast(pl.Int64, strict=False), "CHR", "position", nulls_last=True)
        .select("CHR", name=pl.format("p{}-{}", "CHR", "position"), distance=0, position="position")
    )
