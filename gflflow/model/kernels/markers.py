"""The marker model. Inner loops run along the markers, so they vectorize with sums in order."""

import numpy as np

from gflflow.jit import kernel
from gflflow.model import priors
from gflflow.model.parameters import T_SCALE, MarkerPriors, Markers, Noise
from gflflow.model.plain import (
    FARTHEST,
    FIRST_SCALE,
    LEAST_SCALE,
    MOST_LEVERAGE,
    REGRESSION_ROUNDS,
    Regression,
    first_dips,
)

f32 = np.float32
# So many markers of a whole panel stay in the processor's cache.
_AT_ONCE = 256


def regress_markers(
    y: np.ndarray, side: np.ndarray, sigma: np.ndarray, scores: np.ndarray, prior: MarkerPriors
) -> Regression:
    size, patterns = y.shape[1], scores.shape[1]
    noise, scores = ((T_SCALE * sigma) ** 2).astype(f32), np.ascontiguousarray(scores, f32)
    variances = np.array(prior.loadings[:patterns], f32)
    clusters = MarkerPriors._make([*map(float, prior[:-1]), ()])
    table = np.empty((len(Regression._fields) - 1 + patterns, size), f32)
    for first in range(0, size, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        residual, own = (
            np.array(y[:, some], f32, order="C"),
            np.array(side[:, some], f32, order="C"),
        )
        part = np.zeros((len(table), residual.shape[1]), f32)
        _fields(part).dip[:] = first_dips(residual, own, prior.usual_dip)
        _regress(residual, own, noise, scores, clusters, variances, _fields(part))
        table[:, some] = part
    return _fields(table)


def _fields(table: np.ndarray) -> Regression:
    rows = len(Regression._fields) - 1
    return Regression._make([*table[:rows], table[rows:]])


@kernel
def _weight(residual: np.float32, variance: np.float32) -> np.float32:
    return f32(priors.READING_DF + 1) / (f32(priors.READING_DF) * variance + residual * residual)


@kernel
def _regress(
    residual: np.ndarray,
    side: np.ndarray,
    noise: np.ndarray,
    scores: np.ndarray,
    prior: MarkerPriors,
    variances: np.ndarray,
    fit: Regression,
) -> None:
    """`residual` starts as a copy of the readings, and `fit` as zeros but for its dips."""
    arrays, size = residual.shape
    measured, weight = np.empty((arrays, size), f32), np.empty((arrays, size), f32)
    for i in range(arrays):
        for j in range(size):
            value = residual[i, j] - fit.dip[j] * (f32(1) - abs(side[i, j]))
            measured[i, j] = value == value
            residual[i, j] = value if value == value else f32(0)
    scale = fit.scale
    for j in range(size):
        scale[j] = FIRST_SCALE
    for _ in range(REGRESSION_ROUNDS):
        for i in range(arrays):
            for j in range(size):
                variance = noise[i] * scale[j] * scale[j]
                weight[i, j] = measured[i, j] * _weight(residual[i, j], variance)
        spent = _fit_clusters(residual, side, weight, prior, fit)
        _fit_loadings(residual, scores, weight, variances, fit.loadings, spent)
        count, squares = np.zeros(size, f32), np.zeros(size, f32)
        for i in range(arrays):
            for j in range(size):
                e, variance = residual[i, j], noise[i] * scale[j] * scale[j]
                near = measured[i, j] * f32(e * e < f32(FARTHEST**2) * variance)
                count[j] += near
                squares[j] += near * _weight(e, variance) * e * e
        for j in range(size):
            kept = 1 - min(spent[j] / max(count[j], 1), MOST_LEVERAGE)
            total = squares[j] * (scale[j] / kept) ** 2 + prior.scale_readings
            scale[j] = max(np.sqrt(total / (count[j] + prior.scale_readings)), LEAST_SCALE)


@kernel
def _precision(offset: float, variance: float) -> float:
    df = priors.CLUSTER_DF
    return (df + 1) / ((df - 2) * max(variance, 1e-8) + offset * offset)


@kernel
def _fit_clusters(
    residual: np.ndarray, side: np.ndarray, weight: np.ndarray, prior: MarkerPriors, fit: Regression
) -> np.ndarray:
    """One step for the baseline b, the slope s and the dip d. Returns the parameters spent."""
    arrays, size = residual.shape
    bb, bs, bd = np.zeros(size, f32), np.zeros(size, f32), np.zeros(size, f32)
    ss, sd, dd = np.zeros(size, f32), np.zeros(size, f32), np.zeros(size, f32)
    b, s, d = np.zeros(size, f32), np.zeros(size, f32), np.zeros(size, f32)
    for i in range(arrays):
        for j in range(size):
            w, u, e = weight[i, j], side[i, j], residual[i, j]
            h = f32(1) - abs(u)
            bb[j], bs[j], bd[j] = bb[j] + w, bs[j] + w * u, bd[j] + w * h
            ss[j], sd[j], dd[j] = ss[j] + w * u * u, sd[j] + w * u * h, dd[j] + w * h * h
            b[j], s[j], d[j] = b[j] + w * e, s[j] + w * e * u, d[j] + w * e * h
    spent = np.empty(size, f32)
    for j in range(size):
        sag = fit.dip[j] - prior.usual_dip
        prior_b = _precision(fit.baseline[j], prior.baseline)
        prior_s, prior_d = _precision(fit.slope[j], prior.slope), _precision(sag, prior.dip)
        i_bb, i_ss, i_dd = bb[j] + prior_b, ss[j] + prior_s, dd[j] + prior_d
        i_bs, i_bd, i_sd = np.float64(bs[j]), np.float64(bd[j]), np.float64(sd[j])
        # The covariance is the information's cofactors over its determinant.
        c_bb, c_bs = i_ss * i_dd - i_sd * i_sd, i_bd * i_sd - i_bs * i_dd
        c_bd, c_ss = i_bs * i_sd - i_bd * i_ss, i_bb * i_dd - i_bd * i_bd
        c_sd, c_dd = i_bs * i_bd - i_bb * i_sd, i_bb * i_ss - i_bs * i_bs
        over = 1 / (i_bb * c_bb + i_bs * c_bs + i_bd * c_bd)
        g_b, g_s = b[j] - fit.baseline[j] * prior_b, s[j] - fit.slope[j] * prior_s
        g_d = d[j] - sag * prior_d
        b[j] = (c_bb * g_b + c_bs * g_s + c_bd * g_d) * over
        s[j] = (c_bs * g_b + c_ss * g_s + c_sd * g_d) * over
        d[j] = (c_bd * g_b + c_sd * g_s + c_dd * g_d) * over
        fit.baseline[j] += b[j]
        fit.slope[j] += s[j]
        fit.dip[j] += d[j]
        fit.aa_variance[j] = (c_bb - 2 * c_bs + c_ss) * over
        fit.ab_variance[j] = (c_bb + 2 * c_bd + c_dd) * over
        fit.bb_variance[j] = (c_bb + 2 * c_bs + c_ss) * over
        spent[j] = 3 - (c_bb * prior_b + c_ss * prior_s + c_dd * prior_d) * over
    for i in range(arrays):
        for j in range(size):
            residual[i, j] -= b[j] + s[j] * side[i, j] + d[j] * (f32(1) - abs(side[i, j]))
    return spent


@kernel
def _fit_loadings(
    residual: np.ndarray,
    scores: np.ndarray,
    weight: np.ndarray,
    variances: np.ndarray,
    loadings: np.ndarray,
    spent: np.ndarray,
) -> None:
    arrays, size = residual.shape
    for k in range(len(variances)):
        own, step = np.zeros(size, f32), np.zeros(size, f32)
        for i in range(arrays):
            z = scores[i, k]
            for j in range(size):
                own[j] += weight[i, j] * z * z
                step[j] += weight[i, j] * z * residual[i, j]
        for j in range(size):
            step[j] = (step[j] - loadings[k, j] / variances[k]) / (own[j] + 1 / variances[k])
            loadings[k, j] += step[j]
            spent[j] += own[j] / (own[j] + 1 / variances[k])
        for i in range(arrays):
            z = scores[i, k]
            for j in range(size):
                residual[i, j] -= z * step[j]


@kernel
def _between(value: np.float32, low: float, high: float) -> np.float32:
    return f32(low) if value < f32(low) else f32(high) if value > f32(high) else value


@kernel
def center_baf(baf: np.ndarray, markers: Markers, noise: Noise, taught: np.ndarray) -> np.ndarray:
    centered = np.empty(baf.shape, f32)
    aa, ab, bb = markers.baf_aa, markers.baf_ab, markers.baf_bb
    width, fitted = markers.baf_scale, markers.baf_ab_variance
    for i in range(len(baf)):
        center, sd = noise.baf_center[i], f32(T_SCALE) * noise.baf_sd[i]
        for j in range(baf.shape[1]):
            b, low, high = baf[i, j], aa[j], bb[j]
            residual = b - (center + ab[j])
            own = _weight(residual, sd * sd * width[j] * width[j]) * fitted[j]
            own = own if taught[i, j] & (abs(residual) < f32(0.25)) else f32(0)
            middle = _between(b - residual / (f32(1) - _between(own, 0, MOST_LEVERAGE)), 0.22, 0.78)
            reach = middle - low if b < middle else high - middle
            centered[i, j] = _between(f32(0.5) + f32(0.5) * (b - middle) / reach, 0, 1)
    return centered


@kernel
def remove_markers(
    lrr: np.ndarray,
    baf: np.ndarray,
    markers: Markers,
    sigma: np.ndarray,
    scores: np.ndarray,
    leverage: np.ndarray,
) -> np.ndarray:
    left = np.empty(lrr.shape, f32)
    baseline, slope, dip, loadings = markers.baseline, markers.slope, markers.dip, markers.loadings
    aa, ab, bb, scale = markers.aa_variance, markers.ab_variance, markers.bb_variance, markers.scale
    for i in range(len(lrr)):
        for j in range(lrr.shape[1]):
            u = f32(2) * baf[i, j] - f32(1)
            u = u if u == u else f32(0)
            left[i, j] = lrr[i, j] - (baseline[j] + slope[j] * u + dip[j] * (f32(1) - abs(u)))
        for k in range(len(loadings)):
            z = scores[i, k]
            for j in range(lrr.shape[1]):
                left[i, j] -= z * loadings[k, j]
        sd = f32(T_SCALE) * sigma[i]
        for j in range(lrr.shape[1]):
            b, low, middle, high = baf[i, j], aa[j], ab[j], bb[j]
            fitted = low if b < f32(0.25) else high if b > f32(0.75) else middle
            variance = sd * sd * scale[j] * scale[j]
            own = _weight(left[i, j], variance) * (fitted + leverage[i, j] * variance)
            left[i, j] /= f32(1) - (_between(own, 0, MOST_LEVERAGE) if own == own else f32(0))
    return left
