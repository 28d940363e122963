"""A sample's page: its ISCN, its notes, and the file that `gflflow report` writes."""

import base64
import gzip
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from gflflow import InputError, columns
from gflflow.cli import main
from gflflow.cli.plot import plot
from gflflow.cli.report import report
from gflflow.config import defaults
from gflflow.human import LENGTHS
from gflflow.report.clones import who_has
from gflflow.report.cytobands import shipped_cytobands
from gflflow.report.homozygosity import homozygosity
from gflflow.report.iscn import Notation
from gflflow.report.page import Run
from gflflow.report.sample_page import render_sample_page
from gflflow.report.windows import Fits, Loci, Track
from gflflow.tables import read_table
from tests.cohorts import GAIN, LOH, LOSS, blank, plant
from tests.report.studies import SimulatedSignals, events_of, results_of, with_arrays

EVENT = dict.fromkeys(("aberrant_fraction", "minor_copy_number", "inheritance", "is_run"))
EVENT |= {"chrom": "22", "start": 18_924_718, "end": 21_111_384, "source": "calls"}
EVENT |= {"copy_number": 1, "expected_copy_number": 2, "type": "loss"}
DIGEORGE = "arr[GRCh38] 22q11.21(18,924,718_21,111,384)"
RUN = {"type": "cnloh", "copy_number": 2}


@pytest.fixture(scope="module")
def genome():
    """A marker at every megabase of GRCh38."""
    positions = {name: np.arange(1, size, 10**6) for name, size in LENGTHS["GRCh38"].items()}
    positions["21"] = positions["21"][14:]
    stops = np.cumsum([len(own) for own in positions.values()]).tolist()
    slices = map(slice, [0, *stops], stops)
    return Loci(dict(zip(positions, slices, strict=False)), np.concatenate([*positions.values()]))


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({}, f"{DIGEORGE}x1"),
        ({"inheritance": "de_novo"}, f"{DIGEORGE}x1 dn"),
        ({"copy_number": 0, "inheritance": "both"}, f"{DIGEORGE}x0 mat pat"),
        ({"aberrant_fraction": 0.3}, f"{DIGEORGE}x1[0.3]"),
        (RUN | {"aberrant_fraction": 0.9, "is_run": True}, f"{DIGEORGE}x2 hmz"),
        (RUN | {"aberrant_fraction": 0.404}, f"{DIGEORGE}x2 hmz[0.4]"),
        ({"copy_number": 3, "minor_copy_number": 0, "aberrant_fraction": 1}, f"{DIGEORGE}x3 hmz"),
        (
            {"source": "disomy", "kind": "heterodisomy", "parent": "maternal"},
            f"{DIGEORGE}x2 htz umat",
        ),
        ({"end": 21_700_000}, "arr[GRCh38] 22q11.21(18,924,718_21,700,000)x1"),
        ({"end": 21_700_001}, "arr[GRCh38] 22q11.21q11.22(18,924,718_21,700,001)x1"),
        ({"chrom": "21", "start": 14_000_001, "end": 46_000_001}, "arr (21)x1"),
        (
            {"chrom": "21", "start": 20_000_001, "end": 46_000_001},
            "arr[GRCh38] 21q21.1q22.3(20,000,001_46,000,001)x1",
        ),
    ],
)
def test_iscn(genome, change, text):
    assert Notation("GRCh38", shipped_cytobands("hg38"), genome).line([EVENT | change]) == text


def test_iscn_gives_the_other_sex_chromosome_beside_a_whole_one(genome):
    notation = Notation("GRCh38", shipped_cytobands("hg38"), genome)
    extra_x = [EVENT | {"chrom": "X", "start": 1, "end": 156_000_001, "copy_number": 2}]
    assert notation.line(extra_x, {"X": 2, "Y": 1}) == "arr (X)x2,(Y)x1"
    assert notation.line([extra_x[0] | {"copy_number": 1}], {"X": 1}) == "arr (X)x1"


def test_iscn_puts_x_first_and_makes_up_no_band(genome):
    events = [EVENT | {"chrom": chrom, "start": 5, "end": 9} for chrom in ("10", "X", "2")]
    notation = Notation("NCBI36", shipped_cytobands("hg18"), genome)
    assert notation.line(events) == "arr[NCBI36] X(5_9)x1,2(5_9)x1,10(5_9)x1"


