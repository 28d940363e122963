"""Whether two arrays of one genome, such as a clone and its parent line, differ at a place.

The signals are compared, and not the calls: a weak CNV is often called in only one of two arrays
that both have it, and a subject's arrays may share one set of calls.
"""

from typing import NamedTuple

import numpy as np

from gflflow.report.windows import Track

_STANDARD_ERRORS = 4
# Of the larger signal. Platforms respond differently to the same copies.
_LEAST_SHARE, _LEAST_SHARE_ACROSS_PLATFORMS = 1 / 3, 3 / 4
_HETEROZYGOUS = 0.3  # the farthest that such a BAF lies from 0.5
_NO_SIGNAL = -1.0  # Below this LRR there may be no copy, and then BAF is only noise.


class _Limits(NamedTuple):
    markers: int  # the fewest that can tell
    noise: float  # a floor for an SD that is taken from a few markers
    difference: float  # Smaller ones arise from waves, and from each array's own noise.


_LRR, _BAF = _Limits(3, 0.15, 0.06), _Limits(10, 0.04, 0.03)


def who_has(first: Track, second: Track, same_platform: bool) -> int | None:
    """0 or 1 for the array that lies farther from normal, or None if the two are alike."""
    share = _LEAST_SHARE if same_platform else _LEAST_SHARE_ACROSS_PLATFORMS
    lrr = np.array([first.lrr, second.lrr])
    by_level = _farther(lrr[:, np.isfinite(lrr).all(axis=0)], _LRR, share)
    if by_level is not None:
        return by_level
    imbalance = np.abs(np.array([first.baf, second.baf]) - 0.5)
    # Both are false where a value is missing.
    informative = (imbalance.min(axis=0) < _HETEROZYGOUS) & (lrr.min(axis=0) > _NO_SIGNAL)
    return _farther(imbalance[:, informative], _BAF, share)


def _farther(values: np.ndarray, limits: _Limits, share: float) -> int | None:
    """Which of two rows of paired values has the mean farther from 0, if they surely differ."""
    if values.shape[1] < limits.markers:
        return None
    differences, levels = values[0] - values[1], np.abs(values.mean(axis=1))
    error = max(differences.std(), limits.noise) / np.sqrt(len(differences))
    least = max(_STANDARD_ERRORS * error, limits.difference, share * levels.max())
    return int(levels.argmax()) if abs(differences.mean()) >= least else None
