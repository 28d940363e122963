"""Phenotype files, with a header or in PLINK's layout, and the ways that traits are coded."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from os import PathLike
from pathlib import Path

from gflflow.errors import InputError
from gflflow.readers.sheet import MISSING, SAMPLE, SEX, SEX_CODES, SUBJECT
from gflflow.readers.text import TextTable, find_columns, key, read_text_table
from gflflow.wording import counted, examples

_ID = ("iid", *SAMPLE, *SUBJECT, "id", "eid", "name")
_FAMILY = ("fid", "family", "family id")
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX"]
_PARENTS = ("pat", "mat", "father", "mother", "sid")
# Numbers in such columns are labels.
_CATEGORIES = ("batch", "plate", "site", "center", "centre", "cohort", "platform", "chip")
_UNKNOWN = MISSING - {"0", "-9"}
_PLINK_UNKNOWN = -9
_STATUS = dict.fromkeys(("case", "affected", "aff", "yes", "y", "true"), 1.0)
_STATUS |= dict.fromkeys(("control", "ctrl", "unaffected", "unaff", "healthy"), 0.0)
_STATUS |= dict.fromkeys(("no", "n", "false"), 0.0)
_RECODE = "Write case and control, with NA for unknown."


@dataclass
class Column:
    """The cells of one trait or covariate, and where each stands."""

    name: str
    cells: list[str]
    path: Path
    lines: list[int]
    plink: bool = False  # whether the file is PLINK's, so that its codes can be assumed

    def error(self, row: int, cause: str, remedy: str) -> InputError:
        return InputError(f"gives {self.name} {cause}", remedy, self.path, self.lines[row])


@dataclass
class Coded:
    """A column's values, with None where one is unknown. In a binary trait, a case is 1."""

    values: Sequence[float | str | None]
    binary: bool = False
    coding: str = (
        ""  # how a binary trait's numbers were read, such as "2 is a case and 1 a control"
    )
    notes: list[str] = field(default_factory=list)  # what was assumed


@dataclass
class Phenotypes:
    """A table with a row for each person or sample."""

    table: TextTable
    ids: list[str]
    families: list[str]  # empty where the file has none
    names: list[str]  # of the other columns
    plink: bool

    def has(self, name: str) -> bool:
        return bool(find_columns(self.names, [name]))

    def column(self, name: str) -> Column:
        """The column of this name or, failing that, of this name in any case or punctuation."""
        table = self.table
        if not self.has(name):
            close = get_close_matches(name, self.names, n=1)
            remedy = f"Did you mean {close[0]}?" if close else f"It has {examples(self.names, 20)}."
            raise InputError(f"has no column {name!r}", remedy, table.path)
        if table.header and table.header.count(name) == 1:
            cells = [row[table.header.index(name)] for row in table.rows]
        else:
            cells = table.column(name)
        return Column(name, cells, table.path, table.lines, self.plink)


def read_phenotypes(path: str | PathLike[str]) -> Phenotypes:
    """Without a header, the columns are PLINK's: FID, IID, PHENO1, PHENO2 and so on."""
    table = read_text_table(path, _is_header)
    if not table.rows:
        raise InputError("has a header but no samples", "Add a row for each.", path)
    header = table.header = table.header or _plink_header(table)
    ids = table.column(*_ID)
    for row, name in enumerate(ids):
        if not name:
            raise table.error(row, "has no ID", "Fill it in, or remove the row.")
    taken = find_columns(header, (*_ID, *_FAMILY, *_PARENTS))
    names = [name for index, name in enumerate(header) if name and index not in taken]
    plink = bool(find_columns(header, ["iid"]))
    return Phenotypes(table, ids, table.column(*_FAMILY), names, plink)


def _is_header(cells: list[str]) -> bool:
    return bool(find_columns(cells, _ID))


def _plink_header(table: TextTable) -> list[str]:
    first = table.rows[0]
    known = _FAM_COLUMNS if table.path.suffix == ".fam" else _FAM_COLUMNS[:2]
    values = first[len(known) :]
    if not values or not all(_is_unknown(cell) or _number(cell) is not None for cell in values):
        remedy = "Name the first column IID or sample, or use PLINK's FID, IID and numbers."
        raise table.error(0, "is not a header with a column of IDs", remedy)
    for index, row in enumerate(table.rows):
        if len(row) != len(first):
            cause = f"has {counted(len(row), 'field')}, but the first line has {len(first)}"
            raise table.error(index, cause, "Write NA for an unknown value.")
    return known + [f"PHENO{number}" for number in range(1, len(values) + 1)]


