"""Penalties, pruning and merging against direct computation."""

import math
from itertools import pairwise

import numpy as np
import pytest

from gflflow.model.bands import BAF_VALUES, MISSING, baf_codes
from gflflow.normalize.changes import NO_PROFILES, merge_blocks
from gflflow.segment import prune
from gflflow.segment.penalties import rule_for

UNSET = dict.fromkeys(("c1", "c2", "c3", "p", "rho"))
ROOT = math.sqrt(math.log(13_000))


@pytest.mark.parametrize(
    ("kind", "sequences", "stated"),
    [
        ("single", 1, (0.1, 2 * ROOT, 0)),
        ("individual", 2, (0.1, 0, 2 * ROOT)),
        ("tumor", 2, (0, 1.5 * ROOT, 1.5 * ROOT)),
        ("pedigree", 20, (0.1, ROOT, math.sqrt(0.3 * 20) * ROOT)),
        ("replicates", 6, (0.1, 0, 2 * math.sqrt(6) * ROOT)),
    ],
)
def test_default_penalties_are_those_of_the_papers_studies(kind, sequences, stated):
    assert rule_for(kind, "paper", UNSET).penalties(sequences, 13_000) == pytest.approx(stated)


def test_given_constants_override_either_method():
    rule = rule_for("pedigree", "refined", {"c1": 0, "c2": 4, "c3": 1, "p": 0.5, "rho": 0.25})
    assert rule.penalties(8, 13_000) == pytest.approx((0, ROOT, 1.5 * ROOT))


@pytest.mark.parametrize(
    ("levels", "kept"),
    [([0, 0.15, 0.5], [20]), ([0, 0.5, 3.5, 2.8], [20, 30]), ([0, 30, 30.9, 32], [10, 30])],
)
def test_the_ruler_scales_with_the_largest_jump_within_bounds(levels, kept):
    beta = np.repeat(np.array(levels, float), 10)
    assert prune.by_ruler(beta, beta, a=1, b=5, c=0.2).tolist() == kept


@pytest.mark.parametrize("missing", [0, 0.05, 0.7, 1])
def test_a_jump_lies_at_the_steepest_step_between_measured_markers(missing):
    rng = np.random.default_rng(1)
    beta = np.cumsum(rng.normal(0, 0.15, 500))
    y = np.where(rng.random(500) < missing, np.nan, beta)
    expected = [
        (a + 1 + np.abs(np.diff(beta[a : b + 1])).argmax(), abs(beta[b] - beta[a]))
        for a, b in pairwise(np.flatnonzero(~np.isnan(y)))
        if abs(beta[b] - beta[a]) > 0.2
    ]
    assert list(zip(*prune.jumps(y, beta, 0.2), strict=True)) == expected


def test_every_code_of_baf_decodes_as_the_table_says():
    assert baf_codes(BAF_VALUES).tolist() == list(range(256))
    assert BAF_VALUES[[0, 127, 254]].tolist() == [0, 0.5, 1] and np.isnan(BAF_VALUES[MISSING])


@pytest.mark.parametrize("seed", range(10))
def test_mbic_is_the_maximum_of_its_formula(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(np.repeat(rng.choice([0, 0, 1.5, -2], 12), 25))
    beta = np.repeat(y.reshape(-1, 5).mean(axis=1), 5)
    ranked = np.argsort(-np.abs(np.diff(beta)), kind="stable")[:59] + 1

    def mbic(k):
        parts = np.split(y, np.sort(ranked[:k]))
        between = sum(len(part) * (part.mean() - y.mean()) ** 2 for part in parts)
        return between / 2 - sum(np.log(len(part)) for part in parts) / 2 + (0.5 - k) * np.log(300)

    assert prune.by_mbic(y, beta).tolist() == sorted(ranked[: max(range(60), key=mbic)])


@pytest.mark.parametrize("seed", range(5))
def test_merging_leaves_the_planted_change_points(seed):
    y = np.random.default_rng(seed).normal(np.repeat([0, 5, 0, -4, 0], [900, 10, 500, 40, 550]))
    columns = np.ones((len(y), 1)), y[:, None].copy()
    starts = merge_blocks(*columns, 0.0, NO_PROFILES, np.zeros(len(y), bool), 14.0)
    assert starts.tolist() == pytest.approx([0, 900, 910, 1410, 1450], abs=1)


def test_merging_never_crosses_a_fixed_start():
    columns = np.ones((100, 1)), np.zeros((100, 1))
    assert merge_blocks(*columns, 0.0, NO_PROFILES, np.arange(100) == 37, 14.0).tolist() == [0, 37]
