"""Which of a fit's jumps are change points. A change point is the first marker of a segment."""

import numpy as np

from gflflow.jit import kernel
from gflflow.normalize.changes import segment_sums

# A jump smaller than this many σ is the solver's rounding.
_NEGLIGIBLE = 0.01


def jumps(y: np.ndarray, beta: np.ndarray, smallest: float) -> tuple[np.ndarray, np.ndarray]:
    """Where `beta` changes between consecutive measured markers, and by how much.

    Across unmeasured markers, the jump is put where the fit is steepest.
    """
    where, size = np.empty(len(y), np.int64), np.empty(len(y))
    count = _find_jumps(y, beta, smallest, where, size)
    return where[:count], size[:count]


@kernel
def _find_jumps(
    y: np.ndarray, beta: np.ndarray, smallest: float, where: np.ndarray, size: np.ndarray
) -> int:
    count, last = 0, -1
    for j in range(len(y)):
        if y[j] == y[j]:
            if last >= 0 and abs(beta[j] - beta[last]) > smallest:
                steepest = j
                for k in range(last + 1, j):
                    if abs(beta[k] - beta[k - 1]) > abs(beta[steepest] - beta[steepest - 1]):
                        steepest = k
                where[count], size[count] = steepest, abs(beta[j] - beta[last])
                count += 1
            last = j
    return count


def by_ruler(y: np.ndarray, beta: np.ndarray, a: float, b: float, c: float) -> np.ndarray:
    """Keep jumps above c times the largest one, that being held between a and b (σ = 1)."""
    where, size = jumps(y, beta, _NEGLIGIBLE)
    return where[size > c * max(a, min(size.max(initial=0), b))]


def by_mbic(y: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Keep the k largest jumps, for the k with the best modified BIC (Zhang & Siegmund 2007)."""
    where, size = jumps(y, beta, _NEGLIGIBLE)
    order = np.argsort(-size, kind="stable")
    criterion = mbic_path(*segment_sums(y, np.r_[0, where]), order)
    return np.sort(where[order[: np.argmax(criterion)]])


@kernel
def mbic_path(counts: np.ndarray, sums: np.ndarray, order: np.ndarray) -> np.ndarray:
    """mBIC at known σ = 1, for the first 0, 1, 2 ... of the boundaries in `order`."""
    n, blocks = max(counts.sum(), 1.0), len(counts)
    count, total = np.zeros(blocks + 1), np.zeros(blocks + 1)
    count[1:], total[1:] = np.cumsum(counts), np.cumsum(sums)

    def score(first: int, stop: int) -> float:
        size = max(count[stop] - count[first], 1.0)
        return 0.5 * (total[stop] - total[first]) ** 2 / size - 0.5 * np.log(size)

    # Boundaries are taken out from the smallest up, which needs only each one's neighbors.
    before, after = np.arange(blocks + 1) - 1, np.arange(blocks + 1) + 1
    gains = np.zeros(blocks)
    for k in range(len(order) - 1, -1, -1):
        edge = order[k] + 1
        left, right = before[edge], after[edge]
        gains[k + 1] = score(left, edge) + score(edge, right) - score(left, right) - np.log(n)
        after[left], before[right] = right, left
    return np.cumsum(gains)
