"""The search for relatives in a large cohort of synthetic genotypes.

    python benchmarks/relatedness.py [--people N] [--seed N]

Of each relation, 500 pairs are planted among unrelated people. One genotype in 200 is misread.
"""

import argparse
import time
from collections import Counter

import numpy as np

from gflflow.normalize import identity

PAIRS, MISREAD, BLOCK = 500, 0.005, 256


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, size = np.random.default_rng(options.seed), identity.SKETCH_SIZE
    frequency = rng.uniform(0.02, 0.5, size).astype(np.float32)

    def founder() -> np.ndarray:
        return rng.random((2, size), np.float32) < frequency

    def child(*parents: np.ndarray) -> np.ndarray:
        return np.array([np.where(rng.random(size) < 0.5, *parent) for parent in parents])

    def sketch(person: np.ndarray) -> np.ndarray:
        baf, wrong = person.mean(axis=0), rng.integers(size, size=round(MISREAD * size))
        baf[wrong] = rng.integers(3, size=len(wrong)) / 2
        return identity.sketch(0 * baf, baf)

    rows, planted = [], {}
    for _ in range(PAIRS):
        a, b, c, d, e = (founder() for _ in range(5))
        for relation, pair in {
            "duplicate": (a, a),
            "parent_child": (b, child(b, founder())),
            "siblings": (child(c, d), child(c, d)),
            "second_degree": (child(e, founder()), child(e, founder())),
        }.items():
            planted[len(rows), len(rows) + 1] = relation
            rows += map(sketch, pair)
    sketches = np.array(rows + [sketch(founder()) for _ in range(options.people - len(rows))])

    identity.related_pairs(sketches, 0, 2, 0.0)  # compiles it
    start, count, least = time.process_time(), len(sketches), identity.least_z(sketches)
    blocks = ((k, min(k + BLOCK, count)) for k in range(0, count, BLOCK))
    pairs = np.concatenate([identity.related_pairs(sketches, *block, least) for block in blocks])
    relations = identity.Comparison.of(sketches, pairs).relations()
    seconds = time.process_time() - start
    print(f"{count:,} people, {sketches.nbytes / 1e6:.0f} MB of sketches, {seconds:.0f} s of CPU")
    print(f"{len(pairs):,} pairs are listed, and {len(planted):,} were planted")
    found = Counter(
        (planted.get(tuple(pair), "unrelated"), identity.RELATIONS[k])
        for pair, k in zip(pairs.tolist(), relations, strict=True)
    )
    for (truth, observed), number in sorted(found.items()):
        print(f"{truth} observed as {observed}: {number:,}")


if __name__ == "__main__":
    main()
