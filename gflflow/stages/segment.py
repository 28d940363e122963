"""Rule `segment`: one GFL task per group and chromosome, with small groups batched."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.cluster import work_of
from gflflow.layout import Layout
from gflflow.likelihood.models import RESPONSE, SCALE
from gflflow.normalize.contigs import Contig
from gflflow.normalize.noise import heterozygous
from gflflow.segment.joint import Segmentation, segment_group
from gflflow.segment.penalties import rule_for
from gflflow.stages.job import Job
from gflflow.stages.shared.batching import describe
from gflflow.stages.shared.catalog import entry_spans, run_catalog
from gflflow.stages.shared.model import Array, Model
from gflflow.stages.shared.parts import load, matched_normals, packs, part_file, save
from gflflow.stages.shared.results import marker_positions
from gflflow.stages.shared.signals import Signals, baf_values, usable_baf
from gflflow.tables import write_table

# A task's results, by the index of each array.
Part = dict[int, Segmentation]


def run(job: Job) -> None:
    paths, settings, method = job.paths, job.config["segment"], job.config["method"]
    model, signals = Model.load(paths), Signals(paths)
    cheap = _catalog_ends(job, model, signals) if settings["catalog_jump_weight"] < 1 else {}
    _discard_stale_parts(
        paths, [paths.normalized.read_text(), settings, {c.start: cheap[c] for c in cheap}]
    )
    work, normals = packs(model), matched_normals(model.arrays)
    tasks = {}
    for k, batch in enumerate(work):
        own = {g[0].subject: normals[g[0].subject] for g in batch if g[0].subject in normals}
        for contig in model.contigs:
            if not part_file(paths, k, contig).exists():
                arguments = paths, k, batch, contig, method, settings, own, cheap.get(contig, [])
                tasks[f"{describe(batch)} {contig.label}"] = arguments
    values = work_of(len(model.arrays), signals.cohort.shape[1])
    if tasks:
        with job.pool(values) as pool:
            for _ in pool.map("segment", segment_batch, tasks):
                pass
    write_table(_tables(job, model, work, signals.cohort.position), paths.segments)

    kinds = {_kind(group) for batch in work for group in batch}
    rule = rule_for(model.design if model.design in kinds else min(kinds), method, settings)
    job.figures |= {key: round(value, 3) for key, value in asdict(rule).items()}
    job.figures["groups"] = sum(map(len, work))
    job.figures["resumed"] = len(work) * len(model.contigs) - len(tasks)


def segment_batch(
    paths: Layout,
    index: int,
    batch: list[list[Array]],
    contig: Contig,
    method: str,
    settings: dict[str, Any],
    normals: dict[str, Array],
    cheap: list[int],
) -> None:
    signals = Signals(paths)
    weights = None
    if cheap:
        weights = np.ones(contig.size - 1)
        weights[cheap] = settings["catalog_jump_weight"]

    @lru_cache(8)
    def scale_of(batch: int, x_ploidy: int) -> np.ndarray:
        scale, response = signals.markers(batch, x_ploidy, contig.loci, slice(SCALE, RESPONSE + 1))
        return np.where(response == 0, np.nan, scale)

    part: Part = {}
    for group in batch:
        arrays = [array for array in group if contig.expected(array.sex)]
        if not arrays:
            continue
        lrr, baf = np.empty((2, len(arrays), contig.size), np.float32)
        for k, array in enumerate(arrays):
            signals.lrr(array.index, contig.loci, lrr[k])
            if contig.expected(array.sex) == 1:
                baf[k] = np.nan
            elif method == "refined":
                baf_values(signals.codes(array.index, contig.loci), baf[k])
            else:
                baf[k] = usable_baf(signals.cohort, [array.row], contig.loci)[0]
        scales = [scale_of(array.batch, array.x_ploidy) for array in arrays]
        informative = None
        if arrays[0].tumor and (normal := normals.get(arrays[0].subject)):
            germline = usable_baf(signals.cohort, [normal.row], contig.loci)[0]
            informative = None if np.isnan(germline).all() else heterozygous(germline)
        noises = [array.noise_on(contig) for array in arrays]
        found = segment_group(
            lrr, baf, noises, _kind(arrays), method, settings, weights, informative, scales
        )
        for array, result in zip(arrays, found, strict=True):
            part[array.index] = replace(result, candidates=contig.bridged(result.candidates))
    save(part, part_file(paths, index, contig))


def _kind(group: Sequence[Array]) -> str:
    if group[0].tumor:
        return "tumor"
    if len(group) == 1:
        return "individual"
    return "replicates" if len({array.subject for array in group}) == 1 else "pedigree"


def _catalog_ends(job: Job, model: Model, signals: Signals) -> dict[Contig, list[int]]:
    """The jumps of each contig at which a catalog entry begins or ends."""
    entries = run_catalog(job, marker_positions(signals.cohort))[0].entries
    found = {}
    for contig in model.contigs:
        ends = entry_spans(entries, contig, signals.cohort.position)[:, 1:].ravel().tolist()
        found[contig] = sorted({j - 1 for j in ends if 0 < j < contig.size})
    return found


def _discard_stale_parts(paths: Layout, facts: list[Any]) -> None:
    """Keep what a killed run finished, unless it had other signals or settings."""
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    stamp = paths.segment_parts / digest
    if not stamp.exists():
        shutil.rmtree(paths.segment_parts, ignore_errors=True)
        paths.segment_parts.mkdir(parents=True)
        stamp.touch()


def _tables(
    job: Job, model: Model, work: list[list[list[Array]]], position: np.ndarray
) -> Iterator[pl.DataFrame]:
    """segments.tsv, a batch at a time."""
    total = unconverged = 0
    for k, batch in enumerate(work):
        parts = [(contig, load(part_file(job.paths, k, contig))) for contig in model.contigs]
        found = [
            (array, contig, part[array.index])
            for group in batch
            for array in group
            for contig, part in parts
            if array.index in part and part[array.index].n_markers.any()
        ]
        unconverged += sum(not result.converged for _, _, result in found)
        if found:
            owner = np.repeat(np.arange(len(found)), [len(r.spans) for _, _, r in found])
            table = {
                "sample": pl.Series([array.sample for array, _, _ in found])[owner],
                "chrom": pl.Series([contig.chrom for _, contig, _ in found])[owner],
                "start": position[np.concatenate([c.start + r.spans[:, 0] for _, c, r in found])],
                "end": position[np.concatenate([c.start + r.spans[:, 1] for _, c, r in found]) - 1],
            }
            for name in ("n_markers", "mean_lrr", "mean_mbaf"):
                table[name] = np.concatenate([getattr(result, name) for _, _, result in found])
            total += len(owner)
            yield pl.DataFrame(table).cast(pl.Schema(columns.SEGMENTS))
    if not total:
        yield pl.DataFrame(schema=columns.SEGMENTS)
    if unconverged:
        job.warnings.append(f"GFL did not converge on {unconverged:,} chromosomes of samples.")
    job.figures["segments"] = total
