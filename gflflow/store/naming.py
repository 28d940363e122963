"""Matching arrays to the sample sheet and the pedigree, which gives their IDs and subjects."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from gflflow.errors import InputError
from gflflow.readers.pedigree import PedigreeFile
from gflflow.readers.sheet import Entry, Sheet, refuse_rounded
from gflflow.store.cohort import Cohort
from gflflow.store.inputs import scan_name
from gflflow.store.manifest import Manifest
from gflflow.wording import examples


@dataclass(frozen=True)
class Array:
    """One sample of one file."""

    path: Path | None
    inner_id: str  # "" if the file gives none
    alone: bool  # the file holds no other sample, so its name can stand for this one
    stored_id: str = ""  # the ID that an existing store gave it

    @property
    def id(self) -> str:
        return self.stored_id or self.inner_id or stem(self.path.name if self.path else "")


@dataclass(frozen=True)
class Match:
    """What the user's tables say about an array."""

    sample: str
    entry: Entry | None  # of the sample sheet
    person: str | None  # of the pedigree


def stem(name: str) -> str:
    """A file's name without the suffixes of its format and compression."""
    suffixes = r"(?i)(\.(txt|tsv|csv|tab|vcf|bcf))?(\.(gz|bgz|bz2|xz))?$"
    return re.sub(suffixes, "", scan_name(name)) or name


def match_arrays(
    arrays: Sequence[Array], sheet: Sheet | None, pedigree: PedigreeFile | None
) -> list[Match]:
    """Find each array in the sheet and the pedigree: by file, else by ID, else by file name."""
    in_sheet = _Index(sheet.entries, sheet.path, arrays) if sheet else None
    in_pedigree = _Index(pedigree.entries, pedigree.path, arrays) if pedigree else None
    scans = Counter(entry.subject for entry in pedigree.entries) if pedigree else Counter()
    uses = Counter(array.id for array in arrays)
    matches = []
    for array in arrays:
        names = _names(array, shared=uses[array.id] > 1)
        entry = in_sheet.find(array, names) if in_sheet else None
        sample = entry.sample if entry else ""
        person = None
        if pedigree and in_pedigree:
            names = [sample, *names] if sample else names
            row = in_pedigree.find(array, names)
            if entry and entry.subject:
                names = [entry.sample, *entry.replicates] if entry.replicates else [entry.subject]
            name = next((name for name in names if name in pedigree.people), "")
            people = pedigree.people.get(name, [])
            if row and (row.subject in people or not (entry and entry.subject)):
                person = row.subject
                sample = sample or row.sample or (person if scans[person] == 1 else "")
            elif len(people) > 1:
                raise InputError(
                    f"has {name!r} in several families, so the sample of that name is ambiguous",
                    f"In a sample sheet, give its subject as one of {examples(people)}.",
                    pedigree.path,
                )
            elif people:
                person = people[0]
                sample = sample or ("" if entry and entry.subject else name)
        matches.append(Match(sample or array.id, entry, person))
    return matches


def stored_arrays(store: Path, manifest: Manifest | None) -> list[Array]:
    """The arrays of a store, with the files that they came from if it records those."""
    if manifest is None:
        return [Array(None, sample, False) for sample in Cohort(store).samples]
    sizes = {file.path: len(file.samples) for file in manifest.files}
    firsts = [(row.sample, *row.parts[0]) for row in manifest.rows]
    return [Array(Path(path), inner, sizes[path] == 1, name) for name, path, inner in firsts]


def check_matches(
    matches: Sequence[Match], sheet: Sheet | None, pedigree: PedigreeFile | None
) -> None:
    """Refuse a sheet or pedigree that is about other samples altogether."""
    ours = examples(match.sample for match in matches)
    if sheet and not all(match.entry for match in matches):
        used = {match.entry for match in matches}
        for entry in (entry for entry in sheet.entries if entry not in used):
            for name in entry.sample, entry.file, *entry.aliases:
                refuse_rounded(name, sheet.path, entry.line)
    if sheet and not any(match.entry for match in matches):
        theirs = examples(entry.sample or entry.file for entry in sheet.entries)
        cause = f"matches none of the samples: it has {theirs}, and the inputs have {ours}"
        raise InputError(cause, "Use the same IDs, or add a file column.", sheet.path)
    if pedigree and not any(match.person for match in matches):
        for person in pedigree.table["person"]:
            refuse_rounded(person, pedigree.path, None)
        theirs = examples(pedigree.table["person"])
        cause = f"matches none of the samples: it has {theirs}, and the inputs have {ours}"
        remedy = "Use the same IDs or the files' names, or give each sample's subject in a sheet."
        raise InputError(cause, remedy, pedigree.path)


def _names(array: Array, *, shared: bool) -> list[str]:
    """What a table may call an array, best first."""
    inner = [array.id, array.inner_id, _scan_name(array.id)]
    outer = []
    if array.path and array.alone:
        name = array.path.name
        outer = [stem(name), name, name.removesuffix(".gz"), Path(name).stem, str(array.path)]
        if scan_name(name) != name:  # Archives put their own ID before barcode_position.
            outer += re.findall(r"(?<=_)\d{9,}_(?:R\d\dC\d\d|[A-L])$", scan_name(name))
    # An ID that several files use, such as "Sample1", says less than the file's name does.
    names = list(filter(None, outer + inner if shared else inner + outer))
    # macOS stores the accents of file names as separate characters.
    return names + [unicodedata.normalize(form, n) for n in names for form in ("NFC", "NFD")]


def _file_key(name: str) -> str:
    return unicodedata.normalize("NFC", stem(name))


def _scan_name(name: str) -> str:
    return re.sub(r"(?i)\.(cel|gtc)$", "", name)


class _Index:
    def __init__(self, entries: Sequence[Entry], table: Path, arrays: Sequence[Array]) -> None:
        self.by_id: dict[str, Entry] = {}
        self.by_file: dict[Path, list[Entry]] = defaultdict(list)
        inputs = defaultdict(list)
        for path in dict.fromkeys(array.path for array in arrays if array.path):
            inputs[_file_key(path.name)].append(path)
        aliases = Counter(alias for entry in entries for alias in set(entry.aliases))
        for entry in entries:
            written = PurePosixPath(entry.file.replace("\\", "/"))
            paths = inputs.get(_file_key(written.name), [])
            if len(paths) > 1:
                exact = Path(os.path.abspath(table.parent / written))
                ends = [p for p in paths if p.parts[-len(written.parts) :] == written.parts]
                paths = [exact] if exact in paths else ends or paths
            for path in paths:
                self.by_file[path].append(entry)
            # Axiom names its columns after the CEL files that a sheet lists.
            others = [] if paths else [written.name, _scan_name(written.name)]
            self.by_id |= dict.fromkeys(
                [*others, *(a for a in entry.aliases if aliases[a] == 1)], entry
            )
        self.by_id |= {entry.sample: entry for entry in entries}

    def find(self, array: Array, names: Sequence[str]) -> Entry | None:
        rows = self.by_file.get(array.path, []) if array.path else []
        # A row with no ID, such as a file and its batch, is about every sample in the file.
        if len(rows) == 1 and (array.alone or not (rows[0].sample or rows[0].subject)):
            return rows[0]
        return next((self.by_id[name] for name in names if name in self.by_id), None)
