"""Sample sheets, ours and Illumina's, and the words that they share with pedigrees."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from gflflow.errors import InputError
from gflflow.readers.text import TextTable, find_columns, key, read_text_table
from gflflow.wording import examples

FILE = ("file", "file name", "signal file", "cel file", "cel files", "file path")
SAMPLE = ("sample", "sample id", "scan id", "scan", "array id", "chip id", "sample name")
SUBJECT = (
    *("subject", "subject id", "patient", "patient id", "iid", "individual id", "individual"),
    *("person", "person id", "ind id", "ind", "animal id", "animal", "participant id", "donor"),
)
SEX = ("sex", "gender", "sex code")
MISSING = frozenset(
    {"", "0", "na", "n/a", "#n/a", "nan", "null", "none", "unknown", ".", "-", "-9", "?"}
)

SEX_CODES = (
    dict.fromkeys((*MISSING, "u", "unk", "other", "3", "-1", "undetermined", "ambiguous"), 0)
    | dict.fromkeys(("1", "1.0", "m", "male", "man", "xy"), 1)
    | dict.fromkeys(("2", "2.0", "f", "female", "woman", "xx"), 2)
)
_ROLES = dict.fromkeys(
    ("tumor", "tumour", "t", "cancer", "primary", "primarytumor", "metastasis", "relapse"), "tumor"
) | dict.fromkeys(("normal", "n", "germline", "control", "blood", "matchednormal"), "normal")
_EXCLUDED = dict.fromkeys(("yes", "y", "true", "1", "1.0"), True)
_EXCLUDED |= dict.fromkeys(("no", "n", "false", "0", "0.0", "", "na", "n/a", "#n/a", "."), False)
_BARCODE = ("sentrix barcode a", "sentrix barcode", "sentrix id")
PARENTS = ("parent 1", "parent 2")
# A long number as a spreadsheet saves it. Barcodes have 10 to 12 digits.
_EXPONENT = re.compile(r"(\d)(?:[.,](\d+))?[Ee]\+(09|1\d)(?![0-9])")


@dataclass(frozen=True)
class Entry:
    """What one row says about one array. Text that is not given is empty."""

    line: int
    file: str = ""
    sample: str = ""
    subject: str = ""
    sex: int = 0
    batch: str = ""
    platform: str = ""
    role: str = ""
    aliases: tuple[str, ...] = ()  # other IDs that the array may have inside an export
    excluded: bool = False
    parents: tuple[str, ...] = ()  # sample IDs, in no order
    replicates: tuple[str, ...] = ()  # all of its subject's sample IDs, if only they name it


@dataclass(frozen=True)
class Sheet:
    """The rows of a sample sheet."""

    path: Path
    entries: list[Entry]
    notes: list[str]
    ignored: list[str] = field(default_factory=list)  # columns


def read_sexes(table: TextTable, cells: list[str]) -> list[int]:
    """1 for male, 2 for female and 0 for unknown."""
    words = [cell.casefold() for cell in cells]
    for row, word in enumerate(words):
        if word not in SEX_CODES:
            remedy = "Use 1, M or male; 2, F or female; or 0 for unknown."
            raise table.error(row, f"gives the sex as {cells[row]!r}", remedy)
    return [SEX_CODES[word] for word in words]


def is_sheet_header(cells: list[str]) -> bool:
    """Whether a row names a column that identifies arrays."""
    return bool(find_columns(cells, (*FILE, *SAMPLE, *SUBJECT, "id")))


def read_sheet(path: str | PathLike[str]) -> Sheet:
    """Read a sample sheet. Only one of the file and sample columns is required."""
    table = read_text_table(path, _is_header)
    if table.header is None and table.rows and is_sheet_header(table.rows[0][:1]):
        table.header = table.rows.pop(0)  # a single column
        _restore_ids(table, table.lines.pop(0))
    if table.header is None:
        remedy = "Name the columns: file, sample, sex, subject, batch, platform, role, exclude."
        raise InputError("has no header with a file or sample column", remedy, path)
    if not table.rows:
        raise InputError("has a header but no samples", "Add a row for each array.", path)
    files = table.column(*FILE)
    samples = table.column(*SAMPLE, "id", "name")
    subjects = table.column(*SUBJECT)
    if not any(samples) and (not any(files) or len(set(subjects)) == len(subjects)):
        samples = subjects
    # "NA" is an ID where it is the sample's own, and otherwise R's word for nothing.
    subjects = [
        "" if subject in ("NA", ".", "#N/A") and "NA" not in samples else subject
        for subject in subjects
    ]
    sexes = read_sexes(table, table.column(*SEX))
    batches = _labels(table.column("batch", "batch id", "sample plate", "plate"))
    platforms = _labels(table.column("platform", "array type", "chip type"))
    roles = _roles(table)
    excluded = _excluded(table)
    names = table.column("sample name")
    chips = list(map(_barcode, table.column(*_BARCODE)))
    parents = list(zip(*(_links(table, name, samples, names) for name in PARENTS), strict=True))
    subjects, replicates = _join_replicates(table, samples, names, subjects)
    wells = table.column("sentrix position a", "sentrix position")
    entries = []
    seen: dict[tuple[str, str], Entry] = {}
    for row, line in enumerate(table.lines):
        if not files[row] and not samples[row]:
            raise table.error(row, "names neither a file nor a sample", "Fill one in.")
        aliases = (f"{chips[row]}_{wells[row]}" if chips[row] else "", names[row])
        entry = Entry(
            line=line,
            file=files[row],
            sample=samples[row],
            subject=subjects[row],
            sex=sexes[row],
            batch=batches[row],
            platform=platforms[row],
            role=roles[row],
            aliases=tuple(filter(None, aliases)),
            excluded=excluded[row],
            parents=tuple(filter(None, parents[row])),
            replicates=replicates[row],
        )
        first = seen.setdefault((entry.sample, "" if entry.sample else entry.file), entry)
        if first is entry:
            entries.append(entry)
        elif replace(entry, line=first.line) != first:
            refuse_rounded(entry.sample, table.path, line)
            raise table.error(
                row,
                f"repeats {entry.sample or entry.file!r} from line {first.line}",
                "Give each array its own sample ID, and replicates the same subject.",
            )
    table.note_comments()
    return Sheet(table.path, entries, table.notes, table.unused())


def refuse_rounded(name: str, path: Path, line: int | None) -> None:
    """Raise if an ID that fails to match is a long number that has lost its digits."""
    if rounded := _EXPONENT.match(name):
        raise InputError(
            f"has {rounded[0]} for a barcode or ID, which a spreadsheet has rounded",
            "The digits are lost: take the original file, and import that column as text.",
            path,
            line,
        )


def _barcode(cell: str) -> str:
    """A barcode's digits, however a spreadsheet wrote them, if they are all there."""
    number = _EXPONENT.fullmatch(cell)
    if number and len(number[2] or "") == int(number[3]):
        return number[1] + number[2]
    if whole := re.fullmatch(r"(\d{9,}|\d{1,3}(?:[,. '\xa0]\d{3}){3,})(?:[.,]00?)?", cell):
        return re.sub(r"\D", "", whole[1])
    return cell


