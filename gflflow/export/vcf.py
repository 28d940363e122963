"""A multi-sample VCF 4.4 with one record per region, made a line at a time."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache

import numpy as np
import polars as pl

from gflflow import __version__
from gflflow.columns import NO_CALL
from gflflow.evaluate.callset import EXPECTED_COPIES, Callset
from gflflow.evaluate.intervals import on_reference
from gflflow.export.names import as_field, spell

DEFINITIONS = """\
##ALT=<ID=DEL,Description="Fewer copies than expected">
##ALT=<ID=DUP,Description="More copies than expected">
##INFO=<ID=END,Number=1,Type=Integer,Description="Position of the last marker">
##INFO=<ID=SVTYPE,Number=1,Type=String,Description="DEL, DUP, or CNV for both">
##INFO=<ID=SVLEN,Number=A,Type=Integer,Description="Length from the first marker to the last">
##INFO=<ID=SVCLAIM,Number=A,Type=String,Description="D: a claim about abundance alone">
##INFO=<ID=IMPRECISE,Number=0,Type=Flag,Description="The breakpoints lie between markers">
##INFO=<ID=CIPOS,Number=.,Type=Integer,Description="Interval around POS, to the flanking marker">
##INFO=<ID=CIEND,Number=.,Type=Integer,Description="Interval around END, to the flanking marker">
##INFO=<ID=NMARKERS,Number=1,Type=Integer,Description="Number of markers">
##INFO=<ID=HWE_P,Number=1,Type=Float,Description="P-value of Hardy-Weinberg proportions">
##INFO=<ID=BATCH_P,Number=1,Type=Float,Description="P-value of one frequency in all batches">
##INFO=<ID=FLAGS,Number=.,Type=String,Description="Reasons for doubt, as in regions.tsv">
##FORMAT=<ID=GT,Number=1,Type=String,Description="The simplest genotype that gives CN">
##FORMAT=<ID=CN,Number=1,Type=Float,Description="Total copy number">
##FORMAT=<ID=CNQ,Number=1,Type=Float,Description="Phred-scaled chance that the call is false">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage of each ALT allele, from 0 to the ploidy">
##FORMAT=<ID=CND,Number=1,Type=Float,Description="Posterior mean of the total copy number">
"""


def vcf_order(regions: pl.DataFrame, chromosomes: Sequence[str]) -> pl.DataFrame:
    """The regions that get a record, in the order of the file."""
    return (
        on_reference(regions)
        .filter(pl.col("type") != "cnloh")
        .sort(pl.col("chrom").cast(pl.Enum(chromosomes)), "start", "end", maintain_order=True)
    )


def vcf_lines(
    samples: pl.Series,
    pieces: Iterable[tuple[Callset, pl.DataFrame]],
    markers: Mapping[str, np.ndarray],
    names: Mapping[str, str],
    build: str | None,
) -> Iterator[bytes]:
    """The header and then each record. `markers` has each chromosome's sorted positions.

    A piece is some regions in `vcf_order`, and the `region`, `sample` and `quality` of their calls.
    """
    contigs = contig_names(markers)
    yield from header_lines((names[sample] for sample in samples), contigs, DEFINITIONS, build)
    for callset, calls in pieces:
        yield from _records(callset, calls, markers, contigs)


def contig_names(chromosomes: Iterable[str]) -> dict[str, str]:
    return spell(chromosomes, _as_contig)


def header_lines(
    samples: Iterable[str], contigs: Mapping[str, str], definitions: str, build: str | None
) -> Iterator[bytes]:
    yield f"##fileformat=VCFv4.4\n##source=gflflow {__version__}\n".encode()
    if build:
        yield f"##reference={as_field(build)}\n".encode()
    yield "".join(f"##contig=<ID={contig}>\n" for contig in contigs.values()).encode()
    yield definitions.encode()
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    yield ("\t".join(columns) + "\n").encode()


def _records(
    callset: Callset,
    calls: pl.DataFrame,
    markers: Mapping[str, np.ndarray],
    contigs: Mapping[str, str],
) -> Iterator[bytes]:
    regions = callset.regions.with_row_index("row")
    quality = (
        calls.group_by("region", "sample")
        .agg(pl.col("quality").max())
        .join(regions.select("region", "row"), on="region")
        .join(callset.samples.select("sample").with_row_index("column"), on="sample")
        .select(
            "quality", region=pl.col("row").cast(pl.Int64), sample=pl.col("column").cast(pl.Int64)
        )
    )
    genotypes = callset.indexed().join(
        quality, on=["region", "sample"], how="left", maintain_order="left"
    )
    genotypes = genotypes.with_columns(
        callset.indexed("dosage")["dosage"].cast(pl.Float64).round(2)
    )
    bounds = genotypes["region"].to_numpy().searchsorted(np.arange(len(regions) + 1))
    values = [genotypes[name].to_numpy() for name in ("sample", "copy_number", "quality", "dosage")]
    expected = {linkage: callset.expected(linkage) for linkage in EXPECTED_COPIES}
    reference = cache(lambda linkage, alleles: _ReferenceRow(expected[linkage], alleles))
    for region in regions.iter_rows(named=True):
        own = slice(bounds[region["row"]], bounds[region["row"] + 1])
        usual = expected[region["linkage"]][values[0][own]]
        alleles = _alleles(region["type"], values[1][own], usual)
        site = site_columns(region, alleles, markers[region["chrom"]])
        changes = zip(*(column[own].tolist() for column in values), strict=True)
        cells = reference(region["linkage"], alleles).edit(changes)
        yield f"{contigs[region['chrom']]}\t{site}\tGT:CN:CNQ:DS:CND".encode() + cells


def _as_contig(name: str) -> str:
    return re.sub(r"^[*=#]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]", "_", name)


def _alleles(kind: str, copies: np.ndarray, expected: np.ndarray) -> tuple[str, ...]:
    known = (copies != NO_CALL) & (expected != NO_CALL)
    loss = kind != "gain" or (known & (copies < expected)).any()
    gain = kind != "loss" or (known & (copies > expected)).any()
    return ("DEL",) * bool(loss) + ("DUP",) * bool(gain)


def site_columns(region: dict, alleles: tuple[str, ...], position: np.ndarray) -> str:
    """The columns from POS to INFO. POS is the base before the event."""
    start, end = region["start"], region["end"]
    first, stop = position.searchsorted(start), position.searchsorted(end, "right")
    pos = max(start - 1, 1)  # htslib cannot index position 0.
    before = position[first - 1] - pos if first else 0
    after = position[stop] - 1 - end if stop < len(position) else 0
    per_allele = {
        "SVLEN": max(end - pos, 1),
        "SVCLAIM": "D",
        "CIPOS": f"{before},0",
        "CIEND": f"0,{after}",
    }
    info = [
        "IMPRECISE",
        f"END={end}",
        f"SVTYPE={alleles[0] if len(alleles) == 1 else 'CNV'}",
        *(f"{key}={','.join([str(value)] * len(alleles))}" for key, value in per_allele.items()),
        f"NMARKERS={region['n_markers']}",
        *(f"{k.upper()}={region[k]:g}" for k in ("hwe_p", "batch_p") if region[k] is not None),
    ]
    if region["flags"]:
        info.append(f"FLAGS={region['flags'].replace(';', ',')}")
    name = re.sub(r"[\s;]", "_", region["region"])
    alt = ",".join(f"<{allele}>" for allele in alleles)
    return f"{pos}\t{name}\tN\t{alt}\t.\tPASS\t{';'.join(info)}"


@lru_cache
def _genotype(copies: int, expected: int, alleles: tuple[str, ...]) -> bytes:
    if copies == NO_CALL:
        return b"\t./.:." if expected == 2 else b"\t.:."
    if expected <= 0:
        return b"\t.:%d" % copies
    changed = min(abs(copies - expected), expected)
    allele = 1 + alleles.index("DEL" if copies < expected else "DUP") if changed else 0
    haplotypes = [0] * (expected - changed) + [allele] * changed
    return f"\t{'/'.join(map(str, haplotypes))}:{copies}".encode()


@lru_cache(4096)
def _dosages(dosage: float, expected: int, alleles: tuple[str, ...]) -> bytes:
    """DS and CND. DS counts haplotypes, so it stops at the expected copies."""
    # With one dot for two alleles, `bcftools norm` leaves the second an empty field.
    missing = ",".join("." * len(alleles))
    if dosage == NO_CALL:
        return f":{missing}:.".encode()
    changes = {"DEL": expected - dosage, "DUP": dosage - expected}
    shares = (f"{min(max(changes[allele], 0), expected):.3g}" for allele in alleles)
    return f":{','.join(shares) if expected > 0 else missing}:{dosage:g}".encode()


class _ReferenceRow:
    """The sample columns when nobody is a carrier. A record costs a copy, plus its carriers."""

    def __init__(self, expected: np.ndarray, alleles: tuple[str, ...]) -> None:
        self._alleles = alleles
        self._expected: list[int] = expected.tolist()
        cells = [_genotype(k, k, ()) + b":." + _dosages(k, k, alleles) for k in self._expected]
        self._text = b"".join(cells) + b"\n"
        self._offsets: list[int] = np.cumsum([0, *map(len, cells)]).tolist()

    def edit(self, changes: Iterator[tuple[int, int, float, float]]) -> bytes:
        """The columns with these (sample, copies, quality, dosage), in order of sample, put in."""
        pieces, done = [], 0
        for sample, copies, quality, dosage in changes:
            pieces += [
                self._text[done : self._offsets[sample]],
                _genotype(copies, self._expected[sample], self._alleles),
                b":%.1f" % quality if quality >= 0 else b":.",  # NaN without a call
                _dosages(dosage, self._expected[sample], self._alleles),
            ]
            done = self._offsets[sample + 1]
        return b"".join([*pieces, self._text[done:]])
