"""The mixture of copy numbers at a span."""

import math

import numpy as np

from gflflow.jit import kernel
from gflflow.model import priors
from gflflow.model.parameters import ALLELES, COPIES
from gflflow.model.plain import TOLERANCE, Clusters, Mixture, MixturePrior

_TOTALS = len(COPIES)


@kernel
def _pairs(frequency: np.ndarray, ploidy: int) -> np.ndarray:
    """The chance of each total together with the allele of one haplotype."""
    joint = np.zeros((_TOTALS, ALLELES))
    for a in range(ALLELES):
        for b in range(ALLELES if ploidy == 2 else 1):
            joint[a + b, a] = frequency[a] * (frequency[b] if ploidy == 2 else 1.0)
    return joint


@kernel
def fit_mixture(data: Clusters, prior: MixturePrior, start: Mixture, rounds: int) -> Mixture:
    frequency, offset, amplitude = start.frequency.copy(), start.offset, start.amplitude
    cloud, arrays, df, power = start.cloud, len(data.level), data.df, (data.df + 1) // 2
    level, variances, baf, means = data.level, data.variance, data.baf, data.means
    peak = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
    lever, totals, counts = np.empty(_TOTALS), np.empty(_TOTALS), np.empty(_TOTALS)
    # Arrays lie along the last axis, so that the loops over them vectorize.
    joint, whole, shape = np.zeros((_TOTALS, arrays)), np.empty(arrays), np.empty(arrays)
    people, before, logs = 0.0, -np.inf, 0.0
    for i in range(arrays):
        people += data.weight[i]
    for turn in range(rounds + 1):
        pairs, mean, lit = _pairs(frequency, prior.ploidy), 0.0, 1e-9
        for c in range(_TOTALS):
            totals[c] = pairs[c, 0] + pairs[c, 1] + pairs[c, 2] + pairs[c, 3]
            lever[c] = means[c] * (means[c] > priors.DARK_LEVEL)
            mean, lit = mean + totals[c] * lever[c], lit + totals[c] * (lever[c] == means[c])
        for i in range(arrays):
            whole[i] = (1 - totals[prior.ploidy]) * data.other[i] + 1e-300
        for c in range(_TOTALS):
            if totals[c] > 0:
                center = offset + means[c] + (amplitude - 1) * lever[c]
                for i in range(arrays):
                    variance = variances[i, c] + cloud
                    shape[i] = df * variance / (df * variance + (level[i] - center) ** 2)
                    joint[c, i] = totals[c] * peak * baf[i, c] / np.sqrt(variance)
                _multiply_by_power(joint[c], shape, power)
                for i in range(arrays):
                    whole[i] += joint[c, i]

        i_oo = i_oa = i_aa = g_o = g_a = gradient = information = 0.0
        for c in range(_TOTALS):
            center, counts[c] = offset + means[c] + (amplitude - 1) * lever[c], 0.0
            for i in range(arrays):
                if joint[c, i] * data.weight[i] > 1e-9 * whole[i]:
                    share, over = joint[c, i] / whole[i], 1 / (variances[i, c] + cloud)
                    residual = level[i] - center
                    weight = share * (df + 1) * over / (df + residual**2 * over)
                    counts[c] += share
                    i_oo, i_oa = i_oo + weight, i_oa + weight * lever[c]
                    i_aa += weight * lever[c] ** 2
                    g_o, g_a = g_o + weight * residual, g_a + weight * residual * lever[c]
                    gradient += (weight * residual**2 - share) * over / 2
                    information += share * over**2 / 2

        shift = -prior.centering * mean / lit
        usual, spread = shift * people / (people + 2), prior.offset_variance + shift**2 / 2
        far = (offset - usual) ** 2 / (prior.offset_df * spread)
        prior_o = (prior.offset_df + 1) / (prior.offset_df * spread * (1 + far))
        prior_a = 1 / prior.amplitude_sd**2
        i_oo, i_aa = i_oo + prior_o, i_aa + prior_a
        determinant = i_oo * i_aa - i_oa**2
        wide = (cloud - prior.least_cloud) / (2 * prior.cloud_scale)
        logs = _log_product(whole, data.weight) - min(wide, prior.cloud_cost)
        logs -= (prior.offset_df + 1) / 2 * np.log1p(far) + 0.5 * prior_a * (amplitude - 1) ** 2
        logs -= 0.5 * np.log(max(determinant * spread / prior_a, 1))
        if turn == rounds or abs(logs - before) < TOLERANCE:
            break
        before, g_o, g_a = logs, g_o - prior_o * (offset - usual), g_a - prior_a * (amplitude - 1)
        offset += (i_aa * g_o - i_oa * g_a) / determinant
        amplitude = max(amplitude + (i_oo * g_a - i_oa * g_o) / determinant, priors.LEAST_AMPLITUDE)
        gradient -= (wide < prior.cloud_cost) / (2 * prior.cloud_scale)
        cloud = max(cloud + gradient / (information + 1), prior.least_cloud)
        if start.frequency[1] < 1:
            _count_haplotypes(counts, pairs, totals, prior, frequency)
    chances = np.empty((arrays, _TOTALS))
    for i in range(arrays):
        for c in range(_TOTALS):
            chances[i, c] = joint[c, i] / whole[i]
    return Mixture(frequency, offset, amplitude, cloud, logs, chances)


@kernel
def _multiply_by_power(values: np.ndarray, base: np.ndarray, power: int) -> None:
    """By repeated squaring, which uses up `base`."""
    while power:
        if power % 2:
            for i in range(len(values)):
                values[i] *= base[i]
        power //= 2
        for i in range(len(values) if power else 0):
            base[i] *= base[i]


@kernel
def _log_product(values: np.ndarray, included: np.ndarray) -> float:
    """A logarithm is taken only when the product nears the limits of a float."""
    logs, product = 0.0, 1.0
    for i in range(len(values)):
        if included[i]:
            if not 1e-100 < values[i] < 1e100:
                logs += np.log(values[i])
                continue
            product *= values[i]
            if not 1e-100 < product < 1e100:
                logs, product = logs + np.log(product), 1.0
    return logs + np.log(product)


@kernel
def _count_haplotypes(
    counts: np.ndarray,
    pairs: np.ndarray,
    totals: np.ndarray,
    prior: MixturePrior,
    frequency: np.ndarray,
) -> None:
    whole = 0.0
    for a in range(ALLELES):
        seen = 0.0
        for c in range(_TOTALS):
            seen += counts[c] * prior.ploidy * pairs[c, a] / max(totals[c], 1e-300)
        seen *= seen / (seen + 1) if a == 3 else 1.0
        frequency[a] = seen + prior.haplotypes[a] + priors.USUAL_HAPLOTYPES * (a == 1) + 1e-3
        whole += frequency[a]
    for a in range(ALLELES):
        frequency[a] /= whole
