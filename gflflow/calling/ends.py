"""Where a variant begins and ends, from the evidence of all of its carriers."""

from typing import Any

import numpy as np

from gflflow.calling.span_fit import Fit
from gflflow.calling.tracks import REACH, Tracks
from gflflow.model import priors
from gflflow.model.parameters import LEAST_RESPONSE

# A marker at the edge of a variant is included if it is inside with this chance.
_INSIDE = 0.75
# A fit that moves the markers' mean by this much LRR has moved everyone.
_MOVED = 0.02


def length_prior(markers: Any, fewest: int) -> Any:
    """The chance that a variant has this many positions, among those with `fewest` or more."""
    return (fewest + priors.LENGTH_OFFSET - 0.5) / (markers + priors.LENGTH_OFFSET) ** 2


def marker_evidence(
    fit: Fit, lrr: np.ndarray, copies: np.ndarray, window: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrays that tell where a variant ends, with each one's evidence as [array, marker].

    `lrr` is the tracks' as corrected so far, and each array is taken to have these `copies`. Also
    returns which of the arrays have an event with other ends.
    """
    span, tracks, (low, high) = fit.view.span, fit.view.span.tracks, window
    inside, carrier = slice(span.loci.start - low, span.loci.stop - low), copies != tracks.expected
    # If the variant went on, the next markers would have taken up as much of it as its own.
    absorbed = np.nan_to_num(fit.view.lrr - span.lrr).mean(axis=1) - fit.mixture.offset
    common = abs(absorbed.mean()) > _MOVED
    rows = np.flatnonzero(carrier | common)
    copies, absorbed = copies[rows, None], absorbed[rows, None] * (copies[rows, None] > 0)
    reading = lrr[rows, low:high], rows[:, None], np.arange(low, high), copies
    score = own = tracks.evidence(*reading, fit.centers[copies] - absorbed * common)
    if common:  # An event of one array alone would show beyond the ends in full.
        own = tracks.evidence(*reading, fit.centers[copies])
        own[:, inside] = np.maximum(own[:, inside], score[:, inside])
    for one in score, own:
        one[:, inside] *= fit.view.markers.response >= LEAST_RESPONSE
    sums, near = np.zeros((len(rows), high - low + 1)), min(span.size, REACH)
    np.cumsum(own, axis=1, out=sums[:, 1:])
    before = sums[:, inside.start] - sums[:, : inside.start + near].min(axis=1)
    after = sums[:, inside.stop - near + 1 :].max(axis=1) - sums[:, inside.stop]
    return rows, score, carrier[rows] & (before + after > priors.OTHER_ENDS_COST)


def likely_ends(
    score: np.ndarray, tracks: Tracks, low: int, span: slice, fewest: int
) -> tuple[int, int, float]:
    """Ends between which every marker is probably inside, and the log prior of all such spans.

    `score` is the evidence of each marker from `low` on.
    """
    near, high = min(span.stop - span.start, REACH), low + len(score)
    # A probe that does not follow the variant does so in nobody, and costs only once.
    sums = np.append(0, np.cumsum(np.maximum(score, np.log(priors.UNRESPONSIVE))))
    starts, stops = np.arange(low, span.start + near), np.arange(span.stop - near + 1, high + 1)
    size = np.where(starts[:, None] < stops, tracks.positions(starts[:, None], stops), 0)
    gain = np.where(size >= fewest, sums[stops - low] - sums[starts - low, None], -np.inf)
    if not score.any() or gain.max() == -np.inf:
        return span.start, span.stop, float(np.log(length_prior(span.stop - span.start, fewest)))
    chance = np.exp(gain - gain.max()) * length_prior(size, fewest)
    whole = chance.sum()
    a = np.cumsum(chance.sum(axis=1)).searchsorted(_INSIDE * whole)
    b = np.cumsum(chance.sum(axis=0)).searchsorted((1 - _INSIDE) * whole)
    if size[a, b] < fewest:
        a, b = np.unravel_index(chance.argmax(), chance.shape)
    return int(starts[a]), int(stops[b]), min(float(np.log(whole) + gain.max() - gain[a, b]), 0.0)
