"""Calls from a simulated study's IDATs beside calls from its Final Report, and real clusters.

    python benchmarks/intensities.py [--seeds N ...] [--markers N] [--subjects N] [--data DIR]

A planted event is found if a call of the same sample and type overlaps it, and a call is right if
it overlaps such an event. --data is a folder with raw/xy, raw/affy and replicates, as text of the
R package GWASdata. With it, clusters are also learned from some people and tried on the others.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import gflflow
from gflflow.simulate.idat import simulate_idat
from gflflow.store.clusters import copy_clusters
from gflflow.studies import harness


def score(calls: Path, truth: Path) -> np.ndarray:
    """Events found, those with their copy number, events, right calls and calls."""
    types = {"sample": pl.String, "chrom": pl.String}
    called, planted = (
        pl.read_csv(path, separator="\t", schema_overrides=types)
        .select("sample", "chrom", "start", "end", "type", "copy_number")
        .with_row_index()
        for path in (calls, truth)
    )
    pairs = called.join(planted, on=["sample", "chrom", "type"], suffix="_true").filter(
        pl.col("start") <= pl.col("end_true"), pl.col("end") >= pl.col("start_true")
    )
    found, right = pairs["index_true"].n_unique(), pairs["index"].n_unique()
    exact = pairs.filter(pl.col("copy_number") == pl.col("copy_number_true"))["index_true"]
    return np.array([found, exact.n_unique(), planted.height, right, called.height])


def compare(design: str, seeds: list[int], **sizes: int) -> None:
    totals = {"config.yaml": np.zeros(5), "exports.yaml": np.zeros(5)}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            simulate_idat(folder, design, seed, **sizes)
            for name in totals:
                settings = yaml.safe_load(Path(folder, name).read_text(encoding="utf-8"))
                paths = harness.run_stages(harness.STAGES, **settings)
                totals[name] += score(paths.calls, Path(folder, "truth.tsv"))
    for route, total in zip(("IDAT", "text"), totals.values(), strict=True):
        found, exact, events, right, calls = total
        shares = f"{found / events:.2%} | {exact / events:.2%} | {right / calls:.2%}"
        print(f"| {design} | {route} | {events:,.0f} | {shares} |", flush=True)


def read(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, separator="\t", null_values="NA", infer_schema_length=None)


def report(title: str, lrr: np.ndarray, baf: np.ndarray, genotypes: np.ndarray) -> None:
    same = (2 - np.round(2 * baf) == genotypes)[np.isfinite(genotypes)].mean()
    robust = 1.4826 * np.nanmedian(np.abs(lrr - np.nanmedian(lrr, axis=1)[:, None]), axis=1)
    plain = np.nanstd(lrr, axis=1)
    print(f"| {title} | {same:.2%} | {np.median(robust):.3f} | {np.median(plain):.3f} |")


def real(title: str, folder: Path, channels: str, snps: Path, scans: Path) -> None:
    published = read(folder / "gwasdata_genotype.tsv.gz").filter(read(snps)["chromosome"] < 23)
    loci, everyone = published["snpID"].cast(pl.String).to_list(), published.columns[1:]
    subjects = dict(read(scans).select(pl.col("scanID").cast(pl.String), "subjectID").rows())

    def convert(out: Path, samples: list[str], **settings: Path) -> np.ndarray:
        (out / "in").mkdir(parents=True)
        for name in channels:
            matrix = read(folder / f"gwasdata_{name}.tsv.gz").select("snpID", *samples)
            matrix.write_csv(out / "in" / f"{name}.tsv", separator="\t")
        inputs = {"inputs": [out / "in"], "markers": snps, "out": out / "run"}
        data = gflflow.open_cohort(harness.run_stages(["ingest"], **inputs, **settings).cohort)
        data = data.sel(sample=samples, locus=loci)
        return np.stack([data.lrr, data.baf, published[samples].cast(pl.Float64).to_numpy().T])

    with tempfile.TemporaryDirectory() as scratch:
        report(f"{title}, all {len(everyone)} scans", *convert(Path(scratch, "all"), everyone))
        for people in 16, 32:
            tried: dict[str, list[np.ndarray]] = {"on the others": [], "as a reference": []}
            for seed in range(5):
                one_each = list({subject: scan for scan, subject in subjects.items()}.values())
                chosen = np.random.default_rng(seed).permutation(one_each)[:people].tolist()
                known = {subjects[scan] for scan in chosen}
                out = Path(scratch, f"{people}-{seed}")
                convert(out / "first", chosen)
                others = [scan for scan in everyone if subjects[scan] not in known]
                store, shared = out / "first" / "run" / "cohort.zarr", out / "shared"
                copy_clusters(store, shared / "clusters")
                for (how, results), reference in zip(tried.items(), (store, shared), strict=True):
                    results.append(convert(out / how, others, reference=reference))
            for how, results in tried.items():
                report(f"{title}, {people} people, {how}", *np.concatenate(results, axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    parser.add_argument("--markers", type=int, default=60_000)
    parser.add_argument("--subjects", type=int, default=96)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    if options.seeds:
        print("| Design | From | Events | Found | Copy number | Right calls |\n" + "|---" * 6 + "|")
        for design in "individual", "pedigree":
            compare(design, options.seeds, markers=options.markers, subjects=options.subjects)
    if data := options.data:
        print("| Clusters from | Same genotype | Robust SD of LRR | SD of LRR |\n|---|---|---|---|")
        illumina, affy = data / "replicates", data / "raw" / "affy"
        autosomal = read(illumina / "snps.tsv")["chromosome"] < 23
        files = (
            illumina / "lrr.tsv.gz",
            illumina / "baf.tsv.gz",
            data / "raw/xy/gwasdata_genotype.tsv.gz",
        )
        theirs = (
            read(path).filter(autosomal)[:, -77:].cast(pl.Float64).to_numpy().T for path in files
        )
        report("Illumina's own", *theirs)
        real("Illumina", data / "raw" / "xy", "xy", illumina / "snps.tsv", illumina / "scans.tsv")
        real("Affymetrix", affy, "ab", affy / "gwasdata_snps.tsv", affy / "gwasdata_scans.tsv")


if __name__ == "__main__":
    main()
