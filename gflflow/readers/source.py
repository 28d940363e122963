"""How to read an input file, and what reading it met."""

from dataclasses import dataclass, field
from pathlib import Path

# Counts the changes in what a file is read as. A store records it, so that it stays verifiable.
RULES = 3  # 1 in release 0.1.0, and 2 in 0.2.0

SCANS = ("idat", "gtc")  # the layouts whose markers only a manifest names
# Signals come in pairs. A file with only the second of a pair completes one with the first.
SECOND_SIGNAL = {"lrr": "baf", "x": "y", "r": "theta"}


@dataclass
class Source:
    """How to read one file. Columns are counted from zero, and None means absent."""

    path: Path
    layout: str  # long, sample, wide, matrix, vcf, bcf, summary, idat, gtc or map
    separator: str = "\t"
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    marker: int | None = None
    chrom: int | None = None
    position: int | None = None
    sample: int | None = None
    signals: tuple[str, ...] = ()
    samples: list[str] = field(default_factory=list)  # "" if unnamed; in long files, the first
    columns: list[int | None] = field(default_factory=list)  # for each sample, each signal
    first_markers: list[str] = field(default_factory=list)
    last_line: bytes = b""  # what starts a trailing block that is not data
    stated_markers: int = 0  # by a manifest's heading
    build: str = ""
    species: str = ""
    rules: int = RULES
    lrr_scale: float = 1.0  # what makes its log ratios log2 of the sample over the reference
    joined_place: bool = False  # `position` holds the chromosome too, as in chr1:100-159
    geo: bool = False  # lines that start with ! are not rows
    marks_intensity_only: bool = False  # as gtc2vcf does, in INFO
    baf_direction: str = "B"  # whose frequency a VCF's BAF is: B, ALT, REF, or "" if nothing tells
    # These two serve `alleles`, where it is ALT's or REF's.
    b_alleles: dict[str, str] = field(default_factory=dict)
    drop_unclear_baf: bool = False
    intensities: str = ""  # their kind, if the signals are not LRR and BAF
    logarithms: bool = False  # the intensities are written as log2
    tags: tuple[str, ...] = ()  # a VCF's FORMAT key for each signal
    partner: Path | None = None  # the red file of a green IDAT
    probes: Path | None = None  # where a scan finds its manifest, as `Probes.save` wrote it
    notes: list[str] = field(default_factory=list)  # what was assumed, for the user

    @property
    def files(self) -> list[Path]:
        return [self.path, *filter(None, [self.partner])]

    @property
    def has_positions(self) -> bool:
        placed = self.chrom is not None or self.marker is None or self.joined_place
        return self.position is not None and placed

    @property
    def turns_baf(self) -> bool:
        return self.baf_direction in ("ALT", "REF")


@dataclass
class Tally:
    """What was met besides plain rows."""

    rows: int = 0
    bad_rows: int = 0
    bad_values: int = 0
    infinite: int = 0
    multiallelic: int = 0  # probe sets of a summary
    first_bad: tuple[int, str] | None = None  # line, and what is wrong there
    open_ended: bool = False  # the last line has no line end
    notes: list[str] = field(default_factory=list)

    def add(self, later: "Tally") -> None:
        """Include the next part of the same file."""
        self.rows += later.rows
        self.bad_rows += later.bad_rows
        self.bad_values += later.bad_values
        self.infinite += later.infinite
        self.multiallelic += later.multiallelic
        self.first_bad = self.first_bad or later.first_bad
        self.open_ended = later.open_ended
        self.notes = self.notes or later.notes
