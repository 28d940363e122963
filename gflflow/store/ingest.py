"""Building a store from signal files: parse, unite the loci, write the rows, then publish."""

import hashlib
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gflflow import __version__
from gflflow.readers.pedigree import PedigreeFile
from gflflow.readers.sheet import Sheet
from gflflow.readers.source import RULES, SCANS
from gflflow.readers.stream import Checksum, is_plain
from gflflow.store import checks, schema, staging
from gflflow.store.assemble import Track, write_rows
from gflflow.store.checksums import Checksums
from gflflow.store.clusters import write_clusters
from gflflow.store.commit import replace_store, share_file
from gflflow.store.conversion import Conversion, describe
from gflflow.store.inputs import stamp
from gflflow.store.loci import Loci, no_loci, unite_loci
from gflflow.store.manifest import FileRecord, Manifest, RowRecord, Staged, read_manifest
from gflflow.store.staging import Part
from gflflow.store.survey import Survey
from gflflow.store.tasks import Pool, batches
from gflflow.store.write import finish_store, start_store

_BYTES_PER_VALUE = 40
_SCAN_BYTES_PER_VALUE = 13  # in one file of a scan


@dataclass
class Ingested:
    """The outcome of an ingest."""

    manifest: Manifest
    loci: Loci
    parsed: int  # files that had to be read
    notes: list[str]


