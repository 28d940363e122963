"""The BAF of VCF records, made to mean what it does in other exports.

GTCtoVCF gives the frequency of ALT as BAF, where text exports, gtc2vcf and Picard give that of B.
What another program gives is told from its genotypes.

Illumina calls the A or T of a SNP its A allele and the C or G its B allele, on either strand. For
A/T and C/G SNPs and for indels, only the manifest says which is B.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gflflow.readers.numbers import parse_number
from gflflow.readers.source import Source
from gflflow.readers.stream import decode

INTENSITY_ONLY = "INTENSITY_ONLY"

_WEAK, _STRONG = ["A", "T"], ["C", "G"]
_ENOUGH_RECORDS, _MOST_RECORDS, _MOST_SAMPLES = 30, 20_000, 8
_AGREEING = 0.9


def baf_direction(records: Iterable[str]) -> str:
    """Whose frequency the BAF of a VCF's records is: "ALT", "REF" or "B", or "" if none tells.

    At a homozygote, BAF is near 1 if it counts the allele that the genotype has. The frequency of
    B follows ALT only where ALT is B, and that of ALT follows it where REF is B too.
    """
    seen, with_alt = Counter[bool](), Counter[bool]()  # records, by whether their REF is B
    for record in islice(records, _MOST_RECORDS):
        fields = record.split("\t", 9 + _MOST_SAMPLES)[: 9 + _MOST_SAMPLES]
        if len(fields) < 10 or (follows := _follows_alt(fields[8], fields[9:])) is None:
            continue
        ref, alt = fields[3].upper(), fields[4].upper()
        if (ref in _WEAK and alt in _STRONG) or (ref in _STRONG and alt in _WEAK):
            seen[ref in _STRONG] += 1
            with_alt[ref in _STRONG] += follows
        if min(seen[True], seen[False]) >= _ENOUGH_RECORDS:
            break
    if not seen:
        return ""
    shares = [with_alt[kind] / seen[kind] for kind in seen]
    if seen[True] and min(shares) >= _AGREEING:
        return "ALT"
    return "REF" if seen[False] and max(shares) <= 1 - _AGREEING else "B"


def _follows_alt(keys: str, calls: list[str]) -> bool | None:
    """Whether BAF counts ALT at a record's first clear homozygote, or None if it has none."""
    for call in calls:
        values = dict(zip(keys.split(":"), call.split(":"), strict=False))
        alleles, baf = (
            set(re.split("[/|]", values.get("GT", ""))),
            parse_number(values.get("BAF", "")),
        )
        if alleles in ({"0"}, {"1"}) and baf is not None and 0.3 < abs(baf - 0.5) < 1:
            return (baf > 0.5) == (alleles == {"1"})
    return None


def to_b_frequency(values: NDArray[np.float32], records: pl.DataFrame, source: Source) -> None:
    """Turn the BAF among [sample × signal, record], given each record's `id`, `ref` and `alt`."""
    ref, alt = pl.col("ref").str.to_uppercase(), pl.col("alt").str.to_uppercase()
    growth = ref.str.len_bytes().cast(pl.Int64) - alt.str.len_bytes()
    ref_allele = (
        pl.when(growth == 0).then(ref).when(growth > 0).then(pl.lit("I")).otherwise(pl.lit("D"))
    )
    by_rule = (ref.is_in(_WEAK) & alt.is_in(_STRONG)) | (ref.is_in(_STRONG) & alt.is_in(_WEAK))
    table = records.select(
        pl.col("id").str.extract("^([^,;]*)"),  # probes at one position share a record
        allele=ref_allele,
        ref_is_b=pl.when(by_rule).then(ref.is_in(_STRONG)),
    )
    turn = table["ref_is_b"].fill_null(False).to_numpy(writable=True)
    unclear = table.with_row_index().filter(pl.col("ref_is_b").is_null())
    baf = values[source.signals.index("baf") :: len(source.signals)]
    for row, name, allele, _ in unclear.iter_rows():
        if name in source.b_alleles:
            turn[row] = source.b_alleles[name] == allele
        elif source.drop_unclear_baf:
            baf[:, row] = np.nan
    turn ^= source.baf_direction == "REF"
    baf[:, turn] = np.where(baf[:, turn] == 2, 2, 1 - baf[:, turn])  # 2 is a mark, and no frequency


def vcf_alleles(text: bytes, lines: NDArray[np.int64]) -> pl.DataFrame:
    """The `id`, `ref` and `alt` on some lines of a block, counted from zero."""
    every = pl.Series(text.splitlines(), dtype=pl.Binary).gather(lines)
    if not text.isascii():
        every = pl.Series([decode(line) for line in every], dtype=pl.String)
    fields = every.cast(pl.String).str.splitn("\t", 6).struct.unnest()
    return fields.select(id="field_2", ref="field_3", alt="field_4")


def marked_intensity_only(text: bytes, lines: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which of some lines of a block have that flag in their INFO."""
    every, flag = text.splitlines(), INTENSITY_ONLY.encode()
    return np.array([flag in every[k].split(b"\t", 8)[7].split(b";") for k in lines.tolist()])


def without_alleles(values: NDArray[np.float32], marked: NDArray[np.bool_], source: Source) -> None:
    """Give some records a BAF of 2, which is how GenomeStudio marks an intensity-only probe."""
    values[source.signals.index("baf") :: len(source.signals), marked] = 2
