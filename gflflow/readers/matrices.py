"""Recognizing a table with a column of numbers for each sample, and what those numbers are."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from gflflow.errors import InputError
from gflflow.readers import text
from gflflow.readers.channels import holds_numbers, place_channel_matrix, suggests_channel
from gflflow.readers.numbers import parse_number
from gflflow.readers.source import Source
from gflflow.readers.stream import SideFileError
from gflflow.readers.text import find_columns, key, split

_STATISTICS = ("cr", "fld", "hetso", "homro", "conversion type", "n aa", "n ab", "n bb")
_CONFIDENCES = re.compile(r"(?i)confidence|gc[\W_]?score")


def place_matrix(source: Source, annotations: Sequence[int]) -> bool:
    """Recognize a column of numbers per sample besides `annotations`, and tell their signal."""
    known = {*annotations, source.marker, source.chrom, source.position}
    columns = [column for column in range(len(source.header)) if column not in known]
    hints = [
        s
        for s, words in (("lrr", "lrr|log.?[r2]"), ("baf", "baf|b.?allele|bfreq"))
        if re.search(words, source.path.name, re.I)
    ]
    if source.sample is not None or (source.marker is None and source.position is None):
        return False
    if not columns or (len(columns) < 2 and not hints and not suggests_channel(source)):
        return False
    # Sorted markers can start in a deletion or a run of homozygosity, so look well down the file.
    below = (line for n, line in text.read_lines(source.path, []) if n > source.header_line)
    depth = max(30, min(1000, 1_000_000 // len(source.header)))
    rows = [split(line, source.separator) for line in islice(below, depth)]
    cells = {i: [row[i] for row in rows if i < len(row)] for i in columns[:20] + columns[-5:]}
    if source.rules > 1 and place_channel_matrix(source, list(cells.values()), hinted=bool(hints)):
        others = [i for i in cells if not holds_numbers(cells[i])]
    else:
        kind = {i: _kind(column) for i, column in cells.items()}
        kinds = Counter(kind.values())
        if kinds["lrr"] and kinds["baf"]:  # one sample's columns, under names we do not know
            return False
        unsure = kinds["other"] or not kinds["either"]
        if (kinds["lrr"] + kinds["baf"] <= kinds["other"] and unsure) or len(columns) < 2 - len(
            hints
        ):
            return False
        if source.rules > 2 and not hints:
            like_signals = bool(kinds["lrr"] or kinds["baf"])
            _refuse_genotyping(source, list(cells.values()), like_signals=like_signals)
        others = [i for i in kind if kind[i] == "other"]
        signal = "lrr" if kinds["lrr"] or (hints == ["lrr"] and not kinds["baf"]) else "baf"
        source.layout, source.signals = "matrix", (signal,)
    if others:
        words = ", ".join(source.header[i] for i in others)
        source.notes.append(f"{source.path}: not taken for samples: {words}.")
        columns = [column for column in columns if column not in others]
    source.samples, source.columns = [source.header[i] for i in columns], list(columns)
    for sample, count in Counter(source.samples).items():
        if count > 1:
            cause = f"repeats the sample ID {sample!r} in its header"
            raise InputError(cause, "Rename one of the columns.", source.path, source.header_line)
    return True


def _kind(cells: list[str]) -> str:
    parsed = [parse_number(cell) for cell in cells]
    values = [value for value in parsed if value is not None and math.isfinite(value)]
    if parsed.count(None) + sum(abs(value) > 12 for value in values) > len(cells) / 4:
        return "other"
    if not values:
        return "empty"
    if min(values) < -0.05:
        return "lrr"
    ends = sum(value > 0.9 for value in values), sum(value < 0.1 for value in values)
    return "baf" if len(values) >= 30 and min(ends) > len(values) / 6 else "either"


def _refuse_genotyping(source: Source, columns: list[list[str]], *, like_signals: bool) -> None:
    """Set aside the tables of the same shape that a genotyping program leaves beside signals."""
    values = {parse_number(cell) for cells in columns for cell in cells}
    numbers = [value for value in values if value is not None and math.isfinite(value)]
    of_power_tools = key(source.header[0]) == "probesetid"
    if len(find_columns(source.header, _STATISTICS)) > 1:
        what = "statistics of probe sets"
    elif len(numbers) > 2 and all(number.is_integer() for number in numbers):
        what = "whole numbers, such as genotype calls"
    elif _CONFIDENCES.search(source.path.name) or (of_power_tools and not like_signals):
        what = "the confidences of genotypes, by all signs"
    else:
        return
    remedy = "Give the allele summaries, or LRR and BAF. If it is one of those, say so in its name."
    raise SideFileError(f"holds {what}, and not signals", remedy, source.path)
