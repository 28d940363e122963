"""`gflflow plot`: any sample or family of a finished run, and its cohort, at any place."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from gflflow.cli.names import arrays_named, unknown, written
from gflflow.errors import InputError
from gflflow.evaluate.intervals import overlaps
from gflflow.evaluate.regions import linkage
from gflflow.layout import Layout
from gflflow.report.cluster_figure import Cloud
from gflflow.report.clusters import cohort_at, verdicts
from gflflow.report.figure import FORMATS, Panel, draw_signals
from gflflow.report.genome_figure import Genome, draw_genomes
from gflflow.report.phrases import size_of, whole_percent
from gflflow.report.results import Results
from gflflow.report.windows import Loci, Track
from gflflow.stages.shared.finished import StoredSignals, load_fits, load_results, read_calls
from gflflow.wording import counted

GENOME = "genome"
MAX_PANELS = 40
_MAX_CARRIERS = 8
_SAME_REGION = 0.8  # reciprocal overlap
_NUMBER = r"(\d[\d,]{0,14})"
_PLACE = re.compile(rf"(.+):\s*{_NUMBER}(?:\s*(?:-|–|\.\.)\s*{_NUMBER})?")

Span = tuple[str, int, int]


def plot(
    run: Path, region: str, out: Path, samples: Sequence[str] = (), family: str | None = None
) -> list[str]:
    """Draw `samples` and `family`, or else the carriers, at a region. Returns lines to print."""
    file_format = out.suffix.lower().removeprefix(".")
    if file_format not in FORMATS or out.is_dir():
        raise InputError("This is not the name of a figure", "End it in .png, .svg or .pdf.", out)
    paths = Layout(run)
    results = load_results(paths)
    signals = StoredSignals(paths, results.members)
    loci = signals.loci
    if region.strip().lower() == GENOME:
        return _plot_genome(paths, results, signals, samples, family, out, file_format)
    span, region_id = find_region(region, results.regions, loci)
    chrom, start, end = span
    shown = loci.around(*span)
    position = loci.position[shown]
    if not len(position):
        extent = loci.position[loci.chromosomes[chrom]]
        raise InputError(
            f"There is no marker in or near {region}",
            f"Check the build: chromosome {chrom} has them from {extent[0]:,} to {extent[-1]:,}.",
        )

    low, high = min(start, position[0]), max(end, position[-1])
    near = pl.col("chrom") == chrom, pl.col("start") <= high, pl.col("end") >= low
    results = replace(results, calls=pl.concat(piece.filter(near) for piece in read_calls(paths)))
    events = pl.concat([results.calls, results.mosaic], how="diagonal_relaxed").filter(
        pl.col("chrom") == chrom, pl.col("start") <= position[-1], pl.col("end") >= position[0]
    )
    inside = events.filter(pl.col("start") <= end, pl.col("end") >= start)
    own = inside.filter(pl.col("region").eq_missing(region_id)) if region_id else inside
    carriers = own.sort("quality", descending=True, nulls_last=True, maintain_order=True)
    labels, lines = choose_arrays(results, samples, family, carriers["sample"].to_list())
    listed = pl.concat(results.genotypes(pl.Series([region_id], dtype=pl.String).drop_nulls()))
    genotypes = dict(listed["sample", "copy_number"].iter_rows())
    failed = set(results.members.filter(~pl.col("passed"))["sample"])
    fits = load_fits(paths, [(array, chrom) for array in labels])
    panels = []
    for array in labels:
        track = Track(signals.lrr(array, shown), signals.baf(array, shown))
        unit = results.kin.unit[array]
        finding = _finding(inside.filter(sample=unit), end - start, genotypes.get(unit, 0) is None)
        label = "" if labels[array] == array else labels[array]
        notes = [label, *finding, "failed QC" * (array in failed)]
        fit = fits.between(array, chrom, position[0], position[-1])
        calls = events.filter(sample=unit)
        panels.append(Panel(array, list(filter(None, notes)), track, fit, calls))

    cloud = _cloud(results, signals, span, region_id, labels)
    if not panels and not cloud:
        raise InputError("Nobody has a call there", "Name whom to draw with --sample or --family.")
    title = f"Chromosome {chrom}: {start:,}–{end:,}"
    if family is not None:
        title += f", family {family}" if family in results.pedigree["family"] else f", {family}"
    with written(out) as file:
        draw_signals(panels, cloud, position, span, title, file, file_format)
    drawn = [counted(len(panels), "array")] * bool(panels) + ["the cohort"] * bool(cloud)
    return [*lines, f"Drew {' and '.join(drawn)} at {chrom}:{start}-{end} in {out}"]


def _plot_genome(
    paths: Layout,
    results: Results,
    signals: StoredSignals,
    samples: Sequence[str],
    family: str | None,
    out: Path,
    file_format: str,
) -> list[str]:
    if not samples and family is None and len(results.members) > _MAX_CARRIERS:
        raise InputError(
            "A whole genome is drawn by sample", "Name them with --sample or --family."
        )
    labels, lines = choose_arrays(results, samples, family, [])
    wanted = pl.col("sample").is_in([results.kin.unit[array] for array in labels])
    calls = pl.concat(piece.filter(wanted) for piece in read_calls(paths))
    events = pl.concat([calls, results.mosaic], how="diagonal_relaxed")
    loci, genome = signals.loci, Genome.of(signals.loci)
    fits = load_fits(paths, [(array, chrom) for array in labels for chrom in loci.chromosomes])
    failed, whole = (
        set(results.members.filter(~pl.col("passed"))["sample"]),
        slice(0, len(loci.position)),
    )
    panels = []
    for array, label in labels.items():
        notes = [label * (label != array), "failed QC" * (array in failed)]
        fit = {chrom: fits.between(array, chrom, *loci.extent(chrom)) for chrom in loci.chromosomes}
        own = genome.placed(events.filter(sample=results.kin.unit[array]))
        track = Track(signals.lrr(array, whole), signals.baf(array, whole))
        panels.append(Panel(array, list(filter(None, notes)), track, genome.placed_fit(fit), own))
    with written(out) as file:
        draw_genomes(panels, genome, file, file_format)
    return [*lines, f"Drew the whole genome of {counted(len(panels), 'array')} in {out}"]


def _cloud(
    results: Results,
    signals: StoredSignals,
    span: Span,
    region_id: str | None,
    chosen: Collection[str],
) -> Cloud | None:
    """The cohort at the span, or at the region that nearly matches it. None for a lone array."""
    asked = pl.DataFrame([span], ["chrom", "start", "end"], orient="row")
    regions = results.regions.filter(pl.col("region").eq_missing(region_id))
    if regions.is_empty():
        pairs = overlaps(asked, results.regions).filter(pl.col("reciprocal") >= _SAME_REGION)
        regions = results.regions[
            pairs.sort("reciprocal", descending=True, maintain_order=True)["right"]
        ]
    if regions.is_empty():
        regions = asked.with_columns(linkage(signals.build), region=None)
    place = regions.row(0, named=True)
    points = cohort_at(results, signals, place)
    if len(points) < 2:
        return None
    return Cloud(
        f"The cohort at {place['chrom']}:{place['start']:,}–{place['end']:,}",
        points.with_columns(chosen=pl.col("sample").is_in(list(chosen))),
        place["linkage"] != "autosomal",
        verdicts(place, results.members["batch"].n_unique()),
    )


def find_region(text: str, regions: pl.DataFrame, loci: Loci) -> tuple[Span, str | None]:
    """The span meant by a region's ID, a chromosome or chr:start-end, and its ID if it has one."""
    text = text.strip()
    for name, chrom, start, end in regions.filter(region=text)[
        "region", "chrom", "start", "end"
    ].rows():
        return (chrom, start, end), name
    names = {name.lower(): name for name in loci.chromosomes}

    def chromosome(name: str) -> str | None:
        return names.get(name.lower()) or names.get(name.lower().removeprefix("chr"))

    if chrom := chromosome(text):
        position = loci.position[loci.chromosomes[chrom]]
        return (chrom, int(position[0]), int(position[-1])), None
    place = _PLACE.fullmatch(text)
    if not place:
        raise InputError(
            f"{text!r} is not a region, a chromosome or a place in this run",
            "Give an ID from regions.tsv, a chromosome, a place such as 3:1000-9000, or genome.",
        )
    if not (chrom := chromosome(place[1])):
        known = ", ".join(list(loci.chromosomes)[:30])
        raise InputError(f"This run has no chromosome {place[1]!r}", f"It has {known}.")
    start, end = (int(number.replace(",", "")) for number in (place[2], place[3] or place[2]))
    if start > end:
        raise InputError(f"{text} ends before it starts", "Give the lower position first.")
    same = regions.filter(chrom=chrom, start=start, end=end)["region"]
    return (chrom, start, end), same[0] if len(same) else None


