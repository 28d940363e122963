"""The model of inheritance.

A person's state is the allele on the haplotype from their father and that on the one from their
mother. An allele is a number of copies, so a haplotype that someone's sex lacks has allele 0.
Tables have the regions along their last axis.
"""

from typing import NamedTuple

import numpy as np

from gflflow.columns import FEMALE, MALE
from gflflow.pedigree.graph import Pedigree

ORIGINS = ("paternal", "maternal", "both", "de_novo")
REFERENCE = 1

# Whether someone of each sex has a haplotype from their (father, mother).
RECEIVES = {
    "autosomal": {MALE: (True, True), FEMALE: (True, True)},
    "X": {MALE: (False, True), FEMALE: (True, True)},
    "Y": {MALE: (True, False), FEMALE: (False, False)},
    "Z": {MALE: (True, True), FEMALE: (True, False)},
    "W": {MALE: (False, False), FEMALE: (False, True)},
}


def receives(linkage: str, sex: int) -> tuple[bool, bool]:
    """Whether someone of this sex, which may be unknown, can inherit from (father, mother)."""
    if sex:
        return RECEIVES[linkage][sex]
    return linkage != "W", linkage != "Y"


def complete_couples(pedigree: Pedigree, linkage: str) -> tuple[list[int], list[int], list[int]]:
    """Give everyone two parents or none, by adding untyped founders at the end.

    A parent who passes nothing on, as a father to his son on X, is replaced too: that opens loops.
    """
    father, mother, sex = pedigree.father.tolist(), pedigree.mother.tolist(), pedigree.sex.tolist()
    for child in range(len(pedigree)):
        from_father, from_mother = receives(linkage, sex[child])
        father[child] = father[child] if from_father else -1
        mother[child] = mother[child] if from_mother else -1
        if (father[child] < 0) != (mother[child] < 0):
            role, role_sex = (father, MALE) if father[child] < 0 else (mother, FEMALE)
            role[child] = len(sex)
            father.append(-1)
            mother.append(-1)
            sex.append(role_sex)
    return father, mother, sex


def received(linkage: str, sex: np.ndarray) -> np.ndarray:
    """The chance that each person has a haplotype from each parent, as [person, side]."""
    male, female = (np.array(RECEIVES[linkage][one], float) for one in (MALE, FEMALE))
    return np.array([(male + female) / 2, male, female])[sex]


class Gametes(NamedTuple):
    """Chances as [child, side, the parent's state, allele, region]. The last three are parts of
    the first."""

    chance: np.ndarray  # of the allele that the child gets
    paternal: np.ndarray  # and that it is from the parent's own father
    inherited: np.ndarray  # and that it is a variant which the parent has
    new: np.ndarray  # and that it is a variant which has just arisen


def gametes(has: np.ndarray, paternal: np.ndarray, alleles: int, rate: float) -> Gametes:
    """`has` is as from `received`, and `paternal[child, side, region]` the chance that the
    parent passes on their own father's haplotype. An allele mutates to any other with this `rate`.
    """
    same = np.eye(alleles)
    first, second = same.repeat(alleles, axis=0), np.tile(same, (alleles, 1))  # [state, allele]
    share, has = paternal[:, :, None, None, :], has[:, :, None, None, None]
    variant = (np.arange(alleles) != REFERENCE)[:, None]

    def mutated(before: np.ndarray) -> np.ndarray:
        return (1 - before) * (rate / (alleles - 1))

    from_first = has * share * ((1 - rate) * first + mutated(first))[..., None]
    before = share * first[..., None] + (1 - share) * second[..., None]
    kept, changed = has * (1 - rate) * before, has * mutated(before)
    return Gametes(
        kept + changed + (1 - has) * same[0, :, None], from_first, kept * variant, changed * variant
    )


def founder_haplotypes(has: np.ndarray, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each [founder, side, allele, region], and the part that is a variant."""
    alleles, has = np.arange(frequency.shape[1])[:, None], has[:, :, None, None]
    return has * frequency.T + (1 - has) * (alleles == 0), has * frequency.T * (
        alleles != REFERENCE
    )
