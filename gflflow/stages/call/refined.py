"""The refined method over a cohort: fit variants to each batch, share them, and genotype."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gflflow.calling.contig import Fitted, genotype_variants
from gflflow.calling.frequencies import Rates, private_rate, segregating_share
from gflflow.calling.genotypes import Families
from gflflow.calling.germline import Roster, chunks_of
from gflflow.calling.proposals import Proposal, least_evidence
from gflflow.cluster import Pool
from gflflow.layout import Layout, reference_group
from gflflow.model import priors
from gflflow.normalize.arrays import Array
from gflflow.normalize.contigs import Contig
from gflflow.stages.call import discovery
from gflflow.stages.call.discovery import Chunk, scratch
from gflflow.stages.call.sharing import share
from gflflow.stages.job import Job
from gflflow.stages.shared import families
from gflflow.stages.shared.model import Model
from gflflow.stages.shared.parts import load, packs, save
from gflflow.stages.shared.signals import Signals
from gflflow.store.results import Group

# Variants with up to this share of carriers count toward the rate of private ones.
_RARE = 0.03
# The noise that replicates share is measured on this many markers, and so many subjects at once.
_WEIGHED_MARKERS, _WEIGHED_SUBJECTS = 50_000, 256


class Outcome(NamedTuple):
    """Of a contig, whose tables wait in a scratch file."""

    rows: int
    carriers: dict[tuple[int, int], int]  # of each span that has several
    inexact: list[str]


class Refined:
    """`listed` has the spans of a catalog or a reference."""

    def __init__(
        self, job: Job, pool: Pool, model: Model, listed: Mapping[Contig, list[Proposal]]
    ) -> None:
        self.job, self.pool, self.model, self.listed = job, pool, model, listed
        self.paths, self.settings = job.paths, job.config["calling"]
        self.kinship = families.kinship_of(self.paths, model)
        # In this order, groups stay whole.
        self.packs = {a: k for k, pack in enumerate(packs(model)) for a in _indexes(pack)}
        self.ordered = [model.arrays[index] for index in self.packs]
        self._chunks: dict[str, list[list[Array]]] = {}

    def run(self) -> dict[Contig, Outcome]:
        found = self._discover()
        self._share()
        self.rates = rates = {auto: self._rate(found, auto) for auto in (True, False)}
        # X and Y have too few variants to show a higher rate, but may show noisier markers.
        rates[False] = Rates(*map(min, rates[False], rates[True]))
        if self.model.referenced:
            reference = Group(reference_group(self.job.config["reference"]))
            rates[True] = Rates(*reference.attributes["private_rates"])
        self.job.figures["private_rates"] = rates[True]
        del found

        contigs = self.model.contigs
        rosters = {role: self.kinship.roster(c) for role, c in {c.role: c for c in contigs}.items()}
        family_packs = families.family_packs(
            families.families_of(self.kinship, self.model), self.model
        )
        people = (
            rosters,
            self.kinship.pedigrees,
            families.pack_of_each(family_packs),
            self._weights(),
        )
        save(people, self.paths.call_parts / "people")
        work = {
            c.label: (self.paths, c, len(self.chunks(c)), rates[c.autosome], self.settings)
            for c in contigs
        }
        results = dict(zip(contigs, self.pool.map("genotype", genotype_contig, work), strict=True))
        if inexact := {family for result in results.values() for family in result.inexact}:
            self.job.warnings.append(
                f"{len(inexact)} pedigrees, such as {min(inexact)}, have too many loops for exact "
                "inference. Their genotypes come from belief propagation."
            )
        return results

    def chunks(self, contig: Contig) -> list[list[Array]]:
        if contig.role not in self._chunks:
            self._chunks[contig.role] = chunks_of(self.ordered, contig)
        return self._chunks[contig.role]

    def _task(self, contig: Contig, number: int) -> tuple[str, tuple]:
        arrays = self.chunks(contig)[number]
        batch, kin = (
            self.model.batches[arrays[0].batch],
            [self.kinship.kin[a.index] for a in arrays],
        )
        chunk = Chunk(number, arrays, kin, batch, self.model.referenced)
        name = f"{batch.name} {contig.label} ({number + 1})"
        return name, (self.paths, chunk, contig, self.settings)

    def _discover(self) -> dict[Contig, list[np.ndarray]]:
        tasks, owners, least = {}, [], least_evidence(len(self.kinship.units))
        for contig in self.model.contigs:
            for number, arrays in enumerate(self.chunks(contig)):
                name, arguments = self._task(contig, number)
                own = sorted({self.packs[array.index] for array in arrays})
                tasks[name] = (*arguments, own, self.listed.get(contig, []), least)
                owners.append(contig)
        found: dict[Contig, list[np.ndarray]] = {contig: [] for contig in self.model.contigs}
        for contig, some in zip(
            owners, self.pool.map("fit", discovery.discover, tasks), strict=True
        ):
            found[contig].append(some)
        return found

    def _share(self) -> None:
        """Where there are several chunks, fit each at the others' variants too."""
        kin, units = self.kinship.kin, len(self.kinship.units)
        contigs = [contig for contig in self.model.contigs if len(self.chunks(contig)) > 1]
        kinships = {
            role: [{array.index: kin[array.index] for array in own} for own in chunks]
            for role, chunks in self._chunks.items()
        }
        shares = {
            c.label: (self.paths, c, kinships[c.role], units, self.model.referenced)
            for c in contigs
        }
        fits = dict(self._task(c, k) for c in contigs for k in range(len(self.chunks(c))))
        if contigs:
            list(self.pool.map("share", share, shares))
            list(self.pool.map("fit again", discovery.refit, fits))

    def _rate(self, found: Mapping[Contig, list[np.ndarray]], autosomal: bool) -> Rates:
        contigs = [contig for contig in found if contig.autosome == autosomal]
        values = sum(c.size * a.distinct for c in contigs for own in self.chunks(c) for a in own)
        rows = [np.zeros((0, 4)), *(own for contig in contigs for own in found[contig])]
        gain, strength, carriers, among = np.concatenate(rows).T
        rare = carriers < np.maximum(1.5, _RARE * among)
        people = sum(array.distinct for array in self.model.arrays)
        return Rates(
            private_rate(strength[rare & (gain == 0)], values, people, priors.LOSSES),
            private_rate(strength[rare & (gain == 1)], values, people, 1 - priors.LOSSES),
            segregating_share(carriers[strength > priors.EVENT_COST]),
        )

    def _weights(self) -> np.ndarray:
        """Each array's share of noise that its subject's other arrays do not have."""
        units = self.kinship.units.values()
        repeats = [[array.index for array in own] for own in units if len(own) > 1]
        stop = max(contig.stop for contig in self.model.contigs)
        step = stop // _WEIGHED_MARKERS + 1
        tasks = {
            f"subjects from {k + 1}": (self.paths, repeats[k : k + _WEIGHED_SUBJECTS], step)
            for k in range(0, len(repeats), _WEIGHED_SUBJECTS)
        }
        weights = np.ones(len(self.model.arrays))
        for some in self.pool.map("weigh", discovery.weigh, tasks) if tasks else ():
            weights[list(some)] = list(some.values())
        return weights


