"""Genomic waves: how large they are, what they leave of a stretch's level, and taking them out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gflflow.model import bands, priors
from gflflow.normalize.changes import segment_sums
from gflflow.normalize.noise import MAD_TO_SD, median

# The wave is a triangular average of blocks of this many markers, this many blocks each way.
BLOCK, REACH = 8, 20
# The nearest blocks are left out of it, so that a short event does not lower itself.
_HOLLOW = 2
# Markers' worth of prior belief that there is no wave.
_PRIOR_MARKERS = 12
# A block this many standard errors from the wave may hold an event.
_ODD = 3.0
# Regressions ignore the mean of each stretch this long, so that a long event cannot sway them.
_STRETCH = 1024
# The lags, in blocks, at which the variogram is taken for the noise, the rise and the plateau.
_LAGS = 1, 8, 48

_DISTANCE = np.abs(np.arange(-REACH, REACH + 1))
_KERNEL = (1 - _DISTANCE / (REACH + 1)) * (_DISTANCE > _HOLLOW)


class Waves(NamedTuple):
    """An array's LRR as white noise plus a first-order autoregression along the markers."""

    sigma: float  # of the noise, as the means of blocks show it
    sd: float  # of the wave
    length: float  # the markers over which its correlation falls to 1/e

    @property
    def chromosome_sd(self) -> float:
        """Of the level of a whole chromosome, which differs from the others in GC content."""
        return float(np.hypot(priors.LEAST_WAVE_SD, 0.4 * self.sd))


def measure_waves(means: np.ndarray, chromosome: np.ndarray, size: float, sigma: float) -> Waves:
    """From the variogram of the means of blocks of `size` markers, which events hardly affect."""

    def semivariance(lag: int) -> float:
        steps = (means[lag:] - means[:-lag])[chromosome[lag:] == chromosome[:-lag]]
        return (MAD_TO_SD * median(np.abs(steps))) ** 2 / 2 if len(steps) >= 30 else 0.0

    nugget, near, far = map(semivariance, _LAGS)
    nugget = max(nugget, sigma**2 / size)
    variance = np.clip(max(far, near) - nugget, priors.LEAST_WAVE_SD**2, priors.MOST_WAVE_SD**2)
    risen = np.clip((near - nugget) / variance, 0.1, 0.7)
    length = -(_LAGS[1] - _LAGS[0]) * bands.BLOCK / np.log1p(-risen)
    return Waves(float(np.sqrt(nugget * size)), float(np.sqrt(variance)), float(length))


def levels_under_waves(
    means: np.ndarray, precision: np.ndarray, place: np.ndarray, segment: np.ndarray, waves: Waves
) -> tuple[np.ndarray, np.ndarray]:
    """The level of each segment of a chromosome, and their covariance.

    This is generalized least squares on the `means` of blocks. A wave is smooth and an event is
    not, so the steps at a segment's ends tell its level even where the waves are as large.
    """
    from scipy.linalg import solveh_banded

    link = np.exp(-np.diff(place) / waves.length)
    step = 1 / (waves.sd**2 * (1 - link**2))
    diagonal = precision + np.r_[1 / waves.sd**2, step] + np.r_[link**2 * step, 0]
    columns = np.column_stack([segment[:, None] == np.arange(segment[-1] + 1), means])
    weighted = precision[:, None] * columns
    wave = solveh_banded([np.r_[0, -link * step], diagonal], weighted, check_finite=False)
    firsts = np.flatnonzero(np.diff(segment, prepend=-1))
    products = np.add.reduceat(weighted - precision[:, None] * wave, firsts)
    covariance = np.linalg.inv(products[:, :-1] + 1e-2 * np.eye(len(products)))
    return covariance @ products[:, -1], covariance


def block_starts(start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, BLOCK)


def block_offsets(sizes: Sequence[int]) -> np.ndarray:
    """Where the blocks of contigs of these sizes begin, when laid end to end."""
    return np.r_[0, np.cumsum(-(-np.array(sizes) // BLOCK))]


def smooth_wave(residual: np.ndarray, sigma: float, shared: float) -> np.ndarray:
    """A smooth curve through one contig's residuals, with a value for each block.

    `shared` is the SD of the noise that the markers of a block have in common.
    """
    limit = np.float32(3 * sigma + 0.15)
    counts, sums = segment_sums(residual.clip(-limit, limit), block_starts(0, len(residual)))

    def average(used: np.ndarray | int) -> np.ndarray:
        above, below = (np.convolve(one * used, _KERNEL)[REACH:-REACH] for one in (sums, counts))
        return above / (below + _PRIOR_MARKERS)

    odd = (sums - counts * average(1)) ** 2 > _ODD**2 * counts * (sigma**2 + counts * shared**2)
    return average(np.convolve(odd, np.ones(3))[1:-1] == 0).astype(np.float32)


def gc_trend(lrr: np.ndarray, gc: np.ndarray, sigma: float) -> np.ndarray:
    """The robust regression of LRR on GC content. A slope that chance could explain is zero."""
    limit, starts = 3 * sigma + 0.15, np.arange(0, len(lrr), _STRETCH)
    used, sizes = np.abs(lrr) < 1 + limit, np.diff(starts, append=len(lrr))

    def about_mean(values: np.ndarray) -> np.ndarray:
        counts, sums = segment_sums(np.where(used, values, np.nan), starts)
        return np.where(used, values - np.repeat(sums / np.maximum(counts, 1), sizes), 0)

    x, y = about_mean(gc), about_mean(lrr).clip(-limit, limit)
    cross, square = float(np.sum(x * y)), float(np.sum(x * x))
    z_squared = cross**2 / (square * sigma**2) if square > 0 else 0.0
    return np.float32((1 - 4 / z_squared) * cross / square if z_squared > 4 else 0) * gc
