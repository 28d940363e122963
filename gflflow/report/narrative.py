"""What the page says in words: the headline figures and the methods paragraph."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from gflflow import __version__
from gflflow.report.findings import Findings
from gflflow.report.phrases import percent
from gflflow.report.results import Results
from gflflow.wording import counted

CITATION = (
    "Zhang Z, Lange K, Sabatti C (2012). Reconstructing DNA copy number by joint segmentation "
    "of multiple sequences. BMC Bioinformatics 13:205. doi:10.1186/1471-2105-13-205"
)
MEASURES = {
    "common_overlap": "Common regions that touch a common catalog entry",
    "any_overlap": "Regions that touch a catalog entry",
    "reciprocal_overlap": "Regions with a reciprocal match",
    "recall": "Covered catalog entries that were found",
    "common_recall": "Covered common entries that were found",
    "genotype_concordance": "Genotypes that agree with the catalog",
    "carrier_concordance": "Carrier genotypes that agree with the catalog",
}
_JOINTLY = {
    "pedigree": "The LRR of the members of each pedigree was segmented jointly",
    "individual": "The signals of each sample were segmented",
    "replicates": "All arrays of each subject were segmented jointly, on the union of their loci,",
    "tumor": "The LRR and mirrored BAF of each patient's samples were segmented jointly",
}

Figures = Mapping[str, Mapping[str, Any]]  # by stage


class Tile(NamedTuple):
    """A headline figure, and the section of the page that explains it."""

    label: str
    value: str
    detail: str
    section: str
    alert: bool = False


def design_of(config: Mapping[str, Any], figures: Figures) -> str:
    """The design that was run, which `auto` does not say."""
    design = figures.get("normalize", {}).get("design", config["design"])
    if design == "auto":
        return "pedigree" if config["pedigree"] else "individual"
    return str(design)


def tiles(results: Results, findings: Findings, figures: Figures, method: str) -> list[Tile]:
    members, tally = results.members, results.tally
    failed = len(results.qc.filter(~pl.col("passed")))
    flagged = len(results.qc.filter("passed", pl.col("flags").str.len_chars() > 0))
    people = counted(members["subject"].n_unique(), "subject")
    if families := results.pedigree.drop_nulls("family")["family"].n_unique():
        people += f", {counted(families, 'pedigree')}"
    kinds = {kind: tally.total(type=kind) for kind in ("loss", "gain", "cnloh")}
    mix = f"{counted(kinds['loss'], 'loss', 'losses')}, {counted(kinds['gain'], 'gain')}"
    mix += f", {kinds['cnloh']:,} LOH" if kinds["cnloh"] else ""
    mix += f" in {counted(len(results.regions), 'region')}"
    shown = [
        Tile("Samples", f"{len(members):,}", people, "qc"),
        Tile("Failed QC", f"{failed:,}", f"{flagged:,} passed with a flag", "qc", failed > 0),
        Tile("Calls", f"{tally.total():,}", mix, "calls"),
    ]
    if len(results.mosaic):
        shown.append(Tile("Mosaic, LOH", f"{len(results.mosaic):,}", "large events", "mosaic"))
    return shown + _inheritance_tiles(results, findings, figures, method) + [_overlap_tile(results)]


def _inheritance_tiles(
    results: Results, findings: Findings, figures: Figures, method: str
) -> list[Tile]:
    mendel = figures.get("mendel", {})
    if "errors" not in mendel:
        return [
            Tile("De novo candidates", "–", "not assessed", "attention"),
            Tile("Mendelian errors", "–", "not assessed", "attention"),
        ]
    de_novo = findings.de_novo
    carriers = f"in {counted(de_novo['sample'].n_unique(), 'sample')}"
    unaided = "de novo included"
    if method == "refined":
        unaided += f"; {mendel['errors_no_prior']:,} without the pedigree prior"
    if flagged := results.mendel_errors.filter(pl.col("genotypes") != "without_prior")[
        "flags"
    ].count():
        unaided += f"; {flagged:,} in flagged regions"
    return [
        Tile("De novo candidates", f"{len(de_novo):,}", carriers, "de-novo"),
        Tile("Mendelian errors", f"{mendel['errors']:,}", unaided, "mendel"),
    ]


def _overlap_tile(results: Results) -> Tile:
    for measure, noun in (("common_overlap", "common region"), ("any_overlap", "region")):
        for row in results.overlap_summary.filter(measure=measure).iter_rows(named=True):
            if row["total"]:
                detail = f"{row['count']:,} of {counted(row['total'], noun)}"
                detail += "" if row["chance"] is None else f"; {percent(row['chance'])} by chance"
                return Tile("Catalog overlap", percent(row["fraction"]), detail, "overlap")
    if len(results.overlap_summary):
        return Tile("Catalog overlap", "–", "no regions to compare", "overlap")
    return Tile("Catalog overlap", "–", "not assessed", "attention")


def methods(results: Results, config: Mapping[str, Any], figures: Figures, markers: int) -> str:
    """A paragraph for a manuscript, with the settings of this run."""
    design = design_of(config, figures)
    build = f", {config['build']}" if config["build"] else ""
    sentences = [
        f"Copy-number variants were called in {counted(len(results.members), 'array')} "
        f"({counted(markers, 'marker')}{build}) with gflflow {__version__}, which implements the "
        "generalized fused lasso (Zhang, Lange and Sabatti, 2012).",
        *_normalization(results, config, figures.get("normalize", {})),
        _segmentation(design, config, figures.get("segment", {})),
        *_calling(design, config),
    ]
    if "errors" in figures.get("mendel", {}):
        both = ", in genotypes made with and without the pedigree prior"
        aided = config["method"] == "refined"
        sentences.append(f"Mendelian consistency was checked in every region{both * aided}.")
    if len(results.overlap_summary):
        overlap = config["overlap"]
        sentences.append(
            f"Regions with frequency ≥ {overlap['min_frequency']:g} were compared with catalog "
            f"entries of frequency ≥ {overlap['min_catalog_frequency']:g}."
        )
        if figures.get("overlap", {}).get("guided"):
            sentences.append("The catalog also guided the calls, so this is no independent test.")
    return " ".join(sentences)


def _normalization(
    results: Results, config: Mapping[str, Any], used: Mapping[str, Any]
) -> list[str]:
    sentences = []
    if correction := used.get("wave_correction"):
        sentences.append(f"Genomic waves were corrected by {correction}.")
    if used.get("baselines"):
        patterns = used.get("patterns")
        shared = f", and for {counted(patterns, 'shared pattern')} at most" if patterns else ""
        source = (
            "an earlier run on the same array, whose common variants were also genotyped"
            if used.get("referenced")
            else "each batch"
        )
        sentences.append(
            f"Signals were corrected for each marker's genotype clusters and noise{shared}, "
            f"as learned in {source}."
        )
    limits = config["qc"]
    failed = len(results.qc.filter(~pl.col("passed")))
    sentences.append(
        f"The quality limits were log R ratio (LRR) SD {limits['max_lrr_sd']:g}, "
        "B allele frequency (BAF) drift "
        f"{limits['max_baf_drift']:g}, waviness {limits['max_waviness']:g}, missingness "
        f"{limits['max_missingness']:g} and contamination {limits['max_contamination']:g}; "
        f"{counted(failed, 'array') if failed else 'no array'} "
        "failed."
    )
    return sentences


def _segmentation(design: str, config: Mapping[str, Any], used: Mapping[str, Any]) -> str:
    settings = config["segment"]
    names = {"c1": "c1", "c2": "c2", "c3": "c3", "p": "p", "rho": "ρ"}
    values = {name: used.get(key, settings[key]) for key, name in names.items()}
    given = ", ".join(
        f"{name} = {value:.3g}" for name, value in values.items() if value is not None
    )
    ruler = ", ".join(f"{key} = {value:g}" for key, value in settings["ruler"].items())
    pruning = {
        "ruler": f"the ruler rule ({ruler})",
        "mbic": "the modified BIC",
        "merge": "merging segments under a penalized likelihood",
    }
    pruning["auto"] = pruning["merge" if config["method"] == "refined" else "ruler"]
    how = pruning[settings["prune"]]
    return f"{_JOINTLY[design]} with penalty constants {given}, and jumps were pruned by {how}."


def _calling(design: str, config: Mapping[str, Any]) -> list[str]:
    calling = config["calling"]
    if design == "tumor":
        return [
            "Losses, gains and copy-neutral loss of heterozygosity were called, each with its "
            "fraction of aberrant cells."
        ]
    if config["method"] == "paper":
        sentences = [
            "Segments were called by the published likelihood ratio over 0 to 4 copies "
            f"(r1 = {calling['r1']:g}; r2 = {calling['r2_loss']:g} for losses and "
            f"{calling['r2_gain']:g} for gains), and calls were merged into regions."
        ]
        if design == "replicates":
            sentences.append(
                "Replicates were combined by majority within each platform, then by union."
            )
        return sentences
    related = bool(config["pedigree"]) and design != "individual"
    prior = f", using the pedigree with a de novo rate of {calling['de_novo_rate']:g}"
    return [
        "Candidate variants were given common ends, and samples were genotyped at them by a "
        f"mixture model of LRR and BAF over 0 to 6 copies{prior * related}.",
        f"Calls needed {counted(calling['min_markers'], 'marker')} and a Phred quality of "
        f"{calling['min_quality']:g}, and a genotype with probability below "
        f"{calling['genotype_confidence']:g} was a no-call.",
    ]
