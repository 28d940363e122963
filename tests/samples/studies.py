"""Simulated arrays that a test can alter freely, and what the stages make of them.

Set GFLFLOW_TEST_SEED to try these tests on other data.
"""

import json
import os

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.simulate.files import write_fam
from gflflow.store.write import write_store
from gflflow.studies import harness
from gflflow.tables import read_table
from tests import cohorts
from tests.consistency import check_run

SEED = int(os.environ.get("GFLFLOW_TEST_SEED", 0))
AUTOSOMES, WITH_SEX = ("19", "20", "21"), ("21", "22", "X", "Y", "XY")


def blank(people, markers=12_000, chromosomes=AUTOSOMES, seed=0, **platform):
    return cohorts.blank(people, markers, chromosomes, 10 * SEED + seed, **platform)


def both_sexes(men, women):
    """Unrelated men m0, m1 and so on, and women f0, f1 and so on."""
    rows = [(f"m{k}", 1) for k in range(men)] + [(f"f{k}", 2) for k in range(women)]
    nobody = pl.lit(None, pl.String)
    return pl.DataFrame(rows, ["person", "sex"], orient="row").with_columns(
        family="person", father=nobody, mother=nobody, typed=True
    )


def signals_of(cohort):
    """Each array's [LRR, BAF], by name."""
    return {array.sample: np.array(signals) for array, *signals in cohort}


def span(cohort, chrom, low=0.0, high=1.0):
    """The first marker and the size of a share of a chromosome, as `plant` takes them."""
    loci = cohort.markers.chromosomes[chrom]
    first, stop = (round(share * (loci.stop - loci.start)) for share in (low, high))
    return chrom, first, stop - first


def loci_of(cohort, chrom, first, size):
    start = cohort.markers.chromosomes[chrom].start + first
    return slice(start, start + size)


class Study(cohorts.Run):
    """A run on `signals`, or the cohort's own. `loci(table)` may change the map.

    `sheet` has columns of the sample sheet, each with a value for every array.
    """

    def __init__(
        self, cohort, folder, signals=None, sheet=None, loci=None, build="GRCh37", **settings
    ):
        folder.mkdir(parents=True, exist_ok=True)
        self.markers, signals = cohort.markers, signals or signals_of(cohort)
        table = self.markers.table.with_columns(intensity_only=self.markers.intensity_only)
        table = table.with_row_index().with_columns(pl.col("chrom").cast(pl.String))
        table = loci(table) if loci else table
        rows = [(name, *own[:, table["index"].to_numpy()]) for name, own in signals.items()]
        write_store(folder / "in.zarr", table.drop("index"), rows, build=build)
        if sheet:
            settings["samples"] = folder / "samples.csv"
            pl.DataFrame({"sample": list(signals)} | sheet).write_csv(settings["samples"])
        if cohort.people["father"].is_not_null().any() and "pedigree" not in settings:
            settings["pedigree"] = folder / "pedigree.fam"
            write_fam(cohort, settings["pedigree"])
        self.paths = harness.run_stages(
            harness.STAGES, out=folder / "run", inputs=[folder / "in.zarr"], **settings
        )
        check_run(self.paths)
        self.calls, self.mosaic, self.discordant = (
            read_table(getattr(self.paths, name), columns.CALLS)
            for name in ("calls", "mosaic", "discordant")
        )
        self.qc = read_table(self.paths.qc, columns.QC).rows_by_key(
            "sample", named=True, unique=True
        )
        self.notes = json.loads(self.paths.notes("normalize").read_text())
        self.warnings = "\n".join(self.notes["warnings"])

    def flags(self, sample):
        return set(filter(None, (self.qc[sample]["flags"] or "").split(";")))

    def long(self, sample, markers=50):
        """A sample's long calls and mosaic events, as (chrom, copy number, fraction or None)."""
        both = pl.concat([self.calls, self.mosaic])
        own = both.filter(pl.col("sample") == sample, pl.col("n_markers") >= markers)
        return own["chrom", "copy_number", "aberrant_fraction"].rows()

    def relations(self):
        """The observed and expected relation of each listed pair."""
        table = read_table(self.paths.relatedness, columns.RELATEDNESS)
        rows = table["sample_a", "sample_b", "observed", "expected"].rows()
        return {(a, b): tuple(rest) for a, b, *rest in rows}
