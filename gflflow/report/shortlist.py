"""Which of a large cohort's calls the page is made from. The others are only counted."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import polars as pl

from gflflow.columns import SPAN
from gflflow.report.findings import may_be_found
from gflflow.report.results import CARRIED, Results

MOST_CALLS = 150_000


def with_shortlist(
    results: Results,
    pieces: Iterable[pl.DataFrame],
    limit: int = MOST_CALLS,
    units: Collection[str] = (),
) -> Results:
    """The results with all calls that may be findings or are of `units`, and `limit` others."""
    notable, kept, omitted, count = [], list[pl.DataFrame](), results.omitted, 0
    carriers = [results.omitted_carriers]
    is_notable = may_be_found(results) | pl.col("sample").is_in(list(units))
    for piece in pieces:
        piece = piece.with_row_index("row", count).with_columns(notable=is_notable)
        count += len(piece)
        notable.append(piece.filter("notable"))
        kept.append(piece.filter(~pl.col("notable")))
        if sum(map(len, kept)) > limit:
            # More calls only move a call down, so one that is dropped would never come back.
            ranked = _best_first(pl.concat(kept), results.passed)
            kept, omitted = [ranked[:limit]], omitted.plus(ranked[limit:], results.passed)
            carriers.append(ranked[limit:].select(*CARRIED).cast(CARRIED))
    calls = pl.concat(notable + kept).sort("row").drop("row", "notable")
    return replace(results, calls=calls, omitted=omitted, omitted_carriers=pl.concat(carriers))


def _best_first(calls: pl.DataFrame, passed: pl.Series) -> pl.DataFrame:
    """Each region gets its best carrier before any gets its second. Failed samples come last."""
    keys = calls.select(
        "quality",
        "n_markers",
        "row",
        passed=pl.col("sample").is_in(passed.implode()),
        shuffle=pl.struct("sample", "chrom", "start").hash(0),
        place=pl.coalesce("region", pl.concat_str(*SPAN, separator=" ")),
        index=pl.int_range(pl.len()),
    ).sort("passed", "quality", "n_markers", "shuffle", "row", descending=True, nulls_last=True)
    turn = pl.int_range(pl.len()).over("place")
    return calls[keys.sort(~pl.col("passed"), turn, maintain_order=True)["index"]]
