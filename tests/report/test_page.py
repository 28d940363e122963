"""The page in a real browser, against the truth that it was made from."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from gflflow import columns
from gflflow import simulate as sim
from gflflow.report.palette import STATES
from gflflow.tables import read_table
from tests.report.reading import column, count, drawn_people, title_of
from tests.report.studies import SimulatedSignals, genotypes_of, page_of, results_of


@pytest.fixture(scope="module")
def cohort():
    return sim.pedigree_cohort(markers=12_000, subjects=28, families=2)


@pytest.fixture(scope="module")
def results(cohort):
    return results_of(cohort)


@pytest.fixture(scope="module")
def text(cohort, results):
    return page_of(cohort, results)


def test_it_opens_on_a_de_novo_call_with_parents_and_pedigree(visit, text, cohort, results):
    page = visit(text)
    de_novo = results.calls.filter(inheritance="de_novo").sort("quality")
    tiles = page.locator(".tile strong").all_text_contents()
    assert tiles == ["28", "0", str(len(results.calls)), *[str(len(de_novo))] * 2, "–"]

    page.locator("#de-novo a[data-sample]").nth(1).click()
    call = de_novo.row(-2, named=True)
    assert page.text_content("#viewer-title").startswith(title_of(call))
    child = cohort.people.filter(person=call["sample"]).row(0, named=True)
    tracks = page.locator(".track title").all_text_contents()
    assert tracks[:3] == [child["person"], child["father"], child["mother"]]
    drawn = drawn_people(page)
    assert set(drawn) == set(cohort.people.filter(family=child["family"])["person"])
    assert [name for name, values in drawn.items() if values[3]] == [child["person"]]


def test_dots_are_the_markers_of_the_call(visit, text, cohort, results):
    page = visit(text)
    page.locator("#de-novo a[data-sample]").first.click()
    call = results.calls.filter(inheritance="de_novo").sort("quality").row(-1, named=True)
    index = [array.sample for array in cohort.arrays].index(call["sample"])
    inside = pl.col("position").is_between(call["start"], call["end"])
    loci = cohort.markers.table.with_row_index().filter(inside, chrom=call["chrom"])
    for kind, values in zip(("lrr", "baf"), cohort.signals(index), strict=True):
        panel = page.locator(f"#signal-figure .{kind}").first
        path = panel.locator(f"[stroke='{STATES[call['state']].dots}']").get_attribute("d")
        heights = [float(y) for y in re.findall(r" ([\d.]+)h", path)]
        # The axis labels, whose baselines lie 4 below their level, turn heights into values.
        labels = panel.locator("text").evaluate_all(
            "all => all.map(t => [t.getAttribute('y') - 4, +t.textContent.replace('−', '-')])"
        )
        shown = np.polyval(np.polyfit(*np.array(labels).T, 1), heights)
        expected = values[loci["index"].to_numpy()]
        assert shown == pytest.approx(np.clip(expected[np.isfinite(expected)], -1.5, 1), abs=0.03)
    assert page.locator(".lrr .fit").first.get_attribute("d")


def test_sorting_searching_paging_and_choosing(visit, text, results):
    page, calls = visit(text), results.calls
    for descending in (False, True):
        page.click("#calls-table th:has-text('Start') button")
        expected = calls["start"].sort(descending=descending)
        assert column(page, "calls", "Start") == [f"{start:,}" for start in expected[:10]]
    page.click("#calls-table button:has-text('Next')")
    assert column(page, "calls", "Start") == [f"{start:,}" for start in expected[10:20]]

    call = calls.row(len(calls) // 2, named=True)
    here = pl.col("start").le(call["end"]) & pl.col("end").ge(call["end"])
    for query, expected in {
        "De Novo": calls.filter(inheritance="de_novo"),
        "chr22 gain": calls.filter(chrom="22", type="gain"),
        f"{call['chrom']}:{call['end']:,}": calls.filter(here, chrom=call["chrom"]),
        "(nothing[": calls.clear(),
        f"{call['sample']} chr{call['chrom']}:{call['start']}-{call['end']}": [call],
    }.items():
        page.fill("#calls-table input[type=search]", query)
        assert count(page, "calls") == len(expected), query
    page.click("#calls-table tbody tr")
    assert page.text_content("#viewer-title").startswith(title_of(call))


def test_a_region_shows_the_true_copy_numbers_in_the_pedigree(visit, text, cohort, results):
    page = visit(text)
    page.click("[role=tab]:has-text('Regions')")
    sex = dict(cohort.people["person", "sex"].rows())
    untyped = set(cohort.people.filter(~pl.col("typed"))["person"])
    common = results.regions.sort("n_carriers").group_by("linkage", maintain_order=True).last()
    for region in common.iter_rows(named=True):
        page.fill("#regions-table input[type=search]", f"{region['chrom']}:{region['start']}")
        page.click("#regions-table tbody tr")
        carriers = results.calls.filter(region=region["region"])
        truth = dict(carriers["sample", "copy_number"].rows())
        drawn = drawn_people(page)
        for name, (_, _, copies, _) in drawn.items():
            normal = sex[name] if region["linkage"] == "X" else 2
            assert copies == ("" if name in untyped else str(truth.get(name, normal)))
    relative = page.locator(".person.clickable").last
    name = relative.locator("title").text_content()
    relative.locator(".copies").click()
    assert page.text_content("#viewer-title").startswith(f"{name} · ")


def test_errors_without_the_prior_are_drawn_with_those_genotypes(visit, cohort, results):
    error = results.mendel_errors.head(1).with_columns(genotypes=pl.lit("without_prior"))
    child = error["child"].item()
    genotypes = genotypes_of(results.calls.with_columns(copy_number_no_prior=4))
    page = visit(page_of(cohort, replace(results, mendel_errors=error, genotypes=genotypes)))
    page.click("#mendel_errors-table tbody tr")
    assert drawn_people(page)[child][2:] == ["4", True]
    page.get_by_label("Pedigree genotypes").select_option("as called")
    assert drawn_people(page)[child][2:] in (["1", False], ["3", False])


def test_the_cohort_map_can_be_clicked_zoomed_and_saved(visit, text, results):
    page = visit(text)
    page.get_by_label("Chromosome").select_option("22")
    calls = results.calls.filter(chrom="22")
    outlines = "".join(path.get_attribute("d") for path in page.locator("path.calls").all())
    assert outlines.count("M") == len(calls)

    x, y = map(float, re.match(r"M([\d.]+) ([\d.]+)", outlines).groups())
    figure = page.locator("#cohort-figure svg")
    figure.click(position={"x": x + 1, "y": y + 4})
    titles = {title_of(call) for call in calls.iter_rows(named=True)}
    assert page.text_content("#viewer-title").rsplit(" · ", 1)[0] in titles

    figure.hover(position={"x": x - 5, "y": y + 4})
    page.mouse.down()
    figure.hover(position={"x": x + 9, "y": y + 4})
    page.mouse.up()
    zoomed = "".join(path.get_attribute("d") for path in page.locator("path.calls").all())
    assert 0 < zoomed.count("M") < len(calls)
    with page.expect_download() as saved:
        page.click("#cohort-figure .save")
    assert ElementTree.parse(saved.value.path()).getroot().tag.endswith("svg")


def test_failures_outliers_warnings_and_overlap_are_shown(visit, cohort, results):
    failed, odd = results.qc["sample"][5], results.qc["sample"][9]
    levels = {failed: 0.5, odd: 0.3}
    qc = results.qc.with_columns(
        passed=pl.col("sample") != failed,
        flags=pl.when(sample=failed).then(pl.lit("noisy")),
        lrr_sd=pl.col("sample").replace_strict(levels, default=pl.col("lrr_sd")),
    )
    row = {"measure": "common_overlap", "count": 6, "total": 8, "fraction": 0.75, "chance": 0.02}
    summary = pl.DataFrame([row | {"note": "regions touch an entry"}])
    changed = replace(results, qc=qc, overlap_summary=summary)
    page = visit(page_of(cohort, changed, warnings=["Sex differs."], skipped=["No genes."]))
    attention = page.inner_text("#attention")
    for words in (
        f"{failed}: failed QC; noisy",
        f"{odd}: noisy intensities (LRR SD 0.3, far above",
        "Sex differs.",
        "No genes.",
    ):
        assert words in attention
    assert page.locator(".outlier title").all_text_contents() == [failed, odd]
    assert column(page, "qc", "Sample")[:2] == [failed, odd]
    assert "6 of 8 common regions; 2.0% by chance" in page.inner_text(".tiles")
    found, chance = (
        float(bar.get_attribute("width")) for bar in page.locator(".measure rect").all()
    )
    assert found / chance == pytest.approx(0.75 / 0.02)


def test_names_stay_text(visit):
    names = ["<b id=x>Zoë</b>", "</script><!--", "__proto__", "\"a\" & 'b' {{ 1 }}", "007"]
    rows = [(name, "<i>F</i>", None, None, sex, True) for sex, name in enumerate(names[:2], 1)]
    rows += [(name, "<i>F</i>", *names[:2], 1, True) for name in names[2:]]
    people = pl.DataFrame(rows, schema=columns.PEDIGREE | {"typed": pl.Boolean}, orient="row")
    markers = sim.marker_map(3000, np.random.default_rng(1))
    cohort = sim.germline_cohort(people, markers, 1, de_novo_rate=1)
    page = visit(page_of(cohort, name=names[1], warnings=[names[0]]))
    assert page.title() == f"CNV report: {names[1]}"
    assert names[0] in page.inner_text("#attention")
    assert column(page, "qc", "Sample") == names
    assert (
        set(drawn_people(page)) == set(page.locator(".track title").all_text_contents()) == {*names}
    )
    for link in page.locator("#findings a[data-sample]").all():
        link.click()
        assert page.text_content("#viewer-title").startswith(link.locator("b").text_content())
    assert page.locator("#x, i").count() == 0


def tangle():
    """Three wives, a cousin marriage, an uncle and niece, a single parent and an untyped one."""
    text = """gf 0 0 1, gm 0 0 2, hf 0 0 1, untyped 0 0 2, aunt gf gm 2, dad gf gm 1,
        uncle hf untyped 1, mom hf untyped 2, w2 0 0 2, w3 0 0 2, c1 dad mom 1, c2 dad mom 2,
        c3 dad w2 2, c4 dad w3 1, x 0 0 1, cousin x aunt 2, e1 c1 cousin 1, f1 uncle c2 1,
        y 0 0 1, single y c3 2"""
    rows = [row.split() for row in text.split(",")]
    rows = [(name, "T", dad, mom, int(sex), name != "untyped") for name, dad, mom, sex in rows]
    people = pl.DataFrame(rows, schema=columns.PEDIGREE | {"typed": pl.Boolean}, orient="row")
    return people.with_columns(pl.col("father", "mother").replace("0", None))


@pytest.mark.parametrize("kind", ["tangle", "herd"])
def test_hard_pedigrees_are_drawn_without_overlap(visit, kind):
    rng = np.random.default_rng(2)
    people = tangle() if kind == "tangle" else sim.herd(300, rng)
    cohort = sim.germline_cohort(people, sim.marker_map(2000, rng), 1)
    results = results_of(cohort)
    pedigree = results.pedigree.filter(pl.col("person") != "y")
    pedigree = pedigree.with_columns(pl.col("father").replace("y", None))
    page = visit(page_of(cohort, replace(results, pedigree=pedigree)))
    parents = {name: rest for name, *rest in pedigree["person", "father", "mother"].rows()}
    for step in range(8):
        drawn = drawn_people(page)
        focus = page.text_content("#viewer-title").split(" · ")[0]
        assert {focus, *filter(None, parents[focus])} <= set(drawn)
        for name, (x, y, *_) in drawn.items():
            assert sum(b == y and abs(a - x) < 40 for a, b, *_ in drawn.values()) == 1
            known = set(filter(None, parents[name]))
            if known <= set(drawn):
                assert all(drawn[parent][1] < y for parent in known)
        page.locator(".person.clickable").nth(-1 - step).dispatch_event("click")
    if kind == "herd":
        assert "of 300 members" in page.text_content("#pedigree-caption")
    else:
        assert set(drawn) == set(parents)


def test_one_sample_with_no_calls(visit):
    cohort = sim.individual_cohort(markers=1000, subjects=1)
    page = visit(page_of(cohort, results_of(cohort, cohort.truth().clear())))
    assert "No CNV was called." in page.inner_text("#calls")
    assert page.locator("#viewer").is_hidden()
    assert page.locator("#mendel, #overlap").count() == 0


def test_replicates_show_every_array_and_which_lack_baf(visit):
    cohort = sim.replicate_cohort(markers=3000, subjects=2, replicates=2, second_baf=False)
    concordance = pl.DataFrame({"subject": ["S01", "S02"], "agreement": ["0.9", "0.25"]})
    page = visit(page_of(cohort, replace(results_of(cohort), concordance=concordance)))
    subject = page.text_content("#viewer-title").split(" · ")[0]
    arrays = [array.sample for array in cohort.arrays if array.subject == subject]
    assert page.locator(".track title").all_text_contents() == arrays
    assert page.locator(".baf:has-text('not measured')").count() == 2
    assert column(page, "concordance", "Agreement") == ["0.900", "0.250"]


def test_a_shared_tumor_event_shows_the_normal_beside_the_tumors(visit):
    cohort = sim.tumor_cohort(markers=6000, subjects=2, tumors=2)
    results = results_of(cohort)
    event = results.calls.filter(sample="P02_T2", type="cnloh").head(1)
    shared = event.select("chrom", "start", "end", subject=pl.lit("P02"))
    page = visit(page_of(cohort, replace(results, shared_events=shared, mosaic=event)))
    page.click("#shared_events-table tbody tr")
    assert page.locator(".track title").all_text_contents() == ["P02_T1", "P02_N", "P02_T2"]
    page.click("#mosaic-table tbody tr")
    assert f"LOH in {event['aberrant_fraction'].item():.0%}" in page.text_content("#viewer-title")


def test_ten_thousand_samples_fit_and_the_page_says_what_it_lacks(visit):
    rng = np.random.default_rng(1)
    people, markers = sim.families(10_000, 800, rng), sim.marker_map(650_000, rng)
    platform = sim.make_platform(markers, rng)
    typed = people.filter("typed")["person", "sex"]
    arrays = [sim.SimulatedArray(name, name, sex, platform) for name, sex in typed.rows()]
    cohort = sim.SimulatedCohort("pedigree", 1, markers, people, pl.DataFrame(), {}, arrays)

    size = 300_000
    first = rng.integers(markers.loci("X").start - 200, size=50_000)
    site = (len(first) * rng.random(size) ** 3).astype(int)
    length = 3 + site % 150
    start, end = markers.table[first[site]], markers.table[first[site] + length]
    copies = rng.choice([0, 1, 3, 4], size)
    calls = pl.DataFrame(
        {"sample": typed["person"].sample(size, with_replacement=True, seed=1)}
        | {"chrom": start["chrom"], "start": start["position"], "end": end["position"]}
        | {"copy_number": copies, "type": np.where(copies < 2, "loss", "gain"), "n_markers": length}
        | {name: rng.normal(0, 30, size) for name in ("mean_lrr", "lrr_llr", "baf_llr")}
        | {"inheritance": np.where(rng.random(size) < 0.002, "de_novo", "unknown")}
    ).filter(start["chrom"] == end["chrom"])
    calls = calls.unique(["sample", "chrom", "start", "end"], maintain_order=True)

    signals, noise = SimulatedSignals(cohort), rng.normal(0, 0.3, (2, 2 * len(markers)))
    signals.both = lambda name: noise[:, rng.integers(len(markers)) :]
    text = page_of(cohort, results_of(cohort, calls), signals)
    assert len(text.encode()) < 30e6
    page = visit(text)
    left_out = page.inner_text("#left-out")
    assert f"150,000 of the {len(calls):,} calls" in left_out
    assert "Signals are included for" in left_out and "Cluster plots are included" in left_out
    assert "Drawn are 2,000 of the 10,000 arrays" in page.text_content("#cluster-caption")
    assert page.locator("#cluster-figure .cohort > circle").count() == 1, "the carrier is ringed"
    assert count(page, "qc") == 10_000
    assert page.locator(".track").count() >= 3
    page.fill("#calls-table input[type=search]", "de novo")
    assert count(page, "calls") == len(calls.filter(inheritance="de_novo"))
    page.fill("#calls-table input[type=search]", "unknown")
    page.click("#calls-table th:has-text('Quality') button")
    page.click("#calls-table tbody tr")
    assert page.text_content("#signal-figure code").startswith("gflflow plot . ")


def test_the_page_of_a_real_run_agrees_with_its_tables(visit, demo_run):
    page = visit(demo_run.report.read_text(encoding="utf-8"))
    for name in ("qc", "calls", "regions"):
        assert count(page, name) == len(read_table(getattr(demo_run, name)))
    assert page.locator(".measure").count() >= 3
    assert page.locator(".lrr .fit").first.get_attribute("d")
    assert page.locator(".person").count() >= 6
    assert "BMC Bioinformatics 13:205" in page.inner_text("#methods")
    for row in page.locator("#calls-table tbody tr").all():
        row.click()
        assert (
            page.locator(".track title").first.text_content()
            == row.locator("td").first.inner_text()
        )


def test_a_page_that_is_too_large_sheds_calls_but_not_de_novo_ones(
    visit, cohort, results, monkeypatch
):
    monkeypatch.setattr("gflflow.report.page._MAX_BYTES", 1000)
    monkeypatch.setattr("gflflow.report.page._CALL_LIMITS", (80, 20))
    genes = ",".join(f"GENE{i}" for i in range(500))
    calls = results.calls.with_columns(genes=pl.lit(genes))
    page = visit(page_of(cohort, replace(results, calls=calls)))
    assert f"20 of the {len(calls)} calls" in page.inner_text("#left-out")
    assert count(page, "calls") == 20
    assert re.fullmatch(r"(GENE\d+,){10,40}…", column(page, "calls", "Genes")[0])
    page.fill("#calls-table input[type=search]", "de novo")
    assert count(page, "calls") == len(calls.filter(inheritance="de_novo"))
