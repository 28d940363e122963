"""Calls and genotypes pass through the last stages in pieces, whose size changes no result."""

import gzip

import numpy as np
import polars as pl
import pytest

from gflflow import simulate
from gflflow.simulate.files import reference_panel
from gflflow.stages.shared import pieces
from gflflow.studies import harness
from tests.cohorts import Run


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "MOST_ROWS", 5)


def test_runs_are_as_long_as_they_may_be(small_pieces):
    runs = [(run.start, run.stop) for run in pieces.cut(np.array([2, 3, 0, 1, 9, 0, 5, 1]))]
    assert runs == [(0, 3), (3, 4), (4, 5), (5, 7), (7, 8)]
    assert list(pieces.cut(np.zeros(0, int))) == [slice(0, 0)]


def test_the_sorter_is_a_stable_sort_through_files(tmp_path, small_pieces):
    keys = np.random.default_rng(0).integers(0, 40, 90)
    table = pl.DataFrame({"key": keys, "text": [f"row {k}" for k in range(len(keys))]})
    sorter = pieces.Sorter(tmp_path / "a [b]*", 45)
    for piece in table.iter_slices(4):
        sorter.add(piece, piece["key"])
    assert len(list((tmp_path / "a [b]*").iterdir())) > 5
    assert pl.concat(sorter).equals(table.sort("key", maintain_order=True))
    assert all(len(piece) <= 5 or piece["key"].n_unique() == 1 for piece in sorter)


@pytest.mark.parametrize(
    ("design", "method", "subjects"),
    [
        ("pedigree", "refined", 12),
        ("pedigree", "paper", 12),
        ("replicates", "refined", 5),
        ("tumor", "refined", 2),
    ],
)
def test_files_do_not_depend_on_the_size_of_pieces(tmp_path, monkeypatch, design, method, subjects):
    cohort = simulate.simulate_cohort(design, 3, markers=6000, subjects=subjects)
    reference_panel(cohort).write_csv(catalog := tmp_path / "catalog.txt", separator="\t")

    def files(folder):
        paths = Run(cohort, folder, design=design, method=method).paths
        settings = {"inputs": [folder / "in.zarr"], "catalog": catalog, "method": method}
        harness.run_stages(("overlap", "exports", "report"), out=paths.root, **settings)
        found = [*paths.root.glob("*.tsv"), *paths.exports.iterdir(), paths.report]
        found += [path for path in paths.results.rglob("*") if path.is_file()]
        found += map(paths.notes, ("call", "mendel", "overlap", "exports"))
        texts = {str(path.relative_to(paths.root)): path.read_bytes() for path in found}
        del texts["ingest.tsv"]
        return texts

    whole = files(tmp_path / "whole")
    monkeypatch.setattr(pieces, "MOST_ROWS", 3)
    apart = files(tmp_path / "apart")
    assert whole["calls.tsv"].count(b"\n") > 9
    assert len({line.split(b"\t")[1] for line in whole["calls.tsv"].splitlines()[1:]}) > 1
    assert gzip.decompress(whole["exports/cnv.vcf.gz"]).count(b"PASS") > 3
    assert [name for name in whole | apart if whole.get(name) != apart.get(name)] == []
