"""VCF headers, and BCF records. The records of a text VCF go through `scan.scan_vcf`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.intensities import NORMALIZED, RAW, SUMMARIES
from gflflow.readers.alleles import INTENSITY_ONLY, baf_direction, to_b_frequency, without_alleles
from gflflow.readers.genome import CHROMOSOME_1, human_build
from gflflow.readers.source import Source
from gflflow.readers.stream import COPY_AGAIN, refuse_garbled
from gflflow.readers.text import check_width, read_lines

_BCF_BLOCK_VALUES = 1 << 18
# FORMAT keys, best first, with the signals and the kind of intensities that they hold.
_CHOICES = (
    (("LRR", "BAF"), ("lrr", "baf"), ""),
    (("LRR",), ("lrr",), ""),
    (("NORMX", "NORMY"), ("x", "y"), NORMALIZED),
    (("R", "THETA"), ("r", "theta"), NORMALIZED),
    (("X", "Y"), ("x", "y"), RAW),
)


def describe_vcf(path: Path, *, binary: bool, rules: int, use_lrr: bool = True) -> Source:
    """Read the samples, signals and build from the header."""
    notes: list[str] = []
    if binary:
        with _open_bcf(path) as file:
            lines = list(enumerate(str(file.header).splitlines(), 1))
            first = [str(record) for record in islice(file, 1)]
    else:
        lines, rest = [], read_lines(path, notes)
        for number, line in rest:
            lines.append((number, line))
            if not line.startswith("##"):
                break
        first = [line for _, line in islice(rest, 1)]
    number, columns = lines[-1][0], lines[-1][1].rstrip("\t ").split("\t")
    check_width(columns, path, number)
    if notes:
        refuse_garbled(lines[-1][1], path, number)
    if columns[0] != "#CHROM" or not first:
        raise InputError("is truncated before its first record", COPY_AGAIN, path, number)
    meta = "\n".join(line for _, line in lines[:-1])
    record = first[0].split("\t", 9)
    tags = {*re.findall(r"##FORMAT=<ID=(\w+)", meta), *"".join(record[8:9]).split(":")}
    tags -= set() if use_lrr else {"LRR"}
    chosen = next((choice for choice in _CHOICES if tags.issuperset(choice[0])), None)
    if chosen is None or len(columns) < 10:
        raise InputError(
            "is a VCF without samples, or with neither LRR nor intensities in its FORMAT",
            "Convert again with bcftools +gtc2vcf, or GTCtoVCF --include-attributes GT BAF LRR.",
            path,
            number,
        )
    samples = columns[9:]
    if len(set(samples)) < len(samples):
        repeated = next(a for a, b in pairwise(sorted(samples)) if a == b)
        cause = f"repeats the sample ID {repeated!r} in its header"
        raise InputError(cause, "Rename one with bcftools reheader.", path, number)
    build = _stated_build(meta)
    return Source(
        path,
        "bcf" if binary else "vcf",
        header=columns,
        header_line=number,
        marker=2,
        chrom=0,
        position=1,
        tags=chosen[0],
        signals=chosen[1],
        intensities=SUMMARIES if chosen[2] and "affy2vcf" in meta else chosen[2],
        samples=samples,
        first_markers=[":".join(record[:3])],
        build=build,
        rules=rules,
        baf_direction=_direction(path, meta, binary, rules) if "BAF" in chosen[0] else "B",
        marks_intensity_only=rules > 1 and "BAF" in chosen[0] and f"<ID={INTENSITY_ONLY}," in meta,
        notes=[] if lines[-1][1].isascii() else notes,
    )


def _direction(path: Path, meta: str, binary: bool, rules: int) -> str:
    """`Source.baf_direction`, by the program that wrote the file, or else by its genotypes."""
    if rules > 1 and "\n##source=gtc_to_vcf" in meta:
        return "ALT"
    if rules < 3 or "##INFO=<ID=ALLELE_B," in meta:  # as gtc2vcf, affy2vcf and Picard have
        return "B"
    if binary:
        with _open_bcf(path) as file:
            return _by_genotypes(str(record).rstrip() for record in file)
    return _by_genotypes(line for _, line in read_lines(path, []) if not line.startswith("#"))


def _by_genotypes(records: Iterator[str]) -> str:
    first = list(islice(records, 20))
    return baf_direction(chain(first, records)) if any("\tGT:" in line for line in first) else ""


def read_bcf(source: Source) -> Iterator[tuple[bytes, NDArray[np.float32]]]:
    """Yield the keys of some records, and their values as [sample × signal, record]."""
    step = max(1, _BCF_BLOCK_VALUES // len(source.samples))
    with _open_bcf(source.path) as file:
        while True:
            keys, rows, alleles, marked = [], [], [], []
            for record in islice(file, step):
                keys.append(f"{record.id or '.'}\t{record.chrom}\t{record.pos}\n".encode())
                if source.turns_baf:
                    alleles.append((record.id or ".", record.ref, ",".join(record.alts or ".")))
                marked.append(source.marks_intensity_only and INTENSITY_ONLY in record.info)
                calls = record.samples.values()
                rows.append([_scalar(call.get(tag)) for call in calls for tag in source.tags])
            if not keys:
                return
            values = np.array(rows, dtype=np.float32).T.copy()
            if alleles:
                records = pl.DataFrame(alleles, ["id", "ref", "alt"], orient="row")
                to_b_frequency(values, records, source)
            if any(marked):
                without_alleles(values, np.array(marked), source)
            yield b"".join(keys), values


def _scalar(value: Any) -> Any:
    return value[0] if isinstance(value, tuple) else value


@contextmanager
def _open_bcf(path: Path) -> Iterator[Any]:
    import pysam

    pysam.set_verbosity(0)
    file = None
    try:
        file = pysam.VariantFile(str(path))
        yield file
    except (OSError, ValueError) as error:
        raise InputError(f"is a truncated or damaged BCF ({error})", COPY_AGAIN, path) from None
    finally:
        if file is not None:
            with suppress(OSError):  # htslib reports a read error a second time on closing
                file.close()


def _stated_build(meta: str) -> str:
    # The length of chromosome 1 is better evidence than the name of someone's FASTA file.
    length = re.search(r"##contig=<ID=(?:1|chr1|NC_000001\.\d+),.*?length=(\d+)", meta)
    if length and int(length[1]) in CHROMOSOME_1:
        return CHROMOSOME_1[int(length[1])]
    if assembly := re.search(r'##contig=<.*assembly="?([^,>"]+)', meta):
        return assembly[1]
    reference = re.search(r"##reference=(.*)", meta)
    return (reference and human_build(reference[1])) or ""
