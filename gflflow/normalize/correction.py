"""From an array's LRR with its markers taken out, to the LRR that is segmented and called."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gflflow.likelihood.emission import BAF_STEPS, BAF_VALUES
from gflflow.likelihood.models import LENGTHS, Levels, Noise
from gflflow.normalize import doses, waves
from gflflow.normalize.arrays import Array
from gflflow.normalize.contigs import Contig
from gflflow.normalize.levels import Sighting, sightings
from gflflow.normalize.metrics import baf_noise
from gflflow.normalize.noise import (
    homozygous_runs,
    outlier_density,
    robust_center,
    robust_sd,
    shared_noise,
    tail_widths,
)
from gflflow.normalize.stretches import Piece, Scan, Stretch

MISSING = BAF_STEPS + 1


@dataclass(frozen=True)
class Setting:
    """What the arrays of a batch have in common."""

    contigs: Sequence[Contig]
    cuts: np.ndarray  # the loci that follow a gap
    sample: np.ndarray  # the loci at which noise is measured
    scale: np.ndarray  # each locus's relative noise; NaN where its LRR is no evidence
    levels: Levels  # on X and Y
    smooth: bool
    x_blur: float = 0.0  # SD of the heterozygous clusters that were left unlearned on X

    @cached_property
    def blank(self) -> np.ndarray:
        """Zero at each locus whose LRR is evidence, and NaN at the others."""
        return self.scale * np.float32(0)


@dataclass
class Findings:
    """What the corrected signals of an array show."""

    noise: Noise
    sigmas: dict[str, float] = field(default_factory=dict)  # on X and Y
    stretches: list[Stretch] = field(default_factory=list)  # in some cells, or homozygous
    changes: dict[str, Stretch] = field(default_factory=dict)  # of all of X or Y
    aneuploid: dict[str, int] = field(default_factory=dict)  # whole autosomes
    sightings: list[Sighting] = field(default_factory=list)
    x_copies: float = np.nan
    y_copies: float = np.nan

    def onto(self, array: Array, factors: Mapping[str, float], refined: bool) -> Array:
        """The array with these findings. `factors` multiply its noise on each role."""
        noise = replace(self.noise, sigma=self.noise.sigma * factors["autosome"])
        return replace(
            array,
            noise=noise if refined else array.noise,
            x_copies=self.x_copies if "X" in self.changes else array.x_ploidy,
            x_sigma=self.sigmas.get("X", np.nan) * factors["X"],
            y_sigma=self.sigmas.get("Y", np.nan) * factors["Y"],
            stretches=tuple(self.stretches),
            changes=tuple(self.changes.values()),
        )


def finish_array(
    lrr: np.ndarray,
    codes: np.ndarray,
    noise: Noise,
    complement: doses.Complement,
    sex: int,
    tumor: bool,
    setting: Setting,
) -> Findings:
    """Find the long events and the doses, take the waves out of `lrr`, and measure its noise."""
    expected = {"X": 0, "Y": 0} | {c.role: c.expected(sex) for c in setting.contigs}
    contigs = [contig for contig in setting.contigs if complement.ploidy_on(contig)]
    seen = lrr + setting.blank
    found = Findings(_first_noise(seen, codes, noise, setting))
    y_level = np.nan
    for contig in contigs:
        if contig.role == "Y" and not tumor:
            y_level = robust_center(seen[contig.loci])
            seen[contig.loci] -= y_level
    pieces = [
        Piece(
            c.start,
            c.stop,
            complement.ploidy_on(c),
            Levels() if c.autosome else setting.levels,
            complement.x_sd * (c.role == "X"),
            setting.x_blur * (c.role == "X"),
        )
        for c in contigs
    ]
    scan = Scan(seen, codes, found.noise, pieces, setting.cuts, tumor=tumor)
    events = dict(zip(contigs, scan.events(), strict=True))
    offsets = _doses(found, scan, events, complement, y_level, {} if tumor else expected, setting)

    level = setting.blank.copy()
    for contig, own in events.items():
        if contig.role in offsets:
            level[contig.loci] += np.float32(offsets[contig.role])
        for event in own:
            span = slice(event.start, event.stop)
            if not event.fraction:
                lrr[span] -= np.float32(event.level * (setting.smooth and not tumor))
            elif event.copies != complement.ploidy_on(contig):
                # The wave under a short event is that around it, and a long one has its own.
                long = event.n_markers > waves.BLOCK * waves.REACH
                level[span] += np.float32(event.level if long else np.nan)
            if (
                event.fraction
                and (not event.germline or event.haplotypes == (2, 0))
                and pieces[contigs.index(contig)].ploidy == 2
            ):
                found.stretches.append(event)
        if setting.smooth and not tumor:
            shared = found.noise.waves[1] if any(found.noise.waves) else 0.0
            waves.remove_wave(lrr[contig.loci], level[contig.loci], found.noise.sigma, shared)
        if contig.autosome:
            found.sightings += sightings(own, lrr, setting.scale, found.noise.sigma)
        if contig.role in ("X", "Y"):
            left = (lrr[contig.loci] - level[contig.loci]) / setting.scale[contig.loci]
            found.sigmas[contig.role] = robust_sd(left, found.noise.sigma)
        elif contig.autosome:
            for event in own:
                if event.germline and event.copies != 2 and event.size >= doses.WHOLE * contig.size:
                    found.aneuploid[contig.chrom] = event.copies
    left = (lrr[setting.sample] - level[setting.sample]) / setting.scale[setting.sample]
    found.noise = _last_noise(left, codes[setting.sample], found.noise, tumor)
    # From here on, zero is the copy number that the array's sex should have.
    for contig in contigs:
        if contig.role == "X" and expected["X"] != complement.ploidy:
            lrr[contig.loci] += np.float32(_step(complement.ploidy, expected["X"], setting.levels))
    return found


def center_as_published(
    lrr: np.ndarray, found: Findings, sex: int, contigs: Sequence[Contig], levels: Levels
) -> None:
    """For the paper's method: center each of X and Y on its own median and dose."""
    dose = {"X": found.x_copies, "Y": found.y_copies}
    for contig in contigs:
        if contig.role in dose and (expected := contig.expected(sex)):
            copies = np.nan_to_num(np.rint(dose[contig.role])) or expected
            excess = levels.at(copies) - levels.at(expected)
            lrr[contig.loci] -= np.float32(robust_center(lrr[contig.loci]) - excess)


