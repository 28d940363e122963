"""Which signals the page shows, within fixed budgets of reading and of size."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from gflflow.columns import SPAN
from gflflow.report.results import Results

PANELS = 7
MAX_POINTS_PER_TRACK = 2000
MAX_POINTS = 3_000_000
MAX_TRACKS = 15_000
MAX_VIEWS = 10_000
MAX_WINDOWS = 1500
MAX_VALUES_READ = 60_000_000
_FLANK = 40
_MAX_DISOMIES = 50


class Loci(NamedTuple):
    """Where the markers lie."""

    chromosomes: dict[str, slice]
    position: np.ndarray

    def within(self, chrom: str, start: int, end: int) -> slice:
        loci = self.chromosomes[chrom]
        first, stop = np.searchsorted(self.position[loci], [start, end + 1]).tolist()
        return slice(loci.start + first, loci.start + stop)

    def extent(self, chrom: str) -> tuple[int, int]:
        """The positions of a chromosome's first and last markers."""
        position = self.position[self.chromosomes[chrom]]
        return int(position[0]), int(position[-1])

    def share(self, chrom: str, start: int, end: int) -> float:
        """Of the chromosome's markers, those in a span."""
        inner, loci = self.within(chrom, start, end), self.chromosomes[chrom]
        return (inner.stop - inner.start) / (loci.stop - loci.start)

    def around(self, chrom: str, start: int, end: int) -> slice:
        """The loci of a span, and enough on each side to show the normal level."""
        loci, inner = self.chromosomes[chrom], self.within(chrom, start, end)
        flank = max(_FLANK, (inner.stop - inner.start) // 2)
        first, stop = max(loci.start, inner.start - flank), min(loci.stop, inner.stop + flank)
        # A flank that crossed a centromere would shrink the span to a sliver.
        steps = np.diff(self.position[first:stop])
        typical = int(np.sort(steps)[len(steps) // 2]) if len(steps) else 0
        reach = max(2 * (end - start), 2 * _FLANK * typical)
        near = self.within(chrom, start - reach, end + reach)
        return slice(max(first, near.start), min(stop, near.stop))


class Signals(Protocol):
    """The signals of arrays, by name. What is returned may be changed."""

    loci: Loci

    def lrr(self, array: str, loci: slice | np.ndarray) -> np.ndarray: ...

    def baf(self, array: str, loci: slice | np.ndarray) -> np.ndarray: ...


class Track(NamedTuple):
    lrr: np.ndarray
    baf: np.ndarray


@dataclass
class Window:
    """A span with its flanks, and the arrays to show there."""

    chrom: str
    start: int
    end: int
    loci: slice
    arrays: set[str] = field(default_factory=set)
    step: int = 0  # Every so many markers are drawn. By default, as many as a track has room for.

    def __post_init__(self) -> None:
        self.step = self.step or max(1, -(-self.size // MAX_POINTS_PER_TRACK))

    @property
    def size(self) -> int:
        return int(self.loci.stop - self.loci.start)


def genome_windows(
    loci: Loci, chromosomes: Collection[str], arrays: set[str], points: int
) -> list[Window]:
    """A window for each chromosome, with about so many points in all."""
    step = -(-len(loci.position) // points)
    return [
        Window(name, *loci.extent(name), loci.chromosomes[name], arrays, step)
        for name in chromosomes
    ]


def ranked_events(results: Results) -> pl.DataFrame:
    """Calls, other events and Mendelian errors, those most worth a look first.

    `source` and `row` find an event in its table. Its `start` and `end` take in its region, so
    that relatives share a window. The calls have their `finding`.
    """
    region = results.regions.select("region", low="start", high="end")
    units = results.units.select("passed", "subject", sample="unit")
    place = ("region", "chrom", "start", "end")
    urgency = pl.when(pl.col("finding").is_not_null()).then(0).otherwise(3)
    tables = [
        table.with_row_index("row").select(
            "row", "sample", *place, "quality", "n_markers", source=pl.lit(name), urgency=level
        )
        for name, table, level in (
            ("calls", results.calls, urgency),
            ("mosaic", results.mosaic, pl.lit(2)),
            ("discordant", results.discordant, pl.lit(2)),
        )
    ]
    tables[-1] = tables[-1].with_columns(pl.col("sample").replace(results.kin.unit))
    disomy = results.disomy.sort(pl.col("start") - pl.col("end"), maintain_order=True).head(
        _MAX_DISOMIES
    )
    tables.append(disomy.select("sample", *SPAN, source=pl.lit("disomy"), urgency=2))
    errors = results.mendel_errors.join(
        units.unique("subject", keep="first"), left_on="child", right_on="subject"
    ).select("sample", *place, source=pl.lit("errors"), urgency=pl.lit(1))
    # Ties are broken at random, but repeatably, so that no part of the cohort is favored.
    shuffle = pl.struct("sample", "chrom", "start").hash(0)
    events = (
        pl.concat([*tables, errors], how="diagonal_relaxed")
        .join(units, on="sample")
        .join(region, on="region", how="left")
        .with_columns(start=pl.min_horizontal("start", "low"), end=pl.max_horizontal("end", "high"))
        .sort(
            ["passed", "quality", "n_markers", shuffle, "source", "row"],
            descending=True,
            nulls_last=True,
        )
    )
    # Each region gets its best carrier before any gets its second, and no kind of urgent event
    # takes the whole budget.
    turn = pl.int_range(pl.len()).over("urgency", "chrom", "start", "end")
    events = events.sort(~pl.col("passed"), turn, maintain_order=True)
    pace = pl.col("urgency").replace_strict({0: 1, 1: 4, 2: 4, 3: 2}, return_dtype=pl.Int64)
    queue = pl.int_range(pl.len()).over("urgency") * pace
    return events.sort(~pl.col("passed"), queue, "urgency", maintain_order=True)


@dataclass
class _Budget:
    """What is left to spend on signals."""

    values: int = MAX_VALUES_READ
    points: int = MAX_POINTS
    tracks: int = MAX_TRACKS

    def add(self, windows: list[Window], arrays: set[str]) -> None:
        """Put the arrays in all of the windows, if there is room for that."""
        new = [(window, len(arrays) - len(arrays & window.arrays)) for window in windows]
        values = sum(count * window.size for window, count in new)
        points = sum(count * window.size // window.step for window, count in new)
        tracks = sum(count for _, count in new)
        if values <= self.values and points <= self.points and tracks <= self.tracks:
            self.values -= values
            self.points -= points
            self.tracks -= tracks
            for window in windows:
                window.arrays |= arrays


def choose_windows(results: Results, events: pl.DataFrame, loci: Loci) -> list[Window]:
    """Take events in order, for as long as the budgets allow.

    Each gets its sample's nearest relatives. What is left goes to whole families, and then to
    everyone, so that in a small study any member of a pedigree or dot of a plot can be opened.
    """
    windows: dict[tuple[str, int, int], Window] = {}
    views, budget = [], _Budget()
    panels = cache(lambda unit: {array for array, _ in results.kin.panels(unit, PANELS)})
    for unit, chrom, start, end in events["sample", "chrom", "start", "end"].head(MAX_VIEWS).rows():
        span = (chrom, start, end)
        if span not in windows and len(windows) < MAX_WINDOWS:
            windows[span] = Window(*span, loci.around(*span))
        if span in windows and budget.tracks:
            budget.add([windows[span]], panels(unit))
            views.append((windows[span], unit))

    family_of = dict(results.units.drop_nulls("family")["unit", "family"].iter_rows())
    families = defaultdict(set)
    for array, unit in results.kin.unit.items():
        families[family_of.get(unit)].add(array)
    for window, unit in views:
        if unit in family_of:
            budget.add([window], families[family_of[unit]])
    budget.add(list(windows.values()), set(results.kin.unit))
    return [window for window in windows.values() if window.arrays]


class Fits:
    """Finds the segments of an array in a span."""

    def __init__(self, segments: pl.DataFrame) -> None:
        segments = segments.sort("sample", "chrom", "start").with_row_index("row")
        runs = segments.group_by("sample", "chrom").agg(pl.col("row").min(), pl.len())
        self._rows = {(array, chrom): slice(row, row + n) for array, chrom, row, n in runs.rows()}
        self._values = segments["start", "end", "mean_lrr", "mean_mbaf"].cast(pl.Float64).to_numpy()

    def between(self, array: str, chrom: str, start: int, end: int) -> np.ndarray:
        """Rows of start, end, mean LRR and mean mBAF (NaN where there is none)."""
        values = self._values[self._rows.get((array, chrom), slice(0, 0))]
        return values[(values[:, 1] >= start) & (values[:, 0] <= end)]


# (array, chromosome) pairs -> their segments
FitLoader = Callable[[set[tuple[str, str]]], Fits]
