"""Haplotypes and their CNVs, passed down a pedigree.

A haplotype is a mosaic of founder haplotypes, whose alleles are a hash of founder and tag.
A genome therefore takes a few hundred bytes, however long the map.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from gflflow.columns import MALE
from gflflow.simulate.markers import PAR1, MarkerMap
from gflflow.simulate.sites import draw_site_copies

# 1 cM/Mb of a whole chromosome. They all fall on its arms, so short ones have more, as in people.
_CROSSOVERS_PER_BASE = 1e-8


@dataclass(frozen=True)
class Haplotype:
    starts: np.ndarray  # first locus of each piece
    founders: np.ndarray  # key of the founder haplotype that each piece descends from
    copies: np.ndarray  # at each CNV site
    de_novo: int | None = None  # the site that mutated in the meiosis that made this haplotype

    def alleles(self, markers: MarkerMap) -> np.ndarray:
        """Whether each locus has the B allele."""
        bits = np.repeat(self.founders, np.diff(self.starts, append=len(markers)))
        bits ^= markers.tag * np.uint32(0x9E3779B1)
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's finalizer
            bits ^= bits >> shift
            bits *= np.uint32(factor)
        return markers.has_b((bits >> 8).astype(np.float32) / 2**24)

    def founder_at(self, loci: np.ndarray) -> np.ndarray:
        return self.founders[np.searchsorted(self.starts, loci, "right") - 1]


Genome = tuple[Haplotype, Haplotype]  # paternal, maternal


def draw_alleles(markers: MarkerMap, rng: np.random.Generator) -> np.ndarray:
    """The 2 × N alleles of one person, in Hardy-Weinberg proportions."""
    return markers.has_b(rng.random((2, len(markers)), np.float32)[:, markers.tag])


def usual_doses(sex: int) -> tuple[int, int]:
    """Copies of X and of Y."""
    return (1, 1) if sex == MALE else (2, 0)


def split_x(dose: float) -> tuple[float, float]:
    """Copies of the father's X and of the mother's. The second is his, and any others are hers."""
    paternal = min(max(dose - 1, 0), 1)
    return paternal, dose - paternal


def homolog_copies(markers: MarkerMap, x: float, y: float) -> np.ndarray:
    """The 2 × N copies of the paternal and maternal haplotypes, given the doses of X and Y."""
    copies = np.ones((2, len(markers)), np.float32)
    for chrom in "X", "XY":
        copies[:, markers.loci(chrom)] = np.array(split_x(x))[:, None]
    copies[:, markers.loci("Y")] = np.array([y, 0])[:, None]
    copies[0, markers.pseudoautosomal] += y
    return copies


def normal_copies(markers: MarkerMap, sex: int) -> np.ndarray:
    """The same for the usual doses of a sex."""
    return homolog_copies(markers, *usual_doses(sex))


def drop_genes(
    people: pl.DataFrame,
    markers: MarkerMap,
    sites: pl.DataFrame,
    rng: np.random.Generator,
    de_novo_rate: float,
) -> dict[str, Genome]:
    """Everyone's genome. A share `de_novo_rate` of those with typed parents has a new CNV."""
    firsts = sites["first"].to_numpy()
    mutable = np.flatnonzero(((sites["kind"] == "de_novo") & (sites["chrom"] != "X")).to_numpy())
    if not len(mutable):  # On a short map, all sites kept for mutations may have fallen on X.
        mutable = np.flatnonzero(((sites["kind"] == "rare") & (sites["chrom"] != "X")).to_numpy())
    typed = people.filter("typed")["person"].implode()
    trios = people.filter("typed", pl.col("father").is_in(typed), pl.col("mother").is_in(typed))
    order = rng.permutation(len(trios))[: int(np.ceil(de_novo_rate * len(trios)))]
    mutations = dict(
        zip(trios["person"].gather(order), np.resize(mutable, len(order)), strict=True)
    )
    population = iter(draw_site_copies(sites, 2 * people["father"].null_count(), rng))

    def founder() -> Haplotype:
        key = rng.integers(2**32, size=1, dtype=np.uint32)
        return Haplotype(np.zeros(1, np.int64), key, next(population))

    genomes: dict[str, Genome] = {}
    for person, father, mother, sex in people.select(
        "person", "father", "mother", "sex"
    ).iter_rows():
        if father is None:
            genomes[person] = (founder(), founder())
            continue
        pair = [
            _gamete(genomes[father], markers, firsts, rng, gives="Y" if sex == MALE else "X"),
            _gamete(genomes[mother], markers, firsts, rng),
        ]
        site = mutations.get(person)
        if len(mutable) and site is not None:
            parental = (*genomes[father], *genomes[mother])
            if all(haplotype.copies[site] == 1 for haplotype in parental):
                side = rng.integers(2)
                pair[side].copies[site] = rng.choice([0, 2], p=[0.7, 0.3])
                pair[side] = replace(pair[side], de_novo=int(site))
        genomes[person] = (pair[0], pair[1])
    return genomes


