"""The tables of a finished run, and who is what to whom."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import polars as pl

from gflflow.columns import SPAN, Columns

# By sex: unknown, male, female.
_CHILD = ("child", "son", "daughter")
_SIBLING = ("sibling", "brother", "sister")
_NOT_SAME = ("parent_child", "siblings", "second_degree", "unrelated")
_BY_UNIT: Columns = {"sample": pl.String, "type": pl.String}
_BY_SPAN: Columns = {**SPAN, "type": pl.String, "passed": pl.Boolean}

# What is kept of every call that the report leaves out, to count each region's carriers.
CARRIED = pl.Schema(
    {"region": pl.Categorical(), "sample": pl.Categorical(), "copy_number": pl.Int16()}
)
# Runs of release 0.2.0 lack these.
_NEWER_CALLS: Columns = {"minor_copy_number": pl.Int64, "origin": pl.String}
_NEWER_QC: Columns = dict.fromkeys(("roh_share", "purity", "ploidy"), pl.Float64)


class Tally(NamedTuple):
    """How many calls there are, as `len`."""

    by_unit: pl.DataFrame = pl.DataFrame(schema=_BY_UNIT | {"len": pl.Int64})
    by_span: pl.DataFrame = pl.DataFrame(schema=_BY_SPAN | {"len": pl.Int64})

    def plus(self, calls: pl.DataFrame, passed: pl.Series) -> "Tally":
        calls = calls.with_columns(passed=pl.col("sample").is_in(passed.implode()), len=1)
        both = (pl.concat([own, calls[own.columns].cast(own.schema)]) for own in self)
        return Tally(*(own.group_by(pl.exclude("len")).agg(pl.sum("len")) for own in both))

    def total(self, **where: str) -> int:
        return int(self.by_unit.filter(True, **where)["len"].sum())


@dataclass(frozen=True)
class Results:
    """Any table may have no rows.

    `pedigree` also has `father_failed` and `mother_failed`; `calls`, `mosaic` and `discordant`
    have `state`. In `members`, `batch` is a label for plots. `calls` may lack some, which
    are `omitted`. `genotypes` gives those of the regions named, a few regions at a time.
    """

    members: pl.DataFrame
    pedigree: pl.DataFrame
    qc: pl.DataFrame
    calls: pl.DataFrame
    mosaic: pl.DataFrame
    regions: pl.DataFrame
    genotypes: Callable[[pl.Series], Iterable[pl.DataFrame]]
    overlap: pl.DataFrame
    overlap_summary: pl.DataFrame
    mendel: pl.DataFrame
    mendel_errors: pl.DataFrame
    shared_events: pl.DataFrame
    concordance: pl.DataFrame
    relatedness: pl.DataFrame
    recurrent: pl.DataFrame
    disomy: pl.DataFrame
    discordant: pl.DataFrame
    omitted: Tally = field(default_factory=Tally)
    omitted_carriers: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=CARRIED))

    def __post_init__(self) -> None:
        for name in "calls", "mosaic", "discordant":
            object.__setattr__(self, name, _with_columns(getattr(self, name), _NEWER_CALLS))
        object.__setattr__(self, "qc", _with_columns(self.qc, _NEWER_QC))

    @cached_property
    def tally(self) -> Tally:
        """Of all of the run's calls."""
        return self.omitted.plus(self.calls, self.passed)

    @cached_property
    def passed(self) -> pl.Series:
        return self.units.filter("passed")["unit"]

    @cached_property
    def units(self) -> pl.DataFrame:
        """What was called, grouped by family (null for the unrelated), parents first if so listed.

        The samples of one subject outside any pedigree count as a family.
        """
        order = self.pedigree.select("family", subject="person").with_row_index("listed")
        units = (
            self.members.group_by("unit", maintain_order=True)
            .agg(pl.col("subject", "sex", "role").first(), pl.col("passed").any())
            .join(order, on="subject", how="left", maintain_order="left")
            .with_row_index("index")
        )
        family = pl.when(pl.len().over("family") > 1).then("family")
        own = pl.when(pl.len().over("subject") > 1).then("subject")
        return (
            units.with_columns(family=pl.coalesce(family, own))
            .sort(
                pl.col("family").is_null(), pl.col("index").min().over("family"), "listed", "index"
            )
            .drop("listed", "index")
        )

    @cached_property
    def de_novo(self) -> pl.DataFrame:
        return self.calls.filter(self.is_de_novo)

    @cached_property
    def is_de_novo(self) -> pl.Expr:
        """Calls marked de novo, and those of unknown origin that the Mendelian check finds so."""
        errors = self.mendel_errors.filter(
            pl.col("genotypes") != "without_prior", pl.col("failed_link").is_null(), kind="de_novo"
        ).join(self.units.select("unit", child="subject"), on="child")
        found = pl.struct("sample", "region").is_in(
            errors.select(pl.struct(sample="unit", region="region")).to_series().implode()
        )
        origin = pl.col("inheritance").fill_null("unknown")
        return (origin == "de_novo") | (origin == "unknown") & found

    @cached_property
    def kin(self) -> "Kin":
        return Kin(self.members, self.pedigree)

    def related(self, array: str, relation: str) -> list[str]:
        """The arrays whose SNPs show them to be so related to this one."""
        return self._relatives.get((array, relation), [])

    def alike(self, array: str) -> list[str]:
        """The other arrays with this one's genome, in the order of the run."""
        subject = self.kin.subject[self.kin.unit[array]]
        same = {name for name, _ in self.kin.arrays(subject)} - {array}
        same -= {name for other in _NOT_SAME for name in self.related(array, other)}
        same |= set(self.related(array, "duplicate"))
        return [name for name in self.kin.unit if name in same] if same else []

    def first_alike(self, array: str) -> str | None:
        """What an array is compared with if no parent line is named. Tumors are left out."""
        if array in self._tumors:
            return None
        sound = set(self.members.filter("passed")["sample"]) - self._tumors
        return next((name for name in self.alike(array) if name in sound), None)

    @cached_property
    def _tumors(self) -> set[str]:
        return set(self.members.filter(role="tumor")["sample"])

    @cached_property
    def _relatives(self) -> dict[tuple[str, str], list[str]]:
        found = defaultdict(list)
        for a, b, relation in self.relatedness["sample_a", "sample_b", "observed"].iter_rows():
            found[a, relation].append(b)
            found[b, relation].append(a)
        return dict(found)


