"""The model's equations in NumPy, as docs/method.md and docs/normalization.md give them.

Change the model here first. `kernels` has a faster twin of each function that `equations` lists,
and tests hold the two together. Signals are [array, marker], with NaN where they are missing.
"""

from typing import Any, NamedTuple

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.parameters import (
    ALLELES,
    COPIES,
    LEAST_RESPONSE,
    T_SCALE,
    MarkerPriors,
    Markers,
    Noise,
)

LEVEL_ROUNDS, REGRESSION_ROUNDS = 5, 4
# The information in a t reading, over its mean weight: (ν + 1) / (ν + 3).
EFFICIENCY = (priors.READING_DF + 1) / (priors.READING_DF + 3)
# A marker's noise is at least this share of the usual, and is first taken as this many times it.
LEAST_SCALE, FIRST_SCALE = 0.5, 2.0
# Readings further out than this many scales say nothing of a marker's noise.
FARTHEST = 6.0
MOST_LEVERAGE = 0.8
# Below this LRR a probe reads hardly any DNA.
DIM = -1.0
# A mixture has been fitted when a round gains less log-likelihood than this.
TOLERANCE = 0.05


def t_weight(residual: Any, variance: Any, df: float = priors.READING_DF) -> Any:
    """A reading's weight in a regression with t errors: w = (ν + 1) / (ν s² + e²)."""
    return (df + 1) / (df * variance + residual * residual)


# The marker model


class Regression(NamedTuple):
    """The fields of `Markers` that `regress_markers` fits."""

    baseline: np.ndarray
    slope: np.ndarray
    dip: np.ndarray
    scale: np.ndarray
    aa_variance: np.ndarray
    ab_variance: np.ndarray
    bb_variance: np.ndarray
    loadings: np.ndarray


def regress_markers(
    y: np.ndarray, side: np.ndarray, sigma: np.ndarray, scores: np.ndarray, prior: MarkerPriors
) -> Regression:
    """Fit y[i, j] = b[j] + s[j] u + d[j] (1 − |u|) + Σ z[i, k] l[j, k] + σ[i] τ[j] ε.

    u is the `side`, from −1 at AA to 1 at BB, and z are the `scores`. The errors and the priors of
    b, s and d are t distributions, so each round is a reweighted ridge regression. τ is the scale
    of what the fit would leave of an array that it had not seen.
    """
    measured, size = ~np.isnan(y), y.shape[1]
    design = np.stack([np.ones(y.shape), side, 1 - np.abs(side)], axis=-1)
    center = np.array([0, 0, prior.usual_dip])
    spread = np.maximum([prior.baseline, prior.slope, prior.dip], 1e-8)
    spread = spread * (priors.CLUSTER_DF - 2) / priors.CLUSTER_DF
    terms, loadings = np.tile(center, (size, 1)), np.zeros((scores.shape[1], size))
    terms[:, 2] = first_dips(y, side, prior.usual_dip)
    residual = np.where(measured, y - np.einsum("ijs,js->ij", design, terms), 0)
    scale, noise = np.full(size, FIRST_SCALE), (T_SCALE * sigma[:, None]) ** 2
    for _ in range(REGRESSION_ROUNDS):
        weight = measured * t_weight(residual, noise * scale**2)
        precision = t_weight(terms - center, spread, priors.CLUSTER_DF)
        information = np.einsum("ij,ijs,ijt->jst", weight, design, design)
        covariance = np.linalg.inv(information + precision[:, :, None] * np.eye(3))
        score = np.einsum("ij,ijs->js", weight * residual, design) - precision * (terms - center)
        step = np.einsum("jst,jt->js", covariance, score)
        terms, residual = terms + step, residual - np.einsum("ijs,js->ij", design, step)
        spent = np.einsum("jst,jts->j", covariance, information)
        for z, loading, variance in zip(scores.T, loadings, prior.loadings, strict=False):
            own = z**2 @ weight
            step = (z @ (weight * residual) - loading / variance) / (own + 1 / variance)
            loading += step
            residual, spent = residual - np.outer(z, step), spent + own / (own + 1 / variance)
        near = measured & (residual**2 < FARTHEST**2 * noise * scale**2)
        squares = np.sum(near * t_weight(residual, noise * scale**2) * residual**2, axis=0)
        count = near.sum(axis=0)
        kept = 1 - np.minimum(spent / np.maximum(count, 1), MOST_LEVERAGE)
        squares = squares * (scale / kept) ** 2 + prior.scale_readings
        scale = np.maximum(np.sqrt(squares / (count + prior.scale_readings)), LEAST_SCALE)
    genotypes = np.array([[1, -1, 0], [1, 0, 1], [1, 1, 0]])
    variances = np.einsum("gs,jst,gt->gj", genotypes, covariance, genotypes)
    found = *terms.T, scale, *variances, loadings
    return Regression(*(np.ascontiguousarray(values, np.float32) for values in found))


