"""Each marker's three clusters, and the LRR and BAF that they give."""

from typing import NamedTuple

import numpy as np

from gflflow.intensities import NO_SIGNAL, SUMMARIES
from gflflow.intensities.channels import Floats
from gflflow.intensities.elementary import HALF, ONE, ZERO, at_least, at_most, log2, single
from gflflow.jit import kernel

GENOTYPES = ("AA", "AB", "BB")
LOSS = 0.55  # the fall in log2 R from two copies to one, as men's X shows on both makers' arrays
_NOISE = 0.2  # An LRR this little below zero says nothing of the copy number.
_BEYOND = np.float32(1.25)  # of the way from AB to a homozygous center


class Clusters(NamedTuple):
    """The centers, as [genotype, marker]. NaN marks a marker that has none."""

    theta: Floats  # NaN alone marks a probe without alleles, whose three R are equal
    r: Floats  # of two copies, or of one on Y and W


def lost_contrast(kind: str) -> float:
    """How much further from AB the θ of two copies lies than that of one, as a share.

    Affymetrix summaries keep their background. Losing a copy halves the difference of the two
    alleles, while their sum falls only by LOSS.
    """
    return 2 ** (1 - LOSS) - 1 if kind == SUMMARIES else 0.0


def to_signals(
    theta: Floats, log_r: Floats, clusters: Clusters, contrast: float = 0
) -> tuple[Floats, Floats]:
    """LRR and BAF, for one array or for [array, marker].

    BAF runs from 0 through ½ to 1 between the centers. LRR compares R with the line that joins
    the two nearest centers, which continues a little beyond the homozygous ones. `contrast`
    is `lost_contrast`, which is given back as LRR falls toward that of one copy.
    """
    if contrast:
        loss = np.clip((-to_signals(theta, log_r, clusters)[0] - _NOISE) / (LOSS - _NOISE), 0, 1)
        theta = theta + (theta - clusters.theta[1]) * contrast * loss
    shape, size = theta.shape, theta.shape[-1]
    given = (np.require(v, np.float32, ["C", "W"]) for v in (theta, log_r, *clusters))
    theta, log_r, *centers = given
    lrr, baf = np.empty((2, *shape), np.float32)
    for rows in zip(*(v.reshape(-1, size) for v in (theta, log_r, lrr, baf)), strict=True):
        _compare(*rows, *centers)
    return lrr, baf


@kernel
def _compare(theta: Floats, log_r: Floats, lrr: Floats, baf: Floats, t: Floats, r: Floats) -> None:
    # Loops that write one array each are vectorized.
    for j in range(len(theta)):
        toward_a, toward_b = _shares(theta[j], t[0, j], t[1, j], t[2, j])
        baf[j] = at_most(at_least(HALF + HALF * (toward_b - toward_a), ZERO), ONE)
    for j in range(len(theta)):
        toward_a, toward_b = _shares(theta[j], t[0, j], t[1, j], t[2, j])
        aa, ab, bb = r[0, j], r[1, j], r[2, j]
        # A missing θ counts as that of AB. The limits keep the line from nearing zero.
        expected = ab + (at_most(toward_a, _BEYOND) if toward_a > 0 else ZERO) * (aa - ab)
        expected += (at_most(toward_b, _BEYOND) if toward_b > 0 else ZERO) * (bb - ab)
        expected = at_least(expected, HALF * at_most(at_most(aa, ab), bb))
        lrr[j] = at_least(log_r[j] - log2(expected), single(NO_SIGNAL))


@kernel
def _shares(theta: float, aa: float, ab: float, bb: float) -> tuple[float, float]:
    """How far θ is along the way from AB to AA, and to BB."""
    return at_most(theta - ab, ZERO) / (aa - ab), at_least(theta - ab, ZERO) / (bb - ab)
