"""The costly equations: compiled, or in plain NumPy when numba is off (NUMBA_DISABLE_JIT=1)."""

from typing import TYPE_CHECKING

import numba

if TYPE_CHECKING or numba.config.DISABLE_JIT:
    from gflflow.model.plain import (
        baf_profiles,
        center_baf,
        fit_mixture,
        reading_evidence,
        regress_markers,
        remove_markers,
        span_level,
    )
    from gflflow.solver.reference import minimize_plain as fused_lasso
else:
    from gflflow.model.kernels.markers import center_baf, regress_markers, remove_markers
    from gflflow.model.kernels.mixture import fit_mixture
    from gflflow.model.kernels.spans import baf_profiles, reading_evidence, span_level
    from gflflow.solver.fast import minimize as fused_lasso

__all__ = [
    "baf_profiles",
    "center_baf",
    "fit_mixture",
    "fused_lasso",
    "reading_evidence",
    "regress_markers",
    "remove_markers",
    "span_level",
]
