"""Which sex chromosomes each array has, from its raw signals and those of its batch.

Arrays with the same complement are compared among themselves. Z and W are taken as X and Y are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gflflow.model import priors
from gflflow.normalize.contigs import Contig
from gflflow.normalize.events import WHOLE
from gflflow.normalize.metrics import SPREAD_TO_SD, Metrics, heterozygous_blocks, is_balanced
from gflflow.normalize.noise import MAD_TO_SD, thinned

_FEWEST_X, _FEWEST_Y, _FEWEST_PEERS = 50, 10, 3
# One X has fewer heterozygotes than this share of the autosomes'.
_HAPLOID = 0.2
# With nothing to compare it with: the LRR of one X and of two, and their SD between platforms,
# whose clusters may come from either sex or from both. Y is as uncertain.
_ONE_X, _TWO_X, _UNKNOWN_SD = -0.2, 0.08, 0.12
# The least SD of a chromosome's LRR between arrays that have the same dose.
_LEAST_SD = 0.025
# A Y is there above this LRR, or above this share of the way from absent to present in the batch.
_FAINTEST_Y, _PRESENT = -1.7, 0.4


@dataclass(frozen=True)
class SexSignals:
    """Raw X and Y of one array, against its autosomes. NaN is not measured."""

    x_level: float
    x_heterozygous: bool | None
    x_balanced: bool  # whether `x_level` is from where two X are plainly equal
    y_level: float
    y_clean: bool  # whether its BAF is that of real DNA


@dataclass(frozen=True)
class Complement:
    """What an array is compared with. The levels are those of `ploidy` X and of one Y."""

    ploidy: int = 0  # 1, 2 for two or more, and 0 if not known
    has_y: bool | None = None
    x_level: float = 0.0
    x_sd: float = 0.0
    y_level: float = 0.0
    y_sd: float = 0.0
    typical: bool = True  # whether both are like its peers'

    def ploidy_on(self, contig: Contig) -> int:
        """The copies that its markers are learned at; 0 where it has none."""
        return {"X": self.ploidy, "Y": int(bool(self.has_y))}.get(contig.role, 2)

    def level_on(self, contig: Contig) -> float:
        """The raw LRR of those copies, against the autosomes."""
        return {"X": self.x_level, "Y": self.y_level}.get(contig.role, 0)


def own_loci(contigs: Sequence[Contig]) -> list[np.ndarray]:
    """The loci of X, and of Y, whose probes are not known to read both."""
    own = {
        c.role: c.start + np.flatnonzero(~c.known_both(c.loci))
        for c in contigs
        if c.role in ("X", "Y")
    }
    return [own.get(role, np.zeros(0, np.int64)) for role in "XY"]


def sex_signals(
    x: np.ndarray, y: np.ndarray, others: np.ndarray, autosomes: Metrics, mixed: bool
) -> SexSignals:
    """`x` and `y` are [LRR, BAF] at the probes that are not known to read both.

    `others` is a sample of the autosomes' BAF. In `mixed` DNA, heterozygotes do not mean two X.
    """
    noise, level, heterozygous, balanced = autosomes.noise, np.nan, None, False
    lrr, baf = thinned(x[0]), thinned(x[1])
    if len(lrr) >= _FEWEST_X:
        level = float(np.median(lrr))
        if len(baf) >= _FEWEST_X and autosomes.heterozygosity > 0.02 and not mixed:
            seen = _heterozygosity(baf, thinned(others), noise.homozygous_sd)
            heterozygous = bool(
                seen > _HAPLOID * autosomes.heterozygosity
                or _richest_part(baf) > (1 - _HAPLOID) * autosomes.heterozygosity
            )
        # An event over most of the chromosome must not become its baseline.
        if heterozygous and len(blocks := heterozygous_blocks(x[0], x[1], noise.baf_center)):
            even = blocks[is_balanced(blocks, 1.15 * noise.baf_sd / SPREAD_TO_SD)]
            if balanced := bool(even[:, 2].sum() >= (1 - WHOLE) / 2 * blocks[:, 2].sum()):
                level = float(np.median(even[:, 0]))
        elif not heterozygous:
            level = _lowest_level(lrr)
    lrr, baf = thinned(y[0]), thinned(y[1])
    y_level = float(np.median(lrr)) if len(lrr) >= _FEWEST_Y else np.nan
    clean = len(baf) < _FEWEST_Y or bool(np.mean(np.abs(baf - 0.5) < 0.25) < 1 / 3)
    return SexSignals(
        level - autosomes.center, heterozygous, balanced, y_level - autosomes.center, clean
    )


def _heterozygosity(baf: np.ndarray, autosomes: np.ndarray, homozygous_sd: float) -> float:
    """The share of X with two alleles, however unequal, beyond what one X would seem to have.

    One X has half the signal, so noise and foreign DNA move its BAF twice as far from the ends.
    """
    edge = max(4 * homozygous_sd, 0.1)
    lean = np.minimum(autosomes, 1 - autosomes)
    strays = np.sum((edge / 2 < lean) & (lean < 0.25)) / max(np.sum(lean < 0.25), 1)
    return float(np.mean(np.minimum(baf, 1 - baf) > edge) - strays)


def _richest_part(baf: np.ndarray) -> float:
    """The heterozygosity of the best ninth of X, which is more than any pseudoautosomal region."""
    size, counts = max(len(baf) // 9, _FEWEST_X), np.cumsum(np.r_[0, np.abs(baf - 0.5) < 0.2])
    return float((counts[size:] - counts[:-size]).max() / size)


def _lowest_level(lrr: np.ndarray) -> float:
    """One X can gain much of its length and cannot lose it, so its level is the lowest."""
    parts = np.array([np.median(part) for part in np.array_split(lrr, 10)])
    return float(np.median(parts[parts < np.sort(parts)[1] + priors.RESPONSE / 2]))


def _peers(levels: Sequence[float]) -> tuple[float, float] | None:
    known = np.array([level for level in levels if level == level])
    if len(known) < _FEWEST_PEERS:
        return None
    middle = float(np.median(known))
    return middle, max(MAD_TO_SD * float(np.median(np.abs(known - middle))), _LEAST_SD)


def compare(signals: Sequence[SexSignals], peers: Sequence[bool]) -> tuple[list[Complement], float]:
    """Each array of a batch against those of its `peers` that are like it.

    Also returns the LRR from one X to two, or NaN if the batch does not show it.
    """
    good = [one for one, peer in zip(signals, peers, strict=True) if peer]
    single = _peers([g.x_level for g in good if g.x_heterozygous is False])
    faintest = _FAINTEST_Y
    absent = _peers([g.y_level for g in good if g.x_heterozygous])
    present = _peers([g.y_level for g in good if g.x_heterozygous is False])
    if absent and present and absent[0] < present[0]:
        faintest = absent[0] + max(_PRESENT * (present[0] - absent[0]), 3 * absent[1])
        faintest = min(faintest, (absent[0] + present[0]) / 2)

    def kind(one: SexSignals) -> tuple[int, bool | None]:
        has_y = None if np.isnan(one.y_level) else one.y_level > faintest and one.y_clean
        if np.isnan(one.x_level):
            return 0, has_y
        if one.x_heterozygous is None:
            halfway = (_ONE_X + _TWO_X) / 2 - _UNKNOWN_SD * 0.75
            return 1 + (one.x_level > halfway if has_y is None else not has_y), has_y
        # Two X that are identical by descent have no heterozygotes either.
        usual = single[0] if single else _ONE_X
        ploidy = 1 + (one.x_heterozygous or one.x_level > usual + 0.7 * priors.RESPONSE)
        # Y probes cross-hybridize, so a Y beside two X must be a plain one.
        return ploidy, has_y and (ploidy == 1 or one.y_level > faintest / 2)

    kinds, good_kinds = [kind(one) for one in signals], [kind(one) for one in good]
    x_levels = {
        ploidy: [
            g.x_level
            for g, (own, _) in zip(good, good_kinds, strict=True)
            if own == ploidy and (g.x_balanced or not g.x_heterozygous)
        ]
        for ploidy in (0, 1, 2)
    }
    x_peers = {ploidy: _peers(levels) for ploidy, levels in x_levels.items()}
    y_peers = _peers([g.y_level for g, (_, has_y) in zip(good, good_kinds, strict=True) if has_y])
    found = []
    for one, (ploidy, has_y) in zip(signals, kinds, strict=True):
        if one.x_balanced or not one.x_heterozygous:
            alone = one.x_level, _LEAST_SD
        else:
            alone = float(np.mean(x_levels[2] or [_TWO_X])), _UNKNOWN_SD
        x, y = x_peers[ploidy] or alone, y_peers or (one.y_level, np.inf)
        odd = abs(one.x_level - x[0]) > 3 * x[1] or (has_y and abs(one.y_level - y[0]) > 3 * y[1])
        odd = odd or (one.x_heterozygous and not one.x_balanced)
        found.append(
            Complement(ploidy, has_y, np.nan_to_num(x[0]), x[1], np.nan_to_num(y[0]), y[1], not odd)
        )
    step = x_peers[2][0] - x_peers[1][0] if x_peers[1] and x_peers[2] else np.nan
    # Some platforms put X at zero in both sexes.
    return found, step if step > priors.RESPONSE / 2 else np.nan
