"""Events in the short form of ISCN, the International System for Human Cytogenomic Nomenclature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gflflow.report.cytobands import Cytobands, band_range, euchromatin_covered
from gflflow.report.phrases import Event, whole_percent
from gflflow.report.windows import Loci

_INHERITANCE = {"de_novo": " dn", "maternal": " mat", "paternal": " pat", "both": " mat pat"}
_DISOMY = {"isodisomy": " hmz", "heterodisomy": " htz", "mixed": ""}
# An event is written as a whole chromosome if it has these shares of the markers and of the bands.
_WHOLE_MARKERS, _WHOLE_BANDS = 0.95, 0.8


@dataclass(frozen=True)
class Notation:
    """Writes the events of one run."""

    build: str | None
    bands: Cytobands
    loci: Loci

    def line(self, events: Sequence[Event], sex_copies: Mapping[str, int] | None = None) -> str:
        """One or more events, the sex chromosomes first and then along the genome.

        Beside a whole X or Y, the other's `sex_copies` are given, since (X)x2 alone reads as XX.
        """
        order = list(self.loci.chromosomes)
        events = sorted(
            events,
            key=lambda e: (e["chrom"] not in ("X", "XY", "Y"), order.index(e["chrom"]), e["start"]),
        )
        terms = [self._place(event) + _change(event) for event in events]
        for whole, other, after in ("X", "Y", 1), ("Y", "X", 0):
            places = [k for k, term in enumerate(terms) if term.startswith(f"({whole})")]
            copies = (sex_copies or {}).get(other)
            if places and copies and not any(term.startswith(f"({other})") for term in terms):
                terms.insert(places[0] + after, f"({other})x{copies}")
        has_positions = any(not term.startswith("(") for term in terms)
        build = f"[{self.build}]" if self.build and has_positions else ""
        return f"arr{build} {','.join(terms)}"

    def _place(self, event: Event) -> str:
        start, end = event["start"], event["end"]
        chrom = "X" if event["chrom"] == "XY" else event["chrom"]
        bands = self.bands.get(chrom, [])
        if (
            chrom == event["chrom"]
            and self.loci.share(chrom, start, end) >= _WHOLE_MARKERS
            and euchromatin_covered(bands, start, end) >= _WHOLE_BANDS
        ):
            return f"({chrom})"
        return f"{chrom}{band_range(bands, start, end)}({start:,}_{end:,})"


def _change(event: Event) -> str:
    if event["source"] == "disomy":
        return f"x2{_DISOMY[event['kind']]} u{event['parent'][:3]}"
    text, fraction = f"x{event['copy_number']}", event["aberrant_fraction"]
    lost_haplotype = fraction is not None and event["minor_copy_number"] == 0
    several = min(event["copy_number"], event["expected_copy_number"] or 2) >= 2
    if event["type"] == "cnloh" or (lost_haplotype and several):
        text += " hmz"
    if fraction is not None and whole_percent(fraction) < 100 and not event["is_run"]:
        text += f"[{whole_percent(fraction) / 100:g}]"
    return text + _INHERITANCE.get(event["inheritance"], "")
