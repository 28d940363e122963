"""Whether two arrays of one genome, such as a clone and its parent line, differ at a place.

The signals are compared, and not the calls: a weak CNV is often called in only one of two arrays
that both have it, and a subject's arrays may share one set of calls.
"""

import numpy as np

from gflflow.report.windows import Track

_STANDARD_ERRORS = 4
# Smaller differences arise from waves and from the noise of each array.
_LEAST_LRR, _LEAST_BAF = 0.06, 0.03
# Of the larger signal. Platforms respond differently to the same copies.
_LEAST_SHARE, _LEAST_SHARE_ACROSS_PLATFORMS = 1 / 3, 3 / 4
# Floors for an SD that is taken from a few markers.
_LRR_NOISE, _BAF_NOISE = 0.15, 0.04
_HETEROZYGOUS = 0.3  # the farthest that such a BAF lies from 0.5


def who_has(first: Track, second: Track, same_platform: bool) -> int | None:
    """0 or 1 for the array that lies farther from normal, or None if the two are alike."""
    share = _LEAST_SHARE if same_platform else _LEAST_SHARE_ACROSS_PLATFORMS
    lrr = np.array([first.lrr, second.lrr])
    by_level = _farther(lrr[:, np.isfinite(lrr).all(axis=0)], _LRR_NOISE, _LEAST_LRR, share)
    if by_level is not None:
        return by_level
    imbalance = np.abs(np.array([first.baf, second.baf]) - 0.5)
    informative = imbalance.min(axis=0) < _HETEROZYGOUS  # false where either is missing
    return _farther(imbalance[:, informative], _BAF_NOISE, _LEAST_BAF, share)


def _farther(values: np.ndarray, noise: float, least: float, share: float) -> int | None:
    """Which of two rows of paired values has the mean farther from 0, if they surely differ."""
    if not values.size:
        return None
    differences, levels = values[0] - values[1], np.abs(values.mean(axis=1))
    error = max(differences.std(), noise) / np.sqrt(len(differences))
    if abs(differences.mean()) < max(_STANDARD_ERRORS * error, least, share * levels.max()):
        return None
    return int(levels.argmax())
