"""Compiled scanners that cut a block of lines into marker keys and floats, in one pass.

A general CSV library pads short rows silently and knows no line numbers. These scanners also
leave each row's name, chromosome and position as raw text (its *key*), so that a sample whose
keys repeat the last sample's costs one checksum and no join.

Every block ends with a line end, which stops every loop, and is followed by PADDING bytes.
"""

from typing import Any

import numpy as np
from numba import uint64

from gflflow.jit import kernel
from gflflow.readers.fields import (
    COLON,
    CR,
    LF,
    PADDING,
    QUOTE,
    SPACE,
    TAB,
    Pointer,
    add_key,
    distance,
    line_ends,
    lowest_bit,
    marks,
    number,
    pointer,
    same,
    short_number,
)

# What a column is for. Zero and above are rows of the output values.
SKIP, NAME, CHROM, POSITION, SAMPLE = -1, -2, -3, -4, -5
# After a row that is not plain, this many are taken not to be.
_ODD_ROWS = 32

Array = np.ndarray[Any, Any]


@kernel
def count_line_ends(text: Array) -> int:
    """An upper bound on the number of lines of a padded block."""
    start, count = pointer(text), 0
    for first in range(0, len(text) - PADDING, PADDING):
        count += line_ends(start, first)
    return count


@kernel
def _plain_rows(
    text: Pointer,
    size: int,
    separator: int,
    roles: Pointer,
    columns: int,
    heading: Pointer,
    heading_size: int,
    values: Pointer,
    room: int,
    keys: Pointer,
    ends: Pointer,
    lines: Pointer,
    sample: tuple[int, int],
    place: tuple[int, int, int],
) -> tuple[int, int, int]:
    """Take rows of one sample that have no blanks, quotes or odd fields, as nearly all do.

    `place` is the offset, the row and the line to start at. Returns those of the first other.
    """
    i, row, line = place
    end = ends[row]
    while i < size:
        name_start = name_stop = chrom_start = chrom_stop = position_start = position_stop = 0
        start = base = i
        bits, closer = marks(text, base, separator), separator
        for column in range(columns):
            while not bits:
                base += PADDING
                bits = marks(text, base, separator)
            stop = base + lowest_bit(bits)
            bits &= bits - uint64(1)
            closer, role = text[stop], roles[column]
            if stop == start or (closer != separator) != (column == columns - 1):
                return i, row, line
            if role >= 0:
                value = short_number(text, start, stop)
                if value == np.inf:
                    value = number(text, start, stop)
                    if value == np.inf:
                        return i, row, line
                values[role * room + row] = value
            elif role == NAME:
                name_start, name_stop = start, stop
            elif role == CHROM:
                chrom_start, chrom_stop = start, stop
            elif role == POSITION:
                position_start, position_stop = start, stop
            elif role == SAMPLE and not same(text, start, stop, text, sample[0], sample[1]):
                return i, row, line
            start = stop + 1
        if (closer != LF and closer != CR) or same(
            text, name_start, name_stop, heading, 0, heading_size
        ):
            break
        end = add_key(text, name_start, name_stop, keys, end, TAB)
        end = add_key(text, chrom_start, chrom_stop, keys, end, TAB)
        end = add_key(text, position_start, position_stop, keys, end, LF)
        ends[row + 1], lines[row] = end, line
        i, row, line = start + ((closer == CR) & (text[start] == LF)), row + 1, line + 1
    return i, row, line


@kernel
def _ends_field(byte: int, separator: int, other: int) -> bool:
    return (byte == separator) | (byte == other) | (byte == LF) | (byte == CR)


@kernel
def _note(notes: Array, count: int, a: int, b: int, c: int, d: int) -> int:
    """Add a row if there is room. Return the new count in any case."""
    if count < len(notes):
        notes[count, 0], notes[count, 1], notes[count, 2], notes[count, 3] = a, b, c, d
    return count + 1


