"""A tumor's purity and ploidy: the share of cells, and the zero of LRR, that make its stretches
whole numbers of copies. The idea is that of ASCAT (Van Loo et al. 2010, PNAS 107:16910)."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gflflow.model import bands, emission, priors
from gflflow.model.emission import Summary
from gflflow.model.parameters import Noise, Response
from gflflow.model.states import Menu, baf_by_copies, log_likelihoods, menu_of
from gflflow.normalize.events import pooled

_PURITIES = np.arange(2, 21) / 20
# Slopes are tried this many SDs from the batch's, which is at least this unsure for one tumor.
_SLOPE_STEPS, _LEAST_LOG_SD = np.arange(-2.5, 3.1, 0.5), 0.2
# The copies that the stretch of median LRR may have.
_ANCHORS = range(1, 7)
_MOST_STRETCHES, _LONG = 60, 200
# A stretch's state counts this many times its share of the genome, and at least once.
_GENOME_WEIGHT = 8.0
# Two solutions differ if their ploidy or their purity does by this much. The second fits too if
# the first is not this much likelier, as a logarithm.
_OTHER_PLOIDY, _OTHER_PURITY, _FITS_TOO = 0.5, 0.2, 2.0


@dataclass(frozen=True)
class Solution:
    purity: float
    ploidy: float  # the mean copies in the tumor's own cells
    doubled: bool
    compression: float
    zero: float  # the LRR of two copies
    response: Response
    log_posterior: float

    def menu(self, expected: int, noise: Noise, cost: float | np.ndarray) -> Menu:
        menu = menu_of(expected, noise, cost, priors.SUBCLONAL, self.purity, self.doubled)
        return menu._replace(states=menu.states._replace(compression=self.compression))


def fit_purity(summary: Summary, noise: Noise, batch: Response) -> tuple[Solution, Solution | None]:
    """The best solution for a tumor's autosomal stretches, and another if one fits as well."""
    summary = _kinds(summary.at(np.argsort(-summary.markers, kind="stable")[:_MOST_STRETCHES]))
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


def _kinds(summary: Summary) -> Summary:
    """Long stretches that look alike as one row, since their errors are alike too.

    The longest come first.
    """
    rows: list[list[int]] = []
    peak, error = summary.profile.max(axis=1), np.sqrt(summary.variance + summary.shared)
    for k in range(len(peak)):
        for kind in rows if summary.markers[k] >= _LONG else ():
            lead = kind[0]
            loss = peak[lead] + peak[k] - (summary.profile[lead] + summary.profile[k]).max()
            near = abs(summary.level[k] - summary.level[lead]) < 2 * error[k]
            if near and loss < priors.CHANGE_COST * (1 + summary.markers[k] / 1000):
                kind.append(k)
                break
        else:
            rows.append([k])
    return Summary(
        *map(np.concatenate, zip(*(pooled(summary.at(kind)) for kind in rows), strict=True))
    )


def _solutions(summary: Summary, noise: Noise, batch: Response, purity: float) -> list[Solution]:
    """At one purity, the best solution for each anchor."""
    share, order = summary.markers / summary.markers.sum(), np.argsort(summary.level, kind="stable")
    median = summary.level[order[np.cumsum(share[order]).searchsorted(0.5)]]
    # Half of a genome is taken to be unchanged, unless it has been doubled.
    menus = [menu_of(2, noise, 0.0, priors.SUBCLONAL, purity, doubled) for doubled in (False, True)]
    log_priors = [menus[0].log_prior - np.log(2), menus[1].log_prior.copy()]
    log_priors[1][0] = np.log(priors.SUBCLONAL)
    states, weight = menus[0].states, np.maximum(_GENOME_WEIGHT * share[:, None], 1)
    kinds = list(product(priors.COMPRESSIONS, (False, True)))
    baf = {
        c: log_likelihoods(summary, states._replace(compression=c), batch, noise)[1]
        for c in priors.COMPRESSIONS
    }
    rest = np.exp(
        [baf[compression] + weight * log_priors[doubled] for compression, doubled in kinds]
    )
    costs = [priors.COMPRESSIONS[c] + priors.DOUBLING_COST * doubled for c, doubled in kinds]
    totals = np.where(states.fraction == purity, states.major + states.minor, 2)
    # An inherited variant is in the normal cells too, and may have any level.
    inherited = priors.INHERITED / (1 + (summary.markers / priors.INHERITED_MARKERS) ** 2)
    germline = baf_by_copies(summary.profile, Noise.stack([noise]), np.zeros(len(share)))[0]
    inherited *= germline[:, :4].max(axis=1)
    homozygous = summary.profile.argmax(axis=1) >= bands.ONE_HAPLOTYPE - 1
    inherited[homozygous & (share < priors.INHERITED_RUNS)] = priors.INHERITED
    # No cell lives without a large part of its genome, and such a part always fits some state.
    large = np.exp(-priors.EMPTY_COST * np.minimum(share / priors.EMPTY_SHARE, 1))
    rest *= np.where(totals == 0, large[:, None], 1)
    best: dict[int, Solution] = {}
    for anchor, step in product(_ANCHORS, _SLOPE_STEPS):
        response = Response(batch.slope * np.exp(step * max(batch.log_sd, _LEAST_LOG_SD)), 0.0)
        zero = float(median - response.level(2 + purity * (anchor - 2)))
        levels = summary._replace(level=summary.level - zero)
        lrr = np.exp(emission.lrr_log_likelihood(levels, states.copies, 2, response))
        each = (
            np.einsum("rs,krs->kr", lrr, rest)
            + large * emission.something_else(levels.level) ** weight[:, 0]
        )
        scores = np.log(each + inherited ** weight[:, 0] + 1e-300).sum(axis=1) - step**2 / 2 - costs
        scores += np.log(purity)  # Few samples that are sent for an array are mostly normal.
        k = int(scores.argmax())
        if anchor not in best or scores[k] > best[anchor].log_posterior:
            ploidy, (compression, doubled) = (
                float(share @ totals[(lrr * rest[k]).argmax(axis=1)]),
                kinds[k],
            )
            best[anchor] = Solution(
                float(purity), ploidy, doubled, compression, zero, response, float(scores[k])
            )
    return list(best.values())
