"""From proposed spans to variants, for the arrays of one batch on one contig.

The spans are fitted in turn, the best supported first. A later one is passed over if the variants
so far explain what its arrays showed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gflflow.calling.ends import likely_ends, marker_evidence
from gflflow.calling.mixture import Outcome, fit_span, is_rare
from gflflow.calling.proposals import LEAST_EVIDENCE, Proposal
from gflflow.calling.readings import RULED_OUT, evidence_of, take_readings
from gflflow.calling.span_fit import Fit, Span
from gflflow.calling.tracks import Tracks
from gflflow.model.parameters import Markers

_MOST_MOVES = 2
# A rare variant lists only the families in which someone has this much evidence of it.
_POSSIBLE = -0.5
_UNEXPLAINED = -1


class Variant(NamedTuple):
    """What one chunk shows at a span. `proposal` has its final ends, and its sure carriers."""

    proposal: Proposal
    readings: np.ndarray
    carriers: float
    log_bayes_factor: float  # against one cloud
    cloud_costs: tuple[float, float]
    rivals: tuple[float, float]
    frequency: np.ndarray
    markers: Markers | None  # if they were learned again, with the variant's own response
    clearest: float  # the evidence of its clearest carrier, negated for a loss


class Members(NamedTuple):
    """The arrays whose signals are the rows of some tracks."""

    arrays: np.ndarray  # their indexes
    distinct: np.ndarray  # whether each stands for a good genome
    kin: np.ndarray  # a number that relatives, and the arrays of one subject, share


class Fitter:
    """The tracks begin at the locus `first`. A variant needs `fewest` positions."""

    def __init__(self, tracks: Tracks, first: int, members: Members, fewest: int) -> None:
        self.tracks, self.first, self.members, self.fewest = tracks, first, members, fewest
        self._row = {array: row for row, array in enumerate(members.arrays.tolist())}
        # Corrected LRR, in which markers that are learned again replace the batch's.
        self._lrr = tracks.lrr.copy()
        self._copies = np.full(tracks.lrr.shape, _UNEXPLAINED, np.int8)  # of the variants so far
        self._fitted: set[tuple[int, int]] = set()

    def fit_all(self, proposals: Sequence[Proposal]) -> list[Variant]:
        return [variant for proposal in proposals if (variant := self.fit(proposal))]

    def fit(self, proposal: Proposal) -> Variant | None:
        """The variant at or near a span, unless the signals show none."""
        tracks, loci = self.tracks, slice(proposal.start - self.first, proposal.stop - self.first)
        owners = np.array([self._row[array] for array, _ in proposal.owners], np.int64)
        shown = np.array([copies for _, copies in proposal.owners], np.int64)
        log_prior, known = proposal.log_prior, self._copies[:, loci]
        # Whoever carries an earlier variant here has a further one only if it shows.
        explained = (
            2 * np.sum((known != _UNEXPLAINED) & (known != tracks.expected), axis=1)
            > known.shape[1]
        )
        if proposal.haplotypes:
            explained[:] = False
        else:
            further = self._unexplained(owners, shown, loci)
            owners, shown = owners[further], shown[further]
            explained[owners] = False
            relearned = 2 * np.count_nonzero(known != _UNEXPLAINED) > known.size and explained.any()
            if not len(owners) and (relearned or (log_prior is None and not proposal.by_markers)):
                return None
        elsewhere, distinct = explained, self.members.distinct
        # What only a failed array or a repeat shows has its own ends.
        counted = distinct | (len(owners) > 0 and not distinct[owners].any())
        for moves in range(_MOST_MOVES + 1):
            if (loci.start, loci.stop) in self._fitted:
                return None
            outcome = fit_span(
                Span(tracks, self._lrr, loci, 1.0 * (distinct & ~elsewhere), proposal)
            )
            if moves == _MOST_MOVES:
                break
            # Relatives who each show it faintly are its carriers too.
            copies, window = outcome.fit.copies.copy(), tracks.reach(loci.start, loci.stop)
            if is_rare(outcome.fit.carriers, distinct.sum()) or outcome.fit.carriers <= len(owners):
                copies[owners] = np.where(copies[owners] == tracks.expected, shown, copies[owners])
            rows, score, other = marker_evidence(outcome.fit, self._lrr, copies, window)
            before, before_loci, elsewhere = elsewhere, loci, explained.copy()
            elsewhere[rows[other]] = True
            elsewhere[owners] = False
            if proposal.log_prior is None:
                pooled = score[(counted & ~elsewhere)[rows]].sum(axis=0)
                *ends, log_prior = likely_ends(pooled, tracks, window[0], loci, self.fewest)
                loci = slice(*ends)
            if loci == before_loci and not (distinct & (before != elsewhere)).any():
                break
        return self._accept(
            outcome,
            proposal._replace(log_prior=log_prior),
            owners,
            elsewhere,
            proposal.log_prior is None,
        )

    def _unexplained(self, rows: np.ndarray, copies: np.ndarray, loci: slice) -> np.ndarray:
        """Which of a span's arrays still have evidence outside the variants that they carry."""
        tracks, known, wanted = self.tracks, self._copies[rows, loci], copies[:, None]
        explained = (known == wanted) | (known == 0) | (np.minimum(known, wanted) > tracks.expected)
        if not explained.any():
            return np.ones(len(rows), bool)
        reading = self._lrr[rows, loci], rows[:, None], np.arange(loci.start, loci.stop), wanted
        score = np.sum(tracks.evidence(*reading, tracks.levels[wanted]) * ~explained, axis=1)
        return (score > LEAST_EVIDENCE) | ~explained.any(axis=1)

    def _accept(
        self,
        outcome: Outcome,
        proposal: Proposal,
        owners: np.ndarray,
        elsewhere: np.ndarray,
        new: bool,
    ) -> Variant | None:
        fit, members, expected = outcome.fit, self.members, self.tracks.expected
        loci, evidence = fit.view.span.loci, evidence_of(fit)
        llr = evidence[0] + evidence[1]
        llr[:, expected] = -np.inf
        best, clustered = llr.max(axis=1), outcome.log_bayes_factor > 0
        if new and not clustered and best[owners].clip(0).sum() < LEAST_EVIDENCE:
            return None
        self._fitted.add((loci.start, loci.stop))

        listed = best > RULED_OUT
        if is_rare(fit.carriers, fit.view.span.people) and not proposal.haplotypes:
            listed &= np.isin(members.kin, np.r_[members.kin[best > _POSSIBLE], proposal.kin])
        readings = take_readings(fit, np.flatnonzero(listed | elsewhere), evidence)
        readings["elsewhere"] = elsewhere[readings["array"]]
        readings["array"] = members.arrays[readings["array"]]

        copies = fit.copies.copy()
        copies[owners] = np.where(best[owners] > 0, llr[owners].argmax(axis=1), copies[owners])
        carriers = np.flatnonzero((copies != expected) & ~elsewhere)
        relearned = fit.view.relearned and (clustered or bool(proposal.haplotypes))
        if relearned:
            self._lrr[:, loci] = fit.view.lrr - fit.mixture.offset * fit.view.markers.response
            self._copies[:, loci][self._copies[:, loci] == _UNEXPLAINED] = expected
        self._copies[carriers, loci] = copies[carriers, None]
        shown = tuple(
            zip(members.arrays[carriers].tolist(), copies[carriers].tolist(), strict=True)
        )
        clearest = int(np.where(elsewhere, -np.inf, best).argmax())
        return Variant(
            proposal._replace(
                start=self.first + loci.start,
                stop=self.first + loci.stop,
                owners=shown or proposal.owners,
                cloud=fit.mixture.cloud,
                background=fit.background,
            ),
            readings,
            fit.carriers,
            *outcome[1:],
            fit.mixture.frequency,
            _own_markers(fit) if relearned else None,
            max(best[clearest], 0) * (1 if llr[clearest].argmax() > expected else -1),
        )


def _own_markers(fit: Fit) -> Markers:
    """The markers with two copies at zero, and with the variant's amplitude."""
    markers, mixture = fit.view.markers, fit.mixture
    return markers._replace(
        baseline=markers.baseline + mixture.offset * markers.response,
        response=mixture.amplitude * markers.response,
        link=0 * markers.link,
    )
