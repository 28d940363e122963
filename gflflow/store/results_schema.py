"""The arrays of results.zarr, declared once, as those of cohort.zarr are in `schema`."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from gflflow.columns import CALLS
from gflflow.store import schema

RESULTS_VERSION = 2
# Corrected signals are kept in fixed point, which xarray turns back into numbers.
LRR_STEP, LRR_MISSING = 1 / 2048, -32768
DOSAGE_STEP = 1 / 40
# The marker model is kept, and learned, in tiles of this many loci.
TILE = 32_768


@dataclass(frozen=True)
class Variable(schema.Variable):
    attributes: dict[str, Any] = field(default_factory=dict)


def _along(dims: str, **variables: tuple[str, str]) -> dict[str, Variable]:
    return {name: Variable(tuple(dims.split()), *rest) for name, rest in variables.items()}


def _packed(step: float, missing: int, coordinates: str) -> dict[str, Any]:
    return {"scale_factor": step, "_FillValue": missing, "coordinates": coordinates}


def _table(dim: str, file: str) -> dict[str, Variable]:
    """A table of calls. A number that may be missing is a float, and missing text is empty."""
    kinds = {pl.String: "string", pl.Int64: "int64", pl.Float64: "float64"}
    return {
        f"{dim}_{name}": Variable(
            (dim,), "float64" if name == "minor_copy_number" else kinds[kind], f"`{name}` of {file}"
        )
        for name, kind in CALLS.items()
    }


_LOCI = {
    name: Variable(variable.dims, variable.dtype, variable.meaning)
    for name, variable in schema.VARIABLES.items()
    if name in ("locus", "chrom", "position")
}
_LABELS = {
    **_along("parameter", parameter=("string", "a row of the marker model")),
    **_along("x_ploidy", x_ploidy=("int8", "copies of X in the arrays that a model is for")),
    **_along("level", level=("string", "name of a level")),
    **_along("scope", scope=("string", "the markers that a prior is for")),
    **_along("prior", prior=("string", "name of a prior on the markers")),
}
_MARKERS = "the marker model; for one X, only near the sex chromosomes"
_LEVELS = (
    "LRR per doubling below and above two copies, and its relative SD between markers and "
    "between variants"
)
_REGIONS = "unit region_chrom region_start region_end"

RESULTS = {
    "": {
        **_LOCI,
        **_LABELS,
        **_along(
            "sample",
            sample=("string", "array ID"),
            unit=("string", "the name that its calls carry: its own, or its subject's"),
        ),
        "lrr_corrected": Variable(
            ("sample", "locus"),
            "int16",
            "log R ratio, less its marker's, the shared patterns and waves",
            _packed(LRR_STEP, LRR_MISSING, "chrom position unit"),
        ),
        "baf_corrected": Variable(
            ("sample", "locus"),
            "uint8",
            "B allele frequency with its clusters at 0, 0.5 and 1; NaN where it is no evidence",
            _packed(1 / 254, 255, "chrom position unit"),
        ),
        "trend": Variable(
            ("sample", "block"),
            "int16",
            "the array's center and waves, in blocks of 8 markers from the start of each contig",
            _packed(LRR_STEP, LRR_MISSING, "unit"),
        ),
        **_table("call", "calls.tsv"),
        **_table("mosaic", "mosaic.tsv"),
        **_along("batch", batch=("string", "platform, and batch if given")),
        **_along("batch x_ploidy parameter locus", markers=("float32", _MARKERS)),
        **_along("batch level", levels=("float64", _LEVELS)),
        **_along("batch scope prior", priors=("float64", "how much the markers differ")),
        **_along(
            "region",
            region=("string", "region ID, as in regions.tsv"),
            region_chrom=("string", "chromosome"),
            region_start=("int64", "position of the first marker"),
            region_end=("int64", "position of the last marker"),
        ),
        "copy_number": Variable(
            ("sample", "region"),
            "int8",
            "total copies; NaN for a no-call",
            {"_FillValue": -1, "coordinates": _REGIONS},
        ),
        "dosage": Variable(
            ("sample", "region"),
            "uint8",
            "posterior mean of the total copies",
            _packed(DOSAGE_STEP, 255, _REGIONS),
        ),
    },
    "arrays": {
        **_along(
            "sample",
            sample=("string", "array ID"),
            unit=("string", "the name that its calls carry"),
            subject=("string", "the person"),
            role=("string", "tumor, normal, or empty if not given"),
            group=("string", "the arrays that it is segmented with"),
            row=("int64", "its row in cohort.zarr"),
            genome=("int64", "a number that it shares with the other arrays of its genome"),
            batch=("int64", "its position along `batch`"),
            hidden_batch=("int64", "a group of its batch that lies apart on a shared pattern"),
            sex=("int8", "1 male, 2 female, 0 unknown"),
            tumor=("bool", "whether it is called as a tumor"),
            passed=("bool", "whether it is used as having passed QC"),
            distinct=("bool", "whether it is the good germline array that stands for its genome"),
            panel=("bool", "whether the marker model was learned from it"),
            has_baf=("bool", "whether it has heterozygous markers"),
            center=("float64", "raw LRR at two copies"),
            x_ploidy=("int8", "1, 2 for two or more copies of X, or 0 if not known"),
            x_copies=("float64", "copies of all of X"),
            x_sigma=("float64", "SD of corrected LRR on X"),
            y_sigma=("float64", "SD of corrected LRR on Y"),
            sigma=("float64", "SD of corrected LRR at a typical marker"),
            below=("float64", "relative width of its lower tail"),
            baf_center=("float64", "BAF of its heterozygotes"),
            baf_sd=("float64", "their SD"),
            homozygous_sd=("float64", "SD of the BAF of its homozygotes"),
            short_runs=("float64", "share of its blocks of SNPs that are homozygous beyond chance"),
            long_runs=("float64", "share of its SNPs in long runs of homozygosity"),
        ),
        **_along(
            "sample length",
            waves=("float64", "SD of the LRR noise that spans of 4, 16, 64 and 256 markers share"),
            x_waves=("float64", "the same on X"),
        ),
        **_along("sample pattern", scores=("float32", "its score on each shared pattern")),
        **_along(
            "stretch",
            owner=("int64", "the position along `sample` of a stretch's array"),
            whole=("bool", "whether it is a dose of all of X or Y"),
            start=("int64", "its first locus"),
            stop=("int64", "the locus after its last"),
            copies=("int64", "total copies in the aberrant cells"),
            minor=("int64", "copies of the rarer haplotype, or -1 if BAF does not tell"),
            certain=("bool", "whether it fits a state, or only a direction"),
            quality=("float64", "Phred-scaled chance that it is false"),
            fraction=("float64", "the share of cells that have it"),
            level=("float64", "its mean LRR"),
            n_markers=("int64", "markers measured in it"),
            n_heterozygous=("int64", "those with BAF away from 0 and 1"),
            lrr_llr=("float64", "log-likelihood ratio of LRR"),
            baf_llr=("float64", "log-likelihood ratio of BAF"),
        ),
        **_along("stretch haplotype", haplotypes=("int64", "the likeliest split of those copies")),
    },
    "pedigree": _along(
        "person",
        person=("string", "a subject, or an ancestor who was not typed"),
        family=("string", "family ID"),
        father=("string", "as declared; empty if unknown"),
        mother=("string", "as declared; empty if unknown"),
        sex=("int8", "as declared: 1 male, 2 female, 0 unknown"),
        father_failed=("bool", "whether SNP genotypes refute the father"),
        mother_failed=("bool", "whether SNP genotypes refute the mother"),
    ),
    # Only the genotypes that are not surely the expected one.
    "genotypes": _along(
        "entry",
        region=("int32", "its position along `region`"),
        sample=("int32", "the position along `sample` of its unit's first array"),
        copy_number=("int8", "total copies; -1 for a no-call"),
        copy_number_no_prior=("int8", "the same, made without the pedigree prior"),
        dosage=("float32", "posterior mean of the total copies"),
    ),
    "reference": {
        **_LOCI,
        **_LABELS,
        **_along("x_ploidy parameter locus", markers=("float32", _MARKERS)),
        **_along("level", levels=("float64", _LEVELS)),
        **_along("scope prior", priors=("float64", "how much the markers differ")),
        **_along(
            "variant",
            first=("int64", "a common variant's first locus"),
            stop=("int64", "the locus after its last"),
            cloud=("float64", "variance of the LRR noise that its markers share"),
            background=("float64", "copies of a paralog that its probes read besides"),
        ),
        **_along("variant allele", frequency=("float64", "of haplotypes with 0 to 3 copies")),
    },
}
