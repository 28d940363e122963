"""Learning a span's markers again, given the copies that a fit has found."""

import numpy as np

from gflflow.calling.proposals import BLURRED
from gflflow.calling.span_fit import Fit, Span, View
from gflflow.model import bands, priors
from gflflow.model.equations import (
    center_baf,
    remove_markers,
)
from gflflow.model.parameters import (
    LEAST_RESPONSE,
    T_SCALE,
    Markers,
)
from gflflow.model.plain import (
    DIM,
    t_weight,
)
from gflflow.normalize.markers import fit_clusters, fit_heterozygotes, pattern_leverage


def unlearn(first: View) -> View:
    """A span without its markers' clusters, which may have taken up a variant."""
    span, tracks = first.span, first.span.tracks
    assert tracks.leveled is not None
    zero, baseline = np.zeros(span.size, np.float32), span.markers.baseline
    markers = span.markers._replace(
        baseline=baseline - baseline.mean(),
        slope=zero,
        dip=zero + np.float32(tracks.prior.usual_dip),
        scale=zero + np.float32(np.sqrt(1 + tracks.prior.slope / tracks.noise.sigma.mean() ** 2)),
    )
    lrr = tracks.leveled[:, span.loci].copy()
    unseen = np.full(lrr.shape, np.nan, np.float32)
    left = remove_markers(lrr, span.genotypes, markers, tracks.noise.sigma, tracks.scores, unseen)
    baf = first.baf
    if span.people >= priors.NOISE_ARRAYS:  # Wide heterozygous clusters may be the bands of a gain.
        markers = markers._replace(
            baf_scale=np.where(markers.baf_scale > BLURRED, 1 + zero, markers.baf_scale)
        )
        baf = span.baf(markers, span.codes, span.weight, common=True)
    return View(span, markers, left, baf, True)


def relearn(fit: Fit, responses: bool) -> View:
    """The markers, perhaps with their `responses`, from what the fitted copies leave of LRR."""
    view, span, tracks = fit.view, fit.view.span, fit.view.span.tracks
    assert tracks.leveled is not None
    # An array's level is its cluster's, plus its share of the noise that the markers share.
    center = fit.mixture.offset + fit.mixture.chances @ fit.centers
    total = fit.clusters.variance[np.arange(len(center)), fit.copies] + fit.mixture.cloud
    own = (1 - view.summary.variance / total).clip(0) * (
        fit.mixture.cloud > 0 or fit.carriers > 0.5
    )
    level = (center + own * (view.summary.level - center)).astype(np.float32)
    error = own * view.summary.variance
    # An array that fits no state, or has no signal, teaches nothing.
    fits = (fit.mixture.chances.sum(axis=1) > 0.5) & (view.summary.level > DIM)
    panel = np.flatnonzero((span.weight > 0) & fits)

    response = view.markers.response
    if responses and len(panel):
        response = _responses(view, panel, level[panel], error[panel])
    change = level[:, None] * response
    lrr, sigma = tracks.leveled[:, span.loci] - change, tracks.noise.sigma
    scores = tracks.scores[:, : np.count_nonzero(span.markers.loadings.any(axis=1))].copy()
    markers = span.markers._replace(response=response)
    markers = fit_clusters(
        lrr[panel], span.genotypes[panel], markers, sigma[panel], scores[panel], tracks.prior
    )
    if len(panel) >= priors.SCALE_ARRAYS:  # The fit has taken some of the noise for levels.
        markers.scale[:] = np.sqrt(
            markers.scale**2 + np.mean(error[panel] / sigma[panel] ** 2) * response**2
        )
    leverage = np.full(lrr.shape, np.nan, np.float32)
    leverage[panel] = pattern_leverage(scores[panel], sigma[panel], tracks.prior)[:, None]
    left = remove_markers(lrr, span.genotypes, markers, sigma, scores, leverage) + change
    markers, codes = _relearned_baf(
        span, markers, (span.weight > 0) & (fit.copies <= 2) | (fit.background > 0)
    )
    unlost = span.weight * (1 if fit.background else fit.mixture.chances[:, 2:].sum(axis=1))
    return View(
        span,
        markers,
        left,
        span.baf(markers, codes, unlost, common=span.people >= priors.NOISE_ARRAYS),
        True,
    )


def _responses(view: View, panel: np.ndarray, level: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Each marker's regression on the arrays' levels, relative to the mean of those that follow."""
    markers, lrr = view.markers, view.lrr[panel]
    variance = (T_SCALE * view.span.tracks.noise.sigma[panel, None] * markers.scale) ** 2
    residual = lrr - level[:, None] * markers.response
    weight = np.nan_to_num(t_weight(residual, variance))
    apart = level - level.mean() if len(level) else level
    precision = priors.MARKER_RESPONSE_SD**-2
    score = apart @ (weight * np.nan_to_num(residual)) - error @ weight * markers.response
    score -= precision * (markers.response - 1)
    response = np.maximum(
        markers.response + score / ((apart**2 + error) @ weight + precision), 0.01
    )
    following = response[response >= LEAST_RESPONSE * response.max()]
    return (response / following.mean() * (view.span.markers.response > 0)).astype(np.float32)


def _relearned_baf(
    span: Span, markers: Markers, balanced: np.ndarray
) -> tuple[Markers, np.ndarray]:
    """The heterozygous clusters as the arrays with no gain show them, and BAF centered on those."""
    tracks, rows = span.tracks, np.flatnonzero(balanced)
    if span.people < priors.NOISE_ARRAYS or tracks.expected == 1:
        return markers, span.codes
    baf = bands.BAF_VALUES[span.codes]
    shift, _, width = fit_heterozygotes(baf[rows] - 0.5, tracks.noise.at(rows), tracks.prior)
    ends = np.zeros_like(shift), np.ones_like(shift)
    again = markers._replace(baf_aa=ends[0], baf_bb=ends[1], baf_ab=shift, baf_scale=width)
    centered = center_baf(baf, again, tracks.noise, np.zeros(baf.shape, bool))
    return markers._replace(baf_ab=markers.baf_ab + shift, baf_scale=width), bands.baf_codes(
        centered
    )
