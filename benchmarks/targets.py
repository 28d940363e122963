"""The speed targets, on a folder of signal files. `workflow.py targets tenfold` runs them."""

import argparse
import gzip
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Usage, measure, stage_costs

from gflflow.store import Cohort
from gflflow.store.write import write_store
from gflflow.studies.rivals import loci_of

# The other callers take one sample at a time, so their cost per value is measured on this many.
RIVAL_SAMPLES = 40
TRIO = ("father", "mother", "offspring")


def run(name: str, inputs: Sequence[object], out: Path, cores: int, *options: object) -> Usage:
    """Run the workflow afresh on this many cores and no others, and print its cost."""
    shutil.rmtree(out, ignore_errors=True)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        command = [sys.executable, "-m", "gflflow", "run", *inputs, "--out", out, "--cores", cores]
        usage = measure([*command, *options])
    finally:
        os.sched_setaffinity(0, allowed)
    samples, loci = Cohort(out / "cohort.zarr").shape
    with (out / "calls.tsv").open("rb") as file:
        calls = sum(1 for _ in file) - 1
    print(
        f"{name}: {samples:,} × {loci:,} on {cores} core(s): {usage.wall:.1f} s, "
        f"{usage.cpu:.1f} CPU-s, {usage.total_memory:.0f} MB in all, {usage.process_memory:.0f} MB "
        f"in one process; {calls:,} calls\n  {stage_costs(out)}",
        flush=True,
    )
    return usage


def write_vcf(path: Path, loci: pl.DataFrame, lrr: np.ndarray, baf: np.ndarray) -> None:
    header = ["##fileformat=VCFv4.2"] + [f"##contig=<ID={name}>" for name in loci["chrom"].unique()]
    header += [f'##FORMAT=<ID={key},Number=1,Type=Float,Description="">' for key in ("BAF", "LRR")]
    values = (
        pl.lit(pl.Series(v)).fill_nan(None).round(4).cast(pl.String).fill_null(".")
        for v in (baf, lrr)
    )
    fixed = {"REF": "A", "ALT": "C", "QUAL": ".", "FILTER": ".", "INFO": ".", "FORMAT": "BAF:LRR"}
    table = loci.select(
        **{"#CHROM": "chrom", "POS": "position", "ID": "locus"},
        **{name: pl.lit(text) for name, text in fixed.items()},
        S=pl.concat_str(values, separator=":"),
    )
    path.write_text("\n".join(header) + "\n" + table.write_csv(separator="\t"))


def bcftools(cohort: Cohort, rows: Sequence[int], scratch: Path) -> float:
    """The CPU-seconds of `bcftools cnv` on some samples, without the time to write their VCFs."""
    loci, vcf, seconds = loci_of(cohort), scratch / "sample.vcf", 0.0
    for row in rows:
        write_vcf(vcf, loci, cohort.read("lrr", [row])[0], cohort.read("baf", [row])[0])
        seconds += measure(["bcftools", "cnv", "-o", scratch / "bcftools", vcf]).cpu
    return seconds


def trio(scratch: Path, options: argparse.Namespace) -> list[tuple[str, float, str]]:
    """PennCNV's example trio: with nothing compiled, and then beside PennCNV."""
    files = [scratch / f"{name}.txt" for name in TRIO]
    for file in files:
        source = next(options.trio.glob(f"{file.name}*"))
        text = source.read_bytes()
        file.write_bytes(gzip.decompress(text) if source.suffix == ".gz" else text)
    family = scratch / "trio.fam"
    family.write_text("F father 0 0 1 -9\nF mother 0 0 2 -9\nF offspring father mother 1 -9\n")
    first, *later = (
        run(name, files, scratch / "trio", 2, "--pedigree", family)
        for name in ("trio, first run", "trio", "trio", "trio")
    )
    wall, cpu = np.median([usage[:2] for usage in later], axis=0)
    rows = [
        ("The first run's compiling, s", first.wall - wall, ""),
        ("The same, CPU-s", first.cpu - cpu, ""),
    ]
    if home := options.penncnv:
        detect = ["perl", home / "detect_cnv.pl", *files]
        detect += ["--hmm", home / "example/example.hmm", "--pfb", home / "example/example.pfb"]
        single = measure([*detect, "--test", "--out", scratch / "single.rawcnv"])
        joint = measure([*detect, "--trio", "--cnvfile", scratch / "single.rawcnv"])
        print(f"PennCNV: {single.cpu:.1f} CPU-s for --test, {joint.cpu:.1f} for --trio", flush=True)
        rows.append(("The trio against PennCNV, CPU", cpu / (single.cpu + joint.cpu), ""))
        rows.append(("The same, wall", wall / (single.wall + joint.wall), ""))
    return rows


def targets(scratch: Path, options: argparse.Namespace) -> None:
    rows = []
    if options.trio:
        os.environ["NUMBA_CACHE_DIR"] = str(scratch / "compiled")
        rows = trio(scratch, options)
    signals, text, other = [options.signals], scratch / "text", scratch / "other"
    # What unrelated people need compiled, and the files' first reading from the disk.
    run("warming up", signals, text, 2)
    cohort = Cohort(text / "cohort.zarr")
    some = np.unique(np.linspace(0, cohort.shape[0] - 1, RIVAL_SAMPLES).astype(int)).tolist()
    # Before and after, in case the machine's speed drifts.
    rival = bcftools(cohort, some[::2], scratch)
    two, one = (run("from text", signals, other, cores) for cores in (2, 1))
    stored = run("from the store", [cohort.path], other, 2)
    rival = (rival + bcftools(cohort, some[1::2], scratch)) * cohort.shape[0] / len(some)
    print(f"bcftools cnv: {rival:.0f} CPU-s for all samples, from {len(some)} of them")
    for name, value, target in [
        ("From text against bcftools cnv, CPU", two.cpu / rival, "0.2"),
        ("From the store against bcftools cnv, CPU", stored.cpu / rival, "0.12"),
        ("Two cores against one, from text", one.wall / two.wall, "1.7"),
        *rows,
    ]:
        print(f"{name:<42}{value:8.3f}" + f"   target {target}" * bool(target), flush=True)


def tenfold(scratch: Path, options: argparse.Namespace) -> None:
    """Ten batches with the same CNVs. Each names other alleles B, which makes them other people."""
    run("from text", [options.signals], scratch / "text", 2)
    cohort = Cohort(scratch / "text" / "cohort.zarr")
    run("from the store", [cohort.path], scratch / "run", 2)

    def samples() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        for batch in range(10):
            turned = np.random.default_rng(batch).random(cohort.shape[1]) < 0.5
            for row, name in enumerate(cohort.samples):
                lrr, baf = (cohort.read(signal, [row])[0] for signal in ("lrr", "baf"))
                yield f"{name}-{batch}", lrr, np.where(turned, 1 - baf, baf)

    store, sheet = scratch / "tenfold.zarr", scratch / "samples.tsv"
    write_store(store, loci_of(cohort), samples(), human=cohort.human, build=cohort.build)
    rows = [f"{name}\tb{name[-1]}\n" for name in Cohort(store).samples]
    sheet.write_text("sample\tbatch\n" + "".join(rows))
    run("ten times the samples", [store], scratch / "run", 2, "--samples", sheet)
