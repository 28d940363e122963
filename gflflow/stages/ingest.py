"""Stage ingest: signal files, or existing stores, become the run's cohort.zarr."""

import json
from pathlib import Path

import polars as pl

from gflflow.config import as_list, defaults
from gflflow.errors import InputError
from gflflow.files import atomic
from gflflow.readers.genome import doubt_build, human_build
from gflflow.readers.pedigree import PedigreeFile, read_pedigree_file, sheet_pedigree
from gflflow.readers.sheet import Sheet, read_sheet
from gflflow.stages.job import Job
from gflflow.stages.shared.catalog import check_catalog
from gflflow.store import Cohort, schema
from gflflow.store.commit import exclusive_scratch, replace_store
from gflflow.store.inputs import Inputs, expand_inputs
from gflflow.store.manifest import read_manifest
from gflflow.store.summary import describe_losses, summarize
from gflflow.tables import write_table
from gflflow.wording import counted

_MOST_GUESSES = 3


def run(job: Job) -> None:
    """Write cohort.zarr and ingest.tsv, and then the file that says they are whole."""
    check_catalog(job.config)
    inputs = expand_inputs(job.config["inputs"])
    with exclusive_scratch(job.paths.work / "ingest") as scratch:
        job.paths.ingested.unlink(missing_ok=True)
        if inputs.stores:
            summary = _use_stores(job, inputs.stores, scratch)
        else:
            summary = _read_files(job, inputs, scratch)
        write_table(summary, job.paths.ingest_summary)
        job.warnings += describe_losses(summary)
        cohort = Cohort(job.paths.cohort)
        facts = {
            "samples": cohort.shape[0],
            "loci": cohort.shape[1],
            "chromosomes": len(cohort.chromosomes),
            "human": cohort.human,
            "build": cohort.build,
            "files": summary["records"].count(),
        }
        job.figures |= facts
        with atomic(job.paths.ingested) as path:
            path.write_text(json.dumps(facts, indent=1), encoding="utf-8")


def _read_files(job: Job, inputs: Inputs, scratch: Path) -> pl.DataFrame:
    # Imported here, as a store needs no parsers.
    from gflflow.store.ingest import Ingest
    from gflflow.store.survey import survey_inputs

    config = job.config
    sheet, pedigree = _read_tables(job)
    columns = config["ingest"]["columns"]
    others = [config[name] for name in ("pedigree", "samples", "catalog")]
    others += [config["normalize"][name] for name in ("gc_model", "fasta")]
    survey = survey_inputs(
        inputs,
        markers=list(map(Path, as_list(config["markers"]))),
        others=[Path(path) for path in others if path],
        columns=columns,
        build=config["build"],
    )
    lists = scratch.parent / "markers"
    done = Ingest(
        survey,
        job.paths.cohort,
        scratch,
        lists,
        job.pool,
        columns,
        sheet,
        pedigree,
        reference=Path(config["reference"]) if config["reference"] else None,
        keep_clusters=config["ingest"]["clusters"] == "keep",
    ).run()
    guesses = [note for file in done.manifest.files for note in file.tally.notes]
    guesses += [note for source in survey.sources for note in source.notes]
    job.warnings += filter(None, [doubt_build(survey.build, done.loci.ends)])
    job.warnings += survey.notes + done.notes + _summed_up(guesses)
    if multiallelic := max(file.tally.multiallelic for file in done.manifest.files):
        sets = counted(multiallelic, "probe set")
        job.warnings.append(f"Stored as missing, for having more than two alleles: {sets}.")
    if config["ingest"]["clusters"] != "keep" and (config["reference"] or not survey.intensities):
        job.skipped.append("ingest.clusters was not used: this run learns no clusters.")
    job.figures["files_parsed"] = done.parsed
    if made := schema.read_attributes(job.paths.cohort).get("computed"):
        job.figures["summary"] = [made]
    return summarize(done.manifest, survey.set_aside)


def _read_tables(job: Job) -> tuple[Sheet | None, PedigreeFile | None]:
    config = job.config
    pedigree = read_pedigree_file(config["pedigree"]) if config["pedigree"] else None
    sheet = read_sheet(config["samples"]) if config["samples"] else None
    if sheet and not pedigree:
        sheet_pedigree(sheet)  # so that its faults show before the long read
    return sheet, pedigree


def _summed_up(guesses: list[str]) -> list[str]:
    """The first few notes on single files, and how many more there are."""
    rest = len(guesses) - _MOST_GUESSES
    if rest <= 0:
        return guesses
    return [*guesses[:_MOST_GUESSES], f"{counted(rest, 'more such note')} on how files were read."]


def _use_stores(job: Job, stores: list[Path], scratch: Path) -> pl.DataFrame:
    """Link to one store, or merge several."""
    config, own = job.config, job.paths.cohort
    for store in stores:
        schema.check_whole(store)
        stored, configured = Cohort(store).build, config["build"]
        if len({human_build(name or "") for name in (stored, configured)} - {None}) > 1:
            cause = f"is on build {stored}, but the config says {configured}"
            raise InputError(cause, "Correct or remove `build`.", store)
        places = store.resolve(), store.parent.resolve() / store.name  # the second if it is a link
        if len(stores) > 1 and own.parent.resolve() / own.name in places:
            raise InputError(
                "is this run's own store, which a merge would replace",
                "Choose another --out.",
                store,
            )
    if len(stores) > 1:
        from gflflow.store.merge import merge_stores

        job.warnings += merge_stores(stores, scratch / own.name, job.pool, *_read_tables(job))
        replace_store(scratch / own.name, own, scratch)
    elif stores[0].resolve() != own.resolve():
        (scratch / "link").symlink_to(stores[0].resolve())
        replace_store(scratch / "link", own, scratch)

    cohort = Cohort(own)
    ends = {name: int(cohort.position[loci.stop - 1]) for name, loci in cohort.chromosomes.items()}
    job.warnings += filter(None, [doubt_build(config["build"] or cohort.build, ends)])
    if config["markers"]:
        job.warnings.append("The marker map was not used: an existing store has its positions.")
    if config["ingest"] != defaults()["ingest"]:
        job.skipped.append("The ingest settings were not used: an existing store has its values.")
    if _has_private_clusters(own):
        job.skipped.append(
            "This run's reference has no clusters, as those of the store could give a person "
            "away. Running from the scans makes ones that can be shared."
        )
    job.figures["files_parsed"] = 0
    return summarize(read_manifest(own), {})


def _has_private_clusters(store: Path) -> bool:
    if not (store / schema.CLUSTERS).exists():
        return False
    from gflflow.store.clusters import read_clusters

    clusters = read_clusters(store / schema.CLUSTERS)
    return clusters is not None and clusters.to_share is None
