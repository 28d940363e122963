from dataclasses import replace

import numpy as np
import polars as pl

from gflflow import simulate as sim
from gflflow.config import defaults
from gflflow.report import narrative
from gflflow.report.payload import carrier_counts
from gflflow.report.windows import Loci
from tests.report.studies import results_of


def test_carrier_counts_match_counting_base_by_base():
    rng = np.random.default_rng(1)
    start = rng.integers(1, 200, 60)
    calls = pl.DataFrame(
        {"chrom": rng.choice(["1", "2"], 60), "type": rng.choice(["loss", "gain"], 60)}
        | {"start": start, "end": start + rng.integers(0, 40, 60)}
    )
    bases = pl.int_ranges("start", pl.col("end") + 1).alias("base")
    expected = calls.select("chrom", "type", bases).explode("base").group_by(pl.all()).len()
    tally = calls.group_by(pl.all()).agg(pl.len().cast(pl.Int64))
    found = carrier_counts(tally).select("chrom", "type", bases, "count").explode("base")
    assert sorted(found.rows()) == sorted(expected.rows())


def test_flanks_stop_at_a_centromere_and_at_the_chromosome():
    position = np.r_[np.arange(100) * 1000, 9_000_000 + np.arange(100) * 1000, np.arange(50)]
    loci = Loci({"1": slice(0, 200), "2": slice(200, 250)}, position)
    assert loci.around("1", 90_000, 95_000) == slice(50, 100)
    assert loci.around("1", 9_090_000, 9_095_000) == slice(150, 200)


def test_relatives_are_named_nearest_first():
    cohort = sim.pedigree_cohort(markers=1000, subjects=20, families=1)
    results = results_of(cohort)
    people = {row["person"]: row for row in cohort.people.iter_rows(named=True)}
    seen = set()
    for unit in results.members["unit"]:
        own, *relatives = results.kin.panels(unit, 30)
        assert own[0] == unit
        for name, relation in relatives:
            me, other = people[unit], people[name]
            seen.add(relation)
            if relation in ("father", "mother"):
                assert me[relation] == name
            elif relation in ("son", "daughter"):
                assert unit in (other["father"], other["mother"])
            elif relation in ("brother", "sister"):
                assert (me["father"], me["mother"]) == (other["father"], other["mother"])
            if relation != "partner":
                assert (other["sex"] == 1) == (relation in ("father", "son", "brother"))
    assert seen == {"father", "mother", "son", "daughter", "brother", "sister", "partner"}


def test_methods_give_the_settings_that_were_used():
    results = results_of(sim.individual_cohort(markers=1000, subjects=2))
    config = defaults() | {"method": "paper"}
    config["calling"] = config["calling"] | {"r1": 12}
    config["segment"] = config["segment"] | {"prune": "mbic"}
    text = narrative.methods(results, config, {"segment": {"c2": 1.75}}, 1000)
    for words in ("2 arrays (1,000 markers)", "c2 = 1.75", "r1 = 12", "modified BIC"):
        assert words in text
    refined = narrative.methods(results, defaults(), {"segment": {"c2": 1}}, 1000)
    assert "merging segments" in refined and "r1" not in refined
    for words in ("pedigree", "catalog", "Phred", "ruler"):
        assert words not in text
    for referenced, source in (False, "each batch"), (True, "an earlier run"):
        used = {"normalize": {"baselines": True, "referenced": referenced}}
        assert f"as learned in {source}" in narrative.methods(results, defaults(), used, 1000)


def test_the_mendelian_check_names_de_novo_calls_that_the_caller_did_not_mark():
    results = results_of(sim.pedigree_cohort(markers=6000, subjects=24))
    planted = results.calls.filter(inheritance="de_novo")["sample", "region"].rows()
    unmarked = replace(results, calls=results.calls.with_columns(inheritance=pl.lit("unknown")))
    assert planted and unmarked.de_novo["sample", "region"].rows() == planted
    doubted = results.mendel_errors.with_columns(failed_link=pl.lit("father"))
    assert replace(unmarked, mendel_errors=doubted).de_novo.is_empty()
