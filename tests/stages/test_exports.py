import subprocess

import numpy as np
import polars as pl
import pytest

import gflflow
from gflflow import columns
from gflflow.export.layers import flatten
from gflflow.export.names import as_word, spell
from gflflow.export.vcf import DEFINITIONS, _dosages
from gflflow.readers.calls import read_calls
from gflflow.stages import exports
from gflflow.stages.shared.pieces import whole_samples
from gflflow.tables import read_table
from tests.runs import succeed
from tests.stages.finished_run import DAD, MOM, OTHER, SON, finish_calling


@pytest.fixture(scope="module")
def folder(tmp_path_factory, make_job):
    job = make_job("exports", tmp_path_factory.mktemp("run"))
    finish_calling(job.paths)
    exports.run(job)
    assert "names.tsv" in job.warnings[0]
    return job.paths.exports


@pytest.fixture
def run(tool, folder):
    def lines(program, *arguments):
        result = subprocess.run(
            [tool(program), *map(str, arguments)], cwd=folder, capture_output=True, text=True
        )
        assert (result.returncode, result.stderr) == (0, ""), result.stdout
        return result.stdout.splitlines()

    return lines


def test_bcftools_reads_the_vcf(run):
    assert run("bcftools", "query", "-l", "cnv.vcf.gz") == [DAD, MOM, SON, OTHER]
    layout = "%CHROM %POS %END %ALT %SVLEN %SVCLAIM %CIPOS %CIEND[ %GT=%CN]\n"
    assert run("bcftools", "query", "-f", layout, "cnv.vcf.gz") == [
        "2 2999 6000 <DEL> 3001 D -999,0 0,999 0/1=1 0/1=1 1/1=0 ./.=.",
        "10 999 4000 <DEL>,<DUP> 3001,3001 D,D 0,0,0,0 0,999,0,999 0/0=2 0/0=2 0/2=3 0/1=1",
        "X 99 300 <DEL> 201 D 0,0 0,699 0/0=2 0/0=2 0/1=1 0/0=2",
        "X 14999 20000 <DUP> 5001 D -999,0 0,0 0=1 0/1=3 1=2 .=.",
    ]
    indexed = run("bcftools", "query", "-r", "2:5000", "-f", "%ID[ %CNQ]\n", "cnv.vcf.gz")
    assert indexed == ["R1 . . 31.2 ."]


def test_dosages_reach_plink_2(run, tmp_path):
    assert run("bcftools", "query", "-f", "%ID[ %DS=%CND]\n", "cnv.vcf.gz") == [
        "R1 0.9=1.1 1=1 2=0 0.45=1.55",
        "R3 0,0=2 0,0=2 0,1=3 1,0=1",
        "R5 0=2 0=2 1=1 0=2",
        "R4 0=1 1=3 1=2 .=.",
    ]
    split = tmp_path / "split.vcf"
    run("bcftools", "view", "-s", f"{MOM},{SON},{OTHER}", "-o", tmp_path / "some.vcf", "cnv.vcf.gz")
    norm = ["bcftools", "norm", "-m", "-any", "-o", split, tmp_path / "some.vcf"]
    subprocess.run(norm, check=True, capture_output=True)
    run(
        "plink2",
        "--vcf",
        split,
        "dosage=DS",
        "--autosome",
        "--export",
        "A",
        "--out",
        tmp_path / "p",
    )
    references = pl.read_csv(tmp_path / "p.raw", separator="\t")[:, 6:].to_numpy()
    assert 2 - references == pytest.approx(np.array([[1, 0, 0], [2, 0, 1], [0.45, 1, 0]]), abs=1e-3)


