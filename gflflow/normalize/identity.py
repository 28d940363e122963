"""Who is who: duplicates and close relatives, from genotypes read off BAF.

Kinship is the robust estimate between families of Manichaikul et al. (2010), as `plink2
--make-king` gives it. It needs no allele frequencies.
"""

from dataclasses import dataclass

import numpy as np

from gflflow.jit import kernel
from gflflow.pedigree import Pedigree

SKETCH_SIZE = 8192
RELATIONS = ("duplicate", "parent_child", "siblings", "second_degree", "distant", "unrelated")
# Each pair is compared this many words of 64 SNPs at a time, until it cannot be close.
_STEP = 8
_FEWEST_INFORMATIVE = 200
# Kinship halfway, on a log scale, between the degrees.
_FIRST_DEGREE, _SECOND_DEGREE = 2**-2.5, 2**-3.5
# Standard errors by which a pair must fall short to be dropped, and stand out to be listed.
_DROP, _LIST = 2.5, 5.0
# From this many arrays on, most pairs are taken to be strangers, and so many of them are measured.
_MOSTLY_STRANGERS, _SAMPLED_PAIRS = 200, 20_000
# Opposite homozygotes per heterozygote: about 0.1 in strangers and 0.026 in siblings.
_PARENT_CHILD = 0.01
# Arrays are of one genome if this share of the heterozygotes of one is in the other.
_SAME = 0.9


