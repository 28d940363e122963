"""Streaming the rows of any signal file or map, a block at a time."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gflflow.errors import InputError
from gflflow.intensities import NO_SIGNAL
from gflflow.readers import scan, stream
from gflflow.readers.alleles import (
    INTENSITY_ONLY,
    marked_intensity_only,
    to_b_frequency,
    vcf_alleles,
    without_alleles,
)
from gflflow.readers.fields import PADDING, QUOTE
from gflflow.readers.genome import JOINED_PLACE, NO_CHROMOSOME, chromosome_name
from gflflow.readers.illumina import read_scan
from gflflow.readers.numbers import parse_number
from gflflow.readers.source import SCANS, Source, Tally
from gflflow.readers.stream import COPY_AGAIN, Checksum, decode
from gflflow.readers.summaries import pair_alleles
from gflflow.readers.text import is_blank, key, split, trim
from gflflow.readers.vcf import read_bcf

_LINE_END = re.compile(rb"\r\n?|\n")
_LONG_BLOCK = 32 << 20
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
# A few bad rows are set aside and counted. More mean that the file is misunderstood.
_MOST_UNPARSABLE = 0.1


@dataclass
class Block:
    """Consecutive rows, or in a long file those of one sample among them."""

    sample: str  # from the sample column, if there is one
    keys: NDArray[np.uint8]  # a line per row: name, chromosome and position, as written
    values: NDArray[np.float32]  # [sample × signal, row]
    lines: NDArray[np.int64]  # counted from the offset where reading began


def read_blocks(
    source: Source,
    tally: Tally,
    start: int = 0,
    stop: int | None = None,
    checksums: Mapping[Path, Checksum] | None = None,
) -> Iterator[Block]:
    """Yield the rows of a file, or of the lines between two byte offsets."""
    checksums = checksums or {}
    if source.layout == "bcf" or source.layout in SCANS:
        pieces = read_bcf(source) if source.layout == "bcf" else [read_scan(source, checksums)]
        for keys, values in pieces:
            slots, rows = np.divmod(np.flatnonzero(np.isinf(values)), values.shape[1])
            values[slots, rows] = _finite(values[slots, rows], slots, source, tally)
            first = source.header_line + tally.rows + 1
            tally.rows += values.shape[1]
            lines = np.arange(first, first + values.shape[1])
            yield Block("", np.frombuffer(keys, np.uint8), values, lines)
    elif source.layout == "summary":
        rows_of_alleles = replace(source, signals=("allele",))
        blocks = _read_text(rows_of_alleles, tally, start, stop, checksums.get(source.path))
        unpaired = ((block.keys, block.values, block.lines) for block in blocks)
        for paired in pair_alleles(unpaired, source, tally, start, stop):
            yield Block("", *paired)
    else:
        yield from _read_text(source, tally, start, stop, checksums.get(source.path))


def _read_text(
    source: Source, tally: Tally, start: int, stop: int | None, checksum: Checksum | None
) -> Iterator[Block]:
    reader = _Reader(source, tally, start)
    skip = 0 if start else source.header_line
    previous = b""
    # Wide tables and reports sorted by marker need long blocks, to have many rows of each sample.
    by_marker = source.layout == "long" and len(set(source.first_markers[:2])) == 1
    size = max(stream.BLOCK_BYTES, _LONG_BLOCK if by_marker else 2000 * len(source.header))
    size = min(size, _LONG_BLOCK)
    for text in stream.blocks(source.path, start, stop, size, checksum):
        if skip:
            ends = [match.end() for match in islice(_LINE_END.finditer(text), skip)]
            skip, reader.line = skip - len(ends), reader.line + len(ends)
            text = b"" if skip else text[ends[-1] :]
        last = text.find(source.last_line) if source.last_line else -1
        if last >= 0:
            text = text[: max(text.rfind(b"\n", 0, last), text.rfind(b"\r", 0, last)) + 1]
        if text and not text.endswith((b"\n", b"\r")):
            reader.check_last_line(text, previous)
            text = text.rstrip(b"\x1a") + b"\n"
        if text:
            yield from reader.scan(text)
            previous = text
        if last >= 0:
            break
    reader.check_share()


def _finite(
    numbers: NDArray[np.floating], slots: NDArray[np.int64], source: Source, tally: Tally
) -> NDArray[np.floating]:
    """Count and replace the infinities among values that go into these rows of a block."""
    infinite = np.isinf(numbers)
    tally.infinite += int(infinite.sum())
    is_lrr = (np.array(source.signals) == "lrr")[slots % len(source.signals)]
    silent = is_lrr & (numbers < 0) & (source.rules > 1)
    return np.where(infinite, np.where(silent, NO_SIGNAL, np.nan), numbers)


class _Reader:
    def __init__(self, source: Source, tally: Tally, start: int) -> None:
        self.source, self.tally, self.start = source, tally, start
        self.line = 1
        self.last_row = self.last_short = 0
        self.n_values = len(source.samples) * len(source.signals)
        self.roles = np.full(len(source.header), scan.SKIP, np.int32)
        for role, column in (
            (scan.NAME, source.marker),
            (scan.CHROM, source.chrom),
            (scan.POSITION, source.position),
            (scan.SAMPLE, source.sample),
            *enumerate(source.columns),
        ):
            if column is not None:
                self.roles[column] = role
        heading = "" if source.marker is None else source.header[source.marker]
        self.heading = np.frombuffer(heading.encode() or b"\n", np.uint8)

    def scan(self, text: bytes) -> Iterator[Block]:
        source, data = self.source, np.frombuffer(text + bytes(PADDING), np.uint8)
        room = 1 + min(scan.count_line_ends(data), len(text) // len(source.header))
        values = np.full((self.n_values, room), np.nan, np.float32)
        keys = np.empty(len(data) + 3 * room, np.uint8)
        ends, lines = np.zeros(room + 1, np.int64), np.empty(room, np.int64)
        runs = np.empty((room, 4), np.int64)
        # A second pass is needed only if the first found more odd things than it had room for.
        odd = np.empty((2, 1024, 4), np.int64)
        while True:
            if source.layout == "vcf":
                tags = np.frombuffer("".join(f"{tag}:" for tag in source.tags).encode(), np.uint8)
                found = scan.scan_vcf(data, tags, values, keys, ends, lines, *odd)
            else:
                layout = ord(source.separator), self.roles, self.heading
                found = scan.scan_table(data, *layout, values, keys, ends, lines, runs, *odd)
            rows, n_runs, n_lines, *counts = found
            if max(counts) <= odd.shape[1]:
                break
            odd = np.empty((2, max(counts), 4), np.int64)
        odd_lines, odd_fields = (notes[:count] for notes, count in zip(odd, counts, strict=True))
        values, ends, lines = values[:, :rows], ends[: rows + 1], lines[:rows] + self.line
        for line, begin, end, _ in odd_lines.tolist():
            self._odd_line(self.line + line, decode(text[begin:end]))
        if source.lrr_scale != 1:
            values[:: len(source.signals)] *= source.lrr_scale
        if len(odd_fields):
            self._odd_fields(text, odd_fields, values, lines)
        if source.turns_baf and rows:
            to_b_frequency(values, vcf_alleles(text, lines - self.line), source)
        if source.marks_intensity_only and rows and INTENSITY_ONLY.encode() in text:
            without_alleles(values, marked_intensity_only(text, lines - self.line), source)
        self.line += n_lines
        self.tally.rows += rows
        if not rows:
            return
        self.last_row = int(lines[-1])
        if not self.tally.notes and keys[: ends[-1]].max() > 127:
            for row in np.unique(
                ends.searchsorted(np.flatnonzero(keys[: ends[-1]] > 127), "right")
            ):
                self._check_code_page(keys[ends[row - 1] : ends[row]].tobytes(), lines[row - 1])
        if source.sample is None:
            yield Block("", keys[: ends[-1]], values, lines)
            return
        runs = runs[:n_runs]
        bounds = np.append(runs[:, 0], rows)
        _, first, codes = np.unique(runs[:, 3], return_index=True, return_inverse=True)
        if len(first) < n_runs:  # sorted by marker: bring each sample's rows together
            owner = np.repeat(first[codes], np.diff(bounds))
            order = np.argsort(owner, kind="stable")
            keys, ends = scan.take_keys(keys, ends, order)
            values, lines, runs = values[:, order], lines[order], runs[np.sort(first)]
            bounds = np.append(np.searchsorted(owner[order], np.sort(first)), rows)
        for (_, begin, end, _), a, b in zip(runs.tolist(), bounds[:-1], bounds[1:], strict=True):
            raw = text[begin:end]
            self._check_code_page(raw, lines[a])
            sample = decode(raw).strip()
            sample = sample.replace('""', '"') if text[begin - 1] == QUOTE else sample
            if sample.startswith('="') and sample.endswith('"'):
                sample = sample[2:-1]
            yield Block(sample, keys[ends[a] : ends[b]], values[:, a:b], lines[a:b])

    def check_last_line(self, text: bytes, previous: bytes) -> None:
        """Editors drop the last line end too, so look for other signs that the line was cut."""
        source = self.source
        last = decode(text)
        if is_blank(last) or (source.geo and last.startswith("!")):
            return
        self.tally.open_ended = True
        cells = split(last, source.separator)
        above = [decode(line) for line in previous[-(1 << 16) :].splitlines()[-200:]][1:]
        others = [split(line, source.separator)[-1] for line in above if not is_blank(line)]
        cell, lacks_fields = cells[-1], False
        if source.layout == "vcf":
            lacks_fields = len(cells) > 9 and cell != "." and cell.count(":") < cells[8].count(":")
            cell, *others = (other.rpartition(":")[2] for other in (cell, *others))
        numbers = [match for other in others if (match := re.fullmatch(r"-?\d+[.,](\d+)", other))]
        decimals = {len(match[1]) for match in numbers}
        fixed = len(others) >= 30 and len(numbers) == len(others) and len(decimals) == 1
        stump = re.fullmatch(r"-?\d*(?:[.,](\d*))?", cell)
        lacks_digits = stump and fixed and len(stump[1] or "") < min(decimals)
        unfinished = numbers and all(others) and re.fullmatch(r"-?|-?\d+[.,]", cell)
        if lacks_fields or lacks_digits or unfinished:
            raise self._error(self.line, "is truncated in the middle of its last line", COPY_AGAIN)

    def check_share(self) -> None:
        tally = self.tally
        cells = tally.rows * self.n_values
        many_rows = tally.bad_rows > _MOST_UNPARSABLE * tally.rows + 1 or not tally.rows
        if self.last_short > self.last_row and (tally.open_ended or tally.bad_rows == 1):
            raise self._error(self.last_short, "is truncated: its last row is short", COPY_AGAIN)
        if tally.first_bad and (many_rows or tally.bad_values > _MOST_UNPARSABLE * cells + 1):
            line, cause = tally.first_bad
            raise self._error(
                line,
                f"{cause}, and {tally.bad_rows + tally.bad_values - 1:,} more are as bad",
                "Export it again with tabs between fields, or write missing values as NaN.",
            )
        if tally.first_bad:
            line, cause = tally.first_bad
            tally.first_bad = self._absolute(line), cause

    def _check_code_page(self, name: bytes, line: int) -> None:
        if not self.tally.notes and (note := stream.code_page_note(self.source.path, name)):
            stream.refuse_garbled(decode(name), self.source.path, self._absolute(int(line)))
            self.tally.notes.append(note)

    def _odd_line(self, line: int, text: str) -> None:
        source = self.source
        if text.lstrip('" ').startswith("#") or is_blank(text):
            return
        if source.geo and text.startswith("^"):
            cause = "holds a second record of GEO"
            raise self._error(line, cause, "Give each sample's table as a file of its own.")
        if source.geo and text.lstrip('"').startswith("!"):
            return
        cells = split(text.lstrip("\ufeff"), source.separator)
        header = [name for name in source.header if name]
        if source.marker is not None and source.header[source.marker] in filter(None, cells):
            if list(map(key, filter(None, cells))) != list(map(key, header)):
                cause = "has a second header, with other columns"
                raise self._error(line, cause, "Give the files separately, not joined.")
            return
        width = len(source.header)
        count = len(cells) if len(cells) <= width else len(trim(cells))
        if count > stream.MAX_FIELDS:
            raise self._error(line, f"has more fields than the limit of {stream.MAX_FIELDS:,}", "")
        if count < width:
            self.last_short = line
        self.tally.bad_rows += 1
        cause = f"has {count} fields where the header has {width}"
        self._first_bad(line, cause if count != width else "has no marker name or no value")

    def _odd_fields(
        self,
        text: bytes,
        fields: NDArray[np.int64],
        values: NDArray[np.float32],
        lines: NDArray[np.int64],
    ) -> None:
        words = [text[begin:end] for begin, end in fields[:, 2:].tolist()]
        meanings = {}
        for word, count in Counter(words).items():
            value = parse_number(decode(word))
            if self.source.layout == "map":
                value = _FLAGS.get(decode(word).lower(), value)
            if value is None:
                if not self.tally.bad_values:
                    line = int(lines[fields[words.index(word), 1]])
                    self._first_bad(line, f"has {decode(word)[:40]!r} where a number should be")
                self.tally.bad_values += count
            elif abs(value) > np.finfo(np.float32).max.item():
                value *= math.inf
            meanings[word] = math.nan if value is None else value
        numbers = np.array([meanings[word] for word in words])
        numbers[fields[:, 0] % len(self.source.signals) == 0] *= self.source.lrr_scale
        values[fields[:, 0], fields[:, 1]] = _finite(numbers, fields[:, 0], self.source, self.tally)

    def _first_bad(self, line: int, cause: str) -> None:
        self.tally.first_bad = min(self.tally.first_bad or (line, cause), (line, cause))

    def _absolute(self, line: int) -> int:
        return stream.line_at(self.source.path, self.start) + line - 1

    def _error(self, line: int, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.source.path, self._absolute(line))


def parse_keys(keys: bytes, source: Source) -> pl.DataFrame:
    """Columns `locus`, `chrom` and `position`; the last two are null for an unplaced marker.

    `garbled` marks a position that was given but is not a whole number.
    """
    # The first line keeps polars from taking a leading empty name for a blank line.
    table = pl.read_csv(
        b"locus\tchrom\ttext\n" + (keys if keys.isascii() else decode(keys).encode()),
        separator="\t",
        quote_char=None,
        infer_schema=False,
    )
    text = pl.col("text")
    if source.joined_place:  # A control has a word here, and is unplaced.
        parts = text.str.extract_groups(JOINED_PLACE).struct
        apart = pl.col("chrom").is_not_null()  # as `keep_list` writes markers that had no name
        table = table.with_columns(
            chrom=pl.coalesce("chrom", parts.field("1")),
            text=pl.when(apart).then(text).otherwise(parts.field("2")),
        )
    table = table.with_columns(position=text.cast(pl.Int64, strict=False), garbled=False)
    if table["position"].null_count() > table["text"].null_count():
        grouped = text.str.contains(r"^\d{1,3}([,.'\s]\d{3})+$")
        plain = pl.when(grouped).then(text.str.replace_all(r"\D", ""))
        number = plain.otherwise(text.str.replace(",", ".")).cast(pl.Float64, strict=False)
        # Excel's 1.23457E+08 has lost digits, whereas R writes 1e+05 only when it is exact.
        whole = (number == number.floor()) & ~text.str.contains(r"^\d[.,]\d{2,5}E\+0[6-9]$")
        table = table.with_columns(
            position=pl.when(whole).then(number).cast(pl.Int64, strict=False)
        )
        unread = table.filter(pl.col("position").is_null())["text"].drop_nulls().unique()
        garbled = [cell for cell in unread if not math.isnan(parse_number(cell) or 0)]
        table = table.with_columns(garbled=text.is_in(garbled).fill_null(False))
    names = {
        name: chromosome_name(name, accessions=source.rules > 1)
        for name in table["chrom"].drop_nulls().unique()
    }
    chrom = pl.col("chrom").replace_strict(names, default=None, return_dtype=pl.String)
    if source.chrom is None and source.marker is None and not source.joined_place:
        chrom = pl.lit(NO_CHROMOSOME)
    placed = chrom.is_not_null() & (pl.col("position") > 0)
    table = table.select(
        "locus",
        chrom=pl.when(placed).then(chrom),
        position=pl.when(placed).then("position"),
        garbled="garbled",
    )
    nameless = pl.col("locus").is_null() | (pl.col("locus") == ".")
    if table.select(nameless.any()).item():
        place = pl.format("{}:{}", "chrom", "position").fill_null(".")
        table = table.with_columns(place=pl.when(nameless).then(place))
        copy = pl.int_range(1, pl.len() + 1).over("place")
        name = pl.when(copy > 1).then(pl.format("{}#{}", "place", copy)).otherwise("place")
        table = table.with_columns(locus=pl.when(nameless).then(name).otherwise("locus")).drop(
            "place"
        )
    return table


def find_line(source: Source, marker: str, sample: str | None = None, occurrence: int = 1) -> int:
    """The line on which a marker turns up, for messages. It reads the file again."""
    for block in read_blocks(source, Tally()):
        if sample is None or source.sample is None or block.sample == sample:
            rows = (parse_keys(block.keys.tobytes(), source)["locus"] == marker).arg_true()
            if len(rows) >= occurrence:
                return int(block.lines[rows[occurrence - 1]])
            occurrence -= len(rows)
    return source.header_line
