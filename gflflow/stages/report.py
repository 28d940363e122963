"""Stage `report`: everything that a run found, as one page."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gflflow.columns import ASSOCIATION, SEGREGATION
from gflflow.files import atomic
from gflflow.layout import Layout
from gflflow.loci import describe_recurrent, has_known_loci
from gflflow.report.association import Traits, describe_traits
from gflflow.report.findings import Findings
from gflflow.report.page import Run, render_page
from gflflow.report.results import Results
from gflflow.report.shortlist import with_shortlist
from gflflow.stages import STAGES
from gflflow.stages.job import Job, read_notes
from gflflow.stages.shared.caveats import export_caveats
from gflflow.stages.shared.finished import StoredSignals, load_fits, load_results, read_calls
from gflflow.store import Cohort
from gflflow.tables import read_table


def run(job: Job) -> None:
    paths = job.paths
    results = with_shortlist(load_results(paths), read_calls(paths))
    signals = StoredSignals(paths, results.members)
    findings = Findings(results, signals.loci)
    about = describe_run(paths, job.config, signals)
    about = replace(about, traits=_traits(paths, about, results))
    about.warnings.extend(export_caveats(paths))
    page = render_page(results, findings, about, signals, partial(load_fits, paths))
    with atomic(paths.report) as scratch:
        scratch.write_text(page, encoding="utf-8")
    job.figures["summary"] = describe_recurrent(findings.recurrent) + findings.sentences()


def _traits(paths: Layout, about: Run, results: Results) -> Traits:
    if not (notes := about.figures.get("association", {}).get("traits")):
        return Traits()
    files = (paths.association_files / f"{note['figure']}.svg" for note in notes)
    return describe_traits(
        notes,
        [file.read_text(encoding="utf-8") if file.exists() else "" for file in files],
        read_table(paths.association, ASSOCIATION),
        read_table(paths.segregation, SEGREGATION),
        results.regions,
    )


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
