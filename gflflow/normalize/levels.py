"""Learning a batch's LRR levels from events that BAF confirms, which no wave can fake."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gflflow.likelihood import priors
from gflflow.likelihood.models import LENGTHS, Levels
from gflflow.normalize.noise import MAD_TO_SD, median, weighted_quantile
from gflflow.normalize.stretches import Stretch

# Shorter events are found only when noise happens to exaggerate them. One event is worth at most
# this many markers, since regions differ, and what was believed before is worth this many.
_FEWEST_MARKERS, _MOST_WEIGHT, _PRIOR_WEIGHT = 15, 50, 30
_EVENTS_PER_ARRAY, _EVENTS_FOR_SPREAD = 6, 10
# From this many markers on, an event shows for itself how evenly its probes respond.
_EVEN_MARKERS = 40

# Whether it is a gain, its weight, its LRR per doubling, how its markers scatter about that, and
# its ends.
Sighting = tuple[bool, float, float, float, int, int]


def sightings(
    stretches: Sequence[Stretch], lrr: np.ndarray, scale: np.ndarray, sigma: float
) -> list[Sighting]:
    """What an array's longest losses and gains of one haplotype show."""
    found: list[Sighting] = []
    for stretch in sorted(stretches, key=lambda stretch: -stretch.n_markers):
        if len(found) == _EVENTS_PER_ARRAY:
            break
        gain = stretch.haplotypes == (2, 1)
        # A loss in all cells shows in BAF only by having no heterozygotes.
        least = 0 if stretch.germline and not gain else priors.CHANGE_COST
        usable = stretch.n_markers >= _FEWEST_MARKERS and stretch.fraction > 0.5
        if usable and (gain or stretch.haplotypes == (1, 0)) and stretch.baf_llr > least:
            fraction = 1 if stretch.germline else stretch.fraction
            values = lrr[stretch.start : stretch.stop]
            level = median(values[~np.isnan(values)])
            response = level / np.log2(1 + (fraction if gain else -fraction) / 2)
            distance = np.abs(values - level) / scale[stretch.start : stretch.stop]
            own = MAD_TO_SD * median(distance[~np.isnan(distance)])
            noise = sigma * (1 if gain else priors.LOSS_NOISE)
            scatter = np.sqrt(max(own**2 - noise**2, 0)) / max(abs(level), sigma)
            weight = min(stretch.n_markers, _MOST_WEIGHT)
            found.append((gain, weight, response, scatter, stretch.start, stretch.stop))
    return found


def learn_levels(seen: Sequence[Sighting], before: Levels) -> tuple[Levels, bool]:
    """The levels, and whether the events outweighed what was believed before."""
    gain, weight, response, scatter, start, stop = np.array(seen, float).reshape(-1, 6).T
    # A site counts once, and less the more carriers it has: they have moved its markers' zero.
    carriers = np.sort(start).searchsorted(stop) - np.sort(stop).searchsorted(start, "right")
    weight = weight / carriers**2

    def estimate(chosen: np.ndarray, values: np.ndarray, prior: float) -> float:
        trust = weight[chosen].sum() / (weight[chosen].sum() + _PRIOR_WEIGHT)
        return (
            prior + trust * (weighted_quantile(values[chosen], weight[chosen]) - prior)
            if trust
            else prior
        )

    # Losses and gains respond alike, more or less, so each starts from what both show.
    both = estimate(weight > 0, response / np.where(gain, before.gain, before.loss), 1)
    down = max(estimate(gain == 0, response, both * before.loss), 0.05)
    up = max(estimate(gain == 1, response, both * before.gain), 0.05)
    # It takes several events to show how they differ.
    shares = 1 / np.asarray(carriers)
    off, sites = np.abs(response / np.where(gain, up, down) - 1), np.sum(shares)
    apart = MAD_TO_SD * weighted_quantile(off, shares) if sites else 0
    trust = sites / (sites + _EVENTS_FOR_SPREAD)
    levels = Levels(
        down,
        up,
        float(np.clip(estimate(gain == 0, scatter, before.scatter), 0.15, 0.6)),
        float(np.clip(before.spread + trust * (apart - before.spread), 0.05, 0.3)),
    )
    return levels, bool(weight.sum() >= _PRIOR_WEIGHT)


def sex_levels(step: float, levels: Levels) -> Levels:
    """X and Y respond as the step from one X to two shows, and otherwise as the autosomes do."""
    return replace(levels, loss=step, gain=step * levels.gain / levels.loss) if step > 0 else levels


def levels_at_span(
    table: np.ndarray, carriers: Iterable[tuple[np.ndarray, float]], scale: np.ndarray
) -> np.ndarray:
    """`Levels.table` for one span, with no more scatter than its carriers' (LRR, σ) show.

    Otherwise every marker of a long, even event would speak for two copies on a shifted baseline.
    """
    if len(scale) < _EVEN_MARKERS:
        return table
    shares = []
    for row, own in carriers:
        if (measured := ~np.isnan(row)).sum() >= _EVEN_MARKERS:
            level = np.median(row[measured])
            seen = MAD_TO_SD * np.median(np.abs(row - level)[measured] / scale[measured])
            spread = max(table[1, 1], 1) if level < 0 else 1
            excess = (spread**2 - 1) * own**2 + (table[2, 0] * level) ** 2
            shares.append(np.clip((seen**2 - own**2) / (excess + 1e-9), 0, 4))
    doubt = (_EVEN_MARKERS / len(scale)) ** 2 if shares else 1
    share = doubt + (1 - doubt) * np.mean(shares or 1)
    # Over thousands of markers, the least misfit in the width of the noise would choose the copies.
    fading = min(LENGTHS[-1] / len(scale), 1) ** 2
    table = table.copy()
    table[1] = np.sqrt(1 + fading * np.where(table[1] > 1, share, doubt) * (table[1] ** 2 - 1))
    table[2, 0] *= np.sqrt(max(share, 0.05))
    return table
