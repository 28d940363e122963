"""Whether inheritance can explain observed copy numbers, and where it cannot.

Each person has a set of possible genotypes, held as bits. Genotype elimination (Lange and Goradia)
strikes out those that no nuclear family supports, which decides a pedigree without loops. On
loops, a search then looks for one complete assignment. A child who cannot be explained is blamed
and cut from their parents, so that one error hides no other.
"""

from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from gflflow.jit import kernel
from gflflow.pedigree.graph import Pedigree
from gflflow.pedigree.inheritance import RECEIVES, REFERENCE, complete_couples

MAX_COPIES = 10  # Alleles 0 to 9 make 55 genotypes, which fit in one integer's bits.
MAX_DEAD_ENDS = 10_000
_FIRST_PATIENCE = 16  # dead ends before a search first starts over
# A finding: the child conflicts with their parents, with their earlier siblings too, or only
# with more distant relatives; or the search of their family gave up.
PARENTS, SIBSHIP, EXTENDED, UNDECIDED = 1, 2, 3, 4
_POSSIBLE, _IMPOSSIBLE = 0, -1


class _Links(NamedTuple):
    """People, family by family and parents first. `*_bounds` cut up the list that follows."""

    sex: np.ndarray
    family: np.ndarray
    family_bounds: np.ndarray  # of people
    has_loops: np.ndarray
    born_in: np.ndarray  # a household, or -1
    couples: np.ndarray
    child_bounds: np.ndarray
    children: np.ndarray  # of each household
    household_bounds: np.ndarray
    households: np.ndarray  # of each person, as a child or as a parent


class _State(NamedTuple):
    observed: np.ndarray  # the genotypes that fit each person's own copy number
    possible: np.ndarray
    linked: np.ndarray  # whether each person's descent is being enforced
    blame: np.ndarray
    failures: np.ndarray  # how often each person's household could not be explained, in this region
    support: np.ndarray  # scratch, by person
    queue: np.ndarray  # a count, and then that many households to revise
    queued: np.ndarray
    trail: np.ndarray  # (person, former genotypes) of each change, after a first row with a count


class Consistency:
    """Mendelian checks on any number of families, planned once for all regions of one linkage."""

    def __init__(self, pedigree: Pedigree, linkage: str = "autosomal") -> None:
        self.linkage = linkage
        father, mother, sex = complete_couples(pedigree, linkage)
        completed = Pedigree.from_parents(father, mother, sex)
        generation = completed.generations()
        families = [sorted(part, key=generation.__getitem__) for part in completed.connected()]
        self._person = np.array([person for part in families for person in part], np.int64)
        self._place = np.argsort(self._person)
        self._links = _link(completed.subset(self._person.tolist()), list(map(len, families)))

    def check(
        self,
        alleles: range,
        usual: np.ndarray,
        region: np.ndarray,
        person: np.ndarray,
        copies: np.ndarray,
        max_dead_ends: int = MAX_DEAD_ENDS,
    ) -> np.ndarray:
        """Rows of (region, person, finding), for regions whose haplotypes have `alleles` copies.

        Everyone has their `usual` copy number, which must be the reference or -1 for unknown,
        except as listed in `region`, `person` and `copies`. Only families in which the list holds
        another known copy number are visited.
        """
        place = self._place[person]
        order = np.lexsort((place, region))
        placed = np.full(len(self._person), -1, np.int64)
        placed[self._place[: len(usual)]] = usual
        listed = np.array([region, place, np.minimum(copies, MAX_COPIES)], np.int64).T[order]
        people, households = len(placed), len(self._links.couples)
        offspring, fits = _genotypes(self.linkage, alleles)
        # Along one line of search, each of a person's genotypes is struck out at most once.
        changes = people * max(offspring.shape[1], 2 * alleles.stop)
        shapes = [people] * 6 + [1 + households, households, (1 + changes, 2)]
        state = _State._make(np.zeros(shape, np.int64) for shape in shapes)
        listed = np.ascontiguousarray(listed)
        found = _check(self._links, offspring, fits, state, placed, listed, max_dead_ends)
        findings = np.array(found, np.int64).reshape(-1, 3)
        findings[:, 1] = self._person[findings[:, 1]]
        return findings


