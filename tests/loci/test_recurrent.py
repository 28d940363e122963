"""Carriers of recurrent CNVs. Positions are in kb of GRCh37."""

import numpy as np
import polars as pl
import pytest

from gflflow.columns import CALLS
from gflflow.errors import InputError
from gflflow.human import LENGTHS
from gflflow.loci import describe_recurrent, find_recurrent, read_recurrent, recurrent_loci
from gflflow.stages.shared.results import marker_positions
from gflflow.store import Cohort
from gflflow.studies.harness import STAGES, run_stages
from gflflow.tables import read_table

MARKERS = {chrom: np.arange(5000, end, 5000) for chrom, end in LENGTHS["GRCh37"].items()}
LOCI = recurrent_loci("GRCh37")


def calls_of(*rows):
    kinds = {0: "loss", 1: "loss", 2: "cnloh", 3: "gain"}
    rows = [("A", chrom, 1000 * a, 1000 * b, n, kinds[n], 10.0 + n) for chrom, a, b, n in rows]
    names = "sample", "chrom", "start", "end", "copy_number", "type", "quality"
    return pl.DataFrame(rows, {name: CALLS[name] for name in names}, orient="row")


@pytest.mark.parametrize(
    ("calls", "named"),
    [
        ([], []),
        ([("22", 18_900, 21_460, 1)], ["22q11.2 proximal A-D"]),
        ([("22", 18_900, 20_300, 1)], ["22q11.2 proximal A-B"]),
        ([("22", 20_730, 21_460, 3)], ["22q11.2 central B-D"]),
        ([("22", 21_920, 22_960, 1)], ["22q11.2 distal"]),
        ([("22", 22_380, 23_270, 1)], []),  # IGL, which is half of the distal locus
        ([("22", 18_900, 21_460, 2)], []),
        ([("15", 22_750, 28_500, 1)], ["15q11-q13 BP1-BP3 (Prader-Willi/Angelman)"]),
        ([("15", 23_650, 28_500, 1)], ["15q11-q13 BP2-BP3 (Prader-Willi/Angelman)"]),
        ([("15", 23_650, 26_500, 1)], []),
        ([("15", 22_750, 23_200, 1)], ["15q11.2 BP1-BP2"]),
        ([("15", 30_950, 32_500, 1)], ["15q13.3 BP4-BP5"]),
        ([("15", 32_000, 32_500, 3)], ["15q13.3 (CHRNA7)"]),
        ([("15", 29_100, 32_500, 3)], ["15q13 BP3-BP5"]),
        ([("16", 28_500, 30_200, 1)], ["16p11.2 distal", "16p11.2 proximal"]),
        ([("16", 29_650, 29_900, 1)], []),
        ([("16", 29_650, 29_950, 1)], ["16p11.2 proximal"]),
        ([("16", 29_650, 29_850, 1), ("16", 30_000, 30_200, 1)], ["16p11.2 proximal"]),
        ([("16", 29_650, 29_850, 1), ("16", 30_000, 30_200, 3)], []),
        ([("16", 29_650, 29_850, 1), ("16", 29_700, 29_840, 0)], []),
        ([("16", 27_000, 29_600, 1), ("16", 30_250, 33_000, 1)], ["16p11.2 distal"]),
        ([("2", 51_100, 51_300, 1)], ["2p16.3 (NRXN1)"]),
        ([("2", 50_900, 51_050, 1)], []),  # intron 5
        ([("2", 51_255, 51_259, 1)], []),  # half of exon 2
        ([("2", 51_254, 51_259, 1)], ["2p16.3 (NRXN1)"]),
        ([("17", 1_200, 1_248, 1)], []),  # the tip of YWHAE's last exon
        ([("2", 51_100, 51_300, 3)], []),
        ([("2", 96_740, 97_300, 1)], []),  # over half, and ARID5A, but not LMAN2L
        ([("2", 96_900, 97_450, 1)], ["2q11.2"]),
        ([("8", 7_000, 9_000, 1)], []),
        ([("8", 10_500, 11_800, 1)], ["8p23.1"]),
        ([("22", 50_800, 51_200, 1)], []),
        ([("22", 50_000, 50_700, 1), ("22", 50_720, 51_200, 1)], ["22q13 (SHANK3)"]),
        ([("22", 50_000, 50_700, 1), ("22", 50_800, 51_200, 1)], []),
        ([("17", 1_260, 1_400, 3)], []),
        ([("17", 1_200, 1_400, 3)], ["17p13.3 (YWHAE)"]),
        ([("17", 1_260, 1_400, 1)], ["17p13.3 (YWHAE)"]),
    ],
)
def test_criteria_and_names(calls, named):
    assert find_recurrent(calls_of(*calls), LOCI, MARKERS)["locus"].to_list() == named


