"""The paper's calling rule: a likelihood ratio for each segment, and a floor on its mean LRR."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from gflflow.calling.call import Call
from gflflow.normalize.noise import heterozygous, mirrored_baf, robust_center, thinned
from gflflow.spans import spans_of

STATES = 5  # copy numbers 0 to 4
# The thresholds for tumors: on mBAF, on heterozygotes, and on the LRR of a loss and of a gain.
_IMBALANCED, _FEWEST_HETEROZYGOTES, _LOSS, _GAIN = 0.56, 4, -0.15, 0.073
# Neighbors whose mBAF differs by less than about one marker's noise are one event.
_ALIKE = 0.03
_FLANK = 150


def baf_log_likelihood(baf: np.ndarray, frequency: np.ndarray | None, sd: float) -> np.ndarray:
    """Supplementary Table 1, summed over markers, for each copy number.

    With allele frequencies the genotypes are mixed binomially; without, the likeliest is taken.
    """

    def normal(center: float, spread: float) -> np.ndarray:
        return -0.5 * ((baf - center) / spread) ** 2 - np.log(spread * np.sqrt(2 * np.pi))

    totals = [normal(0.5, 10 * sd).sum()]
    for copies in range(1, STATES):
        terms = np.array([normal(s / copies, sd) for s in range(copies + 1)])
        terms[[0, -1]] += np.log(2)  # Homozygotes are half normal.
        if frequency is None:
            totals.append(terms.max(axis=0).sum())
        else:
            for s in range(copies + 1):
                terms[s] += np.log(comb(copies, s) * frequency**s * (1 - frequency) ** (copies - s))
            totals.append(np.logaddexp.reduce(terms, axis=0).sum())
    return np.array(totals)


def call_segments(
    lrr: np.ndarray,
    baf: np.ndarray,
    frequency: np.ndarray | None,
    spans: np.ndarray,
    expected: int,
    settings: Mapping[str, Any],
) -> list[Call]:
    """Call rows of (start, stop) on one chromosome of one array. Like neighbors become one call."""
    # The normal state is Gaussian, so it needs the SD with its outliers, not the MAD. Differences
    # keep long events out of it, and the clip keeps homozygous deletions out.
    steps = np.diff(lrr[~np.isnan(lrr)].clip(-2, 2))
    sigma = max(float(steps.std(dtype=float)) / np.sqrt(2), 1e-3) if len(steps) else np.nan
    some = thinned(baf)
    central = some[np.abs(some - 0.5) < 0.1]
    baf_sd = max(float(central.std()), 0.01) if len(central) >= 20 else 0.04
    informative = ~np.isnan(baf if frequency is None else baf + frequency)

    calls: list[Call] = []
    previous = -2
    for k, (start, stop) in enumerate(spans.tolist()):
        values = lrr[start:stop][~np.isnan(lrr[start:stop])].astype(np.float64)
        mean = values.mean() if len(values) else 0.0
        # From one copy to two is as large a step as a loss.
        least = settings["r2_loss" if mean < 0 or expected == 1 else "r2_gain"] * sigma
        if not abs(mean) > least:
            continue
        # The normal mean comes from the flanks, unless they are abnormal themselves.
        center = robust_center(
            np.r_[lrr[max(start - _FLANK, 0) : start], lrr[stop : stop + _FLANK]]
        )
        center *= abs(center) < least
        if abs(mean - center) <= least:
            continue
        # A variance from one or two markers would collapse, so it starts from the array's.
        variance = (np.sum((values - mean) ** 2) + sigma**2) / len(values)
        from_lrr = np.sum(((values - center) / sigma) ** 2 - (values - mean) ** 2 / variance) / 2
        from_lrr -= len(values) * np.log(variance / sigma**2) / 2
        used = start + np.flatnonzero(informative[start:stop])
        known = None if frequency is None else frequency[used].clip(0.01, 0.99).astype(np.float64)
        from_baf = baf_log_likelihood(baf[used].astype(np.float64), known, baf_sd)
        from_baf -= from_baf[expected]
        # LRR is the same for all four states, so only its sign can be asked to agree.
        allowed = list(range(expected - 1, -1, -1) if mean < 0 else range(expected + 1, STATES))
        copies = max(allowed, key=from_baf.__getitem__)
        if from_lrr + from_baf[copies] > settings["r1"]:
            ratios = np.array([from_lrr, from_baf[copies]])
            if previous == k - 1 and calls[-1].copies == copies:
                last = calls.pop()
                start, ratios = last.start, ratios + np.array([last.lrr_llr, last.baf_llr])
            lrr_llr, baf_llr = ratios.tolist()
            calls.append(
                replace(_call(lrr, baf, start, stop, copies), lrr_llr=lrr_llr, baf_llr=baf_llr)
            )
            previous = k
    return [call for call in calls if call.n_markers >= settings["min_markers"]]


def by_thresholds(
    lrr: np.ndarray, baf: np.ndarray, spans: np.ndarray, mean_mbaf: np.ndarray
) -> list[Call]:
    """The paper's rule for tumors: mBAF finds, and LRR types. Like neighbors become one call."""
    informative = ~np.isnan(mirrored_baf(baf))
    pieces: list[tuple[int, int, int, float, int]] = []
    previous = -2
    for k, ((start, stop), m) in enumerate(zip(spans.tolist(), mean_mbaf.tolist(), strict=True)):
        hets = int(informative[start:stop].sum())
        if m >= _IMBALANCED and hets >= _FEWEST_HETEROZYGOTES:
            level = np.nanmedian(lrr[start:stop])
            copies = 1 if level < _LOSS else 3 if level > _GAIN else 2
            if previous == k - 1 and pieces[-1][2] == copies and abs(pieces[-1][3] - m) < _ALIKE:
                start, _, _, before, more = pieces.pop()
                m, hets = (m * hets + before * more) / (hets + more), hets + more
            pieces.append((start, stop, copies, m, hets))
            previous = k
    calls = []
    for start, stop, copies, m, _ in pieces:
        fraction = {1: 2 - 1 / m, 2: 2 * m - 1, 3: (2 * m - 1) / max(1 - m, 2 * m - 1)}[copies]
        calls.append(replace(_call(lrr, baf, start, stop, copies), fraction=round(fraction, 3)))
    return calls


