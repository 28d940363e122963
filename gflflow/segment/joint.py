"""Segmenting one group on one chromosome."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gflflow.jit import kernel
from gflflow.likelihood.merge import int64, merge_blocks, segment_sums, span_sum, uint64
from gflflow.likelihood.models import Noise
from gflflow.likelihood.runs import spans_of
from gflflow.normalize.noise import mirrored_baf, robust_center, robust_sigma
from gflflow.segment import prune
from gflflow.segment.penalties import rule_for
from gflflow.solver.fast import minimize
from gflflow.solver.problem import Problem

# In σ. Candidates need only a rough fit, since their ends are refined later.
_TOLERANCE = {"paper": 1e-3, "refined": 0.1}
_MAX_ITERATIONS = 2000
# The refined method clips at this many σ, so that one outlier cannot make a segment.
_CLIP = 4.5
_SMALLEST_JUMP = 0.2
# A candidate's fit is this far from zero, and its z-score this high. mBAF has heavier tails.
_CANDIDATE_HEIGHT, _LRR_Z, _MBAF_Z = 0.25, 3.2, 4.6
# In nats: what it costs for one more member to have a shared candidate, and what all must give.
_MEMBER_COST, _SHARED_EVIDENCE = 1.0, 9.0
_FEWEST_HETEROZYGOUS = 0.02
_NO_PROFILES, _EVEN = np.empty((0, 0), np.float32), np.empty(0, np.float32)


@dataclass(frozen=True)
class Segmentation:
    """One array's result. Indexes count the markers of the chromosome."""

    spans: np.ndarray  # rows of (start, stop), from the first measured marker to the last
    n_markers: np.ndarray
    mean_lrr: np.ndarray
    mean_mbaf: np.ndarray
    candidates: np.ndarray  # rows of (start, stop)
    shared: np.ndarray  # those that it shows faintly, together with others of its group
    converged: bool


def segment_group(
    lrr: np.ndarray,
    baf: np.ndarray,
    noises: Sequence[Noise],
    kind: str,
    method: str,
    settings: Mapping[str, Any],
    jump_weights: np.ndarray | None = None,
    heterozygous: np.ndarray | None = None,
    scales: Sequence[np.ndarray] | None = None,
) -> list[Segmentation]:
    """Fit centered [array, marker] signals jointly.

    `kind` is individual, pedigree, replicates or tumor; the first and last fit mBAF beside LRR.
    `heterozygous` marks the informative markers, where a matched normal tells them. `scales` has
    each array's relative noise at each marker, and NaN where its LRR is no evidence.
    """
    refined, lrr = method == "refined", np.ascontiguousarray(lrr, np.float32)
    if heterozygous is None:
        mbaf = [mirrored_baf(row) for row in baf]
    else:
        mbaf = list(np.where(heterozygous, np.abs(baf - 0.5) + 0.5, np.nan).astype(np.float32))
    paired = kind in ("individual", "tumor")
    sizes = [1 + (paired and np.count_nonzero(row > 0) >= 10) for row in mbaf]
    firsts = [0, *accumulate(sizes)]
    y = np.empty((firsts[-1], lrr.shape[1]), np.float32)
    limit = _CLIP if refined and kind != "tumor" else np.inf
    for k, noise in enumerate(noises):
        sigma = float(noise.sigma if refined else robust_sigma(lrr[k]))
        _standardize(
            lrr[k], 0.0, sigma, _EVEN if scales is None else scales[k], limit, y[firsts[k]]
        )
        if sizes[k] == 2:
            center, sigma = _moments(mbaf[k], noise if refined else None)
            _standardize(mbaf[k], center, sigma, _EVEN, limit, y[firsts[k] + 1])

    # Arrays on different platforms are fitted on the union of their own loci, not the cohort's.
    loci = max(int(np.count_nonzero(np.logical_or.reduce(y == y))), 2)
    rule = rule_for("single" if len(y) == 1 and kind != "tumor" else kind, method, settings)
    lambdas = np.array([[value] * len(y) for value in rule.penalties(len(y), loci)], float)
    problem = Problem(y, lambdas[0], lambdas[1], lambdas[2], jump_weights)
    precision = np.float32 if refined else np.float64
    beta, _, remaining = minimize(problem, _TOLERANCE[method], _MAX_ITERATIONS, precision)

    shared = _shared_candidates(y, beta) if refined and not paired and len(y) > 1 else None
    results, room = [], np.empty((2 * y.shape[1], 2), np.int64)
    edges = np.empty(y.shape[1] + 1, np.uint32)
    for k, (first, stop) in enumerate(pairwise(firsts)):
        starts, found = _starts(y[first:stop], beta[first:stop], method, settings), 0
        for i in range(first, stop):
            found = _candidates(y[i], beta[i], i == first, edges, room, found)
        spans, counts, mean_lrr, mean_mbaf = _segments(lrr[k], mbaf[k], starts)
        faint = room[:0].copy() if shared is None else shared[shared[:, 2] == k, :2]
        converged = remaining <= _TOLERANCE[method]
        results.append(
            Segmentation(spans, counts, mean_lrr, mean_mbaf, room[:found].copy(), faint, converged)
        )
    return results


