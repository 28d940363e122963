"""The time and memory of the association stage, on made-up results of a biobank's size.

python benchmarks/association_scale.py --samples 100000 --regions 5000
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measuring import measure
from scipy import special

from gflflow import columns
from gflflow.config import resolve_config
from gflflow.layout import Layout
from gflflow.stages.shared.genotypes import genotype_group
from gflflow.stages.shared.results import save_people
from gflflow.store.results import Group
from gflflow.store.write import write_store
from gflflow.tables import read_table, write_table
from gflflow.workflow.record import save_settings

COVARIATES = ["age", *(f"PC{k}" for k in range(1, 9))]
SPACING, PLANTED = 500_000, 10


def complete(table: pl.DataFrame, types: columns.Columns) -> pl.DataFrame:
    return pl.concat([pl.DataFrame(schema=types), table], how="diagonal_relaxed")


def write_people(paths: Layout, names: pl.Series, rng: np.random.Generator) -> None:
    """Plates of 96, and a close relative for one person in ten."""
    count = len(names)
    plate = np.arange(count) // 96
    people = names.to_frame("sample").with_columns(
        unit=names, subject=names, sex=rng.integers(1, 3, count), passed=rng.random(count) > 0.01
    )
    complete(people, columns.MEMBERS).write_parquet(paths.members)
    Group(paths.results).write({"batch": [f"plate {k}" for k in range(plate[-1] + 1)]})
    zeros = dict.fromkeys(("row", "hidden_batch", "tumor"), np.zeros(count))
    Group(paths.results / "arrays", "arrays").write(people.to_dict() | zeros | {"batch": plate})
    for path in paths.pedigree, paths.checked_pedigree:
        pl.DataFrame(schema=columns.PEDIGREE).write_parquet(path)
    save_people(paths)
    qc = people.select("sample", platform=pl.lit("array"), lrr_sd=rng.uniform(0.1, 0.2, count))
    write_table(complete(qc, columns.QC), paths.qc)
    pairs = {"sample_a": names[: count // 20], "sample_b": names[-(count // 20) :]}
    write_table(pl.DataFrame(pairs | {"observed": "siblings"}), paths.relatedness)


def write_cnvs(paths: Layout, names: pl.Series, count: int, rng: np.random.Generator) -> np.ndarray:
    """Three regions in 100 are common. Returns each person's number of the planted CNVs."""
    per_chromosome = -(-count // 22)
    chrom, start = np.divmod(np.arange(count), per_chromosome)
    regions = pl.DataFrame({"chrom": (chrom + 1).astype(str), "start": 1 + start * SPACING})
    regions = regions.with_columns(end=pl.col("start") + SPACING // 2).with_columns(
        region=pl.format("{}:{}-{}", *columns.SPAN),
        type=rng.choice(["loss", "gain"], count),
        linkage=pl.lit("autosomal"),
    )
    write_table(complete(regions, columns.REGIONS), paths.regions)
    loci = regions.select("chrom", position="start", locus="region")
    write_store(paths.cohort, loci, [(names[0], np.zeros(count), None)])

    limits = np.log(np.where(rng.random(count) < 0.03, [[0.01], [0.4]], [[1e-4], [0.01]]))
    carried, planted = [], np.zeros(len(names))
    with genotype_group(paths).appending() as append:
        for region, frequency in enumerate(np.exp(rng.uniform(*limits))):
            # As many again have a dosage that is a little in doubt.
            listed = np.flatnonzero(rng.random(len(names)) < 2 * frequency)
            change = np.where(rng.random(len(listed)) < 0.5, 1, rng.uniform(0, 0.2, len(listed)))
            dosage = 2 + change * (-1 if regions["type"][region] == "loss" else 1)
            copies = dict.fromkeys(("copy_number", "copy_number_no_prior"), dosage.round())
            append(
                {"region": np.full(len(listed), region), "sample": listed, "dosage": dosage}
                | copies
            )
            carried.append(pl.DataFrame({"person": listed[change == 1], "row": region}))
            planted[listed[change == 1]] += region % (count // PLANTED) == 0
    calls = pl.concat(carried).sort("person", "row")
    pieces = (
        complete(
            regions[some["row"]].drop("linkage").with_columns(sample=names[some["person"]]),
            columns.CALLS,
        )
        for some in calls.iter_slices(200_000)
    )
    write_table(pieces, paths.calls)
    print(f"{len(names):,} samples, {count:,} regions, {len(calls):,} calls")
    return planted


def write_inputs(
    folder: Path, names: pl.Series, planted: np.ndarray, rng: np.random.Generator
) -> None:
    table = pl.DataFrame({"sample": names} | {c: rng.normal(size=len(names)) for c in COVARIATES})
    risk = special.expit(0.5 * table["age"].to_numpy() + planted - planted.mean() - 2.3)
    table.with_columns(disease=rng.random(len(names)) < risk, height=rng.normal(planted)).write_csv(
        folder / "phenotypes.csv", float_precision=4
    )
    start = np.tile(np.arange(900) * SPACING // 4, 22)
    genes = pl.DataFrame({"chrom": np.repeat(np.arange(1, 23), 900), "start": start})
    genes.with_columns(end=start + 30_000, name=pl.format("G{}", pl.int_range(pl.len()))).write_csv(
        folder / "genes.bed", separator="\t", include_header=False
    )


def main(samples: int, regions: int, folder: Path) -> None:
    rng, paths = np.random.default_rng(1), Layout(folder / "run")
    paths.work.mkdir(parents=True)
    names = pl.Series([f"S{k}" for k in range(samples)])
    write_people(paths, names, rng)
    write_inputs(folder, names, write_cnvs(paths, names, regions, rng), rng)
    print("| Trait | Tests | Regions with q ≤ 0.05 | CPU s | MB |\n|---|--:|--:|--:|--:|")
    for trait in "disease", "height":
        asked = {"phenotypes": folder / "phenotypes.csv", "traits": [trait]}
        settings = {
            "out": paths.root,
            "association": asked | {"covariates": [*COVARIATES, "sex"]},
            "annotate": {"genes": folder / "genes.bed"},
        }
        save_settings(paths, resolve_config(settings))
        usage = measure([sys.executable, "-m", "gflflow.stages", "association", paths.root])
        tests = read_table(paths.association, columns.ASSOCIATION)
        hits = len(tests.filter(pl.col("q") <= 0.05, test="region"))
        print(
            f"| {trait} | {len(tests):,} | {hits} | {usage.cpu:.0f} | {usage.total_memory:,.0f} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--regions", type=int, default=5000)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder to leave the run in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(arguments.samples, arguments.regions, arguments.keep or Path(scratch))
