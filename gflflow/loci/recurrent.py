"""Who carries a recurrent CNV, and which loci the array cannot see."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gflflow.columns import SPAN, Columns
from gflflow.evaluate.intervals import on_reference, overlaps
from gflflow.wording import counted, examples

RECURRENT: Columns = {
    "sample": pl.String,  # null in the row of a locus that the array cannot see
    "locus": pl.String,
    "type": pl.String,
    "copy_number": pl.Int64,  # of the call that covers most of the locus
    "quality": pl.Float64,  # of that call
    "coverage": pl.Float64,  # share of the locus under the calls or, with no sample, the markers
    **SPAN,  # of that call or, with no sample, of the locus
}
RESEARCH_ONLY = (
    "Recurrent CNVs are listed for research, not for diagnosis. Confirm any with a clinical test."
)
MIN_MARKERS = 10  # to see a locus
MAX_GAP = 5  # markers between two calls that count as one

_Locus = dict[str, Any]  # a row of LOCI
_Call = dict[str, Any]
_NO_MARKERS = np.zeros(0, np.int64)


class _Match(NamedTuple):
    locus: _Locus
    call: _Call
    coverage: float
    fit: float  # the bases that the CNV and the locus share, over those that either has


def find_recurrent(
    calls: pl.DataFrame | Iterable[pl.DataFrame],
    loci: pl.DataFrame,
    markers: Mapping[str, np.ndarray],
) -> pl.DataFrame:
    """`RECURRENT`: the carriers in the order of the loci, and then the loci that cannot be seen.

    `calls` has `sample`, a span, `type`, `copy_number` and `quality`, and may come in pieces of
    whole samples. `loci` is from `recurrent_loci` or `read_recurrent`, and `markers` has each
    chromosome's sorted positions.
    """
    if "XY" in markers:
        markers = {**markers, "X": np.sort(np.r_[markers.get("X", _NO_MARKERS), markers["XY"]])}
    loci = on_reference(loci).with_row_index("order")
    pieces = [calls] if isinstance(calls, pl.DataFrame) else calls
    carriers = [found for piece in pieces for found in _carriers(piece, loci, markers)]
    rows: list[tuple] = [row for _, row in sorted(carriers, key=lambda one: (one[0], one[1][:3]))]
    for locus in loci.iter_rows(named=True):
        seen, spanned = _sight(locus, markers.get(locus["chrom"], _NO_MARKERS))
        if not seen:
            place = locus["chrom"], *_span(locus)
            rows.append((None, locus["locus"], locus["type"], None, None, spanned, *place))
    return pl.DataFrame(rows, schema=RECURRENT, orient="row")


def _carriers(
    calls: pl.DataFrame, loci: pl.DataFrame, markers: Mapping[str, np.ndarray]
) -> Iterator[tuple[int, tuple]]:
    """Rows of `RECURRENT`, each after the `order` of its locus."""
    calls = on_reference(calls.filter(pl.col("type").is_in(["loss", "gain"])))
    keys = "sample", "chrom", "type"
    touching = calls.select(keys)[overlaps(calls, loci)["left"]]
    calls = calls.join(touching, on=keys, how="semi").select(
        "sample", *SPAN, "type", "copy_number", "quality"
    )
    by_chrom = loci.rows_by_key("chrom", named=True, include_key=True)

    for (sample, chrom, kind), own in calls.sort("start").rows_by_key(keys, named=True).items():
        cnvs = list(_joined(own, markers.get(chrom, _NO_MARKERS)))
        wanted = (locus for locus in by_chrom[chrom] if locus["type"] in (None, kind))
        for locus, call, coverage, _ in _best([_match(locus, own, cnvs) for locus in wanted]):
            row = sample, locus["locus"], kind, call["copy_number"], call["quality"], coverage
            yield locus["order"], (*row, chrom, *_span(call))


def describe_recurrent(table: pl.DataFrame) -> list[str]:
    """Sentences on a `RECURRENT` table, for the terminal and the report."""
    carriers = table.drop_nulls("sample")
    unseen = table.filter(pl.col("sample").is_null())["locus"].unique(maintain_order=True)
    lines = []
    if len(carriers):
        named = carriers.select(pl.format("{} {} in {}", "locus", "type", "sample")).to_series()
        lines.append(f"{counted(len(named), 'recurrent CNV')}: {examples(named)}. {RESEARCH_ONLY}")
    if len(unseen):
        count = counted(len(unseen), "recurrent locus", "recurrent loci")
        lines.append(f"The array has too few markers at {count}: {examples(unseen, 3)}.")
    return lines


def _joined(calls: list[_Call], position: np.ndarray) -> Iterator[tuple[int, int]]:
    """The spans of CNVs, from calls sorted by start."""
    start, end = calls[0]["start"], calls[0]["end"]
    for call in calls[1:]:
        if position.searchsorted(call["start"]) - position.searchsorted(end, "right") > MAX_GAP:
            yield start, end
            start = call["start"]
        end = max(end, call["end"])
    yield start, end


def _match(locus: _Locus, calls: list[_Call], cnvs: list[tuple[int, int]]) -> _Match | None:
    """How a sample's CNVs of one direction lie on a locus, if together they meet its criteria."""
    span, size = _span(locus), _size(locus)
    cnvs = [cnv for cnv in cnvs if _shared(cnv, span)]
    overlap = sum(_shared(cnv, span) for cnv in cnvs)
    length = sum(end - start + 1 for start, end in cnvs)
    call = max(calls, key=lambda call: _shared(_span(call), span))

    def touched(part: tuple[int, int]) -> bool:
        return any(_shared(cnv, part) for cnv in cnvs)

    def covered(part: tuple[int, int]) -> bool:
        return any(start <= part[0] and part[1] <= end for start, end in cnvs)

    met = (
        _shared(_span(call), span) > 0  # and not merely a gap between two calls
        and overlap >= (locus["min_coverage"] or 0) * size
        and overlap >= (locus["min_overlap"] or 0)
        and length >= (locus["min_length"] or 0)
        and all(map(touched, locus["genes"] or ()))
        and (not locus["exons"] or any(map(covered, locus["exons"])))
    )
    return _Match(locus, call, overlap / size, overlap / (size + length - overlap)) if met else None


