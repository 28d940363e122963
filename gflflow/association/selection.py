"""Who is tested: one sound array for each person, and no two close relatives."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gflflow.association.study import Study, Trait

# Why a sample is left out, in the order of the checks, and as a message puts it.
REASONS = {
    "tumor": "tumors",
    "failed_qc": "failed QC",
    "no_trait": "trait unknown",
    "conflict": "one genome given as both case and control",
    "duplicate": "duplicates",
    "no_covariate": "a covariate unknown",
    "relative": "close relatives of someone who is tested",
}


def select_people(study: Study, trait: Trait) -> pl.DataFrame:
    """For each person, why they are `left_out` or null, and who is tested `in_favor_of` them.

    The choice looks at the trait and the arrays' noise and never at a CNV, so it biases no test.
    """
    people = study.people.with_row_index("person").with_columns(
        genome=_genomes(study), value=pl.Series(trait.values).fill_nan(None)
    )
    reason = (
        pl.when("tumor")
        .then(pl.lit("tumor"))
        .when(~pl.col("passed"))
        .then(pl.lit("failed_qc"))
        .when(pl.col("value").is_null())
        .then(pl.lit("no_trait"))
    )
    left_out = people.select(reason).to_series().to_numpy().astype(object)
    kept = np.full(len(people), -1)

    sound = people.filter(reason.is_null()).sort("noise", "person", nulls_last=True)
    sound = sound.with_columns(best=pl.first("person").over("genome"))
    repeats = sound.filter(pl.col("person") != pl.col("best"))
    left_out[repeats["person"]], kept[repeats["person"]] = "duplicate", repeats["best"]
    if trait.binary:
        torn = sound.filter(pl.col("value").n_unique().over("genome") > 1)["person"]
        left_out[torn], kept[torn] = "conflict", -1
    for column in trait.covariates:
        left_out[column.is_null().to_numpy() & ~left_out.astype(bool)] = "no_covariate"

    candidates = sound.filter(pl.Series(~left_out.astype(bool)).gather(sound["person"]))
    classes = trait.values if trait.binary else np.zeros(len(people))
    circles = _circles(study, people)
    for person, relative in _drop_relatives(candidates["person"].to_list(), circles, classes):
        left_out[person], kept[person] = "relative", relative
    return pl.DataFrame(
        {
            "left_out": pl.Series(left_out.tolist(), dtype=pl.String),
            "in_favor_of": people["sample"].gather(pl.Series(kept).replace(-1, None)),
        }
    )


def subject_arrays(study: Study) -> dict[str, int]:
    """The person who stands for each subject in a family: the least noisy that passed QC."""
    sound = study.people.with_row_index("person").filter("passed", ~pl.col("tumor"))
    best = sound.sort("noise", "person", nulls_last=True).unique("subject", keep="first")
    return dict(best["subject", "person"].rows())


def _genomes(study: Study) -> np.ndarray:
    """A number that the samples of one subject share with each other and with their duplicates."""
    first = study.people.with_row_index().select(pl.first("index").over("subject"))["index"]
    same, count = study.pairs.filter("duplicate"), len(first)
    edges = np.r_[np.arange(count), same["a"]], np.r_[first, same["b"]]
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), (count, count))
    return connected_components(graph, directed=False)[1]


def _circles(study: Study, people: pl.DataFrame) -> list[set[Hashable]]:
    """For each person, the circles that they are in. Any two members of a circle are close.

    A circle is a pair that the SNPs show, or someone with their children and grandchildren.
    """
    genome = people["genome"].to_list()
    parents = {row[0]: row[1:] for row in study.pedigree["person", "father", "mother"].rows()}
    circles: dict[int, set[Hashable]] = defaultdict(set)
    for number, subject in zip(genome, people["subject"], strict=True):
        if subject in parents:
            line = [subject, *filter(None, parents[subject])]
            circles[number].update(line, filter(None, (a for one in line for a in parents[one])))
    for pair, (a, b) in enumerate(study.pairs.filter(~pl.col("duplicate"))["a", "b"].rows()):
        circles[genome[a]].add(pair)
        circles[genome[b]].add(pair)
    return [circles[number] for number in genome]


def _drop_relatives(
    candidates: list[int], circles: list[set[Hashable]], classes: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Keep one member of each circle, and yield each other person with a relative who is kept.

    Those with the fewest relatives come first, which keeps many. Cases and controls take turns,
    so that the group that has fewer so far chooses next.
    """
    sizes: dict[Hashable, int] = defaultdict(int)
    for person in candidates:
        for circle in circles[person]:
            sizes[circle] += 1
    relatives = {person: sum(sizes[c] - 1 for c in circles[person]) for person in candidates}
    queues: dict[float, deque[int]] = defaultdict(deque)
    counts: dict[float, int] = defaultdict(int)
    for person in sorted(candidates, key=relatives.__getitem__):
        if relatives[person]:
            queues[classes[person]].append(person)
        else:
            counts[classes[person]] += 1
    taken: dict[Hashable, int] = {}
    while waiting := [group for group, queue in queues.items() if queue]:
        group = min(waiting, key=lambda group: (counts[group], -group))
        person = queues[group].popleft()
        if close := [taken[circle] for circle in circles[person] if circle in taken]:
            yield person, min(close)
        else:
            taken |= dict.fromkeys(circles[person], person)
            counts[group] += 1
