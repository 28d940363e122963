"""Ends, frequencies and selection, against enumeration."""

from itertools import combinations, product

import numpy as np
import polars as pl
import pytest

from gflflow.calling import select
from gflflow.calling.contig import Fitted, pooled_sites
from gflflow.calling.ends import length_prior, likely_ends
from gflflow.calling.frequencies import (
    Carriers,
    Frequencies,
    Rates,
    Sites,
    private_rate,
    segregating_share,
)
from gflflow.calling.genotypes import alone, with_rivals
from gflflow.calling.known import catalog_haplotypes
from gflflow.calling.readings import READING
from gflflow.calling.replicates import independence
from gflflow.model import priors
from tests.model.spans import tracks_of


@pytest.mark.parametrize("seed", range(10))
def test_ends_hold_the_markers_that_are_probably_inside(seed):
    score = np.random.default_rng(seed).normal(-1.5, 1.2, 30).clip(-3)
    score[10:20] *= -1
    start, stop, log_prior = likely_ends(score, tracks_of(score[None]), 0, slice(10, 20), 3)
    weights = {
        (a, b): np.exp(score[a:b].sum()) * length_prior(b - a, 3)
        for a, b in product(range(20), range(11, 31))
        if b - a >= 3
    }
    whole = sum(weights.values())
    begun = [sum(w for (a, _), w in weights.items() if a <= j) / whole for j in range(30)]
    going = [sum(w for (_, b), w in weights.items() if b > j) / whole for j in range(30)]
    inside = np.flatnonzero(np.minimum(begun, going) >= 0.75)
    assert (start, stop) == (inside[0], inside[-1] + 1)
    assert log_prior == pytest.approx(min(np.log(whole) - score[start:stop].sum(), 0))


def test_the_prior_of_lengths_adds_up_to_one():
    assert sum(length_prior(m, 3) for m in range(3, 20_000)) == pytest.approx(1, abs=0.01)


def chances_of_a_loss(log_ratios, people, segregating=1.0):
    """Each one's chance of one copy, if the rest of the people surely have two."""
    count, ratios = len(log_ratios), np.zeros((len(log_ratios), 7))
    ratios[:, 1], ratios[:, 2] = np.exp(log_ratios), 1
    variant, ploidy, rows = np.zeros(count, int), np.full(count, 2), np.arange(count)
    sites = Sites(np.array([0]), np.array([9]), np.log([0.1]), np.array([1e3]), np.zeros((1, 4)))
    alleles, counted = np.tile([1.0, 1, 0, 0], (count, 1)), np.ones(count, bool)
    carriers = Carriers(variant, rows, ratios, alleles, ploidy, counted)
    cohort = Frequencies(sites, carriers, 2 * people, Rates(1e-4, 1e-12, segregating))
    prior = cohort.without(rows, rows, variant, np.full(count, 2.0), 1e-9)
    return alone(prior, rows, ratios, ploidy)[:, 1]


@pytest.mark.parametrize("log_ratios", [[11.0], [7.0, 9.0], [14.0, 4.0, 0.0], [5.0, 5.0, 5.0, 6.0]])
def test_carriers_match_a_sum_over_frequencies_and_genotypes(log_ratios):
    people, f = 50, np.geomspace(1e-4, 0.95, 4000)
    density = f**-priors.SPECTRUM * np.gradient(f)

    def chance(carriers):
        return np.sum(density * (2 * f) ** carriers * (1 - f) ** (2 * people - carriers))

    scale, joint = 0.1 * 1e-4 / chance(1), {(): 1.0}
    for size in range(1, len(log_ratios) + 1):
        for who in combinations(range(len(log_ratios)), size):
            joint[who] = scale * chance(size) * np.exp(sum(log_ratios[k] for k in who))
    exact = [sum(p for who, p in joint.items() if k in who) for k in range(len(log_ratios))]
    exact = np.array(exact) / sum(joint.values())
    assert chances_of_a_loss(log_ratios, people) == pytest.approx(exact, abs=0.02)


def test_two_faint_arrays_confirm_each_other_only_where_variants_recur():
    private, recurring = segregating_share(np.ones(400)), segregating_share(np.repeat([1, 2], 100))
    assert private < 0.03 and recurring == 1
    assert (
        chances_of_a_loss([8.5, 8.5], 100, private)[0] < 0.5 < chances_of_a_loss([8.5, 8.5], 100)[0]
    )
    assert chances_of_a_loss([12], 100, private) == pytest.approx(
        chances_of_a_loss([12], 100), abs=0.02
    )


@pytest.mark.parametrize("odds", [1e-5, 1e-4])
def test_the_rate_of_private_events_is_where_real_and_false_ones_are_equally_many(odds):
    rng, noise = np.random.default_rng(0), 3e6
    false = 5 + rng.exponential(size=round(noise * np.exp(-5)))
    # Short variants, whose evidence is weak, are the commoner.
    weak = rng.uniform(0, 12, round(12 * noise * odds))
    real = np.r_[weak, rng.uniform(12, 60, round(48 * noise * odds / priors.SHORTER))]
    assert private_rate(np.r_[false, real], 1e8, 100, 0.7) == pytest.approx(odds, rel=0.25)


def test_a_catalogs_genotypes_give_its_haplotypes():
    rng = np.random.default_rng(0)
    totals = rng.choice(3, (2, 2, 4000), p=[0.3, 0.6, 0.1]).sum(axis=1)
    totals[1] = -1
    typed, stated = catalog_haplotypes(totals, np.array([np.nan, 0.19])) / priors.CATALOG_HAPLOTYPES
    assert typed == pytest.approx([0.3, 0.6, 0.1, 0], abs=0.02)
    assert stated[1] == pytest.approx(0.9)


