"""Record the inputs, settings, versions and results of a run in provenance.json."""

import json
import shutil
from datetime import UTC, datetime

from gflflow.config.unused import unused_settings
from gflflow.files import atomic
from gflflow.stages.job import Job
from gflflow.workflow import provenance


def run(job: Job) -> None:
    job.skipped += unused_settings(job.config)  # here, as this stage follows any change to them
    # Snakemake removes provenance.json before a rerun. The copy spares hashing every input again.
    copy = job.paths.work / job.paths.provenance.name
    record = provenance.describe(job.config, provenance.read_record(copy), job.cores)
    record["results"] = provenance.result_checksums(job.paths)
    record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
    with atomic(job.paths.provenance) as scratch:
        scratch.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        shutil.copyfile(scratch, copy)
