"""The plain equations, against SciPy's densities, optimizers and numerical integration."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from gflflow.model import bands, emission, plain, priors
from gflflow.model.parameters import ALLELES, COPIES, MarkerPriors, Markers, Noise
from tests.model.spans import NOISE, RESPONSE, baf_density, lrr_density, readings

ONE = Noise.stack([NOISE])


def column_of(imbalance):
    return int(np.abs(bands.IMBALANCES - imbalance).argmin())


@pytest.mark.parametrize("df", [3, 7, 47])
def test_students_t(df):
    residual = np.linspace(-3, 3, 13)
    exact = stats.t.pdf(residual, df, scale=0.4)
    assert bands.t_density(residual, 0.16, df) == pytest.approx(exact)
    constant = emission.level_log_density(residual, 0.16, df) - np.log(exact)
    assert np.ptp(constant) < 1e-9 and abs(constant[0]) < 0.3 / df


@pytest.mark.parametrize("frequency", [0.5, 0.1])
@pytest.mark.parametrize("imbalance", [0, 0.05, 0.16, 0.3, 0.46, 0.5])
def test_the_density_of_baf_is_a_sum_over_genotypes_and_adds_up_to_one(imbalance, frequency):
    codes, markers = np.arange(bands.BAF_STEPS + 1), Markers.unlearned(bands.BAF_STEPS + 1)
    markers.frequency[:] = frequency
    mixed, baf = 2 * frequency * (1 - frequency), bands.BAF_VALUES[codes]
    found = plain.baf_density(codes, column_of(imbalance), markers, ONE.at(0), mixed)
    assert found == pytest.approx(baf_density(baf, imbalance, frequency), rel=2e-3)
    assert np.trapezoid(found, baf) == pytest.approx(1, abs=0.015)


def test_something_else_has_its_share_of_events_and_never_a_level_of_zero():
    level = np.linspace(-200, 200, 400_001)
    density = emission.something_else(level)
    assert np.trapezoid(density, level) == pytest.approx(priors.SOMETHING_ELSE, rel=0.01)
    assert density[len(level) // 2] < 1e-12


def level_of(lrr):
    lrr = np.atleast_2d(lrr).astype(np.float32)
    count, size = lrr.shape
    sigma = np.full(count, NOISE.sigma)
    return plain.span_level(lrr, lrr * np.nan, Markers.unlearned(size), sigma, np.ones(size))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("copies", [1, 2, 3])
def test_the_level_is_integrated_out(seed, copies):
    haplotypes = np.tile([copies - 1, 1], (6, 1))
    lrr, _ = readings(haplotypes, 4 + 6 * seed, np.random.default_rng(seed))
    lrr[:, 0] += 2 * (seed > 0)  # an outlier
    found, levels = level_of(lrr), np.linspace(-1, 1, 4001)
    logs = np.log(lrr_density(lrr[:, :, None] - levels)).sum(axis=1)
    assert found.log_density == pytest.approx(special.logsumexp(logs, axis=1, b=0.0005), abs=0.25)
    assert found.mean == pytest.approx(levels[logs.argmax(axis=1)], abs=0.005)


def test_the_levels_variance_is_that_of_its_errors():
    lrr = stats.t.rvs(priors.READING_DF, size=(4000, 20), random_state=0) * plain.T_SCALE * 0.1
    found = level_of(lrr)
    assert found.mean.var() == pytest.approx(found.variance.mean(), rel=0.1)


def test_a_missing_reading_stays_with_its_own_array():
    lrr, _ = readings(np.ones((8, 2), int), 5, np.random.default_rng(0))
    whole, without = np.array(level_of(lrr)), np.array(level_of(np.delete(lrr[3], 2)))
    lrr[3, 2], whole[:, 3] = np.nan, without[:, 0]
    assert np.array(level_of(lrr)) == pytest.approx(whole)


@pytest.mark.parametrize("seed", range(4))
def test_a_profile_matches_its_mixture_over_probes_and_blocks(seed):
    rng, size = np.random.default_rng(seed), bands.BLOCK + 9
    _, baf = readings(rng.integers(1, 3, (1, 2)) - [0, seed % 2], size, rng)
    codes = bands.baf_codes(baf.astype(np.float32))
    spans, mixed = np.array([[0, 0, size]]), np.full(size, 0.5)
    (found,) = plain.baf_profiles(codes, spans, Markers.unlearned(size), ONE, mixed)

    def of_block(baf, imbalance):
        def probes(d):
            deaf = priors.UNRESPONSIVE
            return np.prod((1 - deaf) * baf_density(baf, d) + deaf * baf_density(baf, 0))

        def or_alike(d):
            return (1 - NOISE.short_runs) * probes(d) + NOISE.short_runs * probes(0.5)

        deaf = priors.UNRESPONSIVE**2
        return np.log((1 - deaf) * or_alike(imbalance) + deaf * or_alike(0))

    blocks = np.split(bands.BAF_VALUES[codes[0]].astype(float), [bands.BLOCK])
    for imbalance in 0, 0.16, 0.26, 0.5:
        exact = sum(of_block(block, imbalance) for block in blocks)
        assert found[column_of(imbalance)] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ploidy", [1, 2])
def test_totals_follow_hardy_weinberg(seed, ploidy):
    frequency = np.random.default_rng(seed).dirichlet(np.ones(ALLELES))
    chances, alleles = np.zeros(len(COPIES)), np.zeros((len(COPIES), ALLELES))
    for pair in np.ndindex(*[ALLELES] * ploidy):
        chances[sum(pair)] += frequency[list(pair)].prod()
        alleles[sum(pair)] += frequency[list(pair)].prod() * np.bincount(pair, minlength=ALLELES)
    assert plain.hardy_weinberg(frequency, ploidy) == pytest.approx(chances)
    assert plain.haplotypes_by_total(frequency, ploidy) * chances[:, None] == pytest.approx(alleles)


@pytest.mark.parametrize("seed", range(3))
def test_a_markers_terms_are_the_mode_of_their_posterior(seed, monkeypatch):
    monkeypatch.setattr(plain, "REGRESSION_ROUNDS", 30)
    rng, sigma = np.random.default_rng(seed), np.full(60, NOISE.sigma)
    side, scores = rng.binomial(2, 0.4, (60, 1)) - 1.0, rng.normal(size=(60, 1))
    design = np.column_stack([np.ones(60), side, 1 - abs(side), scores])
    y = design @ rng.normal(0, 0.08, 4) + rng.normal(0, sigma) - 3 * (np.arange(60) < 2)
    prior = MarkerPriors(0.1**2, 0.05**2, 0.04**2, -0.02, loadings=(0.06**2,))
    fit = plain.regress_markers(y[:, None], side, sigma, scores, prior)
    scales = np.sqrt(np.multiply(prior[:3], (priors.CLUSTER_DF - 2) / priors.CLUSTER_DF))

    def cost(terms):
        clusters = stats.t.logpdf(terms[:3], priors.CLUSTER_DF, [0, 0, -0.02], scales).sum()
        data = np.log(lrr_density(y - design @ terms)).sum()
        return -(data + clusters + stats.norm.logpdf(terms[3], 0, 0.06))

    found = np.r_[fit.baseline, fit.slope, fit.dip, fit.loadings[0]]
    assert found == pytest.approx(optimize.minimize(cost, np.zeros(4)).x, abs=0.003)


def test_an_array_is_read_against_a_fit_to_the_others():
    rng, sigma = np.random.default_rng(0), np.full(8, NOISE.sigma)
    baf, scores = rng.binomial(2, 0.5, (8, 500)) / 2, np.zeros((8, 0))
    lrr = rng.normal(0, 0.1, 500) + rng.normal(0, 0.1, baf.shape)

    def residuals(rows, leverage):
        prior = MarkerPriors(0.1**2, 0.03**2, 0.03**2)
        fit = plain.regress_markers(lrr[rows], 2 * baf[rows] - 1, sigma[rows], scores[rows], prior)
        markers = Markers.unlearned(500)._replace(**fit._asdict())
        return plain.remove_markers(lrr, baf, markers, sigma, scores, np.full(lrr.shape, leverage))

    exact = residuals(slice(1, None), np.nan)[0]
    left_out, left_in = (residuals(slice(None), leverage)[0] for leverage in (0, np.nan))
    assert np.std(left_out - exact) < min(np.std(left_in - exact) / 2, 0.01)


def test_centering_takes_the_clusters_to_their_places():
    markers = Markers.unlearned(5)
    markers.baf_aa[:], markers.baf_ab[:], markers.baf_bb[:] = 0.04, 0.1, 0.92
    baf = np.array([[0.04, 0.32, 0.6, 0.76, 0.99]])
    found = plain.center_baf(baf, markers, ONE, np.zeros(baf.shape, bool))
    assert found[0] == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_is_at_the_top_of_its_likelihood(seed, monkeypatch):
    monkeypatch.setattr(plain, "TOLERANCE", 1e-4)
    rng, people = np.random.default_rng(seed), 600
    total = rng.choice(ALLELES, (people, 2), p=[0.25, 0.55, 0.1, 0.1]).sum(axis=1)
    means, lever = RESPONSE.level(COPIES), RESPONSE.level(COPIES) * (COPIES > 0)
    level = 0.1 + (means + 0.2 * lever)[total] + 0.05 * rng.standard_t(15, people)
    ones = np.ones((people, len(COPIES)))
    data = plain.Clusters(level, 0.04**2 * ones, ones, np.zeros(people), ones[:, 0], means, 15)
    prior = plain.MixturePrior(2, np.zeros(ALLELES), 1.0, 4.0, 0.0, 1.0, 0.0, 1.0, 6.0)
    start = plain.Mixture(np.array([0.2, 0.6, 0.15, 0.05]), 0.05, 1.0, 0.0)
    found = plain.fit_mixture(data, prior, start, 100)

    def joint(x):
        offset, amplitude, cloud_sd, *logits = x
        frequency = special.softmax(np.insert(logits, 1, 0))
        centers, sd = offset + means + (amplitude - 1) * lever, np.hypot(0.04, cloud_sd)
        return np.convolve(frequency, frequency) * stats.t.pdf(level[:, None], 15, centers, sd)

    best = optimize.minimize(
        lambda x: -np.log(joint(x).sum(axis=1)).sum(), [0.1, 1.2, 0.03, -1, -2, -2]
    )
    assert (found.offset, found.amplitude, found.cloud**0.5) == pytest.approx(best.x[:3], abs=0.01)
    assert found.frequency == pytest.approx(special.softmax(np.insert(best.x[3:], 1, 0)), abs=0.005)
    chances = joint(best.x) / joint(best.x).sum(axis=1, keepdims=True)
    assert np.abs(found.chances - chances).mean() < 0.002
