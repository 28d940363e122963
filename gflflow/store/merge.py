"""Several stores as one: the union of their loci, and their samples in turn."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.readers.genome import human_build
from gflflow.readers.pedigree import PedigreeFile
from gflflow.readers.sheet import Sheet
from gflflow.readers.source import Tally
from gflflow.store import schema
from gflflow.store.clusters import ClusterSet, read_clusters, write_clusters
from gflflow.store.cohort import Cohort
from gflflow.store.commit import share_file
from gflflow.store.loci import MOST_MOVED, in_genome_order, stored_loci
from gflflow.store.manifest import (
    FileRecord,
    Manifest,
    RowRecord,
    coverage_loci,
    read_manifest,
    same_platform,
)
from gflflow.store.naming import match_arrays, stored_arrays
from gflflow.store.tasks import Pool, batches
from gflflow.store.write import finish_store, start_store, write_row


def merge_stores(
    stores: Sequence[Path],
    new: Path,
    open_pool: Callable[[int], AbstractContextManager[Pool]],
    sheet: Sheet | None = None,
    pedigree: PedigreeFile | None = None,
) -> list[str]:
    """Write a store at `new` with the samples of several, and return what to tell the user."""
    cohorts = [Cohort(store) for store in stores]
    build = _common_build(cohorts)
    manifests = [read_manifest(cohort.path) or _as_one_file(cohort) for cohort in cohorts]
    names = _sample_ids(cohorts, manifests, sheet, pedigree)
    tables = list(map(stored_loci, cohorts))
    loci, notes = _unite(tables, stores)
    start_store(new)
    probes, rows, tasks = coverage_loci(loci.height), list[RowRecord](), {}
    for cohort, manifest, table in zip(cohorts, manifests, tables, strict=True):
        first, source = len(rows), _source_loci(loci["locus"], table["locus"])
        for row, coverage in zip(
            manifest.rows, _coverages(cohort, manifest, source, probes), strict=True
        ):
            rows.append(replace(row, sample=names[len(rows)], coverage=coverage))
        own = range(len(manifest.rows))
        if has_our_shards(cohort) and table["locus"].equals(loci["locus"]):
            _link_rows(cohort.path, own, new, first)
            continue
        np.save(saved := new.with_name(f"loci-{first}.npy"), source)
        for group in batches(own, [loci.height] * len(own)):
            tasks[names[first + group[0]]] = cohort.path, group, saved, new, first
    if tasks:
        with open_pool(len(rows) * loci.height) as pool:
            list(pool.map("merge", copy_rows, tasks))
    settings = {"stores": [str(store.resolve()) for store in stores]}
    merged = Manifest(settings, "", [file for m in manifests for file in m.files], rows)
    merged.partners = {green: red for m in manifests for green, red in m.partners.items()}
    origins = [origin for cohort in cohorts for origin in row_origins(cohort)]
    finish_store(
        new,
        names,
        loci,
        human=cohorts[0].human,
        build=build,
        sources=merged.to_json(),
        origins=None if set(origins) == {"exported"} else origins,
        made=_keep_clusters(stores, new, notes),
    )
    return notes


def copy_rows(store: Path, rows: Sequence[int], saved: Path, new: Path, first: int) -> None:
    """Write some rows of a store at the loci of the merged one. This is a worker's task."""
    cohort, source = Cohort(store), np.load(saved)
    for row in rows:
        for signal in schema.SIGNALS:
            write_row(new, signal, first + row, _read_at(cohort, signal, row, source))


def differences(merged: Cohort, stores: Sequence[Path]) -> list[str]:
    """Where a merged store is not what its stores hold today."""
    if gone := [store for store in stores if not schema.is_whole(store)]:
        return [f"{store} is gone, or not whole." for store in gone]
    cohorts = [Cohort(store) for store in stores]
    tables, loci = list(map(stored_loci, cohorts)), stored_loci(merged)
    if sum(cohort.shape[0] for cohort in cohorts) != merged.shape[0]:
        return ["Its stores have gained or lost samples."]
    if not _unite(tables, stores)[0].equals(loci):
        return ["Its markers or positions are not those of its stores."]
    faults, at = [], 0
    for cohort, table in zip(cohorts, tables, strict=True):
        source = _source_loci(loci["locus"], table["locus"])
        for row in range(cohort.shape[0]):
            for signal in schema.SIGNALS:
                ours, theirs = merged.read(signal, [at])[0], _read_at(cohort, signal, row, source)
                if not np.array_equal(ours, theirs, equal_nan=True):
                    faults.append(
                        f"{merged.samples[at]}: its {signal.upper()} is not that in {cohort.path}."
                    )
            at += 1
    return faults


def _common_build(cohorts: Sequence[Cohort]) -> str | None:
    first = next((cohort for cohort in cohorts if cohort.build), cohorts[0])
    for cohort in cohorts:
        builds = {(human_build(b) or b).casefold() for b in (first.build, cohort.build) if b}
        if len(builds) > 1:
            cause = f"is on build {cohort.build}, but {first.path} is on {first.build}"
            raise InputError(
                cause, "Read its exports again, with a map in that build.", cohort.path
            )
        if cohort.human != first.human:
            cause = f"holds {'' if cohort.human else 'non-'}human data, unlike {first.path}"
            remedy = "If they are of one species, read the exports of both with the same --build."
            raise InputError(cause, remedy, cohort.path)
    return first.build