@pytest.mark.parametrize(
    ("megabases", "share", "note"),
    [
        ([3] * 20, None, "^$"),
        ([6, 6], None, "^$"),
        ([30, 3, 3], None, "30.00 Mb of homozygosity on chromosome 1, .* uniparental disomy"),
        ([10] * 3, None, "1.1% .* distant common ancestor"),
        ([30] * 6, None, "6.3% .* 6 chromosomes, suggests related parents, .* first cousins"),
        ([30] * 6, 0.24, "24% .* first-degree relatives"),
    ],
)
def test_what_homozygosity_suggests(genome, megabases, share, note):
    results = results_of(cohort := blank(1, 300))
    name = cohort.arrays[0].sample
    runs = [(name, str(k), 1, size * 10**6, 2, 1.0) for k, size in enumerate(megabases, 1)]
    mosaic = events_of(*runs, (name, "X", 1, 10**8, 2, 1.0), (name, "22", 1, 4 * 10**7, 2, 0.4))
    results = with_arrays(replace(results, mosaic=mosaic), [name], roh_share=share)
    assert re.search(note, homozygosity(results, genome)[name].note)


def page_text(cohort, results, array, line=None, build="GRCh37"):
    run = Run("study", defaults(), len(cohort.markers), {}, [], [], build)
    fits = Fits(pl.DataFrame(schema=columns.SEGMENTS))
    signals, bands = SimulatedSignals(cohort), shipped_cytobands(build)
    return render_sample_page(results, run, signals, lambda _: fits, bands, array, line)


def data_of(text):
    return json.loads(gzip.decompress(base64.b64decode(re.search(r'gzip">(.*?)<', text)[1])))


def test_a_page_from_the_command_line_has_every_event_and_prints(visit, demo_run, tmp_path):
    calls = read_table(demo_run.calls, columns.CALLS)
    call = calls.filter(inheritance="de_novo").row(0, named=True)
    name, out, genes = call["sample"], tmp_path / "page.html", tmp_path / "genes.bed"
    genes.write_text(f"chr{call['chrom']}\t{call['start']}\t{call['end']}\t<i>GENE</i>\n")
    arguments = "report", demo_run.root, "--sample", name, "--out", out, "--genes", genes
    assert main(list(map(str, arguments))) == 0
    page = visit(text := out.read_text(encoding="utf-8"))

    own = pl.concat(read_table(path, columns.CALLS) for path in (demo_run.calls, demo_run.mosaic))
    own = own.filter(sample=name)
    assert page.locator(".event").count() == len(own)
    assert page.locator(".event figure").count() == len(own)
    assert page.locator("#sample-chromosomes figure").count() == own["chrom"].n_unique()
    card = page.locator("#sample-notable .event", has_text=f"{call['start']:,}_{call['end']:,}")
    iscn = rf"arr\[GRCh37\] {call['chrom']}([pq][\d.]+)+\([\d,_]+\)x{call['copy_number']} dn"
    assert re.fullmatch(iscn, card.locator(".iscn").inner_text())
    for words in "<i>GENE</i>", "de novo", "1 of 12 (8.3%)", "father", "mother":
        assert words in card.text_content()
    facts = page.inner_text("#sample-facts")
    relatives = re.search(r"Parent or child of\s+(.*)", facts)[1].split(", ")
    declared = read_table(demo_run.relatedness).filter(expected="parent_child")
    assert all(
        {name, other} in map(set, declared["sample_a", "sample_b"].rows()) for other in relatives
    )
    assert "(SNPs agree)" in facts and "(limit 0.35)" in facts
    assert "For research use only" in page.inner_text("#sample")
    # Nobody else's signals leave with the file.
    data = data_of(text)
    held = {track["array"] for own in data["windows"] + data["genome"] for track in own["tracks"]}
    assert held == set(card.locator(".track title").all_text_contents()) and len(held) == 3

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") == 688
    assert page.locator(".save").first.is_hidden()


