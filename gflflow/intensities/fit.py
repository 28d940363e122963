"""Learning the clusters of some markers from many arrays."""

from typing import Any, NamedTuple

import numpy as np

from gflflow.intensities import deletions
from gflflow.intensities.channels import Floats
from gflflow.intensities.clusters import LOSS, Clusters
from gflflow.intensities.elementary import HALF, ZERO, at_least, at_most, single
from gflflow.intensities.genotypes import partition
from gflflow.intensities.prior import Prior, shrunk, to_angle, to_theta
from gflflow.jit import kernel

# How a marker is inherited. Z and W count as X and Y, with the sexes reversed.
DIPLOID, X_LINKED, Y_LINKED, HAPLOID = range(4)

_CHUNK_VALUES = 1 << 18  # what stays in a processor's cache
_DARK = 4.0  # losses of a copy below a marker's median, from which a value is no signal
_LOW = 3.0  # and below its brightest arrays, from which it may be none
_WIDE = 1.6  # times the usual scatter of log R, from which a marker may have two levels
_LINKED = 0.4  # the correlation of two markers' residuals that suggests a shared cause
_MOST_INBRED = 0.99  # leaves room for a stray heterozygote
_APART = np.float32(64)  # more than any two levels are
_LEAST_GAP = 0.1  # between centers, as a share of the usual distance from AA to BB


class Markers(NamedTuple):
    """What the map says about some markers."""

    inheritance: np.ndarray
    intensity_only: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Markers":
        return Markers(self.inheritance[rows], self.intensity_only[rows])


class Sexes(NamedTuple):
    """Which arrays have one X, and how much lower their log2 R is there."""

    one_x: np.ndarray
    x_loss: float
    has_y: np.ndarray
    contrast: float = 0.0  # `lost_contrast`


class Fit(NamedTuple):
    """The clusters of some markers, on the prior's scales."""

    centers: np.ndarray  # [6, marker]
    counts: np.ndarray  # [3, marker]
    angle_sd: np.ndarray
    level_sd: np.ndarray


def to_clusters(centers: np.ndarray, markers: Markers, prior: Prior) -> Clusters:
    """θ and R of [6, marker] centers on the prior's scales, with the genotypes kept in order."""
    gap = _LEAST_GAP * (prior.mean[2] - prior.mean[0])
    aa, ab, bb = centers[:3]
    ab = np.clip(ab, gap, 1 - gap)
    theta = to_theta(np.stack([np.minimum(aa, ab - gap), ab, np.maximum(bb, ab + gap)]))
    r = 2.0 ** np.where(markers.intensity_only, centers[3], centers[3:])
    theta[:, markers.intensity_only] = np.nan
    return Clusters(theta.astype(np.float32), r.astype(np.float32))


def learn_clusters(
    theta: Floats, log_r: Floats, markers: Markers, prior: Prior, sexes: Sexes
) -> Clusters:
    """The clusters of consecutive markers, given their [array, marker] values."""
    clusters = to_clusters(fit_markers(theta, log_r, markers, prior, sexes).centers, markers, prior)
    unmeasured = np.isnan(log_r).all(axis=0)
    clusters.theta[:, unmeasured] = clusters.r[:, unmeasured] = np.nan
    return clusters


