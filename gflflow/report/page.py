"""The one HTML file: text from a template, with its style, script and data inside."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import jinja2
import polars as pl

from gflflow import __version__
from gflflow.loci import RESEARCH_ONLY
from gflflow.report import findings as lists
from gflflow.report import narrative, quality
from gflflow.report.payload import Payload
from gflflow.report.results import Results
from gflflow.report.shortlist import MOST_CALLS
from gflflow.report.windows import FitLoader, Signals, ranked_events
from gflflow.wording import counted

_ASSETS = files("gflflow.report") / "assets"
_SCRIPTS = "draw table study layout pedigree signal clusters cohort charts identity main"
_MAX_BYTES = 28_000_000
_CALL_LIMITS = (MOST_CALLS, 70_000, 20_000)
_MAX_FINDINGS, _MAX_CONCERNS = 5, 10
_MAX_MESSAGES = 100


@dataclass(frozen=True)
class Run:
    """What a run says about itself."""

    name: str
    config: Mapping[str, Any]
    markers: int
    figures: narrative.Figures
    warnings: list[str]
    skipped: list[str]
    build: str = "build not stated"
    has_recurrent: bool = False  # whether any loci were looked up


def render_page(
    results: Results, findings: lists.Findings, run: Run, signals: Signals, load_fits: FitLoader
) -> str:
    """The text of report.html."""
    results = replace(results, calls=results.calls.with_columns(findings.labels()))
    events, chromosomes = ranked_events(results), signals.loci.chromosomes
    payload = Payload()
    payload.add_cohort(results, signals.loci)
    payload.add_signals(results, events, signals, load_fits)
    payload.add_clusters(results, events, signals)
    qc = quality.mark_odd_doses(quality.mark_outliers(results.qc))
    doubts = "passed", pl.col("flags").is_null(), pl.col("outlier").is_null(), ~pl.col("odd_dose")
    qc = qc.sort(doubts, maintain_order=True)
    payload.add_table("qc", qc, "qc.tsv", "most doubtful")
    pairs = quality.mark_odd_pairs(results.relatedness, len(chromosomes))
    payload.add_table("relatedness", pairs, "relatedness.tsv", "most unexpected")
    payload.add_table("recurrent", results.recurrent.drop_nulls("sample"), "recurrent.tsv")
    for name in ("mosaic", "disomy", "discordant", "mendel_errors", "shared_events", "concordance"):
        payload.add_table(name, getattr(results, name), f"{name}.tsv")
    payload.add_table("chromosomes", findings.chromosomes, "the changes of whole chromosomes")
    payload.data["oddDose"] = quality.ODD_DOSE
    payload.data["sexed"] = sexed = lists.sex_chromosomes(chromosomes)
    payload.data["hasPrior"] = run.config["method"] == "refined"
    payload.data["metrics"] = quality.metric_panels(qc, run.config["qc"])
    measures = results.overlap_summary.with_columns(
        label=pl.col("measure").replace(narrative.MEASURES)
    )
    payload.data["overlap"] = measures.drop_nulls("fraction").to_dicts()
    # The warnings that sum up qc.tsv would name each sample a second time.
    warnings = [text for text in run.warnings if not text.endswith(("qc.tsv.", "disomy.tsv."))]
    if len(warnings) > _MAX_MESSAGES:
        payload.left_out["warnings"] = (
            f"{len(warnings) - _MAX_MESSAGES:,} more warnings are in notes/."
        )

    # Long names and gene lists make some calls far larger than others.
    for limit in _CALL_LIMITS:
        payload.add_calls(results, events, limit)
        data = payload.packed()
        if len(data) <= _MAX_BYTES:
            break

    has_sex = not chromosomes.keys().isdisjoint(sexed)
    unsexed = set(results.members.filter(sex=0)["sample"]) if has_sex else set()
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "commas": "{:,}".format}
    return environment.from_string(_asset("page.html")).render(
        run=run,
        results=results,
        version=__version__,
        design=narrative.design_of(run.config, run.figures),
        tiles=narrative.tiles(results, findings, run.figures, run.config["method"]),
        warnings=warnings[:_MAX_MESSAGES],
        concerns=quality.concerns(qc, pairs, unsexed),
        findings=findings,
        lists=lists,
        unseen=results.recurrent.filter(pl.col("sample").is_null())["locus"].unique(
            maintain_order=True
        ),
        research_only=RESEARCH_ONLY,
        sexed=sexed,
        short_map=len(chromosomes) < quality.TELLING_CHROMOSOMES,
        has_doses=qc["x_copies"].is_not_null().any(),
        most_findings=_MAX_FINDINGS,
        most_concerns=_MAX_CONCERNS,
        measures=measures.to_dicts(),
        left_out=payload.left_out,
        methods=narrative.methods(results, run.config, run.figures, run.markers),
        citation=narrative.CITATION,
        style=_asset("style.css"),
        script="\n".join(_asset(f"{name}.js") for name in _SCRIPTS.split()),
        data=data,
    )


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
