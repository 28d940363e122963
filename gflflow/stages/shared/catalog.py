"""The catalog of known CNVs, in the markers' build: to compare with, or to guide the calls."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import Any

import numpy as np
import polars as pl

from gflflow.columns import OVERLAP_SUMMARY
from gflflow.errors import InputError
from gflflow.evaluate.builds import align
from gflflow.evaluate.overlap import Catalog
from gflflow.normalize.contigs import Contig
from gflflow.readers.catalog import read_catalog
from gflflow.readers.chain import read_chain
from gflflow.readers.spans import build_name, name_human_codes
from gflflow.stages.job import Job
from gflflow.stages.shared.places import chromosome_at
from gflflow.store import Cohort

File = str | PathLike[str]


def check_catalog(config: Mapping[str, Any]) -> None:
    """Raise at once for a catalog or chain that the overlap stage would refuse at the end."""
    if config["catalog"] is not None:
        settings = config["overlap"]
        open_catalog(
            config["catalog"],
            settings["catalog_build"],
            settings["chain"],
            config["build"],
            {},
            human=False,
        )


def open_catalog(
    path: File,
    catalog_build: str | None,
    chain: File | None,
    build: str | None,
    ends: Mapping[str, int],
    *,
    human: bool,
) -> tuple[Catalog, str, list[str]]:
    """A catalog in the markers' build, a sentence on the builds, and warnings.

    `ends` has the last position seen on each of the markers' chromosomes.
    """
    catalog = read_catalog(path)
    entries = name_human_codes(catalog.entries) if human else catalog.entries
    catalog = replace(catalog, entries=entries, build=build_name(catalog_build) or catalog.build)
    chains = None if chain is None else read_chain(chain)
    try:
        catalog, builds, warnings = align(catalog, build_name(build), ends, chains)
    except InputError as error:
        raise InputError(error.cause, error.remedy, chain or path) from None
    if ends and ends.keys().isdisjoint(catalog.entries["chrom"]):
        warnings.append(
            f"The catalog shares no chromosome with the data: "
            f"it has {catalog.entries['chrom'][0]!r} where they have {next(iter(ends))!r}."
        )
    if count := catalog.entries["frequency"].null_count():
        warnings.append(f"Catalog entries with no frequency, which all count as common: {count:,}.")
    return catalog, builds, [*warnings, *catalog.notes]


def with_caveats(summary: pl.DataFrame, **caveats: str) -> pl.DataFrame:
    """Add a row for each caveat, so that the table cannot be read without them."""
    rows = [{"measure": name, "note": note} for name, note in caveats.items() if note]
    return pl.concat([summary, pl.DataFrame(rows, schema=OVERLAP_SUMMARY)])


def run_catalog(job: Job, markers: Mapping[str, np.ndarray]) -> tuple[Catalog, str, list[str]]:
    cohort, settings = Cohort(job.paths.cohort), job.config["overlap"]
    return open_catalog(
        job.config["catalog"],
        settings["catalog_build"],
        settings["chain"],
        job.config["build"] or cohort.build,
        {chrom: int(position[-1]) for chrom, position in markers.items()},
        human=cohort.human,
    )


def entry_spans(entries: pl.DataFrame, contig: Contig, cohort: Cohort) -> np.ndarray:
    """Rows of (entry, start, stop) within a contig, for the entries that hold a marker."""
    found = []
    for first, stop in pairwise(contig.bounds.tolist()):
        chrom = chromosome_at(cohort, first)[0].replace("XY", "X")
        own = entries.with_row_index().filter(pl.col("chrom") == chrom)
        bounds = own.select("start", pl.col("end") + 1).to_numpy()
        spans = first - contig.start + cohort.position[first:stop].searchsorted(bounds)
        found.append(np.column_stack([own["index"].to_numpy(), spans])[spans[:, 0] < spans[:, 1]])
    return np.concatenate(found)
