"""A person's sex and karyotype, from the doses of their arrays."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gflflow.columns import FEMALE, MALE
from gflflow.normalize.arrays import Array
from gflflow.normalize.complements import Complement
from gflflow.normalize.contigs import Contig
from gflflow.normalize.events import WHOLE

NAMES = {MALE: "male", FEMALE: "female"}
# A shorter scaffold is no chromosome.
_FEWEST_MARKERS, _FEWEST_BASES = 100, 10_000_000


def _heterogametic(contigs: Sequence[Contig]) -> int:
    """The sex that has a Y or a W."""
    return FEMALE if any(contig.linkage in ("Z", "W") for contig in contigs) else MALE


def sex_of(complement: Complement, contigs: Sequence[Contig]) -> int:
    """Whoever has a Y is male, however many X and in however few cells. It is 0 if unknown."""
    if complement.has_y is None and not complement.ploidy:
        return 0
    single = complement.ploidy == 1 if complement.has_y is None else complement.has_y
    return _heterogametic(contigs) if single else MALE + FEMALE - _heterogametic(contigs)


def one_person(
    complements: Sequence[Complement],
    sound: Sequence[bool],
    tumor: Sequence[bool],
    declared: int,
    contigs: Sequence[Contig],
) -> tuple[int, list[Complement]]:
    """The sex behind some arrays, and what each is measured against.

    It is what the `sound` arrays show, else what was declared, else what any array shows. A tumor
    is measured against the chromosomes of that sex, whatever it has left.
    """
    shown = [sex_of(complement, contigs) for complement in complements]
    trusted = [sex for sex, good in zip(shown, sound, strict=True) if good]
    votes = next(
        filter(None, ([s for s in some if s] for some in (trusted, [declared], shown))), []
    )
    sex = max(votes, key=votes.count, default=0)
    single = sex == _heterogametic(contigs)
    normal = next((own for own, t in zip(complements, tumor, strict=True) if not t), None)

    def of_tumor(own: Complement) -> Complement:
        has_y = None if own.has_y is None else single
        return replace(own, ploidy=own.ploidy and 2 - single, has_y=has_y) if sex else own

    return sex, [
        of_tumor(normal or own) if t else own for own, t in zip(complements, tumor, strict=True)
    ]


def is_mismatch(inferred: int, declared: int, person: int) -> bool:
    """Whether an array shows another sex than was declared, or than its subject's others show."""
    return bool(inferred) and {declared or inferred, person} != {inferred}


def aneuploidy(
    array: Array, chrom_at: Callable[[int], tuple[str, slice]], position: np.ndarray
) -> str | None:
    """The chromosomes that have other copies in all cells, such as `21:3;X:1`.

    `chrom_at` gives the name and the loci of a locus's chromosome.
    """
    sizes: Counter[tuple[str, int]] = Counter()
    odd = {}
    for event in array.events:
        chrom, loci = chrom_at(event.start)
        size, bases = loci.stop - loci.start, position[loci.stop - 1] - position[loci.start]
        if event.germline and event.copies != 2 and chrom not in ("X", "Y", "Z", "W", "XY"):
            sizes[chrom, event.copies] += event.size
            if (
                sizes[chrom, event.copies] >= WHOLE * size
                and size >= _FEWEST_MARKERS
                and bases >= _FEWEST_BASES
            ):
                odd[chrom] = event.copies
    odd |= {chrom_at(change.start)[0]: change.copies for change in array.changes if change.germline}
    return ";".join(f"{chrom}:{copies}" for chrom, copies in odd.items()) or None
