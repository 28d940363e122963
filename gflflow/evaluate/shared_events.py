"""The somatic events of a patient's tumors, each listed once with the tumors that have it.

Tumors differ in where they put an event's ends, and in how many pieces they call it.
Lengths are in loci: in bases, one marker beyond a gap outweighs many.
"""

from collections.abc import Iterator
from statistics import median_low
from typing import Any, NamedTuple

import polars as pl

from gflflow.columns import SPAN, Columns
from gflflow.evaluate.intervals import overlaps

SHARED_EVENTS: Columns = {
    "subject": pl.String,
    **SPAN,
    "type": pl.String,
    "shared_by": pl.String,  # "all", "some" or "private"
    "n_samples": pl.Int64,
    "samples": pl.String,
    "aberrant_fractions": pl.String,
}
# A tumor has an event if its calls cover this share of it, and each lies this much inside it.
_SAME = 0.5
# Calls of one copy number are pieces of one event if together they cover this share of it.
_WHOLE = 0.8
# Without an `origin`, a call is inherited if it has this reciprocal overlap with the normal's.
_INHERITED = 0.25


class _Call(NamedTuple):
    sample: str
    first: int
    stop: int
    start: int
    end: int
    copy_number: int
    aberrant_fraction: float | None

    @property
    def size(self) -> int:
        return self.stop - self.first

    def inside(self, first: int, stop: int) -> int:
        return max(min(self.stop, stop) - max(self.first, first), 0)


def shared_events(calls: pl.DataFrame, samples: pl.DataFrame) -> pl.DataFrame:
    """For the patients with several tumors. `samples` has `sample`, `subject` and `tumor`."""
    samples = samples.select("sample", "subject", "tumor", n_tumors=pl.sum("tumor").over("subject"))
    calls = calls.join(samples.filter(pl.col("n_tumors") > 1), on="sample", maintain_order="left")
    rows = []
    keys = "subject", "chrom", "type", "n_tumors"
    for (subject, chrom, kind, tumors), own in _somatic(calls).group_by(keys, maintain_order=True):
        for event in _events(list(map(_Call._make, own.select(_Call._fields).rows()))):
            rows.append(
                {"subject": subject, "chrom": chrom, "type": kind} | _describe(event, tumors)
            )
    table = pl.DataFrame(rows, SHARED_EVENTS | {"first": pl.Int64})
    return table.sort("subject", "first", "end", "type").drop("first")


def _somatic(calls: pl.DataFrame) -> pl.DataFrame:
    tumors, normals = calls.filter("tumor"), calls.filter(~pl.col("tumor"))
    own = pl.format("{}\t{}", "chrom", "subject")
    pairs = overlaps(tumors.with_columns(chrom=own), normals.with_columns(chrom=own))
    alike = pairs.filter(pl.col("reciprocal") > _INHERITED)["left"].implode()
    return tumors.filter(
        pl.coalesce(pl.col("origin") == "somatic", ~pl.int_range(pl.len()).is_in(alike))
    )


def _events(calls: list[_Call]) -> Iterator[list[list[_Call]]]:
    """Each event, as the calls of each tumor that has it. The most shared are taken first."""
    tumors: dict[str, list[_Call]] = {}
    for call in calls:
        tumors.setdefault(call.sample, []).append(call)
    seeds = [[call] for call in calls] + [run for own in tumors.values() for run in _pieces(own)]

    def having(seed: list[_Call]) -> list[list[_Call]]:
        found = (
            seed if name == seed[0].sample else _like(seed, own) for name, own in tumors.items()
        )
        return list(filter(None, found))

    seeds.sort(key=lambda seed: (len(having(seed)), seed[-1].stop - seed[0].first), reverse=True)
    for seed in seeds:
        if set(seed) <= set(tumors[seed[0].sample]):
            event = having(seed)
            for call in (call for own in event for call in own):
                tumors[call.sample].remove(call)
            yield event


def _pieces(calls: list[_Call]) -> Iterator[list[_Call]]:
    """The runs of two or more of a tumor's calls that may be one event."""
    runs: list[list[_Call]] = []
    for call in sorted(calls, key=lambda call: (call.copy_number, call.first)):
        run = [*runs[-1], call] if runs and runs[-1][0].copy_number == call.copy_number else []
        if run and sum(piece.size for piece in run) >= _WHOLE * (call.stop - run[0].first):
            runs[-1] = run
        else:
            runs.append([call])
    return (run for run in runs if len(run) > 1)


def _like(seed: list[_Call], calls: list[_Call]) -> list[_Call]:
    """Those of another tumor's calls that make up the same event, or none."""
    first, stop = seed[0].first, seed[-1].stop
    inside = [call for call in calls if call.inside(first, stop) >= _SAME * call.size]
    # A further change within the event, such as an amplification, is an event of its own.
    equal = [call for call in inside if call.copy_number == seed[0].copy_number]
    for some, share in (equal, _WHOLE), (inside, _SAME):
        if sum(call.inside(first, stop) for call in some) >= share * (stop - first):
            return some
    return []


def _describe(event: list[list[_Call]], tumors: int) -> dict[str, Any]:
    fractions = (max(own, key=lambda call: call.size).aberrant_fraction for own in event)
    return {
        "first": median_low(min(call.first for call in own) for own in event),
        "start": median_low(min(call.start for call in own) for own in event),
        "end": median_low(max(call.end for call in own) for own in event),
        "shared_by": "all" if len(event) == tumors else "some" if event[1:] else "private",
        "n_samples": len(event),
        "samples": ",".join(own[0].sample for own in event),
        "aberrant_fractions": ",".join(str(round(f, 2)) for f in fractions if f is not None),
    }