def test_noise_that_replicates_share_counts_once():
    shared, *own = np.random.default_rng(0).standard_normal((4, 50_000))
    assert independence(np.array(own)) == pytest.approx([1, 1, 1], abs=0.03)
    assert independence(np.array(own) + shared) == pytest.approx([0.5] * 3, abs=0.03)


def test_a_rival_anchor_moves_every_cluster_but_the_dark_one():
    moved = with_rivals(np.eye(7)[[0, 2, 3]], np.tile([0.3, 0.1], (3, 1)))
    expected = [[1, 0, 0, 0, 0], [0, 0.3, 0.6, 0.1, 0], [0, 0, 0.3, 0.6, 0.1]]
    assert moved[:, :5] == pytest.approx(np.array(expected))


def test_quality_is_about_the_direction():
    copies, quality = select.claims(np.array([[0, 0, 0.001, 0.5, 0.499, 0, 0]]), np.array([2]))
    assert (copies[0], quality[0]) == (
        3,
        pytest.approx(30, abs=0.1),
    )


def selected_in(cases):
    """Each case is a unit, with rows of (first, size, copies, strength)."""
    rows = [(unit, *row) for unit, own in enumerate(cases) for row in own]
    table = pl.DataFrame(
        rows, ["unit", "first", "n_markers", "copy_number", "strength"], orient="row"
    )
    table = select.select(table.with_columns(stop=pl.col("first") + pl.col("n_markers")))
    found = table["unit", "first", "stop", "copy_number"].rows_by_key("unit")
    return [found.get(unit, []) for unit in range(len(cases))]


def selected(*rows):
    return selected_in([rows])[0]


def test_what_stands_of_overlapping_calls():
    assert selected((0, 20, 1, 50), (5, 4, 0, 80)) == [(0, 20, 1), (5, 9, 0)]
    assert selected((0, 20, 1, 50), (2, 20, 1, 40)) == [(0, 20, 1)]
    assert selected((0, 20, 1, 50), (17, 10, 3, 40)) == [(0, 20, 1), (20, 27, 3)]
    assert selected((0, 20, 1, 50), (20, 10, 1, 40)) == [(0, 30, 1)]
    assert selected((0, 10, 1, 50), (8, 12, 1, 30), (18, 10, 1, 40)) == [(0, 28, 1)]


def test_a_weak_call_over_two_strong_ones_leaves_both():
    calls = selected((0, 5, 1, 90), (10, 21, 1, 80), (0, 26, 1, 20))
    assert covered(calls) >= {*range(5), *range(10, 31)}


def covered(calls, copies=None):
    return {k for first, stop, own in calls if copies in (None, own) for k in range(first, stop)}


@pytest.fixture(scope="module")
def overlapping():
    """Cases of up to six calls, the strongest first."""
    rng = np.random.default_rng(0)
    drawn = rng.integers([0, 1, 0], [31, 21, 3], (1000, 6, 3)).tolist()
    return [
        [
            (first, size, (0, 1, 3)[kind], 99 - k)
            for k, (first, size, kind) in enumerate(case[:count])
        ]
        for case, count in zip(drawn, rng.integers(1, 7, len(drawn)), strict=True)
    ]


def test_strong_evidence_stays_covered(overlapping):
    with_weakest, without = selected_in(overlapping), selected_in([r[:-1] for r in overlapping])
    for rows, calls, before in zip(overlapping, with_weakest, without, strict=True):
        spans = [(first, first + size, copies) for first, size, copies, _ in rows]
        assert covered(spans[:1]) <= covered(calls, spans[0][2]), rows
        assert covered(before) <= covered(calls), rows
        assert all(covered(calls, copies) <= covered(spans, copies) for copies in (0, 1, 3)), rows


def test_a_call_gives_way_only_to_those_that_cover_half_of_it(overlapping):
    for rows, calls in zip(overlapping, selected_in(overlapping), strict=True):
        for first, size, *_ in rows:
            assert 2 * len(covered(calls).intersection(range(first, first + size))) >= size, rows


def test_calls_that_stand_are_apart_or_nested_with_other_copies(overlapping):
    for rows, calls in zip(overlapping, selected_in(overlapping), strict=True):
        assert calls and all(first < stop for first, stop, _ in calls)
        for (a, b, copies), (c, d, other) in combinations(calls, 2):
            nested = ((a <= c and d <= b) or (c <= a and b <= d)) and (a, b) != (c, d)
            assert min(b, d) <= max(a, c) or (nested and copies != other), rows


def test_noisy_probes_are_paid_for_once_however_many_chunks_show_them():
    def odds(*chunks):
        span, none = np.array([[5, 9]]), np.zeros((1, 4))
        found = [
            Fitted(span, [-2], none, [own], [costs], none[:, :2], [0], np.zeros(0, READING))
            for own, costs in chunks
        ]
        return pooled_sites(Fitted.joined(found))[0].log_bayes_factor[0]

    # Each is the log Bayes factor, with what the variant and the cloud have paid for noise.
    split_cloud, cloud, carrier, quiet = (10, (0, 12)), (0, (12, 12)), (30, (0, 8)), (0, (0, 0))
    assert odds(split_cloud) == 10 > odds(split_cloud, split_cloud) > odds(split_cloud, cloud)
    assert odds(carrier, quiet, quiet) == 30
