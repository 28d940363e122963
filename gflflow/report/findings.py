"""What a geneticist looks for first, in the samples that passed QC."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import polars as pl

from gflflow.columns import SPAN, Columns
from gflflow.evaluate.intervals import overlaps
from gflflow.report.homozygosity import IS_RUN, Homozygosity, homozygosity
from gflflow.report.phrases import describe, in_cells, percent
from gflflow.report.quality import ODD_DOSE
from gflflow.report.results import Results
from gflflow.report.windows import Loci
from gflflow.wording import counted

# A large rare CNV has this many bases and markers and this quality, and is in one family, or in
# at most this share of them.
LARGE_BASES, LARGE_MARKERS, LARGE_QUALITY, RARE_SHARE = 500_000, 20, 10, 0.01
_LENGTH = pl.col("end") - pl.col("start") + 1
_KEY = ("sample", *SPAN)
_LIST: Columns = {"sample": pl.String, **SPAN, "what": pl.String}
IS_LARGE = pl.all_horizontal(
    pl.col("type") != "cnloh",
    pl.col("flags").is_null(),
    pl.col("n_markers") >= LARGE_MARKERS,
    pl.col("quality").fill_null(LARGE_QUALITY) >= LARGE_QUALITY,
    _LENGTH >= LARGE_BASES,
)
# Mosaic events change a whole autosome if they cover this share of its markers, on a map that
# has this many bases of it.
_WHOLE_SHARE, _WHOLE_BASES = 0.8, 10_000_000
# Where calls have no `origin`, a tumor's is inherited if it overlaps one of its normal's so much.
_INHERITED_OVERLAP = 0.25


class Tumor(NamedTuple):
    unit: str
    about: str  # its purity and ploidy, and whether it has a normal
    events: pl.DataFrame


def sex_chromosomes(chromosomes: Collection[str]) -> tuple[str, str]:
    """The names behind `x_copies` and `y_copies`."""
    return ("Z", "W") if {"Z", "W"} & set(chromosomes) else ("X", "Y")


def may_be_found(results: Results) -> pl.Expr:
    """True of every call that `Findings` lists, or counts to tell whether another is rare."""
    # A call and its region overlap each other by half.
    large = results.regions.filter(2 * _LENGTH >= LARGE_BASES)["region"]
    aneuploid = results.qc.drop_nulls("aneuploidy").join(results.members, on="sample")["unit"]
    recurrent = results.recurrent.select(pl.struct(_KEY)).to_series()
    # A normal's calls tell which of its tumors' are inherited.
    patients = results.units.filter((pl.col("role") == "tumor").any().over("subject"))["unit"]
    return pl.any_horizontal(
        pl.col("sample").is_in(patients.implode()),
        results.is_de_novo,
        _LENGTH >= LARGE_BASES,
        pl.col("region").is_in(large.implode()),
        pl.col("sample").is_in(aneuploid.implode()),
        pl.struct(_KEY).is_in(recurrent.implode()),
    ).fill_null(False)


class Findings:
    """Each list has `sample`, a span, and `what` in words, with the weightiest rows first."""

    def __init__(self, results: Results, loci: Loci) -> None:
        self._results, self._loci = results, loci
        self.sexed = sex_chromosomes(loci.chromosomes)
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
        """De novo and then the longest first. A trisomy is not listed at each of its loci."""
        carriers = self._results.recurrent.filter(self._sound)
        carriers = carriers.join(self._aneuploid, on=_KEY, how="anti", maintain_order="left")
        new = self.de_novo.select(*_KEY, origin=pl.lit("de novo"))
        words = pl.format("{} {}", "locus", "type"), "origin"
        carriers = carriers.join(new, on=_KEY, how="left", maintain_order="left")
        return carriers.sort(
            pl.col("origin").is_null(), -_LENGTH, maintain_order=True
        ).with_columns(what=pl.concat_str(words, separator=", ", ignore_nulls=True))

    @cached_property
    def large_rare(self) -> pl.DataFrame:
        families = self.units.select(sample="unit", family=pl.coalesce("family", "subject"))
        most = max(1, RARE_SHARE * families["family"].n_unique())
        calls = self._results.calls.join(families, on="sample", maintain_order="left").filter(
            pl.col("family").n_unique().over("region") <= most, IS_LARGE
        )
        for listed in self.recurrent, self._aneuploid:
            calls = calls.join(listed, on=_KEY, how="anti", maintain_order="left")
        return _described(calls.sort(_LENGTH, descending=True, maintain_order=True))

    @cached_property
    def large_aside(self) -> int:
        """How many long calls no list has, because they are common, weak or flagged."""
        calls = self._results.calls.filter(self._sound, _LENGTH >= LARGE_BASES)
        for listed in self.recurrent, self._aneuploid, self.large_rare, self.de_novo:
            calls = calls.join(listed, on=_KEY, how="anti")
        return len(calls)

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
        """Aneuploidy in all cells or in some, and disomy. A span may be null."""
        rows = []
        for row in self._aneuploid.iter_rows(named=True):
            what = f"{counted(row['copies'], 'copy', 'copies')} of chromosome {row['chrom']}"
            rows.append(row | {"what": self._karyotype(row) + what})
        for row in self._mosaic_autosomes.iter_rows(named=True):
            change = {1: "monosomy", 3: "trisomy"}.get(row["copy_number"], f"{row['type']} of")
            rows.append(row | {"what": f"mosaic {change} {row['chrom']}{in_cells(row)}"})
        for row in _longest(self._results.disomy.filter(self._sound)).iter_rows(named=True):
            kind = "disomy" if row["kind"] == "mixed" else row["kind"]
            rows.append(row | {"what": f"{row['parent']} {kind} on chromosome {row['chrom']}"})
        # These come last, as a cohort of older men has many.
        flagged = self._qc.filter(pl.col("flags").str.contains("mosaic_aneuploidy"))
        events = _longest(self._results.mosaic.filter(pl.col("chrom").is_in(self.sexed)))
        events = events.filter(pl.col("type") != "cnloh").join(
            flagged.unique("sample", keep="first")["sample", "x_copies", "y_copies"], on="sample"
        )
        for row in events.sort("aberrant_fraction", *_KEY, descending=True).iter_rows(named=True):
            what = f"{row['type']} of {row['chrom']}{in_cells(row)}"
            rows.append(row | {"what": what + self._doses(row)})
        return pl.DataFrame(rows, _LIST)

    @cached_property
    def mosaic(self) -> pl.DataFrame:
        """The events in only some cells that are not listed as whole chromosomes."""
        events = self._results.mosaic.filter(self._sound, ~IS_RUN)
        events = events.join(self.chromosomes, on=_KEY, how="anti", maintain_order="left").join(
            self._mosaic_autosomes,
            on=["sample", "chrom", "type"],
            how="anti",
            maintain_order="left",
        )
        return _described(events.sort(_LENGTH, descending=True, maintain_order=True))

    @cached_property
    def homozygosity(self) -> dict[str, Homozygosity]:
        return homozygosity(self._results, self._loci)

    @cached_property
    def homozygous(self) -> pl.DataFrame:
        """The samples whose runs of homozygosity call for a note, each with its longest run."""
        notes = [(unit, *found) for unit, found in self.homozygosity.items() if found.note]
        schema: Columns = {"sample": pl.String, "share": pl.Float64, "what": pl.String}
        runs = self._results.mosaic.filter(self._sound, IS_RUN, ~pl.col("chrom").is_in(self.sexed))
        runs = runs.filter(_LENGTH.rank("ordinal", descending=True).over("sample") == 1)
        table = runs.join(pl.DataFrame(notes, schema, orient="row"), on="sample")
        return table.sort("share", "sample", descending=[True, False]).select(*_LIST)

    @cached_property
    def discordant(self) -> pl.DataFrame:
        """What only some of a subject's arrays have. `sample` is the array."""
        arrays = self._results.members.filter("passed")["sample"]
        events = self._results.discordant.filter(pl.col("sample").is_in(arrays.implode()))
        return _described(events.sort(_LENGTH, descending=True, maintain_order=True))

    @cached_property
    def somatic(self) -> pl.DataFrame:
        """The tumors' calls that are not inherited. Where none is `matched`, some may be."""
        results, units = self._results, self._results.units
        normals = units.filter(pl.col("role").ne_missing("tumor"))
        tumors = units.filter(role="tumor").select(
            "subject", sample="unit", matched=pl.col("subject").is_in(normals["subject"].implode())
        )
        calls = results.calls.join(tumors, on="sample", maintain_order="left")
        theirs = results.calls.join(normals.select("subject", sample="unit"), on="sample")
        own = pl.format("{}\t{}", "chrom", "subject")
        pairs = overlaps(calls.with_columns(chrom=own), theirs.with_columns(chrom=own))
        shared = pairs.filter(pl.col("reciprocal") > _INHERITED_OVERLAP)["left"]
        inherited = pl.int_range(pl.len()).is_in(shared.implode())
        calls = calls.filter(~(pl.col("origin") == "germline").fill_null(inherited))
        return _described(calls.sort(_LENGTH, descending=True, maintain_order=True))

    @cached_property
    def tumors(self) -> list[Tumor]:
        """Those that passed QC, each with its somatic events."""
        results, found = self._results, []
        events = self.somatic.partition_by("sample", as_dict=True)
        normals = set(results.units.filter(pl.col("role").ne_missing("tumor"))["subject"])
        arrays = results.members.filter("passed", role="tumor").unique(
            "unit", keep="first", maintain_order=True
        )
        arrays = arrays.join(
            results.qc["sample", "purity", "ploidy"], on="sample", maintain_order="left"
        )
        for unit, subject, purity, ploidy in arrays["unit", "subject", "purity", "ploidy"].rows():
            about = [] if purity is None else [f"purity {percent(purity)}"]
            about += [] if ploidy is None else [f"ploidy {ploidy:.2f}"]
            about += [] if subject in normals else ["no normal, so some may be inherited"]
            found.append(Tumor(unit, ", ".join(about), events.get((unit,), self.somatic.clear())))
        return found

    def labels(self) -> pl.Series:
        """For each call, the lists that it is in, in words; null for most."""
        lists = [
            table.select(*_KEY, finding=words)
            for table, words in (
                (self.recurrent, pl.format("recurrent {}", "locus")),
                (self.large_rare, pl.lit("large rare")),
                (self.de_novo, pl.lit("de novo")),
                (self._aneuploid, pl.lit("aneuploidy")),
                (self.somatic.filter("matched"), pl.lit("somatic")),
                (self.somatic.filter(~pl.col("matched")), pl.lit("tumor")),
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
                (self.mosaic, "other mosaic event"),
                (
                    self.homozygous,
                    "sample with long homozygosity",
                    "samples with long homozygosity",
                ),
                (self.somatic.filter("matched"), "somatic event"),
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

    @cached_property
    def _mosaic_autosomes(self) -> pl.DataFrame:
        """The longest event of each autosome that is lost or gained whole, in some cells."""
        events = self._results.mosaic.filter(
            self._sound, pl.col("type") != "cnloh", ~pl.col("chrom").is_in([*self.sexed, "XY"])
        )
        shares = []
        for chrom, start, end in events["chrom", "start", "end"].iter_rows():
            first, last = self._loci.extent(chrom)
            shares.append(self._loci.share(chrom, start, end) * (last - first >= _WHOLE_BASES))
        events = events.with_columns(share=pl.Series(shares, dtype=pl.Float64))
        whole = pl.col("share").sum().over("sample", "chrom", "type") >= _WHOLE_SHARE
        events = events.filter(whole).join(self._aneuploid, on=["sample", "chrom"], how="anti")
        return _longest(events.sort(_KEY))

    def _karyotype(self, row: dict) -> str:
        """Such as "XXY: ", where both sex chromosomes were measured and are whole."""
        doses = row["x_copies"], row["y_copies"]
        if row["chrom"] not in self.sexed or None in doses:
            return ""
        if any(abs(dose - round(dose)) > ODD_DOSE for dose in doses):
            return ""
        letters = "".join(name * round(dose) for name, dose in zip(self.sexed, doses, strict=True))
        return f"{letters:0<2}: "

    def _doses(self, row: dict) -> str:
        doses = zip(self.sexed, (row["x_copies"], row["y_copies"]), strict=True)
        text = ", ".join(f"{name} {dose:.2f}" for name, dose in doses if dose is not None)
        return f" ({text})" if text else ""


def _longest(events: pl.DataFrame) -> pl.DataFrame:
    """Of each sample on each chromosome."""
    return events.filter(_LENGTH.rank("ordinal", descending=True).over("sample", "chrom") == 1)


def _described(events: pl.DataFrame) -> pl.DataFrame:
    words = [describe(event) for event in events.iter_rows(named=True)]
    return events.with_columns(what=pl.Series(words, dtype=pl.String))
