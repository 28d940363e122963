"""From the variants that the chunks show on one contig, to everyone's calls and genotypes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gflflow.calling import select
from gflflow.calling.frequencies import Carriers, Frequencies, Rates, Sites
from gflflow.calling.genotypes import (
    AMPLIFICATIONS,
    AMPLIFIED,
    Families,
    alone,
    genotype,
    likelihood_ratios,
    priors_by,
    with_rivals,
)
from gflflow.calling.germline import Roster
from gflflow.calling.readings import READING
from gflflow.calling.replicates import combine
from gflflow.calling.variants import Variant
from gflflow.model.parameters import ALLELES, COPIES
from gflflow.model.states import UNKNOWN


@dataclass(frozen=True)
class Genotyped:
    """Places are loci of the store, and `variant` counts this contig's."""

    calls: pl.DataFrame
    regions: pl.DataFrame
    genotypes: pl.DataFrame
    by_array: pl.DataFrame  # the calls of each replicate alone; its `unit` is the array
    inexact: list[str]


class Fitted(NamedTuple):
    """Variants as columns. `counts` are of each one's readings."""

    spans: np.ndarray
    log_prior: np.ndarray
    haplotypes: np.ndarray
    log_bayes_factor: np.ndarray
    cloud_costs: np.ndarray
    rivals: np.ndarray
    counts: np.ndarray
    readings: np.ndarray

    @classmethod
    def of(cls, variants: Sequence[Variant]) -> "Fitted":
        return cls(
            np.array([v.proposal[:2] for v in variants], np.int64).reshape(-1, 2),
            np.array([v.proposal.log_prior for v in variants], float),
            np.array([v.proposal.haplotypes or [0.0] * ALLELES for v in variants]).reshape(
                -1, ALLELES
            ),
            np.array([v.log_bayes_factor for v in variants]),
            np.array([v.cloud_costs for v in variants]).reshape(-1, 2),
            np.array([v.rivals for v in variants]).reshape(-1, 2),
            np.array([len(v.readings) for v in variants], np.int64),
            np.frombuffer(b"".join(v.readings.tobytes() for v in variants), READING),
        )

    @classmethod
    def joined(cls, chunks: Iterable["Fitted"]) -> "Fitted":
        return cls(*map(np.concatenate, zip(cls.of([]), *chunks, strict=True)))


class _Rows(NamedTuple):
    """Pairs of a variant and a unit, or one of its arrays."""

    variant: np.ndarray
    unit: np.ndarray
    readings: np.ndarray
    rivals: np.ndarray


def pooled_sites(fitted: Fitted) -> tuple[Sites, np.ndarray]:
    """The distinct spans of several chunks, and which of them each variant has."""
    _, lead, site = np.unique(fitted.spans @ [2**32, 1], return_index=True, return_inverse=True)
    # Noisy probes are noisy in every chunk, so each side pays for its cloud once.
    costs, once = fitted.cloud_costs, np.zeros((len(lead), 2))
    np.maximum.at(once, site, costs)
    odds = np.bincount(site, fitted.log_bayes_factor + costs[:, 0] - costs[:, 1])
    first, stop = fitted.spans[lead].T
    return Sites(
        first, stop, fitted.log_prior[lead], odds - once[:, 0] + once[:, 1], fitted.haplotypes[lead]
    ), site


def genotype_variants(
    fitted: Fitted,
    roster: Roster,
    weights: np.ndarray,
    families: Families,
    rates: Rates,
    breaks: Sequence[int],
    settings: Mapping[str, Any],
) -> Genotyped:
    """`weights` has each array's share of noise that its subject's other arrays lack."""
    (sites, site), units = pooled_sites(fitted), roster.units
    used = np.flatnonzero(roster.unit[fitted.readings["array"]] >= 0)
    owner, readings = np.repeat(np.arange(len(site)), fitted.counts)[used], fitted.readings[used]
    arrays = readings["array"].copy()
    single = _Rows(site[owner], roster.unit[arrays], readings, fitted.rivals[owner])
    sizes = np.bincount(roster.unit[roster.unit >= 0], minlength=len(roster.unit))
    variant, unit, combined = combine(*single[:3], weights[arrays], sizes, units.ploidy)
    # One array that is sure of its anchor settles it for the subject.
    place = (variant * len(sizes) + unit).searchsorted(single.variant * len(sizes) + single.unit)
    rows = _Rows(variant, unit, combined, np.ones((len(unit), 2)))
    np.minimum.at(rows.rivals, place, single.rivals)

    ploidy, alleles = units.ploidy[unit], combined["alleles"] * ~combined["elsewhere"][:, None]
    carriers = Carriers(
        variant, unit, likelihood_ratios(combined, ploidy), alleles, ploidy, units.counted[unit]
    )
    cohort = Frequencies(sites, carriers, int(np.sum(units.ploidy * units.counted)), rates)
    result = genotype(cohort, sites, carriers, combined["baf_llr"][:, 1], units, families)
    everyone = _table(sites, rows, result.chances, result.without_pedigree, roster, settings)
    everyone = everyone.with_columns(inheritance=select.origins(result.origin))
    whole = _whole(roster, len(sites.first), everyone.schema)
    calls = pl.concat([_new_once(_called(everyone, breaks, settings)), whole])

    by_array = calls.clear()
    if len(repeats := np.flatnonzero(sizes[single.unit] > 1)):
        # A replicate alone has the prior that its subject had.
        own = _Rows(*(field[repeats] for field in single))
        prior, pair = priors_by(cohort, np.arange(len(unit)), unit, units.genome, units, 1e-9)
        ploidy = units.ploidy[own.unit]
        chances = alone(
            prior, pair[place[repeats]], likelihood_ratios(own.readings, ploidy), ploidy
        )
        by_array = _table(sites, own, chances, chances, roster, settings)
        by_array = by_array.with_columns(unit=arrays[repeats], inheritance=pl.lit("unknown"))
        by_array = _called(by_array, breaks, settings)

    everyone = pl.concat([everyone, whole])
    spans = everyone.select("variant", "first", "stop").unique("variant", maintain_order=True)
    calls = select.with_regions(calls, spans)
    spans = spans.filter(pl.col("variant").is_in(calls["region"].implode())).sort("first", "stop")
    genotypes = select.genotypes(everyone, calls, spans, settings)
    calls = calls.with_columns(variant="region").drop("region")
    return Genotyped(calls, spans, genotypes, by_array, result.inexact)


