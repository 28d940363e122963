"""Rule `normalize`: measure every array, learn each batch's markers, and correct the signals."""

import json
import shutil
import uuid
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gflflow.cluster import Pool, work_of
from gflflow.columns import MEMBERS
from gflflow.errors import InputError
from gflflow.normalize.contigs import Contig, find_gaps, likely_build, packed, split_contigs
from gflflow.normalize.identity import SKETCH_SIZE, least_z, sketch_loci, trimmed
from gflflow.normalize.patterns import pilot_loci
from gflflow.normalize.people import People
from gflflow.normalize.waves import block_offsets
from gflflow.pedigree import Pedigree
from gflflow.readers.genome import human_build
from gflflow.segment.groups import resolve_design, with_groups, with_units
from gflflow.stages.job import Job
from gflflow.stages.normalize import files, measuring
from gflflow.stages.normalize.batches import Batches
from gflflow.stages.normalize.correcting import correct_arrays
from gflflow.stages.normalize.pooling import pooled_batches
from gflflow.stages.normalize.screening import Screening
from gflflow.stages.shared.model import Model
from gflflow.stages.shared.reference import Reference
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.tables import write_table

_BLOCK_VALUES, _LARGEST_BLOCK = 6_000_000, 128
_PAIRS_PER_TASK = 50_000_000
# Each side of a gap of this many bases must show a long event on its own evidence.
_GAP = 1_000_000
_SMALL_MAP = 500


