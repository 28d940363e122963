"""Each step of the marker model, against what was simulated or a plain calculation."""

from dataclasses import replace

import numpy as np
import pytest

from gflflow.model.parameters import MarkerPriors, Noise
from gflflow.normalize.markers import learn_markers
from gflflow.normalize.noise import robust_sigma, shared_noise
from gflflow.normalize.patterns import hidden_batches, priors_of, run_pilot
from gflflow.stages.shared.signals import Signals
from tests.cohorts import GAIN, LOSS, plant
from tests.samples.studies import SEED, Study, blank, signals_of

ARRAYS, MARKERS, SIGMA = 96, 2048, 0.08
NOISES = Noise.stack([Noise(SIGMA, baf_sd=0.03)] * ARRAYS)
NO_SCORES = np.zeros((ARRAYS, 0), np.float32)
PRIOR = MarkerPriors(0.1**2, 0.05**2, 0.03**2, 0, 0.03**2, 10)


class Panel:
    """Signals with known clusters."""

    def __init__(self):
        rng = self.rng = np.random.default_rng(SEED)
        self.terms = rng.normal(0, [[0.1], [0.05], [0.03]], (3, MARKERS))
        self.shift, self.side = rng.normal(0, 0.03, MARKERS), rng.binomial(2, 0.5, self.shape) - 1
        self.design = np.array([1 + 0 * self.side, self.side, self.side == 0])
        self.noise = rng.normal(0, SIGMA, self.shape)
        middle = 0.5 + self.shift + rng.normal(0, 0.03, self.shape)
        self.baf = np.where(self.side, self.side > 0, middle).astype(np.float32)

    shape = ARRAYS, MARKERS

    @property
    def lrr(self):
        return (np.einsum("tam,tm->am", self.design, self.terms) + self.noise).astype(np.float32)

    def learn(self):
        return learn_markers(self.lrr, self.baf, NOISES, NO_SCORES, PRIOR)[0]


def test_clusters_are_those_of_a_ridge_regression():
    panel = Panel()
    ridge = np.diag(SIGMA**2 / np.array([0.1, 0.05, 0.03]) ** 2)
    matrix = np.einsum("sam,tam->mst", panel.design, panel.design) + ridge
    wanted = np.linalg.solve(matrix, np.einsum("tam,am->mt", panel.design, panel.lrr)[..., None])
    markers = panel.learn()
    found = np.array([markers.baseline, markers.slope, markers.dip])
    assert np.std(found - wanted[..., 0].T, axis=1).max() < 0.007
    assert np.std(markers.baf_ab - panel.shift) < 0.007


def test_rare_carriers_do_not_move_a_marker():
    panel = Panel()
    before = panel.learn().baseline
    panel.noise[:2], panel.noise[2:5] = -4, -0.5
    assert abs(np.mean(panel.learn().baseline - before)) < 0.01


def test_noisy_and_linked_markers_are_found():
    panel = Panel()
    panel.noise[:, :100] *= 2
    panel.noise[:, 201:400:2] = 0.8 * panel.noise[:, 200:400:2] + 0.6 * panel.noise[:, 201:400:2]
    markers = panel.learn()
    assert markers.scale[:100].mean() / markers.scale[400:].mean() == pytest.approx(2, abs=0.15)
    assert 0.55 < markers.link[201:400:2].mean() < 0.8 and markers.link[400:].mean() < 0.03


def test_the_priors_are_the_variances_of_the_terms():
    panel = Panel()
    found = priors_of(panel.lrr, panel.baf, NOISES)
    sds = np.sqrt([found.baseline, found.slope, found.dip, found.baf_ab])
    assert sds == pytest.approx([0.1, 0.05, 0.03, 0.03], abs=0.008)


@pytest.mark.parametrize("patterns", [0, 3])
def test_as_many_patterns_are_learned_as_there_are(patterns):
    panel = Panel()
    scores = panel.rng.normal(0, 1, (ARRAYS, patterns))
    panel.noise[0] *= 3  # One bad array is no pattern.
    panel.noise += scores @ panel.rng.normal(0, 0.035, (patterns, MARKERS))
    noise = Noise.stack([Noise(robust_sigma(row)) for row in panel.lrr])
    pilot = run_pilot(panel.lrr, panel.baf, noise)
    assert pilot.scores.shape[1] == patterns
    if patterns:
        left = np.linalg.lstsq(np.c_[pilot.scores, np.ones(ARRAYS)], scores)[1]
        assert left.max() < 0.1 * ARRAYS
    assert np.median(pilot.sigma) == pytest.approx(SIGMA, rel=0.1)


