"""What one array says about itself: its center, its noise and the usual quality measures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gflflow.jit import kernel
from gflflow.likelihood.lanes import absolute, if_below, total
from gflflow.likelihood.merge import segment_sums, uint64
from gflflow.likelihood.models import Noise
from gflflow.normalize.contigs import Contig
from gflflow.normalize.noise import median, quantile, robust_center, robust_sigma, thinned
from gflflow.solver.simd import LANES, load_at, splat

_HETEROZYGOTES_PER_BLOCK = 50
SPREAD_TO_SD = 1.25  # from the mean distance of a normal from its center
_WINDOW = 1_000_000
_MOST_WINDOWS = 500
_STRETCH = 16 * LANES  # values that are summed in float32


@dataclass(frozen=True)
class Metrics:
    """Measures of the raw autosomal signal. NaN stands for what could not be measured."""

    center: float
    noise: Noise
    n_measured: int
    lrr_sd: float
    baf_sd: float
    baf_drift: float
    waviness: float
    heterozygosity: float


def wave_windows(position: np.ndarray, contigs: Sequence[Contig]) -> np.ndarray:
    """Rows of (start, stop) for an even selection of 1 Mb windows, in the contigs' loci alone."""
    megabase = np.concatenate([position[contig.loci] for contig in contigs]) // _WINDOW
    edges = np.flatnonzero(np.diff(megabase, prepend=-1, append=-1))
    return np.column_stack([edges[:-1], edges[1:]])[:: len(edges) // _MOST_WINDOWS + 1].copy()


def measure(
    lrr: np.ndarray, baf: np.ndarray, windows: np.ndarray, contigs: Sequence[Contig]
) -> Metrics:
    """Measure an array over the given contigs. BAF is NaN at intensity-only probes."""
    counts = np.array([_count(lrr[c.loci], baf[c.loci]) for c in contigs])
    measured, genotyped, hets, _ = counts.sum(axis=0)
    lrr, baf = _joined(lrr, contigs), _joined(baf, contigs)
    usual, running, squares = np.array(_moments(lrr))
    sigma = robust_sigma(lrr)
    center, noise = robust_center(lrr), Noise(sigma if sigma > 0 else 0.2)

    some = thinned(baf)
    middle = some[np.abs(some - 0.5) < 0.25]
    if len(middle) >= 10:
        noise, balanced = baf_noise(lrr, baf, replace(noise, baf_center=median(middle)))
        center = center if np.isnan(balanced) else balanced
    with np.errstate(invalid="ignore", divide="ignore"):
        drift = counts[:, 3] / counts[:, 1]
        return Metrics(
            center,
            noise,
            int(measured),
            lrr_sd=float(np.sqrt(squares / usual - (running / usual) ** 2)),
            baf_sd=float(middle.std()) if len(middle) > 1 else np.nan,
            baf_drift=float(np.nanmedian(drift)) if genotyped else np.nan,
            waviness=_waviness(lrr, windows),
            heterozygosity=float(hets / genotyped),
        )


def _joined(values: np.ndarray, contigs: Sequence[Contig]) -> np.ndarray:
    if all(a.stop == b.start for a, b in pairwise(contigs)):
        return values[contigs[0].start : contigs[-1].stop]
    return np.concatenate([values[contig.loci] for contig in contigs])


def baf_noise(lrr: np.ndarray, baf: np.ndarray, noise: Noise) -> tuple[Noise, float]:
    """`noise` with the widths of the BAF clusters, and the LRR where BAF is balanced, or NaN."""
    some, center = thinned(baf), np.nan
    blocks = heterozygous_blocks(lrr, baf, noise.baf_center)
    if len(blocks) >= 8:
        # The tightest blocks are the balanced ones, even if much of the genome is not.
        tight = quantile(blocks[:, 1], 0.25) * 1.08
        balanced = blocks[is_balanced(blocks, tight), 0]
        center = robust_center(balanced) if len(balanced) else center
    elif len(middle := some[np.abs(some - 0.5) < 0.25]):
        tight = np.abs(middle - noise.baf_center).mean()
    else:
        return noise, center
    from_end = np.minimum(some, 1 - some)
    homozygous_sd = quantile(np.append(from_end[from_end < 0.2], 0), 0.9) / 1.6
    return replace(
        noise,
        baf_sd=max(float(tight) * SPREAD_TO_SD, 0.01),
        homozygous_sd=float(np.clip(homozygous_sd, 0.008, 0.064)),
    ), center


def is_balanced(blocks: np.ndarray, spread: float) -> np.ndarray:
    """Which of `heterozygous_blocks` have about this spread, and hold no run of homozygotes."""
    return (blocks[:, 1] < 1.3 * spread) & (blocks[:, 2] <= 3 * median(blocks[:, 2]))


@kernel
def _count(lrr: np.ndarray, baf: np.ndarray) -> tuple[np.int32, ...]:
    measured = genotyped = hets = drifting = np.int32(0)
    half, quarter = np.float32(0.5), np.float32(0.25)
    for j in range(len(lrr)):
        distance = abs(baf[j] - half)
        measured = np.int32(measured + (lrr[j] == lrr[j]))
        genotyped = np.int32(genotyped + (distance == distance))
        hets = np.int32(hets + (distance < quarter))
        drifting = np.int32(drifting + ((distance > quarter) & (distance < np.float32(0.3))))
    return measured, genotyped, hets, drifting


@kernel
def _moments(lrr: np.ndarray) -> tuple[float, float, float]:
    """The number, sum and sum of squares of the values, without homozygous deletions."""
    n = running = square = 0.0
    for first in range(0, len(lrr) - _STRETCH + 1, _STRETCH):
        count = sums = squares = splat(0)
        for j in range(first, first + _STRETCH, LANES):
            y = load_at(lrr, j)
            count, y = count + if_below(absolute(y), 2, 1, 0), if_below(absolute(y), 2, y, 0)
            sums, squares = sums + y, squares + y * y
        n, running, square = n + total(count), running + total(sums), square + total(squares)
    for j in range(len(lrr) // _STRETCH * _STRETCH, len(lrr)):
        if abs(lrr[j]) < 2:
            n, running, square = n + 1, running + lrr[j], square + lrr[j] * lrr[j]
    return n, running, square


def heterozygous_blocks(lrr: np.ndarray, baf: np.ndarray, center: float) -> np.ndarray:
    """Mean LRR, mean distance of heterozygotes from `center`, and length, by block."""
    hets, distance = np.empty(len(baf), np.uint32), np.empty(len(baf), np.float32)
    count = _heterozygotes(np.ascontiguousarray(baf, np.float32), float(center), hets, distance)
    count -= count % _HETEROZYGOTES_PER_BLOCK
    stops = hets[_HETEROZYGOTES_PER_BLOCK - 1 : count : _HETEROZYGOTES_PER_BLOCK] + np.int64(1)
    starts, lrr = np.concatenate([[0], stops]), lrr.clip(-1.5, 1.5)
    markers, level = (row[:-1] for row in segment_sums(lrr, starts))
    spread = segment_sums(distance[:count], np.arange(0, count, _HETEROZYGOTES_PER_BLOCK))[1]
    with np.errstate(invalid="ignore"):
        return np.column_stack([level / markers, spread / _HETEROZYGOTES_PER_BLOCK, markers])


@kernel
def _heterozygotes(baf: np.ndarray, center: float, where: np.ndarray, distance: np.ndarray) -> int:
    """Select them without a branch, which would be mispredicted, and return their number."""
    count = uint64(0)
    for j in range(len(baf)):
        own = abs(baf[j] - np.float32(center))
        where[count], distance[count] = j, own
        count += uint64(own < np.float32(0.3))
    return count


def _waviness(lrr: np.ndarray, windows: np.ndarray) -> float:
    """The median absolute deviation of the medians of 1 Mb windows."""
    ordered = lrr.copy()
    for start, stop in windows.tolist():
        ordered[start:stop].sort()  # with NaN last
    counts = segment_sums(lrr, windows.ravel())[0][::2].astype(int)
    starts, counts = windows[counts >= 10, 0], counts[counts >= 10]
    if len(counts) < 3:
        return np.nan
    medians = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / np.float64(2)
    return median(np.abs(medians - median(medians)))
