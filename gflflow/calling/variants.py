"""From proposed spans to variants, for the arrays of one batch on one contig.

The spans are fitted in turn, the best supported first. What a variant explains is taken out of
the signals, so that a later span must stand on what is left.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gflflow.calling.ends import carriers_evidence, length_prior, likely_ends
from gflflow.calling.events import LEAST_LLR
from gflflow.calling.iteration import CLOUD
from gflflow.calling.mixture import Mixture, Span, fit_span
from gflflow.calling.readings import READING, SURELY_NOT, strongest, take_readings
from gflflow.calling.tracks import Tracks, across_arrays, evidence, reach
from gflflow.jit import kernel
from gflflow.likelihood.lanes import padded
from gflflow.likelihood.models import (
    ALLELES,
    BAF_AA,
    BAF_AB,
    LENGTHS,
    LOADINGS,
    RESPONSE,
    SCALE,
    Noise,
    Variation,
)
from gflflow.likelihood.runs import STATES
from gflflow.likelihood.spans import SAY
from gflflow.normalize.levels import levels_at_span
from gflflow.normalize.markers import by_marker
from gflflow.solver.simd import LANES

_MOST_MOVES = 2
# A rare variant lists only the families in which someone has this much evidence of it.
_POSSIBLE = -0.5


class Proposal(NamedTuple):
    """A span of loci. One with a `belief`, from a catalog or a reference, keeps its ends."""

    start: int
    stop: int
    owners: tuple[int, ...] = ()  # the arrays that showed it
    belief: tuple[float, ...] = ()  # haplotypes of each kind that were seen elsewhere
    cloud: float = 0.0
    log_prior: float | None = None  # of the span, once its ends are settled
    kin: tuple[int, ...] = ()  # the families that showed it in other batches
    linked: bool = False  # whether its markers show it, though no array may


class Variant(NamedTuple):
    """What one batch shows at a span. `proposal` has its final ends, and its sure carriers."""

    proposal: Proposal
    readings: np.ndarray
    carriers: float
    log_bayes_factor: float  # against one cloud
    noise_costs: tuple[float, float]
    rivals: tuple[float, float]
    frequency: np.ndarray
    markers: np.ndarray  # as fitted with it
    clearest: float  # the evidence of its clearest carrier, negated for a loss


class Fitted(NamedTuple):
    """The variants of one chunk of a batch, as columns. `counts` are of each one's readings."""

    spans: np.ndarray
    log_prior: np.ndarray
    beliefs: np.ndarray
    log_bayes_factor: np.ndarray
    noise_costs: np.ndarray
    rivals: np.ndarray
    counts: np.ndarray
    readings: np.ndarray

    @classmethod
    def of(cls, variants: Sequence[Variant]) -> "Fitted":
        return cls(
            np.array([v.proposal[:2] for v in variants], np.int64).reshape(-1, 2),
            np.array([v.proposal.log_prior for v in variants], float),
            np.array([v.proposal.belief or [0] * ALLELES for v in variants]).reshape(-1, ALLELES),
            np.array([v.log_bayes_factor for v in variants]),
            np.array([v.noise_costs for v in variants]).reshape(-1, 2),
            np.array([v.rivals for v in variants]).reshape(-1, 2),
            np.array([len(v.readings) for v in variants]),
            np.frombuffer(b"".join(v.readings.tobytes() for v in variants), READING),
        )


class Members(NamedTuple):
    """The arrays whose signals are the rows of some tracks."""

    arrays: np.ndarray  # their names
    say: np.ndarray  # whether each stands for a good genome
    kin: np.ndarray  # a name that relatives, and the arrays of one subject, share
    scores: np.ndarray  # [array, pattern]
    noises: Sequence[Noise]


def log_length_prior(markers: int, fewest: int) -> float:
    return math.log(length_prior(markers, fewest))


