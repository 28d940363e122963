"""How far the replicate arrays of one person agree."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import polars as pl

from gflflow.evaluate.intervals import overlaps

# For each pair of arrays: the calls of each that the other could see, and how many it shares.
Agreement = dict[tuple[str, str], np.ndarray]
# An array is sure of an event from this quality on.
_SURE = 20


def agreement(
    calls: Mapping[str, tuple[Sequence[tuple[int, int, int]], np.ndarray]],
    expected: int,
    min_markers: int,
) -> Agreement:
    """From each array's (start, stop, copies) on a contig, and which markers it measured."""

    def count(one: str, other: str) -> tuple[int, int]:
        theirs, measured = calls[other]
        visible = [
            call for call in calls[one][0] if measured[call[0] : call[1]].sum() >= min_markers
        ]
        return len(visible), sum(
            any(
                a < stop and start < b and (c < expected) == (copies < expected)
                for a, b, c in theirs
            )
            for start, stop, copies in visible
        )

    return {(a, b): np.array([*count(a, b), *count(b, a)]) for a, b in combinations(calls, 2)}


def add_agreement(total: Agreement, more: Agreement) -> None:
    for pair, counts in more.items():
        total[pair] = total.get(pair, 0) + counts


def replicate_table(total: Agreement, members: pl.DataFrame) -> pl.DataFrame:
    """One row per pair of replicates."""
    subject = dict(members["sample", "subject"].rows())
    rows = [
        (subject[a], a, b, calls_a, calls_b, shared_a + shared_b)
        for (a, b), counts in sorted(total.items())
        for calls_a, shared_a, calls_b, shared_b in [counts.tolist()]
    ]
    schema = dict.fromkeys(("subject", "sample_a", "sample_b"), pl.String)
    counted = dict.fromkeys(("n_calls_a", "n_calls_b", "n_confirmed"), pl.Int64)
    table = pl.DataFrame(rows, schema | counted, orient="row").sort("subject", maintain_order=True)
    return table.with_columns(
        concordance=pl.col("n_confirmed") / (pl.col("n_calls_a") + pl.col("n_calls_b"))
    )


def discordant(own: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """The sure events among arrays' `own`, half of which no like call of their `sample` covers.

    Halves are of loci, from `first` to `stop`: in bases, one marker beyond a gap outweighs many.
    """
    own = own.filter(pl.col("quality") >= _SURE)
    alike = pl.format("{}\t{}\t{}", "chrom", "type", "sample")
    loci = {"chrom": alike, "start": pl.col("first"), "end": pl.col("stop") - 1}
    calls = calls.filter(pl.col("sample").is_in(own["sample"].implode()))
    pairs = overlaps(own.select(**loci), calls.select(**loci))
    covered = np.bincount(pairs["left"], pairs["bases"], len(own))
    return own.filter(2 * pl.Series(covered) < pl.col("stop") - pl.col("first"))