def fit_markers(
    theta: Floats,
    log_r: Floats,
    markers: Markers,
    prior: Prior,
    sexes: Sexes,
    *,
    nulls: bool = True,
) -> Fit:
    """Fit every marker as diploid, and again with a null allele those that may have one."""
    x_inbreeding = 1 - (1 - prior.inbreeding) * (1 - sexes.one_x.mean())
    by_inheritance = np.minimum([prior.inbreeding, x_inbreeding, 1, 1], _MOST_INBRED)
    inbreeding = by_inheritance.astype(np.float32)[markers.inheritance]

    def values(rows: np.ndarray | slice) -> tuple[Floats, Floats]:
        return _at_two_copies(theta.T[rows], log_r.T[rows], markers.take(rows), prior, sexes)

    step = max(_CHUNK_VALUES // len(theta), 256)
    parts = [slice(start, start + step) for start in range(0, theta.shape[1], step)]
    fits, floors = zip(*(_screen(*values(p), prior, inbreeding[p]) for p in parts), strict=True)
    fit = Fit(*(np.concatenate(pieces, axis=-1) for pieces in zip(*fits, strict=True)))
    floor = np.concatenate(floors)

    odd = np.flatnonzero(np.isfinite(floor) & nulls)
    centers, gain = fit.centers[:, odd], np.zeros(len(odd))
    for start in range(0, len(odd), step // 4):
        part = slice(start, start + step // 4)
        rows = odd[part]
        angle, level = values(rows)
        bright = _fit_above(angle, level, floor[rows], prior, inbreeding[rows])[0].centers
        starts = [centers[:, part], bright]
        centers[:, part], gain[part] = deletions.refit(
            angle, level, starts, prior, inbreeding[rows]
        )
    deleted = deletions.is_supported(odd, gain)
    fit.centers[:, odd[deleted]] = centers[:, deleted]
    if not sexes.has_y.any():  # The prior is that of two copies.
        fit.centers[3:, markers.inheritance == Y_LINKED] -= LOSS
    return fit


def _at_two_copies(
    theta: Floats, log_r: Floats, markers: Markers, prior: Prior, sexes: Sexes
) -> tuple[Floats, Floats]:
    """[marker, array] angles and levels, as if all had two X. Y is NaN in those without it."""
    theta, level = theta.copy(), log_r.copy()
    single = np.ix_(markers.inheritance == X_LINKED, sexes.one_x)
    level[single] += sexes.x_loss
    # Near 0 and 1 there is little background, and little contrast to regain.
    some = theta[single]
    theta[single] = some + (some - 0.5) * sexes.contrast * 4 * some * (1 - some)
    level[np.ix_(markers.inheritance == Y_LINKED, ~sexes.has_y)] = np.nan
    angle = to_angle(theta)
    angle[markers.intensity_only] = prior.mean[0]
    return angle, level


def _screen(
    angle: Floats, level: Floats, prior: Prior, inbreeding: np.ndarray
) -> tuple[Fit, Floats]:
    """The diploid fit and, where a deletion may be common, the level that no copy lies below."""
    ranked = np.sort(level)  # NaN comes last
    last = np.maximum(np.count_nonzero(level == level, axis=1) - 1, 0)
    rows = np.arange(len(level))
    bottom, middle, top = (ranked[rows, (share * last).astype(int)] for share in (0.02, 0.5, 0.97))
    dark, floor = middle - _DARK * LOSS, top - _LOW * LOSS
    fit, residuals = _fit_above(angle, level, dark, prior, inbreeding)
    # Arrays with no copy are dark, or widen a cluster, or pass for dim heterozygotes.
    wide = fit.level_sd > _WIDE * prior.level_sd
    dim = fit.centers[4] < fit.centers[3::2].min(axis=0) - LOSS / 2
    none = (bottom < floor) & ((bottom < dark) | wide | dim)
    # Arrays with one copy widen the clusters of adjacent markers together.
    norms = np.sqrt(np.einsum("ma,ma->m", residuals, residuals))
    linked = np.einsum("ma,ma->m", residuals[1:], residuals[:-1]) > _LINKED * norms[1:] * norms[:-1]
    one = wide & (np.r_[linked, False] | np.r_[False, linked])
    return fit, np.where(none | one, floor, np.float32(np.nan))


def _fit_above(
    angle: Floats, level: Floats, floor: np.ndarray, prior: Prior, inbreeding: np.ndarray
) -> tuple[Fit, Floats]:
    """Three clusters of the values above a floor, as if they all had two copies, and residuals."""
    kept, ranked = np.empty_like(angle), np.empty_like(level)
    _keep_above(angle, level, floor, kept)
    found = partition(kept, prior, inbreeding)
    # One sort puts each genotype's levels in a range of their own.
    _set_apart(kept, level, found.cuts, ranked)
    ranked.sort()
    counts = found.counts.astype(int)
    first = np.cumsum(counts, axis=0) - counts
    rows, last = np.arange(len(level)), level.shape[1] - 1
    low, high = (ranked[rows, np.minimum(first + k // 2, last)] for k in (counts - 1, counts))
    medians = np.where(counts > 0, (low + high) / 2 - _APART * np.arange(3, dtype="f4")[:, None], 0)

    # One step of Huber's mean from the median is nearly as precise as the mean.
    away, sums = ranked, np.empty((4, len(level)), np.float32)
    _residuals(kept, level, found.cuts, medians, np.float32(3 * prior.level_sd), away, sums)
    level_sd = np.sqrt(shrunk(sums[3], found.counts.sum(axis=0), prior.level_sd**2))
    levels = medians + sums[:3] / np.maximum(found.counts, 1)

    precision = np.vstack([found.counts / found.spread**2, found.counts / level_sd**2])
    centers, _ = prior.posterior(np.vstack([found.medians, levels]), precision)
    return Fit(centers, found.counts, found.spread, level_sd), away


@kernel
def _keep_above(angle: Floats, level: Floats, floor: np.ndarray, out: Floats) -> None:
    for m in range(len(angle)):
        least = floor[m]
        for a in range(angle.shape[1]):
            value = angle[m, a]
            out[m, a] = value if level[m, a] >= least else single(np.nan)


@kernel
def _set_apart(angle: Floats, level: Floats, cuts: Floats, out: Floats) -> None:
    for m in range(len(angle)):
        aa, ab = cuts[0, m], cuts[1, m]
        for a in range(angle.shape[1]):
            at, value = angle[m, a], level[m, a]
            value += (_APART if at > aa else ZERO) + (_APART if at > ab else ZERO)
            out[m, a] = value if at == at else single(np.inf)


@kernel
def _residuals(
    angle: Floats,
    level: Floats,
    cuts: Floats,
    medians: Floats,
    limit: Any,
    away: Floats,
    sums: Floats,
) -> None:
    """Each level less its genotype's median, their sums by genotype, and their sum of squares."""
    for m in range(len(angle)):
        aa, ab, first, second, third = (
            cuts[0, m],
            cuts[1, m],
            medians[0, m],
            medians[1, m],
            medians[2, m],
        )
        for a in range(angle.shape[1]):
            at, value = angle[m, a], level[m, a]
            value -= third if at > ab else second if at > aa else first
            value = at_most(at_least(value, -limit - limit), limit + limit)
            away[m, a] = value if at == at else ZERO
        every = above_aa = above_ab = squares = ZERO
        for a in range(angle.shape[1]):
            at, value = angle[m, a], away[m, a]
            near = at_most(at_least(value, -HALF * limit), HALF * limit)
            every, squares = every + near, squares + value * value
            above_aa, above_ab = (
                above_aa + near * single(at > aa),
                above_ab + near * single(at > ab),
            )
        sums[0, m], sums[1, m] = every - above_aa, above_aa - above_ab
        sums[2, m], sums[3, m] = above_ab, squares
