"""`gflflow report`: one sample's page, from a finished run."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from gflflow.cli.names import arrays_named, written
from gflflow.config import Config, defaults, read_config
from gflflow.errors import InputError
from gflflow.evaluate.annotate import annotate
from gflflow.layout import Layout
from gflflow.readers.annotation import named_builds, read_genes
from gflflow.readers.cytobands import read_cytobands
from gflflow.readers.spans import name_human_codes
from gflflow.report.cytobands import Cytobands, by_chromosome, shipped_cytobands
from gflflow.report.results import Results
from gflflow.report.sample_page import render_sample_page
from gflflow.report.shortlist import with_shortlist
from gflflow.report.windows import Loci
from gflflow.stages.report import describe_run
from gflflow.stages.shared.finished import StoredSignals, load_fits, load_results, read_calls
from gflflow.store import Cohort
from gflflow.wording import examples


def report(
    run: Path,
    sample: str,
    out: Path,
    parent_line: str | None = None,
    cytobands: Path | None = None,
    genes: Path | None = None,
) -> list[str]:
    """Write the page of an array, or of a subject with one set of calls. Returns lines to print."""
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(
            "This is not the name of a page", "End it in .html. A browser prints it to PDF.", out
        )
    paths, lines = Layout(run), list[str]()
    if out.resolve() == paths.report.resolve():
        raise InputError("This is the cohort's report", "Choose another --out.", out)
    results = load_results(paths)
    array = _one_array(results, sample, lines)
    line = None if parent_line is None else _one_array(results, parent_line, lines)
    if line == array:
        raise InputError(f"{array} cannot be its own parent line", "Name another array.")
    signals = StoredSignals(paths, results.members)
    about = describe_run(paths, _settings(paths), signals)
    bands = _read_bands(cytobands, signals.loci) if cytobands else shipped_cytobands(about.assembly)

    units = {results.kin.unit[name] for name in (array, line, *results.alike(array)) if name}
    results = with_shortlist(results, read_calls(paths), 0, units)
    # The run names genes in calls.tsv only, so its file is read again for the other events.
    configured = about.config["annotate"]["genes"]
    if genes := genes or (Path(configured) if configured and Path(configured).exists() else None):
        results = _with_genes(results, genes, paths, about.assembly)
    page = render_sample_page(
        results, about, signals, partial(load_fits, paths), bands, array, line
    )
    with written(out) as file:
        file.write(page.encode())
    if not bands:
        lines.append("There are no cytobands for this build, so ISCN lacks them: give --cytobands.")
    return [*lines, f"Wrote the page of {array} to {out}"]


def _one_array(results: Results, name: str, lines: list[str]) -> str:
    arrays = arrays_named(results.members, name)
    if arrays["unit"].n_unique() > 1:
        remedy = f"Name one of them: {examples(arrays['sample'], 10)}."
        raise InputError(f"Subject {name!r} has several samples", remedy)
    array: str = arrays.sort(~pl.col("passed"), maintain_order=True)["sample"][0]
    if len(arrays) > 1:
        lines.append(f"{name} has the arrays {examples(arrays['sample'])}. This takes {array}.")
    return array


def _settings(paths: Layout) -> Config:
    """What the page needs of the run's config. Without that file, it states no limits of QC."""
    saved = read_config(paths.config)[0] if paths.config.exists() else {}
    return {
        "build": saved.get("build"),
        "qc": saved.get("qc", {}),
        "annotate": defaults()["annotate"] | saved.get("annotate", {}),
    }


def _read_bands(path: Path, loci: Loci) -> Cytobands:
    bands = by_chromosome(read_cytobands(path)["chrom", "start", "end", "name", "stain"].rows())
    remedy = "Give the cytobands of the markers' species and build."
    if bands.keys().isdisjoint(loci.chromosomes):
        raise InputError("shares no chromosome with the markers", remedy, path)
    for chrom in loci.chromosomes:
        if chrom in bands and (last := loci.extent(chrom)[1]) > bands[chrom][-1].end:
            cause = f"ends chromosome {chrom} at {bands[chrom][-1].end:,}, before a marker"
            raise InputError(f"{cause} at {last:,}", remedy, path)
    return bands


def _with_genes(results: Results, path: Path, paths: Layout, build: str | None) -> Results:
    cohort, genes = Cohort(paths.cohort), read_genes(path)
    genes = name_human_codes(genes) if cohort.human else genes
    remedy = "Give --genes a file of the markers' species and build."
    if cohort.chromosomes.keys().isdisjoint(genes["chrom"].unique()):
        raise InputError("shares no chromosome with the markers", remedy, path)
    if build and (theirs := named_builds(path)) and build not in theirs:
        raise InputError(f"is in {' or '.join(sorted(theirs))}, not {build}", remedy, path)
    return replace(
        results,
        calls=annotate(results.calls, genes, None),
        mosaic=annotate(results.mosaic, genes, None),
        discordant=annotate(results.discordant, genes, None),
        disomy=annotate(results.disomy, genes, None),
    )
