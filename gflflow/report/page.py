"""The one HTML file: text from a template, with its style, script and data inside."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from gflflow import __version__
from gflflow.loci import RESEARCH_ONLY
from gflflow.readers.genome import human_build
from gflflow.report import findings as lists
from gflflow.report import narrative, quality
from gflflow.report.association import Traits
from gflflow.report.carriers import with_carrier_counts
from gflflow.report.cytobands import Cytobands, shipped_cytobands
from gflflow.report.iscn import Notation
from gflflow.report.payload import Payload
from gflflow.report.profiles import Profiles
from gflflow.report.results import Results
from gflflow.report.shortlist import MOST_CALLS
from gflflow.report.templates import render
from gflflow.report.windows import FitLoader, Signals, genome_windows, ranked_events
from gflflow.wording import counted

_SCRIPTS = (
    *("draw", "address", "study", "search", "table", "layout", "pedigree", "signal", "genome"),
    *("sample", "clusters", "cohort", "charts", "identity", "viewer", "association", "main"),
)
_MAX_BYTES = 28_000_000
_CALL_LIMITS = (MOST_CALLS, 70_000, 20_000)
# More of these are behind a link, or folded.
_MAX_FINDINGS, _MAX_CONCERNS = 5, 25
_MAX_MESSAGES = 100
# Samples' pages: the most that the report holds, their calls in all, and each genome's markers.
_MAX_PROFILES, _MAX_PROFILE_CALLS, _GENOME_POINTS = 150, 15_000, 8000


@dataclass(frozen=True)
class Run:
    """What a run says about itself."""

    name: str
    config: Mapping[str, Any]
    markers: int
    figures: narrative.Figures
    warnings: list[str]
    skipped: list[str]
    stated_build: str | None = None
    guessed_build: str | None = None
    has_recurrent: bool = False  # whether any loci were looked up
    traits: Traits = field(default_factory=Traits)

    @property
    def build(self) -> str:
        guess = f"{self.guessed_build}, a guess" if self.guessed_build else "build not stated"
        return self.stated_build or guess

    @property
    def assembly(self) -> str | None:
        """The build as ISCN names it."""
        name = self.stated_build or self.guessed_build
        return human_build(name or "") or name or None


def render_page(
    results: Results, findings: lists.Findings, run: Run, signals: Signals, load_fits: FitLoader
) -> str:
    """The text of report.html."""
    results = replace(
        results,
        calls=results.calls.with_columns(findings.labels()),
        regions=with_carrier_counts(results, results.regions),
    )
    loci, events, bands = signals.loci, ranked_events(results), shipped_cytobands(run.assembly)
    qc, pairs, _ = review = quality.review(results, loci.chromosomes, run.config["qc"])
    payload = Payload(run.traits.notable)
    payload.add_cohort(results)
    busiest = results.tally.by_span.group_by("chrom").agg(pl.sum("len")).sort("len", "chrom")
    names = payload.add_chromosomes(loci, busiest["chrom"].reverse().to_list(), bands)

    arrays = _arrays_with_pages(results, findings, qc)
    profiles = Profiles(
        results, findings, review, signals, Notation(run.assembly, bands, loci), arrays
    )
    payload.data["profiles"] = [profiles.of(array) for array in arrays]
    payload.data["about"] = about_samples(results, run, bands, payload)
    if len(arrays) < len(qc):
        payload.left_out["profiles"] = (
            f"Samples' pages are included for {len(arrays):,} of {len(qc):,} arrays, starting "
            "with those that have findings. gflflow report writes any other."
        )
    genome = genome_windows(loci, names, set(arrays), _GENOME_POINTS)
    payload.add_signals(results, events, genome, signals, load_fits)
    payload.add_clusters(results, events, signals)
    payload.add_table("association", run.traits.tests, "association.tsv")
    payload.add_table("segregation", run.traits.segregation, "segregation.tsv")
    payload.add_table("qc", qc, "qc.tsv", "most doubtful")
    payload.add_table("relatedness", pairs, "relatedness.tsv", "most unexpected")
    payload.add_table("recurrent", results.recurrent.drop_nulls("sample"), "recurrent.tsv")
    for name in ("mosaic", "disomy", "discordant", "mendel_errors", "shared_events", "concordance"):
        payload.add_table(name, getattr(results, name), f"{name}.tsv")
    payload.add_table("chromosomes", findings.chromosomes, "the changes of whole chromosomes")
    payload.add_table("homozygous", findings.homozygous, "the notes on homozygosity")
    payload.data["oddDose"] = quality.ODD_DOSE
    payload.data["sexed"] = findings.sexed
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

    return render(
        "page.html",
        _SCRIPTS,
        run=run,
        results=results,
        version=__version__,
        design=narrative.design_of(run.config, run.figures),
        tiles=narrative.tiles(results, findings, run.figures, run.config["method"]),
        warnings=warnings[:_MAX_MESSAGES],
        concerns=qc.drop_nulls("concern"),
        kinship_notices=quality.kinship_notices(pairs),
        findings=findings,
        lists=lists,
        unseen=results.recurrent.filter(pl.col("sample").is_null())["locus"].unique(
            maintain_order=True
        ),
        research_only=RESEARCH_ONLY,
        sexed=findings.sexed,
        short_map=len(loci.chromosomes) < quality.TELLING_CHROMOSOMES,
        has_doses=qc["x_copies"].is_not_null().any(),
        most_findings=_MAX_FINDINGS,
        most_concerns=_MAX_CONCERNS,
        measures=measures.to_dicts(),
        left_out=payload.left_out,
        methods=narrative.methods(results, run.config, run.figures, run.markers),
        citation=narrative.CITATION,
        data=data,
    )


def about_samples(results: Results, run: Run, bands: Cytobands, payload: Payload) -> dict[str, Any]:
    """What every sample's page says of the run, and of what the run could not tell."""
    caveats = []
    if not run.assembly:
        caveats.append("The genome build is not stated, so ISCN lacks it. Give the run --build.")
    elif not run.stated_build:
        caveats.append(f"The build, {run.assembly}, is a guess. Give the run --build to be sure.")
    if not bands:
        caveats.append(
            f"There are no cytobands for {run.assembly or 'this genome'}, so ISCN names no band. "
            "Give gflflow report a file of them with --cytobands."
        )
    if "genes" not in results.calls.columns:
        caveats.append("Genes were not looked up. Give gflflow report a file of them with --genes.")
    if not run.has_recurrent:
        caveats.append("Recurrent CNVs were not looked up: no loci are known for this build.")
    elif len(unseen := results.recurrent.filter(pl.col("sample").is_null())["locus"].unique()):
        loci = counted(len(unseen), "recurrent locus", "recurrent loci")
        caveats.append(f"The array has too few markers at {loci}, which recurrent.tsv lists.")
    caveats += [text for name, text in payload.left_out.items() if name == "contigs"]
    parts = f"Run {run.name}", counted(run.markers, "marker"), run.build, f"gflflow {__version__}"
    return {"run": " · ".join(parts), "caveats": caveats}


