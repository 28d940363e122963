"""What a stretch is judged to be, and that the priors behind it matter."""

import ast
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from gflflow.calling.mixture import fit_span
from gflflow.model import priors, states
from gflflow.model.emission import Summary
from gflflow.model.equations import baf_profiles
from gflflow.model.parameters import Response
from tests.model.spans import NOISE, RESPONSE, readings, span_of, tracks_of
from tests.runs import ROOT


def verdict(haplotypes, fraction=1.0, size=600, baf=True, shift=0.0, response=RESPONSE):
    """Of one stretch, some of whose cells have these copies."""
    mean = 1 + fraction * (np.array([haplotypes]) - 1)
    lrr, read = readings(mean, size, np.random.default_rng(0))
    tracks = tracks_of(lrr, read if baf else None)
    rest = np.array([[0, 0, size]]), tracks.markers, tracks.noise, tracks.heterozygosity
    facts = [lrr.mean() + shift], [NOISE.sigma**2 / size], [0.01**2], [size]
    summary = Summary(*map(np.array, facts), baf_profiles(tracks.codes, *rest))
    menu = states.menu_of(2, NOISE, priors.EVENT_COST, priors.MOSAIC)
    return states.judge(summary, menu, response, NOISE)[0]


@pytest.mark.parametrize("haplotypes", [(0, 0), (1, 0), (2, 0), (2, 1), (3, 1), (2, 2), (3, 2)])
def test_both_haplotypes_are_counted(haplotypes):
    assert verdict(haplotypes)[:4] == (sum(haplotypes), min(haplotypes), 1, True)


@pytest.mark.parametrize("haplotypes", [(1, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize("fraction", [0.3, 0.6])
def test_the_share_of_cells_is_measured(haplotypes, fraction):
    found = verdict(haplotypes, fraction)
    assert (found.copies, found.fraction) == (sum(haplotypes), pytest.approx(fraction, abs=0.05))


def test_two_copies_are_normal():
    assert verdict((1, 1)) is None


@pytest.mark.parametrize("baf", [True, False])
@pytest.mark.parametrize("shift", [-4, -1.2, -0.5, -0.2, 0.2, 0.5, 1.2, 4])
@pytest.mark.parametrize("haplotypes", [(1, 1), (2, 0)])
def test_a_stretch_that_has_moved_goes_the_way_of_its_lrr(haplotypes, shift, baf):
    found = verdict(haplotypes, baf=baf, shift=shift)
    assert np.sign(found.copies - 2) == np.sign(shift) and found.quality > 20


def test_without_baf_the_minor_copies_of_a_gain_are_not_told():
    assert verdict((2, 1), baf=False).minor == states.UNKNOWN


def the_fewest_copies_are_likeliest():
    return verdict((2, 1), baf=False, shift=0.14, response=Response(0.35)).copies == 3


def a_loss_with_balanced_heterozygotes_has_uncertain_copies():
    found = verdict((1, 1), shift=-0.35)
    return bool(found) and not found.certain


def a_faint_short_stretch_is_normal():
    return verdict((1, 1), size=4, baf=False, shift=-0.18) is None


def half_a_loss_is_mosaic():
    return verdict((1, 0), 0.5, size=150).fraction < 0.7


def a_weak_response_is_still_one_copy():
    found = verdict((1, 0), size=30, baf=False, shift=-0.25)
    return (found.copies, found.certain) == (1, True)


def a_paralog_explains_three_lit_clusters():
    rng = np.random.default_rng(0)
    haplotypes = rng.choice(2, (120, 2), p=[0.25, 0.75])
    lrr, _ = readings(haplotypes, 30, rng, paralog=2)
    return np.mean(fit_span(span_of(lrr - lrr.mean())).fit.copies == haplotypes.sum(axis=1)) > 0.9


@contextmanager
def changed(name, value):
    def forget():
        for function in vars(states).values():
            getattr(function, "cache_clear", lambda: None)()

    try:
        with mock.patch.object(priors, name, value):
            forget()
            yield
    finally:
        forget()


@pytest.mark.parametrize(
    ("name", "wrong", "holds"),
    [
        ("STEP_POWER", -0.3, the_fewest_copies_are_likeliest),
        ("SOMETHING_ELSE", 1e-60, a_loss_with_balanced_heterozygotes_has_uncertain_copies),
        ("EVENT_COST", 1.3, a_faint_short_stretch_is_normal),
        ("MOSAIC", 1e-30, half_a_loss_is_mosaic),
        ("VARIANT_RESPONSE_SD", 0.02, a_weak_response_is_still_one_copy),
        ("PARALOG_COST", 40.0, a_paralog_explains_three_lit_clusters),
    ],
)
def test_a_prior_matters(name, wrong, holds):
    assert holds()
    with changed(name, wrong):
        assert not holds()


def test_every_prior_is_used():
    used = {
        node.attr
        for path in (ROOT / "gflflow").rglob("*.py")
        if "priors." in (text := path.read_text())
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "priors"
    }
    assert set(filter(str.isupper, vars(priors))) - used == set()
