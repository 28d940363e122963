"""Stores and runs that released versions wrote. They are never rewritten, and must always open."""

import json
import tarfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest
import xarray

import gflflow
from gflflow import columns
from gflflow.cli.plot import plot
from gflflow.intensities import RAW
from gflflow.layout import Layout
from gflflow.stages.shared.finished import StoredSignals, load_results
from gflflow.store import Cohort, survey
from gflflow.store.clusters import read_clusters
from gflflow.store.results import Group
from gflflow.store.verify import verify
from gflflow.studies.harness import STAGES, run_stages
from gflflow.tables import read_table
from tests.consistency import check_run
from tests.store.exports import run_ingest

VERSION_1 = Path(__file__).with_name("released") / "version-1.zarr"
LRR = np.float32([[0.5, -1, np.nan], [0, 0.25, -4]])
BAF = np.float32([[0, 0.5, 2], [np.nan] * 3])


def test_version_1_opens_whole():
    for data in gflflow.open_cohort(VERSION_1), xarray.open_zarr(VERSION_1):
        np.testing.assert_array_equal(data.lrr, LRR)
        np.testing.assert_array_equal(data.baf, BAF)
        assert data["sample"].values.tolist() == ["007", "José"]
        assert data.locus.values.tolist() == ["rs1", "rs2", "cnvi3"]
        assert data.chrom.values.tolist() == ["1", "1", "X"]
        assert data.position.values.tolist() == [10, 20, 5]
        assert data.intensity_only.values.tolist() == [False, False, True]


def test_version_1_is_read_by_the_stages():
    cohort = Cohort(VERSION_1)
    np.testing.assert_array_equal(cohort.read("lrr", [0, 1]), LRR)
    assert cohort.chromosomes == {"1": slice(0, 2), "X": slice(2, 3)}
    assert (cohort.names[2], cohort.position[2], cohort.build) == ("cnvi3", 5, "GRCh37")


def first_release_store(tmp_path, text):
    """A store of `text`, read by the rules of 0.1.0, which recorded none."""
    (tmp_path / "s.txt").write_text(text)
    with mock.patch.object(survey, "survey_inputs", partial(survey.survey_inputs, rules=1)):
        store = run_ingest(tmp_path / "out", tmp_path / "s.txt").paths.cohort
    assert not verify(store).ok
    record = json.loads((store / "sources" / "zarr.json").read_text())
    del record["attributes"]["settings"]["rules"]
    (store / "sources" / "zarr.json").write_text(json.dumps(record))
    assert verify(store).ok
    return Cohort(store)


def test_a_first_release_store_has_nan_for_minus_infinity(tmp_path):
    text = "Name,Chr,Pos,LRR\na,1,5,-9\nb,1,6,-Infinity\n"
    lrr = first_release_store(tmp_path, text).read("lrr", [0])
    np.testing.assert_array_equal(lrr, [[-9, np.nan]])


def test_a_first_release_store_keeps_accessions(tmp_path):
    cohort = first_release_store(tmp_path, "Chr,Pos,LRR\nNC_000001.11,5,0\n")
    assert cohort.names.tolist() == ["NC_000001.11:5"]


def test_a_first_release_store_did_not_read_probeset(tmp_path):
    cohort = first_release_store(tmp_path, "ProbeSet,Chr,Pos,LRR\nS-3WRNV,1,5,0\n")
    assert cohort.names.tolist() == ["1:5"]


def test_clusters_of_version_1_serve_as_a_reference():
    clusters = read_clusters(VERSION_1.with_name("clusters-1.zarr"))
    assert (clusters.intensities, clusters.arrays) == (RAW, 96)
    theta, r = clusters.at(pl.Series(["cnvi2", "new", "rs1"]))
    np.testing.assert_array_equal(theta.T, [[np.nan] * 3, [np.nan] * 3, [0.0625, 0.5, 0.875]])
    np.testing.assert_array_equal(r.T, [[2, 2, 2], [np.nan] * 3, [1, 1.5, 0.75]])


