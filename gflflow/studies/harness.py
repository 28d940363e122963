"""Running the stages on a simulated cohort, in this process."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from gflflow import columns
from gflflow.calling import paper
from gflflow.calling.call import Call
from gflflow.config import resolve_config
from gflflow.layout import Layout
from gflflow.model.parameters import Noise
from gflflow.normalize.noise import robust_center
from gflflow.segment.joint import Group, segment_group
from gflflow.simulate import MarkerMap, Platform, SimulatedCohort, germline_cohort
from gflflow.simulate.markers import BUILD
from gflflow.stages.running import run_on_threads
from gflflow.store.write import write_store
from gflflow.tables import read_table, write_table

AUTOSOMES = [str(number) for number in range(1, 23)]
STAGES = ("ingest", "samples", "normalize", "segment", "call")


@dataclass(frozen=True)
class Options:
    scratch: Path
    quick: bool
    seed: int
    cores: int
    cbs: bool
    penncnv: Path | None


class Result(NamedTuple):
    """Columns whose names start with `paper_` hold the published figures."""

    title: str
    design: str  # how the data were simulated
    table: pl.DataFrame
    headline: pl.DataFrame
    figure: Figure
    differences: str


def run_stages(stages: Sequence[str], cores: int = 1, **settings: Any) -> Layout:
    """Run stages quietly, without Snakemake."""
    return run_on_threads(stages, resolve_config(settings), cores)


def without_cnvs(
    people: pl.DataFrame, markers: MarkerMap, seed: int, platform: Platform | None
) -> SimulatedCohort:
    """A cohort with no germline CNVs, to plant a study's own in."""
    return germline_cohort(people, markers, seed, platform=platform, cnvs=False)


def on_whole_map(
    cohort: SimulatedCohort, indexes: Iterable[int]
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each array's name, LRR and BAF, with NaN at the loci that its platform lacks."""
    for index in indexes:
        array, signals = cohort.arrays[index], cohort.signals(index)
        whole = np.full((2, len(cohort.markers)), np.nan, np.float32)
        whole[:, array.platform.loci] = signals
        yield array.sample, whole[0], whole[1]


def write_cohort(cohort: SimulatedCohort, folder: Path) -> dict[str, Any]:
    """Write a store and a sample sheet, and return the settings that name them."""
    loci = cohort.markers.table.with_columns(intensity_only=cohort.markers.intensity_only)
    write_store(
        folder / "simulated.zarr",
        loci,
        on_whole_map(cohort, range(len(cohort.arrays))),
        build=BUILD,
    )
    sheet = [(a.sample, a.subject, a.role, a.platform.name) for a in cohort.arrays]
    schema = dict.fromkeys(("sample", "subject", "role", "platform"), pl.String)
    write_table(pl.DataFrame(sheet, schema, orient="row"), folder / "samples.tsv")
    return {
        "inputs": [folder / "simulated.zarr"],
        "samples": folder / "samples.tsv",
        "build": BUILD,
    }


def read_calls(paths: Layout, markers: MarkerMap) -> dict[str, list[tuple[int, int, int]]]:
    return as_loci(read_table(paths.calls, columns.CALLS), markers)


def as_loci(calls: pl.DataFrame, markers: MarkerMap) -> dict[str, list[tuple[int, int, int]]]:
    """Each sample's calls as (first locus, stop, copy number)."""
    found: dict[str, list[tuple[int, int, int]]] = {}
    for sample, chrom, start, end, copies in calls.select(
        "sample", *columns.SPAN, "copy_number"
    ).rows():
        loci = markers.chromosomes[chrom]
        first, stop = (loci.start + markers.position[loci].searchsorted([start, end + 1])).tolist()
        found.setdefault(sample, []).append((first, stop, copies))
    return found


def fused_lasso(lrr: np.ndarray, baf: np.ndarray, **calling: float) -> list[Call]:
    """Segment one chromosome on LRR alone, and call it by the paper's rule."""
    config, centered = resolve_config({}), lrr - np.float32(robust_center(lrr))
    group = Group("single", centered[None], baf[None], [Noise(1.0)])
    spans = segment_group(group, "paper", config["segment"])[0].spans
    return paper.call_segments(centered, baf, None, spans, 2, config["calling"] | calling)
