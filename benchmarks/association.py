"""Whether the association tests hold their level, and find what is planted.

python benchmarks/association.py --figure docs/images/calibration.png
python benchmarks/association.py --arrays 8
"""

import argparse
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import special

from gflflow import simulate
from gflflow.association.analysis import Analysis
from gflflow.association.multiplicity import inflation
from gflflow.association.study import Settings, Study, Trait
from gflflow.simulate.dosages import SPACING, inherit_deletions, nuclear_families, study_of
from gflflow.simulate.files import write_fam
from gflflow.stages.shared.study import load_study
from gflflow.studies import harness

Rng = np.random.Generator


def tests(study: Study, values: np.ndarray, **covariates: np.ndarray) -> pl.DataFrame:
    trait = Trait("trait", values.astype(float), values.dtype == bool, pl.DataFrame(covariates))
    return Analysis(study, trait, Settings()).tests.drop_nulls("p")


def frequencies(rng: Rng, count: int, low: float = 0.004, high: float = 0.3) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def deletions(rng: Rng, frequency: np.ndarray, people: int) -> np.ndarray:
    return -rng.binomial(2, frequency[:, None], (len(frequency), people)).astype(float)


def five_carriers(rng: Rng, regions: int, people: int) -> np.ndarray:
    return -rng.permuted(np.tile(np.arange(people) < 5, (regions, 1)), axis=1).astype(float)


def with_genes(study: Study, regions_each: int) -> Study:
    start = 1 + SPACING * np.arange(0, len(study.regions), regions_each)
    genes = pl.DataFrame({"chrom": "1", "start": start, "end": start + SPACING * regions_each - 1})
    return replace(study, genes=genes.with_columns(name=pl.format("G{}", pl.int_range(pl.len()))))