def _table(
    sites: Sites,
    rows: _Rows,
    chances: np.ndarray,
    plain: np.ndarray,
    roster: Roster,
    settings: Mapping[str, Any],
) -> pl.DataFrame:
    """`plain` are the chances without the pedigree."""
    variant, unit, readings, rivals = rows
    chances, plain, ploidy = (
        with_rivals(chances, rivals),
        with_rivals(plain, rivals),
        roster.units.ploidy[unit],
    )
    claimed, quality = select.claims(chances, ploidy)
    # The last total stands for any more. An extra or a missing chromosome adds its copies.
    last = np.where(ploidy == 2, COPIES[-1], ALLELES - 1)[:, None]
    totals = np.where(last == COPIES, np.maximum(readings["most_copies"][:, None], last), COPIES)
    totals = np.where(COPIES > 0, totals + roster.offset[unit, None], 0).clip(0, 127)
    row, fewest = np.arange(len(unit)), np.where(sites.known, 1, settings["min_markers"])
    llr = readings["lrr_llr"] + readings["baf_llr"]
    amplified = AMPLIFIED + (llr[:, AMPLIFIED:] + AMPLIFICATIONS).argmax(axis=1)
    totals[:, AMPLIFIED], claimed = (
        totals[row, amplified],
        np.where(claimed == AMPLIFIED, amplified, claimed),
    )
    minor = np.where(
        readings["certain"] & (roster.offset[unit] == 0), readings["minor"][row, claimed], UNKNOWN
    )
    return pl.DataFrame(
        {
            "variant": variant,
            "unit": unit,
            "first": sites.first[variant],
            "stop": sites.stop[variant],
            "expected": roster.expected[unit],
            "enough": (readings["n_positions"] >= fewest[variant]) & ~readings["elsewhere"],
            "agrees": (claimed - ploidy) * readings["mean_lrr"] > 0,
            "copy_number": totals[row, claimed],
            "minor": minor.astype(np.int64),
            "certain": readings["certain"].copy(),
            "quality": quality,
            "dosage": np.sum(chances * totals, axis=1),
            "copies": totals[row, chances.argmax(axis=1)],
            "chance": chances.max(axis=1),
            "copies_no_prior": totals[row, plain.argmax(axis=1)],
            "chance_no_prior": plain.max(axis=1),
            "lrr_llr": readings["lrr_llr"][row, claimed].astype(float),
            "baf_llr": readings["baf_llr"][row, claimed].astype(float),
            "strength": (readings["strength"] + readings["baf_llr"][row, claimed]).astype(float),
            "mean_lrr": readings["mean_lrr"].astype(float),
            "n_markers": readings["n_markers"].astype(np.int64),
            "n_heterozygous": readings["n_heterozygous"].astype(np.int64),
        }
    )


def _called(
    table: pl.DataFrame, breaks: Sequence[int], settings: Mapping[str, Any]
) -> pl.DataFrame:
    """No call goes against its own LRR, whatever relatives suggest."""
    changed, sure = (
        pl.col("copy_number") != pl.col("expected"),
        pl.col("quality") >= settings["min_quality"],
    )
    return select.select(table.filter("enough", "agrees", changed, sure), breaks)


def _new_once(calls: pl.DataFrame) -> pl.DataFrame:
    """Inside a de novo event, a further change seems de novo too, though it may be inherited."""
    is_new = pl.col("inheritance") == "de_novo"
    calls = calls.sort("unit", "first", pl.col("stop").neg())
    inside = pl.col("stop") <= pl.when(is_new).then("stop").otherwise(0).cum_max().shift().over(
        "unit"
    )
    return calls.with_columns(
        inheritance=pl.when(is_new & inside).then(pl.lit("unknown")).otherwise("inheritance")
    )


def _whole(roster: Roster, first_variant: int, schema: pl.Schema) -> pl.DataFrame:
    """The calls of whole sex chromosomes, which the doses have made already."""
    spans = list(dict.fromkeys((change.start, change.stop) for _, change in roster.changes))
    rows = [
        vars(change)
        | dict.fromkeys(("copy_number", "dosage", "copies", "copies_no_prior"), change.copies)
        | dict.fromkeys(("enough", "agrees"), True)
        | dict.fromkeys(("chance", "chance_no_prior", "strength"), 1)
        | {"variant": first_variant + spans.index((change.start, change.stop)), "unit": unit}
        | {"first": change.start, "expected": int(roster.expected[unit])}
        | {"mean_lrr": change.level, "inheritance": "unknown"}
        for unit, change in roster.changes
    ]
    return pl.DataFrame([[row[name] for name in schema] for row in rows], schema, orient="row")
