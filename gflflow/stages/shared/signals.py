"""Reading the corrected signals and the marker model of results.zarr."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gflflow.jit import kernel
from gflflow.layout import Layout
from gflflow.likelihood.emission import BAF_STEPS
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.store.results_schema import LRR_MISSING, LRR_STEP, TILE


@kernel
def lrr_steps(lrr: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        value = np.float32(-15) if lrr[j] < -15 else np.float32(15) if lrr[j] > 15 else lrr[j]
        out[j] = np.int32(
            np.rint(value * np.float32(1 / LRR_STEP)) if value == value else LRR_MISSING
        )


@kernel
def baf_values(codes: np.ndarray, out: np.ndarray) -> None:
    """`BAF_VALUES[codes]`, by arithmetic that runs on vectors."""
    missing, steps = np.float32(np.nan), np.float32(BAF_STEPS)
    for j in range(len(codes)):
        out[j] = missing if codes[j] > BAF_STEPS else np.float32(codes[j]) / steps


def lrr_values(steps: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    values = np.empty(len(steps), np.float32) if out is None else out
    _decode(steps, values)
    return values


@kernel
def _decode(steps: np.ndarray, values: np.ndarray) -> None:
    missing, step = np.float32(np.nan), np.float32(LRR_STEP)
    for j in range(len(steps)):
        values[j] = missing if steps[j] == LRR_MISSING else np.float32(steps[j]) * step


def usable_baf(cohort: Cohort, rows: Sequence[int], loci: slice = slice(None)) -> np.ndarray:
    """BAF within [0, 1], and NaN at intensity-only probes."""
    baf = cohort.read("baf", rows, loci)
    for row in baf:
        _clean(row, cohort.intensity_only[loci])
    return baf


@kernel
def _clean(baf: np.ndarray, intensity_only: np.ndarray) -> None:
    for j in range(len(baf)):
        value = np.float32(0) if baf[j] < 0 else np.float32(1) if baf[j] > 1 else baf[j]
        baf[j] = np.float32(np.nan) if intensity_only[j] | (baf[j] > 1.5) else value


class Signals:
    """The signals of a normalized run. Arrays are named by their position among the members."""

    def __init__(self, paths: Layout) -> None:
        self.results, self.cohort = Group(paths.results), Cohort(paths.cohort)

    def read(
        self, samples: Sequence[str], chrom: str, loci: slice | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Corrected LRR and exported BAF as [array, locus], for a chromosome or for some loci."""
        loci = self.cohort.chromosomes[chrom] if loci is None else loci
        indexes, rows = zip(*(self._places[sample] for sample in samples), strict=True)
        return np.array([self.lrr(k, loci) for k in indexes]), usable_baf(self.cohort, rows, loci)

    def steps(self, index: int, loci: slice) -> np.ndarray:
        return self.results.read_row(
            "lrr_corrected", index, *loci.indices(self.cohort.shape[1])[:2]
        )

    def lrr(self, index: int, loci: slice, out: np.ndarray | None = None) -> np.ndarray:
        return lrr_values(self.steps(index, loci), out)

    def codes(self, index: int, loci: slice) -> np.ndarray:
        """Corrected BAF, as bytes."""
        return self.results.read_row(
            "baf_corrected", index, *loci.indices(self.cohort.shape[1])[:2]
        )

    def tile(self, batch: int, x_ploidy: int, tile: int) -> np.ndarray:
        """The marker table of one tile, padded to its full length."""
        key = batch, 0, 0, tile
        if x_ploidy != 1 or not self.results.chunk_path("markers", key).exists():
            key = batch, 1, 0, tile
        return self.results.read_chunk("markers", key)[0, 0]

    def markers(
        self, batch: int, x_ploidy: int, loci: slice | np.ndarray, rows: slice = slice(None)
    ) -> np.ndarray:
        """Some rows of the marker table at a range of loci, or at sorted ones."""
        index = np.arange(loci.start, loci.stop) if isinstance(loci, slice) else loci
        tiles = range(index[0] // TILE, index[-1] // TILE + 1) if len(index) else range(1)
        pieces = []
        for tile in tiles:
            part = index[slice(*index.searchsorted([tile * TILE, (tile + 1) * TILE]))] - tile * TILE
            table = self.tile(batch, x_ploidy, tile)[rows]
            whole = isinstance(loci, slice) and len(part)
            pieces.append(table[:, part[0] : part[-1] + 1] if whole else table.take(part, axis=1))
        return np.concatenate(pieces, axis=1)

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        arrays = Group(self.results.path / "arrays", "arrays")
        rows = zip(arrays.read("sample").tolist(), arrays.read("row").tolist(), strict=True)
        return {sample: (index, row) for index, (sample, row) in enumerate(rows)}
