"""A span of a batch: its readings, the levels that its markers leave, and a fit to those."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gflflow.calling.proposals import Proposal
from gflflow.calling.tracks import Tracks, marker_worth
from gflflow.model import bands, emission, priors
from gflflow.model.emission import Summary
from gflflow.model.equations import (
    baf_profiles,
    span_level,
)
from gflflow.model.parameters import (
    ALLELES,
    COPIES,
    LENGTHS,
    Markers,
)
from gflflow.model.plain import (
    DIM,
    Clusters,
    Mixture,
    MixturePrior,
    levers,
    t_weight,
)
from gflflow.model.states import baf_by_copies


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
