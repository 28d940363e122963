"""The whole cohort at a region: each array's mean LRR at odd and at even markers.

The halves have their own noise, so true copy numbers form clusters along the diagonal.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gflflow.columns import EXPECTED_COPIES, NO_CALL, SPAN
from gflflow.evaluate.checks import BATCH_P
from gflflow.evaluate.intervals import ranges
from gflflow.report.carriers import copies_at
from gflflow.report.results import Results
from gflflow.report.windows import Loci, Signals

MAX_MARKERS = 100  # of a region, evenly spaced
# Hardy-Weinberg proportions are doubted below this p-value.
HWE_P = 1e-4
# What the page holds. A cohort beyond MAX_ARRAYS is thinned, except for the carriers of rare CNVs.
MAX_ARRAYS, MAX_POINTS, MAX_VALUES_READ = 2000, 1_500_000, 30_000_000
_RARE_CARRIERS, _MAX_EXTRA_POINTS = 200, 100_000
_SEX_LINKED = "The region is sex-linked."


class Halves:
    """The odd and the even markers of some spans, which have at least one marker each."""

    def __init__(self, first: np.ndarray, stop: np.ndarray) -> None:
        count = np.clip(stop - first, 2, MAX_MARKERS)  # A lone marker is in both halves.
        sizes = np.column_stack([(count + 1) // 2, count // 2]).ravel()
        half, rank = ranges(np.zeros_like(sizes), sizes)
        span, place = half // 2, 2 * rank + half % 2
        self._loci = first[span] + place * (stop - first)[span] // count[span]
        self._sizes, self._starts = sizes, np.cumsum(sizes) - sizes

    def means(self, signals: Signals, array: str) -> np.ndarray:
        """As [span, half]. A half that was not measured takes the other's value."""
        lrr = signals.lrr(array, self._loci)
        missing = np.flatnonzero(np.isnan(lrr))
        lrr[missing] = 0
        lost = np.bincount(self._starts.searchsorted(missing, "right") - 1, None, len(self._sizes))
        with np.errstate(invalid="ignore"):
            means = (np.add.reduceat(lrr, self._starts) / (self._sizes - lost)).reshape(-1, 2)
        return np.where(np.isnan(means), means[:, ::-1], means)


def expected_copies(members: pl.DataFrame, linkage: str) -> np.ndarray:
    return np.array(EXPECTED_COPIES[linkage], np.int8)[members["sex"].to_numpy()]


def listed_copies(results: Results, regions: pl.Series, wanted: pl.Expr) -> pl.DataFrame:
    """The `wanted` genotypes that have a row: `region` and `array` as positions, and `copies`."""
    places = regions.to_frame("region").with_row_index("place")
    arrays = results.members.select(sample="unit").with_row_index("array")
    return pl.concat(
        table.join(places, on="region")
        .join(arrays, on="sample")
        .select(
            "array", region="place", copies=pl.col("copy_number").fill_null(NO_CALL).clip(None, 127)
        )
        .filter(wanted)
        for table in copies_at(results, regions)
    ).sort("region", "array")


class Clusters(NamedTuple):
    """The cluster plots of a page."""

    regions: pl.Series
    arrays: np.ndarray  # positions among the members
    means: np.ndarray  # [region, array, half]
    copies: np.ndarray  # [region, array]
    extra: pl.DataFrame  # region, array and copies of the carriers who are not among `arrays`
    extra_means: np.ndarray  # [row, half]


