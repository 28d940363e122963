"""A run directory as the call stage leaves it, with planted results and awkward IDs."""

import numpy as np
import polars as pl

from gflflow.columns import CALLS, GENOTYPES, MEMBERS, PEDIGREE, REGIONS, RELATEDNESS, SEGMENTS
from gflflow.evaluate.callset import Callset
from gflflow.stages.call.genotypes import sparse_entries
from gflflow.stages.shared.genotypes import genotype_group
from gflflow.stages.shared.results import save_people
from gflflow.store.results import Group
from gflflow.store.write import write_store
from gflflow.tables import write_table

DAD, MOM, SON, OTHER = "a b/c", "=1+1", "Zoë", "a_b/c"
SEXES = {DAD: 1, MOM: 2, SON: 1, OTHER: 0}
# region: chrom, start, end, type, linkage, and copy numbers that are not the expected ones
PLANTED = {
    "R1": ("2", 3000, 6000, "loss", "autosomal", {DAD: 1, MOM: 1, SON: 0, OTHER: None}),
    "R2": ("2", 10_000, 20_000, "cnloh", "autosomal", {MOM: 2}),
    "R3": ("10", 1000, 4000, "mixed", "autosomal", {SON: 3, OTHER: 1}),
    "R4": ("X", 15_000, 20_000, "gain", "X", {MOM: 3, SON: 2}),
    "R5": ("XY", 100, 300, "loss", "autosomal", {SON: 1}),
}
NEW = {("R3", SON), ("R5", SON)}


def frame(columns, rows):
    return pl.DataFrame([{name: row.get(name) for name in columns} for row in rows], schema=columns)


def finish_calling(paths, planted=PLANTED, failed=(), related=True, flags=None):
    places = [(chrom, k * 1000) for chrom in ("2", "10", "X") for k in range(1, 21)]
    places += [("XY", 100), ("XY", 200), ("XY", 300), ("XY", 8500), ("XY", 9500)]
    loci = pl.DataFrame(places, schema=["chrom", "position"], orient="row")
    loci = loci.with_columns(locus=pl.format("rs{}_{}", "chrom", "position"))
    paths.work.mkdir(parents=True)
    write_store(paths.cohort, loci, [(name, np.zeros(len(loci)), None) for name in SEXES])
    members = [
        {"sample": name, "subject": name, "unit": name, "sex": sex, "passed": name not in failed}
        for name, sex in SEXES.items()
    ]
    members = frame(MEMBERS, members)
    members.write_parquet(paths.members)
    Group(paths.results).write({"batch": ["array1"]})
    Group(paths.results / "arrays", "arrays").write(
        members["sample", "subject", "unit", "sex", "passed"].to_dict()
        | dict.fromkeys(("row", "batch", "hidden_batch", "tumor"), np.zeros(len(members)))
    )
    people = [
        {"person": name, "family": "the family", "sex": SEXES[name]} for name in (DAD, MOM, SON)
    ]
    people[2] |= {"father": DAD, "mother": MOM}
    for path in (paths.pedigree, paths.checked_pedigree):
        frame(PEDIGREE, people if related else []).write_parquet(path)
    save_people(paths)

    regions, genotypes, calls = [], [], []
    for region, (chrom, start, end, kind, linkage, copies) in planted.items():
        span = {"region": region, "chrom": chrom, "start": start, "end": end}
        span["n_markers"] = sum(c == chrom and start <= place <= end for c, place in places)
        span["flags"] = (flags or {}).get(region)
        regions.append(span | {"type": kind, "linkage": linkage, "frequency": len(copies) / 4})
        for sample, number in copies.items():
            own = span | {"sample": sample, "copy_number": number}
            # Without the prior, the father's faint deletion is missed.
            own["dosage"] = 1.55 if number is None else 1.1 if sample == DAD else number
            genotypes.append(own | {"copy_number_no_prior": 2 if sample == DAD else number})
            expected = SEXES[sample] if linkage == "X" else 2
            if number is not None:
                own["type"] = ("loss", "cnloh", "gain")[1 + np.sign(number - expected)]
                own |= {"start_marker": f"rs{chrom}_{start}", "end_marker": f"rs{chrom}_{end}"}
                own |= {
                    "expected_copy_number": expected,
                    "quality": 31.2 if sample == SON else None,
                }
                calls.append(own | {"inheritance": "de_novo" if (region, sample) in NEW else None})
    write_table(frame(REGIONS, regions), paths.regions)
    write_table(frame(RELATEDNESS, []), paths.relatedness)
    write_table(frame(CALLS, calls), paths.calls)
    write_table(frame(SEGMENTS, [call | {"mean_lrr": -0.5} for call in calls]), paths.segments)
    units = members.with_row_index("array")
    with genotype_group(paths).appending() as append:
        append(
            sparse_entries(Callset(frame(REGIONS, regions), units, frame(GENOTYPES, genotypes)), 0)
        )
