"""A second look, at the signals, before a region is flagged as an artifact of a batch."""

from typing import Any

import numpy as np
import polars as pl

from gflflow.columns import SPAN
from gflflow.evaluate.support import baf_supports
from gflflow.layout import Layout
from gflflow.stages.shared.finished import StoredSignals
from gflflow.stages.shared.results import read_members

# Arrays that are read from the carriers' batches, and as many from the rest.
_MOST_ARRAYS = 400


def confirm_batch_effects(
    regions: pl.DataFrame, calls: pl.DataFrame, paths: Layout
) -> pl.DataFrame:
    """Clear `batch_effect` where the BAF of the arrays, taken together, supports the region."""
    suspects = regions.filter("batch_effect")
    if suspects.is_empty():
        return regions
    members = read_members(paths)
    signals = StoredSignals(paths, members)
    arrays = members.filter("passed", pl.col("role").ne_missing("tumor"))
    arrays = arrays.filter(pl.col("subject").is_first_distinct())
    supported = [
        region["region"]
        for region in suspects.iter_rows(named=True)
        if _is_supported(region, calls.filter(region=region["region"]), arrays, signals)
    ]
    return regions.with_columns(pl.col("batch_effect") & ~pl.col("region").is_in(supported))


def _is_supported(
    region: dict[str, Any], calls: pl.DataFrame, arrays: pl.DataFrame, signals: StoredSignals
) -> bool:
    absent = pl.col("copy_number") == 0  # Without a copy, BAF is noise.
    arrays = arrays.filter(~pl.col("unit").is_in(calls.filter(absent)["sample"].implode()))
    calls = calls.filter(~absent)
    if calls.is_empty():
        return False
    calls = calls.filter(type=calls["type"].mode().sort()[0])
    carries = pl.col("unit").is_in(calls["sample"].implode())
    ranked = arrays.sort(carries.mean().over("batch"), descending=True, maintain_order=True)
    rest = ranked[_MOST_ARRAYS:]
    chosen = pl.concat([ranked[:_MOST_ARRAYS], rest.gather_every(len(rest) // _MOST_ARRAYS + 1)])
    loci = signals.loci.within(*(region[key] for key in SPAN))
    lrr = np.ma.masked_invalid([signals.lrr(name, loci) for name in chosen["sample"]]).mean(axis=1)
    baf = np.array([signals.baf(name, loci) for name in chosen["sample"]])
    of_carriers = lrr[chosen.select(carries).to_series().to_numpy()].compressed()
    level = float(np.median(of_carriers)) if len(of_carriers) else 0.0
    fits = level < 0 if calls["type"][0] == "loss" else level > 0
    return fits and baf_supports(lrr.filled(np.nan), baf, level)
