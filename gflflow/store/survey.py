"""A first look at the inputs: what each file is, and every fault that needs no long read."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from gflflow.errors import InputError
from gflflow.readers.genome import human_build, is_other_species
from gflflow.readers.illumina import save_probes
from gflflow.readers.layouts import MapFileError, detect
from gflflow.readers.markers import MarkerMap, read_map
from gflflow.readers.probes import plus_b_alleles, read_b_alleles
from gflflow.readers.source import RULES, SCANS, Source
from gflflow.readers.stream import SideFileError, WrongKindError
from gflflow.readers.text import find_columns, key
from gflflow.store.inputs import Inputs
from gflflow.store.scans import choose_sources, find_probes, kind_of_intensities
from gflflow.wording import examples


@dataclass
class Survey:
    """The signal files and maps of a run."""

    sources: list[Source] = field(default_factory=list)
    maps: list[MarkerMap] = field(default_factory=list)
    set_aside: dict[Path, str] = field(default_factory=dict)  # file -> why
    notes: list[str] = field(default_factory=list)
    build: str | None = None
    human: bool | None = None  # None if nothing says
    intensities: str = ""  # their kind, if any source has them in place of LRR
    probes: pl.DataFrame | None = None  # of the first map, if a source needs them

    def share_probes(self, folder: Path) -> None:
        """Put the manifest where the readers of scans find it."""
        scans = [source for source in self.sources if source.layout in SCANS]
        if scans and self.probes is not None:
            save_probes(self.probes, self.maps[0].source.path, folder / "probes.npz")
        for source in scans:
            source.probes = folder / "probes.npz"


def survey_inputs(
    inputs: Inputs,
    *,
    markers: Sequence[Path] = (),
    others: Collection[Path] = (),
    columns: Mapping[str, str] | None = None,
    build: str | None = None,
    rules: int = RULES,
) -> Survey:
    """Sort the inputs. `others` are files that the run uses for something else."""
    columns = columns or {}
    survey = Survey()
    used = {path.resolve() for path in (*others, *markers)}
    refusals: dict[Path, WrongKindError] = {}
    seen = set()
    for path in inputs.files:
        real = path.resolve()
        if real in used:
            survey.set_aside[path] = "is given to the run as a side file"
        elif real in seen:
            survey.set_aside[path] = "is a link to another input"
        else:
            seen.add(real)
            try:
                survey.sources.append(detect(path, columns, rules))
            except WrongKindError as error:
                if path in inputs.named and not isinstance(error, SideFileError):
                    raise
                refusals[path] = error
    if not survey.sources:
        if refusals:
            raise min(refusals.values(), key=_sidedness)
        raise InputError("The inputs hold no signal files", "Give files with Log R Ratio.")
    survey.sources, unread = choose_sources(survey.sources, inputs)
    survey.intensities = kind_of_intensities(survey.sources)
    _check_overrides(survey.sources, columns)

    unplaced = [source for source in survey.sources if not source.has_positions]
    found = [path for path, error in refusals.items() if isinstance(error, MapFileError)]
    expected = list(
        {name for source in unplaced or survey.sources for name in source.first_markers}
    )
    for path in dict.fromkeys(markers or (found if unplaced else [])):
        survey.maps.append(read_map(path, expected, columns, rules))
        survey.notes += survey.maps[-1].notes
        if refusals.pop(path, None):
            survey.notes.append(f"{path} was found among the inputs and used as the marker map.")
    survey.probes = find_probes(survey.sources, survey.maps, survey.notes)
    if unplaced and not survey.maps:
        raise InputError(
            "gives no chromosomes and positions",
            "Give the array's SNP_Map.txt, manifest, annotation or PFB file with --markers, "
            "or export the Chr and Position columns too.",
            unplaced[0].path,
            unplaced[0].header_line,
        )
    ignored = {path: error.cause for path, error in refusals.items()}
    ignored |= dict.fromkeys(inputs.folders, "is a subfolder")
    if ignored:
        names = examples(path.name for path in ignored)
        survey.notes.append(f"Set aside as not signal files: {names}. ingest.tsv says why.")
    for why in dict.fromkeys(unread.values()):
        names = examples((path.name for path in unread if unread[path] == why), 3)
        survey.notes.append(f"Set aside: {names}. Each {why}. Name such files to read them.")
    survey.set_aside |= ignored | unread
    survey.notes += _unused_overrides(survey, columns)
    _settle_build(survey, build)
    _settle_alleles(survey)
    return survey


def _sidedness(error: WrongKindError) -> int:
    """With no signals at all, the file that looks least like a side file has the best message."""
    return 1 if isinstance(error, MapFileError) else 2 * isinstance(error, SideFileError)


def _check_overrides(sources: Sequence[Source], columns: Mapping[str, str]) -> None:
    for role in ("lrr", "baf", "x", "y", "sample"):  # The other roles may be meant for the map.
        name = columns.get(role)
        headers = (cell for source in sources for cell in source.header)
        if name and not any(key(name) in key(cell) for cell in headers):
            raise InputError(
                f"No input has the column {name!r} that ingest.columns.{role} names",
                f"{sources[0].path} has {examples(sources[0].header, 12)}.",
            )


def _unused_overrides(survey: Survey, columns: Mapping[str, str]) -> list[str]:
    sources = [*survey.sources, *(found.source for found in survey.maps)]
    return [
        f"ingest.columns.{role} was not used: no input and no map has the column {name!r}."
        for role in ("marker", "chrom", "position")
        if (name := columns.get(role)) and not any(find_columns(s.header, [name]) for s in sources)
    ]


def _settle_alleles(survey: Survey) -> None:
    """Give VCFs that count ALT or REF what they need to agree with the others on which is B."""
    with_baf = [source for source in survey.sources if source.signals != ("lrr",)]
    turned = [source for source in with_baf if source.turns_baf]
    unchecked = [source.path.name for source in with_baf if not source.baf_direction]
    if 0 < len(unchecked) < len(with_baf):
        survey.notes.append(
            f"No genotypes show whether the BAF in {examples(unchecked, 3)} counts B or ALT. It "
            "was taken for B's, as in the other files. If it is ALT's, relatives will not match."
        )
    if not turned:
        return
    known: dict[str, str] = {}
    for found in survey.maps:
        binary = found.probes
        known |= read_b_alleles(found.source) if binary is None else plus_b_alleles(binary)
    mixed = len(turned) < len(with_baf)
    for source in turned:
        source.b_alleles, source.drop_unclear_baf = known, mixed
    if mixed and not known:
        survey.notes.append(
            f"The BAF in {examples((s.path.name for s in turned), 3)} counts "
            f"{turned[0].baf_direction}, and was turned to count B. A VCF does not say which "
            "allele of an indel or an A/T or C/G SNP is B, so BAF there was stored as missing. "
            "To keep it, give the array's manifest with --markers."
        )


def _settle_build(survey: Survey, configured: str | None) -> None:
    stated: dict[str, str] = {}  # human build -> who says so
    if configured:
        survey.build = human_build(configured) or configured
        if human_build(configured):
            stated[survey.build] = "the config"
    for source in [*(found.source for found in survey.maps), *survey.sources]:
        if source.species and survey.human is None:
            survey.human = key(source.species) in ("homosapiens", "human")
        build = human_build(source.build) if survey.human is not False else None
        survey.build = survey.build or build or source.build or None
        if build and stated and build not in stated:
            ((other, who),) = stated.items()
            raise InputError(
                f"is on build {build}, but {who} says {other}",
                "Use files and a map of one build, and set `build` to it.",
                source.path,
                source.header_line,
            )
        if build:
            stated.setdefault(build, str(source.path))
    if survey.human is None and survey.build:
        # A name we do not know leaves it open, unless it is a known name of another species.
        survey.human = True if stated else False if is_other_species(survey.build) else None
