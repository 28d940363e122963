"""Fitting one span to a batch, as a mixture of copy numbers or as one cloud.

The marker model cannot tell a marker's clusters from a CNV that many arrays carry. Where one may,
the markers are learned again together with everyone's copies, and that is compared with learning
them with no variant. Each array is always read against what the others show.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gflflow.calling.proposals import BLURRED, Proposal
from gflflow.calling.tracks import Tracks, marker_worth
from gflflow.model import bands, emission, priors
from gflflow.model.emission import Summary
from gflflow.model.equations import (
    baf_profiles,
    center_baf,
    fit_mixture,
    remove_markers,
    span_level,
)
from gflflow.model.parameters import (
    ALLELES,
    COPIES,
    LEAST_RESPONSE,
    LENGTHS,
    T_SCALE,
    Markers,
)
from gflflow.model.plain import (
    DIM,
    Clusters,
    Mixture,
    MixturePrior,
    hardy_weinberg,
    levers,
    t_weight,
)
from gflflow.model.states import baf_by_copies
from gflflow.normalize.markers import fit_clusters, fit_heterozygotes, pattern_leverage

_FEW_ROUNDS, _MANY_ROUNDS, _PASSES = 5, 20, 3
# Starts for a common variant: the frequencies of haplotypes with no copy and with two.
_STARTS = (0.12, 0.01), (0.4, 0.01), (0.8, 0.01), (0.01, 0.15), (0.01, 0.5)
# Up to this share of carriers is too few to have moved the markers. So is a cloud of this SD.
_FEW, _NARROW = 0.025, 0.03
# A variant is in sight if a first fit has this log-likelihood ratio against a cloud.
_IN_SIGHT = 1.0
# It takes this many carriers to show each marker's response, or that all read a paralog.
_RESPONSE_CARRIERS = 5


class Span:
    """The readings of a span of some tracks. `lrr` is as corrected so far.

    `weight` is 1 for the arrays that count, each for a genome.
    """

    def __init__(
        self, tracks: Tracks, lrr: np.ndarray, loci: slice, weight: np.ndarray, proposal: Proposal
    ) -> None:
        self.tracks, self.loci, self.weight, self.proposal = tracks, loci, weight, proposal
        self.lrr, self.codes = lrr[:, loci].copy(), tracks.codes[:, loci].copy()
        self.genotypes = bands.BAF_VALUES[tracks.genotypes[:, loci]]
        self.markers, self.size = tracks.markers.at(loci), loci.stop - loci.start
        # Readings with no signal scatter in their own way, and tell nothing of the markers.
        self.lit = (
            2
            * np.sum(
                (self.lrr if tracks.leveled is None else tracks.leveled[:, loci]) < DIM, axis=1
            )
            < self.size
        )
        self.people = float(weight.sum())
        place = np.interp(math.log(self.size), np.log(LENGTHS), range(len(LENGTHS)))
        nearest = np.maximum(1 - np.abs(np.arange(len(LENGTHS)) - place), 0)
        self.shared = tracks.noise.waves**2 @ nearest

    def baf(
        self, markers: Markers, codes: np.ndarray, two_haplotypes: np.ndarray, common: bool = False
    ) -> "Baf":
        """`two_haplotypes` is the weight of each array that is taken to have lost none."""
        tracks, rows = self.tracks, np.arange(len(codes))
        spans = np.column_stack([rows, 0 * rows, 0 * rows + self.size])
        profile = baf_profiles(
            codes, spans, markers, tracks.noise, tracks.heterozygosity[self.loci]
        )
        return Baf(profile, *baf_by_copies(profile, tracks.noise, two_haplotypes, common))


class Baf(NamedTuple):
    profile: np.ndarray
    by_copies: np.ndarray  # the likelihood as [array, copies], relative to the following
    log_scale: np.ndarray


@dataclass(frozen=True)
class View:
    """The levels that some `markers` leave of a span. They are `relearned` here, or the batch's."""

    span: Span
    markers: Markers
    lrr: np.ndarray
    baf: Baf
    relearned: bool

    @cached_property
    def _read(self) -> tuple[Summary, float]:
        span, tracks = self.span, self.span.tracks
        # Relearned markers leave what they share to the cloud.
        link = self.markers.link * (not self.relearned)
        worth = marker_worth(self.markers, tracks.repeated[span.loci], link)
        level = span_level(self.lrr, span.genotypes, self.markers, tracks.noise.sigma, worth)
        variance = level.variance
        if span.people >= priors.SCALE_ARRAYS and not self.relearned and tracks.leveled is not None:
            # An array's own event has made its markers seem noisier.
            z = np.sqrt(1 + level.mean**2 / (variance * np.maximum(level.markers, 1)))
            variance = variance * (
                1 - (t_weight(z, 1) * z**2 - 1) / (span.people + tracks.prior.scale_readings)
            )
        summary = Summary(level.mean, variance, span.shared, level.markers, self.baf.profile)
        return summary, float(span.weight @ (level.log_density * span.lit + self.baf.log_scale))

    @property
    def summary(self) -> Summary:
        return self._read[0]

    @property
    def log_density(self) -> float:
        """Of what the levels and the relative likelihoods of BAF leave out."""
        return self._read[1]

    @cached_property
    def prior(self) -> MixturePrior:
        span, tracks, link = self.span, self.span.tracks, self.markers.link
        # Where the marker model found neighbors to be linked, a cloud is no surprise. The waves
        # of a lone array include most of its clouds.
        linked = (
            2 * np.sum(link[1:] / (1 - link[1:])) * (tracks.noise.sigma.mean() / span.size) ** 2
        )
        usual = priors.CLOUD_SD**2 / span.size * span.people / (span.people + 2)
        baselines = tracks.prior.baseline * (priors.SHARED_BASELINE + 1 / span.size)
        return MixturePrior(
            tracks.expected,
            np.array(span.proposal.haplotypes or (0.0,) * ALLELES),
            baselines * self.relearned + 1e-6,
            # A few markers may lie far off together, but hundreds do not.
            min(priors.CLUSTER_DF * (1 + span.size / 16), priors.LEVEL_DF),
            priors.CENTERING * self.relearned,
            float(tracks.response.spread_over(span.size)),
            span.proposal.cloud,
            float(usual + linked) + 1e-7,
            priors.CLOUD_COST * (1 + priors.NOISE_ARRAYS / max(span.people, 0.1)),
        )

    def clusters(self, background: float) -> Clusters:
        summary, tracks, baf = self.summary, self.span.tracks, self.baf.by_copies
        response = replace(tracks.response, background=background)
        spread, expected = priors.CARRIER_RESPONSE_SD, tracks.expected
        if background:  # The paralog's own alleles hide what the variant does to BAF.
            baf = np.minimum(
                baf[:, [expected]], baf[:, COPIES.clip(1)] * np.exp(priors.OVERRULED_BAF)
            )
        any_baf = (baf[:, expected] + baf.mean(axis=1)) / 2
        variance = emission.level_variance(summary, COPIES, expected, response, spread)
        variance[:, expected] += emission.lower_tail(summary, tracks.noise)
        return Clusters(
            summary.level,
            variance,
            baf,
            emission.something_else(summary.level) * any_baf,
            self.span.weight,
            response.level(COPIES, expected),
            int(emission.level_df(summary.markers.max())),
        )