def _arrays_with_pages(results: Results, findings: lists.Findings, qc: pl.DataFrame) -> list[str]:
    """As many as there is room for: each list's first samples, then its next, then the rest."""
    tables = (
        *(findings.chromosomes, findings.recurrent, findings.large_rare, findings.de_novo),
        *(findings.mosaic, findings.homozygous, findings.discordant, findings.somatic),
        qc.drop_nulls("concern"),
    )
    turns = pl.concat(
        table.select(pl.col("sample").unique(maintain_order=True)).with_row_index("turn")
        for table in tables
    )
    turn = turns.group_by("sample").agg(pl.min("turn"))
    counts = results.tally.by_unit.group_by(unit="sample").agg(calls=pl.sum("len"))
    arrays = (
        results.members.join(turn, on="sample", how="left", maintain_order="left")
        .join(turn, left_on="unit", right_on="sample", how="left", maintain_order="left")
        .join(counts, on="unit", how="left", maintain_order="left")
        .sort(pl.min_horizontal("turn", "turn_right"), nulls_last=True, maintain_order=True)
        .filter(pl.col("calls").fill_null(0) <= _MAX_PROFILE_CALLS // 10)
        .filter(pl.col("calls").fill_null(0).cum_sum() <= _MAX_PROFILE_CALLS)
    )
    return arrays["sample"].head(_MAX_PROFILES).to_list()
