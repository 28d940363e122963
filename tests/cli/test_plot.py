"""`gflflow plot` and the report stage, on real runs."""

import re
import shutil
import subprocess
import sys
from collections import Counter
from xml.etree import ElementTree

import polars as pl
import pytest

import gflflow
from gflflow import InputError, columns
from gflflow.cli.plot import plot
from gflflow.stages import report
from gflflow.stages.shared.finished import load_results
from gflflow.tables import read_table, write_table
from gflflow.workflow.record import load_settings
from tests.cohorts import Run, blank
from tests.runs import copy_run


def words(path):
    return {"".join(node.itertext()) for node in ElementTree.parse(path).findall(".//{*}text")}


@pytest.fixture(scope="module")
def call(demo_run):
    return read_table(demo_run.calls, columns.CALLS).sort("quality").row(-1, named=True)


def test_a_family_is_drawn_from_the_command_line(cli, demo_run, tmp_path):
    cli("plot", demo_run.root, "chr22", "--family", "F2", "--out", tmp_path / "family.svg")
    samples = read_table(demo_run.qc)["sample"]
    assert words(tmp_path / "family.svg") & set(samples) == {s for s in samples if s[:2] == "F2"}


def test_a_region_shows_its_carriers_and_a_place_gives_the_same_figure(demo_run, call, tmp_path):
    region = read_table(demo_run.regions, columns.REGIONS).filter(region=call["region"]).row(0)
    plot(demo_run.root, region[0], tmp_path / "id.svg")
    plot(demo_run.root, "Chr{}:{:,}-{:,}".format(*region[1:4]), tmp_path / "place.svg")
    assert (tmp_path / "id.svg").read_bytes() == (tmp_path / "place.svg").read_bytes()
    assert {call["sample"], "Log R ratio", "B allele frequency"} <= words(tmp_path / "id.svg")
    calls = read_table(demo_run.calls, columns.CALLS).filter(
        pl.col("start") <= region[3], pl.col("end") >= region[2], chrom=region[1]
    )
    assert words(tmp_path / "id.svg") & set(read_table(demo_run.qc)["sample"]) <= {*calls["sample"]}


def test_a_region_shows_its_own_carriers_and_names_the_longest_call(demo_run, call, tmp_path):
    paths = copy_run(demo_run, tmp_path / "run")
    calls = read_table(paths.calls, columns.CALLS)
    own = calls.filter(region=call["region"])
    other = next(name for name in read_table(paths.qc)["sample"] if name not in own["sample"])
    inner = pl.DataFrame([call], calls.schema).with_columns(end="start", region=pl.lit("inner"))
    write_table(pl.concat([own, inner, inner.with_columns(sample=pl.lit(other))]), paths.calls)
    plot(paths.root, call["region"], tmp_path / "region.svg")
    assert other not in words(tmp_path / "region.svg")
    plot(paths.root, call["region"], tmp_path / "one.svg", [call["sample"]])
    assert "and 1 shorter call" in words(tmp_path / "one.svg")


@pytest.mark.parametrize(("name", "magic"), [("a.PNG", b"\x89PNG"), ("new/a.pdf", b"%PDF")])
def test_the_format_follows_the_name(demo_run, call, tmp_path, name, magic):
    plot(demo_run.root, call["region"], tmp_path / name, [call["sample"]])
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"region": "nowhere"}, "not a region"),
        ({"region": "5:1-9"}, "no chromosome '5'"),
        ({"region": "22:9-1"}, "ends before it starts"),
        ({"region": "22:900000000-900000100"}, "no marker in or near"),
        ({"samples": ["f1-02"]}, "no sample 'f1-02'.*'F1-02'"),
        ({"family": "F9"}, "no family 'F9'"),
        ({"out": "a.jpg"}, r"\.png, \.svg or \.pdf"),
        ({"run": "."}, "not a finished run"),
    ],
)
def test_a_mistake_is_explained(demo_run, tmp_path, change, message):
    given = {"run": demo_run.root, "region": "22", "out": "a.png"} | change
    with pytest.raises(InputError, match=message):
        plot(**given | {name: tmp_path / given[name] for name in ("run", "out")})
    assert not list(tmp_path.iterdir())


def test_the_cohort_is_drawn_with_its_genotypes_and_checks(demo_run, tmp_path):
    regions = read_table(demo_run.regions, columns.REGIONS).filter(linkage="autosomal")
    region = regions.sort("n_carriers").row(-1, named=True)
    nearly = f"{region['chrom']}:{region['start'] - 10}-{region['end'] + 10}"
    plot(demo_run.root, nearly, tmp_path / "a.svg")
    drawn = words(tmp_path / "a.svg")
    genotypes = read_table(demo_run.genotypes).filter(region=region["region"]).row(0)[4:]
    for copies, count in Counter(filter(None, genotypes)).items():
        assert f"{copies} {'copy' if copies == '1' else 'copies'} ({count})" in drawn
    (shown,) = (text for text in drawn if text.startswith("Hardy-Weinberg: p = "))
    assert float(shown.split()[-1]) == pytest.approx(region["hwe_p"], rel=0.06)
    assert "There is one batch." in drawn


def test_small_batches_keep_their_names(tmp_path):
    plates = pl.Series(["north", "south"] * 6)
    run = Run(blank(12, 3000, ("21",)), tmp_path, sheet={"batch": plates})
    labels = load_results(run.paths).members["batch"]
    assert [label.split()[-1] for label in labels] == plates.to_list()


def test_a_place_without_calls_shows_the_cohort_alone(demo_run, tmp_path):
    cohort = gflflow.open_cohort(demo_run.root)
    calls = pl.concat(read_table(path, columns.CALLS) for path in (demo_run.calls, demo_run.mosaic))
    spans = calls.filter(chrom="22")["start", "end"].rows()
    markers = cohort.position.values[cohort.chrom.values == "22"]
    free = next(at for at in markers if not any(a <= at <= b for a, b in spans))
    lines = plot(demo_run.root, f"22:{free}", tmp_path / "a.svg")
    assert "Nobody has a call there" in lines[0]
    assert {"Not a region of this run", "2 copies (12)"} <= words(tmp_path / "a.svg")


def test_plots_and_the_report_need_nothing_under_work(demo_run, call, make_job, tmp_path):
    paths = copy_run(demo_run, tmp_path / demo_run.root.name)
    job = make_job("report", paths.root)
    job.config = load_settings(paths)
    shutil.rmtree(paths.work)
    for name, run in ("a.svg", demo_run), ("b.svg", paths):
        plot(run.root, call["region"], tmp_path / name, family="F1")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    report.run(job)
    assert paths.report.read_text() == demo_run.report.read_text()

    (paths.results / "lrr_corrected/c.0.0").write_bytes(b"short!")
    with pytest.raises(InputError, match=r"c\.0\.0 is cut short.*rerun"):
        plot(paths.root, call["region"], tmp_path / "c.svg")
    node = paths.results / "zarr.json"
    node.write_text(re.sub(r'"format_version": \d+', '"format_version": 99', node.read_text()))
    with pytest.raises(InputError, match="has format version 99"):
        plot(paths.root, call["region"], tmp_path / "c.svg")


def test_the_report_stage_waits_for_no_large_library():
    heavy = {"matplotlib", "numba", "scipy", "xarray", "zarr"}
    code = f"import sys, gflflow.stages.report; sys.exit(sys.modules.keys() & {heavy} or None)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
