"""Samples at a region as a figure for print: LRR and BAF, the fit, the calls and the cohort."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gflflow.report.cluster_figure import HEIGHT, Cloud, draw_cloud
from gflflow.report.palette import INKS, STATES
from gflflow.report.windows import Track

FORMATS = ("png", "svg", "pdf")
STYLE = {
    "font.size": 8,
    "text.parse_math": False,  # A sample may have $ in its name.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gflflow",
    "pdf.fonttype": 42,
    "axes.edgecolor": INKS["axis"],
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# In inches.
_WIDTH, _ROW, _TOP, _BOTTOM, _NAMES = 9.0, 1.05, 0.62, 0.72, 1.65
_MOST_VECTOR_DOTS = 3000
# The rest of a name if it fits, else up to a separator, else as much as fits.
_NAME_LINE = re.compile(r".{1,16}$|.{5,15}[ _.-]|.{16}")


class Panel(NamedTuple):
    """One array's row of the figure."""

    array: str
    notes: list[str]
    track: Track
    fit: np.ndarray  # from `Fits.between`
    calls: pl.DataFrame


def draw_signals(
    panels: list[Panel],
    cloud: Cloud | None,
    position: np.ndarray,
    span: tuple[str, int, int],
    title: str,
    file: IO[bytes],
    file_format: str,
) -> None:
    """Write one row for each panel, and below them one for the cohort."""
    heights = [_TOP + _ROW * len(panels) + _BOTTOM if panels else _TOP / 2]
    heights += [HEIGHT] if cloud else []
    with saved_figure(_WIDTH, sum(heights), file, file_format) as figure:
        grid = figure.add_gridspec(len(heights), height_ratios=heights)
        upper = figure.add_subfigure(grid[0])
        upper.text(0.015, 1 - 0.22 / heights[0], title, fontsize=10, fontweight="bold")
        if panels:
            _draw_panels(upper, panels, position, span, heights[0])
        if cloud:
            draw_cloud(figure.add_subfigure(grid[1]), cloud, _WIDTH)


