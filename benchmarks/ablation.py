"""What relatives add: families called with each part taken out in turn, beside PennCNV's trio mode.

    python benchmarks/ablation.py [--penncnv DIR] [--seeds N ...] [--noise X ...] [--out DIR]
    python benchmarks/ablation.py STUDY...

`gflflow simulate` makes a study for each noise level and seed. A STUDY is a folder of your own with
`truth.tsv`, `pedigree.fam` and either `signals/` or `FinalReport.txt`. Those given count as the
seeds of one cohort.

Calls are scored on the autosomes. Shares and de novo CNVs are over all seeds, and false calls are
means.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.errors import InputError
from gflflow.evaluate import truth
from gflflow.readers.pedigree import read_pedigree_file
from gflflow.simulate import simulate
from gflflow.simulate.markers import BUILD
from gflflow.stages.shared import families
from gflflow.stages.shared.results import marker_positions
from gflflow.store import Cohort
from gflflow.studies import rivals
from gflflow.studies.harness import STAGES, run_stages
from gflflow.tables import read_table, write_table

NO_HAPLOTYPES = "without the haplotypes"
VARIANTS = {
    "gflflow": {},
    "without joint segmentation": {"segment": {"max_group_size": 1}},
    NO_HAPLOTYPES: {},
    "without the pedigree": {"design": "individual"},
}
AUTOSOMAL, NEW = pl.col("chrom").str.contains(r"^\d+$"), pl.col("inheritance") == "de_novo"
EVENTS = truth.EVENTS | {"inheritance": pl.String}
LABELS = "cohort", "caller"


def percent(count: str, total: str) -> pl.Expr:
    return (100 * pl.sum(count) / pl.sum(total)).fill_nan(None).round(1)


def mean(name: str) -> pl.Expr:
    return pl.mean(name).round(1)


def new(name: str) -> pl.Expr:
    return pl.when(pl.col(name).count() > 0).then(pl.sum(name))


HEADINGS = {
    "Rare CNVs": pl.sum("rare"),
    "Found, %": percent("rare_found", "rare"),
    "Of 3 or 4 markers, %": percent("short_found", "short"),
    "Common CNVs right, %": percent("common_right", "common"),
    "False calls": mean("false"),
    "Promised": mean("promised"),
    "At quality 20": mean("sure_false"),
    "De novo CNVs": new("new"),
    "Found": new("new_found"),
    "Labeled": new("new_labeled"),
    "Wrong labels": new("wrong_labels"),
}


def as_events(table: pl.DataFrame) -> pl.DataFrame:
    """The autosomal rows, with every column that scoring takes."""
    return table.filter(AUTOSOMAL).select(
        (pl.col(name) if name in table.columns else pl.lit(None)).cast(kind).alias(name)
        for name, kind in EVENTS.items()
    )


def counts(calls: pl.DataFrame, planted: pl.DataFrame, cohort: Cohort) -> dict[str, float | None]:
    """A caller that has no qualities or no inheritance gets no counts of those."""

    def score(some: pl.DataFrame, known: pl.DataFrame) -> truth.Score:
        return truth.score(some, known, {}, complete=True, markers=marker_positions(cohort))

    whole, planted_new = score(calls, planted), planted.filter(NEW)
    rare, common = (whole.known.filter(kind=kind) for kind in ("rare", "common"))
    short, found_new = rare.filter(pl.col("n_markers") <= 4), score(calls, planted_new).known
    measures = dict(whole.accuracy["measure", "count"].rows())
    labeled = score(calls.filter(NEW), planted_new) if calls["inheritance"].count() else None
    return {
        "rare": len(rare),
        "rare_found": rare["found"].sum(),
        "short": len(short),
        "short_found": short["found"].sum(),
        "common": len(common),
        "common_right": (common["called_copy_number"] == common["copy_number"]).sum(),
        "false": len(whole.false_calls),
        "promised": measures.get("false_as_promised"),
        "sure_false": measures.get(f"false_at_quality_{truth.SURE_QUALITY}"),
        "new": len(found_new),
        "new_found": found_new["found"].sum(),
        "new_labeled": labeled and labeled.known["found"].sum(),
        "wrong_labels": labeled and len(labeled.false_calls),
    }


def penncnv(home: Path, cohort: Cohort, people: pl.DataFrame, folder: Path) -> pl.DataFrame:
    """Call the typed among these people, and then their trios, with the cohort's frequencies."""
    folder.mkdir()
    names, loci = list(cohort.samples), rivals.loci_of(cohort)
    lrr, baf = (cohort.read(signal, range(len(names))) for signal in ("lrr", "baf"))
    # PennCNV knows an intensity-only probe by a frequency of 2, and zeroes LRR beside a BAF of NaN.
    frequency = np.ma.masked_invalid(baf).mean(axis=0).clip(0.01, 0.99).filled(2)
    frequency[cohort.intensity_only] = 2
    baf = np.where(frequency == 2, 0, baf)
    files = {name: folder / f"{name}.txt" for name in people["person"] if name in names}
    for name, path in files.items():
        rivals.write_signal_file(path, loci, lrr[names.index(name)], baf[names.index(name)])
    single = rivals.penncnv(home, list(files.values()), loci, frequency, folder)
    trios = people["father", "mother", "person"].rows()
    typed = [[files[name] for name in trio] for trio in trios if set(trio) <= set(files)]
    return rivals.penncnv_trios(home, typed, single, folder)