def _link(pedigree: Pedigree, family_sizes: list[int]) -> _Links:
    sibships = pedigree.sibships()
    family = np.repeat(np.arange(len(family_sizes)), family_sizes)
    born_in = np.full(len(pedigree), -1)
    households: list[list[int]] = [[] for _ in pedigree.people]
    # People and households form a tree if they outnumber the memberships by one.
    loops = 1 - np.array(family_sizes, np.int64)
    for household, (couple, children) in enumerate(sibships.items()):
        born_in[children] = household
        loops[family[couple[0]]] += len(children) + 1
        for person in (*couple, *children):
            households[person].append(household)

    def flatten(lists: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        items = np.array([item for items in lists for item in items], np.int64)
        return np.cumsum([0, *map(len, lists)]), items

    return _Links(
        pedigree.sex.astype(np.int64),
        family,
        np.cumsum([0, *family_sizes]),
        loops > 0,
        born_in,
        np.array(list(sibships), np.int64).reshape(-1, 2),
        *flatten(list(sibships.values())),
        *flatten(households),
    )


@lru_cache
def _genotypes(linkage: str, alleles: range) -> tuple[np.ndarray, np.ndarray]:
    """Sets of genotypes: of a child by [sex, father, mother], and by [sex, copy number].

    States are as in `inheritance`. The last copy number, or -1, stands for unknown.
    """
    # The search tries low bits first, and heterozygotes can explain the most descendants.
    pairs = sorted(
        combinations_with_replacement(alleles, 2),
        key=lambda pair: (pair[0] == pair[1], REFERENCE not in pair),
    )
    bit = {pair: 1 << k for k, pair in enumerate(pairs)}
    offspring = np.zeros((3, len(pairs), len(pairs)), np.int64)
    fits = np.zeros((3, 2 * MAX_COPIES + 2), np.int64)
    for (sex, received), (f, his), (m, hers) in product(
        RECEIVES[linkage].items(), enumerate(pairs), enumerate(pairs)
    ):
        for gametes in product(his, hers):
            own = [allele for allele, has in zip(gametes, received, strict=True) if has]
            genotype = bit[min(own, default=REFERENCE), max(own, default=REFERENCE)]
            offspring[sex, f, m] |= genotype
            offspring[0, f, m] |= 1 << sum(own)
            fits[sex, [sum(own), -1]] |= genotype
            fits[0, [sum(own), -1]] |= 1 << sum(own)
    return offspring, fits


@kernel
def _enqueue(state: _State, household: int) -> None:
    if not state.queued[household]:
        state.queued[household] = 1
        state.queue[0] += 1
        state.queue[state.queue[0]] = household


@kernel
def _narrow(links: _Links, state: _State, person: int, genotypes: int) -> None:
    """Strike out a person's other genotypes, and queue their households."""
    state.trail[0, 0] += 1
    state.trail[state.trail[0, 0], 0] = person
    state.trail[state.trail[0, 0], 1] = state.possible[person]
    state.possible[person] = genotypes
    for k in range(links.household_bounds[person], links.household_bounds[person + 1]):
        _enqueue(state, links.households[k])


@kernel
def _undo(state: _State, length: int) -> None:
    for change in range(state.trail[0, 0], length, -1):
        state.possible[state.trail[change, 0]] = state.trail[change, 1]
    state.trail[0, 0] = length


@kernel
def _support(
    links: _Links, offspring: np.ndarray, state: _State, household: int, first: int, stop: int
) -> bool:
    """Fill `support` for a couple and their linked `children[first:stop]`; say if there is any."""
    father, mother = links.couples[household, 0], links.couples[household, 1]
    possible, support = state.possible, state.support
    support[father] = support[mother] = 0
    for k in range(first, stop):
        support[links.children[k]] = 0
    for f in range(offspring.shape[1]):
        for m in range(offspring.shape[1] if possible[father] >> f & 1 else 0):
            fits = possible[mother] >> m & 1
            for k in range(first, stop if fits else first):
                child = links.children[k]
                if state.linked[child] and not offspring[links.sex[child], f, m] & possible[child]:
                    fits = 0
                    break
            if fits:
                support[father] |= 1 << f
                support[mother] |= 1 << m
                for k in range(first, stop):
                    child = links.children[k]
                    support[child] |= offspring[links.sex[child], f, m] & possible[child]
    return support[father] != 0


@kernel
def _eliminate(links: _Links, offspring: np.ndarray, state: _State) -> bool:
    """Revise queued households until nothing changes; say if everyone has a genotype left."""
    possible = True
    while state.queue[0]:
        household = state.queue[state.queue[0]]
        state.queue[0] -= 1
        first, stop = links.child_bounds[household], links.child_bounds[household + 1]
        if possible and not _support(links, offspring, state, household, first, stop):
            possible = False
            state.failures[links.couples[household, 0]] += 1
            state.failures[links.couples[household, 1]] += 1
        if possible:
            for k in range(first - 2, stop):
                person = links.children[k] if k >= first else links.couples[household, k - first]
                bound = k < first or state.linked[person] != 0
                if bound and state.support[person] != state.possible[person]:
                    _narrow(links, state, person, state.support[person])
        state.queued[household] = 0
    return possible


@kernel
def _has_choice(state: _State, person: int) -> bool:
    return bool(state.possible[person] & (state.possible[person] - 1))


@kernel
def _suspects(state: _State, first: int, stop: int) -> list[int]:
    return [person for person in range(first, stop) if state.failures[person]]


@kernel
def _choose(state: _State, suspects: list[int], otherwise: int) -> int:
    """Of the people who still have a choice, the parent whose households have failed most."""
    chosen = otherwise
    for person in suspects:
        if state.failures[person] > state.failures[chosen] and _has_choice(state, person):
            chosen = person
    return chosen


@kernel
def _search(
    links: _Links, offspring: np.ndarray, state: _State, first: int, stop: int, dead_ends: int
) -> int:
    """Look for one genotype each for people first to stop, undoing choices that lead nowhere.

    A wrong choice for an untyped ancestor may show only hundreds of choices later, and undoing
    those one by one would try all their combinations. So the search starts over now and then,
    with the parents at whom it has failed. Each attempt may take longer than the last.
    """
    choices = np.zeros((stop - first, 3), np.int64)
    suspects = _suspects(state, first, stop)
    depth, person = 0, first
    patience = left = _FIRST_PATIENCE
    while person < stop:
        if not _has_choice(state, person):
            person += 1
            continue
        chosen = _choose(state, suspects, person)
        choices[depth, 0], choices[depth, 1], choices[depth, 2] = chosen, state.trail[0, 0], person
        depth += 1
        _narrow(links, state, chosen, state.possible[chosen] & -state.possible[chosen])
        while not _eliminate(links, offspring, state):
            dead_ends, left = dead_ends - 1, left - 1
            if depth == 0:
                return _IMPOSSIBLE
            if dead_ends < 0:
                return UNDECIDED
            depth -= 1
            wrong, person = choices[depth, 0], choices[depth, 2]
            suspects = _suspects(state, first, stop)
            _undo(state, choices[depth, 1])
            _narrow(links, state, wrong, state.possible[wrong] & (state.possible[wrong] - 1))
        if left <= 0 and depth:
            _undo(state, choices[0, 1])
            depth, person = 0, first
            patience = left = patience + patience // 4
    return _POSSIBLE


@kernel
def _descend(
    links: _Links, offspring: np.ndarray, state: _State, family: int, stop: int, dead_ends: int
) -> int:
    """Link the family's unblamed children before `stop`, oldest first, and decide the result."""
    first = links.family_bounds[family]
    state.trail[0, 0] = 0
    for person in range(first, links.family_bounds[family + 1]):
        state.possible[person], state.linked[person] = state.observed[person], 0
    for child in range(first, stop):
        if links.born_in[child] >= 0 and not state.blame[child]:
            before = state.trail[0, 0]
            state.linked[child] = 1
            _enqueue(state, links.born_in[child])
            if not _eliminate(links, offspring, state):
                _undo(state, before)
                state.linked[child], state.blame[child] = 0, EXTENDED
    if links.has_loops[family]:
        return _search(links, offspring, state, first, stop, dead_ends)
    return _POSSIBLE


@kernel
def _examine(
    links: _Links, offspring: np.ndarray, state: _State, family: int, dead_ends: int
) -> int:
    """Fill in a family's `blame`, for conflicts within a household before all others."""
    first, stop = links.family_bounds[family], links.family_bounds[family + 1]
    for person in range(first, stop):
        state.possible[person], state.blame[person] = state.observed[person], 0
        state.failures[person] = 0
    for child in range(first, stop):
        household = links.born_in[child]
        if household >= 0:
            state.linked[child] = 1
            eldest = k = links.child_bounds[household]
            while links.children[k] != child:
                k += 1
            if not _support(links, offspring, state, household, eldest, k + 1):
                alone = _support(links, offspring, state, household, k, k + 1)
                state.linked[child], state.blame[child] = 0, SIBSHIP if alone else PARENTS
    while True:
        verdict = _descend(links, offspring, state, family, stop, dead_ends)
        if verdict != _IMPOSSIBLE:
            return verdict
        # Only the loops show this conflict. Bisect for the child whose link completes it.
        low, high = first, stop
        while high - low > 1:
            middle = (low + high) // 2
            if _descend(links, offspring, state, family, middle, dead_ends) == _IMPOSSIBLE:
                high = middle
            else:
                low = middle
        state.blame[low] = EXTENDED
        for person in range(high, stop):
            if state.blame[person] == EXTENDED:
                state.blame[person] = 0


@kernel
def _check(
    links: _Links,
    offspring: np.ndarray,
    fits: np.ndarray,
    state: _State,
    usual: np.ndarray,
    listed: np.ndarray,
    dead_ends: int,
) -> list[tuple[int, int, int]]:
    findings = []
    row = 0
    while row < len(listed):
        region, family = listed[row, 0], links.family[listed[row, 1]]
        first, stop = links.family_bounds[family], links.family_bounds[family + 1]
        opening, varies = row, False
        while row < len(listed) and listed[row, 0] == region and listed[row, 1] < stop:
            varies |= listed[row, 2] >= 0 and listed[row, 2] != usual[listed[row, 1]]
            row += 1
        if not varies:
            continue
        for person in range(first, stop):
            state.observed[person] = fits[links.sex[person], usual[person]]
        for k in range(opening, row):
            state.observed[listed[k, 1]] = fits[links.sex[listed[k, 1]], listed[k, 2]]
        if _examine(links, offspring, state, family, dead_ends) == UNDECIDED:
            findings.append((region, listed[opening, 1], UNDECIDED))
        for person in range(first, stop):
            if state.blame[person]:
                findings.append((region, person, state.blame[person]))
    return findings
