"""Events that anyone would see in a plot are never lost, reversed or invented.

Each seed draws a study's conditions. Set GFLFLOW_TEST_SEED to try others.
"""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.cohorts import Run, blank, plant
from tests.samples.studies import SEED

STUDIES, SLOT = 16, 1000
HAPLOTYPES = (0, 0), (1, 0), (1, 0), (2, 1), (2, 1), (3, 1), (2, 2), (5, 1), (11, 1)


def draw(seed):
    """A cohort, and whether heterozygotes show its copies. No two events share a slot."""
    rng = np.random.default_rng([SEED, seed])
    response, noise = rng.choice([0.35, 0.55, 0.8, 1]), rng.choice([0.08, 0.15])
    tumor, has_baf, inbred = rng.random(3) < [0.25, 0.8, 0.2]
    platform = {"response": response, "noise": noise, "has_baf": has_baf}
    people = int(rng.choice([1, 2, 3, 6, 9])) if seed else 20  # Large batches cost the most.
    cohort = blank(people, 16_000, seed=seed + STUDIES * SEED, **platform)
    if inbred:
        cohort = replace(cohort, genomes={n: (g[0], g[0]) for n, g in cohort.genomes.items()})
    slots = [
        (chrom, first)
        for chrom, loci in cohort.markers.chromosomes.items()
        for first in range(0, loci.stop - loci.start - SLOT, SLOT)
    ]
    purities = rng.choice([1, 0.75, 0.5] if tumor else [1], len(cohort.arrays))
    for slot in rng.permutation(len(slots))[: 4 * len(cohort.arrays)]:
        (chrom, first), who = slots[slot], rng.integers(len(cohort.arrays))
        size, copies = (
            int(rng.choice([30, 100, 400, 800])),
            HAPLOTYPES[rng.integers(len(HAPLOTYPES))],
        )
        mosaic = has_baf and not (tumor or inbred) and size >= 400 and sum(copies) in (1, 3)
        cells = 0.6 if mosaic and rng.random() < 0.4 else purities[who]
        shift = response * np.log2(max(1 + cells * (sum(copies) / 2 - 1), 0.01))
        if abs(shift) > max(0.15, 12 * np.hypot(noise, 0.1) / np.sqrt(size)):
            cohort = plant(
                cohort, [cohort.arrays[who].sample], chrom, first + 100, size, copies, cells
            )
    return replace(cohort, design="tumor" if tumor else "individual"), has_baf and not inbred


def outcomes(seed, folder):
    """What became of each event, and each sure call that nothing explains."""
    cohort, countable = draw(seed)
    run = Run(cohort, folder, design=cohort.design)
    calls = pl.concat([run.calls, run.mosaic]).filter(pl.col("type") != "cnloh")
    for array in cohort.arrays:
        own = unexplained = calls.filter(sample=array.sample)
        for event in array.events:
            first = event.first - cohort.markers.chromosomes[event.chrom].start
            size, total = event.stop - event.first, sum(event.copies)
            over, votes = run.at(event.chrom, first, size, own), np.zeros((2, size), bool)
            unexplained = unexplained.join(over, on=["chrom", "start", "end"], how="anti")
            for start, length, kind in over["first", "size", "type"].rows():
                agrees = (kind == "gain") == (total > 2)
                votes[int(agrees), max(start - first, 0) : start + length - first] = True
            wrong, right = votes.mean(axis=1)
            if wrong >= 0.2:
                yield "reversed", seed, array.sample, event
            elif right < 0.8 or len(over) > 3:
                yield "missed", seed, array.sample, event
            elif countable and total <= 4 and over.sort("size")["copy_number"][-1] != total:
                yield "miscounted", seed, array.sample, event
            else:
                yield "right", seed, array.sample, event
        sure = unexplained.filter(
            pl.col("quality") >= 20,
            pl.col("n_markers") >= 30,
            pl.col("aberrant_fraction").fill_null(1) >= 0.5,
        )
        yield from (("invented", seed, *row) for row in sure[:, :7].rows())


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return [
        one for seed in range(STUDIES) for one in outcomes(seed, tmp_path_factory.mktemp("study"))
    ]


def test_plain_events_are_called_as_they_are(found):
    most = {"reversed": 0, "invented": 0, "missed": 0.02, "miscounted": 0.04}
    assert len(found) > 100
    for fault, share in most.items():
        faults = [one for one in found if one[0] == fault]
        assert len(faults) <= share * len(found), faults
