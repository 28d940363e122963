"""A first search of an array's raw signals, before anything is known of its markers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gflflow.model import bands
from gflflow.model.parameters import Response
from gflflow.normalize.arrays import Member
from gflflow.normalize.contigs import Contig
from gflflow.normalize.correction import first_noise, long_events
from gflflow.normalize.noise import heterozygous, thinned
from gflflow.normalize.response import Evidence, slope_evidence
from gflflow.normalize.stretches import Genome, Signal, find_stretches

# Shorter events may be their markers' own levels. Calling fits those together with the markers.
_FEWEST_MARKERS = 10


class Survey(NamedTuple):
    events: tuple[tuple[int, int], ...]  # spans of loci
    evidence: Evidence


def survey(
    lrr: np.ndarray,
    baf: np.ndarray,
    member: Member,
    contigs: Sequence[Contig],
    genome: Genome,
    sample: np.ndarray,
) -> Survey:
    """The plain events of centered signals, and what they say of the response.

    The markers of Y lie too far apart to show an event before they are learned.
    """
    seen, codes = np.full(len(lrr), np.nan, np.float32), np.full(len(lrr), bands.MISSING, np.uint8)
    by_ploidy: dict[tuple[str, int], list[Contig]] = {}
    for contig in contigs:
        if contig.role != "Y" and (ploidy := member.complement.ploidy_on(contig)):
            by_ploidy.setdefault((contig.role, ploidy), []).append(contig)
            seen[contig.loci] = lrr[contig.loci]
            if ploidy == 2:
                codes[contig.loci] = bands.baf_codes(baf[contig.loci])
    some = thinned(baf[sample])
    share = np.clip(heterozygous(some).mean(), 0.1, 0.4) if len(some) else np.nan
    noise = first_noise(seen, codes, member.array.noise, genome, sample)
    signal = Signal(seen, codes, noise, genome, np.full(len(lrr), share, np.float32))
    stretches = find_stretches(
        signal, {c.start: member.complement.x_sd for c in contigs if c.role == "X"}
    )
    events = [
        (event.start, event.stop)
        for (_, ploidy), own in by_ploidy.items()
        for event in long_events(signal, stretches, own, ploidy, Response())
        if event.changes(ploidy) and event.n_markers >= _FEWEST_MARKERS
    ]
    rows = stretches.on([contig for contig in contigs if contig.autosome])
    evidence = slope_evidence(
        stretches.spans[rows], stretches.summary.at(rows), noise, member.array.tumor
    )
    return Survey(tuple(events), evidence)
