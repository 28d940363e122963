"""What each array shows at a fitted variant."""

import numpy as np

from gflflow.calling.span_fit import Fit
from gflflow.model import bands, emission, priors
from gflflow.model.parameters import ALLELES, COPIES, LEAST_RESPONSE
from gflflow.model.plain import haplotypes_by_total, levers, offset_prior, t_weight
from gflflow.model.states import minor_copies

# An array with less evidence than this for any other copies surely has the expected ones.
RULED_OUT = -10.0

# BAF refutes a total from this log-likelihood ratio down.
_REFUTED = -4.0

READING = np.dtype(
    [
        ("array", np.int64),
        ("lrr_llr", np.float32, len(COPIES)),
        ("baf_llr", np.float32, len(COPIES)),
        ("minor", np.int8, len(COPIES)),  # the copies of the rarer haplotype, at each total
        ("alleles", np.float32, ALLELES),  # expected numbers of each haplotype
        ("most_copies", np.int16),  # what the last total stands for
        ("certain", np.bool_),  # False if it has moved, but fits no total
        ("mean_lrr", np.float32),
        ("strength", np.float32),  # evidence that grows with every marker, to rank overlaps
        ("n_markers", np.int32),
        ("n_positions", np.int32),  # distinct, and following the variant
        ("n_heterozygous", np.int32),
        ("elsewhere", np.bool_),  # whether it has an event here, but with other ends
    ]
)


def evidence_of(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood ratios of LRR and of BAF as [array, copies], and who fits a total.

    An array that has moved to no total's level counts for the nearest total in its direction.
    That does not go for a long span whose BAF is plainly normal, which may be a wave.
    """
    data, expected = fit.clusters, fit.view.prior.ploidy
    residual, variance = _against_the_others(fit)
    # The last total stands for any more, which may lie a doubling or so higher.
    variance[:, -1] += (residual[:, -1] > 0) * fit.view.span.tracks.response.slope**2
    lrr, baf = emission.level_log_density(residual, variance, data.df), np.log(data.baf)
    rows, moved = np.arange(len(lrr)), residual[:, expected]
    allowed = np.sign(COPIES - expected) == np.sign(moved)[:, None]
    lrr = np.where(
        allowed, lrr, np.minimum(lrr, lrr[:, [expected]])
    )  # Far tails tell no direction.
    nearest = np.where(allowed, lrr, -np.inf).argmax(axis=1)
    any_baf = np.logaddexp(baf[:, expected], np.log(data.baf.mean(axis=1))) - np.log(2)
    any_baf = np.minimum(any_baf, baf[rows, nearest] + priors.OVERRULED_BAF)
    other = np.log(emission.something_else(moved)) + any_baf
    certain = (other < (lrr + baf).max(axis=1)) | (moved == 0)
    best = (lrr + baf).argmax(axis=1)
    seen = fit.view.baf.by_copies
    certain &= np.log(seen[rows, best] / seen[:, expected]) > _REFUTED
    other -= baf[:, expected]
    baf, at = baf - baf[:, [expected]], (rows, nearest)
    better = other > lrr[at] + baf[at]
    lrr[at], baf[at] = np.where(better, other, lrr[at]), baf[at] * ~better
    lrr = lrr - lrr[:, [expected]]
    if expected == 1:  # No haplotype has more copies, so the last stands for them all.
        lrr[:, ALLELES - 1], lrr[:, ALLELES:] = lrr[:, ALLELES - 1 :].max(axis=1), -1e3
    return lrr, baf, certain


def _against_the_others(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Each level less each cluster's center, and the variance of that, as [array, copies].

    The offset and the amplitude are those that a fit without the array would have found.
    """
    data, mixture, prior, lever = (
        fit.clusters,
        fit.mixture,
        fit.view.prior,
        levers(fit.clusters.means),
    )
    residual = data.level[:, None] - mixture.offset - fit.centers
    variance = data.variance + mixture.cloud
    weight = mixture.chances * data.weight[:, None] * t_weight(residual, variance, data.df)
    usual, spread = offset_prior(mixture.frequency, data.means, fit.view.span.people, prior)
    # The information about the offset and the amplitude, less each array's own.
    own = np.array([weight.sum(axis=1), weight @ lever, weight @ lever**2])
    held = t_weight(mixture.offset - usual, spread, prior.offset_df), 0, prior.amplitude_sd**-2
    oo, oa, aa = ((own.sum(axis=1) + held)[:, None] - own)[:, :, None]
    pull = weight * residual
    by_offset, by_amplitude = pull.sum(axis=1, keepdims=True), (pull @ lever)[:, None]
    determinant = oo * aa - oa**2
    moved = aa * by_offset - oa * by_amplitude + (oo * by_amplitude - oa * by_offset) * lever
    unsure = aa - 2 * oa * lever + oo * lever**2
    return residual + moved / determinant, variance + unsure / determinant


def take_readings(
    fit: Fit, rows: np.ndarray, evidence: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> np.ndarray:
    """The READING of some arrays, whose `array` is their row."""
    view, span, tracks = fit.view, fit.view.span, fit.view.span.tracks
    readings, summary = np.zeros(len(rows), READING), view.summary.at(rows)
    readings["array"] = rows
    for name, values in zip(("lrr_llr", "baf_llr", "certain"), evidence, strict=True):
        readings[name] = values[rows]
    if tracks.expected == 2:
        readings["minor"] = minor_copies(summary.profile, tracks.noise)
    shares = haplotypes_by_total(fit.mixture.frequency, tracks.expected)
    readings["alleles"] = fit.mixture.chances[rows] @ shares
    level = summary.level - fit.mixture.offset
    copies = tracks.expected * 2 ** np.minimum(level / tracks.response.slope, 6)
    readings["most_copies"] = np.rint(copies)
    readings["strength"] = (
        level.clip(-1) ** 2 / (2 * tracks.noise.sigma[rows] ** 2) * summary.markers
    )
    lrr = view.lrr[rows] - fit.mixture.offset * view.markers.response
    measured = ~np.isnan(lrr)
    following = ~tracks.repeated[span.loci] & (view.markers.response >= LEAST_RESPONSE)
    readings["n_markers"], readings["n_positions"] = (
        measured.sum(axis=1),
        measured @ (1 * following),
    )
    readings["mean_lrr"] = np.where(measured, lrr, 0).sum(axis=1) / np.maximum(
        measured.sum(axis=1), 1
    )
    readings["n_heterozygous"] = np.sum(
        np.abs(bands.BAF_VALUES[span.codes[rows]] - 0.5) < 0.25, axis=1
    )
    return readings
