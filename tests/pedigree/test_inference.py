import pickle
from itertools import product

import numpy as np
import pytest

from gflflow.pedigree import ORIGINS, Inference, by_haplotypes
from tests.pedigree.families import drop_alleles, herd, pedigree_of, random_pedigree

LINKAGES = ["autosomal", "X", "Y"]
TRIO = ("dad 0 0 1", "mom 0 0 2", "son dad mom 1")


def brute_force(pedigree, linkage, likelihood, frequency, rate, fathers=None):
    """Sum over every assignment of sexes and of ordered (paternal, maternal) alleles.

    `fathers[person, side]` is the chance that a parent passed on their own father's haplotype.
    """
    size = len(pedigree)
    fathers = np.full((size, 2), 0.5) if fathers is None else fathers
    alleles = np.indices([3] * 2 * size, np.int8).reshape(size, 2, -1)
    copy_number, origin = np.zeros((size, 5)), np.zeros((size, 4))
    mutate = np.full((3, 3), rate / 2) + np.eye(3) * (1 - 1.5 * rate)
    for sex in product(*([s] if s else [1, 2] for s in pedigree.sex)):
        sides = {"autosomal": ([0, 1], [0, 1]), "X": ([1], [0, 1]), "Y": ([0], [])}[linkage]
        has = [sides[s - 1] for s in sex]
        weight = np.full(alleles.shape[2], 0.5 ** np.sum(pedigree.sex == 0))
        inherited = np.ones((size, len(weight)))  # the chance that no variant is new
        for person in range(size):
            parents = pedigree.father[person], pedigree.mother[person]
            weight *= likelihood[person][tuple(alleles[person] * np.isin([[0], [1]], has[person]))]
            for side, parent in enumerate(parents):
                allele = alleles[person, side]
                if side not in has[person]:
                    weight *= allele == 1
                elif all(parents[k] < 0 for k in has[person]) and (
                    pedigree.sex[person] or all(parents[k] < 0 for k in {*sides[0], *sides[1]})
                ):
                    weight *= frequency[allele]
                else:
                    if parent < 0:
                        chance, same = (frequency @ mutate)[allele], frequency[allele]
                    else:
                        theirs = alleles[parent, has[parent]]
                        first = fathers[person, side]
                        shares = np.array([first, 1 - first] if len(theirs) == 2 else [1])
                        chance, same = shares @ mutate[theirs, allele], shares @ (theirs == allele)
                    weight *= chance
                    inherited[person] *= np.where(allele == 1, 1, same * (1 - rate) / chance)
        for person in range(size):
            total = alleles[person, has[person]].sum(axis=0)
            copy_number[person] += np.bincount(total, weight, 5)
            paternal, maternal = alleles[person] != 1
            kinds = paternal & ~maternal, maternal & ~paternal, paternal & maternal
            origin[person, :3] += [(weight * inherited[person])[kind].sum() for kind in kinds]
            origin[person, 3] += weight @ (1 - inherited[person])
    evidence = copy_number[0].sum()
    return copy_number / evidence, origin / evidence, np.log(evidence)


def check(found, wanted):
    """Origins take a child's two meioses apart, which is exact only in their sum."""
    (copies, origin, evidence), (true_copies, true_origin, true_evidence) = found, wanted
    np.testing.assert_allclose(copies, true_copies, atol=1e-10)
    np.testing.assert_allclose(evidence, true_evidence, atol=1e-10)
    np.testing.assert_allclose(origin.sum(axis=1), true_origin.sum(axis=1), atol=1e-10)
    np.testing.assert_allclose(origin, true_origin, atol=0.01)


def random_data(rng, regions, people):
    likelihood = np.exp(rng.normal(0, 3, (regions, people, 3, 3)))
    likelihood[:, rng.random(people) < 0.3] = 1
    return likelihood, rng.dirichlet([1, 3, 1], regions)