class Fitter:
    """The tracks begin at the locus `first`. Without `variation`, the markers are known."""

    def __init__(
        self, tracks: Tracks, first: int, members: Members, variation: Variation | None, fewest: int
    ) -> None:
        self.tracks, self.first, self.fewest = tracks, first, fewest
        self.arrays, self.say, self.noises = members.arrays, members.say, members.noises
        self.row = {array: row for row, array in enumerate(self.arrays.tolist())}
        names, self.kin = np.unique(members.kin, return_inverse=True)
        self.family = {name: k for k, name in enumerate(names.tolist())}
        self.variation = variation.table() if variation else None
        self.noise, self.scores = by_marker(tracks.noise.T, 1), by_marker(members.scores, 0)
        self.sigma = float(np.median(tracks.noise[0]))
        self.by_length = np.array([[np.square(n.waves), n.runs] for n in members.noises])
        self.shared: dict[int, np.ndarray] = {}
        self.hosts = np.zeros(tracks.lrr.shape, np.int8)
        self.taken: set[tuple[int, int]] = set()  # Everyone has been genotyped at these spans.

    def fit(self, proposal: Proposal) -> Variant | None:
        """The variant at or near a span, unless the signals show none."""
        tracks, start, stop = self.tracks, proposal.start - self.first, proposal.stop - self.first
        rows = np.array([self.row[array] for array in proposal.owners], np.int64)
        settled, log_prior = proposal.log_prior is not None, proposal.log_prior
        if not (settled or proposal.linked) and _is_explained(tracks, rows, start, stop):
            return None
        owners, elsewhere = np.zeros((2, len(self.arrays)), bool)
        owners[rows] = True
        heard = self.say | bool(len(rows) and not self.say[rows].any())
        for moves in range(_MOST_MOVES + 1):
            if (start, stop) in self.taken:
                return None
            mixture = fit_span(self._span(start, stop, proposal, elsewhere))
            if moves == _MOST_MOVES:
                break
            fit, (low, high) = mixture.fit, reach(tracks.gaps, start, stop)
            span, before = (low, start, stop, high), elsewhere.copy()
            score = carriers_evidence(
                tracks, span, fit.copies, fit.moved, fit.hearing, heard, owners, elsewhere
            )
            if not settled:
                start, stop, log_prior = likely_ends(score, tracks.distinct, span, self.fewest)
            if (start, stop) == span[1:3] and not (self.say & (before != elsewhere)).any():
                break
        return self._accept(mixture, proposal, start, stop, log_prior, owners, elsewhere)

    def _span(self, start: int, stop: int, proposal: Proposal, elsewhere: np.ndarray) -> Span:
        tracks, size = self.tracks, stop - start
        markers = tracks.markers[:, start:stop].copy()
        markers[BAF_AB] = 0  # BAF has been centered on it.
        if (length := min(size, LENGTHS[-1])) not in self.shared:
            place = np.interp(np.log(length), np.log(LENGTHS), range(len(LENGTHS)))
            weights = np.maximum(1 - np.abs(np.arange(len(LENGTHS)) - place), 0)
            columns = [(self.by_length * weights).sum(axis=2), self.say]
            self.shared[length] = by_marker(np.column_stack(columns), 0)
        shared = self.shared[length].copy()
        shared[:SAY] *= length / size  # Beyond the lengths measured, waves and runs die out.
        shared[SAY, : len(elsewhere)] *= ~elsewhere
        signals = np.empty((3, size, padded(len(elsewhere))), np.float32)
        across_arrays(tracks.lrr, tracks.codes, tracks.alleles, start, signals)
        rows = (self.row[array] for array in proposal.owners[:4])
        carriers = ((tracks.lrr[row, start:stop], self.noises[row].sigma) for row in rows)
        levels = levels_at_span(tracks.levels, carriers, markers[SCALE])
        return Span(
            signals[0], signals[1], signals[2], markers, tracks.distinct[start : stop + 1],
            self.noise, self.sigma, self.scores, shared, levels, self.variation,
            tracks.expected, np.array(proposal.belief or (0.0,) * ALLELES), proposal.cloud,
        )  # fmt: skip

    def _accept(
        self,
        mixture: Mixture,
        proposal: Proposal,
        start: int,
        stop: int,
        log_prior: float | None,
        owners: np.ndarray,
        elsewhere: np.ndarray,
    ) -> Variant | None:
        fit, tracks, count, part = mixture.fit, self.tracks, len(self.arrays), slice(start, stop)
        from_lrr, best = fit.evidence(), np.empty(count, np.float32)
        own, clearest = strongest(
            from_lrr, fit.from_baf, self.hosts, (start + stop) // 2, tracks.expected, owners,
            elsewhere, best,
        )  # fmt: skip
        clustered = mixture.log_bayes_factor > 0
        if proposal.log_prior is None and not clustered and own < LEAST_LLR:
            return None
        self.taken.add((start, stop))

        listed = best > SURELY_NOT
        if fit.rare:
            near = np.zeros(len(self.family), bool)
            near[self.kin[best > _POSSIBLE]] = True
            for name in proposal.kin:
                near[self.family[name]] = True
            listed &= near[self.kin]
        if not fit.known and (clustered or proposal.belief):
            tracks.lrr[:, part], tracks.markers[:BAF_AA, part] = (
                fit.lrr.T[:count],
                fit.markers[:BAF_AA],
            )
            tracks.markers[LOADINGS:, part] = fit.markers[LOADINGS:]
            tracks.markers[RESPONSE, part] = fit.span.markers[RESPONSE]
        rows = (listed | elsewhere).nonzero()[0]
        readings, carried = np.zeros(len(rows), READING), np.empty(len(rows), bool)
        readings["array"], readings["elsewhere"] = rows, elsewhere[rows]
        # An array with no say in the frequency is a carrier on its own evidence.
        on_its_own = owners & ~self.say & (best > LEAST_LLR)
        carriers = take_readings(
            tracks, self.hosts, start, fit.lrr, fit.markers[RESPONSE], fit.frequency,
            from_lrr, fit.from_baf, self.say, on_its_own, readings, carried,
        )  # fmt: skip
        readings["array"] = self.arrays[rows]
        if readings["host"].any():
            readings["elsewhere"] |= _undoes_host(readings, tracks)
        shown = self.arrays[rows[carried]].tolist() or proposal.owners
        return Variant(
            Proposal(
                self.first + start,
                self.first + stop,
                tuple(shown),
                proposal.belief,
                float(fit.numbers[CLOUD]),
                log_prior,
            ),
            readings,
            carriers,
            mixture.log_bayes_factor,
            mixture.noise_costs,
            mixture.rivals,
            fit.frequency,
            fit.markers,
            clearest,
        )


