"""What a geneticist looks for first, in the germline samples that passed QC."""

from collections.abc import Collection
from functools import cached_property

import polars as pl

from gflflow.columns import SPAN
from gflflow.report.quality import ODD_DOSE
from gflflow.report.results import Results
from gflflow.wording import counted

# A large rare CNV has this many bases and markers and this quality, and is in one family, or in
# at most this share of them.
LARGE_BASES, LARGE_MARKERS, LARGE_QUALITY, RARE_SHARE = 500_000, 20, 10, 0.01
_LENGTH = pl.col("end") - pl.col("start") + 1
_KEY = ("sample", *SPAN)


def sex_chromosomes(chromosomes: Collection[str]) -> tuple[str, str]:
    """The names behind `x_copies` and `y_copies`."""
    return ("Z", "W") if {"Z", "W"} & set(chromosomes) else ("X", "Y")


def may_be_found(results: Results) -> pl.Expr:
    """True of every call that `Findings` lists, or counts to tell whether another is rare."""
    # A call and its region overlap each other by half.
    large = results.regions.filter(2 * _LENGTH >= LARGE_BASES)["region"]
    aneuploid = results.qc.drop_nulls("aneuploidy").join(results.members, on="sample")["unit"]
    recurrent = results.recurrent.select(pl.struct(_KEY)).to_series()
    return pl.any_horizontal(
        results.is_de_novo,
        _LENGTH >= LARGE_BASES,
        pl.col("region").is_in(large.implode()),
        pl.col("sample").is_in(aneuploid.implode()),
        pl.struct(_KEY).is_in(recurrent.implode()),
    ).fill_null(False)


