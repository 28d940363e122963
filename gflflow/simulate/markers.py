"""A marker map on human chromosomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

BUILD = "GRCh37"

# In Mb, rounded: where markers begin, the gap at the centromere, and where they end.
# X and Y stop short of the pseudoautosomal regions.
_EXTENTS = {
    "1": (0.7, 121, 143, 249),
    "2": (0.1, 90, 95, 243),
    "3": (0.1, 90, 94, 197),
    "4": (0.1, 49, 53, 191),
    "5": (0.1, 46, 50, 180),
    "6": (0.2, 58, 62, 171),
    "7": (0.1, 58, 62, 159),
    "8": (0.2, 43, 47, 146),
    "9": (0.1, 47, 66, 141),
    "10": (0.1, 39, 43, 135),
    "11": (0.2, 51, 55, 134),
    "12": (0.2, 34, 38, 133),
    "13": (19, 19, 19, 115),
    "14": (19, 19, 19, 107),
    "15": (20, 20, 20, 102),
    "16": (0.1, 35, 46, 90),
    "17": (0.1, 22, 25, 81),
    "18": (0.1, 15, 19, 78),
    "19": (0.3, 24, 28, 59),
    "20": (0.1, 26, 30, 62),
    "21": (14, 14, 14, 48),
    "22": (16, 16, 16, 51),
    "X": (2.8, 58, 62, 154),
    "Y": (2.8, 10, 13, 28),
}
_MARKERS_PER_AUTOSOME = 5000

# In bases. The pseudoautosomal regions are as on X, where arrays list them.
PAR1, PAR2 = (60_001, 2_699_520), (154_931_044, 155_260_560)
TRANSPOSED = {"X": (88_400_000, 92_400_000), "Y": (2_900_000, 6_100_000)}
_XY_BLOCKS = {PAR1: 0.68, TRANSPOSED["X"]: 0.18, PAR2: 0.14}  # with their shares of markers
_XY_MEGABASES = 2  # XY gets as many markers as this much of an autosome.
_MARKERS_PER_BLOCK, _TAGS_PER_BLOCK = 12, 3  # of linkage disequilibrium


@dataclass(frozen=True)
class MarkerMap:
    """Loci in genome order."""

    chromosomes: dict[str, slice]
    position: np.ndarray
    frequency: np.ndarray  # of the B allele
    gc: np.ndarray  # GC content around the marker, scaled to mean 0 and SD 1
    intensity_only: np.ndarray
    # Markers with one tag are in linkage disequilibrium: a haplotype draws one number for them
    # all. A low one gives the B allele, or the A allele where `flipped`.
    tag: np.ndarray
    flipped: np.ndarray
    pseudoautosomal: np.ndarray  # All of XY, and a few markers of X.
    quirks: bool = False

    def __len__(self) -> int:
        return len(self.position)

    def loci(self, chrom: str) -> slice:
        """The loci of a chromosome, none if the map lacks it."""
        return self.chromosomes.get(chrom, slice(0, 0))

    def has_b(self, draws: np.ndarray) -> np.ndarray:
        """The alleles that follow from the number, uniform from 0 to 1, of each marker's tag."""
        return (draws < self._threshold) ^ self.flipped

    @cached_property
    def _threshold(self) -> np.ndarray:
        return np.where(self.flipped, 1 - self.frequency, self.frequency)

    @cached_property
    def recombining_bases(self) -> np.ndarray:
        """Each marker's position without the gap at the centromere, where no crossover falls."""
        bases = self.position.astype(float)
        for chrom in self.chromosomes.keys() & _EXTENTS.keys():
            own, (_, gap_start, gap_end, _) = bases[self.loci(chrom)], _EXTENTS[chrom]
            own -= own.clip(1e6 * gap_start, 1e6 * gap_end) - 1e6 * gap_start
        return bases

    @cached_property
    def table(self) -> pl.DataFrame:
        """`locus`, `chrom` and `position`."""
        counts = [loci.stop - loci.start for loci in self.chromosomes.values()]
        prefix = pl.Series(["snp", "cnvi"]).gather(self.intensity_only.astype(np.int8))
        chrom = pl.Series(list(self.chromosomes)).gather(np.repeat(range(len(counts)), counts))
        names = prefix + pl.int_range(1, len(self) + 1, eager=True).cast(pl.String).str.zfill(7)
        return pl.DataFrame({"locus": names, "chrom": chrom, "position": self.position})


