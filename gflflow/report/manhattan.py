"""A trait's Manhattan and QQ plots, as one figure for the report and for print."""

import io
import warnings
from collections.abc import Mapping

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from gflflow.association.multiplicity import hits_of, inflation
from gflflow.evaluate.intervals import on_reference
from gflflow.report.figure import FORMATS, STYLE, UNDATED
from gflflow.report.palette import INKS

_MARKERS = {"region": "o", "gene": "D", "transmission": "^"}
_COLORS = {"region": "#0b5fa5", "gene": "#c97a00", "transmission": "#00875f"}
_MOST_VECTOR_DOTS, _MOST_LABELS = 3000, 5


def draw_association(
    tests: pl.DataFrame, trait: str, extents: Mapping[str, tuple[int, int]]
) -> dict[str, bytes]:
    """The figure in each format. `extents` has each chromosome's first and last position.

    In the SVG, the ring around row k of `hits_of` has the ID `hit-k`.
    """
    with mpl.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(9, 3.2))
        place = {"left": 0.06, "right": 0.985, "bottom": 0.14, "top": 0.88, "wspace": 0.13}
        left, right = figure.subplots(1, 2, width_ratios=(2.5, 1), sharey=True, gridspec_kw=place)
        left.set_title(trait, loc="left", fontsize=10, fontweight="bold")
        _draw_manhattan(left, tests, extents)
        _draw_qq(right, _placed(tests))
        files = {}
        for kind in FORMATS:
            figure.savefig(file := io.BytesIO(), format=kind, dpi=300, metadata=UNDATED.get(kind))
            files[kind] = file.getvalue()
        return files


def _placed(tests: pl.DataFrame) -> pl.DataFrame:
    placed = on_reference(tests.filter(pl.col("chrom").is_not_null(), pl.col("p").is_not_null()))
    return placed.with_columns(y=-pl.col("p").log10())


def _draw_manhattan(
    axes: Axes, tests: pl.DataFrame, extents: Mapping[str, tuple[int, int]]
) -> None:
    spans: dict[str, tuple[int, int]] = {}
    for chrom, (first, last) in extents.items():
        known = spans.get(name := "X" if chrom == "XY" else chrom, (first, last))
        spans[name] = min(known[0], first), max(known[1], last)
    lengths = np.array([last - first + 1 for first, last in spans.values()], float)
    edges = np.r_[0, np.cumsum(lengths)]
    shifts = {chrom: edges[k] - first for k, (chrom, (first, _)) in enumerate(spans.items())}
    named = np.flatnonzero(lengths >= 0.011 * edges[-1])
    axes.set_xticks((edges[named] + edges[named + 1]) / 2, [list(spans)[k][:6] for k in named])
    axes.tick_params("x", length=0, labelsize=6.5 if len(named) > 12 else 8)
    for k in named[1::2]:
        axes.axvspan(edges[k], edges[k + 1], color="#f1f3f6", linewidth=0, zorder=0)

    x = pl.col("chrom").replace_strict(shifts, return_dtype=pl.Float64)
    x += (pl.col("start") + pl.col("end")) / 2
    dots = _placed(tests).with_columns(x=x)
    top = 1.15 * max(dots["y"].to_numpy().max(initial=0), np.log10(len(dots) + 1) + 1.5)
    axes.set(xlim=(-0.01 * edges[-1], 1.01 * edges[-1]), ylim=(-0.02 * top, top))
    axes.set(xlabel="Chromosome", ylabel="−log₁₀ p")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    if dots.is_empty():
        words = "Nothing had enough carriers to be tested"
        axes.text(0.5, 0.5, words, ha="center", color=INKS["axis"], transform=axes.transAxes)
        return
    flagged = pl.col("flags").is_not_null()
    for (test,), own in dots.group_by("test", maintain_order=True):
        _dots(axes, own.filter(~flagged), str(test), label=str(test).capitalize())
        _dots(axes, own.filter(flagged), str(test), mfc="none")
    if dots["flags"].count():
        axes.plot([], [], "o", color=INKS["axis"], mfc="none", ms=3.5, mew=0.6, label="Flagged")
    label = f"0.05 / {len(dots):,} tests"
    axes.axhline(-np.log10(0.05 / len(dots)), label=label, c=INKS["alert"], lw=0.6, ls=(0, (4, 3)))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderpad=0)
    _mark_hits(axes, _placed(hits_of(tests).with_row_index("hit")).with_columns(x=x), edges[-1])


def _mark_hits(axes: Axes, hits: pl.DataFrame, width: float) -> None:
    """Ring each hit, and name the strongest that have room."""
    named: list[tuple[float, float]] = []
    for k, name, x, y in hits["hit", "id", "x", "y"].rows():
        axes.plot(x, y, "o", color=INKS["fit"], mfc="none", ms=8, mew=0.6, gid=f"hit-{k}")
        near = (
            abs(x - a) < 0.4 * width and abs(y - b) < 0.07 * axes.get_ylim()[1] for a, b in named
        )
        if len(named) < _MOST_LABELS and not any(near):
            side, anchor = (7, "left") if x < 0.7 * width else (-7, "right")
            place = {"textcoords": "offset points", "ha": anchor, "va": "center"}
            axes.annotate(name[:40], (x, y), (side, 0), fontsize=7, **place)  # type: ignore[arg-type]
            named.append((x, y))


def _draw_qq(axes: Axes, dots: pl.DataFrame) -> None:
    """Each kind of test, without flagged rows, in the band that holds 95% of null quantiles."""
    dots = dots.filter(pl.col("flags").is_null()).sort("p", maintain_order=True)
    most = max(dots["test"].value_counts()["count"].to_numpy().max(initial=0), 1)
    rank = np.unique(np.geomspace(1, most, 200).round())
    band = (-np.log10(special.betaincinv(rank, most + 1 - rank, tail)) for tail in (0.025, 0.975))
    expected = -np.log10(rank / (most + 1))
    axes.fill_between(expected, *band, color="#e6e9ee", linewidth=0)
    axes.plot([0, expected[0]], [0, expected[0]], color=INKS["axis"], linewidth=0.6)
    for test in _MARKERS:
        if len(own := dots.filter(test=test)):
            own = own.with_columns(x=-np.log10(np.arange(1, len(own) + 1) / (len(own) + 1)))
            label = f"λ = {inflation(own['p'].to_numpy()):.2f} ({len(own):,})"
            _dots(axes, own, test, label=label)
    if len(dots):
        axes.legend(loc="best", frameon=False, handletextpad=0.2, borderpad=0)
    axes.set(xlabel="Expected −log₁₀ p", xlim=(0, 1.06 * expected[0]))
    axes.tick_params("y", labelleft=True)


def _dots(axes: Axes, dots: pl.DataFrame, test: str, **style: str) -> None:
    axes.plot(
        dots["x"],
        dots["y"],
        _MARKERS[test],
        color=_COLORS[test],
        markersize=3.5 if len(dots) < 500 else 2.2,
        markeredgewidth=0.6,
        zorder=1.9 if test == "gene" else 2,  # Genes are many, and would hide the rest.
        rasterized=len(dots) > _MOST_VECTOR_DOTS,
        **style,  # type: ignore[arg-type]
    )
