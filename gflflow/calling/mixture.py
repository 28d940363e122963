"""Fitting one span to a batch, as a mixture of copy numbers or as one cloud.

The marker model cannot tell a marker's clusters from a CNV that many arrays carry. Where one may,
the markers are learned again together with everyone's copies, and that is compared with learning
them with no variant. Each array is always read against what the others show.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gflflow.calling.proposals import BLURRED
from gflflow.calling.relearning import relearn, unlearn
from gflflow.calling.span_fit import Fit, Span, View
from gflflow.model import priors
from gflflow.model.equations import (
    fit_mixture,
)
from gflflow.model.parameters import (
    COPIES,
)
from gflflow.model.plain import (
    DIM,
    Mixture,
    hardy_weinberg,
)

_FEW_ROUNDS, _MANY_ROUNDS, _PASSES = 5, 20, 3
# Starts for a common variant: the frequencies of haplotypes with no copy and with two.
_STARTS = (0.12, 0.01), (0.4, 0.01), (0.8, 0.01), (0.01, 0.15), (0.01, 0.5)
# Up to this share of carriers is too few to have moved the markers. So is a cloud of this SD.
_FEW, _NARROW = 0.025, 0.03
# A variant is in sight if a first fit has this log-likelihood ratio against a cloud.
_IN_SIGHT = 1.0
# It takes this many carriers to show each marker's response, or that all read a paralog.
_RESPONSE_CARRIERS = 5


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
    span, unlearned = first.span, unlearn(first)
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
        view = relearn(before, responses)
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
        (cloud,) = _fit(relearn(cloud, responses and turn > 0), [cloud.mixture], 0.0, _MANY_ROUNDS)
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
