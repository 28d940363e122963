"""Calls on real arrays of HapMap people, against the genotypes of the HapMap 3 Consortium.

    python benchmarks/hapmap.py ARRAY ... --samples SHEET --catalog hm3_cnv_submission.txt
                                [--penncnv DIR]

The arrays are in NCBI36, and the sheet gives them their HapMap names. An entry counts if it holds
three markers. A call counts for it if it touches it and has under 200 markers.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from gflflow import columns, open_cohort
from gflflow.store import Cohort
from gflflow.studies import rivals
from gflflow.studies.harness import STAGES, run_stages
from gflflow.studies.rivals import loci_of
from gflflow.tables import read_table


def score(calls: pl.DataFrame, store: Path, catalog: Path) -> pl.DataFrame:
    """For each `cnp_id` and `sample`: HapMap's `copies`, and whether it is `called` and `right`."""
    people = open_cohort(store)["sample"].values.tolist()
    entries = pl.read_csv(catalog, separator="\t", infer_schema=False).rename({"chr": "chrom"})
    entries = entries.cast({"start": pl.Int64, "end": pl.Int64})
    inside = entries.select("cnp_id", *columns.SPAN).join(loci_of(Cohort(store)), on="chrom")
    inside = inside.filter(pl.col("position").is_between("start", "end"))
    truth = (
        entries.join(inside.filter(pl.len().over("cnp_id") >= 3), on="cnp_id", how="semi")
        .unpivot(people, index=["cnp_id", *columns.SPAN], variable_name="sample")
        .with_columns(copies=pl.col("value").cast(pl.Int64, strict=False))
        .drop_nulls("copies")
    )
    pairs = truth.join(calls.filter(pl.col("n_markers") < 200), ["sample", "chrom"], "left")
    touches = (pl.col("start") <= pl.col("end_right")) & (pl.col("start_right") <= pl.col("end"))
    return pairs.group_by("cnp_id", "sample", "copies", maintain_order=True).agg(
        called=touches.any(), right=(touches & (pl.col("copy_number") == pl.col("copies"))).any()
    )


def penncnv(home: Path, store: Path, scratch: Path) -> pl.DataFrame:
    data, loci = open_cohort(store), loci_of(Cohort(store))
    baf, files = np.nan_to_num(data["baf"].values), []
    for name, own, lrr in zip(data["sample"].values, baf, data["lrr"].values, strict=True):
        files.append(scratch / f"{name}.txt")
        rivals.write_signal_file(files[-1], loci, lrr, own)
    # PennCNV knows an intensity-only probe by a frequency of 2.
    frequency = np.where(loci["intensity_only"], 2, (baf.sum(axis=0) + 0.5) / (len(baf) + 1))
    calls = rivals.penncnv(home, files, loci, frequency, scratch)
    inside = calls.join(loci, on="chrom").filter(pl.col("position").is_between("start", "end"))
    return inside.group_by("sample", *columns.SPAN, "copy_number").agg(n_markers=pl.len())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("arrays", nargs="+", type=Path)
    parser.add_argument("--samples", type=Path, required=True)
    parser.add_argument("--catalog", type=Path, required=True)
    parser.add_argument("--penncnv", type=Path, metavar="DIR", help="a built PennCNV")
    options = parser.parse_args()
    given = {"inputs": options.arrays, "samples": options.samples, "catalog": options.catalog}
    with tempfile.TemporaryDirectory() as scratch:
        found = {}
        for name, guided in ("gflflow", False), ("with catalog_regions", True):
            settings = {"out": Path(scratch, name), "calling": {"catalog_regions": guided}}
            paths = run_stages(STAGES, **given, **settings)
            found[name] = read_table(paths.calls, columns.CALLS)
        if options.penncnv:
            found["PennCNV"] = penncnv(options.penncnv, paths.cohort, Path(scratch))
        for name, calls in found.items():
            table = score(calls, paths.cohort, options.catalog)
            cnvs, normal = table.filter(pl.col("copies") != 2), table.filter(copies=2)
            print(
                f"{name}: {cnvs['right'].sum()} of {len(cnvs)} CNVs right, "
                f"and calls at {normal['called'].sum()} of {len(normal)} normal genotypes"
            )
            for what, rows in (
                ("missed", cnvs.filter(right=False)),
                ("false", normal.filter("called")),
            ):
                print(
                    f"  {what}:",
                    *(f"{a} ({n})" for a, n in sorted(rows["cnp_id"].value_counts().rows())),
                )


if __name__ == "__main__":
    main()
