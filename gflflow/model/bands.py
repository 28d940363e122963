"""Where BAF lies: the densities of homozygotes and of heterozygous bands, and a table of them.

A heterozygote whose haplotypes have a and b copies lies at ½ ± d, where d = (a − b) / 2(a + b) is
the imbalance. Corrected BAF is kept as a byte, called its code.
"""

import math
from typing import Any

import numpy as np

from gflflow.model import priors

BAF_STEPS, MISSING = 254, 255
BAF_VALUES = np.append(np.arange(BAF_STEPS + 1) / BAF_STEPS, np.nan).astype(np.float32)

# A profile has a column for each of these imbalances, and then one for a probe that reads no DNA.
IMBALANCES = np.r_[0:10, 10:51:2] / 100
BALANCED, ONE_HAPLOTYPE, NO_DNA = 0, len(IMBALANCES) - 1, len(IMBALANCES)
COLUMNS = NO_DNA + 1
# Two haplotypes are alike, or not, over blocks of this many markers.
BLOCK = 32

# The SDs of heterozygotes at which the bands are tabulated.
_NARROWEST, _WIDTHS_PER_DOUBLING = 0.008, 8
WIDTHS = _NARROWEST * 2 ** (np.arange(40) / _WIDTHS_PER_DOUBLING)


def t_peak(df: float) -> float:
    """The density of Student's t at zero."""
    return math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)


def t_density(residual: Any, variance: Any, df: int) -> np.ndarray:
    """Student's t, whose squared scale is `variance`."""
    spread = df * variance
    return t_peak(df) / np.sqrt(variance) * (spread / (spread + residual**2)) ** ((df + 1) // 2)


def homozygous_density(baf: Any, sd: Any) -> np.ndarray:
    """BAF of the nearer homozygote: half of a t."""
    return 2 * t_density(0.5 - np.abs(baf - 0.5), sd**2, priors.HOMOZYGOTE_DF)


def band_density(distance: Any, sd: Any) -> np.ndarray:
    """BAF of a heterozygote, at this distance from its band."""
    usual, stray = (t_density(distance, s**2, priors.READING_DF) for s in (sd, priors.STRAY_SD))
    return (1 - priors.STRAY) * usual + priors.STRAY * stray


def baf_codes(baf: np.ndarray) -> np.ndarray:
    """BAF from 0 to 1 as bytes, which BAF_VALUES turns back."""
    return np.fmin(baf * np.float32(BAF_STEPS) + np.float32(0.5), MISSING).astype(np.uint8)


def width_index(sd: Any) -> np.ndarray:
    """The nearest of WIDTHS."""
    steps = np.log2(sd * np.float32(1 / _NARROWEST)) * _WIDTHS_PER_DOUBLING + np.float32(0.5)
    return steps.clip(0, len(WIDTHS) - 1).astype(np.uint8)


def _tabulate() -> tuple[np.ndarray, np.ndarray]:
    distance = (np.arange(BAF_STEPS // 2 + 1) / BAF_STEPS)[:, None]
    widths = WIDTHS[:, None, None]
    both = band_density(distance - IMBALANCES, widths) + band_density(distance + IMBALANCES, widths)
    both[:, :, ONE_HAPLOTYPE] = 0
    clipped = 1 - np.trapezoid(both, dx=1 / BAF_STEPS, axis=1)
    return both, clipped


# BANDS[width, steps from one half, imbalance] is the density of the two bands together. BAF stops
# at 0 and 1, so the share CLIPPED[width, imbalance] of a band is seen among the homozygotes.
BANDS, CLIPPED = _tabulate()
