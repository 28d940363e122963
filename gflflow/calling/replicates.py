"""Adding up the evidence of a subject's arrays."""

import numpy as np

from gflflow.calling.readings import RULED_OUT

# An array is sure of a copy number, or sure of its absence, from this log-likelihood ratio on.
_SURE = -1.5 * RULED_OUT


def independence(lrr: np.ndarray) -> np.ndarray:
    """Weights that keep the noise which [array, marker] replicates share from counting twice."""
    scale = np.array(
        [[np.median(np.abs(row[~np.isnan(row)])) if not np.isnan(row).all() else 1] for row in lrr]
    )
    z = np.where(np.abs(lrr) < 4.5 * scale, lrr / np.maximum(scale, 1e-6), 0)
    shared = np.einsum("am,bm->ab", z, z, dtype=np.float64)
    own = np.maximum(np.diag(shared), 1e-9)
    return (1 / np.maximum(np.clip(shared / own[:, None], 0, 1).sum(axis=1), 1)).round(3)


def combine(
    variant: np.ndarray,
    unit: np.ndarray,
    readings: np.ndarray,
    weight: np.ndarray,
    sizes: np.ndarray,
    ploidy: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One reading for each variant and unit, in that order, from those of their arrays.

    `weight` is each reading's share of independent noise. `sizes` and `ploidy` are by unit. The
    arrays have one genotype, so their BAF is averaged.
    """
    order = np.lexsort((-readings["n_markers"], unit, variant))
    variant, unit, readings, weight = variant[order], unit[order], readings[order], weight[order]
    starts = np.flatnonzero(np.diff(variant, prepend=-1) | np.diff(unit, prepend=-1))
    found = readings[starts]
    if not len(starts) or sizes[unit].max() == 1:
        return variant, unit, readings
    counts = np.diff(starts, append=len(unit))
    other = np.arange(readings["lrr_llr"].shape[1]) != ploidy[unit[starts], None]
    lacking = (sizes[unit[starts]] - counts)[:, None] * other
    llr = readings["lrr_llr"] + readings["baf_llr"]
    # Where arrays surely disagree, as clones may, each has one vote.
    torn = (np.minimum.reduceat(llr, starts) < -_SURE) | (lacking > 0)
    excess = np.repeat(torn, counts, axis=0) * (llr - llr.clip(-_SURE, _SURE))
    typical = np.add.reduceat(weight, starts) / counts
    with_baf = np.maximum(np.add.reduceat(readings["baf_llr"].any(axis=1).astype(int), starts), 1)
    found["baf_llr"] = np.add.reduceat(readings["baf_llr"], starts) / with_baf[:, None]
    found["lrr_llr"] = np.add.reduceat(readings["lrr_llr"] * weight[:, None], starts)
    votes = (
        np.add.reduceat((llr - excess) * weight[:, None], starts)
        - _SURE * lacking * typical[:, None]
    )
    several = torn & (sizes[unit[starts]] > 1)[:, None]
    found["lrr_llr"] = np.where(several, votes - found["baf_llr"], found["lrr_llr"])
    markers = np.maximum(np.add.reduceat(readings["n_markers"], starts), 1)
    found["mean_lrr"] = (
        np.add.reduceat(readings["mean_lrr"] * readings["n_markers"], starts) / markers
    )
    found["strength"] = np.add.reduceat(readings["strength"], starts)
    found["elsewhere"] = np.logical_and.reduceat(readings["elsewhere"], starts)
    return variant[starts], unit[starts], found
