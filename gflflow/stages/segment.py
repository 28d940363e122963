"""Rule `segment`: one GFL task per group and chromosome, with small groups batched."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.cluster import work_of
from gflflow.layout import Layout
from gflflow.model.bands import BAF_VALUES
from gflflow.normalize.contigs import Contig
from gflflow.normalize.noise import heterozygous
from gflflow.pedigree import Pedigree
from gflflow.segment.families import shared_haplotypes
from gflflow.segment.joint import Group, Segmentation, segment_group
from gflflow.segment.penalties import rule_for
from gflflow.stages.job import Job
from gflflow.stages.shared import families
from gflflow.stages.shared.batching import describe
from gflflow.stages.shared.catalog import entry_spans, run_catalog
from gflflow.stages.shared.model import Array, Model
from gflflow.stages.shared.parts import load, matched_normals, packs, part_file, save
from gflflow.stages.shared.places import chromosomes_at
from gflflow.stages.shared.results import marker_positions
from gflflow.stages.shared.signals import Signals, usable_baf
from gflflow.store import Cohort
from gflflow.tables import write_table

# A task's results, by the index of each array.
Part = dict[int, Segmentation]


class Context(NamedTuple):
    """What a task needs to know of the others who belong to its arrays."""

    normals: dict[str, Array]  # of the patients
    places: dict[int, tuple[int, int]]  # the family of each array, and its place in that
    pedigrees: dict[int, Pedigree]
    family_packs: dict[int, int]


def run(job: Job) -> None:
    paths, settings, method = job.paths, job.config["segment"], job.config["method"]
    model, cohort = Model.load(paths), Cohort(paths.cohort)
    cheap = _catalog_ends(job, model, cohort) if settings["catalog_jump_weight"] < 1 else {}
    _discard_stale_parts(
        paths, [paths.normalized.read_text(), settings, {c.start: cheap[c] for c in cheap}]
    )
    related = (
        families.families_of(families.kinship_of(paths, model), model)
        if method == "refined"
        else []
    )
    family_packs, work = families.family_packs(related, model), packs(model)
    haplotypes = {
        f"family {own[0].pedigree.family[0]} ({k + 1}) {contig.label}": (paths, k, own, contig)
        for k, own in enumerate(family_packs)
        for contig in model.contigs
        if not families.descent_file(paths, k, contig).exists()
    }
    contexts = _contexts(model, work, related, families.pack_of_each(family_packs))
    tasks = {
        f"{describe(batch)} {contig.label}": (
            paths,
            k,
            batch,
            context,
            contig,
            method,
            settings,
            cheap.get(contig, []),
        )
        for k, (batch, context) in enumerate(zip(work, contexts, strict=True))
        for contig in model.contigs
        if not part_file(paths, k, contig).exists()
    }
    if tasks or haplotypes:
        with job.pool(work_of(len(model.arrays), cohort.shape[1])) as pool:
            for _ in (
                pool.map("haplotypes", families.find_descent, haplotypes) if haplotypes else ()
            ):
                pass
            for _ in pool.map("segment", segment_batch, tasks):
                pass
    write_table(_tables(job, model, work, cohort), paths.segments)

    kinds = {_kind(group) for batch in work for group in batch}
    rule = rule_for(model.design if model.design in kinds else min(kinds), method, settings)
    job.figures |= {key: round(value, 3) for key, value in asdict(rule).items()}
    job.figures["groups"] = sum(map(len, work))
    job.figures["resumed"] = len(work) * len(model.contigs) - len(tasks)


def _contexts(
    model: Model,
    work: list[list[list[Array]]],
    related: Sequence[families.Family],
    family_packs: Mapping[int, int],
) -> Iterator[Context]:
    normals = matched_normals(model.arrays)
    place = {a.subject: (family.number, k) for family in related for k, a in family.typed.items()}
    for batch in work:
        arrays = [array for group in batch for array in group]
        places = {a.index: place[a.subject] for a in arrays if a.subject in place}
        numbers = {number for number, _ in places.values()}
        yield Context(
            {a.subject: normals[a.subject] for a in arrays if a.subject in normals},
            places,
            {number: related[number].pedigree for number in numbers},
            {number: family_packs[number] for number in numbers if number in family_packs},
        )


def segment_batch(
    paths: Layout,
    index: int,
    batch: list[list[Array]],
    context: Context,
    contig: Contig,
    method: str,
    settings: dict[str, Any],
    cheap: list[int],
) -> None:
    signals, descent_of = Signals(paths), families.Descents(paths, contig, context.family_packs)
    weights = None
    if cheap:
        weights = np.ones(contig.size - 1)
        weights[cheap] = settings["catalog_jump_weight"]

    @lru_cache(8)
    def scale_of(batch: int, x_ploidy: int) -> np.ndarray:
        scale, response = (
            signals.parameter(name, batch, x_ploidy, contig.loci) for name in ("scale", "response")
        )
        return np.where(response == 0, np.nan, scale)

    def baf_of(array: Array) -> np.ndarray:
        if contig.expected(array.sex) == 1:
            return np.full(contig.size, np.nan, np.float32)
        if method == "refined":
            return BAF_VALUES.take(signals.codes(array.index, contig.loci))
        return usable_baf(signals.cohort, [array.row], contig.loci)[0]

    part: Part = {}
    for whole in batch:
        if not (arrays := [array for array in whole if contig.expected(array.sex)]):
            continue
        group = Group(
            _kind(arrays),
            np.array([signals.lrr(array.index, contig.loci) for array in arrays]),
            np.array([baf_of(array) for array in arrays]),
            [array.noise_on(contig) for array in arrays],
            np.array([scale_of(array.batch, array.x_ploidy) for array in arrays]),
        )
        if group.kind == "tumor" and (normal := context.normals.get(arrays[0].subject)):
            germline = usable_baf(signals.cohort, [normal.row], contig.loci)[0]
            group = group._replace(
                heterozygous=None if np.isnan(germline).all() else heterozygous(germline)
            )
        elif group.kind == "replicates" and method == "refined":
            group = group._replace(sharing=[np.ones_like(group.lrr)])
        elif group.kind == "pedigree" and all(array.index in context.places for array in arrays):
            (family, *_), people = zip(
                *(context.places[array.index] for array in arrays), strict=True
            )
            group = group._replace(
                sharing=shared_haplotypes(
                    context.pedigrees[family], contig, descent_of(family), people
                )
            )
        found = segment_group(
            group, method, settings, weights, [k - contig.start for k in contig.breaks]
        )
        for array, result in zip(arrays, found, strict=True):
            part[array.index] = replace(
                result,
                candidates=result.candidates._replace(own=contig.bridged(result.candidates.own)),
            )
    save(part, part_file(paths, index, contig))


def _kind(group: Sequence[Array]) -> str:
    if group[0].tumor:
        return "tumor"
    if len(group) == 1:
        return "individual"
    return "replicates" if len({array.subject for array in group}) == 1 else "pedigree"


def _catalog_ends(job: Job, model: Model, cohort: Cohort) -> dict[Contig, list[int]]:
    """The jumps of each contig at which a catalog entry begins or ends."""
    entries = run_catalog(job, marker_positions(cohort))[0].entries
    found = {}
    for contig in model.contigs:
        ends = entry_spans(entries, contig, cohort)[:, 1:].ravel().tolist()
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
    job: Job, model: Model, work: list[list[list[Array]]], cohort: Cohort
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
            spans = np.concatenate([contig.start + result.spans for _, contig, result in found])
            table = {
                "sample": pl.Series([array.sample for array, _, _ in found])[owner],
                "chrom": chromosomes_at(cohort, spans[:, 0]),
                "start": cohort.position[spans[:, 0]],
                "end": cohort.position[spans[:, 1] - 1],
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
