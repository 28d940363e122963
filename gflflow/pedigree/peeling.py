"""Exact inference: people are summed out one at a time, and a second pass gives every marginal.

Peeling a person multiplies everything that mentions them into one table, over their own state
(the fastest axis) and those of the people still tied to them. Regions lie side by side along the
last axis of every array, so the innermost loops vectorize.
"""

import heapq
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gflflow.jit import kernel

MAX_TIES = 6
TINY = 1e-300


class Plan(NamedTuple):
    """The peeling steps. Lists of varying length are cut up by the `*_bounds` before them."""

    person: np.ndarray
    largest_table: int
    message_bounds: np.ndarray  # the rows that each step's result fills
    trio_bounds: np.ndarray
    trios: np.ndarray  # (child, start in `maps`) of each transmission that a step takes in
    source_bounds: np.ndarray
    sources: np.ndarray  # (earlier step, start in `maps`) of each message that a step takes in
    maps: np.ndarray  # for each entry of a step's table, the entry of the smaller table


def plan_peeling(father: list[int], mother: list[int], budget: int, n: int) -> Plan | None:
    """Plan for people with two parents or none, unless tables need over `budget` entries in all.

    Each person has `n` states.
    """
    order = _peeling_order(father, mother, budget, n)
    if order is None:
        return None
    step_of = {scope[0]: step for step, scope in enumerate(order)}
    starts: dict[tuple[int, ...], int] = {}
    maps = [np.zeros(0, np.int64)]

    def start_of_map(scope: list[int], part: list[int]) -> int:
        key = (len(scope), *(scope.index(person) for person in part))
        if key not in starts:
            starts[key] = sum(map(len, maps))
            entry = np.arange(n ** len(scope))
            digits = [entry // n**axis % n * n**k for k, axis in enumerate(key[1:])]
            maps.append(np.sum(digits, axis=0))
        return starts[key]

    trios, sources = defaultdict(list), defaultdict(list)
    for child, parents in enumerate(zip(mother, father, strict=True)):
        if parents[0] >= 0:
            trio = [child, *parents]
            step = min(step_of[person] for person in trio)
            trios[step].append((child, start_of_map(order[step], trio)))
    for source, (_, *ties) in enumerate(order):
        if ties:
            step = min(step_of[person] for person in ties)
            sources[step].append((source, start_of_map(order[step], ties)))

    def flatten(lists: dict[int, list[tuple[int, int]]]) -> tuple[np.ndarray, np.ndarray]:
        steps = [lists[step] for step in range(len(order))]
        rows = np.array([row for step in steps for row in step], np.int64).reshape(-1, 2)
        return np.cumsum([0, *map(len, steps)]), rows

    return Plan(
        np.array([scope[0] for scope in order], np.int64),
        n ** max(map(len, order), default=0),
        np.cumsum([0, *(n ** (len(scope) - 1) for scope in order)]),
        *flatten(trios),
        *flatten(sources),
        np.concatenate(maps),
    )


def _peeling_order(
    father: list[int], mother: list[int], budget: int, n: int
) -> list[list[int]] | None:
    """[person, *ties] of each step, taking first whoever leaves the fewest new ties behind."""
    ties: list[set[int]] = [set() for _ in father]
    for child, parents in enumerate(zip(father, mother, strict=True)):
        if parents[0] >= 0:
            for one, other in combinations((child, *parents), 2):
                ties[one].add(other)
                ties[other].add(one)

    def cost(person: int) -> tuple[float, int, int]:
        tied = ties[person]
        if len(tied) > MAX_TIES:
            return np.inf, 0, person
        return sum(b not in ties[a] for a, b in combinations(tied, 2)), len(tied), person

    queue = sorted(map(cost, range(len(father))))
    peeled = [False] * len(father)
    order = []
    while queue:
        queued = heapq.heappop(queue)
        person = queued[2]
        if peeled[person]:
            continue
        if queued != cost(person):
            heapq.heappush(queue, cost(person))
            continue
        tied = ties[person]
        if len(tied) > MAX_TIES or (budget := budget - n ** (len(tied) + 1)) < 0:
            return None
        peeled[person] = True
        order.append([person, *sorted(tied)])
        for other in tied:
            ties[other] |= tied
            ties[other] -= {other, person}
        for other in tied:
            heapq.heappush(queue, cost(other))
    return order


@kernel
def _rescale(table: np.ndarray, total: np.ndarray) -> None:
    """Make each region's entries sum to 1, and leave the former sum in `total`."""
    total[:] = 0.0
    for entry in range(len(table)):
        for region in range(len(total)):
            total[region] += table[entry, region]
    for region in range(len(total)):
        total[region] = 1 / total[region] if total[region] > TINY else 0.0
    for entry in range(len(table)):
        for region in range(len(total)):
            table[entry, region] *= total[region]
    for region in range(len(total)):
        total[region] = 1 / total[region] if total[region] > 0 else 0.0


@kernel
def _members(trio: int, n: int) -> tuple[int, int, int]:
    """The states of the father, the mother and the child."""
    return trio // (n * n), trio // n % n, trio % n


@kernel
def _multiply(
    plan: Plan,
    step: int,
    gametes: np.ndarray,
    evidence: np.ndarray,
    up: np.ndarray,
    table: np.ndarray,
    log_scale: np.ndarray,
    total: np.ndarray,
) -> None:
    """Fill a step's table with its person's evidence times its trios and messages."""
    person, n, alleles = plan.person[step], gametes.shape[2], gametes.shape[3]
    for entry in range(len(table)):
        state = entry % n
        for region in range(len(total)):
            table[entry, region] = evidence[person, state, region]
    for k in range(plan.trio_bounds[step], plan.trio_bounds[step + 1]):
        child = plan.trios[k, 0]
        for entry in range(len(table)):
            father, mother, state = _members(plan.maps[plan.trios[k, 1] + entry], n)
            sperm, egg = state // alleles, state % alleles
            for region in range(len(total)):
                chance = gametes[child, 0, father, sperm, region]
                table[entry, region] *= chance * gametes[child, 1, mother, egg, region]
    first = plan.source_bounds[step]
    for k in range(first, plan.source_bounds[step + 1]):
        if k > first + 1:  # The product over a large sibship would underflow.
            _rescale(table, total)
            for region in range(len(total)):
                log_scale[region] += np.log(total[region])
        message = up[plan.message_bounds[plan.sources[k, 0]] :]
        for entry in range(len(table)):
            row = plan.maps[plan.sources[k, 1] + entry]
            for region in range(len(total)):
                table[entry, region] *= message[row, region]


@kernel
def peel(
    plan: Plan, gametes: np.ndarray, evidence: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From evidence[person, state, region] and `inheritance.Gametes.chance`: the posterior of each
    state, that of each [child, side, parent's state, child's state, region], and the log evidence.
    """
    people, n, regions = evidence.shape
    bounds = plan.message_bounds
    up, down = np.zeros((bounds[-1], regions)), np.zeros((bounds[-1], regions))
    scratch = np.empty((plan.largest_table, regions))
    total, log_evidence, unused = np.empty(regions), np.zeros(regions), np.zeros(regions)
    states, meioses = np.zeros(evidence.shape), np.zeros((people, 2, n, n, regions))

    for step in range(people):
        message = up[bounds[step] : bounds[step + 1]]
        table = scratch[: n * len(message)]
        _multiply(plan, step, gametes, evidence, up, table, log_evidence, total)
        for entry in range(len(table)):
            row = entry // n
            for region in range(regions):
                message[row, region] += table[entry, region]
        _rescale(message, total)
        for region in range(regions):
            log_evidence[region] += np.log(total[region])

    for step in range(people - 1, -1, -1):
        message = down[bounds[step] : bounds[step + 1]]
        table = scratch[: n * len(message)]
        _multiply(plan, step, gametes, evidence, up, table, unused, total)
        for entry in range(len(table) if len(message) > 1 else 0):  # A root gets no message.
            row = entry // n
            for region in range(regions):
                table[entry, region] *= message[row, region]
        _rescale(table, total)
        own = states[plan.person[step]]
        for entry in range(len(table)):
            state = entry % n
            for region in range(regions):
                own[state, region] += table[entry, region]
        for k in range(plan.trio_bounds[step], plan.trio_bounds[step + 1]):
            child = plan.trios[k, 0]
            for entry in range(len(table)):
                father, mother, state = _members(plan.maps[plan.trios[k, 1] + entry], n)
                for region in range(regions):
                    meioses[child, 0, father, state, region] += table[entry, region]
                for region in range(regions):
                    meioses[child, 1, mother, state, region] += table[entry, region]
        for k in range(plan.source_bounds[step], plan.source_bounds[step + 1]):
            source = plan.sources[k, 0]
            sent = up[bounds[source] : bounds[source + 1]]
            reply = down[bounds[source] : bounds[source + 1]]
            for entry in range(len(table)):
                row = plan.maps[plan.sources[k, 1] + entry]
                for region in range(regions):
                    reply[row, region] += table[entry, region]
            for row in range(len(reply)):
                for region in range(regions):
                    reply[row, region] /= max(sent[row, region], TINY)
    return states, meioses, log_evidence
