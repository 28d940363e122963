"""The exports stage: the results in the formats of other tools."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import polars as pl
import pysam

from gflflow.columns import CALLS, SEGMENTS
from gflflow.evaluate.callset import Callset
from gflflow.export import plink
from gflflow.export.calls import bed_order, bed_table, rawcnv_lines, seg_table, sorted_bed
from gflflow.export.events import as_events, event_bed, event_vcf_lines
from gflflow.export.layers import flatten
from gflflow.export.names import as_cell, as_field, as_word, spell
from gflflow.export.vcf import vcf_lines, vcf_order
from gflflow.files import atomic
from gflflow.stages.job import Job
from gflflow.stages.shared.caveats import export_caveats, exported_names
from gflflow.stages.shared.genotypes import StoredCallset
from gflflow.stages.shared.pieces import Sorter, cut, read_by_sample
from gflflow.stages.shared.results import marker_positions, read_members, read_pedigree
from gflflow.stages.shared.traits import read_affection
from gflflow.store import Cohort
from gflflow.tables import write_table
from gflflow.wording import counted, examples


def run(job: Job) -> None:
    folder, cohort, stored = job.paths.exports, Cohort(job.paths.cohort), StoredCallset(job.paths)
    everyone = exported_names(job.paths)
    cells, words = spell(everyone, as_cell), spell(everyone, as_word)
    fields, samples = spell(everyone, as_field), _exported_samples(job, stored.samples)

    # calls.tsv is in order of sample, and the VCF and the BED file are in order of place.
    scratch, markers = job.paths.work / "exports", marker_positions(cohort)
    regions, chromosomes = vcf_order(stored.regions, list(markers)), bed_order(markers)
    records = regions.select("region").with_row_index("record")
    qualities, bed = (
        Sorter(scratch / "vcf", len(regions)),
        Sorter(scratch / "bed", len(chromosomes)),
    )

    spans = list[pl.DataFrame]()

    def flat_calls() -> Iterator[pl.DataFrame]:
        for calls in _of(samples["sample"], read_by_sample(job.paths.calls, CALLS)):
            events = as_events(calls)
            spans[:] = [pl.concat([*spans, event_bed(events)]).unique()]
            listed = events["region", "sample", "quality", "allele", "homozygous"]
            listed = listed.join(records, on="region")
            qualities.add(listed.drop("record"), listed["record"])
            yield (calls := _flat_calls(calls, cohort))
            lines = bed_table(calls, cells)
            bed.add(lines, lines["chrom"].cast(pl.Enum(chromosomes)).to_physical())

    def vcf_pieces() -> Iterator[tuple[Callset, pl.DataFrame]]:
        stop = 0
        for callset in stored.pieces(regions, samples):
            yield callset, qualities.take(slice(stop, stop := stop + len(callset.regions)))

    _write_by_sample(job, flat_calls(), samples, words)
    _write(map(sorted_bed, bed), folder / "calls.bed", header=False)
    _write(spans[0].sort(pl.all()), folder / "events.bed", header=False)
    ids, build = samples["sample"], job.config["build"] or cohort.build
    _write_vcf(vcf_lines(ids, vcf_pieces(), markers, fields, build), folder / "cnv.vcf.gz")
    pieces = ((regions[some], qualities.take(some)) for some in cut(qualities.sizes))
    _write_vcf(event_vcf_lines(ids, pieces, markers, words, build), folder / "events.vcf.gz")
    shutil.rmtree(scratch, ignore_errors=True)

    arrays = _exported_samples(job, read_members(job.paths))["sample"]
    segments = _of(arrays, read_by_sample(job.paths.segments, SEGMENTS))
    if cohort.chromosomes.keys() >= {"X", "XY"}:
        segments = (_flat_segments(piece, cohort) for piece in segments)
    _write((seg_table(piece, cells) for piece in segments), folder / "segments.seg", header=True)

    spellings = {"vcf": fields, "bed_seg": cells, "rawcnv_plink": words}
    names = pl.DataFrame({"sample": everyone} | {k: list(v.values()) for k, v in spellings.items()})
    write_table(names, folder / "names.tsv")
    job.warnings += export_caveats(job.paths)
    if len(failed := stored.samples.join(samples, "sample", "anti", maintain_order="left")):
        job.skipped.append(
            f"The exports leave out {counted(len(failed), 'sample')} that failed QC: "
            f"{examples(failed['sample'])}."
        )


def _exported_samples(job: Job, samples: pl.DataFrame) -> pl.DataFrame:
    return samples.filter("passed") if job.config["exports"]["passed_only"] else samples


def _of(samples: pl.Series, pieces: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    return (piece.filter(pl.col("sample").is_in(samples.implode())) for piece in pieces)


def _write_vcf(lines: Iterable[bytes], vcf: Path) -> None:
    with atomic(vcf) as path, pysam.BGZFile(str(path), "wb", None) as compressed:
        for line in lines:
            compressed.write(line)
    pysam.tabix_index(str(vcf), preset="vcf", csi=True, force=True)


def _plink_phenotypes(job: Job) -> dict[str, str]:
    """The pedigree's. The association stage says what is wrong with them, if anything is."""
    if not (found := read_affection(job.config, [])):
        return {}
    values, coded = found
    return {person: f"{value + coded.binary:.10g}" for person, value in values.items()}


def _write_by_sample(
    job: Job, pieces: Iterable[pl.DataFrame], samples: pl.DataFrame, words: dict[str, str]
) -> None:
    """PennCNV's and PLINK's files."""
    fam = plink.fam_table(samples, read_pedigree(job.paths), words, _plink_phenotypes(job))
    folder, spans = job.paths.exports, list[pl.DataFrame]()

    def cnv_tables(rawcnv: IO[str]) -> Iterator[pl.DataFrame]:
        for calls in pieces:
            rawcnv.writelines(rawcnv_lines(calls, words))
            yield (cnv := plink.cnv_table(calls, fam, words))
            spans[:] = [pl.concat([*spans, cnv["CHR", "BP1", "BP2"]]).unique()]

    with atomic(folder / "calls.rawcnv") as path, path.open("w", encoding="utf-8") as text:
        _write(cnv_tables(text), folder / "plink.cnv", header=True)
    _write(fam, folder / "plink.fam", header=False)
    _write(plink.map_table(spans[0]), folder / "plink.cnv.map", header=False)


def _flat_calls(calls: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
    calls = flatten(calls, cohort.chromosomes, cohort.position)
    if len(pieces := calls["first"].is_not_null().arg_true()):
        calls = calls.with_columns(
            calls[name].scatter(pieces, cohort.names[calls[locus].drop_nulls().to_numpy()].tolist())
            for name, locus in (("start_marker", "first"), ("end_marker", "last"))
        )
    return calls


def _flat_segments(segments: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
    """Only those of X and XY can overlap."""
    table, on_x = segments.with_row_index("order"), pl.col("chrom").is_in(["X", "XY"])
    flat = flatten(table.filter(on_x), cohort.chromosomes, cohort.position)
    flat = flat.with_columns(pl.col("order").min().over("sample"))
    return pl.concat([table.filter(~on_x), flat], how="diagonal").sort("order", "start")


def _write(table: pl.DataFrame | Iterable[pl.DataFrame], path: Path, *, header: bool) -> None:
    """These formats know no quoting."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        for index, piece in enumerate([table] if isinstance(table, pl.DataFrame) else table):
            piece.write_csv(
                file,
                separator="\t",
                include_header=header and index == 0,
                quote_style="never",
                float_scientific=False,
            )
