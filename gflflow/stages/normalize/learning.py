"""The tasks that learn a batch's model from its panel: a survey, a pilot, and then each tile."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from gflflow.layout import Layout
from gflflow.model.parameters import PARAMETERS, MarkerPriors, Markers
from gflflow.normalize.arrays import Batch, Member
from gflflow.normalize.contigs import Contig, chromosome_bounds
from gflflow.normalize.markers import allele_frequencies, learn_markers, markers_of_one
from gflflow.normalize.patterns import Pilot, pilot_loci, priors_of, run_pilot
from gflflow.normalize.peers import Peers, lacking, peers_on, read_both
from gflflow.normalize.stretches import Genome
from gflflow.normalize.survey import Survey, survey
from gflflow.normalize.waves import gc_trend
from gflflow.stages.normalize.files import kept, side
from gflflow.stages.normalize.measuring import autosomes_of
from gflflow.stages.shared.signals import usable_baf
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.store.results_schema import TILE

# The paper's allele frequencies take their prior from even parts of a chromosome, up to this long.
_FREQUENCY_PART = 50_000
# X or Y has priors of its own if it has this many markers.
_FEWEST_MARKERS = 50


def centered(
    paths: Layout, lrr: np.ndarray, member: Member, contig: Contig, loci: slice | np.ndarray
) -> np.ndarray:
    """An array's LRR at some loci, less its level on their contig and any trend with GC content."""
    lrr = lrr - np.float32(member.level(contig))
    for gc in side(paths, "gc", loci):
        lrr -= gc_trend(lrr, gc, member.array.noise.sigma)
    return lrr


def survey_arrays(
    paths: Layout, members: Sequence[tuple[Member, int]], contigs: Sequence[Contig]
) -> list[Survey]:
    """Each member comes with the number of its platform."""
    cohort, found = Cohort(paths.cohort), []
    genome = Genome(
        Markers.unlearned(cohort.shape[1]), chromosome_bounds(contigs), kept(paths, "gaps")
    )
    for member, platform in members:
        lrr, baf = (
            cohort.read("lrr", [member.array.row])[0],
            usable_baf(cohort, [member.array.row])[0],
        )
        for contig in contigs:
            lrr[contig.loci] = centered(paths, lrr[contig.loci], member, contig, contig.loci)
        found.append(survey(lrr, baf, member, contigs, genome, kept(paths, f"pilot-{platform}")))
    return found


