"""The cohort's regions and genotypes: their names and their checks."""

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.columns import NO_CALL
from gflflow.evaluate import checks
from gflflow.evaluate.callset import Callset
from gflflow.evaluate.regions import pool_calls, summarize
from gflflow.stages.shared.model import Model
from gflflow.store import Cohort


def from_variants(
    calls: pl.DataFrame, spans: pl.DataFrame, genotypes: pl.DataFrame, units: pl.DataFrame
) -> tuple[pl.DataFrame, Callset]:
    """Name the placed `spans` of variants. The calls and the genotypes have their `variant`."""
    name = pl.format("{}:{}-{}", *columns.SPAN)
    repeat = pl.int_range(pl.len()).over(name)  # Probes can share a position.
    regions = spans.with_columns(
        region=pl.when(repeat > 0).then(pl.format("{}.{}", name, repeat + 1)).otherwise(name)
    )
    names = regions.select("variant", "region")
    calls = calls.join(names, on="variant", maintain_order="left")
    callset = summarize(regions, units, genotypes.join(names, on="variant", maintain_order="left"))
    # A call can be sure of its direction while its genotype is a no-call.
    kinds = dict(calls.sort("quality", "sample").select("region", "type").rows())
    table = callset.regions.with_columns(
        pl.col("type").fill_null(pl.col("region").replace_strict(kinds, return_dtype=pl.String)),
        n_markers=regions["stop"] - regions["first"],
    )
    return calls, Callset(table, units, callset.genotypes)


def from_calls(
    calls: pl.DataFrame, units: pl.DataFrame, model: Model, cohort: Cohort
) -> tuple[pl.DataFrame, Callset]:
    starts = pl.Series([contig.start for contig in model.contigs])
    linkage = pl.Series([contig.linkage for contig in model.contigs])
    calls = calls.with_columns(linkage=linkage[starts.search_sorted(calls["first"], "right") - 1])
    # Copy-neutral LOH has no genotype in copy numbers, so it belongs to no region.
    neutral = calls.filter(pl.col("type") == "cnloh")
    calls, callset = pool_calls(calls.filter(pl.col("type") != "cnloh"), units)
    calls = pl.concat([calls, neutral], how="diagonal")
    sizes = calls.group_by("chrom", "start", "end").agg(
        n_markers=(pl.col("stop") - pl.col("first")).max()
    )
    order = pl.Enum(list(cohort.chromosomes))
    regions = callset.regions.sort(pl.col("chrom").cast(order), "start", "end")
    regions = regions.join(sizes, on=[*columns.SPAN], how="left", maintain_order="left")
    genotypes = callset.genotypes.with_columns(
        copy_number_no_prior="copy_number", dosage="copy_number"
    )
    return calls, Callset(regions, units, genotypes.cast(pl.Schema(columns.GENOTYPES)))


def checked(callset: Callset, calls: pl.DataFrame) -> pl.DataFrame:
    """The regions with `hwe_p`, `batch_p` and `batch_effect`.

    The samples have their `batch`, and whether they are `distinct` and `unrelated`.
    """
    regions, samples = callset.regions, callset.samples
    region, sample, copies = (column.to_numpy() for column in callset.indexed())
    autosomal = (regions["linkage"] == "autosomal").to_numpy()
    counted = (samples["distinct"] & samples["unrelated"]).to_numpy()
    counts = np.zeros((len(regions), 6), np.int64)  # and the no-calls last
    np.add.at(counts, (region, np.minimum(copies, 4)), counted[sample])
    counts[:, 2] += counted.sum() - counts.sum(axis=1)
    hwe = np.where(autosomal, checks.hardy_weinberg_p(counts), np.nan)

    good, batch = samples["distinct"].to_numpy(), samples["batch"].rank("dense").to_numpy() - 1
    follows = np.full(len(regions), np.nan)
    tested = np.flatnonzero(autosomal & (regions["n_carriers"] > 1).to_numpy())
    if len(np.unique(batch[good])) > 1:
        carriers, missing = np.zeros((2, len(tested), batch.max() + 1), np.int32)
        rows = np.isin(region, tested) & good[sample]
        at = tested.searchsorted(region[rows]), batch[sample[rows]]
        np.add.at(carriers, at, (copies[rows] != 2) & (copies[rows] != NO_CALL))
        np.add.at(missing, at, copies[rows] == NO_CALL)
        follows[tested] = checks.batch_p(carriers, np.bincount(batch, good) - missing)
    support = calls.group_by("region").agg(support=pl.col("baf_llr").fill_null(0).mean())
    table = regions.join(support, on="region", how="left", maintain_order="left")
    table = table.with_columns(
        hwe_p=pl.Series(hwe).fill_nan(None), batch_p=pl.Series(follows).fill_nan(None)
    )
    effect = (pl.col("batch_p") < checks.BATCH_P) & (pl.col("support") < checks.BAF_SUPPORT)
    return table.with_columns(batch_effect=effect.fill_null(False))
