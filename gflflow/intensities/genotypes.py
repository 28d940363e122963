"""Cutting each marker's angles into AA, AB and BB: three medians, from several starts."""

from copy import copy
from typing import NamedTuple

import numpy as np

from gflflow.intensities.channels import Floats
from gflflow.intensities.elementary import ZERO
from gflflow.intensities.prior import Prior, shrunk
from gflflow.jit import kernel

_ROUNDS = 2
_NEAR = 1 / 8  # of the way from AA to BB: half way to the next cluster's ground
_TIGHT = 1.4  # times the usual spread
_OUT_OF_EQUILIBRIUM = 6.0  # minus the log odds that a marker ignores Hardy-Weinberg proportions
_SD_PER_DEVIATION = 1.25  # of a normal distribution, per mean absolute deviation


class Partition(NamedTuple):
    """For each marker, the best three clusters that were found."""

    cuts: np.ndarray  # [2, marker]: the highest angles of AA and AB
    medians: np.ndarray  # [3, marker]
    counts: np.ndarray
    spread: np.ndarray  # SD of the angles around their medians
    score: np.ndarray


def partition(angle: Floats, prior: Prior, inbreeding: np.ndarray) -> Partition:
    """Cluster [marker, array] angles, of which any may be NaN.

    Each start is scored by how tight its clusters are, how usual their centers, and how near
    their sizes come to Hardy-Weinberg proportions at the marker's `inbreeding`.
    """
    ranked = _Ranked(angle)
    usual = np.repeat(prior.mean[:3, None], len(angle), axis=1)
    best = _settle(ranked, usual, prior, inbreeding)
    # Tight clusters near the usual centers need no other start.
    span = prior.mean[2] - prior.mean[0]
    far = (best.counts > 0) & (np.abs(best.medians - usual) > _NEAR * span)
    (rows,) = np.nonzero(far.any(axis=0) | (best.spread > _TIGHT * prior.angle_sd))
    ranked, usual = ranked.only(rows), usual[:, rows]
    low, high = (ranked.at((ranked.size * share).astype(int)) for share in (0.02, 0.98))
    for start in usual - span / 6, usual + span / 6, np.stack([low, (low + high) / 2, high]):
        found = _settle(ranked, start, prior, inbreeding[rows])
        better = found.score > best.score[rows]
        for kept, new in zip(best, found, strict=True):
            kept[..., rows[better]] = new[..., better]
    return best


class _Ranked:
    """Sorted rows, in which a cluster is a range, and its median and sums are look-ups."""

    def __init__(self, angle: Floats) -> None:
        n, width = angle.shape
        self.values = np.full((n, width + 1), 2, np.float32)  # NaN becomes 2, above every angle
        np.fmin(angle, 2, out=self.values[:, :-1])
        self.values.sort()
        self.sums = np.empty_like(self.values)
        _sums_before(self.values, self.sums)
        self.origin = np.arange(n) * (width + 1)
        self.size = self.up_to(np.full(n, 1.5, np.float32))

    def only(self, rows: np.ndarray) -> "_Ranked":
        part = copy(self)
        part.values, part.sums, part.size = self.values[rows], self.sums[rows], self.size[rows]
        part.origin = self.origin[: len(rows)]
        return part

    def at(self, rank: np.ndarray) -> np.ndarray:
        return self.values.take(self.origin + rank)

    def sum_below(self, rank: np.ndarray) -> np.ndarray:
        return self.sums.take(self.origin + rank)

    def up_to(self, cut: np.ndarray) -> np.ndarray:
        """How many values are at most `cut`, which must be below 2."""
        at, size = np.broadcast_to(self.origin, cut.shape).copy(), self.values.shape[1]
        while size > 1:  # Bisect all rows at once.
            half = size // 2
            at += half * (self.values.take(at + (half - 1)) <= cut)
            size -= half
        return at - self.origin


@kernel
def _sums_before(values: Floats, out: Floats) -> None:
    for m in range(len(values)):
        total = ZERO
        for k in range(values.shape[1]):
            out[m, k] = total
            total += values[m, k]


def _settle(
    ranked: _Ranked, centers: np.ndarray, prior: Prior, inbreeding: np.ndarray
) -> Partition:
    for _ in range(_ROUNDS):
        cuts = np.sort(np.minimum((centers[:2] + centers[1:]) / 2, 1.5), axis=0).astype(np.float32)
        edges = np.vstack([np.zeros_like(ranked.size), ranked.up_to(cuts), ranked.size])
        first, stop = edges[:3], edges[1:]
        counts = stop - first
        half = counts // 2
        medians = (ranked.at(first + half) + ranked.at(np.maximum(stop - half - 1, 0))) / 2
        counts = counts.astype(np.float32)
        centers, evidence = prior.posterior(medians, counts / prior.angle_sd**2)
    ends = ranked.sum_below(edges)
    upper, lower = (
        ends[1:] - ranked.sum_below(stop - half),
        ranked.sum_below(first + half) - ends[:3],
    )
    size = counts.sum(axis=0)
    deviation = shrunk((upper - lower).sum(axis=0), size, prior.angle_sd / _SD_PER_DEVIATION)
    score = evidence - size * np.log(deviation) + _proportions(counts, inbreeding)
    return Partition(cuts, medians, counts, _SD_PER_DEVIATION * deviation, score)


def _proportions(counts: np.ndarray, inbreeding: np.ndarray) -> np.ndarray:
    """The log chance of a marker's genotypes."""
    size = np.maximum(counts.sum(axis=0), 1)
    b = (counts[2] + counts[1] / 2) / size
    het = 2 * b * (1 - b) * (1 - inbreeding)
    expected = np.stack([1 - b - het / 2, het, b - het / 2])
    in_equilibrium = (counts * np.log(expected + 1e-9)).sum(axis=0)
    free = (counts * np.log(counts / size + 1e-9)).sum(axis=0)
    return np.maximum(in_equilibrium, free - _OUT_OF_EQUILIBRIUM)
