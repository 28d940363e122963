"""Which samples stand out."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import polars as pl

from gflflow.report.results import Results
from gflflow.wording import counted

# Column, its name in words, and the setting under `qc` that limits it.
METRICS = (
    ("lrr_sd", "LRR SD", "max_lrr_sd"),
    ("baf_sd", "BAF SD", None),
    ("baf_drift", "BAF drift", "max_baf_drift"),
    ("waviness", "Waviness", "max_waviness"),
    ("missingness", "Missingness", "max_missingness"),
    ("n_calls", "Calls", None),
)
_FEWEST_PEERS = 8
_SPREADS = 5
# Differences below these mean nothing, however alike the other samples are.
_NEGLIGIBLE = {"baf_drift": 0.002, "waviness": 0.01, "missingness": 0.005, "n_calls": 8}
# On fewer chromosomes, what relatives happen to share varies by a whole degree.
TELLING_CHROMOSOMES = 15
ODD_DOSE = 0.2  # copies
_FINDINGS = ("aneuploidy", "mosaic_aneuploidy", "uniparental_disomy")
_FAULTS = {
    "lrr_sd": "noisy intensities",
    "baf_sd": "noisy allele frequencies",
    "baf_drift": "allele frequencies that stray from their bands",
    "waviness": "waves along the chromosomes",
    "missingness": "many markers without a value",
    "n_calls": "many calls",
}
_PAIRS = {"parent_child": "parent-child", "siblings": "sibling", "second_degree": "second-degree"}
_FLAGS = {
    "contaminated": "contaminated with someone else's DNA",
    "polyploid": "three copies of the whole genome",
    "duplicate": "the same genome as another subject",
    "identity_mismatch": "another genome than an array of its subject, so it is analyzed apart",
    "sex_mismatch": "another sex than its subject's other arrays",
}


class Review(NamedTuple):
    """`qc` has the doubtful arrays first, each with its `concern` in words."""

    qc: pl.DataFrame
    pairs: pl.DataFrame
    limits: Mapping[str, float]


def review(results: Results, chromosomes: Collection[str], limits: Mapping[str, float]) -> Review:
    qc = mark_odd_doses(mark_outliers(results.qc))
    doubts = "passed", pl.col("flags").is_null(), pl.col("outlier").is_null(), ~pl.col("odd_dose")
    qc = qc.sort(doubts, maintain_order=True)
    pairs = mark_odd_pairs(results.relatedness, len(chromosomes))
    has_sex = not {"X", "Y", "Z", "W"}.isdisjoint(chromosomes)
    unsexed = set(results.members.filter(sex=0)["sample"]) if has_sex else set()
    found = _concerns(qc, pairs, unsexed, limits).with_row_index("rank")
    qc = qc.join(found, on="sample", how="left", maintain_order="left")
    return Review(qc.sort("rank", nulls_last=True, maintain_order=True).drop("rank"), pairs, limits)


def mark_outliers(qc: pl.DataFrame) -> pl.DataFrame:
    """Add `outlier`: the metrics that are five robust SDs above the median of the platform."""
    marks = []
    for column, label, _ in METRICS:
        value = pl.col(column)
        excess = value - value.median()
        floor = pl.max_horizontal(0.3 * value.median(), _NEGLIGIBLE.get(column, 0))
        high = (excess > _SPREADS * 1.4826 * excess.abs().median()) & (excess > floor)
        unusual = (high & (value.count() >= _FEWEST_PEERS)).over("platform")
        marks.append(pl.when(unusual).then(pl.lit(label)))
    outlier = pl.concat_str(marks, separator="; ", ignore_nulls=True)
    return qc.with_columns(outlier=outlier.replace("", None))


def metric_panels(qc: pl.DataFrame, limits: Mapping[str, float]) -> list[dict[str, object]]:
    """The metrics that have any value, each with its limit."""
    return [
        {"column": column, "label": label, "limit": limits.get(setting or "")}
        for column, label, setting in METRICS
        if qc[column].is_not_null().any()
    ]


def mark_odd_doses(qc: pl.DataFrame) -> pl.DataFrame:
    """Add `odd_dose`: whether X and Y are neither sex's usual ones, or not the declared sex's."""
    x, y = pl.col("x_copies"), pl.col("y_copies")
    off = [
        pl.max_horizontal((x - usual_x).abs(), (y - usual_y).abs())
        for usual_x, usual_y in ((1, 1), (2, 0))
    ]
    flagged = pl.col("flags").str.contains("sex_mismatch|mosaic_aneuploidy")
    return qc.with_columns(
        odd_dose=((pl.min_horizontal(off) > ODD_DOSE) | flagged).fill_null(False)
    )


def mark_odd_pairs(relatedness: pl.DataFrame, chromosomes: int) -> pl.DataFrame:
    """Add `unexpected`, and put those pairs first, the closest and the least alike leading."""
    observed, expected = pl.col("observed"), pl.col("expected")
    # The SNPs do not tell these apart surely.
    vague = expected.is_in(["second_degree", "distant"]) & observed.is_in(
        ["second_degree", "unrelated"]
    )
    if chromosomes < TELLING_CHROMOSOMES:
        vague |= expected.is_in(["siblings", "second_degree", "distant"]) & observed.is_in(
            ["parent_child", "siblings", "second_degree"]
        )
    table = relatedness.with_columns(unexpected=((observed != expected) & ~vague).fill_null(False))
    declared, twins = expected != "unrelated", observed == "duplicate"
    return table.sort(
        "unexpected", declared | twins, "kinship", descending=True, maintain_order=True
    )


def kinship_notices(pairs: pl.DataFrame) -> list[str]:
    """Sentences on the `unexpected` pairs. Duplicates and refuted parents are arrays' concerns."""
    odd = pairs.filter("unexpected", pl.col("observed") != "duplicate")
    undeclared = odd.filter(expected="unrelated")["observed"].to_list()
    counts = [
        counted(undeclared.count(relation), f"{words} pair")
        for relation, words in _PAIRS.items()
        if relation in undeclared
    ]
    notices = []
    if counts:
        notices.append(
            f"The SNPs show relatives that no pedigree declares: {', '.join(counts)}. "
            "Declare them with --pedigree to call them jointly and to find de novo CNVs."
        )
    if count := len(odd.filter(~pl.col("expected").is_in(["unrelated", "duplicate"]))):
        notices.append(
            f"The SNPs show another relationship than declared in {counted(count, 'pair')}."
        )
    return notices


