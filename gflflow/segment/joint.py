"""Segmenting one group on one contig."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gflflow.model.equations import fused_lasso
from gflflow.model.parameters import Noise
from gflflow.normalize.changes import NO_PROFILES, merge_blocks, segment_sums
from gflflow.normalize.noise import mirrored_baf, robust_center, robust_sigma
from gflflow.segment import prune
from gflflow.segment.penalties import rule_for
from gflflow.solver.problem import Problem

# In σ. Candidates need only a rough fit, since their ends are refined later.
_TOLERANCE = {"paper": 1e-3, "refined": 0.1}
_MAX_ITERATIONS = 2000
# The refined method clips at this many σ, so that one outlier cannot make a segment.
_CLIP = 4.5
_SMALLEST_JUMP = 0.2
# A candidate's fit is this far from zero, and its z-score this high. mBAF has heavier tails.
_CANDIDATE_HEIGHT, _LRR_Z, _MBAF_Z = 0.25, 3.2, 4.6
_FEWEST_HETEROZYGOUS = 0.02


class Group(NamedTuple):
    """The centered [array, marker] signals of arrays that are segmented jointly."""

    kind: str  # individual, pedigree, replicates or tumor; the first and last fit mBAF beside LRR
    lrr: np.ndarray
    baf: np.ndarray
    noises: Sequence[Noise]
    scales: np.ndarray | float = 1.0  # relative noise of each reading; NaN where it is no evidence
    heterozygous: np.ndarray | None = None  # the informative markers, where a normal tells them
    sharing: Sequence[np.ndarray] = ()  # the copies that each reading has of some haplotypes


class Candidates(NamedTuple):
    """Where the fit leaves zero."""

    own: np.ndarray  # rows of (start, stop, sign)
    shared: np.ndarray  # rows of (start, stop, sign, haplotype), where those who share one do


@dataclass(frozen=True)
class Segmentation:
    """One array's result. Indexes count the markers of the contig."""

    spans: np.ndarray  # rows of (start, stop), from the first measured marker to the last
    n_markers: np.ndarray
    mean_lrr: np.ndarray
    mean_mbaf: np.ndarray
    candidates: Candidates
    converged: bool


def segment_group(
    group: Group,
    method: str,
    settings: Mapping[str, Any],
    jump_weights: np.ndarray | None = None,
    breaks: Sequence[int] = (),
) -> list[Segmentation]:
    """Fit a group's sequences jointly. A new chromosome begins at each of the `breaks`.

    For each haplotype, the sum of its carriers' LRR is one more sequence. A variant on it stands
    out there as the root of their number.
    """
    refined, lrr = method == "refined", np.ascontiguousarray(group.lrr, np.float32)
    if group.heterozygous is None:
        mbaf = [mirrored_baf(row) for row in group.baf]
    else:
        mbaf = list(
            np.where(group.heterozygous, np.abs(group.baf - 0.5) + 0.5, np.nan).astype("f4")
        )
    sequences = _standardized(group, lrr, mbaf, refined)
    firsts = [0, *accumulate(map(len, sequences))]
    pooled = _pooled([own[0] for own in sequences], group.sharing)
    y = np.array([row for own in (*sequences, pooled) for row in own], np.float32)

    # Arrays on different platforms are fitted on the union of their own loci, not the cohort's.
    loci = max(int(np.count_nonzero(np.logical_or.reduce(y == y))), 2)
    rule = rule_for(
        "single" if len(y) == 1 and group.kind != "tumor" else group.kind, method, settings
    )
    lambdas = np.array([[value] * len(y) for value in rule.penalties(len(y), loci)], float)
    if len(breaks):
        jump_weights = np.ones(y.shape[1] - 1) if jump_weights is None else jump_weights.copy()
        jump_weights[np.subtract(breaks, 1)] = 0
    problem = Problem(y, lambdas[0], lambdas[1], lambdas[2], jump_weights)
    precision = np.float32 if refined else np.float64
    beta, _, remaining = fused_lasso(problem, _TOLERANCE[method], _MAX_ITERATIONS, precision)

    shared = _shared_candidates(y[firsts[-1] :], beta[firsts[-1] :], group.sharing, len(lrr))
    results = []
    for k, (first, stop) in enumerate(pairwise(firsts)):
        starts = _starts(y[first:stop], beta[first:stop], method, settings, breaks)
        own = [_candidates(y[first], beta[first], _LRR_Z)]
        # Bands of BAF that move apart are sought as gains, since a loss has no bands.
        own += [
            one[one[:, 2] > 0]
            for i in range(first + 1, stop)
            for one in [_candidates(y[i], beta[i], _MBAF_Z)]
        ]
        candidates, converged = (
            Candidates(np.concatenate(own), shared[k]),
            remaining <= _TOLERANCE[method],
        )
        results.append(
            Segmentation(*_segments(lrr[k], mbaf[k], starts, breaks), candidates, converged)
        )
    return results


