"""The whole cohort at a region as a row of a figure, with the region's checks beside it."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from gflflow.columns import MALE, NO_CALL
from gflflow.report.palette import INKS, genotype_color
from gflflow.wording import counted

HEIGHT = 3.3  # in inches, as are the next
_SIDE, _BOTTOM, _LEFT, _GAP = 2.5, 0.5, 0.75, 0.65
_TICKS = np.array([-8, -4, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2])
_MOST_NAMED_BATCHES, _MOST_VECTOR_DOTS = 6, 3000


class Cloud(NamedTuple):
    """`points` has the members, with `odd`, `even`, `copies`, `expected` and `chosen`."""

    title: str
    points: pl.DataFrame
    sex_linked: bool
    checks: list[tuple[str, str, bool]]  # from `clusters.verdicts`


def draw_cloud(figure: SubFigure, cloud: Cloud, width: float) -> None:
    """Fill a row of `HEIGHT` and `width` inches."""
    batches = cloud.points["batch"].unique().sort().to_list()
    # Multiples of the golden ratio scatter dots evenly, and the same way every time.
    column = pl.col("batch").rank("dense") - 1.35 + 0.7 * (pl.int_range(pl.len()) * 0.618 % 1)
    points = cloud.points.with_columns(
        x=_bend(pl.col("odd")),
        y=_bend(pl.col("even")),
        mean=_bend((pl.col("odd") + pl.col("even")) / 2),
        column=column,
    )
    values = points["x", "y"].to_numpy()
    limits = values.min(initial=-0.9) - 0.12, values.max(initial=0.6) + 0.12
    ticks = _TICKS[(np.abs(_TICKS) != 0.25) | (limits[1] - limits[0] < 3)]
    marks = np.arcsinh(2 * ticks), [f"{tick:g}".replace("-", "−") for tick in ticks]

    def panel(left: float, title: str, label: str) -> Axes:
        axes = figure.add_axes((left / width, _BOTTOM / HEIGHT, _SIDE / width, _SIDE / HEIGHT))
        axes.set_title(title, fontsize=8.5, fontweight="bold", loc="left")
        axes.set_yticks(*marks)
        axes.set(ylim=limits, ylabel=label)
        axes.tick_params(length=2.5)
        return axes

    axes = panel(_LEFT, cloud.title, "Mean LRR, even markers")
    axes.set_xticks(*marks)
    axes.set(xlim=limits, xlabel="Mean LRR, odd markers")
    axes.plot(limits, limits, color="#d9dde3", linewidth=0.6, zorder=0)
    keys, side = _dots(axes, points, "x", "y", cloud.sex_linked), _LEFT + _SIDE
    if len(batches) > 1:
        axes = panel(side + _GAP, "By batch", "Mean LRR")
        named = batches if len(batches) <= _MOST_NAMED_BATCHES else []
        names = ["\n".join(textwrap.wrap(name, 40 // len(batches))[:3]) for name in named]
        axes.set_xticks(range(len(named)), names, fontsize=7)
        axes.set(xlim=(-0.5, len(batches) - 0.5), xlabel="" if named else f"{len(batches)} batches")
        _dots(axes, points, "column", "mean", cloud.sex_linked)
        side += _GAP + _SIDE
    left, top = (side + 0.25) / width, (_BOTTOM + _SIDE) / HEIGHT
    for result, meaning, doubtful in cloud.checks:
        lines = textwrap.wrap(meaning, int(15 * (width - side - 0.3)))
        color = INKS["alert" if doubtful else "fit"]
        figure.text(left, top, result, va="top", weight="bold", color=color)
        figure.text(left, top - 0.16 / HEIGHT, "\n".join(lines), va="top", color=INKS["axis"])
        top -= (0.26 + 0.14 * len(lines)) / HEIGHT
    figure.legend(
        handles=keys,
        loc="upper left",
        bbox_to_anchor=(left, top),
        bbox_transform=figure.transSubfigure,
        frameon=False,
        handlelength=1,
        borderpad=0,
        borderaxespad=0,
        labelspacing=0.3,
    )


def _bend(lrr: pl.Expr) -> pl.Expr:
    """Zero copies lie far out, and would squeeze the rest on a straight axis."""
    return (2 * lrr).arcsinh()


def _dots(axes: Axes, points: pl.DataFrame, x: str, y: str, sex_linked: bool) -> list[Line2D]:
    """Draw each genotype, the commonest lowest, and return their keys."""
    keys, called = [], pl.col("copies") != NO_CALL
    points = points.with_columns(usual=pl.when(called).then("expected")).sort(
        "usual", "copies", nulls_last=True
    )
    for (copies, usual), own in points.group_by("copies", "usual", maintain_order=True):
        words, color, fill = "No-call", INKS["axis"], "none"
        if usual is not None:
            words = counted(copies, "copy", "copies")
            words += (", male" if own["sex"][0] == MALE else ", female") * sex_linked
            color = fill = genotype_color(copies, usual)
        style: dict[str, Any] = {
            "color": color,
            "markersize": 2 if len(points) > 500 and len(own) > 50 else 3.6,
            "markeredgewidth": 0.7,
            "zorder": 3 - len(own) / len(points),
            "rasterized": len(own) > _MOST_VECTOR_DOTS,
        }
        label = f"{words} ({own.filter('passed')['unit'].n_unique():,})"
        keys += axes.plot(*own.filter("passed")[x, y], "o", mfc=fill, label=label, **style)
        axes.plot(*own.filter(~pl.col("passed"))[x, y], "x", **style)
    if not points["passed"].all():
        keys += axes.plot([], [], "x", color=INKS["axis"], ms=3.6, mew=0.7, label="Failed QC")
    if len(chosen := points.filter("chosen")):
        keys += axes.plot(
            *chosen[x, y], "ko", mfc="none", ms=7, mew=0.6, zorder=4, label="Drawn above"
        )
    return keys
