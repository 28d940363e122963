"""Stage `report`: everything that a run found, as one page."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from gflflow.files import atomic
from gflflow.layout import Layout
from gflflow.loci import describe_recurrent, has_known_loci
from gflflow.report.findings import Findings
from gflflow.report.page import Run, render_page
from gflflow.report.shortlist import with_shortlist
from gflflow.stages import STAGES
from gflflow.stages.job import Job, read_notes
from gflflow.stages.shared.caveats import export_caveats
from gflflow.stages.shared.finished import StoredSignals, load_fits, load_results, read_calls
from gflflow.store import Cohort


def run(job: Job) -> None:
    paths = job.paths
    results = with_shortlist(load_results(paths), read_calls(paths))
    signals = StoredSignals(paths, results.members)
    findings = Findings(results, signals.loci)
    about = describe_run(paths, job.config, signals)
    about.warnings.extend(export_caveats(paths))
    page = render_page(results, findings, about, signals, partial(load_fits, paths))
    with atomic(paths.report) as scratch:
        scratch.write_text(page, encoding="utf-8")
    job.figures["summary"] = describe_recurrent(findings.recurrent) + findings.sentences()


def describe_run(paths: Layout, config: Mapping[str, Any], signals: StoredSignals) -> Run:
    notes = read_notes(paths, STAGES[: STAGES.index("exports")])
    return Run(
        name=paths.root.resolve().name,
        config=config,
        markers=len(signals.loci.position),
        figures={stage: note["figures"] for stage, note in notes.items()},
        warnings=[text for note in notes.values() for text in note["warnings"]],
        skipped=[text for note in notes.values() for text in note["skipped"]],
        stated_build=config["build"] or Cohort(paths.cohort).build,
        guessed_build=signals.build,
        has_recurrent=has_known_loci(signals.build) or bool(config["annotate"]["recurrent"]),
    )
