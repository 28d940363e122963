"""Mendelian consistency of every region, with and without the pedigree prior."""

from typing import NamedTuple

import numpy as np
import polars as pl

from gflflow.columns import (
    MENDEL,
    MENDEL_COUNTS,
    MENDEL_ERRORS,
    NO_CALL,
    SPAN,
    TRIO,
    Columns,
)
from gflflow.evaluate import de_novo
from gflflow.evaluate.callset import EXPECTED_COPIES, Callset
from gflflow.pedigree import Pedigree, consistency
from gflflow.pedigree.inheritance import receives

# A new loss or gain could also come from a parent with 0 + 2 copies. It looks de novo only while
# such people are about as rare as mutations.
MAX_HIDDEN_CARRIERS = 1e-4


def mendel_report(
    callset: Callset,
    no_prior: Callset | None,
    pedigree: pl.DataFrame,
    checked: pl.DataFrame | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The MENDEL and MENDEL_ERRORS tables. Each subject has at most one sample.

    `pedigree` is as declared, and `checked` lacks the parents that the SNP genotypes ruled out.
    """
    families = Families(callset.samples, pedigree, pedigree if checked is None else checked)
    return count_de_novo(report_on(families, callset, no_prior))


class Report(NamedTuple):
    """MENDEL and MENDEL_ERRORS before de novo events are counted, which takes all regions."""

    table: pl.DataFrame
    errors: pl.DataFrame
    new: pl.DataFrame  # the genotypes that look de novo, with whether they used the `prior`


def count_de_novo(
    report: Report, called: pl.DataFrame | None = None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Finish the tables. `called` has a run's own de novo calls, with `child`, `region` and span.

    Without those, and without the pedigree prior, the events are read off the genotypes.
    """
    table, errors, new = report
    events = de_novo.longest_of_each(new.filter("prior")) if called is None else called
    without_prior = pl.col("genotypes") == "without_prior"
    table = de_novo.with_counts(table, events)
    errors = de_novo.with_kinds(errors, events, ~without_prior)
    if table["status_no_prior"].count():
        events = de_novo.longest_of_each(new.filter(~pl.col("prior")))
        table = de_novo.with_counts(table, events, "_no_prior")
        errors = de_novo.with_kinds(errors, events, without_prior)
    return table, errors


def report_on(families: "Families", callset: Callset, no_prior: Callset | None) -> Report:
    """The findings in any of a cohort's regions."""
    counts, errors, new = families.examine(callset)
    new = new.with_columns(prior=True)
    regions = callset.regions
    if "flags" not in regions.columns:
        regions = regions.with_columns(flags=None)
    table = regions.hstack(counts)
    if no_prior is None:
        table = table.with_columns(pl.lit(None).alias(f"{name}_no_prior") for name in MENDEL_COUNTS)
        errors = errors.with_columns(genotypes=pl.lit("given"))
    else:
        plain_counts, plain_errors, plain_new = families.examine(no_prior)
        new = pl.concat([new, plain_new.with_columns(prior=False)])
        table = table.hstack(plain_counts.select(pl.col(*MENDEL_COUNTS).name.suffix("_no_prior")))
        errors = (
            pl.concat(
                [
                    errors.with_columns(genotypes=pl.lit("with_prior")),
                    plain_errors.with_columns(genotypes=pl.lit("without_prior")),
                ]
            )
            .group_by(errors.columns, maintain_order=True)
            .agg(
                pl.when(pl.len() > 1)
                .then(pl.lit("both"))
                .otherwise(pl.first("genotypes"))
                .alias("genotypes")
            )
        )
    errors = errors.sort("region", "child", maintain_order=True)
    errors = errors.with_columns(
        *regions.select("region", *SPAN, "flags")[errors["region"]],
        *(families.names.gather(errors[role]).alias(role) for role in TRIO),
    )
    new = new.with_columns(
        *regions.select("region", *SPAN)[new["region"]], child=families.names.gather(new["child"])
    )
    return Report(_conform(table, MENDEL), _conform(errors, MENDEL_ERRORS), new)


def _conform(table: pl.DataFrame, columns: Columns) -> pl.DataFrame:
    return table.select(pl.col(name).cast(kind) for name, kind in columns.items())


class Families:
    """The typed people and their ancestors. Tables name people and regions by row number."""

    def __init__(self, samples: pl.DataFrame, declared: pl.DataFrame, checked: pl.DataFrame):
        self.pedigree = pedigree = Pedigree(declared).ancestry(samples["subject"])
        self.names = pl.Series(pedigree.people, dtype=pl.String)
        self.person_of = np.array(
            [pedigree.index.get(name, -1) for name in samples["subject"]], int
        )
        typed = self.person_of[self.person_of >= 0]
        self.sample_sex = np.full(len(pedigree), -1)
        self.sample_sex[typed] = samples["sex"].to_numpy()[self.person_of >= 0]
        # Copy numbers on X and Y were called against the sample's sex, whatever was declared.
        childless = np.setdiff1d(
            np.flatnonzero(self.sample_sex > 0), [pedigree.father, pedigree.mother]
        )
        pedigree.sex[childless] = self.sample_sex[childless]

        kept = pl.DataFrame({"person": self.names}).join(
            checked, on="person", how="left", maintain_order="left"
        )
        father, mother = (
            (parents >= 0) & kept[role].is_null().to_numpy()
            for role, parents in (("father", pedigree.father), ("mother", pedigree.mother))
        )
        links = pl.Series([None, "father", "mother", "both"])
        self.people = pl.DataFrame(
            {
                "child": np.arange(len(pedigree)),
                "father": pl.Series(pedigree.father).replace(-1, None),
                "mother": pl.Series(pedigree.mother).replace(-1, None),
                "family": pl.Series(pedigree.family, dtype=pl.String),
                "failed_link": links.gather(father + 2 * mother),
            }
        )
        self._checks: dict[str, consistency.Consistency] = {}

    def examine(self, callset: Callset) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """A row of counts for each region, the errors, and the genotypes that look de novo."""
        genotypes = callset.indexed()
        parts = [
            self._examine_linkage(callset, genotypes, linkage)
            for linkage in EXPECTED_COPIES
            if linkage == "autosomal" or linkage in callset.regions["linkage"]
        ]
        counts, errors, new = (pl.concat(tables) for tables in zip(*parts, strict=True))
        return counts.sort("region").drop("region"), errors, new

    def _examine_linkage(
        self, callset: Callset, genotypes: pl.DataFrame, linkage: str
    ) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        regions = np.flatnonzero((callset.regions["linkage"] == linkage).to_numpy())
        genotypes = genotypes.filter(pl.col("region").is_in(regions))
        region, sample, copies = (column.to_numpy().astype(np.int64) for column in genotypes)
        expected = callset.expected(linkage)[sample]
        alleles = _alleles(len(callset.regions), region, copies, expected, linkage)
        hidden_carriers = _hidden_carriers(callset, region, copies, expected)

        usable = self._usable(linkage)
        usual = np.where(usable, np.take(EXPECTED_COPIES[linkage], self.sample_sex), NO_CALL)
        person = self.person_of[sample]
        keep = np.append(usable, False)[person]
        region, person, copies = region[keep], person[keep], copies[keep]
        if linkage not in self._checks:
            self._checks[linkage] = consistency.Consistency(self.pedigree, linkage)
        found = [np.zeros((0, 3), np.int64)]
        for low, high in np.unique(alleles[regions], axis=0).tolist():
            rows = (alleles[region] == (low, high)).all(axis=1)
            listed = region[rows], person[rows], copies[rows]
            found.append(self._checks[linkage].check(range(low, high + 1), usual, *listed))
        findings = pl.DataFrame(np.vstack(found), ["region", "child", "finding"], orient="row")
        undecided = findings.filter(finding=consistency.UNDECIDED)["region"]

        listed_table = pl.DataFrame({"region": region, "child": person, "copies": copies})
        trios = _Trios(self, linkage, usual, listed_table)
        errors = trios.classify(findings.filter(pl.col("finding") != consistency.UNDECIDED))
        new = trios.lookup(listed_table.drop("copies")).filter("looks_de_novo")
        is_error = pl.struct("region", "child").is_in(
            errors.select("region", "child").to_struct().implode()
        )
        # A loss and a gain among siblings point to a parent with 0 + 2 copies.
        one_kind = pl.col("child_change").sign().n_unique().over("region", "father", "mother") == 1
        new = new.filter(is_error | (one_kind & (hidden_carriers < MAX_HIDDEN_CARRIERS)))
        new = new.select("region", "child", sign=pl.col("child_change").sign())
        counts = pl.DataFrame(
            {
                "region": regions,
                "alleles": [",".join(map(str, range(a, b + 1))) for a, b in alleles[regions]],
                "n_trios": trios.count_called(len(callset.regions))[regions],
            },
            schema_overrides={"alleles": pl.String},
        )
        tally = errors.group_by("region").agg(n_errors=pl.len(), n_trio_errors=pl.sum("in_trio"))
        counts = counts.join(tally, on="region", how="left").with_columns(n_de_novo=0, de_novo=None)
        counts = counts.with_columns(pl.col("^n_.*$").fill_null(0)).with_columns(
            status=pl.when(pl.col("n_errors") > 0)
            .then(pl.lit("inconsistent"))
            .when(pl.col("region").is_in(undecided.implode()))
            .then(pl.lit("undecided"))
            .otherwise(pl.lit("consistent"))
        )
        return counts, errors.drop("in_trio"), new

    def _usable(self, linkage: str) -> np.ndarray:
        """Whose copy numbers count: on X and Y, not a parent whose sample has the other sex."""
        usable = self.sample_sex >= 0
        if linkage != "autosomal":
            usable &= (self.sample_sex == 0) | (self.sample_sex == self.pedigree.sex)
        usable &= np.take(EXPECTED_COPIES[linkage], self.pedigree.sex) != 0
        return usable


def _alleles(
    regions: int, region: np.ndarray, copies: np.ndarray, expected: np.ndarray, linkage: str
) -> np.ndarray:
    """The fewest and most copies that a haplotype may have in each region.

    An allele is allowed only where the cohort shows its kind. Otherwise any two copies could be
    0 + 2, and no new loss or gain would ever be an error.
    """
    copies = np.minimum(copies, consistency.MAX_COPIES)
    called = (copies != NO_CALL) & (expected != 0)
    # Someone of unknown sex on X may be either, so both readings must be within reach.
    most = np.where(expected == NO_CALL, max(EXPECTED_COPIES[linkage]), expected)
    least = np.where(expected == NO_CALL, 1, expected)
    has_loss = np.isin(np.arange(regions), region[called & (copies < most)])
    high = np.ones(regions, np.int64)
    np.maximum.at(high, region[called], (copies - least + 1)[called])
    high = np.minimum(high, consistency.MAX_COPIES - 1)
    return np.column_stack([~has_loss & (high > 1), high])


def _hidden_carriers(
    callset: Callset, region: np.ndarray, copies: np.ndarray, expected: np.ndarray
) -> pl.Expr:
    """The expected share of people with 0 + 2 copies, from everyone but the child of each row."""
    known = (copies != NO_CALL) & (expected != NO_CALL)
    child = pl.col("child_change")
    frequencies = []
    for sign in (-1, 1):
        carried = np.maximum(sign * (copies - expected), 0) * known
        cohort = pl.lit(pl.Series(np.bincount(region, carried, len(callset.regions))))
        others = cohort.gather(pl.col("region")) - (sign * child).clip(lower_bound=0)
        frequencies.append(others / (2 * len(callset.samples)))
    return 2 * frequencies[0] * frequencies[1]


class _Trios:
    """Looks up children and their parents in the sparse genotypes of one linkage."""

    def __init__(
        self, families: Families, linkage: str, usual: np.ndarray, listed: pl.DataFrame
    ) -> None:
        self.listed, self.usual = listed, pl.Series(usual)
        received = np.array([receives(linkage, sex) for sex in range(3)])[families.pedigree.sex]
        self.people = families.people.with_columns(
            from_father=received[:, 0], from_mother=received[:, 1]
        )

    def lookup(self, children: pl.DataFrame) -> pl.DataFrame:
        """Add the parents and the three copy numbers to rows of `region` and `child`."""
        table = children.join(self.people, on="child")
        for role in TRIO:
            listed = self.listed.rename({"child": role})
            table = table.join(listed, on=["region", role], how="left")
            usual = pl.lit(self.usual.gather(table[role])).replace(NO_CALL, None)
            copies = pl.coalesce("copies", usual).replace(NO_CALL, None)
            table = table.with_columns(
                copies.alias(f"{role}_cn"), (copies - usual).alias(f"{role}_change")
            ).drop("copies")
        change = pl.col("child_change")
        not_inherited = [
            ~pl.col(f"from_{role}") | (pl.col(f"{role}_change").sign() != change.sign())
            for role in TRIO[1:]
        ]
        # Two new losses at once are far less likely than carrier parents who were missed.
        new = pl.all_horizontal(
            change != 0, change >= -1, pl.col("failed_link").is_null(), *not_inherited
        )
        return table.with_columns(
            looks_de_novo=new.fill_null(False),
            called=pl.all_horizontal(pl.col(f"{role}_cn").is_not_null() for role in TRIO),
        )

    def classify(self, findings: pl.DataFrame) -> pl.DataFrame:
        finding = pl.col("finding")
        return self.lookup(findings).select(
            "region",
            *TRIO,
            *(f"{role}_cn" for role in TRIO),
            "family",
            "failed_link",
            kind=pl.when(finding == consistency.EXTENDED)
            .then(pl.lit("extended"))
            .when(finding == consistency.SIBSHIP)
            .then(pl.lit("sibship"))
            .when("looks_de_novo")
            .then(pl.lit("de_novo"))
            .when("called")
            .then(pl.lit("trio"))
            .otherwise(pl.lit("parent_child")),
            in_trio=pl.col("called") & (finding == consistency.PARENTS),
        )

    def count_called(self, regions: int) -> np.ndarray:
        """For each region, the trios with all three called. Only exceptions are visited."""
        trios = self.people.select(TRIO).drop_nulls()
        is_usual = np.all([self.usual.gather(trios[role]) != NO_CALL for role in TRIO], axis=0)
        trios = trios.with_columns(usually=is_usual)
        exceptions = self.listed.filter(
            (self.listed["copies"] == NO_CALL)
            != (self.usual.gather(self.listed["child"]) == NO_CALL)
        ).select("region", person="child")
        affected = pl.concat(
            exceptions.join(trios.with_columns(person=role), on="person") for role in TRIO
        )
        table = self.lookup(affected.select("region", "child", "usually").unique())
        change = table["called"].cast(pl.Int64) - table["usually"].cast(pl.Int64)
        changes = np.bincount(table["region"].to_numpy(), change.to_numpy(), regions)
        return is_usual.sum() + changes.astype(np.int64)
