"""Fitting one span to a batch, as a mixture of copy numbers, together with its markers.

The marker model cannot tell a marker's clusters from a CNV that many arrays carry. Here both are
estimated at once, from several starts that differ in which cluster is two copies, and the best
fit is compared with one continuous cloud.
"""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gflflow.calling.iteration import (
    CARRIERS,
    CENTER,
    CLOUD,
    COPIES,
    FIT,
    FREQUENCIES,
    NOISE_COST,
    PLAUSIBILITY,
    iterate,
    leave_out,
    linked_variance,
    mean_level,
    span_worths,
)
from gflflow.calling.summaries import expected_evidence, likeliest, mean_change
from gflflow.jit import kernel
from gflflow.likelihood import priors
from gflflow.likelihood.clusters import refit_heterozygotes
from gflflow.likelihood.models import (
    ALLELES,
    BAF_AB,
    BAF_SCALE,
    BASELINE,
    DIP,
    LENGTHS,
    RESPONSE,
    SCALE,
    SLOPE,
    STATES,
    USUAL_DIP,
)
from gflflow.likelihood.spans import CHANCE, LIKELIHOOD, SAY, span_baf, span_lrr

_FIRST_ROUNDS, _MOST_ROUNDS = 5, 20
# Starts for a common variant: the frequencies of haplotypes with no copy and with two.
_STARTS = ((0.12, 0.01), (0.4, 0.01), (0.8, 0.01), (0.01, 0.15), (0.01, 0.5))
# They are tried where this share of the arrays are carriers, the cloud is this wide, or most
# heterozygous clusters are blurred.
_COMMON, _WIDE = 0.08, 0.03
# Long variants are seldom common, so it takes one more person for each this many markers.
_MARKERS_PER_PERSON = 20
# Up to this share of carriers are few. Their markers are not fitted again if there are this many,
# for then the evidence is ample either way.
_FEW, _LONG = 0.025, 10
# Unless a variant is common, a state this unlikely in a vector of arrays is not fitted again.
_HOPELESS = 1e-5
_NO_VARIATION, _ANY_STATE = np.ones(6, np.float32), np.ones(STATES)