@dataclass(frozen=True)
class Fit:
    """One solution, in which the probes read `background` copies besides."""

    view: View
    background: float
    clusters: Clusters
    mixture: Mixture

    @cached_property
    def copies(self) -> np.ndarray:
        """Each array's likeliest total, or the nearest if it fits none."""
        chances, apart = (
            self.mixture.chances,
            self.clusters.level[:, None] - self.mixture.offset - self.centers,
        )
        return np.where(
            chances.sum(axis=1) > 0.5, chances.argmax(axis=1), np.abs(apart).argmin(axis=1)
        )

    @cached_property
    def counts(self) -> np.ndarray:
        """The expected number of people with each total."""
        return self.clusters.weight @ self.mixture.chances

    @property
    def carriers(self) -> float:
        return float(self.view.span.people - self.counts[self.view.prior.ploidy])

    @property
    def centers(self) -> np.ndarray:
        """The level of each total, against the expected one."""
        means = self.clusters.means
        return means + (self.mixture.amplitude - 1) * levers(means)

    @property
    def cloud_cost(self) -> float:
        prior = self.view.prior
        wide = (self.mixture.cloud - prior.least_cloud) / (2 * prior.cloud_scale)
        return min(wide, prior.cloud_cost)

    @cached_property
    def log_likelihood(self) -> float:
        """With the costs of a paralog, and of each haplotype beyond the commonest unusual one."""
        span = self.view.span
        none, _, two, three = (self.mixture.frequency * span.people * span.tracks.expected).tolist()
        cost = priors.MIXED_COST * sum(min(count, 1) for count in sorted((none, two, three))[:2])
        cost -= math.log(priors.TRIPLICATIONS) * min(three, 1)
        cost += priors.PARALOG_COST * (self.background != span.proposal.background)
        return self.mixture.log_likelihood + self.view.log_density - cost

    @property
    def merit(self) -> float:
        """With the prior of the frequencies too."""
        frequency = self.mixture.frequency
        gains = (frequency[2] + 2 * frequency[3]) / (1 - frequency[0])
        seen = self.view.prior.haplotypes @ np.log(frequency + 1e-9)
        seen -= priors.GAINS_COST * max(gains - priors.USUAL_GAINS, 0)
        return self.log_likelihood + priors.USUAL_HAPLOTYPES * math.log(frequency[1]) + float(seen)