def first_dips(y: np.ndarray, side: np.ndarray, usual: float) -> np.ndarray:
    """Where the fit of each dip starts. At a few probes, the heterozygous cluster is dim."""
    found, dim = np.full(y.shape[1], usual, np.float32), y < DIM
    for j in np.flatnonzero(np.count_nonzero(dim, axis=0) > 1):
        middle = (np.abs(side[:, j]) < 0.2) & ~np.isnan(y[:, j])
        if middle.sum() > 1 and np.array_equal(middle, dim[:, j]):
            found[j] = y[middle, j].mean()
    return found


def left_out(residual: Any, variance: Any, fitted_variance: Any, leverage: Any = 0.0) -> Any:
    """The residual from a fit to the other arrays alone: e / (1 − h).

    A reading's leverage h is its weight times the posterior variance of its fitted value, with
    the array's `leverage` on the patterns.
    """
    own = t_weight(residual, variance) * (fitted_variance + leverage * variance)
    return residual / (1 - np.minimum(own, MOST_LEVERAGE))


def center_baf(baf: np.ndarray, markers: Markers, noise: Noise, taught: np.ndarray) -> np.ndarray:
    """Map BAF by two straight lines, so that a marker's clusters lie at 0, ½ and 1.

    Where an array `taught` the marker, its heterozygous cluster is that of the other arrays.
    """
    middle = noise.baf_center[:, None] + markers.baf_ab
    variance = (T_SCALE * noise.baf_sd[:, None] * markers.baf_scale) ** 2
    others = baf - left_out(baf - middle, variance, markers.baf_ab_variance)
    middle = np.where(taught & (np.abs(baf - middle) < 0.25), others, middle).clip(0.22, 0.78)
    reach = np.where(baf < middle, middle - markers.baf_aa, markers.baf_bb - middle)
    return (0.5 + 0.5 * (baf - middle) / reach).clip(0, 1).astype(np.float32)


def remove_markers(
    lrr: np.ndarray,
    baf: np.ndarray,
    markers: Markers,
    sigma: np.ndarray,
    scores: np.ndarray,
    leverage: np.ndarray,
) -> np.ndarray:
    """LRR less each marker's cluster and patterns, as the other arrays show them.

    `leverage` is each reading's on the patterns, and NaN where it did not teach its marker.
    """
    side = np.nan_to_num(2 * baf - 1)
    residual = lrr - markers.baseline - markers.slope * side - markers.dip * (1 - np.abs(side))
    residual = residual - scores @ markers.loadings
    variance = (T_SCALE * sigma[:, None] * markers.scale) ** 2
    unseen = left_out(residual, variance, cluster_variance(baf, markers), leverage)
    return np.where(np.isnan(leverage), residual, unseen).astype(np.float32)


def cluster_variance(baf: np.ndarray, markers: Markers) -> np.ndarray:
    """The posterior variance of the LRR of each reading's cluster."""
    high = np.where(baf > 0.75, markers.bb_variance, markers.ab_variance)
    return np.where(baf < 0.25, markers.aa_variance, high)


# What an array shows over a span