def _read(
    paths: Layout,
    cohort: Cohort,
    members: Sequence[Member],
    contig: Contig,
    loci: slice | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Centered LRR and BAF as [array, locus], without the arrays' events."""
    hull = loci if isinstance(loci, slice) else slice(loci[0], loci[-1] + 1)
    index = slice(None) if isinstance(loci, slice) else loci - loci[0]
    lrr, baf = np.empty((2, len(members), len(np.r_[loci])), np.float32)
    for k, one in enumerate(members):
        signals = (
            cohort.read("lrr", [one.array.row], hull)[0],
            usable_baf(cohort, [one.array.row], hull)[0],
        )
        for values in signals:
            one.hide(values, hull.start)
        lrr[k], baf[k] = centered(paths, signals[0][index], one, contig, loci), signals[1][index]
    return lrr, baf


def pilot_batch(
    paths: Layout, platform: int, panel: Sequence[Member], contigs: Sequence[Contig]
) -> tuple[Pilot, tuple[MarkerPriors, ...]]:
    """The pilot, and how the markers vary on the autosomes, on one X, on two and on Y."""
    cohort, autosome = Cohort(paths.cohort), autosomes_of(contigs)[0]
    signals = _read(paths, cohort, panel, autosome, kept(paths, f"pilot-{platform}"))
    pilot = run_pilot(*signals, Peers(list(panel), 2, []).noise)
    found = [pilot.prior] * 4
    for contig in (contig for contig in contigs if contig.role in ("X", "Y")):
        loci = contig.start + np.flatnonzero(kept(paths, f"seen-{platform}")[contig.loci])
        for peers in peers_on(contig, panel):
            if len(peers.members) > 1 and len(loci) >= _FEWEST_MARKERS:
                own = priors_of(
                    *_read(paths, cohort, peers.members, contig, pilot_loci(loci)), peers.noise
                )
                own = own._replace(
                    scale_readings=pilot.prior.scale_readings, loadings=pilot.prior.loadings
                )
                found[contig.scope(peers.copies)] = own
    return pilot, tuple(found)


def learn_tile(
    paths: Layout,
    number: int,
    tile: int,
    contigs: Sequence[Contig],
    panel: Sequence[Member],
    batch: Batch | None,
    refined: bool,
) -> None:
    """Write one tile of a batch's model. With no `batch`, it holds only allele frequencies."""
    cohort, results = Cohort(paths.cohort), Group(paths.results)
    first, stop = tile * TILE, min((tile + 1) * TILE, cohort.shape[1])
    rows, width = results.chunks("markers")[2:]
    tables = np.array([Markers.unlearned(width, rows - len(PARAMETERS)).table()] * 2)
    inside = [c for c in contigs if c.start < stop and first < c.stop]
    # Autosomes go together, since a map may have many small ones.
    for _, run in groupby(inside, lambda c: c.autosome or c):
        some = list(run)
        contig, loci = some[0], slice(max(some[0].start, first), min(some[-1].stop, stop))
        found, both = [], contig.known_both(loci)
        for peers in peers_on(contig, panel):
            lrr, baf = _read(paths, cohort, peers.members, contig, loci)
            markers = Markers.unlearned(lrr.shape[1])
            if batch and len(lrr) > 1:
                markers = learn_markers(
                    lrr, baf, peers.noise, peers.scores, batch.priors_on(contig, peers.copies)
                )[0]
                if peers.copies == 1:
                    both |= read_both(baf, cohort.read("lrr", lacking(contig, panel), loci))
            elif batch and len(lrr):
                markers = markers_of_one(lrr[0], baf[0], peers.noise.sigma[0], batch.priors[0])
            elif batch and panel:  # What nobody could teach stays in the noise.
                nothing = np.full(lrr.shape[1], np.nan)
                markers = markers_of_one(
                    nothing, nothing, panel[0].array.noise.sigma, batch.priors[0]
                )
            markers.frequency[:] = (
                allele_frequencies(baf, peers.copies)
                if refined
                else _published_frequencies(cohort, some, loci, peers)
            )
            found.append((peers, markers))
        for peers, markers in found:
            for given in side(paths, "pfb", loci):
                markers.frequency[:] = np.where(
                    given > 1, np.nan, np.where(np.isnan(given), markers.frequency, given)
                )
            if refined:
                markers.response[both], markers.link[both], markers.frequency[both] = 0, 0, np.nan
            table = markers.table()
            tables[peers.tables, : len(table), loci.start - first : loci.stop - first] = table
    for ploidy in (1,) if all(contig.autosome for contig in inside) else (0, 1):
        results.write_chunk("markers", (number, ploidy, 0, tile), tables[ploidy])


def _published_frequencies(
    cohort: Cohort, contigs: Sequence[Contig], loci: slice, peers: Peers
) -> np.ndarray:
    found = np.empty(loci.stop - loci.start, np.float32)
    for contig in contigs:
        edges = np.linspace(contig.start, contig.stop, -(-contig.size // _FREQUENCY_PART) + 1)
        for start, stop in pairwise(edges.astype(int).tolist()):
            low, high = max(start, loci.start), min(stop, loci.stop)
            if low < high:
                own = allele_frequencies(
                    usable_baf(cohort, peers.rows, slice(start, stop)), peers.copies
                )
                found[low - loci.start : high - loci.start] = own[low - start : high - start]
    return found
