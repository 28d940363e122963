"""The overlap stage: the cohort's regions against a catalog of known CNVs."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from gflflow.columns import OVERLAP, OVERLAP_SUMMARY
from gflflow.evaluate.callset import Callset
from gflflow.evaluate.overlap import Catalog, compare
from gflflow.evaluate.summary import overlap_figures
from gflflow.stages.job import Job
from gflflow.stages.shared.catalog import run_catalog, with_caveats
from gflflow.stages.shared.genotypes import StoredCallset
from gflflow.stages.shared.results import marker_positions
from gflflow.store import Cohort
from gflflow.tables import write_table


def run(job: Job) -> None:
    if job.config["catalog"] is None:
        job.skipped.append("The overlap with known CNVs was skipped: there is no catalog.")
        write_table(pl.DataFrame(schema=OVERLAP), job.paths.overlap)
        write_table(pl.DataFrame(schema=OVERLAP_SUMMARY), job.paths.overlap_summary)
        return
    settings = job.config["overlap"]
    markers = marker_positions(Cohort(job.paths.cohort))
    catalog, builds, warnings = run_catalog(job, markers)
    table, summary = compare(
        _known_to(catalog, StoredCallset(job.paths)),
        catalog,
        markers,
        min_frequency=settings["min_frequency"],
        min_catalog_frequency=settings["min_catalog_frequency"],
    )
    guidance = _guidance(job.config)
    write_table(table, job.paths.overlap)
    write_table(with_caveats(summary, builds=builds, guided=guidance), job.paths.overlap_summary)

    figures = overlap_figures(summary)
    sentences = figures.pop("sentences")
    headline = "common_overlap" if "common_overlap" in sentences else "any_overlap"
    job.figures |= figures | {
        "catalog_entries": len(catalog.entries),
        "catalog_common": int(catalog.is_common(settings["min_catalog_frequency"]).sum()),
        "guided": bool(guidance),
        "builds": builds,
        "summary": [
            sentences[name] for name in (headline, "genotype_concordance") if name in sentences
        ],
    }
    job.warnings += [*warnings, guidance] if guidance else warnings


def _known_to(catalog: Catalog, stored: StoredCallset) -> Callset:
    """All regions, with the genotypes of only those samples that the catalog has too."""
    known = pl.col("sample", "subject").is_in(pl.Series(catalog.samples, dtype=pl.String).implode())
    samples = stored.samples.filter(pl.any_horizontal(known))
    pieces = stored.pieces(stored.regions if len(samples) else stored.regions.clear(), samples)
    return Callset(stored.regions, samples, pl.concat(piece.genotypes for piece in pieces))


def _guidance(config: Mapping[str, Any]) -> str:
    ways = {
        "jump weights": config["segment"]["catalog_jump_weight"] < 1,
        "candidate regions": config["calling"]["catalog_regions"],
    }
    used = " and ".join(way for way, is_used in ways.items() if is_used)
    return used and (
        f"The catalog guided the calls, as {used}, so overlap with it is not independent evidence."
    )
