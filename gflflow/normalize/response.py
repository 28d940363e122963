"""Learning how a batch's LRR responds to the copies, from the long events of its arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gflflow.model import emission, priors
from gflflow.model.emission import Summary
from gflflow.model.parameters import Noise, Response
from gflflow.model.states import log_likelihoods, menu_of
from gflflow.spans import seeds_of

SLOPES = np.geomspace(0.15, 1.5, 32)
# Arrays are known to respond within this range.
USUAL_SLOPES = 0.22, 1.2
# Shorter events are found only when noise happens to exaggerate them.
_FEWEST_MARKERS, _EVENTS_PER_ARRAY = 15, 8
# The slope counts as learned once its logarithm has at most this SD.
_LEARNED_SD = 0.2


class Evidence(NamedTuple):
    """Some events, each with its log-likelihood at each of SLOPES."""

    spans: np.ndarray
    log_likelihood: np.ndarray


def slope_evidence(spans: np.ndarray, summary: Summary, noise: Noise, tumor: bool) -> Evidence:
    """What an array's longest stretches with a level say, whatever their states.

    Where BAF gives the state, the level gives the slope. Elsewhere the fewest changes are
    likeliest. A stretch that fits no state at any slope says nothing.
    """
    moved = summary.level**2 > 2 * priors.CHANGE_COST * (summary.variance + summary.shared)
    moved &= np.abs(summary.level) > Response(SLOPES[0]).level(3)
    rows = np.flatnonzero(moved & (summary.markers >= _FEWEST_MARKERS))
    rows = rows[np.argsort(-summary.markers[rows], kind="stable")][:_EVENTS_PER_ARRAY]
    if not len(rows):
        return Evidence(spans[:0], np.zeros((0, len(SLOPES))))
    summary, menu = (
        summary.at(rows),
        menu_of(2, noise, 0.0, priors.IMPURE if tumor else priors.MOSAIC),
    )
    baf = log_likelihoods(summary, menu.states, Response(), noise)[1]
    rest, found = baf + menu.log_prior, []
    for slope in SLOPES:
        lrr = emission.lrr_log_likelihood(summary, menu.states.copies, 2, Response(slope, 0.0))
        found.append(
            np.log(np.exp(lrr + rest).sum(axis=1) + emission.something_else(summary.level))
        )
    return Evidence(spans[rows], np.column_stack(found))


def learn_response(evidence: Sequence[Evidence], before: Response) -> Response:
    """The posterior of the slope, under a log-normal prior."""
    spans = np.concatenate([np.zeros((0, 2), int), *(one.spans for one in evidence)])
    each = np.concatenate([np.zeros((0, len(SLOPES))), *(one.log_likelihood for one in evidence)])
    # A site counts once, and less the more carriers it has: they have moved its markers' zero.
    order = np.argsort(spans[:, 0], kind="stable")
    site = seeds_of(spans[order, 0], spans[order, 1], np.ones(len(spans)), 0.5)
    each, carriers = each[order], np.bincount(site)[site]
    logs = np.log(SLOPES)
    score = np.sum(each / carriers[:, None] ** 2, axis=0)
    score -= 0.5 * ((logs - np.log(before.slope)) / before.log_sd) ** 2
    chance = np.exp(score - score.max())
    mean = np.average(logs, weights=chance)
    sd = np.sqrt(np.average((logs - mean) ** 2, weights=chance))
    return Response(round(float(np.exp(mean)), 4), round(float(sd), 4))


def for_a_batch(platform: Response) -> Response:
    """What a platform's response says of one of its batches."""
    return Response(platform.slope, float(np.hypot(platform.log_sd, priors.BATCH_LOG_SD)))


def is_learned(response: Response) -> bool:
    return response.log_sd <= _LEARNED_SD


def on_sex_chromosomes(step: float, autosomes: Response) -> Response:
    """X and Y respond as the step from one X to two shows, and otherwise as the autosomes do."""
    return Response(step, 0.0) if step > 0 else autosomes
