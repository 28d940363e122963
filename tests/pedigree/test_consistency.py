from itertools import product

import numpy as np
import pytest

from gflflow.pedigree.consistency import EXTENDED, PARENTS, SIBSHIP, UNDECIDED, Consistency
from tests.pedigree.families import drop_alleles, herd, pedigree_of, random_pedigree

SIDES = {"autosomal": ([0, 1], [0, 1]), "X": ([1], [0, 1]), "Y": ([0], [])}


def every_outcome(pedigree, linkage, alleles, cut=()):
    """All vectors of copy numbers that inheritance can give, if `cut` people had no parents."""
    outcomes = [{}]
    for person in np.argsort(pedigree.generations(), kind="stable").tolist():
        parents = (-1, -1) if person in cut else (pedigree.father[person], pedigree.mother[person])
        sexes = [pedigree.sex[person]] if pedigree.sex[person] else [1, 2]
        outcomes = [
            outcome | {person: genotype}
            for outcome in outcomes
            for genotype in {
                tuple(sorted(gametes))
                for sex in sexes
                for gametes in product(
                    *(outcome.get(parents[side], alleles) for side in SIDES[linkage][sex - 1])
                )
            }
        ]
    return np.array([[sum(outcome[k]) for k in range(len(pedigree))] for outcome in outcomes])


def explains(outcomes, observed):
    return ((outcomes == observed) | (observed < 0)).all(axis=1).any()


def findings(pedigree, alleles, observed, linkage="autosomal", **options):
    observed = np.atleast_2d(observed)
    region, person = np.indices(observed.shape).reshape(2, -1)
    usual = np.full(len(pedigree), -1)
    check = Consistency(pedigree, linkage).check
    return check(alleles, usual, region, person, observed.ravel(), **options)


@pytest.mark.parametrize("linkage", SIDES)
@pytest.mark.parametrize("alleles", [range(2), range(3), range(1, 4)])
@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_brute_force(linkage, alleles, seed):
    rng = np.random.default_rng(seed)
    pedigree = random_pedigree(rng, 6)
    outcomes = every_outcome(pedigree, linkage, alleles)
    # Each person's own copy number is possible, but most come from different outcomes.
    observed = outcomes[rng.integers(len(outcomes), size=(100, 6)), np.arange(6)]
    observed[rng.random(observed.shape) < 0.3] = -1
    found = findings(pedigree, alleles, observed, linkage)
    assert UNDECIDED not in found[:, 2]
    assert set(found[:, 0]) == {k for k, row in enumerate(observed) if not explains(outcomes, row)}
    for region in found[:1, 0]:
        blamed = set(found[found[:, 0] == region, 1])
        assert explains(every_outcome(pedigree, linkage, alleles, blamed), observed[region])


def test_each_kind_of_conflict_blames_one_child():
    pedigree = pedigree_of(
        "gf 0 0 1", "gm 0 0 2", "dad gf gm 1", "mom 0 0 2", "a dad mom 1", "b dad mom 2"
    )
    observed = [[2, 2, 1, 2, 1, 2], [-1, -1, -1, 2, 1, 0], [2, 2, -1, 2, 2, 1]]
    assert findings(pedigree, range(2), observed).tolist() == [
        [0, 2, PARENTS],
        [1, 5, PARENTS],
        [2, 5, EXTENDED],
    ]
    siblings = pedigree_of("dad 0 0 1", "mom 0 0 2", "a dad mom 1", "b dad mom 2")
    assert findings(siblings, range(3), [2, 2, 1, 0]).tolist() == [[0, 3, SIBSHIP]]


# Four founders in a ring of couples. With 2 copies, each is 1 + 1 or 0 + 2.
RING = ("a 0 0 1", "b 0 0 2", "c 0 0 1", "d 0 0 2", "ab a b 1", "bc c b 1", "cd c d 1", "da a d 1")


def test_a_conflict_that_only_a_loop_shows():
    """Children with 1 copy make their parents differ, and one with 2 makes them alike."""
    pedigree = pedigree_of(*RING)
    observed = np.array([[2, 2, 2, 2, 1, 1, 1, 1], [2, 2, 2, 2, 1, 1, 1, 2]])
    outcomes = every_outcome(pedigree, "autosomal", range(3))
    assert [explains(outcomes, row) for row in observed] == [True, False]
    assert findings(pedigree, range(3), observed).tolist() == [[1, 7, EXTENDED]]
    gave_up = findings(pedigree, range(3), observed[1], max_dead_ends=0)
    assert gave_up[:, 2].tolist() == [UNDECIDED]


@pytest.mark.parametrize("frequency", [[0.3, 0.7], [0.1, 0.8, 0.1]])
def test_an_inbred_herd_is_decided(frequency):
    pedigree, rng = herd(2000), np.random.default_rng(0)
    observed = drop_alleles(pedigree, rng, frequency)
    observed[rng.random(len(observed)) < 0.3] = -1
    assert findings(pedigree, range(len(frequency)), observed).size == 0
    observed[[-1, pedigree.father[-1]]] = 0, 2 * len(frequency) - 2
    assert len(pedigree) - 1 in findings(pedigree, range(len(frequency)), observed)[:, 1]


@pytest.mark.parametrize("frequency", [[0.1, 0.8, 0.1], [0.3, 0.4, 0.3], [0.2, 0.5, 0.2, 0.1]])
def test_many_untyped_ancestors_take_few_dead_ends(frequency):
    pedigree, rng = herd(500, generations=25, sires=10), np.random.default_rng(0)
    observed = np.array([drop_alleles(pedigree, rng, frequency) for _ in range(20)])
    observed[:, :400] = -1
    alleles = range(len(frequency))
    assert findings(pedigree, alleles, observed, max_dead_ends=1000).size == 0
    wrong = rng.permuted(observed[:3, 400:], axis=1)
    found = findings(pedigree, alleles, np.hstack([observed[:3, :400], wrong]))
    assert EXTENDED in found[:, 2] and UNDECIDED not in found[:, 2]
