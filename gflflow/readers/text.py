"""Text tables as people and spreadsheets save them: separators, quotes, titles, empty rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice
from os import PathLike
from pathlib import Path

from gflflow.errors import InputError
from gflflow.readers.stream import (
    MAX_FIELDS,
    MAX_LINE_BYTES,
    WrongKindError,
    blocks,
    code_page_note,
    decode,
    refuse_garbled,
)
from gflflow.wording import examples

# In order of trust: decimal commas and spaces also turn up inside the fields of other tables.
SEPARATORS = "\t;,| "
HEAD_LINES = 200
# One word that ends its cell, or words that end in a code as those of a .fam file do.
_LIKE_A_ROW = re.compile(r"#[^\s#]\S*$|#+ ?[^\s;,|]+[\t;,|]+[^\t;,|]|#+ ?(\S+\s+){4,}-?\d\s*$")

csv.field_size_limit(MAX_LINE_BYTES)


@dataclass
class TextTable:
    """Trimmed text cells. Empty rows are gone, and short rows are padded to the header."""

    path: Path
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]  # the line on which each row starts
    preamble: list[str]  # titles and comments above the table
    notes: list[str] = field(default_factory=list)  # what was assumed, for the user
    comments: list[tuple[int, str]] = field(default_factory=list)  # lines not taken for rows
    used: set[int] = field(default_factory=set)  # the columns that `find` has given

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its case and punctuation."""
        found = find_columns(self.header or [], names)
        if not self.header or not found:
            return None
        first, *twins = find_columns(self.header, [self.header[found[0]]])
        if any(row[twin] != row[first] for twin in twins for row in self.rows):
            cause = f"has two columns named {self.header[first]!r}"
            raise InputError(cause, "Remove or rename one.", self.path)
        self.used.update([first, *twins])
        return first

    def column(self, *names: str) -> list[str]:
        """The cells of the column that `find` gives, all empty if there is none."""
        index = self.find(*names)
        return ["" if index is None else row[index] for row in self.rows]

    def unused(self) -> list[str]:
        """The names of the columns that hold something, and that nobody has asked for."""
        return [
            name
            for index, name in enumerate(self.header or [])
            if name and index not in self.used and any(row[index] for row in self.rows)
        ]

    def note_comments(self) -> None:
        """Tell the user of comments that look like rows, as someone's ID may start with #."""
        if lines := [number for number, line in self.comments if _LIKE_A_ROW.match(line)]:
            self.notes.append(
                f"{self.path}: lines that start with # were taken for comments: {examples(lines)}. "
                "If that is part of an ID, put the ID in double quotes."
            )

    def error(self, row: int, cause: str, remedy: str = "") -> InputError:
        """An error that names the line of a row."""
        return InputError(cause, remedy, self.path, self.lines[row])


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column name without case, spaces or punctuation: `Log.R.Ratio` gives `logrratio`."""
    return re.sub(r"[\W_]+", "", unnumbered(name).casefold())


def unnumbered(name: str) -> str:
    """A column name without the number that bcftools puts before it, as in `# [1]CHROM`."""
    return re.sub(r"^#? *\[\d+\]", "", name)


def find_columns(header: Sequence[str], names: Iterable[str]) -> list[int]:
    """The columns that have one of these names, in the order of the names."""
    rank = {name: index for index, name in enumerate(dict.fromkeys(map(key, names)))}
    ranked = [(rank[name], i) for i, name in enumerate(map(key, header)) if name in rank]
    return [index for _, index in sorted(ranked)]


def split(line: str, separator: str, keep: int = MAX_FIELDS) -> list[str]:
    """The first `keep` trimmed fields of a line. A space stands for any run of blanks."""
    if '"' in line:
        line = line.replace("\t", " ").strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator, keep)
    # Spreadsheets keep the zeros of 007 when it is written ="007".
    return [
        cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip()
        for cell in cells[:keep]
    ]


def trim(cells: list[str]) -> list[str]:
    """Drop the empty cells that a spreadsheet pads a row with."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def has_row_names(rows: Sequence[list[str]], width: int) -> bool:
    """Whether rows start with the row names that R leaves out of its header."""
    return (
        all(len(row) == width + 1 for row in rows)
        and any(row[-1] for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def is_blank(line: str) -> bool:
    """Whether a line holds nothing but separators."""
    return not line.strip(SEPARATORS + '"\xa0\x1a')


def is_remark(line: str) -> bool:
    """Whether a line starts as comments do, or as GEO's lines about a record."""
    return line.startswith(("#", "!", "^"))


def find_header(line: str, is_header: Callable[[list[str]], bool], keep: int = MAX_FIELDS) -> str:
    """The separator that makes a header of this line, or "" if none does."""
    for separator in SEPARATORS:
        if separator in line or (separator == " " and len(line.split(None, 1)) > 1):
            cells = split(line, separator, keep)
            if len(trim(cells)) > 1 and is_header(cells):
                return separator
    return ""


def guess_separator(lines: Sequence[str], keep: int = MAX_FIELDS) -> str:
    """The most trusted separator that cuts most lines into the same number of fields."""
    present = []
    for separator in SEPARATORS:
        widths = Counter(len(split(line, separator, keep)) for line in lines)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        if width > 1 and 2 * count >= len(lines):
            return separator
        if 2 * widths[1] < len(lines):
            present.append(separator)
    return present[0] if present else "\t"


def read_lines(path: Path, notes: list[str]) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number."""
    number = 0
    for block in blocks(path, size=1 << 16):
        if not notes and (note := code_page_note(path, block)):
            notes.append(note)
        for raw in block.splitlines():
            number += 1
            if not is_blank(line := decode(raw)):
                yield number, line


def read_text_table(
    path: str | PathLike[str],
    is_header: Callable[[list[str]], bool] | None = None,
    *,
    separator: str = "",
    keep: int | None = None,
    limit: int | None = None,
) -> TextTable:
    """Read a small table whole, or its first `keep` columns and `limit` lines.

    The header is the first line whose cells satisfy `is_header`. If there is none, `header` is
    None and the rows start after any comments and one-cell titles.
    """
    path = Path(path)
    notes: list[str] = []
    lines = islice(read_lines(path, notes), limit)
    width = keep or MAX_FIELDS + 1
    head = read_head(lines, HEAD_LINES)
    if not head:
        raise WrongKindError("is empty", "Check that it was saved or copied in full.", path)
    texts = [text for _, text in head]
    header = None
    for start, text in enumerate(texts):
        if is_header and (found := find_header(text, is_header, width)):
            cells = split(text, found, width)
            if _heads(cells, found, texts[start + 1 : start + 4], is_header):
                separator, header = found, trim([cells[0].lstrip("# "), *cells[1:]])
                check_width(cells, path, head[start][0])
                break
    else:
        body = [text for text in texts if not text.startswith("#")]
        separator = separator or guess_separator(body[:50], width)
        tabular = (
            index
            for index, text in enumerate(texts)
            if not text.startswith("#") and len(trim(split(text, separator, width))) > 1
        )
        start = next(tabular, 0)
    table = TextTable(path, header, [], [], texts[:start], notes)
    table.comments = [] if header else [line for line in head[:start] if line[1].startswith("#")]
    _add_rows(table, chain(head[start + (header is not None) :], lines), separator, keep)
    return table


def read_head(lines: Iterator[tuple[int, str]], count: int) -> list[tuple[int, str]]:
    """The first `count` lines, not counting comments."""
    head = []
    plain = size = 0
    for number, line in lines:
        head.append((number, line))
        plain, size = plain + (not is_remark(line)), size + len(line)
        if plain >= count or size > MAX_LINE_BYTES:
            break
    return head


def _heads(
    cells: list[str], separator: str, below: list[str], is_header: Callable[[list[str]], bool]
) -> bool:
    """A title can use the words of a header, but then a truer header follows it."""
    width = len(trim(cells))
    for line in below[:1]:
        other = find_header(line, is_header)
        if other and (other != separator or len(trim(split(line, other))) != width):
            return False
    return separator != " " or not below or any(len(split(line, " ", width)) > 1 for line in below)


def _add_rows(
    table: TextTable, lines: Iterator[tuple[int, str]], separator: str, keep: int | None
) -> None:
    width = len(table.header or [])
    opened = re.compile(f'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    for number, line in lines:
        if line.startswith("#") and _is_comment(split(line, separator), width, separator):
            table.comments.append((number, line))
            continue
        while line.count('"') % 2 and opened.search(line):  # a cell with a line break in it
            following = next(lines, None)
            if following is None or following[0] > number + 100:
                cause = "has a quotation mark that is never closed"
                raise InputError(cause, "Remove or close it.", table.path, number)
            line += " " + following[1]
        if table.notes:
            refuse_garbled(line, table.path, number)
        cells = split(line, separator, keep or MAX_FIELDS + 1)
        check_width(cells, table.path, number)
        if table.header and trim(cells) == table.header:  # two files joined
            continue
        table.rows.append(cells + [""] * (width - len(cells)) if width else trim(cells))
        table.lines.append(number)
    if table.header and has_row_names(table.rows, width):
        table.header.insert(0, "")
    for index, row in enumerate(table.rows):
        if table.header and len(row) > len(table.header) and any(row[len(table.header) :]):
            cause = f"has {len(trim(row))} fields, but the header has {len(table.header)}"
            raise table.error(index, cause, "Put quotes around cells that hold the separator.")


def _is_comment(cells: list[str], width: int, separator: str) -> bool:
    """Whether a line that starts with # is a comment, and not a row with an ID such as #12."""
    if cells[0] == "#" or cells[0].startswith(("# ", "##")):
        return True
    if len(trim(cells)) >= max(width, 2):
        return False
    # Its last cells may be empty or left out, but then an ID is told from a sentence by blanks.
    return not width or separator == " " or " " in cells[0] or len(cells) < 2


def check_width(cells: list[str], path: Path, line: int) -> None:
    """Refuse a row with more fields than any real table has."""
    if len(cells) > MAX_FIELDS:
        cause = f"has more fields than the limit of {MAX_FIELDS:,}"
        raise InputError(cause, "Check that it is a text table, or split it.", path, line)
