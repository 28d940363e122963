"""The stretches of the map that are analyzed apart, and their expected copy numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gflflow.columns import EXPECTED_COPIES
from gflflow.human import LENGTHS, SEX_LINKED, TRANSPOSED

# Birds' Z and W are measured as X and Y are, with the sexes reversed.
_ROLES = {"X": "X", "Y": "Y", "Z": "X", "W": "Y"}
# The blocks of XY lie tens of megabases apart.
_BLOCK_GAP = 10_000_000
# An event that reaches the transposed block may seem to end this many markers short of it.
_FLANK = 24
# Autosomes with fewer markers than this are analyzed side by side, up to this many markers at once.
_SHORT, _PACKED = 400, 10_000


@dataclass(frozen=True)
class Contig:
    """A chromosome, or the part of one with a single mode of inheritance.

    The short scaffolds of a draft genome are packed into one, which has the name of the first.
    """

    chrom: str
    start: int
    stop: int
    linkage: str = "autosomal"
    pseudoautosomal: bool = False
    transposed: tuple[int, int] = (0, 0)  # the loci known to read both X and Y
    breaks: tuple[int, ...] = ()  # the loci at which a further chromosome begins

    @property
    def loci(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def role(self) -> str:
        """X, Y, PAR or autosome."""
        return _ROLES.get(self.linkage, "PAR" if self.pseudoautosomal else "autosome")

    @property
    def autosome(self) -> bool:
        return self.role == "autosome"

    @property
    def label(self) -> str:
        return f"chr{self.chrom}" + (f" PAR at {self.start}" if self.pseudoautosomal else "")

    @property
    def bounds(self) -> np.ndarray:
        """The first locus of each of its chromosomes, and then its stop."""
        return np.array([self.start, *self.breaks, self.stop])

    def expected(self, sex: int) -> int:
        """The normal copy number. It is 0 where nothing is called, as on Y in females."""
        return max(EXPECTED_COPIES[self.linkage][sex], 0)

    def scope(self, x_ploidy: int) -> int:
        """Which priors its markers have: 0 on autosomes, 1 or 2 for that many X, and 3 on Y."""
        return {"X": x_ploidy or 2, "Y": 3}.get(self.role, 0)

    def known_both(self, loci: slice) -> np.ndarray:
        """Which of some loci are known by their position to read both X and Y."""
        index = np.arange(loci.start, loci.stop)
        return (self.transposed[0] <= index) & (index < self.transposed[1])

    def bridged(self, spans: np.ndarray) -> np.ndarray:
        """Rows of (start, stop, sign) among its own loci, with the transposed block if two of one
        sign flank it."""
        low, high = (end - self.start for end in self.transposed)
        near = [
            set(spans[(spans[:, 0] - _FLANK <= end) & (end <= spans[:, 1] + _FLANK), 2])
            for end in (low, high)
        ]
        return np.vstack(
            [spans, *([low, high, sign] for sign in sorted(near[0] & near[1]) if low < high)]
        )


def likely_build(ends: Mapping[str, int]) -> str | None:
    """The human build whose chromosomes hold the last markers, and end nearest to them."""
    slack = {
        # Y is left out: some maps give its pseudoautosomal markers their positions on X.
        build: [
            lengths[chrom] - end for chrom, end in ends.items() if chrom in lengths and chrom != "Y"
        ]
        for build, lengths in LENGTHS.items()
    }
    fits = {build: np.log1p(room).sum() for build, room in slack.items() if room and min(room) >= 0}
    return min(fits, key=fits.__getitem__, default=None)


def split_contigs(
    chromosomes: dict[str, slice], position: np.ndarray, build: str | None
) -> list[Contig]:
    """Contigs in genome order, without MT. `build` locates the pseudoautosomal regions."""
    contigs = []
    for chrom, loci in chromosomes.items():
        if chrom in ("X", "Y") and build in SEX_LINKED:
            bounds = (*SEX_LINKED[build][chrom], *TRANSPOSED[build][chrom])
            first, last, *both = (
                loci.start + position[loci].searchsorted(bounds, "right")
            ).tolist()
            contigs += [
                Contig(chrom, loci.start, first, pseudoautosomal=True),
                Contig(chrom, first, last, chrom, transposed=(both[0], both[1])),
                Contig(chrom, last, loci.stop, pseudoautosomal=True),
            ]
        elif chrom == "XY":
            cuts = loci.start + 1 + np.flatnonzero(np.diff(position[loci]) > _BLOCK_GAP)
            edges = pairwise([loci.start, *cuts.tolist(), loci.stop])
            contigs += [_block(position, start, stop) for start, stop in edges]
        elif chrom != "MT":
            linkage = chrom if chrom in _ROLES else "autosomal"
            contigs.append(Contig(chrom, loci.start, loci.stop, linkage))
    return [contig for contig in contigs if contig.size]


def _block(position: np.ndarray, start: int, stop: int) -> Contig:
    """A block of XY. Illumina lists the transposed block there too, whose probes read both."""
    first, last = position[start], position[stop - 1]
    inside = any(ends["X"][0] <= first and last <= ends["X"][1] for ends in TRANSPOSED.values())
    return Contig("XY", start, stop, "autosomal", True, (start, stop) if inside else (0, 0))


def packed(contigs: Sequence[Contig]) -> list[Contig]:
    """With runs of short autosomes as one contig each, since any contig has a fixed cost."""
    found: list[Contig] = []
    joinable = False
    for contig in contigs:
        short = contig.autosome and contig.size < _SHORT
        if short and joinable and found[-1].stop == contig.start and found[-1].size < _PACKED:
            found[-1] = replace(
                found[-1], stop=contig.stop, breaks=(*found[-1].breaks, contig.start)
            )
        else:
            found.append(contig)
        joinable = short
    return found


def chromosome_bounds(contigs: Sequence[Contig]) -> np.ndarray:
    """The loci at which a chromosome, or a part of X or Y, begins or ends."""
    return np.unique(np.concatenate([contig.bounds for contig in contigs]))


def find_gaps(position: np.ndarray, contigs: Sequence[Contig], max_gap: int) -> np.ndarray:
    """The loci that follow a gap within a chromosome. On a sparse map it must also be unusual."""
    found = []
    for contig in contigs:
        spacing = np.diff(position[contig.loci])
        usual = np.median(np.abs(spacing[:: len(spacing) // 1000 + 1])) if len(spacing) else 0
        wide = contig.start + 1 + np.flatnonzero(spacing > max(max_gap, 20 * usual))
        found.append(np.setdiff1d(wide, contig.bounds))
    return np.concatenate(found)


def covered_bases(position: np.ndarray, max_gap: int) -> int:
    """The length of a run of markers, without its gaps."""
    steps = np.diff(position)
    return int(steps[(steps > 0) & (steps <= max_gap)].sum())