def test_annotators_get_one_allele_in_each_record_and_only_carriers(run, folder):
    layout = "%ID %POS %END %ALT %SVTYPE %CIPOS[ %GT]\n"
    assert run("bcftools", "query", "-f", layout, "events.vcf.gz") == [
        "R1:DEL 2999 6000 <DEL> DEL -999,0 0/1 0/1 1/1 0/0",
        "R3:DEL 999 4000 <DEL> DEL 0,0 0/0 0/0 0/0 0/1",
        "R3:DUP 999 4000 <DUP> DUP 0,0 0/0 0/0 0/1 0/0",
        "R5:DEL 99 300 <DEL> DEL 0,0 0/0 0/0 0/1 0/0",
        "R4:DUP 14999 20000 <DUP> DUP -999,0 0/0 0/1 0/1 0/0",
    ]
    assert (folder / "events.bed").read_text().replace("\t", " ").splitlines() == [
        "10 999 4000 DEL",
        "10 999 4000 DUP",
        "2 2999 6000 DEL",
        "X 99 300 DEL",
        "X 14999 20000 DUP",
    ]


def test_failed_arrays_can_be_left_out_and_plink_gets_the_phenotype(make_job, run, tmp_path):
    pedigree = tmp_path / "pedigree.csv"
    pedigree.write_text(
        f"id,father,mother,affected\n{DAD},,,no\n{MOM},,,no\n{SON},{DAD},{MOM},yes\n"
    )
    job = make_job("exports", tmp_path / "run", pedigree=pedigree, exports={"passed_only": True})
    finish_calling(job.paths, failed=[MOM])
    exports.run(job)
    folder = job.paths.exports
    assert [line.split("\t")[1:] for line in (folder / "plink.fam").read_text().splitlines()] == [
        ["a_b/c_2", "0", "0", "1", "1"],
        [SON, "a_b/c_2", "0", "1", "2"],
        [OTHER, "0", "0", "0", "-9"],
    ]
    for name in "calls.rawcnv", "plink.cnv", "calls.bed", "segments.seg":
        assert SON in (text := (folder / name).read_text()) and MOM not in text
    for name in "cnv.vcf.gz", "events.vcf.gz":
        assert run("bcftools", "query", "-l", folder / name)[1:] == [SON, OTHER]
    assert job.skipped == [f"The exports leave out 1 sample that failed QC: {MOM}."]


def test_a_missing_dosage_survives_splitting_a_record(tool, tmp_path):
    cells = _dosages(columns.NO_CALL, 2, ("DEL", "DUP")), _dosages(1.0, 0, ("DEL", "DUP"))
    head = f"##fileformat=VCFv4.4\n##contig=<ID=1>\n{DEFINITIONS}"
    names = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b\n"
    record = (
        f"1 5 . N <DEL>,<DUP> . . END=9 GT:DS:CND ./.{cells[0].decode()} .{cells[1].decode()}\n"
    )
    (tmp_path / "a.vcf").write_text(head + (names + record).replace(" ", "\t"))
    split = succeed(tool("bcftools"), "norm", "-m", "-any", tmp_path / "a.vcf").stdout
    assert [line.split("\t")[9:] for line in split.splitlines()[-2:]] == [["./.:.:.", ".:.:1"]] * 2