@dataclass
class Span:
    """The readings of a span as [marker, array], and what is known of them and of the arrays.

    `distinct` counts the positions before each marker, and `sigma` is the arrays' typical noise.
    `belief` counts the haplotypes of each kind that were seen elsewhere. Without `variation`, the
    markers are taken as known.
    """

    lrr: np.ndarray
    baf: np.ndarray
    share: np.ndarray
    markers: np.ndarray
    distinct: np.ndarray
    noise: np.ndarray
    sigma: float
    scores: np.ndarray
    shared: np.ndarray
    levels: np.ndarray
    variation: np.ndarray | None
    expected: int
    belief: np.ndarray
    cloud: float = 0.0
    worths: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.people, self.listed = float(self.shared[SAY].sum()), bool(self.belief.any())
        referenced = self.variation is None
        # A reference has learned the responses at its own variants.
        scatter = float(self.levels[2, 0]) / (3 if referenced and self.listed else 1)
        self.worths = span_worths(self.markers, self.distinct, 1.0 if referenced else 0.5, scatter)
        self.linked = linked_variance(self.markers, self.sigma)
        self.from_baf = self.baf_evidence(self.markers)

    @cached_property
    def from_narrow_baf(self) -> tuple[np.ndarray, float]:
        """With no heterozygous cluster wider than usual."""
        markers = self.markers.copy()
        markers[BAF_SCALE] = np.minimum(markers[BAF_SCALE], 1)
        return self.baf_evidence(markers)

    @cached_property
    def unexplained(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """LRR with the clusters' terms put back, each marker's mean, and how far to trust that."""
        assert self.variation is not None
        side, markers = 2 * self.share - 1, self.markers[:, :, None]
        dip = (markers[DIP] - self.variation[USUAL_DIP]) * (1 - np.abs(side))
        lrr = self.lrr + markers[BASELINE] + markers[SLOPE] * side + dip
        used = (lrr > self.levels[0, 0]) & (self.shared[SAY] > 0)
        count = used.sum(axis=1)
        mean = np.sum(lrr, axis=1, dtype=float, where=used) / (count + 1e-6)
        # Few arrays say little about any one marker.
        trust = count * self.variation[BASELINE] / self.sigma**2
        return lrr, mean, trust / (1 + trust)

    def baf_evidence(
        self, markers: np.ndarray, chances: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        out, nobody = np.zeros((2, STATES, self.baf.shape[1]), np.float32)
        chances = nobody if chances is None else chances
        return out, span_baf(
            self.baf, markers, self.worths, self.noise, self.shared, self.expected, chances, out
        )


@cache
def _blank_table(arrays: int) -> np.ndarray:
    table = np.zeros((CHANCE + STATES, arrays), np.float32)
    table[CHANCE:] = 1
    return table


class Fit:
    """One solution. `lrr` is what its `markers` leave of the readings. They may be `known`."""

    def __init__(self, span: Span, frequency: tuple[float, ...], known: bool) -> None:
        self.span, self.known, (self.from_baf, self.baf_fit) = span, known, span.from_baf
        self.lrr, self.markers, self.worths = span.lrr, span.markers, span.worths
        self.floor = _HOPELESS
        self.doubt = self.weights = span.lrr[:0]
        if not known:
            self.lrr, self.markers = span.lrr.copy(), span.markers.copy()
            self.worths, self.weights = span.worths.copy(), np.zeros(span.lrr.shape, np.float32)
            self.doubt = np.zeros((6 + len(span.scores), len(span.lrr)), np.float32)
        self.table = _blank_table(span.lrr.shape[1]).copy()
        self.numbers = np.array([0, span.cloud, 1, -np.inf, 0, 0, 0, 0, *frequency])

    @property
    def frequency(self) -> np.ndarray:
        return self.numbers[FREQUENCIES:]

    @property
    def likelihood(self) -> float:
        return float(self.numbers[FIT]) + self.baf_fit

    @property
    def merit(self) -> float:
        return self.likelihood + float(self.numbers[PLAUSIBILITY])

    @property
    def extra_alleles(self) -> float:
        """The cost of its haplotypes beyond the commonest unusual one."""
        none, _, two, three = (self.frequency * self.span.people * self.span.expected).tolist()
        return priors.MIXED_COST * sum(min(count, 1) for count in sorted((none, two, three))[:2])

    @property
    def anchored(self) -> bool:
        """Whether one copy is usual among the haplotypes that have any."""
        none, _, two, three = self.frequency.tolist()
        return two + 2 * three <= priors.MOST_GAINS * (1 - none)

    @property
    def rare(self) -> bool:
        return self.numbers[CARRIERS] <= _FEW * self.span.people and not self.span.listed

    @property
    def chances(self) -> np.ndarray:
        """As [copies, array]."""
        return self.table[CHANCE:]

    @property
    def copies(self) -> np.ndarray:
        copies = np.empty(self.table.shape[1], np.int64)
        likeliest(self.table, copies)
        return copies

    @property
    def moved(self) -> np.ndarray:
        """How far its markers have moved each array's mean LRR."""
        moved = np.zeros(self.lrr.shape[1])
        if not self.known:
            mean_change(self.span.lrr, self.lrr, moved)
        return moved

    @property
    def hearing(self) -> np.ndarray:
        """The markers that follow the variant."""
        return self.markers[RESPONSE] >= priors.FAINTEST_RESPONSE

    def run(self, rounds: int) -> "Fit":
        span = self.span
        variation = _NO_VARIATION if span.variation is None else span.variation
        iterate(
            self.lrr, span.share, self.markers, self.worths, span.noise, span.scores, span.shared,
            span.levels, variation, self.from_baf, span.belief, span.cloud, span.linked, span.sigma,
            span.expected, self.known, self.floor, rounds, self.table, self.numbers, self.doubt,
            self.weights,
        )  # fmt: skip
        return self

    def restart(self) -> "Fit":
        """Forget the clusters, which may have taken up the variant, and anchor them anew."""
        span, markers = self.span, self.markers
        assert span.variation is not None
        (lrr, mean, trust), self.floor = span.unexplained, -1.0
        shared = mean.sum() / len(mean)
        self.numbers[CENTER] = shared - mean_level(self.frequency, span.levels, span.expected)
        markers[BASELINE] = self.numbers[CENTER] + (mean - shared) * trust
        markers[SLOPE], markers[DIP], markers[SCALE] = 0, span.variation[USUAL_DIP], 1
        self.lrr = lrr - markers[BASELINE, :, None]
        # A gain would have widened the heterozygous clusters, and a paralog's would refute a loss.
        gain = self.frequency[2] > self.frequency[0]
        self.from_baf, self.baf_fit = (
            span.from_narrow_baf if gain else (0 * self.from_baf, self.baf_fit)
        )
        return self

    def refit_baf(self) -> "Fit":
        """Learn the heterozygous clusters again, from the arrays that have two copies."""
        span = self.span
        assert span.variation is not None
        trust = (self.chances[2] * span.shared[SAY])[None]
        if span.expected == 2:
            _refit_baf(span.baf, trust, span.noise, span.variation, self.worths, self.markers)
        self.from_baf, self.baf_fit = span.baf_evidence(self.markers, self.chances)
        return self

    def evidence(self) -> np.ndarray:
        """LRR's log-likelihood ratios as [copies, array], each left out of the markers' fit."""
        span, table = self.span, self.table
        if not self.known:
            lrr, unknown, table = (
                self.lrr.copy(),
                np.zeros(self.lrr.shape, np.float32),
                table.copy(),
            )
            leave_out(
                lrr, unknown, span.share, span.scores, self.markers, span.levels, table,
                self.doubt, self.weights,
            )  # fmt: skip
            for _ in range(2):
                span_lrr(
                    lrr, unknown, self.markers, self.worths, span.noise, span.shared,
                    self.numbers[CLOUD], span.levels, span.expected, _ANY_STATE, -1.0, table,
                )  # fmt: skip
        found = table[LIKELIHOOD:STATES] - table[LIKELIHOOD + span.expected]
        if self.known and span.expected == 1:  # No haplotype has so many copies.
            found[ALLELES:] = -1e3
        return found


@kernel
def _refit_baf(
    baf: np.ndarray,
    trust: np.ndarray,
    noise: np.ndarray,
    variation: np.ndarray,
    worths: np.ndarray,
    markers: np.ndarray,
) -> None:
    for j in range(len(baf)):
        if worths[1, j]:
            shift, scale = refit_heterozygotes(j, baf, trust, noise, variation)
            markers[BAF_AB, j], markers[BAF_SCALE, j] = shift, scale


class Mixture(NamedTuple):
    """The best fit, and how it compares with the others."""

    fit: Fit
    log_bayes_factor: float  # against one cloud, at the fitted frequencies
    noise_costs: tuple[float, float]  # that it and the cloud have paid
    rivals: tuple[float, float] = (0, 0)  # the chances that all have a copy fewer, and one more


def _frequencies(loss: float, gain: float) -> tuple[float, ...]:
    return loss, 1 - loss - 1.1 * gain, gain, 0.1 * gain


def _against(fit: Fit, cloud: Fit) -> Mixture:
    # Clouds are short. Otherwise one would beat any long event, which pays for its deaf probes.
    long = priors.MARKER_COST * max(len(fit.lrr) - LENGTHS[-1], 0)
    odds = fit.likelihood - cloud.likelihood - fit.extra_alleles + long
    # Where BAF clearly speaks against the carriers, their cluster may be one of LRR alone.
    from_baf = expected_evidence(fit.table, fit.span.shared, fit.from_baf)
    refuted = cloud.baf_fit - fit.baf_fit - from_baf - priors.LRR_ARTIFACT_COST - long
    odds = min(odds, priors.EVENT_COST - refuted) if refuted > 0 else odds
    return Mixture(fit, odds, (fit.numbers[NOISE_COST], cloud.numbers[NOISE_COST]))


def fit_span(span: Span) -> Mixture:
    """The best mixture of copy numbers for a span."""
    start = _frequencies(*[min(1 / (span.people + 1), 0.1)] * 2)
    if span.listed:
        start = tuple((span.belief + start) / (span.belief.sum() + 1))
    rare = len(span.lrr) > _MARKERS_PER_PERSON * span.people and not span.listed
    if span.variation is None or not span.people or rare:
        # A reference has seen what clouds there are, in far more people.
        rounds = 0 if span.variation is None else _MOST_ROUNDS // 2
        cloud = Fit(span, _frequencies(0, 0), True).run(rounds)
        fit = Fit(span, start, True).run(_MOST_ROUNDS)
        return _against(fit, cloud)

    if len(span.lrr) >= _LONG and _FEW * span.people > 1 and not span.listed:
        cloud = Fit(span, _frequencies(0, 0), True).run(_MOST_ROUNDS // 2)
        if cloud.numbers[CLOUD] <= _WIDE**2:
            fit = Fit(span, start, True).run(_MOST_ROUNDS)
            if fit.rare:
                return _against(fit, cloud)

    cloud = Fit(span, _frequencies(0, 0), False).run(_MOST_ROUNDS // 2)
    fit = Fit(span, start, False).run(_FIRST_ROUNDS)
    many = fit.numbers[CARRIERS] > _COMMON * span.people
    blurred = 2 * np.count_nonzero(span.markers[BAF_SCALE] > priors.BLURRED) > len(span.lrr)
    if many or blurred or cloud.numbers[CLOUD] > _WIDE**2 or span.listed:
        starts = [_frequencies(*one) for one in _STARTS] + [start] * span.listed
        return _best_of(fit, cloud.refit_baf(), starts)
    return _against(fit.run(_MOST_ROUNDS), cloud)


def _best_of(first: Fit, cloud: Fit, starts: list[tuple[float, ...]]) -> Mixture:
    span, first.floor = first.span, -1.0
    fits = [first, *(Fit(span, start, False).restart().run(_FIRST_ROUNDS) for start in starts)]
    # Many starts end in one solution.
    fits = list({(fit.copies * span.shared[SAY]).tobytes(): fit for fit in fits[::-1]}.values())
    fits = [fit.refit_baf().run(_FIRST_ROUNDS) for fit in fits]
    fits = [fit for fit in fits if fit.anchored] or [cloud]
    least = max(fit.merit for fit in fits) - priors.EVENT_COST - 0.1 * span.people
    fits = [fit.refit_baf().run(_MOST_ROUNDS) for fit in fits if fit.merit > least]
    best, odds = max(fits, key=lambda fit: round(fit.merit, 2)), [0.0, 1.0, 0.0]
    for fit in fits:
        side = min(max(round(fit.numbers[COPIES] - best.numbers[COPIES]), -1), 1) + 1
        odds[side] = max(odds[side], math.exp(min(fit.merit - best.merit, 0)))
    # A start that has lost all of its carriers is a cloud too, with even responses.
    empty = [fit for fit in fits if fit.numbers[CARRIERS] < 0.5]
    cloud = max([cloud, *empty], key=lambda fit: fit.likelihood)
    return _against(best, cloud)._replace(rivals=(odds[0] / sum(odds), odds[2] / sum(odds)))