@pytest.mark.parametrize("joint", [False, True])
def test_a_clone_is_compared_by_its_signals(visit, joint):
    cohort = blank(1, 3000, ("20",))
    names = ["line", "clone"]
    cohort = replace(cohort, arrays=[replace(cohort.arrays[0], sample=name) for name in names])
    position, rows = cohort.markers.position.tolist(), []
    for who, called, first, size, copies, cells in (
        (names, names[1:], 100, 60, LOSS, 1.0),  # in both, but called in one
        (["clone"], ["clone"], 500, 60, GAIN, 1.0),
        (["clone"], ["clone"], 1000, 500, LOH, 0.4),
        (["line"], ["line"], 2000, 60, LOSS, 1.0),
    ):
        cohort = plant(cohort, who, "20", first, size, copies, cells)
        span = "20", position[first], position[first + size - 1]
        unit = "S01" if joint else called[0]
        rows.append((unit, *span, sum(copies), cells if cells < 1 else None))
    cohort = replace(cohort, design="replicates" if joint else "individual")
    results = results_of(cohort, events_of(*rows).drop("region", "state"))
    page = visit(page_text(cohort, results, "clone", None if joint else "line"))

    def starts(selector):
        text = page.locator(selector).first.inner_text()
        return sorted(int(at.replace(",", "")) for at in re.findall(r"\(([\d,]+)_", text))

    assert page.inner_text("#sample-comparison h2") == "What differs from line"
    assert starts("#sample-comparison table >> nth=0") == [position[500], position[1000]]
    assert starts("#sample-comparison table >> nth=1") == [position[2000]]
    assert position[2000] not in starts("#sample-result .iscn")


def test_the_random_baf_of_no_copies_is_no_difference():
    lrr = np.full(30, -4.0)
    first, second = Track(lrr, np.full(30, 0.5)), Track(lrr + 0.3, np.full(30, 0.9))
    assert who_has(first, second, True) is None
    assert who_has(first._replace(lrr=0 * lrr), second._replace(lrr=0 * lrr), True) == 1


def test_a_tumor_has_purity_ploidy_and_both_haplotypes(visit):
    cohort = blank(1, 1000, ("20",))
    cohort = replace(cohort, arrays=[replace(cohort.arrays[0], sample="T", role="tumor")])
    calls = events_of(("T", "20", 1_000_001, 21_000_000, 3, 0.64)).drop("region", "state")
    results = with_arrays(results_of(cohort, calls), ["T"], purity=0.64, ploidy=2.3)
    results = replace(results, calls=results.calls.with_columns(minor_copy_number=1))
    page = visit(page_text(cohort, results, "T", build="hg18"))
    text = " ".join(page.inner_text("#sample").split())
    for words in "Purity 64%", "Ploidy 2.30", "3 copies (2 + 1)", "no cytobands for NCBI36":
        assert words in text
    assert page.inner_text(".iscn") == "arr[NCBI36] 20(1,000,001_21,000,000)x3[0.64]"


def test_the_users_cytobands_replace_the_shipped_ones(demo_run, tmp_path):
    bands = tmp_path / "cytoBand.txt"
    names = [*range(1, 23), "X", "Y"]
    bands.write_text("".join(f"chr{name}\t0\t300000000\tq99\tgneg\n" for name in names))
    name = read_table(demo_run.calls)["sample"][0]
    report(demo_run.root, name, tmp_path / "a.html", cytobands=bands)
    events = data_of((tmp_path / "a.html").read_text())["profiles"][0]["events"]
    assert events and all("q99(" in event["iscn"] for event in events)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample": "f1-02"}, "no sample 'f1-02'.*'F1-02'"),
        ({"parent_line": "F1-02"}, "its own parent line"),
        ({"out": "a.pdf"}, r"End it in \.html"),
        ({"cytobands": "chr22\t0\t9\tGENE\n"}, "line 1: gives the band as 'GENE'"),
        ({"cytobands": "chr22\t0\t9\tq11\n"}, "ends chromosome 22 at 9, before a marker"),
        ({"cytobands": "chr2L\t0\t9\tq11\n"}, "shares no chromosome"),
        ({"genes": "#hg18\nchr22\t0\t9\tGENE\n"}, "is in NCBI36, not GRCh37"),
    ],
)
def test_a_mistake_is_explained(demo_run, tmp_path, change, message):
    given = {"sample": "F1-02", "out": "a.html"} | change
    for name in {"cytobands", "genes"} & given.keys():
        (path := tmp_path / "given.bed").write_text(given[name])
        given[name] = path
    with pytest.raises(InputError, match=message):
        report(demo_run.root, **given | {"out": tmp_path / given["out"]})
    assert not list(tmp_path.glob("*a.*"))


def test_plot_draws_a_whole_genome(demo_run, tmp_path):
    assert main(["plot", str(demo_run.root), "--sample=F1-02", f"--out={tmp_path}/a.svg"]) == 0
    texts = ElementTree.parse(tmp_path / "a.svg").findall(".//{*}text")
    chromosomes = set(read_table(demo_run.segments)["chrom"]) - {"XY"}
    assert {"F1-02", "B allele frequency", *chromosomes} <= {text.text for text in texts}
    with pytest.raises(InputError, match="drawn by sample"):
        plot(demo_run.root, "genome", tmp_path / "b.svg")
