"""What holds for every finished run: no call contradicts its signal, its evidence or a table."""

from collections import Counter

import polars as pl

from gflflow import columns
from gflflow.store.results import Group
from gflflow.tables import read_table

SURE, AGAINST = 20, -5
CHANGE = (pl.col("copy_number") - pl.col("expected_copy_number")).sign()


def check_run(paths):
    calls, mosaic = (read_table(path, columns.CALLS) for path in (paths.calls, paths.mosaic))
    members = pl.read_parquet(paths.members, glob=False)
    for table, dim in (calls, "call"), (mosaic, "mosaic"):
        _check_signals(table)
        _check_evidence(table, pl.read_parquet(paths.checked_pedigree, glob=False), members)
        _check_arrays(table, dim, Group(paths.results))
    _check_regions(calls, read_table(paths.regions, columns.REGIONS))
    _check_genotypes(calls, paths, members)
    counts, units = Counter(calls["sample"]), dict(members["sample", "unit"].rows())
    listed = dict(read_table(paths.qc, columns.QC)["sample", "n_calls"].rows())
    assert listed == {sample: counts[unit] for sample, unit in units.items()}, "n_calls"


def _none(table, fault, condition=True):
    found = table.filter(condition)
    assert found.is_empty(), f"{fault}: {found.head(3).rows(named=True)}"


def _check_signals(calls):
    direction = pl.col("type").replace_strict({"loss": -1, "cnloh": 0, "gain": 1})
    _none(calls, "a type against its copies", direction != CHANGE)
    _none(calls, "a call against its LRR", CHANGE * pl.col("mean_lrr") < 0)
    _none(calls, "too many minor copies", 2 * pl.col("minor_copy_number") > pl.col("copy_number"))
    _none(calls, "more heterozygotes than markers", pl.col("n_heterozygous") > pl.col("n_markers"))
    _none(calls, "a call listed twice", pl.struct("sample", *columns.SPAN, "type").is_duplicated())


def _check_evidence(calls, pedigree, members):
    """Only a relative's call in the same region may outweigh a sample's own signals."""
    families = members.join(pedigree, left_on="subject", right_on="person")
    calls = calls.join(families.select("family", sample="unit").unique(), on="sample", how="left")
    relatives = pl.col("sample").n_unique().over("family", "region") > 1
    explained = relatives & pl.col("family").is_not_null() & pl.col("region").is_not_null()
    against = pl.col("lrr_llr") + pl.col("baf_llr") < AGAINST
    _none(calls, "sure against its evidence", (pl.col("quality") >= SURE) & against & ~explained)


def _check_arrays(calls, dim, results):
    for column in calls.select(*columns.CALLS):
        stored = pl.Series(column.name, results.read(f"{dim}_{column.name}").tolist())
        if column.dtype == pl.String:
            assert stored.to_list() == column.fill_null("").to_list(), column.name
        elif len(column):
            stored = stored.cast(pl.Float64).fill_nan(None)
            assert stored.is_null().equals(column.is_null()), column.name
            assert not ((stored - column).abs() > 1e-3 * (1 + column.abs())).any(), column.name


def _check_regions(calls, regions):
    calls = calls.filter(pl.col("type") != "cnloh")
    assert regions["region"].is_unique().all()
    assert set(calls["region"]) == set(regions["region"]), "a region without a call, or the reverse"
    apart = (pl.col("start") > pl.col("end_right")) | (pl.col("end") < pl.col("start_right"))
    elsewhere = apart | (pl.col("chrom") != pl.col("chrom_right"))
    _none(calls.join(regions, on="region"), "a call outside its region", elsewhere)
    _none(regions, "more carriers than genotypes", pl.col("n_carriers") > pl.col("n_genotyped"))


def _check_genotypes(calls, paths, members):
    regions = read_table(paths.regions, columns.REGIONS)
    wide = read_table(paths.genotypes).drop(*columns.SPAN)
    assert wide["region"].to_list() == regions["region"].to_list()
    genotypes = (
        wide.unpivot(index="region", variable_name="sample", value_name="genotype")
        .drop_nulls("genotype")
        .cast({"genotype": pl.Int64})
    )
    own = calls.group_by("sample", "region").agg("copy_number")
    own = own.join(genotypes, on=["sample", "region"])
    _none(
        own, "a genotype against its call", ~pl.col("copy_number").list.contains(pl.col("genotype"))
    )

    usual = pl.DataFrame(
        [(key, *one) for key, own in columns.EXPECTED_COPIES.items() for one in enumerate(own)],
        {"linkage": pl.String, "sex": pl.Int8, "usual": pl.Int64},
        orient="row",
    )
    carriers = (
        genotypes.join(regions, on="region")
        .join(members.select("sex", sample="unit").unique("sample"), on="sample")
        .join(usual, on=["linkage", "sex"])
        .filter(pl.col("genotype") != pl.col("usual"))
    )
    called = carriers.join(calls, on=["sample", "chrom"]).filter(
        pl.col("start") <= pl.col("end_right"),
        pl.col("start_right") <= pl.col("end"),
        pl.col("genotype") == pl.col("copy_number"),
    )
    _none(carriers.join(called, on=["sample", "region"], how="anti"), "a genotype without a call")
    if members["passed"].all():
        counts = Counter(carriers["region"])
        assert regions["n_carriers"].to_list() == [counts[name] for name in regions["region"]], (
            "n_carriers"
        )
