"""A simulated cohort, which makes one array at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import polars as pl

from gflflow.simulate.genomes import Genome, homolog_copies, usual_doses
from gflflow.simulate.markers import MarkerMap
from gflflow.simulate.quirks import PATTERNS
from gflflow.simulate.signal import Platform, measure
from gflflow.simulate.truth import planted_events


class SomaticEvent(NamedTuple):
    """Loci where a fraction of the cells have other copies of the two haplotypes."""

    chrom: str
    first: int
    stop: int
    copies: tuple[int, int]
    fraction: float


@dataclass(frozen=True)
class SimulatedArray:
    """One row of the sample sheet, and what is hidden behind it."""

    sample: str
    subject: str
    sex: int
    platform: Platform
    batch: str = "B1"
    role: str | None = None
    noise_factor: float = 1.0
    events: tuple[SomaticEvent, ...] = ()
    plate: int = 0  # Arrays of one batch and plate have similar scores on the shared patterns.
    x_copies: float | None = None  # mean copies per cell; None is what is usual for `sex`
    y_copies: float | None = None
    contaminant: str | None = None  # another subject
    contamination: float = 0.0  # that subject's share of the DNA

    @property
    def doses(self) -> tuple[float, float]:
        """Mean copies of X and of Y in the subject's own cells."""
        x, y = usual_doses(self.sex)
        return (
            x if self.x_copies is None else self.x_copies,
            y if self.y_copies is None else self.y_copies,
        )


@dataclass(frozen=True)
class SimulatedCohort:
    """Arrays with known truth. Each has its own seed, so they can be made in any order."""

    design: str
    seed: int
    markers: MarkerMap
    people: pl.DataFrame  # PEDIGREE, and `typed`
    sites: pl.DataFrame  # from `cnv_sites`
    genomes: dict[str, Genome]
    arrays: list[SimulatedArray]
    # Loci whose probes read a paralog, and so see no CNV or somatic event.
    paralogs: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def __iter__(self) -> Iterator[tuple[SimulatedArray, np.ndarray, np.ndarray]]:
        for index, array in enumerate(self.arrays):
            yield array, *self.signals(index)

    def with_array(self, sample: str, /, **changes: Any) -> "SimulatedCohort":
        """A copy in which one array has other fields, such as `x_copies=2` for XXY."""
        arrays = list(self.arrays)
        index = [array.sample for array in arrays].index(sample)
        arrays[index] = replace(arrays[index], **changes)
        return replace(self, arrays=arrays)

    def with_noise(self, factor: float) -> "SimulatedCohort":
        """A copy in which each array's own LRR noise is `factor` times as large.

        The people, their CNVs, BAF, and what the arrays share stay the same.
        """
        platforms = {id(array.platform): array.platform for array in self.arrays}
        scaled = {key: replace(one, noise=factor * one.noise) for key, one in platforms.items()}
        arrays = [replace(array, platform=scaled[id(array.platform)]) for array in self.arrays]
        return replace(self, arrays=arrays)

    def signals(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """LRR and BAF of an array, at the loci of its platform."""
        array = self.arrays[index]
        copies, alleles, doses = [], [], np.zeros(2)
        for source, share in self._sources(array):
            seen = self._copies(source)
            if len(self.paralogs):
                seen[:, self.paralogs] = homolog_copies(self.markers, *source.doses)[
                    :, self.paralogs
                ]
            copies.append(seen * np.float32(share))
            alleles += [side.alleles(self.markers) for side in self.genomes[source.subject]]
            doses += share * np.array(source.doses)
        plate = np.random.default_rng([self.seed, 5, crc32(array.batch.encode()), array.plate])
        return measure(
            np.concatenate(copies),
            np.stack(alleles),
            array.platform,
            np.random.default_rng([self.seed, 1, index]),
            noise_factor=array.noise_factor,
            doses=(doses[0], doses[1]),
            plate=plate.standard_normal(PATTERNS),
        )

    def copies(self, index: int) -> np.ndarray:
        """Mean copies per cell of an array's two haplotypes, 2 × N over the whole map."""
        return self._copies(self.arrays[index])

    def truth(self) -> pl.DataFrame:
        """Every planted event, by array, or by subject in the replicates design."""
        return planted_events(self)

    def _copies(self, array: SimulatedArray) -> np.ndarray:
        copies = homolog_copies(self.markers, *array.doses)
        first, stop = self.sites["first"].to_numpy(), self.sites["stop"].to_numpy()
        for side, haplotype in enumerate(self.genomes[array.subject]):
            for site in np.flatnonzero(haplotype.copies != 1):
                copies[side, first[site] : stop[site]] *= haplotype.copies[site]
        for event in array.events:
            factor = 1 + event.fraction * (np.array(event.copies) - 1)
            copies[:, event.first : event.stop] *= factor[:, None]
        return copies

    def _sources(self, array: SimulatedArray) -> list[tuple[SimulatedArray, float]]:
        """Whose DNA an array holds, and in what shares. A contaminant is as on its first array."""
        if not array.contamination:
            return [(array, 1.0)]
        other = next((one for one in self.arrays if one.subject == array.contaminant), None)
        if other is None:
            raise ValueError(f"{array.sample}'s contaminant, {array.contaminant}, has no array")
        return [(array, 1 - array.contamination), (other, array.contamination)]
