"""GTCtoVCF's BAF is that of ALT, and the store's is that of B."""

import subprocess

import numpy as np
import pysam
import pytest

from gflflow.store import Cohort
from gflflow.store.verify import verify
from tests.store.exports import run_ingest

# REF, ALT, the manifest's SNP and RefStrand, and whether REF is the B allele.
MARKERS = [
    ("A", "G", "[A/G]", "+", False),
    ("G", "A", "[T/C]", "-", True),
    ("C", "A", "[A/C]", "+", True),
    ("A", "T", "[A/T]", "+", False),
    ("A", "T", "[A/T]", "-", True),
    ("G", "C", "[C/G]", "+", True),
    ("C", "CTT", "[D/I]", "-", False),
    ("C", "CTT", "[I/D]", "+", True),
    ("CTT", "C", "[D/I]", "+", True),
]
OF_B = np.where([marker[4] for marker in MARKERS], 0.75, 0.25)


@pytest.fixture
def folder(tmp_path):
    top = ["##fileformat=VCFv4.1", "##source=gtc_to_vcf 1.2.0", "##contig=<ID=1>"]
    top += [f'##FORMAT=<ID={t},Number=1,Type=Float,Description="">' for t in ("BAF", "LRR")]
    rows = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT S"]
    rows += [f"1 {k} m{k} {m[0]} {m[1]} . . . BAF:LRR 0.25:0.5" for k, m in enumerate(MARKERS, 1)]
    (tmp_path / "a.vcf").write_text(
        "\n".join([*top, *rows, ""]).replace(" ", "\t").replace("vcf\t1", "vcf 1")
    )
    rows = [f"m{k},{m[2]},1,{k},{m[3]}\n" for k, m in enumerate(MARKERS, 1)]
    (tmp_path / "m.csv").write_text("Name,SNP,Chr,MapInfo,RefStrand\n" + "".join(rows))
    (tmp_path / "b.txt").write_text("Name,Chr,Pos,LRR,BAF\nm1,1,1,0,0.5\n")
    return tmp_path


def to_bcf(path):
    with (
        pysam.VariantFile(str(path)) as text,
        pysam.VariantFile(str(path.with_suffix(".bcf")), "wb", header=text.header) as binary,
    ):
        for record in text:
            binary.write(record)


def stored_baf(folder, *names, **settings):
    job = run_ingest(folder / "out", *(folder / name for name in names), **settings)
    cohort = Cohort(job.paths.cohort)
    assert verify(job.paths.root).ok
    assert (cohort.read("lrr", [0]) == 0.5).all()
    return cohort.read("baf", [0])[0], job.warnings


def test_a_manifest_settles_every_marker(folder):
    baf, warnings = stored_baf(folder, "a.vcf", "b.txt", markers=folder / "m.csv")
    np.testing.assert_array_equal(baf, OF_B)
    assert not warnings


def test_in_bcf_too(folder, tool):
    command = [tool("bcftools"), "view", "-Ob", "-o", "a.bcf", "a.vcf"]
    subprocess.run(command, check=True, cwd=folder)
    np.testing.assert_array_equal(stored_baf(folder, "a.bcf", markers=folder / "m.csv")[0], OF_B)


def test_unclear_markers_are_kept_alone_and_dropped_in_a_mixed_run(folder):
    np.testing.assert_array_equal(stored_baf(folder, "a.vcf")[0], [*OF_B[:3], *[0.25] * 6])
    baf, warnings = stored_baf(folder, "a.vcf", "b.txt")
    np.testing.assert_array_equal(baf, [*OF_B[:3], *[np.nan] * 6])
    assert "--markers" in warnings[0]


@pytest.mark.parametrize("name", ["c.vcf", "c.bcf"])
def test_gtc2vcf_marks_probes_without_alleles(tmp_path, name):
    top = ["##fileformat=VCFv4.2", "##contig=<ID=1>"]
    top += ['##INFO=<ID=INTENSITY_ONLY,Number=0,Type=Flag,Description="">']
    top += ['##INFO=<ID=GC,Number=1,Type=Float,Description="">']
    top += [f'##FORMAT=<ID={t},Number=1,Type=Float,Description="">' for t in ("BAF", "LRR")]
    top += ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT S"]
    infos = ["GC=0.4", "GC=0.4;INTENSITY_ONLY", "INTENSITY_ONLY", "."]
    top += [f"1 {k} m{k} A G . . {info} BAF:LRR 0.25:0.5" for k, info in enumerate(infos, 1)]
    (tmp_path / "c.vcf").write_text("\n".join([*top, ""]).replace(" ", "\t"))
    to_bcf(tmp_path / "c.vcf")
    job = run_ingest(tmp_path / "out", tmp_path / name)
    assert Cohort(job.paths.cohort).intensity_only.tolist() == [False, True, True, False]
    assert verify(job.paths.root).ok


def unknown_vcf(path, counts, *, genotypes=True):
    """A VCF whose BAF counts B, ALT or REF, and the frequencies of B."""
    rng = np.random.default_rng(0)
    ref_is_b, of_alt = np.arange(300) >= 200, rng.choice([0, 0.5, 1], 300)
    of_b = np.where(ref_is_b, 1 - of_alt, of_alt)
    top = ["##fileformat=VCFv4.1", "##source=unheard-of", "##contig=<ID=1>"]
    top += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    top += [f'##FORMAT=<ID={t},Number=1,Type=Float,Description="">' for t in ("BAF", "LRR")]
    top += ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT S"]
    for k, baf in enumerate({"B": of_b, "ALT": of_alt, "REF": 1 - of_alt}[counts]):
        call = {0: "0/0", 0.5: "0/1", 1: "1/1"}[of_alt[k]]
        fields = f"GT:BAF:LRR {call}:{baf}:0.5" if genotypes else f"BAF:LRR {baf}:0.5"
        top.append(f"1 {k + 1} m{k + 1} {'G A' if ref_is_b[k] else 'T C'} . . . {fields}")
    path.write_text("\n".join([*top, ""]).replace(" ", "\t"))
    return of_b


@pytest.mark.parametrize("name", ["a.vcf", "a.bcf"])
@pytest.mark.parametrize("counts", ["B", "ALT", "REF"])
def test_genotypes_tell_what_an_unknown_program_counts(folder, counts, name):
    of_b = unknown_vcf(folder / "a.vcf", counts)
    to_bcf(folder / "a.vcf")
    baf, warnings = stored_baf(folder, name, "b.txt")
    np.testing.assert_array_equal(baf, of_b)
    assert [f"counts {counts}" in text for text in warnings] == [True] * (counts != "B")


def test_without_genotypes_a_mixed_run_is_warned(folder):
    of_b = unknown_vcf(folder / "a.vcf", "B", genotypes=False)
    assert not stored_baf(folder, "a.vcf")[1]
    baf, warnings = stored_baf(folder, "a.vcf", "b.txt")
    np.testing.assert_array_equal(baf, of_b)
    assert "a.vcf counts B or ALT" in warnings[0]