def _call(lrr: np.ndarray, baf: np.ndarray, start: int, stop: int, copies: int) -> Call:
    values = lrr[start:stop][~np.isnan(lrr[start:stop])]
    hets = int(heterozygous(baf[start:stop]).sum())
    return Call(start, stop, copies, len(values), hets, float(values.mean(dtype=float)))


def consensus(
    platforms: Sequence[Sequence[list[Call]]], expected: int, measured: np.ndarray
) -> list[Call]:
    """The paper's summary of replicates: a majority within each platform, then the union.

    Calls of one direction that overlap are one CNV, with the outermost ends.
    """
    found = []
    for sign in (-1, 1):
        kept = []
        for replicates in platforms:
            calls = [
                (k, call)
                for k, own in enumerate(replicates)
                for call in own
                if np.sign(call.copies - expected) == sign
            ]
            for start, stop in _union([call for _, call in calls]):
                votes = [(k, call) for k, call in calls if start <= call.start < stop]
                if 2 * len({k for k, _ in votes}) > len(replicates):
                    kept += [call for _, call in votes]
        for start, stop in _union(kept):
            inside = [call for call in kept if start <= call.start < stop]
            best = max(inside, key=lambda call: call.llr)
            count = int(measured[start:stop].sum())
            found.append(replace(best, start=start, stop=stop, n_markers=count))
    return sorted(found, key=lambda call: call.start)


def _union(calls: Sequence[Call]) -> list[list[int]]:
    covered = np.zeros(max((call.stop for call in calls), default=0), bool)
    for call in calls:
        covered[call.start : call.stop] = True
    return spans_of(covered).tolist()
