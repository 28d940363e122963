"""Spans of markers, as rows of (start, stop)."""

import numpy as np


def spans_of(mask: np.ndarray) -> np.ndarray:
    """The stretches where `mask` holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def expand(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every marker of some spans, in order: which span it is in, and its own index."""
    sizes = np.maximum(stops - starts, 0)
    span = np.repeat(np.arange(len(sizes)), sizes)
    return span, np.arange(len(span)) + (starts - np.cumsum(sizes) + sizes)[span]


def union(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The stretches that any of some spans cover. Spans that only meet stay apart."""
    order = np.argsort(starts, kind="stable")
    starts, reached = starts[order], np.maximum.accumulate(stops[order])
    fresh = np.flatnonzero(starts >= np.r_[starts[:1], reached[:-1]])
    return np.column_stack(
        [starts[fresh], reached[np.r_[fresh[1:], len(starts)][: len(fresh)] - 1]]
    )


def seeds_of(
    starts: np.ndarray, stops: np.ndarray, counts: np.ndarray, reciprocal: float
) -> np.ndarray:
    """For each of some spans, in the order of their starts, the one whose region it joins.

    The span with the highest count takes all that match it, and so on down. Matching the seed, and
    not any member, keeps a chain of overlapping spans from growing into one huge region.
    """
    seed, sizes = np.full(len(starts), -1), stops - starts
    for k in np.lexsort((-sizes, -counts.astype(np.int64))):
        if seed[k] < 0:
            near = np.arange(
                *starts.searchsorted([stops[k] - 1 - int(sizes[k] / reciprocal), stops[k]])
            )
            shared = np.minimum(stops[near], stops[k]) - np.maximum(starts[near], starts[k])
            match = near[shared >= reciprocal * np.maximum(sizes[near], sizes[k])]
            seed[match[seed[match] < 0]] = k
    return seed
