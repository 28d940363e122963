"""How each rare CNV goes with a disease inside each family."""

import numpy as np
import polars as pl

from gflflow.association.rare import is_rare
from gflflow.association.selection import subject_arrays
from gflflow.association.study import CARRIER_CHANGE, Study, Trait
from gflflow.columns import SEGREGATION


def segregation(study: Study, trait: Trait, max_frequency: float) -> pl.DataFrame:
    """A row for each family with an affected member, and each rare CNV that a member has a call of.

    Only people who are not affected count toward its frequency, and a family's descendants count
    once. So it stays rare however many affected people share it, and however large one family is.
    """
    members = _members(study, trait)
    informative = (pl.col("status") == 1).any() & (pl.len() > 1)
    listed = members.filter(informative.over("family"), "in_pedigree")
    if listed.is_empty():
        return pl.DataFrame(schema=SEGREGATION)
    rare = np.flatnonzero(_is_rare(study, members, max_frequency))
    found = study.calls(rare).join(listed, on="person").select("region", "type", "family").unique()
    if found.is_empty():
        return pl.DataFrame(schema=SEGREGATION)

    entries = []
    for some, changes in study.changes(found["region"].unique().sort().to_numpy()):
        own = changes.tocoo()
        values = {"region": some[own.row], "person": own.col.astype(np.int64), "change": own.data}
        entries.append(pl.DataFrame(values))
    change = pl.col("change").fill_null(0).fill_nan(None)
    carries = pl.when(type="loss").then(-change).otherwise(change) >= CARRIER_CHANGE
    affected, unaffected = pl.col("status") == 1, pl.col("status") == 0
    counts = (
        found.join(listed, on="family")
        .join(pl.concat(entries), on=["region", "person"], how="left")
        .with_columns(carries=carries)
        .filter(pl.col("carries").is_not_null())
        .sort("person")
        .group_by("region", "type", "family")
        .agg(
            affected_carriers=(affected & pl.col("carries")).sum(),
            n_affected=affected.sum(),
            unaffected_carriers=(unaffected & pl.col("carries")).sum(),
            n_unaffected=unaffected.sum(),
            carriers=pl.col("sample").filter("carries").str.join(","),
        )
        .filter(pl.col("carriers") != "")
        .cast({pl.UInt32: pl.Int64})
    )
    # Those who fit a dominant disease, less those who do not.
    fit = 2 * pl.col("affected_carriers") - pl.col("n_affected") - pl.col("unaffected_carriers")
    counts = counts.sort(-fit, "unaffected_carriers", "region", "type", "family")
    table = counts.drop("region").hstack(study.regions[counts["region"]].drop("type"))
    return table.with_columns(trait=pl.lit(trait.name)).select(*SEGREGATION, pl.col("^genes$"))


def _members(study: Study, trait: Trait) -> pl.DataFrame:
    """One sound sample of each subject. Someone outside the pedigree is a family of one."""
    people = study.people.select("sample", "subject", status=pl.Series(trait.values).fill_nan(None))
    people = people.with_columns(person=pl.int_range(pl.len()))
    families = study.pedigree.select("family", subject="person")
    people = people[sorted(subject_arrays(study).values())].join(
        families, on="subject", how="left", maintain_order="left"
    )
    alone = pl.when(pl.col("family").is_null()).then("person").otherwise(-1)
    return people.with_columns(
        in_pedigree=pl.col("family").is_not_null(),
        household=pl.struct("family", alone).rank("dense") - 1,
    )


def _is_rare(study: Study, members: pl.DataFrame, max_frequency: float) -> np.ndarray:
    """The founders are the binomial's trials, and each family with a carrier has at least one."""
    children = study.pedigree.filter(pl.any_horizontal(pl.col("father", "mother").is_not_null()))
    members = members.with_columns(founder=~pl.col("subject").is_in(children["person"].implode()))
    founders = max(int(members["founder"].sum()), members["household"].n_unique())
    healthy = members.filter(pl.col("status").ne_missing(1))
    person, household, founder = (healthy[n].to_numpy() for n in ("person", "household", "founder"))
    carriers = np.zeros(len(study.regions), np.int64)
    for some, changes in study.changes():
        own = changes[:, person].tocoo()
        row, column = (index[np.abs(own.data) >= CARRIER_CHANGE] for index in (own.row, own.col))
        pairs = np.unique(row * np.int64(len(members)) + household[column])
        families = np.bincount(pairs // len(members), minlength=len(some))
        carriers[some] = np.maximum(families, np.bincount(row, founder[column], len(some)))
    return is_rare(carriers, np.full(len(carriers), founders), max_frequency)
