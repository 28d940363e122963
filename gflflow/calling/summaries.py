"""Summaries of a fit, by array. Each would cost NumPy several times as much, at every span."""

import numpy as np

from gflflow.jit import kernel
from gflflow.likelihood.models import STATES
from gflflow.likelihood.spans import CHANCE, SAY


@kernel
def likeliest(table: np.ndarray, copies: np.ndarray) -> None:
    for array in range(len(copies)):
        best, chance = 0, table[CHANCE, array]
        for c in range(1, STATES):
            if table[CHANCE + c, array] > chance:
                best, chance = c, table[CHANCE + c, array]
        copies[array] = best


@kernel
def mean_change(before: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
    """Of [marker, array] readings, into zeros. A missing one has not changed."""
    for j in range(len(before)):
        for array in range(len(out)):
            change = after[j, array] - before[j, array]
            out[array] += change if change == change else np.float32(0)
    for array in range(len(out)):
        out[array] /= len(before)


@kernel
def expected_evidence(table: np.ndarray, shared: np.ndarray, evidence: np.ndarray) -> float:
    """[copies, array] evidence, by the chances of the copies, over those who have a say."""
    whole = 0.0
    for c in range(STATES):
        for array in range(table.shape[1]):
            whole += table[CHANCE + c, array] * shared[SAY, array] * evidence[c, array]
    return whole
