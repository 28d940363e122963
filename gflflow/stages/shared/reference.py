"""An earlier run's marker model and common variants, laid on this run's markers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.layout import reference_group
from gflflow.model.parameters import PARAMETERS, Markers
from gflflow.normalize.contigs import Contig
from gflflow.stages.shared.model import Array, Batch, batch_of
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.store.results_schema import TILE
from gflflow.store.schema import CLUSTERS

# A run leaves a reference if a batch has this many people, so that it gives none of them away.
# Its markers on X and Y are learned from one sex, which must have this many.
FEWEST_PEOPLE, _FEWEST_OF_A_SEX = 20, 5
# The clusters of an allele are kept if the batch has this many copies of it.
_FEWEST_ALLELES = 5
# Exports of one array differ by the markers that a lab's filters dropped, and maps of one build
# by a base here and there.
_SAME_ARRAY, _SAME_BUILD = 0.7, 0.95


def panel_haplotypes(panel: Sequence[Array], contig: Contig, x_ploidy: int) -> int:
    """How many a contig's markers were learned from; 0 if so few people would be given away."""
    alike = [a for a in panel if contig.role != "X" or a.x_ploidy == x_ploidy]
    copies = [
        a.ploidy(contig) for a in alike if a.ploidy(contig) and (contig.autosome or not a.changes)
    ]
    return sum(copies) if len(copies) >= _FEWEST_OF_A_SEX else 0


def forget(markers: Markers, loci: slice) -> None:
    """Make some markers unlearned, but for being no evidence."""
    unresponsive, blank = markers.response[loci] == 0, Markers.unlearned(1, len(markers.loadings))
    for values, usual in zip(markers, blank, strict=True):
        values[..., loci] = usual
    markers.response[loci][unresponsive], markers.frequency[loci][unresponsive] = 0, np.nan


def forget_rare_alleles(markers: Markers, loci: slice, haplotypes: int, usual_dip: float) -> None:
    """Leave nothing that only the few carriers of an allele taught, nor how few they were."""
    least = min(_FEWEST_ALLELES / max(haplotypes, 1), 0.5)
    rare = loci.start + np.flatnonzero(np.abs(markers.frequency[loci] - 0.5) > 0.5 - least)
    common_b = markers.frequency[rare] > 0.5
    markers.baseline[rare] += np.where(common_b, 1, -1) * markers.slope[rare]
    markers.slope[rare], markers.dip[rare] = 0, usual_dip
    markers.baf_ab[rare], markers.baf_scale[rare] = 0, 1
    markers.baf_aa[rare[common_b]], markers.baf_bb[rare[~common_b]] = 0, 1
    markers.frequency[rare] = np.where(common_b, 1 - least / 2, least / 2)
    # A cluster's variance counts the people in it.
    for name in "aa_variance", "ab_variance", "bb_variance", "baf_ab_variance":
        getattr(markers, name)[loci] = 0


@dataclass(frozen=True)
class Common:
    """A reference's variants. Their places are loci of this run."""

    first: np.ndarray
    stop: np.ndarray
    frequency: np.ndarray
    cloud: np.ndarray
    background: np.ndarray


class Reference:
    def __init__(self, path: str, cohort: Cohort) -> None:
        self.path, self.cohort = path, cohort
        self.group = Group(reference_group(path), "reference")

    @property
    def has_model(self) -> bool:
        """False if it holds only the clusters that turn intensities into LRR and BAF."""
        # A results.zarr has markers too, by batch, but only a reference has variants.
        learned = self.group.has("markers") and self.group.has("first")
        if not learned and not (self.group.path / CLUSTERS).is_dir():
            raise InputError(
                "holds no marker model",
                f"A reference is a run of gflflow 0.2 or later, by the refined method and without "
                f"a reference of its own, with a batch of {FEWEST_PEOPLE} or more people.",
                self.path,
            )
        return learned and bool(self.group.attributes)

    @cached_property
    def batch(self) -> Batch:
        return batch_of("", self.group.read("levels"), self.group.read("priors"))

    @cached_property
    def source(self) -> np.ndarray:
        """The reference's locus for each of ours, or -1. Raises if it is not of our array."""
        ours = pl.DataFrame({"name": self.cohort.names.tolist(), "position": self.cohort.position})
        theirs = pl.DataFrame(
            {"name": self.group.read("locus").tolist(), "there": self.group.read("position")}
        )
        table = ours.join(theirs.with_row_index(), on="name", how="left", maintain_order="left")
        shared = table["index"].count()
        if shared < _SAME_ARRAY * max(len(ours), len(theirs) * (len(ours) > len(theirs) / 4)):
            cause = (
                f"is of another array: it has {len(theirs):,} markers and these files "
                f"{len(ours):,}, with {shared:,} in common"
            )
            raise InputError(cause, "Give a reference of this type of array, or none.", self.path)
        agree = int(((table["position"] - table["there"]).abs() <= 1).sum())
        if agree < _SAME_BUILD * shared:
            build = self.group.attributes["build"] or "not stated"
            moved = f"{shared - agree:,} of {shared:,} markers lie elsewhere"
            cause = f"is in another build ({build}): {moved}"
            raise InputError(cause, "Give --markers in the reference's build.", self.path)
        return table["index"].cast(pl.Int64).fill_null(-1).to_numpy()

    def tile(self, x_ploidy: int, tile: int, width: int) -> np.ndarray:
        """One tile of this run's marker table."""
        table = Markers.unlearned(width, self.batch.patterns).table()
        source = self.source[tile * TILE : (tile + 1) * TILE]
        # Format 1 has fewer parameters.
        ours = [*PARAMETERS, *(f"loading_{k + 1}" for k in range(self.batch.patterns))]
        stored = self.group.read("parameter").tolist()
        rows = np.array([(k, stored.index(name)) for k, name in enumerate(ours) if name in stored])
        for theirs in np.unique(source[source >= 0] // TILE).tolist():
            key = 0, 0, theirs
            key = (
                key
                if x_ploidy == 1 and self.group.chunk_path("markers", key).exists()
                else (1, 0, theirs)
            )
            here = np.flatnonzero(source // TILE == theirs)
            chunk = self.group.read_chunk("markers", key)[0]
            table[np.ix_(rows[:, 0], here)] = chunk[np.ix_(rows[:, 1], source[here] % TILE)]
        return table

    def variants(self) -> Common:
        ours = np.full(self.group.metadata("position")["shape"][0], -1)
        ours[self.source[self.source >= 0]] = np.flatnonzero(self.source >= 0)
        spans = zip(
            self.group.read("first").tolist(), self.group.read("stop").tolist(), strict=True
        )
        loci = [own[own >= 0] for own in (ours[first:stop] for first, stop in spans)]
        kept = np.flatnonzero([len(own) for own in loci])
        first, stop = (
            np.array([(loci[k].min(), loci[k].max() + 1) for k in kept], np.int64).reshape(-1, 2).T
        )
        frequency, cloud = self.group.read("frequency")[kept], self.group.read("cloud")[kept]
        background = (
            self.group.read("background")[kept] if self.group.has("background") else 0 * cloud
        )
        return Common(first, stop, frequency, cloud, background)
