"""One array's page as a file of its own. Of other people, it holds only the parents' signals."""

from dataclasses import replace

from gflflow.report.carriers import with_carrier_counts
from gflflow.report.cytobands import Cytobands
from gflflow.report.findings import Findings
from gflflow.report.iscn import Notation
from gflflow.report.page import Run, about_samples
from gflflow.report.payload import Payload
from gflflow.report.profiles import Profiles
from gflflow.report.quality import review
from gflflow.report.results import Results
from gflflow.report.templates import render
from gflflow.report.windows import FitLoader, Signals, Window, genome_windows

_GENOME_POINTS = 100_000
_MOST_PLOTS = 200


def render_sample_page(
    results: Results,
    run: Run,
    signals: Signals,
    load_fits: FitLoader,
    bands: Cytobands,
    array: str,
    parent_line: str | None = None,
) -> str:
    """`results` has all calls of the array and of those with its genome."""
    loci = signals.loci
    findings = Findings(results, loci)
    results = replace(results, calls=results.calls.with_columns(findings.labels()))
    units = [results.kin.unit[name] for name in (array, *results.alike(array), parent_line) if name]
    own = results.calls.filter(results.calls["sample"].is_in(units))
    regions = results.regions.join(own, on="region", how="semi")
    results = replace(results, regions=with_carrier_counts(results, regions))
    profile = Profiles(
        results,
        findings,
        review(results, loci.chromosomes, run.config["qc"]),
        signals,
        Notation(run.assembly, bands, loci),
        [array],
        {array: parent_line} if parent_line else None,
    ).of(array)

    windows: dict[tuple[str, int, int], Window] = {}
    gone = profile["comparison"]["gone"] if profile["comparison"] else []
    for event in (gone + profile["events"])[:_MOST_PLOTS]:
        span = event["chrom"], event["low"], event["high"]
        window = windows.setdefault(span, Window(*span, loci.around(*span), {array}))
        if event["reasons"] or event in gone:
            window.arrays |= {name for name, _ in profile["beside"]}
    payload = Payload()
    names = payload.add_chromosomes(loci, [event["chrom"] for event in profile["events"]], bands)
    genome = genome_windows(loci, names, {array}, _GENOME_POINTS)
    payload.add_windows(list(windows.values()), genome, signals, load_fits)
    payload.data |= {"profiles": [profile], "about": about_samples(results, run, bands, payload)}
    return render(
        "sample.html",
        ("draw", "signal", "genome", "sample", "alone"),
        array=array,
        data=payload.packed(),
    )
