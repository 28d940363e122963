"""One array's long events, doses, waves and noise, once its markers have been taken out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gflflow.model import bands, priors
from gflflow.model.emission import Summary
from gflflow.model.parameters import LENGTHS, Noise, Response
from gflflow.model.states import BEST_QUALITY, Menu, menu_of
from gflflow.normalize import doses, waves
from gflflow.normalize.arrays import Array, Batch
from gflflow.normalize.complements import Complement
from gflflow.normalize.contigs import Contig
from gflflow.normalize.events import WHOLE, Event, as_event, find_events, outermost, pooled
from gflflow.normalize.metrics import baf_noise
from gflflow.normalize.noise import (
    homozygous_runs,
    lower_tail_width,
    robust_center,
    robust_sd,
    shared_noise,
)
from gflflow.normalize.stretches import Genome, Signal, Stretches, find_stretches

# Shorter events are left to the caller, which has the whole cohort's evidence.
FEWEST_MARKERS = 40


class Setting(NamedTuple):
    """What the arrays that share a marker table have in common."""

    contigs: Sequence[Contig]
    genome: Genome
    sample: np.ndarray  # the loci at which noise is measured
    batch: Batch
    smooth: bool


@dataclass
class Findings:
    """What the corrected signals of an array show."""

    noise: Noise
    sigmas: dict[str, float] = field(default_factory=dict)  # on X and Y
    x_waves: tuple[float, ...] = (0.0,) * len(LENGTHS)
    events: list[Event] = field(default_factory=list)
    changes: dict[str, Event] = field(default_factory=dict)  # of all of X or Y
    x_copies: float = np.nan
    y_copies: float = np.nan


def first_noise(
    lrr: np.ndarray, codes: np.ndarray, noise: Noise, genome: Genome, sample: np.ndarray
) -> Noise:
    """The noise as far as it shows before the events are known."""
    some = lrr[sample]
    scaled = some / genome.markers.scale[sample]
    sigma = robust_sd(np.diff(scaled[~np.isnan(scaled)]), noise.sigma * np.sqrt(2)) / np.sqrt(2)
    short, long = homozygous_runs(codes)
    noise = noise._replace(sigma=float(sigma), baf_center=0.5, short_runs=short, long_runs=long)
    return baf_noise(some, bands.BAF_VALUES[codes[sample]], noise)[0]


def long_events(
    signal: Signal, stretches: Stretches, contigs: Sequence[Contig], ploidy: int, response: Response
) -> list[Event]:
    """The events on some contigs of one role, on which the array has `ploidy` copies."""
    spans, summary, _ = stretches
    rows = stretches.on(contigs)
    # Where no state could beat its cost, none is tried.
    gain = summary.profile.max(axis=1) - summary.profile[:, bands.BALANCED]
    gain += summary.level**2 / (2 * (summary.variance + summary.shared))
    rows &= gain > priors.DOSE_COST
    if not rows.any():
        return []

    def menu_for(some: np.ndarray) -> Menu:
        sizes = np.diff(some)[:, 0]
        dose = (contigs[0].role == "X") & (sizes >= contigs[0].size / 4)
        mosaic = priors.MOSAIC * np.where(dose, 1, sizes / (sizes + priors.MOSAIC_MARKERS))
        cost = np.where(dose, priors.DOSE_COST, priors.EVENT_COST)
        return menu_of(ploidy, signal.noise, cost, mosaic)

    chromosome = signal.genome.breaks.searchsorted(spans[rows, 0], "right")
    found = find_events(spans[rows], summary.at(rows), chromosome, menu_for, response, signal.noise)
    return [as_event(*one, signal.lrr, signal.codes) for one in found]


def examine(
    lrr: np.ndarray, codes: np.ndarray, array: Array, complement: Complement, setting: Setting
) -> tuple[Findings, np.ndarray]:
    """An array's findings, and its wave in each block of each contig.

    `lrr` is zero at the copies that the array's `complement` has.
    """
    genome, batch, contigs = setting.genome, setting.batch, setting.contigs
    seen, alleles = np.full(len(lrr), np.nan, np.float32), np.full_like(codes, bands.MISSING)
    y_level = np.nan
    for contig in contigs:
        if ploidy := complement.ploidy_on(contig):
            own = np.where(genome.weight[contig.loci] > 0, lrr[contig.loci], np.float32(np.nan))
            if contig.role == "Y" and not array.tumor:  # Its dose is measured apart.
                y_level = robust_center(own)
                own -= np.float32(y_level)
            seen[contig.loci] = own
            alleles[contig.loci] = codes[contig.loci] if ploidy == 2 else bands.MISSING
    found = Findings(first_noise(seen, alleles, array.noise, genome, setting.sample))
    signal = Signal(seen, alleles, found.noise, genome)
    stretches = find_stretches(signal, {c.start: complement.x_sd for c in contigs if c.role == "X"})
    events = {}
    for role in dict.fromkeys(contig.role for contig in contigs):
        some = [contig for contig in contigs if contig.role == role]
        ploidy, response = complement.ploidy_on(some[0]), batch.response_on(some[0])
        events[role] = long_events(signal, stretches, some, ploidy, response) if ploidy else []

    level = np.zeros(len(lrr), np.float32)
    for role, offset in _doses(
        found, signal, stretches, events, y_level, array, complement, setting
    ):
        events[role] = []
        for contig in contigs:
            level[contig.loci] += offset * (contig.role == role)
    for role, own_events in events.items():
        ploidy = complement.ploidy_on(next(c for c in contigs if c.role == role))
        found.events += [event for event in outermost(own_events) if event.size >= FEWEST_MARKERS]
        for event in own_events:
            if event.copies != ploidy:
                # The wave under a short event is that around it, and a long one has its own.
                long = event.n_markers > waves.BLOCK * waves.REACH
                level[event.loci] = (
                    event.level + (y_level if role == "Y" else 0) if long else np.nan
                )
    found.events.sort(key=lambda event: event.start)
    residual = np.where(np.isnan(seen), np.float32(np.nan), lrr - level)
    return found, _waves(found, residual, stretches.waves, array.tumor, setting)


def _waves(
    found: Findings, residual: np.ndarray, scale: waves.Waves, tumor: bool, setting: Setting
) -> np.ndarray:
    """The wave in each block. Records the noise that it leaves in `found`."""
    blocks, noise = [], found.noise
    left = np.empty_like(residual)
    for contig in setting.contigs:
        own, wave = residual[contig.loci], np.zeros(-(-contig.size // waves.BLOCK), np.float32)
        if setting.smooth and not tumor:
            shared = np.sqrt(max(scale.sigma**2 - noise.sigma**2, 0) / bands.BLOCK)
            wave = waves.smooth_wave(own, noise.sigma, shared)
        blocks.append(wave)
        left[contig.loci] = own - wave.repeat(waves.BLOCK)[: contig.size]
        if contig.role in ("X", "Y"):
            scaled = left[contig.loci] / setting.genome.markers.scale[contig.loci]
            found.sigmas[contig.role] = robust_sd(scaled, noise.sigma)
        if contig.role == "X":
            found.x_waves = shared_noise(
                left[contig.loci], robust_sd(left[contig.loci], noise.sigma)
            )
    scaled = left[setting.sample] / setting.genome.markers.scale[setting.sample]
    sigma = noise.sigma if tumor else robust_sd(scaled, noise.sigma)
    # Smoothing flattens a long span, but not under an event, whose level stays this unsure.
    least = np.array([0, 0, 0.6, 1]) * np.hypot(0.3 * scale.sd, 0.6 * priors.LEAST_WAVE_SD)
    shared_sd = np.maximum(shared_noise(scaled, sigma), least)
    found.noise = noise._replace(
        sigma=sigma, waves=tuple(shared_sd.tolist()), below=lower_tail_width(scaled / sigma)
    )
    return np.concatenate(blocks)


def _doses(
    found: Findings,
    signal: Signal,
    stretches: Stretches,
    events: dict[str, list[Event]],
    y_level: float,
    array: Array,
    complement: Complement,
    setting: Setting,
) -> list[tuple[str, float]]:
    """Record the doses in `found`. Returns the roles that changed as a whole, and their LRR."""
    contigs, response, changed = setting.contigs, setting.batch.x_response, []
    x, by_role = float(complement.ploidy or 1), {contig.role: contig for contig in contigs}

    def all_of(role: str) -> Event:
        contig = by_role[role]
        measured = int(np.count_nonzero(~np.isnan(signal.lrr[contig.loci])))
        return Event(contig.start, contig.stop, 1, 1.0, 0.0, n_markers=measured)

    if "X" in by_role and complement.ploidy:
        whole, parts = all_of("X"), [e for e in outermost(events["X"]) if e.copies != x]
        for event in parts:
            steps = (event.copies - complement.ploidy) * (1 if event.germline else event.fraction)
            if event.n_markers >= WHOLE * whole.n_markers and not array.tumor:
                whole = replace(
                    event, start=whole.start, stop=whole.stop, n_markers=whole.n_markers
                )
                x, parts = x + steps, []
                changed.append(("X", event.level))
        shares = (e.n_markers * e.fraction * (e.copies - complement.ploidy) for e in parts)
        found.x_copies = x + sum(shares) / max(whole.n_markers, 1)
        if (expected := by_role["X"].expected(array.sex)) and not array.tumor:
            level = whole.level + float(response.level(complement.ploidy, expected))
            whole = replace(whole, level=level)
            if complement.ploidy != expected:  # Its level and its heterozygotes both told that.
                llr = (level / max(complement.x_sd, priors.LEAST_WAVE_SD)) ** 2 / 2
                whole = replace(whole, lrr_llr=llr, quality=BEST_QUALITY)
            if change := doses.as_change(whole, x, expected):
                found.changes["X"] = change

    par = stretches.summary.at(stretches.on([c for c in contigs if c.role == "PAR"]))
    par = pooled(par) if len(par.level) else par
    found.y_copies = np.nan if complement.has_y is None else float(complement.has_y)
    if "Y" in by_role and complement.has_y and not array.tumor:
        whole = all_of("Y")
        row = [[y_level], [0.0], [complement.y_sd**2], [whole.n_markers], [[0.0]]]
        y = Summary(*map(np.array, row)).at(np.isfinite([y_level + complement.y_sd]))
        found.y_copies, llr = doses.y_dose(x, y, par, response)
        if change := doses.as_change(replace(whole, level=y_level, lrr_llr=llr), found.y_copies, 1):
            found.changes["Y"] = change
            changed.append(("Y", y_level))
    if found.changes and "PAR" in by_role:  # The pseudoautosomal markers only repeat it.
        changed.append(("PAR", float(par.level.sum())))
    return changed


def center_as_published(
    lrr: np.ndarray, found: Findings, sex: int, contigs: Sequence[Contig], response: Response
) -> np.ndarray:
    """For the paper's method: each of X and Y centered on its own median and dose."""
    dose, lrr = {"X": found.x_copies, "Y": found.y_copies}, lrr.copy()
    for contig in contigs:
        if contig.role in dose and (expected := contig.expected(sex)):
            excess = response.level(np.nan_to_num(np.rint(dose[contig.role])) or expected, expected)
            lrr[contig.loci] -= np.float32(robust_center(lrr[contig.loci]) - excess)
    return lrr
