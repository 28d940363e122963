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
from gflflow.export.layers import flatten
from gflflow.export.names import as_cell, as_field, as_word, spell
from gflflow.export.vcf import vcf_lines, vcf_order
from gflflow.files import atomic
from gflflow.stages.job import Job
from gflflow.stages.shared.caveats import export_caveats, exported_names
from gflflow.stages.shared.genotypes import StoredCallset
from gflflow.stages.shared.pieces import Sorter, read_by_sample
from gflflow.stages.shared.results import marker_positions, read_pedigree
from gflflow.store import Cohort
from gflflow.tables import write_table


def run(job: Job) -> None:
    folder, cohort, stored = job.paths.exports, Cohort(job.paths.cohort), StoredCallset(job.paths)
    everyone = exported_names(job.paths)
    cells, words = spell(everyone, as_cell), spell(everyone, as_word)
    fields = spell(everyone, as_field)

    # calls.tsv is in order of sample, and the VCF and the BED file are in order of place.
    scratch, markers = job.paths.work / "exports", marker_positions(cohort)
    regions, chromosomes = vcf_order(stored.regions, list(markers)), bed_order(markers)
    records = regions.select("region").with_row_index("record")
    qualities, bed = (
        Sorter(scratch / "vcf", len(regions)),
        Sorter(scratch / "bed", len(chromosomes)),
    )

    def flat_calls() -> Iterator[pl.DataFrame]:
        for calls in read_by_sample(job.paths.calls, CALLS):
            listed = calls["region", "sample", "quality"].join(records, on="region")
            qualities.add(listed.drop("record"), listed["record"])
            yield (calls := _flat_calls(calls, cohort))
            lines = bed_table(calls, cells)
            bed.add(lines, lines["chrom"].cast(pl.Enum(chromosomes)).to_physical())

    def vcf_pieces() -> Iterator[tuple[Callset, pl.DataFrame]]:
        stop = 0
        for callset in stored.pieces(regions, stored.samples):
            yield callset, qualities.take(slice(stop, stop := stop + len(callset.regions)))

    _write_by_sample(job, flat_calls(), stored.samples, words)
    _write(map(sorted_bed, bed), folder / "calls.bed", header=False)
    vcf, build = folder / "cnv.vcf.gz", job.config["build"] or cohort.build
    with atomic(vcf) as path, pysam.BGZFile(str(path), "wb", None) as compressed:
        for line in vcf_lines(stored.samples["sample"], vcf_pieces(), markers, fields, build):
            compressed.write(line)
    pysam.tabix_index(str(vcf), preset="vcf", csi=True, force=True)
    shutil.rmtree(scratch, ignore_errors=True)

    segments = read_by_sample(job.paths.segments, SEGMENTS)
    if cohort.chromosomes.keys() >= {"X", "XY"}:
        segments = (_flat_segments(piece, cohort) for piece in segments)
    _write((seg_table(piece, cells) for piece in segments), folder / "segments.seg", header=True)

    spellings = {"vcf": fields, "bed_seg": cells, "rawcnv_plink": words}
    names = pl.DataFrame({"sample": everyone} | {k: list(v.values()) for k, v in spellings.items()})
    write_table(names, folder / "names.tsv")
    job.warnings += export_caveats(job.paths)


def _write_by_sample(
    job: Job, pieces: Iterable[pl.DataFrame], samples: pl.DataFrame, words: dict[str, str]
) -> None:
    """PennCNV's and PLINK's files."""
    folder, fam = job.paths.exports, plink.fam_table(samples, read_pedigree(job.paths), words)
    spans = list[pl.DataFrame]()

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
    if len(cut := calls["first"].is_not_null().arg_true()):
        calls = calls.with_columns(
            calls[name].scatter(cut, cohort.names[calls[locus].drop_nulls().to_numpy()].tolist())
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
