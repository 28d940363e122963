"""What a sample of the markers says about a batch: how they vary, and the patterns it shares."""

from dataclasses import dataclass

import numpy as np

from gflflow.model.parameters import MarkerPriors, Markers, Noise
from gflflow.normalize.markers import learn_markers
from gflflow.normalize.noise import robust_sd

# The sample is this many windows of this many neighbors. Taking out each window's mean keeps
# long events from looking like patterns.
_WINDOWS, WINDOW = 64, 256
# A pattern needs this many arrays, and this many times the variance of one of pure noise, below
# which its loadings would add as much error as they remove.
ARRAYS_PER_PATTERN, _MARGIN, MOST_PATTERNS = 6, 2.0, 20
_CLIP = 4.0  # in σ
# Hidden batches lie this many of their own SDs apart on a pattern, and hold this many arrays.
_APART, _SMALLEST_BATCH = 5.0, 10


@dataclass(frozen=True)
class Pilot:
    """What the batch's markers are then learned with."""

    prior: MarkerPriors
    scores: np.ndarray  # [array, pattern]
    sigma: np.ndarray  # each array's noise, without what the markers and patterns explain


def pilot_loci(measured: np.ndarray) -> np.ndarray:
    """An even selection of whole windows among these loci."""
    windows = measured[: len(measured) // WINDOW * WINDOW].reshape(-1, WINDOW)
    if not len(windows):
        return measured
    return windows[np.unique(np.linspace(0, len(windows) - 1, _WINDOWS).astype(int))].ravel()


def _flattened(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """[row, marker] values less each window's mean, clipped, with 0 for missing."""
    windows = values.reshape(len(values), -1, min(WINDOW, values.shape[1]))
    known, limit = ~np.isnan(windows), limit.astype(np.float32)[:, None, None]
    clipped = np.where(known, np.clip(windows, -2 * limit, 2 * limit), 0)
    mean = clipped.sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=2, keepdims=True), 1)
    flat = np.clip(clipped - mean.astype(np.float32), -limit, limit) * known
    return flat.reshape(values.shape)


def priors_of(lrr: np.ndarray, baf: np.ndarray, noise: Noise) -> MarkerPriors:
    """How the markers vary, from the centered [array, marker] signals at `pilot_loci`."""
    return _priors(_flat(lrr, noise), baf, noise)


def _flat(lrr: np.ndarray, noise: Noise) -> np.ndarray:
    # The markers of Y differ by much more than any array's noise.
    limit = np.maximum(2 * _CLIP * noise.sigma, 1.0)
    return np.where(np.isnan(lrr), np.float32(np.nan), _flattened(lrr, limit))