def _restore_ids(table: TextTable, header_line: int) -> None:
    """In a single column, one word that starts with # is an ID."""
    ids = [
        (n, [text.strip()]) for n, text in table.comments if re.fullmatch(r"#[^\s#]\S*\s*", text)
    ]
    ids = [(number, row) for number, row in ids if number > header_line]
    rows = sorted([*zip(table.lines, table.rows, strict=True), *ids])
    table.lines, table.rows = [number for number, _ in rows], [row for _, row in rows]
    table.comments = [line for line in table.comments if line[0] not in table.lines]


def _excluded(table: TextTable) -> list[bool]:
    cells = table.column("exclude", "excluded")
    for row, cell in enumerate(cells):
        if cell.casefold() not in _EXCLUDED:
            remedy = "Write yes, true or 1 to leave the array out, and no or nothing to keep it."
            raise table.error(row, f"has {cell!r} under exclude", remedy)
    return [_EXCLUDED[cell.casefold()] for cell in cells]


def _links(table: TextTable, column: str, samples: list[str], names: list[str]) -> list[str]:
    """The sample that each cell of one of Illumina's columns names, by its ID or its name."""
    ids = dict(zip(samples, samples, strict=True))
    counts = Counter(names)
    known = {n: sample for n, sample in zip(names, samples, strict=True) if counts[n] == 1} | ids
    # Some labs' templates have these columns twice, and fill in either.
    found = find_columns(table.header or [], [column])
    table.used.update(found)
    links = []
    for index, row in enumerate(table.rows):
        cells = {row[i] for i in found} - {"", "0"}
        cells = {known.get(c, c) for c in cells if c in ids or c.casefold() not in MISSING}
        if len(cells) > 1:
            cause = f"has both {' and '.join(sorted(cells))} as {column}"
            raise table.error(index, cause, "Remove one of the two columns.")
        links.append(cells.pop() if cells else "")
    return links


