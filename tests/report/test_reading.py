"""What a reader of the cohort's report could get wrong or lose, in a real browser."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gflflow import columns
from gflflow import simulate as sim
from gflflow.report.palette import with_states
from gflflow.tables import read_table
from tests.cohorts import blank
from tests.report.reading import column, count, drawn_people, title_of
from tests.report.studies import (
    PLACE,
    SimulatedSignals,
    conform,
    events_of,
    genotypes_of,
    page_of,
    results_of,
    with_arrays,
)

NAMES = [f"SAMPLE_{k}" for k in range(1, 31)] + ["=1+1"]
NAMES += [f"2048512300{k // 24:02}_R{k % 12 + 1:02}C0{k % 24 // 12 + 1}" for k in range(95)]
FAILED, CONTAMINATED = NAMES[40:70], NAMES[70:74]


@pytest.fixture(scope="module")
def study():
    """126 strangers with a few calls, each of which has misled a reader."""
    cohort = blank(len(NAMES), 3000, ("20", "21", "22"))
    arrays = [replace(a, sample=name) for a, name in zip(cohort.arrays, NAMES, strict=True)]
    cohort = replace(cohort, arrays=arrays)
    loci = SimulatedSignals(cohort).loci
    position = loci.position[loci.chromosomes["22"]].tolist()
    spans = [("22", position[k], position[k + 20]) for k in range(40, 400, 60)]
    spans[4] = ("22", spans[4][1], spans[4][1] + 1_124_999)  # a size halfway between two
    carriers = [NAMES[:30], [NAMES[31], *FAILED[:2]], NAMES[32:35], [NAMES[30]], [NAMES[35]]]
    rows = [
        (name, *span, 1, "loss", 2, 21)
        for span, names in zip(spans, carriers, strict=False)
        for name in names
    ]
    header = ["sample", *PLACE, "copy_number", "type", "expected_copy_number", "n_markers"]
    results = results_of(cohort, pl.DataFrame(rows, header, orient="row"))
    calls = results.calls.with_columns(quality=pl.Series(np.arange(len(rows)) + 5.0))
    # The third region's calls have no sure genotype. The fourth has carriers with no call.
    genotypes = calls.with_columns(pl.when(pl.col("region") != "R3").then("copy_number"))
    silent = pl.DataFrame({"region": "R4", "sample": NAMES[36:38], "copy_number": 1})
    pairs = {"sample_a": NAMES[1:4], "sample_b": NAMES[4:7], "kinship": 0.25, "ibs0": 0.0}
    pairs |= {"observed": ["parent_child", "parent_child", "siblings"], "expected": "unrelated"}
    results = replace(
        results,
        calls=calls,
        genotypes=genotypes_of(pl.concat([genotypes, silent], how="diagonal_relaxed")),
        relatedness=pl.DataFrame(pairs),
        mosaic=events_of(
            (NAMES[7], "21", *loci.extent("21"), 3, 0.58),
            (NAMES[8], "20", 5_000_000, 15_000_000, 1, 0.3),
            (NAMES[9], "20", 30_000_001, 60_000_000, 2, 1.0),
        ),
    )
    results = with_arrays(results, FAILED, passed=False, flags="lrr_sd", lrr_sd=0.5)
    results = with_arrays(results, CONTAMINATED, flags="contaminated", contamination=0.06)
    return results, page_of(cohort, results, stated_build="hg19")


@pytest.fixture
def page(visit, study):
    return visit(study[1])


def open_region(page, region):
    page.click("[role=tab]:has-text('Regions')")
    page.fill("#regions-table input[type=search]", region)
    page.click("#regions-table tbody tr")


def test_mosaic_events_and_homozygosity_are_on_the_first_screen_and_the_map(page):
    assert "SAMPLE_8 mosaic trisomy 21 in 58% of cells" in page.inner_text("#whole-chromosomes")
    assert page.locator("#mosaic-findings a").all_inner_texts() == [
        "SAMPLE_9 10.00 Mb loss in 30% of cells"
    ]
    assert "SAMPLE_10 30.00 Mb of homozygosity on chromosome 20" in page.inner_text("#homozygosity")
    assert set(page.locator("#cohort-figure .fraction").all_text_contents()) == {"58%", "30%"}
    page.locator("#cohort-figure .fraction", has_text="58%").click(force=True)
    assert re.fullmatch(r"SAMPLE_8 · 21:.* · 3 copies in 58%", page.text_content("#viewer-title"))


def test_every_doubt_can_be_read_in_words(page):
    shown = page.inner_text("#attention")
    assert all(f"{name}: contaminated: 6% of the DNA" in shown for name in CONTAMINATED)
    assert "no pedigree declares: 2 parent-child pairs, 1 sibling pair." in shown
    assert "No warnings" not in shown
    page.click("#attention summary:has-text('5 more failed samples')")
    shown = page.inner_text("#attention")
    reason = "failed QC; noisy intensities (LRR SD 0.5, limit 0.35)"
    assert all(f"{name}: {reason}" in shown for name in FAILED)
    assert column(page, "qc", "Concern")[0] == reason


def test_a_view_survives_reloading_going_back_and_sending(page):
    def view():
        texts = ("#viewer-title", "#calls-table tbody", "#calls-table .count", "#cohort-figure svg")
        search = page.input_value("#calls-table input[type=search]")
        return search, page.locator("tr.chosen").count(), *map(page.text_content, texts)

    steps = [view()]
    for act in (
        lambda: page.get_by_label("Chromosome").select_option("22"),
        lambda: page.locator("#calls-table input[type=search]").press_sequentially("loss"),
        lambda: page.click("#calls-table th:has-text('Sample') button"),
        lambda: page.click("#calls-table button:has-text('Next')"),
        lambda: page.locator("#calls-table tbody tr").nth(3).click(),
    ):
        act()
        steps.append(view())
    assert len(set(steps)) == len(steps)
    sent = page.url
    page.reload()
    page.wait_for_selector("body[data-ready]", state="attached")
    assert view() == steps[-1]
    assert 0 <= page.locator("#viewer").bounding_box()["y"] < 900
    for step in steps[-2::-1]:
        page.go_back()
        assert view() == step
    page.goto(sent)
    assert view() == steps[-1]
    page.goto(sent.split("#")[0] + "#sample=nobody&place=9:1-2&calls.sort=none&calls.page=99&map=7")
    assert page.text_content("#calls-table .count") == "31–38 of 38"


def test_searches_filters_and_a_saved_table(page, study):
    calls, search = study[0].calls, page.locator("#calls-table input[type=search]")
    start = calls["start"][0]
    for query, rows, hint in (
        ("SAMPLE_1", 1, ""),
        ("sample_1 loss", 1, ""),
        ("SAMPLE_1*", 11, ""),
        (f"22: {start / 1e6:.6f} - {start / 1e6 + 0.001:.6f} Mb", 30, ""),
        (NAMES[-1], 0, "No row is of"),
        ("22:abc", 0, "is not understood as a place"),
        ("chr9:1-2", 0, "This run has no chromosome 9."),
        ("22:9-1", 0, "ends before it starts"),
        ("21:1-2", 0, "No row overlaps 21:1–2."),
    ):
        search.fill(query)
        assert count(page, "calls") == rows, query
        shown = page.text_content("#calls-table .hint")
        assert hint in shown and bool(shown) == (rows == 0), query
    search.fill("")
    page.locator("#calls-table").get_by_label("Quality").select_option("20")
    page.locator("#calls-table").get_by_label("Passed QC").check()
    for _ in range(2):
        page.click("#calls-table th:has-text('Quality') button")
    with page.expect_download() as download:
        page.click("#calls-table button:has-text('Save TSV')")
    saved = read_table(download.value.path(), columns.CALLS)
    wanted = calls.filter(pl.col("quality") >= 20, ~pl.col("sample").is_in(FAILED)).reverse()
    assert saved["sample", *PLACE].rows() == wanted["sample", *PLACE].rows()
    assert "\n'=1+1\t" in download.value.path().read_text()


def test_the_count_menu_and_cluster_plot_agree_and_leave_out_failed_arrays(page):
    for region, carriers in ("R2", NAMES[31:32]), ("R3", NAMES[32:35]), ("R4", NAMES[36:38]):
        carriers = [NAMES[30]] * (region == "R4") + carriers
        open_region(page, region)
        assert column(page, "regions", "Carriers") == [str(len(carriers))]
        assert re.search(
            rf"· {len(carriers)} carriers? of this region in 96", page.inner_text("#viewer")
        )
        menu = page.locator("#signal-controls optgroup[label=Carriers] option")
        assert [text.split()[0] for text in menu.all_text_contents()] == carriers
        assert page.locator("#cluster-figure .key").all_text_contents() == [
            f"1 copy ({len(carriers)})",
            f"2 copies ({96 - len(carriers)})",
        ]
    page.click("[role=tab]:has-text('Calls')")
    page.fill("#calls-table input[type=search]", FAILED[0])
    assert column(page, "calls", "QC") == ["failed"]
    page.click("#calls-table tbody tr.failed")
    assert page.text_content("#viewer-title").endswith("Failed QC")
    assert "1 carrier of this region in 96 genotyped, not counting 2" in page.inner_text("#viewer")


def test_a_dot_opens_its_sample_and_the_menu_keeps_the_focus(page):
    open_region(page, "R1")
    page.get_by_label("Carrier").select_option(index=0)
    page.get_by_label("Carrier").focus()
    for name in NAMES[1:4]:
        page.keyboard.press("ArrowDown")
        assert page.text_content("#viewer-title").startswith(f"{name} · ")
    dots = page.locator(".cohort circle:has(title)")
    across = dots.evaluate_all("all => all.map(dot => dot.cx.baseVal.value)")
    dot = dots.nth(int(np.argmax(across)))
    name = dot.text_content()
    dot.click(force=True)
    assert page.text_content("#viewer-title").startswith(f"{name} · ")
    assert page.locator(".track title").all_text_contents() == [name]


def test_names_are_told_apart_and_a_size_is_rounded_one_way(page):
    drawn = page.locator("#cohort-figure .name").all_text_contents()
    assert [name.removesuffix(" ×") for name in drawn] == NAMES
    named = page.locator(".outlier").evaluate_all(
        "all => all.map(g => [...g.querySelectorAll('text')].map(t => t.textContent).join(''))"
    )
    assert len(set(named)) == len(named) > 1 and set(named) <= set(FAILED)
    link = page.locator("#large-rare a", has_text=NAMES[35])
    assert link.inner_text() == f"{NAMES[35]} 1.13 Mb loss"
    link.click()
    assert page.text_content("#viewer-facts").startswith("1.13 Mb · ")


def test_a_samples_page_opens_from_the_report_and_back_returns(page):
    page.click("#whole-chromosomes a")
    page.click('button:has-text("Sample\'s page")')
    for _ in range(2):
        assert page.locator("main").is_hidden()
        assert page.inner_text("#sample-result .iscn").startswith("arr[GRCh37] (21)x3[0.58],22q11")
        assert page.locator("#sample-genome .baf path").count() >= 3
        page.reload()
        page.wait_for_selector("body[data-ready]", state="attached")
    page.go_back()
    assert page.locator("#sample").is_hidden() and page.locator("#viewer").is_visible()
    page.click(f"#attention a:has-text('{FAILED[0]}')")
    assert page.inner_text("#sample h1") == f"{FAILED[0]}Failed QC"
    assert "calls of a failed array are often false" in page.inner_text("#sample-notes")
    page.click("#leave-sample")
    assert page.locator("#viewer").is_visible()


def test_very_long_names_that_differ_in_the_middle_stay_apart(visit):
    cohort = blank(3, 500, ("22",))
    names = [f"{'a' * 30}_{k}_{'z' * 30}" for k in range(3)]
    arrays = [replace(a, sample=name) for a, name in zip(cohort.arrays, names, strict=True)]
    page = visit(page_of(replace(cohort, arrays=arrays)))
    assert len(set(page.locator("#cohort-figure .name").all_text_contents())) == 3


def test_signals_and_pedigree_show_the_same_copies_of_every_member(visit):
    cohort = sim.pedigree_cohort(markers=3000, subjects=16, families=1)
    results = results_of(cohort)
    call = results.calls.filter(chrom="22", copy_number=1).row(0, named=True)
    error = call | {"child": call["sample"], "kind": "trio", "genotypes": "without_prior"}
    results = replace(
        results,
        mendel_errors=conform(pl.DataFrame([error]), columns.MENDEL_ERRORS),
        genotypes=genotypes_of(results.calls.with_columns(copy_number_no_prior=2)),
    )
    page = visit(page_of(cohort, results))
    page.click("#mendel_errors-table tbody tr")
    assert (
        page.text_content("#viewer-title")
        == f"{title_of(call)} · 2 copies without the pedigree prior"
    )
    for prior, copies in ("without the pedigree prior", "2"), ("as called", "1"):
        page.get_by_label("Pedigree genotypes").select_option(prior)
        assert drawn_people(page)[call["sample"]][2] == copies
        assert f"{copies} cop" in page.locator(".track").first.text_content()
    for name in results.members["sample"]:
        page.locator(".person", has_text=name).dispatch_event("click")
        tracks, people = page.locator(".track"), drawn_people(page)
        assert tracks.locator("title").first.text_content() == name
        for text in tracks.evaluate_all(
            "all => all.map(g => [...g.children].map(t => t.textContent))"
        ):
            assert any(line.startswith(f"{people[text[0]][2]} cop") for line in text)


@pytest.mark.parametrize("has_origin", [False, True])
def test_a_tumor_run_leads_with_somatic_events_and_maps_their_fractions(visit, has_origin):
    cohort = blank(2, 1000, ("20",))
    roles = zip(cohort.arrays, ("normal", "tumor"), strict=True)
    cohort = replace(cohort, arrays=[replace(a, sample=r, role=r, subject="S01") for a, r in roles])
    inherited = ("20", 50_000_000, 51_000_000, 1)
    calls = events_of(
        ("normal", *inherited, None),
        ("tumor", "20", 1_000_001, 21_000_000, 3, 0.64),
        ("tumor", *inherited, 0.99),
    )
    results = results_of(cohort, calls.drop("region", "state"))
    expected = "tumor: chr20 20.00 Mb gain in 64% of cells"
    if has_origin:
        origin = pl.Series([None, "somatic", "somatic"])
        results = replace(results, calls=with_states(results.calls.with_columns(origin=origin)))
        results = with_arrays(results, ["tumor"], purity=0.64, ploidy=2.3)
        expected = expected.replace(":", " (purity 64%, ploidy 2.30):")
        expected += "; chr20 1.00 Mb loss in 99% of cells"
    page = visit(page_of(cohort, results))
    assert page.inner_text("#findings > :first-child li") == expected
    assert "64%" in page.locator("#cohort-figure .fraction").all_text_contents()
