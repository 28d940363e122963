"""Files as Agilent's, Affymetrix's and Illumina's programs and GEO leave them."""

import numpy as np
import pytest

from gflflow.config import resolve_config
from gflflow.errors import InputError
from gflflow.human import LENGTHS
from gflflow.readers.genome import doubt_build
from gflflow.readers.layouts import detect
from gflflow.readers.probes import GREEN, RED, _color
from gflflow.readers.stream import SideFileError
from gflflow.store import Cohort
from gflflow.store.verify import verify
from gflflow.tables import read_table
from tests.store import exports
from tests.store.exports import PLACE, PLAIN, assert_holds, make_truth, run_ingest

TRUTH = make_truth(["GSM1"], n=60)
NAMES = [name for name, *_ in TRUTH.markers]
LRR, BAF = TRUTH.lrr[0], TRUTH.baf[0]


def stored_lrr(job):
    cohort = Cohort(job.paths.cohort)
    assert verify(job.paths.root).ok
    return cohort.read("lrr", [0])[0][[cohort.names.tolist().index(name) for name in NAMES]]


def test_agilents_feature_extraction(tmp_path):
    top = [["TYPE", "text", "text"], ["FEPARAMS", "Grid_Name", "Grid_GenomicBuild"]]
    top += [
        ["DATA", "a", "hg19:GRCh37:Feb2009"],
        ["*"],
        ["TYPE", "integer", "text", "text", "float"],
    ]
    top += [["FEATURES", "ControlType", "ProbeName", "SystematicName", "LogRatio"]]
    controls = [["DATA", 1, "DarkCorner", "DarkCorner", 0.5]] * 70
    rows = [
        ["DATA", 0, name, f"chr{chrom}:{at:09}-{at + 59:09}", f"{np.log10(2**value):.9e}"]
        for (name, chrom, at), value in zip(TRUTH.markers, LRR, strict=True)
    ]
    job = run_ingest(tmp_path, PLAIN.write(tmp_path / "a.txt", top + controls + rows))
    np.testing.assert_allclose(stored_lrr(job), LRR, atol=1e-5)
    cohort = Cohort(job.paths.cohort)
    assert (cohort.build, list(cohort.chromosomes)) == ("GRCh37", ["1", "2", "X"])
    assert sorted(cohort.position) == sorted(at for *_, at in TRUTH.markers)
    assert read_table(job.paths.ingest_summary)["unplaced"][0] == "70"


def soft(path, meaning, values, more=()):
    top = ["^SAMPLE = GSM1", *["!Sample_description = marker name, chr and position"] * 60]
    top += ["#ID_REF = ", f"#VALUE = {meaning}", "!sample_table_begin"]
    rows = [["ID_REF", "VALUE"], *zip(NAMES, values, strict=True), ["!sample_table_end"], *more]
    platform = [[name, f"chr{chrom}:{at}-{at + 59}"] for name, chrom, at in TRUTH.markers]
    above = ["#ID = Agilent feature number", "#CHROMOSOMAL_LOCATION = Chromosomal Location"]
    PLAIN.write(path.with_name("GPL1.txt"), [["ID", "CHROMOSOMAL_LOCATION"], *platform], above)
    return PLAIN.write(path, rows, top)


@pytest.mark.parametrize(
    ("meaning", "factor"),
    [
        ("Log R Ratio", 1),
        ("normalized log2 ratio (Cy5/Cy3) representing test/reference", 1),
        ("Normalized log2 ratios (Cy5/Cy3) representing reference/test", -1),
        ("LogRatio (base 10)", np.log10(2)),
    ],
)
def test_geos_tables_of_a_sample_and_a_platform(tmp_path, meaning, factor):
    soft(tmp_path / "in" / "GSM1.txt", meaning, LRR * factor)
    job = run_ingest(tmp_path / "out", tmp_path / "in")
    np.testing.assert_allclose(stored_lrr(job), LRR, atol=2e-4)
    assert len(job.warnings) == 1 + (factor != 1)  # The first is that the map was found.


@pytest.mark.parametrize(
    ("meaning", "more", "message"),
    [
        ("log2 signal", (), "no Log R Ratio"),
        ("normalized log ratio", (), "no Log R Ratio"),
        ("log2 ratio", [["^SAMPLE = GSM2"], ["rs0", 0.1]], "line 127: holds a second record"),
    ],
)
def test_geo_tables_that_are_unclear(tmp_path, meaning, more, message):
    path = soft(tmp_path / "GSM1.txt", meaning, LRR, more)
    with pytest.raises(InputError, match=message):
        run_ingest(tmp_path / "out", path, markers=tmp_path / "GPL1.txt")


def test_geos_series_matrix(tmp_path):
    top = ['!Series_title\t"A study"'] * 50 + ['!Sample_title\t"name"\t"position"']
    rows = [
        ["ID_REF", "GSM1", "GSM2"],
        *zip(NAMES, LRR, -LRR, strict=True),
        ["!series_matrix_table_end"],
    ]
    path = PLAIN.write(tmp_path / "GSE1.txt", rows, [*top, "!series_matrix_table_begin"])
    job = run_ingest(
        tmp_path, path, markers=PLAIN.write(tmp_path / "map.txt", [PLACE, *TRUTH.markers])
    )
    np.testing.assert_array_equal(stored_lrr(job), np.float32(LRR))
    assert (job.figures["samples"], job.warnings) == (2, [])


