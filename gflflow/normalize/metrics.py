"""What one array says about itself: its center, its noise and the usual quality measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gflflow.model.parameters import Noise
from gflflow.model.plain import DIM
from gflflow.normalize.changes import segment_sums
from gflflow.normalize.contigs import Contig
from gflflow.normalize.noise import median, quantile, robust_center, robust_sigma, thinned

_HETEROZYGOTES_PER_BLOCK = 50
# The zero of LRR is where BAF is balanced, if this share of the markers is.
_LEAST_BALANCED = 0.1
SPREAD_TO_SD = 1.25  # from the mean distance of a normal from its center
_WINDOW = 1_000_000
_MOST_WINDOWS = 500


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
    measured, genotyped, hets, drifting = counts.T
    lrr, baf = _joined(lrr, contigs), _joined(baf, contigs)
    lit = lrr[np.abs(lrr) < 2]  # without homozygous deletions
    sigma = robust_sigma(lrr)
    center, noise = robust_center(lrr), Noise(sigma if sigma > 0 else 0.2)

    some = thinned(baf)
    middle = some[np.abs(some - 0.5) < 0.25]
    if len(middle) >= 10:
        noise, balanced = baf_noise(lrr, baf, noise._replace(baf_center=median(middle)))
        center = center if np.isnan(balanced) else balanced
    with np.errstate(invalid="ignore", divide="ignore"):
        return Metrics(
            center,
            noise,
            int(measured.sum()),
            lrr_sd=float(lit.std()) if len(lit) else np.nan,
            baf_sd=float(middle.std()) if len(middle) > 1 else np.nan,
            baf_drift=float(np.nanmedian(drifting / np.maximum(measured, genotyped)))
            if genotyped.any()
            else np.nan,
            waviness=_waviness(lrr, windows),
            heterozygosity=float(hets.sum() / genotyped.sum()),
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
        tight = median(blocks[blocks[:, 1] <= 1.4 * quantile(blocks[:, 1], 0.1), 1])
        balanced = blocks[is_balanced(blocks, tight)]
        if balanced[:, 2].sum() >= _LEAST_BALANCED * np.count_nonzero(lrr == lrr):
            center = robust_center(balanced[:, 0])
    elif len(middle := some[np.abs(some - 0.5) < 0.25]):
        tight = np.abs(middle - noise.baf_center).mean()
    else:
        return noise, center
    from_end = np.minimum(some, 1 - some)
    homozygous_sd = quantile(np.append(from_end[from_end < 0.2], 0), 0.9) / 1.6
    return noise._replace(
        baf_sd=max(float(tight) * SPREAD_TO_SD, 0.01),
        homozygous_sd=float(np.clip(homozygous_sd, 0.008, 0.064)),
    ), center


def is_balanced(blocks: np.ndarray, spread: float) -> np.ndarray:
    """Which of `heterozygous_blocks` have about this spread, and hold no run of homozygotes."""
    return (blocks[:, 1] < 1.3 * spread) & (blocks[:, 2] <= 3 * median(blocks[:, 2]))


def _count(lrr: np.ndarray, baf: np.ndarray) -> list[int]:
    """The markers that have LRR, that have BAF, that are heterozygous and that drift."""
    distance = np.abs(baf - np.float32(0.5))
    masks = lrr == lrr, distance == distance, distance < 0.25, (distance > 0.25) & (distance < 0.3)
    return [int(np.count_nonzero(mask)) for mask in masks]


def heterozygous_blocks(lrr: np.ndarray, baf: np.ndarray, center: float) -> np.ndarray:
    """Mean LRR, mean distance of heterozygotes from `center`, and length, by block."""
    distance = np.abs(baf - np.float32(center))
    hets = np.flatnonzero(distance < 0.3)
    hets = hets[~(lrr[hets] < robust_center(lrr) + DIM)]  # With no DNA, BAF is anything.
    hets = hets[: len(hets) - len(hets) % _HETEROZYGOTES_PER_BLOCK]
    stops = hets[_HETEROZYGOTES_PER_BLOCK - 1 :: _HETEROZYGOTES_PER_BLOCK] + 1
    starts, lrr = np.concatenate([[0], stops]), lrr.clip(-1.5, 1.5)
    markers, level = (row[:-1] for row in segment_sums(lrr, starts))
    spread = distance[hets].reshape(-1, _HETEROZYGOTES_PER_BLOCK).mean(axis=1, dtype=float)
    with np.errstate(invalid="ignore"):
        return np.column_stack([level / markers, spread, markers])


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
