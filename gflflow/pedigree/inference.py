"""Posterior copy numbers of everyone in a pedigree, at many regions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gflflow.columns import FEMALE, MALE
from gflflow.pedigree import inheritance
from gflflow.pedigree.graph import Pedigree
from gflflow.pedigree.peeling import peel, plan_peeling
from gflflow.pedigree.propagation import plan_households, propagate

# Peeling may fill this many table entries per region. Without loops a person needs at most 4,400.
BUDGET_PER_PEDIGREE = 400_000
BUDGET_PER_PERSON = 5_000
# Regions are taken this many at a time, or fewer if their tables would pass the next limit.
REGIONS_AT_ONCE = 128
TABLE_VALUES = 4_000_000
MAX_SWEEPS = 40


class Posterior(NamedTuple):
    """Where the data are impossible, `log_evidence` is -inf and the rest means nothing."""

    copy_number: np.ndarray  # [region, person, copies]
    origin: np.ndarray  # [region, person, ORIGINS]; sums to the chance of carrying a variant
    log_evidence: np.ndarray  # [region]


class _Solved(NamedTuple):
    """Some regions, along the last axis, for everyone including the added founders."""

    regions: slice
    gametes: inheritance.Gametes
    states: np.ndarray
    meioses: np.ndarray  # [child, side, parent's state, paternal allele, maternal allele, region]
    log_evidence: np.ndarray


def by_haplotypes(likelihood: np.ndarray) -> np.ndarray:
    """From a last axis of total copies, to two of the paternal and the maternal allele."""
    alleles = np.arange((likelihood.shape[-1] + 1) // 2)
    return likelihood[..., alleles[:, None] + alleles]


class Inference:
    """Inference on one pedigree, planned once for any number of regions.

    `exact` is false if the loops are too heavy to peel, and belief propagation is used instead.
    `budget` overrides the number of table entries that peeling may fill for one region. A
    haplotype has fewer than `alleles` copies; a fourth allele makes each trio five times the work.
    """

    def __init__(
        self,
        pedigree: Pedigree,
        linkage: str = "autosomal",
        *,
        alleles: int = 3,
        budget: int | None = None,
    ) -> None:
        self.alleles, self._people, states = alleles, len(pedigree), alleles**2
        father, mother, sex = inheritance.complete_couples(pedigree, linkage)
        self._has = inheritance.received(linkage, np.array(sex, np.int64))
        self._founders = np.flatnonzero(np.array(father, np.int64) < 0)
        # A parent with one haplotype passes that on: for (father, mother), the chance that it is
        # from their own father.
        parents = inheritance.received(linkage, np.array([MALE, FEMALE]))
        self._choice = parents.sum(axis=1) == 2
        self._forced = parents[:, 0]
        if budget is None:
            budget = BUDGET_PER_PEDIGREE + BUDGET_PER_PERSON * len(sex)
        self._plan = plan_peeling(father, mother, budget, states)
        self.exact, values = self._plan is not None, 4 * states**2 * len(sex)
        if self._plan is None:
            self._households = plan_households(father, mother, pedigree.generations())
        else:
            values += self._plan.largest_table + 2 * int(self._plan.message_bounds[-1])
        self._regions_at_once = min(8 + TABLE_VALUES // max(values, 1), REGIONS_AT_ONCE)

    def posterior(
        self,
        likelihood: np.ndarray,
        frequency: np.ndarray,
        de_novo_rate: float,
        paternal: np.ndarray | None = None,
    ) -> Posterior:
        """Combine each person's own evidence with their relatives'.

        `likelihood[region, person]` is of each paternal and maternal allele, on any scale, and
        constant for the untyped. `frequency[region]` is of each allele. A haplotype mutates on
        its way to a child with chance `de_novo_rate`, to any other allele alike.
        `paternal[region, person, side]` is the chance that the father, or the mother, passed on
        the haplotype of their own father. It is one half by default.
        """
        regions, people, alleles = len(likelihood), self._people, self.alleles
        totals = by_haplotypes(np.eye(2 * alleles - 1)).reshape(2 * alleles - 1, -1)
        result = Posterior(
            np.zeros((regions, people, len(totals))),
            np.zeros((regions, people, 4)),
            np.zeros(regions),
        )
        for solved in self._solve(likelihood, frequency, de_novo_rate, paternal, MAX_SWEEPS):
            some = solved.regions
            result.copy_number[some] = (totals @ solved.states[:people]).transpose(2, 0, 1)
            result.origin[some] = self._origins(solved, frequency[some])[:people].transpose(2, 0, 1)
            result.log_evidence[some] = np.nan_to_num(
                solved.log_evidence, nan=-np.inf, neginf=-np.inf
            )
        return result

    def meioses(
        self,
        likelihood: np.ndarray,
        frequency: np.ndarray,
        error_rate: float,
        paternal: np.ndarray,
        sweeps: int,
    ) -> np.ndarray:
        """The posterior of `paternal`, with the arguments of `posterior`."""
        found = paternal.copy()
        for solved in self._solve(likelihood, frequency, error_rate, paternal, sweeps):
            joint = np.stack(
                [solved.meioses[:, 0].sum(axis=3), solved.meioses[:, 1].sum(axis=2)], 1
            )
            share = np.sum(
                joint * solved.gametes.paternal / (solved.gametes.chance + 1e-300), axis=(2, 3)
            )
            found[solved.regions] = share[: self._people].transpose(2, 0, 1)
        return found

    def has_choice(self) -> np.ndarray:
        """Whether each [person, side] is a meiosis between two haplotypes of a known parent."""
        found = (self._has == 1) & self._choice
        found[self._founders] = False
        return found[: self._people]

    def _solve(
        self,
        likelihood: np.ndarray,
        frequency: np.ndarray,
        rate: float,
        paternal: np.ndarray | None,
        sweeps: int,
    ) -> Iterator[_Solved]:
        regions, people, alleles = len(likelihood), self._people, self.alleles
        shapes = (regions, people, alleles, alleles), (regions, alleles)
        if (likelihood.shape, frequency.shape) != shapes:
            raise ValueError(f"expected a likelihood and a frequency of shapes {shapes}")
        for first in range(0, regions if people else 0, self._regions_at_once):
            some = slice(first, min(first + self._regions_at_once, regions))
            evidence = np.ones((len(self._has), alleles, alleles, some.stop - first))
            evidence[:people] = likelihood[some].transpose(1, 2, 3, 0)
            drawn = inheritance.founder_haplotypes(self._has[self._founders], frequency[some])[0]
            evidence[self._founders] *= drawn[:, 0, :, None] * drawn[:, 1, None]
            flat = evidence.reshape(len(evidence), alleles**2, -1)
            scale = np.maximum(flat.max(axis=1, keepdims=True), 1e-300)
            share = np.full((len(evidence), 2, some.stop - first), 0.5)
            if paternal is not None:
                share[:people] = paternal[some].transpose(1, 2, 0)
            share = np.where(self._choice[:, None], share, self._forced[:, None])
            gametes = inheritance.gametes(self._has, share, alleles, rate)
            if self._plan is None:
                states, meioses, logs = propagate(
                    self._households, gametes.chance, flat / scale, sweeps
                )
            else:
                states, meioses, logs = peel(self._plan, gametes.chance, flat / scale)
            meioses = meioses.reshape(*meioses.shape[:3], alleles, alleles, -1)
            yield _Solved(some, gametes, states, meioses, logs + np.log(scale).sum(axis=(0, 1)))

    def _origins(self, solved: _Solved, frequency: np.ndarray) -> np.ndarray:
        """As [person, ORIGINS, region]. Given a child's state, its two meioses are taken apart."""
        gametes, alleles = solved.gametes, self.alleles
        states = solved.states.reshape(len(solved.states), 1, alleles, alleles, -1)

        def given_state(part: np.ndarray) -> np.ndarray:
            """As [person, side, paternal allele, maternal allele, region]."""
            share = part / (gametes.chance + 1e-300)
            sperm = np.einsum("pfabr,pfar->pabr", solved.meioses[:, 0], share[:, 0])
            egg = np.einsum("pmabr,pmbr->pabr", solved.meioses[:, 1], share[:, 1])
            return np.stack([sperm, egg], axis=1) / (states + 1e-300)

        inherited, new = given_state(gametes.inherited), given_state(gametes.new)
        drawn, variant = inheritance.founder_haplotypes(self._has[self._founders], frequency)
        share = variant / (drawn + 1e-300)
        inherited[self._founders, 0] = share[:, 0, :, None]
        inherited[self._founders, 1] = share[:, 1, None]
        (father, mother), (no_father, no_mother) = (
            inherited.swapaxes(0, 1),
            (1 - inherited - new).swapaxes(0, 1),
        )
        kinds = (
            father * no_mother,
            mother * no_father,
            father * mother,
            1 - np.prod(1 - new, axis=1),
        )
        return np.sum(np.stack(kinds, axis=1) * states, axis=(2, 3))
