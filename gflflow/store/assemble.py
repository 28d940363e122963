"""The writing pass: each sample's staged floats are put in genome order and become its row."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gflflow.readers.illumina import read_colors
from gflflow.readers.source import Source
from gflflow.readers.stream import Checksum
from gflflow.store import schema
from gflflow.store.lists import NOT_IN_MAP, find_targets, read_codes
from gflflow.store.manifest import Order, Place, coverage_loci
from gflflow.store.polar import Polar
from gflflow.store.write import write_row


@dataclass
class Track:
    """One sample of one file."""

    signals: list[str]
    has_positions: bool
    order: Order
    places: list[Place]
    scan: Source | None = None  # an IDAT pair, which is as quick to read as a staged copy

    def read(self) -> NDArray[np.float32]:
        """[signal, row], and then a column of NaN for the loci that the file lacks."""
        values = np.empty((len(self.signals), sum(n for _, n in self.order) + 1), np.float32)
        values[:, -1], start = np.nan, 0
        for (_, length), (path, offset) in zip(self.order, self.places, strict=True):
            targets = [signal[start : start + length].data for signal in values]
            with open(path, "rb", buffering=0) as file:
                if os.preadv(file.fileno(), targets, offset) != 4 * length * len(targets):
                    raise OSError(f"the scratch file {path} was cut short")
            start += length
        return values


@dataclass
class Placement:
    """Where the rows of one order of markers go."""

    rows: NDArray[np.int64]  # for each locus, its first row, or the number of rows if it has none
    listed: NDArray[np.bool_]
    unplaced: int
    not_in_map: int
    duplicate: int
    beads: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None  # by marker, and by locus


@dataclass
class Written:
    """What became of one sample."""

    counts: list[list[int]]  # manifest.COUNTS for each track
    coverage: str
    clash: bool  # two tracks give the same signal on one chromosome
    checksums: list[str]  # of its shards, if it has them yet
    scans: dict[str, str]  # and of the IDATs that were read for it


class Placer:
    """Finds the loci of a track's rows, remembering the last few orders."""

    def __init__(self, targets: Path, lists: Path, n_loci: int) -> None:
        self.targets, self.lists, self.n_loci = targets, lists, n_loci
        self.placed: dict[tuple[Order, bool], Placement] = {}

    def place(self, track: Track) -> Placement:
        if (track.order, track.has_positions) not in self.placed:
            if len(self.placed) >= 4:
                del self.placed[next(iter(self.placed))]
            target = find_targets(self.targets, read_codes(self.lists, track.order))
            (found,) = np.nonzero(target >= 0)
            rows = np.full(self.n_loci, len(target))
            np.minimum.at(rows, target[found], found)
            listed = rows < len(target)
            absent = 0 if track.has_positions else int((target == NOT_IN_MAP).sum())
            self.placed[track.order, track.has_positions] = Placement(
                rows,
                listed,
                len(target) - len(found) - absent,
                absent,
                len(found) - int(listed.sum()),
            )
        return self.placed[track.order, track.has_positions]


def _in_order(
    track: Track, placement: Placement, checksums: Mapping[Path, Checksum]
) -> list[NDArray[np.float32]]:
    """Each signal of a track at every locus."""
    if track.scan is None:
        return [staged.take(placement.rows) for staged in track.read()]
    means, places = read_colors(track.scan, checksums)
    if placement.beads is None or placement.beads[0] is not places:
        padded = np.pad(places, ((0, 0), (0, 1)), constant_values=len(means) - 1)
        placement.beads = places, padded.take(placement.rows, axis=1)
    return list(means.take(placement.beads[1]))


def write_rows(
    rows: Sequence[tuple[int, list[Track]]],
    store: Path,
    targets: Path,
    lists: Path,
    chromosome_edges: NDArray[np.int64],
    polar: Polar | None = None,
) -> list[Written]:
    """Write some rows of a store, or the polar files of intensities. This is a worker's task."""
    files = polar.open() if polar else None
    chromosome_starts, n_loci = chromosome_edges[:-1], int(chromosome_edges[-1])
    placer = Placer(targets, lists, n_loci)
    probes = coverage_loci(n_loci)
    results = []
    for row, tracks in rows:
        signals: dict[str, NDArray[np.float32]] = {}
        chromosomes: dict[str, Any] = defaultdict(lambda: np.zeros(len(chromosome_starts), int))
        covered = np.zeros(len(probes), bool)
        counts, sums = [], {path: Checksum() for t in tracks if t.scan for path in t.scan.files}
        for track in tracks:
            placement = placer.place(track)
            stored = int(np.count_nonzero(placement.listed))
            missing = dict.fromkeys(schema.SIGNALS, 0)
            for signal, values in zip(
                track.signals, _in_order(track, placement, sums), strict=True
            ):
                if signal in missing:
                    missing[signal] = int(np.count_nonzero(np.isnan(values))) - len(values) + stored
                if signal in signals:
                    values = np.where(placement.listed, values, signals[signal])
                signals[signal] = values
                if len(tracks) > 1:
                    chromosomes[signal] += np.logical_or.reduceat(
                        placement.listed, chromosome_starts
                    )
            covered |= placement.listed[probes]
            counts.append(
                [
                    stored,
                    placement.unplaced,
                    placement.not_in_map,
                    placement.duplicate,
                    *missing.values(),
                ]
            )
        checksums = []
        if files and "lrr" not in signals:
            files.write(row, signals)
            # All are missing until they are converted, and count for the row's first file.
            firsts = (
                c[0] for c, t in zip(counts, tracks, strict=True) if t.signals[0] in ("x", "r")
            )
            counts[0][4:] = [sum(firsts)] * 2
        else:
            for signal in schema.SIGNALS:
                whole = signals[signal] if signal in signals else np.full(n_loci, np.nan)
                checksums.append(write_row(store, signal, row, whole))
        clash = any(uses.max() > 1 for uses in chromosomes.values())
        scans = {str(path): found.finish(path) for path, found in sums.items()}
        coverage = np.packbits(covered).tobytes().hex()
        results.append(Written(counts, coverage, clash, checksums, scans))
    return results
