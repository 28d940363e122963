"""Turning an array's measures into QC flags."""

from collections.abc import Mapping

from gflflow.normalize.metrics import Metrics

# From this share of other DNA on, an array is flagged, though it may still pass.
NOTABLE_CONTAMINATION = 0.03


def failures(
    metrics: Metrics,
    missingness: float,
    contamination: float,
    triploid: bool,
    limits: Mapping[str, float],
    tumor: bool,
) -> list[str]:
    """The measures that exceed their limit. Those that aberrations inflate spare a tumor."""
    values = {"lrr_sd": metrics.noise.sigma if tumor else metrics.lrr_sd}
    if not tumor:
        values |= {"baf_drift": metrics.baf_drift, "waviness": metrics.waviness}
    values["missingness"] = missingness
    found = [name for name, value in values.items() if value > limits[f"max_{name}"]]
    if "lrr_sd" in found:  # The BAF of a failed array scatters as a mixture's does.
        return found
    mixed = {"contaminated": contamination > limits["max_contamination"], "polyploid": triploid}
    return found + [name for name, shown in mixed.items() if shown and not tumor]
