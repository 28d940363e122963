"""The first screen, the cluster plots and the plots of sex and kinship, in a real browser."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gflflow import columns
from gflflow import simulate as sim
from gflflow.cli.terminal import summary
from gflflow.layout import Layout
from gflflow.loci import RECURRENT
from gflflow.report.carriers import with_carrier_counts
from gflflow.report.clusters import verdicts
from gflflow.report.findings import Findings
from gflflow.report.palette import with_states
from gflflow.report.quality import mark_odd_pairs
from gflflow.report.shortlist import with_shortlist
from gflflow.report.windows import Loci
from gflflow.stages import exports, report
from gflflow.stages.shared.finished import StoredSignals, load_results, read_calls
from tests.cohorts import GAIN, LOSS, Run, blank, nuclear, plant
from tests.report.studies import SimulatedSignals, conform, page_of, results_of


def between(cohort, chrom, start, end):
    """The `first` and `size` that `plant` takes."""
    position = cohort.markers.position[cohort.markers.chromosomes[chrom]]
    first, stop = position.searchsorted([start, end]).tolist()
    return chrom, first, stop - first


@pytest.fixture(scope="module")
def eventful(once, make_job):
    """A real run of a family and some strangers, with one of everything."""

    def build(folder):
        strangers = sim.unrelated(12, np.random.default_rng(0)).with_columns(
            sex=pl.Series([1, 2] * 6)
        )
        people = pl.concat([nuclear(2), strangers], how="diagonal_relaxed")
        cohort = blank(people, 24_000, ("20", "21", "22", "X", "Y"))
        for who, place, copies in (
            ("S02", ("22", 18_900_000, 21_500_000), LOSS),
            ("kid0", ("20", 5_000_000, 6_500_000), LOSS),
            ("kid1", ("22", 22_450_000, 23_200_000), LOSS),  # immunoglobulin lambda
            ("S04", ("21", 30_000_000, 33_000_000), GAIN),
        ):
            cohort = plant(cohort, [who], *between(cohort, *place), copies)
        cohort = cohort.with_array("S01", x_copies=2).with_array("S03", y_copies=0.5)
        cohort = cohort.with_array("S06", noise_factor=5)
        cohort = replace(cohort, arrays=[*cohort.arrays, replace(cohort.arrays[-1], sample="twin")])
        own = pl.when(sample="twin").then("sample").otherwise("subject")
        paths = Run(cohort, folder, sheet={"subject": own}).paths
        for name, stage in ("exports", exports), ("report", report):
            stage.run(job := make_job(name, paths.root, pedigree=folder / "pedigree.fam"))
            job.save_notes()

    return Layout(once("eventful", build) / "run")


def test_the_report_says_what_the_exports_lack_without_waiting_for_them(tmp_path, make_job):
    cohort = blank(nuclear(1), 3000).with_array("kid0", sample="kid 0")
    paths = Run(cohort, tmp_path).paths
    report.run(make_job("report", paths.root))
    assert not paths.exports.exists()
    assert "cannot hold as they are: 1." in paths.report.read_text()


def test_a_shortlist_keeps_the_findings_the_counts_and_each_regions_best_call(eventful, demo_run):
    for paths in eventful, demo_run:
        bare, calls = load_results(paths), pl.concat(read_calls(paths))
        whole, limit = replace(bare, calls=calls), len(bare.regions) * (paths is demo_run)
        short = with_shortlist(bare, calls.iter_slices(3), limit)
        loci = StoredSignals(paths, bare.members).loci
        for name in "recurrent", "large_rare", "de_novo", "chromosomes":
            lists = (getattr(Findings(own, loci), name) for own in (short, whole))
            assert_frame_equal(*lists)
        for tallies in zip(short.tally, whole.tally, strict=True):
            assert_frame_equal(*tallies, check_row_order=False)
        assert_frame_equal(*(with_carrier_counts(own, bare.regions) for own in (short, whole)))
    assert len(short.calls) < len(calls) == short.tally.total()
    best = (own.group_by("region").agg(pl.max("quality")) for own in (short.calls, calls))
    assert_frame_equal(*best, check_row_order=False)


def test_the_first_screen_leads_with_the_findings(visit, eventful):
    page = visit(eventful.report.read_text(encoding="utf-8"))

    def lines(name):
        return [text.strip() for text in page.locator(f"#{name} li a").all_inner_texts()]

    assert lines("recurrent-findings") == ["S02 22q11.2 proximal A-D loss"]
    assert [re.sub(r"\.\d+", "", line) for line in lines("large-rare")] in (
        [f"S04 {size} Mb gain", f"kid0 1 Mb loss{origin}"]
        for size in (2, 3)
        for origin in ("", ", paternal allele", ", maternal allele")
    )
    assert [line.split()[0] for line in lines("de-novo")] == ["kid0"]
    assert "Not counted: 1 call flagged immune_locus." in page.inner_text("#de-novo")
    extra_x, lost_y = lines("whole-chromosomes")
    assert extra_x == "S01 XXY: 2 copies of chromosome X"
    assert re.match(r"S03 loss of Y in [45]\d% of cells", lost_y)
    findings, tiles = (page.locator(name).bounding_box() for name in ("#findings", ".tiles"))
    assert findings["y"] + findings["height"] <= tiles["y"] < 600

    for link in page.locator("#findings a[data-sample]").all():
        link.click()
        assert page.locator(".track title").first.text_content() == link.locator("b").inner_text()
    assert "1 recurrent CNV: 22q11.2 proximal A-D loss in S02." in "".join(summary(eventful))
    assert "Findings: 2 large rare CNVs, 1 de novo candidate, 2 changes" in "".join(
        summary(eventful)
    )


def test_a_failed_sample_is_listed_once_and_odd_ones_are_named(visit, eventful):
    page = visit(eventful.report.read_text(encoding="utf-8"))
    text = page.inner_text("#summary")
    assert text.count("S06") == 1 and "S06: failed QC; noisy intensities (LRR SD" in text
    assert "S12: the same genome as twin" in text and text.count("same genome") == 1
    assert set(page.locator("#dose-figure .named title").all_text_contents()) - {"S06"} == {
        "S01",
        "S03",
    }
    assert "S12 and twin" in page.locator("#kinship-figure .named title").all_text_contents()
    *_, attention = "\n".join(summary(eventful)).partition("Needs attention:")
    assert "S06" in attention and "Skipped" not in attention


@pytest.mark.parametrize(("chromosomes", "odd"), [(25, "abc"), (6, "bc")])
def test_a_short_map_does_not_tell_degrees_of_kinship_apart(chromosomes, odd):
    rows = [("a", "second_degree", "siblings"), ("b", "siblings", "parent_child")]
    rows += [("c", "unrelated", "siblings"), ("d", "siblings", "siblings")]
    pairs = pl.DataFrame(rows, ["sample_a", "observed", "expected"], orient="row")
    marked = mark_odd_pairs(pairs.with_columns(kinship=0.2), chromosomes)
    assert set(marked.filter("unexpected")["sample_a"]) == set(odd)


@pytest.fixture(scope="module")
def cohort():
    return sim.individual_cohort(markers=3000, subjects=14)


def with_calls(cohort, chrom, copies, **values):
    """Results in which the first samples have these copies at 21 markers."""
    position = cohort.markers.position[cohort.markers.chromosomes[chrom]]
    place = {"chrom": chrom, "start": position[40], "end": position[60], "n_markers": 21}
    rows = [
        place | {"sample": array.sample, "copy_number": k, "type": "gain" if k > 2 else "loss"}
        for array, k in zip(cohort.arrays, copies, strict=False)
    ]
    return results_of(cohort, pl.DataFrame(rows).with_columns(expected_copy_number=2, **values))


def test_the_cluster_plot_has_every_array_at_its_means(visit, cohort):
    results = with_calls(cohort, "22", [0, 1, 3, 4, 5, 6, 6])
    checks = {"hwe_p": 0.0, "batch_p": 0.25}
    results = replace(
        results,
        regions=results.regions.with_columns(**checks),
        members=results.members.with_columns(batch=pl.Series(["<a>", "b"] * 7)),
    )
    page = visit(page_of(cohort, results))
    keys = page.locator("#cluster-figure .key")
    assert keys.all_text_contents() == [
        f"{k} {'copy' if k == 1 else 'copies'} ({n})" for k, n in enumerate([1, 1, 7, 1, 1, 1, 2])
    ]
    assert len({key.locator("circle").get_attribute("fill") for key in keys.all()}) == 7
    assert page.locator(".check text:first-child").all_text_contents() == [
        "Hardy-Weinberg: p < 0.00001",
        "Batches: p = 0.25",
    ]

    drawn = page.eval_on_selector_all(
        ".cohort circle:has(title)",
        "all => all.map(c => [c.textContent, c.cx.baseVal.value, c.cy.baseVal.value])",
    )
    assert len(drawn) == page.locator(".batches circle:has(title)").count() == 14
    signals, region = SimulatedSignals(cohort), results.regions.row(0, named=True)
    loci = signals.loci.within("22", region["start"], region["end"])
    for half in 0, 1:
        means = [np.nanmean(signals.lrr(name, loci)[half::2]) for name, *_ in drawn]
        pixels, bent = [point[1 + half] for point in drawn], np.arcsinh(2 * np.array(means))
        slope, offset = np.polyfit(pixels, bent, 1)
        assert (slope > 0) == (half == 0)
        assert slope * np.array(pixels) + offset == pytest.approx(bent, abs=0.04)


def test_hens_have_one_z(visit, cohort):
    results = with_calls(cohort, "X", [3])
    on_z = {"chrom": pl.lit("Z")}
    results = replace(
        results,
        calls=results.calls.with_columns(**on_z),
        regions=results.regions.with_columns(**on_z, linkage=pl.lit("Z")),
        members=results.members.with_columns(sex=pl.Series([1] * 10 + [2] * 4, dtype=pl.Int8)),
        qc=results.qc.with_columns(
            x_copies=pl.Series([2.0] * 10 + [1.0] * 4), y_copies=pl.Series([0.0] * 11 + [1.0] * 3)
        ),
    )
    signals = SimulatedSignals(cohort)
    chromosomes = cohort.markers.chromosomes
    signals.loci = Loci({"Z": chromosomes["X"], "W": chromosomes["Y"]}, cohort.markers.position)
    page = visit(page_of(cohort, results, signals))
    assert page.locator("#cluster-figure .key").all_text_contents() == [
        "1 copy, female (4)",
        "2 copies, male (9)",
        "3 copies, male (1)",
    ]
    assert {"Copies of Z", "ZZ (10)", "ZW (3)"} <= {
        *page.locator("#dose-figure text").all_text_contents()
    }
    assert page.locator("#dose-figure .named title").all_text_contents() == [
        cohort.arrays[10].sample
    ]


def test_a_trisomy_is_one_finding_and_a_shared_or_flagged_cnv_is_not_rare(cohort):
    names = [array.sample for array in cohort.arrays]
    rows = [
        (names[0], "21", 1, 40_000_000, None),
        (names[1], "22", 1, 900_000, None),
        (names[2], "22", 1, 900_000, None),
        (names[3], "22", 2_000_000, 2_900_000, "centromere"),
        (names[4], "22", 4_000_000, 4_400_000, None),
        (names[5], "22", 5_000_000, 5_900_000, None),
    ]
    calls = pl.DataFrame(rows, ["sample", *columns.SPAN, "flags"], orient="row").with_columns(
        type=pl.lit("gain"), copy_number=3, n_markers=50
    )
    results = results_of(cohort, calls)
    results = replace(
        results,
        calls=with_states(results.calls),
        qc=results.qc.with_columns(aneuploidy=pl.when(sample=names[0]).then(pl.lit("21:3"))),
        recurrent=conform(calls.head(1).with_columns(locus=pl.lit("21q")), RECURRENT),
    )
    findings = Findings(results, SimulatedSignals(cohort).loci)
    assert findings.labels().to_list() == ["aneuploidy", *[None] * 4, "large rare"]
    assert findings.chromosomes["what"].to_list() == ["3 copies of chromosome 21"]


@pytest.mark.parametrize(("flags", "words"), [("batch_effect", "does not"), (None, "though BAF")])
def test_a_region_that_follows_a_batch_is_doubted(flags, words):
    region = {"region": "R", "linkage": "autosomal", "hwe_p": 0.5, "batch_p": 2e-5, "flags": flags}
    hwe, batch = verdicts(region, 2)
    assert (hwe[2], batch[2], batch[0]) == (False, True, "Batches: p = 0.00002")
    assert words in batch[1]
