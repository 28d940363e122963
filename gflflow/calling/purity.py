"""A tumor's purity and ploidy: the share of cells, and the zero of LRR, that make its stretches
whole numbers of copies. The idea is that of ASCAT (Van Loo et al. 2010, PNAS 107:16910)."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gflflow.model import emission, priors
from gflflow.model.emission import Summary
from gflflow.model.parameters import Noise, Response
from gflflow.model.states import Menu, log_likelihoods, menu_of

_PURITIES = np.arange(2, 21) / 20
# Slopes are tried this many SDs from the batch's, which is at least this unsure for one tumor.
_SLOPE_STEPS, _LEAST_LOG_SD = np.arange(-2.5, 3.1, 0.5), 0.2
# The copies that the stretch of median LRR may have.
_ANCHORS = range(1, 7)
_MOST_STRETCHES = 40
# A stretch's state counts once, and this many times more for its share of the genome.
_GENOME_WEIGHT = 10.0
# Two solutions differ if their ploidy or their purity does by this much. The second fits too if
# the first is not this much likelier, as a logarithm.
_OTHER_PLOIDY, _OTHER_PURITY, _FITS_TOO = 0.5, 0.2, 2.0


@dataclass(frozen=True)
class Solution:
    purity: float
    ploidy: float  # the mean copies in the tumor's own cells
    doubled: bool
    zero: float  # the LRR of two copies
    response: Response
    log_posterior: float

    def menu(self, expected: int, noise: Noise, cost: float | np.ndarray) -> Menu:
        return menu_of(expected, noise, cost, priors.SUBCLONAL, self.purity, self.doubled)


def fit_purity(summary: Summary, noise: Noise, batch: Response) -> tuple[Solution, Solution | None]:
    """The best solution for a tumor's autosomal stretches, and another if one fits as well."""
    summary = summary.at(np.argsort(-summary.markers, kind="stable")[:_MOST_STRETCHES])
    found = [one for purity in _PURITIES for one in _solutions(summary, noise, batch, purity)]
    best = max(found, key=lambda one: one.log_posterior)
    nearby = (best.purity + np.arange(-3, 4) / 100).round(2)
    found += [
        one for purity in nearby[nearby <= 1] for one in _solutions(summary, noise, batch, purity)
    ]
    best = max(found, key=lambda one: round(one.log_posterior, 6))
    rivals = [
        one
        for one in found
        if abs(one.ploidy - best.ploidy) > _OTHER_PLOIDY
        or abs(one.purity - best.purity) > _OTHER_PURITY
        if one.log_posterior > best.log_posterior - _FITS_TOO
    ]
    return best, max(rivals, key=lambda one: one.log_posterior, default=None)


def _solutions(summary: Summary, noise: Noise, batch: Response, purity: float) -> list[Solution]:
    """At one purity, the best solution for each anchor."""
    share, order = summary.markers / summary.markers.sum(), np.argsort(summary.level, kind="stable")
    median = summary.level[order[np.cumsum(share[order]).searchsorted(0.5)]]
    # Half of a genome is taken to be unchanged, unless it has been doubled.
    menus = [menu_of(2, noise, 0.0, priors.SUBCLONAL, purity, doubled) for doubled in (False, True)]
    log_priors = [menus[0].log_prior - np.log(2), menus[1].log_prior.copy()]
    log_priors[1][0] = np.log(priors.SUBCLONAL)
    states, weight = menus[0].states, 1 + _GENOME_WEIGHT * share[:, None]
    baf = log_likelihoods(summary, states, batch, noise)[1]
    priors_by_row = [np.exp(baf + weight * one) for one in log_priors]
    totals = np.where(states.fraction == purity, states.major + states.minor, 2)
    best: dict[int, Solution] = {}
    for anchor, step in product(_ANCHORS, _SLOPE_STEPS):
        response = Response(batch.slope * np.exp(step * max(batch.log_sd, _LEAST_LOG_SD)), 0.0)
        zero = float(median - response.level(2 + purity * (anchor - 2)))
        levels = summary._replace(level=summary.level - zero)
        lrr = np.exp(emission.lrr_log_likelihood(levels, states.copies, 2, response))
        for doubled, prior in enumerate(priors_by_row):
            joint = lrr * prior
            each = joint.sum(axis=1) + emission.something_else(levels.level) ** weight[:, 0]
            score = (
                float(np.log(each + 1e-300).sum()) - step**2 / 2 - priors.DOUBLING_COST * doubled
            )
            if anchor not in best or score > best[anchor].log_posterior:
                ploidy = float(share @ totals[joint.argmax(axis=1)])
                best[anchor] = Solution(float(purity), ploidy, bool(doubled), zero, response, score)
    return list(best.values())
