"""A sample's events from all of the run's tables, each with the reasons to notice it."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import polars as pl

from gflflow.columns import SPAN
from gflflow.evaluate.intervals import overlaps
from gflflow.report.findings import IS_LARGE, Findings
from gflflow.report.homozygosity import IS_RUN, LONG_RUN
from gflflow.report.phrases import Event, copies_of, in_cells, kind_of, length_of, percent, size_of
from gflflow.report.results import Results
from gflflow.wording import examples

_KEY = ("sample", *SPAN)
_SAME_EVENT = 0.5  # reciprocal overlap
_MOST_GENES = 60
_INHERITANCE = {
    "de_novo": "de novo",
    "maternal": "from the mother",
    "paternal": "from the father",
    "both": "from both parents",
}
_FLAGS = {
    "immune_locus": "in an immune locus, which blood cells and cell lines rearrange",
    "centromere": "at a centromere",
    "batch_effect": "its carriers follow a batch",
}


def events_by_sample(
    results: Results, findings: Findings, samples: Collection[str]
) -> dict[str, list[dict[str, Any]]]:
    """Rows of calls.tsv, mosaic.tsv, disomy.tsv and discordant.tsv, each with its `source`.

    The last are filed under their array, and the others under their unit. `low` and `high` take
    in the event's region. The calls have their `finding`, and the regions their carriers' counts.
    """
    wanted = pl.col("sample").is_in(list(samples))
    loci = results.recurrent.group_by(_KEY).agg(pl.col("locus").str.join(", "))
    calls = results.calls.filter(wanted).with_columns(
        inheritance=pl.when(results.is_de_novo).then(pl.lit("de_novo")).otherwise("inheritance"),
        is_large=IS_LARGE,
    )
    tables = {
        "calls": calls.join(loci, on=_KEY, how="left", maintain_order="left"),
        "mosaic": results.mosaic.filter(wanted).with_columns(is_run=IS_RUN),
        "discordant": results.discordant.filter(wanted),
        "disomy": results.disomy.filter(wanted).with_columns(
            type=pl.lit("cnloh"), state=pl.lit("cnloh"), copy_number=2
        ),
    }
    regions = results.regions.select("region", "n_carriers", "n_genotyped", low="start", high="end")
    whole = findings.chromosomes.select(*_KEY, whole="what").unique(_KEY, keep="first")
    events = (
        pl.concat(
            (
                table.with_columns(source=pl.lit(name), has_genes="genes" in table.columns)
                for name, table in tables.items()
            ),
            how="diagonal_relaxed",
        )
        .join(regions, on="region", how="left", maintain_order="left")
        .join(whole, on=_KEY, how="left", maintain_order="left")
        .with_columns(low=pl.min_horizontal("start", "low"), high=pl.max_horizontal("end", "high"))
    )
    found = defaultdict(list)
    for event in _with_likes(results, events).iter_rows(named=True):
        found[event["sample"]].append(event | {"reasons": _reasons(event)})
    return dict(found)


def _with_likes(results: Results, events: pl.DataFrame) -> pl.DataFrame:
    """For events in no region, count the samples that passed QC and have a like one."""
    passed = pl.col("sample").is_in(results.passed.implode())
    columns = (*_KEY, "type")
    cohort = pl.concat(
        table.filter(passed).select(columns)
        for table in (results.mosaic, results.calls.filter(pl.col("region").is_null()))
    )
    events = events.with_row_index("row")
    counted_here = pl.col("region").is_null() & pl.col("source").is_in(["calls", "mosaic"])
    loose, alike = events.filter(counted_here), pl.format("{}\t{}", "chrom", "type")
    pairs = overlaps(loose.with_columns(chrom=alike), cohort.with_columns(chrom=alike))
    pairs = pairs.filter(pl.col("reciprocal") >= _SAME_EVENT)
    likes = pl.DataFrame([loose["row"][pairs["left"]], cohort["sample"][pairs["right"]]])
    likes = likes.group_by("row").agg(likes=pl.col("sample").n_unique())
    return events.join(likes, on="row", how="left", maintain_order="left").with_columns(
        n_carriers=pl.when(counted_here).then(pl.col("likes").fill_null(0)).otherwise("n_carriers"),
        n_genotyped=pl.when(counted_here).then(len(results.passed)).otherwise("n_genotyped"),
    )


def _reasons(event: Event) -> list[str]:
    """Why an event is notable. Most have no reason."""
    if event["source"] == "disomy":
        return ["uniparental disomy"]
    if event["whole"]:
        return [event["whole"]]
    if event["is_run"]:
        return ["long run of homozygosity"] * (length_of(event) >= LONG_RUN)
    labels = (event["finding"] or "").split("; ")
    if "somatic" in labels:
        return ["somatic"]
    reasons = {
        f"recurrent locus {event['locus']}": event["locus"],
        "de novo": event["inheritance"] == "de_novo" and not event["flags"],
        "large and rare" if "large rare" in labels else "large": event["is_large"],
        "in a tumor with no normal": "tumor" in labels,
        "mosaic": event["source"] == "mosaic",
        "not in the subject's joint calls": event["source"] == "discordant",
    }
    return [reason for reason, holds in reasons.items() if holds]


def notable_first(event: Event) -> tuple:
    """A sort key: notable events by size, then the others, the trusted and rare ones first."""
    if event["reasons"]:
        return 0, bool(event["is_run"]), -length_of(event)
    doubted = bool(event["flags"] or event.get("unreliable"))
    return 1, doubted, bool(event["is_run"]), event["n_carriers"] or 0, -(event["quality"] or 0)


def in_words(event: Event, tumor: bool) -> dict[str, Any]:
    """What a page shows of an event. Facts that do not apply to it are null."""
    size = size_of(length_of(event))
    if event["source"] == "disomy":
        kind = "disomy" if event["kind"] == "mixed" else event["kind"]
        what = f"{size} {event['parent']} {kind}"
    elif event["is_run"]:
        what = f"{size} run of homozygosity"
    else:
        what = f"{size} {kind_of(event)}{in_cells(event)}"
    doubts = [_FLAGS.get(flag, flag) for flag in (event["flags"] or "").split(";") if flag]
    doubts += ["in a region listed as unreliable"] * bool(event.get("unreliable"))
    return {key: event[key] for key in (*SPAN, "low", "high", "state", "n_markers", "quality")} | {
        "what": what + ", pseudoautosomal" * (event["chrom"] == "XY"),
        "copies": _copies(event, tumor),
        "reasons": event["reasons"],
        "doubts": "; ".join(doubts) or None,
        "genes": _genes(event),
        "frequency": _frequency(event),
        "inheritance": _inheritance(event),
    }


def _copies(event: Event, tumor: bool) -> str:
    if (minor := event["minor_copy_number"]) is not None:
        return f"{copies_of(event)} ({event['copy_number'] - minor} + {minor})"
    return copies_of(event) + ", haplotypes unknown" * tumor


def _genes(event: Event) -> str | None:
    if not event["has_genes"]:
        return None
    return examples(event["genes"].split(","), _MOST_GENES) if event["genes"] else "none"


def _frequency(event: Event) -> str | None:
    carriers, total = event["n_carriers"], event["n_genotyped"]
    if not total:
        return None
    return f"{carriers:,} of {total:,} ({percent(carriers / total)})"


def _inheritance(event: Event) -> str | None:
    if event["source"] == "disomy":
        return f"both copies {_INHERITANCE[event['parent']]}"
    words = [event["origin"], _INHERITANCE.get(event["inheritance"])]
    if event["parent_of_origin"]:
        words.append(f"on the {event['parent_of_origin']} allele")
    return ", ".join(filter(None, words)) or None
