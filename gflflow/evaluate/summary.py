"""The headline figures of the overlap and Mendelian tables, as numbers and as sentences."""

from typing import Any

import polars as pl


def overlap_figures(summary: pl.DataFrame) -> dict[str, Any]:
    """Each measure's numbers, and under `sentences` each measure that has something to count."""
    figures: dict[str, Any] = {"sentences": {}}
    for measure, count, total, fraction, chance, note in summary.iter_rows():
        figures[measure] = {"count": count, "total": total, "fraction": fraction, "chance": chance}
        if total:
            luck = "" if chance is None else f"; {chance:.1%} by chance"
            figures["sentences"][measure] = f"{count:,} of {total:,} {note} ({fraction:.1%}{luck})."
    return figures


def mendel_figures(table: pl.DataFrame, errors: pl.DataFrame) -> dict[str, int]:
    """Totals over regions. Those without the pedigree prior are there if its genotypes were."""
    figures = {"regions": len(table), "trios": table.select(pl.max("n_trios")).item() or 0}
    for suffix, other in (("", "without_prior"), ("_no_prior", "with_prior")):
        status = table[f"status{suffix}"]
        if status.null_count():
            continue
        own = errors.filter(pl.col("genotypes") != other)
        totals = {
            "trio_genotypes": table[f"n_trios{suffix}"].sum(),
            "trio_errors": table[f"n_trio_errors{suffix}"].sum(),
            "errors": len(own),
            "de_novo": table[f"n_de_novo{suffix}"].sum(),
            "inconsistent_regions": (status == "inconsistent").sum(),
            "undecided_regions": (status == "undecided").sum(),
            "failed_link_errors": own["failed_link"].count(),
            "flagged_errors": own["flags"].count(),
            "flagged_de_novo": table.drop_nulls("flags")[f"n_de_novo{suffix}"].sum(),
        }
        figures |= {f"{name}{suffix}": int(total) for name, total in totals.items()}
    return figures


def mendel_sentence(
    figures: dict[str, int], table: pl.DataFrame, de_novo_flags: pl.Series | None = None
) -> str:
    """The totals, and how many are flagged: by their regions, unless events have flags too."""
    sentence = (
        f"Mendelian errors: {figures['errors']:,}, in {figures['inconsistent_regions']:,} of "
        f"{figures['regions']:,} regions"
    )
    if "errors_no_prior" in figures:
        sentence += f"; {figures['errors_no_prior']:,} without the pedigree prior"
    aside = figures["flagged_de_novo"]
    sentence += f". Events that look de novo: {figures['de_novo'] - aside:,}"
    if de_novo_flags is None:
        de_novo_flags = table.filter(pl.col("n_de_novo") > 0)["flags"]
    sentence += f", not counting {aside:,} flagged {_either(de_novo_flags)}." if aside else "."
    counts = [
        f"{figures[name]:,} of {which}"
        for name, which in (
            ("flagged_errors", "the errors"),
            ("flagged_errors_no_prior", "those without the prior"),
        )
        if figures.get(name)
    ]
    if not counts:
        return sentence
    flags = table.filter(pl.sum_horizontal("n_errors", "n_errors_no_prior") > 0)["flags"]
    return f"{sentence} Regions flagged {_either(flags)} hold {', and '.join(counts)}."


def _either(flags: pl.Series) -> str:
    return " or ".join(sorted({flag for text in flags.drop_nulls() for flag in text.split(";")}))


def mendel_warnings(figures: dict[str, int]) -> list[str]:
    def most(name: str) -> int:
        return max(figures[name], figures.get(f"{name}_no_prior", 0))

    warnings = []
    if count := most("failed_link_errors"):
        warnings.append(
            f"Mendelian errors in children with a declared parent who failed the SNP check: "
            f"{count:,}. See failed_link in mendel_errors.tsv."
        )
    if count := most("undecided_regions"):
        warnings.append(
            f"The pedigree's loops were too heavy to decide Mendelian consistency in {count:,} of "
            "the regions. They have the status undecided in mendel.tsv."
        )
    return warnings
