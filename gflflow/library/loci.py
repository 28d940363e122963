"""A dataset's loci, named, placed and ordered as ingest does those of files."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

from gflflow.errors import InputError
from gflflow.library.settings import as_label
from gflflow.readers import genome
from gflflow.store.loci import in_genome_order
from gflflow.wording import counted, examples


class Loci(NamedTuple):
    table: pl.DataFrame  # a store's columns, in genome order
    source: np.ndarray  # where each lies in the dataset
    human: bool
    notes: list[str]


def place_loci(cohort: xr.Dataset, build: str | None) -> Loci:
    table = pl.DataFrame(
        {
            "chrom": _chromosomes(cohort),
            "position": _positions(cohort),
            "intensity_only": _intensity_only(cohort),
        }
    ).with_row_index("source")
    placed = table.filter(pl.col("chrom").is_not_null(), pl.col("position") > 0)
    if placed.is_empty():
        raise InputError("has no locus with a chromosome and a position", "Check both.", "cohort")
    notes = []
    if lost := len(table) - len(placed):
        notes.append(f"Left out {counted(lost, 'marker')} without a chromosome or a position.")
    human = _is_human(cohort, placed, build)
    if codes := genome.sex_chromosome_codes(placed):
        if human:
            placed = placed.with_columns(pl.col("chrom").replace(codes))
            reading = ", ".join(f"{code} as {name}" for code, name in codes.items())
            notes.append(f"Chromosome codes were read as those of human data: {reading}.")
        elif not build and "27" not in placed["chrom"]:
            notes.append(
                f"The positions do not fit the human genome, so chromosomes {', '.join(codes)} "
                "are autosomes. For human data, set `build`."
            )
    placed = placed.with_columns(locus=_names(cohort, placed))
    ordered = in_genome_order(placed)
    source = ordered.join(placed, on="locus", maintain_order="left")["source"].to_numpy()
    return Loci(ordered, source, human, notes)


def labels_along(cohort: xr.Dataset, name: str, dim: str) -> list[str]:
    """A variable that has one value for each sample or locus, as text."""
    return list(map(as_label, _along(cohort, name, dim).tolist()))


def refuse_repeats(names: list[str], dim: str) -> None:
    if "" in names:
        raise InputError(f"has a {dim} without a name", "Name each, or none.", "cohort")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        cause = f"has more than one {dim} named {examples(map(repr, repeated), 3)}"
        raise InputError(cause, "Give each its own name.", "cohort")


def _along(cohort: xr.Dataset, name: str, dim: str) -> np.ndarray:
    if name not in cohort.variables or cohort[name].dims not in ((), (dim,)):
        remedy = f"Give it one, as in cohort.assign_coords({name}=({dim!r}, values))."
        raise InputError(f"has no `{name}` along `{dim}`", remedy, "cohort")
    return np.broadcast_to(cohort[name].values, cohort.sizes[dim])


def _chromosomes(cohort: xr.Dataset) -> pl.Series:
    given = labels_along(cohort, "chrom", "locus")
    names = {name: genome.chromosome_name(name) for name in set(given)}
    return pl.Series([names[name] for name in given], dtype=pl.String)


def _positions(cohort: xr.Dataset) -> np.ndarray:
    """0 where there is none."""
    given = pd.Series(_along(cohort, "position", "locus").tolist())
    numbers = pd.to_numeric(given, errors="coerce").fillna(0).to_numpy(float)
    wrong = given.notna() & pd.to_numeric(given, errors="coerce").isna()
    wrong |= (numbers != np.floor(numbers)) | (np.abs(numbers) > 2**53)
    if wrong.any():
        cause = f"has {given[wrong].tolist()[0]!r} as a position"
        raise InputError(cause, "Give positions in bases, as whole numbers.", "cohort")
    return numbers.astype(np.int64)


def _intensity_only(cohort: xr.Dataset) -> np.ndarray:
    if "intensity_only" not in cohort.variables:
        return np.zeros(cohort.sizes["locus"], bool)
    given = _along(cohort, "intensity_only", "locus")
    if not set(given.tolist()) <= {False, True}:
        cause = "has an `intensity_only` that is not True or False everywhere"
        raise InputError(cause, "Correct it, or drop it.", "cohort")
    return given.astype(bool)


def _is_human(cohort: xr.Dataset, placed: pl.DataFrame, build: str | None) -> bool:
    if genome.human_build(build or ""):
        return True
    if genome.is_other_species(build or ""):
        return False
    return bool(cohort.attrs["human"]) if "human" in cohort.attrs else genome.looks_human(placed)


def _names(cohort: xr.Dataset, placed: pl.DataFrame) -> pl.Series:
    """Markers without names are named by their place, as in 7:1500, and then 7:1500_2."""
    if "locus" in cohort.variables and not isinstance(cohort.indexes.get("locus"), pd.MultiIndex):
        names = pl.Series(labels_along(cohort, "locus", "locus"))[placed["source"]]
        refuse_repeats(names.to_list(), "locus")
        return names
    place = pl.format("{}:{}", "chrom", "position")
    nth = pl.int_range(1, pl.len() + 1).over("chrom", "position")
    name = pl.when(nth == 1).then(place).otherwise(pl.format("{}_{}", place, nth))
    return placed.select(name).to_series()