@kernel
def scan_table(
    block: Array,
    separator: int,
    roles: Array,
    heading: Array,
    values: Array,
    keys: Array,
    ends: Array,
    lines: Array,
    runs: Array,
    odd_lines: Array,
    odd_fields: Array,
) -> tuple[int, int, int, int, int]:
    """Fill `values[:, row]`, the row's key and its end in `keys`, and its line in the block.

    `runs` gets (first row, start, stop, hash) for each run of rows with one sample ID. As far
    as they have room, `odd_lines` gets (line, start, stop, 0) of each line that is not a row,
    and `odd_fields` (value, row, start, stop) of each field that is not a plain number. Returns
    the numbers of rows, runs, lines, odd lines and odd fields. A line with `heading` for its
    marker name is a repeated header.
    """
    text, size = pointer(block), len(block) - PADDING
    other_blank = SPACE if separator == TAB else TAB
    other_separator = TAB if separator == SPACE else separator
    row = n_runs = line = n_lines = n_fields = 0
    i = last_start = last_stop = 0
    retry = 1
    while i < size:
        if row >= retry:
            first = row
            i, row, line = _plain_rows(
                text, size, separator, pointer(roles), len(roles), pointer(heading), len(heading),
                pointer(values), values.shape[1], pointer(keys), pointer(ends), pointer(lines),
                (last_start, last_stop), (i, row, line),
            )  # fmt: skip
            retry = row + (1 if row > first else _ODD_ROWS)
            if i >= size:
                break
        line_start, n_odd, end = i, n_fields, ends[row]
        name_start = name_stop = chrom_start = chrom_stop = 0
        position_start = position_stop = sample_start = sample_stop = 0
        column = filled = 0
        while True:
            while text[i] == SPACE or text[i] == other_blank:
                i += 1
            start = stop = i
            quoted = text[i] == QUOTE
            if quoted:
                i += 1
                start = i
                while text[i] != LF and text[i] != CR:
                    if text[i] == QUOTE:
                        if text[i + 1] != QUOTE:
                            break
                        i += 1
                    i += 1
                stop = i
                while start < stop and text[start] == SPACE:
                    start += 1
            i += distance(text, i, separator)
            while not _ends_field(text[i], separator, other_separator):
                i += 1 + distance(text, i + 1, separator)
            if not quoted:
                stop = i
            while stop > start and (text[stop - 1] == SPACE or text[stop - 1] == other_blank):
                stop -= 1
            if stop > start:
                filled = column + 1
            role = roles[column] if column < len(roles) else SKIP
            if role >= 0:
                value = number(text, start, stop)
                values[role, row] = value
                if value == np.inf:
                    n_fields = _note(odd_fields, n_fields, role, row, start, stop)
            elif role == NAME:
                name_start, name_stop = start, stop
            elif role == CHROM:
                chrom_start, chrom_stop = start, stop
            elif role == POSITION:
                position_start, position_stop = start, stop
            elif role == SAMPLE:
                sample_start, sample_stop = start, stop
            column += 1
            if text[i] == LF or text[i] == CR:
                break
            i += 1
        if (
            column < len(roles)
            or filled > len(roles)
            or (name_start == name_stop and position_start == position_stop)
            or same(text, name_start, name_stop, pointer(heading), 0, len(heading))
        ):
            n_fields = n_odd
            if filled:
                n_lines = _note(odd_lines, n_lines, line, line_start, i, 0)
        else:
            end = add_key(text, name_start, name_stop, pointer(keys), end, TAB)
            end = add_key(text, chrom_start, chrom_stop, pointer(keys), end, TAB)
            end = add_key(text, position_start, position_stop, pointer(keys), end, LF)
            if not row or not same(text, sample_start, sample_stop, text, last_start, last_stop):
                last_start, last_stop = sample_start, sample_stop
                code = uint64(0xCBF29CE484222325)  # FNV-1a
                for k in range(sample_start, sample_stop):
                    code = (code ^ uint64(text[k])) * uint64(0x100000001B3)
                runs[n_runs, 0], runs[n_runs, 1] = row, sample_start
                runs[n_runs, 2], runs[n_runs, 3] = sample_stop, np.int64(code)
                n_runs += 1
            ends[row + 1], lines[row] = end, line
            row += 1
        i += 1
        if text[i - 1] == CR and i < size and text[i] == LF:
            i += 1
        line += 1
    return row, n_runs, line, n_lines, n_fields


@kernel
def scan_vcf(
    block: Array,
    tags: Array,
    values: Array,
    keys: Array,
    ends: Array,
    lines: Array,
    odd_lines: Array,
    odd_fields: Array,
) -> tuple[int, int, int, int, int]:
    """`scan_table` for VCF records, whose FORMAT may differ from one to the next.

    `tags` holds the FORMAT keys to read, each followed by a colon. Their values for one sample
    are neighbors in `values`, which starts as NaN.
    """
    text, size = pointer(block), len(block) - PADDING
    tag_starts = [0] + [k + 1 for k in range(len(tags)) if tags[k] == COLON]
    n_tags = len(tag_starts) - 1
    places = np.empty(n_tags, np.int64)
    fixed = np.zeros(4, np.int64)  # where CHROM, POS, ID and REF start
    n_columns = 9 + len(values) // n_tags
    row = line = n_lines = n_fields = 0
    i = end = 0
    while i < size:
        line_start, n_odd = i, n_fields
        places[:] = -1
        column = place = 0
        while True:
            start = i
            while text[i] > CR and (column < 8 or text[i] != COLON):
                i += 1
            if column < 4:
                fixed[column] = start
            for tag in range(n_tags if 8 <= column < n_columns else 0):
                if column == 8:
                    if same(
                        text, start, i, pointer(tags), tag_starts[tag], tag_starts[tag + 1] - 1
                    ):
                        places[tag] = place
                elif places[tag] == place:
                    slot = (column - 9) * n_tags + tag
                    values[slot, row] = number(text, start, i)
                    if values[slot, row] == np.inf:
                        n_fields = _note(odd_fields, n_fields, slot, row, start, i)
            if text[i] == LF or text[i] == CR:
                break
            column, place = (column, place + 1) if text[i] == COLON else (column + 1, 0)
            i += 1
        if column + 1 != n_columns or text[i - 1] == TAB:
            n_fields = n_odd
            values[:, row] = np.nan
            if i > line_start:
                n_lines = _note(odd_lines, n_lines, line, line_start, i, 0)
        else:
            end = add_key(text, fixed[2], fixed[3] - 1, pointer(keys), end, TAB)
            end = add_key(text, fixed[0], fixed[1] - 1, pointer(keys), end, TAB)
            end = add_key(text, fixed[1], fixed[2] - 1, pointer(keys), end, LF)
            ends[row + 1], lines[row] = end, line
            row += 1
        i += 1
        if text[i - 1] == CR and i < size and text[i] == LF:
            i += 1
        line += 1
    return row, 0, line, n_lines, n_fields


@kernel
def take_keys(keys: Array, ends: Array, rows: Array) -> tuple[Array, Array]:
    """The keys of some rows, and their new ends."""
    taken = np.empty(ends[-1], np.uint8)
    new_ends = np.zeros(len(rows) + 1, np.int64)
    end = 0
    for k, row in enumerate(rows):
        length = ends[row + 1] - ends[row]
        start = ends[row]
        for i in range(length):
            taken[uint64(end + i)] = keys[uint64(start + i)]
        end += length
        new_ends[k + 1] = end
    return taken, new_ends