class Outcome(NamedTuple):
    """The best fit, and how it compares with the others."""

    fit: Fit
    log_bayes_factor: float  # against one cloud, at the fitted frequencies
    cloud_costs: tuple[float, float]  # that it and the cloud have paid
    rivals: tuple[float, float] = (0, 0)  # the chances that all have a copy fewer, and one more


def _against(fit: Fit, cloud: Fit, rivals: tuple[float, float] = (0, 0)) -> Outcome:
    odds = fit.log_likelihood - cloud.log_likelihood
    return Outcome(fit, odds, (fit.cloud_cost, cloud.cloud_cost), rivals)


def is_rare(carriers: float, people: float) -> bool:
    return carriers <= max(_FEW * people, 1.5)


def _frequencies(loss: float, gain: float) -> np.ndarray:
    return np.array([loss, 1 - loss - 1.1 * gain, gain, 0.1 * gain])


def _fit(view: View, starts: list[Mixture], background: float, rounds: int) -> list[Fit]:
    clusters = view.clusters(background)
    return [
        Fit(view, background, clusters, fit_mixture(clusters, view.prior, one, rounds))
        for one in starts
    ]


def fit_span(span: Span) -> Outcome:
    """The best mixture of copy numbers for a span."""
    proposal, rare = span.proposal, _frequencies(*[min(1 / (span.people + 1), 0.1)] * 2)
    if proposal.haplotypes:
        rare = (proposal.haplotypes + rare) / (sum(proposal.haplotypes) + 1)
    view = View(
        span, span.markers, span.lrr, span.baf(span.markers, span.codes, span.weight), False
    )
    starts = [Mixture(one, 0.0, 1.0, proposal.cloud) for one in (_frequencies(0, 0), rare)]
    cloud, fit = _fit(view, starts, proposal.background, _MANY_ROUNDS)
    blurred = 2 * np.count_nonzero(span.markers.baf_scale > BLURRED) > span.size
    # A variant that the markers have taken up moves their baselines, or leaves a cloud.
    moved = (
        abs(span.markers.baseline.mean()) > span.tracks.response.level(3) / 2
        and span.people < priors.NOISE_ARRAYS
    )
    quiet = fit.mixture.cloud <= _NARROW**2 and not (
        blurred or moved or proposal.by_markers or proposal.haplotypes
    )
    if (
        span.tracks.leveled is None
        or span.people < 2
        or (quiet and is_rare(fit.carriers, span.people))
    ):
        return _against(fit, cloud)
    return _with_markers(view, fit) or _against(fit, cloud)


