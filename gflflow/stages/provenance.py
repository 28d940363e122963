"""Record the inputs, settings, versions and results of a run in provenance.json."""

import json
import shutil
from datetime import UTC, datetime

from gflflow.config.unused import unused_settings
from gflflow.files import atomic
from gflflow.stages.job import Job
from gflflow.stages.shared.reference_use import used_reference
from gflflow.workflow import provenance


def run(job: Job) -> None:
    job.skipped += unused_settings(job.config)  # here, as this stage follows any change to them
    # Snakemake removes provenance.json before a rerun. The copy spares hashing every input again.
    copy = job.paths.work / job.paths.provenance.name
    record = provenance.describe(job.config, provenance.read_record(copy), job.cores)
    if job.config["reference"] and (used := used_reference(job.paths)):
        _record_reference(job, record, used)
    record["results"] = provenance.result_checksums(job.paths)
    record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
    with atomic(job.paths.provenance) as scratch:
        scratch.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        shutil.copyfile(scratch, copy)


def _record_reference(job: Job, record: provenance.Record, used: provenance.Record) -> None:
    """List the reference that the calls were made with, whatever lies in its place by now."""
    others = [entry for entry in record["inputs"] if entry["setting"] != "reference"]
    if used["sha256"] not in (entry["sha256"] for entry in record["inputs"]):
        job.warnings.append(
            f"The reference {job.config['reference']} has changed since the calls were made. "
            "provenance.json has the one that was used. Run the command again to use the new one."
        )
    record["inputs"] = [*others, used]