def marker_map(
    markers: int,
    rng: np.random.Generator,
    *,
    chromosomes: Sequence[str] | None = None,
    intensity_only: float = 0.02,
    quirks: bool = True,
) -> MarkerMap:
    """Scatter markers unevenly over chromosomes, leaving the centromeres bare.

    By default a short map takes only the smallest autosomes, with X and Y, so that its markers
    lie about as close together as those of a real array. With `quirks`, neighbors are in linkage
    disequilibrium, a few probes share a position, and there are pseudoautosomal markers: most on
    a chromosome XY, and a few on X.
    """
    if chromosomes is None:
        autosomes = int(np.clip(markers // _MARKERS_PER_AUTOSOME, 2, 22))
        chromosomes = list(_EXTENTS)[22 - autosomes :] + ["XY"] * quirks
    thinning = {"X": 0.4, "Y": 0.2}
    share = np.cumsum([_covered(name) * thinning.get(name, 1) for name in chromosomes])
    bounds = np.r_[0, np.round(markers * share / share[-1])].astype(int).tolist()
    slices = {name: slice(*bounds[i : i + 2]) for i, name in enumerate(chromosomes)}
    positions = [_scatter(name, loci.stop - loci.start, rng) for name, loci in slices.items()]
    gc = np.concatenate([smooth_field(position, rng) for position in positions])
    plain = MarkerMap(
        chromosomes=slices,
        position=np.concatenate(positions),
        frequency=rng.beta(0.9, 0.8, markers).astype(np.float32),
        gc=((gc - gc.mean()) / gc.std()).astype(np.float32),
        intensity_only=rng.random(markers) < intensity_only,
        tag=np.arange(markers, dtype=np.uint32),
        flipped=np.zeros(markers, bool),
        pseudoautosomal=np.repeat([name == "XY" for name in slices], np.diff(bounds)),
    )
    return _with_quirks(plain, rng) if quirks else plain


def smooth_field(position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random hills and valleys, 1 to 10 Mb across, along one chromosome."""
    field = np.zeros(len(position))
    for step in (6e5, 2e6, 6e6):
        knots = np.arange(0, position.max(initial=0) + 2 * step, step)
        field += np.interp(position, knots, rng.standard_normal(len(knots)))
    return field


def _with_quirks(plain: MarkerMap, rng: np.random.Generator) -> MarkerMap:
    size, x = len(plain), plain.loci("X")
    position, pseudoautosomal = plain.position.copy(), plain.pseudoautosomal.copy()
    strays = x.start + np.arange(math.ceil((x.stop - x.start) / 500))
    position[strays] = np.sort(rng.integers(*PAR1, len(strays)))
    pseudoautosomal[strays] = True

    firsts = [loci.start for loci in plain.chromosomes.values() if loci.start < loci.stop]
    opens = rng.random(size) < 1 / _MARKERS_PER_BLOCK
    opens[firsts] = True
    starts, block = np.flatnonzero(opens), np.cumsum(opens) - 1
    choices = np.minimum(np.diff(starts, append=size), _TAGS_PER_BLOCK)
    tag = starts[block] + rng.integers(choices[block])
    # Markers of a tag have nearly its frequency, which makes their correlation high.
    odds = plain.frequency[tag] / (1 - plain.frequency[tag]).clip(1e-6)
    odds *= rng.lognormal(0, 0.6, size)
    flipped = rng.random(size) < 0.5
    frequency = np.where(flipped, 1, odds) / (1 + odds)

    # One probe in 500 repeats the one before it, and some of those are repeated again.
    repeats = rng.random(size) < 0.002
    repeats[1:] |= repeats[:-1] & (rng.random(size - 1) < 0.5)
    repeats[firsts] = False
    source = np.maximum.accumulate(np.where(repeats, 0, np.arange(size)))
    return replace(
        plain,
        position=position[source],
        frequency=frequency[source].astype(np.float32),
        intensity_only=plain.intensity_only[source],
        tag=tag[source].astype(np.uint32),
        flipped=flipped[source],
        pseudoautosomal=pseudoautosomal[source],
        quirks=True,
    )


def _covered(chrom: str) -> float:
    if chrom == "XY":
        return _XY_MEGABASES
    first, gap_start, gap_end, last = _EXTENTS[chrom]
    return last - first - (gap_end - gap_start)


def _scatter(chrom: str, count: int, rng: np.random.Generator) -> np.ndarray:
    if chrom == "XY":
        blocks = rng.choice(list(_XY_BLOCKS), count, p=list(_XY_BLOCKS.values()))
        return np.sort(rng.integers(*blocks.T))
    first, gap_start, gap_end, _ = _EXTENTS[chrom]
    steps = np.cumsum(rng.lognormal(0, 0.9, count + 1))
    megabases = first + _covered(chrom) * steps[:-1] / steps[-1]
    megabases[megabases > gap_start] += gap_end - gap_start
    return (megabases * 1e6).astype(np.int64)