def _concerns(
    qc: pl.DataFrame, pairs: pl.DataFrame, unsexed: Collection[str], limits: Mapping[str, float]
) -> pl.DataFrame:
    """Each array that needs a look, once, with all the reasons. `qc` has `outlier`.

    Changes of chromosomes are findings, and no concern. `unsexed` were not called on X and Y.
    """
    columns = ("flags", "outlier", "missing_runs")
    some = pl.any_horizontal(~pl.col("passed"), pl.col(columns).is_not_null())
    same = pairs.filter(pl.col("expected") != "duplicate", observed="duplicate")
    twins = dict(same["sample_a", "sample_b"].rows() + same["sample_b", "sample_a"].rows())
    qc = qc.with_columns(twin=pl.col("sample").replace_strict(twins, default=None))
    found, told = [], set()
    for row in qc.filter(some | pl.col("sample").is_in(list(unsexed))).iter_rows(named=True):
        flags = [flag for flag in (row["flags"] or "").split(";") if flag and flag not in _FINDINGS]
        flags = [flag for flag in flags if flag != "duplicate" or row["sample"] not in told]
        told.add(row["twin"])
        reasons = [_reason(flag, row, limits) for flag in flags]
        reasons += [
            f"{_FAULTS[column]} ({label} {round(row[column], 3):,}, far above the other samples)"
            for column, label, _ in METRICS
            if row["passed"] and label in (row["outlier"] or "").split("; ")
        ]
        if row["passed"] and row["missing_runs"]:
            place = row["missing_runs"].split(";")[0]
            reasons.append(f"no values at {place}, which may hide a homozygous deletion")
        if row["sample"] in unsexed:
            reasons.append("sex unknown, so the sex chromosomes were not called")
        if reasons or not row["passed"]:
            text = "; ".join(["failed QC"] * (not row["passed"]) + reasons)
            found.append((row["passed"], flags == ["duplicate"], row["sample"], text))
    # A study may have many repeats on purpose, which must not hide the rest.
    rows = [row[2:] for row in sorted(found, key=lambda row: row[:2])]
    return pl.DataFrame(rows, {"sample": pl.String, "concern": pl.String}, orient="row")


def _reason(flag: str, row: Mapping[str, Any], limits: Mapping[str, float]) -> str:
    for column, label, setting in METRICS:
        if flag == column and row[column] is not None:
            limit = f", limit {limits[setting]:g}" if setting and setting in limits else ""
            return f"{_FAULTS[column]} ({label} {row[column]:.3g}{limit})"
    if flag == "contaminated" and row["contamination"]:
        return f"contaminated: {row['contamination']:.0%} of the DNA is someone else's"
    if flag == "duplicate" and row["twin"]:
        return f"the same genome as {row['twin']}"
    if flag == "sex_mismatch" and row["declared_sex"] not in (None, row["inferred_sex"]):
        return f"declared {row['declared_sex']}, but looks {row['inferred_sex']}"
    if (role := flag.removesuffix("_mismatch")) in ("father", "mother"):
        fits = row[f"{role}_fits"]
        return f"SNPs refute the declared {role}" + (f", and {fits} fits" if fits else "")
    return _FLAGS.get(flag) or _FAULTS.get(flag) or flag.replace("_", " ")