def unpack(name, tmp_path):
    with tarfile.open(VERSION_1.with_name(name)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            data, path = archive.extractfile(member).read(), tmp_path / member.name
            if path.suffix in (".json", ".yaml", ".tsv"):
                data = data.replace(b"/tmp/report/release-0.1.0", bytes(tmp_path))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    return Layout(tmp_path / "results")


def test_results_of_version_1_open_and_plot(tmp_path):
    """A simulated family's two stores and main tables."""
    paths = unpack("results-1.tar.xz", tmp_path)
    genotypes = read_table(paths.genotypes).drop("region", "chrom", "start", "end")
    call = read_table(paths.calls, columns.CALLS).sort("n_markers").row(-1, named=True)
    for data in gflflow.open_results(paths.root), xarray.open_zarr(paths.results):
        copies = data.copy_number.sel(sample=genotypes.columns)
        np.testing.assert_array_equal(copies.T, genotypes.cast(pl.Float64))
        own = data.sel(sample=call["sample"], region=call["region"]).load()
        assert float(own.dosage) == pytest.approx(call["copy_number"], abs=0.1)
        inside = (own.position >= call["start"]) & (own.position <= call["end"])
        lrr = own.lrr_corrected[(inside & (own.chrom == call["chrom"])).values]
        assert float(lrr.mean()) == pytest.approx(call["mean_lrr"], abs=0.05)
    plot(paths.root, call["region"], tmp_path / "a.svg", family="F1")
    assert f"{call['copy_number']} cop" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_a_reference_of_version_1_serves_later_arrays(tmp_path):
    """Of 30 simulated people, a third of whom have a deletion. So has S31, of the later two."""
    paths, reference = unpack("reference-1.tar.xz", tmp_path), tmp_path / "reference"
    assert Group(reference).attributes["format_version"] == 1
    run_stages(STAGES, out=paths.root, inputs=[tmp_path / "later.zarr"], reference=reference)
    check_run(paths)
    calls, qc = read_table(paths.calls, columns.CALLS), read_table(paths.qc, columns.QC)
    assert calls["sample", "region", "copy_number"].rows() == [("S31", "21:26035049-26512298", 1)]
    assert (qc["lrr_sd_corrected"] < 0.65 * qc["lrr_sd"]).all()

    results = gflflow.open_results(paths.root)
    assert Group(paths.results).attributes["format_version"] == 2
    assert results.call_sample.values.tolist() == ["S31"]
    assert results.call_minor_copy_number.values.tolist() == [0] and not results.sizes["mosaic"]


@pytest.fixture
def first_run(tmp_path):
    """A simulated family with a de novo gain, as 0.1.0 ran it, less its logs and its report."""
    return unpack("run-0.1.0.tar.xz", tmp_path)


def test_a_run_of_the_first_release_verifies_and_plots(first_run, tmp_path):
    assert verify(first_run.root).ok
    plot(first_run.root, "22:23567302-26293062", tmp_path / "a.svg", family="F1")
    text = (tmp_path / "a.svg").read_text(encoding="utf-8")
    for words in "F1-04", "3 copies, de novo", "2 copies (3)", "3 copies (1)", "not tested":
        assert words in text
    signals = StoredSignals(first_run, load_results(first_run).members)
    inside = signals.loci.within("22", 23_567_302, 26_293_062)
    called = float(read_table(first_run.calls)["mean_lrr"].item())
    assert np.nanmean(signals.lrr("F1-04", inside)) == pytest.approx(called, abs=0.03)
    with pytest.raises(gflflow.InputError, match="gflflow rerun"):
        gflflow.open_results(first_run.root)


def test_a_run_of_the_first_release_reruns_and_keeps_every_column(first_run, cli):
    before = {path.name: read_table(path).columns for path in first_run.root.glob("*.tsv")}
    exports = {path.name for path in first_run.exports.iterdir()}
    printed = cli("rerun", first_run.root, "--cores", 1).stdout
    assert f"Version of gflflow was 0.1.0, and is {gflflow.__version__}." in printed
    assert "Input" not in printed and "None" not in printed
    assert "Setting qc.max_contamination is new, and is 0.1." in printed
    assert "recurrent.tsv" not in printed.partition("Tables that differ")[2]
    after = {path.name: read_table(path).columns for path in first_run.root.glob("*.tsv")}
    assert all(set(names) <= set(after[name]) for name, names in before.items())
    assert exports <= {path.name for path in first_run.exports.iterdir()}
    assert gflflow.open_results(first_run.root).sizes["sample"] == 4
    assert verify(first_run.root).ok and first_run.report.exists()
