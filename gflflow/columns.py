"""The columns of the tables that stages write, declared once.

Coordinates are 1-based and inclusive. In results, `sample` names what was called: an array, or
a subject whose replicate arrays were called together. An unknown sex is 0.
"""

import polars as pl

Columns = dict[str, type[pl.DataType]]

MALE, FEMALE = 1, 2
NO_CALL = -1  # a missing copy number, in arrays
# By linkage and sex: unknown, male, female.
EXPECTED_COPIES = {
    "autosomal": (2, 2, 2),
    "X": (NO_CALL, 1, 2),
    "Y": (NO_CALL, 1, 0),
    "Z": (NO_CALL, 2, 1),
    "W": (NO_CALL, 0, 1),
}

SPAN: Columns = {"chrom": pl.String, "start": pl.Int64, "end": pl.Int64}

# One row per array to analyze, as the user declared it.
SAMPLES: Columns = {
    "sample": pl.String,
    "row": pl.Int64,  # in cohort.zarr
    "subject": pl.String,  # the person: a key of PEDIGREE, and the sample's own ID by default
    "sex": pl.Int8,
    "batch": pl.String,  # "" if not given
    "platform": pl.String,  # as given, else a label shared by arrays with the same markers
    "role": pl.String,  # "tumor", "normal" or null
}

# One row per person, typed or not. Every parent has a row, and `person` is unique.
PEDIGREE: Columns = {
    "person": pl.String,
    "family": pl.String,
    "father": pl.String,
    "mother": pl.String,
    "sex": pl.Int8,
}

# One row per array, after QC. `sex` is the one that calling assumed.
MEMBERS: Columns = SAMPLES | {
    "unit": pl.String,  # what results call it in their `sample` column
    "group": pl.String,  # arrays segmented jointly
    "passed": pl.Boolean,
}

QC: Columns = {
    "sample": pl.String,
    "subject": pl.String,
    "batch": pl.String,
    "platform": pl.String,
    "passed": pl.Boolean,
    "flags": pl.String,  # separated by semicolons
    "lrr_sd": pl.Float64,
    "lrr_sd_corrected": pl.Float64,
    "baf_sd": pl.Float64,
    "baf_drift": pl.Float64,
    "waviness": pl.Float64,
    "missingness": pl.Float64,
    "heterozygosity": pl.Float64,
    "declared_sex": pl.String,  # "male", "female" or null
    "inferred_sex": pl.String,
    "aneuploidy": pl.String,  # such as "21:3;X:1"
    "father_check": pl.String,  # "pass", "fail" or null
    "mother_check": pl.String,
    "n_calls": pl.Int64,
    "x_copies": pl.Float64,  # mean per cell; Z in birds
    "y_copies": pl.Float64,  # W in birds
    "contamination": pl.Float64,
    "father_fits": pl.String,  # where the check fails, the sample that would pass it
    "mother_fits": pl.String,
    "missing_runs": pl.String,  # such as "3:100-900;11:50-700"
    "roh_share": pl.Float64,  # of the autosomes, in runs of homozygosity
    "purity": pl.Float64,  # of a tumor
    "ploidy": pl.Float64,
}

RELATEDNESS: Columns = {
    "sample_a": pl.String,
    "sample_b": pl.String,
    "kinship": pl.Float64,
    "ibs0": pl.Float64,  # the share of SNPs with opposite homozygotes
    "observed": pl.String,  # one of normalize.identity.RELATIONS; null if too few SNPs tell
    "expected": pl.String,
}

SEGMENTS: Columns = {
    "sample": pl.String,  # always an array
    **SPAN,
    "n_markers": pl.Int64,
    "mean_lrr": pl.Float64,
    "mean_mbaf": pl.Float64,
}

CALLS: Columns = {
    "sample": pl.String,
    **SPAN,
    "copy_number": pl.Int64,
    "type": pl.String,  # "loss", "gain" or "cnloh"
    "n_markers": pl.Int64,
    "quality": pl.Float64,  # Phred-scaled chance that the call is false; null in the paper's rule
    "mean_lrr": pl.Float64,
    "lrr_llr": pl.Float64,  # log-likelihood ratios against the expected copy number
    "baf_llr": pl.Float64,
    "n_heterozygous": pl.Int64,
    "expected_copy_number": pl.Int64,
    "inheritance": pl.String,  # "maternal", "paternal", "both", "de_novo" or "unknown"
    "aberrant_fraction": pl.Float64,  # null outside tumors and mosaic events
    "region": pl.String,
    "start_marker": pl.String,
    "end_marker": pl.String,
    "flags": pl.String,  # separated by semicolons
    "parent_of_origin": pl.String,  # of a de novo event: "paternal", "maternal" or null
    "minor_copy_number": pl.Int64,  # of the rarer haplotype; null where BAF does not tell
    "origin": pl.String,  # in a tumor with a normal: "somatic" or "germline"
}

