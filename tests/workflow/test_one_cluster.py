"""The cluster that all stages of a `gflflow run` share."""

import os
import re
from urllib.request import ProxyHandler, build_opener

import pytest

from gflflow.cluster.shared import TINY, SharedCluster
from gflflow.layout import Layout
from gflflow.workflow.sources import cohort_shape
from tests.cluster.gate import Gate
from tests.runs import GFLFLOW, background, configure, tables, wait_until


def test_one_worker_and_one_dashboard_serve_every_stage(demo_study, demo_run, tmp_path):
    paths, gate = Layout(tmp_path / "run"), Gate(tmp_path / "gate")
    cluster = {"workers": "processes", "dashboard": "127.0.0.1:0"}
    config = configure(demo_study / "config.yaml", paths.root, cluster=cluster)
    command = *GFLFLOW, "run", "--config", config, "--cores", 1
    with background(*command, env=os.environ | gate.environment) as run:
        link = re.fullmatch(r"Dashboard: (http://127\.0\.0\.1:\d+)/status\n", run.stdout.readline())

        def page(name):
            return build_opener(ProxyHandler({})).open(f"{link[1]}/{name}", timeout=60).read()

        wait_until(gate.arrivals, run)
        assert not paths.ingested.exists()
        assert b"bokeh" in page("status")
        gate.open()
        wait_until(paths.mendel.exists, run)
        assert page("health") == b"ok"
        output = run.communicate(timeout=300)[0]
    assert run.returncode == 0, output
    assert "Dashboard" not in output
    assert len(gate.arrivals()) == 1
    assert tables(paths) == tables(demo_run)


def test_only_a_tiny_run_goes_without_dask(make_job, tmp_path):
    job, cluster = make_job("ingest", tmp_path), SharedCluster()
    try:
        assert cluster.client_for(job, 10, TINY // 10 - 1) is None
        client = cluster.client_for(job, 10, TINY // 10)
        assert client.status == "running"
        assert cluster.client_for(make_job("call", tmp_path), 1, 1) is client
    finally:
        cluster.close()


def test_the_size_of_a_cohort_is_guessed_from_its_files(demo_study, demo_run):
    arrays, loci = cohort_shape([demo_run.cohort])
    assert (arrays, loci) == (12, 6000)
    files, values = cohort_shape([demo_study / "FinalReport.txt"])
    assert files * values == pytest.approx(arrays * loci, rel=0.5)
