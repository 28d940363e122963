"""Reading a run directory of release 0.1.0, which has under `work/` what results.zarr now holds."""

import json
from collections.abc import Callable, Iterable

import polars as pl

from gflflow.layout import Layout
from gflflow.stages.shared.results import with_failed_links
from gflflow.store.results import Rows


def is_first_release(paths: Layout) -> bool:
    return not paths.results.exists() and (paths.work / "model" / "lrr").is_dir()


def read_tables(
    paths: Layout,
) -> tuple[pl.DataFrame, pl.DataFrame, Callable[[pl.Series], Iterable[pl.DataFrame]]]:
    """The members, the pedigree and the genotypes."""
    members, declared, checked, genotypes = (
        pl.scan_parquet(paths.work / f"{name}.parquet", glob=False)
        for name in ("members", "pedigree", "checked_pedigree", "genotypes")
    )
    label = pl.concat_str("platform", "batch", separator=" ").str.strip_chars_end()
    return (
        members.with_columns(batch=label).collect(),
        with_failed_links(declared.collect(), checked.collect()),
        lambda regions: [genotypes.filter(pl.col("region").is_in(regions.implode())).collect()],
    )


def corrected_lrr(paths: Layout, loci: int) -> Rows:
    """Its files are laid out as the chunks of `lrr_corrected` are."""
    size = json.loads((paths.work / "normalized.json").read_bytes())["block_size"]
    return Rows(lambda block: paths.work / "model" / "lrr" / f"{block}.i16", size, loci)