class Level(NamedTuple):
    """For each array."""

    mean: np.ndarray  # x, the LRR at a marker of typical response
    variance: np.ndarray  # v, from the noise of its markers; very large if none is measured
    markers: np.ndarray  # how many independent ones it rests on
    log_density: np.ndarray  # of the readings about x, times the √(2πv) of integrating x out


def span_level(
    lrr: np.ndarray, baf: np.ndarray, markers: Markers, sigma: np.ndarray, worth: np.ndarray
) -> Level:
    """Fit y[j] = r[j] x + ε[j] with t errors, in which marker j counts `worth[j]` times.

    A reading is noisier where its genotype's cluster is less well known than the marker's best.
    """
    known = np.minimum(np.minimum(markers.aa_variance, markers.ab_variance), markers.bb_variance)
    variance = (T_SCALE * sigma[:, None] * markers.scale) ** 2
    variance = variance + cluster_variance(baf, markers) - known
    r, y, worth = markers.response, np.nan_to_num(lrr), worth * ~np.isnan(lrr)
    weight = worth / variance
    for _ in range(LEVEL_ROUNDS):
        mean = np.sum(weight * r * y, axis=1) / (np.sum(weight * r * r, axis=1) + 1e-6)
        residual = y - r * mean[:, None]
        weight = worth * t_weight(residual, variance)
    error = 1 / (EFFICIENCY * np.sum(weight * r * r, axis=1) + 1e-6)
    density = np.sum(worth * np.log(bands.t_density(residual, variance, priors.READING_DF)), axis=1)
    count = np.sum(worth * (r >= LEAST_RESPONSE), axis=1)
    return Level(mean, error, count, density + 0.5 * np.log(2 * np.pi * error))