def run(job: Job) -> None:
    paths, config = job.paths, job.config
    cohort = Cohort(paths.cohort)
    pedigree = pl.read_parquet(paths.pedigree, glob=False)
    samples = pl.read_parquet(paths.samples, glob=False)
    design = resolve_design(config["design"], samples, len(pedigree) > 0)
    reference = _reference(job, cohort)
    for folder in paths.model, paths.results:
        shutil.rmtree(folder, ignore_errors=True)
    build, contigs = _contigs(job, cohort)
    has_gc = files.save_side_files(job, cohort)
    refined = config["method"] == "refined"
    waves = refined and config["normalize"]["waves"]

    size = min(int(np.clip(_BLOCK_VALUES // cohort.shape[1], 1, _LARGEST_BLOCK)), len(samples))
    blocks = {
        f"{name} ({k + 1})": slice(k * size, (k + 1) * size)
        for k, name in enumerate(samples["sample"][::size])
    }
    widths = dict.fromkeys(("lrr_corrected", "baf_corrected"), cohort.shape[1])
    for name, width in (widths | {"trend": block_offsets([c.size for c in contigs])[-1]}).items():
        Group(paths.results).declare(name, (len(samples), width), (size, width))
    with job.pool(work_of(len(samples), cohort.shape[1])) as pool:
        screened, people, platforms = _screen(job, pool, cohort, samples, design, contigs, blocks)
        subjects = pl.Series(people.subjects(screened.sound))
        declared_sex = pl.col("sex") * (pl.col("subject") == subjects)
        members = with_units(samples.with_columns(subject=subjects, sex=declared_sex), design)
        if refined and config["normalize"]["baselines"] and not reference:
            screened.batches = pooled_batches(job, pool, screened, platforms, people.genome)
        arrays = screened.arrays(members, people.genome, contigs)
        batches = Batches(job, cohort.shape[1], screened, platforms, arrays)
        if reference:
            batches.adopt(reference, contigs)
        else:
            batches.learn(pool, contigs)
        work = {}
        for k, (name, part) in enumerate(blocks.items()):
            used = {one.array.batch for one in batches.members[part]}
            own = {n: (batches.batches[n], batches.platform[n]) for n in used}
            work[name] = paths, k, batches.members[part], own, contigs, refined, waves
        corrected = [one for some in pool.map("correct", correct_arrays, work) for one in some]

    arrays = screened.judged_again(batches.finish(corrected), corrected)
    checked = people.check_parents(pedigree, arrays, config["qc"]["max_parent_error_rate"])
    members = members.with_columns(
        sex=pl.Series([array.sex for array in arrays], dtype=pl.Int8),
        passed=pl.Series([array.passed for array in arrays]),
    )
    members = with_groups(members, Pedigree(checked), design, config["segment"]["max_group_size"])
    arrays = [replace(a, group=group) for a, group in zip(arrays, members["group"], strict=True)]
    Model(design, build, bool(reference), contigs, batches.batches, arrays).save(paths)
    members.select(*MEMBERS).write_parquet(paths.members)
    checked.write_parquet(paths.checked_pedigree)
    screened.table(arrays, corrected, people, contigs).write_parquet(paths.sample_qc)
    write_table(people.table(pedigree), paths.relatedness)
    shutil.rmtree(paths.model)
    # The token tells segmentation whether the parts that a killed run left are still good.
    paths.normalized.write_text(json.dumps({"token": uuid.uuid4().hex}), encoding="utf-8")

    smoothing = waves and not all(array.tumor for array in arrays)
    corrections = ["GC regression"] * has_gc + ["smoothing each array around its CNVs"] * smoothing
    job.figures |= {"design": design, "wave_correction": " and ".join(corrections) or None}
    job.figures["referenced"] = bool(reference)


def _reference(job: Job, cohort: Cohort) -> Reference | None:
    if not (path := job.config["reference"]):
        return None
    reference = Reference(path, cohort)
    if job.config["method"] != "refined":
        job.skipped.append("The paper's method takes no marker model from the reference.")
    elif not reference.has_model:
        job.warnings.append(
            f"{path} has too few people for a marker model, so this run learned its own."
        )
    else:
        if unknown := int(np.sum(reference.source < 0)):
            job.warnings.append(
                f"The reference lacks {unknown:,} of the {cohort.shape[1]:,} markers, "
                "which are used uncorrected."
            )
        return reference
    return None


def _contigs(job: Job, cohort: Cohort) -> tuple[str | None, list[Contig]]:
    chromosomes, stated = cohort.chromosomes, job.config["build"] or cohort.build
    build = human_build(stated) if stated else None
    if not stated and cohort.human:
        build = likely_build(
            {c: int(cohort.position[loci.stop - 1]) for c, loci in chromosomes.items()}
        )
    contigs = split_contigs(chromosomes, cohort.position, build)
    if not stated and any(c.pseudoautosomal and c.chrom != "XY" for c in contigs):
        job.warnings.append(
            f"No build was given, so the pseudoautosomal regions of {build} were assumed, which "
            "fits the ends of the chromosomes best. Give --build if that is wrong."
        )
    if "MT" in chromosomes:
        job.skipped.append("Mitochondrial markers are stored but not called.")
    if not contigs:
        raise InputError("there are only mitochondrial markers", "Export the whole array.")
    if job.config["method"] == "refined":
        contigs = packed(contigs)
        if (count := sum(contig.size for contig in measuring.autosomes_of(contigs))) < _SMALL_MAP:
            job.warnings.append(
                f"There are only {count:,} markers. Each array's zero and noise are learned from "
                "its own markers, so a CNV that covers many of them can be missed or miscounted. "
                "Give the whole array, or at least whole chromosomes."
            )
    files.keep(job.paths, "gaps", find_gaps(cohort.position, contigs, _GAP))
    return build, contigs


def _screen(
    job: Job,
    pool: Pool,
    cohort: Cohort,
    samples: pl.DataFrame,
    design: str,
    contigs: Sequence[Contig],
    blocks: dict[str, slice],
) -> tuple[Screening, People, list[str]]:
    rows = samples["row", "platform"].rows()
    tasks = {name: (job.paths, rows[part], contigs) for name, part in blocks.items()}
    measured: list[measuring.Measured] = []
    sketches = np.empty((len(rows), 3, SKETCH_SIZE // 64), np.uint64)
    seen: dict[str, np.ndarray] = {}
    for some, bits, loci in pool.map("measure", measuring.measure_arrays, tasks):
        sketches[len(measured) : len(measured) + len(some)] = bits
        measured += some
        seen |= {platform: own | seen.get(platform, np.uint8(0)) for platform, own in loci.items()}

    autosomal = measuring.mask_of(measuring.autosomes_of(contigs), cohort.shape[1])
    counts = {}
    for number, (platform, bits) in enumerate(seen.items()):
        own = np.unpackbits(bits, count=cohort.shape[1]).astype(bool)
        files.keep(job.paths, f"pilot-{number}", pilot_loci(np.flatnonzero(own & autosomal)))
        # With one platform, the store's markers are its own, whether or not they have values.
        counts[platform] = int(np.count_nonzero((own | (len(seen) == 1)) & autosomal))
        files.keep(job.paths, f"seen-{number}", own | (len(samples) == 1))
    screened = Screening(job, samples, design, measured, counts)
    chromosomes = np.searchsorted(
        [c.stop for c in contigs], sketch_loci(measuring.snps_of(cohort, contigs)), "right"
    )
    close = _close_pairs(job, pool, trimmed(sketches, len(chromosomes)))
    return screened, People(samples, sketches, chromosomes, close), list(seen)


def _close_pairs(job: Job, pool: Pool, sketches: np.ndarray) -> np.ndarray:
    files.keep(job.paths, "sketches", sketches)
    count, least = len(sketches), least_z(sketches)
    tasks = -(-count * count // (2 * _PAIRS_PER_TASK))
    edges = np.rint(count * np.sqrt(np.arange(tasks + 1) / tasks)).astype(int).tolist()
    work = {f"part {k + 1}": (job.paths, edges[k], edges[k + 1], least) for k in range(tasks)}
    return np.concatenate(list(pool.map("relatives", measuring.find_relatives, work)))
