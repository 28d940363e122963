"""The refined method's tasks that lead to variants: refine GFL's candidates, and fit a batch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gflflow.calling.contig import Fitted
from gflflow.calling.proposals import Proposal, propose
from gflflow.calling.replicates import independence
from gflflow.calling.tracks import Tracks
from gflflow.calling.variants import Fitter, Members, Variant
from gflflow.layout import Layout
from gflflow.normalize.contigs import Contig
from gflflow.stages.call.reading import read_tracks
from gflflow.stages.shared.model import Array, Batch
from gflflow.stages.shared.parts import load, part_file, save
from gflflow.stages.shared.signals import Signals


@dataclass(frozen=True)
class Chunk:
    """Arrays of one batch that are fitted together. Its markers are `known` from a reference."""

    number: int
    arrays: Sequence[Array]
    kin: Sequence[int]
    batch: Batch
    known: bool


def scratch(paths: Layout, contig: Contig, name: str) -> Path:
    return paths.call_parts / str(contig.start) / f"{name}.pickle"


def discover(
    paths: Layout,
    chunk: Chunk,
    contig: Contig,
    settings: Mapping[str, Any],
    packs: Sequence[int],
    listed: Sequence[Proposal],
    least: float,
) -> np.ndarray:
    """Fit the events of GFL's candidates, which lie in `packs`, and the `listed` spans.

    Returns a row for each variant that was not listed: whether it is a gain, the log odds of its
    clearest carrier, its carriers, and the people that they are among.
    """
    tracks = read_tracks(Signals(paths), chunk.arrays, chunk.batch, contig, settings, chunk.known)
    parts = {k: one for pack in packs for k, one in load(part_file(paths, pack, contig)).items()}
    candidates = [parts[array.index].candidates for array in chunk.arrays]
    proposals = propose(
        tracks, contig, chunk.arrays, candidates, listed, settings["min_markers"], least
    )
    variants = _fit(paths, chunk, contig, settings, tracks, proposals)
    found = [(variant.proposal, variant.carriers) for variant in variants]
    save(found, scratch(paths, contig, f"found-{chunk.number}"))
    people = sum(array.distinct for array in chunk.arrays)
    rows = [
        (v.clearest > 0, abs(v.clearest) + (v.proposal.log_prior or 0), v.carriers, people)
        for v in variants
        if not v.proposal.haplotypes
    ]
    return np.array(rows, float).reshape(-1, 4)


def refit(paths: Layout, chunk: Chunk, contig: Contig, settings: Mapping[str, Any]) -> None:
    """Fit the spans that all chunks have found, in the order given."""
    tracks = read_tracks(Signals(paths), chunk.arrays, chunk.batch, contig, settings, chunk.known)
    proposals = load(scratch(paths, contig, f"spans-{chunk.number}"))
    _fit(paths, chunk, contig, settings, tracks, proposals)


def _fit(
    paths: Layout,
    chunk: Chunk,
    contig: Contig,
    settings: Mapping[str, Any],
    tracks: Tracks,
    proposals: Sequence[Proposal],
) -> list[Variant]:
    arrays = chunk.arrays
    members = Members(
        np.array([array.index for array in arrays]),
        np.array([array.distinct and not array.change_of(contig) for array in arrays]),
        np.array(chunk.kin),
    )
    variants = Fitter(tracks, contig.start, members, settings["min_markers"]).fit_all(proposals)
    save(Fitted.of(variants), scratch(paths, contig, f"variants-{chunk.number}"))
    # A reference may keep those that have several carriers.
    carried = [v._replace(readings=np.zeros(0)) for v in variants if v.carriers > 1.5]
    save(carried, scratch(paths, contig, f"common-{chunk.number}"))
    return variants


def weigh(paths: Layout, subjects: Sequence[Sequence[int]], step: int) -> dict[int, float]:
    """How much of its noise is its own, for each array of some subjects who have several."""
    signals = Signals(paths)
    weights: dict[int, float] = {}
    for arrays in subjects:
        lrr = np.array([signals.lrr(array, slice(None))[::step] for array in arrays])
        weights.update(zip(arrays, independence(lrr).tolist(), strict=True))
    return weights
