"""The likeliest runs of abnormal states along some markers."""

import numpy as np

from gflflow.jit import kernel


def best_runs(score: np.ndarray, costs: np.ndarray, restart: np.ndarray) -> np.ndarray:
    """Rows of (start, stop, state) with the highest total score, less its state's cost for each.

    `score` is [state, marker], against a normal state that scores 0. A run that goes on to a
    marker flagged in `restart` pays again, so it needs evidence on both sides. This is Viterbi's
    algorithm.
    """
    path = _path(np.ascontiguousarray(score, float), costs, restart)
    starts = np.flatnonzero((np.diff(path, prepend=-1) != 0) | restart)
    runs = np.column_stack([starts, np.append(starts[1:], len(path))[: len(starts)], path[starts]])
    return runs[runs[:, 2] < len(score)]


@kernel
def _path(score: np.ndarray, costs: np.ndarray, restart: np.ndarray) -> np.ndarray:
    """Each marker's state, where the normal one comes after all others."""
    states, size = score.shape
    totals, source = np.full(states, -np.inf), np.empty((size, states + 1), np.int8)
    best, top = states, 0.0
    for j in range(size):
        source[j, states] = best
        for s in range(states):
            stays = not restart[j] and totals[s] >= top - costs[s]
            source[j, s] = s if stays else best
            totals[s] = (totals[s] if stays else top - costs[s]) + score[s, j]
        best = states
        for s in range(states):
            if totals[s] > top:
                best, top = s, totals[s]
    path = np.empty(size, np.int64)
    for j in range(size - 1, -1, -1):
        path[j], best = best, source[j, best]
    return path