def _with_markers(first: View, rare: Fit) -> Outcome | None:
    """Learn the markers again: once with the likeliest variant, and once with none.

    That is skipped where no variant is in sight.
    """
    span, unlearned = first.span, _unlearned(first)
    fits = _from_all_starts(unlearned, rare, _FEW_ROUNDS)
    nothing = Mixture(_frequencies(0, 0), _center(unlearned), 1.0, 0.0)
    (one_cloud,) = _fit(unlearned, [nothing], 0.0, _MANY_ROUNDS)
    if (
        not span.proposal.haplotypes
        and max(fit.log_likelihood for fit in fits) < one_cloud.log_likelihood + _IN_SIGHT
    ):
        return None
    for turn in range(_PASSES):
        before = max(fits, key=lambda fit: fit.merit)
        responses = np.sort(before.counts)[:-1].sum() >= _RESPONSE_CARRIERS
        view = _relearned(before, responses)
        if not turn and span.people >= priors.SCALE_ARRAYS:
            fits = _from_all_starts(view, before, _FEW_ROUNDS)
        # Many starts end in one solution.
        distinct = {
            (fit.copies * span.weight).tobytes(): fit
            for fit in sorted(fits, key=lambda fit: fit.merit)
        }
        least = max(fit.merit for fit in fits) - priors.EVENT_COST - 0.1 * span.people
        fits = [
            _fit(view, [fit.mixture], fit.background, _MANY_ROUNDS)[0]
            for fit in distinct.values()
            if fit.merit >= least
        ]
        if not responses and np.array_equal(
            max(fits, key=lambda fit: fit.merit).copies, before.copies
        ):
            break
    for fit in [fit for fit in fits if fit.background]:
        fits += [_fit(view, [fit.mixture], p, _MANY_ROUNDS)[0] for p in priors.PARALOG_COPIES[1:]]
    best, odds = max(fits, key=lambda fit: round(fit.merit, 2)), np.array([0.0, 1.0, 0.0])
    for fit in fits:
        side = np.clip(round((fit.counts - best.counts) @ COPIES / span.people), -1, 1) + 1
        odds[side] = max(odds[side], math.exp(min(fit.merit - best.merit, 0)))
    # With no variant, the markers' clusters take up all that they can, and then share a cloud.
    (cloud,) = _fit(unlearned, [nothing], 0.0, 0)
    rivals = _fit(view, [nothing._replace(offset=_center(view))], 0.0, _MANY_ROUNDS)
    for turn in range(_PASSES if responses else 1):
        (cloud,) = _fit(
            _relearned(cloud, responses and turn > 0), [cloud.mixture], 0.0, _MANY_ROUNDS
        )
        rivals.append(cloud)
    cloud = max(rivals, key=lambda fit: fit.log_likelihood)
    return _against(best, cloud, (odds[0] / odds.sum(), odds[2] / odds.sum()))


def _center(view: View) -> float:
    """The mean level of the people who have any signal."""
    level, lit = view.summary.level, (view.span.weight > 0) & (view.summary.level > DIM)
    return float(level[lit].mean()) if lit.any() else 0.0


def _from_all_starts(view: View, known: Fit, rounds: int) -> list[Fit]:
    """Fits that differ in which cluster has the expected copies."""
    middle, tracks, fits = _center(view), view.span.tracks, []
    backgrounds = [0.0] + [priors.PARALOG_COPIES[0]] * (view.span.people >= priors.NOISE_ARRAYS)
    for background in backgrounds:
        means = replace(tracks.response, background=background).level(COPIES, tracks.expected)
        frequencies = [_frequencies(*one) for one in _STARTS if not background or one[0] > one[1]]
        starts = [known.mixture] * (known.view.relearned and known.background == background)
        frequencies += [known.mixture.frequency] * (not background and not starts)
        for frequency in frequencies:
            chance = hardy_weinberg(frequency, tracks.expected) * (means > priors.DARK_LEVEL)
            starts.append(Mixture(frequency, middle - chance @ means / chance.sum(), 1.0, 0.0))
        fits += _fit(view, starts, background, rounds)
    return [fit for fit in fits if not fit.background or fit.carriers >= _RESPONSE_CARRIERS]


def _unlearned(first: View) -> View:
    """A span without its markers' clusters, which may have taken up a variant."""
    span, tracks = first.span, first.span.tracks
    assert tracks.leveled is not None
    zero, baseline = np.zeros(span.size, np.float32), span.markers.baseline
    markers = span.markers._replace(
        baseline=baseline - baseline.mean(),
        slope=zero,
        dip=zero + np.float32(tracks.prior.usual_dip),
        scale=zero + np.float32(np.sqrt(1 + tracks.prior.slope / tracks.noise.sigma.mean() ** 2)),
    )
    lrr = tracks.leveled[:, span.loci].copy()
    unseen = np.full(lrr.shape, np.nan, np.float32)
    left = remove_markers(lrr, span.genotypes, markers, tracks.noise.sigma, tracks.scores, unseen)
    baf = first.baf
    if span.people >= priors.NOISE_ARRAYS:  # Wide heterozygous clusters may be the bands of a gain.
        markers = markers._replace(
            baf_scale=np.where(markers.baf_scale > BLURRED, 1 + zero, markers.baf_scale)
        )
        baf = span.baf(markers, span.codes, span.weight, common=True)
    return View(span, markers, left, baf, True)


