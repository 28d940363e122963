"""Comparing cohort.zarr with the files that it was made from, and results with their checksums."""

import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.errors import InputError
from gflflow.intensities.channels import Floats
from gflflow.layout import Layout
from gflflow.readers.source import Source
from gflflow.store import integrity, schema
from gflflow.store.assemble import Placer, Track
from gflflow.store.clusters import read_clusters
from gflflow.store.cohort import Cohort
from gflflow.store.inputs import Inputs
from gflflow.store.lists import KeyIndex
from gflflow.store.loci import stored_loci, unite_loci
from gflflow.store.manifest import FileRecord, Manifest, read_manifest
from gflflow.store.merge import differences
from gflflow.store.polar import Polar, describe_markers
from gflflow.store.seals import REBUILD, forget_stamps
from gflflow.store.staging import Part, stage_parts
from gflflow.store.survey import Survey, survey_inputs
from gflflow.wording import examples

_MOST_LINES = 20
_ROUNDING = 1e-4  # Processors differ in the last bits of an arctangent or a logarithm.


@dataclass
class Verification:
    """Whether a store equals its sources, and what to tell the user."""

    ok: bool
    lines: list[str]


def verify(path: Path) -> Verification:
    """Check a cohort.zarr, a results.zarr or a reference, or both stores of a run directory."""
    paths = Layout(path)
    if not paths.cohort.exists() and not paths.results.exists():
        learned = any((path / name).is_dir() for name in ("markers", integrity.CHECKSUMS))
        return _verify_results(path) if learned else _verify_cohort(path)
    missing = Verification(False, [f"{paths.cohort} is missing. {schema.REINGEST}"])
    found = [_verify_cohort(paths.cohort) if paths.cohort.exists() else missing]
    found += [_verify_results(paths.results)] if paths.results.exists() else []
    return Verification(all(one.ok for one in found), [line for one in found for line in one.lines])


def _verify_results(path: Path) -> Verification:
    """Read every file, whatever its times say."""
    store = integrity.Store(path)
    if damage := store.damage():
        forget_stamps(path)
        return Verification(
            False, [f"{path} is damaged.", *_first([f"{d}." for d in damage]), REBUILD]
        )
    if store.parts():
        return Verification(True, [f"{path} is as it was written."])
    return Verification(True, [f"{path} has all its files, but no checksums to test them by."])


def _first(faults: list[str]) -> list[str]:
    more = [f"... and {len(faults) - _MOST_LINES:,} more."] * (len(faults) > _MOST_LINES)
    return [*faults[:_MOST_LINES], *more]


def _verify_cohort(store: Path) -> Verification:
    """Parse every source again, and compare each value, marker and position with the store.

    Scratch space for one file at a time is in TMPDIR.
    """
    if not store.is_dir():
        raise InputError("is not a run directory or a store", "Check the path.", store)
    try:
        schema.check_whole(store)
        manifest = read_manifest(store)
        if manifest is None:
            return Verification(False, [f"{store} does not record the files it was made from."])
        exported = not (store / "origin").is_dir() and "stores" not in manifest.settings
        if manifest.settings.get("subset") and not exported:
            cause = "samples were withdrawn from it, and it was merged or made from intensities"
            return Verification(False, [f"{store} cannot be verified: {cause}."])
        with tempfile.TemporaryDirectory(prefix="gflflow-verify-") as scratch:
            faults = _compare(Cohort(store), manifest, Path(scratch))
    except InputError as error:
        faults = [str(error)]
    if faults:
        return Verification(False, [f"{store} differs from its sources.", *_first(faults)])
    samples, loci = Cohort(store).shape
    return Verification(True, [f"{store} equals its sources: {samples:,} samples, {loci:,} loci."])


def _compare(cohort: Cohort, manifest: Manifest, scratch: Path) -> list[str]:
    if "stores" in manifest.settings:
        return differences(cohort, list(map(Path, manifest.settings["stores"])))
    paths = [Path(file.path) for file in manifest.files]
    reds = list(map(Path, manifest.partners.values()))
    maps = list(map(Path, manifest.settings["maps"]))
    if gone := [path for path in paths + reds + maps if not path.is_file()]:
        return [f"{path} is gone." for path in gone]
    survey = survey_inputs(
        Inputs(files=paths + reds + maps, named={*paths, *reds}),
        markers=maps,
        columns=manifest.settings["columns"],
        rules=manifest.settings.get("rules", 1),
    )
    if lost := set(paths) - {source.path for source in survey.sources}:
        return [f"{path} no longer holds signals." for path in sorted(lost)]
    survey.human = cohort.human
    survey.share_probes(scratch)
    comparison = _Comparison(cohort, manifest, scratch)
    if survey.intensities and not comparison.load_clusters(survey):
        return ["The sources hold intensities, and the store lacks the clusters that it used."]
    files = [comparison.check_file(source) for source in survey.sources]
    comparison.check_rows()
    comparison.check_loci(unite_loci(survey, files, scratch).table)
    return comparison.faults


