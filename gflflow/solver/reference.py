"""The paper's MM algorithm as published: the readable twin of the fast solver."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from gflflow.errors import ConvergenceWarning
from gflflow.jit import kernel
from gflflow.solver.problem import Fit, Problem


def solve_plain(
    y: ArrayLike,
    lambda1: ArrayLike,
    lambda2: ArrayLike,
    lambda3: ArrayLike,
    *,
    jump_weights: ArrayLike | None = None,
    epsilon: float = 1e-10,
    min_decrease: float = 0.01,
    max_iterations: int = 100_000,
) -> Fit:
    """Start at `y`, and stop when an iteration lowers the objective by under `min_decrease`."""
    problem = Problem.of(y, lambda1, lambda2, lambda3, jump_weights)
    penalties = problem.lambda1, problem.lambda2, problem.lambda3, problem.jump_weights
    beta = np.nan_to_num(problem.y.astype(np.float64))
    previous, iterations, converged = np.inf, 0, False
    while not converged and iterations < max_iterations:
        smoothed = _mm_step(problem.y, beta, *penalties, epsilon)
        converged = previous - smoothed < min_decrease
        previous, iterations = smoothed, iterations + 1
    if not converged:
        warnings.warn("plain MM reached its iteration limit", ConvergenceWarning, stacklevel=2)
    return Fit(beta.reshape(np.shape(y)), problem.objective(beta), iterations, converged)


@kernel
def _mm_step(
    y: np.ndarray,
    beta: np.ndarray,
    lambda1: np.ndarray,
    lambda2: np.ndarray,
    lambda3: np.ndarray,
    jump_weights: np.ndarray,
    epsilon: float,
) -> float:
    """Replace `beta` by the minimum of its surrogate; return its smoothed objective before."""
    m, n = y.shape
    joint = np.full(n - 1, epsilon)
    for i in range(m):
        for j in range(n - 1):
            joint[j] += (lambda3[i] * (beta[i, j + 1] - beta[i, j])) ** 2
    joint = np.sqrt(joint)
    objective = (jump_weights * joint).sum()

    carry, offset = np.empty(n), np.empty(n)
    for i in range(m):
        # Solve the tridiagonal system A β = b, whose off-diagonal is -coupling.
        diagonal_in = rhs_in = 0.0
        for j in range(n):
            size = np.sqrt(beta[i, j] ** 2 + epsilon)
            objective += lambda1[i] * size
            diagonal, rhs, coupling = diagonal_in + lambda1[i] / size, rhs_in, 0.0
            if not np.isnan(y[i, j]):
                objective += 0.5 * (y[i, j] - beta[i, j]) ** 2
                diagonal, rhs = diagonal + 1, rhs + y[i, j]
            if j < n - 1:
                jump = np.sqrt((beta[i, j + 1] - beta[i, j]) ** 2 + epsilon)
                objective += jump_weights[j] * lambda2[i] * jump
                coupling = jump_weights[j] * (lambda2[i] / jump + lambda3[i] ** 2 / joint[j])
            # The floor gives 0 to a value that neither data nor penalties determine.
            inverse = 1 / max(diagonal + coupling, 1e-300)
            carry[j], offset[j] = coupling * inverse, rhs * inverse
            diagonal_in, rhs_in = diagonal * carry[j], rhs * carry[j]
        value = 0.0
        for j in range(n - 1, -1, -1):
            value = offset[j] + carry[j] * value
            beta[i, j] = value
    return objective


def minimize_plain(
    problem: Problem, tolerance: float, max_iterations: int, dtype: type = np.float64
) -> tuple[np.ndarray, int, float]:
    """As `fast.minimize`, by plain MM on a problem smoothed as far as `tolerance` allows."""
    fit = solve_plain(
        problem.y,
        problem.lambda1,
        problem.lambda2,
        problem.lambda3,
        jump_weights=problem.given_weights,
        epsilon=(tolerance / 100) ** 2,
        min_decrease=problem.y.size * tolerance**2 / 10,
        max_iterations=max_iterations,
    )
    return fit.beta.astype(dtype), fit.iterations, tolerance if fit.converged else np.inf
