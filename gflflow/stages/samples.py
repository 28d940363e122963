"""Stage samples: the store's arrays, joined to the sample sheet and the pedigree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from gflflow.columns import PEDIGREE, SAMPLES
from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.readers.pedigree import (
    PedigreeFile,
    is_pedigree_header,
    read_pedigree_file,
    sheet_pedigree,
)
from gflflow.readers.sheet import Entry, Sheet, read_sheet
from gflflow.stages.job import Job
from gflflow.store import Cohort
from gflflow.store.manifest import Manifest, platform_labels, read_manifest
from gflflow.store.naming import Match, check_matches, match_arrays, stored_arrays
from gflflow.wording import counted, examples

_MOST_NAMED = 30


def run(job: Job) -> None:
    """Write the SAMPLES and PEDIGREE tables. An excluded array has no row in SAMPLES."""
    config = job.config
    pedigree = read_pedigree_file(config["pedigree"]) if config["pedigree"] else None
    sheet = read_sheet(config["samples"]) if config["samples"] else None
    manifest = read_manifest(job.paths.cohort)
    arrays = stored_arrays(job.paths.cohort, manifest)
    every = match_arrays(arrays, sheet, pedigree)
    check_matches(every, sheet, pedigree)
    for sample, count in Counter(match.sample for match in every).items():
        if count > 1:
            table = sheet or pedigree
            cause = f"gives the sample ID {sample!r} to {count} arrays"
            raise InputError(cause, "Give each its own.", table.path if table else job.paths.cohort)
    job.warnings += _partial_matches(every, sheet, pedigree)
    if sheet:
        job.skipped += _ignored_columns(sheet, pedigree)
    if sheet and not pedigree and (pedigree := sheet_pedigree(sheet)):
        job.warnings += pedigree.notes
        every = [
            replace(m, person=subject_of(m) if subject_of(m) in pedigree.people else None)
            for m in every
        ]
        pedigree = pedigree if any(match.person for match in every) else None
    rows = _included_rows(job, every, sheet)
    matches = [every[row] for row in rows]
    subjects = list(map(subject_of, matches))
    sexes = _sexes(matches, subjects, sheet, pedigree)
    entries = [match.entry or Entry(0) for match in matches]
    platforms = _platforms(job.paths.cohort, manifest, rows)
    samples = pl.DataFrame(
        {
            "sample": [match.sample for match in matches],
            "row": rows,
            "subject": subjects,
            "sex": [sexes.get(subject, 0) for subject in subjects],
            "batch": [entry.batch for entry in entries],
            "platform": [e.platform or found for e, found in zip(entries, platforms, strict=True)],
            "role": [entry.role or None for entry in entries],
        },
        schema=SAMPLES,
    )
    people = pl.DataFrame(schema=PEDIGREE)
    if pedigree:
        known = [sexes.get(person, 0) for person in pedigree.table["person"]]
        people = pedigree.table.with_columns(sex=pl.Series(known, dtype=pl.Int8))
    for result, path in ((samples, job.paths.samples), (people, job.paths.pedigree)):
        with atomic(path) as scratch:
            result.write_parquet(scratch)
    typed = {match.person for match in matches if match.person}
    job.figures |= {
        "samples": samples.height,
        "subjects": len(set(subjects)),
        "platforms": samples["platform"].n_unique(),
        "pedigree_people": people.height,
        "pedigree_typed": len(typed),
        "families": people.filter(pl.col("person").is_in(typed))["family"].n_unique(),
    }


def subject_of(match: Match) -> str:
    return match.person or (match.entry and match.entry.subject) or match.sample


def _included_rows(job: Job, matches: Sequence[Match], sheet: Sheet | None) -> list[int]:
    """The store's rows that the sheet does not exclude. The job's notes name the others."""
    excluded = {row: m.sample for row, m in enumerate(matches) if m.entry and m.entry.excluded}
    if sheet and len(excluded) == len(matches):
        raise InputError("excludes every array", "Clear some of its exclude column.", sheet.path)
    if excluded:
        job.figures["excluded"] = list(excluded.values())
        rest = " notes/samples.json lists all." if len(excluded) > _MOST_NAMED else ""
        job.skipped.append(
            f"The sample sheet excludes {counted(len(excluded), 'array')}: "
            f"{examples(excluded.values(), _MOST_NAMED)}.{rest}"
        )
    return [row for row in range(len(matches)) if row not in excluded]


def _ignored_columns(sheet: Sheet, pedigree: PedigreeFile | None) -> list[str]:
    notes, ignored = [], sheet.ignored
    if pedigree and pedigree.path.samefile(sheet.path):
        ignored = [name for name in ignored if name not in pedigree.columns]
    if ignored:
        notes.append(f"Columns of the sample sheet that were not used: {examples(ignored, 20)}.")
    if not pedigree and is_pedigree_header(["id", *ignored]):
        notes[0] += " To use its parents, give the same file as --pedigree too."
    if pedigree and any(entry.parents for entry in sheet.entries):
        notes.append("The sheet's Parent1 and Parent2 were not used, as there is a --pedigree.")
    return notes


def _sexes(
    matches: Sequence[Match],
    subjects: Sequence[str],
    sheet: Sheet | None,
    pedigree: PedigreeFile | None,
) -> dict[str, int]:
    sexes = dict(pedigree.table.select("person", "sex").iter_rows()) if pedigree else {}
    lines: dict[str, int] = {}
    for match, subject in zip(matches, subjects, strict=True):
        if not (sheet and match.entry and match.entry.sex):
            continue
        if not sexes.get(subject):
            sexes[subject], lines[subject] = match.entry.sex, match.entry.line
        if sexes[subject] != match.entry.sex:
            other = f"line {lines[subject]}" if subject in lines else "the pedigree"
            cause = f"gives {subject!r} another sex than {other} does"
            raise InputError(cause, "Correct one of them.", sheet.path, match.entry.line)
    return sexes


def _platforms(store: Path, manifest: Manifest | None, rows: Sequence[int]) -> list[str]:
    """For the arrays whose platform the sheet does not give."""
    if manifest:
        return platform_labels([manifest.rows[row].coverage for row in rows])
    stored = Cohort(store).platforms
    return [stored[row] if stored else "array1" for row in rows]


def _partial_matches(
    matches: Sequence[Match], sheet: Sheet | None, pedigree: PedigreeFile | None
) -> list[str]:
    notes = []
    lists: list[tuple[str, list[str]]] = []
    if sheet:
        notes += sheet.notes
        used = {match.entry for match in matches}
        unused = {e.sample or e.file: e.excluded for e in sheet.entries if e not in used}
        unlisted = [match.sample for match in matches if not match.entry]
        lists.append(("Samples not in the sample sheet, analyzed without its details", unlisted))
        lists.append(("Rows of the sample sheet that match no sample", list(unused)))
        missed = [name for name, excluded in unused.items() if excluded]
        lists.append(("Rows that say exclude, but match no array", missed * bool(unlisted)))
    if pedigree:
        notes += pedigree.notes
        typed = {match.person for match in matches}
        untyped = [person for person in pedigree.table["person"] if person not in typed]
        unrelated = [
            match.sample
            for match in matches
            if not (match.person or (match.entry and match.entry.excluded))
        ]
        lists.append(("Samples not in the pedigree, analyzed as unrelated", unrelated))
        lists.append(("People in the pedigree with no sample, kept as untyped", untyped))
    return notes + [
        f"{what} ({len(names):,}): {examples(names)}." for what, names in lists if names
    ]