def sketch_loci(usable: np.ndarray) -> np.ndarray:
    """An even selection of these loci, in an order in which any part spans the genome."""
    chosen = usable[:: len(usable) // SKETCH_SIZE + 1]
    return chosen[np.argsort(np.arange(len(chosen)) * 0.6180339887498949 % 1, kind="stable")]


def sketch(lrr: np.ndarray, baf: np.ndarray, mixed: bool = False) -> np.ndarray:
    """Bits for AA, AB and BB, as [3, word]. None is set where BAF is unclear or LRR is low.

    `mixed` DNA has no genotypes. Its BAF is clear only where two people agree, so it would seem
    related to everyone.
    """
    bits = np.zeros((3, SKETCH_SIZE), bool)
    if not mixed:
        genotypes = np.array([baf < 0.1, np.abs(baf - 0.5) < 0.2, baf > 0.9])
        bits[:, : len(baf)] = genotypes & ~(lrr < -0.4)
    return np.packbits(bits, axis=1).view(np.uint64)


@kernel
def _ones(word: np.uint64) -> int:
    """The bits that are set. Compilers know this idiom, and make it one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel
def _count(sketches: np.ndarray, a: int, b: int, first: int, stop: int) -> tuple[int, ...]:
    both = het_a = het_b = shared = opposite = 0
    for k in range(np.uint64(first), np.uint64(stop)):
        aa, ab, bb = sketches[a, 0, k], sketches[a, 1, k], sketches[a, 2, k]
        other_aa, other_ab, other_bb = sketches[b, 0, k], sketches[b, 1, k], sketches[b, 2, k]
        called = (aa | ab | bb) & (other_aa | other_ab | other_bb)
        both += _ones(called)
        het_a += _ones(ab & called)
        het_b += _ones(other_ab & called)
        shared += _ones(ab & other_ab)
        opposite += _ones(aa & other_bb | bb & other_aa)
    return both, het_a, het_b, shared, opposite


@kernel
def close_pairs(sketches: np.ndarray, first: int, stop: int) -> np.ndarray:
    """The pairs that may be second-degree relatives or closer, with the later one in a range.

    Most pairs are dropped after a small part of the SNPs.
    """
    found, count = np.empty((1024, 2), np.int64), 0
    for a in range(stop):
        for b in range(max(first, a + 1), stop):
            hets = shared = opposite = 0
            for word in range(0, sketches.shape[2], _STEP):
                _, het_a, het_b, more_shared, more_opposite = _count(
                    sketches, a, b, word, word + _STEP
                )
                hets, shared = hets + het_a + het_b, shared + more_shared
                opposite += more_opposite
                short = _SECOND_DEGREE * hets - (shared - 2 * opposite)
                if short > 0 and short * short > _DROP**2 * (shared + 4 * opposite + 9):
                    break
            else:
                if hets + opposite:
                    if count == len(found):
                        found = np.concatenate((found, found))
                    found[count, 0], found[count, 1] = a, b
                    count += 1
    return found[:count]


@kernel
def _count_pairs(sketches: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    counts = np.empty((5, len(pairs)), np.int64)
    for k in range(len(pairs)):
        found = _count(sketches, pairs[k, 0], pairs[k, 1], 0, sketches.shape[2])
        for i in range(5):
            counts[i, k] = found[i]
    return counts


@dataclass(frozen=True)
class Comparison:
    """Counts of SNPs for some pairs of arrays."""

    called: np.ndarray
    het_a: np.ndarray
    het_b: np.ndarray
    shared: np.ndarray
    opposite: np.ndarray

    @classmethod
    def of(cls, sketches: np.ndarray, pairs: np.ndarray) -> "Comparison":
        return cls(*_count_pairs(sketches, pairs))

    @property
    def informative(self) -> np.ndarray:
        """SNPs at which the two are not the same homozygote."""
        return self.het_a + self.het_b - self.shared + self.opposite

    @property
    def decided(self) -> np.ndarray:
        return self.informative >= _FEWEST_INFORMATIVE

    @property
    def _excess(self) -> np.ndarray:
        """Of shared heterozygotes, over what strangers would have."""
        return self.shared - 2 * self.opposite

    @property
    def kinship(self) -> np.ndarray:
        """½ − Σ (difference in B alleles)² / (4 × the heterozygotes of the one with fewer)."""
        squares = self.het_a + self.het_b - 2 * self.shared + 4 * self.opposite
        return 0.5 - squares / (4 * np.maximum(np.minimum(self.het_a, self.het_b), 1))

    @property
    def same(self) -> np.ndarray:
        """Whether they are one genome. A tumor may have lost heterozygotes, but gains none."""
        fewer = np.minimum(self.het_a, self.het_b)
        unlike = fewer - self.shared + self.opposite
        return self.decided & (unlike < (1 - _SAME) * (fewer + self.opposite))

    def is_parent(self, max_error_rate: float) -> np.ndarray:
        """The error rate is opposite homozygotes among the informative SNPs.

        That is about 0.15 for strangers, on arrays of rare and common SNPs alike.
        """
        return (self.opposite <= max_error_rate * self.informative) & ~self.same

    @property
    def z(self) -> np.ndarray:
        """Kinship in standard errors, were the SNPs independent."""
        return self._excess / np.sqrt(self.shared + 4 * self.opposite + 1e-9)

    def relations(self) -> np.ndarray:
        """Indexes into RELATIONS."""
        hets = np.maximum(self.het_a + self.het_b, 1)
        close = self.decided & (self.kinship > _SECOND_DEGREE) & (self.z > _LIST)
        first = close & (self.kinship > _FIRST_DEGREE)
        # An inbred child has fewer heterozygotes, and so a lower estimate.
        parent = (self._excess > _FIRST_DEGREE * hets) & (self.opposite < _PARENT_CHILD * hets)
        cases = [self.same, close & parent, first, close]
        return np.select(cases, range(4), RELATIONS.index("unrelated"))


def trimmed(sketches: np.ndarray, snps: int) -> np.ndarray:
    """Without the words that a short map leaves empty."""
    return np.ascontiguousarray(sketches[:, :, : -(-max(snps, 1) // (64 * _STEP)) * _STEP])


def least_z(sketches: np.ndarray) -> float:
    """How far a pair must stand out among this cohort's strangers.

    SNPs in linkage disequilibrium, as on a short map, spread them wider than independent ones.
    """
    if len(sketches) < _MOSTLY_STRANGERS:
        return _LIST
    pairs = np.random.default_rng(0).integers(len(sketches), size=(_SAMPLED_PAIRS, 2))
    middle, upper = np.quantile(Comparison.of(sketches, pairs).z, [0.5, 0.84])
    return _LIST * max(float(upper - middle), 1)


def related_pairs(sketches: np.ndarray, first: int, stop: int, least: float) -> np.ndarray:
    """The `close_pairs` that are one genome, parent and child, or related with this `least_z`."""
    pairs = close_pairs(sketches, first, stop)
    counts = Comparison.of(sketches, pairs)
    relations = counts.relations()
    certain = relations <= RELATIONS.index("parent_child")
    return pairs[certain | (relations != RELATIONS.index("unrelated")) & (counts.z > least)]


def fits_but_for_one(pair: np.ndarray, chromosomes: np.ndarray, max_error_rate: float) -> bool:
    """Whether two sketches are parent and child but for one chromosome, as with disomy."""
    bits = np.unpackbits(pair.view(np.uint8), axis=2)[:, :, : len(chromosomes)]
    opposite = (bits[0, 0] & bits[1, 2]) | (bits[0, 2] & bits[1, 0])
    rest = np.zeros(SKETCH_SIZE, bool)
    rest[: len(chromosomes)] = chromosomes != np.bincount(chromosomes, opposite).argmax()
    counts = Comparison.of(pair & np.packbits(rest).view(np.uint64), np.array([[0, 1]]))
    return bool(counts.decided[0] and counts.is_parent(max_error_rate)[0])


def expected_relations(pedigree: Pedigree, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Indexes into RELATIONS for pairs of different people in the pedigree."""
    parents = np.array([np.append(p, -1) for p in (pedigree.father, pedigree.mother)])

    def shared(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return ((parents[:, one] == parents[:, other]) & (parents[:, one] >= 0)).sum(axis=0)

    def is_parent(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (parents[:, other] == one).any(axis=0)

    second = shared(a, b) == 1
    for one, other in (a, b), (b, a):
        for parent in parents[:, other]:
            second |= is_parent(one, parent) | (shared(one, parent) == 2)
    family = np.empty(len(pedigree), np.int64)
    for number, members in enumerate(pedigree.connected()):
        family[members] = number
    cases = [is_parent(a, b) | is_parent(b, a), shared(a, b) == 2, second, family[a] == family[b]]
    return np.select(cases, range(1, 5), RELATIONS.index("unrelated"))
