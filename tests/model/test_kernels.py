"""Each compiled equation against its plain twin, on inputs of every shape and state of repair."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gflflow.model import bands, equations, plain
from gflflow.model.parameters import ALLELES, COPIES, MarkerPriors, Markers, Noise, Response
from gflflow.solver.problem import Problem
from gflflow.solver.reference import minimize_plain

f32 = np.float32


class Batch:
    """Signals with outliers and holes, and markers of which some are no evidence."""

    def __init__(self, seed, arrays, size, patterns, missing):
        self.drawn = seed, arrays, size, patterns, missing
        rng = self.rng = np.random.default_rng(seed)
        shape = self.shape = arrays, size

        def holed(values):
            return np.where(rng.random(values.shape) < missing, np.nan, values).astype(f32)

        self.lrr = holed(0.15 * rng.standard_t(3, shape) + rng.normal(0, 0.15, size))
        self.baf = holed(rng.normal(rng.choice([0, 1 / 3, 0.5, 1], shape), 0.04).clip(0, 1))
        self.scores = rng.normal(size=(arrays, patterns)).astype(f32)
        limits = (0.05, 0.3), (0.45, 0.55), (0.015, 0.08), (0.005, 0.03), (0.02, 0.5)
        self.noise = Noise.stack(
            [Noise(*(rng.uniform(*own) for own in limits)) for _ in range(arrays)]
        )
        self.markers = Markers.unlearned(size, patterns)
        for names, low, high in [
            ("baseline slope dip baf_ab loadings", -0.1, 0.1),
            ("scale baf_scale end_scale", 0.6, 3),
            ("response", 0, 1.5),
            ("frequency", 0.01, 0.99),
            ("baf_aa", 0, 0.08),
            ("baf_bb", 0.92, 1),
            ("aa_variance ab_variance bb_variance baf_ab_variance", 0, 0.003),
        ]:
            for field in (getattr(self.markers, name) for name in names.split()):
                field[:] = rng.uniform(low, high, field.shape)
        self.markers.frequency[:] = holed(self.markers.frequency)

    def __repr__(self):
        return f"Batch{self.drawn}"


def on_batches(test):
    batches = st.builds(
        Batch,
        st.integers(0, 2**32),
        st.sampled_from([1, 2, 7, 33]),
        st.sampled_from([1, 3, 32, 70, 300]),
        st.integers(0, 2),
        st.sampled_from([0, 0.05, 0.6, 1]),
    )
    return settings(max_examples=40, derandomize=True, deadline=None)(given(batches)(test))


def agree(name, *arguments, tolerance=1e-4):
    """Both give one answer, and neither edits its arguments."""

    def arrays(value):
        parts = value if isinstance(value, tuple) else None
        return [np.array(value)] if parts is None else [a for part in parts for a in arrays(part)]

    before = arrays(arguments)
    found, wanted = (arrays(getattr(module, name)(*arguments)) for module in (equations, plain))
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)
    for old, new in zip(before, arrays(arguments), strict=True):
        np.testing.assert_array_equal(old, new)


@pytest.mark.parametrize("name", equations.__all__)
def test_every_compiled_equation_is_held_to_its_twin(name):
    assert f"test_{name}" in globals()


@on_batches
def test_regress_markers(batch):
    variances = batch.rng.choice([0, 0.03**2, 0.1**2], 3).tolist()
    loadings = (0.05**2,) * batch.scores.shape[1]
    prior = MarkerPriors(*variances, -0.02, 0.0, batch.rng.choice([4.0, 1e4]), loadings)
    side = np.nan_to_num(2 * batch.baf - 1)
    agree("regress_markers", batch.lrr, side, batch.noise.sigma, batch.scores, prior)


@on_batches
def test_center_baf(batch):
    taught = batch.rng.random(batch.shape) < 0.5
    agree("center_baf", batch.baf, batch.markers, batch.noise, taught)


@on_batches
def test_remove_markers(batch):
    leverage = batch.rng.choice([np.nan, 0, 0.1, 0.9], batch.shape).astype(f32)
    rest = batch.markers, batch.noise.sigma, batch.scores, leverage
    agree("remove_markers", batch.lrr, batch.baf, *rest)


@on_batches
def test_span_level(batch):
    worth = batch.rng.choice([0, 0.3, 1], batch.shape[1])
    agree("span_level", batch.lrr, batch.baf, batch.markers, batch.noise.sigma, worth)


@on_batches
def test_baf_profiles(batch):
    (arrays, size), rng, markers = batch.shape, batch.rng, batch.markers
    # A width on the border between two of the table's may fall to either.
    noise = batch.noise._replace(baf_sd=rng.choice(bands.WIDTHS[6:24], arrays).astype(f32))
    markers.baf_scale[:] = rng.choice([0.5, 1, 2, 16], size)
    ends = np.sort(rng.integers(size + 1, size=(rng.integers(1, 5), 2)))
    spans = np.column_stack([rng.integers(arrays, size=len(ends)), ends])
    mixed = 2 * markers.frequency * (1 - markers.frequency) * rng.choice([0, 1, np.nan], size)
    agree("baf_profiles", bands.baf_codes(batch.baf), spans, markers, noise, mixed.astype(f32))


@on_batches
def test_reading_evidence(batch):
    row, locus = np.indices(batch.shape).reshape(2, -1)
    rng, frequency = batch.rng, batch.markers.frequency[locus]
    readings = plain.Readings(
        row,
        locus,
        batch.lrr.ravel(),
        bands.baf_codes(batch.baf).ravel(),
        worth=rng.uniform(0, 1, len(row)),
        heterozygosity=2 * frequency * (1 - frequency),
        level=rng.uniform(-3, 1, len(row)),
        lost=rng.random(len(row)) < 0.5,
        column=rng.integers(bands.COLUMNS, size=len(row)),
    )
    noise = batch.noise._replace(baf_sd=rng.choice(bands.WIDTHS[6:24], batch.shape[0]).astype(f32))
    batch.markers.baf_scale[:] = rng.choice([0.5, 1, 2, 16], batch.shape[1])
    agree("reading_evidence", readings, batch.markers, noise)


@on_batches
def test_fit_mixture(batch):
    rng, people, ploidy = batch.rng, batch.shape[1], int(batch.rng.integers(1, 3))
    means = Response(rng.uniform(0.3, 1), background=rng.choice([0, 2])).level(COPIES, ploidy)
    total = rng.choice(ALLELES, (people, ploidy), p=rng.dirichlet([1, 4, 1, 0.3])).sum(axis=1)
    data = plain.Clusters(
        means[total] + 0.06 * rng.standard_t(3, people),
        rng.uniform(0.03, 0.1, (people, len(COPIES))) ** 2,
        np.exp(rng.normal(0, 2, (people, len(COPIES)))),
        rng.uniform(0, 1e-3, people),
        1.0 * (rng.random(people) < 0.9),
        means,
        int(rng.choice([7, 23, 47])),
    )
    seen, centering = rng.choice([0.0, 5.0], ALLELES), rng.choice([0, 0.8])
    df = rng.choice([4.0, 30.0])
    prior = plain.MixturePrior(ploidy, seen, 0.05**2, df, centering, 0.2, 1e-5, 1e-3, 6.0)
    frequency = rng.dirichlet([1, 4, 1, 1]) if rng.random() < 0.8 else np.eye(ALLELES)[1]
    start = plain.Mixture(frequency, rng.normal(0, 0.05), 1.0, 1e-4)
    agree("fit_mixture", data, prior, start, int(rng.choice([0, 1, 20])))


@pytest.mark.parametrize("seed", range(4))
def test_fused_lasso(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(rng.choice([0, 0, 2, -3], (1 + seed, 10)).repeat(30, axis=1))
    y[rng.random(y.shape) < 0.05] = np.nan
    problem = Problem.of(y, 0.1, 1.5, 2.0 * (seed > 0), rng.choice([0.5, 1], y.shape[1] - 1))
    found, wanted = (
        solve(problem, 1e-3, 5000)[0] for solve in (equations.fused_lasso, minimize_plain)
    )
    assert np.sqrt(np.mean((found - wanted)[~np.isnan(y)] ** 2)) < 5e-3
