"""Simulated cohorts with planted events, taken through the stages in this process."""

from dataclasses import replace

import numpy as np
import polars as pl

from gflflow import columns, simulate
from gflflow.simulate.cohort import SomaticEvent
from gflflow.simulate.files import write_fam
from gflflow.store.write import write_store
from gflflow.studies import harness
from gflflow.tables import read_table
from tests.consistency import check_run

LOSS, GAIN, NONE, LOH = (1, 0), (2, 1), (0, 0), (2, 0)


def blank(people=1, markers=12_000, chromosomes=("19", "20", "21"), seed=0, **platform):
    """A cohort with no CNVs. `people` is a number of unrelated people, or a pedigree."""
    rng = np.random.default_rng(seed)
    loci = simulate.marker_map(markers, rng, chromosomes=chromosomes)
    people = simulate.unrelated(people, rng) if isinstance(people, int) else people
    return harness.without_cnvs(people, loci, seed, simulate.make_platform(loci, rng, **platform))


def nuclear(children=1):
    """Parents `dad` and `mom`, with sons and daughters `kid0`, `kid1` and so on in turn."""
    rows = [("dad", None, None, 1), ("mom", None, None, 2)]
    rows += [(f"kid{k}", "dad", "mom", 1 + k % 2) for k in range(children)]
    table = pl.DataFrame(rows, ["person", "father", "mother", "sex"], orient="row")
    return table.with_columns(family=pl.lit("F"), typed=True)


def plant(cohort, who, chrom, first, size, copies, fraction=1.0):
    """Add an event to some arrays. `first` counts from the chromosome's first marker."""
    first += cohort.markers.chromosomes[chrom].start
    event = SomaticEvent(chrom, first, first + size, copies, fraction)
    arrays = [
        replace(a, events=(*a.events, event)) if a.sample in who else a for a in cohort.arrays
    ]
    return replace(cohort, arrays=arrays)


def plant_on_haplotype(cohort, founder, side, chrom, first, size, copies):
    """Give a variant to one of a founder's haplotypes. Returns its carriers too."""
    locus = np.array([cohort.markers.chromosomes[chrom].start + first])
    key, carriers = cohort.genomes[founder][side].founder_at(locus), []
    for array in cohort.arrays:
        has = [(own.founder_at(locus) == key).item() for own in cohort.genomes[array.subject]]
        if any(has):
            pair = tuple(copies if one else 1 for one in has)
            cohort = plant(cohort, [array.sample], chrom, first, size, pair)
            carriers.append(array.sample)
    return cohort, carriers


class Run:
    """The results of a cohort. `edit(name, lrr, baf)` may change each array's signals first."""

    def __init__(self, cohort, folder, edit=None, sheet=None, cores=1, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.markers = cohort.markers
        signals = list(harness.on_whole_map(cohort, range(len(cohort.arrays))))
        for one in signals if edit else ():
            edit(*one)
        loci = cohort.markers.table.with_columns(intensity_only=cohort.markers.intensity_only)
        write_store(folder / "in.zarr", loci, signals, build="GRCh37")
        rows = [(a.sample, a.subject, a.role, a.batch, a.platform.name) for a in cohort.arrays]
        names = dict.fromkeys(("sample", "subject", "role", "batch", "platform"), pl.String)
        table = pl.DataFrame(rows, names, orient="row").with_columns(**(sheet or {}))
        table.write_csv(folder / "samples.csv")
        if cohort.people["father"].is_not_null().any():
            write_fam(cohort, folder / "pedigree.fam")
            settings.setdefault("pedigree", folder / "pedigree.fam")
        files = {"inputs": [folder / "in.zarr"], "samples": folder / "samples.csv"}
        self.paths = harness.run_stages(
            (*harness.STAGES, "mendel"), cores, out=folder / "run", **files, **settings
        )
        check_run(self.paths)
        self.calls = read_table(self.paths.calls, columns.CALLS)
        self.mosaic = read_table(self.paths.mosaic, columns.CALLS)
        self.regions = read_table(self.paths.regions, columns.REGIONS)
        self.qc = {
            row["sample"]: row for row in read_table(self.paths.qc, columns.QC).rows(named=True)
        }

    def at(self, chrom, first, size, table=None):
        """The calls that touch some markers, each with its `first` and `size` in markers."""
        position = self.markers.position[self.markers.chromosomes[chrom]]
        table = self.calls if table is None else table
        touching = table.filter(
            pl.col("chrom") == chrom,
            pl.col("start") <= position[first + size - 1],
            pl.col("end") >= position[first],
        )
        starts = position.searchsorted(touching["start"].to_numpy())
        stops = position.searchsorted(touching["end"].to_numpy(), "right")
        return touching.with_columns(first=starts, size=stops - starts)

    def copies(self, chrom, first, size):
        """Each carrier's copy number. A sample with two calls there is an error."""
        calls = self.at(chrom, first, size)
        assert calls["sample"].is_unique().all(), calls
        return dict(calls["sample", "copy_number"].rows())
