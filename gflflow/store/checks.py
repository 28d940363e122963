"""Faults that show only when files are compared: repeated samples and clean truncations."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gflflow.errors import InputError
from gflflow.readers.pedigree import PedigreeFile
from gflflow.readers.records import find_line, parse_keys, read_blocks
from gflflow.readers.sheet import Sheet
from gflflow.readers.source import SECOND_SIGNAL, Source, Tally
from gflflow.readers.stream import COPY_AGAIN
from gflflow.store.lists import read_codes, read_keys
from gflflow.store.manifest import FileRecord, Order, RowRecord
from gflflow.store.naming import Array, check_matches, match_arrays
from gflflow.wording import examples

_RENAME = "Remove one, or give each file its own ID in a sample sheet (file, sample, subject)."


def plan_rows(
    sources: Sequence[Source],
    samples: Sequence[Sequence[str]],
    sheet: Sheet | None,
    pedigree: PedigreeFile | None,
    *,
    complete: bool = True,
) -> list[RowRecord]:
    """Give each sample of each file its final ID and its row.

    With `complete` off, long files are known only by their first sample.
    """
    known = [complete or source.layout != "long" for source in sources]
    parts = [
        (source, Array(source.path, inner, len(ids) == 1))
        for source, ids in zip(sources, samples, strict=True)
        for inner in ids
    ]
    leaders = [(source, array) for source, array in parts if source.signals[0] in SECOND_SIGNAL]
    matches = match_arrays([array for _, array in leaders], sheet, pedigree)
    rows: dict[str, RowRecord] = {}
    starts: dict[tuple[str, str], Source] = {}
    lacking: dict[tuple[str, str], list[RowRecord]] = defaultdict(list)  # by ID and signal
    firsts: dict[str, Source] = {}
    unpaired: dict[tuple[str, str], tuple[Source, str]] = {}
    for (source, array), match in zip(leaders, matches, strict=True):
        # Files that start at different markers may be one sample's chromosomes.
        other = starts.setdefault((match.sample, source.first_markers[0]), source)
        if (first := firsts.setdefault(match.sample, source)).signals[0] != source.signals[0]:
            raise repeated_sample(match.sample, source, array.inner_id, first.path)
        if match.sample in rows and (other is not source or _holds(rows[match.sample], source)):
            raise repeated_sample(match.sample, source, array.inner_id, other.path)
        row = rows.setdefault(match.sample, RowRecord(match.sample, []))
        row.parts.append((str(source.path), array.inner_id))
        if match.entry:
            row.tumor, row.excluded = match.entry.role == "tumor", match.entry.excluded
        second = array.id, SECOND_SIGNAL[source.signals[0]]
        if len(source.signals) == 1 and row not in lacking[second]:
            lacking[second].append(row)
            unpaired |= {second: (source, array.id)} if source.intensities else {}
    for source, array in parts:
        if source.signals[0] not in SECOND_SIGNAL:
            second = array.id, source.signals[0]
            if len(lacking[second]) == 1:
                lacking[second][0].parts.append((str(source.path), array.inner_id))
                unpaired.pop(second, None)
            elif source.intensities:
                raise _one_channel(source, array.id)
            elif all(known):
                raise InputError(
                    f"has BAF for {array.id!r}, but no LRR matrix has exactly one such sample",
                    "Export Log R Ratio too, in this file or in a matrix with the same sample IDs. "
                    "If the column has another name, give it under ingest.columns in the config.",
                    source.path,
                    source.header_line,
                )
    for source, sample in unpaired.values():
        raise _one_channel(source, sample)
    if all(known):
        check_matches(matches, sheet, pedigree)
    return list(rows.values())


def _one_channel(source: Source, sample: str) -> InputError:
    return InputError(
        f"is by its name a matrix of one channel, and no one matrix has the other for {sample!r}",
        "Give both, with X and Y, R and theta, or A and B as words in their names. "
        "If it is LRR or BAF, put that in its name.",
        source.path,
        source.header_line,
    )


def _holds(row: RowRecord, source: Source) -> bool:
    return any(path == str(source.path) for path, _ in row.parts)


def repeated_sample(sample: str, source: Source, inner_id: str, other: Path | str) -> InputError:
    """The error for an ID that two files use."""
    line = source.header_line or None
    if source.layout == "long":
        line = next(int(b.lines[0]) for b in read_blocks(source, Tally()) if b.sample == inner_id)
    return InputError(f"repeats the sample ID {sample!r} of {other}", _RENAME, source.path, line)


def repeated_within(source: Source, inner_id: str, order: Order, lists: Path) -> InputError:
    """The error for a sample whose markers come twice in one file."""
    keys = (read_keys(lists, checksum, n, np.arange(n)) for checksum, n in order)
    names = parse_keys(b"".join(keys), source)["locus"]
    marker = names.filter(~names.is_first_distinct() & (names != "."))[0]
    what = f"the sample ID {inner_id!r}" if source.layout == "long" else "its markers"
    return InputError(
        f"repeats {what}: {marker} and many other markers come a second time",
        "Give each array its own ID, in a Sample ID column or a file of its own.",
        source.path,
        find_line(source, marker, inner_id, occurrence=2),
    )


def check_endings(sources: Sequence[Source], files: Sequence[FileRecord], lists: Path) -> list[str]:
    """Look for files that stop partway through the marker order of another sample.

    Within one report, or without a final line end, that is a truncation. Otherwise it may be a
    deliberate subset, and the user is warned.
    """
    longest: dict[str, Order] = {}  # by first marker, so that each array has its own
    for source, file in zip(sources, files, strict=True):
        first = source.first_markers[0]
        longest[first] = max(longest.get(first, ()), *file.orders, key=_length)
    compared: dict[tuple[Order, Order], bool] = {}

    def stops_short(order: Order, whole: Order) -> bool:
        if _length(order) < _length(whole) and (order, whole) not in compared:
            start, rest = (read_codes(lists, one) >> 1 for one in (order, whole))
            # If the longer one starts again, it is two samples under one ID.
            again = rest[len(start)] == rest[0]
            compared[order, whole] = not again and np.array_equal(start, rest[: len(start)])
        return compared.get((order, whole), False)

    short, open_ended = [], []
    for source, file in zip(sources, files, strict=True):
        orders = [file.order(sample) for sample in file.samples]
        lengths = list(map(_length, orders))
        # Sorted by sample, only the last is short. Sorted by marker, all are within one row.
        regular = len(set(lengths[:-1])) == 1 or lengths[0] - lengths[-1] == 1
        inside = regular and lengths == sorted(lengths, reverse=True)
        inside = inside and stops_short(orders[-1], orders[0])
        whole = orders[0] if inside else longest[source.first_markers[0]]
        cut = stops_short(orders[-1], whole)
        if cut and (inside or file.tally.open_ended):
            raise InputError(
                f"is truncated: its last sample stops after {lengths[-1]:,} of the "
                f"{_length(whole):,} markers that others have",
                COPY_AGAIN,
                source.path,
                max(int(block.lines[-1]) for block in read_blocks(source, Tally())),
            )
        if cut:
            short.append(source.path)
        elif file.tally.open_ended:
            open_ended.append(source.path)
    return [
        f"{examples(paths)}: {symptom}. Check for truncation."
        for paths, symptom in (
            (short, "the rows stop partway through the markers of another file"),
            (open_ended, "the last line has no line end"),
        )
        if paths
    ]


def _length(order: Order) -> int:
    return sum(length for _, length in order)
