"""Trying to get people back out of the clusters that a reference holds."""

import numpy as np
import pytest
import xarray

from gflflow.intensities.privacy import arrays_per_person
from gflflow.store.clusters import copy_clusters
from tests.store.exports import PLACE, PLAIN, run_ingest

N, RARE, X, Y = 1500, slice(800, 1200), slice(1200, 1400), slice(1400, 1500)


def publish(folder, scans, no_copy):
    """A store's clusters and its reference's, with the truth, for 23 women and one man.

    The man has `scans` arrays. At half of the rare markers he alone is heterozygous.
    `no_copy` is the log R of women on Y.
    """
    rng = np.random.default_rng(scans)
    b = rng.binomial(2, rng.uniform(0.1, 0.9, N), (24, N))
    b[:, RARE] = 0
    b[0, RARE], b[0, 1200:] = rng.integers(2, size=400), 2 * rng.integers(2, size=300)
    copies = np.full(b.shape, 2)
    copies[0, 1200:], copies[1:, Y] = 1, 0
    person = np.r_[np.zeros(scans - 1, int), np.arange(24)]
    centers = rng.normal([[0.04], [0.5], [0.96]], [[0.01], [0.06], [0.01]], (3, N))
    theta = centers[b[person], range(N)] + rng.normal(0, 0.015, (len(person), N))
    theta = np.where(copies[person], theta.clip(0, 1), rng.random(theta.shape))
    r = 2 ** (
        rng.normal(0, 0.4, N)
        + np.array([no_copy, -0.5, 0])[copies[person]]
        + rng.normal(0, 0.14, theta.shape)
    )
    chrom = ["1"] * 1200 + ["X"] * 200 + ["Y"] * 100
    for name, values in ("R", r), ("theta", theta):
        rows = [[f"m{k}", chrom[k], 3_000_000 + k, *values[:, k]] for k in range(N)]
        PLAIN.write(
            folder / "in" / f"{name}.txt", [PLACE + [f"S{k}" for k in range(len(person))], *rows]
        )
    store = run_ingest(folder / "out", folder / "in").paths.cohort
    assert copy_clusters(store, folder / "shared")
    assert sorted(path.name for path in (folder / "shared").iterdir()) == [
        "genotype",
        "locus",
        "r",
        "theta",
        "zarr.json",
    ]
    own, shared = (
        xarray.open_zarr(path).load() for path in (store / "clusters", folder / "shared")
    )
    return own, shared, b[0], np.log2(r[0])


def recover(clusters, genotypes, log_r):
    """How well the man's Y, rare alleles and signal are told, as correlations with the truth."""
    angle, level = np.arcsin(np.sqrt(clusters.theta.values)), np.log2(clusters.r.values)
    # A center that somebody shows strays further from the usual one than a center that nobody does.
    strays = np.abs(angle[:, Y] - np.median(angle[:, Y], axis=1, keepdims=True))
    # One that nobody shows follows from the others.
    known = np.c_[np.ones(400), angle[0, RARE], level[0, RARE]]
    off = np.abs(angle[1, RARE] - known @ np.linalg.lstsq(known, angle[1, RARE], rcond=None)[0])
    return [
        correlation(strays[2] - strays[0], genotypes[Y]),
        correlation(off, genotypes[RARE]),
        correlation(level[:, Y].mean(axis=0), log_r[Y]),
    ]


def correlation(guess, truth):
    return abs(np.corrcoef(guess, truth)[0, 1]) if np.ptp(guess) > 1e-5 else 0


@pytest.mark.parametrize(("scans", "no_copy"), [(1, -4), (6, -1.2)])
def test_a_reference_gives_nobody_away(tmp_path, scans, no_copy):
    own, shared, *truth = publish(tmp_path, scans, no_copy)
    assert min(recover(own, *truth)) > 0.4  # The attempt works on the clusters as learned.
    assert max(recover(shared, *truth)) < 0.2  # Chance is within 0.2 for the 400 rare markers.
    common = slice(0, 800)
    assert np.abs(shared.theta - own.theta)[:, common].mean() < 0.01


@pytest.mark.parametrize("inbred", [False, True])
def test_arrays_of_one_person_are_told_from_those_of_relatives(inbred):
    rng = np.random.default_rng(0)
    haplotypes = rng.random((2, 12, 3000)) < rng.beta(0.2, 2, 3000)
    haplotypes[0, 1] = haplotypes[0, 0]  # a parent and child
    if inbred:
        haplotypes[0] = haplotypes[1]
    baf = haplotypes.mean(axis=0)[[*range(12), 0, 0, 5]] + rng.normal(0, 0.08, (15, 3000))
    baf[rng.random(baf.shape) < 0.05] = np.nan
    assert arrays_per_person(np.float32(baf)).tolist() == [3, 1, 1, 1, 1, 2, *[1] * 6, 3, 3, 2]
