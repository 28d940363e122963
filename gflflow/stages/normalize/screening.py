"""The cohort-level half of QC: who passes, their sex, and the table of it all."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.normalize import complements, quality, sexes
from gflflow.normalize.contigs import Contig, covered_bases
from gflflow.normalize.people import People
from gflflow.stages.job import Job
from gflflow.stages.normalize.correcting import Corrected
from gflflow.stages.normalize.measuring import Measured
from gflflow.stages.shared.batching import gather
from gflflow.stages.shared.model import Array
from gflflow.stages.shared.places import chromosome_at
from gflflow.store import Cohort
from gflflow.wording import examples

# Bases between markers further apart than this count toward no length.
_GAP = 1_000_000
_WARNINGS = {
    "sex_mismatch": "an inferred sex that differs",
    "aneuploidy": "aneuploidy",
    "mosaic_aneuploidy": "a sex chromosome lost or gained in some cells",
    "contaminated": "someone else's DNA mixed in",
    "polyploid": "three copies of the whole genome",
    "duplicate": "the genome of another subject, as a duplicate or a twin",
    "identity_mismatch": "another genome than an array of the same subject, and is analyzed apart",
}


class Screening:
    """Judges the measures of all arrays, which are in the order of `samples`."""

    def __init__(
        self,
        job: Job,
        samples: pl.DataFrame,
        design: str,
        measured: Sequence[Measured],
        loci: dict[str, int],
    ) -> None:
        """`loci` has the number of autosomal markers on each platform."""
        self.job, self.samples, self.measured = job, samples.rows(named=True), measured
        self.tumor = [design == "tumor" and sample["role"] != "normal" for sample in self.samples]
        self.missingness = [
            1 - one.metrics.n_measured / max(loci[sample["platform"]], 1)
            for sample, one in zip(self.samples, measured, strict=True)
        ]
        self._judge([one.contamination for one in measured])
        self.batches = gather(
            range(len(measured)), lambda k: tuple(self.samples[k][n] for n in ("platform", "batch"))
        )
        self.complements = [complements.Complement()] * len(measured)
        self.x_steps: list[float] = []
        self.inferred: list[int] = []

    def _judge(self, contamination: Sequence[float]) -> None:
        self.contamination, limits = contamination, self.job.config["qc"]
        rows = zip(self.measured, self.missingness, contamination, self.tumor, strict=True)
        self.failures = [
            quality.failures(one.metrics, missing, share, one.triploid, limits, tumor)
            for one, missing, share, tumor in rows
        ]
        # Where a whole platform fails, the limits do not suit it, and its arrays are all used.
        platforms = [sample["platform"] for sample in self.samples]
        suited = {name for name, failed in zip(platforms, self.failures, strict=True) if not failed}
        self.unsuited = set(platforms) - suited
        self.passed = [
            not failed or name not in suited
            for name, failed in zip(platforms, self.failures, strict=True)
        ]
        self.sound = [
            passed and not tumor for passed, tumor in zip(self.passed, self.tumor, strict=True)
        ]

    def _is_mixed(self, k: int) -> bool:
        """Whether an array holds several genomes, or cannot show that it has one."""
        return not self.tumor[k] and self.measured[k].contamination > 0

    def judged_again(self, arrays: Sequence[Array], corrected: Sequence[Corrected]) -> list[Array]:
        """With the faint mixtures that only allele frequencies show.

        In mixed DNA, BAF tells no share of cells and no dose.
        """
        self._judge(
            [
                one.contamination or more.contamination
                for one, more in zip(self.measured, corrected, strict=True)
            ]
        )
        if self.unsuited:
            self.job.warnings.append(
                "Every array of a platform failed QC, so all of them were used. "
                "Check qc.tsv, and set limits under `qc` that suit the platform."
            )
        found = []
        for k, array in enumerate(arrays):
            array = replace(
                array, passed=self.passed[k], distinct=array.distinct and self.passed[k]
            )
            if self._is_mixed(k):
                events = tuple(
                    event for event in array.events if event.germline and event.copies != 2
                )
                array = replace(array, events=events, changes=(), x_copies=np.nan)
                if not array.passed:  # Nor has it a sex, so X and Y are not called.
                    array, self.inferred[k] = replace(array, sex=0), 0
            found.append(array)
        return found

    def _compare(self) -> None:
        for members in self.batches.values():
            found, step = complements.compare(
                [self.measured[k].sex for k in members], [self.sound[k] for k in members]
            )
            self.x_steps.append(step)
            for k, complement in zip(members, found, strict=True):
                self.complements[k] = complement

    def arrays(
        self, members: pl.DataFrame, genomes: Sequence[int], contigs: Sequence[Contig]
    ) -> list[Array]:
        """Every array with its verdict and sex. `members` has the checked subjects and units."""
        self._compare()
        self.inferred = [sexes.sex_of(complement, contigs) for complement in self.complements]
        batch = {k: number for number, own in enumerate(self.batches.values()) for k in own}
        rows = members.rows(named=True)
        seen: set[tuple] = set()
        arrays: dict[int, Array] = {}
        for same in gather(range(len(rows)), lambda k: rows[k]["subject"]).values():
            sex, measured_against = sexes.one_person(
                [self.complements[k] for k in same],
                [self.sound[k] for k in same],
                [self.tumor[k] for k in same],
                rows[same[0]]["sex"],
                contigs,
            )
            for k, own in zip(same, measured_against, strict=True):
                metrics, self.complements[k] = self.measured[k].metrics, own
                keys = {("genome", batch[k], genomes[k]), ("subject", batch[k], rows[k]["subject"])}
                distinct = self.sound[k] and seen.isdisjoint(keys)
                seen |= keys if distinct else set()
                arrays[k] = Array(
                    k,
                    **{name: rows[k][name] for name in ("row", "sample", "unit", "subject")},
                    genome=genomes[k],
                    batch=batch[k],
                    sex=sex,
                    tumor=self.tumor[k],
                    passed=self.passed[k],
                    distinct=distinct,
                    has_baf=metrics.heterozygosity > 0,
                    center=metrics.center,
                    x_ploidy=own.ploidy,
                    noise=metrics.noise,
                )
        if any(contig.linkage != "autosomal" for contig in contigs):
            unknown = [array.sample for array in arrays.values() if not array.sex]
            self._warn(unknown, "no declared or inferable sex, so X and Y were not called")
        return [arrays[k] for k in range(len(rows))]

    def table(
        self,
        arrays: Sequence[Array],
        corrected: Sequence[Corrected],
        people: People,
        contigs: Sequence[Contig],
    ) -> pl.DataFrame:
        cohort = Cohort(self.job.paths.cohort)
        self._autosomal_bases = sum(
            covered_bases(cohort.position[c.loci], _GAP) for c in contigs if c.autosome
        )
        rows = [
            self._row(array, one, people, cohort, contigs)
            for array, one in zip(arrays, corrected, strict=True)
        ]
        table = pl.DataFrame(
            [[row[name] for name in columns.QC] for row in rows], columns.QC, orient="row"
        ).fill_nan(None)
        failed = table.filter(~pl.col("passed"))["sample"].to_list()
        self._warn(failed, "failed QC")
        flags = table["flags"].str.split(";")
        for flag, text in _WARNINGS.items():
            self._warn(table.filter(flags.list.contains(flag))["sample"].to_list(), text)
        for role in ("father", "mother"):
            refuted = table.filter(pl.col(f"{role}_check") == "fail").select(
                "sample", f"{role}_fits"
            )
            names = [name + f" ({fits} fits)" * bool(fits) for name, fits in refuted.rows()]
            self._warn(names, f"SNP genotypes that refute the declared {role}; the link is unused")
        holes = table.filter("passed").drop_nulls("missing_runs")["sample", "missing_runs"].rows()
        self._warn(
            [f"{name} at {runs.split(';')[0]}" for name, runs in holes],
            "a run of missing values, which may hide a homozygous deletion",
        )
        self.job.figures |= {"samples": len(table), "failed": len(failed)}
        return table

    def _row(
        self,
        array: Array,
        corrected: Corrected,
        people: People,
        cohort: Cohort,
        contigs: Sequence[Contig],
    ) -> dict[str, Any]:
        k, found = array.index, corrected.findings
        sample, inferred = self.samples[k], self.inferred[k]
        mixed, chrom_at = self._is_mixed(k), partial(chromosome_at, cohort)
        odd = None if mixed or array.tumor else sexes.aneuploidy(array, chrom_at, cohort.position)
        share = np.nan if array.tumor or "lrr_sd" in self.failures[k] else self.contamination[k]
        checks = {role: people.links.get((array.subject, role)) for role in ("father", "mother")}
        notes = {
            "sex_mismatch": not array.tumor
            and sexes.is_mismatch(inferred, sample["sex"], array.sex),
            "aneuploidy": odd,
            "mosaic_aneuploidy": any(not c.germline for c in array.changes),
            "contaminated": share >= quality.NOTABLE_CONTAMINATION,
            "duplicate": k in people.duplicates,
            "identity_mismatch": k in people.mismatched,
        } | {f"{role}_mismatch": ok is False for role, ok in checks.items()}
        flags = dict.fromkeys(self.failures[k] + [name for name in notes if notes[name]])
        runs = [
            f"{chrom_at(a)[0]}:{cohort.position[a]}-{cohort.position[b]}"
            for a, b in corrected.missing
        ]
        row = sample | vars(self.measured[k].metrics)
        for role, ok in checks.items():
            row[f"{role}_check"] = None if ok is None else "pass" if ok else "fail"
            row[f"{role}_fits"] = people.fits.get((array.subject, role))
        return row | {
            "passed": not self.failures[k],
            "flags": ";".join(flags) or None,
            "lrr_sd_corrected": corrected.lrr_sd,
            "missingness": self.missingness[k],
            "declared_sex": sexes.NAMES.get(sample["sex"]),
            "inferred_sex": sexes.NAMES.get(inferred),
            "aneuploidy": odd,
            "n_calls": 0,
            "x_copies": round(array.x_copies, 2),
            "y_copies": np.nan if mixed else round(found.y_copies, 2),
            "contamination": round(share, 3),
            "missing_runs": ";".join(runs[:20]) or None,
            "roh_share": np.nan
            if mixed or array.tumor
            else self._roh_share(array, cohort, contigs),
            "purity": None,
            "ploidy": None,
        }

    def _roh_share(self, array: Array, cohort: Cohort, contigs: Sequence[Contig]) -> float:
        runs = [e for c in contigs if c.autosome for e in array.events_on(c) if not e.changes(2)]
        bases = sum(covered_bases(cohort.position[run.loci], _GAP) for run in runs)
        known = self._autosomal_bases and self.measured[array.index].metrics.heterozygosity >= 0
        return round(bases / self._autosomal_bases, 4) if known else np.nan

    def _warn(self, names: Sequence[str], what: str) -> None:
        if names:
            count = "1 sample has" if len(names) == 1 else f"{len(names):,} samples have"
            self.job.warnings.append(f"{count} {what}: {examples(names)}. See qc.tsv.")
