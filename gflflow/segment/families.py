"""The haplotypes of a family on one contig, from its members' BAF."""

from collections.abc import Sequence

import numpy as np

from gflflow.model import bands, priors
from gflflow.normalize.contigs import Contig
from gflflow.pedigree import Pedigree
from gflflow.pedigree.descent import Descent, founder_shares, infer_descent
from gflflow.pedigree.inheritance import received

# One SNP is read in each stretch of this many bases. Closer ones add little, and are linked.
_SPACING = 80_000
# The least frequency of its rarer allele.
_COMMON = 0.05


def anchor_snps(contig: Contig, position: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The commonest SNP of each stretch. Both arrays are the contig's, and so are the indexes."""
    common = np.nan_to_num(np.minimum(frequency, 1 - frequency))
    usable = np.flatnonzero(common >= _COMMON)
    stretch = np.cumsum(np.diff(position[usable] // _SPACING, prepend=-1) != 0)
    order = np.lexsort((-common[usable], stretch))
    return usable[order][np.flatnonzero(np.diff(stretch[order], prepend=-1))]


def family_descent(
    pedigree: Pedigree,
    contig: Contig,
    anchors: np.ndarray,
    position: np.ndarray,
    frequency: np.ndarray,
    codes: dict[int, np.ndarray],
) -> Descent:
    """`codes` has the BAF at the `anchors` of each typed person, by their place in the pedigree."""
    likelihood, has = (
        np.ones((len(anchors), len(pedigree), 3)),
        received(contig.linkage, pedigree.sex),
    )
    for person, own in codes.items():
        baf = bands.BAF_VALUES[own]
        clear = np.column_stack([baf < 0.12, np.abs(baf - 0.5) < 0.25, baf > 0.88])
        if has[person].sum() == 1:  # A single B reads as two do.
            clear = clear[:, [0, 2, 1]] & [True, True, False]
        likelihood[:, person] = np.where(
            clear | ~clear.any(axis=1, keepdims=True), 1, priors.MISREAD
        )
    # Haldane's map function. Chromosomes assort freely.
    crossover = (
        1 - np.exp(-2 * priors.RECOMBINATION * np.abs(np.diff(position[anchors], prepend=0)))
    ) / 2
    chromosome = contig.bounds.searchsorted(contig.start + anchors, "right")
    crossover = np.where(np.diff(chromosome, prepend=0), 0.5, np.maximum(crossover, 1e-5))
    paternal = infer_descent(
        pedigree,
        contig.linkage,
        likelihood,
        frequency[anchors].astype(float),
        crossover,
        priors.MISREAD / 10,
    )
    return Descent(contig.start + anchors, paternal.astype(np.float16))


def shared_haplotypes(
    pedigree: Pedigree, contig: Contig, descent: Descent | None, people: Sequence[int]
) -> list[np.ndarray]:
    """For each founder haplotype that several `people` may have, their copies as [person, marker].

    Without a `descent`, a child has half of each of a parent's haplotypes.
    """
    if descent is None:
        descent = Descent(np.array([contig.start]), np.full((1, len(pedigree), 2), 0.5))
    has = received(contig.linkage, pedigree.sex) == 1
    shares = founder_shares(pedigree, has, descent.paternal.astype(np.float32))
    middles = (descent.loci[1:] + descent.loci[:-1]) // 2
    sizes, found = np.diff(np.r_[contig.start, middles, contig.stop]), {}
    for label in sorted({label for person in people for label in shares[person]}):
        none = np.zeros(len(sizes), np.float32)
        weight = np.array([shares[person].get(label, none) for person in people], np.float32)
        if np.sum(weight**2, axis=0).max() >= 1.2:
            found[weight.tobytes()] = weight.repeat(sizes, axis=1)
    return list(found.values())
