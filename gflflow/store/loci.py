"""The union of all files' markers, placed and in genome order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.readers import genome
from gflflow.readers.records import find_line
from gflflow.readers.source import Source
from gflflow.store.cohort import Cohort
from gflflow.store.lists import KeyIndex
from gflflow.store.manifest import FileRecord
from gflflow.store.survey import Survey

# Revisions of a manifest move a few markers; another build moves nearly all.
MOST_MOVED = 0.05
_COLUMNS = ("locus", "chrom", "position", "intensity_only")
_SEX = ("23", "24", "25", "26", "X", "Y", "XY", "MT")


@dataclass
class Loci:
    """The loci of a store, and what was decided on the way."""

    table: pl.DataFrame  # locus, chrom, position, intensity_only
    unplaced: pl.Series  # names that a map lists without a position
    keys: KeyIndex
    human: bool
    notes: list[str]
    ends: dict[str, int]  # each chromosome's last position, in the maps too


def unite_loci(survey: Survey, files: Sequence[FileRecord], lists: Path) -> Loci:
    """Join markers by name. A position comes from the map, or else the first file to give one."""
    sources = [*(found.source for found in survey.maps), *survey.sources]
    tables = [(origin, found.table, 0) for origin, found in enumerate(survey.maps)]
    union: pl.DataFrame | None = None
    moved: dict[int, int] = {}
    keys = KeyIndex(lists)
    for origin, table, known in chain(tables, _new_markers(keys, files, survey)):
        table = table.select(
            "locus",
            "chrom",
            "position",
            pl.col("intensity_only").fill_null(False),
            origin=pl.lit(origin, pl.Int32),
            measured=origin >= len(tables),
        )
        union = table if union is None else _merge(union, table, known, sources, moved)
    assert union is not None  # every survey has a signal file
    notes = []
    if moved:
        notes.append(
            f"{sum(moved.values()):,} markers have another position in {sources[min(moved)].path}"
            f"{' or later files' if len(moved) > 1 else ''} than in the map or an earlier file, "
            "whose position was used."
        )
    placed = union.filter(pl.col("position").is_not_null())
    unplaced = union.filter(pl.col("position").is_null(), pl.col("origin") < len(tables))["locus"]
    # The whole map says more about the species than the markers that were exported.
    human = genome.looks_human(placed) if survey.human is None else survey.human
    codes = genome.sex_chromosome_codes(placed)
    named = placed.with_columns(pl.col("chrom").replace(codes)) if codes and human else placed
    table = named.filter("measured")
    if table.is_empty():
        raise no_loci(survey.sources[0], survey)
    if codes and survey.human is None and (human or "27" not in placed["chrom"]):
        reading = ", ".join(f"{code} as {name}" for code, name in codes.items())
        notes.append(
            f"The positions fit the human genome, so chromosome codes were read: {reading}. "
            "For another species, set `build`."
            if human
            else f"The positions do not fit the human genome, so chromosomes {', '.join(codes)} "
            "are autosomes. For human data, set `build`."
        )
    ends = dict(named.group_by("chrom").agg(pl.col("position").max()).iter_rows())
    if genome.NO_CHROMOSOME in ends:
        notes.append(
            f"Files with positions but no chromosome were put on a contig named "
            f"{genome.NO_CHROMOSOME!r}. Add a Chr column to name it."
        )
    return Loci(in_genome_order(table), unplaced, keys, human, notes, ends)


def in_genome_order(table: pl.DataFrame) -> pl.DataFrame:
    """A store's columns of some loci, in its order."""
    contigs = sorted(table["chrom"].unique(), key=genome.genome_order)
    return table.sort(pl.col("chrom").cast(pl.Enum(contigs)), "position", "locus").select(_COLUMNS)


def stored_loci(cohort: Cohort) -> pl.DataFrame:
    """The loci of a store, as `Loci.table` has them."""
    sizes = [loci.stop - loci.start for loci in cohort.chromosomes.values()]
    chrom = pl.Series(list(cohort.chromosomes)).gather(np.repeat(np.arange(len(sizes)), sizes))
    names = pl.Series(cohort.names.tolist(), dtype=pl.String)
    columns = names, chrom, np.array(cohort.position), np.array(cohort.intensity_only)
    return pl.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def no_loci(source: Source, survey: Survey) -> InputError:
    """The error for a file none of whose markers has a place."""
    cause, remedy = "has no marker with a chromosome and a position", "Give a map with --markers."
    if survey.maps:
        found = survey.maps[0]
        cause = (
            f"has no marker that {found.source.path} places: it has names such as "
            f"{source.first_markers[0]!r}, and the map such as {found.table['locus'][0]!r}"
        )
        if source.first_markers[0] in found.table["locus"]:
            cause = f"has no marker with a chromosome and a position in {found.source.path}"
        remedy = "Give the map of this array."
    return InputError(cause, remedy, source.path, source.header_line + 1 if source.header else None)


def _new_markers(
    keys: KeyIndex, files: Sequence[FileRecord], survey: Survey
) -> Iterator[tuple[int, pl.DataFrame, int]]:
    """For each file with new keys: its place among the sources, those keys, and its old ones."""
    for index, (source, file) in enumerate(zip(survey.sources, files, strict=True)):
        table, known = keys.add(file.lists(), source)
        if table is None:
            continue
        if table["locus"].hash().n_unique() < table.height:
            table = table.group_by("locus", maintain_order=True).agg(
                pl.col("chrom", "position").drop_nulls().first(), pl.col("intensity_only").any()
            )
        yield len(survey.maps) + index, table, known


def _merge(
    union: pl.DataFrame,
    table: pl.DataFrame,
    known: int,
    sources: Sequence[Source],
    moved: dict[int, int],
) -> pl.DataFrame:
    both = union.join(table, on="locus", how="left", suffix="_new", maintain_order="left")
    chrom, new_chrom = pl.col("chrom"), pl.col("chrom_new")
    shared = both.filter(chrom.is_not_null(), new_chrom.is_not_null())
    # Maps of one build can be 1 bp apart, and can have 23 for X, or X for XY.
    far = (pl.col("position") - pl.col("position_new")).abs() > 1
    elsewhere = (chrom != new_chrom) & ~(chrom.is_in(_SEX) & new_chrom.is_in(_SEX))
    differing = shared.filter(far | elsewhere)
    origin, compared = table["origin"][0], shared.height + known
    if differing.filter(far).height > MOST_MOVED * compared + 1:
        row = differing.filter(far).row(0, named=True)
        raise InputError(
            f"puts {row['locus']} at {row['chrom_new']}:{row['position_new']}, but "
            f"{sources[row['origin']].path} puts it at {row['chrom']}:{row['position']}. They "
            f"disagree on {differing.height:,} of {compared:,} shared markers, so they seem "
            "to be from different genome builds",
            "Use one build. To use only the map's positions, set ingest.columns.position to ''.",
            sources[origin].path,
            find_line(sources[origin], row["locus"]),
        )
    if differing.height:
        moved[origin] = moved.get(origin, 0) + differing.height
    updated = both.select(
        "locus",
        pl.coalesce("chrom", "chrom_new"),
        pl.coalesce("position", "position_new"),
        pl.col("intensity_only") | pl.col("intensity_only_new").fill_null(False),
        origin=pl.when(chrom.is_null() & new_chrom.is_not_null())
        .then("origin_new")
        .otherwise("origin"),
        measured=pl.col("measured") | pl.col("measured_new").fill_null(False),
    )
    if both["origin_new"].count() == table.height:
        return updated
    return pl.concat([updated, table.join(union, on="locus", how="anti", maintain_order="left")])
