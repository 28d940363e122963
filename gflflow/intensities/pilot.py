"""A first fit of a few thousand markers, which gives the prior, the sexes and the failed arrays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gflflow.intensities.channels import Floats
from gflflow.intensities.clusters import LOSS, to_signals
from gflflow.intensities.fit import DIPLOID, X_LINKED, Fit, Markers, Sexes, fit_markers, to_clusters
from gflflow.intensities.prior import Prior, to_angle
from gflflow.intensities.privacy import arrays_per_person

_DIPLOID_MARKERS, _X_MARKERS = 6000, 1500
_LEAST_X_MARKERS = 20
_FAILED = 2.5  # times the cohort's median noise
_LEAST_SHOWN = 3  # arrays in each cluster of a marker that the prior learns from
_FEW_HETEROZYGOTES = 0.3  # on one X, as a share of the array's rate elsewhere


class Pilot(NamedTuple):
    prior: Prior
    sound: np.ndarray  # the arrays to learn from
    sexes: Sexes  # of those
    repeats: Floats  # for each of those, how many of them are of its person


def pilot_markers(markers: Markers) -> np.ndarray:
    """Evenly spaced SNPs of the autosomes and of X, in order."""
    chosen = []
    for kind, most in (DIPLOID, _DIPLOID_MARKERS), (X_LINKED, _X_MARKERS):
        rows = np.flatnonzero((markers.inheritance == kind) & ~markers.intensity_only)
        chosen.append(rows[:: 1 + len(rows) // most])
    return np.sort(np.concatenate(chosen))


def run_pilot(theta: Floats, log_r: Floats, markers: Markers, contrast: float = 0) -> Pilot:
    """Fit the [array, marker] values at `pilot_markers`, taking every array for diploid."""
    on_x = markers.inheritance == X_LINKED
    usual = ~on_x if on_x.mean() < 1 else on_x
    markers = markers._replace(inheritance=np.full(len(on_x), DIPLOID))
    prior = Prior.rough(to_angle(theta[:, usual]), log_r[:, usual])
    sound = np.isfinite(theta).sum(axis=1) > 0
    for _ in range(3):
        nobody = np.zeros(np.count_nonzero(sound), bool)
        sexes = Sexes(nobody, 0, ~nobody)
        fit = fit_markers(theta[sound], log_r[sound], markers, prior, sexes, nulls=False)
        prior = _update(prior, fit, usual)
        lrr, baf = to_signals(theta, log_r, to_clusters(fit.centers, markers, prior))
        sound = _sound_arrays(lrr[:, usual], baf[:, usual])
    sexes = _sexes(lrr[sound], baf[sound], on_x & ~usual)
    repeats = arrays_per_person(baf[sound][:, usual])
    return Pilot(prior, sound, sexes._replace(contrast=contrast), repeats)


def _update(prior: Prior, fit: Fit, usual: np.ndarray) -> Prior:
    usual = usual & fit.counts.any(axis=0)
    counts = fit.counts[:, usual]
    b = (counts[2] + counts[1] / 2) / counts.sum(axis=0)
    expected = (2 * b * (1 - b) * counts.sum(axis=0)).sum()
    inbreeding = max(1 - counts[1].sum() / max(expected, 1), 0)
    # Inbred lines show no heterozygotes, whose place then follows from the other two clusters.
    shown = counts[[0, 2]].min(axis=0) >= _LEAST_SHOWN
    complete = shown & (counts[1] >= _LEAST_SHOWN)
    centers = fit.centers[:, usual][:, complete if 4 * complete.sum() > shown.sum() else shown]
    spreads = (max(float(np.median(sd[usual])), 1e-3) for sd in (fit.angle_sd, fit.level_sd))
    return replace(prior.refined(centers, *spreads), inbreeding=float(inbreeding))


def _sound_arrays(lrr: Floats, baf: Floats) -> np.ndarray:
    present = np.isfinite(lrr + baf)
    count = present.sum(axis=1)
    sound = count > np.median(count[count > 0]) / 2
    for error in np.minimum(np.abs(lrr), 1), np.abs(baf - np.round(2 * baf) / 2):
        noise = np.nansum(error, axis=1) / np.maximum(count, 1)
        sound &= noise <= _FAILED * np.median(noise[sound])
    return sound


def _sexes(lrr: Floats, baf: Floats, on_x: np.ndarray) -> Sexes:
    """One X shows as few heterozygotes and, beside arrays with two, as less intensity."""
    n = len(lrr)
    if on_x.sum() < _LEAST_X_MARKERS:
        return Sexes(np.zeros(n, bool), 0.0, np.ones(n, bool))
    heterozygous = np.abs(baf - 0.5) < 0.15
    # Where only two clusters show, the fit may have taken one of them for AB.
    both = (baf < 0.15).any(axis=0) & (baf > 0.85).any(axis=0)
    rate_x, rate = (
        heterozygous[:, some & both].sum(axis=1) / max((some & both).sum(), 1)
        for some in (on_x, ~on_x)
    )
    one_x = rate_x < _FEW_HETEROZYGOTES * rate
    dose = _medians(lrr[:, on_x]) - _medians(lrr[:, ~on_x])
    # Heterozygotes fail in inbred lines, and intensity fails where all have one sex.
    ranked = np.sort(dose)
    below = np.arange(1, n)
    means_below = np.cumsum(ranked)[:-1] / below
    gaps = (ranked.sum() - below * means_below) / (n - below) - means_below
    cut = int(np.argmax(below * (n - below) * gaps**2)) if n > 1 else 0
    if n > 1 and gaps[cut] > LOSS / 3:
        dim = dose <= ranked[cut]
        if one_x[~dim].mean() < 0.5 or rate_x[~dim].mean() > 2 * rate_x[dim].mean():
            one_x = dim
    if 0 < one_x.sum() < n and np.median(dose[~one_x]) - np.median(dose[one_x]) < LOSS / 3:
        one_x = np.full(n, one_x.mean() > 0.5)
    if one_x.all() or not one_x.any():
        return Sexes(one_x, LOSS, one_x)
    return Sexes(one_x, float(np.median(dose[~one_x]) - np.median(dose[one_x])), one_x)


def _medians(values: Floats) -> np.ndarray:
    """Each row's median, or zero for a row with no value."""
    size = np.isfinite(values).sum(axis=1)
    return np.nan_to_num(np.sort(values)[np.arange(len(values)), np.maximum(size - 1, 0) // 2])
