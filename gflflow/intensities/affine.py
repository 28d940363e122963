"""The affine map that takes one pool's two kinds of homozygote to (1, 0) and (0, 1).

An array has a hundred pools. Their sorting is left to NumPy, whose sort is vectorized, and what
lies between the sorts is compiled.
"""

import numpy as np

from gflflow.intensities.elementary import single
from gflflow.jit import kernel

LEAST_ARM = 32  # homozygotes of each kind that a fit needs
_ARM = np.float32(0.25)  # a marker is homozygous if the other channel has less than this share
_EDGE = 0.05  # the share of homozygotes that lie beyond an axis
_BINS = 8
_ROW_BITS = 12
_MOST_FITTED = 1 << _ROW_BITS
_ROUGH = 500  # markers whose scale is enough to find the arms


def present(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """[X or Y, marker] at the first few thousand of these rows that have values."""
    values = np.empty((2, min(len(rows), _MOST_FITTED)), np.float32)
    return np.ascontiguousarray(values[:, : _gather(x, y, rows, values)])


@kernel
def _gather(x: np.ndarray, y: np.ndarray, rows: np.ndarray, out: np.ndarray) -> int:
    count = 0
    for row in rows:
        if count == out.shape[1]:
            break
        out[0, count], out[1, count] = x[row], y[row]
        if abs(x[row] + y[row]) < np.inf:
            count += 1
    return count


def fit_map(values: np.ndarray, *, axes: bool) -> np.ndarray | None:
    """The 2 × 3 map of some values that are `present`, if they have two arms.

    With `axes`, the lower edges of the two arms become the axes, which removes background and
    crosstalk. Without, the channels are only scaled.
    """
    if values.shape[1] < 2 * LEAST_ARM:
        return None
    some = np.sort(values[:, :_ROUGH])
    low, high = some[:, int(_EDGE * some.shape[1])], some[:, int(0.9 * some.shape[1])]
    if not (high[0] > low[0] and high[1] > low[1]):
        return None
    low = low * axes
    span, step, medians = high - low, np.eye(2, 3), np.ones((2, 3))
    arm, keys = np.empty_like(values), np.empty(values.shape[1], np.int32)
    for own in 0, 1:
        if (count := _find_arm(values, low, span, own, arm, keys)) < LEAST_ARM:
            return None
        if axes:
            slope, intercept = _lower_edge(arm[own], arm[1 - own], keys[:count])
            step[1 - own, own], step[1 - own, 2] = -slope, -intercept
        arm[:, :count].sort()
        medians[own, :2] = arm[:, count // 2]
    scales = (step * medians).sum(axis=1, keepdims=True)
    if not scales.min() > 0:
        return None
    step[:, :2] /= span
    step[:, 2] -= (step[:, :2] * low).sum(axis=1)
    return step / scales


@kernel
def _find_arm(
    values: np.ndarray,
    low: np.ndarray,
    span: np.ndarray,
    own: int,
    arm: np.ndarray,
    keys: np.ndarray,
) -> int:
    """Fill `arm` with one channel's homozygotes, scaled, and `keys` with what sorts them along it.

    A key ends in its row, as a fast argsort orders ties differently from one CPU to the next.
    """
    count, other = 0, 1 - own
    for j in range(values.shape[1]):
        along = (values[own, j] - low[own]) / span[own]
        across = (values[other, j] - low[other]) / span[other]
        arm[own, count], arm[other, count] = along, across
        count += across < _ARM * (along + across)
    for j in range(count):
        keys[j] = int(min(max(arm[own, j] * single(4096), 0), 2**18)) << _ROW_BITS | j
    return count


def _lower_edge(along: np.ndarray, across: np.ndarray, keys: np.ndarray) -> tuple[float, float]:
    """The slope and intercept of a line through a low quantile of each stretch of an arm."""
    size = len(keys) // _BINS
    keys.sort()
    order = keys[: size * _BINS].reshape(_BINS, size) & (_MOST_FITTED - 1)
    stretches = across.take(order)
    stretches.sort()
    return _line(along.take(order[:, size // 2]), stretches, int(_EDGE * size))


@kernel
def _line(x: np.ndarray, table: np.ndarray, column: int) -> tuple[float, float]:
    center = level = product = square = 0.0
    for k in range(len(x)):
        center, level = center + x[k] / len(x), level + table[k, column] / len(x)
    for k in range(len(x)):
        product, square = (
            product + (x[k] - center) * table[k, column],
            square + (x[k] - center) ** 2,
        )
    slope = product / max(square, 1e-12)
    return slope, level - slope * center
