"""Studies that start from copy numbers, for trying the association tests many times over."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from gflflow.association.study import CARRIER_CHANGE, Study
from gflflow.columns import EXPECTED_COPIES, PEDIGREE, REGIONS, SPAN

SPACING, LENGTH = 100_000, 50_000  # of the regions, in bases


def nuclear_families(count: int, children: int) -> pl.DataFrame:
    """A PEDIGREE, in which each father and mother come before their children."""
    rows: list[tuple] = []
    for family in (f"F{k}" for k in range(count)):
        father, mother = f"{family}-father", f"{family}-mother"
        rows += [(father, family, None, None, 1), (mother, family, None, None, 2)]
        rows += [(f"{family}-{k}", family, father, mother, 1 + k % 2) for k in range(children)]
    return pl.DataFrame(rows, PEDIGREE, orient="row")


def inherit_deletions(
    pedigree: pl.DataFrame, frequency: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each person's change in copies, as [region, person], at unlinked autosomal deletions."""
    haplotypes: dict[str, np.ndarray] = {}
    regions = np.arange(len(frequency))
    for person, *parents in pedigree["person", "father", "mother"].rows():
        haplotypes[person] = np.array(
            [
                haplotypes[parent][rng.integers(2, size=len(regions)), regions]
                if parent
                else rng.random(len(regions)) < frequency
                for parent in parents
            ]
        )
    return -np.array([own.sum(axis=0) for own in haplotypes.values()], float).T


def study_of(
    change: np.ndarray,
    pedigree: pl.DataFrame | None = None,
    *,
    linkage: str = "autosomal",
    markers: Mapping[str, np.ndarray] | None = None,
    **people: object,
) -> Study:
    """A study with these dosages less the expected copies, as [region, person].

    The people are those of the pedigree, if there is one, and `people` sets any of their columns.
    `markers` has, for each type of array, its number of markers in each region.
    """
    pedigree = pl.DataFrame(schema=PEDIGREE) if pedigree is None else pedigree
    names = pedigree["person"] if len(pedigree) else [f"S{k}" for k in range(change.shape[1])]
    table = pl.DataFrame({"sample": names, "subject": names}).with_columns(
        sex=pedigree["sex"] if len(pedigree) else 1 + pl.int_range(pl.len()) % 2,
        passed=True,
        tumor=False,
        batch=pl.lit("B"),
        platform=pl.lit("array"),
        noise=0.1,
    )
    table = table.with_columns(pl.Series(name, values) for name, values in people.items())  # type: ignore[arg-type]
    chrom, start = "1" if linkage == "autosomal" else linkage, 1 + SPACING * np.arange(len(change))
    regions = pl.DataFrame({"start": start, "end": start + LENGTH}).with_columns(
        region=pl.format("R{}", pl.int_range(pl.len())),
        chrom=pl.lit(chrom),
        linkage=pl.lit(linkage),
    )
    regions = pl.concat([pl.DataFrame(schema=REGIONS), regions], how="diagonal")
    expected = np.array(EXPECTED_COPIES[linkage])[table["sex"].to_numpy()]

    def dosages(some: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        row, person = np.nonzero(change[some])
        return row, person, change[some[row], person] + expected[person]

    def calls(some: np.ndarray) -> pl.DataFrame:
        row, person = np.nonzero(np.abs(change[some]) >= CARRIER_CHANGE)
        kind = pl.Series(["gain", "loss"])[(change[some[row], person] < 0).astype(int)]
        return regions[some[row]].select(*SPAN, region=some[row], person=person, type=kind)

    return Study(
        table,
        regions,
        dosages,
        calls,
        pedigree,
        pl.DataFrame(schema={"a": pl.Int64, "b": pl.Int64, "duplicate": pl.Boolean}),
        {name: {chrom: np.repeat(start, counts)} for name, counts in (markers or {}).items()},
    )
