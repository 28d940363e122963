"""Pedigrees: PLINK's .fam and .ped, and tables with named columns."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from os import PathLike
from pathlib import Path

import polars as pl

from gflflow.columns import FEMALE, MALE, PEDIGREE
from gflflow.errors import InputError
from gflflow.readers.sheet import (
    FILE,
    MISSING,
    PARENTS,
    SAMPLE,
    SEX,
    SEX_CODES,
    SUBJECT,
    Entry,
    Sheet,
    read_sexes,
    refuse_rounded,
)
from gflflow.readers.text import TextTable, find_columns, read_text_table
from gflflow.wording import examples

_FAMILY = (
    *("family", "family id", "fid", "fam id", "fam", "kindred id", "kindred"),
    *("pedigree", "pedigree id", "ped id", "ped"),
)
_FATHER = (
    "father",
    "father id",
    "paternal id",
    "pat",
    "pat id",
    "dad",
    "dad id",
    "sire",
    "sire id",
)
_MOTHER = ("mother", "mother id", "maternal id", "mat", "mat id", "mom", "mom id", "dam", "dam id")
_PERSON = (*SUBJECT, "id", "child", "child id", "offspring", "progeny", "proband", *SAMPLE, "name")
_AFFECTION = (
    *("affection", "affection status", "affected", "affected status", "aff", "disease status"),
    *("phenotype", "pheno", "pheno1", "status"),
)
_SIXTH_COLUMN = "sixth column"
_PLINK_COLUMNS = ["family", "id", "father", "mother", "sex", _SIXTH_COLUMN]
_LAYOUT = (
    "Use PLINK's columns (family, person, father, mother, sex), "
    "or a header that names the id, father and mother columns."
)
_KEPT_COLUMNS = 200  # A .ped file goes on with two columns for each marker.

_Id = tuple[str, str]  # family, and ID within it


@dataclass
class _Person:
    line: int
    sex: int = 0
    parents: tuple[_Id | None, _Id | None] = (None, None)
    sex_line: int = 0  # where the sex was stated or implied


@dataclass
class PhenotypeCells:
    """A pedigree's column of affection status, row by row and as written."""

    people: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    by_position: bool = False  # It is PLINK's sixth column, with no header.


@dataclass
class PedigreeFile:
    """A pedigree, and how its file refers to people and arrays."""

    path: Path
    table: pl.DataFrame  # PEDIGREE
    people: dict[str, list[str]]  # an ID as written, or FAMILY_ID -> the people it can mean
    entries: list[Entry]  # rows that name a file or an array; their subject is a person
    notes: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # those that were read
    phenotypes: PhenotypeCells = field(default_factory=PhenotypeCells)


def read_pedigree(path: str | PathLike[str]) -> pl.DataFrame:
    """Read and check a pedigree, giving the PEDIGREE columns.

    A person's key is their ID, or FAMILY_ID if the ID occurs in several families. Parents
    without a row get one. Without a family column, each connected set of people is a family.
    """
    return read_pedigree_file(path).table


def is_pedigree_header(cells: list[str]) -> bool:
    """Whether a row names a person's column and a parent's."""
    # "T offspring father mother 1" is a person, not a header.
    return not any(cell in ("0", "1", "2", "M", "F") for cell in cells[:6]) and bool(
        find_columns(cells, (*_FATHER, *_MOTHER, "pid", "mid", "fa", "mo", "mum"))
        and find_columns(cells, _PERSON)
    )


def read_pedigree_file(path: str | PathLike[str]) -> PedigreeFile:
    """Like `read_pedigree`, with what is needed to match people to arrays."""
    return _to_pedigree(_read_table(Path(path)))


