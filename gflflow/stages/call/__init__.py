"""Rule `call`: run the chosen method, and write the tables of calls, regions and genotypes."""

import shutil
from dataclasses import replace

import polars as pl

from gflflow.cluster import work_of
from gflflow.evaluate.parents import inheritance_from_calls
from gflflow.stages.call.gathering import refined_pieces
from gflflow.stages.call.output import Output
from gflflow.stages.call.published import published_pieces
from gflflow.stages.call.trios import Trios
from gflflow.stages.job import Job
from gflflow.stages.shared.model import Model
from gflflow.stages.shared.signals import Signals


def run(job: Job) -> None:
    paths, model, signals = job.paths, Model.load(job.paths), Signals(job.paths)
    members = pl.read_parquet(paths.members, glob=False)
    pedigree = pl.read_parquet(paths.checked_pedigree, glob=False)
    units = _units(members, pedigree, model)
    shutil.rmtree(paths.call_parts, ignore_errors=True)
    output = Output(job, model, units, members)
    with job.pool(work_of(len(model.arrays), signals.cohort.shape[1])) as pool:
        if job.config["method"] == "paper":
            pieces = published_pieces(job, pool, model, signals.cohort, units)
        else:
            pieces = refined_pieces(job, pool, model, signals, units, output.purities)
        if job.config["method"] == "paper" or model.design == "individual":
            typed = units.filter("passed", ~pl.col("tumor"))
            pieces = (
                replace(piece, calls=inheritance_from_calls(piece.calls, typed, pedigree))
                for piece in pieces
            )
        output.gather(pieces, trios := Trios(job, pool, model))
    output.write(signals, trios.disomies())
    shutil.rmtree(paths.call_parts, ignore_errors=True)


def _units(members: pl.DataFrame, pedigree: pl.DataFrame, model: Model) -> pl.DataFrame:
    typed = members.filter("passed")["subject"].implode()
    children = pedigree.filter(pl.col("father").is_in(typed) | pl.col("mother").is_in(typed))
    arrays = members.with_row_index("array").with_columns(
        batch=pl.Series([f"{array.batch} {array.hidden_batch}" for array in model.arrays]),
        distinct=pl.Series([array.distinct for array in model.arrays]),
        tumor=pl.Series([array.tumor for array in model.arrays]),
        unrelated=~pl.col("subject").is_in(children["person"].implode()),
    )
    return arrays.group_by(sample="unit", maintain_order=True).agg(
        pl.first("array", "subject", "sex", "batch", "tumor", "unrelated"),
        pl.any("passed", "distinct"),
    )