def two_arrays(rng: Rng, sparse: np.ndarray, frequency: np.ndarray) -> Study:
    """The sparse array has a third of the markers. One in e^(markers / 2) CNVs is missed."""
    dense = np.exp(rng.uniform(np.log(4), np.log(150), len(frequency))).astype(int)
    change = deletions(rng, frequency, len(sparse))
    change *= rng.random(change.shape) > np.exp(
        -np.where(sparse, dense[:, None] // 3, dense[:, None]) / 2
    )
    markers = {"dense": dense, "sparse": dense // 3}
    return study_of(change, markers=markers, platform=np.where(sparse, "sparse", "dense"))


def null_studies(rng: Rng) -> Iterator[tuple[str, pl.DataFrame]]:
    """One draw of each kind of study, in which no CNV affects the trait."""
    age = rng.normal(size=1000)
    cases = rng.random(1000) < special.expit(age - 2.55)
    study = study_of(deletions(rng, frequencies(rng, 200), 1000))
    yield "One case in ten", tests(study, cases, age=age).filter(test="region")
    study = study_of(five_carriers(rng, 200, 1000))
    yield "One case in ten, five carriers", tests(study, cases, age=age).filter(test="region")
    skewed = np.exp(rng.normal(size=1000))
    yield "Skewed trait, five carriers", tests(study, skewed).filter(test="region")
    study = with_genes(study_of(deletions(rng, frequencies(rng, 1000, 5e-4, 4e-3), 1000)), 5)
    yield "Genes, one case in ten", tests(study, cases).filter(test="gene")
    study = study_of(deletions(rng, frequencies(rng, 200, 3e-4), 20_000))
    yield (
        "20,000 people, one case in ten",
        tests(study, rng.random(20_000) < 0.1).filter(test="region"),
    )

    pedigree = nuclear_families(200, 3)
    change = inherit_deletions(pedigree, frequencies(rng, 200, 0.02), rng)
    change *= rng.random(change.shape) > 0.1  # missed calls
    liability = np.repeat(rng.normal(size=200), 5) + rng.normal(0, 0.5, 1000)
    for kind, values in ("disease", liability > 0.6), ("quantitative trait", liability):
        found = tests(study_of(change, pedigree), values)
        yield f"Relatives, {kind}", found.filter(test="region")
        yield f"Transmission, {kind}", found.filter(test="transmission")

    cases = np.arange(1000) < 400
    for share, sparse in ("Most", rng.random(1000) < 0.2 + 0.6 * cases), ("All", cases):
        found = tests(two_arrays(rng, sparse, frequencies(rng, 200)), cases)
        yield f"{share} cases on a sparser array", found.filter(test="region")
    for _ in range(10):
        study = two_arrays(rng, cases, np.full(400, 0.001))
        yield "Burden, all cases on a sparser array", tests(study, cases).filter(id="losses")


def planted_studies(rng: Rng) -> Iterator[tuple[str, float, pl.DataFrame]]:
    """One draw of each kind of study, with its true effect and the row that should show it."""

    def disease(log_odds: np.ndarray) -> np.ndarray:
        return rng.random(len(log_odds)) < special.expit(log_odds - 2.2)

    change = deletions(rng, np.array([0.1]), 2000)
    study = study_of(change)
    yield "Region, disease", -0.7, tests(study, disease(-0.7 * change[0])).filter(test="region")
    found = tests(study, rng.normal(0.3 * change[0]))
    yield "Region, quantitative trait", 0.3, found.filter(test="region")
    change = deletions(rng, np.full(20, 0.0005), 2000)
    found = tests(with_genes(study_of(change), 20), disease(1.6 * change.any(axis=0)))
    yield "Gene, disease", 1.6, found.filter(test="gene")
    change = deletions(rng, np.full(300, 0.001), 2000)
    found = tests(study_of(change), disease(0.4 * (change < 0).sum(axis=0)))
    yield "Burden, disease", 0.4, found.filter(id="losses")
    pedigree = nuclear_families(600, 2)
    change = inherit_deletions(pedigree, np.array([0.2]), rng)
    study, risk = study_of(change, pedigree), 0.15 * np.exp(-0.7 * change[0])
    found = tests(study, rng.random(len(risk)) < risk)
    yield "Transmission, disease", -0.7, found.filter(test="transmission")
    found = tests(study, rng.normal(0.4 * change[0]))
    yield "Transmission, quantitative trait", 0.4, found.filter(test="transmission")


def print_levels(null: dict[str, list[float]]) -> None:
    print("| No effect | Tests | p < 0.05 | p < 0.01 | p < 0.001 | λ |\n|---|--:|--:|--:|--:|--:|")
    for name, values in null.items():
        p = np.array(values)
        shares = " | ".join(f"{(p < level).mean():.4f}" for level in (0.05, 0.01, 0.001))
        print(f"| {name} | {len(p):,} | {shares} | {inflation(p):.2f} |")


def calibrate(repeats: int, figure: Path | None) -> None:
    rng, null = np.random.default_rng(1), dict[str, list[float]]()
    for _ in range(repeats):
        for name, table in null_studies(rng):
            null.setdefault(name, []).extend(table["p"])
    print_levels(null)
    if figure:
        draw(null).savefig(figure, dpi=110)

    rows = [
        table.select("effect", "se", "p", name=pl.lit(name), truth=truth)
        for _ in range(4 * repeats)
        for name, truth, table in planted_studies(rng)
    ]
    print("\n| Planted | Studies | Effect | Mean estimate | Within 1.96 se | p < 0.001 |")
    print("|---|--:|--:|--:|--:|--:|")
    for (name, truth), own in pl.concat(rows).group_by("name", "truth", maintain_order=True):
        covered = ((own["effect"] - truth).abs() < 1.96 * own["se"]).mean()
        found = f"{own['effect'].mean():.2f} | {covered:.0%} | {(own['p'] < 0.001).mean():.0%}"
        print(f"| {name} | {len(own)} | {truth} | {found} |")


def draw(null: dict[str, list[float]]) -> Figure:
    figure = Figure(figsize=(10, 7.2), layout="constrained")
    grid = figure.subplots(3, 4, sharex=True, sharey=True).ravel()
    for axes, (name, p) in zip(grid, null.items(), strict=True):
        rank = np.arange(1, len(p) + 1)
        expected = -np.log10(rank / (len(p) + 1))
        band = -np.log10(special.betaincinv(rank, len(p) + 1 - rank, [[0.025], [0.975]]))
        axes.fill_between(expected, *band, color="#dde2e8", linewidth=0)
        axes.plot(expected, -np.log10(np.sort(p)), ".", color="#0b5fa5", markersize=3)
        axes.set_title(name, fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Expected −log₁₀ p", fontsize=10)
    figure.supylabel("Observed −log₁₀ p", fontsize=10)
    return figure


@contextmanager
def called(cohort: simulate.SimulatedCohort) -> Iterator[Study]:
    """Call a cohort from its signals."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = harness.write_cohort(cohort, folder)
        if cohort.design == "pedigree":
            write_fam(cohort, settings.setdefault("pedigree", folder / "pedigree.fam"))
        yield load_study(harness.run_stages(harness.STAGES, out=folder / "run", **settings), None)


def null_studies_from_signals(seed: int) -> Iterator[tuple[str, Iterable[float]]]:
    """160 strangers, 60 of them on a third of the markers, and 40 families of four."""
    rng, is_sparse = np.random.default_rng(seed), np.arange(160) < 60
    markers = simulate.marker_map(30_000, rng)
    cohort = simulate.germline_cohort(simulate.unrelated(160, rng), markers, seed)
    sparse = simulate.make_platform(markers, rng, name="Sparse", loci=np.arange(0, len(markers), 3))
    arrays = [replace(a, platform=sparse) if k < 60 else a for k, a in enumerate(cohort.arrays)]
    with called(replace(cohort, arrays=arrays)) as study:
        as_one = replace(study, people=study.people.with_columns(platform=pl.lit("")), markers={})
        for name, own in (
            ("Burden, all cases on a sparser array", study),
            ("The same, unguarded", as_one),
        ):
            yield name, tests(own, is_sparse).filter(test="burden")["p"]
        for cases in rng.random((5, 160)) < 0.2 + 0.6 * is_sparse:
            for name, own in (
                ("Regions, most cases on it", study),
                ("The same regions, unguarded", as_one),
            ):
                yield name, tests(own, cases).filter(test="region")["p"]
    people = nuclear_families(40, 2).with_columns(typed=True)
    noisy = simulate.make_platform(markers, rng, noise=0.2)
    with called(simulate.germline_cohort(people, markers, seed, platform=noisy)) as study:
        found = tests(study, np.arange(160) % 4 > 1)
        yield "Transmission, every child affected", found.filter(test="transmission")["p"]


def calibrate_from_signals(studies: int) -> None:
    null = dict[str, list[float]]()
    for seed in range(studies):
        for name, p in null_studies_from_signals(seed):
            null.setdefault(name, []).extend(p)
    print_levels(null)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=25, help="draws of each null study")
    parser.add_argument("--figure", type=Path, help="where to save the QQ plots")
    parser.add_argument(
        "--arrays", type=int, metavar="N", help="call N studies from signals instead"
    )
    arguments = parser.parse_args()
    if arguments.arrays:
        calibrate_from_signals(arguments.arrays)
    else:
        calibrate(arguments.repeats, arguments.figure)
