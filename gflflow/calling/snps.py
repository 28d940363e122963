"""What the parents' SNP genotypes add to a child's BAF at a variant.

A child's alleles are not drawn from the population, but from its parents. So a homozygote that
one parent cannot have given shows that their haplotype is deleted, and the bands of a gain show
whose haplotype it is on.
"""

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.parameters import ALLELES
from gflflow.spans import expand

# A span's first markers tell as much as all would.
_MOST_MARKERS = 64
# A parent is checked at this many markers of a contig.
_SAMPLED = 2000
# The SNPs add no more than this, since disomy and null alleles break Mendel's laws too.
_MOST_EVIDENCE = 9.0
# A parent has two haplotypes, so all its heterozygous SNPs together count as this many.
_LINKED_SNPS = 2
# At some they differ throughout, so the bands say no more than this of whose it is.
_MOST_BANDS = 3.0


def without_strangers(codes: np.ndarray, trios: np.ndarray) -> np.ndarray:
    """Rows of (child, father, mother), with -1 for a parent whose SNPs do not fit on this contig.

    With disomy, for one, opposite homozygotes are everywhere and show no deletion.
    """
    distinct, which = np.unique(trios, axis=0, return_inverse=True)
    baf = bands.BAF_VALUES[codes[:, :: codes.shape[1] // _SAMPLED + 1]]
    for side in 1, 2:
        apart = np.abs(baf[distinct[:, 0]] - baf[distinct[:, side]])
        opposite, both = np.sum(apart > 0.8, axis=1), np.sum(apart >= 0, axis=1)
        distinct[opposite > 2 * priors.MISREAD * both + 2, side] = -1
    return distinct[which.ravel()]


def haplotype_evidence(
    codes: np.ndarray,
    trios: np.ndarray,
    spans: np.ndarray,
    baf_sd: np.ndarray,
    loss_llr: np.ndarray,
) -> np.ndarray:
    """Factors on the likelihood of children's alleles, as [row, paternal, maternal].

    `trios` has the rows of `codes` of each child, father and mother, or -1 for one with no BAF.
    `loss_llr` is what the child's BAF said of one copy without its parents, which this replaces.
    """
    row, locus = expand(spans[:, 0], np.minimum(spans[:, 1], spans[:, 0] + _MOST_MARKERS))
    child, *parents = (
        np.where(own[row] < 0, np.nan, bands.BAF_VALUES[codes[own[row], locus]]) for own in trios.T
    )
    # The chance that each parent gives B.
    gives = [
        np.select([b < 0.15, b > 0.85], [priors.MISREAD, 1 - priors.MISREAD], 0.5) for b in parents
    ]
    homozygous, mixed = np.abs(child - 0.5) > 0.35, np.abs(child - 0.5) < 0.25
    higher, lower = (bands.band_density(child - band, baf_sd[row]) for band in (2 / 3, 1 / 3))
    b_doubled = np.where(mixed, higher / (higher + lower), 0.5)
    factors = np.ones((len(trios), ALLELES, ALLELES))
    for side, (own, other) in enumerate((gives, gives[::-1])):
        given = np.where(own == 0.5, 1, np.where(child > 0.5, own, 1 - own))
        ratio = np.select([homozygous, mixed], [1 / given, 0], 1)
        loss = np.bincount(row, np.log(ratio + priors.UNRESPONSIVE * (1 - ratio)), len(trios))
        either = np.bincount(row, homozygous & (own == 0.5), len(trios))
        loss += np.log(2) * np.minimum(either, _LINKED_SNPS)
        loss = loss.clip(2 * np.log(priors.UNRESPONSIVE), loss_llr.clip(0) + _MOST_EVIDENCE)
        has_b = own * (1 - other) / (own * (1 - other) + other * (1 - own))
        has_b = has_b.clip(priors.UNLIKE_COPIES, 1 - priors.UNLIKE_COPIES)
        agrees = 2 * (b_doubled * has_b + (1 - b_doubled) * (1 - has_b))
        gain = np.bincount(row, np.log(agrees), len(trios)).clip(-_MOST_BANDS, _MOST_BANDS)
        this_side = factors.swapaxes(1, 1 + side)
        this_side[:, 0, 1] = np.where(trios[:, 1 + side] < 0, 1, np.exp(loss - loss_llr))
        this_side[:, 2, 1] = np.exp(gain)
    # Linked SNPs lean to a side together, so a gain as such gets no evidence from them.
    gains = factors[:, [2, 1], [1, 2]]
    factors[:, [2, 1], [1, 2]] = gains / gains.mean(axis=1, keepdims=True)
    return factors
