"""The regressions, against PLINK 2 and against the penalized likelihood written out."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special, stats

from gflflow.association import regression
from gflflow.association.analysis import Analysis
from gflflow.association.regression import LinearModel, LogisticModel, Predictor
from gflflow.association.study import Settings, Trait
from gflflow.simulate.dosages import study_of
from tests.runs import succeed

PEOPLE = 400


def sparse(values):
    return Predictor(np.flatnonzero(values), values[values != 0])


@pytest.fixture(scope="module")
def cohort():
    """Deletions from common to five carriers, with doubtful and missing dosages."""
    rng = np.random.default_rng(5)
    change = -rng.binomial(2, [[0.3], [0.1], [0.03], [0], [0]], (5, PEOPLE)).astype(float)
    change[1] = (change[1] - (rng.random(PEOPLE) < 0.1) * 0.25).clip(-2)
    change[0, rng.random(PEOPLE) < 0.2] = np.nan
    covariates = pl.DataFrame(
        {"age": rng.normal(50, 10, PEOPLE).round(1), "site": rng.choice(["aa", "bb", "cc"], PEOPLE)}
    )
    liability = (covariates["age"].to_numpy() - 50) / 20 - 0.6 * change[1] + rng.normal(size=PEOPLE)
    cases = liability > np.quantile(liability, 0.9)
    change[3, np.flatnonzero(cases)[:5]] = change[4, np.flatnonzero(~cases)[:5]] = -1
    return change, covariates, {"height": liability.round(4), "ill": cases.astype(float)}


@pytest.mark.parametrize(("name", "suffix"), [("height", "linear"), ("ill", "firth")])
def test_effects_are_those_of_plink_2(cohort, tool, tmp_path, name, suffix):
    change, covariates, traits = cohort
    study = study_of(change)
    trait = Trait(name, traits[name], name == "ill", covariates)
    ours = Analysis(study, trait, Settings()).tests.filter(test="region").sort("id")

    ids = study.people.select(pl.col("sample").alias("#IID"))
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">']
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *ids["#IID"]]))
    for k, row in enumerate(change):
        cells = ("." if np.isnan(value) else f"{abs(value):g}" for value in row)
        lines.append("\t".join([f"1\t{k + 1}\tR{k}\tA\tC\t.\t.\t.\tDS", *cells]))
    (tmp_path / "cnv.vcf").write_text("\n".join(lines) + "\n")
    ids.hstack(covariates).write_csv(tmp_path / "covariates", separator="\t")
    ids.with_columns(y=trait.values + trait.binary).write_csv(tmp_path / "trait", separator="\t")
    command = "--vcf cnv.vcf dosage=DS --pheno trait --covar covariates --threads 1 --memory 640"
    command += " --glm hide-covar omit-ref cols=+beta" + " firth" * trait.binary
    succeed(tool("plink2"), *command.split(), cwd=tmp_path)
    theirs = pl.read_csv(tmp_path / f"plink2.y.glm.{suffix}", separator="\t")

    assert ours["n"].to_list() == theirs["OBS_CT"].to_list()
    assert ours["effect"].to_numpy() == pytest.approx(-theirs["BETA"].to_numpy(), abs=2e-3)
    if trait.binary:
        # Our information counts Firth's penalty, which matters with few carriers. PLINK's p-value
        # is Wald's, so ours is checked below.
        assert ours["se"][:2].to_numpy() == pytest.approx(theirs["SE"][:2].to_numpy(), rel=0.03)
    else:
        assert ours["se"].to_numpy() == pytest.approx(theirs["SE"].to_numpy(), rel=1e-3)
        assert ours["p"].to_numpy() == pytest.approx(theirs["P"].to_numpy(), rel=1e-3)


@pytest.mark.parametrize("region", [1, 3, 4])
def test_firths_p_value_is_that_of_the_penalized_likelihood_ratio(cohort, region):
    change, covariates, traits = cohort
    age, y = (covariates["age"].to_numpy() - 50) / 10, traits["ill"]
    design = np.c_[change[region], np.ones(PEOPLE), age]

    def loss(beta):
        risk = special.expit(design @ beta)
        information = (design.T * risk * (1 - risk)) @ design
        return -stats.bernoulli.logpmf(y, risk).sum() - np.linalg.slogdet(information)[1] / 2

    full = optimize.minimize(loss, [0, -2, 0]).fun
    null = optimize.minimize(lambda beta: loss(np.r_[0, beta]), [-2, 0]).fun
    found = LogisticModel(y, age[:, None]).test(sparse(change[region]))
    assert found.p == pytest.approx(stats.chi2.sf(2 * (null - full), 1), rel=1e-3)


def test_a_large_study_screens_with_the_score_test(monkeypatch):
    rng = np.random.default_rng(2)
    age = rng.normal(size=(3000, 1))
    model = LogisticModel((rng.random(3000) < special.expit(age[:, 0] - 2)) * 1.0, age)
    values = -rng.binomial(2, special.expit(age[:, 0] - 2), (60, 3000)).astype(float)
    values[:, age[:, 0] > 1] = np.nan
    exact = np.array([model.test(sparse(row)) for row in values])
    monkeypatch.setattr(regression, "FIRTH_PEOPLE", 1000)
    screened = np.array([model.test(sparse(row)) for row in values])
    same = (exact == screened).all(axis=1)
    assert same[exact[:, 2] < 0.04].all() and 0 < same.sum() < 10
    assert screened[:, 2] == pytest.approx(exact[:, 2], abs=0.04)


def test_five_carriers_of_a_skewed_trait_give_no_excess_of_small_p_values():
    rng = np.random.default_rng(0)
    trait = np.exp(1.5 * rng.normal(size=1000))
    model, carriers = LinearModel(trait, np.zeros((1000, 0))), rng.integers(1000, size=(3000, 5))
    found = np.array([model.test(Predictor(own, np.ones(5))) for own in carriers])
    assert (found[:, 2] < 0.001).sum() <= 8
    assert (np.abs(found[:, 0] / found[:, 1]) > 3.3).sum() > 30  # as the t-test would have it


@pytest.mark.parametrize("kind", [LinearModel, LogisticModel])
def test_a_predictor_that_is_a_covariate_has_no_estimate(kind):
    group = (np.arange(60) < 20) * 1.0
    model = kind((np.arange(60) % 3 == 0) * 1.0, np.c_[group, 1 - group])
    assert np.isnan(model.test(sparse(group))).all()