def test_only_separate_groups_are_hidden_batches():
    rng = np.random.default_rng(SEED)
    scores = rng.standard_t(6, (90, 3))
    assert not hidden_batches(scores).any()
    scores[60:, 1] = 14 + rng.normal(0, 1, 30)
    assert np.mean(hidden_batches(scores) == (np.arange(90) >= 60)) > 0.97


def test_shared_noise_is_that_of_the_blocks():
    rng = np.random.default_rng(SEED)
    values = rng.normal(0, 0.1, 64_000) + np.repeat(rng.normal(0, 0.04, 4000), 16)
    assert shared_noise(values, 0.11)[:3] == pytest.approx([0.04, 0.04, 0.02], abs=0.005)


def noise_of(study, name):
    return robust_sigma(Signals(study.paths).read([name], "20")[0][0])


def two_batches(people, unlike):
    """The signals of a cohort whose odd arrays have baselines of their own, if it is `unlike`."""
    cohort = blank(people, 6000)
    cohort = replace(cohort, arrays=[replace(a, noise_factor=1) for a in cohort.arrays])
    signals, own = signals_of(cohort), np.random.default_rng(SEED).normal(0, 0.2, 6000)
    for lrr, _ in list(signals.values())[1::2]:
        lrr += own * unlike
    return cohort, signals


@pytest.mark.parametrize(("unlike", "models"), [(False, ["A+B"]), (True, ["A", "B"])])
def test_small_batches_share_a_model_if_they_are_alike(tmp_path, unlike, models):
    cohort, signals = two_batches(24, unlike)
    study = Study(cohort, tmp_path, signals, {"batch": ["A", "B"] * 12})
    assert [name.split()[-1] for name in study.notes["figures"]["levels"]] == models
    assert noise_of(study, "S02") < 0.75 * robust_sigma(signals["S02"][0])
    assert "Too few long CNVs" in study.warnings and "fall into groups" not in study.warnings


def test_undeclared_batches_are_corrected_and_reported(tmp_path):
    cohort, signals = two_batches(30, True)
    study = Study(cohort, tmp_path, signals)
    assert "fall into groups of 15, 15" in study.warnings
    assert noise_of(study, "S02") < 0.12


def test_each_batch_learns_its_own_levels(tmp_path):
    cohort = blank(12, response=0.6)
    for k, array in enumerate(cohort.arrays):
        cohort = plant(cohort, [array.sample], "19", 300 * k + 50, 150, LOSS)
        cohort = plant(cohort, [array.sample], "20", 300 * k + 50, 150, GAIN)
    signals = signals_of(cohort)
    for lrr, _ in list(signals.values())[6:]:
        lrr *= 0.45
    study = Study(cohort, tmp_path, signals, {"batch": ["A"] * 6 + ["B"] * 6})
    for found, response in zip(study.notes["figures"]["levels"].values(), (0.6, 0.27), strict=True):
        assert found == pytest.approx([-response, 0.585 * response], abs=0.07)
    assert "Too few long CNVs" not in study.warnings
    for k, name in enumerate(signals):
        assert study.copies("20", 300 * k + 50, 150) == {name: 3}


def test_probes_at_one_position_make_no_call(tmp_path):
    cohort = blank(6)
    signals, position = signals_of(cohort), cohort.markers.position
    rng = np.random.default_rng(SEED)
    for first in range(50, len(position) - 50, 100):
        if len({*position[first : first + 4]}) == 4 and np.all(np.diff(position[first:][:4]) > 0):
            position[first : first + 4] = position[first]
            for own in signals.values():
                own[:, first : first + 4] = own[:, [first]]
                own[0, first : first + 4] += rng.normal(0, 0.04, 4) + rng.normal(0, 0.1)
    calls = Study(cohort, tmp_path, signals).calls
    assert not (calls["start"] == calls["end"]).any() and (calls["quality"] >= 20).sum() <= 1
