"""Sizes, shares and events in words. `assets/draw.js` rounds in the same way."""

from collections.abc import Mapping
from typing import Any

from gflflow.wording import counted

Event = Mapping[str, Any]  # a row of calls.tsv or of mosaic.tsv


def size_of(bases: int) -> str:
    """Halves are rounded up, in whole numbers, so that Python and a browser agree."""
    if bases < 1000:
        return f"{bases} bp"
    if bases < 999_950:
        return f"{(bases + 50) // 100 / 10:.1f} kb"
    return f"{(bases + 5000) // 10_000 / 100:.2f} Mb"


def length_of(event: Event) -> int:
    return int(event["end"] - event["start"] + 1)


def whole_percent(share: float) -> int:
    return int(100 * share + 0.5)


def percent(share: float) -> str:
    """Whole percentages, but never 0% or 100% for a share that is not."""
    if 0 < share < 0.0005:
        return "<0.1%"
    if 0.9995 <= share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def in_cells(event: Event) -> str:
    """Such as " in 58% of cells"; empty for an event that all cells have."""
    fraction = event["aberrant_fraction"]
    return "" if fraction is None else f" in {whole_percent(fraction)}% of cells"


def kind_of(event: Event) -> str:
    return "copy-neutral LOH" if event["type"] == "cnloh" else event["type"]


def copies_of(event: Event) -> str:
    return counted(event["copy_number"], "copy", "copies")


def describe(event: Event) -> str:
    """Such as "1.20 Mb gain, 4 copies, maternal allele"."""
    words = [f"{size_of(length_of(event))} {kind_of(event)}{in_cells(event)}"]
    if abs(event["copy_number"] - (event["expected_copy_number"] or event["copy_number"])) > 1:
        words.append(copies_of(event))
    if event["parent_of_origin"]:
        words.append(f"{event['parent_of_origin']} allele")
    return ", ".join(words)