def cohort_clusters(results: Results, regions: pl.DataFrame, signals: Signals) -> Clusters:
    """The plots of as many of these regions, in order, as the budgets allow."""
    names = results.members["sample"].to_list()
    size = min(len(names), MAX_ARRAYS)
    arrays = np.arange(size) * len(names) // size
    first, stop = _bounds(regions.head(MAX_POINTS // size), signals.loci)
    count = int(np.sum(np.minimum(stop - first, MAX_MARKERS).cumsum() * size <= MAX_VALUES_READ))
    regions, first, stop = regions.head(count), first[:count], stop[:count]
    halves, means = Halves(first, stop), np.empty((count, size, 2), np.float32)
    for column, array in enumerate(arrays.tolist() if count else ()):
        means[:, column] = halves.means(signals, names[array])

    copies = np.empty((count, size), np.int8)
    for linkage in regions["linkage"].unique():
        usual = expected_copies(results.members, linkage)[arrays]
        copies[(regions["linkage"] == linkage).to_numpy()] = usual
    shown = pl.col("array").is_in(arrays.tolist())
    rare = np.flatnonzero((regions["n_carriers"] <= _RARE_CARRIERS).to_numpy()).tolist()
    few = pl.col("region").is_in(rare) & ((~shown).sum().over("region") <= 2 * _RARE_CARRIERS)
    listed = listed_copies(results, regions["region"], shown | few)
    owner, region, values = (column.to_numpy() for column in listed.filter(shown))
    copies[region, arrays.searchsorted(owner)] = values

    extra = listed.filter(~shown).head(_MAX_EXTRA_POINTS).sort("array", "region")
    parts = [
        Halves(first[own], stop[own]).means(signals, names[array])
        for array, own in extra.group_by("array", maintain_order=True).agg("region").iter_rows()
    ]
    extra_means = np.concatenate([np.zeros((0, 2)), *parts])
    return Clusters(regions["region"], arrays, means, copies, extra, extra_means)


def cohort_at(results: Results, signals: Signals, place: Mapping[str, Any]) -> pl.DataFrame:
    """The members that are called and measured at a place, with `odd`, `even` and their copies.

    `place` is a row of the regions. If its `region` is null, each array has the `copies` of its
    shortest call that covers half of the span, or else the `expected` ones.
    """
    members, inside = results.members, signals.loci.within(*(place[key] for key in SPAN))
    expected = expected_copies(members, place["linkage"])
    copies, means = expected.copy(), np.full((len(members), 2), np.nan)
    if place["region"] is None:
        shared = pl.col("end").clip(None, place["end"]) - pl.col("start").clip(place["start"])
        calls = results.calls.filter(
            2 * shared >= place["end"] - place["start"], chrom=place["chrom"]
        )
        calls = calls.sort(pl.col("end") - pl.col("start")).unique("sample", keep="first")
        arrays = members.select(sample="unit").with_row_index("array")
        listed = arrays.join(calls, on="sample").rename({"copy_number": "copies"})
    else:
        listed = listed_copies(results, pl.Series([place["region"]]), pl.lit(True))
    copies[listed["array"].to_numpy()] = listed["copies"].to_numpy()
    if inside.start < inside.stop:
        halves = Halves(np.array([inside.start]), np.array([inside.stop]))
        means = np.concatenate([halves.means(signals, array) for array in members["sample"]])
    table = members.with_columns(
        odd=means[:, 0], even=means[:, 1], copies=copies, expected=expected
    )
    return table.filter(pl.col("odd").is_not_nan(), pl.col("expected") > 0)


def _bounds(regions: pl.DataFrame, loci: Loci) -> np.ndarray:
    """The first locus of each region, and the one after its last."""
    spans = [loci.within(*span) for span in regions["chrom", "start", "end"].iter_rows()]
    return np.array([(span.start, span.stop) for span in spans], np.int64).reshape(-1, 2).T


def verdicts(region: Mapping[str, Any], batches: int) -> list[tuple[str, str, bool]]:
    """Each check of a region: its result, what that means, and whether it is a reason for doubt."""
    if region["region"] is None:
        return [
            ("Not a region of this run", "Colors are the calls. Only regions are tested.", False)
        ]
    hwe, batch = region["hwe_p"], region["batch_p"]
    autosomal = region["linkage"] == "autosomal"
    if hwe is None:
        first = "not tested", "The run has no result for it." if autosomal else _SEX_LINKED
    elif hwe < HWE_P:
        first = _p(hwe), "Far from the expected proportions: genotypes may be wrong."
    else:
        first = _p(hwe), "No departure from the expected proportions."
    if batch is None:
        few = "There is one batch." if batches < 2 else "There are too few carriers to tell."
        second = "not tested", few if autosomal else _SEX_LINKED
    elif batch >= BATCH_P:
        second = _p(batch), "Carriers are spread over the batches."
    elif "batch_effect" in (region["flags"] or ""):
        second = _p(batch), "Carriers follow a batch, and BAF does not support them."
    else:
        second = _p(batch), "Carriers follow a batch, though BAF supports them."
    return [
        (f"Hardy-Weinberg: {first[0]}", first[1], hwe is not None and hwe < HWE_P),
        (f"Batches: {second[0]}", second[1], batch is not None and batch < BATCH_P),
    ]


def _p(value: float) -> str:
    """Tables keep five decimals."""
    digits = np.format_float_positional(value, 2, fractional=False, trim="-")
    return "p < 0.00001" if value < 1e-5 else f"p = {digits}"
