"""Making LRR and BAF from intensities: which clusters to use, learning them, and applying them."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gflflow.errors import InputError
from gflflow.intensities.clusters import Clusters
from gflflow.intensities.privacy import LEAST_PEOPLE
from gflflow.layout import reference_group
from gflflow.store import schema
from gflflow.store.clusters import ClusterSet, read_clusters
from gflflow.store.loci import Loci
from gflflow.store.manifest import Manifest, RowRecord, read_manifest, same_platform
from gflflow.store.polar import Polar, convert_task, describe_markers, learn_task, pilot_task
from gflflow.store.survey import Survey
from gflflow.store.tasks import Pool, batches
from gflflow.wording import counted, examples

LEAST_ARRAYS = 16  # With fewer, a new array's LRR is noisier than Illumina's cluster file makes it.
MOST_ARRAYS = 1000  # More would hardly move a center.
_LEARNED_VALUES = 4_000_000  # in one task
_LEAST_KNOWN = 0.9  # the share of an array's markers that the clusters of its type of array have
_LEAST_SHARED = 0.95  # the share of markers that must have clusters of enough people
_METHOD = 2  # Counts the changes to how clusters are made. Those of another are not kept.
_LEARN_AGAIN = "set ingest.clusters to learn"


@dataclass
class Conversion:
    """The rows of one ingest that come from intensities, all of one kind."""

    survey: Survey
    store: Path  # the old one
    reference: Path | None
    keep: bool  # the old store's clusters, when arrays are added or removed
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.kind = self.survey.intensities
        self.clusters: ClusterSet | None = None
        self.origin = self.store / schema.CLUSTERS
        self.record: dict[str, Any] = {"intensities": self.kind, "clusters": "cohort"}
        if self.reference:
            self._take_reference(reference_group(self.reference) / schema.CLUSTERS)

    def _take_reference(self, group: Path) -> None:
        self.clusters = read_clusters(group)
        if self.clusters is None:
            self.notes.append(
                f"The reference {self.reference} has no clusters, so they were learned from this "
                "run's arrays. Only a run that starts from intensities passes clusters on."
            )
            return
        if self.clusters.intensities != self.kind:
            raise InputError(
                f"has clusters of {self.clusters.intensities}, but the inputs are {self.kind}",
                "Give the same kind of files as the reference had, or leave it out.",
                group,
            )
        if not self.clusters.least_people:
            self.notes.append(
                f"The clusters of {self.reference} are from release 0.2.0. They can give a person "
                "away, so this run passes none on, and they are wrong in bead pools of rare "
                "variants. Make that reference again with gflflow rerun."
            )
        self.origin, self.record["clusters"] = group, "reference"

    def plan(
        self,
        rows: Mapping[int, RowRecord],
        loci: Loci,
        folder: Path,
        basis: object,
        stamps: Mapping[str, list[int]],
    ) -> bool:
        """Settle the clusters if they need no learning, and say whether old rows still hold.

        `basis` is whatever, besides the scans, would change every value.
        """
        markers = describe_markers(loci.table, self.survey.probes, self.survey.build)
        self.polar, self.names = Polar(folder, self.kind), loci.table["locus"]
        self.polar.start(markers, loci.table["position"].to_numpy())
        self.record |= {
            "basis": _digest([basis, self.kind, loci.human, self.survey.build, _METHOD]),
            "markers": hashlib.sha256(markers.data).hexdigest()[:16],
            "cohort": _digest(
                [
                    (row.parts, [stamps[p] for p, _ in row.parts])
                    for row in self._included(rows).values()
                ]
            ),
        }
        old = self._old_manifest()
        self.before = old.conversion if old else {}
        intensities = {file.path for file in old.files if file.signals[0] != "lrr"} if old else ()
        known = {_scan(row) for row in old.rows if row.parts[0][0] in intensities} if old else ()
        self.earlier = sum(_scan(row) in known for row in rows.values())
        if self.clusters is None and self.earlier:
            self._keep_old_clusters()
        if self.clusters is None:
            return False
        self.record["checksum"] = self.clusters.checksum
        return all(self.before.get(k) == self.record[k] for k in ("checksum", "basis", "markers"))

    def _included(self, rows: Mapping[int, RowRecord]) -> dict[int, RowRecord]:
        return {index: row for index, row in rows.items() if not row.excluded}

    def _old_manifest(self) -> Manifest | None:
        with suppress(InputError):
            return None if self.store.is_symlink() else read_manifest(self.store)
        return None

    def _keep_old_clusters(self) -> None:
        same = {key: self.before.get(key) == value for key, value in self.record.items()}
        if not (same["clusters"] and same["basis"] and (self.keep or same["cohort"])):
            return
        with suppress(InputError):  # Damaged clusters are learned again, with a warning.
            self.clusters = read_clusters(self.origin)
        if self.clusters and self.clusters.checksum != self.before["checksum"]:
            self.clusters = None
        if self.clusters and not same["cohort"]:
            self.record["cohort"] = self.before["cohort"]
            self.notes.append(
                f"The inputs have changed since this run learned its clusters from "
                f"{self.clusters.arrays:,} arrays. They were kept, so that earlier values stay as "
                f"they were. To learn from today's inputs, as a new run would, {_LEARN_AGAIN}."
            )

    def _require(self, count: int, rows: Mapping[int, RowRecord], usable: str = "") -> None:
        if count < LEAST_ARRAYS:
            lacking = f" The reference {self.reference} has no clusters." * bool(self.reference)
            raise InputError(
                f"The inputs have {counted(count, usable + 'array')} of intensities without LRR "
                f"({examples((row.sample for row in rows.values()), 3)}), and learning clusters "
                f"takes at least {LEAST_ARRAYS}.{lacking}",
                "Add more arrays of this type, from any people; or give an earlier run of such "
                "files as --reference; or give GTC files or exports that hold LRR and BAF.",
            )

    def convert(
        self, rows: Mapping[int, RowRecord], new: Path, pool: Callable[[], Pool]
    ) -> dict[int, list[str]]:
        """Write these rows, whose polar files are ready, and return their shards' checksums."""
        if self.clusters is None:
            self.clusters = self._learn(self._included(rows), pool())
            self.record["checksum"] = self.clusters.checksum
        if self.earlier and any(
            self.before.get(k) != self.record[k] for k in ("checksum", "basis")
        ):
            self.notes.append(
                f"The LRR and BAF of {counted(self.earlier, 'array')} that this run already held "
                "have changed, because the clusters, the map or the build did."
            )
        if not rows:
            return {}
        self.polar.save_centers(self.clusters.at(self.names))
        groups = batches(list(rows), [len(self.names)] * len(rows))
        tasks = {
            f"{rows[g[0]].sample} ({n})": (self.polar, g, new) for n, g in enumerate(groups, 1)
        }
        checksums, dark, unknown = {}, [], 0
        for group, results in zip(groups, pool().map("convert", convert_task, tasks), strict=True):
            for index, result in zip(group, results, strict=True):
                row = rows[index]
                if result.lrr < _LEAST_KNOWN * result.measured:
                    raise self._other_array(row, result.lrr, result.measured)
                row.counts[0][4:] = row.counts[0][4] - result.lrr, row.counts[0][5] - result.baf
                checksums[index] = result.checksums
                dark += [row.sample] * (not result.measured)
                unknown = max(unknown, result.measured - result.lrr)
        if dark:
            self.notes.append(f"Arrays with no intensity, stored as missing: {examples(dark)}.")
        if unknown:
            self.notes.append(
                f"Up to {unknown:,} markers of an array have no clusters, and no LRR."
            )
        return checksums

    def _learn(self, rows: Mapping[int, RowRecord], pool: Pool) -> ClusterSet:
        self._require(len(rows), rows)
        first = next(iter(rows.values()))
        for row in rows.values():
            if not same_platform(int(first.coverage, 16), int(row.coverage, 16)):
                raise InputError(
                    f"has largely other markers for {row.sample} than {first.parts[0][0]} has for "
                    f"{first.sample}, and one run learns the clusters of one type of array",
                    "Run each type on its own, or export LRR and BAF.",
                    row.parts[0][0],
                )
        normal = [index for index, row in rows.items() if not row.tumor]
        if len(normal) < LEAST_ARRAYS:
            normal = list(rows)
            self.notes.append(
                f"With fewer than {LEAST_ARRAYS} normal arrays, clusters were learned from the "
                "tumors too, which weakens events that many share. A --reference avoids that."
            )
        spaced = np.linspace(0, len(normal) - 1, min(len(normal), MOST_ARRAYS))
        chosen = np.array(normal)[spaced.round().astype(int)]
        (pilot,) = pool.map("learn", pilot_task, {"pilot": (self.polar, chosen.tolist())})
        sound = chosen[pilot.sound].tolist() if pilot else []
        self._require(len(sound), rows, "usable ")
        if failed := [rows[index].sample for index in sorted(set(chosen.tolist()) - set(sound))]:
            self.notes.append(
                f"Too noisy or too empty to learn clusters from, but stored ({len(failed):,}): "
                f"{examples(failed)}."
            )
        size, step = len(self.names), _LEARNED_VALUES // len(sound)
        tasks = {
            f"{self.names[start]} ({start + 1})": (
                self.polar,
                sound,
                slice(start, min(start + step, size)),
                pilot,
            )
            for start in range(0, size, step)
        }
        pieces = zip(*pool.map("learn", learn_task, tasks), strict=True)
        own, shared = (Clusters(*map(np.hstack, zip(*p, strict=True))) for p in pieces)
        clusters = ClusterSet(self.names, own, self.kind, len(sound))
        if np.isfinite(shared.r).sum() >= _LEAST_SHARED * np.isfinite(own.r).sum():
            clusters.shareable = replace(clusters, centers=shared, least_people=LEAST_PEOPLE)
        else:
            self.notes.append(
                "The arrays are of so few people that their clusters would give them away, so "
                "this run's reference has no clusters."
            )
        return clusters

    def _other_array(self, row: RowRecord, known: int, measured: int) -> InputError:
        assert self.clusters is not None
        remedy = "Give a reference of this type of array, or leave it out."
        if self.record["clusters"] == "cohort":
            remedy = f"Run each type of array with its own --out, or {_LEARN_AGAIN}."
        return InputError(
            f"has clusters for only {known:,} of the {measured:,} markers of {row.sample}, so it "
            f"is of another array: it has names such as {self.clusters.names[0]!r}",
            remedy,
            self.origin,
        )


def describe(record: Mapping[str, Any], arrays: int) -> str:
    """A sentence on how a store's values were made, from its manifest's record."""
    origin = "a reference" if record["clusters"] == "reference" else "this cohort"
    return (
        f"LRR and BAF were computed from {record['intensities']}, with clusters learned from "
        f"{arrays:,} arrays of {origin}."
    )


def _scan(row: RowRecord) -> tuple[str, str]:
    """What an array is known by, even if its folder has moved."""
    path, inner = row.parts[0]
    return "" if inner else Path(path).name, inner


def _digest(facts: Sequence[object]) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]