REGIONS: Columns = {
    "region": pl.String,
    **SPAN,
    "n_markers": pl.Int64,
    "type": pl.String,  # "loss", "gain" or "mixed"
    "linkage": pl.String,  # "autosomal" (which includes pseudoautosomal), "X" or "Y"
    "n_carriers": pl.Int64,
    "n_genotyped": pl.Int64,
    "frequency": pl.Float64,  # carriers / genotyped
    "hwe_p": pl.Float64,
    "batch_p": pl.Float64,
    "flags": pl.String,
}

DISOMY: Columns = {
    "sample": pl.String,
    **SPAN,
    "parent": pl.String,  # who gave both copies: "paternal" or "maternal"
    "kind": pl.String,  # "isodisomy", "heterodisomy" or "mixed"
    "n_informative": pl.Int64,
}

# Sparse: a sample with no row has its expected copy number in both columns. Null is a no-call.
GENOTYPES: Columns = {
    "region": pl.String,
    "sample": pl.String,
    "copy_number": pl.Int8,
    "copy_number_no_prior": pl.Int8,  # made without the pedigree prior
    "dosage": pl.Float32,  # the posterior mean
}

OVERLAP: Columns = {
    "region": pl.String,
    **SPAN,
    "type": pl.String,
    "frequency": pl.Float64,
    "catalog_id": pl.String,  # the entry with the greatest reciprocal overlap
    "catalog_start": pl.Int64,
    "catalog_end": pl.Int64,
    "catalog_frequency": pl.Float64,
    "reciprocal_overlap": pl.Float64,
    "catalog_ids": pl.String,  # every entry touched
    "touches_common": pl.Boolean,
    "chance": pl.Float64,  # of touching a common entry
    "n_compared": pl.Int64,
    "concordance": pl.Float64,
}

OVERLAP_SUMMARY: Columns = {
    "measure": pl.String,
    "count": pl.Int64,
    "total": pl.Int64,
    "fraction": pl.Float64,
    "chance": pl.Float64,
    "note": pl.String,
}

MENDEL_COUNTS: Columns = {
    "status": pl.String,  # "consistent", "inconsistent" or "undecided"
    "n_trios": pl.Int64,  # with all three called
    "n_trio_errors": pl.Int64,
    "n_errors": pl.Int64,
    "n_de_novo": pl.Int64,
}

MENDEL: Columns = {
    "region": pl.String,
    **SPAN,
    "type": pl.String,
    "linkage": pl.String,
    "alleles": pl.String,
    **MENDEL_COUNTS,
    "de_novo": pl.String,
    **{f"{name}_no_prior": kind for name, kind in MENDEL_COUNTS.items()},
    "flags": pl.String,  # the region's
}

TRIO = ("child", "father", "mother")
MENDEL_ERRORS: Columns = {
    **SPAN,
    **dict.fromkeys(TRIO, pl.String),
    **{f"{role}_cn": pl.Int64 for role in TRIO},
    "region": pl.String,
    "family": pl.String,
    "kind": pl.String,  # "de_novo", "trio", "parent_child", "sibship" or "extended"
    "genotypes": pl.String,  # "both", "with_prior", "without_prior" or "given"
    "failed_link": pl.String,  # "father", "mother", "both" or null
    "flags": pl.String,  # the region's
}

ASSOCIATION: Columns = {
    "trait": pl.String,
    "test": pl.String,  # "region", "gene", "burden" or "transmission"
    "id": pl.String,
    **SPAN,  # null for a burden
    "n": pl.Int64,
    "n_carriers": pl.Int64,
    **dict.fromkeys(("effect", "se", "p", "q"), pl.Float64),
    "flags": pl.String,
}

SEGREGATION: Columns = {
    "trait": pl.String,
    "family": pl.String,
    "region": pl.String,
    **SPAN,
    "type": pl.String,
    "affected_carriers": pl.Int64,
    "n_affected": pl.Int64,  # with a dosage
    "unaffected_carriers": pl.Int64,
    "n_unaffected": pl.Int64,
    "carriers": pl.String,  # separated by commas
    "frequency": pl.Float64,  # the region's
    "flags": pl.String,
}
