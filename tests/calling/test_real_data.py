"""Known answers in real arrays."""

import json
import subprocess
import sys

import polars as pl
import pytest

from benchmarks import hapmap
from gflflow import columns
from gflflow.layout import Layout
from gflflow.studies.harness import STAGES, run_stages
from gflflow.tables import read_table
from tests.consistency import check_run

TRIO = {
    ("3", 3974670, 4071644): {"offspring": 1},
    ("11", 81181640, 81194909): {"father": 1, "offspring": 1},
    ("20", 10440279, 10511908): {"father": 1, "offspring": 1},
    # PennCNV ends this at 55193702, but the next markers have no signal in the son either.
    ("11", 55127597, 55204003): {"father": 1, "mother": 1, "offspring": 0},
}


def calls_of(out, **settings):
    check_run(paths := run_stages(STAGES, out=out, **settings))
    return read_table(paths.calls, columns.CALLS)


def touching(calls, chrom, start, end):
    return calls.filter(pl.col("chrom") == chrom, pl.col("start") <= end, pl.col("end") >= start)


def test_the_trio_from_the_command_line(cli, shared, tmp_path):
    data = shared / "data"
    files = (
        "--pedigree",
        data / "trio/trio.fam",
        "--catalog",
        data / "hapmap3/hm3_cnv_submission.txt",
    )
    cli("run", *sorted(data.glob("trio/*.txt.gz")), *files, "--out", tmp_path)
    check_run(paths := Layout(tmp_path))
    calls = read_table(paths.calls, columns.CALLS)
    for span, carriers in TRIO.items():
        found = touching(calls, *span)
        assert dict(found["sample", "copy_number"].rows()) == carriers
        assert set(found["chrom", "start", "end"].rows()) == {span}
    assert len(calls) <= 25 and "X" not in calls.filter(pl.col("quality") >= 10)["chrom"]
    assert calls.filter(inheritance="de_novo")["start"].to_list() == [3974670]
    assert read_table(paths.mendel_errors)["start", "kind"].rows() == [("3974670", "de_novo")]
    assert {"HM3_CNP_600", "HM3_CNP_593"} <= set(read_table(paths.overlap)["catalog_id"])
    assert read_table(paths.qc)["inferred_sex"].to_list() == ["male", "female", "male"]


def test_the_trio_by_the_papers_rule(shared, tmp_path):
    trio = shared / "data/trio"
    calls = calls_of(tmp_path, inputs=[trio / "*.gz"], pedigree=trio / "trio.fam", method="paper")
    for span, carriers in TRIO.items():
        assert dict(touching(calls, *span)["sample", "copy_number"].rows()) == carriers
    assert calls.filter(inheritance="de_novo")["chrom"].to_list() == ["3"]
    assert "X" not in calls["chrom"]


@pytest.fixture(scope="module")
def two_trios(shared, tmp_path_factory):
    folder = shared / "data/two_trios"
    files = {"markers": folder / "SNP_info.csv", "pedigree": folder / "sample_data.csv"}
    return calls_of(tmp_path_factory.mktemp("two_trios"), inputs=[folder / "Final*"], **files)


def test_the_22q11_deletion_is_de_novo(two_trios):
    # Three markers inside it read zero copies, where the father passed on a deletion of his own.
    found = touching(two_trios, "22", 17_100_000, 19_700_000).filter(pl.col("n_markers") > 3)
    # The father's array has waves at the repeats, which make two doubtful calls.
    found = found.filter(pl.col("quality") >= 10)
    assert set(found["sample", "copy_number", "inheritance"].rows()) == {("22169_01", 1, "de_novo")}
    assert len(found) == 1 and found["n_markers"].sum() > 600


def test_a_child_is_not_made_to_lose_again_what_its_own_deletion_covers(two_trios):
    """At GSTT1, one father's deletion ends a marker before everyone else's."""
    calls = touching(two_trios, "22", 22.67e6, 22.72e6)
    assert calls.filter(sample="12287_01")["copy_number"].to_list() == [1]
    assert calls.filter(copy_number=0)["mean_lrr"].max() < -2


@pytest.mark.parametrize(("guided", "least"), [(False, 15), (True, 19)])
def test_six_arrays_against_hapmap_3(shared, tmp_path, guided, least):
    data = shared / "data"
    catalog, sheet = data / "hapmap3/hm3_cnv_submission.txt", data / "six_arrays.csv"
    settings = {"catalog": catalog, "samples": sheet, "calling": {"catalog_regions": guided}}
    calls = calls_of(tmp_path, inputs=[data / "six_arrays/*.gz"], **settings)
    table = hapmap.score(calls, Layout(tmp_path).cohort, catalog)
    cnvs, normal = table.filter(pl.col("copies") != 2), table.filter(copies=2)
    assert (len(cnvs), len(normal)) == (31, 165)
    assert cnvs["right"].sum() >= least and normal["called"].sum() <= 4 + guided
    # This array's waves are so large that its deletion needs the catalog.
    assert cnvs.filter(cnp_id="HM3_CNP_434", sample="NA12892")["right"].item() or not guided


def test_real_replicates_are_called_by_subject_with_the_right_sex(shared, tmp_path):
    folder = shared / "data/replicates"
    files = {"samples": folder / "scans.tsv", "markers": folder / "snps.tsv"}
    calls = calls_of(tmp_path, inputs=[folder / "*.gz"], design="replicates", **files)
    qc = read_table(Layout(tmp_path).qc)
    assert len(calls) and set(calls["sample"]) <= set(qc["subject"])
    assert (qc["declared_sex"] == qc["inferred_sex"]).all()
    assert len(read_table(Layout(tmp_path).concordance)) == 77 - 43


@pytest.mark.parametrize(
    ("scenario", "floors"),
    [
        ("unrelated", {"marker_tpr": 94}),
        ("families", {"genotype_accuracy": 94}),
        ("tumor", {"marker_tpr": 90, "specificity": 99.8}),
    ],
)
def test_planted_events_in_real_noise(shared, tmp_path, scenario, floors):
    """One seed, to catch a regression. The targets are means, measured in the benchmarks."""
    pytest.importorskip("pandas")

    def yardstick(*arguments):
        command = [sys.executable, shared / "yardstick.py", *arguments]
        return subprocess.run(command, check=True, capture_output=True).stdout

    yardstick("make", scenario, tmp_path, "--seed", "7")
    settings = {"families": {"pedigree": tmp_path / "pedigree.fam"}, "tumor": {"design": "tumor"}}
    calls_of(tmp_path / "run", inputs=[tmp_path / "signals"], **settings.get(scenario, {}))
    score = json.loads(yardstick("score", tmp_path, tmp_path / "run/calls.tsv"))
    assert all(score[name] >= floor for name, floor in floors.items()), score
    assert score["marker_fdr"] <= 2 and score["false_calls"] <= 0.05 * score["calls"], score


def test_three_platforms_without_baf_give_one_call_set(shared, tmp_path):
    files = sorted((shared / "data/three_platforms").glob("*.tsv"))
    (tmp_path / "sheet.csv").write_text("file,subject\n" + "".join(f"{f.name},T\n" for f in files))
    calls = calls_of(tmp_path / "run", inputs=files, samples=tmp_path / "sheet.csv")
    assert set(calls["sample"]) == {"T"}
    assert len(read_table(Layout(tmp_path / "run").concordance)) == 3
