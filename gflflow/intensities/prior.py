"""What an array's markers have in common, which stands in for clusters that nobody shows.

A marker has six centers: three angles and three log2 R. Across markers they are taken to be
jointly normal. An angle is θ on the arcsine scale, where the three clusters are about as wide.
"""

from dataclasses import dataclass, replace

import numpy as np

from gflflow.intensities.channels import Floats
from gflflow.intensities.elementary import ONE, ZERO, at_least, at_most, direction
from gflflow.jit import kernel

# Only the start: `Prior.refined` replaces these with what the cohort's markers show.
_ANGLE_SD = 0.09  # of a center, as a share of the distance from AA to BB
_LEVEL_SD, _GENOTYPE_LEVEL_SD = 0.6, 0.25  # log2 R of a marker, and of a genotype within it
_START_WEIGHT = 20  # markers
_SPREAD_WEIGHT = 6  # arrays that the usual spread counts for, beside a marker's own


def to_angle(theta: Floats) -> Floats:
    """(2/π)·asin √θ, in a new array."""
    angle = np.array(theta, np.float32, order="C")
    _make_angles(angle.reshape(-1))
    return angle


@kernel
def _make_angles(values: Floats) -> None:
    for j in range(len(values)):
        theta = at_most(at_least(values[j], ZERO), ONE)
        values[j] = direction(np.sqrt(ONE - theta), np.sqrt(theta))


def to_theta(angle: np.ndarray) -> np.ndarray:
    return np.sin(np.clip(angle, 0, 1) * (np.pi / 2)) ** 2


@dataclass(frozen=True)
class Prior:
    """The distribution of a marker's centers, and the usual scatter of arrays around them."""

    mean: np.ndarray  # angles of AA, AB and BB, and then their log2 R
    covariance: np.ndarray
    angle_sd: float
    level_sd: float
    inbreeding: float = 0.0

    @classmethod
    def rough(cls, angle: Floats, level: Floats) -> "Prior":
        """A start from the pooled values of many markers, most of which are homozygous."""
        low, high = np.quantile(angle[np.isfinite(angle)], [0.15, 0.85])
        # On an array of rare variants, one kind of homozygote may be too few to reach its quantile.
        reach = max(0.5 - low, high - 0.5)
        if min(0.5 - low, high - 0.5) < reach / 3:
            low, high = 0.5 - reach, 0.5 + reach
        span = max(high - low, 0.05)
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = (_ANGLE_SD * span) ** 2 * (0.6 * np.eye(3) + 0.4)
        covariance[3:, 3:] = _LEVEL_SD**2 + _GENOTYPE_LEVEL_SD**2 * np.eye(3)
        mean = np.r_[low, low + span / 2, low + span, np.full(3, np.nanmedian(level))]
        return cls(mean, covariance, span / 25, 0.15)

    def refined(self, centers: np.ndarray, angle_sd: float, level_sd: float) -> "Prior":
        """Learn from the [6, marker] centers of markers that show all three clusters."""
        n = centers.shape[1]
        mean = (centers.sum(axis=1) + _START_WEIGHT * self.mean) / (n + _START_WEIGHT)
        away = centers - mean[:, None]
        scatter = (away[:, None] * away).sum(axis=2) + _START_WEIGHT * self.covariance
        covariance = scatter / (n + _START_WEIGHT)
        return replace(self, mean=mean, covariance=covariance, angle_sd=angle_sd, level_sd=level_sd)

    def posterior(self, seen: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected centers, and the log evidence, given [center, marker] noisy readings.

        A precision of zero is a cluster that nobody shows. Three rows are the angles alone.
        """
        size, n = seen.shape
        mean = np.repeat(self.mean[:size, None].astype(np.float32), n, axis=1)
        covariance = self.covariance[:size, :size, None].astype(np.float32)
        evidence = np.zeros(n, np.float32)
        for k, weight in enumerate(precision.astype(np.float32)):
            column, covariance = covariance[0], covariance[1:]  # Only later rows are still needed.
            gain = weight / (1 + weight * column[k])
            surprise = np.where(weight > 0, seen[k] - mean[k], 0)
            # Heavy tails: a real array has markers that no normal distribution would allow.
            evidence -= 4 * np.log1p(gain * surprise**2 / 7) + np.log1p(weight * column[k]) / 2
            mean += column * (gain * surprise)
            covariance = covariance - (column[k + 1 :] * gain)[:, None] * column
        return mean, evidence


def shrunk(total: np.ndarray, count: np.ndarray, usual: float) -> np.ndarray:
    """A marker's mean spread, drawn toward the usual one."""
    return (total + _SPREAD_WEIGHT * usual) / (count + _SPREAD_WEIGHT)
