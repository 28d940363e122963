"""Traits that some of a simulated cohort's CNVs affect."""

import numpy as np
import polars as pl

from gflflow.columns import MALE, SPAN
from gflflow.simulate.cohort import SimulatedCohort

_HEIGHT, _TALLER_MEN, _HEIGHT_SD, _PER_COPY = 164, 13, 4, 9.0  # centimeters
_RISK, _CARRIERS_RISK = 0.1, 0.95
_FEWEST_MARKERS = 8  # so that the planted CNVs are called


def simulate_traits(cohort: SimulatedCohort) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each subject's `height`, `disease` and `age`, and the CNV behind each of the two traits.

    Height grows with the copies of a common CNV, and the disease follows a rare one.
    """
    rng, sites = np.random.default_rng([cohort.seed, 6]), cohort.sites
    sexes = {array.subject: array.sex for array in cohort.arrays}
    change = np.array([sum(side.copies for side in cohort.genomes[who]) - 2 for who in sexes])
    usable = (sites["stop"] - sites["first"] >= _FEWEST_MARKERS) & (sites["chrom"] != "X")
    common, rare = (
        int(np.argmax(spread * (usable & (sites["kind"] == kind)).to_numpy()))
        for kind, spread in (("common", change.var(axis=0)), ("rare", (change != 0).sum(axis=0)))
    )
    height = _HEIGHT + _TALLER_MEN * (np.array(list(sexes.values())) == MALE)
    height = rng.normal(
        height + _PER_COPY * (change[:, common] - change[:, common].mean()), _HEIGHT_SD
    )
    affected = rng.random(len(sexes)) < np.where(change[:, rare] != 0, _CARRIERS_RISK, _RISK)
    phenotypes = {
        "IID": list(sexes),
        "height": height.round(1),
        "disease": np.where(affected, "case", "control"),
        "age": rng.integers(20, 80, len(sexes)),
    }
    causes, position = sites[[common, rare]], cohort.markers.position
    causes = causes.with_columns(
        trait=pl.Series(["height", "disease"]),
        start=position[causes["first"].to_numpy()],
        end=position[causes["stop"].to_numpy() - 1],
    )
    return pl.DataFrame(phenotypes), causes.select("trait", *SPAN)