def _indexes(pack: Sequence[Sequence[Array]]) -> list[int]:
    return [array.index for group in pack for array in group]


def genotype_contig(
    paths: Layout,
    contig: Contig,
    chunks: int,
    rates: Rates,
    settings: Mapping[str, Any],
) -> Outcome:
    rosters: dict[str, Roster]
    rosters, pedigrees, family_packs, weights = load(paths.call_parts / "people")
    fitted = Fitted.joined(load(scratch(paths, contig, f"variants-{k}")) for k in range(chunks))
    signals = Signals(paths)

    def codes(units: np.ndarray) -> np.ndarray:
        return np.array([signals.codes(unit, contig.loci) for unit in units.tolist()])

    descent = families.Descents(paths, contig, family_packs)
    related = Families(
        pedigrees, contig.linkage, settings["de_novo_rate"], descent, codes, contig.start
    )
    result = genotype_variants(
        fitted, rosters[contig.role], weights, related, rates, contig.breaks, settings
    )
    save(result, scratch(paths, contig, "genotyped"))
    counts = result.calls.group_by("first", "stop").len().filter(pl.col("len") > 1)
    carriers = {(first, stop): count for first, stop, count in counts.rows()}
    return Outcome(len(result.genotypes) + len(result.by_array), carriers, result.inexact)