@pytest.mark.parametrize("linkage", LINKAGES)
@pytest.mark.parametrize("seed", range(12))
def test_peeling_matches_brute_force(linkage, seed):
    rng = np.random.default_rng(seed)
    pedigree = random_pedigree(rng, min(1 + seed, 5))
    likelihood, frequency = random_data(rng, 70, len(pedigree))
    inference = Inference(pedigree, linkage)
    fathers = (
        rng.random((70, len(pedigree), 2)) if seed % 3 else np.full((70, len(pedigree), 2), 0.5)
    )
    posterior = inference.posterior(likelihood, frequency, 0.02, fathers if seed % 3 else None)
    assert inference.exact
    region = 69 if seed % 2 else 3
    expected = brute_force(
        pedigree, linkage, likelihood[region], frequency[region], 0.02, fathers[region]
    )
    check([field[region] for field in posterior], expected)


def test_peeling_matches_brute_force_on_two_loops():
    pedigree = pedigree_of(*TRIO, "sis dad mom 2", "a son sis 1", "b a mom 2")
    likelihood, frequency = random_data(np.random.default_rng(0), 1, 6)
    posterior = Inference(pedigree).posterior(likelihood, frequency, 1e-3)
    expected = brute_force(pedigree, "autosomal", likelihood[0], frequency[0], 1e-3)
    check([field[0] for field in posterior], expected)


@pytest.mark.parametrize("linkage", LINKAGES)
def test_propagation_is_exact_without_loops(linkage):
    pedigree = pedigree_of(
        *TRIO, "sis dad mom 2", "wife 0 0 2", "a son wife 0", "b son wife 2", "c 0 b 1", "d 0 0 1"
    )
    data = random_data(np.random.default_rng(1), 5, len(pedigree))
    fallback = Inference(pedigree, linkage, budget=0)
    assert not fallback.exact
    expected = Inference(pedigree, linkage).posterior(*data, 1e-3)
    for found, wanted in zip(fallback.posterior(*data, 1e-3), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("copies", "origin"),
    [
        ((1, 2, 1), "paternal"),
        ((2, 3, 3), "maternal"),
        ((1, 1, 0), "both"),
        ((2, 2, 1), "de_novo"),
    ],
)
def test_origin_in_a_trio(copies, origin):
    inference = pickle.loads(pickle.dumps(Inference(pedigree_of(*TRIO))))
    frequency = np.array([[1e-3, 0.998, 1e-3]])
    posterior = inference.posterior(by_haplotypes(np.eye(5)[None, copies]), frequency, 1e-4)
    assert posterior.origin[0, 2, ORIGINS.index(origin)] > 0.95


def test_impossible_data_have_no_evidence():
    likelihood = by_haplotypes(np.eye(5)[None, [0, 0, 2]])
    posterior = Inference(pedigree_of(*TRIO)).posterior(likelihood, np.full((1, 3), 1 / 3), 0)
    assert posterior.log_evidence[0] == -np.inf


@pytest.mark.parametrize("shape", ["herd", "sire"])
def test_thousands_of_relatives_improve_on_each_alone(shape):
    if shape == "herd":
        pedigree = herd(5000)
    else:
        pedigree = pedigree_of("sire 0 0 1", *(f"calf{k} sire 0 2" for k in range(4999)))
    rng = np.random.default_rng(2)
    frequency = np.array([0.3, 0.7 - 1e-6, 1e-6])
    truth = drop_alleles(pedigree, rng, frequency)
    signal = truth + rng.normal(0, 0.4, len(truth))
    likelihood = 1e-200 * np.exp(-0.5 * ((signal[:, None] - np.arange(5)) / 0.4) ** 2)
    inference = Inference(pedigree)
    posterior = inference.posterior(by_haplotypes(likelihood[None]), frequency[None], 1e-4)
    assert inference.exact == (shape == "sire")
    assert np.isfinite(posterior.log_evidence[0])
    np.testing.assert_allclose(posterior.copy_number.sum(axis=2), 1)
    alone = likelihood * np.convolve(frequency, frequency)
    errors = np.mean(posterior.copy_number[0].argmax(axis=1) != truth)
    assert errors < np.mean(alone.argmax(axis=1) != truth)
