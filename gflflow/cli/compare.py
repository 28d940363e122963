"""`gflflow compare`: what a second run gained, lost and changed."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from gflflow import columns
from gflflow.errors import InputError
from gflflow.evaluate.changes import KINDS, changed_calls, changed_regions, with_carriers
from gflflow.layout import Layout
from gflflow.readers.genome import human_build
from gflflow.stages.shared.results import read_units
from gflflow.store import schema
from gflflow.tables import read_pieces, read_table, write_table
from gflflow.wording import counted, examples
from gflflow.workflow import provenance

_MOST_SHOWN = 20
_CALLS = (
    "sample",
    *columns.SPAN,
    "type",
    "copy_number",
    "quality",
    "inheritance",
    "flags",
    "region",
)


def compare(first: Path, second: Path, out: Path | None) -> list[str]:
    """Return the lines to show. Only samples that both runs have are compared."""
    runs = _finished(first), _finished(second)
    _check_builds(*runs)
    before, after = map(_samples, runs)
    shared = before.filter(before.is_in(after.implode()))
    if shared.is_empty():
        cause = f"The runs share no sample: one has {examples(before)}, the other {examples(after)}"
        raise InputError(cause, "Give the samples the same IDs in both.")
    calls = [_calls(paths, shared) for paths in runs]
    regions = [
        with_carriers(_complete(read_table(paths.regions, columns.REGIONS), columns.REGIONS), own)
        for paths, own in zip(runs, calls, strict=True)
    ]
    of_calls, of_regions = changed_calls(*calls), changed_regions(*regions)

    lines = [f"{counted(len(shared), 'sample')} in both runs."]
    for run, own in (first, before), (second, after):
        if len(only := own.filter(~own.is_in(shared.implode()))):
            lines.append(f"Only in {run}, and not compared ({len(only):,}): {examples(only)}.")
    lines += _settings(*runs)
    lines += _listed("Their calls", len(calls[0]), of_calls, _describe_call)
    lines += _listed("Regions", len(regions[0]), of_regions, _describe_region)
    if out is not None:
        write_table(of_calls, out / "changed_calls.tsv")
        write_table(of_regions, out / "changed_regions.tsv")
        lines.append(f"All are in changed_calls.tsv and changed_regions.tsv, in {out}")
    elif max(len(of_calls), len(of_regions)) > _MOST_SHOWN:
        lines.append("To get them all as tables, add --out DIR.")
    return lines


def _finished(root: Path) -> Layout:
    paths = Layout(root)
    for path in paths.calls, paths.regions, paths.qc:
        if not path.is_file():
            remedy = "Give the --out folder of `gflflow run`, or complete it with `gflflow rerun`."
            raise InputError(f"This is not a finished run: it has no {path.name}", remedy, root)
    return paths


def _check_builds(first: Layout, second: Layout) -> None:
    builds = []
    for paths in first, second:
        record = provenance.read_record(paths.provenance)
        stored = schema.read_attributes(paths.cohort)["build"] if paths.cohort.is_dir() else ""
        builds.append(human_build((record and record["config"].get("build")) or stored))
    if all(builds) and builds[0] != builds[1]:
        cause = f"is on build {builds[1]}, but {first.root} is on {builds[0]}"
        raise InputError(cause, "Compare runs on one build.", second.root)


def _samples(paths: Layout) -> pl.Series:
    """What has calls, or could have. A run without results.zarr tells it in its tables."""
    if paths.results.is_dir():
        return read_units(paths)["sample"]
    with paths.genotypes.open("rb") as file:
        names = read_table(file.readline()).columns[1 + len(columns.SPAN) :]
    return pl.Series([name.removesuffix(" (sample)") for name in names], dtype=pl.String)


def _calls(paths: Layout, samples: pl.Series) -> pl.DataFrame:
    return pl.concat(
        _complete(piece, columns.CALLS)
        .select(_CALLS)
        .filter(pl.col("sample").is_in(samples.implode()))
        for piece in read_pieces(paths.calls, columns.CALLS)
    )


def _complete(table: pl.DataFrame, types: columns.Columns) -> pl.DataFrame:
    """With the columns that an earlier release lacked."""
    return pl.concat([table, pl.DataFrame(schema=types)], how="diagonal")


def _settings(first: Layout, second: Layout) -> list[str]:
    """Settings and versions that differ, which may be why the calls do."""
    before, after = (provenance.read_record(paths.provenance) for paths in (first, second))
    if not (before and after):
        return []
    changes = provenance.differences(before | {"inputs": []}, after | {"inputs": []})
    told = [line for line in changes if line.startswith(("Setting", "Version of gflflow "))]
    old, new = ({e["setting"]: e["sha256"] for e in run["inputs"]} for run in (before, after))
    moved = (f"Setting {key} " for key in old if old[key] == new.get(key))
    harmless = ("Setting cluster.", *moved)
    return [line for line in told if not line.startswith(harmless)]


def _listed(
    title: str, before: int, table: pl.DataFrame, describe: Callable[[dict[str, Any]], str]
) -> Iterator[str]:
    counts = {kind: len(table.filter(change=kind)) for kind in KINDS}
    same = before - counts["lost"] - counts["changed"]
    yield f"{title}: {', '.join(f'{n:,} {kind}' for kind, n in counts.items())}, {same:,} the same."
    for row in table.head(_MOST_SHOWN).iter_rows(named=True):
        yield f"  {row['change']:<8}{describe(row)}"
    if len(table) > _MOST_SHOWN:
        yield f"  and {len(table) - _MOST_SHOWN:,} more"


def _describe_call(row: dict[str, Any]) -> str:
    side = "before" if row["change"] == "lost" else "after"
    quality = "" if row[f"quality_{side}"] is None else f", quality {row[f'quality_{side}']:.0f}"
    copies = counted(row[f"copy_number_{side}"], "copy", "copies")
    return f"{row['sample']} {_span(row, side)}, {copies}{quality}{_differences(row)}"


def _describe_region(row: dict[str, Any]) -> str:
    side = "before" if row["change"] == "lost" else "after"
    carriers = "".join(
        f"; carriers {kind}: {examples(names.split(','), 3)}"
        for kind in ("gained", "lost")
        if (names := row[f"carriers_{kind}"])
    )
    others = "; in none of these samples" * (row["change"] != "changed" and not carriers)
    return f"{_span(row, side)}, {row[f'type_{side}']}{_differences(row)}{carriers}{others}"


def _span(row: dict[str, Any], side: str) -> str:
    return f"{row['chrom']}:{row[f'start_{side}']}-{row[f'end_{side}']}"


def _differences(row: dict[str, Any]) -> str:
    def value(column: str) -> object:
        return "none" if row[column] is None else row[column]

    return "".join(
        f"; {name.replace('_', ' ')} {value(f'{name}_before')} → {value(f'{name}_after')}"
        for name in row["what"].split(";")
        if name not in ("", "carriers")
    )
