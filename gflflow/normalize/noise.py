"""Robust noise levels, and mirrored BAF."""

import numpy as np

from gflflow.jit import kernel
from gflflow.model import bands, priors
from gflflow.model.parameters import LENGTHS
from gflflow.spans import spans_of

MAD_TO_SD = 1.4826
# Enough for a median within about 1%.
_ENOUGH = 16_384
# A run of homozygosity of this many blocks is identity by descent, not linkage disequilibrium.
_LONG_RUN = 8
# This share of a reading's t distribution lies so many SDs below its center.
_TAIL, _T_TAIL = 0.002, 3.99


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


def lower_tail_width(z: np.ndarray) -> float:
    """How far the lowest of some standardized readings lie, relative to those of Student's t.

    Readings that are low like their neighbors may be a deletion, and do not count.
    """
    z = z[~np.isnan(z)]
    lone = z[1:-1][(z[:-2] > -1) & (z[2:] > -1)]
    return max(-quantile(lone, _TAIL) / _T_TAIL, 1.0) if len(lone) * _TAIL >= 10 else 1.0


def homozygous_runs(codes: np.ndarray) -> tuple[float, float]:
    """The shares of an array's SNPs that lie in short and in long runs of homozygosity."""
    snps = codes[codes != bands.MISSING]
    snps = snps[: len(snps) // bands.BLOCK * bands.BLOCK].reshape(-1, bands.BLOCK)
    hets = (snps > bands.BAF_STEPS // 4) & (snps < 3 * bands.BAF_STEPS // 4)
    runs = np.diff(spans_of(~hets.any(axis=1)))
    long = int(runs[runs >= _LONG_RUN].sum())
    rest = len(snps) - long
    by_chance = (1 - int(hets.sum()) / max(rest * bands.BLOCK, 1)) ** bands.BLOCK
    short = (runs.sum() - long + 1) / (rest + 20) - by_chance
    return float(np.clip(short, 0.02, 0.5)), max(long / (len(snps) + 20), priors.LEAST_AUTOZYGOSITY)


def mirrored_baf(baf: np.ndarray) -> np.ndarray:
    """mBAF at the markers that look heterozygous, by the filters of Staaf et al. (2008)."""
    result = np.empty(len(baf), np.float32)
    _mirror(baf, np.empty(len(baf) + 2, np.uint32), np.empty(len(baf) + 2, np.float32), result)
    return result


@kernel
def _mirror(baf: np.ndarray, where: np.ndarray, folded: np.ndarray, result: np.ndarray) -> None:
    stop = 1
    for j in range(len(baf)):
        value = np.float32(abs(baf[j] - 0.5) + 0.5)
        where[stop], folded[stop], result[j] = j, value, np.nan
        stop += int(value < 0.97)
    folded[0], folded[stop] = folded[1], folded[stop - 1]
    for k in range(1, stop):
        before, here, after = folded[k - 1], folded[k], folded[k + 1]
        if here - 0.5 + abs(here - before) + abs(here - after) < 0.8:
            result[where[k]] = here


def heterozygous(baf: np.ndarray) -> np.ndarray:
    return np.abs(baf - 0.5) < 0.25
