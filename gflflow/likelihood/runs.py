"""The likeliest runs of abnormal copy number along a stretch of markers."""

import numpy as np

from gflflow.jit import kernel

STATES = 5  # A search stops at four copies.
# Events of 0 and 4 copies are rarer than those of 1 and 3, by this many nats.
RARITY = np.array([2.0, 0.0, 0.0, 0.0, 3.0])


@kernel
def _best(a: float, b: float, c: float, d: float, e: float) -> tuple[int, float]:
    """Which is the first of the largest, and its value."""
    top = max(max(a, b), max(max(d, e), c))
    return (a < top) * (1 + (b < top) * (1 + (c < top) * (1 + (d < top)))), top


@kernel
def best_runs(score: np.ndarray, expected: int, cost: float, gap: np.ndarray) -> np.ndarray:
    """Rows of (start, stop, copy number) that maximize the total score less `cost` for each run.

    `score` is [copy number, marker]. A run that crosses to a marker flagged in `gap` pays again,
    so it needs evidence on both sides.
    """
    n = len(gap)
    opening = cost + RARITY
    opening[expected] = 0
    start = np.full(STATES, -np.inf)
    start[expected] = 0
    source = np.empty(n, np.uint8)  # the best state at the marker before
    stayed = np.empty(n, np.uint8)  # a bit for each state that was not entered from there
    # The five totals are spelled out, which keeps them in registers.
    a, b, c, d, e = start
    fee_a, fee_b, fee_c, fee_d, fee_e = opening
    for j in range(n):
        source[j], top = _best(a, b, c, d, e)
        if gap[j]:
            a = b = c = d = e = -np.inf
        stayed[j] = (
            (a >= top - fee_a)
            | (b >= top - fee_b) << 1
            | (c >= top - fee_c) << 2
            | (d >= top - fee_d) << 3
            | (e >= top - fee_e) << 4
        )
        a = max(a, top - fee_a) + score[0, j]
        b = max(b, top - fee_b) + score[1, j]
        c = max(c, top - fee_c) + score[2, j]
        d = max(d, top - fee_d) + score[3, j]
        e = max(e, top - fee_e) + score[4, j]

    runs = []
    state, stop = _best(a, b, c, d, e)[0], n
    for j in range(n - 1, -1, -1):
        before = state if stayed[j] >> state & 1 else int(source[j])
        if before != state or j == 0:
            if state != expected:
                runs.append((j, stop, state))
            state, stop = before, j
    result = np.empty((len(runs), 3), np.int64)
    for k, run in enumerate(runs[::-1]):
        result[k] = run
    return result


@kernel
def cover(n: int, starts: np.ndarray, stops: np.ndarray, margin: int) -> np.ndarray:
    """Which of `n` markers lie within `margin` of a span."""
    covered = np.zeros(n, np.bool_)
    for k in range(len(starts)):
        covered[max(starts[k] - margin, 0) : stops[k] + margin] = True
    return covered


def spans_of(mask: np.ndarray) -> np.ndarray:
    """Rows of (start, stop) for the stretches where `mask` holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