def choose_arrays(
    results: Results, samples: Sequence[str], family: str | None, carriers: list[str]
) -> tuple[dict[str, str], list[str]]:
    """The arrays to draw, each with a label, and a line about any that there is no room for."""
    members = results.members
    arrays: list[str] = []
    for name in samples:
        arrays += arrays_named(members, name)["sample"].to_list()
    rank = {unit: index for index, unit in enumerate(dict.fromkeys(carriers))}
    labels = dict(members["sample", "role"].fill_null("").iter_rows())

    limit, extra, which = MAX_PANELS, [], ""
    if family is not None:
        relatives = _family(results, family)
        labels |= relatives
        extra, which = list(relatives), "of the family, carriers first"
    elif not samples:
        if not rank and len(members) > _MAX_CARRIERS:
            return {}, ["Nobody has a call there. Name whom to draw with --sample or --family."]
        extra = [array for array, unit in results.kin.unit.items() if unit in rank or not rank]
        limit, which = _MAX_CARRIERS, "with a call there, best first"
    if len(set(arrays)) > MAX_PANELS:
        raise InputError(f"A figure has room for {MAX_PANELS} arrays", "Name fewer samples.")
    best = sorted(extra, key=lambda array: rank.get(results.kin.unit[array], len(rank)))
    kept = set(list(dict.fromkeys(arrays + best))[:limit])
    lines = []
    if not kept.issuperset(extra):
        count = len(kept.intersection(extra))
        lines.append(
            f"Showing {count} of {len(extra):,} arrays {which}. Name others with --sample."
        )
    return {array: labels[array] for array in arrays + extra if array in kept}, lines


