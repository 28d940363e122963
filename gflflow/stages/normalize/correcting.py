"""The task that applies the marker model to a block of arrays, and writes their signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gflflow.layout import Layout
from gflflow.model import bands
from gflflow.model.equations import center_baf, remove_markers
from gflflow.model.parameters import Markers, Noise
from gflflow.normalize import waves
from gflflow.normalize.arrays import Batch, Member
from gflflow.normalize.changes import segment_sums
from gflflow.normalize.complements import Complement
from gflflow.normalize.contigs import Contig, chromosome_bounds
from gflflow.normalize.correction import Findings, Setting, center_as_published, examine
from gflflow.normalize.mixtures import faint_mixture
from gflflow.normalize.patterns import pattern_scores
from gflflow.normalize.stretches import Genome
from gflflow.spans import spans_of
from gflflow.stages.normalize.files import kept, side
from gflflow.stages.normalize.learning import centered
from gflflow.stages.normalize.measuring import autosomes_of, mask_of
from gflflow.stages.shared.batching import gather
from gflflow.stages.shared.signals import Signals, lrr_steps, usable_baf
from gflflow.store.results_schema import TILE

# This many markers in a row without a value, which other arrays have, are worth a word.
_MISSING_RUN = 20


@dataclass(frozen=True)
class Corrected:
    findings: Findings
    scores: tuple[float, ...]
    lrr_sd: float
    contamination: float
    missing: list[tuple[int, int]]  # runs of loci


def correct_arrays(
    paths: Layout,
    block: int,
    members: Sequence[Member],
    batches: Mapping[int, tuple[Batch, int]],
    contigs: Sequence[Contig],
    refined: bool,
    smooth: bool,
) -> list[Corrected]:
    """`batches` has the members' batches by number, each with the number of its platform."""
    signals, done = Signals(paths), {}
    steps = np.empty((len(members), signals.cohort.shape[1]), np.int16)
    codes, trends = np.empty(steps.shape, np.uint8), {}
    alike = gather(
        range(len(members)), lambda k: (members[k].array.batch, members[k].array.x_ploidy == 1)
    )
    for (number, one_x), places in alike.items():
        correction = _Correction(
            paths, signals, number, 2 - one_x, *batches[number], contigs, smooth
        )
        for k in places:
            lrr, codes[k], trends[k], done[k] = correction.apply(members[k])
            steps[k] = lrr_steps(
                lrr if refined else correction.published(members[k], done[k].findings)
            )
    trend = lrr_steps(np.array([trends[k] for k in range(len(members))]))
    for name, values in ("lrr_corrected", steps), ("baf_corrected", codes), ("trend", trend):
        signals.results.write_chunk(name, (block, 0), values)
    return [done[k] for k in range(len(members))]


