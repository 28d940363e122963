"""Time and memory of ingest on one huge report, one wide table, many small files and IDATs.

    python benchmarks/ingest.py [--scale 0.01] [--cores 2] [--dir SCRATCH] [CASE ...]

Each case writes its input, ingests it in a new process on dask workers with at most 256 open
files, checks a sample, and deletes everything. At full scale the report needs 14 GB of disk.
"""

import argparse
import os
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from measuring import measure

from gflflow.simulate import SimulatedCohort, simulate_cohort
from gflflow.simulate.idat import write_idats
from gflflow.store import Cohort
from gflflow.store.conversion import LEAST_ARRAYS

# Samples and markers at scale 1. `rows` has five columns, and gives the cost per row.
# `idat` is a simulated cohort with a CSV manifest, and includes learning its clusters.
CASES = {
    "rows": (200, 650_000),
    "report": (300, 650_000),
    "wide": (2000, 100_000),
    "files": (5000, 5000),
    "idat": (200, 650_000),
}

INGEST = """
import sys
from gflflow.config import resolve_config
from gflflow.layout import Layout
from gflflow.stages import ingest
from gflflow.stages.job import Job

inputs, out, cores = sys.argv[1:]
cluster = {"workers": "processes", "dashboard": None}
config = resolve_config({"inputs": [inputs], "out": out, "cluster": cluster})
ingest.run(Job("ingest", config, Layout(out), int(cores)))
"""


def marker_table(n: int) -> pl.DataFrame:
    """Markers in no genome order, as GenomeStudio lists them."""
    rng = np.random.default_rng(0)
    names = "rs" + pl.Series(rng.choice(10**8, n, replace=False)).cast(pl.String)
    places = {"Chr": rng.integers(1, 23, n), "Position": rng.integers(1, 45_000_000, n)}
    return pl.DataFrame({"Name": names, **places})


def signals(samples: int, markers: int) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    for index in range(samples):
        rng = np.random.default_rng(index)
        lrr, baf = rng.normal(0, 0.2, markers).round(4), rng.random(markers).round(4)
        name = f"{204_000_000_000 + index // 12}_R{index % 12 + 1:02}C01"
        yield name, {"Log R Ratio": lrr.astype(np.float32), "B Allele Freq": baf.astype(np.float32)}


def write_case(case: str, folder: Path, samples: int, markers: pl.DataFrame) -> None:
    options = {"separator": "\t", "float_precision": 4}
    arrays = signals(samples, markers.height)
    if case == "report":
        with (folder / "FinalReport.txt").open("wb") as file:
            file.write(b"[Header]\nGSGT Version\t2.0.4\n[Data]\n")
            for index, (name, values) in enumerate(arrays):
                table = markers.with_columns(**{"Sample ID": pl.lit(name)}, **values)
                table.write_csv(file, include_header=index == 0, **options)
    elif case == "wide":
        columns = {f"{name}.{k}": v for name, values in arrays for k, v in values.items()}
        markers.hstack(pl.DataFrame(columns)).write_csv(folder / "table.txt", **options)
    else:
        for name, values in arrays:
            markers.with_columns(**values).write_csv(folder / f"{name}.txt", **options)


def check(store: Path, samples: int, markers: pl.DataFrame) -> None:
    cohort = Cohort(store)
    _, values = next(signals(1, markers.height))
    expected = dict(zip(markers["Name"], values["Log R Ratio"], strict=True))
    assert cohort.shape == (samples, markers.height)
    np.testing.assert_array_equal(cohort.read("lrr", [0])[0], [expected[n] for n in cohort.names])


def check_scans(store: Path, simulated: SimulatedCohort) -> None:
    cohort = Cohort(store)
    assert cohort.shape == (len(simulated.arrays), len(simulated.markers))
    expected = dict(zip(simulated.markers.table["locus"], simulated.signals(0)[1], strict=True))
    error = cohort.read("baf", [0])[0] - [expected[name] for name in cohort.names]
    assert np.isnan(error).mean() < 0.05 and np.nanquantile(np.abs(error), 0.99) < 0.1


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--scale", type=float, default=1, help="share of the samples to use")
    parser.add_argument("--cores", type=int, default=min(os.cpu_count() or 1, 2))
    parser.add_argument("--dir", help="where to put the scratch data")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(unknown)}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    print(
        "| Case | Samples | Markers | Input, GB | Wall, s | CPU-ns per value | Peak process, MB |"
    )
    print("|---|---|---|---|---|---|---|")
    for case in arguments.cases or CASES:
        samples = max(2, round(CASES[case][0] * arguments.scale))
        markers = marker_table(CASES[case][1])
        with tempfile.TemporaryDirectory(dir=arguments.dir) as scratch:
            inputs, out = Path(scratch, "inputs"), Path(scratch, "out")
            inputs.mkdir()
            if case == "idat":
                samples = max(samples, LEAST_ARRAYS + 4)
                cohort = simulate_cohort("individual", 1, markers=markers.height, subjects=samples)
                write_idats(cohort, inputs)
            else:
                write_case(case, inputs, samples, markers)
            size = sum(path.stat().st_size for path in inputs.rglob("*.*"))
            wall, cpu, _, peak = measure(
                [sys.executable, "-c", INGEST, inputs, out, arguments.cores]
            )
            if case == "idat":
                check_scans(out / "cohort.zarr", cohort)
            else:
                check(out / "cohort.zarr", samples, markers)
        print(
            f"| {case} | {samples:,} | {markers.height:,} | {size / 1e9:.2f} | {wall:.1f} "
            f"| {1e9 * cpu / samples / markers.height:.0f} | {peak:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
