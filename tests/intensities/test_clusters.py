"""Normalization and clusters, on values whose truth is known."""

import numpy as np
import pytest

from gflflow.intensities import RAW
from gflflow.intensities.channels import Normalizer
from gflflow.intensities.clusters import Clusters, to_signals
from gflflow.intensities.elementary import direction, log2
from gflflow.intensities.fit import DIPLOID, X_LINKED, Y_LINKED, Markers, learn_clusters
from gflflow.intensities.pilot import pilot_markers, run_pilot
from gflflow.intensities.prior import to_angle

N = 1500
X, Y, DELETED = slice(1100, 1400), slice(1400, N), slice(200, 260)


def test_signals_by_hand():
    clusters = Clusters(*np.float32([[[0.1], [0.4], [0.9]], [[1], [2], [1.5]]]).repeat(7, axis=2))
    theta = np.float32([0.1, 0.25, 0.4, 0.65, 0.07, 1, np.nan])
    r = np.float32([1, 3, 1, 1.75, 0.9, 1.4, 1e-5])
    lrr, baf = to_signals(theta, np.log2(r), clusters)
    np.testing.assert_allclose(baf, [0, 0.25, 0.5, 0.75, 0, 1, np.nan], atol=1e-6)
    np.testing.assert_allclose(lrr, [0, 1, -1, 0, 0, 0, -9], atol=1e-5)


def test_each_pool_loses_its_own_gain_background_and_crosstalk():
    rng = np.random.default_rng(0)
    b, pools = rng.choice([0, 0.5, 1], 9000), rng.choice([0, 1, 3], 9000)
    x, y = rng.lognormal(0, 0.4, 9000) * [1 - b, b]
    gain_x, gain_y = np.array([[9000, 3000, 0, 5000], [4000, 3000, 0, 9000]])[:, pools]
    raw = [300 + gain_x * (x + 0.06 * y), 100 + gain_y * (y + 0.1 * x * (pools == 0))]
    raw = np.float32(raw + rng.normal(0, 10, (2, 9000)))
    theta, log_r = Normalizer(RAW, pools, np.arange(9000)).to_polar(*raw)
    assert np.quantile(np.abs(theta - b), 0.99) < 0.03
    assert np.quantile(np.abs(log_r - np.log2(x + y)), 0.99) < 0.1