def test_a_nested_call_cuts_the_one_around_it(make_job, run, tmp_path):
    job = make_job("exports", tmp_path)
    planted = {
        "outer": ("2", 2000, 12_000, "gain", "autosomal", {SON: 3, MOM: 3}),
        "inner": ("2", 5000, 7000, "gain", "autosomal", {SON: 6}),
        "whole": ("X", 1000, 20_000, "gain", "X", {SON: 2}),
        "block": ("XY", 8500, 9500, "gain", "autosomal", {SON: 3}),
    }
    finish_calling(job.paths, planted, flags={"inner": "centromere;batch_effect"})
    exports.run(job)
    expected = [
        ("2", 2000, 4000, 3, 3),
        ("2", 5000, 7000, 3, 6),
        ("2", 8000, 12_000, 5, 3),
        ("X", 1000, 8000, 8, 2),
        ("X", 8500, 9500, 2, 3),
        ("X", 10_000, 20_000, 11, 2),
    ]

    def lines(name):
        text = (job.paths.exports / name).read_text(encoding="utf-8")
        return [line.split("\t") for line in text.splitlines() if SON in line]

    spans = [(chrom, start, end) for chrom, start, end, *_ in expected]
    assert [(c, int(a) + 1, int(b)) for c, a, b, *_ in lines("calls.bed")] == spans
    assert (
        sorted((c, int(a), int(b)) for _, c, a, b, *_ in lines("segments.seg") if c == "X")
        == spans[3:]
    )
    assert sorted(line[0].split(" startsnp")[0] for line in lines("calls.rawcnv")) == sorted(
        f"chr{chrom}:{a}-{b} numsnp={n} length={b - a + 1:,} "
        f"state{(3, 5, 6)[min(k, 4) - 2]},cn={k} {SON}"
        for chrom, a, b, n, k in expected
    )
    assert "startsnp=rs2_8000 endsnp=rs2_12000" in lines("calls.rawcnv")[1][0]
    plink = "plink1", "--noweb", "--allow-no-sex", "--cfile", job.paths.exports / "plink"
    printed = run(*plink, "--cnv-check-no-overlap", "--cnv-write", "--out", tmp_path / "p")
    assert any("No overlapping" in line for line in printed)
    layout = "%FLAGS[ %CN]\n"
    inner = run(
        "bcftools", "query", "-i", 'ID="inner"', "-f", layout, job.paths.exports / "cnv.vcf.gz"
    )
    assert inner == ["centromere,batch_effect 2 2 6 2"]


