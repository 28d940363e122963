"""Which parent's chromosome a trio's SNPs point to: uniparental disomy, and de novo events.

BAF comes as [child, father, mother] rows, with the clusters at 0, one half and 1.
"""

from dataclasses import dataclass

import numpy as np

from gflflow.calling.runs import best_runs
from gflflow.model import priors

PARENTS = ("paternal", "maternal")
# One homolog of the parent leaves this share of the parent's heterozygotes at most, and both
# leave all but this share.
_NEARLY_NONE = 0.1
# A parent is named by this many SNPs, if they are this many times those that name the other.
_FEWEST_VOTES, _MAJORITY = 2, 4


@dataclass(frozen=True)
class Disomy:
    start: int
    stop: int
    parent: str  # who gave both copies
    kind: str  # isodisomy, heterodisomy or mixed
    n_informative: int


def snp_genotypes(baf: np.ndarray) -> np.ndarray:
    """Counts of B, or -1 where BAF is unclear."""
    return ((baf < 0.1) + 2 * (np.abs(baf - 0.5) < 0.2) + 3 * (baf > 0.9)).astype(np.int8) - 1


def find_disomy(baf: np.ndarray) -> list[Disomy]:
    """Stretches of one chromosome that lack one parent. Hide the child's deletions first."""
    # Where the parents are opposite homozygotes, the child is heterozygous if it has both.
    telling = np.flatnonzero(np.abs(baf[1] - baf[2]) > 0.9)
    child, father, _ = snp_genotypes(baf[:, telling])
    telling, child, father = telling[child >= 0], child[child >= 0], father[child >= 0]
    misread = np.log(priors.MISREAD)
    score = np.where([child == father, child == 2 - father], 0, misread) - misread * (child != 1)
    costs, found = np.full(2, priors.DISOMY_COST), []
    for first, last, side in best_runs(score, costs, np.zeros(len(telling), bool)).tolist():
        start, stop = int(telling[first]), int(telling[last - 1]) + 1
        own, parent = snp_genotypes(baf[[0, 1 + side], start:stop])
        kept = np.sum((own == 1) & (parent == 1)) / max(np.sum((own >= 0) & (parent == 1)), 1)
        kind = (
            "isodisomy"
            if kept < _NEARLY_NONE
            else "heterodisomy"
            if kept > 1 - _NEARLY_NONE
            else "mixed"
        )
        found.append(Disomy(start, stop, PARENTS[side], kind, last - first))
    return found


def parent_of_origin(baf: np.ndarray, copies: int) -> str | None:
    """Whose chromosome lost or gained the copy, from the SNPs of a child's event of 1 or 3."""
    father, mother = snp_genotypes(baf[1:])
    known, child = (father >= 0) & (mother >= 0), baf[0]
    major = np.where(child > 0.5, 2, 0)
    has_major = [np.abs(parent - major) < 2 for parent in (father, mother)]
    has_minor = [parent != major for parent in (father, mother)]
    if copies == 1:  # What is left came from the other parent.
        shown, fits = np.abs(child - 0.5) > 0.4, has_major[::-1]
    elif copies == 3:  # Both of a parent's homologs may be there, or one of them twice.
        shown = np.abs(np.abs(child - 0.5) - 1 / 6) < 0.08
        fits = [
            (has_major[k] & has_minor[1 - k]) | (has_major[k] & has_minor[k] & has_major[1 - k])
            for k in range(2)
        ]
    else:
        return None
    votes = [int(np.sum(known & shown & fits[k] & ~fits[1 - k])) for k in range(2)]
    side = int(np.argmax(votes))
    return PARENTS[side] if votes[side] >= max(_FEWEST_VOTES, _MAJORITY * votes[1 - side]) else None
