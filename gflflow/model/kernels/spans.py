"""What an array shows over a span: its level, its profile, and the evidence of each reading."""

import numpy as np

from gflflow.jit import kernel
from gflflow.model import bands, priors
from gflflow.model.bands import BALANCED, BLOCK, NO_DNA, ONE_HAPLOTYPE
from gflflow.model.parameters import LEAST_RESPONSE, T_SCALE, Markers, Noise
from gflflow.model.plain import EFFICIENCY, LEVEL_ROUNDS, Level, Readings

_READING_PEAK, _HOMOZYGOTE_PEAK = map(bands.t_peak, (priors.READING_DF, priors.HOMOZYGOTE_DF))
_MIDDLE = bands.BAF_STEPS // 2
# The product of two SDs at which each of WIDTHS gives way to the next.
_WIDTH_LIMITS = np.sqrt(bands.WIDTHS[1:] * bands.WIDTHS[:-1])
# `bands.width_index` of every multiple of a fine step, which spares a logarithm for each reading.
_STEP = 2.0**-16
_WIDTH_INDEX = _WIDTH_LIMITS.searchsorted(np.arange(0.5, 2**14) * _STEP).astype(np.uint8)
# With a column of zeros for NO_DNA, the loops over columns have no remainder.
_BANDS = np.pad(bands.BANDS, ((0, 0), (0, 0), (0, 1)))
_CLIPPED = np.pad(bands.CLIPPED, ((0, 0), (0, 1)))


@kernel
def span_level(
    lrr: np.ndarray, baf: np.ndarray, markers: Markers, sigma: np.ndarray, worth: np.ndarray
) -> Level:
    arrays, size = lrr.shape
    found = Level(np.empty(arrays), np.empty(arrays), np.zeros(arrays), np.zeros(arrays))
    r, df = markers.response, priors.READING_DF
    aa, ab, bb, scale = markers.aa_variance, markers.ab_variance, markers.bb_variance, markers.scale
    y, variance, counts = np.empty(size), np.empty(size), np.empty(size)
    for i in range(arrays):
        total, information = 0.0, 1e-6
        for j in range(size):
            own = aa[j] if baf[i, j] < 0.25 else bb[j] if baf[i, j] > 0.75 else ab[j]
            variance[j] = (T_SCALE * sigma[i] * scale[j]) ** 2 + own - min(aa[j], ab[j], bb[j])
            measured = lrr[i, j] == lrr[i, j]
            y[j], counts[j] = (lrr[i, j], worth[j]) if measured else (0.0, 0.0)
            weight = counts[j] * r[j] / variance[j]
            total, information = total + weight * y[j], information + weight * r[j]
        for _ in range(LEVEL_ROUNDS):
            mean, total, information = total / information, 0.0, 1e-6
            for j in range(size):
                weight = counts[j] * r[j] * (df + 1)
                weight /= df * variance[j] + (y[j] - r[j] * mean) ** 2
                total, information = total + weight * y[j], information + weight * r[j]
        found.mean[i], found.variance[i] = mean, 1 / (EFFICIENCY * (information - 1e-6) + 1e-6)
        for j in range(size):
            shape = df * variance[j] / (df * variance[j] + (y[j] - r[j] * mean) ** 2)
            square = _READING_PEAK**2 * shape ** (df + 1) / variance[j]
            found.log_density[i] += counts[j] * 0.5 * np.log(square)
            found.markers[i] += counts[j] * (r[j] >= LEAST_RESPONSE)
        found.log_density[i] += 0.5 * np.log(2 * np.pi * found.variance[i])
    return found


