"""Compiling or loading the caller on a spare core, while a run is still at its earlier stages."""

import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np

from gflflow.calling.events import LEAST_LLR, find_events
from gflflow.calling.iteration import iterate
from gflflow.calling.tracks import blank_tracks
from gflflow.calling.variants import Fitter, Members, Proposal, Variant
from gflflow.columns import FEMALE, MALE
from gflflow.jit import is_cached
from gflflow.likelihood.emission import BAF_STEPS
from gflflow.likelihood.models import Levels, Noise, Variation, unknown_markers
from gflflow.pedigree import Inference, Pedigree
from gflflow.pedigree.consistency import Consistency
from gflflow.workflow.signals import STOP_SIGNALS, stop_cleanly


def start() -> None:
    """Rehearse in a process that ends with this one, unless the caller has been compiled."""
    if not is_cached(iterate):
        quiet = subprocess.DEVNULL
        subprocess.Popen([sys.executable, "-P", "-m", __name__], stdout=quiet, stderr=quiet)


def load() -> None:
    """Load the caller's compiled code, once for all the workers that this process will fork."""
    if is_cached(iterate):
        rehearse()


def rehearse() -> Variant | None:
    """Find and fit one deletion in a made-up batch."""
    count, size, rng = 8, 64, np.random.default_rng(0)
    noises, arrays = [Noise(0.1)] * count, np.arange(count)
    gaps = np.zeros(size, bool)
    tracks = blank_tracks(np.arange(size), gaps, unknown_markers(size), noises, Levels(), 2)
    tracks.lrr[:] = rng.normal(0, 0.1, tracks.lrr.shape)
    tracks.codes[3:] = tracks.alleles[3:] = BAF_STEPS // 2
    tracks.lrr[:3, 28:36] -= 0.45
    members = Members(arrays, arrays >= 0, arrays, np.zeros((count, 0)), noises)
    start, stop, *_ = find_events(tracks, 0, np.array([[28, 36]]), 3, LEAST_LLR)[0]
    return Fitter(tracks, 0, members, Variation(1e-3), 3).fit(Proposal(start, stop, (0,)))


def rehearse_family() -> None:
    trio = Pedigree.from_parents([-1, -1, 0], [-1, -1, 1], [MALE, FEMALE, MALE])
    Inference(trio).posterior(np.ones((1, 3, 5)), np.full((1, 3), 1 / 3), 1e-4)
    Consistency(trio).check(range(2), np.full(3, 2), *np.array([[0], [2], [1]]))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        stop_cleanly()
        rehearse()
        rehearse_family()
