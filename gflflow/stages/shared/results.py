"""The people of results.zarr: `call` saves them, and later stages read them."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from gflflow.columns import PEDIGREE
from gflflow.layout import Layout
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.wording import examples

_PARENTS = ("father", "mother")


def save_people(paths: Layout) -> None:
    """Copy the roles and the checked pedigree from `work/` to results.zarr."""
    members, declared, checked = (
        pl.read_parquet(path, glob=False)
        for path in (paths.members, paths.pedigree, paths.checked_pedigree)
    )
    _save(paths, "arrays", members.select("role"))
    _save(paths, "pedigree", with_failed_links(declared, checked))


def with_failed_links(declared: pl.DataFrame, checked: pl.DataFrame) -> pl.DataFrame:
    """Add `father_failed` and `mother_failed`, true where `checked` lacks a declared parent."""
    both = declared.join(checked, on="person", how="left", maintain_order="left")
    failed = (
        (pl.col(role).is_not_null() & pl.col(f"{role}_right").is_null()).alias(f"{role}_failed")
        for role in _PARENTS
    )
    return both.select(*PEDIGREE, *failed)


def read_members(paths: Layout) -> pl.DataFrame:
    """One row for each array. `batch` is a label, which tells apart any hidden batches too."""
    names = ("sample", "unit", "subject", "row", "sex", "passed", "role", "batch")
    members, hidden = (
        _load(paths, "arrays", *names, "tumor", "hidden_batch"),
        pl.col("hidden_batch"),
    )
    batches = pl.Series(Group(paths.results).read("batch").tolist(), dtype=pl.String)
    label = pl.lit(batches).gather("batch")
    part = pl.when(hidden.n_unique().over("batch") > 1).then(hidden.rank("dense").over("batch"))
    return members.with_columns(
        batch=pl.coalesce(pl.format("{}, group {}", label, part), label),
        role=pl.when("tumor").then(pl.lit("tumor")).otherwise("role"),
    ).select(names)


def read_pedigree(paths: Layout) -> pl.DataFrame:
    """The pedigree as declared, with `father_failed` and `mother_failed`."""
    return _load(paths, "pedigree", *PEDIGREE, *(f"{role}_failed" for role in _PARENTS))


def without_failed_links(pedigree: pl.DataFrame) -> pl.DataFrame:
    kept = (pl.when(~pl.col(f"{role}_failed")).then(role).alias(role) for role in _PARENTS)
    return pedigree.with_columns(kept)


def unit_of_each_array(paths: Layout) -> pl.Series:
    return _load(paths, "arrays", "unit")["unit"]


def read_units(paths: Layout) -> pl.DataFrame:
    """What was called, as `sample`. A unit has `passed` if any of its arrays has."""
    return (
        read_members(paths)
        .group_by("unit", maintain_order=True)
        .agg(pl.first("subject", "sex", "role"), pl.any("passed"))
        .rename({"unit": "sample"})
    )


def _save(paths: Layout, name: str, table: pl.DataFrame) -> None:
    group = Group(paths.results / name, name)
    group.write(table.with_columns(pl.selectors.string().fill_null("")).to_dict())
    group.describe()


def _load(paths: Layout, name: str, *columns: str) -> pl.DataFrame:
    group = Group(paths.results / name, name)
    group.check()
    arrays = {column: group.read(column) for column in columns}
    return pl.DataFrame(
        pl.Series(column, values)
        if values.dtype != object
        else pl.Series(column, values.tolist(), pl.String).replace("", None)
        for column, values in arrays.items()
    )


def one_per_subject(
    samples: pl.DataFrame, pedigree: pl.DataFrame, warnings: list[str]
) -> pl.DataFrame:
    """Each subject's first sample, for the Mendelian check."""
    is_first = pl.col("subject").is_first_distinct()
    repeats = samples.filter(~is_first, pl.col("subject").is_in(pedigree["person"].implode()))
    if len(repeats):
        warnings.append(
            "The Mendelian check uses each subject's first sample, and leaves out "
            f"{examples(repeats['sample'])}."
        )
    return samples.filter(is_first)


def marker_positions(cohort: Cohort) -> dict[str, np.ndarray]:
    return with_xy_on_x({name: cohort.position[loci] for name, loci in cohort.chromosomes.items()})


def with_xy_on_x(positions: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Sorted positions by chromosome, with pseudoautosomal markers where references put them."""
    merged: dict[str, list[np.ndarray]] = {}
    for chrom, position in positions.items():
        merged.setdefault("X" if chrom == "XY" else chrom, []).append(position)
    return {chrom: np.sort(np.concatenate(parts), kind="stable") for chrom, parts in merged.items()}
