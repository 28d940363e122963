"""From loci to their chromosomes. A contig may hold many short ones."""

from functools import lru_cache

import numpy as np
import polars as pl

from gflflow.store import Cohort


@lru_cache(maxsize=2)
def _index(cohort: Cohort) -> tuple[pl.Series, np.ndarray]:
    stops = np.array([loci.stop for loci in cohort.chromosomes.values()])
    return pl.Series("chrom", list(cohort.chromosomes), pl.String), stops


def chromosomes_at(cohort: Cohort, loci: np.ndarray) -> pl.Series:
    names, stops = _index(cohort)
    return names[stops.searchsorted(loci, "right")]


def chromosome_at(cohort: Cohort, locus: int) -> tuple[str, slice]:
    """The name and the loci of one locus's chromosome."""
    names, stops = _index(cohort)
    name = names[int(stops.searchsorted(locus, "right"))]
    return name, cohort.chromosomes[name]
