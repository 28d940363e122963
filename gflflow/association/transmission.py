"""Whether parents pass a CNV to their children more often than Mendel's law says.

A child's excess d is its dosage less the mean that its parents' dosages predict. With weights w,

    z = Σ w d / √ Σ_sibships (Σ w d)²

For a binary trait, w is 1 for each affected child. With sure genotypes, one child and one
heterozygous parent in each family, z² is then the transmission disequilibrium test,
(T − U)² / (T + U). For a quantitative trait, w is the trait less the children's mean.

Dosages keep the mean of d at 0 where genotypes are in doubt. Counting transmissions does not:
a call that is missed in a parent drops the trio, and one missed in the child counts against it.
Summing within sibships allows for the errors that siblings share through their parents.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from gflflow.association.regression import NO_ESTIMATE, Estimate
from gflflow.association.selection import subject_arrays
from gflflow.association.study import Study, Trait
from gflflow.columns import FEMALE, MALE

# The share of a change in the father, and in the mother, that a child of each sex inherits.
_SHARES = {
    "autosomal": {0: (0.5, 0.5), MALE: (0.5, 0.5), FEMALE: (0.5, 0.5)},
    "X": {0: (np.nan, np.nan), MALE: (0, 0.5), FEMALE: (1, 0.5)},
    "Z": {0: (np.nan, np.nan), MALE: (0.5, 1), FEMALE: (0.5, 0)},
}


class Trios:
    """The children who count for a trait, and whose parents both have a sound array."""

    def __init__(self, study: Study, trait: Trait, eligible: np.ndarray) -> None:
        self._study, self._binary = study, trait.binary
        counted = eligible & (trait.values == 1 if trait.binary else True)
        arrays = subject_arrays(study)
        parents = {row[0]: row[1:] for row in study.pedigree["person", "father", "mother"].rows()}
        trios = [
            (child, *(arrays[parent] for parent in parents[subject]))
            for child, subject in enumerate(study.people["subject"])
            if counted[child] and all(p in arrays for p in parents.get(subject, [None]))
        ]
        self._members = np.array(trios, np.int64).reshape(-1, 3)  # child, father, mother
        self._sibship = np.unique(self._members[:, 1:], axis=0, return_inverse=True)[1].ravel()
        self._values = trait.values[self._members[:, 0]]
        sex = study.people["sex"].to_numpy()[self._members[:, 0]]
        self._shares = {
            linkage: np.array([shares[code] for code in range(3)])[sex]
            for linkage, shares in _SHARES.items()
        }

    def __len__(self) -> int:
        return len(self._members)

    def test(self, regions: np.ndarray, fewest: int) -> Iterator[tuple[int, int, int, Estimate]]:
        """Each region with its trios, their meioses in heterozygous parents, and the estimate.

        Regions with fewer such meioses than `fewest` are passed over.
        """
        linkage = self._study.regions["linkage"]
        regions = regions[linkage.gather(regions).is_in(list(_SHARES)).to_numpy()]
        for some, changes in self._study.changes(regions):
            for region, own in zip(some.tolist(), self._of_trios(changes), strict=True):
                shares = self._shares[linkage[region]]
                excess = own[:, 0] - np.where(shares == 0, 0, shares * own[:, 1:]).sum(axis=1)
                heterozygous = (shares == 0.5) & (np.abs(np.rint(own[:, 1:])) % 2 == 1)
                known = ~np.isnan(excess)
                if (meioses := int(heterozygous[known].sum())) >= fewest:
                    yield region, int(known.sum()), meioses, self._test(excess, known, meioses)

    def _of_trios(self, changes: sparse.csr_array) -> np.ndarray:
        """As [region, trio, member]."""
        return changes[:, self._members.ravel()].toarray().reshape(-1, len(self), 3)

    def _test(self, excess: np.ndarray, known: np.ndarray, meioses: int) -> Estimate:
        excess, values = excess[known], self._values[known]
        weights = values if self._binary else values - values.mean()
        sums = np.bincount(self._sibship[known], weights * excess)
        if not (weights * excess).any():
            return NO_ESTIMATE
        score, variance = sums.sum(), sums @ sums
        p = special.chdtrc(1, score**2 / variance) if variance else 1.0
        if not self._binary:
            information = excess @ excess
            return Estimate(score / information, np.sqrt(variance) / information, p)
        # The log odds that the haplotype with more copies is the one passed on, with Haldane's ½.
        more = np.clip(meioses / 2 + score, 0, meioses) + 0.5
        fewer = meioses + 1 - more
        return Estimate(np.log(more / fewer), np.sqrt(1 / more + 1 / fewer), p)
