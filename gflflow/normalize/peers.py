"""Which arrays a contig's markers are learned from, and which probes read both X and Y."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gflflow.model.parameters import MarkerPriors, Noise
from gflflow.normalize.arrays import Member
from gflflow.normalize.contigs import Contig
from gflflow.normalize.markers import pattern_leverage
from gflflow.normalize.patterns import ARRAYS_PER_PATTERN

# A probe of Y reads below this LRR in someone who has none.
_NO_SIGNAL = -1.05


class Peers(NamedTuple):
    """Arrays of a panel that have the same copies of a contig."""

    members: list[Member]
    copies: int
    tables: list[int]  # that they teach: 0 for arrays with one X, and 1 for the others

    @property
    def rows(self) -> list[int]:
        return [one.array.row for one in self.members]

    @property
    def noise(self) -> Noise:
        return Noise.stack([one.array.noise for one in self.members])

    @property
    def scores(self) -> np.ndarray:
        """As [array, pattern], on as many patterns as these arrays can bear."""
        scores = np.array([one.array.scores for one in self.members], np.float32)
        return np.ascontiguousarray(scores[:, : len(scores) // ARRAYS_PER_PATTERN])

    def leverages(self, prior: MarkerPriors) -> dict[int, float]:
        """Each array's on the patterns, by its index. One array alone teaches nothing."""
        if len(self.members) < 2:
            return {}
        found = pattern_leverage(self.scores, self.noise.sigma, prior).tolist()
        return {one.array.index: own for one, own in zip(self.members, found, strict=True)}


def peers_on(contig: Contig, panel: Sequence[Member]) -> list[Peers]:
    """An array whose dose is unlike the others' teaches nothing about the sex chromosomes."""
    if contig.autosome:
        return [Peers(list(panel), 2, [0, 1])]
    usual = [one for one in panel if one.complement.typical and one.complement.ploidy_on(contig)]
    if contig.role != "X":
        return [Peers(usual, 1 if contig.role == "Y" else 2, [0, 1])]
    return [
        Peers([one for one in usual if one.complement.ploidy == ploidy], ploidy, [ploidy - 1])
        for ploidy in (1, 2)
    ]


def lacking(contig: Contig, panel: Sequence[Member]) -> list[int]:
    """The rows of the arrays that are known to have none of a contig."""
    return [one.array.row for one in panel if contig.role == "Y" and one.complement.has_y is False]


def read_both(baf: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """The probes that are heterozygous where there is one copy, or that read a Y which is absent.

    `baf` is of arrays with one copy, and `absent` the raw LRR of those with none.
    """
    both = np.sum(np.abs(baf - 0.5) < 0.25, axis=0) > max(1, len(baf) / 20)
    return both | (2 * np.sum(absent > _NO_SIGNAL, axis=0) > len(absent))
