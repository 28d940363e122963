"""From the chances of copy numbers at overlapping variants, to calls and genotypes that agree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from gflflow.model.parameters import COPIES
from gflflow.model.states import BEST_QUALITY
from gflflow.pedigree import ORIGINS
from gflflow.spans import expand, seeds_of, union

_SURE_ORIGIN = 0.8
# A unit has a call's copy number at any region that the call covers this much of.
_COVERED = 0.5


def claims(chances: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest copy number other than `usual`, and the quality of its direction."""
    copies = np.where(usual[:, None] == COPIES, -1, chances).argmax(axis=1)
    same_way = np.sign(COPIES - usual[:, None]) == np.sign(copies - usual)[:, None]
    doubt = np.where(same_way, 0, chances).sum(axis=1) / chances.sum(axis=1)
    return copies, np.minimum(-10 * np.log10(np.maximum(doubt, 1e-30)), BEST_QUALITY).round(1)


def origins(chances: np.ndarray) -> pl.Series:
    sure = chances.max(axis=1) > _SURE_ORIGIN * chances.sum(axis=1)
    return pl.Series([*ORIGINS, "unknown"])[np.where(sure, chances.argmax(axis=1), len(ORIGINS))]


def select(calls: pl.DataFrame, breaks: Sequence[int] = ()) -> pl.DataFrame:
    """Of a unit's overlapping calls, the stronger stands. So does one inside another that differs.

    Two of one copy number that overlap or meet are one event, unless a chromosome `breaks` there.
    A call that stands is never cut back, so the strongest evidence is always covered. `calls` has
    `unit`, `first`, `stop`, `copy_number`, `n_markers` and `strength`.
    """
    calls = calls.sort("unit", "first", "stop", "copy_number")
    reached = pl.col("stop").cum_max().shift().over("unit")
    fresh = (
        (pl.col("first") > reached)
        | pl.col("first").is_in(list(breaks)) & (pl.col("first") == reached)
    ).fill_null(True)
    clump = calls.select(fresh.cum_sum()).to_series()
    spans, markers = calls["first", "stop"].to_numpy().copy(), calls["n_markers"].to_numpy().copy()
    copies, strength = calls["copy_number"].to_numpy(), calls["strength"].to_numpy()
    rows, keep = np.flatnonzero(clump.is_duplicated().to_numpy()), np.ones(len(calls), bool)
    sizes = np.diff(spans)[:, 0]
    for some in np.split(rows, np.flatnonzero(np.diff(clump.to_numpy()[rows])) + 1):
        standing: list[int] = []
        for k in some[np.argsort(-strength[some], kind="stable")].tolist():
            standing = _with_call(k, standing, spans, copies)
        keep[np.setdiff1d(some, standing)] = False
    markers = np.rint(markers * np.diff(spans)[:, 0] / sizes).astype(np.int64)
    return calls.with_columns(first=spans[:, 0], stop=spans[:, 1], n_markers=markers).filter(keep)


