"""Normalizing one array's two channels, and turning them into θ and log R."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from gflflow.intensities import RAW, SUMMARIES, affine
from gflflow.intensities.affine import LEAST_ARM, present
from gflflow.intensities.elementary import ZERO, at_least, direction, log2
from gflflow.jit import kernel

Floats = NDArray[np.float32]
Rows = NDArray[np.intp]

LEAST_R = np.float32(2.0**-16)  # stands for zero, where a usual marker has 1
_LEAST_POOL = 400  # markers; a smaller pool is better served by others' map


class Normalizer:
    """Normalizes arrays of one type, each on its own, to R ≈ 1.

    `pools` numbers the markers that were made and stained alike, as 3 × bead pool + assay type.
    `typical` lists the autosomal SNPs in an order unrelated to their place. Each pool is measured
    at its first few thousand, so that all arrays are measured at the same markers.

    Without `guided`, every pool is taken to have two arms, as in the stores of release 0.2.0.
    """

    def __init__(
        self, kind: str, pools: NDArray[np.integer], typical: Rows, *, guided: bool = True
    ) -> None:
        self.kind, self.pools, self.guided = kind, pools.astype(np.uint16), guided
        self.typical = typical if len(typical) >= 4 * LEAST_ARM else np.arange(len(pools))
        member = self.pools[self.typical]
        ends = np.cumsum(np.bincount(member, minlength=pools.max() + 1))
        self.by_pool = np.split(self.typical[np.argsort(member, kind="stable")], ends[:-1])
        self.by_assay = [self.typical[member % 3 == assay] for assay in range(3)]

    def to_polar(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """θ = (2/π)·atan(Y/X) and log2 R = log2(X + Y). A dark array gives NaN throughout."""
        if self.kind == RAW and not x.all():  # A bead never reads zero, so these had no beads.
            x = np.where((x == 0) & (y == 0), np.float32(np.nan), x)
        x, y = (np.require(channel, np.float32, ["C", "W"]) for channel in (x, y))
        theta, log_r = polar = np.empty((2, len(x)), np.float32)
        if len(maps := self._maps(x, y)):
            _apply(x, y, self.pools, maps, theta, log_r)
        else:
            polar[:] = np.nan
        return theta, log_r

    def _maps(self, x: Floats, y: Floats) -> Floats:
        """One affine map, or one for each pool. A small pool takes its assay's, or the array's."""
        axes = self.kind == RAW

        def fit(rows: Rows, guide: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
            # By the pool's size and not by its genotypes, so that all arrays are treated alike.
            if len(rows) < min(_LEAST_POOL, len(self.typical)):
                return otherwise
            values, found = present(x, y, rows), None
            if not self.guided or affine.has_both_arms(values, guide):
                found = affine.fit_map(values, axes=axes)
            if self.guided and found is None:
                found = affine.adapt_map(values, guide, axes=axes)
            return otherwise if found is None else found

        @cache
        def of_assay(assay: int) -> np.ndarray:
            guide = affine.one_color_map(whole, assay - 1) if assay else whole
            return fit(self.by_assay[assay], guide, whole)

        typical = present(x, y, self.typical)
        if not typical.size or not (level := np.median(np.add(*typical))) > 0:
            return np.empty((0, 2, 3), np.float32)
        whole = np.eye(2, 3) / level
        if self.kind != SUMMARIES:
            whole = fit(self.typical, affine.rough_map(typical, axes=axes), whole)
        if self.kind != RAW or len(self.by_pool) == 1:
            return np.array([whole], np.float32)
        maps = [fit(rows, of_assay(k % 3), of_assay(k % 3)) for k, rows in enumerate(self.by_pool)]
        return np.array(maps, np.float32)


def from_polar(r: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """X and Y, given R and θ. With R at zero, θ does not matter."""
    angle = np.where(r == 0, 0, theta) * np.float32(np.pi / 2)
    cosine, sine = np.cos(angle), np.sin(angle)
    return r * cosine / (cosine + sine), r * sine / (cosine + sine)


@kernel
def _apply(
    x: Floats, y: Floats, pools: np.ndarray, maps: Floats, theta: Floats, log_r: Floats
) -> None:
    for j in range(len(x)):
        k = pools[j] if len(maps) > 1 else np.uint16(0)
        theta[j] = maps[k, 0, 0] * x[j] + maps[k, 0, 1] * y[j] + maps[k, 0, 2]
        log_r[j] = maps[k, 1, 0] * x[j] + maps[k, 1, 1] * y[j] + maps[k, 1, 2]
    for j in range(len(x)):  # Without the look-ups above, this loop is vectorized.
        a, b = at_least(theta[j], ZERO), at_least(log_r[j], ZERO)
        theta[j], log_r[j] = direction(a, b), log2(at_least(a + b, LEAST_R))
