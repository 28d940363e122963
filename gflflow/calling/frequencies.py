"""What the rest of the cohort says about a variant, before a family's own signals are looked at.

A variant's frequency is integrated over a grid, under a prior in which most variants are rare and
most spans hold none. Each family's own evidence is left out of its prior, so it counts once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gflflow.model import priors
from gflflow.model.parameters import ALLELES
from gflflow.model.plain import hardy_weinberg

_GRID = 24
# Ranges of log evidence in which most candidates are noise, and nearly all are real. They
# lie close together, since short variants outnumber long ones by more in some cohorts than others.
_FAINT, _SURE = (6.5, 9.0), (12.0, 20.0)
_OTHERS = [0, 2, 3]  # the haplotypes that differ from the usual one


class Rates(NamedTuple):
    """What a cohort's sure variants say of the others."""

    loss: float  # the prior odds of a private one, per marker and person
    gain: float
    segregating: float  # the share of these that follow the spectrum, and so may recur


@dataclass(frozen=True)
class Prior:
    """For each pair of a variant and a family."""

    present: np.ndarray  # the chance that the variant is in the family's population
    frequency: np.ndarray  # [pair, allele], if it is


def private_rate(evidence: np.ndarray, values: float, people: int, share: float) -> float:
    """The prior odds of a private loss, or gain, per marker and person, by empirical Bayes.

    `evidence` is each rare candidate's log-likelihood ratio plus the log prior of its span. Real
    variants spread nearly evenly over it, while noise thins out exponentially. So the number of
    sure candidates gives the first density, and that of faint ones the second, with whatever
    tails the noise really has. `share` is that of its direction among all variants.
    """
    faint, _, sure = np.histogram(evidence, (*_FAINT, *_SURE))[0]
    # Both start as if from further values on which the model holds.
    density = priors.PRIVATE_RATE_VALUES * priors.EVIDENCE_DENSITY
    window = np.exp(-_FAINT[0]) - np.exp(-_FAINT[1])
    usual = priors.PRIVATE_RATE * share * (100 / max(people, 1)) ** (2 - priors.SPECTRUM)
    real = priors.SHORTER * sure / (_SURE[1] - _SURE[0]) + density * usual
    noise = max(faint - real * (_FAINT[1] - _FAINT[0]), 0) / window + density
    # Cleaner noise than the model's can only be chance, or candidates that were never proposed.
    return float(f"{real / max(noise, density + values * priors.EVIDENCE_DENSITY / 4):.3g}")


def segregating_share(carriers: np.ndarray) -> float:
    """From how many of the sure variants have two or three carriers, beside those with one."""
    one, few = np.histogram(carriers, (0.5, 1.5, 3.5))[0]
    two = (2 - priors.SPECTRUM) / 2
    expected = one * two * (1 + (3 - priors.SPECTRUM) / 3)
    return round(
        min((few + priors.SPECTRUM_VARIANTS) / (expected + priors.SPECTRUM_VARIANTS), 1), 3
    )


class Sites(NamedTuple):
    """A contig's variants, over all of its chunks."""

    first: np.ndarray
    stop: np.ndarray
    log_prior: np.ndarray  # of the span
    log_bayes_factor: np.ndarray  # against a cloud; a variant counts for no more than this
    haplotypes: np.ndarray  # [variant, allele], the counts that were seen elsewhere

    @property
    def known(self) -> np.ndarray:
        return self.haplotypes.sum(axis=1) > 0


class Carriers(NamedTuple):
    """A row for each unit whose signals leave room for a variant. The others surely lack it."""

    variant: np.ndarray
    unit: np.ndarray
    ratios: np.ndarray  # [row, copies], of the likelihood to that of the expected copies
    alleles: np.ndarray  # [row, allele], the expected numbers of each haplotype
    ploidy: np.ndarray
    counted: np.ndarray  # whether it stands for a good genome


