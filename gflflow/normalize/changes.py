"""Change points in LRR and allelic imbalance, by merging neighboring blocks of markers."""

import numpy as np

from gflflow.jit import kernel

NO_PROFILES = np.empty((0, 0))


def segment_sums(y: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number and the sum of the measured values from each start to the next."""
    counts, sums = np.zeros((2, len(starts)))
    _segment_sums(np.ascontiguousarray(y, np.float32), np.append(starts, len(y)), counts, sums)
    return counts, sums


@kernel
def _segment_sums(y: np.ndarray, edges: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(counts)):
        count, total = 0, 0.0
        for value in y[edges[k] : edges[k + 1]]:
            count, total = count + (value == value), total + (value if value == value else 0.0)
        counts[k], sums[k] = count, total


def merge_blocks(
    precision: np.ndarray,
    sums: np.ndarray,
    wobble: float,
    profiles: np.ndarray,
    fixed: np.ndarray,
    cost: float,
) -> np.ndarray:
    """The blocks that start a segment, once every boundary left gains `cost` in log-likelihood.

    A block's mean in each sequence is `sums` over `precision`, both [block, sequence], and may be
    off by the SD `wobble` besides. `profiles` has each block's log-likelihood over a further
    parameter, or no rows. Blocks that are `fixed` always start a segment.
    """
    first = np.arange(len(precision))
    blocks = precision.copy(), sums.copy(), profiles.copy()
    return first[: _merge(*blocks, fixed, first, wobble, cost)]


@kernel
def _peak(profiles: np.ndarray, one: int, other: int) -> float:
    """The top of the sum of two profiles."""
    even = odd = -np.inf  # Two maxima do not wait for each other.
    for d in range(0, profiles.shape[1] - 1, 2):
        a, b = profiles[one, d] + profiles[other, d], profiles[one, d + 1] + profiles[other, d + 1]
        even, odd = a if a > even else even, b if b > odd else odd
    return max(even, odd) if profiles.shape[1] else 0.0


@kernel
def _merge(
    precision: np.ndarray,
    sums: np.ndarray,
    profiles: np.ndarray,
    fixed: np.ndarray,
    first: np.ndarray,
    wobble: float,
    cost: float,
) -> int:
    """Merge in passes, the cheapest first, under a limit that rises to `cost`.

    `first` lists the blocks that start a segment, and those hold their segment's totals.
    """
    count, limit = len(first), cost / 64
    loss, peak = np.full(count + 1, np.nan), np.empty(count)  # of merging each with the one before
    for block in range(count):
        peak[block] = _peak(profiles, block, block) / 2
    while True:
        for k in range(1, count):
            a, b = first[k - 1], first[k]
            if np.isnan(loss[b]):
                loss[b] = np.inf if fixed[b] else peak[a] + peak[b] - _peak(profiles, a, b)
                for i in range(precision.shape[1]):
                    if precision[a, i] > 0 and precision[b, i] > 0:
                        step = sums[a, i] / precision[a, i] - sums[b, i] / precision[b, i]
                        variance = 1 / precision[a, i] + 1 / precision[b, i] + 2 * wobble**2
                        loss[b] += step * step / (2 * variance)
        kept, before, grown = 1, np.inf, False
        for k in range(1, count):
            a, b = first[kept - 1], first[k]
            here, after = loss[b], loss[first[k + 1]] if k + 1 < count else np.inf
            if here < limit and not grown and here <= before and here <= after:
                for i in range(precision.shape[1]):
                    precision[a, i] += precision[b, i]
                    sums[a, i] += sums[b, i]
                for d in range(profiles.shape[1]):
                    profiles[a, d] += profiles[b, d]
                peak[a], loss[a], grown = _peak(profiles, a, a) / 2, np.nan, True
            else:
                first[kept], loss[b] = b, np.nan if grown else here
                kept, grown = kept + 1, False
            before = here
        if kept == count and limit >= cost:
            return count
        if 8 * kept > 7 * count:
            limit = min(4 * limit, cost)
        count = kept
