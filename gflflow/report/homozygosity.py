"""What a sample's runs of homozygosity suggest: related parents, or disomy of one chromosome."""

from collections import Counter
from typing import NamedTuple

import polars as pl

from gflflow.report.phrases import percent, size_of
from gflflow.report.quality import TELLING_CHROMOSOMES
from gflflow.report.results import Results
from gflflow.report.windows import Loci
from gflflow.wording import counted

# Copy-neutral LOH in this share of the cells cannot be told from inherited homozygosity.
IS_RUN = (pl.col("type") == "cnloh") & (pl.col("aberrant_fraction").fill_null(1) >= 0.85)
LONG_RUN = 5_000_000  # Shorter ones are common in every population.
# Bases in long runs that call for a note: on one chromosome, and spread over several.
_NOTABLE_BASES, _NOTABLE_SPREAD = 10_000_000, 20_000_000
_ONE_CHROMOSOME = 0.75  # of those bases
# The child of relatives of degree d is homozygous over 2^-(d + 1) of the autosomes. The limits lie
# halfway between two degrees on a log scale, and the last is the share for second cousins.
_DEGREES = (
    (2**-2.5, "as close as first-degree relatives"),
    (2**-3.5, "as close as second-degree relatives"),
    (2**-4.5, "as close as first cousins"),
    (2**-6, "more distant than first cousins"),
)
_NOT_AUTOSOMES = ("X", "Y", "XY", "Z", "W", "M", "MT")


class Homozygosity(NamedTuple):
    share: float  # of the autosomes
    note: str  # empty if there is nothing to remark on


def homozygosity(results: Results, loci: Loci) -> dict[str, Homozygosity]:
    """By unit, for those with a run or a `roh_share`. Older runs' shares come from mosaic.tsv."""
    extents = [loci.extent(name) for name in loci.chromosomes if name not in _NOT_AUTOSOMES]
    mapped = sum(end - start + 1 for start, end in extents)
    runs = results.mosaic.filter(IS_RUN, ~pl.col("chrom").is_in(_NOT_AUTOSOMES))
    total, long = Counter[str](), dict[str, Counter[str]]()
    for unit, chrom, start, end in runs["sample", "chrom", "start", "end"].iter_rows():
        total[unit] += (bases := end - start + 1)
        if bases >= LONG_RUN:
            long.setdefault(unit, Counter())[chrom] += bases
    shares = {unit: bases / mapped for unit, bases in total.items()}
    stated = results.qc.drop_nulls("roh_share").sort("passed", maintain_order=True)
    shares |= {
        results.kin.unit[name]: share for name, share in stated["sample", "roh_share"].rows()
    }
    whole_genome = len(extents) >= TELLING_CHROMOSOMES
    return {
        unit: Homozygosity(share, _note(share, long.get(unit, Counter()), whole_genome))
        for unit, share in shares.items()
    }


def _note(share: float, long: Counter[str], whole_genome: bool) -> str:
    if long.total() < _NOTABLE_BASES:
        return ""
    ((chrom, bases),) = long.most_common(1)
    if bases >= _ONE_CHROMOSOME * long.total():
        return (
            f"{size_of(bases)} of homozygosity on chromosome {chrom}, and little elsewhere, "
            "suggests uniparental disomy"
        )
    if long.total() < _NOTABLE_SPREAD:
        return ""
    found = f"homozygosity over {percent(share)} of the autosomes"
    found += f", with long runs on {counted(len(long), 'chromosome')},"
    for least, degree in _DEGREES:
        if share >= least:
            return f"{found} suggests related parents" + f", {degree}" * whole_genome
    return f"{found} suggests parents with a distant common ancestor"
