"""Damage to results.zarr or to a reference is named, and then mended or refused."""

import json
import shutil
from dataclasses import replace

import pytest

import gflflow
from gflflow.errors import InputError
from gflflow.stages import call
from gflflow.stages.shared.finished import load_results
from gflflow.store.integrity import Store
from gflflow.store.verify import verify
from gflflow.studies import harness
from gflflow.workflow.provenance import checksum
from gflflow.workflow.repair import schedule_repair
from tests import cohorts
from tests.runs import copy_run, finished, tables
from tests.store.test_released import unpack


def delete(path):
    path.unlink()


def cut(path):
    path.write_bytes(path.read_bytes()[:-3])


def alter(path):
    data = path.read_bytes()
    path.write_bytes(data[:-1] + bytes([data[-1] ^ 1]))


@pytest.mark.parametrize(
    ("file", "harm", "words", "stage"),
    [
        ("copy_number/c.0.0", delete, "is missing", "call"),
        ("genotypes/dosage/c.0", alter, "was altered", "call"),
        ("dosage/zarr.json", delete, "is missing", "call"),
        ("lrr_corrected/c.0.0", alter, "was altered", "normalize"),
        ("arrays/sigma/c.0", cut, "is cut short", "normalize"),
        ("checksums/zarr.json", cut, "cannot be read", "normalize"),
    ],
)
def test_every_reader_names_the_file(demo_run, tmp_path, file, harm, words, stage):
    paths = copy_run(demo_run, tmp_path / "run")
    assert schedule_repair(paths) == []
    harm(paths.results / file)
    for read in lambda: gflflow.open_results(paths.root), lambda: load_results(paths):
        with pytest.raises(InputError, match=f"is damaged: {file} {words}. Run `gflflow rerun`"):
            read()
    assert f"{file} {words}." in verify(paths.results).lines
    assert file in schedule_repair(paths)[0]
    assert finished(demo_run).keys() - finished(paths).keys() == {stage}


def test_a_run_rebuilds_it(demo_study, demo_run, cli, tmp_path):
    paths = copy_run(demo_run, tmp_path / "run")
    delete(paths.results / "copy_number/c.0.0")
    assert not verify(paths.root).ok
    printed = cli("run", "--config", demo_study / "config.yaml", "--out", paths.root).stdout
    assert "copy_number/c.0.0 is missing. Rebuilding it." in printed
    assert verify(paths.root).ok and tables(paths) == tables(demo_run)


@pytest.mark.parametrize(
    ("file", "harm"),
    [("dosage/c.0.0", delete), ("dosage/c.0.0", cut), ("genotypes/region/c.0", cut)],
)
def test_format_1_is_held_to_its_metadata(tmp_path, file, harm):
    paths = unpack("results-1.tar.xz", tmp_path)
    assert verify(paths.results).ok
    harm(paths.results / file)
    with pytest.raises(InputError, match=f"is damaged: {file} is"):
        gflflow.open_results(paths.root)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A reference, and the settings of a run of one array of its type."""
    folder, cohort = tmp_path_factory.mktemp("made"), cohorts.blank(21, 900, ("21",))
    paths = cohorts.Run(replace(cohort, arrays=cohort.arrays[1:]), folder / "first").paths
    one = harness.write_cohort(replace(cohort, arrays=cohort.arrays[:1]), folder)
    return paths.results / "reference", one


@pytest.fixture
def reference(made, tmp_path):
    return shutil.copytree(made[0], tmp_path / "reference")


@pytest.fixture
def run(made, reference, tmp_path):
    settings = made[1] | {"reference": reference, "out": tmp_path / "run"}
    return lambda stages, **changes: harness.run_stages(stages, **settings | changes)


def renew(reference):
    """Make it another reference, which is whole."""
    alter(reference / "markers/c.1.0.0")
    store = Store(reference)
    store.seal("reference", store.files())


@pytest.mark.parametrize("harm", [delete, cut, alter])
def test_a_damaged_reference_is_refused(reference, run, harm):
    assert verify(reference).ok
    harm(reference / "markers/c.1.0.0")
    assert not verify(reference).ok
    with pytest.raises(InputError, match=r"is damaged: markers/c.1.0.0 .* Copy it again"):
        run(harness.STAGES)


def test_a_build_that_contradicts_the_reference_is_refused(run):
    with pytest.raises(InputError, match=r"another build \(GRCh37\).* said to be in hg38"):
        run(["ingest"], build="hg38")
    run(["ingest"], build="hg19")


def test_a_reference_that_is_replaced_between_or_in_stages_stops_the_run(
    reference, run, monkeypatch
):
    run(harness.STAGES[:-1])
    renew(reference)
    with pytest.raises(InputError, match="was changed while this run was using it"):
        run(["call"])
    run(["normalize"])
    monkeypatch.setattr(call, "run", lambda job: renew(reference))
    with pytest.raises(InputError, match="was changed while this run was using it"):
        run(["call"])


def test_provenance_has_the_reference_that_was_used(reference, run):
    used = checksum(reference)
    run([*harness.STAGES, "overlap", "mendel", "association"])
    renew(reference)
    paths = run(["provenance"])
    inputs = json.loads(paths.provenance.read_text())["inputs"]
    assert [entry["sha256"] for entry in inputs if entry["setting"] == "reference"] == [used]
    assert "has changed since the calls were made" in paths.notes("provenance").read_text()
