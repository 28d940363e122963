"""Change points in LRR and allelic imbalance, from blocks of markers that are merged."""

import math

import numpy as np
from numba import uint64

from gflflow.jit import kernel
from gflflow.likelihood import priors
from gflflow.likelihood.merge import merge_blocks, segment_sums, span_sum
from gflflow.solver.simd import LANES, load, splat, store

BLOCK = 32
# In σ: how far a marker may stand out from those two places either side.
_SPIKE = 2.5
# Homozygotes say nothing either way, and this much for each leaves them to the more normal side.
_CAUTION = 0.003


def standardized(lrr: np.ndarray, clip: float, sigma: float) -> np.ndarray:
    """LRR in σ, with lone outliers and pairs of them pulled in, which would be segments."""
    z = np.empty(len(lrr), np.float32)
    _standardize(lrr, clip, sigma, z)
    return z


@kernel
def _scaled(value: np.float32, limit: np.float32, factor: np.float32) -> np.float32:
    return (-limit if value < -limit else limit if value > limit else value) * factor


@kernel
def _standardize(lrr: np.ndarray, clip: float, sigma: float, z: np.ndarray) -> None:
    limit, factor, spike = np.float32(clip), np.float32(1 / sigma), np.float32(_SPIKE)
    n, two = len(lrr), uint64(2)
    for j in range(uint64(n - 4 if n > 4 else 0)):
        a, b = _scaled(lrr[j], limit, factor), _scaled(lrr[j + two + two], limit, factor)
        value = _scaled(lrr[j + two], limit, factor)
        low, high = (a if a < b else b) - spike, (b if a < b else a) + spike
        z[j + two] = low if value < low else high if value > high else value
    for k in range(2 if n > 2 else n):
        z[k], z[n - 1 - k] = _scaled(lrr[k], limit, factor), _scaled(lrr[n - 1 - k], limit, factor)


def change_points(
    z: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    wobble: float,
    pieces: np.ndarray,
    cuts: np.ndarray,
    proposed: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (start, stop) for the segments of rows of (start, stop, ploidy), and their rows.

    `table` is a coarse `ImbalanceTable`. Waves may move the mean of a segment by `wobble` σ.
    """
    starts, stops, sizes = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], []
    for start, stop, ploidy in pieces.tolist():
        edges = np.arange(start, stop + BLOCK, BLOCK)
        edges[-1] = stop
        if proposed is not None:
            edges = np.union1d(edges, proposed[(start < proposed) & (proposed < stop)])
        own = table if ploidy == 2 else np.zeros_like(table)
        # A block that straddles a change can survive as a segment until the edges are moved.
        for _ in range(2):
            counts, sums = segment_sums(z[:stop], edges[:-1])
            profiles = np.empty((len(counts), LANES), np.float32)
            _profiles(codes, edges, own, profiles)
            kept = merge_blocks(
                counts[:, None], sums[:, None], wobble, profiles, priors.CHANGE_COST
            )
            edges = np.concatenate([edges[kept], [stop]])
            if len(kept) == 1:
                break
            means = sums[: len(kept)] / np.maximum(counts[: len(kept)], 1)
            _move_edges(z, codes, own, edges, means, profiles[: len(kept)].argmax(axis=1), wobble)
        if len(inside := cuts[(start < cuts) & (cuts < stop)]):
            edges = np.union1d(edges, inside)
        starts.append(edges[:-1])
        stops.append(edges[1:])
        sizes.append(len(edges) - 1)
    spans = np.column_stack([np.concatenate(starts), np.concatenate(stops)])
    return spans, np.arange(len(sizes)).repeat(sizes)


@kernel
def _profiles(codes: np.ndarray, edges: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(edges) - 1):
        profile = splat(0)
        for j in range(uint64(edges[k]), uint64(edges[k + 1])):
            profile = profile + load(table, codes[j])
        store(out, k, profile)


def histograms(
    z: np.ndarray, codes: np.ndarray, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The number and sum of each span's measured values, and how often it has each code."""
    found = np.empty(len(spans)), np.empty(len(spans)), np.zeros((len(spans), 256), np.int32)
    _tally(z, codes, spans, *found)
    return found[0], found[1], found[2].astype(float)


@kernel
def _tally(
    z: np.ndarray,
    codes: np.ndarray,
    spans: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
    found: np.ndarray,
) -> None:
    for k in range(uint64(len(spans))):
        counts[k], sums[k] = span_sum(z, spans[k, 0], spans[k, 1])
        for j in range(uint64(spans[k, 0]), uint64(spans[k, 1])):
            found[k, codes[j]] += 1


@kernel
def _move_edges(
    z: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    edges: np.ndarray,
    means: np.ndarray,
    fitted: np.ndarray,
    wobble: float,
) -> None:
    """Move each inner edge to where the two segments' likelihoods cross."""
    for k in range(1, len(edges) - 1):
        # A step in LRR that waves could match says little about where the edge is.
        step, slack = (means[k] - means[k - 1]) * (means[k] - means[k - 1]), 16 * wobble * wobble
        trust = step * step / (step * step + slack * slack)
        caution = _CAUTION * (int(fitted[k] > fitted[k - 1]) - int(fitted[k] < fitted[k - 1]))
        origin, best = edges[k], 0.0
        for direction in (-1, 1):
            gain, edge = 0.0, origin
            while (
                edges[k - 1] < edge + direction < edges[k + 1]
                and gain > best - 2 * priors.CHANGE_COST
            ):
                j = edge - (direction < 0)
                change = table[codes[j], fitted[k - 1]] - table[codes[j], fitted[k]]
                change += caution
                if z[j] == z[j]:
                    left, right = z[j] - means[k - 1], z[j] - means[k]
                    change += trust * 4 * math.log((7 + right * right) / (7 + left * left))
                gain, edge = gain + direction * change, edge + direction
                if gain > best:
                    best, edges[k] = gain, edge
