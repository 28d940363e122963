"""What normalization has found out about one array, and about one batch."""

from dataclasses import dataclass, field

import numpy as np

from gflflow.model.parameters import LENGTHS, MarkerPriors, Noise, Response
from gflflow.normalize.complements import Complement
from gflflow.normalize.contigs import Contig
from gflflow.normalize.events import Event


@dataclass(frozen=True)
class Array:
    """One array; `store.results_schema` says what each field means. Tasks get only their own."""

    index: int  # in the table of members
    row: int
    sample: str
    unit: str
    subject: str
    genome: int
    batch: int
    sex: int
    tumor: bool
    passed: bool
    distinct: bool
    has_baf: bool
    center: float
    x_ploidy: int
    noise: Noise
    panel: bool = False
    hidden_batch: int = 0
    group: str = ""
    x_copies: float = np.nan
    x_sigma: float = np.nan
    y_sigma: float = np.nan
    x_waves: tuple[float, ...] = (0.0,) * len(LENGTHS)
    scores: tuple[float, ...] = ()
    events: tuple[Event, ...] = ()  # its long ones, but for the following
    changes: tuple[Event, ...] = ()  # of all of X or Y

    def noise_on(self, contig: Contig) -> Noise:
        sigma = {"X": self.x_sigma, "Y": self.y_sigma}.get(contig.role, np.nan)
        if not sigma > 0:
            return self.noise
        # Markers that fewer arrays have taught keep more of their waves too.
        more = max(sigma / self.noise.sigma, 1) ** 2
        waves = np.maximum(np.multiply(more, self.noise.waves), self.x_waves)
        return self.noise._replace(sigma=sigma, waves=tuple(waves.tolist()))

    def events_on(self, contig: Contig) -> list[Event]:
        return [event for event in self.events if contig.start <= event.start < contig.stop]

    def change_of(self, contig: Contig) -> Event | None:
        return next((c for c in self.changes if contig.start <= c.start < contig.stop), None)

    def ploidy(self, contig: Contig) -> int:
        """The copies that its markers were learned at; 0 where nothing is called."""
        expected = contig.expected(self.sex)
        return self.x_ploidy or expected if contig.role == "X" and expected else expected


@dataclass(frozen=True)
class Member:
    """An array while its batch is being normalized."""

    array: Array
    complement: Complement
    hidden: tuple[tuple[int, int], ...] = ()  # the spans of its events, which teach no marker
    leverage: dict[str, float] = field(default_factory=dict)  # on each role that it has taught

    def level(self, contig: Contig) -> float:
        """Its raw LRR where it has no event."""
        return self.array.center + self.complement.level_on(contig)

    def hide(self, values: np.ndarray, first: int) -> None:
        """Set its events to NaN in some values that begin at the locus `first`."""
        for start, stop in self.hidden:
            values[max(start - first, 0) : max(stop - first, 0)] = np.nan


@dataclass(frozen=True)
class Batch:
    """The arrays of one platform and batch share a marker model."""

    name: str
    response: Response = field(default_factory=Response)
    x_response: Response = field(default_factory=Response)  # on the sex chromosomes
    priors: tuple[MarkerPriors, ...] = (MarkerPriors(),) * 4  # on autosomes, one X, two X and Y

    @property
    def patterns(self) -> int:
        return len(self.priors[0].loadings)

    def response_on(self, contig: Contig) -> Response:
        return self.response if contig.autosome else self.x_response

    def priors_on(self, contig: Contig, x_ploidy: int) -> MarkerPriors:
        return self.priors[contig.scope(x_ploidy)]
