"""The first look at each array, and the search for relatives among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gflflow.layout import Layout
from gflflow.normalize import identity
from gflflow.normalize.complements import SexSignals, own_loci, sex_signals
from gflflow.normalize.contigs import Contig
from gflflow.normalize.metrics import Metrics, measure, wave_windows
from gflflow.normalize.mixtures import plain_mixture
from gflflow.stages.normalize.files import kept
from gflflow.stages.shared.signals import usable_baf
from gflflow.store import Cohort

# The sketches of this many arrays stay in the cache while all others pass by.
_ARRAYS_COMPARED = 256


@dataclass(frozen=True)
class Measured:
    metrics: Metrics
    sex: SexSignals
    contamination: float  # where it is plain
    triploid: bool


def autosomes_of(contigs: Sequence[Contig]) -> list[Contig]:
    """Where an array's center and noise are measured: the autosomes, if the map has any."""
    return [contig for contig in contigs if contig.autosome] or list(contigs)


def mask_of(contigs: Sequence[Contig], loci: int) -> np.ndarray:
    inside = np.zeros(loci, bool)
    for contig in contigs:
        inside[contig.loci] = True
    return inside


def snps_of(cohort: Cohort, contigs: Sequence[Contig]) -> np.ndarray:
    return np.flatnonzero(mask_of(autosomes_of(contigs), cohort.shape[1]) & ~cohort.intensity_only)


def measure_arrays(
    paths: Layout, rows: Sequence[tuple[int, str]], contigs: Sequence[Contig]
) -> tuple[list[Measured], np.ndarray, dict[str, np.ndarray]]:
    """Measure each (row, platform). Also returns their sketches, and each platform's loci."""
    cohort, autosomes = Cohort(paths.cohort), autosomes_of(contigs)
    snps = snps_of(cohort, contigs)
    sketched, thinned = identity.sketch_loci(snps), snps[:: len(snps) // 30_000 + 1]
    sexed = own_loci(contigs)
    windows = wave_windows(cohort.position, autosomes)
    results, sketches = [], []
    seen: dict[str, np.ndarray] = {}
    for row, platform in rows:
        lrr, baf = cohort.read("lrr", [row])[0], usable_baf(cohort, [row])[0]
        metrics = measure(lrr, baf, windows, autosomes)
        x, y = (np.array([lrr[loci], baf[loci]]) for loci in sexed)
        share, triploid = plain_mixture(baf[thinned], sum(len(c.bounds) - 1 for c in autosomes))
        results.append(
            Measured(metrics, sex_signals(x, y, baf[thinned], metrics, share > 0), share, triploid)
        )
        sketches.append(identity.sketch(lrr[sketched] - metrics.center, baf[sketched], share > 0))
        seen[platform] = np.packbits(~np.isnan(lrr)) | seen.get(platform, np.uint8(0))
    return results, np.array(sketches), seen


def find_relatives(paths: Layout, first: int, stop: int, least: float) -> np.ndarray:
    """The related pairs whose later array is in a range.

    On a short map, several percent of all pairs look close at first.
    """
    sketches, found = kept(paths, "sketches"), [np.zeros((0, 2), np.int64)]
    for start in range(first, stop, _ARRAYS_COMPARED):
        end = min(start + _ARRAYS_COMPARED, stop)
        found.append(identity.related_pairs(sketches, start, end, least))
    return np.concatenate(found)
