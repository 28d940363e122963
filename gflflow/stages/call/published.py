"""`--method paper` over a cohort."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from gflflow.calling import paper
from gflflow.cluster import Pool
from gflflow.evaluate.concordance import Agreement, add_agreement, agreement
from gflflow.layout import Layout
from gflflow.normalize.contigs import Contig
from gflflow.stages.call.found import Piece, by_contig, call_table, chromosome_runs, placed
from gflflow.stages.call.regions import from_calls
from gflflow.stages.job import Job
from gflflow.stages.shared.batching import describe, gather
from gflflow.stages.shared.model import Array, Model
from gflflow.stages.shared.parts import load, packs, part_file
from gflflow.stages.shared.signals import Signals, usable_baf
from gflflow.store import Cohort

# With `baf_form: auto`, allele frequencies are used if they come from this many people.
_ENOUGH_PEOPLE = 30


def published_pieces(
    job: Job, pool: Pool, model: Model, cohort: Cohort, units: pl.DataFrame
) -> Iterator[Piece]:
    settings = job.config["calling"]
    known = job.config["normalize"]["pfb"] or sum(a.panel for a in model.arrays) >= _ENOUGH_PEOPLE
    form = settings["baf_form"]
    frequencies = form == "frequencies" or (form == "auto" and bool(known))
    good = {array.unit for array in model.arrays if array.passed}
    platforms = pl.read_parquet(job.paths.members, glob=False)["platform"].to_list()
    tasks = {}
    for k, batch in enumerate(packs(model)):
        # A failed replicate is left out if the subject has a better one.
        used = [[a for a in group if a.passed or a.unit not in good] for group in batch]
        for contig in model.contigs:
            tasks[f"{describe(batch)} {contig.label}"] = (
                job.paths,
                k,
                used,
                contig,
                {a.sample: platforms[a.index] for group in used for a in group},
                frequencies,
                settings,
            )
    total: Agreement = {}

    def tables() -> Iterator[pl.DataFrame]:
        for some, pairs in pool.map("call", call_batch, tasks):
            add_agreement(total, pairs)
            yield some

    found = by_contig(tables(), model.contigs, job.paths.call_parts / "published")
    none = placed(call_table([]), cohort)
    for some in chromosome_runs(model.contigs, found.sizes):
        calls, callset = from_calls(placed(found.take(some), cohort), units, model, cohort)
        yield Piece(model.contigs[some], calls, callset, none, none, {} if some.start else total)


def call_batch(
    paths: Layout,
    index: int,
    batch: list[list[Array]],
    contig: Contig,
    platform_of: Mapping[str, str],
    frequencies: bool,
    settings: Mapping[str, Any],
) -> tuple[pl.DataFrame, Agreement]:
    part, source = load(part_file(paths, index, contig)), Signals(paths)
    calls = []
    agreements: Agreement = {}
    present = [array for group in batch for array in group if array.index in part]
    for arrays in gather(present, lambda array: array.unit).values():
        expected, own, measured = contig.expected(arrays[0].sex), {}, {}
        for array in arrays:
            lrr, segments = source.lrr(array.index, contig.loci), part[array.index]
            baf = usable_baf(source.cohort, [array.row], contig.loci)[0]
            measured[array.sample] = ~np.isnan(lrr)
            if array.tumor:
                found = paper.by_thresholds(lrr, baf, segments.spans, segments.mean_mbaf)
            else:
                frequency = (
                    source.parameter("frequency", array.batch, expected, contig.loci)
                    if frequencies
                    else None
                )
                signals = lrr, baf, frequency
                found = paper.call_segments(*signals, segments.spans, expected, settings)
                if contig.role == "X" and expected == 2 and array.has_baf:
                    # Clusters on X mix both sexes, so a female's homozygous markers read high.
                    found = [call for call in found if call.copies < 2 or (call.baf_llr or 0) > 3]
            own[array.sample] = found
        if len(arrays) > 1:
            spans = {s: ([(c.start, c.stop, c.copies) for c in own[s]], measured[s]) for s in own}
            agreements |= agreement(spans, expected, settings["min_markers"])
            platforms = gather(arrays, lambda array: platform_of[array.sample]).values()
            votes = [[own[array.sample] for array in same] for same in platforms]
            found = paper.consensus(votes, expected, np.any(list(measured.values()), axis=0))
        calls += [(arrays[0], contig, call) for call in found]
    return call_table(calls), agreements
