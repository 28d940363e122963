"""The ingest summary: for each file, what was read and what was set aside."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from gflflow.store.manifest import COUNTS, Manifest
from gflflow.store.schema import SIGNALS
from gflflow.wording import counted, examples

# A record is one marker of one sample. Each is stored, or set aside for one of four reasons.
_NUMBERS = (
    *("samples", "records", "stored", "unplaced", "not_in_map", "duplicate", "unparsable"),
    *("unparsable_values", "infinite_values", "missing_lrr", "missing_baf"),
)
COLUMNS = {
    "file": pl.String,
    "layout": pl.String,
    **dict.fromkeys(_NUMBERS, pl.Int64),
    "note": pl.String,
}


def summarize(manifest: Manifest | None, set_aside: Mapping[Path, str]) -> pl.DataFrame:
    """One row per input file."""
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(COUNTS), np.int64))
    for row in manifest.rows if manifest else []:
        for (path, _), counts in zip(row.parts, row.counts, strict=True):
            totals[path] += counts
    rows: list[dict[str, object]] = []
    for file in manifest.files if manifest else []:
        tally = file.tally
        per_row = 1 if file.layout == "long" else len(file.samples)
        notes = [f"line {tally.first_bad[0]} {tally.first_bad[1]}"] if tally.first_bad else []
        if tally.multiallelic:
            sets = counted(tally.multiallelic, "probe set")
            notes.append(f"{sets} with a third allele, stored as missing")
        if not set(file.signals) & set(SIGNALS):
            notes.append("LRR and BAF were computed from its intensities")
        rows.append(
            {
                "file": file.path,
                "layout": file.layout,
                "samples": len(file.samples),
                "records": (tally.rows + tally.bad_rows) * per_row,
                "unparsable": tally.bad_rows * per_row,
                "unparsable_values": tally.bad_values,
                "infinite_values": tally.infinite,
                "note": "; ".join(notes) or None,
                **dict(zip(COUNTS, totals[file.path].tolist(), strict=True)),
            }
        )
    for green, red in manifest.partners.items() if manifest else ():
        rows.append({"file": red, "layout": "idat", "note": f"counted with {Path(green).name}"})
    rows += [
        {"file": str(path), "layout": "set aside", "note": why} for path, why in set_aside.items()
    ]
    return pl.DataFrame(rows, schema=COLUMNS)


def describe_losses(summary: pl.DataFrame) -> list[str]:
    """Warnings about what a user would not expect to lose. Every array has unplaced markers."""
    warnings = []
    for column, floor, what in (
        ("not_in_map", 0, "records were set aside because their marker is not in the map"),
        ("unplaced", 0.05, "records were set aside because their marker has no position"),
        ("duplicate", 0, "records repeat a marker of their sample; the first was kept"),
        ("unparsable", 0, "records were set aside because their row could not be read"),
        ("unparsable_values", 0, "values are not numbers and were stored as missing"),
    ):
        files = summary.filter(pl.col(column) > floor * pl.col("records"))
        if files.height:
            names = examples((Path(file).name for file in files["file"]), 3)
            warnings.append(f"{files[column].sum():,} {what} ({names}). See ingest.tsv.")
    return warnings
