"""The spans that a batch is fitted at: GFL's candidates, refined, and what they cannot show."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gflflow.calling.runs import best_runs
from gflflow.calling.tracks import REACH, Tracks
from gflflow.model import bands, priors
from gflflow.model.parameters import T_SCALE
from gflflow.normalize.arrays import Array
from gflflow.normalize.contigs import Contig
from gflflow.normalize.markers import link_error
from gflflow.segment.joint import Candidates
from gflflow.spans import expand, spans_of, union

# An event this strong is fitted, though alone it is likelier false: others may confirm it.
LEAST_EVIDENCE = 7.0
# In ranking the spans, one array counts for at most this much evidence.
_ONE_VOTE = 20.0
# A long event that normalization found comes before any of its pieces.
_WHOLE_EVENT = 1e4
# In the search, each marker of a run costs this much, and no copies or two more this much besides.
_MARKER_COST, _RARER = 0.05, 2.0
# A heterozygous cluster this many times as wide may hold the bands of a common gain.
BLURRED = 2.0
_BLURRED_APART = 3


class Proposal(NamedTuple):
    """A span of loci. One with `haplotypes`, from a catalog or a reference, keeps its ends."""

    start: int
    stop: int
    owners: tuple[tuple[int, int], ...] = ()  # the arrays that showed it, each with its copies
    haplotypes: tuple[float, ...] = ()  # of each allele, that were seen elsewhere
    cloud: float = 0.0
    background: float = 0.0
    log_prior: float | None = None  # of the span, once its ends are settled
    kin: tuple[int, ...] = ()  # the families that showed it in other chunks
    by_markers: bool = False  # whether its markers show it, though no array may


def least_evidence(people: int) -> float:
    """What a run needs to be proposed. A small cohort has few carriers to show a variant."""
    return float(np.clip(1.75 * np.log(max(people, 1)), 4, 8.5))


def propose(
    tracks: Tracks,
    contig: Contig,
    arrays: Sequence[Array],
    candidates: Sequence[Candidates],
    listed: Sequence[Proposal],
    fewest: int,
    least: float,
) -> list[Proposal]:
    """The spans in the order to fit them. Those that are `listed` come first."""
    found = [(proposal, 0.0) for proposal in listed]
    if tracks.leveled is not None:
        people = sum(array.distinct for array in arrays)
        spans = (
            _linked(tracks, people) if people >= priors.NOISE_ARRAYS else _shifted(tracks, least)
        )
        found += [
            (Proposal(start, stop, by_markers=True), _ONE_VOTE)
            for start, stop in (spans + contig.start).tolist()
        ]

    def add(start: int, stop: int, rows: Sequence[int], copies: int, votes: float) -> None:
        owners = tuple((arrays[row].index, min(copies, len(tracks.levels) - 1)) for row in rows)
        support = votes * arrays[rows[0]].passed
        found.append((Proposal(contig.start + start, contig.start + stop, owners), support))

    for row, array in enumerate(arrays):
        for event in array.events_on(contig):
            if event.germline and event.copies != tracks.expected:
                start, stop = event.start - contig.start, event.stop - contig.start
                add(start, stop, [row], event.copies, _WHOLE_EVENT)
    for sign in -1, 1:
        for windows in (
            _own_windows(tracks, candidates, sign),
            _shared_windows(tracks, arrays, candidates, sign),
        ):
            for start, stop, rows, copies, evidence in _runs(tracks, *windows, sign, fewest, least):
                add(start, stop, rows, copies, min(evidence, _ONE_VOTE))
    return in_order(found)


def _padded(tracks: Tracks, spans: np.ndarray) -> np.ndarray:
    return (spans + np.array([-REACH // 2, REACH // 2])).clip(0, len(tracks.gaps))


def _own_windows(
    tracks: Tracks, candidates: Sequence[Candidates], sign: int
) -> tuple[np.ndarray, list[list[int]]]:
    """The stretches around each array's candidates in one direction, and the row of each."""
    own = np.concatenate([one.own for one in candidates])
    # The arrays are laid end to end.
    stride, chosen = len(tracks.gaps) + 1, own[:, 2] == sign
    offset = stride * np.repeat(np.arange(len(candidates)), [len(one.own) for one in candidates])
    spans = union(*(_padded(tracks, own[chosen, :2]) + offset[chosen, None]).T)
    return spans % stride, (spans[:, :1] // stride).tolist()


def _shared_windows(
    tracks: Tracks, arrays: Sequence[Array], candidates: Sequence[Candidates], sign: int
) -> tuple[np.ndarray, list[list[int]]]:
    """The same for what several arrays of a group show together."""
    members: dict[tuple[str, int, int, int], list[int]] = {}
    for row, (array, one) in enumerate(zip(arrays, candidates, strict=True)):
        for start, stop, _, sequence in one.shared[one.shared[:, 2] == sign].tolist():
            members.setdefault((array.group, sequence, start, stop), []).append(row)
    spans = np.array([key[2:] for key in members], np.int64).reshape(-1, 2)
    return _padded(tracks, spans), list(members.values())


def _runs(
    tracks: Tracks, windows: np.ndarray, rows: list[list[int]], sign: int, fewest: int, least: float
) -> Iterable[tuple[int, int, list[int], int, float]]:
    """The start, stop, rows, copies and evidence of the best runs that some arrays share."""
    if not len(windows):
        return
    window, loci = expand(*windows.T)
    firsts = np.flatnonzero(np.diff(window, prepend=-1))
    owner = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    reading, place = expand(firsts[owner], firsts[owner] + np.diff(windows)[owner, 0])
    row, expected = np.concatenate(rows)[reading], tracks.expected
    states = [copies for copies in (expected + sign, expected + 2 * sign) if copies >= 0]
    lrr, score = tracks.lrr[row, loci[place]], np.empty((len(states), len(loci)))
    for own, copies in zip(score, states, strict=True):
        level = np.float32(tracks.levels[copies])
        own[:] = np.bincount(place, tracks.evidence(lrr, row, loci[place], copies, level))
    restart = tracks.gaps[loci]
    restart[firsts] = True
    limits, costs = np.append(np.flatnonzero(restart), len(loci)), least + _RARER * np.arange(2.0)
    for first, last, state in best_runs(score - _MARKER_COST, costs, restart).tolist():
        # A run with too few positions takes in its likelier neighbors.
        after, own = limits.searchsorted(first, "right"), score[state]
        low, high = limits[after - 1], limits[after]
        while (
            tracks.positions(loci[first], loci[last - 1] + 1) < fewest and last - first < high - low
        ):
            left = last == high or (first > low and own[first - 1] > own[last])
            first, last = first - left, last + (not left)
        if (evidence := float(own[first:last].sum())) > least / 2:
            span = int(loci[first]), int(loci[last - 1]) + 1
            yield *span, rows[window[first]], states[state], evidence


def _linked(tracks: Tracks, people: int) -> np.ndarray:
    """Where neighbors rise and fall together across a batch.

    A variant that half of the batch carries is part of its markers' noise, so no array stands out.
    Where it is a gain, it widens their heterozygous clusters too, which counts as a faint link.
    """
    error = link_error(people)
    blurred = np.flatnonzero(tracks.markers.baf_scale > BLURRED)
    near = np.flatnonzero(np.diff(blurred) <= _BLURRED_APART)  # Others have few heterozygotes.
    link = tracks.markers.link.copy()
    link[expand(blurred[near] + 1, blurred[near + 1] + 1)[1]] += 2 * error
    link[tracks.gaps] = 0
    a, b, c = link[:-2], link[1:-1], link[2:]
    # Of three links in a row, more than one must stand out.
    found = (a + b + c > 4 * error) & (a + b + c - np.maximum(a, np.maximum(b, c)) > error)
    pairs = []
    for start, stop in spans_of(found).tolist():
        strong = start + np.flatnonzero(link[start : stop + 2] > error)
        pairs += [(strong[0] - 1, strong[-1] + 1)] if len(strong) else []
    spans = np.array(pairs, np.int64).reshape(-1, 2)
    crossed = np.cumsum(tracks.gaps)
    return spans[crossed[spans[:, 0]] == crossed[spans[:, 1] - 1]]


def _shifted(tracks: Tracks, least: float) -> np.ndarray:
    """Where a run of baselines has moved one way: a few arrays may all carry one variant."""
    baseline, variance = tracks.markers.baseline, tracks.prior.baseline
    # They have been shrunk, as any variant in them has.
    noise = np.mean((T_SCALE * tracks.noise.sigma) ** 2) / len(tracks.lrr)
    mean, spread = baseline * (1 + noise / variance), variance + noise
    levels = tracks.levels[[tracks.expected - 1, tracks.expected + 1], None].clip(-1)
    density = bands.t_density(mean - np.vstack([levels, [0]]), spread, priors.READING_DF)
    score = np.log((1 - priors.UNRESPONSIVE) * density[:2] / density[2] + priors.UNRESPONSIVE)
    return best_runs(score * tracks.worth, np.full(2, 2 * least), tracks.gaps)[:, :2]


def in_order(proposals: Iterable[tuple[Proposal, float]]) -> list[Proposal]:
    """One proposal for each span. Known ones come first, then those with the most support."""
    same: dict[tuple[int, int], list[tuple[Proposal, float]]] = {}
    for item in proposals:
        same.setdefault((item[0].start, item[0].stop), []).append(item)
    ranked = []
    for (start, stop), some in same.items():
        lead = max((one for one, _ in some), key=lambda one: (bool(one.haplotypes), one.by_markers))
        owners = tuple(dict(owner for one, _ in some for owner in one.owners).items())
        support = round(sum(support for _, support in some), 1)
        rank = not lead.haplotypes, -support, start - stop, start
        ranked.append((rank, lead._replace(owners=owners)))
    return [proposal for _, proposal in sorted(ranked)]