def baf_density(
    codes: np.ndarray, column: Any, markers: Markers, noise: Noise, heterozygosity: Any
) -> np.ndarray:
    """f(BAF | d) = (q − H/2) hom(BAF) + H/2 bands(BAF, d) + outliers. Arguments broadcast.

    q is the frequency of the allele that BAF lies nearer to, and H the chance of a heterozygote.
    `column` gives d. A reading that is no evidence has the density 1, as has one with no DNA.
    """
    baf, width = bands.BAF_VALUES[codes], bands.width_index(noise.baf_sd * markers.baf_scale)
    steps = np.minimum(np.abs(codes.astype(int) - bands.BAF_STEPS // 2), bands.BAF_STEPS // 2)
    imbalance, half = np.minimum(column, bands.ONE_HAPLOTYPE), heterozygosity / 2
    q = np.where(baf < 0.5, 1 - markers.frequency, markers.frequency)
    homozygous = bands.homozygous_density(baf, noise.homozygous_sd * markers.end_scale)
    density = homozygous * (q - half + half * bands.CLIPPED[width, imbalance])
    density = density + half * bands.BANDS[width, steps, imbalance] + priors.BAF_OUTLIER
    return np.where(np.isnan(density) | (column == bands.NO_DNA), 1, density)


def baf_profiles(
    codes: np.ndarray, spans: np.ndarray, markers: Markers, noise: Noise, heterozygosity: np.ndarray
) -> np.ndarray:
    """The log-likelihood of each imbalance, as [span, column], for rows of (array, start, stop).

    A probe may fail to follow an event, and so may a whole block of them. The two haplotypes of a
    block are alike as often as the array's short runs of homozygosity say.
    """
    profiles = np.zeros((len(spans), bands.COLUMNS))
    for profile, (array, start, stop) in zip(profiles, spans, strict=True):
        own = noise.at(array)
        for first in range(start, stop, bands.BLOCK):
            block = slice(first, min(first + bands.BLOCK, stop))
            columns, some = np.arange(bands.COLUMNS)[:, None], markers.at(block)
            density = baf_density(codes[array, block], columns, some, own, heterozygosity[block])
            stays = np.where(some.response < LEAST_RESPONSE, 1, priors.UNRESPONSIVE)
            whole = np.prod((1 - stays) * density + stays * density[bands.BALANCED], axis=1)
            alike = own.short_runs * whole[bands.ONE_HAPLOTYPE]
            whole[: bands.NO_DNA] = (1 - own.short_runs) * whole[: bands.NO_DNA] + alike
            profile += np.log(whole + priors.UNRESPONSIVE**2 * (whole[bands.BALANCED] - whole))
    return profiles


class Readings(NamedTuple):
    """Single readings, each with a change that is tested there."""

    row: np.ndarray
    locus: np.ndarray
    lrr: np.ndarray
    code: np.ndarray
    worth: np.ndarray
    heterozygosity: np.ndarray
    level: np.ndarray  # the change's LRR
    lost: np.ndarray  # whether it is a loss
    column: np.ndarray  # its imbalance


def reading_evidence(readings: Readings, markers: Markers, noise: Noise) -> np.ndarray:
    """Each one's log-likelihood ratio for its change. Any probe may fail to follow it."""
    row, locus, lrr, code, worth, heterozygosity, level, lost, column = readings
    markers, noise = markers.at(locus), noise.at(row)
    variance = (T_SCALE * noise.sigma * markers.scale) ** 2
    wider = (
        np.where(lost, priors.LOSS_VARIANCE, 1) * variance
        + (priors.MARKER_RESPONSE_SD * level) ** 2
    )
    usual = bands.t_density(lrr, variance, priors.READING_DF)
    moved = bands.t_density(lrr - level * markers.response, wider, priors.READING_DF)
    ratio = (moved + priors.LRR_OUTLIER) / (usual + priors.LRR_OUTLIER)
    ratio = np.where(np.isnan(ratio), 1, ratio) ** worth
    ratio *= baf_density(code, column, markers, noise, heterozygosity)
    ratio /= baf_density(code, bands.BALANCED, markers, noise, heterozygosity)
    return np.log((1 - priors.UNRESPONSIVE) * ratio + priors.UNRESPONSIVE)


# The copy numbers of a batch at a span


def hardy_weinberg(frequency: np.ndarray, ploidy: Any) -> np.ndarray:
    """The chance of each total of copies, from [..., allele] frequencies of the haplotypes."""
    other = np.where(np.asarray(ploidy)[..., None] == 2, frequency, np.eye(ALLELES)[0])
    totals = np.zeros((*other.shape[:-1], len(COPIES)))
    for allele in range(ALLELES):
        totals[..., allele : allele + ALLELES] += frequency * other[..., allele, None]
    return totals


def haplotypes_by_total(frequency: np.ndarray, ploidy: int) -> np.ndarray:
    """The expected number of each haplotype in someone with each total, as [total, allele]."""
    joint, other = np.zeros((len(COPIES), ALLELES)), frequency if ploidy == 2 else np.ones(1)
    for allele in range(ALLELES):
        joint[allele : allele + len(other), allele] = frequency[allele] * other
    return ploidy * joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)


class Clusters(NamedTuple):
    """The arrays of a batch at a span, as `fit_mixture` takes them."""

    level: np.ndarray  # x
    variance: np.ndarray  # [array, copies], of x about its cluster, without a cloud
    baf: np.ndarray  # [array, copies], the likelihood of BAF
    other: np.ndarray  # the likelihood, times its prior, of an event that fits no state
    weight: np.ndarray  # 1 for an array that stands for a genome, else 0
    means: np.ndarray  # μ, by copies
    df: int


class MixturePrior(NamedTuple):
    ploidy: int
    haplotypes: np.ndarray  # counts of each allele that were seen elsewhere
    offset_variance: float
    offset_df: float
    centering: float  # CENTERING, or 0 where the level of two copies is known
    amplitude_sd: float
    least_cloud: float
    cloud_scale: float
    cloud_cost: float


class Mixture(NamedTuple):
    frequency: np.ndarray  # of each allele
    offset: float  # o, the level of the expected copies
    amplitude: float  # A, the variant's response, relative to the batch's
    cloud: float  # C, the variance of the levels beyond each array's own
    log_likelihood: float = -np.inf  # with the priors of the three above
    chances: np.ndarray = np.zeros((0, len(COPIES)))  # [array, copies]


def levers(means: np.ndarray) -> np.ndarray:
    """How each cluster moves with the amplitude. One with no signal does not."""
    return means * (means > priors.DARK_LEVEL)


def offset_prior(
    frequency: np.ndarray, means: np.ndarray, people: float, prior: MixturePrior
) -> tuple[float, float]:
    """The mean and variance of the offset. An array's zero follows the population's mean."""
    chance = hardy_weinberg(frequency, prior.ploidy) * (means > priors.DARK_LEVEL)
    shift = -prior.centering * float(chance @ means / (chance.sum() + 1e-9))
    return shift * people / (people + 2), prior.offset_variance + shift**2 / 2


def fit_mixture(data: Clusters, prior: MixturePrior, start: Mixture, rounds: int) -> Mixture:
    """Fit x[i] ~ Σ P(c | f) t(o + A μ[c], V[i, c] + C), by expectation-maximization.

    Totals c follow Hardy-Weinberg proportions, and BAF multiplies each term. A start with only
    the usual allele stays so, and fits one cloud.
    """
    frequency, offset, amplitude, cloud = start[:4]
    lever, people, before = levers(data.means), float(data.weight.sum()), -np.inf
    for turn in range(rounds + 1):
        totals, variance = hardy_weinberg(frequency, prior.ploidy), data.variance + cloud
        residual = data.level[:, None] - (offset + data.means + (amplitude - 1) * lever)
        joint = totals * data.baf * bands.t_density(residual, variance, data.df)
        whole = joint.sum(axis=1) + (1 - totals[prior.ploidy]) * data.other + 1e-300
        chances = joint / whole[:, None]
        shares = chances * data.weight[:, None]
        weight = shares * t_weight(residual, variance, data.df)

        usual, spread = offset_prior(frequency, data.means, people, prior)
        precision = t_weight(offset - usual, spread, prior.offset_df), prior.amplitude_sd**-2
        cross = weight.sum(axis=0) @ lever
        information = np.array([[weight.sum(), cross], [cross, weight.sum(axis=0) @ lever**2]])
        information += np.diag(precision)
        wide = (cloud - prior.least_cloud) / (2 * prior.cloud_scale)
        logs = float(data.weight @ np.log(whole)) - min(wide, prior.cloud_cost)
        far = (offset - usual) ** 2 / (prior.offset_df * spread)
        logs -= (prior.offset_df + 1) / 2 * np.log1p(far)
        logs -= 0.5 * ((amplitude - 1) / prior.amplitude_sd) ** 2
        # Laplace's approximation integrates the offset and the amplitude out.
        logs -= 0.5 * np.log(max(np.linalg.det(information) * spread * prior.amplitude_sd**2, 1))
        if turn == rounds or abs(logs - before) < TOLERANCE:
            break
        before, pulls = logs, (weight * residual).sum(axis=0)
        score = pulls.sum(), pulls @ lever
        step = np.linalg.solve(
            information, score - np.multiply(precision, (offset - usual, amplitude - 1))
        )
        offset, amplitude = offset + step[0], max(amplitude + step[1], priors.LEAST_AMPLITUDE)
        gradient = np.sum((weight * residual**2 - shares) / variance) / 2
        gradient -= (wide < prior.cloud_cost) / (2 * prior.cloud_scale)
        cloud += gradient / (np.sum(shares / variance**2) / 2 + 1)
        cloud = max(cloud, prior.least_cloud)
        if start.frequency[1] < 1:
            counts = shares.sum(axis=0) @ haplotypes_by_total(frequency, prior.ploidy)
            # A haplotype of three copies must earn its place, or it would stand in for two of two.
            counts[3] *= counts[3] / (counts[3] + 1)
            counts += prior.haplotypes + priors.USUAL_HAPLOTYPES * np.eye(ALLELES)[1] + 1e-3
            frequency = counts / counts.sum()
    return Mixture(frequency, offset, amplitude, cloud, logs, chances)
