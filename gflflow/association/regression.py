"""Regressing one trait on many sparse predictors, one at a time, with the same covariates."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import special, stats

# Up to this many people, each predictor of a binary trait gets Firth's regression. With more,
# a predictor whose score test has a p-value above SCREEN_P keeps that test.
FIRTH_PEOPLE, SCREEN_P = 5_000, 0.05
# A column has nothing of its own if earlier ones explain all but this share of its squares.
_COLLINEAR = 1e-8
# Residuals are far from normal beyond this skewness or excess kurtosis, if that is not chance.
_SKEWNESS, _KURTOSIS, _NORMALITY_P, _FEWEST_FOR_NORMALITY = 0.3, 0.6, 0.01, 20


class Predictor(NamedTuple):
    """A value for each person: 0 for those who are not in `people`, and NaN if not measured."""

    people: np.ndarray
    values: np.ndarray


class Estimate(NamedTuple):
    effect: float
    se: float
    p: float


NO_ESTIMATE = Estimate(np.nan, np.nan, np.nan)


class _Score(NamedTuple):
    """A predictor x and the residuals r, both with the covariates projected out."""

    score: float  # x'r
    information: float  # x'Wx
    squares: float  # r'r
    freedom: int  # left once the predictor is fitted too


class _NullModel:
    """What the tests of all predictors share, so that each costs only its carriers.

    With covariates Z and weights W, and sums over the people who were measured,

        score       = x'r  − x'WZ (Z'WZ)⁻¹ Z'r
        information = x'Wx − x'WZ (Z'WZ)⁻¹ Z'Wx
    """

    def __init__(self, design: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> None:
        self._design, self._residuals, self._weights = design, residuals, weights
        self._totals = self._sums(slice(None))

    def _sums(self, people: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, r = self._design[people], self._residuals[people]
        return (z.T * self._weights[people]) @ z, z.T @ r, r @ r

    def score(self, predictor: Predictor) -> _Score | None:
        """None if the covariates leave nothing of the predictor."""
        missing = np.isnan(predictor.values)
        people, x = predictor.people[~missing], predictor.values[~missing]
        gram, moments, squares = (
            whole - part
            for whole, part in zip(self._totals, self._sums(predictor.people[missing]), strict=True)
        )
        weighted = self._weights[people] * x
        cross = self._design[people].T @ weighted
        solved, _, rank, _ = np.linalg.lstsq(gram, np.c_[cross, moments], rcond=_COLLINEAR)
        information = x @ weighted - cross @ solved[:, 0]
        freedom = len(self._design) - int(missing.sum()) - int(rank) - 1
        if freedom < 1 or information <= _COLLINEAR * (x @ weighted):
            return None
        score = x @ self._residuals[people] - cross @ solved[:, 1]
        return _Score(score, information, squares - moments @ solved[:, 1], freedom)


class LinearModel:
    """Least squares, with Student's t-test.

    The mean of five carriers is not normal if the trait is skewed or has outliers. The p-value
    then comes from the normal scores of the residuals' ranks, and `ranked` is true. The effect
    is always in the trait's units.
    """

    def __init__(self, trait: np.ndarray, covariates: np.ndarray) -> None:
        design, ones = design_matrix(covariates), np.ones(len(trait))
        self.residuals = trait - design @ np.linalg.lstsq(design, trait)[0]
        self.ranked = _far_from_normal(self.residuals)
        self._null = _NullModel(design, self.residuals, ones)
        if self.ranked:
            # Rounding keeps ties that the fit's own rounding errors would break.
            ranks = stats.rankdata(np.round(self.residuals / self.residuals.std(), 9))
            self._ranks = _NullModel(design, special.ndtri((ranks - 0.5) / len(ranks)), ones)

    def test(self, predictor: Predictor) -> Estimate:
        estimate = _t_test(self._null.score(predictor))
        if self.ranked:
            return estimate._replace(p=_t_test(self._ranks.score(predictor)).p)
        return estimate


class LogisticModel:
    """Firth's logistic regression, which maximizes log L + ½ log det(Fisher information).

    The penalty keeps the log odds ratio finite when every carrier is a case. The p-value is that
    of the penalized likelihood ratio, since Wald's test has no power with few carriers.
    """

    ranked = False

    def __init__(self, trait: np.ndarray, covariates: np.ndarray) -> None:
        from firthmodels import FirthLogisticRegression  # which takes a second

        self._trait, self._design = trait, design_matrix(covariates)
        self._firth = FirthLogisticRegression(backend="numpy", fit_intercept=False, max_iter=200)
        with warnings.catch_warnings(action="ignore"):  # It is only where later fits start from.
            self._log_odds = self._design @ self._firth.fit(self._design, trait).coef_
        risk = special.expit(self._log_odds)
        self.residuals = trait - risk
        self._null = _NullModel(self._design, self.residuals, risk * (1 - risk))

    def test(self, predictor: Predictor) -> Estimate:
        if (found := self._null.score(predictor)) is None:
            return NO_ESTIMATE
        p = special.chdtrc(1, found.score**2 / found.information)
        if len(self._trait) > FIRTH_PEOPLE and p > SCREEN_P:
            return Estimate(found.score / found.information, found.information**-0.5, p)
        return self._fit(predictor)

    def _fit(self, predictor: Predictor) -> Estimate:
        x = np.zeros(len(self._trait))
        x[predictor.people] = predictor.values
        measured = ~np.isnan(x)
        trait, design = self._trait[measured], self._design[measured]
        if trait.min() == trait.max():
            return NO_ESTIMATE
        if not measured.all():
            design = design[:, _independent(design)]
        with warnings.catch_warnings(action="ignore"):  # A fit that fails has no p-value.
            try:
                fit = self._firth.fit(
                    np.c_[x[measured], design], trait, offset=self._log_odds[measured]
                ).lrt(0)
            except np.linalg.LinAlgError:
                return NO_ESTIMATE
        estimate = Estimate(fit.coef_[0], fit.bse_[0], fit.lrt_pvalues_[0])
        return estimate if np.isfinite(estimate).all() else NO_ESTIMATE


Model = LinearModel | LogisticModel


def design_matrix(covariates: np.ndarray) -> np.ndarray:
    """An intercept and the standardized covariates, without those that earlier ones explain."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    design = np.c_[np.ones(len(varying)), (varying - varying.mean(axis=0)) / varying.std(axis=0)]
    return np.ascontiguousarray(design[:, _independent(design)])


def _independent(design: np.ndarray) -> list[int]:
    """The columns that are no combination of earlier ones, by Gaussian elimination of Z'Z."""
    gram, kept = design.T @ design, []
    for column, squares in enumerate(gram.diagonal().copy()):
        if gram[column, column] > _COLLINEAR * squares:
            kept.append(column)
            gram -= np.outer(gram[column], gram[column]) / gram[column, column]
    return kept


def _t_test(found: _Score | None) -> Estimate:
    if found is None or found.squares <= 0:
        return NO_ESTIMATE
    effect = found.score / found.information
    variance = max(found.squares - effect * found.score, 1e-15 * found.squares) / found.freedom
    se = np.sqrt(variance / found.information)
    return Estimate(effect, se, 2 * special.stdtr(found.freedom, -abs(effect / se)))


def _far_from_normal(residuals: np.ndarray) -> bool:
    if len(residuals) < _FEWEST_FOR_NORMALITY or not residuals.any():
        return False
    far = abs(stats.skew(residuals)) > _SKEWNESS or stats.kurtosis(residuals) > _KURTOSIS
    return bool(far and stats.normaltest(residuals).pvalue < _NORMALITY_P)
