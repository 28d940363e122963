"""The data behind the page's tables and figures, cut to a size that a browser opens quickly."""

import base64
import gzip
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any

import numpy as np
import polars as pl

from gflflow.columns import EXPECTED_COPIES, NO_CALL, SPAN
from gflflow.report.carriers import copies_at
from gflflow.report.clusters import cohort_clusters, verdicts
from gflflow.report.cytobands import Cytobands
from gflflow.report.palette import INKS, STATES, genotype_color
from gflflow.report.results import Results
from gflflow.report.windows import (
    PANELS,
    FitLoader,
    Fits,
    Loci,
    Signals,
    Window,
    choose_windows,
)

MAX_ROWS = 30_000  # in each of the other tables
MAX_GENOTYPES = 1_000_000
_MAX_TEXT = 200
_MAX_FREQUENCY_BARS = 60_000
_MAX_SEGMENTS_PER_TRACK = 200
_MAX_CHROMOSOMES = 100
_SMALLEST_GAP = 2_000_000
# A byte holds asinh(2 LRR), which is fine near 0 and still reaches a homozygous deletion.
_LRR_CODE = {"zero": 150, "scale": 42}
_MISSING = 255


class Payload:
    """`data` is for the page's script, and `left_out` tells the reader what it lacks."""

    def __init__(self, hits: Sequence[str] = ()) -> None:
        """`hits` are regions that come first wherever there is no room for all."""
        self._hits = pl.Series("region", hits, pl.String)
        self.data: dict[str, Any] = {
            "tables": {},
            "states": {key: state._asdict() for key, state in STATES.items()},
            "inks": INKS,
            "lrrCode": _LRR_CODE,
            "expected": {
                linkage: [None if copies == NO_CALL else copies for copies in by_sex]
                for linkage, by_sex in EXPECTED_COPIES.items()
            },
            "genotypeColors": [[genotype_color(k, usual) for k in range(7)] for usual in range(3)],
        }
        self.left_out: dict[str, str] = {}

    def add_table(self, name: str, table: pl.DataFrame, file: str, which: str = "first") -> None:
        if len(table) > MAX_ROWS:
            self.left_out[name] = (
                f"Only the {which} {MAX_ROWS:,} of the {len(table):,} rows of {file} are listed."
            )
        self.data["tables"][name] = _columns(table.head(MAX_ROWS))

    def add_calls(self, results: Results, events: pl.DataFrame, limit: int) -> None:
        """Up to `limit` calls and their regions, in place of any that were added before."""
        calls = results.calls
        if len(calls) > limit:
            calls = calls[events.filter(source="calls")["row"].head(limit).sort()]
        if len(calls) < (total := results.tally.total()):
            self.left_out["calls"] = (
                f"The table and the cohort map hold {len(calls):,} of the {total:,} "
                "calls: the findings and the best calls of each region. The frequency "
                "track and the counts per sample cover all calls, and calls.tsv lists them."
            )
        self.data["tables"]["calls"] = _columns(calls.drop("start_marker", "end_marker"))

        regions = results.regions.join(
            results.overlap.select("region", "catalog_id", "catalog_frequency"),
            on="region",
            how="left",
            maintain_order="left",
        ).join(
            results.mendel.select("region", "n_errors", "n_errors_no_prior"),
            on="region",
            how="left",
            maintain_order="left",
        )
        if len(regions) > MAX_ROWS:
            regions = _notable_first(regions, events, self._hits)
        self.add_table("regions", regions, "regions.tsv", "most notable")
        self._add_genotypes(results, regions["region"].head(MAX_ROWS))

    def add_cohort(self, results: Results) -> None:
        """Who there is, and how many carry a call at each place."""
        counts = results.tally.by_unit.group_by(unit="sample").agg(n_calls=pl.sum("len"))
        units = results.units.join(counts, on="unit", how="left", maintain_order="left")
        self.data["units"] = _columns(units.with_columns(pl.col("n_calls").fill_null(0)))
        self.data["arrays"] = _columns(results.members["sample", "unit", "batch", "passed"])
        self.data["pedigree"] = _columns(results.pedigree)
        self.data["frequency"] = _columns(carrier_counts(results.tally.by_span.filter("passed")))

    def add_chromosomes(self, loci: Loci, wanted: Sequence[str], bands: Cytobands) -> list[str]:
        """Where the markers lie. Of too many contigs, the `wanted` and the largest are kept."""
        names = list(loci.chromosomes)
        if len(names) > _MAX_CHROMOSOMES:
            largest = sorted(
                names, key=lambda n: loci.chromosomes[n].start - loci.chromosomes[n].stop
            )
            kept = list(dict.fromkeys([*wanted, *largest]))[:_MAX_CHROMOSOMES]
            self.left_out["contigs"] = (
                f"Figures of the genome show {len(kept)} of the {len(names):,} contigs, "
                "starting with those that have calls."
            )
            names = [name for name in names if name in kept]
        self.data["chromosomes"] = [
            _chromosome(name, loci.position[loci.chromosomes[name]])
            | {"bands": bands.get(name, [])}
            for name in names
        ]
        return names

    def add_windows(
        self, windows: list[Window], genome: list[Window], signals: Signals, load: FitLoader
    ) -> None:
        """The LRR, BAF and fit around events, and along whole chromosomes."""
        both = windows + genome
        fits = load({(array, window.chrom) for window in both for array in window.arrays})
        coded = _windows(both, signals, fits)
        self.data["windows"], self.data["genome"] = coded[: len(windows)], coded[len(windows) :]

    def add_signals(
        self,
        results: Results,
        events: pl.DataFrame,
        genome: list[Window],
        signals: Signals,
        load: FitLoader,
    ) -> None:
        """The signals of as many events as there is room for."""
        windows = choose_windows(results, events, signals.loci)
        self.add_windows(windows, genome, signals, load)
        shown = {
            (results.kin.unit[array], window.chrom, window.start, window.end)
            for window in windows
            for array in window.arrays
        }
        units = sorted({unit for unit, *_ in shown})
        best = events.sort(pl.col("source") != "calls", maintain_order=True)
        self.data["first"] = next(iter(best["sample", *SPAN].head(1).to_dicts()), None)
        self.data["panels"] = [(unit, results.kin.panels(unit, PANELS)) for unit in units]
        place = events["sample", "chrom", "start", "end"]
        called = place.filter(events["source"].is_in(["calls", "mosaic"]))
        drawn = pl.DataFrame(list(shown), schema=place.schema, orient="row")
        count = len(called.join(drawn, on=place.columns, how="semi"))
        if count < (total := len(called) + results.omitted.total()):
            self.left_out["signals"] = (
                f"Signals are included for {count:,} of {total:,} calls, starting with the "
                "findings, Mendelian errors and the best carrier of each region. "
                "gflflow plot draws any other."
            )

    def add_clusters(self, results: Results, events: pl.DataFrame, signals: Signals) -> None:
        """The cohort's cluster plot at as many regions as there is room for."""
        regions = _notable_first(results.regions, events, self._hits).head(MAX_ROWS)
        found = cohort_clusters(results, regions, signals)
        batches, texts = results.members["batch"].n_unique(), dict[tuple, int]()
        checks = [
            texts.setdefault(tuple(verdicts(region, batches)), len(texts))
            for region in regions.head(len(found.regions)).iter_rows(named=True)
        ]
        self.data["clusters"] = {
            "regions": found.regions.to_list(),
            "arrays": found.arrays.tolist(),
            "means": _text(_lrr_codes(found.means)),
            "copies": _text(found.copies.tobytes()),
            "extra": _columns(found.extra),
            "extraMeans": _text(_lrr_codes(found.extra_means)),
            "checks": checks,
            "verdicts": list(texts),
        }
        if len(found.regions) < len(results.regions):
            self.left_out["clusters"] = (
                f"Cluster plots are included for {len(found.regions):,} of "
                f"{len(results.regions):,} regions. gflflow plot draws any other."
            )

    def packed(self) -> str:
        """Compressed and encoded, so that nothing in a name can end the element that holds it."""
        text = json.dumps(self.data, separators=(",", ":"), allow_nan=False)
        return _text(gzip.compress(text.encode(), compresslevel=1, mtime=0))

    def _add_genotypes(self, results: Results, regions: pl.Series) -> None:
        """Copy numbers for pedigrees and lists of carriers, as one run of rows for each region."""
        units = results.units.with_row_index("index")

        def listed(names: pl.Series) -> Iterator[pl.DataFrame]:
            for table in copies_at(results, names):
                yield table.join(units.select("index", sample="unit"), on="sample")

        counts = pl.concat(table.group_by("region").len() for table in listed(regions))
        sizes = (
            regions.to_frame().join(counts, "region", "left", maintain_order="left").fill_null(0)
        )
        kept = sizes.filter(pl.col("len").cum_sum() <= MAX_GENOTYPES)
        if len(kept) < len(sizes):
            kept = sizes.sort("len", "region").filter(pl.col("len").cum_sum() <= MAX_GENOTYPES)
            self.left_out["genotypes"] = (
                f"Pedigrees and menus lack the genotypes of the {len(sizes) - len(kept):,} regions "
                "with the most carriers. genotypes.tsv has them."
            )
        rows = pl.concat(listed(kept["region"])).join(kept.with_row_index("run"), on="region")
        rows = rows.sort("run", "index").select(
            "index", "copy_number", "copy_number_no_prior", pl.col("uncertain").cast(pl.Int8)
        )
        self.data["genotypes"] = {"runs": _columns(kept), "rows": _columns(rows)}