def _relearned(fit: Fit, responses: bool) -> View:
    """The markers, perhaps with their `responses`, from what the fitted copies leave of LRR."""
    view, span, tracks = fit.view, fit.view.span, fit.view.span.tracks
    assert tracks.leveled is not None
    # An array's level is its cluster's, plus its share of the noise that the markers share.
    center = fit.mixture.offset + fit.mixture.chances @ fit.centers
    total = fit.clusters.variance[np.arange(len(center)), fit.copies] + fit.mixture.cloud
    own = (1 - view.summary.variance / total).clip(0) * (
        fit.mixture.cloud > 0 or fit.carriers > 0.5
    )
    level = (center + own * (view.summary.level - center)).astype(np.float32)
    error = own * view.summary.variance
    # An array that fits no state, or has no signal, teaches nothing.
    fits = (fit.mixture.chances.sum(axis=1) > 0.5) & (view.summary.level > DIM)
    panel = np.flatnonzero((span.weight > 0) & fits)

    response = view.markers.response
    if responses and len(panel):
        response = _responses(view, panel, level[panel], error[panel])
    change = level[:, None] * response
    lrr, sigma = tracks.leveled[:, span.loci] - change, tracks.noise.sigma
    scores = tracks.scores[:, : np.count_nonzero(span.markers.loadings.any(axis=1))].copy()
    markers = span.markers._replace(response=response)
    markers = fit_clusters(
        lrr[panel], span.genotypes[panel], markers, sigma[panel], scores[panel], tracks.prior
    )
    if len(panel) >= priors.SCALE_ARRAYS:  # The fit has taken some of the noise for levels.
        markers.scale[:] = np.sqrt(
            markers.scale**2 + np.mean(error[panel] / sigma[panel] ** 2) * response**2
        )
    leverage = np.full(lrr.shape, np.nan, np.float32)
    leverage[panel] = pattern_leverage(scores[panel], sigma[panel], tracks.prior)[:, None]
    left = remove_markers(lrr, span.genotypes, markers, sigma, scores, leverage) + change
    markers, codes = _relearned_baf(
        span, markers, (span.weight > 0) & (fit.copies <= 2) | (fit.background > 0)
    )
    unlost = span.weight * (1 if fit.background else fit.mixture.chances[:, 2:].sum(axis=1))
    return View(
        span,
        markers,
        left,
        span.baf(markers, codes, unlost, common=span.people >= priors.NOISE_ARRAYS),
        True,
    )


def _responses(view: View, panel: np.ndarray, level: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Each marker's regression on the arrays' levels, relative to the mean of those that follow."""
    markers, lrr = view.markers, view.lrr[panel]
    variance = (T_SCALE * view.span.tracks.noise.sigma[panel, None] * markers.scale) ** 2
    residual = lrr - level[:, None] * markers.response
    weight = np.nan_to_num(t_weight(residual, variance))
    apart = level - level.mean() if len(level) else level
    precision = priors.MARKER_RESPONSE_SD**-2
    score = apart @ (weight * np.nan_to_num(residual)) - error @ weight * markers.response
    score -= precision * (markers.response - 1)
    response = np.maximum(
        markers.response + score / ((apart**2 + error) @ weight + precision), 0.01
    )
    following = response[response >= LEAST_RESPONSE * response.max()]
    return (response / following.mean() * (view.span.markers.response > 0)).astype(np.float32)


def _relearned_baf(
    span: Span, markers: Markers, balanced: np.ndarray
) -> tuple[Markers, np.ndarray]:
    """The heterozygous clusters as the arrays with no gain show them, and BAF centered on those."""
    tracks, rows = span.tracks, np.flatnonzero(balanced)
    if span.people < priors.NOISE_ARRAYS or tracks.expected == 1:
        return markers, span.codes
    baf = bands.BAF_VALUES[span.codes]
    shift, _, width = fit_heterozygotes(baf[rows] - 0.5, tracks.noise.at(rows), tracks.prior)
    ends = np.zeros_like(shift), np.ones_like(shift)
    again = markers._replace(baf_aa=ends[0], baf_bb=ends[1], baf_ab=shift, baf_scale=width)
    centered = center_baf(baf, again, tracks.noise, np.zeros(baf.shape, bool))
    return markers._replace(baf_ab=markers.baf_ab + shift, baf_scale=width), bands.baf_codes(
        centered
    )
