"""A case-control study from its signals to its page."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gflflow.columns import ASSOCIATION
from gflflow.simulate import make_platform
from gflflow.studies.harness import run_stages
from gflflow.tables import read_table
from tests.cohorts import LOSS, Run, blank, plant

TRAIT = "<b>ill</b> $x$/.."


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """30 cases on every other marker, and 30 controls. One control's array has failed."""
    folder, cohort = tmp_path_factory.mktemp("traits"), blank(60, 3000, ("21", "22"), seed=2)
    rng, names = np.random.default_rng(0), [array.sample for array in cohort.arrays]
    sparse = make_platform(cohort.markers, rng, name="Sparse", loci=np.arange(0, 3000, 2))
    arrays = [replace(a, platform=sparse) if k < 30 else a for k, a in enumerate(cohort.arrays)]
    cohort = replace(cohort, arrays=arrays).with_array(names[-1], noise_factor=8)
    cohort = plant(cohort, names[:12], "21", 300, 40, LOSS)
    cohort = plant(cohort, names[::4], "21", 900, 9, (0, 0))  # of which the sparse array has few
    for k in range(8):
        cohort = plant(cohort, [names[15 + k]], "22", 200 + 70 * k, 40, LOSS)
    position = cohort.markers.position[cohort.markers.chromosomes["22"]]
    (folder / "genes.bed").write_text(f"22\t{position[200]}\t{position[800]}\tLONG\n")
    status = pl.DataFrame({"sample": names, TRAIT: ["case"] * 30 + ["control"] * 30})
    status.write_csv(folder / "status.csv")
    settings = {"annotate": {"genes": folder / "genes.bed"}}
    run = Run(cohort, folder, **settings)
    settings["association"] = {"phenotypes": folder / "status.csv"}
    run_stages(("association", "report"), out=run.paths.root, **settings)
    return run


def test_what_was_planted_is_found(study):
    tests = read_table(study.paths.association, ASSOCIATION)
    common, short = (study.at("21", first, 9, study.regions)["region"][0] for first in (310, 900))
    hits = tests.filter(pl.col("q") < 0.05, pl.col("test") != "burden")
    tested = read_table(study.paths.association_files / "samples.tsv")["left_out"]
    assert tested[-1] == "failed_qc"
    tested = tested.is_null()  # On two chromosomes, a few strangers look like relatives.
    assert tested.sum() > 50
    assert hits["id", "n", "n_carriers"].rows() == [
        (common, tested.sum(), tested[:12].sum()),
        ("LONG:loss", tested.sum(), tested[15:23].sum()),
    ]
    assert 0 < hits["p"][0] < 1e-4 and hits["effect"][0] < 0 < hits["effect"][1]
    ((p, flags),) = tests.filter(id=short)["p", "flags"].rows()
    assert p is None and flags.endswith("unequal_arrays")
    files = {path.name for path in study.paths.association_files.iterdir()}
    assert files == {"samples.tsv", *(f"b_ill_b_x.{kind}" for kind in ("pdf", "png", "svg"))}


def test_each_hit_opens_its_cluster_plot(study, visit):
    page = visit(study.paths.report.read_text(encoding="utf-8"))
    assert page.inner_text("#association h3") == TRAIT
    assert TRAIT in page.text_content("#association figure")
    assert "follows the type of array" in page.inner_text("#attention")
    opened = set()
    for ring in page.locator("[data-hit]").all():
        ring.click()
        opened.add(page.text_content("#cluster-figure").partition("The cohort at ")[2][:2])
    assert opened == {"21", "22"}
    page.click("#trait-findings a[data-region^='21:']")
    assert "The cohort at 21:" in page.text_content("#cluster-figure")