def baf_profiles(
    codes: np.ndarray, spans: np.ndarray, markers: Markers, noise: Noise, heterozygosity: np.ndarray
) -> np.ndarray:
    blocks = -(-(spans[:, 2] - spans[:, 1]) // BLOCK)
    likelihood = np.ones((blocks.sum() + 1, bands.COLUMNS))
    _blocks(codes, spans, markers, noise, heterozygosity, _BANDS, _CLIPPED, likelihood)
    np.log(likelihood, out=likelihood)  # NumPy's is vectorized.
    if (blocks == 1).all():
        return likelihood[:-1]
    return np.add.reduceat(likelihood, np.cumsum(blocks) - blocks) * (blocks > 0)[:, None]


@kernel
def _blocks(
    codes: np.ndarray,
    spans: np.ndarray,
    markers: Markers,
    noise: Noise,
    heterozygosity: np.ndarray,
    both_bands: np.ndarray,
    clipped: np.ndarray,
    likelihood: np.ndarray,
) -> None:
    """Fill a row of `likelihood` for each block of each span."""
    frequency, response = markers.frequency, markers.response
    baf_scale, end_scale = markers.baf_scale, markers.end_scale
    whole, row, df = np.empty(bands.COLUMNS), 0, priors.HOMOZYGOTE_DF
    for k in range(len(spans)):
        array, start, stop = spans[k, 0], spans[k, 1], spans[k, 2]
        baf_sd, homozygous_sd = noise.baf_sd[array], noise.homozygous_sd[array]
        for first in range(start, stop, BLOCK):
            whole[:], no_dna = 1.0, 1.0
            for j in range(first, min(first + BLOCK, stop)):
                code, half = np.int64(codes[array, j]), heterozygosity[j] / 2
                if code == bands.MISSING or np.isnan(frequency[j] + half):
                    continue
                steps, sd = abs(code - _MIDDLE), homozygous_sd * end_scale[j]
                width = _WIDTH_INDEX[min(int(baf_sd * baf_scale[j] / _STEP), len(_WIDTH_INDEX) - 1)]
                q = 1 - frequency[j] if code < _MIDDLE else frequency[j]
                distance = (_MIDDLE - steps) / bands.BAF_STEPS
                shape = df * sd * sd / (df * sd * sd + distance * distance)
                homozygous = 2 * _HOMOZYGOTE_PEAK * shape ** ((df + 1) // 2) / sd
                common = homozygous * (q - half) + priors.BAF_OUTLIER
                balanced = (
                    homozygous * clipped[width, BALANCED] + both_bands[width, steps, BALANCED]
                )
                balanced = common + half * balanced
                stays = 1.0 if response[j] < LEAST_RESPONSE else priors.UNRESPONSIVE
                no_dna *= 1 - stays + stays * balanced
                common, share = (1 - stays) * common + stays * balanced, (1 - stays) * half
                for d in range(bands.COLUMNS):
                    band = homozygous * clipped[width, d] + both_bands[width, steps, d]
                    whole[d] *= common + share * band
            runs = noise.short_runs[array]
            alike = runs * whole[ONE_HAPLOTYPE]
            for d in range(bands.COLUMNS):
                whole[d] = (1 - runs) * whole[d] + alike
            whole[NO_DNA], usual = no_dna, whole[BALANCED]
            for d in range(bands.COLUMNS):
                likelihood[row, d] = whole[d] + priors.UNRESPONSIVE**2 * (usual - whole[d])
            row += 1


def reading_evidence(readings: Readings, markers: Markers, noise: Noise) -> np.ndarray:
    return np.log(_ratios(readings, markers, noise, _BANDS, _CLIPPED))


@kernel
def _t_density(residual: float, variance: float) -> float:
    spread = priors.READING_DF * variance
    shape = spread / (spread + residual * residual)
    return _READING_PEAK / np.sqrt(variance) * shape ** ((priors.READING_DF + 1) // 2)


@kernel
def _ratios(
    readings: Readings, markers: Markers, noise: Noise, both_bands: np.ndarray, clipped: np.ndarray
) -> np.ndarray:
    found, df = np.ones(len(readings.row)), priors.HOMOZYGOTE_DF
    for k in range(len(found)):
        i, j, y, level = readings.row[k], readings.locus[k], readings.lrr[k], readings.level[k]
        if y == y:
            variance = (T_SCALE * noise.sigma[i] * markers.scale[j]) ** 2
            wider = variance * (priors.LOSS_VARIANCE if readings.lost[k] else 1.0)
            wider += (priors.MARKER_RESPONSE_SD * level) ** 2
            moved = _t_density(y - level * markers.response[j], wider) + priors.LRR_OUTLIER
            found[k] = (moved / (_t_density(y, variance) + priors.LRR_OUTLIER)) ** readings.worth[k]
        code, half, d = (
            np.int64(readings.code[k]),
            readings.heterozygosity[k] / 2,
            readings.column[k],
        )
        if code != bands.MISSING and not np.isnan(markers.frequency[j] + half):
            steps, sd = abs(code - _MIDDLE), noise.homozygous_sd[i] * markers.end_scale[j]
            width = _WIDTH_INDEX[
                min(int(noise.baf_sd[i] * markers.baf_scale[j] / _STEP), len(_WIDTH_INDEX) - 1)
            ]
            q = 1 - markers.frequency[j] if code < _MIDDLE else markers.frequency[j]
            shape = df * sd * sd / (df * sd * sd + ((_MIDDLE - steps) / bands.BAF_STEPS) ** 2)
            homozygous = 2 * _HOMOZYGOTE_PEAK * shape ** ((df + 1) // 2) / sd
            common = homozygous * (q - half) + priors.BAF_OUTLIER
            usual = homozygous * clipped[width, BALANCED] + both_bands[width, steps, BALANCED]
            band = homozygous * clipped[width, d] + both_bands[width, steps, d]
            found[k] *= (1.0 if d == NO_DNA else common + half * band) / (common + half * usual)
    return (1 - priors.UNRESPONSIVE) * found + priors.UNRESPONSIVE
