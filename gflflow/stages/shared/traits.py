"""The traits of a run, from its phenotype file and its pedigree, matched to its samples."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.association.study import Trait
from gflflow.columns import FEMALE, MALE
from gflflow.config import Config
from gflflow.errors import InputError
from gflflow.readers.pedigree import read_pedigree_file
from gflflow.readers.phenotypes import (
    Coded,
    Column,
    Phenotypes,
    code_covariate,
    code_trait,
    read_phenotypes,
)
from gflflow.readers.sheet import refuse_rounded
from gflflow.wording import examples

AFFECTION = "affection"
# Covariates that need no column, as the run knows them.
BUILT_IN = ("sex", "batch", "platform", "noise")


@dataclass
class Requested:
    """What the config asks for, read and checked, and not yet matched to samples."""

    file: Phenotypes | None = None
    traits: dict[str, Coded] = field(default_factory=dict)  # by row of the file
    covariates: dict[str, Coded | None] = field(default_factory=dict)  # None if built in
    notes: list[str] = field(default_factory=list)


def read_requested(config: Config) -> Requested:
    """Quick enough to be done before a run, so that a slip shows at once."""
    settings = config["association"]
    file = read_phenotypes(settings["phenotypes"]) if settings["phenotypes"] else None
    found = Requested(file, notes=list(file.table.notes) if file else [])
    for name in settings["covariates"]:
        if file and (file.has(name) or name not in BUILT_IN):
            found.covariates[name] = code_covariate(file.column(name))
        elif name in BUILT_IN:
            found.covariates[name] = None
        else:
            remedy = f"Give --phenotypes, or use one of {', '.join(BUILT_IN)}."
            raise InputError(f"There is no file with the covariate {name!r}", remedy)
    for name in settings["traits"] or (_only_trait(file, settings["covariates"]) if file else []):
        if name == AFFECTION and config["pedigree"] and not (file and file.has(name)):
            continue
        if file is None:
            raise InputError(f"There is no file with the trait {name!r}", "Give --phenotypes.")
        if name in found.covariates:
            raise InputError(f"{name} is both a trait and a covariate", "Drop one of the two.")
        found.traits[name] = code_trait(file.column(name))
    for coded in (*found.traits.values(), *filter(None, found.covariates.values())):
        found.notes += coded.notes
    return found


def _only_trait(file: Phenotypes, covariates: list[str]) -> list[str]:
    names = [name for name in file.names if name not in (*covariates, "SEX")]
    if len(names) != 1:
        cause = f"has the columns {examples(file.names, 20)}" if names else "has no trait"
        raise InputError(cause, "Name the one to test with --trait.", file.table.path)
    return names


def read_affection(config: Config, notes: list[str]) -> tuple[dict[str, float], Coded] | None:
    """The pedigree's phenotype by person, if it varies. As nobody asked, a fault only warns."""
    if not config["pedigree"]:
        return None
    cells = read_pedigree_file(config["pedigree"]).phenotypes
    column = Column(AFFECTION, list(cells.cells), Path(config["pedigree"]), cells.lines)
    try:
        if cells.by_position and {"0", "1"} <= set(cells.cells) <= {"0", "1", "-9", "NA", ""}:
            raise column.error(
                cells.cells.index("0"),
                "as 0 and 1, which to PLINK are unknown and unaffected",
                "If 1 means affected, write 2 for affected and 1 for unaffected.",
            )
        plink = cells.by_position or not {"0", "1"} >= set(cells.cells)
        coded = code_trait(replace(column, plink=plink))
        values = dict[str, float]()
        for row, (person, value) in enumerate(zip(cells.people, coded.values, strict=True)):
            if value is not None and values.setdefault(person, float(value)) != value:
                raise column.error(row, f"twice for {person!r}, differently", "Correct one.")
    except InputError as error:
        notes.append(f"The pedigree's affection status was not used. {error}")
        return None
    if set(values.values()) <= {0}:
        return None
    notes += [] if coded.binary else coded.notes  # In a pedigree, 0, 1 and 2 are no surprise.
    return values, coded


