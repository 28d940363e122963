"""The record, kept inside a store, of the files it came from and what became of their rows."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gflflow.readers.source import Source, Tally
from gflflow.store import schema

COUNTS = ("stored", "unplaced", "not_in_map", "duplicate", "missing_lrr", "missing_baf")
# Exports of one array differ by the markers that a lab's filters dropped.
_SAME_PLATFORM = 0.7
_COVERAGE_LOCI = 512

Order = tuple[tuple[str, int], ...]  # a sample's marker lists in file order: checksum and length
Place = tuple[str, int]  # the scratch file and offset of a [signal, row] array of floats


@dataclass
class Staged:
    """What was read from a part, or from a whole file once its parts are joined."""

    tally: Tally = field(default_factory=Tally)
    lists: dict[str, list[tuple[str, int]]] = field(default_factory=dict)  # by sample ID
    places: dict[str, list[Place]] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)  # of files that were read whole

    def extend(self, other: "Staged") -> None:
        """Append the next part of the same file."""
        self.tally.add(other.tally)
        for sample, lists in other.lists.items():
            self.lists.setdefault(sample, []).extend(lists)
            self.places.setdefault(sample, []).extend(other.places[sample])


@dataclass
class FileRecord:
    """One signal file."""

    path: str
    stamp: list[int]
    layout: str
    signals: list[str]
    tally: Tally
    orders: list[Order]
    samples: dict[str, int]  # ID inside the file -> index into `orders`

    @classmethod
    def of(cls, source: Source, stamp: list[int], staged: Staged) -> "FileRecord":
        orders: dict[Order, int] = {}
        samples = {
            sample: orders.setdefault(tuple(lists), len(orders))
            for sample, lists in staged.lists.items()
        }
        return cls(
            str(source.path),
            stamp,
            source.layout,
            list(source.signals),
            staged.tally,
            list(orders),
            samples,
        )

    def order(self, sample: str) -> Order:
        return self.orders[self.samples[sample]]

    def lists(self) -> dict[str, int]:
        """The checksum and length of each marker list."""
        return dict(markers for order in self.orders for markers in order)


@dataclass
class RowRecord:
    """One row of the store."""

    sample: str
    parts: list[tuple[str, str]]  # file and ID inside it; a matrix pair has two
    counts: list[list[int]] = field(default_factory=list)  # COUNTS, for each part
    coverage: str = ""  # in hex, which of some evenly spaced loci its files list
    # What today's sheet says, which decides what clusters are learned from. These are not stored.
    tumor: bool = field(default=False, compare=False)
    excluded: bool = field(default=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("sample", "parts", "counts", "coverage")}


@dataclass
class Manifest:
    """All that is needed to extend or verify a store."""

    settings: dict[str, Any]  # a change in these voids every row
    loci: str  # a checksum of the marker names in order
    files: list[FileRecord]
    rows: list[RowRecord]
    partners: dict[str, str] = field(default_factory=dict)  # green IDAT -> red
    conversion: dict[str, Any] = field(default_factory=dict)  # how intensities became LRR and BAF

    def to_json(self) -> dict[str, Any]:
        files = [vars(file) | {"tally": asdict(file.tally)} for file in self.files]
        return vars(self) | {"files": files, "rows": [row.to_json() for row in self.rows]}


def coverage_loci(n_loci: int) -> np.ndarray:
    """The loci that a row's `coverage` tells of."""
    return np.linspace(0, n_loci - 1, min(_COVERAGE_LOCI, n_loci)).astype(int)


def same_platform(coverage: int, other: int) -> bool:
    """Whether two rows list nearly the same markers, given their `coverage` as numbers."""
    return (coverage & other).bit_count() >= _SAME_PLATFORM * (coverage | other).bit_count()


def platform_labels(coverages: Sequence[str]) -> list[str]:
    """One label for all the rows that list nearly the same markers."""
    founders: list[int] = []
    labels: dict[str, str] = {}
    for coverage in dict.fromkeys(coverages):
        bits = int(coverage, 16)
        alike = (number for number, other in enumerate(founders) if same_platform(bits, other))
        number = next(alike, len(founders))
        founders += [bits] * (number == len(founders))
        labels[coverage] = f"array{number + 1}"
    return [labels[coverage] for coverage in coverages]


def read_manifest(store: Path) -> Manifest | None:
    """The manifest, if the store was made from files."""
    if not (store / schema.SOURCES).is_dir():
        return None
    found = schema.read_metadata(store / schema.SOURCES).get("attributes")
    if not found:
        return None
    for file in found["files"]:
        file["tally"] = Tally(**file["tally"])
        file["orders"] = [tuple(map(tuple, order)) for order in file["orders"]]
    for row in found["rows"]:
        row["parts"] = list(map(tuple, row["parts"]))
    files = [FileRecord(**file) for file in found["files"]]
    return Manifest(
        found["settings"],
        found["loci"],
        files,
        [RowRecord(**r) for r in found["rows"]],
        found.get("partners", {}),
        found.get("conversion", {}),
    )