def test_pieces_count_together_within_a_sample():
    pieces = calls_of(
        ("22", 19_000, 19_900, 1), ("22", 19_905, 19_915, 0), ("22", 19_920, 21_500, 1)
    )
    found = find_recurrent(pieces, LOCI, MARKERS)
    assert found.drop("chrom", "start", "end").rows() == [
        ("A", "22q11.2 proximal A-D", "loss", 1, 11, 1)
    ]
    assert "not for diagnosis" in describe_recurrent(found)[0]
    apart = find_recurrent(pieces.with_columns(sample=pl.Series(["A", "A", "B"])), LOCI, MARKERS)
    assert apart["sample"].to_list() == ["B", "A"]
    assert apart["coverage"].to_list() == pytest.approx([1547 / 2429, 878 / 1212], abs=0.001)


def test_loci_without_enough_markers_have_a_row_with_no_sample():
    markers = {chrom: position for chrom, position in MARKERS.items() if chrom != "X"}
    sixteen = markers["16"]
    markers["16"] = sixteen[(sixteen < 29_800_000) | (sixteen > 30_300_000)]
    markers["3"] = markers["3"][::50]
    found = find_recurrent(calls_of(("3", 195_750, 197_300, 1)), LOCI, markers)
    assert found["sample", "locus"].rows() == [
        ("A", "3q29"),
        (None, "3q29"),
        (None, "16p11.2 proximal"),
        (None, "Xp22.31 (STS)"),
    ]
    assert found["coverage"][2:].to_list() == pytest.approx([140 / 550, 0], abs=0.001)
    assert "too few markers at 3 recurrent loci" in describe_recurrent(found)[1]


def test_the_real_22q11_deletion_is_named_once(shared, tmp_path):
    folder = shared / "data/two_trios"
    files = {"markers": folder / "SNP_info.csv", "pedigree": folder / "sample_data.csv"}
    paths = run_stages(STAGES, out=tmp_path, inputs=[folder / "Final*"], **files)
    markers = marker_positions(Cohort(paths.cohort))
    found = find_recurrent(read_table(paths.calls, CALLS), recurrent_loci("hg18"), markers)
    ((*carrier, _, coverage),) = found.drop_nulls("sample").drop("chrom", "start", "end").rows()
    assert carrier == ["22169_01", "22q11.2 proximal A-D", "loss", 1] and coverage > 0.95
    unseen = set(found.filter(pl.col("sample").is_null())["locus"])
    assert "16p11.2 proximal" in unseen and carrier[1] not in unseen


def test_a_users_table_sets_its_own_criteria(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text(
        "Locus;Chr;Start;End;Type;min coverage;min_length;Note\n"
        "007;chr5;1000001;2000000;DEL;80%;;x\n"
        ";23;1000001;2000000;;;;\n"
        "long;6;1000001;1100000;dup;;500000;\n"
    )
    loci, notes = read_recurrent(path, "hg19")
    assert notes == [f"{path}: these columns were ignored: Note."]
    for calls, named in (
        ([("5", 1000, 1900, 1), ("XY", 1000, 1600, 3)], ["007", "X:1000001-2000000"]),
        ([("5", 1000, 1700, 1), ("6", 1090, 1600, 3)], ["long"]),
        ([("5", 1000, 1900, 3), ("6", 1000, 1400, 3), ("X", 1000, 1400, 1)], []),
    ):
        assert find_recurrent(calls_of(*calls), loci, MARKERS)["locus"].to_list() == named


def test_a_bed_file_counts_from_zero_and_may_give_the_type_as_its_score(tmp_path):
    (tmp_path / "a.bed").write_text("chr5\t1000\t2000\tfirst\tDUP\nchr6\t1000\t2000\n")
    loci, notes = read_recurrent(tmp_path / "a.bed")
    assert not notes and loci["locus", "start", "type", "min_coverage"].rows() == [
        ("first", 1001, "gain", 0.5),
        ("6:1001-2000", 1001, None, 0.5),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chrom start end\n", "no regions"),
        ("chrom start end type\n1 5 9 inv\n", "line 2: gives the type as 'inv'. Write loss or"),
        ("chrom start end min_coverage\n1 5 9 50\n", "line 2: .* '50'. Write a share"),
        ("chrom start end build\n1 5 9 hg38\n", "is in GRCh38, but the markers are in GRCh37"),
        ("chrom start end\n1 5 9\n21 90000000 91000000\n", "line 3: .* beyond the end"),
        ("name location\nx chr1:5-9\n", "neither a header"),
    ],
)
def test_faults_in_a_list_are_explained(tmp_path, text, message):
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recurrent(tmp_path / "list.txt", "hg19")