@dataclass
class Ingest:
    """One build of `store`. The caller holds the lock that `scratch` came with."""

    survey: Survey
    store: Path
    scratch: Path
    lists: Path  # marker lists, kept between runs
    open_pool: Callable[[int], AbstractContextManager[Pool]]
    columns: Mapping[str, str]
    sheet: Sheet | None = None
    pedigree: PedigreeFile | None = None
    reference: Path | None = None
    keep_clusters: bool = True

    def __post_init__(self) -> None:
        self._sources = {str(source.path): source for source in self.survey.sources}
        read = [*self.survey.sources, *(found.source for found in self.survey.maps)]
        self._file_stamps = {str(path): stamp(path) for source in read for path in source.files}
        self._stamps = {
            name: [number for path in source.files for number in self._file_stamps[str(path)]]
            for name, source in self._sources.items()
        }
        self._real = self.store.parent.resolve() / self.store.name
        self._noted = Checksums(self._real)
        self._file_checksums = {path: self._noted.get(path) for path in self._file_stamps}
        self._row_checksums: dict[int, Sequence[str | None]] = {}
        self._conversion: Conversion | None = None
        if self.survey.intensities:
            self._conversion = Conversion(
                self.survey, self.store, self.reference, self.keep_clusters
            )
        self._files: dict[str, FileRecord] = {}
        self._staged: dict[str, Staged] = {}
        self._stack = ExitStack()

    def run(self) -> Ingested:
        """Parse what the old store lacks, and replace it."""
        sources = self.survey.sources
        heads = [source.samples for source in sources]
        checks.plan_rows(sources, heads, self.sheet, self.pedigree, complete=False)
        maps = {str(found.source.path): stamp(found.source.path) for found in self.survey.maps}
        settings = {
            "version": __version__,
            "rules": RULES,
            "columns": dict(self.columns),
            "maps": maps,
            "drop_unclear_baf": any(source.drop_unclear_baf for source in sources),
        }
        self.lists.mkdir(exist_ok=True)
        old = self._reusable(settings)
        self._files = {file.path: file for file in old.files}
        new = self.scratch / "cohort.zarr"
        start_store(new)
        self.survey.share_probes(self.scratch)
        with self._stack:
            self._parse(path for path in self._sources if path not in self._files)
            files = [self._files[path] for path in self._sources]
            rows = checks.plan_rows(
                sources, [list(f.samples) for f in files], self.sheet, self.pedigree
            )
            notes = checks.check_endings(sources, files, self.lists)
            loci = unite_loci(self.survey, files, self.lists)
            checksum = hashlib.sha256(loci.table["locus"].str.join("\n")[0].encode()).hexdigest()
            pending = self._pending(rows, old.rows if old.loci == checksum else [], loci, new)
            self._parse(path for row in pending.values() for path, _ in row.parts)
            self._write(pending, loci, new)
        manifest = Manifest(settings, checksum, [self._files[path] for path in self._sources], rows)
        manifest.partners = {str(s.path): str(s.partner) for s in sources if s.partner}
        origins = made = None
        if (conversion := self._conversion) and conversion.clusters:
            write_clusters(new / schema.CLUSTERS, conversion.clusters)
            manifest.conversion = conversion.record
            origins = [self._sources[row.parts[0][0]].intensities or "exported" for row in rows]
            made = describe(conversion.record, conversion.clusters.arrays)
            notes += conversion.notes
        finish_store(
            new,
            [row.sample for row in rows],
            loci.table,
            human=loci.human,
            build=self.survey.build,
            sources=manifest.to_json(),
            origins=origins,
            made=made,
        )
        replace_store(new, self.store, self.scratch)
        self._note_checksums()
        needed = {checksum for file in manifest.files for checksum in file.lists()}
        for path in self.lists.iterdir():
            if path.name not in needed:
                path.unlink()
        return Ingested(manifest, loci, len(self._staged), notes + loci.notes)

    @cached_property
    def _pool(self) -> Pool:
        """Started on first use: renaming samples needs no cluster."""
        fresh = [
            s
            for path, s in self._sources.items()
            if path in self._staged or path not in self._files
        ]
        size = sum(_text_bytes(Part(source)) for source in fresh or self.survey.sources)
        return self._stack.enter_context(self.open_pool(size // _BYTES_PER_VALUE))

    def _reusable(self, settings: dict[str, Any]) -> Manifest:
        """The files of the old store that have not changed, and the rows made only of them."""
        ours = not self.store.is_symlink() and schema.is_whole(self.store)
        old = read_manifest(self.store) if ours else None
        if old is None or old.settings != settings:
            return Manifest(settings, "", [], [])
        kept = {path.name for path in self.lists.iterdir()}
        old.files = [
            file
            for file in old.files
            if self._stamps.get(file.path) == file.stamp and kept.issuperset(file.lists())
        ]
        unchanged = {file.path for file in old.files}
        for row in old.rows:
            if not unchanged.issuperset(path for path, _ in row.parts):
                row.parts = []
        return old

    def _parse(self, paths: Iterable[str]) -> None:
        sources = [self._sources[p] for p in dict.fromkeys(paths) if p not in self._staged]
        self._staged |= staging.stage_idats([s for s in sources if s.layout == "idat"], self.lists)
        self._stage(
            [part for s in sources if s.layout != "idat" for part in staging.split_source(s)]
        )
        for source in sources:
            path = str(source.path)
            staged = self._staged[path]
            staging.check_samples(source, staged)
            self._files[path] = FileRecord.of(source, self._stamps[path], staged)

    def _stage(self, parts: Sequence[Part]) -> None:
        if not parts:
            return
        groups = batches(parts, [_text_bytes(part) // _BYTES_PER_VALUE for part in parts])
        tasks = {
            f"{group[0].source.path.name} ({number})": (group, self.scratch / "staged", self.lists)
            for number, group in enumerate(groups, 1 + len(self._staged))
        }
        (self.scratch / "staged").mkdir(exist_ok=True)
        results = self._pool.map("parse", staging.stage_parts, tasks)
        for group, staged_parts in zip(groups, results, strict=True):
            for part, staged in zip(group, staged_parts, strict=True):
                self._staged.setdefault(str(part.source.path), Staged()).extend(staged)
                self._file_checksums |= staged.checksums

    def _pending(
        self, rows: Sequence[RowRecord], old_rows: Sequence[RowRecord], loci: Loci, new: Path
    ) -> dict[int, RowRecord]:
        """The rows to write. Those made with other clusters than today's are among them."""
        if self._conversion:
            maps = [str(found.source.path) for found in self.survey.maps]
            for path in maps:
                self._file_checksums[path] = self._file_checksums[path] or Checksum().finish(
                    Path(path)
                )
            basis = [self._file_checksums[path] for path in maps], dict(self.columns)
            raw = self._of_intensities(dict(enumerate(rows)))
            if not self._conversion.plan(raw, loci, self.scratch / "polar", basis, self._stamps):
                stale = {tuple(row.parts) for row in raw.values()}
                for row in old_rows:
                    row.parts = [] if tuple(row.parts) in stale else row.parts
        return self._share_rows(rows, old_rows, new)

    def _of_intensities(self, rows: Mapping[int, RowRecord]) -> dict[int, RowRecord]:
        return {i: row for i, row in rows.items() if self._sources[row.parts[0][0]].intensities}

    def _share_rows(
        self, rows: Sequence[RowRecord], old_rows: Sequence[RowRecord], new: Path
    ) -> dict[int, RowRecord]:
        """Link in the rows that the old store has, and return the others."""
        old = {tuple(row.parts): index for index, row in enumerate(old_rows)}
        pending = {}
        for index, row in enumerate(rows):
            if (was := old.get(tuple(row.parts))) is None:
                pending[index] = row
                continue
            row.counts, row.coverage = old_rows[was].counts, old_rows[was].coverage
            shards = [schema.shard_path(self._real, signal, was) for signal in schema.SIGNALS]
            self._row_checksums[index] = list(map(self._noted.get, shards))
            for signal, shard in zip(schema.SIGNALS, shards, strict=True):
                share_file(shard, schema.shard_path(new, signal, index))
        return pending

    def _write(self, rows: Mapping[int, RowRecord], loci: Loci, new: Path) -> None:
        if rows:
            self._place(rows, loci, new)
            shutil.rmtree(self.scratch / "staged", ignore_errors=True)
        if self._conversion:
            raw = self._of_intensities(rows)
            self._row_checksums |= self._conversion.convert(raw, new, lambda: self._pool)

    def _place(self, rows: Mapping[int, RowRecord], loci: Loci, new: Path) -> None:
        """Put rows in genome order: in the store, or as θ and R in scratch files."""
        polar = self._conversion and self._conversion.polar
        targets = self.scratch / "targets"
        loci.keys.save_targets(targets, loci.table["locus"], loci.unplaced)
        edges = np.cumsum([0, *loci.table["chrom"].rle().struct.field("len")])
        work = [(index, [self._track(*part) for part in row.parts]) for index, row in rows.items()]
        work.sort(key=lambda item: item[1][0].order)  # so that a task meets few orders
        # A task sets up its placement once, which takes as long as writing a few rows.
        groups = batches(work, [loci.table.height] * len(work), least=12)
        tasks = {
            f"{rows[group[0][0]].sample} ({number})": (
                group,
                new,
                targets,
                self.lists,
                edges,
                polar,
            )
            for number, group in enumerate(groups, 1)
        }
        for group, results in zip(groups, self._pool.map("write", write_rows, tasks), strict=True):
            for (index, _), written in zip(group, results, strict=True):
                row = rows[index]
                row.counts, row.coverage = written.counts, written.coverage
                self._row_checksums[index] = written.checksums
                self._file_checksums |= written.scans
                self._check_row(row, clash=written.clash)

    def _note_checksums(self) -> None:
        # Removing the old store's links to shared rows changes their times, so that comes first.
        if (replaced := self.scratch / "replaced").is_dir():
            shutil.rmtree(replaced, ignore_errors=True)
        known = {p: (self._file_stamps[p], sha) for p, sha in self._file_checksums.items() if sha}
        for index, checksums in self._row_checksums.items():
            for signal, checksum in zip(schema.SIGNALS, checksums, strict=True):
                path = schema.shard_path(self._real, signal, index)
                known |= {path: (stamp(Path(path)), checksum)} if checksum else {}
        self._noted.replace(known)

    def _track(self, path: str, sample: str) -> Track:
        file, places = self._files[path], self._staged[path].places[sample]
        source = self._sources[path]
        scan = source if source.layout == "idat" else None
        return Track(file.signals, source.has_positions, file.order(sample), places, scan)

    def _check_row(self, row: RowRecord, *, clash: bool) -> None:
        for (path, sample), (stored, _, _, duplicate, *_) in zip(
            row.parts, row.counts, strict=True
        ):
            source = self._sources[path]
            if duplicate > max(stored / 2, 1):
                order = self._files[path].order(sample)
                raise checks.repeated_within(source, sample, order, self.lists)
        if not any(counts[0] for counts in row.counts):
            raise no_loci(self._sources[row.parts[0][0]], self.survey)
        if clash:
            path, sample = row.parts[-1]
            alike = (p for p, _ in row.parts if self._files[p].signals == self._files[path].signals)
            first = next(alike)
            other = row.parts[0][0] if first == path else first
            raise checks.repeated_sample(row.sample, self._sources[path], sample, other)


def _text_bytes(part: Part) -> int:
    source = part.source
    size = (part.stop or source.path.stat().st_size) - part.start
    if source.layout in SCANS:
        size = size * _BYTES_PER_VALUE // _SCAN_BYTES_PER_VALUE
    return size if is_plain(source.path) else 3 * size
