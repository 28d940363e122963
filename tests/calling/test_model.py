"""What each part of the refined method is there for, against planted truth."""

import numpy as np
import pytest

from gflflow.config.resolve import defaults
from gflflow.model.parameters import Noise
from gflflow.segment.joint import Group, segment_group
from tests.cohorts import GAIN, LOSS, NONE, Run, blank, plant

pytestmark = pytest.mark.parametrize("seed", range(2))


def test_nothing_is_found_where_gfl_finds_no_candidate(tmp_path, seed):
    cohort = plant(blank(3, seed=seed, response=0.6), ["S01"], "20", 300, 20, LOSS)
    assert Run(cohort, tmp_path / "usual").copies("20", 300, 20) == {"S01": 1}
    assert Run(cohort, tmp_path / "flat", segment={"c1": 100}).calls.is_empty()


def test_a_family_proposes_what_no_member_would_alone(tmp_path, seed):
    settings = defaults()["segment"]
    places, rng = np.arange(200, 12_000, 400), np.random.default_rng(seed)
    lrr, baf = rng.normal(0, 0.2, (8, 12_000)), np.full((8, 12_000), np.nan, np.float32)
    for place in places:
        lrr[:6, place : place + 8] -= 0.2

    def found(rows, kind, sharing=()):
        group = Group(kind, lrr[:rows], baf[:rows], [Noise(0.2)] * rows, sharing=sharing)
        own, shared = segment_group(group, "refined", settings)[0].candidates
        spans = np.vstack([own[:, :2], shared[:, :2]])
        return np.mean([((spans[:, 0] < at + 8) & (at < spans[:, 1])).any() for at in places])

    haplotype = np.float32(np.arange(8) < 6)[:, None].repeat(12_000, axis=1)
    assert found(8, "pedigree", [haplotype]) > found(1, "individual") + 0.2


def test_a_samples_own_entry_in_the_catalog_is_never_used(tmp_path, seed):
    cohort = plant(blank(1, seed=seed, response=0.6), ["S01"], "20", 300, 3, LOSS)
    start, end = cohort.markers.position[cohort.markers.chromosomes["20"]][[300, 302]]

    def calls(own):
        path = tmp_path / f"{own}.txt"
        others = "\t".join(f"N{k}" for k in range(10)), "\t".join("1122212222")
        path.write_text(
            f"cnp_id\tchr\tstart\tend\tS01\t{others[0]}\nA\t20\t{start}\t{end}\t{own}\t{others[1]}\n"
        )
        settings = {"calling": {"catalog_regions": True}, "overlap": {"catalog_build": "GRCh37"}}
        return Run(cohort, tmp_path / str(own), catalog=path, **settings).calls

    found = calls(0)
    assert found.equals(calls(3))
    assert found.filter(start=start)["copy_number"].to_list() == [1]


def test_a_deletion_inside_a_mosaic_event_leaves_both_standing(tmp_path, seed):
    cohort = plant(blank(3, 24_000, seed=seed, response=0.6), ["S01"], "19", 500, 3000, GAIN, 0.4)
    run = Run(plant(cohort, ["S01"], "19", 1500, 30, NONE), tmp_path)
    assert run.copies("19", 500, 3000) == {"S01": 0}
    assert run.at("19", 500, 3000, run.mosaic)["size"].to_list() == [pytest.approx(3000, abs=150)]


def test_pseudoautosomal_probes_that_read_higher_in_men_are_no_gain(tmp_path, seed):
    cohort = blank(80, 9000, ("21", "22", "X", "Y", "XY"), seed)
    men = {array.sample for array, *_ in cohort if array.sex == 1}
    stop = cohort.markers.chromosomes["XY"].start + 12

    def raise_in_men(name, lrr, baf):
        lrr[stop - 8 : stop] += 0.3 * (name in men)

    assert len(Run(cohort, tmp_path, raise_in_men).at("XY", 4, 8)) <= 2
