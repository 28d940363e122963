"""A patient's tumors: each one's events, with the clearer ones helping the fainter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gflflow.calling.germline import relative_length
from gflflow.calling.purity import Solution, fit_purity
from gflflow.model import priors
from gflflow.model.emission import Summary
from gflflow.model.parameters import Response
from gflflow.model.states import Menu, Verdict, judge, menu_of
from gflflow.normalize.arrays import Array, Batch
from gflflow.normalize.contigs import Contig
from gflflow.normalize.events import Event, as_event, find_events
from gflflow.normalize.stretches import Signal, array_waves, find_stretches

# The cost of an event falls from EVENT_COST to DOSE_COST between these numbers of markers: a
# tumor has many long ones, and few long stretches can arise by chance.
_LONG = 200, 4000
# A stretch is a normal neighbor if its level has less than this log-likelihood ratio.
_NEAR_ZERO = 3.0
# An event in fewer cells than this has vague ends, so one in twice as many lends its own.
_FAINT = 0.35
# Runs of homozygosity of up to this many times the least length of a mosaic event are common.
_INHERITED_RUN = 2
# Purity is reported if an event of this quality is in all of the tumor's cells.
_SURE = 20


class Tumor:
    """One tumor's stretches and solution. `normal` is the signal of its patient's, if any."""

    def __init__(
        self,
        array: Array,
        batch: Batch,
        contigs: Sequence[Contig],
        signal: Signal,
        normal: Signal | None,
        proposed: np.ndarray,
    ) -> None:
        self.array, self.batch, self.contigs, self.signal, self.normal = (
            array,
            batch,
            contigs,
            signal,
            normal,
        )
        self._starts = np.array([contig.start for contig in contigs])
        self._normal_waves = array_waves(normal) if normal else None
        self.solution, self.rival = Solution(1.0, 2.0, False, 1.0, 0.0, batch.response, 0.0), None
        self._search(proposed, 0.0, 0.0)
        used = np.array([contig.autosome for contig in contigs])[self.contig_of] & ~self.inherited
        if used.any():
            self.solution, self.rival = fit_purity(
                self.summary.at(used), signal.noise, batch.response
            )
        # Once its zero is known, a stretch is measured against its normal neighbors.
        self._search(proposed, self.solution.zero, _NEAR_ZERO)

    def _search(self, proposed: np.ndarray, zero: float, least: float) -> None:
        self.spans, self.summary, self.waves = find_stretches(
            self.signal, proposed=proposed, zero=zero, least=least
        )
        self.contig_of = self._starts.searchsorted(self.spans[:, 0], "right") - 1
        self.inherited = np.array(
            [bool(self._in_normal(*span)) for span in self.spans.tolist()], bool
        )

    def _contig(self, locus: int) -> Contig:
        return self.contigs[int(self._starts.searchsorted(locus, "right")) - 1]

    def _in_normal(self, start: int, stop: int) -> Verdict | None:
        """The germline loss or gain that the normal has at a span."""
        if self.normal is None or self._normal_waves is None:
            return None
        contig, summary = (
            self._contig(start),
            self.normal.summary(np.array([start, stop]), self._normal_waves),
        )
        expected, noise = contig.expected(self.array.sex), self.normal.noise
        if summary.level[0] ** 2 < 4 * (summary.variance + summary.shared)[0]:
            return None
        menu = menu_of(expected, noise, priors.CONFIRMATION_COST, priors.SOMETHING_ELSE)
        (found,) = judge(summary, menu, self.batch.response_on(contig), noise)
        return found if found and found.copies != expected and found.fraction == 1 else None

    def _response(self, contig: Contig) -> Response:
        return self.solution.response if contig.autosome else self.batch.x_response

    def _centered(self, summary: Summary) -> Summary:
        return summary._replace(level=summary.level - self.solution.zero)

    def _event(self, start: int, stop: int, level: float, verdict: Verdict) -> Event:
        return as_event(start, stop, level, verdict, self.signal.lrr, self.signal.codes)

    def events(
        self, position: np.ndarray, settings: Mapping[str, Any]
    ) -> list[tuple[Event, str | None]]:
        """Each event with its origin, which is known only beside a normal."""
        found: list[tuple[Event, str | None]] = []
        summary, noise = self.summary, self.signal.noise
        for k, contig in enumerate(self.contigs):
            expected = contig.expected(self.array.sex)

            def menu_for(spans: np.ndarray, expected: int = expected) -> Menu:
                costs = priors.EVENT_COST, priors.DOSE_COST
                return self.solution.menu(
                    expected, noise, np.interp(np.log(np.diff(spans)[:, 0]), np.log(_LONG), costs)
                )

            for inherited in False, True:
                rows = np.flatnonzero((self.contig_of == k) & (self.inherited == inherited))
                chromosome = self.signal.genome.breaks.searchsorted(self.spans[rows, 0], "right")
                own = (
                    self.spans[rows],
                    summary.at(rows),
                    chromosome,
                    menu_for,
                    self._response(contig),
                    noise,
                )
                for start, stop, level, verdict in find_events(*own) if len(rows) else ():
                    event = self._event(start, stop, level, verdict)
                    germline = self._in_normal(start, stop) if inherited else None
                    if germline and (germline.copies - expected) * level > 0:
                        event = replace(
                            event,
                            copies=germline.copies,
                            minor=germline.minor,
                            fraction=1.0,
                            certain=germline.certain,
                        )
                        found.append((event, "germline"))
                    elif not self._is_autozygous(event, expected, position, settings):
                        found.append((event, "somatic" if self.normal else None))
        return [one for one in found if one[0].n_markers >= settings["min_markers"]]

    def _is_autozygous(
        self, event: Event, expected: int, position: np.ndarray, settings: Mapping[str, Any]
    ) -> bool:
        """A run of homozygosity is inherited if the normal cells have it too, or if it is short."""
        if event.changes(expected) or self.normal:
            return False
        short = relative_length(event, position, settings) < _INHERITED_RUN
        return short or event.fraction > self.solution.purity + 0.15

    def confirmed(
        self, own: list[tuple[Event, str | None]], elsewhere: Sequence[Event]
    ) -> list[tuple[Event, str | None]]:
        """Add the somatic events of the other tumors that this one shows too, if only faintly."""
        noise = self.signal.noise
        for other in sorted(elsewhere, key=lambda event: -event.fraction):
            inside = [event for event, _ in own if event.shared(other)]
            if not all(
                2 * e.fraction < other.fraction
                and e.fraction < _FAINT
                and e.size < 1.5 * other.size
                for e in inside
            ):
                continue
            contig = self._contig(other.start)
            summary = self._centered(
                self.signal.summary(np.array([other.start, other.stop]), self.waves)
            )
            menu = self.solution.menu(contig.expected(self.array.sex), noise, priors.DOSE_COST)
            alike = (menu.states.major + menu.states.minor == other.copies) & (
                menu.states.fraction <= self.solution.purity
            )
            menu = menu._replace(
                log_prior=menu.log_prior + alike * (priors.DOSE_COST - priors.CONFIRMATION_COST)
            )
            (verdict,) = judge(summary, menu, self._response(contig), noise)
            if verdict and verdict.copies == other.copies and summary.markers[0]:
                event = self._event(other.start, other.stop, summary.level[0], verdict)
                own = [one for one in own if one[0] not in inside] + [
                    (event, "somatic" if self.normal else None)
                ]
        return sorted(own, key=lambda one: one[0].start)

    def is_measured(self, events: Sequence[tuple[Event, str | None]]) -> bool:
        """Whether the events support a purity."""
        return any(
            origin != "germline"
            and event.certain
            and event.quality >= _SURE
            and event.fraction == self.solution.purity
            for event, origin in events
        )
