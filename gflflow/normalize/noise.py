"""Robust noise levels, and mirrored BAF."""

import numpy as np
from numba import uint64

from gflflow.jit import kernel
from gflflow.likelihood import priors
from gflflow.likelihood.models import LENGTHS, Noise

MAD_TO_SD = 1.4826
# Enough for a median within about 1%.
_ENOUGH = 16_384


def median(values: np.ndarray) -> float:
    """`np.median` of measured values, several times as fast."""
    ordered, half = np.sort(values), len(values) // 2
    return float(ordered[half] if len(values) % 2 else (ordered[half - 1] + ordered[half]) / 2)


def quantile(values: np.ndarray, share: float) -> float:
    """`np.quantile` of measured values, several times as fast."""
    ordered, (low, part) = np.sort(values), divmod(share * (len(values) - 1), 1)
    below, above = ordered.item(int(low)), ordered.item(min(int(low) + 1, len(values) - 1))
    return below + (above - below) * part


def thinned(values: np.ndarray) -> np.ndarray:
    """The measured values among an even, bounded selection."""
    some = values[:: len(values) // _ENOUGH + 1]
    return some[~np.isnan(some)]


def robust_center(values: np.ndarray) -> float:
    some = thinned(values)
    return median(some) if len(some) else 0.0


def robust_sd(residuals: np.ndarray, fallback: float) -> float:
    """The SD about zero from the MAD, or `fallback` if there are too few values."""
    some = np.abs(thinned(residuals))
    return max(MAD_TO_SD * median(some), 1e-3) if len(some) >= 100 else fallback


def robust_sigma(values: np.ndarray) -> float:
    """The paper's σ: the MAD of differences between neighbors, over √2. NaN if undefined."""
    missing = np.isnan(values)
    measured = values[~missing] if missing.any() else values
    stride = max(len(measured) - 1, 0) // _ENOUGH + 1
    steps = thinned(measured[1::stride] - measured[:-1:stride])
    if len(steps) == 0:
        return np.nan
    sigma = steps.dtype.type(MAD_TO_SD) * median(np.abs(steps - median(steps))) or np.std(steps)
    return max(float(sigma) / np.sqrt(2), 1e-3)


def tail_widths(residuals: np.ndarray, sigma: float) -> tuple[float, float]:
    """How much wider each tail is than that of the t distribution which the likelihood uses."""
    some = thinned(residuals)
    if len(some) < 2000:
        return 1.0, 1.0
    seen = np.abs(np.quantile(some, [[0.005, 0.02], [0.995, 0.98]])) / sigma
    below, above = np.clip((seen / [3.32, 2.39]).mean(axis=1), 0.8, 2).tolist()
    return below, above


def outlier_density(lrr: np.ndarray) -> float:
    """Lone values with no signal, per marker and unit of LRR. They spread over about four units."""
    dark = lrr[~np.isnan(lrr)] < -priors.DARK_EDGE * priors.LOSS_RESPONSE
    lone = np.count_nonzero(dark[1:-1] & ~dark[:-2] & ~dark[2:])
    return (lone + 1) / (4 * len(dark) + 1 / priors.LRR_OUTLIER)


def shared_noise(values: np.ndarray, sigma: float) -> tuple[float, ...]:
    """For spans of each of LENGTHS, the SD of the noise that their markers have in common."""
    some = np.clip(values[~np.isnan(values)], -3 * sigma, 3 * sigma)
    single, found = float(np.mean(some**2, dtype=float)) if len(some) else 0.0, [0.0]
    for length in LENGTHS:
        means = some[: len(some) // length * length].reshape(-1, length).mean(axis=1, dtype=float)
        if len(means) < 50:
            found.append(found[-1] / 2)
            continue
        # The cap keeps real CNVs from counting as noise.
        squares = np.minimum(means**2, 16 * (MAD_TO_SD * median(np.abs(means))) ** 2)
        found.append(float(np.sqrt(max(squares.mean() - single / length, 0) / (1 - 1 / length))))
    return tuple(found[1:])


def homozygous_runs(baf: np.ndarray) -> tuple[float, ...]:
    """For spans of each of LENGTHS, how many more lack a heterozygote than chance would have."""
    hets = heterozygous(baf[~np.isnan(baf)])
    if not hets.any():
        return Noise(1).runs
    runs = np.diff(np.flatnonzero(hets), prepend=-1, append=len(hets)) - 1
    # One more run, as long as the span, keeps a small map from ruling such runs out.
    seen = [(np.maximum(runs - m + 1, 0).sum() + m) / (len(hets) + m) for m in LENGTHS]
    chance = (1 - hets.mean()) ** np.array(LENGTHS)
    return tuple(np.clip((seen - chance) / (1 - chance), 0.002, 0.99).tolist())


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> float:
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(reached, share * reached[-1])])


def mirrored_baf(baf: np.ndarray) -> np.ndarray:
    """mBAF at the markers that look heterozygous, by the filters of Staaf et al. (2008)."""
    result = np.empty(len(baf), np.float32)
    _mirror(baf, np.empty(len(baf) + 2, np.uint32), np.empty(len(baf) + 2, np.float32), result)
    return result


@kernel
def _mirror(baf: np.ndarray, where: np.ndarray, folded: np.ndarray, result: np.ndarray) -> None:
    stop = one = uint64(1)
    for j in range(len(baf)):
        value = np.float32(abs(baf[j] - 0.5) + 0.5)
        where[stop], folded[stop], result[j] = j, value, np.nan
        stop += uint64(bool(value < 0.97))
    folded[0], folded[stop] = folded[1], folded[stop - one]
    for k in range(one, stop):
        before, here, after = folded[k - one], folded[k], folded[k + one]
        if here - 0.5 + abs(here - before) + abs(here - after) < 0.8:
            result[where[k]] = here


def heterozygous(baf: np.ndarray) -> np.ndarray:
    return np.abs(baf - 0.5) < 0.25