@contextmanager
def saved_figure(
    width: float, height: float, file: IO[bytes], file_format: str
) -> Iterator[Figure]:
    """A figure of so many inches, which is written when the block ends."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield (figure := Figure(figsize=(width, height)))
        figure.savefig(file, format=file_format, dpi=200, metadata=UNDATED.get(file_format))


def _draw_panels(
    figure: SubFigure,
    panels: list[Panel],
    position: np.ndarray,
    span: tuple[str, int, int],
    height: float,
) -> None:
    """The BAF column is left out if no array has any."""
    columns = 1 + any(np.isfinite(panel.track.baf).any() for panel in panels)
    margin = max(0.01 * (position[-1] - position[0]), 1)
    limits = ((position[0] - margin) / 1e6, (position[-1] + margin) / 1e6)
    place = {"left": _NAMES / _WIDTH, "right": 0.985, "wspace": 0.12, "hspace": 0.18}
    place |= {"top": 1 - _TOP / height, "bottom": _BOTTOM / height}
    grid = figure.subplots(len(panels), columns, squeeze=False, gridspec_kw=place)
    for panel, row in zip(panels, grid, strict=True):
        _draw_lrr(row[0], panel, position, span)
        if columns == 2:
            _draw_baf(row[1], panel, position)
        _name(figure, row[0], panel)
        for axes in row:
            _mark_calls(axes, panel, span)
            axes.set_xlim(*limits)
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.ticklabel_format(axis="x", useOffset=False, style="plain")
            axes.tick_params(labelbottom=panel is panels[-1], length=2.5)
    for column, words in enumerate(("Log R ratio", "B allele frequency")[:columns]):
        grid[0, column].set_title(words, fontsize=8.5, fontweight="bold")
        grid[-1, column].set_xlabel(f"Position on chromosome {span[0]} (Mb)")
    draw_legend(figure, panels)


def _draw_lrr(axes: Axes, panel: Panel, position: np.ndarray, span: tuple[str, int, int]) -> None:
    lrr = panel.track.lrr
    inside = lrr[(position >= span[1]) & (position <= span[2]) & np.isfinite(lrr)]
    # The limits stay the same from row to row, unless an event needs more room.
    levels = [*(np.quantile(inside, [0.2, 0.9]) if len(inside) else [0]), *panel.fit[:, 2]]
    low, high = np.nanmin(levels), np.nanmax(levels)
    low, high = np.floor(low - 1) if low < -1.3 else -1.5, np.ceil(high + 0.3) if high > 0.9 else 1
    axes.axhline(0, color="#b9c0c9", linewidth=0.6, zorder=1)
    draw_dots(axes, panel, position, np.clip(lrr, low, high))
    draw_levels(axes, panel.fit, panel.fit[:, 2], 1.1, 1)
    axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))


def _draw_baf(axes: Axes, panel: Panel, position: np.ndarray) -> None:
    draw_dots(axes, panel, position, np.clip(panel.track.baf, 0, 1))
    for level in (panel.fit[:, 3], 1 - panel.fit[:, 3]):
        draw_levels(axes, panel.fit, level, 0.7, 0.4)
    axes.set_ylim(-0.05, 1.05)
    axes.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])


def draw_dots(axes: Axes, panel: Panel, position: np.ndarray, values: np.ndarray) -> None:
    measured = np.isfinite(values)
    count = int(measured.sum())
    if not count:
        axes.text(0.5, 0.8, "not measured", ha="center", transform=axes.transAxes)
    groups = {INKS["marker"]: measured}
    for start, end, state in panel.calls["start", "end", "state"].iter_rows():
        called = groups.setdefault(STATES[state].dots, np.zeros_like(measured))
        loci = slice(*np.searchsorted(position, [start, end + 1]))
        called[loci] |= measured[loci]
        measured[loci] = False
    for color, chosen in groups.items():
        axes.plot(
            position[chosen] / 1e6,
            values[chosen],
            "o",
            color=color,
            markersize=float(np.clip(12 / max(count, 1) ** 0.3, 0.6, 2.6)),
            markeredgewidth=0,
            alpha=0.85 if count < 600 else 0.55,
            rasterized=count > _MOST_VECTOR_DOTS,
        )


def draw_levels(
    axes: Axes, fit: np.ndarray, level: np.ndarray, width: float, opacity: float
) -> None:
    known = np.isfinite(level)
    starts, ends = fit[known, :2].T / 1e6
    axes.hlines(level[known], starts, ends, colors=INKS["fit"], lw=width, alpha=opacity, zorder=3)


def _mark_calls(axes: Axes, panel: Panel, span: tuple[str, int, int]) -> None:
    for start, end, state in panel.calls["start", "end", "state"].iter_rows():
        axes.axvspan(start / 1e6, end / 1e6, color=STATES[state].color, alpha=0.16, zorder=0)
    for edge in span[1:]:
        axes.axvline(edge / 1e6, color="#98a0aa", linewidth=0.6, linestyle=(0, (2, 3)), zorder=1)


def _name(figure: SubFigure, axes: Axes, panel: Panel) -> None:
    """The name, wrapped and never cut, with the notes under it."""
    name = "".join(letter if letter.isprintable() else " " for letter in panel.array)
    lines = _NAME_LINE.findall(name)
    text = figure.text(0.015, axes.get_position().y1, "\n".join(lines), va="top", weight="bold")
    notes = "\n".join(panel.notes)
    axes.annotate(
        notes, (0, 0), (0, -3), xycoords=text, textcoords="offset points", va="top", c=INKS["axis"]
    )


def draw_legend(figure: Figure | SubFigure, panels: list[Panel]) -> None:
    present = {state for panel in panels for state in panel.calls["state"]}
    keys = [
        Patch(color=state.color, label=state.label) for k, state in STATES.items() if k in present
    ]
    fit = Line2D([], [], color=INKS["fit"], linewidth=1.3, label="Segment mean")
    figure.legend(
        handles=[*keys, fit],
        loc="lower center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=figure.transSubfigure,
        ncols=len(keys) + 1,
        frameon=False,
        handlelength=1,
    )