def _with_call(k: int, standing: list[int], spans: np.ndarray, copies: np.ndarray) -> list[int]:
    """The calls that stand once a weaker one has been considered. `spans` may change."""

    def shared(other: int) -> int:
        return int(min(spans[k, 1], spans[other, 1]) - max(spans[k, 0], spans[other, 0]))

    def size(row: int) -> int:
        return int(spans[row, 1] - spans[row, 0])

    def nested(other: int) -> bool:
        return shared(other) == min(size(k), size(other)) < max(size(k), size(other))

    alike = [other for other in standing if copies[other] == copies[k] and shared(other) >= 0]
    rivals = [other for other in standing if other not in alike and shared(other) > 0]
    inner = [other for other in rivals if nested(other) and size(other) < size(k)]
    covering = [other for other in (*alike, *rivals) if other in alike + inner or not nested(other)]
    covered = union(*spans[covering].clip(*spans[k]).T)
    if np.diff(covered).sum() >= _COVERED * size(k):
        return standing
    for other in rivals:
        if not nested(other) and shared(other) > 0:
            side = int(spans[k, 0] < spans[other, 0])
            spans[k, side] = spans[other, 1 - side]
    others, joined, whole = [row for row in standing if row not in alike], [k], spans[k]
    for row in (row for row in alike if shared(row) >= 0):
        wider = np.array([min(whole[0], spans[row, 0]), max(whole[1], spans[row, 1])])
        if all(_agree(wider, spans[other]) for other in others):
            joined, whole = [*joined, row], wider
        elif shared(row) > 0:
            return standing
    longest = max(joined, key=size)
    spans[longest] = whole
    return [row for row in standing if row not in joined] + [longest]


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two spans lie apart, or one inside the other."""
    shared, sizes = (
        min(one[1], other[1]) - max(one[0], other[0]),
        (one[1] - one[0], other[1] - other[0]),
    )
    return bool(shared <= 0 or shared == min(sizes) < max(sizes))


def with_regions(calls: pl.DataFrame, spans: pl.DataFrame) -> pl.DataFrame:
    """Add each call's `region`, a variant. `spans` has the `variant`, `first` and `stop` of all.

    Two variants that cover most of each other would have the same carriers. They are one region,
    with the ends of the one that has more calls.
    """
    spans = spans.join(calls.group_by("variant").len(), on="variant").sort("first", "stop")
    first, stop, count = spans["first", "stop", "len"].to_numpy().T
    seed = seeds_of(first, stop, count, _COVERED)
    regions = spans.select("variant", region=spans["variant"][seed])
    return calls.join(regions, on="variant", maintain_order="left")


def genotypes(
    rows: pl.DataFrame, calls: pl.DataFrame, spans: pl.DataFrame, settings: Mapping[str, Any]
) -> pl.DataFrame:
    """The genotypes that are not the expected one, made to agree with the calls.

    `rows` has each `variant` and `unit` with `expected`, `enough`, `dosage`, and the likeliest
    copies and their chance as `copies` and `chance`, and again with `_no_prior`. `spans` has the
    `variant`, `first` and `stop` of the regions.
    """
    key, sure = ["variant", "unit"], settings["genotype_confidence"]

    def decided(suffix: str) -> pl.Expr:
        return pl.when("enough", pl.col(f"chance{suffix}") >= sure).then(f"copies{suffix}")

    shared = pl.min_horizontal("stop", "stop_region") - pl.max_horizontal("first", "first_region")
    own = pl.col("variant") == pl.col("variant_region")
    covering = (
        _touching(calls, spans)
        .filter(own | (shared >= _COVERED * (pl.col("stop_region") - pl.col("first_region"))))
        .sort(~own, pl.col("stop") - pl.col("first"), "first")
        .select(
            "unit",
            "expected",
            own=own,
            variant="variant_region",
            called="copy_number",
            called_dosage="dosage",
            called_no_prior=decided("_no_prior"),
        )
        .unique(key, keep="first", maintain_order=True)
    )
    table = rows.join(spans, on="variant", how="semi").join(
        covering, on=key, how="full", coalesce=True
    )
    expected, called = pl.coalesce("expected", "expected_right"), pl.col("called")
    borrowed = ~pl.col("own").fill_null(True)
    # Without a call it is the expected one or a no-call. With one, the call's or a no-call.
    agreeing = pl.when(decided("") == called.fill_null(expected)).then(decided(""))
    table = table.select(
        *key,
        expected=expected,
        copy_number=pl.when(borrowed).then(called).otherwise(agreeing),
        copy_number_no_prior=pl.when(borrowed)
        .then("called_no_prior")
        .otherwise(decided("_no_prior")),
        dosage=pl.when(borrowed).then("called_dosage").when("enough").then("dosage"),
    )
    usual = [
        pl.col(name).eq_missing(pl.col("expected"))
        for name in ("copy_number", "copy_number_no_prior")
    ]
    near = ((pl.col("dosage") - pl.col("expected")).abs() < 0.01).fill_null(False)
    return table.filter(~pl.all_horizontal(*usual, near)).sort(key)


def _touching(calls: pl.DataFrame, spans: pl.DataFrame) -> pl.DataFrame:
    """Each call beside each region whose middle it holds, or that is its own."""
    spans = spans.select(pl.all().name.suffix("_region"))
    spans = spans.sort(pl.col("first_region") + pl.col("stop_region"))
    middles = (spans["first_region"] + spans["stop_region"]).to_numpy()
    low, high = (
        middles.searchsorted(2 * calls["first"].to_numpy()),
        middles.searchsorted(2 * calls["stop"].to_numpy(), "right"),
    )
    call, region = expand(low, high)
    pairs = calls[call].hstack(spans[region])
    own = calls.join(spans, left_on="variant", right_on="variant_region", coalesce=False)
    return pl.concat([pairs, own.select(pairs.columns)])