def carrier_counts(calls: pl.DataFrame) -> pl.DataFrame:
    """Stretches over which the number of calls of a type is constant and above zero.

    Each row stands for `len` calls.
    """
    key = ("chrom", "type")
    edges = pl.concat(
        [
            calls.select(*key, "start", change="len"),
            calls.select(*key, start=pl.col("end") + 1, change=-pl.col("len")),
        ]
    )
    steps = (
        edges.group_by(*key, "start")
        .agg(pl.col("change").sum())
        .sort(*key, "start")
        .select(
            *key,
            "start",
            end=pl.col("start").shift(-1).over(key) - 1,
            count=pl.col("change").cum_sum().over(key),
        )
        .filter(pl.col("count") > 0)
    )
    width = 10_000
    while len(steps) > _MAX_FREQUENCY_BARS and width < 1e9:
        steps = (
            steps.group_by(*key, bin=pl.col("start") // width, maintain_order=True)
            .agg(pl.col("start").min(), pl.col("end", "count").max())
            .drop("bin")
        )
        width *= 2
    return steps


def _notable_first(regions: pl.DataFrame, events: pl.DataFrame, hits: pl.Series) -> pl.DataFrame:
    rank = (
        pl.concat([hits, events["region"]])
        .unique(maintain_order=True)
        .to_frame()
        .with_row_index("rank")
    )
    ranked = regions.join(rank, on="region", how="left", maintain_order="left")
    return ranked.sort("rank", nulls_last=True, maintain_order=True).drop("rank")


def _chromosome(name: str, position: np.ndarray) -> dict[str, Any]:
    steps = np.diff(position)
    wide = max(_SMALLEST_GAP, 40 * np.median(steps)) if len(steps) else 0
    gaps = [position[i : i + 2].tolist() for i in np.flatnonzero(steps > wide)]
    return {"name": name, "start": int(position[0]), "end": int(position[-1]), "gaps": gaps}


def _windows(windows: list[Window], signals: Signals, fits: Fits) -> list[dict[str, Any]]:
    """Each array is read and coded once, for all of its windows."""
    loci = [np.arange(window.loci.start, window.loci.stop, window.step) for window in windows]
    position, places = [signals.loci.position[own] for own in loci], defaultdict(list)
    for k, window in enumerate(windows):
        for array in window.arrays:
            places[array].append(k)
    tracks: list[list[dict[str, Any]]] = [[] for _ in windows]
    for array, own in sorted(places.items()):
        index, stop = np.concatenate([loci[k] for k in own]), 0
        lrr = _lrr_codes(signals.lrr(array, index))
        baf = _codes(signals.baf(array, index) * (_MISSING - 1))
        for k in own:
            part = slice(stop, stop := stop + len(loci[k]))
            fit = fits.between(array, windows[k].chrom, position[k][0], position[k][-1]).tolist()
            fit = sorted(fit, key=lambda row: row[0] - row[1])[:_MAX_SEGMENTS_PER_TRACK]
            fit = [[round(v, 3) if isfinite(v) else None for v in row] for row in fit]
            track = {"array": array, "lrr": _text(lrr[part]), "baf": _text(baf[part]), "fit": fit}
            tracks[k].append(track)
    return [
        {
            "chrom": window.chrom,
            "start": window.start,
            "end": window.end,
            "step": window.step,
            "offsets": np.diff(at, prepend=0).tolist(),
            "tracks": own_tracks,
        }
        for window, at, own_tracks in zip(windows, position, tracks, strict=True)
    ]


def _lrr_codes(lrr: np.ndarray) -> bytes:
    return _codes(_LRR_CODE["zero"] + _LRR_CODE["scale"] * np.arcsinh(2 * lrr))


def _codes(values: np.ndarray) -> bytes:
    codes = np.where(np.isnan(values), _MISSING, np.clip(values.round(), 0, _MISSING - 1))
    return codes.astype(np.uint8).tobytes()


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _columns(table: pl.DataFrame) -> dict[str, list[Any]]:
    number = pl.selectors.float()
    table = table.with_columns(pl.when(number.is_finite()).then(number.round_sig_figs(4)))
    # A whole-chromosome call would otherwise list a thousand genes.
    if "genes" in table.columns:
        genes = pl.col("genes")
        short = genes.str.head(_MAX_TEXT).str.replace(",[^,]*$", ",…")
        table = table.with_columns(
            pl.when(genes.str.len_chars() > _MAX_TEXT).then(short).otherwise(genes)
        )
    return table.to_dict(as_series=False)