def match_traits(
    config: Config, people: pl.DataFrame, arrays: pl.DataFrame, notes: list[str]
) -> Iterator[tuple[Trait, str]]:
    """Each trait for a study's `people`, with how it was coded.

    `arrays` has the `sample`, `unit` and `subject` of each array.
    """
    asked = read_requested(config)
    notes += asked.notes
    subjects = people["subject"].to_list()
    rows = match_rows(asked.file, arrays, notes) if asked.file else {}

    def by_person(name: str, coded: Coded) -> list[float | str | None]:
        assert asked.file is not None
        values: dict[str, float | str] = {}
        for row, subject in rows.items():
            value = coded.values[row]
            if value is not None and values.setdefault(subject, value) != value:
                cause = f"gives {subject!r} another {name} than an earlier line does"
                raise asked.file.table.error(row, cause, "Keep one row for each person.")
        return [values.get(subject) for subject in subjects]

    covariates = pl.DataFrame(
        pl.Series(name, by_person(name, coded)) if coded else _built_in(people, name)
        for name, coded in asked.covariates.items()
    )
    for name, coded in asked.traits.items():
        values = np.array(by_person(name, coded), float)
        yield Trait(name, values, coded.binary, covariates), coded.coding
    if AFFECTION not in asked.traits and (found := read_affection(config, notes)):
        values = np.array([found[0].get(subject) for subject in subjects], float)
        yield Trait(AFFECTION, values, found[1].binary, covariates), found[1].coding
    elif AFFECTION in config["association"]["traits"] and AFFECTION not in asked.traits:
        notes.append("The trait `affection` was not tested: nobody in the pedigree is affected.")


def subjects_of_rows(file: Phenotypes, arrays: pl.DataFrame) -> dict[int, str]:
    """The subject of each row that names a subject, an array, or a family and an ID in it."""
    names: dict[str, str] = {}
    for column in "sample", "unit", "subject":
        names |= dict(zip(arrays[column], arrays["subject"], strict=True))
    families = defaultdict(set)
    for family, name in zip(file.families, file.ids, strict=True):
        families[name].add(family)
    found = {}
    for row, (family, name) in enumerate(zip(file.families, file.ids, strict=True)):
        if subject := names.get(f"{family}_{name}") if family else None:
            found[row] = subject
        elif name in names:
            if len(families[name]) > 1:
                cause = f"has {name!r} in several families, so that sample is ambiguous"
                raise file.table.error(row, cause, "Give the pedigree too, or use unique IDs.")
            found[row] = names[name]
    return found


def match_rows(file: Phenotypes, arrays: pl.DataFrame, notes: list[str]) -> dict[int, str]:
    """`subjects_of_rows`, with a note on each side that has no match."""
    found, path = subjects_of_rows(file, arrays), file.table.path
    unmatched = {row: name for row, name in enumerate(file.ids) if row not in found}
    absent = arrays.filter(~pl.col("subject").is_in(list(found.values())))["sample"]
    for row, name in unmatched.items() if len(absent) else ():
        refuse_rounded(name, path, file.table.lines[row])
    if not found:
        cause = (
            f"matches none of the samples: it has {examples(file.ids)}, and the run has "
            f"{examples(absent)}"
        )
        raise InputError(cause, "Use the IDs of the samples or of their subjects.", path)
    for what, names in (
        (f"Samples that have no row in {path.name}", list(absent)),
        (f"Rows of {path.name} that match no sample", list(unmatched.values())),
    ):
        notes += [f"{what} ({len(names):,}): {examples(names)}."] * bool(names)
    return found


def _built_in(people: pl.DataFrame, name: str) -> pl.Series:
    if name == "sex":
        return people["sex"].replace_strict({MALE: "male", FEMALE: "female"}, default=None)
    return people[name]
