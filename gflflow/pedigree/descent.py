"""Which haplotype each child got from each parent, along a chromosome, from SNP genotypes.

This is multilocus iterative peeling (Whalen et al. 2018, Genet Sel Evol 50:67). Each SNP is solved
over the whole pedigree, given the chances of each meiosis there. Each meiosis is then solved along
the chromosome as a Markov chain, given what the SNPs say of it, and the two steps repeat.
"""

from typing import NamedTuple

import numpy as np

from gflflow.jit import kernel
from gflflow.pedigree.graph import Pedigree
from gflflow.pedigree.inference import Inference, by_haplotypes

_ROUNDS, _SWEEPS = 4, 3
# Nothing tells a founder's two haplotypes apart but who has them, so the first child is said to
# have the paternal one. With up to this many children that holds throughout. With more it is only
# a start, since the first child's crossovers would seem to be in all the others.
_FIRST, _FEW_CHILDREN = 0.99, 3
# One SNP counts at most this many times for or against a haplotype.
_STRONGEST = 50.0


class Descent(NamedTuple):
    """`paternal[snp, person, side]` is the chance that the father, or the mother, passed on the
    haplotype of their own father."""

    loci: np.ndarray
    paternal: np.ndarray

    def at(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """At the middles of some spans: the mean of the SNPs on either side."""
        after = self.loci.searchsorted((starts + stops) // 2)
        sides = (
            self.paternal[k.clip(0, len(self.loci) - 1)].astype(float) for k in (after - 1, after)
        )
        return sum(sides, np.zeros(1)) / 2


def can_tell(pedigree: Pedigree) -> bool:
    """Whether any haplotype is passed on twice, so that it matters which."""
    parents = np.r_[pedigree.father, pedigree.mother]
    parents = parents[parents >= 0]
    has_parents = (pedigree.father >= 0) | (pedigree.mother >= 0)
    return len(np.unique(parents)) < len(parents) or bool(has_parents[parents].any())


def infer_descent(
    pedigree: Pedigree,
    linkage: str,
    likelihood: np.ndarray,
    frequency: np.ndarray,
    crossover: np.ndarray,
    error_rate: float,
) -> np.ndarray:
    """`Descent.paternal`, from the `likelihood[snp, person]` of 0, 1 and 2 B alleles.

    `frequency` is that of B, and `crossover` the chance of one between each SNP and the last.
    """
    inference = Inference(pedigree, linkage, alleles=2)
    chosen, typed = inference.has_choice(), np.ptp(likelihood, axis=2).any(axis=0)
    first, of_founder, few = np.zeros((3, *chosen.shape), bool)
    for side, parents in enumerate((pedigree.father, pedigree.mother)):
        children = np.flatnonzero(chosen[:, side] & (parents >= 0))
        children = children[np.argsort(~typed[children], kind="stable")]
        known, place, counts = np.unique(parents[children], return_index=True, return_counts=True)
        first[children[place], side], few[children[place], side] = True, counts <= _FEW_CHILDREN
        of_founder[children[place], side] = (pedigree.father[known] < 0) & (
            pedigree.mother[known] < 0
        )
    # Two untyped parents would be alike as well, so the mother's start is a little weaker.
    start = np.broadcast_to(_odds(np.array([_FIRST, _FIRST - 0.1])), chosen.shape)[chosen]
    data = by_haplotypes(likelihood), np.column_stack([1 - frequency, frequency])
    prior, posterior = np.full((2, len(frequency), *chosen.shape), 0.5)
    others = np.ones((len(frequency), chosen.sum()))
    for turn in range(_ROUNDS):
        # Any other parent's haplotypes are told by their own parents, or else named in round two.
        untold = np.abs(np.log(others)).mean(axis=0) < 1
        named = (of_founder & (few | (turn == 0)))[chosen] | (first[chosen] & untold & (turn == 1))
        before = np.where(named, start, others)
        prior[:, chosen] = before / (1 + before)
        found = inference.meioses(*data, error_rate, prior, _SWEEPS)[:, chosen].clip(1e-9, 1 - 1e-9)
        odds = np.where(named, start, _odds(found) / before).clip(1 / _STRONGEST, _STRONGEST)
        others = _along_chromosome(np.ascontiguousarray(odds), crossover)
        posterior[:, chosen] = others * odds / (1 + others * odds)
    return posterior


def _odds(chance: np.ndarray) -> np.ndarray:
    return chance / (1 - chance)


@kernel
def _along_chromosome(odds: np.ndarray, crossover: np.ndarray) -> np.ndarray:
    """The odds of each [snp, meiosis] from all other SNPs, by the forward-backward algorithm."""
    snps, meioses = odds.shape
    before, after = np.ones((snps, meioses)), np.ones((snps, meioses))
    for j in range(1, snps):
        back = snps - 1 - j
        for k in range(meioses):
            x, theta = before[j - 1, k] * odds[j - 1, k], crossover[j]
            before[j, k] = (x * (1 - theta) + theta) / (x * theta + 1 - theta)
            x, theta = after[back + 1, k] * odds[back + 1, k], crossover[back + 1]
            after[back, k] = (x * (1 - theta) + theta) / (x * theta + 1 - theta)
    return before * after


def founder_shares(
    pedigree: Pedigree, has: np.ndarray, paternal: np.ndarray
) -> list[dict[int, np.ndarray]]:
    """For each person, the copies that they are expected to have of each founder haplotype, by SNP.

    `has[person, side]` says whether there is a haplotype from that parent. Haplotypes are numbered
    by person and side, and those that are nowhere likely are left out.
    """
    sides: list[list[dict[int, np.ndarray]]] = [[] for _ in range(len(pedigree))]
    for person in np.argsort(pedigree.generations(), kind="stable").tolist():
        for side, parent in enumerate((pedigree.father[person], pedigree.mother[person])):
            own: dict[int, np.ndarray] = {}
            if has[person, side] and parent < 0:
                own = {2 * person + side: np.ones(len(paternal), np.float32)}
            elif has[person, side]:
                first = paternal[:, person, side] if has[parent].all() else float(has[parent, 0])
                own = _mixed(sides[parent], (first, 1 - first))
            sides[person].append(
                {label: share for label, share in own.items() if share.max() > 0.2}
            )
    return [_mixed(own, (1.0, 1.0)) for own in sides]


def _mixed(haplotypes: list[dict[int, np.ndarray]], weights: tuple) -> dict[int, np.ndarray]:
    found: dict[int, np.ndarray] = {}
    for haplotype, weight in zip(haplotypes, weights, strict=True):
        for label, share in haplotype.items():
            found[label] = found.get(label, 0) + share * weight
    return found
