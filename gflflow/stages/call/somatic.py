"""Tumors, and the events that germline samples have in some of their cells."""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gflflow.calling.call import Call
from gflflow.calling.germline import mosaic_events
from gflflow.calling.purity import Solution
from gflflow.calling.tumors import Tumor
from gflflow.cluster import Pool
from gflflow.layout import Layout
from gflflow.model import bands, priors
from gflflow.normalize.arrays import Array, Batch
from gflflow.normalize.contigs import Contig, chromosome_bounds, find_gaps
from gflflow.normalize.noise import heterozygous
from gflflow.normalize.stretches import Genome, Signal
from gflflow.stages.call.found import call_table
from gflflow.stages.job import Job
from gflflow.stages.shared.model import Model
from gflflow.stages.shared.parts import load, matched_normals, packs, part_file
from gflflow.stages.shared.signals import Signals
from gflflow.wording import examples

# The chance that a SNP which reads heterozygous in the normal is so.
_SURELY = 0.99
# A tumor with this share of its genome homozygous is of an inbred animal.
_INBRED = 0.7


class Purity(NamedTuple):
    """Of a tumor whose events support one."""

    best: Solution
    rival: Solution | None


def call_tumors(
    job: Job, pool: Pool, model: Model, purities: dict[int, Purity]
) -> Iterator[pl.DataFrame]:
    """The calls of each patient. `purities` gains those of their tumors, by array."""
    normals, tasks = matched_normals(model.arrays), {}
    for k, pack in enumerate(packs(model)):
        for group in (group for group in pack if group[0].tumor):
            batches = [model.batches[array.batch] for array in group]
            arguments = group, batches, normals.get(group[0].subject), model.contigs
            tasks[group[0].group] = job.paths, k, *arguments, job.config["calling"]
    for calls, own in pool.map("tumors", call_patient, tasks) if tasks else ():
        purities |= own
        yield calls
    torn = [
        f"{model.arrays[k].sample} (purity {best.purity:.2f} and ploidy {best.ploidy:.1f}, "
        f"or {rival.purity:.2f} and {rival.ploidy:.1f})"
        for k, (best, rival) in purities.items()
        if rival
    ]
    if torn:
        job.warnings.append(
            f"Two solutions fit, and the calls follow the first: {examples(torn, 3)}."
        )


def call_patient(
    paths: Layout,
    pack: int,
    arrays: Sequence[Array],
    batches: Sequence[Batch],
    normal: Array | None,
    contigs: Sequence[Contig],
    settings: Mapping[str, Any],
) -> tuple[pl.DataFrame, dict[int, Purity]]:
    signals, bounds = Signals(paths), chromosome_bounds(contigs)
    position = signals.cohort.position
    contigs = [contig for contig in contigs if contig.expected(arrays[0].sex)]
    parts = [load(part_file(paths, pack, contig)) for contig in contigs]
    gaps = find_gaps(position, contigs, settings["max_gap"])

    def signal_of(array: Array, informative: np.ndarray | None = None) -> Signal:
        """With the `informative` SNPs of a normal, a lack of heterozygotes is somatic."""
        lrr, codes = (
            np.full(len(position), np.nan, np.float32),
            np.full(len(position), bands.MISSING, np.uint8),
        )
        for contig in contigs:
            lrr[contig.loci] = signals.lrr(array.index, contig.loci)
            if contig.expected(array.sex) == 2:
                codes[contig.loci] = signals.codes(array.index, contig.loci)
        markers = signals.markers(array.batch, array.x_ploidy, slice(0, len(position)))
        lrr[markers.response == 0] = np.nan
        if informative is None:
            noise = array.noise
            if noise.long_runs < _INBRED:  # Its own LOH has been counted among them.
                noise = noise._replace(long_runs=min(noise.long_runs, priors.INHERITED_RUNS))
            return Signal(lrr, codes, noise, Genome(markers, bounds, gaps))
        codes[~informative] = bands.MISSING
        genome = Genome(
            markers._replace(frequency=0 * markers.frequency + np.float32(0.5)), bounds, gaps
        )
        noise = array.noise._replace(
            short_runs=priors.SOMETHING_ELSE, long_runs=priors.SOMETHING_ELSE**2
        )
        return Signal(lrr, codes, noise, genome, np.full(len(lrr), _SURELY, np.float32))

    germline = signal_of(normal) if normal else None
    informative = (
        heterozygous(bands.BAF_VALUES[germline.codes])
        if germline and normal and normal.has_baf
        else None
    )
    tumors = []
    for array, batch in zip(arrays, batches, strict=True):
        proposed = [
            c.start + part[array.index].spans[:, 0] for c, part in zip(contigs, parts, strict=True)
        ]
        tumors.append(
            Tumor(
                array,
                batch,
                contigs,
                signal_of(array, informative),
                germline,
                np.concatenate(proposed),
            )
        )
    found = [tumor.events(position, settings) for tumor in tumors]
    calls, purities, starts = [], {}, [contig.start for contig in contigs]
    for k, tumor in enumerate(tumors):
        others = [
            event
            for own in found[:k] + found[k + 1 :]
            for event, origin in own
            if origin != "germline"
        ]
        events = tumor.confirmed(found[k], others)
        for event, origin in events:
            contig = contigs[bisect(starts, event.start) - 1]
            calls.append((tumor.array, contig, Call.of(event, contig.start, origin)))
        if tumor.is_measured(events):
            purities[tumor.array.index] = Purity(tumor.solution, tumor.rival)
    return call_table(calls), purities


def mosaic_table(
    arrays: Sequence[Array],
    contigs: Sequence[Contig],
    position: np.ndarray,
    settings: Mapping[str, Any],
) -> pl.DataFrame:
    """What normalization found in some of the cells of these arrays, and their homozygous runs."""
    starts, calls = [contig.start for contig in contigs], []
    for array in arrays:
        for k in sorted({bisect(starts, e.start) - 1 for e in (*array.events, *array.changes)}):
            contig, change = contigs[k], array.change_of(contigs[k])
            events = mosaic_events(array, contig, position, settings)
            events += [change] if change and not change.germline else []
            if contig.expected(array.sex):
                calls += [(array, contig, Call.of(event, contig.start)) for event in events]
    return call_table(calls)
