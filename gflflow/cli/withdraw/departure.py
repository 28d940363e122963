"""Who leaves a run, what that deletes, and what is left."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path

import polars as pl

from gflflow.columns import PEDIGREE
from gflflow.config import Config, defaults
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.readers.pedigree import read_pedigree_file, sheet_pedigree
from gflflow.readers.phenotypes import read_phenotypes
from gflflow.readers.sheet import Entry, read_sheet
from gflflow.stages.samples import subject_of
from gflflow.stages.shared.traits import read_affection, subjects_of_rows
from gflflow.store import schema
from gflflow.store.manifest import read_manifest
from gflflow.store.naming import match_arrays, stored_arrays
from gflflow.store.subset import write_subset
from gflflow.tables import read_table
from gflflow.wording import counted, examples
from gflflow.workflow import record, replacement

_MOST_NAMED = 30


class Departure:
    """Some people of a run, each named by a subject or by any of their arrays."""

    def __init__(self, paths: Layout, config: Config, names: Sequence[str]) -> None:
        self.paths, self.config = paths, config
        schema.check_whole(paths.cohort)
        sheet = read_sheet(config["samples"]) if config["samples"] else None
        pedigree = read_pedigree_file(config["pedigree"]) if config["pedigree"] else None
        self._manifest = read_manifest(paths.cohort)
        arrays = stored_arrays(paths.cohort, self._manifest)
        self._matches = match_arrays(arrays, sheet, pedigree)
        pedigree = pedigree or (sheet_pedigree(sheet) if sheet else None)
        self._pedigree = pedigree.table if pedigree else pl.DataFrame(schema=PEDIGREE)
        self._subjects = list(map(subject_of, self._matches))
        self.subjects = {self._find(name) for name in names}
        self.rows = [row for row, who in enumerate(self._subjects) if who in self.subjects]
        self._kept = [row for row, who in enumerate(self._subjects) if who not in self.subjects]
        if all((self._matches[row].entry or Entry(0)).excluded for row in self._kept):
            raise InputError("No array would be left", "Delete the whole folder.", paths.root)

    def _find(self, name: str) -> str:
        found = {
            subject
            for match, subject in zip(self._matches, self._subjects, strict=True)
            if name in (match.sample, subject)
        } or {name} & set(self._pedigree["person"])
        if len(found) > 1:
            cause = f"{name!r} is one person's array and another person's ID"
            raise InputError(cause, f"Use another of their IDs: {examples(sorted(found))}.")
        if not found:
            known = examples(match.sample for match in self._matches)
            cause = f"has no sample or subject {name!r}"
            remedy = f"It has {known}."
            if self.paths.withdrawals.exists():
                remedy += " If they were withdrawn earlier, `gflflow rerun` brings it up to date."
            raise InputError(cause, remedy, self.paths.root)
        return found.pop()

    # What the user is told

    def describe(self) -> Iterator[str]:
        paths = self.paths
        yield f"This withdraws from {paths.root}:"
        for subject in sorted(self.subjects):
            own = [self._matches[row].sample for row in self.rows if self._subjects[row] == subject]
            yield (
                f"  - {subject}, with {counted(len(own), 'array')}"
                + f": {', '.join(own)}" * bool(own)
            )
        derived = [path.name for path in replacement.derived(paths) if path.parent == paths.root]
        yield "It deletes, for good:"
        yield f"  - their signals and records in {paths.cohort.name}"
        if (paths.cohort / schema.CLUSTERS).exists():
            yield "  - its genotype clusters; the others keep the LRR and BAF that those gave"
        yield f"  - {', '.join([*derived, paths.work.name])}"
        yield f"It then calls the other {counted(len(self._kept), 'array')} again, from the store."
        yield "It does not touch these, which may hold their data:"
        yield from (f"  - {line}" for line in self._untouched())

    def _untouched(self) -> Iterator[str]:
        paths, config = self.paths, self.config
        rows = [self._manifest.rows[row] for row in self.rows] if self._manifest else []
        files = [path for row in rows for path, _ in row.parts]
        partners = self._manifest.partners if self._manifest else {}
        files += [partners[path] for path in files if path in partners]
        files += [config["samples"], config["pedigree"], config["association"]["phenotypes"]]
        files += [path for path in config["inputs"] if Path(path, "zarr.json").exists()]
        own = paths.cohort, paths.retained
        for file in dict.fromkeys(filter(None, files)):
            if not any(map(Path(file).is_relative_to, own)):
                yield file
        if config["reference"]:
            yield f"the reference {config['reference']}, if it was learned from them"
        if others := replacement.foreign(paths):
            yield f"your own files in the run: {examples((p.name for p in others), _MOST_NAMED)}"
        if twins := self._duplicates():
            yield f"arrays with the same genome under another ID: {examples(twins, _MOST_NAMED)}"
        yield "copies of this run, and other runs that took it as their input or reference"

    def _duplicates(self) -> list[str]:
        if not self.paths.relatedness.exists():
            return []
        leaving = {self._matches[row].sample for row in self.rows}
        pairs = read_table(self.paths.relatedness).filter(observed="duplicate")
        joined = (set(pair) for pair in pairs["sample_a", "sample_b"].rows() if leaving & set(pair))
        return sorted(set().union(*joined) - leaving)

    # What is left

    def write_remainder(self, new: Layout) -> None:
        """Write the store, the side tables and the config that the run will go on from."""
        names = {row: self._matches[row].sample for row in self._kept}
        write_subset(self.paths.cohort, new.cohort, names)
        new.retained.mkdir()

        def saved(name: str, rows: Iterable[Sequence[object]]) -> str | None:
            header, *body = rows
            if not body:
                return None
            with (new.retained / name).open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, quoting=csv.QUOTE_ALL).writerows([header, *body])
            return str(self.paths.retained / name)

        config: Config = self.config | {"inputs": [str(self.paths.cohort)]}
        config["ingest"] = defaults()["ingest"]
        if config["samples"] or config["pedigree"]:
            config["samples"] = saved("samples.csv", self._sheet_rows())
            config["pedigree"] = saved("pedigree.csv", self._pedigree_rows())
        if config["design"] == "pedigree" and not config["pedigree"]:
            config["design"] = "auto"
        if config["association"]["phenotypes"]:
            path = saved("phenotypes.csv", self._phenotype_rows())
            config["association"] = (
                config["association"] | {"phenotypes": path} if path else defaults()["association"]
            )
        record.publish_config(new, config)

    def _sheet_rows(self) -> Iterator[Sequence[object]]:
        yield "sample", "subject", "sex", "batch", "platform", "role", "exclude"
        for row in self._kept:
            entry = self._matches[row].entry or Entry(0)
            details = entry.sex, entry.batch, entry.platform, entry.role, "yes" * entry.excluded
            yield self._matches[row].sample, self._subjects[row], *details

    def _pedigree_rows(self) -> Iterator[Sequence[object]]:
        """A parent who leaves stays as a nameless link, so that the others remain relatives."""
        yield "family", "id", "father", "mother", "sex", "affection"
        table = self._pedigree
        if {self._subjects[row] for row in self._kept}.isdisjoint(table["person"]):
            return
        taken = {*table["person"], *table["family"], *self._subjects}
        spare = (name for k in count(1) if (name := f"withdrawn-{k}") not in taken)
        hidden = dict(zip(sorted(self.subjects), spare, strict=False))
        parents = {*table["father"], *table["mother"]}
        values, coded = read_affection(self.config, []) or ({}, None)
        for person, family, father, mother, sex in table.select(*PEDIGREE).rows():
            value: object = None if person in self.subjects else values.get(person)
            if coded and coded.binary and value is not None:
                value = "affected" if value else "unaffected"
            if person in parents or person not in self.subjects:
                people = (hidden[p] if p in self.subjects else p for p in (person, father, mother))
                yield hidden.get(family, family), *people, sex, value

    def _phenotype_rows(self) -> Iterator[Sequence[object]]:
        file = read_phenotypes(self.config["association"]["phenotypes"])
        yield "IID" if file.plink else "subject", *file.names
        names = [match.sample for match in self._matches]
        arrays = pl.DataFrame({"sample": names, "unit": names, "subject": self._subjects})
        cells = [file.column(name).cells for name in file.names]
        for row, subject in subjects_of_rows(file, arrays).items():
            if subject not in self.subjects:
                yield subject, *(column[row] for column in cells)
