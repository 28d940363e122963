"""Rereading a finished run from its public files, for the report and for plots."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.columns import SPAN, Columns
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.loci import RECURRENT
from gflflow.report.palette import with_states
from gflflow.report.results import Results
from gflflow.report.windows import Fits, Loci
from gflflow.stages.shared import first_release
from gflflow.stages.shared.genotypes import Genotypes
from gflflow.stages.shared.pieces import read_by_sample
from gflflow.stages.shared.results import read_members, read_pedigree
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.store.results_schema import LRR_MISSING, LRR_STEP
from gflflow.store.seals import check_results
from gflflow.tables import read_table


def load_results(paths: Layout) -> Results:
    """The tables of a run that has got at least as far as calling, without its calls."""
    old = first_release.is_first_release(paths)
    needed = (paths.calls, paths.regions, paths.qc, paths.segments, paths.cohort)
    for path in needed if old else (*needed, paths.results):
        if not path.exists():
            raise InputError(
                f"This is not a finished run: it has no {path.relative_to(paths.root)}",
                "Give the --out folder of `gflflow run`, or complete it with `gflflow rerun`.",
                paths.root,
            )
    if not old:
        Group(paths.results).check()
        check_results(paths.results)
    regions = _table(paths.regions, columns.REGIONS)
    members, pedigree, genotypes = (
        first_release.read_tables(paths)
        if old
        else (read_members(paths), read_pedigree(paths), Genotypes(paths, regions["region"]).tables)
    )
    qc = _table(paths.qc, columns.QC)
    return Results(
        members=_with_declared_batches(members, qc),
        pedigree=pedigree,
        qc=qc,
        calls=with_states(pl.DataFrame(schema=columns.CALLS)),
        mosaic=with_states(_table(paths.mosaic, columns.CALLS)),
        regions=regions,
        genotypes=genotypes,
        overlap=_table(paths.overlap, columns.OVERLAP),
        overlap_summary=_table(paths.overlap_summary, columns.OVERLAP_SUMMARY),
        mendel=_table(paths.mendel, columns.MENDEL),
        mendel_errors=_table(paths.mendel_errors, columns.MENDEL_ERRORS),
        shared_events=_table(paths.shared_events, SPAN),
        concordance=_table(paths.concordance, {}),
        relatedness=_table(paths.relatedness, columns.RELATEDNESS),
        recurrent=_table(paths.recurrent, RECURRENT),
        disomy=_table(paths.disomy, columns.DISOMY),
        discordant=with_states(_table(paths.discordant, columns.CALLS)),
    )


def read_calls(paths: Layout) -> Iterator[pl.DataFrame]:
    """The run's calls with their `state`, some samples at a time."""
    empty = pl.DataFrame(schema=columns.CALLS)  # An earlier release lacked some columns.
    for piece in read_by_sample(paths.calls, columns.CALLS | {"unreliable": pl.Boolean}):
        yield with_states(pl.concat([piece, empty], how="diagonal"))


def _with_declared_batches(members: pl.DataFrame, qc: pl.DataFrame) -> pl.DataFrame:
    """Small batches may share a marker model, but each keeps its name unless it has parts."""
    names = qc.select("sample", declared=pl.concat_str("platform", "batch", separator=" "))
    whole = pl.when(pl.col("batch").n_unique().over("declared") == 1).then("declared")
    table = members.join(names, on="sample", how="left", maintain_order="left")
    return table.with_columns(batch=pl.coalesce(whole, "batch")).drop("declared")


class StoredSignals:
    """The corrected LRR of results.zarr, and the BAF of cohort.zarr."""

    def __init__(self, paths: Layout, members: pl.DataFrame) -> None:
        self._cohort = cohort = Cohort(paths.cohort)
        self.loci = Loci(cohort.chromosomes, cohort.position)
        self._places = {
            name: (k, row) for k, (name, row) in enumerate(members["sample", "row"].rows())
        }
        if first_release.is_first_release(paths):
            self._steps, build = first_release.corrected_lrr(paths, cohort.shape[1]), cohort.build
        else:
            results = Group(paths.results)
            self._steps, build = results.rows("lrr_corrected"), results.attributes["build"]
        self.build: str | None = build or None  # human, as stated or guessed

    def lrr(self, array: str, loci: slice | np.ndarray) -> np.ndarray:
        steps = self._steps[self._places[array][0]][loci]
        values = steps * np.float32(LRR_STEP)
        np.putmask(values, steps == LRR_MISSING, np.nan)
        return values

    def baf(self, array: str, loci: slice | np.ndarray) -> np.ndarray:
        index = np.r_[loci]
        first, stop = int(index.min()), int(index.max()) + 1
        baf = self._cohort.read("baf", [self._places[array][1]], slice(first, stop))[
            0, index - first
        ]
        np.putmask(baf, self._cohort.intensity_only[index] | (baf > 1.5), np.nan)
        return baf


def load_fits(paths: Layout, wanted: Collection[tuple[str, str]]) -> Fits:
    """The segments of some (array, chromosome) pairs, streamed out of a table of any size."""
    key = ["sample", "chrom"]
    pairs = pl.DataFrame(list(wanted), schema=dict.fromkeys(key, pl.String), orient="row")
    pieces = read_by_sample(paths.segments, columns.SEGMENTS)
    return Fits(pl.concat(piece.join(pairs, on=key, how="semi") for piece in pieces))


def _table(path: Path, types: Columns) -> pl.DataFrame:
    """A table with all these columns. An earlier release may have lacked some, or the file."""
    empty = pl.DataFrame(schema=types)
    if not path.exists():
        return empty
    table = read_table(path, types)
    return pl.concat([table, empty], how="diagonal")
