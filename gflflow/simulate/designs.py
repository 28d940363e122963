"""A cohort for each design of the workflow."""

import inspect
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from gflflow.columns import MALE
from gflflow.errors import InputError
from gflflow.simulate import families as kin
from gflflow.simulate.cohort import SimulatedArray, SimulatedCohort, SomaticEvent
from gflflow.simulate.genomes import drop_genes
from gflflow.simulate.markers import MarkerMap, marker_map
from gflflow.simulate.signal import Platform, centered, make_platform
from gflflow.simulate.sites import cnv_sites, draw_paralogs, plain_sites

DEFAULT_MARKERS = 30_000
_FEWEST_MARKERS = 500
_MOST_NOISE = 20  # an SD of 1.6, at which nothing but noise is left
_PLATE = 48  # arrays
_MEN_PER_LOSS_OF_Y = 20


def germline_cohort(
    people: pl.DataFrame,
    markers: MarkerMap,
    seed: int,
    *,
    platform: Platform | None = None,
    de_novo_rate: float = 0.12,
    cnvs: bool = True,
) -> SimulatedCohort:
    """One array for each typed person of any pedigree from `families`, `herd` or `unrelated`.

    The default platform has quirks if the map has. With `cnvs` false, nobody has a CNV.
    """
    rng = np.random.default_rng([seed, 2])
    platform = platform or make_platform(markers, rng, quirks=markers.quirks)
    founders, paralogs = people["father"].null_count(), np.zeros(0, np.int64)
    sites = cnv_sites(markers, founders, rng) if platform.quirks else plain_sites(markers, rng)
    if platform.quirks and cnvs:
        paralogs = draw_paralogs(sites, rng)
        platform = centered(platform, markers, sites, paralogs)
    arrays = [
        SimulatedArray(person, person, sex, platform, noise_factor=_quality(rng), plate=k // _PLATE)
        for k, (person, sex) in enumerate(people.filter("typed")["person", "sex"].iter_rows())
    ]
    if not cnvs:
        sites, de_novo_rate = sites.with_columns(loss=0.0, gain=0.0), 0
        rng = np.random.default_rng([seed, 4])
    design = "pedigree" if founders < len(people) else "individual"
    genomes = drop_genes(people, markers, sites, rng, de_novo_rate)
    return SimulatedCohort(design, seed, markers, people, sites, genomes, arrays, paralogs)


def pedigree_cohort(
    seed: int = 1, markers: int = DEFAULT_MARKERS, subjects: int = 48, families: int | None = None
) -> SimulatedCohort:
    """Multi-generation pedigrees, by default of about 12 typed members each."""
    families = families or max(1, round(subjects / 12))
    if subjects < 3 * families:
        raise InputError(
            f"{subjects} subjects are too few for {families} pedigrees",
            "Allow at least three subjects for each pedigree.",
        )
    rng = np.random.default_rng(seed)
    return germline_cohort(kin.families(subjects, families, rng), marker_map(markers, rng), seed)


def individual_cohort(
    seed: int = 1, markers: int = DEFAULT_MARKERS, subjects: int = 24
) -> SimulatedCohort:
    """Unrelated people. One man in 20 has lost Y in 30 to 80% of his cells."""
    rng = np.random.default_rng(seed)
    cohort = germline_cohort(kin.unrelated(subjects, rng), marker_map(markers, rng), seed)
    arrays = list(cohort.arrays)
    men = [index for index, array in enumerate(arrays) if array.sex == MALE]
    for index in rng.permutation(men)[: len(men) // _MEN_PER_LOSS_OF_Y]:
        arrays[index] = replace(arrays[index], y_copies=round(rng.uniform(0.2, 0.7), 2))
    return replace(cohort, arrays=arrays)


def replicate_cohort(
    seed: int = 1,
    markers: int = DEFAULT_MARKERS,
    subjects: int = 4,
    replicates: int = 3,
    second_baf: bool = True,
    quirks: bool = True,
) -> SimulatedCohort:
    """Each subject `replicates` times on each of two platforms, which share a third of the map.

    The second platform is noisier and responds less.
    """
    rng = np.random.default_rng(seed)
    people = kin.unrelated(subjects, rng)
    base = germline_cohort(people, marker_map(markers, rng, quirks=quirks), seed)
    draw = rng.random(markers)
    platforms = [
        make_platform(base.markers, rng, name="A", loci=np.flatnonzero(draw < 0.6), quirks=quirks),
        make_platform(
            base.markers,
            rng,
            name="B",
            loci=np.flatnonzero(draw > 0.27),
            noise=0.11 if quirks else 0.17,
            response=0.28 if quirks else 0.45,
            has_baf=second_baf,
            quirks=quirks,
        ),
    ]
    platforms = [centered(one, base.markers, base.sites, base.paralogs) for one in platforms]
    arrays = [
        replace(
            array,
            sample=f"{array.subject}_{platform.name}{number + 1}",
            platform=platform,
            batch=platform.name,
            noise_factor=_quality(rng),
        )
        for array in base.arrays
        for platform in platforms
        for number in range(replicates)
    ]
    return replace(base, design="replicates", arrays=arrays)


def tumor_cohort(
    seed: int = 1, markers: int = DEFAULT_MARKERS, subjects: int = 3, tumors: int = 3
) -> SimulatedCohort:
    """Patients with a normal sample and `tumors` tumor samples of falling purity.

    A loss, a gain and a copy-neutral LOH are in all of a patient's tumors. Each tumor also has
    an event of its own, in 80% of its tumor cells.
    """
    rng = np.random.default_rng(seed)
    base = germline_cohort(kin.unrelated(subjects, rng, "P"), marker_map(markers, rng), seed)
    states = ((0, 1), (2, 1), (0, 2))
    arrays = []
    for normal in base.arrays:
        spans = _somatic_spans(base.markers, len(states) + tumors, rng)
        copies = [states[i % 3][:: rng.choice([1, -1])] for i in range(len(spans))]
        arrays.append(replace(normal, sample=f"{normal.subject}_N", role="normal"))
        for number, typical in enumerate(np.linspace(0.85, 0.4, tumors)):
            purity = typical + rng.uniform(-0.05, 0.05)
            fractions = dict.fromkeys(range(len(states)), purity) | {3 + number: 0.8 * purity}
            events = tuple(
                SomaticEvent(*spans[i], (copies[i][0], copies[i][1]), round(fraction, 2))
                for i, fraction in fractions.items()
            )
            name = f"{normal.subject}_T{number + 1}"
            arrays.append(
                replace(
                    normal, sample=name, role="tumor", events=events, noise_factor=_quality(rng)
                )
            )
    return replace(base, design="tumor", arrays=arrays)


DESIGNS: dict[str, Callable[..., SimulatedCohort]] = {
    "pedigree": pedigree_cohort,
    "individual": individual_cohort,
    "replicates": replicate_cohort,
    "tumor": tumor_cohort,
}


def simulate_cohort(
    design: str = "pedigree", seed: int = 1, *, noise: float = 1.0, **sizes: int | None
) -> SimulatedCohort:
    """Check a user's choices, and make the cohort. A size of None takes the design's default.

    `noise` is as in `SimulatedCohort.with_noise`.
    """
    if design not in DESIGNS:
        raise InputError(f"There is no design {design!r}", f"Choose from {', '.join(DESIGNS)}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}", "Give a seed of 0 or more.")
    if not 0 < noise <= _MOST_NOISE:
        remedy = f"Give a factor above 0 and up to {_MOST_NOISE}. Ordinary arrays are at about 2.5."
        raise InputError(f"--noise is {noise:g}", remedy)
    given = {name: value for name, value in sizes.items() if value is not None}
    for name, value in given.items():
        if name not in inspect.signature(DESIGNS[design]).parameters:
            option = "no-baf" if name == "second_baf" else name
            raise InputError(f"--{option} does not apply to the {design} design", "Leave it out.")
        least = {"markers": _FEWEST_MARKERS, "second_baf": 0}.get(name, 1)
        if value < least:
            raise InputError(f"--{name} is {value}", f"Give {least} or more.")
    return DESIGNS[design](seed, **given).with_noise(noise)


def _quality(rng: np.random.Generator) -> float:
    return rng.lognormal(0, 0.15)


def _somatic_spans(
    markers: MarkerMap, count: int, rng: np.random.Generator
) -> list[tuple[str, int, int]]:
    """Disjoint stretches of autosome, each a good part of a chromosome where there is room."""
    autosomes = {name: loci for name, loci in markers.chromosomes.items() if name.isdigit()}
    parts = -(-count // len(autosomes))
    slots = [
        (name, loci.start + part * size, size)
        for name, loci in autosomes.items()
        for size in [(loci.stop - loci.start) // parts]
        for part in range(parts)
    ]
    spans = []
    for slot in rng.permutation(len(slots))[:count]:
        name, first, size = slots[slot]
        length = max(1, int(size * rng.uniform(0.2, 0.55)))
        first += int(rng.integers(size - length + 1))
        spans.append((name, first, first + length))
    return spans
