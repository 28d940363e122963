"""Learning a batch's marker model from a panel of its arrays.

Every estimate is shrunk by empirical Bayes, so it fades to nothing as the panel gets small.
"""

import numpy as np

from gflflow.model import priors
from gflflow.model.equations import center_baf, regress_markers, remove_markers
from gflflow.model.parameters import MarkerPriors, Markers, Noise
from gflflow.normalize.noise import heterozygous, robust_sd, thinned

# BAF this near to an end is homozygous, and this near to the array's center heterozygous.
_END, _MIDDLE = 0.2, 0.28
_STRONGEST_LINK = 0.8
_FEWEST_STEPS = 100


def allele_frequencies(baf: np.ndarray, copies: int) -> np.ndarray:
    """Posterior means under a symmetric beta prior that has the arrays' heterozygosity."""
    some = thinned(baf.ravel())
    level = np.clip(heterozygous(some).mean(), 0.1, 0.4) if copies == 2 and len(some) else 0.3
    prior = level / (1 - 2 * level)
    count = _count(baf == baf)
    total = (_count(baf > 0.25) + _count(baf > 0.75)) / 2
    return (copies * total + prior) / (copies * count + 2 * prior)


def _count(mask: np.ndarray) -> np.ndarray:
    return mask.sum(axis=0, dtype=np.int16).astype(np.float32)


def fit_heterozygotes(
    offset: np.ndarray, noise: Noise, prior: MarkerPriors
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shift of each heterozygous cluster, its posterior variance, and its relative width.

    `offset` is BAF less the array's center. This is the markers' regression with a baseline alone.
    """
    y = np.where(np.abs(offset) < _MIDDLE, offset, np.float32(np.nan))
    shift = MarkerPriors(prior.baf_ab, scale_readings=priors.BAF_WIDTH_READINGS)
    fit = regress_markers(y, np.ones_like(y), noise.baf_sd, np.zeros((len(y), 0)), shift)
    return fit.baseline, fit.bb_variance, fit.scale


def _fit_baf(baf: np.ndarray, noise: Noise, prior: MarkerPriors) -> Markers:
    markers, usual = Markers.unlearned(baf.shape[1]), noise.homozygous_sd[:, None]
    readings, far, count = priors.BAF_WIDTH_READINGS, 0.0, 0.0
    for end, distance in (markers.baf_aa, baf), (markers.baf_bb, 1 - baf):
        inside = distance < _END
        distance, own = np.fmin(distance, np.float32(1)), _count(inside)
        inward = np.maximum(np.sum((distance - usual) * inside, axis=0), 0) / (own + readings)
        end += inward if end is markers.baf_aa else -inward
        far = far + np.sum(np.maximum(distance - inward, 0) * (inside / usual), axis=0)
        count = count + own
    # Half of a cluster is clipped to the end, so its mean distance is about half of its scale.
    markers.end_scale[:] = np.maximum((2 * far + readings) / (count + readings), 1)
    shift, variance, width = fit_heterozygotes(baf - noise.baf_center[:, None], noise, prior)
    return markers._replace(baf_ab=shift, baf_ab_variance=variance, baf_scale=width)


def fit_clusters(
    lrr: np.ndarray,
    baf: np.ndarray,
    markers: Markers,
    sigma: np.ndarray,
    scores: np.ndarray,
    prior: MarkerPriors,
) -> Markers:
    """`markers` with their LRR fitted to these readings. BAF has been centered."""
    side = 2 * baf - 1
    side[np.isnan(side)] = 0
    fitted = markers._replace(**regress_markers(lrr, side, sigma, scores, prior)._asdict())
    few = len(lrr) < priors.SCALE_ARRAYS
    return fitted._replace(scale=markers.scale.copy()) if few else fitted


def pattern_leverage(scores: np.ndarray, sigma: np.ndarray, prior: MarkerPriors) -> np.ndarray:
    """Each array's leverage on the loadings of a typical marker."""
    own = (scores / sigma[:, None]) ** 2
    precision = 1 / np.array(prior.loadings[: scores.shape[1]])
    return np.sum(own / (own.sum(axis=0) + precision), axis=1).astype(np.float32)


def learn_markers(
    lrr: np.ndarray, baf: np.ndarray, noise: Noise, scores: np.ndarray, prior: MarkerPriors
) -> tuple[Markers, np.ndarray]:
    """The markers, without their frequencies, and what they leave of each array's LRR."""
    markers = _fit_baf(baf, noise, prior)
    baf = center_baf(baf, markers, noise, np.ones(baf.shape, bool))
    markers = fit_clusters(lrr, baf, markers, noise.sigma, scores, prior)
    leverage = np.repeat(pattern_leverage(scores, noise.sigma, prior)[:, None], lrr.shape[1], 1)
    left = remove_markers(lrr, baf, markers, noise.sigma, scores, leverage)
    if len(lrr) >= priors.NOISE_ARRAYS:
        markers.link[:] = _links(left / noise.sigma[:, None] / markers.scale)
    elif (
        len(lrr) < priors.SCALE_ARRAYS
    ):  # So few show only how much noise the markers keep on the whole.
        markers.scale[:] = max(robust_sd((left / noise.sigma[:, None]).ravel(), 1.0), 1.0)
    return markers, left


def markers_of_one(lrr: np.ndarray, baf: np.ndarray, sigma: float, prior: MarkerPriors) -> Markers:
    """One array teaches no marker, but shows how its heterozygotes differ from their neighbors.

    On X, whose clusters come from both sexes, a run of homozygosity would otherwise be a gain.
    """
    markers, mixed = Markers.unlearned(len(lrr)), heterozygous(baf)
    markers.scale[:] = np.sqrt(1 + (prior.baseline + prior.slope) / sigma**2)
    steps = (np.diff(lrr) * np.diff(mixed.astype(int)))[
        (mixed[1:] != mixed[:-1]) & ~np.isnan(np.diff(baf))
    ]
    if len(steps := thinned(steps)) >= _FEWEST_STEPS:
        markers.dip[:] = np.median(steps) * ~np.isnan(baf)
        markers.baseline[:] = -markers.dip * mixed.mean()
    return markers


def link_error(arrays: int) -> float:
    """The standard error of a link, which is taken off it."""
    return 1 / np.sqrt(max(arrays, 1))


def _links(z: np.ndarray) -> np.ndarray:
    """The correlation of each marker's residuals with those of the last measured marker."""
    missing, link = np.isnan(z), np.zeros(z.shape[1], np.float32)
    measured = np.flatnonzero(~missing.all(axis=0))
    z = z.clip(-3, 3)
    z[missing] = 0
    z = z if len(measured) == len(link) else z[:, measured]
    squares = np.einsum("ij,ij->j", z, z)
    found = np.einsum("ij,ij->j", z[:, 1:], z[:, :-1]) / np.sqrt(squares[1:] * squares[:-1] + 1)
    if len(found):  # The array's own waves account for what all neighbors share.
        link[measured[1:]] = found - max(np.median(found), 0) - link_error(len(z))
    return link.clip(0, _STRONGEST_LINK)
