"""Known variants: those of a catalog or a reference, and the reference that a run leaves."""

import shutil
from collections.abc import Mapping
from itertools import product

import numpy as np

from gflflow.calling.ends import length_prior
from gflflow.calling.known import catalog_haplotypes
from gflflow.calling.proposals import Proposal
from gflflow.calling.variants import Variant
from gflflow.model.parameters import ALLELES, PARAMETERS, Markers
from gflflow.normalize.contigs import Contig
from gflflow.stages.call.discovery import scratch
from gflflow.stages.call.refined import Outcome, Refined
from gflflow.stages.job import Job
from gflflow.stages.shared.catalog import entry_spans, run_catalog
from gflflow.stages.shared.model import Model, labels
from gflflow.stages.shared.parts import load
from gflflow.stages.shared.reference import (
    FEWEST_PEOPLE,
    Reference,
    forget,
    forget_rare_alleles,
    panel_haplotypes,
)
from gflflow.stages.shared.results import marker_positions
from gflflow.stages.shared.signals import Signals
from gflflow.store import Cohort
from gflflow.store.clusters import copy_clusters
from gflflow.store.results import Group
from gflflow.store.results_schema import TILE
from gflflow.store.schema import CLUSTERS

# A reference keeps a variant that this many people carry.
_FEWEST_CARRIERS = 3


def listed_spans(job: Job, model: Model, cohort: Cohort) -> dict[Contig, list[Proposal]]:
    """The spans that are genotyped whether or not an array shows them."""
    found: dict[Contig, list[Proposal]] = {contig: [] for contig in model.contigs}
    if job.config["calling"]["catalog_regions"]:
        catalog = run_catalog(job, marker_positions(cohort))[0]
        ours = {name for array in model.arrays for name in (array.sample, array.subject)}
        others = catalog.copy_number[:, [name not in ours for name in catalog.samples]]
        stated = (
            catalog.entries["frequency"].to_numpy()
            if not catalog.samples
            else np.full(len(others), np.nan)
        )
        sexed = catalog.entries["chrom"].is_in(["X", "Y", "Z", "W"]).to_numpy()
        seen = catalog_haplotypes(np.where(sexed[:, None], -1, others), stated).tolist()
        for contig in model.contigs:
            for entry, start, stop in entry_spans(catalog.entries, contig, cohort).tolist():
                found[contig].append(
                    _listed(contig.start + start, contig.start + stop, seen[entry])
                )
    if model.referenced:
        reference = Reference(job.config["reference"], cohort)
        common, starts = reference.variants(), [contig.start for contig in model.contigs]
        seen = (common.frequency * 2 * reference.group.attributes["people"]).round(4).tolist()
        for k, (first, stop) in enumerate(
            zip(common.first.tolist(), common.stop.tolist(), strict=True)
        ):
            contig = model.contigs[np.searchsorted(starts, first, "right") - 1]
            proposal = _listed(first, min(stop, contig.stop), seen[k])
            found[contig].insert(
                0,
                proposal._replace(
                    cloud=float(common.cloud[k]), background=float(common.background[k])
                ),
            )
    return found


def _listed(start: int, stop: int, haplotypes: list[float]) -> Proposal:
    log_prior = float(np.log(length_prior(stop - start, 1)))
    return Proposal(start, stop, haplotypes=tuple(haplotypes), log_prior=log_prior)


def write_reference(
    job: Job, model: Model, signals: Signals, method: Refined, found: Mapping[Contig, Outcome]
) -> None:
    """Keep the largest batch's markers, as they were fitted with its common variants."""
    group, results = Group(job.paths.results / "reference", "reference"), signals.results
    shutil.rmtree(group.path, ignore_errors=True)
    people = np.bincount(
        [array.batch for array in model.arrays], [array.distinct for array in model.arrays]
    )
    number = int(people.argmax())
    if copy_clusters(job.paths.cohort, group.path / CLUSTERS):
        group.describe()
    if (
        people[number] < FEWEST_PEOPLE
        or model.referenced
        or not job.config["normalize"]["baselines"]
    ):
        return
    rows, patches = [], []
    for contig, outcome in found.items():
        fitted: dict[tuple[int, int], list[Variant]] = {}
        taught = set()
        for k, arrays in enumerate(method.chunks(contig)):
            ploidies = (1, 2) if contig.role != "X" else (arrays[0].x_ploidy or 2,)
            if arrays[0].batch != number or ploidies in taught:
                continue
            taught.add(ploidies)
            for variant in load(scratch(job.paths, contig, f"common-{k}")):
                span = variant.proposal.start, variant.proposal.stop
                if outcome.carriers.get(span, 0) >= _FEWEST_CARRIERS and variant.carriers > 0.5:
                    fitted.setdefault(span, []).append(variant)
                    patches += [
                        (ploidy, span[0], variant.markers) for ploidy in ploidies if variant.markers
                    ]
        rows += [
            (
                *span,
                np.mean([v.frequency for v in own], axis=0),
                max(v.proposal.cloud for v in own),
                own[0].proposal.background,
            )
            for span, own in fitted.items()
        ]

    shape, chunks = results.metadata("markers")["shape"][1:], results.chunks("markers")[1:]
    group.declare("markers", shape, chunks)
    panel = [array for array in model.arrays if array.batch == number and array.panel]
    for tile, ploidy in product(range(-(-shape[2] // TILE)), (1, 2)):
        if results.chunk_path("markers", (number, ploidy - 1, 0, tile)).exists():
            table, offset = np.array(signals.tile(number, ploidy, tile)), tile * TILE
            for own, first, markers in patches:
                if own == ploidy:
                    _patch(table, first - offset, markers.table())
            for contig in (c for c in model.contigs if c.start < offset + TILE and offset < c.stop):
                loci = slice(max(contig.start - offset, 0), contig.stop - offset)
                usual_dip = model.batches[number].priors_on(contig, ploidy).usual_dip
                if haplotypes := panel_haplotypes(panel, contig, ploidy):
                    forget_rare_alleles(Markers.of(table), loci, haplotypes, usual_dip)
                else:
                    forget(Markers.of(table), loci)
            group.write_chunk("markers", (ploidy - 1, 0, tile), table)
    for name in ("locus", "chrom", "position"):
        shutil.copytree(results.path / name, group.path / name)
    first, stop, frequency, cloud, background = zip(*rows, strict=True) if rows else [()] * 5
    group.write(
        labels(shape[1] - len(PARAMETERS))
        | {name: results.read(name)[number] for name in ("levels", "priors")}
    )
    group.write(
        {
            "first": first,
            "stop": stop,
            "cloud": cloud,
            "background": background,
            "frequency": np.reshape(frequency, (-1, ALLELES)),
        }
    )
    group.describe(
        people=int(people[number]), build=model.build or "", private_rates=method.rates[True]
    )


def _patch(table: np.ndarray, first: int, markers: np.ndarray) -> None:
    """Put a variant's markers in a tile, of which `first` may lie outside."""
    inside = np.arange(max(first, 0), min(first + markers.shape[1], table.shape[1]))
    table[: len(markers), inside] = markers[:, inside - first]
