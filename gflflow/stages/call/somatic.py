"""Tumors, and the events that germline samples have in some of their cells."""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from gflflow.calling.call import Call
from gflflow.calling.germline import is_long
from gflflow.calling.select import BEST_QUALITY
from gflflow.calling.tumors import confirm
from gflflow.cluster import Pool
from gflflow.layout import Layout
from gflflow.likelihood import priors
from gflflow.likelihood.emission import BAF_VALUES
from gflflow.normalize.contigs import Contig, find_gaps
from gflflow.normalize.correction import MISSING
from gflflow.normalize.noise import heterozygous
from gflflow.normalize.stretches import Piece, Scan, Stretch
from gflflow.stages.call.found import call_table
from gflflow.stages.job import Job
from gflflow.stages.shared.model import Array, Batch, Model
from gflflow.stages.shared.parts import load, matched_normals, packs, part_file
from gflflow.stages.shared.signals import Signals


def as_call(event: Stretch, contig: Contig) -> Call:
    """Its quality ranks it by its evidence beyond the threshold, and is not calibrated."""
    quality = np.clip((event.llr - priors.EVENT_COST + 2) * 10 / np.log(10), 5, BEST_QUALITY)
    return Call(
        event.start - contig.start,
        event.stop - contig.start,
        event.copies,
        event.n_markers,
        event.n_heterozygous,
        event.level,
        event.lrr_llr,
        event.baf_llr,
        quality=round(float(quality), 1),
        fraction=round(event.fraction, 3),
    )


def call_tumors(job: Job, pool: Pool, model: Model) -> Iterator[pl.DataFrame]:
    normals, tasks = matched_normals(model.arrays), {}
    for k, pack in enumerate(packs(model)):
        for group in pack:
            if group[0].tumor:
                batches = [model.batches[array.batch] for array in group]
                arguments = group, batches, normals.get(group[0].subject), model.contigs
                tasks[group[0].group] = job.paths, k, *arguments, job.config["calling"]
    return pool.map("tumors", call_patient, tasks) if tasks else iter(())


def call_patient(
    paths: Layout,
    pack: int,
    tumors: Sequence[Array],
    batches: Sequence[Batch],
    normal: Array | None,
    contigs: Sequence[Contig],
    settings: Mapping[str, Any],
) -> pl.DataFrame:
    signals, whole = Signals(paths), slice(None)
    position, matched = signals.cohort.position, bool(normal and normal.has_baf)
    contigs = [contig for contig in contigs if contig.expected(tumors[0].sex)]
    parts = [load(part_file(paths, pack, contig)) for contig in contigs]
    cuts = np.concatenate(
        [
            c.start + np.flatnonzero(find_gaps(position[c.loci], settings["max_gap"]))
            for c in contigs
        ]
    )
    scans = []
    for array, batch in zip(tumors, batches, strict=True):
        codes = signals.codes(array.index, whole)
        if normal and matched:
            codes[~heterozygous(BAF_VALUES[signals.codes(normal.index, whole)])] = MISSING
        proposed = [
            c.start + part[array.index].spans[:, 0] for c, part in zip(contigs, parts, strict=True)
        ]
        pieces = [
            Piece(c.start, c.stop, c.expected(array.sex), batch.levels_on(c)) for c in contigs
        ]
        lrr, ends = signals.lrr(array.index, whole), np.concatenate(proposed)
        scans.append(
            Scan(lrr, codes, array.noise, pieces, cuts, tumor=True, matched=matched, proposed=ends)
        )

    def stands(event: Stretch) -> bool:
        # Without a normal, a short stretch of pure LOH is likelier inherited.
        inherited = (
            not matched
            and event.copies == 2
            and event.germline
            and not is_long(event, position, settings)
        )
        return event.n_markers >= settings["min_markers"] and not inherited

    found = [[list(filter(stands, own)) for own in scan.events()] for scan in scans]
    calls = []
    for k, contig in enumerate(contigs):
        for n, (array, scan) in enumerate(zip(tumors, scans, strict=True)):
            others = [event for own in found[:n] + found[n + 1 :] for event in own[k]]
            calls += [
                (array, contig, as_call(e, contig)) for e in confirm(scan, k, found[n][k], others)
            ]
    return call_table(calls)


def mosaic_table(
    arrays: Sequence[Array],
    contigs: Sequence[Contig],
    position: np.ndarray,
    settings: Mapping[str, Any],
) -> pl.DataFrame:
    """What normalization found in some of the cells of these arrays, and their homozygous runs."""
    starts, calls = [contig.start for contig in contigs], []
    for array in arrays:
        long = [stretch for stretch in array.stretches if is_long(stretch, position, settings)]
        for event in long + [change for change in array.changes if not change.germline]:
            contig = contigs[bisect(starts, event.start) - 1]
            if contig.expected(array.sex):
                calls.append((array, contig, as_call(event, contig)))
    return call_table(calls)