class Frequencies:
    """The posterior of each site's frequency, in a cohort that has so many `haplotypes`."""

    def __init__(self, sites: Sites, carriers: Carriers, haplotypes: int, rates: Rates) -> None:
        variant, _, ratios, alleles, ploidy, counted = carriers
        seen_elsewhere, known = sites.haplotypes, sites.known
        log_prior = np.where(
            known, np.log(priors.CATALOG_CHANCE / (1 - priors.CATALOG_CHANCE)), sites.log_prior
        )
        private, tripled = rates.loss + rates.gain, rates.gain * priors.TRIPLICATIONS
        self.usual = np.array([rates.loss, 0, rates.gain - tripled, tripled]) / private
        self.variant, self.alleles = variant, alleles * counted[:, None]
        self.counts = _sums(variant, self.alleles, len(log_prior)) + seen_elsewhere
        least = 0.01 / max(haplotypes, 2)
        odds = np.geomspace(least, 20, _GRID)
        self.grid = f = odds / (1 + odds)

        shares = self._shares(self.counts)[variant]
        both = np.sum(hardy_weinberg(shares, ploidy) * ratios, axis=1)
        one = np.sum(shares * ratios[:, 1 : 1 + ALLELES], axis=1)
        # Against someone who surely lacks it, so that such people need no row.
        against = np.where(
            ploidy[:, None] == 2,
            (2 * one[:, None] + both[:, None] * odds) * odds,
            both[:, None] * odds,
        )
        self.own = np.log1p(against) * counted[:, None]
        self.absent = np.log1p(-f)

        weight = f ** (1 - priors.SPECTRUM) * (1 - f)
        alone = 2 * f * (1 - f) ** max(haplotypes - 2, 0)
        weight *= private * rates.segregating / np.sum(weight * alone)
        weight[0] += private * (1 - rates.segregating) / alone[0]
        # A site has the rate of its own kind.
        lost = (self.counts[:, 0] + 1e-9) / (self.counts[:, _OTHERS].sum(axis=1) + 2e-9)
        kind = (lost * rates.loss + (1 - lost) * rates.gain) / private
        prior = np.log(weight) + (log_prior + np.log(kind))[:, None]
        if known.any():
            seen = seen_elsewhere[known][:, _OTHERS].sum(axis=1, keepdims=True)
            shape = (seen + 0.5) * np.log(f) + (seen_elsewhere[known][:, 1:2] + 0.5) * self.absent
            shape -= np.logaddexp.reduce(shape, axis=1, keepdims=True)
            prior[known] = shape + log_prior[known, None]
        data = haplotypes * self.absent + _sums(variant, self.own, len(log_prior))
        excess = np.maximum(data.max(axis=1) - np.maximum(sites.log_bayes_factor, -2), 0)
        self.total = prior + data - excess[:, None]

    def _shares(self, counts: np.ndarray) -> np.ndarray:
        """[row, allele] shares among the unusual haplotypes, from their counts."""
        shares = counts.clip(0) * (self.usual > 0) + priors.SHARES_WEIGHT * self.usual
        return shares / shares.sum(axis=1, keepdims=True)

    def without(
        self,
        rows: np.ndarray,
        pair: np.ndarray,
        variants: np.ndarray,
        haplotypes: np.ndarray,
        floor: float,
    ) -> Prior:
        """The priors for pairs of one of `variants` and a family that has `haplotypes` that count.

        `rows` belong to the pairs `pair`. A frequency is at least `floor`, and a variant that is
        rarer is taken to be present in only some families.
        """
        logs = self.total[variants] - _sums(pair, self.own[rows], len(variants))
        logs -= haplotypes[:, None] * self.absent
        top = logs.max(axis=1, keepdims=True)
        weight = np.exp(logs - top)
        log_odds = top[:, 0] + np.log(weight.sum(axis=1))
        mean = np.sum(weight * self.grid, axis=1) / weight.sum(axis=1)
        present = np.minimum(mean / floor, 1) / (1 + np.exp(-log_odds.clip(-200, 30)))
        mean = np.maximum(mean, floor)
        frequency = self._shares(
            self.counts[variants] - _sums(pair, self.alleles[rows], len(variants))
        )
        # Otherwise a parent with both kinds, and so two copies, would explain any new event.
        lost, gained = self.counts[variants, 0], self.counts[variants, 2:].sum(axis=1)
        frequency[:, 0] *= np.clip(1 + lost - gained.clip(max=1), priors.UNSEEN_KIND, 1)
        frequency[:, 2:] *= np.clip(1 + gained - lost.clip(max=1), priors.UNSEEN_KIND, 1)[:, None]
        frequency *= (mean / frequency.sum(axis=1))[:, None]
        frequency[:, 1] = 1 - frequency[:, _OTHERS].sum(axis=1)
        return Prior(present, frequency)


def _sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(index, column, count) for column in values.T]).astype(float)
