"""What any calling method hands to the `call` stage."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.calling.call import Call
from gflflow.columns import CALLS
from gflflow.evaluate.callset import Callset
from gflflow.evaluate.concordance import Agreement
from gflflow.model.states import UNKNOWN
from gflflow.normalize.contigs import Contig
from gflflow.stages.shared.model import Array
from gflflow.stages.shared.pieces import Sorter, cut
from gflflow.stages.shared.places import chromosomes_at
from gflflow.store import Cohort

_MEASURES = ("quality", "mean_lrr", "lrr_llr", "baf_llr", "n_markers", "n_heterozygous")
_TEXTS = ("sample", "chrom", "copy_number", "expected_copy_number", "inheritance")
_STATE = ("aberrant_fraction", "minor_copy_number", "origin")
SCHEMA = (
    {name: CALLS[name] for name in (*_TEXTS, *_STATE, *_MEASURES)}
    | {"certain": pl.Boolean}
    | dict.fromkeys(("first", "stop", "array"), pl.Int64)
)


@dataclass(frozen=True)
class Piece:
    """The results on some whole chromosomes. Its tables of calls have been `placed`."""

    contigs: Sequence[Contig]
    calls: pl.DataFrame
    callset: Callset
    mosaic: pl.DataFrame
    alone: pl.DataFrame  # what each replicate shows by itself
    agreement: Agreement


def chromosome_runs(contigs: Sequence[Contig], sizes: np.ndarray) -> Iterator[slice]:
    """The contigs of each piece, given how many rows of results each has."""
    firsts = [k for k, c in enumerate(contigs) if not k or c.chrom != contigs[k - 1].chrom]
    edges = [*firsts, len(contigs)]
    for some in cut(np.add.reduceat(sizes, firsts)):
        yield slice(edges[some.start], edges[some.stop])


def by_contig(tables: Iterable[pl.DataFrame], contigs: Sequence[Contig], folder: Path) -> Sorter:
    """Tables of calls, to be taken by the position of their contig."""
    starts, calls = np.array([contig.start for contig in contigs]), Sorter(folder, len(contigs))
    for table in chain([call_table([])], tables):
        calls.add(table, starts.searchsorted(table["first"].to_numpy(), "right") - 1)
    return calls


def call_table(calls: Sequence[tuple[Array, Contig, Call]]) -> pl.DataFrame:
    rows = [
        (array.unit, contig.chrom, call.copies, contig.expected(array.sex), "unknown",
         call.fraction, None if call.minor == UNKNOWN else call.minor, call.origin,
         *(getattr(call, name) for name in _MEASURES), call.certain,
         contig.start + call.start, contig.start + call.stop, array.index)
        for array, contig, call in calls
    ]  # fmt: skip
    return pl.DataFrame(rows, SCHEMA, orient="row")


def placed(table: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
    """Add the places and names of the first and last markers, and the `type` of calls."""
    first, last = table["first"].to_numpy(), table["stop"].to_numpy() - 1
    if "copy_number" in table.columns:
        change = (pl.col("copy_number") - pl.col("expected_copy_number")).sign()
        table = table.with_columns(
            type=change.replace_strict({-1: "loss", 0: "cnloh", 1: "gain"}, return_dtype=pl.String)
        )
    return table.with_columns(
        chrom=chromosomes_at(cohort, first),
        start=cohort.position[first],
        end=cohort.position[last],
        start_marker=pl.Series(cohort.names[first].tolist(), dtype=pl.String),
        end_marker=pl.Series(cohort.names[last].tolist(), dtype=pl.String),
    )