def sheet_pedigree(sheet: Sheet) -> PedigreeFile | None:
    """The pedigree in the Parent1 and Parent2 of Illumina's sheet, or None if they are empty.

    Those name samples, in either order, so the parents' sexes tell the father from the mother.
    """
    children = [entry for entry in sheet.entries if entry.parents]
    if not children:
        return None
    person = {entry.sample: entry.subject or entry.sample for entry in sheet.entries}
    sexes = {person[entry.sample]: entry.sex for entry in sheet.entries if entry.sex}
    couples = [[person.get(name, name) for name in entry.parents] for entry in children]
    _infer_mates_sexes(couples, sexes)
    table = TextTable(sheet.path, ["id", "father", "mother", "sex"], [], [], [])
    unclear = []
    for entry, couple in zip(children, couples, strict=True):
        child, roles = person[entry.sample], {sexes.get(parent, 0): parent for parent in couple}
        if 0 in roles:
            unclear.append(entry.sample)
        elif len(roles) < len(couple):
            cause = (
                f"gives {entry.sample!r} two parents of one sex, {couple[0]!r} and {couple[1]!r}"
            )
            raise InputError(cause, "Correct their Gender, or the parents.", sheet.path, entry.line)
        else:
            table.rows.append([child, roles.get(1, ""), roles.get(2, ""), str(sexes.get(child, 0))])
            table.lines.append(entry.line)
    if unclear:
        table.notes.append(
            f"{sheet.path}: the parents of {examples(unclear)} were ignored, as nothing says "
            "which is the father or the mother. Fill in a parent's Gender."
        )
    return _to_pedigree(table)


def _infer_mates_sexes(couples: list[list[str]], sexes: dict[str, int]) -> None:
    """Give the mate of a male or a female the other sex, and so on from mate to mate."""
    mates = defaultdict(list)
    for first, second in (couple for couple in couples if len(couple) == 2):
        mates[first].append(second)
        mates[second].append(first)
    waiting = list(sexes)
    while waiting:
        known = waiting.pop()
        for mate in mates[known]:
            if mate not in sexes:
                sexes[mate] = MALE + FEMALE - sexes[known]
                waiting.append(mate)


def _to_pedigree(table: TextTable) -> PedigreeFile:
    ids = table.column(*_PERSON)
    families = table.column(*_FAMILY)
    fathers = table.column(*_FATHER, "pid", "fa")
    mothers = table.column(*_MOTHER, "mid", "mo", "mum")
    sexes = read_sexes(table, table.column(*SEX))
    for row, name in enumerate(ids):
        if not name:
            raise table.error(row, "has no ID", "Fill it in, or remove the row.")

    # "NA" means a person only if one has that ID and the file has another word for nobody.
    known = set(ids)
    blanks = {name for name in fathers + mothers if name.casefold() in MISSING}
    if blanks - known:
        blanks -= known - {"0"}
    homes: dict[str, set[str]] = defaultdict(set)
    for family, name in zip(families, ids, strict=True):
        homes[name].add(family)
    ids_are_global = all(len(found) == 1 for found in homes.values())

    def parent(family: str, name: str) -> _Id | None:
        if name in blanks:
            return None
        return (min(homes[name]) if ids_are_global and name in known else family), name

    people: dict[_Id, _Person] = {}
    for row, (family, line) in enumerate(zip(families, table.lines, strict=True)):
        parents = parent(family, fathers[row]), parent(family, mothers[row])
        first = people.setdefault((family, ids[row]), _Person(line, sexes[row], parents, line))
        if first.parents != parents or {first.sex, sexes[row]} == {1, 2}:
            refuse_rounded(ids[row], table.path, line)
            cause = f"gives {ids[row]!r} other parents or another sex than line {first.line}"
            raise table.error(row, cause, "Correct one of them, or give each person their own ID.")
        first.sex = first.sex or sexes[row]
    _check_cycles(people, table.path)
    _add_parents(people, table.path)

    keys = _keys(people)
    groups = {who: who[0] for who in people} if all(families) else _families(people, keys)
    rows = [
        (keys[who], groups[who], *(one and keys[one] for one in person.parents), person.sex)
        for who, person in people.items()
    ]
    meanings: dict[str, list[str]] = defaultdict(list)
    for who in people:
        meanings[who[1]].append(keys[who])
    qualified = {f"{family}_{name}": [keys[family, name]] for family, name in people if family}
    arrays = zip(
        table.lines, table.column(*FILE), table.column(*SAMPLE), families, ids, strict=True
    )
    entries = [
        Entry(line, file, sample if sample != name else "", keys[family, name])
        for line, file, sample, family, name in arrays
        if file or sample not in ("", name)
    ]
    phenotypes = PhenotypeCells(
        [keys[who] for who in zip(families, ids, strict=True)],
        table.column(_SIXTH_COLUMN, *_AFFECTION),
        table.lines,
        table.header == _PLINK_COLUMNS,
    )
    return PedigreeFile(
        table.path,
        pl.DataFrame(rows, schema=PEDIGREE, orient="row"),
        qualified | meanings | {key: [key] for key in keys.values()},
        entries,
        table.notes,
        [name for index, name in enumerate(table.header or []) if index in table.used],
        phenotypes,
    )