@pytest.mark.parametrize("seed", range(3))
def test_after_flattening_each_marker_has_its_shortest_span(seed):
    rng = np.random.default_rng(seed)
    position = np.arange(1, 61) * 10
    first = rng.integers(0, 50, 24)
    spans = pl.DataFrame(
        {"sample": np.sort(rng.choice(list("abc"), 24)), "chrom": "1", "start": position[first]}
        | {"end": position[np.minimum(first + rng.integers(0, 25, 24), 59)]}
    ).with_columns(n_markers=(pl.col("end") - pl.col("start")) // 10 + 1, id=pl.int_range(24))
    pieces = whole_samples(spans.iter_slices(5))
    flat = pl.concat(flatten(piece, {"1": slice(0, 60)}, position) for piece in pieces)

    def by_marker(table):
        return table.with_columns(at=pl.int_ranges("start", pl.col("end") + 1, 10)).explode("at")

    shortest = by_marker(spans).sort("n_markers", "id").unique(["sample", "at"], keep="first")
    key = "sample", "at", "id"
    assert sorted(by_marker(flat)[key].rows()) == sorted(shortest[key].rows())
    assert flat["n_markers"].sum() == len(shortest)


def test_plink_reads_every_loss_and_gain(run, tmp_path):
    plink = "plink1", "--noweb", "--allow-no-sex", "--cfile", "plink"
    run(*plink, "--cnv-write", "--out", tmp_path / "all")
    assert len((tmp_path / "all.cnv").read_text().splitlines()) == 1 + 8
    run(*plink, "--cnv-dup", "--out", tmp_path / "gains")
    rows = [line.split() for line in (tmp_path / "gains.cnv.indiv").read_text().splitlines()[1:]]
    assert {row[1]: row[3] for row in rows} == {"a_b/c_2": "0", "_=1+1": "1", SON: "2", OTHER: "0"}


def test_plinks_map_is_the_one_it_would_make(run, folder, tmp_path):
    run("plink1", "--noweb", "--cnv-list", "plink.cnv", "--cnv-make-map", "--out", tmp_path / "own")
    own, ours = (
        [line.split()[3] for line in path.read_text().splitlines()]
        for path in (tmp_path / "own.cnv.map", folder / "plink.cnv.map")
    )
    assert ours == own
    assert f"the_family\t{SON}\ta_b/c_2\t_=1+1\t1\t1" in (folder / "plink.fam").read_text()


@pytest.mark.parametrize(("base", "count"), [(2999, 0), (3000, 3), (6000, 3), (6001, 0)])
def test_bedtools_finds_exactly_the_called_bases(run, tmp_path, base, count):
    (tmp_path / "base.bed").write_text(f"2\t{base - 1}\t{base}\n")
    hits = run(
        "bedtools", "intersect", "-sorted", "-u", "-a", "calls.bed", "-b", tmp_path / "base.bed"
    )
    assert len(hits) == count


def test_rawcnv(folder):
    lines = (folder / "calls.rawcnv").read_text(encoding="utf-8").splitlines()
    assert lines[2:4] == [
        f"chr2:3000-6000 numsnp=4 length=3,001 state1,cn=0 {SON} "
        "startsnp=rs2_3000 endsnp=rs2_6000 conf=31.200",
        f"chr10:1000-4000 numsnp=4 length=3,001 state5,cn=3 {SON} "
        "startsnp=rs10_1000 endsnp=rs10_4000 conf=31.200",
    ]
    original = dict(read_table(folder / "names.tsv").select("rawcnv_plink", "sample").rows())
    reread = read_calls(folder / "calls.rawcnv").calls["sample"].replace_strict(original)
    calls = read_table(folder.parent / "calls.tsv")
    assert "cnloh" in calls["type"]
    assert reread.equals(calls.filter(pl.col("type") != "cnloh")["sample"])


def test_seg(folder):
    lines = (folder / "segments.seg").read_text(encoding="utf-8").splitlines()
    assert lines[:3] == [
        "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean",
        "a b/c\t2\t3000\t6000\t4\t-0.5",
        "_=1+1\t2\t3000\t6000\t4\t-0.5",
    ]


def test_spellings_stay_distinct():
    names = ["a b", "a\tb", "a_b", "a_b_2", "0", "#x", "007"]
    spelled = ["a_b_3", "a_b_4", "a_b", "a_b_2", "_0", "_#x", "007"]
    assert list(spell(names, as_word).values()) == spelled


def test_a_run_without_calls(make_job, run, tmp_path):
    job = make_job("exports", tmp_path)
    finish_calling(job.paths, {})
    exports.run(job)
    assert run("bcftools", "view", "-H", job.paths.exports / "cnv.vcf.gz") == []
    assert (job.paths.exports / "calls.bed").read_text() == ""


def test_the_files_of_a_real_run_agree(demo_run, run):
    vcf, results = demo_run.exports / "cnv.vcf.gz", gflflow.open_results(demo_run.root)
    records = run("bcftools", "query", "-f", "%ID[ %CN]\n", vcf)
    genotypes = read_table(demo_run.genotypes).drop("chrom", "start", "end")
    assert records
    assert sorted(records) == sorted(map(" ".join, genotypes.fill_null(".").rows()))
    copies = results.copy_number.sel(sample=genotypes.columns[1:]).transpose().to_pandas()
    np.testing.assert_array_equal(copies, genotypes.drop("region").cast(pl.Float64))
    for line in run("bcftools", "query", "-f", "%ID[ %CND]\n", vcf):
        region, *dosages = line.replace(" .", " nan").split()
        stored = results.dosage.sel(region=region).values
        assert stored == pytest.approx(np.array(dosages, float), abs=0.02, nan_ok=True)
    calls = read_table(demo_run.calls, columns.CALLS)
    for sample, region, called in calls["sample", "region", "copy_number"].rows():
        assert np.nan_to_num(copies.loc[region, sample], nan=called) == called
    exported = read_calls(demo_run.exports / "calls.rawcnv").calls
    for edge in "start", "end":
        key = ["sample", edge, "copy_number"]
        assert calls.join(exported, on=key, how="anti").height <= len(exported) - len(calls)