def _step(copies: int, expected: int, levels: Levels) -> float:
    return float(levels.at(copies) - levels.at(expected or copies))


def _first_noise(lrr: np.ndarray, codes: np.ndarray, noise: Noise, setting: Setting) -> Noise:
    some = lrr[setting.sample]
    scaled = some / setting.scale[setting.sample]
    sigma = robust_sd(np.diff(scaled[~np.isnan(scaled)]), noise.sigma * np.sqrt(2)) / np.sqrt(2)
    centered = replace(noise, sigma=float(sigma), baf_center=0.5)
    return baf_noise(some, BAF_VALUES.take(codes.take(setting.sample)), centered)[0]


def _last_noise(left: np.ndarray, codes: np.ndarray, noise: Noise, tumor: bool) -> Noise:
    sigma = noise.sigma if tumor else robust_sd(left, noise.sigma)
    below, above = tail_widths(left, sigma)
    shared = (0.0,) * len(LENGTHS) if tumor else shared_noise(left, sigma)
    runs = homozygous_runs(BAF_VALUES.take(codes))
    return replace(
        noise,
        sigma=sigma,
        below=below,
        above=above,
        outliers=outlier_density(left),
        waves=shared,
        runs=runs,
    )


def _doses(
    found: Findings,
    scan: Scan,
    events: dict[Contig, list[Stretch]],
    complement: doses.Complement,
    y_level: float,
    expected: Mapping[str, int],
    setting: Setting,
) -> dict[str, float]:
    """Record the doses, and let a change of a whole chromosome replace the events on it.

    Returns the LRR of each changed role, which is no wave.
    """
    contigs, offsets = list(events), {}
    x = float(complement.ploidy or 1)
    for k, contig in enumerate(contigs):
        if contig.role != "X":
            continue
        whole = doses.whole_x(scan, k, events[contig]) if expected else None
        if whole:
            x += (1 if whole.germline else whole.fraction) * (whole.copies - 2)
            offsets["X"], events[contig] = whole.level, []
        measured = max(int(np.count_nonzero(~np.isnan(scan.z[contig.loci]))), 1)
        parts = (e.n_markers * e.fraction * (e.copies - complement.ploidy) for e in events[contig])
        found.x_copies = x + sum(parts) / measured
        if expected.get("X"):
            whole = whole or Stretch(contig.start, contig.stop, (1, 1), 0, 0.0, measured)
            level = whole.level + _step(complement.ploidy, expected["X"], setting.levels)
            if change := doses.as_change(replace(whole, level=level), x, expected["X"]):
                found.changes["X"] = change

    found.y_copies = np.nan if complement.has_y is None else float(complement.has_y)
    par = np.array([(c.start, c.stop) for c in contigs if c.role == "PAR"], np.int64).reshape(-1, 2)
    values = np.concatenate([scan.z[start:stop] for start, stop in par] or [np.zeros(0)])
    count = int(np.count_nonzero(~np.isnan(values)))
    par_level = robust_center(values) * scan.noise.sigma if count else np.nan
    par_sd = np.hypot(2 * scan.wobble, 1.25 * scan.noise.sigma / np.sqrt(max(count, 1)))
    for contig in contigs:
        if contig.role == "Y" and expected:
            measured = int(np.count_nonzero(~np.isnan(scan.z[contig.loci])))
            shown = par_level, par_sd, scan.imbalances(par)
            found.y_copies, llr = doses.y_dose(x, y_level, complement.y_sd, shown, setting.levels)
            whole = Stretch(contig.start, contig.stop, (1, 0), 0, y_level, measured, lrr_llr=llr)
            if change := doses.as_change(whole, found.y_copies, 1):
                found.changes["Y"], offsets["Y"], events[contig] = change, y_level, []
    if found.changes:  # The pseudoautosomal markers only repeat it.
        offsets["PAR"] = np.nan_to_num(par_level)
        events.update({contig: [] for contig in contigs if contig.role == "PAR"})
    return offsets
