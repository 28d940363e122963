"""Moving the ends of GFL's candidates to where one array's likelihood puts them."""

import numpy as np

from gflflow.calling.tracks import REACH, Tracks, evidence, positions, reach
from gflflow.jit import kernel
from gflflow.likelihood import priors
from gflflow.likelihood.lanes import put, take, total
from gflflow.likelihood.merge import uint64
from gflflow.likelihood.models import ABOVE, BELOW
from gflflow.likelihood.runs import STATES, best_runs, cover, spans_of
from gflflow.solver.simd import LANES, maximum, splat

# An event this strong is fitted, though alone it is likelier false: others may confirm it.
LEAST_LLR = 7.0

Event = tuple[int, int, int, float]  # start, stop, copies and evidence


def least_llr(arrays: int) -> float:
    """The evidence that an event needs. A small batch has few carriers to show a variant."""
    return float(np.clip(1.75 * np.log(arrays), 4, 8.5))


def find_events(
    tracks: Tracks, array: int, candidates: np.ndarray, fewest: int, least: float
) -> list[Event]:
    """An array's events in and near rows of (start, stop), with at least `fewest` positions."""
    candidates = candidates[_promising(tracks, array, candidates, least)]
    candidates = candidates[candidates[:, 0].argsort()]
    found: list[Event] = []
    at = 0
    while at < len(candidates):
        at, low, runs, sums = _next_runs(tracks, array, candidates, at, least)
        pieces = [
            (a, b, copies, sums[copies, b] - sums[copies, a]) for a, b, copies in runs.tolist()
        ]
        for a, b, copies, llr in _joined(pieces, sums) if len(pieces) > 1 else pieces:
            start, stop = _widened(tracks.gaps, tracks.distinct, sums[copies], low, a, b, fewest)
            found.append((start, stop, copies, float(llr)))
    return found