def _family(results: Results, family: str) -> dict[str, str]:
    """The arrays of a pedigree or a subject, each labeled with its role or its parents."""
    people = results.pedigree.filter(family=family)
    arrays = dict(results.kin.arrays(family)) if people.is_empty() else {}
    parents = dict.fromkeys(people["father"], "father") | dict.fromkeys(people["mother"], "mother")
    # Founders first, so that a trio reads father, mother, child.
    founder = pl.col("father").is_null() & pl.col("mother").is_null()
    people = people.sort(~founder, maintain_order=True)
    nuclear = len(people.filter(~founder).unique(["father", "mother"])) == 1
    for person, father, mother in people["person", "father", "mother"].iter_rows():
        descent = " and\n".join(filter(None, (father, mother)))
        label = parents.get(person, "child") if nuclear else descent and f"child of {descent}"
        arrays |= {array: role or label for array, role in results.kin.arrays(person)}
    if not arrays:
        if len(people):
            raise InputError(f"No member of family {family!r} has an array", "Choose another.")
        raise unknown("family", family, results.pedigree["family"].drop_nulls().to_list())
    return arrays


def _finding(calls: pl.DataFrame, width: int, no_call: bool) -> list[str]:
    if calls.is_empty():
        return ["no-call" * no_call]
    call = calls.sort(pl.col("start") - pl.col("end"), maintain_order=True).row(0, named=True)
    length = call["end"] - call["start"] + 1
    if len(calls) > 1 and 2 * length < width:
        return [counted(len(calls), "call")]
    text = "LOH" if call["type"] == "cnloh" else counted(call["copy_number"], "copy", "copies")
    if call["aberrant_fraction"] is not None:
        text += f" in {whole_percent(call['aberrant_fraction'])}%"
    part = [f"over {size_of(length)}"] if 2 * length < width else []
    more = [f"and {counted(len(calls) - 1, 'shorter call')}"] * (len(calls) > 1)
    return [text + ", de novo" * (call["inheritance"] == "de_novo"), *part, *more]
