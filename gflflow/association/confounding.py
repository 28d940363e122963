"""Whether a trait follows the way that its arrays were made, and what all arrays can see."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from scipy import special

FOLLOWS_P = 0.01
# Groups that explain this share of a trait's variance cannot be adjusted for.
INSEPARABLE = 0.9
# Arrays see a span equally well if the sparsest has this share of the densest one's markers.
_SAME_DENSITY = 0.8


def explained_share(values: np.ndarray, groups: pl.Series) -> float:
    """R² of a one-way analysis of variance."""
    group, centered = groups.rank("dense").to_numpy() - 1, values - values.mean()
    between = (np.bincount(group, centered) ** 2 / np.bincount(group)).sum()
    return float(between / (centered @ centered)) if centered.any() else 0.0


def confounders(residuals: np.ndarray, people: pl.DataFrame) -> dict[str, float]:
    """The p-value of each of `platform`, `batch` and `noise` that the trait follows.

    The residuals are those of the trait on its covariates, so one that is adjusted for passes.
    Each is an F-test: F = (R² / k) / ((1 − R²) / (n − k − 1)), with k terms.
    """
    terms = {
        name: (explained_share(residuals, people[name]), people[name].n_unique() - 1)
        for name in ("platform", "batch")
    }
    if terms["batch"][1] == terms["platform"][1]:  # Each type of array is one batch.
        del terms["batch"]
    noise = people["noise"].rank().fill_null(strategy="mean")
    if noise.n_unique() > 1 and residuals.any():
        terms["noise"] = np.corrcoef(residuals, noise.to_numpy())[0, 1] ** 2, 1
    found = {}
    for name, (share, count) in terms.items():
        if count > 0 and (freedom := len(residuals) - count - 1) > 0:
            ratio = share / count / (max(1 - share, 1e-12) / freedom)
            found[name] = float(special.fdtrc(count, freedom, ratio))
    return {name: p for name, p in found.items() if p < FOLLOWS_P}


def seen_by_all(counts: Iterable[np.ndarray], min_markers: int) -> np.ndarray:
    """Whether each span has enough markers on every type of array, or about as many on each."""
    table = np.array(list(counts))
    fewest, most = table.min(axis=0), table.max(axis=0)
    return (fewest >= min_markers) | (fewest >= _SAME_DENSITY * most)
