"""The states that a stretch may have, their priors, and which of them the signals show."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gflflow.model import bands, emission, priors
from gflflow.model.emission import States, Summary
from gflflow.model.parameters import COPIES, Noise, Response

UNKNOWN = -1  # a number of copies that the signals do not tell
BEST_QUALITY = 99.0
# The shares of cells that are tried, and the most copies of one haplotype that are told apart.
FRACTIONS = np.arange(3, 100) / 100
_MOST_COPIES = 32
# BAF tells the minor copies if it favors them over any others by this log-likelihood ratio.
_TELLS = 2.0


class Menu(NamedTuple):
    """States with their log priors. The first is normal, and the second a run of homozygosity."""

    states: States
    log_prior: np.ndarray  # [state], or [row, state]
    log_event: float | np.ndarray  # of any event, by which "something else" is weighed


@cache
def haplotype_pairs(expected: int) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of major and minor copies, as two arrays."""
    minors = range(5 if expected == 2 else 1)
    pairs = [(a, b) for b in minors for a in range(b, _MOST_COPIES + 1) if b < 2 or a <= 8]
    major, minor = np.array(pairs).T
    return major, minor


def steps_from(major: np.ndarray, minor: np.ndarray, usual: tuple[int, int]) -> np.ndarray:
    """The gains and losses that lead from a pair. Copying one haplotype over the other is one."""
    apart = np.abs(major - usual[0]) + np.abs(minor - usual[1])
    return apart - ((major > usual[0]) & (minor < usual[1]))


def event_weights(steps: np.ndarray) -> np.ndarray:
    """The share of events that have each state: the fewest changes are the likeliest."""
    weights = np.where(steps > 0, np.maximum(steps, 1) ** priors.STEP_POWER, 0)
    return weights / weights.sum()


@lru_cache(maxsize=512)
def _events(expected: int, clonal: float, doubled: bool) -> tuple[States, np.ndarray]:
    """Any pair in the share `clonal` of the cells, or one step from normal in fewer."""
    normal = 1, expected - 1
    major, minor = haplotype_pairs(expected)
    steps = steps_from(major, minor, normal)
    fewer = FRACTIONS[clonal > FRACTIONS] if expected == 2 else FRACTIONS[:0]
    one, any_ = np.flatnonzero(steps == 1), np.flatnonzero(steps)
    pair = np.r_[any_, np.repeat(one, len(fewer))]
    fraction = np.r_[1, 1, np.full(len(any_), clonal), np.tile(fewer, len(one))]
    if doubled:
        steps = (steps > 0) * np.maximum(steps_from(major, minor, (2, 2 * normal[1])) + 0.5, 1)
    even = np.ones(len(pair) - len(any_))
    weights = np.r_[1, 1, event_weights(steps)[any_], even / max(len(even), 1)]
    pairs = np.r_[1, expected, major[pair]], np.r_[expected - 1, 0, minor[pair]]
    return States(*pairs, fraction, expected), weights


def menu_of(
    expected: int,
    noise: Noise,
    cost: float | np.ndarray,
    mosaic: float | np.ndarray,
    clonal: float = 1.0,
    doubled: bool = False,
) -> Menu:
    """The states of an array on which an event has this `cost`.

    The share `mosaic` of events are in fewer cells than the `clonal` ones. It and the cost may
    differ by row. In a `doubled` genome, events are counted from twice the normal copies.
    """
    states, weights = _events(expected, clonal, doubled)
    log_event, share = -np.asarray(cost, float), np.asarray(mosaic, float)[..., None]
    weights = weights * np.where(states.fraction < clonal, share, 1 - share)
    log_prior = np.log(weights) + log_event[..., None]
    log_prior[..., :2] = np.log([1 - noise.long_runs, noise.long_runs])
    return Menu(states, log_prior, log_event)


