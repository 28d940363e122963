"""The Mendelian check's share of a run, in pedigrees of 500 that are full of loops.

    python benchmarks/mendel.py [--markers 30000] [--noise 1] [CASE ...]

herd       all are typed, and a few sires have many dams
ancestors  anyone may mate with anyone, and only the youngest 100 are typed
wrong      that pedigree, declared for the arrays of 100 unrelated people

search     the check alone at its hardest: that pedigree and a herd, each with 400 untyped
           ancestors, at 100 regions with common losses and gains, and 2% of genotypes wrong

The first three run on one core, from a store. Run the workflow once before, to compile its kernels.
"""

import argparse
import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from measuring import measure, stage_costs

from gflflow import columns, simulate
from gflflow.pedigree import Pedigree
from gflflow.pedigree.consistency import UNDECIDED, Consistency
from gflflow.simulate.files import write_fam
from gflflow.simulate.markers import BUILD
from gflflow.studies import harness
from gflflow.tables import read_table

CASES = ("herd", "ancestors", "wrong", "search")
PEOPLE, FOUNDERS, TYPED, REGIONS = 500, 10, 100, 100


def random_mating(rng: np.random.Generator) -> pl.DataFrame:
    """Any earlier male and female may be the parents. Males have the even numbers."""
    rows = []
    for k in range(PEOPLE):
        parents = [None if k < FOUNDERS else f"A{2 * rng.integers(k // 2) + sex}" for sex in (0, 1)]
        rows.append((f"A{k}", "F", *parents, columns.MALE + k % 2, k >= PEOPLE - TYPED))
    return pl.DataFrame(rows, columns.PEDIGREE | {"typed": pl.Boolean}, orient="row")


def cohort_of(case: str, markers: int) -> simulate.SimulatedCohort:
    rng = np.random.default_rng(1)
    declared = true = simulate.herd(PEOPLE, rng) if case == "herd" else random_mating(rng)
    if case == "wrong":
        true = declared.filter("typed").with_columns(father=None, mother=None).cast(declared.schema)
    cohort = simulate.germline_cohort(true, simulate.marker_map(markers, rng), 1)
    return replace(cohort, people=declared)


def share_of_run(case: str, cohort: simulate.SimulatedCohort) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        fam, out = Path(scratch, "pedigree.fam"), Path(scratch, "run")
        (store,) = harness.write_cohort(cohort, Path(scratch))["inputs"]
        write_fam(cohort, fam)
        flags = ["--pedigree", fam, "--build", BUILD, "--out", out, "--cores", 1]
        usage = measure([sys.executable, "-m", "gflflow", "run", store, *flags])
        table = read_table(out / "mendel.tsv", columns.MENDEL)
        undecided = (table["status"] == "undecided") | (table["status_no_prior"] == "undecided")
        events = (out / "work" / "events" / "mendel.jsonl").read_text().splitlines()
        seconds = json.loads(events[-1])["seconds"]
        print(
            f"{case}: {seconds:.1f} of {usage.wall:.1f} s ({seconds / usage.wall:.0%}); "
            f"{table.height} regions, {undecided.sum()} undecided, "
            f"{table['n_errors'].sum()} errors\n  {stage_costs(out)}",
            flush=True,
        )


def hard_genotypes(pedigree: Pedigree, rng: np.random.Generator) -> np.ndarray:
    """[region, person] copy numbers, or -1. Parents must come before their children."""
    alleles = rng.choice(3, (REGIONS, PEOPLE, 2), p=[0.3, 0.4, 0.3])
    for child in np.flatnonzero(pedigree.father >= 0):
        for side, parent in enumerate((pedigree.father[child], pedigree.mother[child])):
            passed = rng.integers(2, size=REGIONS)
            alleles[:, child, side] = alleles[np.arange(REGIONS), parent, passed]
    errors = rng.choice([-1, 0, 1], (REGIONS, PEOPLE), p=[0.01, 0.98, 0.01])
    copies = (alleles.sum(axis=2) + errors).clip(0, 4)
    copies[:, : PEOPLE - TYPED] = -1
    return copies


def search() -> None:
    rng = np.random.default_rng(1)
    for name, people in (
        ("random mating", random_mating(rng)),
        ("herd", simulate.herd(PEOPLE, rng, 25)),
    ):
        pedigree = Pedigree(people)
        copies, check = hard_genotypes(pedigree, rng), Consistency(pedigree).check
        listed = np.vstack([np.indices(copies.shape).reshape(2, -1), copies.ravel()])
        check(range(3), np.full(PEOPLE, -1), *listed[:, :PEOPLE])  # loads the compiled code
        start = time.process_time()
        found = check(range(3), np.full(PEOPLE, -1), *listed)[:, 2]
        print(
            f"search, {name}: {time.process_time() - start:.2f} CPU-s; "
            f"{(found == UNDECIDED).sum()} undecided, {(found != UNDECIDED).sum()} errors"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--markers", type=int, default=30_000)
    parser.add_argument("--noise", type=float, default=1)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(unknown)}")
    for case in options.cases or CASES:
        if case == "search":
            search()
        else:
            share_of_run(case, cohort_of(case, options.markers).with_noise(options.noise))


if __name__ == "__main__":
    main()