@pytest.mark.parametrize(
    ("names", "notes"),
    [
        (["Log R Ratio Illumina", "bAllele Freq", "Other"], 0),
        (["Log R Ratio", "bAllele Freq", "Log R Ratio Illumina"], 0),
        (["LogRRatio_adjusted", "B Allele Freq v2", "Log R Ratio SD"], 2),
    ],
)
def test_signals_under_longer_names_are_preferred_to_intensities(tmp_path, names, notes):
    rows = [
        [*m, 1.0, 0.5, lrr, baf, 0.1] for m, lrr, baf in zip(TRUTH.markers, LRR, BAF, strict=True)
    ]
    job = run_ingest(
        tmp_path, PLAIN.write(tmp_path / "GSM1.txt", [[*PLACE, "X", "Y", *names], *rows])
    )
    assert_holds(job.paths.cohort, TRUTH)
    assert len(job.warnings) == notes


@pytest.mark.parametrize(
    ("name", "columns", "values"),
    [
        ("AxiomGT1.calls.txt", ["a.CEL", "b.CEL"], np.arange(60) % 4 - 1),
        ("AxiomGT1.confidences.txt", ["a.CEL", "b.CEL"], BAF),
        ("renamed.txt", ["a.CEL", "b.CEL"], BAF / 10),
        ("Ps.performance.txt", ["CR", "FLD", "HetSO"], LRR),
    ],
)
def test_what_lies_beside_a_summary_is_not_signals(tmp_path, name, columns, values):
    rows = [[marker, *[value] * len(columns)] for marker, value in zip(NAMES, values, strict=True)]
    with pytest.raises(SideFileError):
        detect(PLAIN.write(tmp_path / name, [["probeset_id", *columns], *rows], ["#%guid=0"]))


def test_a_map_in_two_files(tmp_path):
    rows = zip(NAMES, LRR, BAF, strict=True)
    signals = PLAIN.write(tmp_path / "GSM1.txt", [["Name", "LRR", "BAF"], *rows])
    header = ["Probe Set ID", "Chromosome"]
    PLAIN.write(tmp_path / "snp.csv", [[*header, "Physical Position"], *TRUTH.markers[:30]])
    probes = [[*marker, marker[2] + 25] for marker in TRUTH.markers[30:]]
    PLAIN.write(tmp_path / "cn.csv", [[*header, "Chromosome Start", "Chromosome Stop"], *probes])
    (tmp_path / "config.yaml").write_text("markers: [snp.csv, cn.csv]\n")
    markers = resolve_config({}, tmp_path / "config.yaml")["markers"]
    job = run_ingest(tmp_path, signals, markers=markers)
    assert_holds(job.paths.cohort, TRUTH)
    assert verify(job.paths.root).ok
    assert resolve_config({"markers": tmp_path / "cn.csv"})["markers"] == str(tmp_path / "cn.csv")
    with pytest.raises(InputError, match=r"lost\.csv does not exist"):
        resolve_config({"markers": [tmp_path / "cn.csv", "lost.csv"]})


def test_text_that_ends_in_zeros(tmp_path):
    exports.per_sample(TRUTH, tmp_path)
    data = (tmp_path / "file1.txt").read_bytes()
    (tmp_path / "file1.txt").write_bytes(data[:-3] + bytes(100))
    with pytest.raises(InputError, match="zero bytes"):
        run_ingest(tmp_path, tmp_path / "file1.txt")


@pytest.mark.parametrize("rule", ["YGr", "YTr", "YAg", "KCr", "KAg", "MGr", "MTg", "RCr", "RTg"])
def test_colors_of_probes_with_an_ambiguous_base(rule):
    """The probe's base, the right flank and the color, as gtc2vcf has them for the GDA-PGx."""
    base, right, color = rule
    for left in "A" if right in "CG" else "C", base:
        found = _color(f"TT{base}A", f"TT{base}T", f"TT{left}[A/T]{right}GG")
        assert found == {"r": RED, "g": GREEN}[color]


@pytest.mark.parametrize("chromosomes", [list(map(str, range(1, 23))), ["7", "21", "22"]])
@pytest.mark.parametrize("true", ["NCBI36", "GRCh37", "GRCh38"])
def test_a_build_is_doubted_unless_it_is_the_maps(true, chromosomes):
    ends = {chrom: LENGTHS[true][chrom] - 60_000 for chrom in chromosomes}
    for stated in "NCBI36", "GRCh37", "GRCh38":
        doubt = doubt_build(stated, ends)
        assert doubt is None if stated == true else f"fit {true}" in doubt


def test_ingest_doubts_the_build_of_a_map_or_a_store(tmp_path):
    exports.per_sample(make_truth(chroms=["21"]), tmp_path / "in")
    path = PLAIN.write(tmp_path / "map.txt", [PLACE, ["not exported", "21", 48_100_000]])
    assert not run_ingest(tmp_path / "a", tmp_path / "in", markers=path, build="hg19").warnings
    job = run_ingest(tmp_path / "a", tmp_path / "in", markers=path, build="hg38")
    assert "not seem to be in GRCh38" in job.warnings[0]
    path = PLAIN.write(tmp_path / "b.txt", [[*PLACE, "LRR"], ["rs1", "21", 48_100_000, 0.1]])
    store = run_ingest(tmp_path / "b", path).paths.cohort
    assert "21:48,100,000" in run_ingest(tmp_path / "c", store, build="hg38").warnings[0]
