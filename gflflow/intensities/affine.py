"""The affine map that takes one pool's two kinds of homozygote to (1, 0) and (0, 1).

The homozygotes of one allele lie along an *arm*. A pool of common variants shows both arms, and
`fit_map` measures it alone. A pool of rare variants may show only one, and `adapt_map` takes what
it lacks from a *guide*, the map of a larger set of markers.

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
_SIGNAL = 0.9  # the quantile of a channel that is signal, if a tenth of the markers are its arm
_DIM = 0.2  # of the median R; a probe below it has failed, and its θ is noise
_FULL_ARM = 64  # homozygotes, from which an arm needs no guide
_UNEQUAL = 4.0  # the most that a scanner's two colors are taken to differ in gain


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
    low, high = some[:, int(_EDGE * some.shape[1])], some[:, int(_SIGNAL * some.shape[1])]
    if not (high[0] > low[0] and high[1] > low[1]):
        return None
    low = low * axes
    span = high - low
    step, scales, counts = _measure_arms(values, low, span, LEAST_ARM if axes else np.inf)
    if counts.min() < LEAST_ARM or not scales.min() > 0:
        return None
    step[:, :2] /= span
    step[:, 2] -= (step[:, :2] * low).sum(axis=1)
    return step / scales[:, None]


def has_both_arms(values: np.ndarray, guide: np.ndarray) -> bool:
    """Whether each arm has enough of the markers for `fit_map` to tell signal from background."""
    some = _bright(values[:, :_ROUGH], guide)
    counts = (some < _ARM * some.sum(axis=0)).sum(axis=1)
    return bool(counts.min() >= (1 - _SIGNAL) * some.shape[1])


def adapt_map(values: np.ndarray, guide: np.ndarray, *, axes: bool) -> np.ndarray | None:
    """The map of markers of which few, or none, are homozygous for one of the alleles.

    The long arm is measured as in `fit_map`. The short one keeps the guide's axis, and its scale
    is short^w · long^(1 - w), where w rises to 1 with its markers. So the map changes smoothly
    with an array's genotypes, and with no short arm the two channels keep the guide's balance.
    """
    zero, one = np.zeros(2, np.float32), np.ones(2, np.float32)
    least = _FULL_ARM if axes else np.inf
    step, scales, counts = _measure_arms(_bright(values, guide), zero, one, least)
    if counts.max() < LEAST_ARM or not scales.min() > 0:
        return None
    weight = np.minimum(counts / _FULL_ARM, 1)
    scales = scales**weight * scales[counts.argmax()] ** (1 - weight)
    return step @ np.vstack([guide, [0, 0, 1]]) / scales[:, None]


def rough_map(values: np.ndarray, *, axes: bool) -> np.ndarray:
    """A guide for a whole array: one background, and each channel's brightest markers as 2."""
    ranked = np.sort(values)
    low = ranked[:, int(_EDGE * ranked.shape[1])].min() * axes
    span = ranked[:, int(0.99 * ranked.shape[1])] - low
    span = np.maximum(span, max(span.max() / _UNEQUAL, 1e-9))
    return np.array([[1, 0, -low], [0, 1, -low]]) * 2 / span[:, None]


def one_color_map(two_colors: np.ndarray, channel: int) -> np.ndarray:
    """A guide for Infinium I probes, which read both alleles with one color's gain and offset."""
    gain, offset = two_colors[channel, channel], two_colors[channel, 2]
    return np.array([[gain, 0, offset], [0, gain, offset]])


def _bright(values: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """The values as a guide maps them, without the probes that have next to no signal."""
    mapped = (guide[:, :1] * values[0] + guide[:, 1:2] * values[1] + guide[:, 2:]).astype("f4")
    r = mapped.sum(axis=0)
    middle = np.sort(r)[len(r) // 2] if len(r) else 0
    return np.compress(r > _DIM * middle, mapped, axis=1)


def _measure_arms(
    values: np.ndarray, low: np.ndarray, span: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Measure the arms of (values - low) / span.

    Returns the map that makes an axis of each arm with `least` markers, each arm's median after
    that map, and its number of markers.
    """
    step, medians, counts = np.eye(2, 3), np.ones((2, 3)), np.zeros(2, int)
    arm, keys = np.empty_like(values), np.empty(values.shape[1], np.int32)
    for own in 0, 1:
        count = counts[own] = _find_arm(values, low, span, own, arm, keys)
        if count >= least:
            slope, intercept = _lower_edge(arm[own], arm[1 - own], keys[:count])
            step[1 - own, own], step[1 - own, 2] = -slope, -intercept
        arm[:, :count].sort()
        medians[own, :2] = arm[:, count // 2] if count else np.eye(2)[own]
    return step, (step * medians).sum(axis=1), counts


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
