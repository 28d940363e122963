"""All the tests of one trait, and what its reader must be told."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from gflflow.association import confounding, rare
from gflflow.association.multiplicity import q_values
from gflflow.association.regression import (
    NO_ESTIMATE,
    Estimate,
    LinearModel,
    LogisticModel,
    Model,
    Predictor,
    design_matrix,
)
from gflflow.association.selection import REASONS, select_people
from gflflow.association.study import CARRIER_CHANGE, Settings, Study, Trait
from gflflow.association.transmission import Trios
from gflflow.columns import ASSOCIATION, SPAN
from gflflow.evaluate.intervals import count_markers
from gflflow.wording import counted, examples

Row = dict[str, Any]

_SMALLEST_P = 1e-300
_CONFOUNDERS = {"platform": "the type of array", "batch": "the batch", "noise": "the arrays' noise"}


class Analysis:
    """Runs the tests.

    Attributes:
        tests: The ASSOCIATION table.
        samples: Each person's value of the trait, and their burden or why they were left out.
        summary: Sentences on who and what was tested, and how.
        warnings: Sentences on what may make the results wrong.
    """

    def __init__(self, study: Study, trait: Trait, settings: Settings) -> None:
        self.study, self.trait, self.settings = study, trait, settings
        self.summary: list[str] = []
        self.warnings: list[str] = []
        selection = select_people(study, trait)
        self.samples = study.people.select(
            trait=pl.lit(trait.name), sample="sample", value=pl.Series(trait.values)
        ).hstack(selection)
        self._tested = selection["left_out"].is_null().arg_true().to_numpy().astype(np.int64)
        self._people, self._values = study.people[self._tested], trait.values[self._tested]
        self._describe_people()
        rows = list(self._among_unrelated()) if self._has_enough_people() else []
        self.tests = _as_table([*rows, *self._transmission(selection)], trait.name)

    def _among_unrelated(self) -> Iterator[Row]:
        follows = confounding.confounders(self._model.residuals, self._people)
        self._describe_model(follows)
        carriers, measured = self.study.count_carriers(self._tested)
        yield from self._regions(np.flatnonzero(carriers >= self.settings.min_carriers))
        calls = self._rare_calls(rare.is_rare(carriers, measured, self.settings.max_frequency))
        hits = None if self.study.genes is None else rare.genes_hit(calls, self.study.genes)
        if hits is not None:
            yield from self._genes(hits)
        yield from self._burden(rare.burdens(calls, hits, len(self._tested)), bool(follows))

    # The model

    @cached_property
    def _platforms(self) -> list[str]:
        return self._people["platform"].unique().sort().to_list()

    @cached_property
    def _covariates(self) -> list[pl.Series]:
        """The user's, and the type of array wherever it can be told from the trait."""
        given = [column[self._tested] for column in self.trait.covariates]
        asked = "platform" in self.trait.covariates.columns
        adjust = len(self._platforms) > 1 and not asked and not self._platform_is_trait
        return given + [self._people["platform"]] * adjust

    @cached_property
    def _platform_is_trait(self) -> bool:
        return self._cannot_part("platform")

    def _cannot_part(self, groups: str) -> bool:
        share = confounding.explained_share(self._values, self._people[groups])
        return share > confounding.INSEPARABLE

    @cached_property
    def _model(self) -> Model:
        return self._fit(self._covariates)

    @cached_property
    def _model_with_sex(self) -> Model:
        """On X, the sexes differ in how many are carriers, so a trait of one sex would show."""
        return self._fit([*self._covariates, self._people["sex"].cast(pl.String)])

    def _fit(self, covariates: list[pl.Series]) -> Model:
        kind = LogisticModel if self.trait.binary else LinearModel
        return kind(self._values, _as_numbers(covariates, len(self._values)))

    def _has_enough_people(self) -> bool:
        values, fewest = self._values, self.settings.min_carriers
        if self.trait.binary and min(values.sum(), (1 - values).sum()) < fewest:
            lack = f"it takes {fewest} unrelated cases and {fewest} controls"
        elif len(values) <= fewest or not np.ptp(values):
            lack = f"it takes more than {fewest} unrelated people, whose values differ"
        elif 2 * design_matrix(_as_numbers(self._covariates, len(values))).shape[1] > len(values):
            lack = "its covariates have too many terms for so few people"
        else:
            return True
        self.summary.append(f"Regions, genes and burden were not tested: {lack}.")
        return False

    # The tests

    def _regions(self, candidates: np.ndarray) -> Iterator[Row]:
        comparable = np.ones(len(self.study.regions), bool)
        if self._platform_is_trait:
            counts = (self.study.region_markers[name] for name in self._platforms)
            comparable = confounding.seen_by_all(counts, self.settings.min_shared_markers)
        count = 0
        for some, changes in self.study.changes(candidates):
            own = changes[:, self._tested]
            for k, region in enumerate(self.study.regions[some].iter_rows(named=True)):
                entries = slice(own.indptr[k], own.indptr[k + 1])
                predictor = Predictor(own.indices[entries], own.data[entries])
                if self._minority(predictor) < self.settings.min_carriers:
                    continue
                row, count = _about(region, "region") | self._counts(predictor), count + 1
                if not comparable[some[k]]:
                    yield _with_flag(row, "unequal_arrays") | NO_ESTIMATE._asdict()
                    continue
                model = self._model if region["linkage"] == "autosomal" else self._model_with_sex
                yield _with_estimate(row, model.test(predictor))
        self.summary.append(
            f"{count:,} of {counted(len(comparable), 'region')} have the "
            f"{self.settings.min_carriers} carriers that a test takes."
        )

    def _rare_calls(self, is_rare: np.ndarray) -> pl.DataFrame:
        """Those of the tested people that can be trusted. `person` counts among those people."""
        regions = self.study.regions
        place = pl.DataFrame({"person": self._tested}).with_row_index("place")
        calls = self.study.calls(np.flatnonzero(is_rare)).join(
            place, "person", maintain_order="left"
        )
        calls = calls.with_columns(
            person=pl.col("place").cast(pl.Int64),
            sex_linked=regions["linkage"][calls["region"]] != "autosomal",
        )
        flagged = regions["flags"][calls["region"]].is_not_null().to_numpy()
        seen = np.ones(len(calls), bool)
        if len(self._platforms) > 1:
            counts = (count_markers(calls, self.study.markers[name]) for name in self._platforms)
            seen = confounding.seen_by_all(counts, self.settings.min_shared_markers)
        kept = calls.filter(seen & ~flagged)
        unused = {
            "in flagged regions": flagged.sum(),
            "that not every type of array can see": (~seen & ~flagged).sum(),
        }
        without = " and ".join(f"{count:,} {why}" for why, count in unused.items() if count)
        self.summary.append(
            f"{'Burden counts' if self.study.genes is None else 'Genes and burden count'} "
            f"{counted(len(kept), 'rare call')}{f', without {without}' * bool(without)}."
        )
        return kept

    def _genes(self, hits: pl.DataFrame) -> Iterator[Row]:
        known: dict[tuple, Estimate] = {}  # The genes of one CNV have the same carriers.
        for gene in rare.gene_carriers(hits):
            if len(people := gene["person"]) >= self.settings.min_carriers:
                predictor = Predictor(np.array(people), np.ones(len(people)))
                if (key := (gene["sex_linked"], *people)) not in known:
                    model = self._model_with_sex if gene["sex_linked"] else self._model
                    known[key] = model.test(predictor)
                row = {name: gene[name] for name in ("id", *SPAN)} | self._counts(predictor)
                yield _with_estimate(row | {"test": "gene"}, known[key])

    def _burden(self, burdens: pl.DataFrame, confounded: bool) -> Iterator[Row]:
        place = pl.repeat(None, len(self.samples), dtype=pl.Int64, eager=True)
        place = place.scatter(self._tested, np.arange(len(self._tested)))
        self.samples = self.samples.hstack(burdens.select(pl.all().gather(place)))
        for burden in burdens:
            people = np.flatnonzero(values := burden.to_numpy().astype(float))
            if len(people) >= self.settings.min_carriers:
                row = {"test": "burden", "id": burden.name, "n": len(values)}
                row |= {"n_carriers": len(people), "flags": "confounded" if confounded else None}
                yield _with_estimate(row, self._model.test(Predictor(people, values[people])))

    def _transmission(self, selection: pl.DataFrame) -> Iterator[Row]:
        eligible = selection["left_out"].is_in(["relative", "no_covariate"]).fill_null(True)
        trios, regions = Trios(self.study, self.trait, eligible.to_numpy()), self.study.regions
        kind = "affected" if self.trait.binary else "measured"
        if not len(trios):
            if len(self.study.pedigree):
                self.summary.append(
                    f"Transmission was not tested: no {kind} child has two typed parents."
                )
            return
        count = 0
        for region, n, meioses, estimate in trios.test(
            np.arange(len(regions)), self.settings.min_carriers
        ):
            row, count = _about(regions.row(region, named=True), "transmission"), count + 1
            yield _with_estimate(row | {"n": n, "n_carriers": meioses}, estimate)
        children = counted(len(trios), f"{kind} child", f"{kind} children")
        self.summary.append(f"Transmission to {children} was tested at {counted(count, 'region')}.")

    def _counts(self, predictor: Predictor) -> Row:
        return {
            "n": len(self._tested) - int(np.isnan(predictor.values).sum()),
            "n_carriers": int((np.abs(predictor.values) >= CARRIER_CHANGE).sum()),
        }

    def _minority(self, predictor: Predictor) -> int:
        """The people who lack the commonest copy number, which need not be the expected one."""
        counts = self._counts(predictor)
        carried = predictor.values[np.abs(predictor.values) >= CARRIER_CHANGE]
        commonest = np.unique(np.rint(carried), return_counts=True)[1].max(initial=0)
        return min(counts["n_carriers"], counts["n"] - int(commonest))

    # What the reader is told

    def _describe_people(self) -> None:
        count, cases = len(self._values), int(self._values.sum())
        who = counted(count, "unrelated person", "unrelated people")
        if self.trait.binary:
            who += f": {counted(cases, 'case')} and {counted(count - cases, 'control')}"
        self.summary.append(f"There {'is' if count == 1 else 'are'} {who}.")
        groups = {
            words: self.samples.filter(left_out=reason)["sample"]
            for reason, words in REASONS.items()
        }
        if out := [f"{why} ({examples(names, 3)})" for why, names in groups.items() if len(names)]:
            self.summary.append(f"Left out: {'; '.join(out)}.")
        if len(torn := groups[REASONS["conflict"]]):
            self.warnings.append(
                f"{examples(torn)} share a genome with a sample of the other status. They may "
                "have been mixed up, and were left out."
            )

    def _describe_model(self, follows: dict[str, float]) -> None:
        if self._covariates:
            names = examples((column.name for column in self._covariates), 20)
            self.summary.append(f"Their tests are adjusted for {names}.")
        if self._model.ranked:
            self.summary.append("The trait is far from normal, so p-values come from its ranks.")
        if len(self._platforms) > 1:
            sizes = self._people["platform"].value_counts().sort("platform").rows()
            self.warnings.append(
                f"There are {len(sizes)} types of array: "
                f"{examples(f'{name} ({count:,})' for name, count in sizes)}. "
                + ("All tests" if self._platform_is_trait else "Genes and burden")
                + " compare only what every type can see."
            )
        for name, p in follows.items():
            risk = "so an artifact can look like a finding"
            if name != "noise" and self._cannot_part(name):
                self.warnings.append(
                    f"The trait follows {_CONFOUNDERS[name]} too closely to adjust for it, {risk}. "
                    "Check each hit's cluster plot."
                )
            else:
                self.warnings.append(
                    f"The trait follows {_CONFOUNDERS[name]} (p = {max(p, _SMALLEST_P):.1g}), "
                    f"{risk}. Add --covariate {name}."
                )
        left = self._model.residuals.var() / self._values.var()
        if self.trait.binary and left < 1 - confounding.INSEPARABLE:
            self.warnings.append(
                "The covariates nearly tell cases from controls, which leaves the tests no power."
            )


