"""The public functions. Each runs the workflow's own stages in a scratch directory."""

import tempfile
import warnings
from pathlib import Path

import xarray as xr

from gflflow.cluster.limits import granted_cores
from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.library.cohort import GivenCohort
from gflflow.library.outputs import SEGMENT_ARRAYS, load_run
from gflflow.library.settings import ConfigArgument, Settings, TableArgument
from gflflow.stages.job import read_notes
from gflflow.stages.running import run_on_threads

_CORRECTING = ("ingest", "samples", "normalize")


def call_cnvs(
    cohort: xr.Dataset,
    *,
    pedigree: TableArgument = None,
    samples: TableArgument = None,
    build: str | None = None,
    config: ConfigArgument = None,
) -> xr.Dataset:
    """Call CNVs, with the same results as `gflflow run`.

    Args:
        cohort: `lrr` and, if there is any, `baf` along `sample` and `locus`, with each locus's
            `chrom` and `position`. It may also be what `correct_signals` or `segment_signals`
            returned. Its corrected signals are then used as they are, and the arguments that
            it was made with hold unless they are given again. It is never changed.
        pedigree: A pedigree, as a path or as a pandas or polars data frame.
        samples: A sample sheet, likewise.
        build: The genome build, such as "GRCh38". The default is the cohort's `build` attribute.
        config: Other settings, as in `{"calling": {"min_markers": 5}}`, or a config file's path.

    Returns:
        A dataset in memory, with all that `segment_signals` and `open_results` give. The calls
        are `call_sample`, `call_chrom`, `call_start` and so on. A run's warnings are issued as
        `UserWarning`, and are kept in the attribute `warnings`.

    Raises:
        InputError: If the cohort, a table or a setting cannot be used.

    Examples:
        >>> results = call_cnvs(open_cohort("results"), pedigree="study.fam")  # doctest: +SKIP
        >>> sure = results.isel(call=results.call_quality >= 20)  # doctest: +SKIP
    """
    return _run(cohort, Settings.of(cohort, pedigree, samples, build, config), "segment", "call")


def correct_signals(
    cohort: xr.Dataset,
    *,
    pedigree: TableArgument = None,
    samples: TableArgument = None,
    build: str | None = None,
    config: ConfigArgument = None,
) -> xr.Dataset:
    """Learn each marker's behavior from the cohort, and correct every array for it and for waves.

    Args:
        cohort: As for `call_cnvs`. Corrected signals that it has already are replaced.
        pedigree: As for `call_cnvs`.
        samples: As for `call_cnvs`.
        build: As for `call_cnvs`.
        config: As for `call_cnvs`.

    Returns:
        A dataset in memory, with its loci in genome order. Beside `lrr` and `baf` it has
        `lrr_corrected` and `baf_corrected`, what was subtracted as `lrr_correction` and
        `baf_correction`, the marker model, and the columns of qc.tsv as `qc_passed` and so on.

    Raises:
        InputError: If the cohort, a table or a setting cannot be used.

    Examples:
        >>> corrected = correct_signals(open_cohort("results"))  # doctest: +SKIP
        >>> noise = corrected.lrr_corrected.std("locus")  # doctest: +SKIP
    """
    return _run(cohort, Settings.of(cohort, pedigree, samples, build, config))


def segment_signals(
    cohort: xr.Dataset,
    *,
    pedigree: TableArgument = None,
    samples: TableArgument = None,
    build: str | None = None,
    config: ConfigArgument = None,
) -> xr.Dataset:
    """Segment each array by the generalized fused lasso, jointly with those that belong to it.

    Args:
        cohort: As for `call_cnvs`. It is corrected first, unless it has been.
        pedigree: As for `call_cnvs`.
        samples: As for `call_cnvs`.
        build: As for `call_cnvs`.
        config: As for `call_cnvs`.

    Returns:
        All that `correct_signals` gives, and the columns of segments.tsv along `segment`:
        `segment_sample`, `segment_chrom`, `segment_start` and so on.

    Raises:
        InputError: If the cohort, a table or a setting cannot be used.

    Examples:
        >>> segmented = segment_signals(open_cohort("results"))  # doctest: +SKIP
        >>> low = segmented.isel(segment=segmented.segment_mean_lrr < -0.3)  # doctest: +SKIP
    """
    return _run(cohort, Settings.of(cohort, pedigree, samples, build, config), "segment")


def _run(cohort: xr.Dataset, settings: Settings, *later: str) -> xr.Dataset:
    """Correct the signals, and run the `later` stages."""
    given = GivenCohort(cohort, settings.build, keep_corrected=bool(later))
    with tempfile.TemporaryDirectory(prefix="gflflow-") as scratch:
        paths, cores = Layout(scratch), granted_cores()
        try:
            config, unused = settings.resolve(paths)
            given.write(paths.cohort)
            run_on_threads(_CORRECTING, config, cores)
            given.impose_corrected(paths)
            run_on_threads(later, config, cores)
        except InputError as error:
            raise _without_scratch(error, paths) from None
        result = load_run(paths)
        notes = read_notes(paths, (*_CORRECTING, *later)).values()
    told = [text for note in notes for text in note["warnings"] + note["skipped"]]
    told = [*given.notes, *unused, *(text.replace(f"{scratch}/", "") for text in told)]
    if "call" in later and _has_other_segments(cohort, result):
        told.append(
            "The segments that were given differ from those of the signals, and were not used."
        )
    for text in dict.fromkeys(told):
        warnings.warn(text, UserWarning, stacklevel=3)
    return result.assign_attrs(settings=settings.to_json(), warnings="\n".join(dict.fromkeys(told)))


def _has_other_segments(given: xr.Dataset, found: xr.Dataset) -> bool:
    return any(
        name in given and not given[name].variable.equals(found[name].variable)
        for name in SEGMENT_ARRAYS
    )


def _without_scratch(error: InputError, paths: Layout) -> InputError:
    """The error, with the names of the arguments in place of the files that held them."""
    path = error.path
    if path and Path(path).is_relative_to(paths.root):
        path = Path(path).relative_to(paths.root).parts[0].removesuffix(".zarr")
    return InputError(error.cause.replace(f"{paths.root}/", ""), error.remedy, path, error.line)
