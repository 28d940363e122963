"""Copy-number variants from SNP arrays, by the generalized fused lasso.

The names in `__all__` are the public Python interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gflflow.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from gflflow.library.steps import call_cnvs, correct_signals, segment_signals
    from gflflow.solver import Fit, solve
    from gflflow.store import open_cohort
    from gflflow.store.results import open_results

__version__ = "0.3.0"
__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "__version__",
    "call_cnvs",
    "correct_signals",
    "open_cohort",
    "open_results",
    "segment_signals",
    "solve",
]

# Imported on first use, so that the command line starts without numba or xarray.
_HOMES = {
    "call_cnvs": "library.steps",
    "correct_signals": "library.steps",
    "segment_signals": "library.steps",
    "Fit": "solver",
    "solve": "solver",
    "open_cohort": "store",
    "open_results": "store.results",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gflflow' has no attribute {name!r}")
    return getattr(import_module(f"gflflow.{_HOMES[name]}"), name)
