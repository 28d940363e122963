"""One value for each base of a sample, as formats with a line per call or segment expect.

A call may lie inside a longer one, and spans on XY lie among those on X once both are put on X.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from gflflow.evaluate.intervals import on_reference, overlaps

_LONGEST_CHROMOSOME = 1 << 36


def flatten(
    spans: pl.DataFrame, chromosomes: Mapping[str, slice], position: np.ndarray
) -> pl.DataFrame:
    """Cut each span around the shorter ones of its `sample` that it overlaps.

    Pieces end at markers, and share out the span's `n_markers`. They have the loci of those
    markers as `first` and `last`, which are null in a span that is whole.
    """
    # With each sample's chromosomes laid end to end, one search finds every pair.
    shift = pl.struct("sample", "chrom").rank("dense").cast(pl.Int64) * _LONGEST_CHROMOSOME
    line = on_reference(spans).select(pl.col("start", "end") + shift, chrom=pl.lit(""))
    pairs = overlaps(line, line)
    left, right = pairs["left"].to_numpy(), pairs["right"].to_numpy()
    start, end, counts = (spans[name].to_numpy() for name in ("start", "end", "n_markers"))
    rank = np.argsort(np.argsort(end - start, kind="stable"))
    covered = pairs.filter(rank[right] < rank[left]).group_by("left").agg("right")

    pieces = []
    for row, shorter in covered.iter_rows():
        loci = chromosomes[spans["chrom"][row]]
        own, holes = position[loci], sorted(shorter, key=start.__getitem__)
        lows = np.maximum.accumulate(np.r_[start[row], end[holes] + 1])
        firsts, stops = own.searchsorted([lows, np.r_[start[holes], end[row] + 1]]).tolist()
        share = counts[row] / max(stops[-1] - firsts[0], 1)
        pieces += [
            (row, loci.start + first, loci.start + stop - 1, max(round(share * (stop - first)), 1))
            for first, stop in zip(firsts, stops, strict=True)
            if first < stop
        ]
    types = dict.fromkeys(("row", "first", "last", "n_markers"), pl.Int64)
    cut, table = pl.DataFrame(pieces, types, orient="row"), spans.with_row_index("row")
    cut = table[cut["row"]].with_columns(
        *cut.drop("row"),
        start=position[cut["first"].to_numpy()],
        end=position[cut["last"].to_numpy()],
    )
    whole = table.filter(~pl.col("row").is_in(covered["left"].cast(pl.UInt32).implode()))
    return pl.concat([whole, cut], how="diagonal").sort("row", "start").drop("row")
