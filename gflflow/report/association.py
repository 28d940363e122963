"""The report's section on traits: their figures, their tests, and where each test leads."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from gflflow.association.multiplicity import hits_of
from gflflow.columns import ASSOCIATION, SEGREGATION
from gflflow.evaluate.intervals import on_reference, overlaps

_MOST_ROWS = 5000


class TraitSection(NamedTuple):
    name: str
    sentences: list[str]
    warnings: list[str]
    file: str  # of its figure, without a suffix
    svg: str
    hits: list[dict[str, Any]]
    tested: int
    family: dict[str, Any] | None  # the best row of segregation.tsv, if several affected share it


@dataclass(frozen=True)
class Traits:
    """In `tests`, `region` is the one whose cluster plot shows a test."""

    sections: list[TraitSection] = field(default_factory=list)
    tests: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=ASSOCIATION))
    segregation: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=SEGREGATION))

    @property
    def notable(self) -> list[str]:
        """The regions that must have a cluster plot, if any has."""
        hits = [hit["region"] for section in self.sections for hit in section.hits]
        families = [section.family["region"] for section in self.sections if section.family]
        return [*filter(None, hits), *families]


def describe_traits(
    notes: Sequence[Mapping[str, Any]],
    drawings: Sequence[str],
    tests: pl.DataFrame,
    segregation: pl.DataFrame,
    regions: pl.DataFrame,
) -> Traits:
    """`notes` are the association stage's on each trait, and `drawings` their figures as SVG."""
    tests = tests.with_columns(region=_region_of_each(tests, regions))
    sections = []
    for note, drawing in zip(notes, drawings, strict=True):
        own = tests.filter(trait=note["name"])
        shared = segregation.filter(pl.col("affected_carriers") > 1, trait=note["name"])
        found = hits_of(own).to_dicts(), own["p"].count(), next(shared.iter_rows(named=True), None)
        texts = note["name"], note["sentences"], note["warnings"], note["figure"]
        sections.append(TraitSection(*texts, _inline(drawing), *found))
    strongest = tests.sort("p", nulls_last=True, maintain_order=True)
    best = segregation.filter(pl.int_range(pl.len()).over("trait") < _MOST_ROWS // len(notes))
    return Traits(sections, strongest.head(_MOST_ROWS), best)


def _region_of_each(tests: pl.DataFrame, regions: pl.DataFrame) -> pl.Series:
    """A gene leads to the region of its type whose carriers are nearest to its own in number."""
    genes = tests.with_row_index("test_row").filter(test="gene")
    pairs = overlaps(genes, on_reference(regions))
    genes, near = genes[pairs["left"]], regions[pairs["right"]]
    fits = (near["type"] == "mixed") | (near["type"] == genes["id"].str.tail(len("loss")))
    best = (
        genes.with_columns(
            near["region"], fits=fits, apart=genes["n_carriers"] - near["n_carriers"]
        )
        .sort(~pl.col("fits"), pl.col("apart").abs(), maintain_order=True)
        .unique("test_row", keep="first")
    )
    own = tests.select(pl.when(pl.col("test").is_in(["region", "transmission"])).then("id"))
    return own.to_series().scatter(best["test_row"], best["region"])


def _inline(svg: str) -> str:
    """Matplotlib's file as an element of a page, whose other figures its style must not reach."""
    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg[max(svg.find("<svg"), 0) :], flags=re.S)
    svg = re.sub(
        r'<g id="hit-(\d+)"', r'<g class="clickable" pointer-events="all" data-hit="\1"', svg
    )
    svg = re.sub(r'width="[\d.]+pt" height="[\d.]+pt"', 'width="1120" role="img"', svg, count=1)
    return re.sub(r'<g id="[^"]*"', "<g", svg)
