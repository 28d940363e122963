"""Whether an array holds one diploid genome: contamination and polyploidy, from BAF."""

from functools import cache

import numpy as np

from gflflow.model import priors

_BINS, _PARTS, _FEWEST = 50, 8, 200
# Without allele frequencies, smaller shares are not told from noisy homozygotes.
PLAIN = 0.1
_SHARES = np.r_[0, np.arange(4, 51, 2) / 100]
# Given an array's own genotype, how often a stranger has the same one, or differs by one allele
# or by two, at the allele frequencies of common SNPs.
_AT_HOMOZYGOTES, _AT_HETEROZYGOTES = (0.68, 0.26, 0.06), (0.43, 0.57)


def _cluster(center: float, sd: float) -> np.ndarray:
    """The chance of each bin of distance from the nearer end. BAF is clipped at the ends."""
    middle = (np.arange(-_BINS, 2 * _BINS) + 0.5) / (2 * _BINS)
    wide = (1 + ((middle - center) / sd) ** 2 / 5) ** -3
    folded = wide[_BINS : 2 * _BINS] + wide[: 2 * _BINS - 1 : -1]
    folded[0] += wide[:_BINS].sum()
    return folded / folded.sum()


@cache
def _models() -> tuple[np.ndarray, np.ndarray]:
    """Log chances as [model, bin], and each model's share of other DNA; NaN for a triploid."""
    rows, shares = [], []
    for narrow in (0.004, 0.008, 0.016, 0.032, 0.045, 0.064, 0.1):
        for wide in (0.025, 0.04, 0.06, 0.1):
            for share in (*_SHARES, np.nan):
                mixed = np.nan_to_num(share)
                steps = np.array([0, mixed / 2, mixed])
                widths = np.hypot(narrow, wide * np.sqrt(steps * (1 - steps)))
                ends = sum(
                    w * _cluster(*at) for w, *at in zip(_AT_HOMOZYGOTES, steps, widths, strict=True)
                )
                centers = (0.5, 0.5 - share / 2) if share == share else (1 / 3, 1 / 3)
                middle = sum(
                    w * _cluster(c, wide) for w, c in zip(_AT_HETEROZYGOTES, centers, strict=True)
                )
                # Only heterozygotes can show three copies, and an inbred line has none.
                for heterozygosity in (0.1, 0.2, 0.33) if share else (0, 0.03, 0.1, 0.2, 0.33):
                    rows.append((1 - heterozygosity) * ends + heterozygosity * middle)
                    shares.append(share)
    return np.log(np.array(rows) + priors.BAF_OUTLIER / _BINS), np.array(shares)


def plain_mixture(baf: np.ndarray, chromosomes: int) -> tuple[float, bool]:
    """The share of other DNA if it is PLAIN, else 0, and whether the genome is triploid.

    `baf` is autosomal and in genome order. What only some parts of it show, as a mosaic event or
    a trisomy does, counts for neither.
    """
    baf = baf[~np.isnan(baf)]
    if len(baf) < _FEWEST:
        return np.nan, False
    bins = np.minimum(np.minimum(baf, 1 - baf) * (2 * _BINS), _BINS - 1).astype(int)
    parts = np.array_split(bins, min(_PARTS, len(bins) // _FEWEST))
    table, shares = _models()
    counts = np.array([np.bincount(part, minlength=_BINS) for part in parts])
    found = shares[(counts @ table.T).round(6).argmax(axis=1)]
    shown = np.nan_to_num(found) >= PLAIN
    share = float(np.median(found[shown])) if shown.mean() > 0.8 else 0.0
    return share, bool(np.isnan(found).mean() > 0.8 and chromosomes > 1)


def faint_mixture(baf: np.ndarray, frequency: np.ndarray) -> float:
    """The share of other DNA, from how homozygotes lean toward alleles that are common.

    It is the median over parts of the genome, since a mosaic trisomy leans so on one chromosome.
    """
    lean = np.minimum(baf, 1 - baf)
    used = (lean < 0.2) & ~np.isnan(frequency)
    lean, other = lean[used].astype(float), np.where(baf < 0.5, frequency, 1 - frequency)[used]
    if len(lean) < _FEWEST or other.std(dtype=float) < 0.05:
        return 0.0
    slopes = []
    for part in np.array_split(np.arange(len(lean)), min(_PARTS, len(lean) // _FEWEST)):
        centered = other[part] - other[part].mean(dtype=float)
        slopes.append(np.sum(lean[part] * centered) / (np.sum(centered**2) + 1e-9))
    return max(float(np.median(slopes)), 0.0)
