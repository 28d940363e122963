"""What each array shows at a fitted variant, and taking the variant out of its signals."""

import numpy as np

from gflflow.calling import em
from gflflow.calling.tracks import Tracks
from gflflow.jit import kernel
from gflflow.likelihood import priors
from gflflow.likelihood.emission import BAF_STEPS, BAF_VALUES
from gflflow.likelihood.models import ALLELES, STATES

# An array with no copy number this likely is not listed: it is sure to have the expected one.
SURELY_NOT = -10.0

READING = np.dtype(
    [
        ("array", np.int64),
        ("lrr_llr", np.float32, STATES),
        ("baf_llr", np.float32, STATES),
        ("alleles", np.float32, ALLELES),  # expected numbers of each haplotype
        ("mean_lrr", np.float32),
        ("n_markers", np.int32),
        ("n_positions", np.int32),  # distinct, and following the variant
        ("n_heterozygous", np.int32),
        ("host", np.int8),  # the change in copies of a longer variant that it lies in
        ("elsewhere", np.bool_),  # whether it has an event here, but with other ends
    ]
)


@kernel
def strongest(
    from_lrr: np.ndarray,
    from_baf: np.ndarray,
    hosts: np.ndarray,
    middle: int,
    expected: int,
    owners: np.ndarray,
    elsewhere: np.ndarray,
    best: np.ndarray,
) -> tuple[float, float]:
    """Fill `best` with each array's strongest evidence of a change, at a span with this `middle`.

    `from_lrr` and `elsewhere` are updated for the events that the span lies in. Returns the
    evidence of the `owners` together, and that of the clearest carrier, negated for a loss.
    """
    own = down = up = np.float32(0)
    for array in range(len(best)):
        host, loss, gain = hosts[array, middle], np.float32(-np.inf), np.float32(-np.inf)
        if host == -1 and expected == 2:  # The loss of the last copy leaves no signal.
            from_lrr[1, array] = from_lrr[0, array]
        for copies in range(STATES):
            llr = from_lrr[copies, array] + from_baf[copies, array]
            loss = llr if copies < expected and llr > loss else loss
            gain = llr if copies > expected and llr > gain else gain
        best[array] = loss if loss > gain else gain
        if owners[array] and best[array] > 0:
            own += best[array]
        # Who has an event here already may have it on the haplotype that this variant stands for.
        if host != 0 and best[array] < 0:
            elsewhere[array] = True
        if not elsewhere[array]:
            down, up = loss if loss > down else down, gain if gain > up else up
    return np.float64(own), np.float64(up if up > down else -down)


@kernel
def take_readings(
    tracks: Tracks,
    hosts: np.ndarray,
    start: int,
    lrr: np.ndarray,
    response: np.ndarray,
    frequency: np.ndarray,
    from_lrr: np.ndarray,
    from_baf: np.ndarray,
    say: np.ndarray,
    on_its_own: np.ndarray,
    readings: np.ndarray,
    carried: np.ndarray,
) -> float:
    """Fill in `readings`, whose `array` is a row of the tracks, and flag those that `carried` it.

    `lrr` is [marker, array], and the evidence [copies, array]. Arrays `on_its_own` are judged
    without the `frequency`. Returns the expected number of carriers among those with a `say`.
    """
    expected, size, carriers = tracks.expected, len(lrr), 0.0
    prior, shares = em.copy_number_prior(frequency, expected), em.allele_shares(frequency, expected)
    chances = np.empty(STATES)
    for k in range(len(readings)):
        reading, whole, top, copies = readings[k], 0.0, -np.inf, 0
        array = reading.array
        for c in range(STATES):
            reading.lrr_llr[c], reading.baf_llr[c] = from_lrr[c, array], from_baf[c, array]
            top = max(top, np.float64(from_lrr[c, array] + from_baf[c, array]))
        for c in range(STATES):
            ratio = np.exp(from_lrr[c, array] + from_baf[c, array] - top)
            chances[c] = ratio * (prior[c] + 1e-30)
            whole += chances[c]
            if ratio == 1 if on_its_own[array] else chances[c] > chances[copies]:
                copies = c
        for c in range(STATES):
            for a in range(ALLELES):
                reading.alleles[a] += chances[c] / whole * shares[c, a]
        carriers += (1 - chances[expected] / whole) * (say[array] and not reading.elsewhere)

        total = 0.0
        for j in range(size):
            at = start + j
            reading.n_heterozygous += abs(BAF_VALUES[tracks.codes[array, at]] - 0.5) < 0.25
            if not np.isnan(lrr[j, array]):
                total += lrr[j, array]
                reading.n_markers += 1
                fresh = j == 0 or tracks.distinct[at + 1] > tracks.distinct[at]
                hears = response[j] >= priors.FAINTEST_RESPONSE and tracks.worths[0, at] > 0
                reading.n_positions += fresh and hears
        reading.mean_lrr = total / max(reading.n_markers, 1)
        reading.host = hosts[array, start] * (hosts[array, start] == hosts[array, start + size - 1])

        carried[k] = copies != expected and not reading.elsewhere
        # A long event is taken out at its own level, or what is left would look like another.
        level = reading.mean_lrr if size >= priors.LONG_SPAN else tracks.levels[0, copies]
        for j in range(size * carried[k]):
            change = level * response[j] if copies else np.nan
            tracks.lrr[array, start + j] -= change
            tracks.codes[array, start + j] = BAF_STEPS + 1
            hosts[array, start + j] += copies - expected
    return carriers