def _join_replicates(
    table: TextTable, samples: list[str], names: list[str], subjects: list[str]
) -> tuple[list[str], list[tuple[str, ...]]]:
    """Give one subject to the rows that Replicate joins, and list them where none was stated."""
    links = _links(table, "replicate", samples, names)
    rows = {sample: row for row, sample in reversed(list(enumerate(samples))) if sample}
    of_illumina = find_columns(table.header or [], (*_BARCODE, *PARENTS)) or any(
        line.lstrip('"').lower().startswith("[data]") for line in table.preamble
    )
    # In other sheets such a column often counts a person's arrays, as 1, 2, 3.
    if not of_illumina and any(link and (link.isdigit() or link not in rows) for link in links):
        table.used.difference_update(find_columns(table.header or [], ["replicate"]))
        return subjects, [()] * len(samples)
    if unknown := sorted(set(links) - rows.keys() - {""}):
        table.notes.append(
            f"{table.path}: these replicates have no row, and were ignored: {examples(unknown)}."
        )
    groups = {row: {row} for row in range(len(samples))}
    for row, link in enumerate(links):
        if link in rows:
            joined = groups[row] | groups[rows[link]]
            groups |= dict.fromkeys(joined, joined)
    joined_subjects, replicates = list(subjects), [tuple[str, ...]()] * len(samples)
    for row, group in groups.items():
        stated = sorted({subjects[other] for other in group} - {""})
        if len(stated) > 1:
            cause = f"is by its Replicate column both {stated[0]!r} and {stated[1]!r}"
            raise table.error(row, cause, "Give replicates the same subject.")
        if len(group) > 1 and not stated:
            replicates[row] = tuple(filter(None, (samples[other] for other in sorted(group))))
        joined_subjects[row] = next(iter(stated or replicates[row]), "")
    return joined_subjects, replicates


def _is_header(cells: list[str]) -> bool:
    # Illumina's [Header] block has lines such as "File,1 of 2" or "Project Name,trial".
    return is_sheet_header(cells) and not any(cell[:1].isdigit() for cell in cells[:2])


def _labels(cells: list[str]) -> list[str]:
    return ["" if cell in ("NA", ".", "#N/A") else cell for cell in cells]


def _roles(table: TextTable) -> list[str]:
    for name in ("role", "tumor normal", "sample type", "type", "tissue", "status"):
        cells = table.column(name)
        odd = [
            row
            for row, cell in enumerate(cells)
            if key(cell) not in _ROLES and cell.casefold() not in MISSING
        ]
        roles = [_ROLES.get(key(cell), "") for cell in cells]
        # Without a tumor in it, such a column is about something else: proband, saliva, case.
        if "tumor" in roles and odd:
            raise table.error(
                odd[0], f"gives the role as {cells[odd[0]]!r}", "Use tumor or normal."
            )
        if "tumor" in roles or (name == "role" and any(roles) and not odd):
            return roles
        if name != "role":
            table.used.difference_update(find_columns(table.header or [], [name]))
        elif odd:
            table.notes.append(
                f"{table.path}: the role column was ignored, because {cells[odd[0]]!r} "
                "is neither tumor nor normal."
            )
    return [""] * len(table.rows)