class _Correction:
    """For the arrays that share a marker table."""

    def __init__(
        self,
        paths: Layout,
        signals: Signals,
        number: int,
        x_ploidy: int,
        batch: Batch,
        platform: int,
        contigs: Sequence[Contig],
        smooth: bool,
    ) -> None:
        self.paths, self.cohort, self.contigs, self.batch = paths, signals.cohort, contigs, batch
        self.size, self.sample = signals.cohort.shape[1], kept(paths, f"pilot-{platform}")
        self.searched = kept(paths, f"seen-{platform}") & mask_of(
            [c for c in contigs if c.role != "Y"], self.size
        )
        self.sampled = signals.markers(number, x_ploidy, self.sample, batch.patterns)
        self.tiles = [
            Markers.of(signals.tile(number, x_ploidy, k)) for k in range(-(-self.size // TILE))
        ]
        markers = signals.markers(number, x_ploidy, slice(0, self.size))
        self.silent = np.flatnonzero(np.isnan(markers.frequency))
        genome = Genome(markers, chromosome_bounds(contigs), kept(paths, "gaps"))
        self.setting = Setting(contigs, genome, self.sample, batch, smooth)
        self.offsets = waves.block_offsets([contig.size for contig in contigs])

    def apply(self, member: Member) -> tuple[np.ndarray, np.ndarray, np.ndarray, Corrected]:
        """Corrected LRR, the codes of corrected BAF, the trend by block, and what they show."""
        array = member.array
        lrr, baf = (
            self.cohort.read("lrr", [array.row])[0].clip(-15, 15),
            usable_baf(self.cohort, [array.row])[0],
        )
        contamination = faint_mixture(baf[self.sample], self.sampled.frequency)
        trend = np.concatenate([self._first_trend(lrr[c.loci], member, c) for c in self.contigs])
        self._subtract(lrr, trend)
        leverage = np.full(self.size, np.nan, np.float32)
        for contig in self.contigs:
            leverage[contig.loci] = member.leverage.get(contig.role, np.nan)
        member.hide(leverage, 0)

        scores = np.array(array.scores, np.float32)
        if len(scores) < self.batch.patterns:  # It was not in the panel.
            own = lrr[self.sample], baf[self.sample], leverage[self.sample]
            left = _without_markers(*own, self.sampled, array.noise, scores)[0]
            scores = pattern_scores(left, self.sampled, array.noise.sigma)
        for k, markers in enumerate(self.tiles):
            loci = slice(k * TILE, min((k + 1) * TILE, self.size))
            markers = (
                markers
                if len(lrr[loci]) == len(markers.scale)
                else markers.at(slice(len(lrr[loci])))
            )
            lrr[loci], baf[loci] = _without_markers(
                lrr[loci], baf[loci], leverage[loci], markers, array.noise, scores
            )
        codes = bands.baf_codes(baf)
        codes[self.silent] = bands.MISSING

        found, wave = examine(lrr, codes, array, member.complement, self.setting)
        for contig, first, stop in zip(self.contigs, self.offsets, self.offsets[1:], strict=False):
            ploidy, expected = member.complement.ploidy_on(contig), contig.expected(array.sex)
            if ploidy and expected:  # Zero is the copies that its sex should have.
                wave[first:stop] -= self.batch.x_response.level(ploidy, expected)
        self._subtract(lrr, wave)
        some = np.concatenate(
            [lrr[c.loci][:: self.size // 100_000 + 1] for c in autosomes_of(self.contigs)]
        )
        spread = float(some[np.abs(some) < 2].std()) if (np.abs(some) < 2).any() else np.nan
        return (
            lrr,
            codes,
            trend + wave,
            Corrected(found, tuple(scores.tolist()), spread, contamination, self._missing(lrr)),
        )

    def _first_trend(self, lrr: np.ndarray, member: Member, contig: Contig) -> np.ndarray:
        """An array's level on a contig and its trend with GC content, by block."""
        starts = waves.block_starts(0, contig.size)
        trend = np.full(len(starts), member.level(contig), np.float32)
        for gc in side(self.paths, "gc", contig.loci):
            counts, sums = segment_sums(
                waves.gc_trend(lrr - trend[0], gc, member.array.noise.sigma), starts
            )
            trend += sums / counts
        return trend

    def _subtract(self, lrr: np.ndarray, blocks: np.ndarray) -> None:
        for contig, first, stop in zip(self.contigs, self.offsets, self.offsets[1:], strict=False):
            lrr[contig.loci] -= blocks[first:stop].repeat(waves.BLOCK)[: contig.size]

    def published(self, member: Member, found: Findings) -> np.ndarray:
        """The LRR for the paper's method."""
        lrr, plain = (
            self.cohort.read("lrr", [member.array.row])[0],
            replace(member, complement=Complement()),
        )
        for contig in self.contigs:
            lrr[contig.loci] = centered(self.paths, lrr[contig.loci], plain, contig, contig.loci)
        return center_as_published(
            lrr, found, member.array.sex, self.contigs, self.batch.x_response
        )

    def _missing(self, lrr: np.ndarray) -> list[tuple[int, int]]:
        lacking = np.isnan(lrr) & self.searched
        if np.count_nonzero(lacking) < _MISSING_RUN:
            return []
        found: list[tuple[int, int]] = []
        for contig in self.contigs:
            loci = contig.start + np.flatnonzero(self.searched[contig.loci])
            spans = spans_of(lacking[loci])
            spans = spans[spans[:, 1] - spans[:, 0] >= _MISSING_RUN]
            found += zip(loci[spans[:, 0]].tolist(), loci[spans[:, 1] - 1].tolist(), strict=True)
        return found


def _without_markers(
    lrr: np.ndarray,
    baf: np.ndarray,
    leverage: np.ndarray,
    markers: Markers,
    noise: Noise,
    scores: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One array's LRR and BAF, less its markers' clusters and the patterns of its `scores`."""
    own, markers = Noise.stack([noise]), markers._replace(loadings=markers.loadings[: len(scores)])
    baf = center_baf(baf[None], markers, own, ~np.isnan(leverage[None]))
    return remove_markers(lrr[None], baf, markers, own.sigma, scores[None], leverage[None])[0], baf[
        0
    ]