def log_likelihoods(
    summary: Summary, states: States, response: Response, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """Of LRR and of BAF, each as [row, state]. Only the normal state surely has heterozygotes."""
    identical = np.where(np.arange(len(states.major)) > 0, noise.long_runs, 0)
    return (
        emission.lrr_log_likelihood(summary, states.copies, states.expected, response),
        emission.baf_log_likelihood(summary.profile, states, noise, identical),
    )


class Verdict(NamedTuple):
    """The likeliest state of a row that is not normal."""

    copies: int  # in the aberrant cells
    minor: int  # or UNKNOWN
    fraction: float
    certain: bool  # False if no state fits, so that only the direction is known
    lrr_llr: float
    baf_llr: float
    quality: float  # of the direction, on the Phred scale


def judge(summary: Summary, menu: Menu, response: Response, noise: Noise) -> list[Verdict | None]:
    """What each row most likely is, or None if it is likelier normal than not.

    LRR alone says whether a change is a loss or a gain.
    """
    states = menu.states
    lrr, baf = log_likelihoods(summary, states, response, noise)
    totals, direction = states.major + states.minor, np.sign(states.copies - states.expected)
    score = np.where(direction * summary.level[:, None] < 0, -np.inf, lrr + baf + menu.log_prior)
    other_lrr = np.log(emission.something_else(summary.level))
    other_baf = np.logaddexp.reduce(baf + np.log(1 / baf.shape[1]), axis=1)
    other_baf = np.logaddexp(other_baf, baf[:, 0]) - np.log(2)
    other = other_lrr + other_baf + menu.log_event
    whole = np.logaddexp(np.logaddexp.reduce(score, axis=1), other)
    chances, other = np.exp(score - whole[:, None]), np.exp(other - whole)
    clonal = states.fraction[2]
    kinds = np.unique(np.column_stack([totals, states.minor, states.fraction == clonal]) @ _KEY,
                      return_inverse=True)[1]  # fmt: skip

    def verdict(row: int) -> Verdict:
        own, level = np.r_[0, chances[row, 1:]], summary.level[row]
        by_kind = np.bincount(kinds, own)
        best = int(np.where(kinds == by_kind.argmax(), own, -1).argmax())
        certain = bool(own.sum() >= other[row])
        way = direction[best] if certain else np.sign(level)
        doubt = chances[row, 0] + own[direction != way].sum() + other[row] * (way != np.sign(level))
        quality = round(min(-10 * np.log10(doubt + 1e-30), BEST_QUALITY), 1)
        if not certain:
            change = states.expected * (2 ** (level / response.slope) - 1) / clonal
            copies = max(states.expected + way * max(round(abs(change)), 1), 0)
            fraction, profile = clonal, summary.profile[row]
            if profile[bands.BALANCED] > max(
                profile.max() - _TELLS, profile[bands.ONE_HAPLOTYPE] + priors.CHANGE_COST
            ):
                # Both haplotypes have changed alike, as in some cells at the immune loci.
                copies = max(states.expected + 2 * way, copies * (way > 0))
                fraction = round(min(change * clonal / (copies - states.expected), clonal), 2)
            evidence = other_lrr[row] - np.log(priors.SOMETHING_ELSE) - lrr[row, 0]
            return Verdict(int(copies), UNKNOWN, fraction, False, evidence, 0.0, quality)
        rivals = (totals == totals[best]) & (states.minor != states.minor[best])
        rivals &= states.fraction >= states.fraction[best]
        tells = baf[row, best] - baf[row, rivals].max(initial=-np.inf) > _TELLS
        return Verdict(
            int(totals[best]),
            int(states.minor[best]) if tells else UNKNOWN,
            float(states.fraction[best]),
            True,
            lrr[row, best] - lrr[row, 0],
            baf[row, best] - baf[row, 0],
            quality,
        )

    return [verdict(row) if chances[row, 0] < 0.5 else None for row in range(len(chances))]


_KEY = np.array([100, 2, 1])


@lru_cache(maxsize=64)
def _germline_weights(width: int, common: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The chances of each imbalance for each pair of haplotypes, and for each total."""
    major, minor = haplotype_pairs(2)
    imbalance = States(major, minor, np.ones(len(major)), 2).imbalance
    by_pair = emission.imbalance_weights(imbalance, bands.WIDTHS[width], bands.IMBALANCES)
    totals, steps = np.minimum(major + minor, COPIES[-1]), steps_from(major, minor, (1, 1))
    shares = np.maximum(steps, 1) ** priors.STEP_POWER * ((minor > 0) | (totals < 2))
    shares *= np.where((minor > 1) & (major == minor) & (not common), priors.BALANCED_GAINS, 1)
    shares = shares[:, None] * (totals[:, None] == COPIES)
    return by_pair, by_pair @ (shares / shares.sum(axis=0))


def baf_by_copies(
    profile: np.ndarray, noise: Noise, weight: np.ndarray, common: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood of BAF at each total of copies in all cells, as [array, copies].

    It is relative to each array's best imbalance, whose log-likelihood is returned too. The arrays
    that have `weight` show how often two haplotypes are alike here.
    """
    top = profile.max(axis=1, keepdims=True)
    likelihood = np.exp(profile - top)
    found = likelihood[:, : bands.NO_DNA] @ _germline_weights(_typical_width(noise), common)[1]
    found[:, 0] = (likelihood[:, bands.NO_DNA] + found[:, 1:].max(axis=1)) / 2
    found[:, 2] += priors.BAF_ARTIFACT * found[:, 3]
    alike = np.maximum(noise.long_runs, _alike(found[:, 1], found[:, 2], weight))
    found[:, 2:] += alike[:, None] * (found[:, 1:2] - found[:, 2:])
    return found + 1e-100, top[:, 0]


def _alike(one: np.ndarray, two: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each array, the share of the others that linkage disequilibrium makes homozygous.

    `one` and `two` are the likelihoods of BAF with so many haplotypes. The share is fitted by EM.
    """
    share, people = 0.3, weight.sum() + priors.LINKAGE_PEOPLE
    for _ in range(4):
        own = weight * share * one / (share * one + (1 - share) * two + 1e-100)
        share = own.sum() / people
    return share - own / people


def minor_copies(profile: np.ndarray, noise: Noise) -> np.ndarray:
    """The copies of the rarer haplotype at each total, as [array, copies], where BAF tells."""
    major, minor = haplotype_pairs(2)
    columns = profile[:, : bands.NO_DNA]
    likelihood = np.exp(columns - columns.max(axis=1, keepdims=True))
    by_pair = np.log(likelihood @ _germline_weights(_typical_width(noise))[0])
    found = np.full((len(profile), len(COPIES)), UNKNOWN, np.int8)
    found[:, :2] = 0
    for total in COPIES[3:-1]:
        own = by_pair[:, major + minor == total]  # in the order of their minor copies
        second, best = np.sort(own, axis=1)[:, -2:].T
        # A lack of heterozygotes in a short span is no sign that a haplotype is gone.
        tells = (best - second > _TELLS) & (own.argmax(axis=1) > 0)
        found[:, total] = np.where(tells, own.argmax(axis=1), UNKNOWN)
    return found


def _typical_width(noise: Noise) -> int:
    return int(bands.width_index(noise.baf_sd.mean(keepdims=True))[0])
