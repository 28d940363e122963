"""Loopy belief propagation, for pedigrees whose loops make peeling too costly.

Each nuclear family is solved exactly, given what the other families say about its members. On a
pedigree without loops this converges to the exact answer.
"""

from typing import NamedTuple

import numpy as np

from gflflow.jit import kernel

UNDAMPED_SWEEPS = 10
TOLERANCE = 1e-4  # on the change of any state's probability in one sweep
# Messages are divided out again, so neither they nor the beliefs may be zero.
MESSAGE_FLOOR, BELIEF_FLOOR = 1e-40, 1e-250


class Households(NamedTuple):
    """Nuclear families, oldest first. Each lists its father, its mother and then its children."""

    bounds: np.ndarray
    members: np.ndarray


def plan_households(father: list[int], mother: list[int], generation: list[int]) -> Households:
    households: dict[tuple[int, int], list[int]] = {}
    for child in sorted(range(len(generation)), key=generation.__getitem__):
        couple = father[child], mother[child]
        if couple[0] >= 0:
            households.setdefault(couple, list(couple)).append(child)
    return Households(
        np.cumsum([0, *map(len, households.values())]),
        np.array([person for members in households.values() for person in members], np.int64),
    )


def propagate(
    households: Households, gametes: np.ndarray, evidence: np.ndarray, sweeps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `peeling.peel`, but approximate, in at most so many `sweeps`. The evidence is Bethe's."""
    people, n, regions = evidence.shape
    belief = evidence / np.maximum(evidence.sum(axis=1, keepdims=True), BELIEF_FLOOR) + BELIEF_FLOOR
    messages = np.ones((len(households.members), n, regions))
    meioses, order = np.zeros((people, 2, n, n, regions)), np.arange(len(households.bounds) - 1)
    for sweep in range(sweeps):
        before, damped = belief.copy(), sweep >= UNDAMPED_SWEEPS
        _sweep(
            households,
            order[::-1].copy() if sweep % 2 == 0 else order,
            gametes,
            belief,
            messages,
            damped,
            meioses[:0],
        )
        if np.abs(belief - before).max() < TOLERANCE:
            break
    # The last sweep changes no message, and reads the results off instead.
    log_evidence = _sweep(households, order, gametes, belief, messages, False, meioses)
    # Each person's own evidence times their messages is their belief, times this factor.
    likeliest = belief.argmax(axis=1)[:, None]
    own = np.take_along_axis(evidence / belief, likeliest, axis=1)
    sent = np.take_along_axis(messages, likeliest[households.members], axis=1)
    with np.errstate(divide="ignore"):
        return (
            belief,
            meioses,
            log_evidence + np.log(own).sum(axis=(0, 1)) + np.log(sent).sum(axis=(0, 1)),
        )


@kernel
def _product(x: np.ndarray, flip_x: bool, y: np.ndarray, flip_y: bool, out: np.ndarray) -> None:
    """The product of two matrices, either of which may be transposed, at each region."""
    out[:] = 0.0
    for i in range(out.shape[0]):
        for j in range(x.shape[0] if flip_x else x.shape[1]):
            for k in range(out.shape[1]):
                a, b = (j, i) if flip_x else (i, j)
                c, d = (k, j) if flip_y else (j, k)
                for region in range(out.shape[2]):
                    out[i, k, region] += x[a, b, region] * y[c, d, region]


@kernel
def _normalize(table: np.ndarray, floor: float, total: np.ndarray) -> None:
    """Make each region's entries sum to 1, and leave the former sum in `total`."""
    total[:] = 1e-300
    for entry in range(len(table)):
        for region in range(len(total)):
            total[region] += table[entry, region]
    for entry in range(len(table)):
        for region in range(len(total)):
            table[entry, region] = table[entry, region] / total[region] + floor


@kernel
def _sweep(
    households: Households,
    order: np.ndarray,
    gametes: np.ndarray,
    belief: np.ndarray,
    messages: np.ndarray,
    damped: bool,
    meioses: np.ndarray,
) -> np.ndarray:
    """Solve each household in turn, given what the others say of its members.

    If `meioses` has room it is filled in, no message changes, and the households' log evidence
    is returned.
    """
    _, _, n, alleles, regions = gametes.shape
    last, log_evidence, total = len(meioses) > 0, np.zeros(regions), np.empty(regions)
    couple, others = np.empty((n * n, regions)), np.empty((n, n, regions))
    part, said = np.empty((n, alleles, regions)), np.empty((n, regions))
    for household in order:
        first = households.bounds[household]
        members = households.members[first : households.bounds[household + 1]]
        outside, support = (
            np.empty((len(members), n, regions)),
            np.empty((len(members), n * n, regions)),
        )
        for k, person in enumerate(members):
            for state in range(n):
                for r in range(regions):
                    outside[k, state, r] = belief[person, state, r] / messages[first + k, state, r]
        for pair in range(n * n):
            for r in range(regions):
                couple[pair, r] = outside[0, pair // n, r] * outside[1, pair % n, r]
        for k in range(2, len(members)):
            sperm, egg = gametes[members[k], 0], gametes[members[k], 1]
            _product(sperm, False, outside[k].reshape(alleles, alleles, regions), False, part)
            _product(part, False, egg, True, support[k].reshape(n, n, regions))
            for pair in range(n * n):
                for r in range(regions):
                    support[k, pair, r] += BELIEF_FLOOR
                    couple[pair, r] *= support[k, pair, r]
            _normalize(couple, 0.0, total)
            for r in range(regions * last):
                log_evidence[r] += np.log(total[r])

        for k, person in enumerate(members):
            if k < 2:
                said[:] = 0.0
                for pair in range(n * n):
                    state = pair % n if k else pair // n
                    for r in range(regions):
                        said[state, r] += couple[pair, r] / outside[k, state, r]
            else:
                for pair in range(n * n):
                    for r in range(regions):
                        others[pair // n, pair % n, r] = couple[pair, r] / support[k, pair, r]
                for side in range(2 if last else 1):
                    # For each state of this parent, the chance of the other parent's allele.
                    _product(others, side == 1, gametes[person, 1 - side], False, part)
                    if last:
                        _meiosis(
                            gametes[person, side], part, outside[k], side, meioses[person, side]
                        )
                _product(
                    gametes[person, 0], True, part, False, said.reshape(alleles, alleles, regions)
                )
            if not last:
                _send(said, damped, outside[k], messages[first + k], belief[person], total)
    return log_evidence


@kernel
def _meiosis(
    own: np.ndarray, other: np.ndarray, outside: np.ndarray, side: int, joint: np.ndarray
) -> None:
    """Fill in the posterior of one parent's state together with the child's."""
    n, alleles, regions = own.shape
    for parent in range(n):
        for state in range(n):
            a, b = (
                (state % alleles, state // alleles) if side else (state // alleles, state % alleles)
            )
            for r in range(regions):
                joint[parent, state, r] = (
                    own[parent, a, r] * other[parent, b, r] * outside[state, r]
                )


@kernel
def _send(
    said: np.ndarray,
    damped: bool,
    outside: np.ndarray,
    message: np.ndarray,
    belief: np.ndarray,
    total: np.ndarray,
) -> None:
    """Replace a household's message to one member, and their belief with it."""
    _normalize(said, MESSAGE_FLOOR, total)
    for state in range(len(said)):
        for r in range(len(total)):
            message[state, r] = (
                np.sqrt(said[state, r] * message[state, r]) if damped else said[state, r]
            )
            belief[state, r] = outside[state, r] * message[state, r]
    _normalize(belief, BELIEF_FLOOR, total)
