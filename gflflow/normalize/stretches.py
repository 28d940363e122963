"""Cutting one array's genome into long stretches, each with one level and one imbalance.

Nothing here knows copy numbers: a stretch is kept apart because its signals differ.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.emission import Summary
from gflflow.model.equations import baf_profiles
from gflflow.model.parameters import Markers, Noise
from gflflow.model.plain import baf_density
from gflflow.normalize.changes import merge_blocks
from gflflow.normalize.contigs import Contig
from gflflow.normalize.waves import Waves, levels_under_waves, measure_waves
from gflflow.spans import expand

# Below this LRR there is hardly any DNA, and readings scatter widely.
_FLOOR, _CEILING = -2.0, 4.0
# In σ: how far a marker may stand out from those two places either side.
_SPIKE = 2.5
# An end may move this many markers at least and at most.
_LEAST_REACH, _MOST_REACH = 48, 2000
# BAF is imbalanced if that gains this log-likelihood.
_IMBALANCED = 5.0


class Genome:
    """The map as the search sees it, with the marker model that weighs its readings.

    `breaks` are the loci that begin a chromosome, and `gaps` those that follow a gap in one.
    """

    def __init__(self, markers: Markers, breaks: np.ndarray, gaps: np.ndarray) -> None:
        self.markers, self.gaps = markers, gaps
        self.breaks = np.union1d(breaks, [0, len(markers.scale)])
        self.fixed = np.union1d(self.breaks, gaps)
        steps = -(-np.diff(self.fixed) // bands.BLOCK)
        part, step = expand(np.zeros_like(steps), steps)
        self.grid = np.append(self.fixed[part] + bands.BLOCK * step, self.fixed[-1])
        self.weight = (markers.response > 0) / markers.scale**2

    @cached_property
    def heterozygosity(self) -> np.ndarray:
        return 2 * self.markers.frequency * (1 - self.markers.frequency)


class Stretches(NamedTuple):
    spans: np.ndarray
    summary: Summary
    waves: Waves

    def on(self, contigs: Sequence[Contig]) -> np.ndarray:
        """Flags those that lie on some contigs."""
        edges = np.array([(contig.start, contig.stop) for contig in contigs], np.int64).ravel()
        return edges.searchsorted(self.spans[:, 0], "right") % 2 == 1


class Signal:
    """One array's readings, summed over any spans. `codes` are BAF as bytes."""

    def __init__(
        self,
        lrr: np.ndarray,
        codes: np.ndarray,
        noise: Noise,
        genome: Genome,
        heterozygosity: np.ndarray | None = None,
    ) -> None:
        self.codes, self.noise, self.genome = codes, noise, genome
        self.heterozygosity = genome.heterozygosity if heterozygosity is None else heterozygosity
        # A run of homozygosity goes on into the next block far more readily than one begins.
        self._blocks = Noise.stack([noise._replace(short_runs=np.sqrt(noise.short_runs))])
        self.lrr = _without_spikes(lrr, noise.sigma)
        weight = genome.weight * ~np.isnan(lrr)
        self._weights, self._sums = np.empty((2, len(lrr) + 1))
        self._weights[0] = self._sums[0] = 0
        np.cumsum(weight, dtype=float, out=self._weights[1:])
        np.cumsum(weight * np.fmax(self.lrr, np.float32(_FLOOR)), dtype=float, out=self._sums[1:])
        self.block_profiles = self._read(genome.grid[:-1], genome.grid[1:])
        self._totals = np.cumsum(np.pad(self.block_profiles, ((1, 0), (0, 0))), axis=0)

    def sums(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each edge to the next: the markers' weights, and their weighted LRR."""
        return np.diff(self._weights[edges]), np.diff(self._sums[edges])

    def profiles(self, edges: np.ndarray) -> np.ndarray:
        """From each edge to the next. Only the blocks that an edge cuts are read again."""
        grid, starts, stops = self.genome.grid, edges[:-1], edges[1:]
        low, high = grid.searchsorted(starts), grid.searchsorted(stops, "right") - 1
        head = np.minimum(grid[low], stops)
        found = self._read(starts, head) + self._read(np.maximum(grid[high], head), stops)
        return found + self._totals[np.maximum(high, low)] - self._totals[low]

    def summary(self, edges: np.ndarray, waves: Waves) -> Summary:
        """From each edge to the next, by its mean alone. Over a long span waves partly cancel."""
        weights, sums = self.sums(edges)
        count = np.maximum(weights, 1e-9)
        shared = waves.sd**2 / (1 + np.diff(edges) / (2 * waves.length)) + waves.chromosome_sd**2
        return Summary(sums / count, waves.sigma**2 / count, shared, weights, self.profiles(edges))

    def _read(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        spans = np.column_stack([np.zeros_like(starts), starts, stops])
        return baf_profiles(
            self.codes[None], spans, self.genome.markers, self._blocks, self.heterozygosity
        )


def _without_spikes(lrr: np.ndarray, sigma: float) -> np.ndarray:
    """Lone outliers, and pairs of them, are pulled in toward their neighbors."""
    y, slack = lrr.clip(np.float32(_FLOOR), np.float32(_CEILING)), np.float32(_SPIKE * sigma)
    low, high = np.minimum(y[:-4], y[4:]) - slack, np.maximum(y[:-4], y[4:]) + slack
    inner = y[2:-2]
    np.copyto(inner, low, where=inner < low)
    np.copyto(inner, high, where=inner > high)
    return y


def array_waves(signal: Signal) -> Waves:
    genome = signal.genome
    weights, sums = signal.sums(genome.grid)
    usual = float(np.median(weights[weights > 0])) if weights.any() else 1.0
    full = np.flatnonzero(weights > usual / 2)
    chromosome = genome.breaks.searchsorted(genome.grid[full], "right")
    return measure_waves(sums[full] / weights[full], chromosome, usual, signal.noise.sigma)


def find_stretches(
    signal: Signal,
    unsure: dict[int, float] | None = None,
    proposed: np.ndarray | None = None,
    zero: float = 0.0,
    least: float = priors.CHANGE_COST,
) -> Stretches:
    """The stretches that cover the genome. Those whose LRR a wave explains have the level 0.

    `unsure` gives the SD of the normal level of some chromosomes, by their first locus.
    `proposed` are further loci at which a stretch may begin. Levels are counted from
    `zero`. One with less than the `least` log-likelihood ratio is taken for a wave.
    """
    genome, waves = signal.genome, array_waves(signal)
    edges = _merged(signal, genome.grid, signal.block_profiles, waves)
    if proposed is not None:
        edges = np.union1d(edges, proposed)
    # A block that straddles a change is a segment until the ends on both sides have moved.
    for _ in range(2):
        edges = _moved(signal, _moved(signal, edges, 0), 1)
        edges = _merged(signal, edges, signal.profiles(edges), waves)

    levels, variance, shared, weights, profiles = signal.summary(edges, waves)
    levels, error = levels - zero, variance + shared
    kept, firsts = np.ones(len(levels), bool), edges.searchsorted(genome.breaks)
    for start, sd in (unsure or {}).items():
        error[edges.searchsorted(start)] += sd**2
    for k in np.flatnonzero(np.diff(firsts) > 1):
        some, own = slice(firsts[k], firsts[k + 1]), edges[firsts[k] : firsts[k + 1] + 1]
        offset = np.hypot(waves.chromosome_sd, (unsure or {}).get(own[0], 0))
        level, covariance = _levels(signal, own, waves)
        level -= zero
        fixed = np.isin(own[1:-1], genome.gaps)
        found = _simplified(
            level, covariance + offset**2, profiles[some], weights[some], fixed, least
        )
        kept[some], levels[some], error[some] = found
    starts = np.flatnonzero(kept)
    edges, weights = np.append(edges[starts], edges[-1]), np.add.reduceat(weights, starts)
    variance = np.minimum(signal.noise.sigma**2 / np.maximum(weights, 1e-9), error[starts])
    summary = Summary(
        levels[starts],
        variance,
        np.maximum(error[starts] - variance, priors.LEAST_WAVE_SD**2),
        weights,
        np.add.reduceat(profiles, starts),
    )
    measured = weights > 0
    return Stretches(
        np.column_stack([edges[:-1], edges[1:]])[measured], summary.at(measured), waves
    )


def _merged(signal: Signal, edges: np.ndarray, profiles: np.ndarray, waves: Waves) -> np.ndarray:
    """The edges that are worth keeping if the waves are faint."""
    precision, sums = (one[:, None] / waves.sigma**2 for one in signal.sums(edges))
    fixed = np.isin(edges[:-1], signal.genome.fixed, kind="table")
    kept = merge_blocks(precision, sums, priors.LEAST_WAVE_SD, profiles, fixed, priors.CHANGE_COST)
    return np.append(edges[kept], edges[-1])


def _moved(signal: Signal, edges: np.ndarray, parity: int) -> np.ndarray:
    """Move every other free edge to where the likelihoods of its two segments cross."""
    free = np.flatnonzero(~np.isin(edges, signal.genome.fixed))
    free = free[free % 2 == parity]
    if not len(free):
        return edges
    weights, sums = signal.sums(edges)
    level, profiles = sums / np.maximum(weights, 1e-9), signal.profiles(edges)
    column, sizes, noise = profiles.argmax(axis=1), np.diff(edges), signal.noise
    # A step in LRR that waves could match says little about where the edge is.
    step = level[free] - level[free - 1]
    trust = step**4 / (step**4 + (4 * priors.LEAST_WAVE_SD) ** 4)
    apart = profiles[free, column[free]] - profiles[free, column[free - 1]]
    per_marker = apart / sizes[free] + trust * step**2 / (2 * noise.sigma**2)
    reach = np.clip(2 * priors.CHANGE_COST / (per_marker + 1e-9), _LEAST_REACH, _MOST_REACH)
    low = np.maximum(edges[free] - reach.astype(int), edges[free - 1] + 1)
    high = np.minimum(edges[free] + reach.astype(int), edges[free + 1] - 1)
    which, loci = expand(low, high)
    markers, codes = signal.genome.markers.at(loci), signal.codes[loci]
    variance = (noise.sigma * markers.scale) ** 2

    def log_likelihood(segment: np.ndarray) -> np.ndarray:
        # Squares, as in merging: t tails would hide a deep event inside a shallow segment.
        lrr = -((signal.lrr[loci] - level[segment]) ** 2) / (2 * variance)
        baf = baf_density(codes, column[segment], markers, noise, signal.heterozygosity[loci])
        weight = trust[which] * (markers.response > 0)
        return np.nan_to_num(lrr) * weight + np.log(baf + priors.UNRESPONSIVE)

    gain = np.cumsum(np.r_[0, log_likelihood(free[which] - 1) - log_likelihood(free[which])])
    moved, bounds = edges.copy(), np.r_[0, np.cumsum(high - low)]
    moved[free] = low + [gain[a : b + 1].argmax() for a, b in pairwise(bounds.tolist())]
    return moved


def _levels(signal: Signal, edges: np.ndarray, waves: Waves) -> tuple[np.ndarray, np.ndarray]:
    """The levels between the edges of one chromosome, and their covariance."""
    grid, gaps = signal.genome.grid, signal.genome.gaps
    cuts = np.union1d(grid[slice(*grid.searchsorted(edges[[0, -1]]))], edges)
    weights, sums = signal.sums(cuts)
    # The wave on one side of a gap says nothing of the other.
    place = (cuts[:-1] + cuts[1:]) / 2 + 10 * waves.length * gaps.searchsorted(cuts[:-1], "right")
    means, segment = sums / np.maximum(weights, 1e-9), edges.searchsorted(cuts[:-1], "right") - 1
    return levels_under_waves(means, weights / waves.sigma**2, place, segment, waves)


def _simplified(
    level: np.ndarray,
    covariance: np.ndarray,
    profiles: np.ndarray,
    weights: np.ndarray,
    fixed: np.ndarray,
    least: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join neighbors and set levels to zero, the cheapest first, while that costs little.

    Each is a constraint c′θ = 0, on which the levels θ are then conditioned. Returns which segments
    still begin a stretch, with their levels and variances. `fixed` boundaries are never removed.
    """
    count = len(level)
    first, profiles, variance = np.arange(count), profiles.copy(), np.diag(covariance).copy()
    peak, free = profiles.max(axis=1), np.ones(count, bool)
    even = [bands.BALANCED, bands.ONE_HAPLOTYPE]
    uneven = peak - profiles[:, even].max(axis=1) >= _IMBALANCED
    # Where most of a chromosome is imbalanced, only what is plainly not can show where zero is.
    usual = profiles[uneven].sum(axis=0).argmax() if weights @ uneven > weights.sum() / 2 else None
    while True:
        a, b, own = first[:-1], first[1:], np.diag(covariance)
        variance = np.where(free, own, variance)
        apart = (level[a] - level[b]) ** 2 / (2 * (own[a] + own[b] - 2 * covariance[a, b]) + 1e-9)
        apart += peak[a] + peak[b] - (profiles[a] + profiles[b]).max(axis=1)
        # The level of an imbalanced stretch tells its type, however near to zero it is.
        may_vanish = free[first] & (
            peak[first] - profiles[first][:, even].max(axis=1) < _IMBALANCED
        )
        if usual is not None:
            may_vanish &= profiles[first, bands.BALANCED] - profiles[first, usual] > _IMBALANCED
        moved = np.where(may_vanish, level[first] ** 2 / (2 * own[first] + 1e-9), np.inf)
        losses = np.r_[
            np.where(fixed[b - 1], np.inf, apart), np.where(moved < least, moved, np.inf)
        ]
        k = int(losses.argmin())
        if losses[k] >= priors.CHANGE_COST:
            return np.isin(np.arange(count), first), level * free, variance
        if k < len(a):
            one, other = a[k], b[k]
            with_it, seen = covariance[one] - covariance[other], level[one] - level[other]
            spread = with_it[one] - with_it[other]
            profiles[one] += profiles[other]
            peak[one], free[one] = profiles[one].max(), free[one] and free[other]
            variance[one], first = min(variance[one], variance[other]), np.delete(first, k + 1)
        else:
            one = first[k - len(a)]
            with_it, seen, spread, free[one] = covariance[one], level[one], own[one], False
        if spread > 1e-12:
            level = level - with_it * (seen / spread)
            covariance = covariance - np.outer(with_it, with_it / spread)