def _standardized(
    group: Group, lrr: np.ndarray, mbaf: Sequence[np.ndarray], refined: bool
) -> list[list[np.ndarray]]:
    """Each array's sequences, with σ = 1."""
    limit = np.float32(_CLIP if refined and group.kind != "tumor" else np.inf)
    found, scales = [], np.broadcast_to(np.float32(1) * group.scales, lrr.shape)
    for row, folded, noise, scale in zip(lrr, mbaf, group.noises, scales, strict=True):
        own = [row / np.float32(noise.sigma if refined else robust_sigma(row)) / scale]
        if group.kind in ("individual", "tumor") and np.count_nonzero(folded > 0) >= 10:
            # The moments of a folded normal hold, unlike the median, on an aberrant chromosome.
            spread = math.hypot(noise.baf_sd, noise.baf_center - 0.5)
            center = 0.5 + 0.8 * spread if refined else robust_center(folded)
            sigma = 0.7 * spread if refined else robust_sigma(folded)
            own.append((folded - np.float32(center)) / np.float32(sigma))
        found.append([one.clip(-limit, limit) for one in own])
    return found


def _pooled(z: Sequence[np.ndarray], sharing: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Σ w z / √(Σ w²) for each haplotype, where two or more arrays carry it."""
    if not sharing:
        return []
    measured = ~np.isnan(z)
    values, found = np.where(measured, z, np.float32(0)), []
    for weight in sharing:
        squares = np.einsum("im,im->m", weight * measured, weight)
        squares[squares < 1.2] = np.nan
        found.append(np.einsum("im,im->m", weight, values) / np.sqrt(squares))
    return found


def _starts(
    y: np.ndarray, beta: np.ndarray, method: str, settings: Mapping[str, Any], breaks: Sequence[int]
) -> np.ndarray:
    """The first marker of each segment, from all of one array's sequences."""
    how = settings["prune"]
    if how == "auto":
        how = "merge" if method == "refined" else "ruler"
    is_start, fixed = np.zeros((2, y.shape[1]), bool)
    is_start[[0, *breaks]] = fixed[[0, *breaks]] = True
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
    return starts[merge_blocks(counts, sums, 0.1, NO_PROFILES, fixed[starts], cost)]


def _segments(
    lrr: np.ndarray, mbaf: np.ndarray, starts: np.ndarray, breaks: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The spans, numbers of markers, mean LRR and mean mBAF of the segments that have any LRR."""
    # An mBAF change point can fall where there is no LRR.
    lit = starts[segment_sums(lrr, starts)[0] > 0]
    chromosome = np.searchsorted(breaks, lit, "right")
    starts = np.union1d([0, *breaks], lit[1:][np.diff(chromosome) == 0]).astype(np.int64)
    (counts, sums), (hets, folded) = segment_sums(lrr, starts), segment_sums(mbaf, starts)
    measured, used = np.flatnonzero(lrr == lrr), counts > 0
    ends = np.cumsum(counts[used]).astype(int)
    spans = np.column_stack([measured[ends - counts[used].astype(int)], measured[ends - 1] + 1])
    # In a run of homozygosity, the few markers left are outliers.
    hets[hets < _FEWEST_HETEROZYGOUS * counts] = np.nan
    return spans, counts[used], sums[used] / counts[used], folded[used] / hets[used]


def _candidates(y: np.ndarray, beta: np.ndarray, least_z: float) -> np.ndarray:
    """Rows of (start, stop, sign) where the fit stays on one side of zero and the data agree."""
    side = (beta > _CANDIDATE_HEIGHT).view(np.int8) - (beta < -_CANDIDATE_HEIGHT).view(np.int8)
    starts = np.append(0, 1 + np.flatnonzero(side[1:] != side[:-1]))
    counts, sums = segment_sums(y, starts)
    chosen = side[starts] * sums > least_z * np.sqrt(counts)
    return np.column_stack([starts, np.append(starts[1:], len(y)), side[starts]])[chosen]


def _shared_candidates(
    y: np.ndarray, beta: np.ndarray, sharing: Sequence[np.ndarray], arrays: int
) -> list[np.ndarray]:
    """For each array, the candidates of the haplotypes that it carries there."""
    found = [[np.zeros((0, 4), np.int64)] for _ in range(arrays)]
    for number, (row, fit, weight) in enumerate(zip(y, beta, sharing, strict=True)):
        spans = _candidates(row, fit, _LRR_Z)
        spans = np.column_stack([spans, np.full(len(spans), number)])
        for own, carried in zip(
            found, weight[:, spans[:, :2].sum(axis=1) // 2] >= 0.5, strict=True
        ):
            own.append(spans[carried])
    return [np.concatenate(own) for own in found]
