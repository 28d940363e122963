"""Marker maps: SNP_Map.txt, PFB and GC-model files, manifests, annotations, .map and .bim."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.readers.bpm import is_bpm, read_bpm
from gflflow.readers.layouts import SYNONYMS, read_head, role_columns
from gflflow.readers.records import find_line, parse_keys, read_blocks
from gflflow.readers.source import RULES, Source, Tally
from gflflow.readers.stream import open_bytes, read_bytes
from gflflow.readers.text import find_columns

_MAP = (
    "A map needs a marker name, a chromosome and a position: use the array's SNP_Map.txt, "
    "manifest, annotation file or PFB file."
)


@dataclass
class MarkerMap:
    """One row per marker name: `locus`, `chrom`, `position` and `intensity_only`."""

    source: Source
    table: pl.DataFrame
    notes: list[str]
    probes: pl.DataFrame | None = None  # a BPM's, as `probes.read_probes` gives a CSV's


def read_map(
    path: str | PathLike[str],
    expected: Sequence[str] = (),
    overrides: Mapping[str, str] | None = None,
    rules: int = RULES,
) -> MarkerMap:
    """Read a map. Of several name columns, the one that holds the `expected` names is used."""
    with open_bytes(Path(path)) as file:
        start = read_bytes(file, 8, Path(path))
    if is_bpm(start):
        return _read_binary_map(Path(path))
    source = _describe(Path(path), overrides or {}, rules=rules)
    for role, name in (
        ("marker", "marker name"),
        ("chrom", "chromosome"),
        ("position", "position"),
    ):
        if getattr(source, role) is None and not (role == "chrom" and source.joined_place):
            raise InputError(f"has no {name} column", _MAP, path, source.header_line or 1)
    flags = ("intensity_only", "pfb")
    table, notes = _read(source, flags)
    for column in role_columns(source.header, "marker", {}):
        if not expected or table["locus"].is_in(expected).any():
            break
        if column != source.marker:
            other = _read(replace(source, marker=column), flags)
            if other[0]["locus"].is_in(expected).any():
                source, (table, notes) = replace(source, marker=column), other
    check_positions(table, source)
    return _distinct_markers(source, table, notes)


def _read_binary_map(path: Path) -> MarkerMap:
    source, probes = read_bpm(path)
    keys = probes.select("locus", "chrom", "position")
    text = keys.write_csv(separator="\t", include_header=False, quote_style="never")
    table = parse_keys(text.encode(), source).with_columns(probes["intensity_only"], pfb=0)
    return replace(_distinct_markers(source, table, []), probes=probes)


def _distinct_markers(source: Source, table: pl.DataFrame, notes: list[str]) -> MarkerMap:
    path = source.path
    if garbled := table["garbled"].sum():
        notes.append(f"{path}: {garbled:,} positions are not whole numbers and count as unplaced.")
    if table["locus"].hash().n_unique() < table.height:
        distinct = table.unique(["locus", "chrom", "position"], maintain_order=True)
        table = distinct.sort(pl.col("position").is_null(), maintain_order=True)
        table = table.unique("locus", keep="first", maintain_order=True)
        if repeats := distinct.height - table.height:
            notes.append(
                f"{path}: {repeats:,} rows give a marker a second place; the first was used."
            )
    only = (pl.col("intensity_only") == 1) | (pl.col("pfb") == 2)
    return MarkerMap(source, table.select("locus", "chrom", "position", intensity_only=only), notes)


def read_marker_values(path: str | PathLike[str], kind: str) -> pl.DataFrame:
    """The `locus` and `value` of a "gc" model or a "pfb" file, as written. Blanks are left out."""
    source = _describe(Path(path), {}, kind)
    if source.marker is None or not find_columns(source.header, SYNONYMS[kind]):
        cause = f"needs a marker name column and a {kind.upper()} column"
        remedy = f"Use PennCNV's layout: Name, Chr, Position, {kind.upper()}."
        raise InputError(cause, remedy, path, source.header_line or 1)
    table = _read(source, (kind,))[0].select("locus", value=pl.col(kind).cast(pl.Float64))
    table = table.drop_nans("value").unique("locus", keep="first", maintain_order=True)
    value = pl.col("value")
    valid = value.is_between(0, 100) if kind == "gc" else value.is_between(0, 1) | (value == 2)
    for name, number in table.filter(~valid).head(1).iter_rows():
        cause = f"gives {name} a {kind.upper()} of {number:g}"
        raise InputError(
            cause, "Check that the header fits the columns.", path, find_line(source, name)
        )
    return table


def check_positions(table: pl.DataFrame, source: Source, others: int = 0) -> None:
    """Refuse a position column that is largely something else. `others` rows were good."""
    garbled = table.filter("garbled")["locus"]
    if len(garbled) > 0.1 * (table.height + others) + 1:
        raise InputError(
            f"has {len(garbled):,} positions that are not exact whole numbers; this is the first",
            "Check that the header fits the columns, and that no spreadsheet rounded them.",
            source.path,
            find_line(source, garbled[0]),
        )


def _describe(
    path: Path, overrides: Mapping[str, str], value: str = "", rules: int = RULES
) -> Source:
    head = read_head(path, {role: name for role, name in overrides.items() if name}, rules)
    source = replace(head.source, sample=None)
    rows = [source.header, *head.rows]
    width = len(source.header)
    if source.marker is None and source.position is None and width >= 3:
        # No header: PLINK starts with the chromosome, PennCNV with the name.
        plink = width in (4, 6) and all(row[3].lstrip("-").isdigit() for row in rows)
        names = ["chr", "name", "cm", "position"] if plink else ["name", "chr", "position", value]
        if plink or source.header[2].isdigit():
            return replace(
                source,
                header=(names + [""] * width)[:width],
                header_line=source.header_line - 1,
                marker=names.index("name"),
                chrom=names.index("chr"),
                position=names.index("position"),
            )
    return source


def _read(source: Source, values: Sequence[str]) -> tuple[pl.DataFrame, list[str]]:
    columns = [next(iter(find_columns(source.header, SYNONYMS[name])), None) for name in values]
    source = replace(source, samples=[""], signals=tuple(values), columns=columns)
    tally = Tally()
    blocks = [(block.keys.tobytes(), block.values) for block in read_blocks(source, tally)]
    if not blocks:
        raise InputError("has no markers in it", _MAP, source.path)
    numbers = np.concatenate([numbers for _, numbers in blocks], axis=1)
    table = parse_keys(b"".join(keys for keys, _ in blocks), source)
    notes = []
    if tally.first_bad:
        notes.append(
            f"{source.path}: {tally.bad_rows + tally.bad_values:,} rows or values could not be "
            f"read. Line {tally.first_bad[0]} {tally.first_bad[1]}."
        )
    return table.with_columns(map(pl.Series, values, numbers)), notes
