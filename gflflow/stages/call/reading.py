"""Reading the tracks of some arrays, inside a calling task."""

from collections.abc import Mapping, Sequence
from typing import Any

from gflflow.calling.germline import set_aside
from gflflow.calling.tracks import Tracks, blank_tracks
from gflflow.likelihood.models import LOADINGS
from gflflow.normalize.contigs import Contig, find_gaps
from gflflow.stages.shared.model import Array, Batch
from gflflow.stages.shared.signals import Signals


def read_tracks(
    signals: Signals,
    arrays: Sequence[Array],
    batch: Batch,
    contig: Contig,
    settings: Mapping[str, Any],
) -> Tracks:
    """The germline signals of arrays that share a marker table: what their mosaic events leave."""
    first, position, size = arrays[0], signals.cohort.position, contig.size
    rows = slice(LOADINGS + batch.patterns)
    tracks = blank_tracks(
        position[contig.loci],
        find_gaps(position[contig.loci], settings["max_gap"]),
        signals.markers(first.batch, first.x_ploidy, contig.loci, rows),
        [array.noise_on(contig) for array in arrays],
        batch.levels_on(contig),
        first.ploidy(contig),
    )
    for k, array in enumerate(arrays):
        lrr, codes = tracks.lrr[k, :size], tracks.codes[k, :size]
        signals.lrr(array.index, contig.loci, lrr)
        codes[:] = tracks.alleles[k, :size] = signals.codes(array.index, contig.loci)
        set_aside(lrr, codes, array, contig, position, settings)
    return tracks
