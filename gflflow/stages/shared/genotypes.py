"""The sparse genotypes of results.zarr, read some regions at a time."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from gflflow.columns import GENOTYPES, NO_CALL, REGIONS
from gflflow.evaluate.callset import Callset
from gflflow.evaluate.intervals import ranges
from gflflow.layout import Layout
from gflflow.stages.shared.pieces import cut
from gflflow.stages.shared.results import read_units, unit_of_each_array
from gflflow.store.results import Group
from gflflow.tables import read_table

COPIES = ("copy_number", "copy_number_no_prior")


def genotype_group(paths: Layout) -> Group:
    return Group(paths.results / "genotypes", "genotypes")


class Genotypes:
    """`regions` has the names of all of the run's regions, in order."""

    def __init__(self, paths: Layout, regions: pl.Series) -> None:
        self._group, self._regions = genotype_group(paths), regions
        self._group.check()
        self._units = unit_of_each_array(paths)
        self._bounds = self._group.read("region").searchsorted(
            np.arange(len(regions) + 1, dtype=np.int32)
        )

    def entries(self, regions: np.ndarray, *names: str) -> list[np.ndarray]:
        """For each entry of the regions at some positions: which of them it is, and its values."""
        owner, entry = ranges(self._bounds[regions], self._bounds[regions + 1])
        return [owner, *(self._group.read(name)[entry] for name in names)]

    def pieces(self, regions: pl.Series) -> Iterator[tuple[slice, pl.DataFrame]]:
        """Runs of some regions, in the order given, each with its GENOTYPES table."""
        places = self._regions.to_frame("region").with_row_index("row")
        known = regions.to_frame("region").join(places, "region", "left", maintain_order="left")
        rows = known["row"].cast(pl.Int64).to_numpy()
        for some in cut(np.diff(self._bounds)[rows]):
            owner, sample, *values = self.entries(rows[some], *list(GENOTYPES)[1:])
            table = pl.DataFrame(
                dict(
                    zip(
                        GENOTYPES, (regions[some][owner], self._units[sample], *values), strict=True
                    )
                )
            )
            missing = pl.col(COPIES).replace(NO_CALL, None), pl.col("dosage").fill_nan(None)
            yield some, table.with_columns(missing)

    def tables(self, regions: pl.Series) -> Iterator[pl.DataFrame]:
        return (table for _, table in self.pieces(regions))


class StoredCallset:
    """A finished run's regions and units, and the way to their genotypes."""

    def __init__(self, paths: Layout) -> None:
        self.regions, self.samples = read_table(paths.regions, REGIONS), read_units(paths)
        self._genotypes = Genotypes(paths, self.regions["region"])

    def pieces(self, regions: pl.DataFrame, samples: pl.DataFrame) -> Iterator[Callset]:
        """Some of the regions, in the order given, a few at a time. There is at least one piece."""
        wanted = samples.select("sample")
        for some, table in self._genotypes.pieces(regions["region"]):
            yield Callset(regions[some], samples, table.join(wanted, on="sample", how="semi"))
