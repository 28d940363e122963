"""The refined method's results on each contig, as tables of a few chromosomes at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.calling.contig import Genotyped
from gflflow.calling.germline import units_of
from gflflow.cluster import Pool
from gflflow.evaluate.concordance import Agreement, add_agreement, agreement
from gflflow.model.states import UNKNOWN
from gflflow.normalize.contigs import Contig
from gflflow.stages.call import regions
from gflflow.stages.call.discovery import scratch
from gflflow.stages.call.found import SCHEMA, Piece, by_contig, chromosome_runs, placed
from gflflow.stages.call.known import listed_spans, write_reference
from gflflow.stages.call.refined import Refined
from gflflow.stages.call.somatic import Purity, call_tumors, mosaic_table
from gflflow.stages.job import Job
from gflflow.stages.shared.batching import gather
from gflflow.stages.shared.model import Array, Model
from gflflow.stages.shared.parts import load
from gflflow.stages.shared.signals import Signals

# A replicate's own call counts in concordance.tsv from this quality on.
_CONCORDANCE_QUALITY = 10


@dataclass(frozen=True)
class Gathered:
    """`variant` numbers the spans of all of these contigs."""

    calls: pl.DataFrame
    spans: pl.DataFrame
    genotypes: pl.DataFrame
    by_array: pl.DataFrame  # each replicate's own calls


def refined_pieces(
    job: Job,
    pool: Pool,
    model: Model,
    signals: Signals,
    units: pl.DataFrame,
    purities: dict[int, Purity],
) -> Iterator[Piece]:
    cohort, settings, contigs = signals.cohort, job.config["calling"], model.contigs
    method = Refined(job, pool, model, listed_spans(job, model, cohort))
    outcomes = method.run()
    write_reference(job, model, signals, method, outcomes)
    tumors = by_contig(
        call_tumors(job, pool, model, purities), contigs, job.paths.call_parts / "tumors"
    )

    # A subject's mosaic events are those of the array that has the clearest BAF.
    arrays = units_of(model.arrays).values()
    clearest = [min(own, key=lambda a: (not a.has_baf, a.noise.baf_sd)) for own in arrays]
    repeats = [array for own in arrays if len(own) > 1 for array in own]
    mosaic, others = (
        mosaic_table(some, contigs, cohort.position, settings) for some in (clearest, repeats)
    )
    for some in chromosome_runs(contigs, tumors.sizes + [outcomes[c].rows for c in contigs]):
        loci = slice(contigs[some][0].start, contigs[some][-1].stop)
        here = pl.col("first").is_between(loci.start, loci.stop, "left")
        whole = _gather({c: load(scratch(job.paths, c, "genotyped")) for c in contigs[some]}, model)
        if model.design == "tumor":
            calls = pl.concat([whole.calls.drop("variant"), tumors.take(some)])
            calls, callset = regions.from_calls(placed(calls, cohort), units, model, cohort)
        else:
            calls, spans = placed(whole.calls, cohort), placed(whole.spans, cohort)
            calls, callset = regions.from_variants(calls, spans, whole.genotypes, units)
        alone = pl.concat([whole.by_array.drop("variant"), others.filter(here)])
        yield Piece(
            contigs[some],
            calls,
            callset,
            placed(mosaic.filter(here), cohort),
            placed(alone, cohort),
            _replicates_agree(whole.by_array, repeats, signals, loci, settings["min_markers"]),
        )


def _gather(found: Mapping[Contig, Genotyped], model: Model) -> Gathered:
    names = pl.Series([array.unit for array in model.arrays])
    parts, offset = [], 0

    def as_calls(table: pl.DataFrame, contig: Contig) -> pl.DataFrame:
        table = table.with_columns(
            sample=names[table["unit"]],
            chrom=pl.lit(contig.chrom),
            expected_copy_number="expected",
            aberrant_fraction=None,
            minor_copy_number=pl.col("minor").replace(UNKNOWN, None),
            origin=None,
            array="unit",
        )
        return table.select(*SCHEMA, variant=pl.col("variant") + offset).cast(pl.Schema(SCHEMA))

    for contig, own in found.items():
        shift = pl.col("variant") + offset
        spans = own.regions.with_columns(
            shift, chrom=pl.lit(contig.chrom), linkage=pl.lit(contig.linkage)
        )
        kinds = {
            name: kind
            for name, kind in columns.GENOTYPES.items()
            if name not in ("region", "sample")
        }
        genotypes = own.genotypes.select(shift, *kinds, sample=names[own.genotypes["unit"]]).cast(
            pl.Schema(kinds)
        )
        parts.append(
            (as_calls(own.calls, contig), spans, genotypes, as_calls(own.by_array, contig))
        )
        offset += int(own.regions["variant"].to_numpy().max(initial=0)) + 1
    return Gathered(*map(pl.concat, zip(*parts, strict=True)))


def _replicates_agree(
    by_array: pl.DataFrame, repeats: list[Array], signals: Signals, loci: slice, fewest: int
) -> Agreement:
    """How far the own calls of each pair of a subject's arrays confirm each other."""
    total: Agreement = {}
    calls = by_array.filter(pl.col("quality") >= _CONCORDANCE_QUALITY).select(
        "array", pl.col("first", "stop") - loci.start,
        pl.col("copy_number") - pl.col("expected_copy_number")
    ).rows_by_key("array")  # fmt: skip
    for same in gather(repeats, lambda array: array.unit).values():
        if len(same := [array for array in same if array.passed] or same) > 1:
            own = {
                a.sample: (calls.get(a.index, []), ~np.isnan(signals.lrr(a.index, loci)))
                for a in same
            }
            add_agreement(total, agreement(own, 0, fewest))
    return total
