"""Samples over the whole genome as a figure for print: a row of LRR and a row of BAF for each."""

from collections.abc import Mapping
from typing import IO, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gflflow.report.figure import Panel, draw_dots, draw_legend, draw_levels, saved_figure
from gflflow.report.palette import STATES
from gflflow.report.windows import Loci

# In inches.
_WIDTH, _NAME, _ROW, _GAP, _BOTTOM, _LEFT = 11.0, 0.55, 1.15, 0.08, 0.65, 0.65
_LRR_LIMITS = (-1.5, 1.0)
_LONG_GAP = 20_000_000  # A longer stretch without markers is closed up, as between XY's two ends.


class Genome(NamedTuple):
    """The chromosomes end to end: where each marker lies on that one axis."""

    loci: Loci
    axis: np.ndarray

    @classmethod
    def of(cls, loci: Loci) -> "Genome":
        steps = np.diff(loci.position.astype(np.int64), prepend=0).clip(0, _LONG_GAP)
        steps[[own.start for own in loci.chromosomes.values()]] = 1
        return cls(loci, steps.cumsum())

    def place(self, chrom: str, positions: np.ndarray) -> np.ndarray:
        own = self.loci.chromosomes[chrom]
        return np.asarray(np.interp(positions, self.loci.position[own], self.axis[own]))

    def placed(self, events: pl.DataFrame) -> pl.DataFrame:
        """The `start`, `end` and `state` of some events, on the axis."""
        rows = [
            (*self.place(chrom, np.array([start, end])).round().astype(int).tolist(), state)
            for chrom, start, end, state in events["chrom", "start", "end", "state"].iter_rows()
        ]
        return pl.DataFrame(rows, {"start": int, "end": int, "state": str}, orient="row")

    def placed_fit(self, fits: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each chromosome's rows from `Fits.between`, on the axis."""
        return np.concatenate(
            [np.c_[self.place(chrom, fit[:, :2]), fit[:, 2:]] for chrom, fit in fits.items()]
        )


def draw_genomes(panels: list[Panel], genome: Genome, file: IO[bytes], file_format: str) -> None:
    """The panels' calls and fits are on the genome's axis."""
    rows = 1 + any(np.isfinite(panel.track.baf).any() for panel in panels)
    block = _NAME + rows * (_ROW + _GAP)
    height = block * len(panels) + _BOTTOM
    with saved_figure(_WIDTH, height, file, file_format) as figure:
        for k, panel in enumerate(panels):
            top = height - k * block - _NAME
            name = "".join(letter if letter.isprintable() else " " for letter in panel.array)
            title = " · ".join([name, *(note.replace("\n", " ") for note in panel.notes)])
            figure.text(_LEFT / _WIDTH, (top + 0.08) / height, title, size=10, weight="bold")
            for row in range(rows):
                bottom = top - _ROW - row * (_ROW + _GAP)
                axes = _frame(figure, genome, bottom / height, _ROW / height, row == rows - 1)
                (_draw_baf if row else _draw_lrr)(axes, panel, genome)
                for start, end, state in panel.calls["start", "end", "state"].iter_rows():
                    axes.axvspan(start / 1e6, end / 1e6, color=STATES[state].color, alpha=0.2, lw=1)
        draw_legend(figure, panels)


def _frame(figure: Figure, genome: Genome, bottom: float, height: float, named: bool) -> Axes:
    axes = figure.add_axes((_LEFT / _WIDTH, bottom, 0.99 - _LEFT / _WIDTH, height))
    total, ticks = genome.axis[-1] / 1e6, {}
    for k, (name, own) in enumerate(genome.loci.chromosomes.items()):
        start, end = genome.axis[[own.start, own.stop - 1]] / 1e6
        if k % 2 and end - start > total / 2000:
            axes.axvspan(start, end, color="#eceff2", lw=0, zorder=0)
        if named and end - start > total * len(name) / 180:
            ticks[name] = (start + end) / 2
    axes.set_xticks(list(ticks.values()), list(ticks), size=6)
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(0, total)
    return axes


def _draw_lrr(axes: Axes, panel: Panel, genome: Genome) -> None:
    draw_dots(axes, panel, genome.axis, np.clip(panel.track.lrr, *_LRR_LIMITS))
    draw_levels(axes, panel.fit, np.clip(panel.fit[:, 2], *_LRR_LIMITS), 1.1, 1)
    axes.set(ylim=(-1.6, 1.1), yticks=[-1, 0, 1], ylabel="Log R ratio")


def _draw_baf(axes: Axes, panel: Panel, genome: Genome) -> None:
    draw_dots(axes, panel, genome.axis, np.clip(panel.track.baf, 0, 1))
    axes.set(ylim=(-0.05, 1.05), yticks=[0, 0.5, 1], ylabel="B allele frequency")