class Findings:
    """Each list has `sample`, a span, and `what` in words, with the weightiest rows first."""

    def __init__(self, results: Results, chromosomes: Collection[str]) -> None:
        self._results, self._sexed = results, sex_chromosomes(chromosomes)
        self.units = results.units.filter("passed", pl.col("role").ne_missing("tumor"))
        self._sound = pl.col("sample").is_in(self.units["unit"].implode())
        self._qc = (
            results.qc.join(
                results.members["sample", "unit", "passed"], on="sample", maintain_order="left"
            )
            .filter("passed_right")
            .with_columns(sample="unit")
            .filter(self._sound)
        )

    @cached_property
    def recurrent(self) -> pl.DataFrame:
        """A whole extra chromosome is not listed at each of its loci."""
        carriers = self._results.recurrent.filter(self._sound)
        carriers = carriers.join(self._aneuploid, on=_KEY, how="anti", maintain_order="left")
        new = self.de_novo.select(*_KEY, origin=pl.lit("de novo"))
        words = pl.format("{} {}", "locus", "type"), "origin"
        return carriers.join(new, on=_KEY, how="left", maintain_order="left").with_columns(
            what=pl.concat_str(words, separator=", ", ignore_nulls=True)
        )

    @cached_property
    def large_rare(self) -> pl.DataFrame:
        families = self.units.select(sample="unit", family=pl.coalesce("family", "subject"))
        most = max(1, RARE_SHARE * families["family"].n_unique())
        calls = self._results.calls.join(families, on="sample", maintain_order="left").filter(
            pl.col("family").n_unique().over("region") <= most,
            pl.col("type") != "cnloh",
            pl.col("flags").is_null(),
            pl.col("n_markers") >= LARGE_MARKERS,
            pl.col("quality").fill_null(LARGE_QUALITY) >= LARGE_QUALITY,
            _LENGTH >= LARGE_BASES,
        )
        for listed in self.recurrent, self._aneuploid:
            calls = calls.join(listed, on=_KEY, how="anti", maintain_order="left")
        return _described(calls.sort(_LENGTH, descending=True, maintain_order=True))

    @cached_property
    def de_novo(self) -> pl.DataFrame:
        calls = self._results.de_novo.filter(self._sound, pl.col("flags").is_null())
        order = ["quality", _LENGTH]
        return _described(calls.sort(order, descending=True, nulls_last=True, maintain_order=True))

    @cached_property
    def has_trios(self) -> bool:
        typed = pl.col("person", "father", "mother").is_in(self.units["subject"].implode())
        return len(self._results.pedigree.filter(pl.all_horizontal(typed))) > 0

    @cached_property
    def de_novo_aside(self) -> str:
        """A sentence on the calls that would be candidates but for a flag; empty if none is."""
        flags = self._results.de_novo.filter(self._sound)["flags"].drop_nulls()
        names = " or ".join(sorted({flag for text in flags for flag in text.split(";")}))
        return names and f"Not counted: {counted(len(flags), 'call')} flagged {names}."

    @cached_property
    def chromosomes(self) -> pl.DataFrame:
        """Aneuploidy, sex chromosomes changed in some cells, and disomy. A span may be null."""
        rows = []
        for row in self._aneuploid.iter_rows(named=True):
            what = f"{counted(row['copies'], 'copy', 'copies')} of chromosome {row['chrom']}"
            rows.append(row | {"what": self._karyotype(row) + what})
        flagged = self._qc.filter(pl.col("flags").str.contains("mosaic_aneuploidy"))
        events = _longest(self._results.mosaic.filter(pl.col("chrom").is_in(self._sexed)))
        events = events.filter(pl.col("type") != "cnloh").join(
            flagged.unique("sample", keep="first")["sample", "x_copies", "y_copies"], on="sample"
        )
        for row in events.sort("aberrant_fraction", *_KEY, descending=True).iter_rows(named=True):
            what = f"{row['type']} of {row['chrom']} in {row['aberrant_fraction']:.0%} of cells"
            rows.append(row | {"what": what + self._doses(row)})
        for row in _longest(self._results.disomy.filter(self._sound)).iter_rows(named=True):
            kind = "disomy" if row["kind"] == "mixed" else row["kind"]
            rows.append(row | {"what": f"{row['parent']} {kind} on chromosome {row['chrom']}"})
        return pl.DataFrame(rows, {"sample": pl.String, **SPAN, "what": pl.String})

    def labels(self) -> pl.Series:
        """For each call, the lists that it is in, in words; null for most."""
        lists = [
            table.select(*_KEY, finding=words)
            for table, words in (
                (self.recurrent, pl.format("recurrent {}", "locus")),
                (self.large_rare, pl.lit("large rare")),
                (self.de_novo, pl.lit("de novo")),
                (self._aneuploid, pl.lit("aneuploidy")),
            )
        ]
        found = pl.concat(lists).group_by(_KEY).agg(pl.col("finding").str.join("; "))
        calls = self._results.calls.select(_KEY)
        return calls.join(found, on=_KEY, how="left", maintain_order="left")["finding"]

    def sentences(self) -> list[str]:
        """For the terminal, which names the recurrent CNVs besides."""
        counts = [
            counted(len(table), *noun)
            for table, *noun in (
                (self.large_rare, "large rare CNV"),
                (self.de_novo, "de novo candidate"),
                (self.chromosomes, "change of a whole chromosome", "changes of whole chromosomes"),
            )
            if len(table)
        ]
        return [f"Findings: {', '.join(counts)}."] if counts else []

    @cached_property
    def _aneuploid(self) -> pl.DataFrame:
        """Each whole chromosome that qc.tsv lists, with the span of its longest call."""
        parts = pl.col("aneuploidy").str.extract_groups(r"^(?<chrom>.*):(?<copies>\d+)$")
        listed = (
            self._qc.drop_nulls("aneuploidy")
            .select("sample", "x_copies", "y_copies", pl.col("aneuploidy").str.split(";"))
            .explode("aneuploidy")
            .with_columns(parts)
            .unnest("aneuploidy")
            .cast({"copies": pl.Int64})
            .unique(["sample", "chrom"], keep="first", maintain_order=True)
        )
        key = ["sample", "chrom"]
        calls = _longest(self._results.calls.join(listed, on=key, how="semi")).select(_KEY)
        return listed.join(calls, on=key, how="left", maintain_order="left")

    def _karyotype(self, row: dict) -> str:
        """Such as "XXY: ", where both sex chromosomes were measured and are whole."""
        doses = row["x_copies"], row["y_copies"]
        if row["chrom"] not in self._sexed or None in doses:
            return ""
        if any(abs(dose - round(dose)) > ODD_DOSE for dose in doses):
            return ""
        letters = "".join(name * round(dose) for name, dose in zip(self._sexed, doses, strict=True))
        return f"{letters:0<2}: "

    def _doses(self, row: dict) -> str:
        doses = zip(self._sexed, (row["x_copies"], row["y_copies"]), strict=True)
        text = ", ".join(f"{name} {dose:.2f}" for name, dose in doses if dose is not None)
        return f" ({text})" if text else ""


def _longest(events: pl.DataFrame) -> pl.DataFrame:
    """Of each sample on each chromosome."""
    return events.filter(_LENGTH.rank("ordinal", descending=True).over("sample", "chrom") == 1)


def _described(calls: pl.DataFrame) -> pl.DataFrame:
    size = (
        pl.when(_LENGTH >= 1e6)
        .then(pl.format("{} Mb", (_LENGTH / 1e6).round(1)))
        .otherwise(pl.format("{} kb", (_LENGTH / 1e3).ceil().cast(pl.Int64)))
    )
    change = (pl.col("copy_number") - pl.col("expected_copy_number")).abs()
    copies = pl.when(change > 1).then(pl.format("{} copies", "copy_number"))
    origin = pl.format("{} allele", "parent_of_origin")
    words = pl.format("{} {}", size, "type"), copies, origin
    return calls.with_columns(what=pl.concat_str(words, separator=", ", ignore_nulls=True))
