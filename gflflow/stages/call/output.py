"""The stage's tables, made from a few chromosomes at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.evaluate import concordance
from gflflow.evaluate.shared_events import shared_events
from gflflow.stages.call.annotation import Annotator, flagged, write_recurrent
from gflflow.stages.call.batch_effects import confirm_batch_effects
from gflflow.stages.call.found import Piece
from gflflow.stages.call.genotypes import Dense, sparse_entries
from gflflow.stages.call.regions import checked
from gflflow.stages.call.somatic import Purity
from gflflow.stages.call.trios import Trios
from gflflow.stages.job import Job
from gflflow.stages.shared.genotypes import genotype_group
from gflflow.stages.shared.model import Model
from gflflow.stages.shared.pieces import Sorter
from gflflow.stages.shared.results import save_people
from gflflow.stages.shared.signals import Signals
from gflflow.store.results import Group
from gflflow.tables import write_table
from gflflow.wording import counted, examples

# A region is flagged below this p-value of Hardy-Weinberg proportions.
_UNBALANCED_P = 1e-6
_CALLS_PER_CHUNK = 65_536


class Output:
    """Genotypes go to results.zarr as they come, and calls wait in files to be put in order."""

    def __init__(self, job: Job, model: Model, units: pl.DataFrame, members: pl.DataFrame) -> None:
        self.job, self.model, self.units, self.members = job, model, units, members
        self._place = pl.col("sample").cast(pl.Enum(units["sample"])).to_physical()
        self._calls = Sorter(job.paths.call_parts / "sorted", len(units))
        self._small: dict[str, list[pl.DataFrame]] = {}
        self._agreement: concordance.Agreement = {}
        self.purities: dict[int, Purity] = {}

    def gather(self, pieces: Iterable[Piece], trios: Trios) -> None:
        """Take the pieces in genome order."""
        save_people(self.job.paths)
        regions = 0
        with genotype_group(self.job.paths).appending() as append:
            for piece in pieces:
                append(sparse_entries(piece.callset, regions))
                regions += len(piece.callset.regions)
                self._add(piece, trios)

    def _add(self, piece: Piece, trios: Trios) -> None:
        calls = piece.calls.sort(self._place, "first", pl.col("stop").neg())
        regions = confirm_batch_effects(checked(piece.callset, calls), calls, self.job.paths)
        regions = flagged(regions, self.model.build)
        regions = _with_flag(regions, pl.col("hwe_p") < _UNBALANCED_P, "hardy_weinberg")
        calls = calls.with_columns(parent_of_origin=trios.examine(piece.contigs, calls)).join(
            regions.select("region", "batch_effect"), "region", "left", maintain_order="left"
        )
        calls = _with_flag(flagged(calls, self.model.build), ~pl.col("certain"), "uncertain_copies")
        self._calls.add(_as_calls(calls), calls.select(self._place).to_series())
        concordance.add_agreement(self._agreement, piece.agreement)
        every = pl.concat([calls, piece.mosaic], how="diagonal")
        for name, table in (
            ("regions", regions.select(*columns.REGIONS)),
            ("mosaic", piece.mosaic),
            ("discordant", concordance.discordant(piece.alone, every)),
            ("shared_events", shared_events(calls, self.units)),
            ("de_novo", calls.filter(inheritance="de_novo").select("flags")),
        ):
            self._small.setdefault(name, []).append(table)

    def write(self, signals: Signals, disomy: pl.DataFrame) -> None:
        job, paths, build = self.job, self.job.paths, self.model.build
        small = {name: pl.concat(own, how="vertical_relaxed") for name, own in self._small.items()}
        annotator = Annotator(job)
        write_table(map(annotator, self._calls), paths.calls)
        mosaic = small["mosaic"].sort(self._place, "first", pl.col("stop").neg())
        discordant = small["discordant"].with_columns(
            sample=self.members["sample"][small["discordant"]["array"]]
        )
        discordant = discordant.sort("array", "first", maintain_order=True)
        mosaic, discordant = (_without_region(own, build) for own in (mosaic, discordant))
        write_table(annotator.with_genes(mosaic), paths.mosaic)
        write_table(annotator.with_genes(discordant), paths.discordant)
        _save_calls(signals.results, "call", self._calls, int(self._calls.sizes.sum()))
        _save_calls(signals.results, "mosaic", [mosaic], len(mosaic))
        regions = small["regions"]
        write_table(annotator.with_genes(regions), paths.regions)
        dense = Dense(job, regions, self.units)
        write_table(dense.wide(), paths.genotypes)
        dense.save_arrays(signals.results, self.model)
        write_table(
            small["shared_events"].sort("subject", maintain_order=True), paths.shared_events
        )
        write_table(concordance.replicate_table(self._agreement, self.members), paths.concordance)
        write_table(disomy, paths.disomy)
        write_recurrent(job, self._calls, signals.cohort, build)
        self._write_qc(disomy)
        job.figures |= {
            "calls": int(self._calls.sizes.sum()),
            "regions": len(regions),
            "de_novo": small["de_novo"]["flags"].null_count(),
            "de_novo_flagged": small["de_novo"]["flags"].count(),
            "mosaic": len(mosaic),
        }
        job.warnings += _warnings(regions, discordant)

    def _write_qc(self, disomy: pl.DataFrame) -> None:
        unit = self.members.select(sample="unit")
        best = [self.purities[k].best if k in self.purities else None for k in range(len(unit))]
        qc = pl.read_parquet(self.job.paths.sample_qc, glob=False).with_columns(
            n_calls=self._calls.sizes[np.asarray(unit.select(self._place).to_series())],
            purity=pl.Series([one and round(one.purity, 2) for one in best], dtype=pl.Float64),
            ploidy=pl.Series([one and round(one.ploidy, 2) for one in best], dtype=pl.Float64),
        )
        qc = _with_flag(qc, unit["sample"].is_in(disomy["sample"].implode()), "uniparental_disomy")
        torn = [k for k, one in self.purities.items() if one.rival]
        qc = _with_flag(qc, pl.int_range(pl.len()).is_in(torn), "ambiguous_ploidy")
        write_table(qc, self.job.paths.qc)


def _with_flag(table: pl.DataFrame, where: pl.Expr | pl.Series, flag: str) -> pl.DataFrame:
    flags = pl.concat_str(
        "flags", pl.when(where).then(pl.lit(flag)), separator=";", ignore_nulls=True
    )
    return table.with_columns(flags=flags.replace("", None))


def _without_region(table: pl.DataFrame, build: str | None) -> pl.DataFrame:
    table = flagged(
        table.with_columns(region=None, parent_of_origin=None, batch_effect=False), build
    )
    return _as_calls(_with_flag(table, ~pl.col("certain"), "uncertain_copies"))


def _save_calls(results: Group, dim: str, pieces: Iterable[pl.DataFrame], count: int) -> None:
    """Keep a table of `count` calls in results.zarr, with an array for each column."""
    size, held, written = min(count, _CALLS_PER_CHUNK), pl.DataFrame(schema=columns.CALLS), 0
    for name in columns.CALLS:
        results.declare(f"{dim}_{name}", [count], [size], compressed=True)
    for piece in pieces:
        held = pl.concat([held, piece.with_columns(pl.selectors.string().fill_null(""))])
        while len(held) and len(held) >= min(size, count - written):
            for column in held[:size]:
                results.write_chunk(f"{dim}_{column.name}", [written // size], column.to_numpy())
            held, written = held[size:], written + size


def _as_calls(table: pl.DataFrame) -> pl.DataFrame:
    return table.select(*columns.CALLS).cast(pl.Schema(columns.CALLS))


def _warnings(regions: pl.DataFrame, discordant: pl.DataFrame) -> Iterator[str]:
    if len(following := regions.filter(pl.col("flags").str.contains("batch_effect"))["region"]):
        yield (
            f"The carriers of {counted(len(following), 'region')} follow a batch, without support "
            f"from BAF: {examples(following, 3)}. They are flagged `batch_effect`."
        )
    if len(odd := regions.filter(pl.col("flags").str.contains("hardy_weinberg"))["region"]):
        yield (
            f"The genotypes of {counted(len(odd), 'region')} are far from Hardy-Weinberg "
            f"proportions, so their copies may be miscounted: {examples(odd, 3)}. They are "
            "flagged `hardy_weinberg`."
        )
    if len(discordant):
        yield (
            "Arrays that surely have events which their subject's calls lack: "
            f"{examples(discordant['sample'].unique(maintain_order=True))}. See discordant.tsv."
        )
