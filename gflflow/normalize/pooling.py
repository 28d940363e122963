"""Which batches are too small for a marker model of their own, and whose they can share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gflflow.model import priors

# Batches are alike if their baselines differ by less than this share of the variance between their
# arrays, and their noise by less than this log ratio, give or take that of single arrays.
_OWN_BASELINES, _OWN_NOISE, _ARRAY_NOISE = 0.4, 0.2, 0.35
# A small batch is compared with this many of the largest others.
_HOSTS = 4
_CLIP = 1.0  # of LRR


@dataclass(frozen=True)
class Profile:
    """Sums over a batch's people, at a sample of its platform's markers."""

    people: int
    sums: np.ndarray
    squares: float  # about the batch's own means, per marker
    log_sigmas: float

    @classmethod
    def of(cls, lrr: np.ndarray, sigmas: Sequence[float]) -> "Profile":
        """From centered [array, marker] LRR."""
        values = np.nan_to_num(lrr.clip(-_CLIP, _CLIP))
        squares = values.var(axis=0).mean(dtype=float) * len(lrr) if lrr.size else 0.0
        return cls(len(lrr), values.sum(axis=0), float(squares), float(np.log(sigmas).sum()))

    def __add__(self, other: "Profile") -> "Profile":
        between = self._distance(other) / (1 / self.people + 1 / other.people)
        return Profile(
            self.people + other.people,
            self.sums + other.sums,
            self.squares + other.squares + between,
            self.log_sigmas + other.log_sigmas,
        )

    def _distance(self, other: "Profile") -> float:
        return float(np.var(self.sums / self.people - other.sums / other.people, dtype=float))

    def is_like(self, other: "Profile") -> bool:
        chance, free = 1 / self.people + 1 / other.people, self.people + other.people - 2
        ratio = abs(self.log_sigmas / self.people - other.log_sigmas / other.people)
        if not free or ratio > _OWN_NOISE + _ARRAY_NOISE * np.sqrt(chance):
            return False
        within = (self.squares + other.squares) / free
        # Each of the two has its own baselines.
        return self._distance(other) < within * (chance + 2 * _OWN_BASELINES)


def is_small(people: int) -> bool:
    """Whether so few cannot show how noisy each marker is, on X in each sex."""
    return people < 2 * priors.NOISE_ARRAYS


def hosts_of(profiles: Sequence[Profile]) -> list[int]:
    """For each batch of one platform, the batch whose model it shares, which may be itself."""
    hosts = list(range(len(profiles)))
    pools: dict[int, Profile] = {}
    for k in sorted(range(len(profiles)), key=lambda k: -profiles[k].people):
        own = profiles[k]
        largest = sorted(pools, key=lambda host: -pools[host].people)[:_HOSTS]
        if not own.people:  # All of its arrays failed, or are tumors.
            continue
        if is_small(own.people):
            hosts[k] = next((host for host in largest if own.is_like(pools[host])), k)
        pools[hosts[k]] = own if hosts[k] == k else pools[hosts[k]] + own
    return hosts
