"""Finding each sample's columns in a header, and telling which files hold intensities."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from gflflow.errors import InputError
from gflflow.intensities import NORMALIZED, RAW, SUMMARIES
from gflflow.readers.numbers import parse_number
from gflflow.readers.source import Source
from gflflow.readers.text import key

_RAW = {"x": ("x raw", "raw x"), "y": ("y raw", "raw y")}
_ALLELES = {"x": ("signal a", "a signal"), "y": ("signal b", "b signal")}
# Best first: Illumina's own normalization knows bead pools that an export does not name.
_PAIRS = (
    {
        "x": ("norm x", "x norm", "normalized x", "x normalized"),
        "y": ("norm y", "y norm", "normalized y", "y normalized"),
    },
    {"x": ("x",), "y": ("y",)},
    {"r": ("r",), "theta": ("theta",)},
    _RAW,
    _ALLELES,
)
_IN_FILE_NAME = re.compile(
    r"(?i)(?<![a-z0-9])(?:raw|norm)?(x|y|r|theta|a|b)(?:raw|norm)?(?![a-z0-9])"
)
_SIGNAL_OF = {"a": "x", "b": "y"}
_UNSCALED = 20  # Normalized intensities and logarithms stay below this, and others far above.


def sample_columns(
    source: Source, signal: str, names: Sequence[str], taken: Iterable[int] = ()
) -> dict[str, int]:
    """Sample ID -> column, for names such as `LRR`, `ID.Log R Ratio` and `Log2Ratio (ID)`."""
    words = "|".join(r"[\W_]*".join(map(re.escape, key(name))) for name in names)
    pattern = re.compile(rf"(?:(.*?)([._: -]))??(?:{words})\W*|(?:{words}) ?\((.+)\)", re.I)
    skipped = set(taken)
    matches = [
        (i, match)
        for i, name in enumerate(source.header)
        if i not in skipped and (match := pattern.fullmatch(name))
    ]
    # Beside Log2Ratio, "Weighted Log2 Ratio" is a derived column and not a sample.
    matches = [(i, m) for i, m in matches if m[2] != " "] or matches
    found: dict[str, int] = {}
    for column, match in matches:
        sample = (match[1] or match[3] or "").strip()
        if sample == "X" and re.fullmatch(r"X\.\w+\.\w+\.\w+", match[0]) and len(matches) == 1:
            sample = ""  # R's stand-in for a leading space or dot
        if found.setdefault(sample, column) != column:
            raise InputError(
                f"repeats the sample ID {sample!r} in its header"
                if sample
                else f"has two {signal.upper()} columns",
                "Rename or remove one of the columns.",
                source.path,
                source.header_line,
            )
    return found


def channel_columns(
    source: Source, rows: list[list[str]], overrides: Mapping[str, str]
) -> dict[str, dict[str, int]]:
    """Signal -> sample -> column, for the best pair of intensities. It also sets their kind."""
    raw = [i for signal in _RAW for i in sample_columns(source, signal, _RAW[signal]).values()]
    named = {signal: (overrides[signal],) for signal in _RAW if overrides.get(signal)}
    for pair in [{"x": ("x",), "y": ("y",)} | named] if named else _PAIRS:
        taken = () if pair is _RAW or named else raw
        found = {s: sample_columns(source, s, names, taken) for s, names in pair.items()}
        first, second = found.values()
        columns = [*first.values(), *second.values()]
        values = _numbers(row[i] for row in rows for i in columns[:20] + columns[-20:])
        if not first.keys() & second.keys() or not _are_intensities(values):
            continue
        if odd := sorted(first.keys() ^ second.keys()):
            cause = f"has only one of {' and '.join(pair).upper()} for the sample {odd[0]!r}"
            raise InputError(cause, "Export both.", source.path, source.header_line)
        unscaled = pair is _RAW or _is_unscaled(values)
        source.intensities = SUMMARIES if pair is _ALLELES else RAW if unscaled else NORMALIZED
        return found
    return {}


def suggests_channel(source: Source) -> bool:
    """Whether a matrix's file name or marker names speak of intensities."""
    return _has_allele_rows(source) or bool(_IN_FILE_NAME.search(source.path.name))


def place_channel_matrix(source: Source, columns: list[list[str]], *, hinted: bool) -> bool:
    """Recognize allele summaries, or a matrix of the one channel that its file name gives.

    `hinted` says that the file name speaks of LRR or BAF.
    """
    values = _numbers(cell for cells in columns if holds_numbers(cells) for cell in cells)
    if not values or not _are_intensities(values):
        return False
    unscaled = _is_unscaled(values)
    if _has_allele_rows(source) and median(values) > 2:
        source.layout, source.signals, source.intensities = "summary", ("x", "y"), SUMMARIES
        source.first_markers = [re.sub("-[A-Z]$", "", name) for name in source.first_markers]
        source.logarithms = not unscaled
        if source.logarithms:
            source.notes.append(f"{source.path}: its small values were taken for log2 intensities.")
        return True
    words = _IN_FILE_NAME.findall(source.path.name)
    word = "" if hinted or not words else words[-1].lower()
    # A matrix of BAF may well have X in its name, but it has nothing far above 1.
    bright = any(value > 1.25 and value != 2 for value in values)  # 2 marks intensity-only probes
    fits = max(values) <= 1 if word == "theta" else unscaled if word in _SIGNAL_OF else bright
    if not word or not fits:
        return False
    source.layout, source.signals = "matrix", (_SIGNAL_OF.get(word, word),)
    source.intensities = SUMMARIES if word in _SIGNAL_OF else RAW if unscaled else NORMALIZED
    return True


def holds_numbers(cells: list[str]) -> bool:
    return sum(parse_number(cell) is None for cell in cells) <= len(cells) / 4


def _has_allele_rows(source: Source) -> bool:
    names = set(source.first_markers)
    paired = any(name.endswith("-A") and f"{name[:-1]}B" in names for name in names)
    # Copy-number probes can come first, but then Analysis Power Tools' header is there.
    probes = names and all(name.startswith(("CN_", "AFFX-NP")) for name in names)
    return paired or bool(probes and key(source.header[0]) == "probesetid")


def _numbers(cells: Iterable[str]) -> list[float]:
    return [v for v in map(parse_number, cells) if v is not None and math.isfinite(v)]


def _are_intensities(values: list[float]) -> bool:
    """Subtracting background can leave a few slightly negative, where half of LRR are."""
    floor = -0.05 * max(median(map(abs, values)), 1) if values else 0
    return sum(value < floor for value in values) <= len(values) / 50


def _is_unscaled(values: list[float]) -> bool:
    return sum(value > _UNSCALED for value in values) > len(values) / 4
