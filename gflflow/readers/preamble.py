"""What the lines above a table say about it: its build, its end, and the base of its log ratios."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from gflflow.readers.genome import human_build
from gflflow.readers.source import Source
from gflflow.readers.text import find_columns, key, split

# GEO describes each column in a line such as `#VALUE = log2 ratio`, and the rest after ! and ^.
GEO_LINE = re.compile(r'"?(?:#(?P<column>[^\t,;=]+?) =(?: |[\t,;"]*$)(?P<meaning>.*)|[!^][A-Za-z])')
LOG2_OF_10 = math.log2(10)

_LOG2 = re.compile(r"(?i)\blrr\b|log[\W_]*r[\W_]*ratio|(?:log[\W_]*2|base[\W_]*2)(?!\d).*ratio")
_LOG10 = re.compile(r"(?i)log[\W_]*10|base[\W_]*10")
_INVERTED = re.compile(r"(?i)\b(?:ref\w*|control|normal) ?/ ?(?:test|sample|tumou?r)")


def read_statements(source: Source, preamble: Sequence[str], rows: Sequence[list[str]]) -> None:
    """Note in `source` what its preamble, and the columns of its first rows, state."""
    for line, below in zip(preamble, [*preamble[1:], ""], strict=False):
        if found := re.match(r'"?#%.*genome-(species|version)=([^\t,;"]+)', line):
            setattr(source, "species" if found[1] == "species" else "build", found[2].strip())
        elif found := re.match(r'(?i)"?Loci Count\W+(\d{1,9})\b', line):
            source.stated_markers = int(found[1])
        elif line.lstrip('"').startswith(("[Assay]", "#%SetName")):
            source.last_line = b"[Controls]" if "[Assay]" in line else b"#%SetName"
        elif GEO_LINE.match(line):
            source.geo = source.rules > 2
        elif source.rules > 2 and (build := _stated_build(line, below, source.separator)):
            source.build = human_build(build) or build
    for name, attribute in (("genome build", "build"), ("species", "species")):
        for column in find_columns(source.header, [name]):
            stated = Counter(row[column] for row in rows if row[column] not in ("", "0"))
            setattr(source, attribute, stated.most_common(1)[0][0] if stated else "")


def _stated_build(line: str, below: str, separator: str) -> str:
    """The build in a line of ChAS's exports, or in the parameters of Agilent's."""
    if found := re.match(r'"?# ?UCSC Genomic Version: *(\w+)', line):
        return found[1]
    if line.lstrip('"').startswith("FEPARAMS"):
        parameters = zip(split(line, separator), split(below, separator), strict=False)
        return dict(parameters).get("Grid_GenomicBuild", "")
    return ""


def is_feature_extraction(header: Sequence[str]) -> bool:
    """Whether these are the columns of Agilent's Feature Extraction, or some of them."""
    own = ("features", "systematic name", "g processed signal", "p value log ratio")
    return bool(find_columns(header, own) and find_columns(header, ["log ratio"]))


def described_ratio(header: Sequence[str], preamble: Sequence[str]) -> int | None:
    """GEO's VALUE column, if its description makes it a log ratio of a known base."""
    meaning = _meaning("VALUE", preamble)
    is_ratio = _LOG2.search(meaning) or (_LOG10.search(meaning) and "ratio" in meaning.lower())
    return next(iter(find_columns(header, ["value"])), None) if is_ratio else None


def settle_scale(source: Source, preamble: Sequence[str]) -> None:
    """Set the factor that makes a file's log ratios log2 of the sample over the reference."""
    if source.layout == "matrix":
        if source.geo and any(map(_LOG10.search, preamble)):
            source.notes.append(
                f"{source.path} speaks of log10, but its values were read as log2 ratios. "
                f"If they are log10, multiply them by {LOG2_OF_10:.4f}."
            )
        return
    name = source.header[source.columns[0] or 0]
    meaning = _meaning(name, preamble)
    agilent = key(name) == "logratio" and is_feature_extraction(source.header)
    stated = key(name).endswith("log10ratio") or _LOG10.search(meaning)
    if (agilent or stated) and not _LOG2.search(meaning):
        source.lrr_scale = LOG2_OF_10
        source.notes.append(f"{source.path}: {name} is log10, and was converted to log2.")
    if _INVERTED.search(meaning):
        source.lrr_scale *= -1
        source.notes.append(
            f"{source.path}: {name} has the reference on top, so its sign was turned."
        )


def _meaning(column: str, preamble: Sequence[str]) -> str:
    described = filter(None, map(GEO_LINE.match, preamble))
    return next((m["meaning"] for m in described if key(m["column"] or "") == key(column)), "")
