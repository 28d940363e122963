"""The likelihood of a state, given what an array shows over a span.

A state is a and b copies of the two haplotypes in a share f of the cells. Germline variants,
mosaic events, tumors and the doses of X and Y are all judged by it, and differ only in which
states are likely beforehand.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.parameters import Noise, Response

# A long span tells imbalances apart more finely than its profile lists them.
_FINE = np.linspace(0, 0.5, 201)


class Summary(NamedTuple):
    """What arrays show over spans. Each field has a row for each pair of the two."""

    level: np.ndarray  # x, the mean LRR
    variance: np.ndarray  # of x, from the noise of its markers
    shared: np.ndarray  # of x, from the noise that its markers share, such as waves
    markers: np.ndarray  # how many independent ones it rests on
    profile: np.ndarray  # [row, column], the log-likelihood of BAF at each imbalance

    def at(self, rows: Any) -> "Summary":
        return Summary(*(field[rows] for field in self))


class States(NamedTuple):
    """Each of the first three fields has a value for each state."""

    major: np.ndarray  # a
    minor: np.ndarray  # b
    fraction: np.ndarray  # f
    expected: int  # e, the copies in the other cells
    compression: float = 1.0  # the share of a small imbalance that the array's BAF shows

    @property
    def copies(self) -> np.ndarray:
        """n = (1 − f) e + f (a + b)."""
        return (1 - self.fraction) * self.expected + self.fraction * (self.major + self.minor)

    @property
    def imbalance(self) -> np.ndarray:
        """d = f (a − b) / 2n, as BAF shows it. One haplotype alone reads as a homozygote does."""
        d = self.fraction * (self.major - self.minor) / (2 * np.maximum(self.copies, 1e-9))
        return d * (self.compression + (1 - self.compression) * (2 * d) ** 4)


def level_df(markers: Any) -> Any:
    """The tails of the level of so many readings: m alike readings multiply their t densities."""
    count = np.maximum(np.rint(markers), 1).astype(int)
    return np.minimum((priors.READING_DF + 1) * count - 1, priors.LEVEL_DF)


def level_variance(
    summary: Summary, copies: np.ndarray, expected: int, response: Response, spread: Any
) -> np.ndarray:
    """V[row, state], at mean `copies` whose level differs between events by the share `spread`."""
    means, lost = (
        response.level(copies, expected),
        (2 * (expected - copies) / (expected + response.background)).clip(0, 1),
    )
    own = summary.variance[:, None] * (1 + (priors.LOSS_VARIANCE - 1) * lost)
    dark = priors.DARK_SD**2 * (summary.level[:, None] < priors.DARK_EDGE * response.level(1))
    between = np.where(means > priors.DARK_LEVEL, (spread * means) ** 2, dark)
    return own + summary.shared[:, None] + between


def lower_tail(summary: Summary, noise: Noise) -> np.ndarray:
    """What a low level adds to its variance at the expected copies.

    LRR has more outliers below than above, and two or three of them can pass for a short loss.
    """
    outliers = priors.OUTLIER_RUN / np.maximum(summary.markers, priors.OUTLIER_RUN)
    return summary.variance * (noise.below**2 - 1) * outliers * (summary.level < 0)


def level_log_density(residual: np.ndarray, variance: np.ndarray, df: Any) -> np.ndarray:
    """log t(x − μ; V), but for a constant near 1 that depends on the degrees of freedom alone."""
    far = residual**2 / (df * variance)
    return -(df + 1) / 2 * np.log1p(far) - 0.5 * np.log(2 * np.pi * variance)


def lrr_log_likelihood(
    summary: Summary, copies: np.ndarray, expected: int, response: Response
) -> np.ndarray:
    """Of the level at each of some mean `copies`, as [row, state]."""
    residual = summary.level[:, None] - response.level(copies, expected)
    variance = level_variance(
        summary, copies, expected, response, response.spread_over(summary.markers[:, None])
    )
    return level_log_density(residual, variance, level_df(summary.markers)[:, None])


def imbalance_weights(imbalance: np.ndarray, baf_sd: float, grid: np.ndarray) -> np.ndarray:
    """The chance that a span shows each imbalance of a `grid`, as [grid, state].

    Bands that overlap look like one wider cluster, so what has t errors is the whole spread of the
    heterozygotes, √(d² + SD²).
    """
    from scipy.special import stdtr

    spread = np.hypot(imbalance, baf_sd)
    bias = priors.IMBALANCE_BIAS * np.minimum(imbalance, priors.MOST_BIASED) * imbalance / spread
    limits = np.r_[-np.inf, np.hypot((grid[1:] + grid[:-1]) / 2, baf_sd), np.inf]
    z = (limits[:, None] - spread) / np.hypot(priors.IMBALANCE_NOISE * baf_sd, bias)
    # Each side is taken from its own tail, which keeps tiny chances exact.
    return np.diff(
        stdtr(priors.IMBALANCE_DF, -np.abs(z)) * np.where(z > 0, -1, 1), axis=0
    ) + np.diff(1 * (z > 0), axis=0)


@lru_cache(maxsize=64)
def _fine_weights(width: int) -> np.ndarray:
    return imbalance_weights(_FINE, bands.WIDTHS[width], _FINE)


@lru_cache(maxsize=1)
def _interpolation() -> np.ndarray:
    """Takes a profile to the fine grid, by a parabola through the nearest three columns."""
    matrix, grid = np.zeros((len(bands.IMBALANCES), len(_FINE))), bands.IMBALANCES
    for column, at in enumerate(_FINE):
        middle = int(np.abs(grid - at).argmin().clip(1, len(grid) - 2))
        near = np.arange(middle - 1, middle + 2)
        matrix[near, column] = np.linalg.solve(np.vander(grid[near] - at).T, [0, 0, 1])
    return matrix


def baf_log_likelihood(
    profile: np.ndarray, states: States, noise: Noise, identical: Any = 0.0
) -> np.ndarray:
    """log Σ P(d | state) P(BAF | d), as [row, state], against the best imbalance.

    The haplotypes of a span are `identical` by descent with this chance, and then show no bands.
    """
    if states.expected == 1:
        return np.zeros((len(profile), len(states.major)))
    fine = profile[:, : bands.NO_DNA] @ _interpolation()
    top = fine.max(axis=1, keepdims=True)
    smooth = np.exp(fine - top) @ _fine_weights(int(bands.width_index(np.float32(noise.baf_sd))))
    found = smooth[:, np.rint(states.imbalance / _FINE[1]).astype(int)]
    # One copy has half of the signal, so its homozygotes scatter twice as far.
    single = (states.copies < 1.1) & (states.minor == 0)
    scattered = smooth[:, 0.5 - 4 * noise.homozygous_sd <= _FINE].mean(axis=1, keepdims=True)
    found = np.where(single, np.maximum(found, scattered), found)
    found = np.log((1 - identical) * found + identical * smooth[:, -1:])
    # What a probe reads with no DNA depends on what else it binds.
    anything = np.logaddexp(profile[:, [bands.NO_DNA]] - top, 0) - np.log(2)
    return np.where(states.copies < 0.2, anything, found) - np.maximum(anything, 0)


def something_else(level: np.ndarray) -> np.ndarray:
    """The share of events that fit no state, times the density of their level.

    It is (2/π) x² / (1 + x²)², in units of the typical level: any level but zero will do.
    """
    square = (level / priors.SOMETHING_ELSE_LEVEL) ** 2
    density = 2 / np.pi * square / (1 + square) ** 2 / priors.SOMETHING_ELSE_LEVEL
    return priors.SOMETHING_ELSE * density + 1e-300
