"""The mean copies of X and of Y in an array's cells, from its corrected signals."""

from dataclasses import replace

import numpy as np

from gflflow.model import emission, priors
from gflflow.model.emission import States, Summary
from gflflow.model.parameters import Noise, Response
from gflflow.model.states import BEST_QUALITY, UNKNOWN
from gflflow.normalize.events import Event

_Y_DOSES = np.arange(5, 401) / 100
# Pseudoautosomal probes are less even than others: their imbalance is as unsure as if their
# heterozygotes had this SD.
_PAR_BAF_SD = 0.08


def y_dose(x: float, y: Summary, par: Summary, response: Response) -> tuple[float, float]:
    """The dose of Y beside `x` copies of X, and its log-likelihood ratio against one copy.

    `y` is all of Y against the other men's. The pseudoautosomal markers of `par` have X for one
    haplotype and Y for the other. Either may have no row.
    """
    major, minor = np.maximum(x, _Y_DOSES), np.minimum(x, _Y_DOSES)
    both = States(major, minor, np.ones(len(_Y_DOSES)), 2)
    score = emission.lrr_log_likelihood(y, _Y_DOSES, 1, response).sum(axis=0)
    score += emission.lrr_log_likelihood(par, both.copies, 2, response).sum(axis=0)
    score += emission.baf_log_likelihood(par.profile, both, Noise(np.nan, baf_sd=_PAR_BAF_SD)).sum(
        axis=0
    )
    cost = priors.DOSE_COST * np.select(
        [_Y_DOSES == 1, _Y_DOSES % 1 == 0], [0, priors.WHOLE_DOSE], priors.PART_DOSE
    )
    best = int((score - cost).argmax())
    return float(_Y_DOSES[best]), float(score[best] - score[_Y_DOSES == 1][0])


def as_change(event: Event, dose: float, expected: int) -> Event | None:
    """A dose as the nearest copy number beyond it, in a share of the cells."""
    change = dose - expected
    if not change:
        return None
    steps = int(np.sign(change) * max(np.ceil(abs(change) - (1 - priors.GERMLINE_FRACTION)), 1))
    copies, fraction = expected + steps, round(min(change / steps, 1.0), 3)
    minor = 0 if copies < 2 else event.minor if copies == event.copies else UNKNOWN
    odds = max(event.lrr_llr - priors.DOSE_COST, 0)
    quality = event.quality or round(min(10 / np.log(10) * np.logaddexp(0, odds), BEST_QUALITY), 1)
    return replace(event, copies=copies, fraction=fraction, minor=minor, quality=quality)
