"""Matching arrays to sheets and pedigrees, on made and on real data."""

import gzip
import unicodedata

import numpy as np
import polars as pl
import pytest

from gflflow.errors import InputError
from gflflow.store import Cohort
from gflflow.store.verify import verify
from tests.store import exports
from tests.store.exports import make_truth, run_ingest


def run_with(tmp_path, ids=("S1", "S2", "S3"), layout=exports.per_sample, **tables):
    layout(make_truth(ids), tmp_path / "in")
    for name, text in tables.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    job = run_ingest(
        tmp_path / "out", tmp_path / "in", **{name: tmp_path / name for name in tables}
    )
    return job, pl.read_parquet(job.paths.samples)


def test_a_sheet_tells_apart_files_with_one_inner_id(tmp_path):
    sheet = "File,ID,Patient,Role,Sex,Batch\n"
    sheet += "in/file2.txt,007,p,Tumour,F,b\nD:\\x\\file1.txt,NA,p,blood,,\nfile3,c,,,M,\n"
    job, samples = run_with(tmp_path, ["Sample1"] * 3, samples=sheet)
    assert Cohort(job.paths.cohort).samples == ["NA", "007", "c"]
    assert samples.drop("platform").rows() == [
        ("NA", 0, "p", 2, "", "normal"),
        ("007", 1, "p", 2, "b", "tumor"),
        ("c", 2, "c", 1, "", None),
    ]


def test_an_illumina_sheet_names_arrays_by_barcode(tmp_path):
    sheet = "[Header],,\nProject Name,x,\n[Data],,\nSample_ID,SentrixBarcode_A,SentrixPosition_A\n"
    sheet += "ann,200,R01C01\nbob,200,R09C01\n"
    job, samples = run_with(tmp_path, ["200_R01C01", "200_R02C01"], exports.wide, samples=sheet)
    assert samples["sample"].to_list() == ["ann", "200_R02C01"]
    assert [warning.rsplit(": ")[-1] for warning in job.warnings] == ["200_R02C01.", "bob."]


def test_a_sheet_row_for_a_whole_report_gives_its_batch(tmp_path):
    _, samples = run_with(
        tmp_path, layout=exports.final_report, samples="file,batch\nreport.txt,7\n"
    )
    assert samples.select("sample", "batch").rows() == [("S1", "7"), ("S2", "7"), ("S3", "7")]


