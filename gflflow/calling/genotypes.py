"""The chances of each copy number, for every unit that may carry one of a contig's variants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gflflow.calling.frequencies import Carriers, Frequencies, Prior, Sites
from gflflow.calling.readings import RULED_OUT
from gflflow.calling.snps import haplotype_evidence, without_strangers
from gflflow.model import priors
from gflflow.model.parameters import ALLELES, COPIES
from gflflow.model.plain import hardy_weinberg
from gflflow.pedigree import ORIGINS, Inference, Pedigree, by_haplotypes
from gflflow.pedigree.descent import Descent

# No unit's evidence outweighs a de novo event and an inherited one together.
_LARGEST_LLR = 60.0
# A family is passed over where none of its members has this chance of being a carrier.
_NEGLIGIBLE = 1e-4
_VALUES_AT_ONCE = 200_000
# The last allele stands for three copies or more. Beside a usual haplotype it gives this total or
# a higher one, with these log weights.
AMPLIFIED = ALLELES
AMPLIFICATIONS = priors.STEP_POWER * np.log([1, 1.5, 1.5])


@dataclass(frozen=True)
class Units:
    """What is known of each unit on one contig."""

    ploidy: np.ndarray  # at which its markers were learned
    counted: np.ndarray  # whether it stands for a good genome in the cohort's frequencies
    genome: np.ndarray
    family: np.ndarray  # a position among the pedigrees, or -1
    person: np.ndarray  # its position in that pedigree
    baf_sd: np.ndarray  # NaN if it has no BAF


class Families(NamedTuple):
    """The pedigrees, and what their SNPs show on one contig."""

    pedigrees: Sequence[Pedigree]
    linkage: str
    de_novo_rate: float
    descent: Callable[[int], Descent | None]  # of a family
    codes: Callable[[np.ndarray], np.ndarray] | None  # the BAF of some units, as [unit, marker]
    first: int  # the locus at which those begin


@dataclass(frozen=True)
class Genotypes:
    """For each row of a variant and a unit."""

    chances: np.ndarray  # [row, copies]
    without_pedigree: np.ndarray
    origin: np.ndarray  # [row, ORIGINS]
    inexact: list[str]  # the families with too many loops for exact inference


def likelihood_ratios(readings: np.ndarray, ploidy: np.ndarray) -> np.ndarray:
    """Of each total against the expected one. An event with other ends says nothing."""
    llr = readings["lrr_llr"] + readings["baf_llr"].astype(float)
    llr -= np.maximum(llr.max(axis=1, keepdims=True) - _LARGEST_LLR, 0)
    llr[:, AMPLIFIED] = np.logaddexp.reduce(llr[:, AMPLIFIED:] + AMPLIFICATIONS, axis=1)
    llr[readings["elsewhere"]] = 0
    return np.exp(np.where(ploidy[:, None] == COPIES, 0, np.maximum(llr, -_LARGEST_LLR)))


def _settle(
    present: np.ndarray, log_ratio: np.ndarray, given: np.ndarray, ploidy: np.ndarray
) -> np.ndarray:
    """The chances of each total, from those `given` that the variant is there."""
    odds = np.log(present + 1e-300) - np.log1p(-present * (1 - 1e-15)) + log_ratio
    absent = (1 / (1 + np.exp(odds.clip(-200, 200))))[:, None]
    return (1 - absent) * given + absent * (ploidy[:, None] == COPIES)


def alone(prior: Prior, pair: np.ndarray, ratios: np.ndarray, ploidy: np.ndarray) -> np.ndarray:
    """Chances as [row, copies], for rows whose priors are those of `pair`."""
    joint = hardy_weinberg(prior.frequency[pair], ploidy) * ratios
    total = joint.sum(axis=1)
    return _settle(prior.present[pair], np.log(total), joint / total[:, None], ploidy)


def priors_by(
    cohort: Frequencies,
    rows: np.ndarray,
    unit: np.ndarray,
    key: np.ndarray,
    units: Units,
    floor: float,
) -> tuple[Prior, np.ndarray]:
    """Priors that leave out all units with the same `key`, and the position of each row's."""
    span = key.max(initial=0) + 1
    pairs, pair = np.unique(cohort.variant[rows] * span + key[unit[rows]], return_inverse=True)
    haplotypes = np.bincount(key[key >= 0], (units.ploidy * units.counted)[key >= 0], span)
    return cohort.without(rows, pair, pairs // span, haplotypes[pairs % span], floor), pair


def genotype(
    cohort: Frequencies,
    sites: Sites,
    carriers: Carriers,
    loss_llr: np.ndarray,
    units: Units,
    families: Families,
) -> Genotypes:
    """Each unit alone, and then each family together. `loss_llr` is BAF's part for one copy."""
    _, unit, ratios, _, ploidy, _ = carriers
    floor = min(max(families.de_novo_rate / priors.NEW_SHARE, 1e-9), 0.5)
    single = alone(
        *priors_by(cohort, np.arange(len(unit)), unit, units.genome, units, floor), ratios, ploidy
    )
    found = Genotypes(single.copy(), single, np.zeros((len(unit), len(ORIGINS))), [])

    rows = np.flatnonzero(units.family[unit] >= 0)
    prior, pair = priors_by(cohort, rows, unit, units.family, units, floor)
    echoes, originals = _twins(rows, pair, units.genome[unit] * len(COPIES) + ploidy, ratios)
    silent = np.isin(np.arange(len(unit)), echoes) | (ratios == 1).all(axis=1)
    carriers = carriers._replace(ratios=np.where(silent[:, None], 1, ratios))
    # Members who each show it faintly may show it well together.
    doubt, faint = 1 - single[rows, ploidy[rows]], np.log(carriers.ratios[rows].max(axis=1))
    worth = (np.bincount(pair, doubt) > _NEGLIGIBLE) | (np.bincount(pair, faint) > -RULED_OUT / 2)
    order = np.flatnonzero(worth[pair])
    order = order[np.argsort(units.family[unit[rows[order]]], kind="stable")]
    numbers, starts = np.unique(units.family[unit[rows[order]]], return_index=True)
    members = np.argsort(units.family, kind="stable")
    for number, some in zip(numbers.tolist(), np.split(order, starts[1:]), strict=False):
        typed = members[slice(*units.family[members].searchsorted([number, number + 1]))]
        family, own = _Family(families, number, typed, units, sites), rows[some]
        factors = family.snp_factors(carriers.variant[own], unit[own], loss_llr[own])
        factors[silent[own]] = 1
        # A fourth allele costs much, and matters only where someone may have two extra copies.
        rich = np.bincount(pair[some], ratios[own].argmax(axis=1) > ploidy[own] + 1)[pair[some]] > 0
        for alleles, chosen in (ALLELES - 1, ~rich), (ALLELES, rich):
            if chosen.any():
                inference, at = (
                    Inference(family.pedigree, families.linkage, alleles=alleles),
                    own[chosen],
                )
                found.inexact.extend([family.pedigree.family[0]] * (not inference.exact))
                likelihood = (by_haplotypes(carriers.ratios[at]) * factors[chosen])[
                    :, :alleles, :alleles
                ]
                rest = Carriers(*(field[at] for field in carriers)), prior, pair[some[chosen]]
                found.chances[at], found.origin[at] = family.together(inference, likelihood, *rest)
        if families.linkage == "autosomal":
            either = own[family.unphased()[units.person[unit[own]]]]
            found.origin[either, :2] = found.origin[either, :2].mean(axis=1, keepdims=True)
    found.chances[echoes], found.origin[echoes] = found.chances[originals], found.origin[originals]
    return found


def _twins(
    rows: np.ndarray, pair: np.ndarray, genome: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that show what an identical twin's shows, and those. Both had one meiosis."""
    key = (pair * (genome.max(initial=0) + 1) + genome[rows]) * len(COPIES) + ratios[rows].argmax(
        axis=1
    )
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    later = first[which] != np.arange(len(rows))
    return rows[later], rows[first[which[later]]]


class _Family:
    """One pedigree, whose `typed` members are units."""

    def __init__(
        self, families: Families, number: int, typed: np.ndarray, units: Units, sites: Sites
    ) -> None:
        self.families, self.typed, self.units, self.sites = families, typed, units, sites
        self.pedigree, self.descent = families.pedigrees[number], families.descent(number)

    def unphased(self) -> np.ndarray:
        """Flags those whose father nothing tells from their mother, so that phase is a guess."""
        father, mother = self.pedigree.father, self.pedigree.mother
        told = np.append((father >= 0) | (mother >= 0), False)  # The last is for unknown parents.
        told[self.units.person[self.typed]] = True
        couples = np.unique(np.column_stack([father, mother]), axis=0)
        told[:-1] |= np.bincount(couples[couples >= 0], minlength=len(father)) > 1
        return ~told[father] & ~told[mother] & ((father < 0) == (mother < 0))

    def snp_factors(
        self, variant: np.ndarray, unit: np.ndarray, loss_llr: np.ndarray
    ) -> np.ndarray:
        """`haplotype_evidence` for some rows."""
        factors, units, pedigree = np.ones((len(unit), ALLELES, ALLELES)), self.units, self.pedigree
        read = self.typed[~np.isnan(units.baf_sd[self.typed])]
        row_of = np.full(len(pedigree) + 1, -1)  # The last is for unknown parents.
        row_of[units.person[read]] = np.arange(len(read))
        person = units.person[unit]
        trios = row_of[np.column_stack([person, pedigree.father[person], pedigree.mother[person]])]
        rows = (trios[:, 0] >= 0) & (trios[:, 1:].max(axis=1) >= 0) & (units.ploidy[unit] == 2)
        if self.families.codes and rows.any():
            spans = (
                np.column_stack([self.sites.first, self.sites.stop])[variant[rows]]
                - self.families.first
            )
            codes, noise = self.families.codes(read), units.baf_sd[unit[rows]]
            factors[rows] = haplotype_evidence(
                codes, without_strangers(codes, trios[rows]), spans, noise, loss_llr[rows]
            )
        return factors

    def together(
        self,
        inference: Inference,
        likelihood: np.ndarray,
        rows: Carriers,
        prior: Prior,
        pair: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chances and origins of some rows, whose priors are those of `pair`."""
        pairs, lead, place = np.unique(pair, return_index=True, return_inverse=True)
        given, origin = np.zeros(rows.ratios.shape), np.zeros((len(pair), len(ORIGINS)))
        log_ratio, totals = np.empty(len(pair)), 2 * inference.alleles - 1
        lacking = np.ones((len(self.pedigree), totals))  # the likelihood of who has no row
        usual = self.units.ploidy[self.typed, None] == COPIES[:totals]
        lacking[self.units.person[self.typed]] = np.where(usual, 1, np.exp(1.5 * RULED_OUT))
        # In pieces, so that a herd of thousands needs no more memory than a trio.
        step = max(_VALUES_AT_ONCE // len(lacking), 1)
        for first in range(0, len(pairs), step):
            some, own = slice(first, first + step), np.flatnonzero(place // step == first // step)
            frequency, variants = (
                prior.frequency[pairs[some], : inference.alleles],
                rows.variant[lead[some]],
            )
            everyone = np.tile(by_haplotypes(lacking), (len(frequency), 1, 1, 1))
            at, paternal = (place[own] - first, self.units.person[rows.unit[own]]), None
            everyone[at] = likelihood[own]
            if self.descent:
                paternal = self.descent.at(self.sites.first[variants], self.sites.stop[variants])
                paternal = paternal.clip(priors.OTHER_HAPLOTYPE, 1 - priors.OTHER_HAPLOTYPE)
            frequency = frequency / frequency.sum(axis=1, keepdims=True)
            found = inference.posterior(everyone, frequency, self.families.de_novo_rate, paternal)
            given[own, :totals], origin[own] = found.copy_number[at], found.origin[at]
            log_ratio[own] = found.log_evidence[at[0]]
        return _settle(prior.present[pair], log_ratio, given, rows.ploidy), origin


def with_rivals(chances: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Allow for the [row, 2] chances that the clusters are all one copy lower, or one higher."""
    lower, higher = chances.copy(), chances.copy()
    # No signal is no copies, wherever the other clusters lie.
    lower[:, 1:-1], lower[:, -1] = chances[:, 2:], 0
    lower[:, 1] += chances[:, 1]
    higher[:, 2:], higher[:, 1] = chances[:, 1:-1], 0
    higher[:, -1] += chances[:, -1]
    return (
        (1 - rivals.sum(axis=1, keepdims=True)) * chances
        + rivals[:, :1] * lower
        + rivals[:, 1:] * higher
    )