def _as_numbers(covariates: list[pl.Series], people: int) -> np.ndarray:
    """As [person, term], with a term for each category but one."""
    terms = [
        column.to_dummies(drop_first=True) if column.dtype == pl.String else column.to_frame()
        for column in covariates
        if column.n_unique() > 1
    ]
    return np.hstack([np.zeros((people, 0)), *(term.to_numpy() for term in terms)])


def _about(region: Row, test: str) -> Row:
    return {"test": test, "id": region["region"]} | {key: region[key] for key in (*SPAN, "flags")}


def _with_flag(row: Row, flag: str) -> Row:
    return row | {"flags": ";".join(filter(None, (row.get("flags"), flag)))}


def _with_estimate(row: Row, estimate: Estimate) -> Row:
    return (_with_flag(row, "no_estimate") if np.isnan(estimate.p) else row) | estimate._asdict()


def _as_table(rows: list[Row], trait: str) -> pl.DataFrame:
    """In order of p within each test, with Benjamini and Hochberg's q within each."""
    table = pl.DataFrame([row | {"trait": trait} for row in rows], ASSOCIATION).fill_nan(None)
    table = table.with_columns(pl.col("p").clip(_SMALLEST_P, 1))
    q = np.full(len(table), np.nan)
    for test in table["test"].unique():
        own = ((table["test"] == test) & table["p"].is_not_null()).to_numpy()
        q[own] = q_values(table["p"].to_numpy()[own])
    order = pl.col("test").cast(pl.Enum(["region", "gene", "burden", "transmission"]))
    table = table.with_columns(q=pl.Series(q).fill_nan(None))
    return table.sort(order, "p", nulls_last=True, maintain_order=True)
