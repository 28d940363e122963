"""Telling from its first lines what a file is, and which column is which."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gflflow.errors import InputError
from gflflow.readers import text
from gflflow.readers.bpm import is_bpm
from gflflow.readers.channels import (
    channel_columns,
    sample_columns,
)
from gflflow.readers.genome import JOINED_PLACE
from gflflow.readers.illumina import describe_scan
from gflflow.readers.matrices import place_matrix
from gflflow.readers.pedigree import is_pedigree_header
from gflflow.readers.preamble import (
    GEO_LINE,
    described_ratio,
    is_feature_extraction,
    read_statements,
    settle_scale,
)
from gflflow.readers.sheet import is_sheet_header
from gflflow.readers.source import RULES, Source
from gflflow.readers.stream import (
    COPY_AGAIN,
    SideFileError,
    WrongKindError,
    open_bytes,
    read_bytes,
    refuse_garbled,
)
from gflflow.readers.text import find_columns, key, split, trim
from gflflow.readers.vcf import describe_vcf

SYNONYMS = {
    "marker": (
        *("name", "snp name", "probe set name", "probe set id", "marker", "marker name"),
        *("marker id", "probe name", "probe id", "probe", "locus", "locus name", "rs id"),
        *("snp id", "snp", "id", "id ref", "ilmn id", "dbsnp rs id", "probe set"),
    ),
    "sample": ("sample id", "sample", "sample name", "scan id"),
    "chrom": ("chr", "chrom", "chromosome", "chr name", "chr id", "contig", "seqnames"),
    "position": (
        *("position", "pos", "map info", "physical position", "start", "bp", "base pair"),
        *("chromosomal position", "chromosome start"),
    ),
    "lrr": ("log r ratio", "lrr", "log r", "log2 ratio", "log ratio", "log2 r ratio", "log2"),
    "baf": ("b allele freq", "b allele frequency", "baf", "b freq"),
    "gc": ("gc", "gc content", "gc percent", "gc model"),
    "pfb": ("pfb",),
    "intensity_only": ("intensity only",),
}
# The `rules` from which a name is known.
_SINCE = {"probeset": 2, "chromosomalposition": 2, "chromosomestart": 3}
_PLACES = ("systematic name", "chromosomal location", "location", *SYNONYMS["position"])
_NO_STATISTIC = "(?!.*(?:sd|dev|err|mean|median|var|smooth|weight))"
_EXTENDED = {"lrr": f"{_NO_STATISTIC}log(?:r|2|2r)ratio", "baf": f"{_NO_STATISTIC}ballelefreq"}
# Columns of maps and matrices that hold numbers but are not samples.
_ANNOTATIONS = (
    *(name for role in SYNONYMS.values() for name in role),
    *("", "index", "address", "end", "position end", "cm", "maf", "gentrain score", "norm id"),
    "chromosome stop",
)
_SIDE_SUFFIXES = {".fam", ".ped", ".bim", ".gcmodel", ".tbi", ".csi", ".md5", ".md"}
_SIDE_SUFFIXES |= {".xml", ".sdf", ".cfg", ".locs", ".dmap", ".jpg", ".tif"}  # a scanner's
_SIDE_SUFFIXES |= {".log", ".errors", ".a5", ".ps"}  # of Analysis Power Tools
_OVERRIDE = "If the column has another name, give it under ingest.columns in the config."
_EXPORT = (
    "Export it again with the Log R Ratio and B Allele Freq fields, or with X and Y "
    "(in GenomeStudio: Report Wizard, Final Report, Standard format). " + _OVERRIDE
)


class MapFileError(SideFileError):
    """A marker map, where signals were asked for."""


@dataclass
class Head:
    """The start of a text table."""

    source: Source
    rows: list[list[str]]
    preamble: list[str]


def detect(path: Path, overrides: Mapping[str, str] | None = None, rules: int = RULES) -> Source:
    """Describe a signal file. Raises WrongKindError for a file that is something else."""
    overrides = overrides or {}
    if Path(path.name.lower().removesuffix(".gz")).suffix in _SIDE_SUFFIXES:
        raise SideFileError("is a side file, not signals", path=path)
    with open_bytes(path) as file:
        start = read_bytes(file, 64, path, 1)
    if not start:
        raise InputError("is empty", f"{COPY_AGAIN} Or remove it from the inputs.", path)
    use_lrr = overrides.get("lrr") != ""
    if is_bpm(start):
        raise MapFileError("is a manifest, not signals", "Give it with --markers.", path)
    if scan := describe_scan(path, start, rules=rules, use_lrr=use_lrr):
        return scan
    if start.startswith(b"BCF\x02") or b"##fileformat=VCF" in start.replace(b"\0", b""):
        return describe_vcf(path, binary=start.startswith(b"BCF"), rules=rules, use_lrr=use_lrr)
    head = read_head(path, overrides, rules)
    source = head.source
    found = _find_signals(head, overrides)
    channels = {} if found["lrr"] or rules == 1 else channel_columns(source, head.rows, overrides)
    if channels:
        _place_columns(head, channels)
    elif any(found.values()):
        _place_signals(head, found["lrr"], found["baf"])
    elif not place_matrix(source, find_columns(source.header, _ANNOTATIONS)):
        raise _not_signals(head)
    if rules > 2 and source.signals[0] == "lrr":
        settle_scale(source, head.preamble)
    if source.marker is None and source.position is None:
        cause = f"has neither marker names nor positions (its columns: {_listed(source)})"
        raise InputError(cause, f"Export it again with them. {_OVERRIDE}", path, source.header_line)
    if not head.rows:
        raise InputError(
            "is truncated: it ends after its header", COPY_AGAIN, path, source.header_line
        )
    return source


def read_head(path: Path, overrides: Mapping[str, str], rules: int = RULES) -> Head:
    """Find the header and the marker columns of a signal file or map."""
    guesses: list[str] = []
    lines = text.read_lines(path, guesses)
    head = text.read_head(lines, 40)
    if not head:
        raise WrongKindError("is empty", COPY_AGAIN, path)
    texts = [line for _, line in head]
    at, separator = _find_header(texts, overrides)
    cells = split(texts[at], separator, text.MAX_FIELDS + 1)
    text.check_width(cells, path, head[at][0])
    header = trim([cells[0].lstrip("# "), *cells[1:]])
    header = list(map(text.unnumbered, header)) if rules > 1 else header
    below = texts[at + 1 :] + [line for _, line in islice(lines, 10 if len(header) < 1000 else 0)]
    rows = [split(line, separator) for line in below if line[0] not in "#!^" or separator in line]
    if rows and len(cells) == len(header) and text.has_row_names(rows[:5], len(header)):
        header.insert(0, "")
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    source = Source(path, "map", separator, header, head[at][0], rules=rules)
    if guesses and not texts[at].isascii():
        refuse_garbled(texts[at], path, source.header_line)
        source.notes += guesses
    for role in ("marker", "chrom", "position", "sample"):
        found = role_columns(header, role, overrides)
        found = [i for i in found if rules >= _SINCE.get(key(header[i]), 1) or role in overrides]
        twins = [i for i in found if key(header[i]) == key(header[found[0]])]
        if any(row[i] != row[found[0]] for i in twins for row in rows):
            cause = f"has two columns named {header[found[0]]!r}"
            raise InputError(cause, "Remove or rename one.", path, source.header_line)
        filled = [i for i in found if any(row[i] for row in rows)]
        setattr(source, role, next(iter(filled or found), None))
    if rules > 2 and source.chrom is None and overrides.get("position") != "":
        _find_joined_place(source, rows)
    if source.marker is None and header[:1] == [""] and not all(r[0].isdigit() for r in rows):
        source.marker = 0  # row names
    named = source.position if source.marker is None else source.marker
    source.first_markers = [] if named is None else [row[named] for row in rows]
    if source.marker is None and source.chrom is not None and named is not None:
        source.first_markers = [f"{row[source.chrom]}:{row[named]}" for row in rows]
    read_statements(source, texts[:at], rows)
    return Head(source, rows, texts[:at])


def role_columns(header: list[str], role: str, overrides: Mapping[str, str]) -> list[int]:
    """The columns that could play a role, best first."""
    if overrides.get(role) == "":
        return []
    chosen = find_columns(header, [overrides[role]]) if role in overrides else []
    return chosen or find_columns(header, SYNONYMS[role])


def _find_header(lines: list[str], overrides: Mapping[str, str]) -> tuple[int, str]:
    """The first line that names columns we know and has the width of the rows below it."""
    names = {key(name) for role in SYNONYMS.values() for name in role}
    names |= set(map(key, overrides.values())) - {""}

    def score(cells: list[str]) -> int:
        return sum(key(cell) in names for cell in cells[:50] if cell)

    marks = [i for i, line in enumerate(lines) if re.match(r'"?\[(data|assay)\]', line, re.I)]
    first = min(marks[0] + 1 if marks else 0, len(lines) - 1)
    fallback = (0, first, "")
    for at in range(first, len(lines)):
        if lines[at].startswith(("#%", "##")) or GEO_LINE.match(lines[at]):
            continue
        for separator in text.SEPARATORS:
            cells = trim(split(lines[at], separator))
            if len(cells) < 2 or not (points := score(cells)):
                continue
            below = [split(line, separator) for line in lines[at + 1 : at + 4]]
            fits = any(len(trim(row)) <= len(cells) + 1 and len(row) >= len(cells) for row in below)
            if fits and score(below[0]) <= points:
                return at, separator
            fallback = max(fallback, (points, at, separator), key=lambda item: item[0])
    if fallback[0] > 1:
        return fallback[1:]
    body = [at for at in range(first, len(lines)) if not text.is_remark(lines[at])] or [first]
    separator = text.guess_separator([lines[at] for at in body])
    return next((at for at in body if len(trim(split(lines[at], separator))) > 1), first), separator


def _find_joined_place(source: Source, rows: list[list[str]]) -> None:
    """Take positions from a column such as chr1:100-159. Agilent's first rows are controls."""
    for column in find_columns(source.header, _PLACES):
        places = any(re.match(JOINED_PLACE, row[column]) for row in rows)
        if places or (
            key(source.header[column]) == "systematicname" and is_feature_extraction(source.header)
        ):
            source.position, source.joined_place = column, True
            return


