"""The bands of the chromosomes, from bioutils or from the user's file."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from gflflow.readers.genome import human_build

_SHIPPED = {"GRCh37": "ucsc-hg19", "GRCh38": "ucsc-hg38"}


class Band(NamedTuple):
    start: int  # 1-based and inclusive, as is the end
    end: int
    name: str  # such as q11.21
    stain: str  # UCSC's: gneg, gpos25 to gpos100, acen, gvar or stalk


Cytobands = dict[str, list[Band]]  # by chromosome, in order


def by_chromosome(rows: Iterable[tuple[str, int, int, str, str]]) -> Cytobands:
    bands = defaultdict(list)
    for chrom, start, end, name, stain in sorted(rows):
        bands[chrom].append(Band(start, end, name, stain))
    return dict(bands)


def shipped_cytobands(build: str | None) -> Cytobands:
    """Empty for other builds than GRCh37 and GRCh38."""
    if (source := _SHIPPED.get(human_build(build or "") or "")) is None:
        return {}
    try:
        from bioutils.cytobands import get_cytoband_map
    except ImportError:  # It does not install on the newest Python.
        return {}
    return by_chromosome(
        (chrom, start + 1, end, name, stain)
        for chrom, bands in get_cytoband_map(source).items()
        for name, (start, end, stain) in bands.items()
        if name
    )


def band_range(bands: list[Band], start: int, end: int) -> str:
    """Such as "q11.21" or "p12q13.1". Empty if an end lies in no band."""
    ends = [band.name for at in (start, end) for band in bands if band.start <= at <= band.end]
    return "".join(dict.fromkeys(ends)) if len(ends) == 2 else ""


def euchromatin_covered(bands: list[Band], start: int, end: int) -> float:
    """The share of the bands that arrays can see, without centromeres and satellites."""
    seen = [band for band in bands if band.stain not in ("acen", "gvar", "stalk")]
    covered = sum(max(0, min(end, band.end) - max(start, band.start) + 1) for band in seen)
    return covered / (sum(band.end - band.start + 1 for band in seen) or 1)
