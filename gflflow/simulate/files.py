"""A simulated cohort as the files that a lab would deliver."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from gflflow.columns import MALE
from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.simulate.cohort import SimulatedCohort
from gflflow.simulate.designs import simulate_cohort
from gflflow.simulate.markers import BUILD
from gflflow.simulate.sites import draw_site_copies
from gflflow.simulate.traits import simulate_traits
from gflflow.simulate.truth import array_facts
from gflflow.tables import write_table

_CONFIG_TITLE = "# A study made by `gflflow simulate`.\n"
_PANEL = 120


def simulate(
    out: str | Path,
    design: str = "pedigree",
    seed: int = 1,
    *,
    noise: float = 1.0,
    **sizes: int | None,
) -> list[str]:
    """Write a simulated study into `out`, and return a few lines that describe it."""
    out = Path(out)
    config = out / "config.yaml"
    ours = config.is_file() and config.read_bytes().startswith(_CONFIG_TITLE.encode())
    if out.exists() and not ours and (out.is_file() or any(out.iterdir())):
        raise InputError(
            "This is not an empty folder or an earlier simulation",
            "Choose another --out, so that nothing is overwritten.",
            out,
        )
    cohort = simulate_cohort(design, seed, noise=noise, **sizes)
    write_study(cohort, out)
    noisier = "" if noise == 1 else f", {noise:g} times the noise"
    return [
        f"Simulated {len(cohort.arrays):,} arrays at {len(cohort.markers):,} markers "
        f"({design} design, seed {seed}{noisier}).",
        f"The planted events are in {out / 'truth.tsv'}, and the settings in {config}.",
    ]


def write_study(cohort: SimulatedCohort, out: Path) -> Path:
    """Write signals, sample sheet, pedigree, traits, catalog and truth. Returns the config."""
    out = out.resolve()
    arrays = cohort.arrays
    if cohort.design in ("pedigree", "individual"):
        reports = {"FinalReport.txt": list(range(len(arrays)))}
    else:
        reports = {f"signals/{array.sample}.txt": [index] for index, array in enumerate(arrays)}

    config: dict[str, object] = {
        "inputs": [str(out / name) for name in reports],
        "out": str(out / "results"),
        "samples": str(out / "samples.tsv"),
        "build": BUILD,
        "design": cohort.design,
    }
    if cohort.design == "pedigree":
        config["pedigree"] = str(out / "pedigree.fam")
    if cohort.design != "tumor":
        config |= {"catalog": str(out / "catalog.tsv"), "overlap": {"catalog_build": BUILD}}
    # First, so that an interrupted simulation is recognized and can be repeated.
    with atomic(out / "config.yaml") as scratch:
        scratch.write_text(_CONFIG_TITLE + yaml.safe_dump(config, sort_keys=False), "utf-8")

    for name, indexes in reports.items():
        write_final_report(cohort, out / name, indexes)
    write_table(_sample_sheet(cohort, reports), out / "samples.tsv")
    write_table(cohort.truth(), out / "truth.tsv")
    write_table(array_facts(cohort), out / "truth_arrays.tsv")
    if cohort.design in ("pedigree", "individual") and len(cohort.sites):
        phenotypes, causes = simulate_traits(cohort)
        write_table(phenotypes, out / "phenotypes.tsv")
        write_table(causes, out / "truth_traits.tsv")
    if "catalog" in config:
        write_table(reference_panel(cohort), out / "catalog.tsv")
    if "pedigree" in config:
        write_fam(cohort, out / "pedigree.fam")
    return out / "config.yaml"


def write_fam(cohort: SimulatedCohort, path: Path) -> None:
    parents = pl.col("father", "mother").fill_null("0")
    fam = cohort.people.select("family", "person", parents, "sex", phenotype=-9)
    fam.write_csv(path, separator="\t", include_header=False)


def write_final_report(cohort: SimulatedCohort, path: Path, indexes: Sequence[int]) -> None:
    """Write arrays of one platform as a GenomeStudio Final Report, one array at a time."""
    platform = cohort.arrays[indexes[0]].platform
    loci = cohort.markers.table[platform.loci]
    loci.columns = ["SNP Name", "Chr", "Position"]
    header = [
        "[Header]",
        "GSGT Version\t2.0.4",
        "Processing Date\t1/1/2024 12:00 PM",
        f"Content\t\t{platform.name}.bpm",
        f"Num SNPs\t{len(loci)}",
        f"Total SNPs\t{len(loci)}",
        f"Num Samples\t{len(indexes)}",
        f"Total Samples\t{len(cohort.arrays)}",
        "[Data]\r\n",
    ]
    with atomic(path) as scratch, scratch.open("wb", buffering=0) as file:
        file.write("\r\n".join(header).encode())
        for index in indexes:
            lrr, baf = cohort.signals(index)
            signals = {"B Allele Freq": baf} if platform.has_baf else {}
            signals["Log R Ratio"] = lrr
            loci.select(
                "SNP Name",
                pl.lit(cohort.arrays[index].sample).alias("Sample ID"),
                "Chr",
                "Position",
                *(pl.Series(name, values) for name, values in signals.items()),
            ).write_csv(
                file,
                separator="\t",
                line_terminator="\r\n",
                float_precision=4,
                include_header=index == indexes[0],
            )


def _sample_sheet(cohort: SimulatedCohort, reports: dict[str, list[int]]) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "file": name,
            "sample": array.sample,
            "subject": array.subject,
            "role": array.role or "",
            "sex": "male" if array.sex == MALE else "female",
            "batch": array.batch,
            "platform": array.platform.name,
        }
        for name, indexes in reports.items()
        for array in (cohort.arrays[index] for index in indexes)
    ).with_columns(pl.col("role").replace("", None))


def reference_panel(cohort: SimulatedCohort) -> pl.DataFrame:
    """A reference panel laid out like HapMap 3's table, with a few of the cohort in it.

    Like a real catalog it misses some of the cohort's polymorphisms, has others that the
    cohort lacks, and puts its boundaries between our markers.
    """
    rng = np.random.default_rng([cohort.seed, 3])
    sites = cohort.sites.with_row_index("site").with_columns(
        loss=pl.when(pl.col("kind") == "de_novo").then(0.05).otherwise("loss")
    )
    chance = sites["kind"].replace_strict({"common": 0.85, "rare": 0.3, "de_novo": 0.3}, default=0)
    sites = sites.filter(pl.col("chrom") != "X", chance > pl.Series(rng.random(len(sites))))
    position = cohort.markers.position
    first, stop = sites["first"].to_numpy(), sites["stop"].to_numpy()
    panel = draw_site_copies(sites, _PANEL, rng) + draw_site_copies(sites, _PANEL, rng)
    columns = {f"REF{index + 1:03}": copies for index, copies in enumerate(panel)}
    for subject in list(dict.fromkeys(array.subject for array in cohort.arrays))[:12]:
        paternal, maternal = cohort.genomes[subject]
        columns[subject] = (paternal.copies + maternal.copies)[sites["site"].to_numpy()]
    return pl.DataFrame(
        {
            "cnp_id": [f"SIM_CNP_{index + 1}" for index in range(len(sites))],
            "chr": sites["chrom"],
            "start": (position[first - 1] + position[first] + 1) // 2,
            "end": (position[stop - 1] + position[stop]) // 2,
            **columns,
        }
    )
