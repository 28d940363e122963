"""The signals of some arrays of one batch on one contig, and the evidence of single markers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.equations import reading_evidence
from gflflow.model.parameters import COPIES, MarkerPriors, Markers, Noise, Response
from gflflow.model.plain import Readings

# How far an end may move, in markers.
REACH = 24
# The column of a profile at which single markers are read, by copies. From four copies on the
# bands may lie anywhere, so BAF is no evidence.
_COLUMN = np.array(
    [bands.NO_DNA, bands.ONE_HAPLOTYPE, bands.BALANCED, np.abs(bands.IMBALANCES - 1 / 6).argmin()]
    + [bands.BALANCED] * 3
)


@dataclass(frozen=True)
class Tracks:
    """Signals are [array, marker], without the arrays' mosaic events."""

    lrr: np.ndarray  # corrected
    leveled: np.ndarray | None  # LRR without waves alone, if the markers may be learned again
    codes: np.ndarray  # corrected BAF, where it is evidence of a germline variant
    genotypes: np.ndarray  # the same codes with none hidden
    markers: Markers
    prior: MarkerPriors
    noise: Noise
    scores: np.ndarray  # [array, pattern]
    response: Response
    expected: int  # the copies at which LRR is zero
    position: np.ndarray
    gaps: np.ndarray  # flags the markers that follow a gap, or begin a chromosome

    @cached_property
    def repeated(self) -> np.ndarray:
        """Flags the markers at the position of the one before."""
        return (np.diff(self.position, prepend=-1) == 0) & ~self.gaps

    @cached_property
    def distinct(self) -> np.ndarray:
        """The number of distinct positions before each marker."""
        return np.append(0, np.cumsum(~self.repeated))

    @cached_property
    def worth(self) -> np.ndarray:
        return marker_worth(self.markers, self.repeated, self.markers.link)

    @cached_property
    def heterozygosity(self) -> np.ndarray:
        """NaN where BAF is no evidence. A SNP that is typed twice counts once."""
        frequency, unused = self.markers.frequency, self.repeated | (self.expected == 1)
        return np.where(unused, np.float32(np.nan), 2 * frequency * (1 - frequency))

    @cached_property
    def levels(self) -> np.ndarray:
        return self.response.level(COPIES, self.expected)

    def positions(self, start: Any, stop: Any) -> Any:
        """The number of distinct positions in a span."""
        return self.distinct[stop] - self.distinct[start + 1] + 1

    def reach(self, start: int, stop: int) -> tuple[int, int]:
        """How far a span may grow: not past a gap, nor past the contig."""
        low, high = max(start - REACH, 0), min(stop + REACH, len(self.gaps))
        before, after = self.gaps[low : start + 1].nonzero()[0], self.gaps[stop:high].nonzero()[0]
        return low + int(before[-1]) if len(before) else low, stop + int(after[0]) if len(
            after
        ) else high

    def evidence(
        self, lrr: np.ndarray, rows: Any, loci: Any, copies: Any, level: Any
    ) -> np.ndarray:
        """Each reading's log-likelihood ratio for `copies` that move LRR to `level`.

        `lrr` has the readings at these `rows` and `loci`, and all arguments broadcast.
        """
        lrr, rows, loci, copies, level = np.broadcast_arrays(lrr, rows, loci, copies, level)
        rows, loci, copies = rows.flatten(), loci.flatten(), copies.flatten()
        readings = Readings(
            rows,
            loci,
            lrr.flatten(),
            self.codes[rows, loci],
            self.worth[loci],
            self.heterozygosity[loci],
            level.astype(float).ravel(),
            copies < self.expected,
            _COLUMN[copies] * (self.expected == 2),
        )
        return reading_evidence(readings, self.markers, self.noise).reshape(lrr.shape)


def marker_worth(markers: Markers, repeated: np.ndarray, link: np.ndarray | float) -> np.ndarray:
    """What each marker's LRR is worth beside an independent one's.

    For noise of correlation ρ between neighbors, these are the weights of generalized least
    squares: the mean of (1 − ρ) / (1 + ρ) on the marker's two sides.
    """
    rho = np.zeros(len(repeated) + 1)
    rho[1:-1] = np.maximum(link, priors.SAME_POSITION_LINK * repeated)[1:]
    half = 0.5 * (1 - rho) / (1 + rho)
    return (half[:-1] + half[1:]) * (markers.response > 0)
