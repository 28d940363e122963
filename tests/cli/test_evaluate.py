import pytest

from gflflow.cli.evaluate import evaluate
from gflflow.errors import InputError
from gflflow.tables import read_table

RAWCNV = """\
chr3:100-5099     numsnp=12   length=5,000  state2,cn=1 data/kid.txt startsnp=a endsnp=b conf=31.2
chr11:700-900     numsnp=3    length=201    state2,cn=1 data/dad.txt startsnp=c endsnp=d
chr11:690-900     numsnp=4    length=211    state2,cn=1 data/kid.txt startsnp=e endsnp=d
chr11:9000-99000  numsnp=40   length=90,001 state4,cn=2 data/dad.txt startsnp=f endsnp=g
"""


@pytest.fixture
def files(tmp_path):
    texts = {
        "calls": RAWCNV,
        "pedigree": "T dad 0 0 1\nT mom 0 0 2\nT kid dad mom 1\n",
        "samples": "data/dad.txt\ndata/mom.txt\ndata/kid.txt\n",
        "catalog": "chr11\t649\t950\tknown\t0.3\n",
        "markers": "Name\tChr\tPosition\n"
        + "".join(f"m{k}\t11\t{100 * k}\n" for k in range(1, 23)),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return {name: tmp_path / name for name in texts} | {"out": tmp_path / "out"}


def test_hapmap_3_gives_its_known_figures(shared, cli, tmp_path):
    table = shared / "data/hapmap3/hm3_cnv_submission.txt"
    pedigree = shared / "data/hapmap3/relationships_w_pops_121708.txt"
    printed = cli("evaluate", table, "--pedigree", pedigree, "--out", tmp_path).stdout
    for phrase in ("856 regions, of which 425", "155 trios", "746 regions", "98 of 113,599"):
        assert phrase in " ".join(printed.split())
    deletion = read_table(tmp_path / "regions.tsv").filter(region="HM3_CNP_463")
    assert deletion.select("n_cn0", "n_cn1", "n_cn2").row(0) == ("102", "378", "704")
    losses = read_table(tmp_path / "mendel.tsv").filter(alleles="0,1")
    errors = read_table(tmp_path / "mendel_errors.tsv").join(losses, on="region", how="semi")
    assert len(errors.drop_nulls(["father_cn", "mother_cn"])) == 98
    assert "HM3_CNP_463" not in errors["region"]


def test_penncnv_calls_named_by_their_files(files):
    result = evaluate(**files)
    errors = read_table(files["out"] / "mendel_errors.tsv")
    assert [row[:9] for row in errors.rows()] == [
        ("3", "100", "5099", "kid", "dad", "mom", "1", "2", "2")
    ]
    overlap = read_table(files["out"] / "overlap.tsv")
    assert overlap.select("catalog_id", "chance").rows() == [(None, "0"), ("known", "0.25")]
    assert "Calls set aside as copy-neutral, or normal for the sample's sex: 1." in result.lines


def test_calls_of_replicates_are_their_subjects(files):
    rows = [f"{who}{k},{who}\n" for who in ("dad", "kid") for k in (1, 2)]
    files["samples"].write_text("".join(["sample,subject\n", *rows, "mom1,mom\n"]))
    files["calls"].write_text(RAWCNV.replace("data/", "").replace(".txt", ""))
    result = evaluate(**files)
    assert (result.figures["samples"], result.figures["errors"]) == (3, 1)
    assert not any("--samples lacks" in warning for warning in result.warnings)


def test_someone_without_calls_is_untyped_unless_listed(files):
    evaluate(**files)
    result = evaluate(**files | {"samples": None, "catalog": None})
    assert result.figures["errors"] == 0
    assert "count as untyped: mom" in result.warnings[0]
    assert not (files["out"] / "overlap.tsv").exists()


def test_errors_at_known_loci_are_pointed_out_given_a_build(files):
    files["calls"].write_text(RAWCNV.replace("chr3:100-5099", "chr14:106200000-106700000"))
    given = files | {"catalog": None, "markers": None}
    assert any("not flagged" in text for text in evaluate(**given).skipped)
    result = evaluate(**given, build="hg19")
    assert "de novo: 0, not counting 1 flagged immune_locus. Regions flagged" in result.lines[-2]
    assert result.lines[-2].endswith("immune_locus hold 1 of the errors.")
    assert read_table(files["out"] / "mendel_errors.tsv")["flags"].to_list() == ["immune_locus"]


def test_a_pedigree_of_strangers_is_refused(files):
    files["pedigree"].write_text("T x 0 0 1\n")
    with pytest.raises(InputError, match="matches none of the samples"):
        evaluate(**files)


def test_inputs_are_never_overwritten(files):
    files["out"].mkdir()
    files["catalog"] = files["catalog"].rename(files["out"] / "regions.tsv")
    with pytest.raises(InputError, match="would be overwritten"):
        evaluate(**files)
