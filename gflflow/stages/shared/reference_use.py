"""Holding a run to one whole reference of its own build, and recording which that was."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.layout import Layout, reference_group
from gflflow.readers.genome import human_build, is_other_species
from gflflow.stages.job import Job
from gflflow.store import Cohort
from gflflow.store.schema import CLUSTERS, read_metadata
from gflflow.store.seals import check_reference
from gflflow.workflow.provenance import Record, describe_input
from gflflow.workflow.record import drop_receipts

# The stages that read a reference, in order.
READERS = ("ingest", "normalize", "call")


@contextmanager
def one_reference(job: Job) -> Iterator[None]:
    """Around a stage: raise unless the reference is the one that earlier stages read, throughout.

    Ingest reads only its clusters, and is not repeated when the rest of it changes.
    """
    if job.stage == "ingest":
        _record(job.paths).unlink(missing_ok=True)
    if not job.config["reference"] or job.stage not in READERS:
        yield
        return
    group = reference_group(job.config["reference"])
    used = _read_record(job.paths)
    parts = {"ingest": ["clusters"], "normalize": ["clusters", "whole"], "call": ["whole"]}
    now = {part: _describe(group, part, used.get(part)) for part in parts[job.stage]}
    shared = "clusters" if job.stage == "normalize" else "whole"
    if shared in used and used[shared].get("sha256") != now[shared].get("sha256"):
        raise _changed(job)
    if _is_reference(group):
        check_reference(group)
        _check_build(job, group)
    try:
        yield
    finally:  # A reference that changes under a stage may well make it fail.
        for part, before in now.items():
            if _describe(group, part, before).get("sha256") != before.get("sha256"):
                raise _changed(job)
    with atomic(_record(job.paths)) as scratch:
        scratch.write_text(json.dumps(used | now), encoding="utf-8")


def used_reference(paths: Layout) -> Record | None:
    """The reference that the calls were made with, as provenance lists an input."""
    return _read_record(paths).get("whole") or None


def _record(paths: Layout) -> Path:
    return paths.work / "reference.json"


def _read_record(paths: Layout) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(_record(paths).read_bytes()))
    return {}


def _describe(group: Path, part: str, before: Record | None) -> Record:
    """Empty if there is no such part."""
    path = group / CLUSTERS if part == "clusters" else group
    with suppress(InputError, FileNotFoundError):  # Its files are being replaced.
        if (path / "zarr.json").exists():
            return describe_input("reference", path, before)
    return {}


def _is_reference(group: Path) -> bool:
    """Whether it is meant for one. The stages have their own words for any other folder."""
    return any((group / name).exists() for name in ("first", CLUSTERS, "cloud"))


def _check_build(job: Job, group: Path) -> None:
    theirs = read_metadata(group).get("attributes", {}).get("build")
    stated = job.config["build"] or (job.stage != "ingest" and Cohort(job.paths.cohort).build)
    if (
        theirs
        and stated
        and (human_build(stated) not in (None, theirs) or is_other_species(stated))
    ):
        raise InputError(
            f"is in another build ({theirs}) than this run, which is said to be in {stated}",
            "Correct --build, or give a reference that was made in this run's build.",
            job.config["reference"],
        )


def _changed(job: Job) -> InputError:
    """The error, once the stages that may have read another reference are marked as not done."""
    for stage in READERS:
        drop_receipts(job.paths, stage)
    remedy = "Run the command again, to use it as it is now."
    return InputError("was changed while this run was using it", remedy, job.config["reference"])
