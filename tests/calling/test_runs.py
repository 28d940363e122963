"""The best runs, against enumeration."""

from itertools import product

import numpy as np
import pytest

from gflflow.calling.runs import best_runs

NORMAL = 2


@pytest.mark.parametrize("seed", range(12))
def test_best_runs_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    score, gap, costs = rng.normal(0, 3, (2, 7)), rng.random(7) < 0.2, rng.uniform(1, 4, 2)

    def total(path):
        opened = [s for j, s in enumerate(path) if j == 0 or gap[j] or s != path[j - 1]]
        gained = sum(score[s, j] for j, s in enumerate(path) if s != NORMAL)
        return gained - sum(costs[s] for s in opened if s != NORMAL)

    path = np.full(7, NORMAL)
    for start, stop, state in best_runs(score, costs, gap):
        path[start:stop] = state
    assert total(path) == pytest.approx(max(map(total, product(range(3), repeat=7))))
