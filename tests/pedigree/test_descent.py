"""Which haplotypes were passed on, against planted crossovers."""

from itertools import combinations

import numpy as np
import pytest

from gflflow.columns import MALE
from gflflow.pedigree.descent import Descent, can_tell, founder_shares, infer_descent
from gflflow.pedigree.inheritance import received
from tests.pedigree.families import pedigree_of

SNPS, CROSSOVER, MISREAD = 600, 0.002, 0.01
GRANDPARENTS = "a 0 0 1", "b 0 0 2", "c 0 0 1", "d 0 0 2"
PARENTS = "dad a b 1", "aunt a b 2", "uncle a b 1", "mom c d 2", "sis c d 2"
CHILDREN = tuple(f"kid{k} dad mom {1 + k % 2}" for k in range(4))
THREE_GENERATIONS = pedigree_of(*GRANDPARENTS, *PARENTS, *CHILDREN)


class Drop:
    """SNPs passed down a pedigree, of which a few are misread, and what is inferred from them."""

    def __init__(self, pedigree, seed, untyped=(), linkage="autosomal"):
        rng, people = np.random.default_rng(seed), len(pedigree)
        self.pedigree, frequency = pedigree, rng.uniform(0.2, 0.8, SNPS)
        switches = rng.random((SNPS, people, 2)) < CROSSOVER
        self.paternal = (rng.integers(2, size=(people, 2)) + switches.cumsum(axis=0)) % 2 == 0
        self.has = np.ones((people, 2), bool)
        if linkage == "X":
            self.has[pedigree.sex == MALE, 0] = self.paternal[:, :, 0] = False
        self.founder = np.tile(np.arange(2 * people).reshape(people, 2), (SNPS, 1, 1))
        for child in np.argsort(pedigree.generations(), kind="stable"):
            for side, parent in enumerate((pedigree.father[child], pedigree.mother[child])):
                if parent >= 0:
                    own = self.paternal[:, child, side]
                    self.founder[:, child, side] = np.where(own, *self.founder[:, parent].T)
        alleles = rng.random((SNPS, 2 * people)) < frequency[:, None]
        counts = np.sum(alleles[np.arange(SNPS)[:, None, None], self.founder] * self.has, axis=2)
        wrong = rng.integers(self.has.sum(axis=1) + 1, size=counts.shape)
        counts = np.where(rng.random(counts.shape) < MISREAD / 2, wrong, counts)
        likelihood = np.where(counts[..., None] == np.arange(3), 1, MISREAD)
        likelihood[:, [pedigree.index[name] for name in untyped]] = 1
        crossover = np.full(SNPS, CROSSOVER)
        self.found = infer_descent(pedigree, linkage, likelihood, frequency, crossover, 1e-3)

    def chances_of_the_truth(self, names, side):
        rows = [self.pedigree.index[name] for name in names]
        found = self.found[:, rows, side]
        return np.where(self.paternal[:, rows, side], found, 1 - found)

    def chances_of_the_sharing(self, names, side):
        """For each pair of siblings. A founder's two haplotypes have no names."""
        right = self.chances_of_the_truth(names, side).T
        return np.array([a * b + (1 - a) * (1 - b) for a, b in combinations(right, 2)])


KIDS = [row.split()[0] for row in CHILDREN]
seeds = pytest.mark.parametrize("seed", range(3))


def check(chances, least):
    """Mostly sure and right, and hardly ever sure and wrong."""
    assert np.mean(chances > 0.9) > least and np.mean(chances < 0.05) < 0.02


@seeds
@pytest.mark.parametrize("side", [0, 1])
def test_grandchildren_show_which_grandparent_they_follow(seed, side):
    drop = Drop(THREE_GENERATIONS, seed)
    assert np.diff(drop.paternal[:, -4:, side], axis=0).any()
    check(drop.chances_of_the_truth(KIDS, side), 0.9)


@seeds
@pytest.mark.parametrize("untyped", ["a c", "a b c d", "a b c d dad"])
def test_siblings_show_what_they_share_though_founders_are_untyped(seed, untyped):
    drop = Drop(THREE_GENERATIONS, seed, untyped.split())
    check(np.array([drop.chances_of_the_sharing(KIDS, side) for side in (0, 1)]), 0.75)


@seeds
def test_a_sire_with_many_offspring_and_no_dams(seed):
    calves = [f"calf{k}" for k in range(60)]
    drop = Drop(pedigree_of("sire 0 0 1", *(f"{name} sire 0 2" for name in calves)), seed)
    check(drop.chances_of_the_sharing(calves, 0), 0.75)
    assert np.abs(drop.found[:, :, 1] - 0.5).max() < 0.01


@seeds
def test_only_a_mothers_x_recombines(seed):
    drop = Drop(THREE_GENERATIONS, seed, linkage="X")
    check(drop.chances_of_the_truth(KIDS, 1), 0.9)
    assert np.all(drop.found[:, :, 0] == 0.5)


@pytest.mark.parametrize("linkage", ["autosomal", "X"])
def test_known_meioses_give_the_founders_haplotypes(linkage):
    drop = Drop(THREE_GENERATIONS, 0, linkage=linkage)
    has = received(linkage, drop.pedigree.sex) == 1
    for person, shares in enumerate(founder_shares(drop.pedigree, has, 1.0 * drop.paternal)):
        own = drop.founder[:, person, drop.has[person]]
        assert set(shares) == set(own.ravel())
        for label, share in shares.items():
            np.testing.assert_array_equal(share, np.sum(own == label, axis=1))


def test_a_lone_trio_has_nothing_to_tell():
    trio = "dad 0 0 1", "mom 0 0 2", "son dad mom 1"
    assert not can_tell(pedigree_of(*trio))
    assert can_tell(pedigree_of(*trio, "sis dad 0 2")) and can_tell(pedigree_of(*trio, "b son 0 2"))


def test_a_span_takes_the_snps_on_either_side_of_its_middle():
    descent = Descent(np.array([10, 20, 30]), np.array([1.0, 0.5, 0.0])[:, None, None])
    found = descent.at(np.array([0, 12, 8, 40]), np.array([4, 18, 42, 50]))
    assert found.ravel().tolist() == [1, 0.75, 0.25, 0]
