"""Workers' tasks between intensities and the store, and the scratch files that they share.

Each array of intensities gets a file of θ and log R in genome order, followed by its values at
the pilot's markers. Learning reads a stretch of markers from many files, and converting one file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gflflow.files import atomic
from gflflow.human import SEX_LINKED
from gflflow.intensities.channels import Floats, Normalizer, from_polar
from gflflow.intensities.clusters import Clusters, lost_contrast, to_signals
from gflflow.intensities.fit import DIPLOID, HAPLOID, X_LINKED, Y_LINKED, Markers, learn_clusters
from gflflow.intensities.pilot import Pilot, pilot_markers, run_pilot
from gflflow.intensities.privacy import people_shown, shareable
from gflflow.readers.source import RULES
from gflflow.store.write import write_row

_INHERITANCE = {"X": X_LINKED, "Z": X_LINKED, "Y": Y_LINKED, "W": Y_LINKED, "MT": HAPLOID}
_MOST_POOLS = 1000  # More than this are not bead pools.


def describe_markers(
    loci: pl.DataFrame, probes: pl.DataFrame | None, build: str | None
) -> NDArray[np.int16]:
    """Each locus's inheritance, whether it is intensity-only, and its pool, as three rows."""
    markers = np.zeros((3, loci.height), np.int16)
    position, bounds = loci["position"].to_numpy(), SEX_LINKED.get(build or "", {})
    stop = 0
    for size, chrom in loci["chrom"].rle().struct.unnest().iter_rows():
        start, stop = stop, stop + size
        first, last = bounds.get(chrom, (0, np.inf))
        linked = (position[start:stop] > first) & (position[start:stop] <= last)
        markers[0, start:stop] = np.where(linked, _INHERITANCE.get(chrom, DIPLOID), DIPLOID)
    markers[1] = loci["intensity_only"].to_numpy()
    if probes is not None:
        names = probes["pool"].drop_nulls().unique().sort()
        numbers = np.arange(len(names)) * (len(names) <= _MOST_POOLS)
        beads = pl.col("pool").replace_strict(names, numbers, default=0, return_dtype=pl.Int16)
        # Of two rows for one marker, the store keeps the first, which is written last here.
        pools = probes.select(pl.col("locus").hash(), pool=3 * beads + pl.col("assay").clip(0))
        rows = loci.select(pl.col("locus").hash()).with_row_index()
        found = pools.join(rows, "locus", maintain_order="left").reverse()
        markers[2, found["index"].to_numpy()] = found["pool"].to_numpy()
    return markers


@dataclass
class Polar:
    """The scratch folder of one conversion."""

    folder: Path
    kind: str
    rules: int = RULES

    def start(self, markers: NDArray[np.int16], position: NDArray[np.int64]) -> None:
        """Make the folder, given `describe_markers`."""
        self.folder.mkdir()
        np.save(self.folder / "markers.npy", markers)
        typical = np.flatnonzero((markers[0] == DIPLOID) & (markers[1] == 0))
        # Shuffled by a hash of the position, so that other markers in the store change nothing.
        scrambled = position[typical].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        keys = (scrambled >> np.uint64(33) << np.uint64(32)).astype(np.int64) | typical
        np.save(self.folder / "typical.npy", np.sort(keys) & 0xFFFFFFFF)

    def save_centers(self, centers: np.ndarray) -> None:
        np.save(self.folder / "centers.npy", centers)

    def open(self) -> "Files":
        return Files(self.folder, self.kind, self.rules)


class Files:
    """One task's view of the folder."""

    def __init__(self, folder: Path, kind: str, rules: int) -> None:
        self.folder, self.kind, self.contrast = folder, kind, lost_contrast(kind)
        self.rules = rules
        inheritance, intensity_only, self._pools = np.load(folder / "markers.npy")
        self.markers = Markers(inheritance, intensity_only > 0)
        self.size = len(inheritance)

    @cached_property
    def pilot(self) -> NDArray[np.intp]:
        return pilot_markers(self.markers)

    @cached_property
    def normalizer(self) -> Normalizer:
        typical = np.load(self.folder / "typical.npy")
        return Normalizer(self.kind, self._pools, typical, guided=self.rules > 2)

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(*np.asarray(np.load(self.folder / "centers.npy", mmap_mode="c")))

    def normalize(self, signals: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """θ and log R of an array's X and Y, or R and θ."""
        if "r" in signals:
            x, y = from_polar(signals["r"], signals["theta"])
        else:
            x, y = signals["x"], signals["y"]
        return self.normalizer.to_polar(x, y)

    def convert(self, theta: Floats, log_r: Floats) -> tuple[Floats, Floats]:
        """LRR and BAF."""
        return to_signals(theta, log_r, self.clusters, self.contrast)

    def write(self, row: int, signals: Mapping[str, Floats]) -> None:
        theta, log_r = self.normalize(signals)
        with atomic(self.folder / str(row)) as path, path.open("wb") as file:
            for values in theta, log_r, theta[self.pilot], log_r[self.pilot]:
                file.write(values.data)

    def read(self, rows: Sequence[int], starts: tuple[int, int], count: int) -> Floats:
        """[θ or log R, row, marker], from two places in each file."""
        values = np.empty((2, len(rows), count), np.float32)
        for index, row in enumerate(rows):
            with open(self.folder / str(row), "rb", buffering=0) as file:
                for target, start in zip(values[:, index], starts, strict=True):
                    file.seek(4 * start)
                    if file.readinto(target.data) != target.nbytes:
                        raise OSError(f"the scratch file {file.name} was cut short")
        return values


def pilot_task(polar: Polar, rows: Sequence[int]) -> Pilot | None:
    files = polar.open()
    count = len(files.pilot)
    theta, log_r = files.read(rows, (2 * files.size, 2 * files.size + count), count)
    if not np.isfinite(theta).any():
        return None
    return run_pilot(theta, log_r, files.markers.take(files.pilot), files.contrast)


def learn_task(
    polar: Polar, rows: Sequence[int], loci: slice, pilot: Pilot
) -> tuple[Clusters, Clusters]:
    """The clusters of some markers, and those of them that can be shared."""
    files = polar.open()
    starts = loci.start, files.size + loci.start
    theta, log_r = files.read(rows, starts, loci.stop - loci.start)
    markers = files.markers.take(loci)
    clusters = learn_clusters(theta, log_r, markers, pilot.prior, pilot.sexes)
    people = people_shown(theta, log_r, clusters, markers, pilot.sexes.has_y, pilot.repeats)
    return clusters, shareable(clusters, people, markers, pilot.prior)


@dataclass
class Converted:
    """What became of one array's intensities."""

    measured: int  # markers with intensities
    lrr: int  # of those, the ones with clusters
    baf: int
    checksums: list[str]


def convert_task(polar: Polar, rows: Sequence[int], store: Path) -> list[Converted]:
    files, results = polar.open(), []
    for row in rows:
        theta, log_r = files.read([row], (0, files.size), files.size)[:, 0]
        lrr, baf = files.convert(theta, log_r)
        measured, n_lrr, n_baf = (int(np.count_nonzero(v == v)) for v in (log_r, lrr, baf))
        checksums = [write_row(store, "lrr", row, lrr), write_row(store, "baf", row, baf)]
        results.append(Converted(measured, n_lrr, n_baf, checksums))
    return results