def test_a_partial_pedigree_is_reported(tmp_path):
    accents = unicodedata.normalize("NFD", "Zoë")
    job, samples = run_with(tmp_path, ["a.CEL", accents, "x"], pedigree="F a dad Zoë 1\n")
    assert samples.select("subject", "sex").rows() == [("a", 1), ("Zoë", 2), ("x", 0)]
    assert [warning.rsplit(": ")[-1] for warning in job.warnings] == ["x.", "dad."]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pedigree": "F a 0 0 1\n"}, "matches none of the samples"),
        ({"samples": "sample,sex\na,M\n"}, "matches none of the samples"),
        ({"pedigree": "F S1 0 0 1\nG S1 0 0 1\n"}, "one of F_S1, G_S1"),
        ({"pedigree": "F S1 0 0 1\n", "samples": "sample,sex\nS1,F\n"}, "line 2: .* another sex"),
        ({"samples": "sample,subject,sex\nS1,p,F\nS2,p,M\n"}, "line 3: .* than line 2"),
        ({"samples": "file,sample\nfile1.txt,S2\n"}, "repeats the sample ID 'S2'"),
        ({"samples": "sample,exclude\nS1,no\nS2,maybe\n"}, "line 3: has 'maybe' under exclude"),
        ({"samples": "sample,exclude\nS1,1\nS2,1\nS3,1\n"}, "excludes every array"),
        (
            {"samples": "id,Sentrix ID,Sentrix Position\nS1,,\na,2.04E+11,R01C01\n"},
            "line 3: .* rounded",
        ),
        ({"samples": "sample;sex\n2,04E+11;M\n2,04E+11;F\n"}, r"line 3: has 2,04E\+11 .* rounded"),
        ({"pedigree": "F 2.04E+11 0 0 1\n"}, "rounded"),
        (
            {"samples": "id,sex,Parent1,Parent2\nS1,M,,\nS2,M,,\nS3,,S1,S2\n"},
            "line 4: .* of one sex",
        ),
        ({"samples": "id,sex,Parent1,Parent2\nS1,M,S2,\nS2,M,S1,\n"}, "own ancestor"),
        ({"samples": "id,subject,Replicate\nS1,a,S2\nS2,b,\n"}, "line 2: .* both 'a' and 'b'"),
        ({"pedigree": "[Data]\nSample_ID,Parent1,Parent2\nS1,S2,S3\n"}, "with --samples"),
    ],
)
def test_tables_that_contradict_the_data(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        run_with(tmp_path, **tables)


def test_excluded_arrays_stay_in_the_store_and_out_of_the_analysis(tmp_path):
    sheet = "sample,Exclude,sex\nS1,TRUE,M\nS2,no,\nS3,,\nS4,1,\nS55,yes,\n"
    ids = ["S1", "S2", "S3", "S4", "S5"]
    job, samples = run_with(tmp_path, ids, samples=sheet, pedigree="F S2 S1 S3 1\n")
    assert Cohort(job.paths.cohort).samples == ids
    assert samples.select("sample", "row").rows() == [("S2", 1), ("S3", 2), ("S5", 4)]
    assert job.skipped == ["The sample sheet excludes 2 arrays: S1, S4."]
    assert "Rows that say exclude, but match no array (1): S55." in job.warnings


@pytest.mark.parametrize(
    "sheet",
    [
        "sample,batch,sex\n#1,a,\n#2,,\n#3\t,a\n# a remark,,\n#another one,,\n",
        "# my study\nsample\n#1\n#2\n# a remark\n#3\n",
    ],
)
def test_ids_that_start_like_comments(tmp_path, sheet):
    job, samples = run_with(tmp_path, ["#1", "#2", "#3"], exports.final_report, samples=sheet)
    assert samples["sample"].to_list() == ["#1", "#2", "#3"]
    assert not [text for text in job.warnings if "sheet" in text or "comment" in text]


@pytest.mark.parametrize(
    ("tables", "lines"),
    [
        ({"samples": "sample,sex\nS1,M\n# S2,F\n"}, "3"),
        ({"pedigree": "#1 S2 0 0 1 -9\n# my own families\nF S1 0 0 1 -9\n"}, "1"),
    ],
)
def test_rows_taken_for_comments_are_named(tmp_path, tables, lines):
    job, _ = run_with(tmp_path, **tables)
    assert any(f"taken for comments: {lines}." in text for text in job.warnings)


@pytest.mark.parametrize("barcode", ["2.04123456789E+11", "204123456789.0", '"204,123,456,789"'])
def test_barcodes_that_keep_their_digits(tmp_path, barcode):
    sheet = (
        f"Sample_ID,SentrixBarcode_A,SentrixPosition_A\nann,{barcode},R01C01\nS2,2.04E+11,R02C01\n"
    )
    _, samples = run_with(tmp_path, ["204123456789_R01C01", "S2"], samples=sheet)
    assert samples["sample"].to_list() == ["ann", "S2"]


ILLUMINA = "[Data]\nSample_ID,Gender,Replicate,Parent1,Parent2\n"


def test_parents_and_replicates_in_illuminas_sheet(tmp_path):
    rows = ["kid,M,,mom2,dad", "mom,,mom2,,", "mom2,,,,", "mom3,F,mom2,,", "dad,,,,"]
    rows += ["half,,,dad,untyped", "lost,,,x,y"]
    ids = [row.split(",")[0] for row in rows]
    job, samples = run_with(tmp_path, ids, samples=ILLUMINA + "\n".join(rows))
    assert samples["subject"].to_list() == ["kid", "mom", "mom", "mom", "dad", "half", "lost"]
    assert samples["sex"].to_list() == [1, 2, 2, 2, 1, 0, 0]
    people = pl.read_parquet(job.paths.pedigree).drop_nulls("father")
    assert people["person", "father", "mother"].rows() == [
        ("kid", "dad", "mom"),
        ("half", "dad", "untyped"),
    ]
    (warning,) = job.warnings
    assert "the parents of lost were ignored" in warning
    assert not job.skipped


def test_a_pedigree_may_know_a_person_by_any_replicate(tmp_path):
    sheet = ILLUMINA + "S1,,S2,,\nS2,,,,\nS3,,,S1,\n"
    job, samples = run_with(tmp_path, samples=sheet, pedigree="F S3 0 S2 1\n")
    assert samples["subject"].to_list() == ["S2", "S2", "S3"]
    assert "Parent1 and Parent2 were not used" in job.skipped[0]


def test_columns_that_are_not_used_are_named(tmp_path):
    sheet = "id,replicate,Status,age,empty,father,sex\n1,1,case,5,,2,M\n2,1,control,35,,0,M\n"
    job, samples = run_with(tmp_path, ["1", "2"], samples=sheet)
    assert samples["subject"].to_list() == ["1", "2"]
    assert "not used: replicate, Status, age, father. To use its parents" in job.skipped[0]
    both = dict.fromkeys(("samples", "pedigree"), tmp_path / "samples")
    assert (
        run_ingest(tmp_path / "out", tmp_path / "in", **both).skipped[0].endswith("replicate, age.")
    )


def test_ids_that_repeat_across_families(tmp_path):
    sheet = "sample,subject\nS2,G_1\n"
    _, samples = run_with(tmp_path, ["F_1", "S2"], pedigree="F 1 0 0 1\nG 1 0 0 2\n", samples=sheet)
    assert samples.select("subject", "sex").rows() == [("F_1", 1), ("G_1", 2)]


@pytest.mark.parametrize(
    ("inputs", "tables", "samples", "subjects", "loci"),
    [
        ("two_trios", {"pedigree": "sample_data.csv"}, 6, 6, 11_780),
        ("two_trios", {"samples": "sample_data.csv", "markers": "SNP_info.csv"}, 6, 6, 11_780),
        ("replicates", {"pedigree": "scans.tsv"}, 77, 43, 3300),
        ("replicates", {"pedigree": "scans.tsv", "samples": "scans.tsv"}, 77, 43, 3300),
        ("cattle", {"pedigree": "Pedigree.csv", "markers": "umd.map.gz"}, 397, 397, 150),
        ("six_arrays", {}, 6, 6, 43_364),
        ("three_platforms", {}, 3, 3, 5015),
        ("formats/agilent", {}, 1, 1, 4985),
        ("formats/affy", {}, 1, 1, 15_848),
        ("formats/vcf", {}, 3, 3, 1998),
        ("formats/wide", {}, 4, 4, 1297),
        ("formats/penncnv", {}, 2, 2, 1498),
        ("formats/final_report/omni25_tab_crlf.txt", {}, 1, 1, 13_761),
    ],
)
def test_real_exports(shared, tmp_path, inputs, tables, samples, subjects, loci):
    folder = shared / "data" / inputs
    job = run_ingest(tmp_path, folder, **{name: folder / file for name, file in tables.items()})
    assert [job.figures[name] for name in ("samples", "subjects", "loci")] == [
        samples,
        subjects,
        loci,
    ]
    assert job.figures["human"] == (inputs not in ("cattle", "three_platforms"))


def test_the_real_trio_equals_what_polars_reads(shared, tmp_path):
    folder = shared / "data" / "trio"
    cohort = Cohort(run_ingest(tmp_path, folder, pedigree=folder / "trio.fam").paths.cohort)
    assert cohort.samples == ["father", "mother", "offspring"]
    for row, name in enumerate(cohort.samples):
        text = gzip.decompress((folder / f"{name}.txt.gz").read_bytes())
        table = pl.read_csv(text, separator="\t", infer_schema=False)
        table = pl.DataFrame({"Name": list(cohort.names)}).join(
            table, on="Name", maintain_order="left"
        )
        for signal, column in (("lrr", 4), ("baf", 5)):
            expected = table[:, column].cast(pl.Float64).cast(pl.Float32)
            np.testing.assert_array_equal(cohort.read(signal, [row])[0], expected)
    assert verify(tmp_path).ok


def test_a_real_report_with_a_map_of_two_name_columns(shared, tmp_path):
    report = shared / "data/formats/final_report/1m_comma_dotted_names.csv"
    job = run_ingest(tmp_path, report, markers=shared / "data/replicates/snps.tsv")
    cohort = Cohort(job.paths.cohort)
    sizes = {name: loci.stop - loci.start for name, loci in cohort.chromosomes.items()}
    assert sizes == {"21": 1000, "22": 1000, "X": 1000, "Y": 100, "XY": 100, "MT": 100}
    assert cohort.position[cohort.chromosomes["Y"]].max() < 60e6


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("tumor_dilution", "no marker names, positions"),
        ("formats/final_report/sheep_mock_no_lrr.txt", "no chromosomes.*--markers"),
        ("formats/final_report/610q_comma_all_columns.csv", "SNP_Map.txt.*--markers"),
    ],
)
def test_real_exports_that_lack_something(shared, tmp_path, path, message):
    with pytest.raises(InputError, match=message):
        run_ingest(tmp_path, shared / "data" / path)
