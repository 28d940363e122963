"""Long stretches of one array that have other copies, in all of its cells or in some.

This is the emission model with a fraction: a stretch has a and b copies of the two haplotypes in
a share f of the cells, which sets both its LRR and how far its heterozygotes lie from one half.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from gflflow.likelihood import priors
from gflflow.likelihood.changes import change_points, histograms, standardized
from gflflow.likelihood.emission import BAF_VALUES, IMBALANCES, imbalance_table
from gflflow.likelihood.merge import segment_sums
from gflflow.likelihood.models import Levels, Noise
from gflflow.normalize.noise import MAD_TO_SD, median, weighted_quantile

_CLIP = 1.5  # of LRR: below it there is hardly any DNA
_SHORTEST = 4
_WAVELENGTH = 512  # markers
# The share of a matched normal's heterozygotes that truly are.
_KNOWN = 0.99
_MIDDLE = np.abs(BAF_VALUES - 0.5) < 0.4
# In a germline sample, an imbalance must be this many SDs of the heterozygotes. Below `_PLAIN`
# of them it must also beat a noisy stretch, whose one band is wider by a factor with this log SD.
_FAINTEST, _PLAIN, _WIDTH_SD = 0.9, 2.0, 0.05
_WIDTHS = np.arange(1, 1.55, 0.05)
_NEAR = np.abs(BAF_VALUES - 0.5) < 0.3


@dataclass(frozen=True)
class Stretch:
    """`start` and `stop` count the markers that were scanned. A fraction of 0 is a steep wave."""

    start: int
    stop: int
    haplotypes: tuple[int, int]
    fraction: float
    level: float  # mean LRR
    n_markers: int = 0
    n_heterozygous: int = 0
    lrr_llr: float = 0.0
    baf_llr: float = 0.0

    @property
    def copies(self) -> int:
        return sum(self.haplotypes)

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def germline(self) -> bool:
        return self.fraction >= priors.GERMLINE_FRACTION

    @property
    def llr(self) -> float:
        return self.lrr_llr + self.baf_llr

    def changes(self, ploidy: int) -> bool:
        """Whether it is more than a wave or a run of homozygosity."""
        return bool(self.fraction) and not (self.copies == ploidy and self.germline)

    def shared(self, other: "Stretch") -> int:
        """The number of markers in both."""
        return max(min(self.stop, other.stop) - max(self.start, other.start), 0)


@dataclass(frozen=True)
class Piece:
    """A contig, with what a normal cell has there."""

    start: int
    stop: int
    ploidy: int
    levels: Levels
    slack: float = 0.0  # SD of its normal level, where that is not known
    blur: float = 0.0  # SD in BAF that its heterozygotes have beyond the autosomes'

    @property
    def size(self) -> int:
        return self.stop - self.start


@cache
def _states(ploidy: int) -> tuple[np.ndarray, ...]:
    """Each state's haplotypes, fraction, mean copies, column of imbalance and cost."""
    kinds = priors.KINDS if ploidy == 2 else {(0, 0): 0.0, (2, 0): 0.0, (3, 0): 3.0}
    grid = np.arange(200, 3, -1) / 200
    pairs, fraction = np.repeat(list(kinds), len(grid), axis=0), np.tile(grid, len(kinds))
    major, minor = (pairs * fraction[:, None] + np.outer(1 - fraction, [1, ploidy - 1])).T
    imbalance = (major - minor) / np.maximum(major + minor, 1e-9) / 2 * (ploidy == 2)
    column = np.rint(imbalance / IMBALANCES[1]).astype(int)
    return pairs, fraction, major + minor, column, np.repeat(list(kinds.values()), len(grid))


@lru_cache(maxsize=64)
def _levels(levels: Levels, ploidy: int) -> np.ndarray:
    """Each state's LRR."""
    return np.maximum(levels.at(_states(ploidy)[2], ploidy), -_CLIP)


@cache
def _ambiguous(ploidy: int) -> np.ndarray:
    """Two extra copies in some of the cells look like one extra copy in all of them."""
    pairs, fraction = _states(ploidy)[:2]
    return np.flatnonzero((pairs == (3, 1)).all(axis=1) & (fraction < priors.GERMLINE_FRACTION))


