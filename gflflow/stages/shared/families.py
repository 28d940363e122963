"""A run's families, and the haplotypes that segmentation finds in them for calling to use."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from gflflow.calling.germline import Kinship
from gflflow.layout import Layout
from gflflow.normalize.contigs import Contig
from gflflow.pedigree import Pedigree
from gflflow.pedigree.descent import Descent, can_tell
from gflflow.segment.families import anchor_snps, family_descent
from gflflow.stages.shared.batching import gather, pack
from gflflow.stages.shared.model import Array, Model
from gflflow.stages.shared.parts import load, save
from gflflow.stages.shared.signals import Signals


class Family(NamedTuple):
    """`typed` has the array that stands for each typed person, by their place in the pedigree."""

    number: int
    pedigree: Pedigree
    typed: dict[int, Array]


def kinship_of(paths: Layout, model: Model) -> Kinship:
    related = model.design in ("pedigree", "replicates")
    table = pl.read_parquet(paths.checked_pedigree, glob=False)
    return Kinship(model.arrays, Pedigree(table) if related else None)


def families_of(kinship: Kinship, model: Model) -> list[Family]:
    members = gather(model.arrays, lambda array: int(kinship.family[array.index]))
    return [
        Family(number, pedigree, {int(kinship.person[a.index]): a for a in members[number]})
        for number, pedigree in enumerate(kinship.pedigrees)
    ]


def family_packs(families: Sequence[Family], model: Model) -> list[list[Family]]:
    """The families of each task, among those whose SNPs can tell haplotypes apart."""
    telling = {
        arrays[0].index: (family, arrays)
        for family in families
        if len(arrays := [a for a in family.typed.values() if a.has_baf]) > 1
        if can_tell(family.pedigree)
    }
    size = sum(contig.size for contig in model.contigs), len(model.contigs)
    packs = pack([arrays for _, arrays in telling.values()], *size)
    return [[telling[arrays[0].index][0] for arrays in own] for own in packs]


def descent_file(paths: Layout, number: int, contig: Contig) -> Path:
    return paths.segment_parts / f"haplotypes-{number}" / f"{contig.start}.pickle"


def find_descent(paths: Layout, number: int, families: Sequence[Family], contig: Contig) -> None:
    """Save which haplotypes were passed on in one pack of families."""
    signals, found = Signals(paths), {}
    position = signals.cohort.position[contig.loci]

    @lru_cache(2)
    def snps_of(batch: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        frequency = signals.parameter("frequency", batch, 2, contig.loci)
        return anchor_snps(contig, position, frequency), position, frequency

    for family in families if contig.role != "Y" else ():
        typed = {k: a for k, a in family.typed.items() if a.has_baf and not a.change_of(contig)}
        if typed and len((snps := snps_of(next(iter(typed.values())).batch))[0]):
            codes = {k: signals.codes(a.index, contig.loci)[snps[0]] for k, a in typed.items()}
            found[family.number] = family_descent(family.pedigree, contig, *snps, codes)
    save(found, descent_file(paths, number, contig))


class Descents:
    """Reads them back on one contig. `packs` gives the pack of each family that has one."""

    def __init__(self, paths: Layout, contig: Contig, packs: Mapping[int, int]) -> None:
        self._packs = packs
        self._load = lru_cache(2)(lambda number: load(descent_file(paths, number, contig)))

    def __call__(self, family: int) -> Descent | None:
        return self._load(self._packs[family]).get(family) if family in self._packs else None


def pack_of_each(packs: Sequence[Sequence[Family]]) -> dict[int, int]:
    return {family.number: k for k, own in enumerate(packs) for family in own}
