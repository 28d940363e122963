"""What is learned about arrays, markers and batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gflflow.model import priors

COPIES = np.arange(7)  # the totals that are genotyped; the last stands for six or more
ALLELES = 4  # a haplotype has 0 to 3 copies
# The scale of a reading's t distribution, over its SD as measured from the MAD.
T_SCALE = 0.6745 / 0.7111
# The numbers of markers at which the noise that a span shares is measured.
LENGTHS = (4, 16, 64, 256)
# A marker whose response is below this does not follow a variant.
LEAST_RESPONSE = 0.25


class Noise(NamedTuple):
    """The noise of one array. After `stack`, each field has a row for each of several."""

    sigma: Any  # SD of LRR at a typical marker
    baf_center: Any = 0.5  # BAF of heterozygotes
    baf_sd: Any = 0.04
    homozygous_sd: Any = 0.016
    short_runs: Any = 0.05  # share of blocks that lack heterozygotes through linkage disequilibrium
    long_runs: Any = priors.LEAST_AUTOZYGOSITY  # share of the genome that is identical by descent
    waves: Any = (0.0,) * len(LENGTHS)  # SD of the LRR noise that spans of LENGTHS share
    below: Any = 1.0  # how much further its lowest readings lie than a t distribution's

    @classmethod
    def stack(cls, noises: Sequence["Noise"]) -> "Noise":
        return cls(*(np.array(field, np.float32) for field in zip(*noises, strict=True)))

    def at(self, rows: np.ndarray) -> "Noise":
        return Noise(*(field[rows] for field in self))


class Markers(NamedTuple):
    """The marker model, as float32 along the markers. docs/normalization.md has the equation."""

    baseline: np.ndarray  # mean LRR of the two homozygotes
    slope: np.ndarray  # half of the LRR of BB less that of AA
    dip: np.ndarray  # LRR of AB less the baseline
    scale: np.ndarray  # LRR noise, relative to the array's
    response: np.ndarray  # LRR change of an event, relative to the batch's; 0 is no evidence
    link: np.ndarray  # correlation of the LRR noise with that of the marker before
    frequency: np.ndarray  # of the B allele; NaN if BAF is no evidence
    baf_aa: np.ndarray  # BAF of AA
    baf_ab: np.ndarray  # BAF of AB, less the array's own center
    baf_bb: np.ndarray  # BAF of BB
    baf_scale: np.ndarray  # BAF noise of AB, relative to the array's
    end_scale: np.ndarray  # BAF noise of AA and BB, relative to the array's
    aa_variance: np.ndarray  # posterior variance of the LRR of AA
    ab_variance: np.ndarray
    bb_variance: np.ndarray
    baf_ab_variance: np.ndarray
    loadings: np.ndarray  # [pattern, marker]

    @classmethod
    def of(cls, table: np.ndarray) -> "Markers":
        """From a row for each of PARAMETERS, and then one for each pattern."""
        table = np.ascontiguousarray(table, np.float32)
        return cls._make([*table[: len(PARAMETERS)], table[len(PARAMETERS) :]])

    @classmethod
    def unlearned(cls, count: int, patterns: int = 0) -> "Markers":
        markers = cls.of(np.zeros((len(PARAMETERS) + patterns, count), np.float32))
        for name in "scale", "response", "baf_bb", "baf_scale", "end_scale":
            getattr(markers, name)[:] = 1
        markers.frequency[:] = 0.5
        return markers

    def table(self) -> np.ndarray:
        return np.vstack(self, dtype=np.float32)

    def at(self, index: slice | np.ndarray) -> "Markers":
        fields = [field[index] for field in self[:-1]]
        return Markers._make([*fields, np.ascontiguousarray(self.loadings[:, index])])


PARAMETERS = Markers._fields[:-1]


class MarkerPriors(NamedTuple):
    """How much the markers of a batch differ. All but the usual dip and the readings are
    variances."""

    baseline: float = 0.0
    slope: float = 0.0
    dip: float = 0.0
    usual_dip: float = 0.0
    baf_ab: float = 0.0
    scale_readings: float = 1e4  # readings' worth of belief that a marker's noise is typical
    loadings: tuple[float, ...] = ()


@dataclass(frozen=True)
class Response:
    """How LRR follows the copies, on one batch or at one variant."""

    slope: float = priors.RESPONSE  # k, the LRR per doubling
    log_sd: float = priors.RESPONSE_LOG_SD  # how unsure that is
    background: float = 0.0  # p, the copies that a probe reads besides

    @property
    def spread(self) -> float:
        """The SD of an event's level, as a share of that level."""
        return float(np.hypot(priors.VARIANT_RESPONSE_SD, self.log_sd))

    def spread_over(self, markers: Any) -> Any:
        """The same for an event of so many markers, each of which responds in its own way."""
        markers = np.maximum(markers, 1)
        local = (1 + 3 * np.minimum(priors.VARIANT_MARKERS / markers, 1)) / 4
        variant = local * priors.VARIANT_RESPONSE_SD**2 + priors.MARKER_RESPONSE_SD**2 / markers
        return np.sqrt(variant + self.log_sd**2)

    def level(self, copies: ArrayLike, expected: ArrayLike = 2) -> np.ndarray:
        """LRR = k log2((n + p) / (e + p)), at n mean copies where e are expected."""
        ratio = np.add(copies, self.background) / np.add(expected, self.background)
        return np.maximum(self.slope * np.log2(np.maximum(ratio, 1e-30)), priors.DARK_LEVEL)
