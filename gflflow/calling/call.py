"""A call, as every method makes it."""

from dataclasses import dataclass

from gflflow.model.states import UNKNOWN
from gflflow.normalize.events import Event


@dataclass(frozen=True)
class Call:
    """`start` and `stop` count the markers of a contig."""

    start: int
    stop: int
    copies: int  # in the aberrant cells; as expected in copy-neutral LOH
    n_markers: int
    n_heterozygous: int
    mean_lrr: float
    lrr_llr: float | None = None
    baf_llr: float | None = None
    quality: float | None = None
    fraction: float | None = None
    minor: int = UNKNOWN
    certain: bool = True
    origin: str | None = None

    @classmethod
    def of(cls, event: Event, first: int, origin: str | None = None) -> "Call":
        """From an event on the contig that begins at the locus `first`."""
        same = {name: value for name, value in vars(event).items() if name != "level"}
        place: dict = {"start": event.start - first, "stop": event.stop - first}
        return cls(**same | place, mean_lrr=event.level, origin=origin)

    @property
    def llr(self) -> float:
        return (self.lrr_llr or 0) + (self.baf_llr or 0)