@pytest.mark.parametrize("common", [0, 1])
@pytest.mark.parametrize("frequency", [0, 0.005, 0.02, 0.1, 0.3])
def test_pools_of_rare_variants(common, frequency):
    """Pool 3 is of Infinium II probes, and pool 5 holds all the green Infinium I probes."""
    rng, n = np.random.default_rng(0), 9000
    pools = rng.choice([0, 3, 5], n, p=[0.6, 0.25, 0.15])
    b = rng.binomial(2, np.where(pools, abs(common - frequency), 0.5)) / 2
    works = rng.random(n) > 0.01
    x, y = works * rng.lognormal(0, 0.4, n) * [1 - b, b]
    gain = np.choose(pools // 2, [1, 0.7, 1.3])
    red, green = 300 + 9000 * gain * (x + 0.06 * y), 100 + 4000 * gain * (y + 0.1 * x)
    raw = np.where(pools == 5, 100 + 4000 * gain * [x, y], [red, green]) + rng.normal(0, 10, (2, n))
    theta, log_r = Normalizer(RAW, pools, np.arange(n)).to_polar(*np.float32(raw))
    for pool in 3, 5:
        rows = works & (pools == pool)
        assert np.quantile(np.abs(theta - b)[rows], 0.99) < 0.08
        assert np.quantile(np.abs(log_r[rows] - np.log2((x + y)[rows])), 0.99) < 0.25


class Cohort:
    """θ and log R around known clusters. Half are men, who have one X and one Y."""

    def __init__(self, arrays=60, null=0.0, frequency=None, men=0.5, inbred=False, rare=0):
        rng = np.random.default_rng(1)
        self.men = np.arange(arrays) < men * arrays
        self.theta = np.array([[0.04], [0.5], [0.96]]) + rng.normal(
            0, [[0.01], [0.06], [0.01]], (3, N)
        )
        self.level = rng.normal(0, 0.5, N) + rng.normal(0, 0.08, (3, N)) + [[0], [0.2], [0]]
        share = rng.uniform(0.1, 0.9, N)
        share[:rare] = 0.01
        share[DELETED] = share[DELETED] if frequency is None else frequency
        is_b = rng.random((2, arrays, N)) < share
        is_b[1] = is_b[0] if inbred else is_b[1]
        present = np.ones((2, arrays, N), bool)
        present[..., DELETED] = rng.random((2, arrays, 1)) >= null
        present[0, self.men, X] = present[0, :, Y] = present[1, ~self.men, Y] = False
        self.copies = present.sum(axis=0)
        self.genotype = 2 * (is_b & present).sum(axis=0) // np.maximum(self.copies, 1)
        theta = self.theta[self.genotype, range(N)]
        theta += rng.normal(0, np.where(self.genotype == 1, 0.025, 0.01))
        theta = np.where(self.copies, theta.clip(0, 1), rng.random(theta.shape))
        log_r = self.level[self.genotype, range(N)] + np.array([-4, -0.5, 0])[self.copies]
        log_r += rng.normal(0, np.where(self.copies, 0.14, 1))
        self.values = np.float32(theta), np.float32(log_r)
        inheritance = np.full(N, DIPLOID)
        inheritance[X], inheritance[Y] = X_LINKED, Y_LINKED
        markers = Markers(inheritance, np.zeros(N, bool))
        some = pilot_markers(markers)
        self.pilot = run_pilot(*(values[:, some] for values in self.values), markers.take(some))
        self.clusters = learn_clusters(*self.values, markers, self.pilot.prior, self.pilot.sexes)
        self.lrr, self.baf = to_signals(*self.values, self.clusters)


@pytest.mark.parametrize("null", [0.1, 0.3, 0.5, 0.75])
def test_a_common_deletion_does_not_bend_the_clusters(null):
    cohort = Cohort(null=null)
    lrr, copies = cohort.lrr[:, DELETED], cohort.copies[:, DELETED]
    bend = (np.log2(cohort.clusters.r) - cohort.level)[:, DELETED]
    assert abs(np.median(bend)) < 0.06
    assert np.quantile(np.abs(bend), 0.9) < 0.2
    assert np.median(lrr[copies == 1]) == pytest.approx(-0.5, abs=0.06)
    assert (lrr[copies == 0] < -2).sum() >= 0.95 * (copies == 0).sum()
    assert (np.round(2 * cohort.baf) == cohort.genotype)[:, DELETED][copies > 0].mean() > 0.99


@pytest.mark.parametrize("frequency", [0, 1])
def test_clusters_that_nobody_shows_lie_where_other_markers_have_them(frequency):
    cohort = Cohort(frequency=frequency)
    assert np.abs(cohort.clusters.theta - cohort.theta)[:, DELETED].max() < 0.2
    missed = (np.log2(cohort.clusters.r) - cohort.level)[1, DELETED]
    assert abs(missed.mean()) < 0.06  # so AB is brighter, as it is elsewhere
    assert missed.std() < 0.16


@pytest.mark.parametrize("men", [0, 0.03, 0.5, 1])
def test_zero_is_two_x_and_one_y(men):
    cohort = Cohort(men=men)
    np.testing.assert_array_equal(cohort.pilot.sexes.one_x, cohort.men)
    for loci, levels in (X, {1: -0.5, 2: 0}), (Y, {0: -3.5, 1: 0}):
        for copies in np.unique(cohort.copies[:, loci]):
            level = np.median(cohort.lrr[:, loci][cohort.copies[:, loci] == copies])
            assert level == pytest.approx(levels[copies], abs=0.08 if copies else 0.3)
    assert (np.round(2 * cohort.baf) == cohort.genotype)[cohort.copies > 0].mean() > 0.998


def test_an_array_of_mostly_rare_variants():
    cohort = Cohort(rare=950)
    assert (np.round(2 * cohort.baf) == cohort.genotype)[cohort.copies > 0].mean() > 0.998


def test_inbred_lines_get_no_heterozygotes():
    cohort = Cohort(inbred=True)
    np.testing.assert_array_equal(cohort.pilot.sexes.one_x, cohort.men)
    assert (np.round(2 * cohort.baf) == cohort.genotype)[cohort.copies > 0].mean() > 0.998


def test_the_series_agree_with_double_precision():
    rng = np.random.default_rng(0)
    x, y = np.float32(2.0 ** rng.uniform(-16, 16, (2, 2000)))
    logs, angles = [log2(a) for a in x], [direction(a, b) for a, b in zip(x, y, strict=True)]
    np.testing.assert_allclose(logs, np.log2(x, dtype=float), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(angles, np.arctan2(y, x, dtype=float) * 2 / np.pi, atol=2e-7)
    theta = np.float32([*rng.random(2000), 0, 1, np.nan])
    expected = np.arcsin(np.sqrt(theta, dtype=float)) * 2 / np.pi
    np.testing.assert_allclose(to_angle(theta), expected, atol=2e-7)
    zero, one, missing = np.float32([0, 1, np.nan])
    assert (direction(one, zero), direction(zero, one), log2(one)) == (0, 1, 0)
    undefined = direction(zero, zero), direction(missing, one), direction(one, missing)
    assert np.isnan([*undefined, log2(missing)]).all()