@kernel
def _promising(tracks: Tracks, array: int, candidates: np.ndarray, least: float) -> np.ndarray:
    """Which candidates hold half of the evidence that an event needs. Most are plain noise."""
    found, score = np.ones(len(candidates), np.bool_), np.empty((STATES, LANES), np.float32)
    for k in range(len(candidates)):
        start, stop = candidates[k]
        if stop - start < LANES:
            low = max(min((start + stop - LANES) // 2, len(tracks.gaps) - LANES), 0)
            high = min(low + LANES, len(tracks.gaps))
            found[k] = _score(tracks, array, low, high, least, 0.0, score) > least / 2
    return found


@kernel
def _next_runs(
    tracks: Tracks, array: int, candidates: np.ndarray, at: int, least: float
) -> tuple[int, int, np.ndarray, np.ndarray]:
    """Search the stretches around the candidates from `at` on, until one holds an event.

    Returns the next candidate, the stretch's first marker, its runs and its summed evidence.
    """
    while True:
        low, high = max(candidates[at, 0] - REACH, 0), 0
        while at < len(candidates) and (high == 0 or candidates[at, 0] - REACH <= high):
            high, at = min(max(high, candidates[at, 1] + REACH), len(tracks.gaps)), at + 1
        score = np.empty((STATES, (high - low + LANES - 1) // LANES * LANES), np.float32)
        best = _score(tracks, array, low, high, least, priors.MARKER_COST, score)
        if best < least and at < len(candidates):
            continue
        runs = best_runs(score, tracks.expected, least, tracks.gaps[low:high])
        if len(runs) or at == len(candidates):
            sums = np.zeros((STATES, high - low + 1))
            for copies in range(STATES):
                for j in range(high - low):
                    sums[copies, j + 1] = sums[copies, j] + score[copies, j]
            return at, low, runs, sums


@kernel
def _score(
    tracks: Tracks, array: int, low: int, high: int, least: float, cost: float, score: np.ndarray
) -> float:
    """Fill `score` with the evidence of each copy number from `low` on, less `cost` a marker.

    Returns the highest total of any run of markers.
    """
    for copies in range(STATES):
        tried = copies != tracks.expected and _may_have(tracks, array, copies, low, high, least)
        if tried:
            evidence(tracks, array, copies, low, 0.0, score, copies)
        for k in range(0, score.shape[1], LANES):
            put(score, copies, k, take(score, copies, k) - cost if tried else splat(0))
    # The five runs are spelled out, so that none waits for another.
    a = b = c = d = e = best = 0.0
    for j in range(uint64(high - low)):
        a, b, c = _rise(a, score[0, j]), _rise(b, score[1, j]), _rise(c, score[2, j])
        d, e = _rise(d, score[3, j]), _rise(e, score[4, j])
        best = _larger(best, _larger(_larger(_larger(a, b), _larger(d, e)), c))
    return best


@kernel
def _larger(a: float, b: float) -> float:
    """Unlike `max`, this is one instruction."""
    return a if a > b else b


@kernel
def _rise(run: float, step: float) -> float:
    return _larger(run + step, 0.0)


@kernel
def _may_have(tracks: Tracks, array: int, copies: int, low: int, high: int, least: float) -> bool:
    """A quick look at LRR, which spares most stretches the copy numbers that are two steps off."""
    if abs(copies - tracks.expected) == 1:
        return True
    level, run = tracks.levels[0, copies], 0.0
    gain = level / (tracks.noise[ABOVE, array] * tracks.noise[BELOW, array])
    # Only LRR beyond that of one step can speak for more.
    beyond = (level + tracks.levels[0, copies - 1]) / 2 if copies else level * 0.6
    rises = splat(0)
    for j in range(low, high, LANES):
        rises = rises + maximum((take(tracks.lrr, array, j) - beyond) * gain, 0.0)
    if total(rises) < 0.49 * least:  # No run is above all of them together.
        return False
    for j in range(low, high):
        step = (tracks.lrr[array, j] - beyond) * gain
        run = max(run + step, 0.0) if step == step else run
        if run > least / 2:
            return True
    return False


def linked_spans(link: np.ndarray, baf_scale: np.ndarray, error: float) -> np.ndarray:
    """Rows of (start, stop) where neighbors rise and fall together across a batch.

    A variant that half of the batch carries is part of its markers' noise, so no array stands out.
    Where it is a gain, it widens their heterozygous clusters too, which counts as a faint link.
    """
    link = link + 1.5 * error * (baf_scale > priors.BLURRED) * (error < 1)
    if len(link) < 4:
        return np.zeros((0, 2), np.int64)
    a, b, c = link[1:-2], link[2:-1], link[3:]
    # Of three links in a row, more than one must stand out.
    first = np.flatnonzero(
        (a + b + c > 4 * error) & (a + b + c - np.maximum(a, np.maximum(b, c)) > error)
    )
    spans = spans_of(cover(len(link), first + 1, first + 4, 0))
    for span in spans:
        span[:] = span[0] + np.flatnonzero(link[span[0] : span[1]] > error)[[0, -1]] + [-1, 1]
    return spans


def _joined(pieces: list[Event], sums: np.ndarray) -> list[Event]:
    """The pieces, and before them the events that several of them may be parts of.

    What lies between such pieces may be deaf probes, a gap, or another event inside this one.
    """
    events: list[Event] = []
    for start, stop, copies, llr in pieces:
        summed = sums[copies]
        while before := next((e for e in events[:-4:-1] if e[2] == copies), None):
            first, last, _, more = before
            cost = summed[last] - summed[start]
            deaf = start - last <= priors.DEAF_STRETCH * (stop - first) and cost < min(llr, more)
            if not (deaf or cost < priors.OTHER_ENDS_COST):
                break
            events.remove(before)
            start, llr = first, llr + more
        events.append((start, stop, copies, llr))
    return list(dict.fromkeys(events + pieces))


@kernel
def _widened(
    gaps: np.ndarray,
    distinct: np.ndarray,
    summed: np.ndarray,
    first: int,
    a: int,
    b: int,
    fewest: int,
) -> tuple[int, int]:
    """A run among the markers from `first` on, with the likelier neighbors if it has too few."""
    low, high = reach(gaps, first + a, first + b)
    low, high = max(low - first, 0), min(high - first, len(summed) - 1)
    while positions(distinct, first + a, first + b) < fewest and (a > low or b < high):
        left = summed[a] - summed[a - 1] if a > low else -np.inf
        right = summed[b + 1] - summed[b] if b < high else -np.inf
        a, b = (a - 1, b) if left > right else (a, b + 1)
    return first + a, first + b
