"""Clusters that can be shared, because no center in them rests on a few people.

A cluster that one person shows is centered on that person's signal. It also lies off the place
where the prior puts a cluster that nobody shows, which tells that someone has that genotype. So a
center that too few people show is replaced by the one it would have if nobody did.
"""

import numpy as np

from gflflow.intensities.channels import Floats
from gflflow.intensities.clusters import LOSS, Clusters, to_signals
from gflflow.intensities.fit import Y_LINKED, Markers, to_clusters
from gflflow.intensities.prior import Prior, to_angle
from gflflow.jit import kernel

LEAST_PEOPLE = 5
_SAME_PERSON = 0.25  # a distance that is 0 for one person, 0.5 for a parent and 1 for a stranger
_IN_CLUSTER = 1.0  # the LRR within which a value belongs to a cluster; one copy is at -LOSS


def arrays_per_person(baf: Floats) -> Floats:
    """For each row of [array, autosomal SNP], how many rows are of its person.

    The distance of two arrays is Σ (g - g')² over their heterozygotes, for genotypes g of 0 to 2,
    as in KING's kinship. Inbred lines have none, so the number that is expected is the least.
    """
    seen = np.isfinite(baf).astype(np.float32)
    genotype = np.nan_to_num(np.rint(2 * baf))
    frequency = genotype.sum(axis=0) / np.maximum(2 * seen.sum(axis=0), 1)
    squares, heterozygous = genotype**2 @ seen.T, (genotype == 1).astype(np.float32) @ seen.T
    distance = squares + squares.T - 2 * genotype @ genotype.T
    scale = np.maximum(heterozygous + heterozygous.T, 4 * (frequency * (1 - frequency)).sum())
    return (distance <= _SAME_PERSON * scale).sum(axis=1).astype(np.float32)


def people_shown(
    theta: Floats,
    log_r: Floats,
    clusters: Clusters,
    markers: Markers,
    has_y: np.ndarray,
    repeats: Floats,
) -> Floats:
    """[genotype, marker]: the effective number of people in a cluster, (Σ n)² / Σ n².

    A person counts n arrays there, and `repeats` is `arrays_per_person`. Ten scans of one person
    and one each of four others are thus 1.9 people.
    """
    arrays, squares = np.zeros((2, *clusters.r.shape), np.float32)
    lrr, baf = to_signals(theta, log_r, clusters)
    lrr[np.ix_(~has_y, markers.inheritance == Y_LINKED)] = np.nan  # They taught nothing there.
    _count(lrr, baf, repeats, arrays, squares)
    return arrays**2 / np.maximum(squares, 1)


@kernel
def _count(lrr: Floats, baf: Floats, repeats: Floats, arrays: Floats, squares: Floats) -> None:
    for genotype in range(3):
        for a in range(len(lrr)):
            for m in range(lrr.shape[1]):
                # A probe without alleles has no BAF, and counts for all three.
                inside = (abs(lrr[a, m]) < _IN_CLUSTER) & (not abs(2 * baf[a, m] - genotype) >= 0.5)
                arrays[genotype, m] += inside
                squares[genotype, m] += inside * repeats[a]


def shareable(clusters: Clusters, people: Floats, markers: Markers, prior: Prior) -> Clusters:
    """The clusters that LEAST_PEOPLE show, and the others as the prior expects them from those.

    A marker where no cluster has enough gets none, except on Y, which gets the usual ones as in a
    cohort of women. `people` is `people_shown`.
    """
    on_y, shown = markers.inheritance == Y_LINKED, people >= LEAST_PEOPLE
    seen = np.nan_to_num(np.vstack([to_angle(clusters.theta), np.log2(clusters.r)]))
    # Equal weights, as weights by the number of people would let that number be worked out.
    weight = LEAST_PEOPLE * shown
    precision = np.vstack([weight / prior.angle_sd**2, weight / prior.level_sd**2])
    precision[:3, markers.intensity_only] = 0
    centers = np.where(precision > 0, seen, prior.posterior(seen, precision)[0])
    unknown = ~shown.any(axis=0)
    centers[3:, unknown & on_y] -= LOSS
    result = to_clusters(centers, markers, prior)
    lacking = (unknown & ~on_y) | np.isnan(clusters.r).all(axis=0)
    result.theta[:, lacking] = result.r[:, lacking] = np.nan
    return result
