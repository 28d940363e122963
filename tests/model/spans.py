"""Spans of readings made by hand, and the model's densities written out with SciPy."""

import numpy as np
from scipy import stats

from gflflow.calling.proposals import Proposal
from gflflow.calling.span_fit import Span
from gflflow.calling.tracks import Tracks
from gflflow.model import bands, priors
from gflflow.model.parameters import T_SCALE, MarkerPriors, Markers, Noise, Response

# The bands are tabulated at this width, about 0.03.
NOISE = Noise(0.1, baf_sd=bands.WIDTHS[15], homozygous_sd=0.01, waves=(0.01,) * 4)
RESPONSE = Response(0.35, 0.05)
PRIOR = MarkerPriors(0.08**2, 0.04**2, 0.03**2, -0.02, 0.02**2, 15.0)


def tracks_of(lrr, baf=None, relearn=True, position=None):
    """From [array, marker] signals, at markers of which nothing has been learned."""
    (count, size), lrr = lrr.shape, lrr.astype(np.float32)
    codes = bands.baf_codes(np.full_like(lrr, np.nan) if baf is None else baf.astype(np.float32))
    return Tracks(
        lrr=lrr,
        leveled=lrr if relearn else None,
        codes=codes,
        genotypes=codes,
        markers=Markers.unlearned(size),
        prior=PRIOR,
        noise=Noise.stack([NOISE] * count),
        scores=np.zeros((count, 0), np.float32),
        response=RESPONSE,
        expected=2,
        position=1000 * np.arange(size) if position is None else position,
        gaps=np.zeros(size, bool),
    )


def span_of(lrr, baf=None, **options):
    tracks, (count, size) = tracks_of(lrr, baf, **options), lrr.shape
    proposal = Proposal(0, size, by_markers=True)
    return Span(tracks, tracks.lrr, slice(0, size), np.ones(count), proposal)


def readings(haplotypes, size, rng, paralog=0):
    """LRR and BAF of people with these [person, 2] copies of their haplotypes.

    The probes read so many copies of a `paralog` besides, which has the A allele.
    """
    total = haplotypes.sum(axis=1, keepdims=True) + paralog
    level = RESPONSE.slope * np.log2(np.maximum(total, 0.01) / (2 + paralog))
    lrr = level + NOISE.sigma * rng.standard_normal((len(total), size))
    alleles = rng.integers(2, size=(2, len(total), size))
    share = (alleles * haplotypes.T[:, :, None]).sum(axis=0) / np.maximum(total, 1)
    sd = np.where(share % 1, NOISE.baf_sd, NOISE.homozygous_sd)
    baf = (share + sd * rng.standard_normal(lrr.shape)).clip(0, 1)
    dark = total[:, 0] == 0
    lrr[dark], baf[dark] = rng.normal(-3.5, 0.7, lrr[dark].shape), rng.random(baf[dark].shape)
    return lrr, baf


def lrr_density(residual):
    return stats.t.pdf(residual, priors.READING_DF, scale=T_SCALE * NOISE.sigma)


def baf_density(baf, imbalance, frequency=0.5):
    """A sum over the genotypes. An imbalance of one half leaves one haplotype."""
    aa, bb = (
        2 * stats.t.pdf(distance, priors.HOMOZYGOTE_DF, scale=NOISE.homozygous_sd)
        for distance in (baf, 1 - baf)
    )
    nearer = np.where(baf < 0.5, aa, bb)
    aa, bb = aa * (baf < 0.5), bb * (baf >= 0.5)
    widths = (1 - priors.STRAY, NOISE.baf_sd), (priors.STRAY, priors.STRAY_SD)
    parts = [
        (share / 2, stats.t(priors.READING_DF, 0.5 + side * imbalance, sd))
        for share, sd in widths
        for side in (-1, 1)
    ]
    # What lies beyond 0 and 1 is read as a homozygote.
    ab = sum(share * (band.pdf(baf) + band.sf(1) * nearer) for share, band in parts)
    ab = nearer / 2 if imbalance == 0.5 else ab
    genotypes = stats.binom.pmf([0, 1, 2], 2, frequency)
    return genotypes[0] * aa + genotypes[1] * ab + genotypes[2] * bb + priors.BAF_OUTLIER
