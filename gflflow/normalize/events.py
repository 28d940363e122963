"""From an array's stretches to its long events: what each is, and which are parts of one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.emission import Summary
from gflflow.model.parameters import Noise, Response
from gflflow.model.states import UNKNOWN, Menu, Verdict, judge, log_likelihoods

# A chromosome has changed as a whole if this share of it has.
WHOLE = 0.8
# Two like events are one if what lies between them is at most this share of it: probes that do
# not follow it, a gap in the map, or a shorter event inside it.
BETWEEN = 0.2
# Of that, this many markers or a quarter may look normal.
_MOST_NORMAL = 300
# So many events may lie between two parts of one.
_LOOK_BACK = 20
_NEARLY_HOMOZYGOUS = 0.4  # as an imbalance
_HETEROZYGOUS = np.abs(bands.BAF_VALUES - 0.5) < 0.4


@dataclass(frozen=True)
class Event:
    """`start` and `stop` are loci. `level` is its LRR against the expected copies."""

    start: int
    stop: int
    copies: int  # in the aberrant cells
    fraction: float
    level: float
    minor: int = UNKNOWN
    certain: bool = True
    n_markers: int = 0
    n_heterozygous: int = 0
    lrr_llr: float = 0.0
    baf_llr: float = 0.0
    quality: float = 0.0

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def loci(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def germline(self) -> bool:
        return self.fraction >= priors.GERMLINE_FRACTION

    def changes(self, expected: int) -> bool:
        """Whether it is more than a run of homozygosity."""
        return self.copies != expected or not self.germline

    def shared(self, other: "Event") -> int:
        """The number of loci in both."""
        return max(min(self.stop, other.stop) - max(self.start, other.start), 0)


def as_event(
    start: int, stop: int, level: float, verdict: Verdict, lrr: np.ndarray, codes: np.ndarray
) -> Event:
    """It runs from the first measured marker of a stretch to the last."""
    measured = start + np.flatnonzero(~np.isnan(lrr[start:stop]))
    return Event(
        int(measured[0]),
        int(measured[-1]) + 1,
        level=float(level),
        n_markers=len(measured),
        n_heterozygous=int(_HETEROZYGOUS[codes[start:stop]].sum()),
        **verdict._asdict(),
    )


def pooled(summary: Summary) -> Summary:
    """Rows that have one state, as one row. Their shared noise is not taken to average out."""
    share = summary.markers / summary.markers.sum()
    return Summary(
        np.array([share @ summary.level]),
        np.array([share**2 @ summary.variance]),
        np.array([share @ summary.shared]),
        np.array([summary.markers.sum()]),
        summary.profile.sum(axis=0, keepdims=True),
    )


def find_events(
    spans: np.ndarray,
    summary: Summary,
    chromosome: np.ndarray,
    menu_for: Callable[[np.ndarray], Menu],
    response: Response,
    noise: Noise,
) -> list[tuple[int, int, float, Verdict]]:
    """The start, stop, level and verdict of each event among some stretches, in order.

    `menu_for(spans)` gives the priors. A short event may lie inside a long one.
    """
    verdicts = judge(summary, menu_for(spans), response, noise)
    rows = [row for row, verdict in enumerate(verdicts) if verdict]
    if not rows:
        return []
    menu = menu_for(spans[rows])
    lrr, baf = log_likelihoods(summary.at(rows), menu.states, response, noise)
    fits = dict(zip(rows, (lrr + baf)[:, 1:], strict=True))

    runs = (lrr + baf + menu.log_prior)[:, 1:].argmax(axis=1) == 0
    lopsided = np.append(bands.IMBALANCES, 0)[summary.profile.argmax(axis=1)] >= _NEARLY_HOMOZYGOUS
    is_run = dict(zip(rows, runs, strict=True))
    sizes, pure = np.diff(spans)[:, 0], menu.states.fraction[2] == 1
    is_mosaic_gain = [pure and one and one.copies == 3 and one.fraction < 1 for one in verdicts]

    def is_one(parts: list[int], row: int) -> bool:
        last, start, stop = parts[-1], spans[parts[0], 0], spans[row, 1]
        covered = sizes[parts].sum() + sizes[row]
        if covered < (1 - BETWEEN) * (stop - start) and not is_mosaic_gain[row]:
            return False
        inner = np.array([k for k in range(parts[0], row) if verdicts[k] and k not in parts], int)
        apart = sizes[inner].sum()
        if is_mosaic_gain[row]:  # With a third haplotype its bands differ, but not its level.
            alike = np.abs(summary.level[inner] - summary.level[row]) < summary.level[row] / 2
            covered, apart = covered + sizes[inner[alike]].sum(), sizes[inner[~alike]].sum()
        if covered < (1 - BETWEEN) * (stop - start):
            return False
        if stop - start - covered - apart > max(_MOST_NORMAL, BETWEEN / 4 * covered):
            return False
        # A run of homozygosity may lie inside any event, but extends only one that looks like it.
        alike_runs = spans[last, 1] == spans[row, 0] and lopsided[[last, row]].all()
        if is_run[last] != is_run[row] and not alike_runs:
            return False
        before, level = np.sum([fits[part] for part in parts], axis=0), summary.level[[last, row]]
        error = np.sqrt(np.sum((summary.variance + summary.shared)[[last, row]]))
        near = np.ptp(level) < 4 * error + priors.VARIANT_RESPONSE_SD * np.abs(level).max()
        loss = before.max() + fits[row].max() - (before + fits[row]).max()
        return bool(near and loss < priors.OTHER_ENDS_COST)

    groups: list[list[int]] = []
    first = 0  # of the groups on this chromosome
    for row in rows:
        if groups and chromosome[groups[-1][0]] != chromosome[row]:
            first = len(groups)
        if found := next(
            (parts for parts in groups[first:][:-_LOOK_BACK:-1] if is_one(parts, row)), None
        ):
            found.append(row)
            groups.append(groups.pop(groups.index(found)))
        else:
            groups.append([row])
    events = []
    for parts in sorted(groups):
        start, stop, verdict = spans[parts[0], 0], spans[parts[-1], 1], verdicts[parts[0]]
        whole = pooled(summary.at(parts))
        if len(parts) > 1:
            verdict = judge(whole, menu_for(np.array([[start, stop]])), response, noise)[0]
        events += [(int(start), int(stop), float(whole.level[0]), verdict)] if verdict else []
    return events


def outermost(events: list[Event]) -> list[Event]:
    """Without the events that lie inside another. They come in the order of their starts."""
    found: list[Event] = []
    for event in events:
        if not found or event.start >= found[-1].stop:
            found.append(event)
        elif event.size > found[-1].size:
            found[-1] = event
    return found