def _read_table(path: Path) -> TextTable:
    table = read_text_table(path, is_pedigree_header, keep=_KEPT_COLUMNS)
    if table.header is None:
        if any(find_columns(row, PARENTS) for row in table.rows[:50]):
            raise InputError(
                "is Illumina's sample sheet",
                "Give it with --samples, which reads its parents.",
                path,
            )
        if any(len(row) < 5 and " " in "".join(row) for row in table.rows[1:] or table.rows):
            # PLINK takes any mixture of tabs and spaces.
            spaced = read_text_table(path, separator=" ", keep=_KEPT_COLUMNS)
            table = spaced if all(len(row) >= 5 for row in spaced.rows) else table
        _name_columns(table)
    if not table.rows:
        raise InputError("has no people in it", _LAYOUT, path)
    table.note_comments()
    return table


def _name_columns(table: TextTable) -> None:
    widths = Counter(min(len(row), 5) for row in table.rows)
    if set(widths) == {3}:
        table.header = ["id", "father", "mother"]
        return
    if 2 * widths[5] < len(table.rows):
        raise InputError(
            "is not a pedigree that gflflow knows", _LAYOUT, table.path, table.lines[0]
        )
    while len(table.rows) > 1 and _is_title(table.rows[0], table.rows[1:]):
        table.notes.append(f"{table.path}: line {table.lines[0]} was taken for a title.")
        del table.rows[0], table.lines[0]
    for index, row in enumerate(table.rows):
        if len(row) < 5:
            raise table.error(index, f"has {len(row)} fields where 5 are needed", _LAYOUT)
    table.header = list(_PLINK_COLUMNS)
    # A .ped file without phenotypes has an odd number of fields, and an allele in the sixth.
    has_alleles = [len(row) > 6 and len(row) % 2 == 1 for row in table.rows]
    if all(has_alleles) and table.path.suffix == ".ped":
        table.rows = [row[:5] for row in table.rows]
    table.rows = [row + [""] * (6 - len(row)) for row in table.rows]


def _is_title(row: list[str], others: list[list[str]]) -> bool:
    """A row with no sex, and no family, person or missing-parent code that others use."""
    used = {cell for other in others for cell in other[:4]}
    return used.isdisjoint(row[:4]) and (len(row) < 5 or row[4].casefold() not in SEX_CODES)


def _add_parents(people: dict[_Id, _Person], path: Path) -> None:
    """Give every parent a row and the sex of their role."""
    for child in list(people.values()):
        for who, sex, role in zip(child.parents, (1, 2), ("father", "mother"), strict=True):
            if who is None:
                continue
            parent = people.setdefault(who, _Person(child.line))
            if not parent.sex:
                parent.sex, parent.sex_line = sex, child.line
            if parent.sex != sex:
                raise InputError(
                    f"names {who[1]!r} as a {role}, but line {parent.sex_line} makes them "
                    f"{'male' if parent.sex == 1 else 'female'}",
                    "Correct the sex, or check that the father and mother are not swapped.",
                    path,
                    child.line,
                )


def _check_cycles(people: dict[_Id, _Person], path: Path) -> None:
    graph = {who: [one for one in person.parents if one] for who, person in people.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        cycle = error.args[1]
        chain = " -> ".join(name for _, name in cycle[:12])
        cause = f"has a cycle: {cycle[0][1]!r} is their own ancestor ({chain})"
        raise InputError(cause, "Correct the parents.", path, people[cycle[0]].line) from None


def _keys(people: dict[_Id, _Person]) -> dict[_Id, str]:
    counts = Counter(name for _, name in people)
    taken = {name for name, count in counts.items() if count == 1}
    keys = {}
    for family, name in people:
        key = name
        if counts[name] > 1:
            key = f"{family}_{name}"
            while key in taken:
                key += "_"
            taken.add(key)
        keys[family, name] = key
    return keys


def _families(people: dict[_Id, _Person], keys: dict[_Id, str]) -> dict[_Id, str]:
    """Name each connected set of people after its first member, unless it has a name."""
    relatives = defaultdict(list)
    for who, person in people.items():
        for parent in filter(None, person.parents):
            relatives[who].append(parent)
            relatives[parent].append(who)
    families: dict[_Id, str] = {}
    for first in people:
        waiting = [first]
        while waiting:
            if (who := waiting.pop()) not in families:
                families[who] = who[0] or first[0] or keys[first]
                waiting += relatives[who]
    return families