def _find_signals(head: Head, overrides: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """For LRR and for BAF, each sample's column."""
    source = head.source
    found = {signal: _signal_columns(source, signal, overrides) for signal in ("lrr", "baf")}
    for signal in found if source.rules > 2 else ():
        if not found[signal] and overrides.get(signal) != "":
            found[signal] = _less_usual_columns(head, signal)
    if not any(found.values()) and source.marker is None and source.position is not None:
        found["lrr"] = dict(zip([""], find_columns(source.header, ["intensity"]), strict=False))
    return found


def _less_usual_columns(head: Head, signal: str) -> dict[str, int]:
    """A signal under a rare name, under GEO's VALUE, or under its name with something added."""
    source = head.source
    if signal == "lrr":
        if found := sample_columns(source, signal, ("log r ratio illumina", "log10 ratio")):
            return found
        if (column := described_ratio(source.header, head.preamble)) is not None:
            return {"": column}
    extended = [i for i, name in enumerate(source.header) if re.match(_EXTENDED[signal], key(name))]
    if len(extended) != 1 or source.marker is None:
        return {}
    name = source.header[extended[0]]
    source.notes.append(f"{source.path}: the column {name!r} was taken for {signal.upper()}.")
    return {"": extended[0]}


def _signal_columns(source: Source, signal: str, overrides: Mapping[str, str]) -> dict[str, int]:
    chosen = overrides.get(signal)
    if chosen == "":
        return {}
    found = sample_columns(source, signal, [chosen]) if chosen else {}
    return found or sample_columns(source, signal, SYNONYMS[signal])


def _place_signals(head: Head, lrr: dict[str, int], baf: dict[str, int]) -> None:
    source = head.source
    if len(lrr) == len(baf) == 1 and "" in (*lrr, *baf):
        (name,) = {*lrr, *baf} - {""} or {""}
        lrr, baf = {name: min(lrr.values())}, {name: min(baf.values())}
    if lrr and (lacking := [sample for sample in baf if sample not in lrr]):
        cause = f"has a BAF column for {lacking[0]!r} but no LRR column"
        raise InputError(cause, _EXPORT, source.path, source.header_line)
    _place_columns(head, {signal: found for signal, found in (("lrr", lrr), ("baf", baf)) if found})


def _place_columns(head: Head, present: dict[str, dict[str, int]]) -> None:
    source = head.source
    source.signals, source.samples = tuple(present), list(next(iter(present.values())))
    source.columns = [found.get(name) for name in source.samples for found in present.values()]
    source.layout = "sample" if len(source.samples) == 1 else "wide"
    if source.layout == "wide":
        source.sample = None
    elif source.sample is not None:
        source.layout = "long"
        source.samples = [row[source.sample] for row in head.rows[:1]]


def _not_signals(head: Head) -> InputError:
    source = head.source
    path, line, listed = source.path, source.header_line, _listed(source)
    version = any(re.search("(BSGT|GSGT) Version", line, re.I) for line in head.preamble)
    placed = source.joined_place or (source.chrom is not None and source.position is not None)
    if version or (
        source.marker is not None
        and source.sample is not None
        and key(source.header[source.marker]) == "snpname"
    ):
        cause = f"is a Final Report without Log R Ratio, or X and Y (its columns: {listed})"
        return InputError(cause, _EXPORT, path, line)
    if placed and source.marker is not None:
        cause = f"has markers and positions but no Log R Ratio (its columns: {listed})"
        return MapFileError(cause, f"Give a marker map with --markers. {_OVERRIDE}", path, line)
    if is_pedigree_header(source.header) or (
        is_sheet_header(source.header) and source.marker is None
    ):
        remedy = "Give it with --pedigree or --samples."
        return SideFileError("is a pedigree or sample sheet, not signals", remedy, path)
    lacking = (
        "Log R Ratio"
        if source.marker is not None or placed
        else "marker names, positions or Log R Ratio"
    )
    return WrongKindError(
        f"has no {lacking} (its columns: {listed})",
        f"Export marker name, chromosome, position, LRR and BAF. {_OVERRIDE}",
        path,
        line,
    )


def _listed(source: Source) -> str:
    more = ", ..." if len(source.header) > 12 else ""
    return ", ".join(name[:40] for name in source.header[:12]) + more
