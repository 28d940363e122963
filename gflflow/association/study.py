"""What the tests are given: the people, their genotypes and a trait."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from gflflow.columns import EXPECTED_COPIES
from gflflow.evaluate.intervals import count_markers

# A carrier's dosage is at least this far from the expected copy number.
CARRIER_CHANGE = 0.5
_REGIONS_AT_ONCE = 32


@dataclass(frozen=True)
class Trait:
    """`values` and `covariates` have a row for each of a study's people."""

    name: str
    values: np.ndarray  # NaN if unknown. In a binary trait, 1 is a case and 0 a control.
    binary: bool
    covariates: pl.DataFrame = field(default_factory=pl.DataFrame)  # Text columns are categories.


@dataclass(frozen=True)
class Settings:
    """The config's section `association` explains these."""

    min_carriers: int = 5
    max_frequency: float = 0.01
    min_shared_markers: int = 10


@dataclass(frozen=True)
class Study:
    """People and regions are known by their row numbers in these tables."""

    people: pl.DataFrame  # sample, subject, sex, passed, tumor, batch, platform, noise
    regions: pl.DataFrame  # REGIONS
    # For some regions, each dosage that is not surely the expected one: which of those regions
    # it is in, whose it is, and its value, which is NaN if unknown.
    dosages: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
    # The losses and gains in some regions: region and person as numbers, type and SPAN.
    calls: Callable[[np.ndarray], pl.DataFrame]
    pedigree: pl.DataFrame  # PEDIGREE, without the links that SNPs refute
    pairs: pl.DataFrame  # close relatives by their SNPs: a, b and whether they are `duplicate`
    # With several types of array, the sorted positions that each has on each chromosome.
    markers: Mapping[str, dict[str, np.ndarray]] = field(default_factory=dict)
    genes: pl.DataFrame | None = None  # SPAN and name

    @cached_property
    def region_markers(self) -> dict[str, np.ndarray]:
        """For each type of array, its number of markers in each region."""
        return {name: count_markers(self.regions, own) for name, own in self.markers.items()}

    def changes(
        self, regions: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
        """A few regions at a time, with dosage less expected copies as [region, person].

        It is NaN for those whose sex lacks the chromosome or whose array has no marker there.
        """
        regions = np.arange(len(self.regions)) if regions is None else regions
        linkage = self.regions["linkage"].cast(pl.Enum(list(EXPECTED_COPIES))).to_physical()
        expected = np.array(list(EXPECTED_COPIES.values()))[linkage.to_numpy()]  # [region, sex]
        sex = self.people["sex"].to_numpy()
        groups = [(np.flatnonzero(sex == code), expected[:, code] <= 0) for code in range(3)]
        groups += [
            ((self.people["platform"] == name).arg_true().to_numpy(), counts == 0)
            for name, counts in self.region_markers.items()
        ]
        for first in range(0, len(regions), _REGIONS_AT_ONCE):
            some = regions[first : first + _REGIONS_AT_ONCE]
            row, person, dosage = self.dosages(some)
            entries = [(row, person, dosage - expected[some[row], sex[person]])]
            entries += [
                (np.full(len(people), row), people, np.full(len(people), np.nan))
                for people, unmeasured in groups
                for row in np.flatnonzero(unmeasured[some])
            ]
            row, person, change = map(np.concatenate, zip(*entries, strict=True))
            yield some, sparse.csr_array((change, (row, person)), (len(some), len(sex)), float)

    def count_carriers(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In each region, how many of some people are carriers and how many were measured."""
        carriers, measured = np.zeros((2, len(self.regions)), np.int64)
        for some, changes in self.changes():
            own = changes[:, people]
            row = np.repeat(np.arange(len(some)), np.diff(own.indptr))
            carriers[some] = np.bincount(row, np.abs(own.data) >= CARRIER_CHANGE, len(some))
            measured[some] = len(people) - np.bincount(row, np.isnan(own.data), len(some))
        return carriers, measured
