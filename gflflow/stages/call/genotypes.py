"""Writing the genotypes: sparse in results.zarr, and from there as tables of regions by samples."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from gflflow.columns import EXPECTED_COPIES, NO_CALL, SPAN
from gflflow.evaluate.callset import Callset
from gflflow.stages.job import Job
from gflflow.stages.shared.genotypes import COPIES, Genotypes
from gflflow.stages.shared.model import Model
from gflflow.store.results import Group
from gflflow.store.results_schema import DOSAGE_STEP

# genotypes.tsv holds every region up to this many cells, and beyond that the most frequent ones.
_MOST_CELLS, _FEWEST_REGIONS, _CELLS_AT_ONCE = 50_000_000, 2_000, 4_000_000


def sparse_entries(callset: Callset, regions_before: int) -> dict[str, pl.Series]:
    """The arrays of results.zarr/genotypes. The samples have their first `array`."""
    rows = callset.regions.select("region").with_row_index("row", regions_before)
    table = (
        callset.genotypes.join(rows, on="region")
        .join(callset.samples.select("sample", "array"), on="sample")
        .select(pl.col(COPIES).fill_null(NO_CALL), "dosage", region="row", sample="array")
    )
    return table.sort("region", "sample").to_dict()


class Dense:
    """The genotypes of all of a run's regions and units, once the sparse ones are saved."""

    def __init__(self, job: Job, regions: pl.DataFrame, units: pl.DataFrame) -> None:
        self.job, self.regions, self.units = job, regions, units
        self._stored = Genotypes(job.paths, regions["region"])
        self._step = max(_CELLS_AT_ONCE // len(units), 1)

    def _pieces(self, rows: np.ndarray, name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of these regions at a time, with a variable's values as [region, unit]."""
        sex, arrays = self.units["sex"].to_numpy(), self.units["array"].to_numpy()
        usual = {
            linkage: np.array(copies, np.int8)[sex] for linkage, copies in EXPECTED_COPIES.items()
        }
        for first in range(0, len(rows), self._step):
            some = rows[first : first + self._step]
            region, array, values = self._stored.entries(some, "sample", name)
            matrix = np.array([usual[key] for key in self.regions["linkage"][some]], values.dtype)
            matrix[region, arrays.searchsorted(array)] = values
            yield some, matrix

    def wide(self) -> Iterator[pl.DataFrame]:
        """genotypes.tsv, some regions at a time."""
        regions, names = self.regions, self.units["sample"].to_list()
        most = max(_MOST_CELLS // len(names), _FEWEST_REGIONS)
        if len(regions) > most:
            self.job.warnings.append(
                f"genotypes.tsv holds the {most:,} most frequent of {len(regions):,} regions. "
                "results.zarr has them all."
            )
        rows = (regions["n_carriers"].rank("ordinal", descending=True) <= most).arg_true()
        # A sample may be called "start", which two columns of one table cannot.
        fixed = regions.select("region", *SPAN)
        headers = dict.fromkeys(
            (f"{name} (sample)" if name in ("region", *SPAN) else name for name in names), pl.Int8
        )
        yield fixed[:0].hstack(pl.DataFrame(schema=headers))
        for some, matrix in self._pieces(rows.to_numpy(), "copy_number"):
            copies = pl.DataFrame(matrix, headers, orient="row")
            yield fixed[some].hstack(copies.select(pl.all().replace(NO_CALL, None)))

    def save_arrays(self, results: Group, model: Model) -> None:
        """Add the regions to results.zarr. Each array has the genotypes of its unit."""
        regions, place = self.regions, {name: k for k, name in enumerate(self.units["sample"])}
        column = [place[array.unit] for array in model.arrays]
        results.write(
            {"region": regions["region"]} | {f"region_{name}": regions[name] for name in SPAN}
        )
        for name in ("copy_number", "dosage"):
            chunks = len(column), min(self._step, len(regions))
            results.declare(name, (len(column), len(regions)), chunks, compressed=True)
            for k, (_, matrix) in enumerate(self._pieces(np.arange(len(regions)), name)):
                if name == "dosage":
                    matrix = np.where(matrix >= 0, np.rint(matrix / np.float32(DOSAGE_STEP)), 255)
                results.write_chunk(name, (0, k), matrix.T[column])
        results.describe(**results.attributes)