def _gamete(
    parent: Genome,
    markers: MarkerMap,
    site_loci: np.ndarray,
    rng: np.random.Generator,
    gives: str | None = None,
) -> Haplotype:
    """A recombinant of a parent's haplotypes. A father `gives` his X or his Y."""
    cuts: list[int] = []
    sides: list[int] = []
    for chrom, loci in markers.chromosomes.items():
        if loci.start == loci.stop or chrom == "XY":
            continue
        if gives and chrom in ("X", "Y"):
            cuts.append(loci.start)
            sides.append(int(chrom == "X"))
            continue
        crossovers = rng.poisson(markers.position[loci.stop - 1] * _CROSSOVERS_PER_BASE)
        bases = markers.recombining_bases[loci]
        places = loci.start + bases.searchsorted(rng.uniform(bases[0], bases[-1], crossovers))
        side = int(rng.random() < 0.5)
        cuts += [loci.start, *sorted(places)]
        sides += [(side + turn) % 2 for turn in range(crossovers + 1)]
    if markers.pseudoautosomal.any():
        cuts, sides = _with_pseudoautosomal(cuts, sides, markers, gives, rng)

    def maternal(loci: np.ndarray) -> np.ndarray:
        return np.array(sides)[np.searchsorted(cuts, loci, "right") - 1]

    starts = np.unique(np.concatenate([cuts, parent[0].starts, parent[1].starts]))
    founders = np.where(
        maternal(starts), parent[1].founder_at(starts), parent[0].founder_at(starts)
    )
    changes = np.r_[True, founders[1:] != founders[:-1]]
    copies = np.where(maternal(site_loci), parent[1].copies, parent[0].copies)
    return Haplotype(starts[changes], founders[changes], copies)


def _with_pseudoautosomal(
    cuts: list[int],
    sides: list[int],
    markers: MarkerMap,
    gives: str | None,
    rng: np.random.Generator,
) -> tuple[list[int], list[int]]:
    """Pseudoautosomal markers go with the X or Y that they lie on, wherever the map lists them."""

    def side_at(loci: np.ndarray) -> np.ndarray:
        return np.array([0, *sides])[np.searchsorted(cuts, loci, "right")]

    loci, x = np.flatnonzero(markers.pseudoautosomal), markers.loci("X")
    position = markers.position[loci]
    if gives:
        # A father's X and Y cross over once in PAR1, which half of his gametes show.
        swapped = position < rng.integers(*PAR1) * rng.integers(2)
        own = swapped ^ (gives == "X")
    elif x.start < x.stop:
        own = side_at(np.minimum(x.start + markers.position[x].searchsorted(position), x.stop - 1))
    else:
        own = np.full(len(loci), rng.integers(2))
    places = np.unique(np.r_[cuts, loci, loci + 1]).astype(int)
    places = places[places < len(markers)]
    merged = side_at(places)
    merged[places.searchsorted(loci)] = own
    changes = np.r_[True, merged[1:] != merged[:-1]]
    return places[changes].tolist(), merged[changes].tolist()