def _best(matches: list[_Match | None]) -> list[_Match]:
    """Of loci that lie mostly one inside the other, the one that fits the CNV best."""
    kept: list[_Match] = []
    for match in sorted(filter(None, matches), key=lambda match: -match.fit):
        if not any(_nested(match.locus, other.locus) for other in kept):
            kept.append(match)
    return kept


def _sight(locus: _Locus, position: np.ndarray) -> tuple[bool, float]:
    """Whether the markers could show a carrier, and the share of the locus that they span."""

    def within(start: int, end: int) -> np.ndarray:
        return position[position.searchsorted(start) : position.searchsorted(end, "right")]

    (start, end), size = _span(locus), _size(locus)
    inside = within(start, end)
    spanned = int(inside[-1] - inside[0] + 1) if len(inside) else 0
    # A CNV that must be longer than its locus is seen by the markers around it too.
    margin = max((locus["min_length"] or 0) - size, 0) // 2
    # One that must cover all of it is seen by the markers beyond its ends.
    share = locus["min_coverage"] if (locus["min_coverage"] or 1) < 1 else 0
    seen = (
        len(within(start - margin, end + margin)) >= MIN_MARKERS
        and spanned >= max(share * size, locus["min_overlap"] or 1)
        and all(inside[0] <= b and a <= inside[-1] for a, b in locus["genes"] or ())
    )
    return seen, spanned / size


def _nested(a: _Locus, b: _Locus) -> bool:
    return 2 * _shared(_span(a), _span(b)) > min(_size(a), _size(b))


def _span(row: dict[str, Any]) -> tuple[int, int]:
    return row["start"], row["end"]


def _size(row: dict[str, Any]) -> int:
    return row["end"] - row["start"] + 1


def _shared(a: tuple[int, int], b: tuple[int, int]) -> int:
    return max(min(a[1], b[1]) - max(a[0], b[0]) + 1, 0)