def _with_columns(table: pl.DataFrame, types: Columns) -> pl.DataFrame:
    return table.with_columns(
        (pl.col(name) if name in table.columns else pl.lit(None)).cast(kind).alias(name)
        for name, kind in types.items()
    )


class Kin:
    """Finds the arrays worth seeing beside a sample's own."""

    def __init__(self, members: pl.DataFrame, pedigree: pl.DataFrame) -> None:
        self.subject: dict[str, str] = {}  # of each unit
        self.unit: dict[str, str] = {}  # of each array
        self._arrays: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for array, unit, subject, role in members["sample", "unit", "subject", "role"].iter_rows():
            self.subject[unit], self.unit[array] = subject, unit
            self._arrays[subject].append((array, role or ""))
        self._parents: dict[str, tuple[str | None, str | None]] = {}
        self._children: dict[str | None, list[str]] = defaultdict(list)
        self._sex = dict(members["subject", "sex"].iter_rows())
        for person, father, mother in pedigree["person", "father", "mother"].iter_rows():
            self._parents[person] = (father, mother)
            for parent in filter(None, (father, mother)):
                self._children[parent].append(person)

    def arrays(self, subject: str) -> list[tuple[str, str]]:
        """The arrays of a person, each with its role."""
        return self._arrays.get(subject, [])

    def panels(self, unit: str, limit: int) -> list[tuple[str, str]]:
        """Up to `limit` arrays with a label each: the unit's own, then the nearest relatives'."""
        subject = self.subject[unit]
        panels = sorted(
            self.arrays(subject), key=lambda own: (self.unit[own[0]] != unit, own[1] != "normal")
        )
        for person, relation in self._relatives(subject, limit).items():
            panels += [(array, relation) for array, _ in self.arrays(person)[:1]]
        return panels[:limit]

    def _relatives(self, person: str, limit: int) -> dict[str, str]:
        father, mother = parents = self._parents.get(person, (None, None))
        found = {father: "father", mother: "mother"}
        children = self._children.get(person, [])[:limit]
        for child in children:
            found.setdefault(child, _CHILD[self._sex.get(child) or 0])
        for child in children:
            for parent in self._parents[child]:
                found.setdefault(parent, "partner")
        for parent, side in ((mother, "maternal "), (father, "paternal ")):
            for sibling in self._children.get(parent, [])[: 4 * limit]:
                theirs = self._parents[sibling]
                # With a parent unknown, they may be full or half siblings.
                kind = side if None in parents + theirs else "" if theirs == parents else "half-"
                found.setdefault(sibling, kind + _SIBLING[self._sex.get(sibling) or 0])
        return {other: name for other, name in found.items() if other and other != person}
