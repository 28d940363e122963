"""What Illumina's manifest says about its probes, besides their places."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import polars as pl

from gflflow.errors import InputError
from gflflow.readers import stream
from gflflow.readers.source import Source
from gflflow.readers.text import find_columns

# Infinium II reads one address in two colors, and Infinium I two addresses in one color.
TWO_COLORS, RED, GREEN, UNKNOWN = 0, 1, 2, -1
PROBE_COLUMNS = ("locus", "address_a", "address_b", "assay", "pool", "snp")

_COMPLEMENT = {"A": "T", "T": "A", "C": "G", "G": "C"}
_COLOR = dict.fromkeys("ATW", RED) | dict.fromkeys("CGS", GREEN)  # of the base that is added
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "N": "ACGT"}
_IUPAC |= {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"}
_ADDRESS = ("address a id", "address a", "idat id")
_WANTED = {
    "address_a": _ADDRESS,
    "address_b": ("address b id", "address b"),
    "pool": ("bead set id", "norm id"),
    "snp": ("snp",),
    "probe_a": ("allele a probe seq",),
    "probe_b": ("allele b probe seq",),
    "sequence": ("source seq", "top genomic seq"),
}


def read_probes(source: Source) -> pl.DataFrame | None:
    """PROBE_COLUMNS for each row of a CSV manifest, or None if the map has no addresses.

    An address that is not a whole number is null, and the B address of a single probe is 0.
    """
    if not find_columns(source.header, _ADDRESS):
        return None

    def address(text: pl.Expr) -> pl.Expr:
        digits = text.str.strip_prefix('="').str.strip_suffix(".0")  # as spreadsheets and pandas do
        return digits.cast(pl.Int32, strict=False)

    second = pl.col("address_b").replace("NA", None)
    has_second_probe = pl.col("probe_b").replace("NA", None).is_not_null()
    return pl.concat(
        with_assays(
            piece.with_columns(
                address(pl.col("address_a")),
                address(second.fill_null(pl.when(has_second_probe.not_()).then(pl.lit("0")))),
            )
        ).select(PROBE_COLUMNS)
        for piece in read_columns(source, _WANTED)
    )


def with_assays(table: pl.DataFrame) -> pl.DataFrame:
    """Add each probe's `assay`, from `address_b`, `probe_a`, `probe_b` and `sequence`."""
    paired = (table["address_b"] != 0).arg_true()
    sequences = table[paired].select(pl.col("probe_a", "probe_b", "sequence").fill_null(""))
    colors = pl.Series([_color(*row) for row in sequences.iter_rows()], dtype=pl.Int8)
    assay = pl.repeat(TWO_COLORS, table.height, dtype=pl.Int8, eager=True)
    return table.with_columns(assay=assay.scatter(paired, colors))


def _color(probe_a: str, probe_b: str, sequence: str) -> int:
    """An Infinium I probe ends on the variant, and is extended by the flank that it lacks.

    A probe on the right flank is its complement, which tells the flank of an ambiguous base. That
    gives the nine rules which gtc2vcf.c takes from the manifests of Illumina's GDA-PGx.
    """
    left = sequence.partition("[")[0][-1:].upper()
    right = sequence.partition("]")[2][:1].upper()
    flanks = _COLOR.get(left), _COLOR.get(right)
    if flanks[0] and flanks[0] == flanks[1]:
        return flanks[0]
    pairs = zip(probe_a[-2::-1].upper(), probe_b[-2::-1].upper(), strict=False)
    base = next((a for a, b in pairs if _bases(a) & _bases(b)), "")
    if base in _COLOR:
        covers_right = _COLOR[base] == flanks[1] or bool(flanks[0] and _COLOR[base] != flanks[0])
    elif base and right in _COMPLEMENT:
        covers_right = _COMPLEMENT[right] in _bases(base)
    else:
        return flanks[0] or flanks[1] or UNKNOWN
    # Where the left flank is ambiguous too, gtc2vcf takes it for the other color.
    other = flanks[1] and RED + GREEN - flanks[1]
    return (flanks[0] or other if covers_right else flanks[1]) or UNKNOWN


def _bases(code: str) -> set[str]:
    return set(_IUPAC.get(code, code))


def read_b_alleles(source: Source) -> dict[str, str]:
    """The B allele on the plus strand, or I or D, of markers whose two alleles do not tell it."""
    if not find_columns(source.header, ["snp"]) or not find_columns(source.header, ["ref strand"]):
        return {}
    pieces = read_columns(source, {"snp": ["snp"], "strand": ["ref strand"]})
    return plus_b_alleles(pl.concat(pieces))


def plus_b_alleles(table: pl.DataFrame) -> dict[str, str]:
    """`read_b_alleles` for a table of `locus`, `snp` (such as [A/T]) and `strand`."""
    unclear = pl.col("snp").is_in(["[A/T]", "[T/A]", "[C/G]", "[G/C]"])
    indel = pl.col("snp").is_in(["[I/D]", "[D/I]"])
    allele = pl.col("snp").str.slice(3, 1)
    plus = pl.when(pl.col("strand") == "-").then(allele.replace(_COMPLEMENT)).otherwise(allele)
    known = table.filter(indel | (unclear & pl.col("strand").is_in(["+", "-"])))
    return dict(known.select("locus", plus).iter_rows())


def read_columns(source: Source, wanted: Mapping[str, Sequence[str]]) -> Iterator[pl.DataFrame]:
    """Yield a map's `locus` and some other columns as text, null where empty or absent."""
    found = {name: find_columns(source.header, names)[:1] for name, names in wanted.items()}
    at = {"locus": source.marker} | {name: column[0] for name, column in found.items() if column}
    # The first line gives polars the width, whatever the rows have.
    header = source.separator.join(map(str, range(len(source.header)))).encode() + b"\n"
    for text in _body(source):
        try:
            table = pl.read_csv(
                header + (text if text.isascii() else stream.decode(text).encode()),
                columns=sorted({str(column) for column in at.values()}),
                separator=source.separator,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            cause = "has a quotation mark that is never closed"
            raise InputError(cause, "Use the manifest as it came.", source.path) from None
        cells = (
            pl.col(str(column)).str.strip_chars(' \t\xa0"').replace("", None).alias(name)
            for name, column in at.items()
        )
        absent = (pl.lit(None, pl.String).alias(name) for name in wanted if name not in at)
        named = pl.col("locus") != source.header[source.marker or 0]  # not null, nor a header
        yield table.select(*cells, *absent).filter(named)


def _body(source: Source) -> Iterator[bytes]:
    skip = source.header_line
    for text in stream.blocks(source.path, size=16 << 20):
        ends = [match.end() for match in islice(re.finditer(rb"\r\n?|\n", text), skip)]
        skip -= len(ends)
        text = b"" if skip else text[max(ends, default=0) :]
        if b"\n" not in text:
            text = text.replace(b"\r", b"\n")
        last = text.find(source.last_line) if source.last_line else -1
        yield text if last < 0 else text[: text.rfind(b"\n", 0, last) + 1]
        if last >= 0:
            return
