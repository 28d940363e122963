"""Which stages a change puts out of date, and what the rules ask for."""

import os
from pathlib import Path

import pytest

from gflflow.config import defaults, resolve_config
from gflflow.config.schema import known_keys, rule_for
from gflflow.errors import InputError
from gflflow.stages import STAGES
from gflflow.workflow.plan import Plan
from gflflow.workflow.sources import with_sheet_files


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("signals").mkdir()
    for name in "signals/a.txt", "signals/b.txt", "catalog.bed", "other.txt":
        Path(name).write_text(name)


def plan(**settings):
    base = {"inputs": ["signals"], "catalog": "catalog.bed"}
    return Plan(resolve_config(base | settings), Path.cwd())


def first_stale(before, after):
    return next((stage for stage in STAGES if before.receipt(stage) != after.receipt(stage)), None)


@pytest.mark.parametrize(
    ("settings", "stage"),
    [
        ({}, None),
        ({"pedigree": "other.txt"}, "ingest"),
        ({"markers": "other.txt"}, "ingest"),
        ({"ingest": {"columns": {"lrr": "x"}}}, "ingest"),
        ({"method": "paper"}, "normalize"),
        ({"qc": {"max_lrr_sd": 0.2}}, "normalize"),
        ({"segment": {"max_group_size": 8}}, "normalize"),
        ({"segment": {"prune": "mbic"}}, "segment"),
        ({"calling": {"min_quality": 20}}, "call"),
        ({"annotate": {"genes": "other.txt"}}, "call"),
        ({"catalog": "other.txt"}, "overlap"),
        ({"association": {"traits": ["height"]}}, "association"),
        ({"exports": {"passed_only": True}}, "exports"),
        ({"cluster": {"retries": 0}}, "provenance"),
    ],
)
def test_a_setting_reruns_from_its_stage(settings, stage):
    assert first_stale(plan(), plan(**settings)) == stage


def test_every_file_that_a_config_names_is_watched():
    for keys in known_keys():
        if rule_for(keys).get("format") == "file":
            settings = "other.txt"
            for key in reversed(keys):
                settings = {key: settings}
            before = plan(**settings)
            Path("other.txt").write_text(Path("other.txt").read_text() + "more")
            assert first_stale(before, plan(**settings)) not in (None, "provenance"), keys


@pytest.mark.parametrize(
    ("settings", "stage"),
    [
        ({}, "overlap"),
        ({"calling": {"catalog_regions": True}}, "call"),
        ({"segment": {"catalog_jump_weight": 0.5}}, "segment"),
    ],
)
def test_an_edited_catalog_reruns_what_it_guided(settings, stage):
    before = plan(**settings)
    Path("catalog.bed").write_text("edited")
    assert first_stale(before, plan(**settings)) == stage


@pytest.mark.parametrize("change", [Path.unlink, lambda path: os.utime(path, (0, 0))])
def test_a_removed_or_older_input_reruns_ingest(change):
    before = plan()
    change(Path("signals/b.txt"))
    assert first_stale(before, plan()) == "ingest"


def test_requests_grow_with_input_and_retries():
    small = plan()
    os.truncate("signals/a.txt", 50 * 10**9)  # sparse
    large = plan()
    for request in lambda plan: plan.memory, lambda plan: plan.runtime(4):
        assert request(small)(None, 2, 1) < request(large)(None, 2, 1) < request(large)(None, 2, 2)
    Path("signals/a.txt").unlink()


def test_a_sheet_alone_names_the_inputs(tmp_path):
    sheet = tmp_path / "signals" / "sheet.tsv"
    sheet.write_text("file\tsample\nb.txt\tB\nb.txt\tC\nother.txt\tO\n")
    config = defaults() | {"samples": str(sheet)}
    expected = [str(tmp_path / "signals/b.txt"), str(tmp_path / "other.txt")]
    assert with_sheet_files(config)["inputs"] == expected
    sheet.write_text("file\tsample\nb.txt\tB\nc.txt\tC\n")
    with pytest.raises(InputError, match=r"line 3: names c\.txt"):
        with_sheet_files(config)
