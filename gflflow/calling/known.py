"""What a catalog's entries say about the frequencies of their haplotypes."""

import numpy as np

from gflflow.model import priors
from gflflow.model.parameters import COPIES
from gflflow.model.plain import haplotypes_by_total


def catalog_haplotypes(copy_number: np.ndarray, carriers: np.ndarray) -> np.ndarray:
    """Counts of each haplotype, as [entry, allele].

    They come from the [entry, sample] copy numbers, which are negative where missing, and
    otherwise from the share of `carriers`, which may be NaN.
    """
    share = np.where(np.isnan(carriers), priors.UNSTATED_FREQUENCY, 1 - np.sqrt(1 - carriers)).clip(
        1e-3, 0.9
    )
    gains = 1 - priors.LOSSES
    kinds = priors.LOSSES, gains * (1 - priors.TRIPLICATIONS), gains * priors.TRIPLICATIONS
    frequency = np.insert(share[:, None] * kinds, 1, 1 - share, axis=1)
    for entry, copies in enumerate(copy_number):
        counts = np.bincount(np.minimum(copies[copies >= 0], COPIES[-1]), minlength=len(COPIES))
        for _ in range(20 * bool(counts.any())):
            alleles = counts @ haplotypes_by_total(frequency[entry], 2) + 0.01
            frequency[entry] = alleles / alleles.sum()
    return (priors.CATALOG_HAPLOTYPES * frequency).round(4)