def _as_one_file(cohort: Cohort) -> Manifest:
    """The manifest of a store that records no files, such as a subset that xarray saved."""
    path, size = str(cohort.path), cohort.shape[1]
    samples = dict.fromkeys(cohort.samples, 0)
    rows = []
    for row, sample in enumerate(cohort.samples):
        missing = [int(np.isnan(cohort.read(signal, [row])).sum()) for signal in schema.SIGNALS]
        rows.append(RowRecord(sample, [(path, sample)], [[size, 0, 0, 0, *missing]]))
    file = FileRecord(path, [], "store", list(schema.SIGNALS), Tally(size), [], samples)
    return Manifest({}, "", [file], rows)


def _sample_ids(
    cohorts: Sequence[Cohort],
    manifests: Sequence[Manifest],
    sheet: Sheet | None,
    pedigree: PedigreeFile | None,
) -> list[str]:
    """Each array's ID. One that two stores have needs another from the sheet."""
    arrays = [a for c, m in zip(cohorts, manifests, strict=True) for a in stored_arrays(c.path, m)]
    homes = [cohort.path for cohort in cohorts for _ in range(cohort.shape[0])]
    seen: dict[str, Path] = {}
    for match, home in zip(match_arrays(arrays, sheet, pedigree), homes, strict=True):
        if match.sample in seen:
            raise InputError(
                f"repeats the sample ID {match.sample!r} of {seen[match.sample]}",
                "Give each array its own ID in a sample sheet (file, sample, subject), by the file "
                "that it was read from.",
                home,
            )
        seen[match.sample] = home
    return list(seen)


def _unite(
    tables: Sequence[pl.DataFrame], stores: Sequence[Path]
) -> tuple[pl.DataFrame, list[str]]:
    """Join loci by name. A position comes from the first store that has the marker."""
    union, notes = tables[0], []
    for table, store in zip(tables[1:], stores[1:], strict=True):
        if table.equals(union):
            continue
        both = union.join(table, on="locus", suffix="_new", maintain_order="left")
        far = (pl.col("position") - pl.col("position_new")).abs() > 1
        if (moved := both.filter(far)).height > MOST_MOVED * both.height + 1:
            row = moved.row(0, named=True)
            raise InputError(
                f"puts {row['locus']} at {row['chrom_new']}:{row['position_new']}, and an earlier "
                f"store at {row['chrom']}:{row['position']}. They disagree on {moved.height:,} of "
                f"{both.height:,} shared markers, so they seem to be from different genome builds",
                "Read the exports again with one map as --markers.",
                store,
            )
        if count := both.filter(far | (pl.col("chrom") != pl.col("chrom_new"))).height:
            notes.append(
                f"{count:,} markers have another position in {store} than in an earlier store, "
                "whose position was used."
            )
        union = in_genome_order(
            pl.concat([union, table])
            .group_by("locus")
            .agg(pl.col("chrom", "position").first(), pl.col("intensity_only").any())
        )
    return union, notes


def _source_loci(merged: pl.Series, own: pl.Series) -> np.ndarray:
    """A store's locus for each of the merged store's, or -1."""
    known = own.to_frame().with_row_index()
    found = merged.to_frame().join(known, "locus", "left", maintain_order="left")["index"]
    return found.cast(pl.Int64).fill_null(-1).to_numpy()


def _read_at(cohort: Cohort, signal: str, row: int, source: np.ndarray) -> np.ndarray:
    return np.append(cohort.read(signal, [row])[0], np.float32(np.nan))[source]


def _coverages(
    cohort: Cohort, manifest: Manifest, source: np.ndarray, probes: np.ndarray
) -> list[str]:
    """Each row's `coverage` of the merged loci. In a store of several arrays, its values tell."""
    old = [int(row.coverage, 16) for row in manifest.rows if row.coverage]
    rows = range(len(manifest.rows))
    if old and all(same_platform(old[0], other) for other in old):
        listed = [source[probes] >= 0] * len(rows)
    else:
        listed = [~np.isnan(_read_at(cohort, "lrr", row, source[probes])) for row in rows]
    return [np.packbits(covered).tobytes().hex() for covered in listed]


def has_our_shards(cohort: Cohort) -> bool:
    layout = schema.Shard(cohort.shape[1]).metadata.items()
    found = (schema.read_metadata(cohort.path / signal) for signal in schema.SIGNALS)
    return (cohort.path / schema.SOURCES).is_dir() and all(layout <= m.items() for m in found)


def _link_rows(store: Path, rows: Sequence[int], new: Path, first: int) -> None:
    for signal in schema.SIGNALS:
        for row in rows:
            share_file(
                schema.shard_path(store, signal, row), schema.shard_path(new, signal, first + row)
            )


def row_origins(cohort: Cohort) -> list[str]:
    if not (cohort.path / "origin").is_dir():
        return ["exported"] * cohort.shape[0]
    import zarr

    return list(np.asarray(zarr.open_array(cohort.path / "origin", mode="r")[:]).tolist())


def _keep_clusters(stores: Sequence[Path], new: Path, notes: list[str]) -> str | None:
    """Pass on the stores' clusters if they have one set, and return how their values were made."""
    sets: dict[str, tuple[Path, ClusterSet]] = {}
    for store in stores:
        if clusters := read_clusters(store / schema.CLUSTERS):
            sets.setdefault(clusters.checksum, (store, clusters))
    if len(sets) > 1:
        notes.append(
            "The stores' values were computed with different clusters, so each store's arrays "
            "should be a batch in the sample sheet. This run's reference has no clusters."
        )
    if len(sets) != 1:
        return None
    ((store, clusters),) = sets.values()
    write_clusters(new / schema.CLUSTERS, clusters)
    return schema.read_attributes(store).get("computed")