def _moments(mbaf: np.ndarray, noise: Noise | None) -> tuple[float, float]:
    if noise is None:
        return robust_center(mbaf), float(robust_sigma(mbaf))
    # Those of a folded normal: unlike the median, they hold if the chromosome is aberrant.
    spread = math.hypot(noise.baf_sd, noise.baf_center - 0.5)
    return 0.5 + 0.8 * spread, 0.7 * spread


@kernel
def _standardize(
    values: np.ndarray, center: float, sigma: float, scale: np.ndarray, limit: float, y: np.ndarray
) -> None:
    """`scale` is each marker's relative noise, or empty."""
    zero, unit, high = np.float32(center), np.float32(sigma), np.float32(limit)
    for j in range(len(y)):
        value = (values[j] - zero) / unit
        if len(scale):
            value /= scale[j]
        y[j] = high if value > high else -high if value < -high else value


def _starts(
    y: np.ndarray, beta: np.ndarray, method: str, settings: Mapping[str, Any]
) -> np.ndarray:
    """The first marker of each segment, from all of one array's sequences."""
    how = settings["prune"]
    if how == "auto":
        how = "merge" if method == "refined" else "ruler"
    is_start = np.zeros(y.shape[1], bool)
    is_start[0] = True
    for row, fit in zip(y, beta, strict=True):
        if how == "ruler":
            is_start[prune.by_ruler(row, fit, **settings["ruler"])] = True
        elif how == "mbic":
            is_start[prune.by_mbic(row, fit)] = True
        else:
            is_start[prune.jumps(row, fit, _SMALLEST_JUMP)[0]] = True
    starts = is_start.nonzero()[0]
    if how != "merge":
        return starts
    counts, sums = np.empty((2, len(starts), len(y)))
    for i, row in enumerate(y):
        counts[:, i], sums[:, i] = segment_sums(row, starts)
    cost = math.log(y.shape[1]) + 3 * len(y)
    return starts[merge_blocks(counts, sums, 0.1, _NO_PROFILES, cost)]


def _segments(lrr: np.ndarray, mbaf: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The spans, numbers of markers, mean LRR and mean mBAF."""
    spans, summary = np.empty((len(starts), 2), np.int64), np.empty((3, len(starts)))
    if _summarize(lrr, mbaf, starts, spans, summary) and len(starts) > 1:
        # An mBAF change point can fall where there is no LRR.
        return _segments(lrr, mbaf, np.r_[0, starts[summary[0] > 0][1:]])
    return spans, summary[0], summary[1], summary[2]


@kernel
def _candidates(
    y: np.ndarray, beta: np.ndarray, is_lrr: bool, edges: np.ndarray, spans: np.ndarray, found: int
) -> int:
    """Add the stretches where the fit stays on one side of zero and the data agree."""
    high, low = _CANDIDATE_HEIGHT, -_CANDIDATE_HEIGHT if is_lrr else -np.inf
    count, before = uint64(0), 0
    for j in range(len(y)):  # without a branch, which would be mispredicted
        side = int64(beta[j] > high) - int64(beta[j] < low)
        edges[count] = j
        count, before = count + uint64(side != before), side
    edges[count] = len(y)
    for k in range(int64(count)):
        start, stop = int64(edges[k]), int64(edges[k + 1])
        if beta[start] > high or beta[start] < low:
            markers, total = span_sum(y, start, stop)
            total = total if beta[start] > 0 else -total
            if total > (_LRR_Z if is_lrr else _MBAF_Z) * math.sqrt(markers):
                spans[found, 0], spans[found, 1] = start, stop
                found += 1
    return found


@kernel
def _summarize(
    lrr: np.ndarray, mbaf: np.ndarray, starts: np.ndarray, spans: np.ndarray, summary: np.ndarray
) -> int:
    """Each segment's measured ends, markers and two means. Returns how many have no LRR."""
    empty = 0
    for k in range(len(starts)):
        start, stop = starts[k], starts[k + 1] if k + 1 < len(starts) else len(lrr)
        count, total = span_sum(lrr, start, stop)
        hets, folded = span_sum(mbaf, start, stop)
        summary[0, k], summary[1, k] = count, total / count
        # In a run of homozygosity, the few markers left are outliers.
        summary[2, k] = folded / hets if hets >= _FEWEST_HETEROZYGOUS * count else np.nan
        while start < stop - 1 and lrr[start] != lrr[start]:
            start += 1
        while start < stop - 1 and lrr[stop - 1] != lrr[stop - 1]:
            stop -= 1
        spans[k, 0], spans[k, 1], empty = start, stop, empty + (count == 0)
    return empty


def _shared_candidates(y: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Rows of (start, stop, member) where the fits of several members leave zero together."""
    rows = []
    totals, counts = np.zeros((2, len(y), y.shape[1] + 1))
    np.cumsum(np.nan_to_num(y), axis=1, out=totals[:, 1:])
    np.cumsum(~np.isnan(y), axis=1, out=counts[:, 1:])
    for side in (-1, 1):
        start, stop = spans_of(np.count_nonzero(side * beta > _CANDIDATE_HEIGHT, axis=0) > 1).T
        total = np.maximum(side * (totals[:, stop] - totals[:, start]), 0)
        gain = np.maximum(
            total**2 / np.maximum(counts[:, stop] - counts[:, start], 1) / 2 - _MEMBER_COST, 0
        )
        member, k = np.nonzero((gain > 0) & (gain.sum(axis=0) > _SHARED_EVIDENCE))
        rows.append(np.column_stack([start[k], stop[k], member]))
    return np.concatenate(rows)
