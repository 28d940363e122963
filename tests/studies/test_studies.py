import os
import subprocess

import polars as pl

from gflflow.studies.rivals import has_cbs
from gflflow.tables import read_table
from tests.runs import GFLFLOW


def test_a_quick_run_gives_every_table_and_plot_though_its_reader_leaves(tmp_path):
    cbs = has_cbs()
    assert cbs or not os.environ.get("CI"), "R with DNAcopy is not installed"
    command = [*GFLFLOW, "studies", "--out", tmp_path, "--quick"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert cbs or "CBS was skipped" in process.stdout.readline()
        assert "PennCNV was skipped" in process.stdout.readline()
        process.stdout.close()
    assert process.returncode == 0
    page = (tmp_path / "studies.md").read_text()
    assert "simulated to the same design" in page
    for name in ("normals", "tumors", "platforms", "pedigrees"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"({name}.tsv)" in page and len(read_table(tmp_path / f"{name}.tsv")) >= 4
    table = read_table(tmp_path / "normals.tsv", {"tpr": pl.Float64}).filter(markers="50")
    lassos = {"fused lasso", "fused lasso, no outliers", "group fused lasso"}
    assert set(table["method"]) == lassos | ({"CBS", "refined"} if cbs else {"refined"})
    assert "(91.19) |" in page  # the paper's figure, beside ours
    assert table["tpr"].min() > 85


def test_a_folder_without_penncnv_is_refused(cli, tmp_path):
    result = cli("studies", "--out", tmp_path, "--penncnv", tmp_path, check=False)
    assert result.returncode and "detect_cnv.pl" in result.stderr