class Scan:
    """The segments of an array, and what each is. `codes` are BAF as bytes.

    In a `tumor`, LRR alone can show an event in some of the cells, and the level of two copies
    is found from the balanced segments. `matched` says that `codes` hold only the heterozygotes
    of a matched normal. `cuts` must be change points, and `proposed` may be.
    """

    def __init__(
        self,
        lrr: np.ndarray,
        codes: np.ndarray,
        noise: Noise,
        pieces: Sequence[Piece],
        cuts: np.ndarray,
        *,
        tumor: bool = False,
        matched: bool = False,
        proposed: np.ndarray | None = None,
    ) -> None:
        self.codes, self.noise, self.pieces, self.tumor = codes, noise, pieces, tumor
        self.z = standardized(lrr, _CLIP, noise.sigma)
        self.table = imbalance_table(noise, _KNOWN if matched else priors.SEARCH_HETEROZYGOSITY)
        self.wobble = max(self._wobble(), priors.LEAST_WOBBLE)
        bounds = np.array([(p.start, p.stop, p.ploidy) for p in pieces]).reshape(-1, 3)
        # The two sides of a change point lie on the same wave.
        step = self.wobble / noise.sigma / (1 if tumor else np.sqrt(2))
        self.spans, self.piece_of = change_points(
            self.z, codes, self.table.coarse, step, bounds, cuts, proposed
        )
        self.baseline = self._balanced_level() if tumor else 0.0

    def events(self) -> list[list[Stretch]]:
        """Each piece's stretches. Neighbors of one kind and about one fraction are joined.

        Outside a tumor, a short event may lie inside a long one. It then comes after that one, and
        its level is against that one's.
        """
        found: list[list[Stretch]] = [[] for _ in self.pieces]
        counts, means, _, profiles = self._summaries(self.spans)
        # No state can do better than the best imbalance and a perfect level.
        best = profiles.max(axis=1) + 0.5 * means**2 / self._error(counts)
        for k in np.flatnonzero((best >= priors.EVENT_COST) & (counts >= _SHORTEST)):
            piece, own = int(self.piece_of[k]), found[self.piece_of[k]]
            if event := self.judge(piece, *self.spans[k].tolist()):
                self._add(piece, own, event)
        return [_nested(own) for own in found]

    def _add(self, piece: int, own: list[Stretch], event: Stretch) -> None:
        step = self.pieces[piece].levels.loss / 2
        for k in range(len(own) - 1, max(len(own) - (1 if self.tumor else 8), 0) - 1, -1):
            if _alike(own[k], event, step):
                joined = self.judge(piece, own[k].start, event.stop)
                if joined and joined.copies == event.copies:
                    own[k] = joined
                    return
            if joined := self._one_imbalance(piece, own[k], event):
                own[k] = joined
                return
        own.append(event)

    def _one_imbalance(self, piece: int, left: Stretch, right: Stretch) -> Stretch | None:
        """Two mosaic neighbors as one, if BAF agrees and a wave could be all that differs."""
        mosaic = all(one.fraction and not one.germline for one in (left, right))
        if mosaic and _near(left, right) and abs(left.level - right.level) < 4 * self.wobble:
            joined = self.judge(piece, left.start, right.stop)
            if joined and joined.baf_llr > left.baf_llr + right.baf_llr - priors.EVENT_COST:
                return joined
        return None

    def judge(
        self,
        piece: int,
        start: int,
        stop: int,
        least: float = priors.EVENT_COST,
        kinds: Sequence[tuple[int, int]] | None = None,
        shown_in_parts: bool = False,
    ) -> Stretch | None:
        """What a span most likely is, among `kinds`, if `least` nats say that it is not normal."""
        where = self.pieces[piece]
        (count,), (mean,), (hets,), (profile,) = self._summaries(np.array([[start, stop]]))
        pairs, fraction, copies, column, cost = _states(where.ploidy)
        level = _levels(where.levels, where.ploidy)
        error = self._error(count) + where.slack**2
        variance = error + (priors.MARKER_RESPONSE_SD * level) ** 2
        from_lrr = 0.5 * (
            mean**2 / error - (mean - level) ** 2 / variance - np.log(variance / error)
        )
        floor = priors.LEAST_IMBALANCE * np.sqrt(least / priors.EVENT_COST)
        sd = np.hypot(self.noise.baf_sd, where.blur)
        floor = sd * (floor if self.tumor or shown_in_parts else _FAINTEST)
        profile = profile * (where.ploidy == 2)
        from_baf = np.where(floor > IMBALANCES, np.minimum(profile, 0), profile)[column]
        shown = IMBALANCES[profile.argmax()]
        if not self.tumor and from_baf.max() > 0 and shown < _PLAIN * sd:
            doubt = self._noisy(start, stop, sd) if shown >= floor else np.inf
            from_baf = np.minimum(from_baf, np.maximum(from_baf - doubt, 0))
        # Where there is hardly any DNA, BAF is noise.
        edge = -priors.DARK_EDGE * where.levels.loss
        from_baf[level <= edge] = max(profile.max(), 0) * (mean < edge / 2)
        score = from_lrr + from_baf - cost
        if not self.tumor:  # Otherwise a wave would be an event in some of the cells.
            score[(fraction < 1) & (from_baf < least)] = -np.inf
            score[_ambiguous(where.ploidy)] = -np.inf
        if kinds is not None:
            score[~(pairs[:, None] == kinds).all(axis=2).any(axis=1)] = -np.inf
        k = int(score.argmax())
        missing = np.isnan(self.z[start:stop])
        if missing.all():
            return None
        ends = int(start + missing.argmin()), int(stop - missing[::-1].argmin())
        seen = mean, int(count), hets
        if score[k] >= least:
            llrs = float(from_lrr[k]), float(from_baf[k])
            return Stretch(*ends, tuple(pairs[k].tolist()), float(fraction[k]), *seen, *llrs)
        whole = (fraction == 1) & (np.abs(copies - where.ploidy) == 1) & (level * mean > 0)
        refuted = whole.any() and from_baf[whole].max() < -least and mean**2 / error > 2 * least
        is_wave = refuted and not self.tumor and kinds is None
        return Stretch(*ends, (1, 1), 0.0, *seen) if is_wave else None

    def _error(self, count: np.ndarray) -> np.ndarray:
        """The variance of a normal span's mean. Over a long one, waves partly cancel."""
        waves = self.wobble**2 / (1 + count / _WAVELENGTH)
        return self.noise.sigma**2 / count + np.maximum(waves, priors.LEAST_WOBBLE**2)

    def _noisy(self, start: int, stop: int, usual: float) -> float:
        """The log odds that a span's heterozygotes are one band, but shifted or wider."""
        counts = np.bincount(self.codes[start:stop], minlength=len(_NEAR))[_NEAR]
        offset = BAF_VALUES[_NEAR] - 0.5
        shift = np.sum(counts * offset) / max(counts.sum(), 1)

        def band(distance: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
            return (1 + (distance / sd) ** 2 / 7) ** -4 / sd

        def fit(distance: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
            stray = priors.STRAY * band(offset, priors.STRAY_SD)
            return np.sum(counts * np.log(band(distance, sd) + stray), axis=-1)

        wider = fit(offset - shift, usual * _WIDTHS[:, None])
        wider -= 0.5 * (np.log(_WIDTHS) / _WIDTH_SD) ** 2
        return max(float(wider.max() - fit(offset, self.noise.baf_sd)), 0.0)

    def imbalances(self, spans: np.ndarray) -> np.ndarray:
        """The log-likelihood of each of IMBALANCES over some spans together."""
        return self._summaries(spans)[3].sum(axis=0)

    def _summaries(self, spans: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each span's markers, mean LRR, heterozygotes and log-likelihood of each imbalance."""
        counts, sums, bins = histograms(self.z, self.codes, spans)
        counts = np.maximum(counts, 1)
        means = sums / counts * self.noise.sigma - getattr(self, "baseline", 0.0)
        return counts, means, bins[:, _MIDDLE].sum(axis=1).astype(int), bins @ self.table.fine

    def _balanced_level(self) -> float:
        diploid = np.array([piece.ploidy == 2 for piece in self.pieces], bool)[self.piece_of]
        if not diploid.any():
            return 0.0
        counts, means, _, profiles = self._summaries(self.spans[diploid])
        if not profiles.any():
            return weighted_quantile(means, counts)
        shift = IMBALANCES[profiles.argmax(axis=1)]
        slack = priors.LEAST_IMBALANCE * self.noise.baf_sd
        balanced = shift <= max(weighted_quantile(shift, counts, 0.1), slack)
        # Four copies are balanced too, so the baseline is the lowest level of any size.
        low = weighted_quantile(means[balanced], counts[balanced], 0.2)
        normal = balanced & (np.abs(means - low) < priors.GAIN_RESPONSE / 3)
        return float(np.average(means[normal], weights=counts[normal]))

    def _wobble(self) -> float:
        """The SD of waves, from differences between blocks, which long events hardly affect."""
        some = self.z[: 2**17]
        counts, sums = segment_sums(some, np.arange(0, len(some), 128))
        means, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
        if len(means) < 14:
            return 0.0
        variance = (MAD_TO_SD * median(np.abs(means[4:] - means[:-4]))) ** 2 / 2
        return self.noise.sigma * float(np.sqrt(max(variance - 1 / median(counts), 0)))


def _nested(events: list[Stretch]) -> list[Stretch]:
    found = []
    for event in events:
        hosts = [e for e in events if e.start < event.start and event.stop < e.stop]
        found.append(replace(event, level=event.level - hosts[-1].level) if hosts else event)
    return found


def _near(left: Stretch, right: Stretch) -> bool:
    """What lies between may be a run of homozygosity, which shows no imbalance."""
    return right.start - left.stop <= priors.DEAF_STRETCH / 4 * (right.stop - left.start)


def _alike(left: Stretch, right: Stretch, step: float) -> bool:
    """Whether they may be one event. Levels that are a `step` apart are not one."""
    short = min(left.n_heterozygous, right.n_heterozygous) < 20
    short = short and (abs(left.level - right.level) < step or not left.copies)
    similar = abs(left.fraction - right.fraction) < 1 - priors.GERMLINE_FRACTION
    return (
        _near(left, right)
        and left.copies == right.copies
        and left.fraction * right.fraction > 0
        and (short or similar)
    )