def run_pilot(lrr: np.ndarray, baf: np.ndarray, noise: Noise) -> Pilot:
    """From the centered [array, marker] signals at `pilot_loci` of two or more arrays."""
    flat = _flat(lrr, noise)
    prior = _priors(flat, baf, noise)

    def residuals(sigma: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        left = learn_markers(flat, baf, noise._replace(sigma=sigma), scores, prior)[1]
        sigma = np.array(list(map(robust_sd, left, sigma)), np.float32)
        return np.clip(left / sigma[:, None], -_CLIP, _CLIP), sigma

    shared = prior.baseline + 0.7 * prior.slope
    private = np.sqrt(np.maximum(noise.sigma**2 - np.float32(shared), 0.3 * noise.sigma**2))
    z, sigma = residuals(private, np.zeros((len(lrr), 0), np.float32))
    scores, strengths = _patterns(np.nan_to_num(z), sigma)
    prior = prior._replace(loadings=strengths)
    if strengths:
        z, sigma = residuals(sigma, scores)
    return Pilot(prior._replace(scale_readings=_scale_readings(z)), scores, sigma)


def _priors(lrr: np.ndarray, baf: np.ndarray, noise: Noise) -> MarkerPriors:
    """Variances from products of different arrays' values, in which private noise cancels."""
    known = ~np.isnan(lrr)
    values, side = np.nan_to_num(lrr), np.nan_to_num(2 * baf - 1)
    middle = 1 - np.abs(side)
    offset = baf - noise.baf_center[:, None]
    het, hom = known & (np.abs(offset) < 0.25), known & (np.abs(offset) >= 0.25)
    dip = (
        float(values[het].mean(dtype=float) - values[hom].mean(dtype=float))
        if het.any() and hom.any()
        else 0.0
    )

    def pairs(terms: np.ndarray) -> float:
        return float(np.sum(terms.sum(axis=0, dtype=float) ** 2) - np.sum(terms**2, dtype=float))

    terms = known.astype(np.float32), side * known, middle * known * ~np.isnan(baf)
    matrix = np.array([[pairs(a * b) for a in terms] for b in terms])
    # The ridge settles what the arrays cannot tell apart, as when they have no BAF.
    matrix += np.eye(3) * (1e-3 * matrix[0, 0] + 1)
    variances = np.linalg.solve(matrix, [pairs(values * term) for term in terms]).round(7)
    baseline, slope, dips = np.maximum(variances, 0).tolist()
    shifts = max(pairs(np.where(het, offset, 0)) / max(pairs(het.astype(np.float32)), 1), 0)
    return MarkerPriors(baseline, slope, dips, dip, shifts, scale_readings=20.0)


def _patterns(z: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, tuple[float, ...]]:
    """The scores of the patterns that stand out from noise, and the variances of their loadings.

    Each array has been scaled to one size, so that a few extreme ones cannot make a pattern.
    """
    arrays, markers = z.shape
    wide = z.astype(np.float64)
    # Rounding keeps differences between linear algebra libraries out of the results.
    strength, vectors = np.linalg.eigh(np.round(wide @ wide.T / markers, 8))
    strength, vectors = strength[::-1], vectors[:, ::-1]
    noise, typical = np.median(strength), np.median(sigma)
    real = strength > noise * max(_MARGIN, 1.15 * (1 + np.sqrt(arrays / markers)) ** 2)
    real &= (vectors**2).max(axis=0) < 0.5
    # A common variant is a pattern too, but of a few markers.
    loadings = np.sort((vectors[:, real].T @ wide) ** 2, axis=1)
    real[real] = loadings[:, -(markers // 30 + 1) :].sum(axis=1) < 0.5 * loadings.sum(axis=1)
    chosen = np.flatnonzero(real)[: min(arrays // ARRAYS_PER_PATTERN, MOST_PATTERNS)]
    vectors = vectors[:, chosen]
    vectors *= np.sign(vectors[np.abs(vectors).round(6).argmax(axis=0), np.arange(len(chosen))])
    scores = np.round(vectors * np.sqrt(arrays) * (sigma / typical)[:, None], 4).astype(
        np.float32, "C"
    )
    return scores, tuple(((strength[chosen] - noise) / arrays * typical**2).round(9).tolist())


def _scale_readings(z: np.ndarray) -> float:
    """What the belief in a typical marker is worth, from how much more they differ than chance."""
    count = np.sum(~np.isnan(z), axis=0)
    usable = count >= 3
    if usable.sum() < 100:
        return MarkerPriors().scale_readings
    variance = np.nansum(z[:, usable] ** 2, axis=0, dtype=float) / count[usable]
    # 2.8 / n is the relative sampling variance of a variance under the tails of array noise.
    chance = np.mean(2.8 / count[usable])
    real = (variance.var() / variance.mean() ** 2 - chance) / (1 + chance)
    return float(2 + 2.8 / max(real, 0.02))


def pattern_scores(lrr: np.ndarray, markers: Markers, sigma: float) -> np.ndarray:
    """An array's score on each pattern, from what its clusters leave at `pilot_loci`."""
    count = len(markers.loadings)
    if not count or not len(lrr):
        return np.zeros(count, np.float32)
    weight = ~np.isnan(lrr) / (markers.scale * np.float32(sigma))
    loadings = markers.loadings.reshape(count, -1, min(WINDOW, len(lrr)))
    loadings = (loadings - loadings.mean(axis=2, keepdims=True)).reshape(count, -1) * weight
    loadings = loadings.astype(float)
    values = _flattened(lrr[None], np.array([1.5 * _CLIP * sigma]))[0] * weight
    scores = np.linalg.solve(loadings @ loadings.T + np.eye(count), loadings @ values)
    return scores.round(4).astype(np.float32)


def hidden_batches(scores: np.ndarray) -> np.ndarray:
    """A number for each array, which differs between groups that lie far apart on a pattern."""
    labels = np.zeros(len(scores), np.int64)
    for column in scores.T:
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            order = members[np.argsort(column[members], kind="stable")]
            if (cut := _gap(column[order].astype(float))) is not None:
                labels[order[cut:]] = labels.max() + 1
    return labels


def _gap(values: np.ndarray) -> int | None:
    """Where sorted values fall into two groups, if they plainly do."""
    n, least = len(values), max(_SMALLEST_BATCH, len(values) // 20)
    if n < 2 * least:
        return None
    sizes, sums = np.arange(least, n - least + 1), np.cumsum(values - values.mean())
    between = sums[sizes - 1] ** 2 * n / (sizes * (n - sizes))
    cut = int(sizes[between.argmax()])
    within = (values.var() * n - between.max()) / n
    return cut if (values[cut:].mean() - values[:cut].mean()) ** 2 > _APART**2 * within else None
