"""Reading the corrected signals and the marker model of results.zarr."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gflflow.layout import Layout
from gflflow.model.parameters import PARAMETERS, Markers
from gflflow.normalize.contigs import Contig
from gflflow.normalize.waves import BLOCK, block_offsets
from gflflow.store import Cohort
from gflflow.store.results import Group
from gflflow.store.results_schema import LRR_MISSING, LRR_STEP, TILE


def lrr_steps(lrr: np.ndarray) -> np.ndarray:
    """LRR in the fixed point that it is stored in."""
    steps = np.rint(lrr.clip(-15, 15) * np.float32(1 / LRR_STEP))
    return np.fmax(steps, np.float32(LRR_MISSING), out=steps).astype(np.int16)


def lrr_values(steps: np.ndarray) -> np.ndarray:
    values = steps * np.float32(LRR_STEP)
    values[steps == LRR_MISSING] = np.nan
    return values


def usable_baf(cohort: Cohort, rows: Sequence[int], loci: slice = slice(None)) -> np.ndarray:
    """BAF within [0, 1], and NaN at intensity-only probes."""
    baf = cohort.read("baf", rows, loci)
    baf[(baf > 1.5) | cohort.intensity_only[loci]] = np.nan
    return baf.clip(0, 1, out=baf)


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

    def lrr(self, index: int, loci: slice) -> np.ndarray:
        start, stop, _ = loci.indices(self.cohort.shape[1])
        return lrr_values(self.results.read_row("lrr_corrected", index, start, stop))

    def leveled(self, index: int, row: int, contig: Contig) -> np.ndarray:
        """The exported LRR less the array's center and waves, but with its markers' levels."""
        trend = self.results.read_row("trend", index, *self._blocks[contig.start])
        lrr = self.cohort.read("lrr", [row], contig.loci)[0]
        return lrr.clip(-15, 15) - lrr_values(trend).repeat(BLOCK)[: contig.size]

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
        self, batch: int, x_ploidy: int, loci: slice | np.ndarray, patterns: int = 0
    ) -> Markers:
        """The marker model with its first `patterns`, at a range of loci or at sorted ones."""
        return Markers.of(self._rows(batch, x_ploidy, loci, slice(len(PARAMETERS) + patterns)))

    def parameter(self, name: str, batch: int, x_ploidy: int, loci: slice) -> np.ndarray:
        """One field of the marker model."""
        row = PARAMETERS.index(name)
        return self._rows(batch, x_ploidy, loci, slice(row, row + 1))[0]

    def _rows(self, batch: int, x_ploidy: int, loci: slice | np.ndarray, rows: slice) -> np.ndarray:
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
    def _blocks(self) -> dict[int, list[int]]:
        """The first block and the stop of each contig, by its first locus."""
        contigs = self.results.attributes["contigs"]
        offsets = block_offsets([one["stop"] - one["start"] for one in contigs]).tolist()
        return {one["start"]: offsets[k : k + 2] for k, one in enumerate(contigs)}

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        arrays = Group(self.results.path / "arrays", "arrays")
        rows = zip(arrays.read("sample").tolist(), arrays.read("row").tolist(), strict=True)
        return {sample: (index, row) for index, (sample, row) in enumerate(rows)}
