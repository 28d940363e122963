"""All that a sample's page says, for its own file and for the cohort's report alike."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from gflflow.report.clones import who_has
from gflflow.report.events import events_by_sample, in_words, notable_first
from gflflow.report.findings import Findings
from gflflow.report.iscn import Notation
from gflflow.report.phrases import Event, percent
from gflflow.report.quality import METRICS, ODD_DOSE, Review
from gflflow.report.results import Results
from gflflow.report.windows import PANELS, Signals, Track
from gflflow.wording import examples

_CHECKS = {"pass": "SNPs agree", "fail": "SNPs refute this", None: "not checked"}
_RELATIONS = {
    "duplicate": "Same genome as",
    "parent_child": "Parent or child of",
    "siblings": "Sibling of",
}

Facts = list[tuple[str, str]]


class Profiles:
    """The pages of some arrays. `parent_lines` overrides the array that one is compared with."""

    def __init__(
        self,
        results: Results,
        findings: Findings,
        review: Review,
        signals: Signals,
        notation: Notation,
        arrays: Sequence[str],
        parent_lines: Mapping[str, str] | None = None,
    ) -> None:
        self._results, self._findings, self._review = results, findings, review
        self._loci, self._notation, self._chosen = signals.loci, notation, parent_lines or {}
        self._members = results.members.rows_by_key("sample", named=True, unique=True)
        self._qc = review.qc.rows_by_key("sample", named=True, unique=True)
        # On a short map an aunt can seem a parent, which is no fact to file.
        vague = review.pairs.filter(~pl.col("unexpected"), pl.col("observed") != pl.col("expected"))
        self._vague = set(map(frozenset, vague["sample_a", "sample_b"].iter_rows()))
        self._lines = {a: self._chosen.get(a) or results.first_alike(a) for a in arrays}
        involved = {*arrays, *filter(None, self._lines.values())}
        units = {results.kin.unit[array] for array in involved}
        self._events = events_by_sample(results, findings, involved | units)

        @lru_cache(maxsize=2 * PANELS)
        def whole(array: str) -> Track:
            everywhere = slice(0, len(signals.loci.position))
            return Track(signals.lrr(array, everywhere), signals.baf(array, everywhere))

        self._whole = whole

    def of(self, array: str) -> dict[str, Any]:
        member, line = self._members[array], self._lines[array]
        tumor = member["role"] == "tumor"
        events, others = self._own_events(array)
        events.sort(key=notable_first)
        comparison = self._compare(array, line, events) if line else None
        events.sort(key=notable_first)  # A difference makes an event notable.
        notable = [event for event in events if event["reasons"]]
        omitted = self._results.omitted.total(sample=member["unit"])
        return {
            "array": array,
            "passed": member["passed"],
            "notes": self._notes(array),
            "facts": {"Identity": self._identity(array), "Quality": self._quality(array)}
            | {"Tumor" if tumor else "Genome": self._genome(array)},
            "iscn": self._notation.line(_once_each(notable), self._sex_copies(array))
            if notable
            else None,
            "events": [self._shown(event, array) for event in events],
            "elsewhere": [self._shown(event, array) for event in others],
            "omitted": omitted,
            "comparison": comparison,
            "beside": self._beside(array),
        }

    def _shown(self, event: Event, array: str) -> dict[str, Any]:
        iscn = self._notation.line([event], self._sex_copies(array))
        return in_words(event, self._members[array]["role"] == "tumor") | {"iscn": iscn}

    def _sex_copies(self, array: str) -> dict[str, int]:
        """Of X and Y, where they are whole numbers."""
        doses = {"X": self._qc[array]["x_copies"], "Y": self._qc[array]["y_copies"]}
        return {
            name: round(dose)
            for name, dose in doses.items()
            if dose is not None and abs(dose - round(dose)) <= ODD_DOSE
        }

    def _beside(self, array: str) -> list[tuple[str, str]]:
        """The arrays that are drawn under its own: a parent line or a normal, and the parents."""
        line, subject = self._lines[array], self._members[array]["subject"]
        found = {line: "parent line" if array in self._chosen else "same genome"} if line else {}
        kin = self._results.kin
        found |= {name: role for name, role in kin.arrays(subject) if role == "normal"}
        relatives = kin.panels(kin.unit[array], 10 * PANELS)
        found |= {name: role for name, role in relatives if role in ("father", "mother")}
        return [(name, role) for name, role in found.items() if name != array]

    def _own_events(self, array: str) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """Its events, and those of its subject's joint calls that only other arrays show."""
        kin = self._results.kin
        unit, subject = kin.unit[array], self._members[array]["subject"]
        fellows = [name for name, _ in kin.arrays(subject) if kin.unit[name] == unit]
        fellows = [name for name in fellows if name != array and self._members[name]["passed"]]
        own, others = list[dict[str, Any]](), list[dict[str, Any]]()
        for event in self._events.get(unit, []):
            if event["source"] != "discordant":
                lacks = any(self._who_has(event, array, name) == name for name in fellows[:PANELS])
                (others if lacks else own).append(dict(event))
        own += [dict(e) for e in self._events.get(array, []) if e["source"] == "discordant"]
        return own, others

    def _who_has(self, event: Event, *arrays: str) -> str | None:
        loci = self._loci.within(event["chrom"], event["start"], event["end"])
        first, second = (Track(*(values[loci] for values in self._whole(a))) for a in arrays)
        same_platform = len({self._qc[array]["platform"] for array in arrays}) == 1
        index = who_has(first, second, same_platform)
        return None if index is None else arrays[index]

    def _compare(self, array: str, line: str, events: list[dict[str, Any]]) -> dict[str, Any]:
        """What differs from another array. What is new in `events` becomes notable."""
        new = [event for event in events if self._who_has(event, array, line) == array]
        for event in new:
            event["reasons"] = [*event["reasons"], f"differs from {line}"]
        theirs, _ = self._own_events(line)
        gone = [event for event in theirs if self._who_has(event, array, line) == line]
        return {
            "array": line,
            "chosen": array in self._chosen,
            "new": [self._shown(event, array) for event in new],
            "gone": [self._shown(event, line) for event in gone],
        }

    def _notes(self, array: str) -> list[str]:
        """What a reader must know before the events."""
        member, line = self._members[array], self._lines[array]
        notes = [self._qc[array]["concern"]]
        if not member["passed"]:
            notes.append("the calls of a failed array are often false, whatever their quality")
        if found := self._findings.homozygosity.get(member["unit"]):
            notes.append(found.note)
        if line and line not in self._results.alike(array):
            notes.append(f"the SNPs do not show that {line} has this genome")
        if line and not self._members[line]["passed"]:
            notes.append(f"{line} failed QC, so differences from it may be false")
        return [f"{note[0].upper()}{note[1:]}." for note in notes if note]

    def _identity(self, array: str) -> Facts:
        qc, member = self._qc[array], self._members[array]
        facts = {
            "Subject": member["subject"] if member["subject"] != array else None,
            "Role": member["role"],
            "Batch": qc["batch"],
            "Declared sex": qc["declared_sex"] or "not given",
            "Sex by the array": qc["inferred_sex"] or "not determined",
        }
        for name, column in zip(self._findings.sexed, ("x_copies", "y_copies"), strict=True):
            facts[f"Copies of {name}"] = None if qc[column] is None else f"{qc[column]:.2f}"
        for person in self._results.pedigree.filter(person=member["subject"]).rows(named=True):
            facts["Family"] = person["family"]
            for role in "father", "mother":
                check = _CHECKS[qc[f"{role}_check"]]
                facts[role.title()] = person[role] and f"{person[role]} ({check})"
        for relation, label in _RELATIONS.items():
            related = self._results.related(array, relation)
            facts[label] = examples(
                name for name in related if frozenset((array, name)) not in self._vague
            )
        return [(label, value) for label, value in facts.items() if value]

    def _quality(self, array: str) -> Facts:
        qc, facts = self._qc[array], []
        facts.append(("QC", "passed" if qc["passed"] else "failed"))
        # Tumors are judged by other rules.
        limits = {} if self._members[array]["role"] == "tumor" else self._review.limits
        for column, label, setting in (
            *METRICS,
            ("contamination", "Contamination", "max_contamination"),
        ):
            if (value := qc[column]) is not None:
                text = f"{value:,}" if column == "n_calls" else f"{value:.3f}"
                limit = limits.get(setting or "")
                facts.append((label, text if limit is None else f"{text} (limit {limit:g})"))
        return facts

    def _genome(self, array: str) -> Facts:
        qc, member = self._qc[array], self._members[array]
        if member["role"] == "tumor":
            purity, ploidy = qc["purity"], qc["ploidy"]
            return [
                ("Purity", "not estimated" if purity is None else percent(purity)),
                ("Ploidy", "not estimated" if ploidy is None else f"{ploidy:.2f}"),
            ]
        found = self._findings.homozygosity.get(member["unit"])
        share = f"{percent(found.share if found else 0)} of the autosomes"
        whole = self._findings.chromosomes.filter(pl.col("sample") == member["unit"])["what"]
        changes = "; ".join(whole) or (
            "no aneuploidy found" if member["passed"] else "not assessed"
        )
        return [
            ("Homozygous", "not measured" if qc["heterozygosity"] is None else share),
            ("Chromosomes", changes),
        ]


def _once_each(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Without the runs of homozygosity that a disomy among the events explains."""
    disomies = [event for event in events if event["source"] == "disomy"]

    def explained(run: Event) -> bool:
        return any(
            d["chrom"] == run["chrom"] and d["start"] <= run["end"] and run["start"] <= d["end"]
            for d in disomies
        )

    return [event for event in events if not (event["is_run"] and explained(event))]