class _Comparison:
    def __init__(self, cohort: Cohort, manifest: Manifest, scratch: Path) -> None:
        self.cohort, self.manifest, self.scratch = cohort, manifest, scratch
        self.names = pl.Series("locus", cohort.names.tolist(), pl.String)
        self.keys = KeyIndex(scratch)
        self.placer = Placer(scratch / "targets", scratch, len(self.names))
        self.rows: dict[str, dict[str, int]] = defaultdict(dict)  # file -> ID inside it -> row
        for index, row in enumerate(manifest.rows):
            for path, sample in row.parts:
                self.rows[path][sample] = index
        self.explained = {signal: np.zeros(len(manifest.rows), int) for signal in schema.SIGNALS}
        self.parts_read: Counter[int] = Counter()
        self.faults: list[str] = []

    def load_clusters(self, survey: Survey) -> bool:
        """Prepare to compute values as ingest did, if the store has the clusters that it used."""
        clusters = read_clusters(self.cohort.path / schema.CLUSTERS)
        if clusters is None or clusters.checksum != self.manifest.conversion.get("checksum"):
            return False
        polar = Polar(self.scratch / "polar", survey.intensities, survey.sources[0].rules)
        polar.start(
            describe_markers(stored_loci(self.cohort), survey.probes, self.cohort.build),
            self.cohort.position,
        )
        polar.save_centers(clusters.at(self.names))
        self.polar = polar.open()
        return True

    def check_file(self, source: Source) -> FileRecord:
        (staged,) = stage_parts([Part(source)], self.scratch, self.scratch)
        file, rows = FileRecord.of(source, [], staged), self.rows[str(source.path)]
        withdrawn = (
            file.samples.keys() - rows.keys() if self.manifest.settings.get("subset") else ()
        )
        if changed := sorted((rows.keys() ^ file.samples.keys()).difference(withdrawn)):
            self.faults.append(f"{source.path} has gained or lost samples: {examples(changed)}.")
        tracks = {
            sample: Track(file.signals, True, file.order(sample), staged.places[sample])
            for sample in file.samples
            if sample in rows
        }
        if self.keys.add(file.lists(), source)[0] is not None:
            self.keys.save_targets(self.placer.targets, self.names, self.names.clear())
        for sample, track in tracks.items():
            placement, row = self.placer.place(track), rows[sample]
            values = dict(zip(track.signals, track.read()[:, placement.rows], strict=True))
            if source.intensities:
                self._check_intensities(row, values, source)
                continue
            for signal, expected in values.items():
                self._check(row, signal, expected, placement.listed, f"{source.path} has")
        for name in {name for places in staged.places.values() for name, _ in places}:
            Path(name).unlink()
        return file

    def _check_intensities(self, row: int, values: dict[str, Floats], source: Source) -> None:
        """A sample's intensities wait on disk until the last of its files has been read."""
        waiting = self.scratch / f"{row}.npz"
        if waiting.exists():
            with np.load(waiting) as earlier:
                values |= {k: np.fmax(v, values.get(k, v)) for k, v in earlier.items()}
            waiting.unlink()
        self.parts_read[row] += 1
        if self.parts_read[row] < len(self.manifest.rows[row].parts):
            np.savez(waiting, allow_pickle=False, **values)
        elif len(values) == 2:  # Otherwise its values count as being in no source.
            signals = self.polar.convert(*self.polar.normalize(values))
            for signal, expected in zip(schema.SIGNALS, signals, strict=True):
                everywhere = np.ones(len(expected), bool)
                self._check(row, signal, expected, everywhere, f"{source.path} gives", _ROUNDING)

    def _check(
        self,
        row: int,
        signal: str,
        expected: Floats,
        listed: np.ndarray,
        who: str,
        tolerance: float = 0,
    ) -> None:
        stored = self.cohort.read(signal, [row])[0]
        same = (np.abs(expected - stored) <= tolerance) | (np.isnan(expected) & np.isnan(stored))
        self.explained[signal][row] += np.count_nonzero(listed & ~np.isnan(stored))
        (wrong,) = np.nonzero(listed & ~same)
        if len(wrong):
            self.faults.append(
                f"{self.manifest.rows[row].sample}: {len(wrong):,} {signal.upper()} values "
                f"differ. At {self.cohort.names[wrong[0]]} the store has "
                f"{stored[wrong[0]]:g}, and {who} {expected[wrong[0]]:g}."
            )

    def check_rows(self) -> None:
        if self.cohort.samples != [row.sample for row in self.manifest.rows]:
            self.faults.append("The sample IDs are not those that were ingested.")
        for signal, explained in self.explained.items():
            for index, row in enumerate(self.manifest.rows):
                present = np.count_nonzero(~np.isnan(self.cohort.read(signal, [index])))
                if extra := present - explained[index]:
                    self.faults.append(
                        f"{row.sample}: {extra:,} {signal.upper()} values are in no source."
                    )

    def check_loci(self, expected: pl.DataFrame) -> None:
        stored = stored_loci(self.cohort).cast(expected.schema)
        for table, other, what in ((expected, stored, "sources"), (stored, expected, "store")):
            only = table.join(other, on=table.columns, how="anti", maintain_order="left")["locus"]
            if len(only):
                self.faults.append(
                    f"Markers or positions found only in the {what}: {examples(only)}."
                )