@kernel
def _is_explained(tracks: Tracks, rows: np.ndarray, start: int, stop: int) -> bool:
    """Whether the arrays that proposed a span have too little evidence left there."""
    score, whole = np.empty((1, (stop - start + LANES - 1) // LANES * LANES), np.float32), 0.0
    for array in rows[:8]:
        best = 0.0
        for copies in range(STATES):
            if copies != tracks.expected:
                evidence(tracks, array, copies, start, 0.0, score, 0)
                total = 0.0
                for j in range(stop - start):
                    total += score[0, j]
                best = max(best, total)
        whole += best
        if whole >= LEAST_LLR / 2:
            return False
    return True


def _undoes_host(readings: np.ndarray, tracks: Tracks) -> np.ndarray:
    """Probes that are deaf to a longer event look like its opposite once it is taken out."""
    level = tracks.levels[0].take(tracks.expected + readings["host"], mode="clip")
    return np.abs(readings["mean_lrr"] + level) < np.abs(level) / 2


def in_order(proposals: Iterable[tuple[Proposal, float]]) -> list[Proposal]:
    """One proposal for each span. Known ones come first, then those with the most support."""
    same: dict[tuple[int, int], list[tuple[Proposal, float]]] = {}
    for item in proposals:
        same.setdefault((item[0].start, item[0].stop), []).append(item)
    ranked = []
    for (start, stop), some in same.items():
        lead = max((proposal for proposal, _ in some), key=lambda p: (bool(p.belief), p.linked))
        owners = tuple(array for proposal, _ in some for array in proposal.owners)
        support = round(sum(support for _, support in some), 1)
        ranked.append(
            (not lead.belief, -support, start - stop, start, lead._replace(owners=owners))
        )
    return [item[-1] for item in sorted(ranked)]
