"""The calls for annotators: each record is one deletion or one duplication, and nothing else.

AnnotSV takes any genotype but 0/0 for a carrier, VEP passes over a record with both <DEL> and
<DUP>, and ClassifyCNV wants DEL or DUP in BED's fourth column.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from gflflow.evaluate.intervals import on_reference
from gflflow.export.names import as_word
from gflflow.export.vcf import DEFINITIONS, contig_names, header_lines, site_columns

_ALLELES = {"loss": "DEL", "gain": "DUP"}
_DEFINITIONS = "".join(line for line in DEFINITIONS.splitlines(True) if "##FORMAT" not in line)
_DEFINITIONS += '##FORMAT=<ID=GT,Number=1,Type=String,Description="0/0 unless it has the call">\n'
_NO_CALL_HERE = b"\t0/0"


def as_events(calls: pl.DataFrame) -> pl.DataFrame:
    """Add `allele`, and `homozygous`: no copy is left, or there are two or more extra."""
    copies = pl.col("copy_number")
    return calls.with_columns(
        allele=pl.col("type").replace_strict(_ALLELES, default=None, return_dtype=pl.String),
        homozygous=(copies == 0) | (copies >= pl.col("expected_copy_number") + 2),
    )


def event_vcf_lines(
    samples: pl.Series,
    pieces: Iterable[tuple[pl.DataFrame, pl.DataFrame]],
    markers: Mapping[str, np.ndarray],
    names: Mapping[str, str],
    build: str | None,
) -> Iterator[bytes]:
    """A record for each region's losses, and one for its gains.

    A piece is some regions in `vcf_order`, and their calls from `as_events`.
    """
    contigs, columns = contig_names(markers), samples.to_frame("sample").with_row_index("column")
    yield from header_lines((names[sample] for sample in samples), contigs, _DEFINITIONS, build)
    blank = np.frombuffer(_NO_CALL_HERE * len(samples), np.uint8).reshape(len(samples), -1)
    for regions, calls in pieces:
        carriers = calls.drop_nulls("allele").join(columns, "sample").group_by("region", "allele")
        events = regions.with_row_index("row").join(carriers.agg("column", "homozygous"), "region")
        for event in events.sort("row", "allele").iter_rows(named=True):
            cells, column = blank.copy(), np.array(event["column"])
            cells[column, 3] = cells[column[np.array(event["homozygous"], bool)], 1] = ord("1")
            event["region"] += f":{event['allele']}"
            site = site_columns(event, (event["allele"],), markers[event["chrom"]])
            yield f"{contigs[event['chrom']]}\t{site}\tGT".encode() + cells.tobytes() + b"\n"


def event_bed(events: pl.DataFrame) -> pl.DataFrame:
    """Each distinct span and allele of calls from `as_events`, as BED's four columns."""
    spans = on_reference(events.drop_nulls("allele"))
    words = {chrom: as_word(chrom) for chrom in spans["chrom"].unique()}
    chrom = pl.col("chrom").replace_strict(words, return_dtype=pl.String)
    return spans.select(chrom, pl.col("start") - 1, "end", "allele").unique()