def callers(
    study: Path, options: argparse.Namespace, scratch: Path, build: str | None
) -> Iterator[dict[str, object]]:
    """Each caller's counts on one study."""
    inputs = [path for path in (study / "signals", study / "FinalReport.txt") if path.exists()]
    given = {"pedigree": study / "pedigree.fam", "build": build}
    given["samples"] = next(study.glob("samples.tsv"), None)
    store = run_stages(["ingest"], out=scratch / "store", inputs=inputs, **given).cohort
    planted = as_events(pl.read_csv(study / "truth.tsv", separator="\t", infer_schema=False))
    cohort, calls = Cohort(store), {}
    for name, changes in VARIANTS.items():
        # No setting turns the haplotypes off, so every pedigree is said not to tell them.
        blind = mock.patch.object(families, "can_tell", lambda pedigree: False)
        with blind if name == NO_HAPLOTYPES else nullcontext():
            paths = run_stages(STAGES, out=scratch / name, inputs=[store], **given, **changes)
        calls[name] = as_events(read_table(paths.calls, columns.CALLS))
        yield {"caller": name} | counts(calls[name], planted, cohort)
    if not options.penncnv:
        return
    people = read_pedigree_file(study / "pedigree.fam").table
    every = people["family"].unique(maintain_order=True)
    chosen = every[: options.penncnv_families]
    people = people.filter(pl.col("family").is_in(chosen.implode()))
    theirs = as_events(penncnv(options.penncnv, cohort, people, scratch / "penncnv"))
    among = pl.col("sample").is_in(people["person"].implode())
    part = f", in {len(chosen)} of {len(every)} families" * (len(chosen) < len(every))
    planted = planted.filter(among)
    if part:
        yield {"caller": f"gflflow{part}"} | counts(calls["gflflow"].filter(among), planted, cohort)
    yield {"caller": f"PennCNV{part}"} | counts(theirs, planted, cohort)


def studies(options: argparse.Namespace, scratch: Path) -> Iterator[tuple[str, str, Path]]:
    """The cohort, the name and the folder of each."""
    if options.studies:
        yield from (("given", str(study), study) for study in options.studies)
        return
    sizes = {name: getattr(options, name) for name in ("subjects", "families", "markers")}
    for noise in options.noise:
        for seed in options.seeds:
            simulate(scratch / "study", "pedigree", seed, noise=noise, **sizes)
            yield f"noise {noise:g}", f"seed {seed}", scratch / "study"


def markdown(scores: pl.DataFrame) -> str:
    table = scores.group_by(LABELS, maintain_order=True).agg(**HEADINGS)
    lines = [["Cohort", "Caller", *HEADINGS], ["---"] * table.width]
    lines += [["" if cell is None else str(cell) for cell in row] for row in table.rows()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("studies", type=Path, nargs="*", metavar="STUDY")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104])
    parser.add_argument("--noise", type=float, nargs="+", default=[1, 2.5], help="default: 1 2.5")
    parser.add_argument("--subjects", type=int, default=120, help="typed people; default: 120")
    parser.add_argument("--families", type=int, default=6, help="default: 6")
    parser.add_argument("--markers", type=int, default=60_000, help="default: 60000")
    parser.add_argument("--penncnv", type=Path, metavar="DIR", help="a built PennCNV")
    parser.add_argument(
        "--penncnv-families", type=int, metavar="N", help="give it only the first N, as it is slow"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="for every seed's counts")
    options = parser.parse_args()
    if options.penncnv and not (options.penncnv / "detect_cnv.pl").is_file():
        parser.error(f"{options.penncnv} has no detect_cnv.pl")
    if options.penncnv_families is not None and options.penncnv_families < 1:
        parser.error("--penncnv-families must be 1 or more")
    for path in (s / name for s in options.studies for name in ("truth.tsv", "pedigree.fam")):
        if not path.is_file():
            parser.error(f"{path} is missing")

    rows = []
    with tempfile.TemporaryDirectory() as name:
        scratch, build = Path(name), None if options.studies else BUILD
        for cohort, label, study in studies(options, scratch):
            for row in callers(study, options, scratch / "runs", build):
                print(f"{cohort}, {label}: {row['caller']}", file=sys.stderr, flush=True)
                rows.append({"cohort": cohort, "study": label} | row)
            shutil.rmtree(scratch / "runs")
    scores = pl.DataFrame(rows, infer_schema_length=None).cast({pl.Null: pl.Float64})
    print(markdown(scores))
    if options.out:
        write_table(scores, options.out / "ablation.tsv")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"Error: {error}")
