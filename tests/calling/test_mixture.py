"""Fitting one span to a batch, against planted genotypes. Each case is drawn several times."""

import numpy as np
import pytest

from gflflow.calling.mixture import fit_span
from gflflow.calling.readings import evidence_of
from gflflow.model.parameters import LEAST_RESPONSE
from tests.model.spans import readings, span_of

PEOPLE = 120
pytestmark = pytest.mark.parametrize("seed", range(3))


def variant(frequency, size, seed, paralog=0):
    """Totals, LRR and BAF, with LRR centered on the population as a cluster file leaves it."""
    rng = np.random.default_rng(seed)
    haplotypes = rng.choice(4, (PEOPLE, 2), p=frequency)
    lrr, baf = readings(haplotypes, size, rng, paralog)
    total = haplotypes.sum(axis=1)
    return total, lrr - lrr[total + paralog > 0].mean(axis=0), baf


def agreement(mixture, total):
    assert mixture.log_bayes_factor > 20
    return np.mean(mixture.fit.copies == total)


@pytest.mark.parametrize("lost", [0.1, 0.45, 0.75])
@pytest.mark.parametrize("with_baf", [True, False])
def test_two_copies_are_anchored_however_common_a_deletion_is(seed, lost, with_baf):
    total, lrr, baf = variant([lost, 1 - lost, 0, 0], 8, seed)
    assert agreement(fit_span(span_of(lrr, baf if with_baf else None)), total) > 0.97


@pytest.mark.parametrize("frequency", [(0, 0.55, 0.45, 0), (0, 0.7, 0, 0.3), (0.2, 0.6, 0.2, 0)])
def test_gains_triplications_and_mixed_variants(seed, frequency):
    total, lrr, baf = variant(frequency, 30, seed)
    assert agreement(fit_span(span_of(lrr, baf)), total) > 0.93


def test_a_probe_that_reads_a_paralog_is_set_aside(seed):
    total, lrr, baf = variant([0.3, 0.7, 0, 0], 10, seed)
    rng = np.random.default_rng(seed)
    lrr[:, 4], baf[:, 4] = rng.normal(0, 0.1, PEOPLE), rng.normal(0.5, 0.03, PEOPLE)
    mixture = fit_span(span_of(lrr, baf))
    assert agreement(mixture, total) > 0.97
    assert (mixture.fit.view.markers.response >= LEAST_RESPONSE).tolist() == [
        k != 4 for k in range(10)
    ]


@pytest.mark.parametrize("sd", [0.05, 0.1, 0.2])
def test_one_continuous_cloud_is_no_variant(seed, sd):
    _, lrr, baf = variant([0, 1, 0, 0], 8, seed)
    lrr += np.random.default_rng(seed + 100).normal(0, sd, (PEOPLE, 1))
    assert fit_span(span_of(lrr, baf)).log_bayes_factor < 8


def test_a_haplotype_that_reads_low_is_no_deletion(seed):
    rng = np.random.default_rng(seed)
    share = np.repeat(rng.binomial(2, 0.4, (PEOPLE, 1)) / 2, 8, axis=1)
    lrr = rng.normal(0.1 - 0.3 * share, 0.1)
    baf = rng.normal(share, np.where(share == 0.5, 0.03, 0.01)).clip(0, 1)
    assert fit_span(span_of(lrr, baf)).log_bayes_factor < 0


def test_a_cluster_of_low_lrr_with_heterozygotes_all_along_is_a_loss_of_uncertain_copies(seed):
    _, lrr, baf = variant([0, 1, 0, 0], 20, seed)
    lrr[:15] -= 0.35
    from_lrr, from_baf, certain = evidence_of(fit_span(span_of(lrr, baf)).fit)
    assert np.sign((from_lrr + from_baf).argmax(axis=1) - 2).tolist() == [-1] * 15 + [0] * 105
    assert certain[:15].mean() < 0.5 and certain[15:].all()


@pytest.mark.parametrize("lost", [0.25, 0.4])
def test_a_common_deletion_whose_probes_all_read_a_paralog(seed, lost):
    """As at RHD, no copies are not dark, and the three clusters could pass for one to three."""
    total, lrr, _ = variant([lost, 1 - lost, 0, 0], 30, seed, paralog=2)
    assert agreement(fit_span(span_of(lrr)), total) > 0.97


def test_probes_at_one_position_are_about_one_probe(seed):
    def evidence(*positions):
        lrr = np.full((1, len(positions)), -0.3 - 0.05 * seed)
        fit = fit_span(span_of(lrr, relearn=False, position=np.array(positions))).fit
        return evidence_of(fit)[0][0, 1]

    single = evidence(5)
    assert single < evidence(*[5] * 8) < 1.6 * single < evidence(*range(8)) / 2


def test_a_cloud_is_measured(seed):
    rng = np.random.default_rng(seed)
    lrr, baf = readings(np.ones((256, 2), int), 40, rng)
    fit = fit_span(span_of(lrr + rng.normal(0, 0.08, (256, 1)), baf)).fit
    assert np.sqrt(fit.mixture.cloud) == pytest.approx(0.08, abs=0.02)
