"""What parents' SNPs say of the haplotype that a child's variant is on."""

import numpy as np
import pytest

from gflflow.calling.snps import haplotype_evidence, without_strangers
from gflflow.model.bands import baf_codes

pytestmark = pytest.mark.parametrize("seed", range(3))
SNPS, TRIO = 3000, (0, 1, 2)


def trio(seed, copies=(1, 1)):
    """The codes of a child with these paternal and maternal copies, its parents and a stranger."""
    rng = np.random.default_rng(seed)
    adults = rng.random((3, 2, SNPS)) < 0.5
    share = np.vstack([np.average(adults[:2, 0], axis=0, weights=copies), adults.mean(axis=1)])
    baf = rng.normal(share, np.where(share % 1, 0.03, 0.01)).clip(0, 1)
    return baf_codes(baf.astype(np.float32))


def log_factors(codes, members=TRIO, size=60, loss_llr=0.0):
    """For each of many spans, as [span, paternal copies, maternal copies]."""
    spans = np.arange(0, SNPS, 60)[:, None] + [0, size]
    ones, trios = np.ones(len(spans)), np.tile(members, (len(spans), 1))
    return np.log(haplotype_evidence(codes, trios, spans, 0.03 * ones, loss_llr * ones))


@pytest.mark.parametrize("copies", [(0, 1), (1, 0), (2, 1), (1, 2)])
def test_the_haplotype_of_a_loss_or_a_gain_is_told(seed, copies):
    found = log_factors(trio(seed, copies))
    odds = found[:, copies[0], copies[1]] - found[:, copies[1], copies[0]]
    # The bands of a gain say less, since its copies may carry different alleles.
    assert np.median(odds) > (2 if 2 in copies else 5) and odds.min() > -1


@pytest.mark.parametrize("copies", [(2, 1), (1, 2)])
def test_one_parent_tells_the_side_of_a_gain_but_adds_no_evidence_of_one(seed, copies):
    found = log_factors(trio(seed, copies), (0, 1, -1))
    assert np.median(found[:, copies[0], copies[1]] - found[:, copies[1], copies[0]]) > 2
    assert np.exp(found[:, [2, 1], [1, 2]]).mean(axis=1) == pytest.approx(1)
    assert not found[:, 1, 0].any() and not found[:, 1, 1].any()


def test_broken_laws_are_evidence_of_a_loss_and_heterozygotes_against(seed):
    lost, whole = (log_factors(trio(seed, own), size=12)[:, 0, 1] for own in ((0, 1), (1, 1)))
    assert np.median(lost) > 4 and np.median(whole) < -4


def test_what_the_childs_own_baf_said_is_not_counted_again(seed):
    codes = trio(seed)
    change = log_factors(codes, loss_llr=3.0) - log_factors(codes)
    wanted = np.zeros((4, 4))
    wanted[0, 1] = wanted[1, 0] = -3
    assert change == pytest.approx(np.broadcast_to(wanted, change.shape))


def test_a_parent_whose_snps_do_not_fit_says_nothing(seed):
    trios = np.array([TRIO, (0, 3, 2), (0, 1, 3), (0, -1, 2)])
    found = without_strangers(trio(seed), trios)
    assert found.tolist() == [[0, 1, 2], [0, -1, 2], [0, 1, -1], [0, -1, 2]]
