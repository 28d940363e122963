"""The densities of one reading's LRR and BAF, on vectors of readings.

LRR has been corrected for its marker, genotype and array, and BAF for its marker's clusters.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gflflow.jit import kernel
from gflflow.likelihood import priors
from gflflow.likelihood.lanes import (
    absolute,
    exp,
    if_below,
    log,
    padded,
    put,
    root,
    take,
    take_bytes,
)
from gflflow.likelihood.models import (
    ABOVE,
    BAF_SCALE,
    BELOW,
    END_SCALE,
    FREQUENCY,
    HETEROZYGOUS_SD,
    HOMOZYGOUS_SD,
    OUTLIERS,
    RESPONSE,
    SCALE,
    Noise,
)
from gflflow.solver.simd import LANES, if_measured, maximum, splat

Vector = Any  # of solver.simd; a scalar does as well

# Corrected BAF is kept as a byte: this many steps from 0 to 1, and the next code for missing.
BAF_STEPS = 254
BAF_VALUES = np.append(np.arange(BAF_STEPS + 1) / BAF_STEPS, np.nan).astype(np.float32)
# The peaks of Student's t with 7 and with 3 degrees of freedom.
_PEAK_7, _PEAK_3 = 16 / (5 * math.pi * math.sqrt(7)), 2 / (math.pi * math.sqrt(3))
# A row for each copy number. Then those from four up again, with only their first pair of bands,
# and again with only their second.
BANDS = np.array(
    [(0, 0, 1)] * 3
    + [(1 / 6, 0, 1), *priors.BANDS]
    + [(bands[k], 0, 1) for k in range(2) for bands in priors.BANDS],
    np.float32,
)


@kernel
def lrr_density(
    residual: Vector, below: Vector, above: Vector, spread: Vector, added: Vector
) -> tuple[Vector, Vector]:
    """Two-piece t with 7 degrees of freedom, and the reading's weight in a regression.

    The array's scales `below` and `above` are multiplied by `spread`, and `added` is a variance.
    """
    side = if_below(residual, 0.0, below, above) * spread
    variance = side * side + added
    inverse = 1.0 / (7.0 * variance + residual * residual)
    kernel_ = 7.0 * variance * inverse
    middle = (below + above) * 0.5 * spread
    kernel_ = kernel_ * kernel_
    return _PEAK_7 * kernel_ * kernel_ / root(middle * middle + added), 8.0 * inverse


@kernel
def dark_density(lrr: Vector, edge: Vector) -> Vector:
    """LRR where there is no DNA, and so only background."""
    return priors.DARK_DENSITY * exp(maximum(lrr - edge, 0.0) * -priors.DARK_FALL)


@kernel
def _bump(distance: Vector, sd: Vector) -> Vector:
    variance = 7.0 * sd * sd
    shape = variance / (variance + distance * distance)
    shape = shape * shape
    return _PEAK_7 * shape * shape / sd


@kernel
def band_density(baf: Vector, imbalance: Vector, sd: Vector) -> Vector:
    """BAF of a heterozygote whose two bands lie `imbalance` either side of one half."""
    distance = absolute(baf - 0.5)
    near, far = distance - imbalance, distance + imbalance
    stray = _bump(near, splat(priors.STRAY_SD)) * if_below(imbalance, priors.STRAY_SD, 1.0, 0.5)
    return (_bump(near, sd) + _bump(far, sd)) * (0.5 * (1 - priors.STRAY)) + stray * priors.STRAY


@kernel
def homozygous_density(baf: Vector, sd: Vector) -> Vector:
    """BAF of the nearer homozygote: half of a t with 3 degrees of freedom."""
    distance, variance = 0.5 - absolute(baf - 0.5), 3.0 * sd * sd
    shape = variance / (variance + distance * distance)
    return (2 * _PEAK_3) * shape * shape / sd


@kernel
def baf_density(
    baf: Vector, copies: int, frequency: Vector, sd: Vector, homozygous_sd: Vector
) -> Vector:
    """BAF at a row of `BANDS`, over the genotypes of two haplotypes, or of one for one copy."""
    if copies == 0:
        return splat(1.0)
    allele = if_below(baf, 0.5, 1.0 - frequency, frequency)
    homozygous = allele * homozygous_density(baf, homozygous_sd)
    if copies == 1:
        return homozygous + priors.BAF_OUTLIER
    if copies > 2:
        sd = root(sd * sd + priors.BAND_BLUR**2)
    first, second, share = BANDS[copies, 0], BANDS[copies, 1], BANDS[copies, 2]
    bands = band_density(baf, splat(first), sd)
    if share < 1:
        bands = bands * share + band_density(baf, splat(second), sd) * (1 - share)
    return allele * homozygous + 2.0 * allele * (1.0 - allele) * bands + priors.BAF_OUTLIER


@kernel
def versus(density: Vector, usual: Vector) -> Vector:
    """The log-likelihood ratio of a reading whose probe may be deaf."""
    return log(density / usual * (1 - priors.DEAF) + priors.DEAF)


@kernel
def marker_evidence(
    lrr: np.ndarray,
    codes: np.ndarray,
    array: int,
    first: int,
    markers: np.ndarray,
    worths: np.ndarray,
    noise: np.ndarray,
    level: float,
    spread: float,
    scatter: float,
    copies: int,
    expected: int,
    out: np.ndarray,
    row: int,
) -> None:
    """Fill `out[row]` with the log-likelihood ratios of an array's markers from `first` on.

    The signals are [array, marker]. Every table has a vector's room after its last marker.
    """
    below, above = splat(noise[BELOW, array]), splat(noise[ABOVE, array])
    none = splat(0.0)
    added = splat((scatter * level) ** 2)
    # One chromosome has no heterozygotes, however many copies it carries.
    shown = copies if expected == 2 else min(copies, 1)
    for k in range(0, out.shape[1], LANES):
        j = first + k
        y, b, scale = take(lrr, array, j), take_bytes(codes, array, j), take(markers, SCALE, j)
        b = if_below(b, BAF_STEPS + 0.5, b * (1 / BAF_STEPS), np.nan)
        usual = lrr_density(y, below, above, scale, none)[0] + noise[OUTLIERS, array]
        if copies == 0:
            other = dark_density(y, splat(level))
        else:
            residual = y - take(markers, RESPONSE, j) * level
            other = lrr_density(residual, below, above, scale * spread, added)[0]
        from_lrr = versus(other + noise[OUTLIERS, array], usual) * take(worths, 0, j)
        frequency = take(markers, FREQUENCY, j)
        sd = take(markers, BAF_SCALE, j) * noise[HETEROZYGOUS_SD, array]
        homozygous_sd = take(markers, END_SCALE, j) * noise[HOMOZYGOUS_SD, array]
        from_baf = take(worths, 1, j) * versus(
            baf_density(b, shown, frequency, sd, homozygous_sd),
            baf_density(b, expected, frequency, sd, homozygous_sd),
        )
        put(out, row, k, if_measured(y, from_lrr, 0.0) + if_measured(b + frequency, from_baf, 0.0))


# The distances of the heterozygous bands from one half at which long segments are compared.
IMBALANCES = np.linspace(0, 0.5, 101)
# Those used while blocks are merged: as many as fit in one vector.
_COARSE = np.r_[0:24:2, 24:101:4]


class ImbalanceTable(NamedTuple):
    """Log-likelihood ratios against balance, as [BAF code, imbalance]; 0 for a missing code."""

    fine: np.ndarray
    coarse: np.ndarray


def imbalance_table(noise: Noise, heterozygosity: float) -> ImbalanceTable:
    sd = 2 ** (round(math.log2(noise.baf_sd) * 6) / 6)  # rounded, so that arrays share tables
    return _imbalance_table(
        sd, 2 ** round(math.log2(noise.homozygous_sd)), round(heterozygosity, 2)
    )


@lru_cache(maxsize=128)
def _imbalance_table(sd: float, homozygous_sd: float, heterozygosity: float) -> ImbalanceTable:
    # BAF is clipped, so what a band has beyond 0 or 1 is seen there, among the homozygotes.
    baf = np.arange(padded(2 * BAF_STEPS), dtype=np.float32)[None] / BAF_STEPS + np.float32(0.5)
    bands = np.empty((len(IMBALANCES) + 1, baf.shape[1]), np.float32)
    _tabulate(baf, IMBALANCES, sd, homozygous_sd, bands)
    half = BAF_STEPS // 2
    homozygous = bands[-1, : half + 1].astype(float) / 2
    beyond = bands[:-1, half + 1 :].sum(axis=1, dtype=float, keepdims=True) * 2 / BAF_STEPS
    bands = bands[:-1, : half + 1] + beyond * homozygous
    bands[-1] = homozygous
    density = (1 - heterozygosity) * homozygous + heterozygosity * bands + priors.BAF_OUTLIER
    upper = np.log(density / density[0]).T
    table = np.vstack([upper[:0:-1], upper, np.zeros(len(IMBALANCES))]).astype(np.float32)
    return ImbalanceTable(table.astype(float, "C"), np.ascontiguousarray(table[:, _COARSE]))


@kernel
def _tabulate(
    baf: np.ndarray, imbalances: np.ndarray, sd: float, homozygous_sd: float, out: np.ndarray
) -> None:
    for j in range(0, baf.shape[1], LANES):
        for k in range(len(imbalances)):
            put(out, k, j, band_density(take(baf, 0, j), splat(imbalances[k]), splat(sd)))
        put(out, len(imbalances), j, homozygous_density(take(baf, 0, j), splat(homozygous_sd)))
