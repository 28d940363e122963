"""The stage's tables, made from a few chromosomes at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.evaluate import concordance
from gflflow.stages.call.annotation import Annotator, flagged, write_recurrent
from gflflow.stages.call.batch_effects import confirm_batch_effects
from gflflow.stages.call.found import Piece
from gflflow.stages.call.genotypes import Dense, sparse_entries
from gflflow.stages.call.regions import checked
from gflflow.stages.call.trios import Trios
from gflflow.stages.job import Job
from gflflow.stages.shared.genotypes import genotype_group
from gflflow.stages.shared.model import Model
from gflflow.stages.shared.pieces import Sorter
from gflflow.stages.shared.results import save_people
from gflflow.stages.shared.signals import Signals
from gflflow.tables import write_table
from gflflow.wording import counted, examples


class Output:
    """Genotypes go to results.zarr as they come, and calls wait in files to be put in order."""

    def __init__(self, job: Job, model: Model, units: pl.DataFrame, members: pl.DataFrame) -> None:
        self.job, self.model, self.units, self.members = job, model, units, members
        self._place = pl.col("sample").cast(pl.Enum(units["sample"])).to_physical()
        self._calls = Sorter(job.paths.call_parts / "sorted", len(units))
        self._small: dict[str, list[pl.DataFrame]] = {}
        self._agreement: concordance.Agreement = {}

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
        calls = calls.with_columns(parent_of_origin=trios.examine(piece.contigs, calls)).join(
            regions.select("region", "batch_effect"), "region", "left", maintain_order="left"
        )
        calls = flagged(calls, self.model.build)
        self._calls.add(_as_calls(calls), calls.select(self._place).to_series())
        concordance.add_agreement(self._agreement, piece.agreement)
        every = pl.concat([calls, piece.mosaic], how="diagonal")
        for name, table in (
            ("regions", regions.select(*columns.REGIONS)),
            ("mosaic", piece.mosaic),
            ("discordant", concordance.discordant(piece.alone, every)),
            ("shared_events", concordance.shared_events(calls, self.units)),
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
        for own, path in (mosaic, paths.mosaic), (discordant, paths.discordant):
            own = own.with_columns(region=None, parent_of_origin=None, batch_effect=False)
            write_table(annotator.with_genes(flagged(own, build).select(*columns.CALLS)), path)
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
        extra = pl.when(unit["sample"].is_in(disomy["sample"].implode())).then(
            pl.lit("uniparental_disomy")
        )
        qc = pl.read_parquet(self.job.paths.sample_qc, glob=False).with_columns(
            n_calls=self._calls.sizes[np.asarray(unit.select(self._place).to_series())],
            flags=pl.concat_str("flags", extra, separator=";", ignore_nulls=True),
        )
        write_table(qc, self.job.paths.qc)


def _as_calls(table: pl.DataFrame) -> pl.DataFrame:
    return table.select(*columns.CALLS).cast(pl.Schema(columns.CALLS))


def _warnings(regions: pl.DataFrame, discordant: pl.DataFrame) -> Iterator[str]:
    if len(following := regions.filter(pl.col("flags").str.contains("batch_effect"))["region"]):
        yield (
            f"The carriers of {counted(len(following), 'region')} follow a batch, without support "
            f"from BAF: {examples(following, 3)}. They are flagged `batch_effect`."
        )
    if len(discordant):
        yield (
            "Arrays that surely have events which their subject's calls lack: "
            f"{examples(discordant['sample'].unique(maintain_order=True))}. See discordant.tsv."
        )
