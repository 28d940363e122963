"""Three arrays called with a reference, against their calls inside the cohort and alone.

    python benchmarks/reference.py STUDY... [--groups N]

A STUDY is a folder with `truth.tsv` and either `signals/` or `FinalReport.txt`, as from
`gflflow simulate --design individual`.

Groups of three people are held out, and the reference is made from everyone else. Calls
are scored on the autosomes, and all figures are over the held-out people of all studies.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from gflflow import columns, open_cohort
from gflflow.store import Cohort
from gflflow.store.write import write_store
from gflflow.studies.harness import STAGES, run_stages
from gflflow.studies.rivals import loci_of
from gflflow.tables import read_table

GROUP, SURE = 3, 20
KEYS = {"sample": pl.String, **columns.SPAN, "copy_number": pl.Int64}
AUTOSOMAL = pl.col("chrom").str.contains(r"^\d+$")


def calls_of(out: Path, **settings: object) -> pl.DataFrame:
    paths = run_stages(STAGES, out=out, **settings)
    return read_table(paths.calls, columns.CALLS).filter(AUTOSOMAL)


def subset(store: Path, samples: Sequence[str], path: Path) -> list[Path]:
    data = open_cohort(store)
    rows = ((name, *(data[v].sel(sample=name).values for v in ("lrr", "baf"))) for name in samples)
    write_store(path, loci_of(Cohort(store)), rows, build=data.attrs.get("build") or None)
    return [path]


def matched(events: pl.DataFrame, others: pl.DataFrame, exact: bool = True) -> pl.Series:
    """Whether each event touches another of its sample, of its copy number or its direction."""
    ours, theirs = pl.col("copy_number"), pl.col("copy_number_right")
    pairs = (
        events.with_row_index()
        .join(others.select(*KEYS), on=["sample", "chrom"])
        .filter(
            pl.col("start") <= pl.col("end_right"),
            pl.col("start_right") <= pl.col("end"),
            ours == theirs if exact else (ours - 2) * (theirs - 2) > 0,
        )
    )
    return pl.int_range(len(events), eager=True).is_in(pairs["index"].cast(int).implode())


def measure(study: Path, groups: int, scratch: Path) -> Iterator[dict[str, object]]:
    given = [path for path in (study / "signals", study / "FinalReport.txt") if path.exists()]
    cohort = calls_of(scratch / "all", inputs=given)
    store = scratch / "all/cohort.zarr"
    names = open_cohort(store)["sample"].values.tolist()
    held = names[: GROUP * groups]
    calls_of(scratch / "rest", inputs=subset(store, names[len(held) :], scratch / "rest.zarr"))
    ways = {"in the cohort": [cohort], "with the reference": [], "alone": []}
    for k in range(groups):
        inputs = subset(store, held[k * GROUP : (k + 1) * GROUP], scratch / f"{k}.zarr")
        ways["alone"].append(calls_of(scratch / f"alone{k}", inputs=inputs))
        ways["with the reference"].append(
            calls_of(scratch / f"with{k}", inputs=inputs, reference=scratch / "rest")
        )
    ours = pl.col("sample").is_in(held)
    truth = read_table(study / "truth.tsv", KEYS | {"kind": pl.String, "n_markers": pl.Int64})
    truth, cohort = truth.filter(ours, AUTOSOMAL, pl.col("copy_number") != 2), cohort.filter(ours)
    sought = truth.filter(pl.col("n_markers") >= 3)
    rare, common = (sought.filter((pl.col("kind") == "common") == is_) for is_ in (False, True))
    for way, parts in ways.items():
        calls = pl.concat(parts).filter(ours)
        false = ~matched(calls, truth, exact=False)
        yield {
            "Called": way,
            "Cohort's calls made, %": matched(cohort, calls),
            "Its sure calls, %": matched(cohort.filter(pl.col("quality") >= SURE), calls),
            "Calls that the cohort has, %": matched(calls, cohort),
            "Rare CNVs found, %": matched(rare, calls, exact=False),
            "Common CNVs right, %": matched(common, calls),
            "False calls": false,
            f"At quality {SURE} or more": false & (calls["quality"] >= SURE),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="+", type=Path, metavar="STUDY")
    parser.add_argument("--groups", type=int, default=10, help="of three people, in each study")
    options, rows = parser.parse_args(), []
    for study in options.studies:
        with tempfile.TemporaryDirectory() as scratch:
            rows += measure(study, options.groups, Path(scratch))
    measures = list(rows[0])[1:]
    print("| Called | " + " | ".join(measures) + " |\n" + "|---" * (len(measures) + 1) + "|")
    for way in dict.fromkeys(row["Called"] for row in rows):
        flags = {m: pl.concat([row[m] for row in rows if row["Called"] == way]) for m in measures}
        cells = [f"{100 * f.mean():.1f}" if "%" in m else str(f.sum()) for m, f in flags.items()]
        print(f"| {way} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