def code_trait(column: Column) -> Coded:
    """A binary trait if the cells are words for a status, or 0 and 1, or 1 and 2."""
    numbers = _numbers(column)
    if numbers is None:
        return _code_words(column)
    coded = _without_plink_unknown(column, numbers)
    codes = set(coded.values) - {None}
    if not codes <= {0, 1, 2}:
        return coded
    if codes == {0, 1, 2} and not column.plink:
        raise column.error(
            coded.values.index(0),
            "as 0, 1 and 2, which could be a count, or PLINK's unknown, control and case",
            f"{_RECODE} If it is a count, add 10 to each value.",
        )
    # Without a 2, PLINK's codes would leave no case, but a pedigree can well have none.
    if 2 in codes or (column.plink and codes != {0, 1}):
        values = [float(value == 2) if value else None for value in coded.values]
        notes = []
        if codes == {0, 2}:
            raise column.error(coded.values.index(0), "as 0 and 2, and never as 1", _RECODE)
        if codes == {0, 1, 2}:
            notes.append(
                f"{column.path}: {column.name} is 0, 1 or 2, and was read as PLINK does. So 0 is "
                f"unknown, in {counted(coded.values.count(0), 'row')}."
            )
        return Coded(values, True, "2 is a case and 1 a control", notes)
    note = (
        f"{column.path}: {column.name} is 0 or 1, and 1 was taken for a case. To PLINK, they would "
        "be unknown and control."
    )
    return Coded(coded.values, True, "1 is a case and 0 a control", [note] * column.plink)


def code_covariate(column: Column) -> Coded:
    """Numbers, or else the names of categories."""
    if find_columns([column.name], SEX) and all(c.casefold() in SEX_CODES for c in column.cells):
        codes = (SEX_CODES[cell.casefold()] for cell in column.cells)
        if set(column.cells) - _UNKNOWN != {"0", "1"}:  # in which 0 is a sex
            return Coded([(None, "male", "female")[code] for code in codes])
    numbers = None if key(column.name) in _CATEGORIES else _numbers(column)
    if numbers is None:
        unknown = _UNKNOWN - {"none"} | {str(_PLINK_UNKNOWN)}
        return Coded([None if cell.casefold() in unknown else cell for cell in column.cells])
    return _without_plink_unknown(column, numbers)


def _is_unknown(cell: str) -> bool:
    return cell.casefold() in _UNKNOWN


def _number(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", ".").replace("−", "-").replace("_", " "))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _numbers(column: Column) -> list[float | None] | None:
    """None if most cells are words. A word among numbers is a slip."""
    numbers = [_number(cell) for cell in column.cells]
    words = [
        row
        for row, cell in enumerate(column.cells)
        if numbers[row] is None and not _is_unknown(cell)
    ]
    if len(words) > sum(number not in (None, _PLINK_UNKNOWN) for number in numbers):
        return None
    if words:
        cause = f"as {column.cells[words[0]]!r}, where most rows have a number"
        raise column.error(words[0], cause, "Write a number, or NA if it is unknown.")
    commas = [row for row, cell in enumerate(column.cells) if "," in cell]
    if commas and all(len(column.cells[row].rpartition(",")[2]) == 3 for row in commas):
        plain = (n for cell, n in zip(column.cells, numbers, strict=True) if "," not in cell)
        if any(number and abs(number) >= 100 for number in plain):
            cause = f"as {column.cells[commas[0]]!r}, whose comma may mark thousands or decimals"
            raise column.error(commas[0], cause, "Save the numbers without separators.")
    return numbers


def _without_plink_unknown(column: Column, numbers: list[float | None]) -> Coded:
    """-9 is PLINK's word for unknown, unless other values lie about it."""
    if not (count := numbers.count(_PLINK_UNKNOWN)):
        return Coded(numbers)
    others = [n for n in numbers if n is not None and n != _PLINK_UNKNOWN]
    rows = f"{column.path}: {column.name} is -9 in {counted(count, 'row')}, which was taken"
    if min(others, default=0) < _PLINK_UNKNOWN + 2:
        note = f"{rows} as a value, since others are as low. Write NA if it means unknown."
        return Coded(numbers, notes=[note])
    values = [None if number == _PLINK_UNKNOWN else number for number in numbers]
    plain = set(others) <= {0, 1, 2} or (column.plink and min(others) >= 0)
    return Coded(values, notes=[] if plain else [f"{rows} as unknown, as PLINK does."])


def _code_words(column: Column) -> Coded:
    words = [cell.casefold() for cell in column.cells]
    for row, word in enumerate(words):
        if word not in _STATUS and word not in MISSING - {"0"}:
            seen = examples(word for word, _ in Counter(column.cells).most_common() if word)
            cause = f"as {column.cells[row]!r}, and it is unclear who is a case among {seen}"
            raise column.error(row, cause, _RECODE)
    return Coded([_STATUS.get(word) for word in words], True)
