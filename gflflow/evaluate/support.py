"""Whether BAF supports a CNV across the cohort, where it says little in any one carrier.

Many people are homozygous all along a short region, so one more is weak evidence of a deletion,
but thirty are strong evidence. The arrays are divided by their LRR alone. Calls would not do:
among arrays whose LRR an artifact has lowered, only the homozygous ones are called.
"""

import numpy as np

SUPPORT_P = 1e-3
# Arrays with a loss have at most this share of the heterozygous markers that others have.
_STRAY_SHARE = 0.25
# Three copies put heterozygotes 1/6 from one half, and noise alone puts them about 0.03 away.
_GAIN_DISPLACEMENT = 0.1


def baf_supports(lrr: np.ndarray, baf: np.ndarray, level: float) -> bool:
    """Whether the arrays whose LRR has moved have the BAF of a loss, or of a gain.

    `lrr` is each array's mean over the region, `baf` is [array, marker], and `level` is the mean
    LRR of the carriers. The test is Mann and Whitney's, one-sided, against the other arrays.
    """
    from scipy.stats import mannwhitneyu

    heterozygous = np.abs(baf - 0.5) < 0.3
    counts = heterozygous.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        if level < 0:
            measure = counts / np.isfinite(baf).sum(axis=1)
        else:
            measure = np.where(heterozygous, np.abs(baf - 0.5), 0).sum(axis=1) / counts
    known = np.isfinite(measure) & np.isfinite(lrr)
    has_moved = lrr * np.sign(level) > abs(level) / 2
    moved, others = measure[known & has_moved], measure[known & ~has_moved]
    if not len(moved) or not len(others):
        return False
    if level < 0:
        plain, side = moved.mean() <= _STRAY_SHARE * others.mean(), "less"
    else:
        plain, side = np.median(moved) >= _GAIN_DISPLACEMENT, "greater"
    return bool(plain and mannwhitneyu(moved, others, alternative=side).pvalue < SUPPORT_P)
