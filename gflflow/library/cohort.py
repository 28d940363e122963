"""A user's dataset, checked and written where the stages read it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from gflflow.errors import InputError
from gflflow.intensities import NO_SIGNAL
from gflflow.layout import Layout
from gflflow.library.loci import labels_along, place_loci, refuse_repeats
from gflflow.model.bands import baf_codes
from gflflow.readers.genome import human_build
from gflflow.stages.shared.signals import lrr_steps
from gflflow.store.results import Group
from gflflow.store.schema import SIGNALS
from gflflow.store.seals import seal_results
from gflflow.store.write import write_store

_DIMS = ("sample", "locus")
_VALUES_AT_ONCE = 16_000_000
# Exports mark a missing BAF with 2, and Affymetrix's strays a little beyond 0 and 1.
_LOWEST_BAF, _HIGHEST_BAF, _MOST_BEYOND = -0.1, 2, 0.1


class GivenCohort:
    """With `keep_corrected`, any corrected signals take the place of those that a run computes."""

    def __init__(self, cohort: xr.Dataset, build: str | None, keep_corrected: bool) -> None:
        self._data = cohort
        if "lrr" not in cohort.variables:
            remedy = "Give the log R ratios under that name, as open_cohort does."
            raise InputError("has no variable `lrr`", remedy, "cohort")
        if "sample" not in cohort.dims and cohort["lrr"].dims == ("locus",):
            self._data = cohort = _with_one_sample(cohort)
        self._corrected = [s for s in SIGNALS if keep_corrected and f"{s}_corrected" in cohort]
        for name in (*SIGNALS, *(f"{signal}_corrected" for signal in self._corrected)):
            if name in cohort.variables:
                _check_signal(cohort[name])
        self._samples = labels_along(
            cohort.assign_coords(sample=cohort["sample"]), "sample", "sample"
        )
        refuse_repeats(self._samples, "sample")
        self._build = _build(cohort, build)
        self._loci = place_loci(cohort, self._build)
        self.notes = self._loci.notes
        if "baf" not in cohort.variables and "baf" not in self._corrected:
            self.notes.append("There is no variable `baf`, so only LRR was used.")

    def write(self, store: Path) -> None:
        has_platforms = "platform" in self._data.variables
        write_store(
            store,
            self._loci.table,
            self._rows(),
            human=self._loci.human,
            build=self._build,
            platforms=labels_along(self._data, "platform", "sample") if has_platforms else None,
        )

    def impose_corrected(self, paths: Layout) -> None:
        """Write the given corrected signals over those of the normalize stage."""
        results = Group(paths.results)
        rows = Group(paths.results / "arrays", "arrays").read("row")
        for signal in self._corrected:
            name = f"{signal}_corrected"
            size = results.chunks(name)[0]
            for block, first in enumerate(range(0, len(rows), size)):
                values = self._read(name, rows[first : first + size])
                stored = lrr_steps(values) if signal == "lrr" else baf_codes(values.clip(0, 1))
                results.write_chunk(name, (block, 0), stored)
        if self._corrected:
            seal_results(paths.results, "normalize")

    def _rows(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        size, measured = _VALUES_AT_ONCE // self._data.sizes["locus"] + 1, False
        for first in range(0, len(self._samples), size):
            rows = slice(first, first + size)
            lrr, baf = self._uncorrected("lrr", rows), self._uncorrected("baf", rows)
            _check_baf(baf, self._samples[rows])
            measured = measured or not np.isnan(lrr).all()
            yield from zip(self._samples[rows], lrr, baf, strict=True)
        if not measured:
            raise InputError("has no values in `lrr`", "Check how it was made.", "cohort")

    def _uncorrected(self, signal: str, rows: slice) -> np.ndarray:
        """A signal, with any edits that were made to its corrected form.

        Noise, long events and the markers inside common variants are judged from this one.
        """
        values = self._read(signal, rows)
        if signal not in self._corrected or f"{signal}_correction" not in self._data:
            return values
        corrected = self._read(f"{signal}_corrected", rows)
        correction = self._read(f"{signal}_correction", rows)
        edited = (values - corrected != correction) & ~np.isnan(correction)
        return np.where(edited, corrected + correction, values)

    def _read(self, name: str, rows: slice | np.ndarray) -> np.ndarray:
        """A copy of some samples' values, in genome order. Infinities are read as in files."""
        if name not in self._data.variables:
            return np.full_like(self._read("lrr", rows), np.nan)
        values = self._data[name].variable.isel(sample=rows).transpose(*_DIMS).values
        values = values.take(self._loci.source, axis=1).astype(np.float32)
        lowest = NO_SIGNAL if name.startswith("lrr") else np.nan
        return np.nan_to_num(values, copy=False, nan=np.nan, posinf=np.nan, neginf=lowest)


def _with_one_sample(cohort: xr.Dataset) -> xr.Dataset:
    """Undo the selection of a single sample."""
    if "sample" in cohort.variables:
        cohort = cohort.set_coords("sample")
    return cohort.expand_dims("sample")


def _check_signal(signal: xr.DataArray) -> None:
    if set(signal.dims) != set(_DIMS):
        cause = f"has `{signal.name}` along {signal.dims}, not {_DIMS}"
        raise InputError(cause, "Rename the dimensions with cohort.rename.", "cohort")
    if signal.dtype.kind not in "fiu":
        cause = f"has `{signal.name}` of type {signal.dtype}"
        raise InputError(cause, "Give numbers, with NaN where one is missing.", "cohort")
    for dim in _DIMS:
        if not signal.sizes[dim]:
            raise InputError(f"has no {dim}", "Check how it was selected.", "cohort")


def _check_baf(baf: np.ndarray, samples: Sequence[str]) -> None:
    beyond = ((baf < _LOWEST_BAF) | (baf > _HIGHEST_BAF)).sum(axis=1)
    if len(odd := np.flatnonzero(beyond > _MOST_BEYOND * np.isfinite(baf).sum(axis=1))):
        cause = f"has many values of `baf` far outside 0 to 1, as in sample {samples[odd[0]]!r}"
        raise InputError(
            cause, "Check that it is a fraction, and not swapped with `lrr`.", "cohort"
        )


def _build(cohort: xr.Dataset, given: str | None) -> str | None:
    own = str(cohort.attrs.get("build") or "")
    if len({human_build(own), human_build(given or "")} - {None}) > 1:
        cause = f"is on build {own} by its attribute `build`, not on {given}"
        raise InputError(cause, "Correct one of them.", "cohort")
    return human_build(given or own) or given or own or None
