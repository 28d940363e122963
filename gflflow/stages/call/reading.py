"""Reading the tracks of some arrays, inside a calling task."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gflflow.calling.germline import germline_part
from gflflow.calling.tracks import Tracks
from gflflow.model.parameters import Noise
from gflflow.normalize.arrays import Array, Batch
from gflflow.normalize.contigs import Contig, find_gaps
from gflflow.stages.shared.signals import Signals


def read_tracks(
    signals: Signals,
    arrays: Sequence[Array],
    batch: Batch,
    contig: Contig,
    settings: Mapping[str, Any],
    referenced: bool,
) -> Tracks:
    """The germline signals of arrays that share a marker table: what their mosaic events leave."""
    first, position, shape = arrays[0], signals.cohort.position, (len(arrays), contig.size)
    prior = batch.priors_on(contig, first.x_ploidy)
    learned = not referenced and prior.baseline > 0
    lrr, leveled = np.empty(shape, np.float32), np.empty(shape, np.float32) if learned else None
    codes, genotypes = np.empty((2, *shape), np.uint8)
    for k, array in enumerate(arrays):
        level, hidden = germline_part(array, contig, position, settings)
        lrr[k], genotypes[k] = (
            signals.lrr(array.index, contig.loci) - level,
            signals.codes(array.index, contig.loci),
        )
        codes[k] = np.maximum(genotypes[k], hidden)
        if leveled is not None:
            leveled[k] = signals.leveled(array.index, array.row, contig) - level
    gaps = np.zeros(contig.size, bool)
    gaps[
        np.r_[find_gaps(position, [contig], settings["max_gap"]), contig.bounds[1:-1]]
        - contig.start
    ] = True
    return Tracks(
        lrr=lrr,
        leveled=leveled,
        codes=codes,
        genotypes=genotypes,
        markers=signals.markers(first.batch, first.x_ploidy, contig.loci, batch.patterns),
        prior=prior,
        noise=Noise.stack([array.noise_on(contig) for array in arrays]),
        scores=np.array([array.scores for array in arrays], np.float32),
        response=batch.response_on(contig),
        expected=first.ploidy(contig),
        position=position[contig.loci],
        gaps=gaps,
    )
