"""What normalization learned, as it lies in results.zarr and as later stages see it."""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.model import priors
from gflflow.model.parameters import PARAMETERS, MarkerPriors, Noise, Response
from gflflow.normalize.arrays import Array, Batch
from gflflow.normalize.contigs import Contig
from gflflow.normalize.events import Event
from gflflow.store.results import RERUN, Group
from gflflow.store.results_schema import RESULTS_VERSION

_LEVELS = [prefix + name for prefix in ("", "x_") for name in ("loss", "gain", "scatter", "spread")]
_VARIANCES = MarkerPriors._fields[:-1]


def stored_batch(batch: Batch, patterns: int) -> tuple[list[float], list[list[float]]]:
    """A batch's `levels` and `priors`. Losses and gains have one slope."""
    levels = [
        value
        for one in (batch.response, batch.x_response)
        for value in (one.slope, one.slope, priors.MARKER_RESPONSE_SD, one.spread)
    ]
    unused = [np.nan] * (patterns - batch.patterns)
    return levels, [[*one[:-1], *one.loadings, *unused] for one in batch.priors]


def batch_of(name: str, levels: np.ndarray, variances: np.ndarray) -> Batch:
    """The reverse. In format 1, the slopes of losses and gains differ."""
    responses = [
        Response(
            float(np.sqrt(loss * gain)),
            round(max(spread**2 - priors.VARIANT_RESPONSE_SD**2, 0) ** 0.5, 4),
        )
        for loss, gain, _, spread in levels.reshape(2, -1).tolist()
    ]
    rows = zip(*np.split(variances, [len(_VARIANCES)], axis=1), strict=True)
    found = [MarkerPriors._make([*a.tolist(), tuple(b[~np.isnan(b)].tolist())]) for a, b in rows]
    return Batch(name, responses[0], responses[1], tuple(found))


def labels(patterns: int) -> dict[str, Any]:
    """The coordinates of a marker model with this many shared patterns."""
    loadings = [f"loading_{k + 1}" for k in range(patterns)]
    return {
        "parameter": [*PARAMETERS, *loadings],
        "x_ploidy": [1, 2],
        "level": _LEVELS,
        "scope": ["autosomes", "one_x", "two_x", "y"],
        "prior": [*_VARIANCES, *loadings],
    }


_NOISE = Noise._fields
_NESTED = ("index", "noise", "scores", "events", "changes")
_PLAIN = [f.name for f in fields(Array) if f.name not in _NESTED]


def _haplotypes(copies: int, minor: int) -> tuple[int, int]:
    minor = min(1, copies // 2) if minor < 0 else minor
    return copies - minor, minor


@dataclass(frozen=True)
class Model:
    design: str
    build: str | None  # stated, or guessed for human data
    referenced: bool  # whether the marker model is a reference's
    contigs: list[Contig]
    batches: list[Batch]
    arrays: list[Array]

    def save(self, paths: Layout) -> None:
        patterns = max(batch.patterns for batch in self.batches)
        group = Group(paths.results / "arrays", "arrays")
        group.write({name: [getattr(a, name) for a in self.arrays] for name in _PLAIN})
        group.write({name: [getattr(a.noise, name) for a in self.arrays] for name in _NOISE})
        scores = np.zeros((len(self.arrays), patterns))
        for row, array in zip(scores, self.arrays, strict=True):
            row[: len(array.scores)] = array.scores
        rows = [
            {"owner": array.index, "whole": whole} | asdict(event)
            for array in self.arrays
            for whole, own in enumerate((array.events, array.changes))
            for event in own
        ]
        names = ("owner", "whole", *(f.name for f in fields(Event)))
        stretches: dict[str, Any] = {name: [row[name] for row in rows] for name in names}
        stretches["haplotypes"] = np.reshape(
            [_haplotypes(row["copies"], row["minor"]) for row in rows], (-1, 2)
        )
        group.write(stretches | {"scores": scores})
        group.describe()

        root = Group(paths.results)
        for name in ("locus", "chrom", "position"):
            shutil.copytree(
                paths.cohort / name, paths.results / name, copy_function=shutil.copyfile
            )
        levels, variances = zip(
            *(stored_batch(batch, patterns) for batch in self.batches), strict=True
        )
        root.write({name: [getattr(a, name) for a in self.arrays] for name in ("sample", "unit")})
        root.write(labels(patterns) | {"batch": [batch.name for batch in self.batches]})
        root.write({"levels": levels, "priors": variances})
        contigs = [asdict(contig) for contig in self.contigs]
        root.describe(
            design=self.design,
            build=self.build or "",
            referenced=int(self.referenced),
            contigs=contigs,
        )

    @classmethod
    def load(cls, paths: Layout) -> "Model":
        root, group = Group(paths.results), Group(paths.results / "arrays", "arrays")
        if root.attributes["format_version"] != RESULTS_VERSION:
            raise InputError("holds the marker model of an earlier release", RERUN, paths.results)
        contigs = [
            Contig(**c | {name: tuple(c[name]) for name in ("transposed", "breaks")})
            for c in root.attributes["contigs"]
        ]
        batches = list(map(batch_of, *map(root.read, ("batch", "levels", "priors"))))

        def rows(names: Sequence[str]) -> list[dict[str, Any]]:
            columns = [group.read(name) for name in names]
            values = [list(map(tuple, c.tolist())) if c.ndim > 1 else c.tolist() for c in columns]
            return [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)]

        stretches: dict[tuple[int, bool], tuple[Event, ...]] = {}
        for row in rows(("owner", "whole", *(f.name for f in fields(Event)))):
            key = row.pop("owner"), row.pop("whole")
            stretches[key] = (*stretches.get(key, ()), Event(**row))
        arrays = [
            Array(
                index,
                noise=Noise(**noise),
                events=stretches.get((index, False), ()),
                changes=stretches.get((index, True), ()),
                **plain | {"scores": plain["scores"][: batches[plain["batch"]].patterns]},
            )
            for index, (plain, noise) in enumerate(
                zip(rows([*_PLAIN, "scores"]), rows(_NOISE), strict=True)
            )
        ]
        return cls(
            root.attributes["design"],
            root.attributes["build"] or None,
            bool(root.attributes["referenced"]),
            contigs,
            batches,
            arrays,
        )
