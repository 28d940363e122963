"""Who is tested, what is guarded against, and what families show."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from gflflow.association.analysis import Analysis
from gflflow.association.segregation import segregation
from gflflow.association.selection import select_people
from gflflow.association.study import Settings, Trait
from gflflow.columns import PEDIGREE
from gflflow.simulate.dosages import SPACING, inherit_deletions, nuclear_families, study_of
from tests.runs import succeed


def analyze(study, values, **covariates):
    values = np.asarray(values)
    trait = Trait("t", values.astype(float), values.dtype == bool, pl.DataFrame(covariates))
    return Analysis(study, trait, Settings())


def test_each_sample_that_is_left_out_has_its_reason():
    names = ["good", "tumor", "failed", "unknown", "again", "twin", "aunt", "a", "b", "ageless"]
    study = study_of(
        np.zeros((1, 10)),
        sample=names,
        subject=[*names[:4], "good", *names[5:]],
        tumor=np.arange(10) == 1,
        passed=np.arange(10) != 2,
        noise=0.1 + np.arange(10) / 100,
    )
    pairs = {"a": [0, 5, 7], "b": [5, 6, 8], "duplicate": [True, False, True]}
    values = np.array([1, 1, 0, np.nan, 1, 1, 0, 1, 0, 0])
    trait = Trait("t", values, True, pl.DataFrame({"age": [*range(9), None]}))
    assert select_people(replace(study, pairs=pl.DataFrame(pairs)), trait).rows() == [
        (None, None),
        ("tumor", None),
        ("failed_qc", None),
        ("no_trait", None),
        ("duplicate", "good"),
        ("duplicate", "good"),
        ("relative", "good"),  # through the twin's array
        ("conflict", None),
        ("conflict", None),
        ("no_covariate", None),
    ]


def test_cousins_are_close_and_spouses_are_not():
    parents = {"gm": None, "x": "gm", "y": "gm", "x1": "x", "y1": "y", "spouse": None}
    pedigree = pl.DataFrame(
        [(k, "F", None, v, 2) for k, v in parents.items()], PEDIGREE, orient="row"
    )
    trait = Trait("t", np.array([np.nan] * 3 + [1.0, 2.0, 3.0]), False)
    found = select_people(study_of(np.zeros((1, 6)), pedigree), trait)
    assert found[3:].rows() == [(None, None), ("relative", "x1"), (None, None)]


def test_a_trait_that_runs_in_families_inflates_no_test():
    rng, pedigree = np.random.default_rng(0), nuclear_families(100, 6)
    change = inherit_deletions(pedigree, np.full(400, 0.2), rng)
    change *= rng.random(change.shape) > 0.15  # Missed calls bias a count of transmissions.
    liability = np.repeat(rng.normal(size=100), 8) + rng.normal(0, 0.3, 800)
    for values in liability, liability > 0:
        for _, own in analyze(study_of(change, pedigree), values).tests.group_by("test"):
            assert stats.kstest(own["p"], "uniform", alternative="greater").pvalue > 0.001
    as_strangers = analyze(study_of(change), liability).tests
    assert (as_strangers["p"] < 0.05).mean() > 0.2


def test_transmission_in_trios_is_plinks_tdt(tool, tmp_path):
    rng, pedigree = np.random.default_rng(1), nuclear_families(80, 1)
    change = inherit_deletions(pedigree, np.array([0.1, 0.3, 0.5]), rng)
    trios = change.reshape(3, 80, 3)
    trios[:2][(trios[:2, :, :2] == -1).all(axis=2)] = 0  # Only R2 has two heterozygous parents.
    affected = rng.random(240) < 0.4 - 0.3 * change[1]
    with (tmp_path / "t.ped").open("w") as file:
        for k, (person, family, father, mother, sex) in enumerate(pedigree.rows()):
            alleles = (["N N", "N D", "D D"][int(-value)] for value in change[:, k])
            print(
                family, person, father or 0, mother or 0, sex, 1 + affected[k], *alleles, file=file
            )
    (tmp_path / "t.map").write_text("".join(f"1 R{k} 0 {k + 1}\n" for k in range(3)))
    succeed(tool("plink1"), "--noweb", "--file", "t", "--tdt", cwd=tmp_path)
    theirs = [line.split() for line in (tmp_path / "plink.tdt").read_text().splitlines()[1:]]
    ours = (
        analyze(study_of(change, pedigree), affected).tests.filter(test="transmission").sort("id")
    )
    assert len(ours) == 3
    for row, line in zip(ours.iter_rows(named=True), theirs, strict=True):
        fewer, more = map(int, line[5:7] if line[3] == "D" else line[6:4:-1])
        assert row["n_carriers"] == fewer + more
        assert row["effect"] == pytest.approx(np.log((more + 0.5) / (fewer + 0.5)))
        assert row["p"] == pytest.approx(float(line[9]), rel=0.3 if row["id"] == "R2" else 1e-3)


def test_on_x_only_mothers_have_a_choice():
    pedigree = nuclear_families(12, 2)  # father, mother, son, daughter
    change = np.array([[-1, 0, 0, -1] * 12, [0, -1, -1, 0] * 12], float)
    found = analyze(study_of(change, pedigree, linkage="X"), [False, False, True, False] * 12).tests
    found = found.filter(test="transmission")
    assert found["id", "n_carriers"].rows() == [("R1", 12)]
    assert found["p"][0] == pytest.approx(stats.chi2.sf(12, 1))


def test_a_trait_of_one_sex_is_not_laid_to_x():
    rng, female = np.random.default_rng(0), np.arange(2000) % 2
    change = -rng.binomial(1 + female, 0.3, (20, 2000)).astype(float)
    found = analyze(study_of(change, linkage="X"), rng.normal(3 * female)).tests
    assert len(found) == 20 and found["p"].min() > 0.001


def test_rare_losses_add_up_in_a_gene_and_in_the_burden():
    change, cases = np.zeros((30, 400)), np.arange(400) < 100
    change[np.arange(12), np.arange(12)] = -1  # twelve cases, each with a deletion of their own
    change[np.arange(12, 28), np.arange(16) * 25 + 20] = 1
    change[28, :9] = change[29, ::4] = -1  # one that is flagged, and a common one
    study = study_of(change)
    genes = {"chrom": "1", "start": [1, 6 * SPACING], "end": [5 * SPACING + 1, 31 * SPACING]}
    regions = study.regions.with_columns(flags=pl.when(region="R28").then(pl.lit("centromere")))
    found = analyze(
        replace(study, regions=regions, genes=pl.DataFrame(genes | {"name": "G"})), cases
    )
    rows = {row["id"]: row for row in found.tests.iter_rows(named=True)}
    assert [rows[name]["n_carriers"] for name in ("G:loss", "G:gain", "losses")] == [12, 16, 12]
    # With one binary predictor, Firth's estimate adds one half to each cell.
    assert rows["G:loss"]["effect"] == pytest.approx(np.log(12.5 / 0.5 * 300.5 / 88.5), abs=1e-3)
    assert rows["losses"]["q"] < 1e-6 and rows["gains"]["p"] > 0.5
    assert found.samples["losses"].to_list() == [1] * 12 + [0] * 388
    assert "without 9 in flagged regions" in " ".join(found.summary)


@pytest.mark.parametrize("overlap", [0, 100])
def test_arrays_are_compared_only_where_both_can_see(overlap):
    rng, cases = np.random.default_rng(0), np.arange(600) < 300
    sparse = np.roll(cases, overlap)
    markers = {"dense": np.array([6, 60] * 200), "sparse": np.array([2, 20] * 200)}
    change = -1.0 * (rng.random((400, 600)) < np.r_[0.3, 0.3, [0.005] * 398][:, None])
    change[::2, sparse] = 0
    study = study_of(change, markers=markers, platform=np.where(sparse, "sparse", "dense"))
    found = analyze(study, cases)
    assert found.tests["p"].min() > 0.001
    assert "2 types of array: dense (300), sparse (300)" in found.warnings[0]
    assert found.tests.filter(id="R0")["flags"][0] == (None if overlap else "unequal_arrays")
    assert any("follows the type of array" in text for text in found.warnings) == (not overlap)
    unguarded = analyze(study_of(change), cases).tests
    assert unguarded.filter(pl.col("id").is_in(["R0", "losses"]))["p"].max() < (
        0.02 if overlap else 1e-3
    )


@pytest.mark.parametrize("name", ["batch", "noise"])
def test_a_confounder_is_named_until_it_is_adjusted_for(name):
    rng = np.random.default_rng(0)
    group = np.arange(300) % 2
    column = {"batch": np.where(group, "A", "B"), "noise": rng.normal(0.1 + 0.05 * group, 0.01)}[
        name
    ]
    study = study_of(-1.0 * (rng.random((50, 300)) < 0.005), **{name: column})
    cases = rng.random(300) < 0.25 + 0.5 * group
    plain, adjusted = analyze(study, cases), analyze(study, cases, **{name: column})
    assert plain.warnings[0].endswith(f"Add --covariate {name}.")
    assert set(plain.tests.filter(test="burden")["flags"]) == {"confounded"}
    assert adjusted.warnings == [] and adjusted.tests["flags"].count() == 0


def test_segregation_counts_each_family():
    pedigree, change = nuclear_families(30, 3), np.zeros((3, 150))
    status = np.tile([1, 0, 1, 1, 0], 30).astype(float)
    change[0] = -status * (np.arange(150) < 50)  # the cause, in ten families
    change[0, 8], status[9] = np.nan, np.nan
    change[1, [1, 2, 4]] = 1
    change[2, 1::5] = -1  # common
    table = segregation(study_of(change, pedigree), Trait("t", status, True), 0.01)
    counts = table.select("family", "region", "type", pl.nth(range(7, 12))).rows()
    assert len(counts) == 11
    assert counts[0] == ("F0", "R0", "loss", 3, 3, 0, 2, "F0-father,F0-0,F0-1")
    assert counts[-2] == ("F1", "R0", "loss", 2, 2, 0, 1, "F1-father,F1-0")
    assert counts[-1] == ("F0", "R1", "gain", 1, 3, 2, 2, "F0-mother,F0-0,F0-2")
