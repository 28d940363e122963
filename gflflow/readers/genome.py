"""Chromosome names, their order, and what they say about the species."""

import re
from collections.abc import Mapping

import polars as pl

from gflflow.human import LENGTHS
from gflflow.wording import examples

NO_CHROMOSOME = "unknown"  # the contig of files that give positions only
JOINED_PLACE = r"^([\w.]+):(\d[\d,]*)(?:-\d[\d,]*)?$"  # chr1:100 or chr1:100-159
CHROMOSOME_1 = {lengths["1"]: build for build, lengths in LENGTHS.items()} | {248387328: "CHM13"}

_BUILDS = {
    "NCBI35": r"hg17|ncbi[ _]?35",
    "NCBI36": r"hg18|ncbi[ _]?36|b36|^(build ?)?36(\.\d)?$",
    "GRCh37": r"hg19|grch37|b37|hs37d5|v37|assembly19|^(build ?)?37(\.\d)?$",
    "GRCh38": r"hg38|grch38|b38|assembly38|^(build ?)?38(\.\d)?$",
    "CHM13": r"chm13|^hs1$",
}
# The greatest length of each human chromosome in any build, in Mb, rounded up.
_AUTOSOMES = (
    *(250, 244, 202, 194, 183, 173, 161, 147, 151, 136, 136),
    *(134, 116, 108, 103, 97, 85, 81, 64, 67, 49, 52),
)
_HUMAN_MB = {"X": 157, "Y": 63, "26": 0.017} | {str(k): mb for k, mb in enumerate(_AUTOSOMES, 1)}
_NEAR_END = 200_000  # bases
_LAST = ("X", "Y", "XY", "MT")
_CODES = ("23", "24", "25", "26")
_UNPLACED = ("", "0", "NA", "N/A", "#N/A", "NAN", "NULL", ".", "-", "---", "UN", "MULTI", "NOTON")
_ALIASES = {"M": "MT", "MITO": "MT", "PAR": "XY", "PAR1": "XY", "PAR2": "XY"}
_REFSEQ = {f"{k:06}": str(k) for k in range(1, 23)} | {"000023": "X", "000024": "Y", "012920": "MT"}


def human_build(name: str) -> str | None:
    """The usual name of a human build, from any of its aliases or a path that holds one."""
    for build, aliases in _BUILDS.items():
        if re.search(rf"(?<![a-z0-9])(?:{aliases})(?![0-9])", name.strip().lower()):
            return build
    return None


def doubt_build(stated: str | None, ends: Mapping[str, int]) -> str | None:
    """A warning if chromosomes whose last markers are at `ends` do not fit a human build.

    Arrays reach close to the ends of the chromosomes, and those differ from build to build.
    """
    build = human_build(stated or "")
    if build not in LENGTHS:
        return None
    # Y is left out: some maps give its pseudoautosomal markers their positions on X.
    room = {
        name: {c: length - ends[c] for c, length in lengths.items() if c in ends and c != "Y"}
        for name, lengths in LENGTHS.items()
    }
    near = {name: sum(0 <= bases < _NEAR_END for bases in room[name].values()) for name in room}
    fitting = [name for name in room if min(room[name].values(), default=0) >= 0]
    best = max(fitting, key=near.__getitem__, default=None)
    if beyond := [chrom for chrom, bases in room[build].items() if bases < 0]:
        evidence = (
            f"markers lie beyond the end of chromosome {examples(beyond)}, as at "
            f"{beyond[0]}:{ends[beyond[0]]:,}"
        )
    elif best and near[best] >= 2 + 2 * near[build]:
        evidence = f"{near[best]} chromosomes' markers stop where another build's chromosomes do"
    else:
        return None
    better = f" The positions fit {best}." if best and near[best] else ""
    return (
        f"The markers do not seem to be in {build} as stated: {evidence}.{better} A wrong build "
        "misplaces genes, recurrent CNVs and the ends of X, so check `build` and the map."
    )


def is_other_species(build: str) -> bool:
    """Whether a build's name is that of a common farm or laboratory animal."""
    prefixes = "umd|ars|btau|bostau|oar|oviari|canfam|uu_cfam|ros_cfam|equcab|sscrofa|susscr"
    return bool(re.match(rf"(?i){prefixes}|galgal|grc[mgzr]|mm\d|rn\d|felcat|chir", build))


def chromosome_name(name: str, *, accessions: bool = True) -> str | None:
    """A name without `chr`, with X, Y, XY and MT spelled so; None if it means unplaced.

    The RefSeq accession of a human chromosome gives that chromosome's name.
    """
    name = re.sub(r"(?i)^chr(?!om)_?", "", name.strip())
    if accessions and (accession := re.fullmatch(r"(?i)NC_(\d{6})(?:\.\d+)?", name)):
        name = _REFSEQ.get(accession[1], name)
    if number := re.fullmatch(r"([0-9]{1,9})(?:[.,]0+)?", name):
        name = str(int(number[1]))
    upper = _ALIASES.get(name.upper(), name.upper())
    return None if upper in _UNPLACED else upper if upper in _LAST else name


def genome_order(name: str) -> tuple[int, list[str]]:
    """A sort key: numbers, then X, Y, XY and MT, then other contigs."""
    rank = 0 if name.isdigit() else 1 + (_LAST.index(name) if name in _LAST else len(_LAST))
    return rank, [
        part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)
    ] + [name]


def looks_human(loci: pl.DataFrame) -> bool:
    """Whether chromosome names and positions fit the human genome."""
    ends = dict(loci.group_by("chrom").agg(pl.col("position").max()).iter_rows())
    for name, end in ends.items():
        too_many = name.isdigit() and int(name) > 26
        if too_many or name in ("Z", "W") or end > 1e6 * _HUMAN_MB.get(name, 1e9):
            return False
    # With X under its own name, a short chromosome 23 is an autosome.
    if "X" in ends and ends.get("23", 1e9) < 100e6:
        return False
    return any(name in _HUMAN_MB or name in (*_CODES, *_LAST) for name in ends)


def sex_chromosome_codes(loci: pl.DataFrame) -> dict[str, str]:
    """What the codes 23 to 26 stand for in these human data.

    PLINK has 24 for Y and 25 for XY, GWASTools the reverse, and Affymetrix 24 for X and 25 for Y.
    Positions tell them apart: no pseudoautosomal marker lies in the body of Y, and only X has
    markers between the X-transposed region and the last pseudoautosomal region.
    """
    position = pl.col("position")
    shares = (
        loci.filter(pl.col("chrom").is_in(_CODES))
        .group_by("chrom")
        .agg(
            y_body=position.is_between(2.8e6, 56e6).mean() > 0.5,
            x_body=position.is_between(95e6, 154e6).mean() > 0.1,
            beyond_y=position.max() > 63e6,
        )
    )
    facts = {row["chrom"]: row for row in shares.iter_rows(named=True)}

    def fact(code: str, name: str) -> bool:
        return code in facts and facts[code][name]

    names = ("X", "Y", "XY", "MT")
    if "23" not in facts and fact("24", "x_body"):
        names = ("X", "X", "Y", "MT")
    elif not fact("24", "y_body") and (fact("25", "y_body") or fact("24", "beyond_y")):
        names = ("X", "XY", "Y", "MT")
    return {code: name for code, name in zip(_CODES, names, strict=True) if code in facts}
