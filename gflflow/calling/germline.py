"""Which arrays are searched for germline variants on a contig, and who stands for whom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gflflow.calling.genotypes import Units
from gflflow.model import priors
from gflflow.model.bands import MISSING
from gflflow.normalize.arrays import Array
from gflflow.normalize.contigs import Contig, covered_bases
from gflflow.normalize.events import Event
from gflflow.pedigree import Pedigree

# A batch is fitted in even chunks of at most this many arrays.
CHUNK = 256


def relative_length(event: Event, position: np.ndarray, settings: Mapping[str, Any]) -> float:
    """Without its gaps, as a share of the least length of a mosaic event."""
    return covered_bases(position[event.loci], settings["max_gap"]) / max(
        settings["min_mosaic_length"], 1
    )


def mosaic_events(
    array: Array, contig: Contig, position: np.ndarray, settings: Mapping[str, Any]
) -> list[Event]:
    """An array's events in some of its cells, and its runs of homozygosity.

    BAF alone shows a short one too easily, so its LRR must have moved too. One of under a tenth of
    the length is likelier a germline variant whose probes respond weakly.
    """
    return [
        event
        for event in array.events_on(contig)
        if not event.germline or event.copies == array.ploidy(contig)
        if relative_length(event, position, settings)
        >= (0.1 if event.lrr_llr > priors.DOSE_COST else 1)
    ]


def is_called(array: Array, contig: Contig) -> bool:
    """Whether germline variants are sought. A changed dose leaves only X to search."""
    changed = (
        array.changes if contig.role == "PAR" else contig.role == "Y" and array.change_of(contig)
    )
    return bool(array.ploidy(contig)) and not array.tumor and not changed


def germline_part(
    array: Array, contig: Contig, position: np.ndarray, settings: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """What an array's mosaic events and a changed dose add to its LRR on a contig, and the least
    BAF code at each marker: MISSING where they hide the germline's BAF, and otherwise 0."""
    level, hidden = np.zeros(contig.size, np.float32), np.zeros(contig.size, np.uint8)
    for event in mosaic_events(array, contig, position, settings):
        part = slice(event.start - contig.start, event.stop - contig.start)
        level[part], hidden[part] = event.level * (event.copies != 2), MISSING
    if change := array.change_of(contig):
        level += np.float32(change.level)
        if not abs(array.x_copies - array.x_ploidy) < 0.01:
            hidden[:] = MISSING
    return level, hidden


def chunks_of(arrays: Sequence[Array], contig: Contig) -> list[list[Array]]:
    """The arrays that are fitted together, in the order given. They share a marker table."""
    alike: dict[tuple, list[Array]] = {}
    for array in arrays:
        if is_called(array, contig):
            one_x = contig.role in ("X", "PAR") and array.x_ploidy == 1
            alike.setdefault((array.batch, array.ploidy(contig), one_x), []).append(array)
    return [
        some[k * len(some) // count : (k + 1) * len(some) // count]
        for some in alike.values()
        for count in [-(-len(some) // CHUNK)]
        for k in range(count)
    ]


def units_of(arrays: Sequence[Array]) -> dict[int, list[Array]]:
    """Each germline unit's arrays that passed QC, or all if none did, by the index of the first."""
    grouped: dict[str, list[Array]] = {}
    for array in arrays:
        if not array.tumor:
            grouped.setdefault(array.unit, []).append(array)
    usable = ([array for array in own if array.passed] or own for own in grouped.values())
    return {own[0].index: own for own in usable}


@dataclass(frozen=True)
class Roster:
    """Everyone on one contig. A unit is known by the index of its first usable array."""

    unit: np.ndarray  # of each array; -1 if it is not used
    units: Units
    expected: np.ndarray
    offset: np.ndarray  # the copies of the whole chromosome, less `units.ploidy`
    changes: list[tuple[int, Event]]  # of the whole chromosome, in all cells


class Kinship:
    """The units of a cohort, and the families among them that are genotyped together."""

    def __init__(self, arrays: Sequence[Array], pedigree: Pedigree | None) -> None:
        self.units = units_of(arrays)
        self.family, self.person, self.leader = np.full((3, len(arrays)), -1)
        for unit, own in self.units.items():
            self.leader[[array.index for array in own]] = unit
        self.baf_sd = np.array([a.noise.baf_sd if a.has_baf else np.nan for a in arrays])
        self.pedigrees = self._families(pedigree) if pedigree else []
        # A name for each array, which it shares with its relatives and its subject's arrays.
        family = np.where(self.leader >= 0, self.family[self.leader], -1)
        self.kin: list[int] = np.where(family >= 0, -2 - family, self.leader).tolist()

    def _families(self, pedigree: Pedigree) -> list[Pedigree]:
        found: list[Pedigree] = []
        typed = {own[0].subject: own[0] for own in self.units.values() if own[0].passed}
        for component in pedigree.ancestry(set(typed).intersection(pedigree.people)).components():
            members = [typed[person] for person in component.people if person in typed]
            for array in members if len(members) > 1 else ():
                place = component.index[array.subject]
                component.sex[place] = array.sex  # X and Y follow the sex that the array shows.
                self.family[array.index], self.person[array.index] = len(found), place
            found += [component] * (len(members) > 1)
        return found

    def roster(self, contig: Contig) -> Roster:
        """It is the same on all contigs of one role."""
        count, family, leader = len(self.leader), self.family.copy(), np.full(len(self.leader), -1)
        ploidy, expected, offset, genome = np.zeros((4, count), np.int64)
        counted, changes = np.zeros(count, bool), []
        genomes: set[int] = set()
        for unit, own in self.units.items():
            first = own[0]
            change, called = first.change_of(contig), is_called(first, contig)
            ploidy[unit], expected[unit] = first.ploidy(contig), contig.expected(first.sex)
            for array in own:
                if called and is_called(array, contig) and array.ploidy(contig) == ploidy[unit]:
                    leader[array.index] = unit
            if change and called:
                offset[unit] = (change.copies if change.germline else expected[unit]) - ploidy[unit]
            changes += [(unit, change)] if change and change.germline else []
            # An extra or a missing chromosome is not inherited as its variants are.
            family[unit], genome[unit] = -1 if change or not called else family[unit], first.genome
            counted[unit] = called and first.passed and not change and first.genome not in genomes
            genomes |= {first.genome} if counted[unit] else set()
        units = Units(ploidy, counted, genome, family, self.person, self.baf_sd)
        return Roster(leader, units, expected, offset, changes)
