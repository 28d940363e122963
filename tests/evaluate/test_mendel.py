import numpy as np
import polars as pl

from gflflow.evaluate.mendel import mendel_report
from gflflow.evaluate.summary import mendel_figures, mendel_warnings
from tests.evaluate.tables import callset_of, samples_of
from tests.pedigree.families import table_of

FAMILY = table_of("dad 0 0 1", "mom 0 0 2", "son dad mom 1", "girl dad mom 0")
SAMPLES = samples_of(dad=1, mom=2, son=1, girl=2)


def callset(*rows, samples=SAMPLES):
    return callset_of(samples, *((chrom, 1, 9, copies) for chrom, copies in rows))


def test_autosomal_errors():
    table, errors = mendel_report(
        callset(
            ("1", [1, 2, 1, 2]),
            ("1", [2, 2, 1, 2]),
            ("1", [2, 2, 2, 3]),
            ("1", [1, 2, 0, 1]),
            ("1", [0, -1, 2, 1]),
            ("1", [2, 2, 1, 3]),  # Either parent could have 0 + 2 copies.
        ),
        None,
        FAMILY,
    )
    assert table.select("alleles", "status", "n_trios", "n_trio_errors", "de_novo").rows() == [
        ("0,1", "consistent", 2, 0, None),
        ("0,1", "inconsistent", 2, 1, "son"),
        ("1,2", "inconsistent", 2, 1, "girl"),
        ("0,1", "inconsistent", 2, 1, None),
        ("0,1", "inconsistent", 0, 0, None),
        ("0,1,2", "consistent", 2, 0, None),
    ]
    assert errors.select("^(child|father|mother)(_cn)?$", "region", "kind").rows() == [
        ("son", "dad", "mom", 1, 2, 2, "r1", "de_novo"),
        ("girl", "dad", "mom", 3, 2, 2, "r2", "de_novo"),
        ("son", "dad", "mom", 0, 1, 2, "r3", "trio"),
        ("son", "dad", "mom", 2, 0, None, "r4", "parent_child"),
    ]


def test_a_strangers_gain_does_not_hide_a_de_novo_loss():
    samples = samples_of(dad=1, mom=2, son=1, stranger=1)
    table, errors = mendel_report(callset(("1", [2, 2, 1, 3]), samples=samples), None, FAMILY)
    assert table.select("status", "de_novo").row(0) == ("consistent", "son")
    assert errors.is_empty()


def test_sex_chromosomes():
    table, errors = mendel_report(
        callset(
            ("X", [1, 1, 0, 2]),
            ("X", [0, 2, 1, 1]),
            ("X", [0, 2, 0, 2]),  # The son cannot have his father's X, and the daughter must.
            ("Y", [2, 0, 2, 0]),
            ("Y", [1, -1, 0, 0]),
        ),
        None,
        FAMILY,
    )
    assert table["n_errors"].to_list() == [0, 0, 2, 0, 1]
    assert errors.select("region", "child", "kind").rows() == [
        ("r2", "son", "de_novo"),
        ("r2", "girl", "trio"),
        ("r4", "son", "de_novo"),
    ]


def test_a_father_with_a_womans_sample_is_untyped_on_x():
    samples = samples_of(dad=2, mom=2, son=1, girl=2)
    table, _ = mendel_report(callset(("X", [2, 1, 0, 2]), samples=samples), None, FAMILY)
    assert table.select("status", "n_trios").row(0) == ("consistent", 0)


def test_both_sets_of_genotypes_and_failed_links():
    final = callset(("1", [1, 1, 0, 2]), ("2", [2, 2, 1, 2]), ("3", [2, 2, 2, 1]))
    plain = callset(("1", [2, 1, 0, 2]), ("2", [2, 2, 1, 2]), ("3", [2, 2, 2, -1]))
    checked = FAMILY.with_columns(pl.when(pl.col("person") != "girl").then("father"))
    table, errors = mendel_report(final, plain, FAMILY, checked)
    assert errors.select("region", "kind", "genotypes", "failed_link").rows() == [
        ("r0", "trio", "without_prior", None),
        ("r1", "de_novo", "both", None),
        ("r2", "trio", "with_prior", "father"),
    ]
    figures = mendel_figures(table, errors)
    assert (figures["trio_genotypes"], figures["trio_genotypes_no_prior"]) == (6, 5)
    assert (figures["errors"], figures["errors_no_prior"], figures["de_novo"]) == (2, 2, 1)
    assert "failed the SNP check: 1" in mendel_warnings(figures)[0]


def test_trio_counts_match_a_direct_count():
    rng = np.random.default_rng(0)
    rows = [row for k in range(20) for row in (f"f{k} 0 0 1", f"m{k} 0 0 2", f"c{k} f{k} m{k} 1")]
    pedigree = table_of(*rows)
    samples = samples_of(**dict(pedigree.select("person", "sex").rows()))
    copies = rng.choice([-1, 0, 1, 2], (30, 60), p=[0.1, 0.1, 0.2, 0.6])
    table, _ = mendel_report(
        callset(*(("1", row) for row in copies), samples=samples), None, pedigree
    )
    father, mother, child = copies.reshape(30, 20, 3).transpose(2, 0, 1)
    called = (father >= 0) & (mother >= 0) & (child >= 0)
    wrong = (child < father // 2 + mother // 2) | (child > (father + 1) // 2 + (mother + 1) // 2)
    assert table["n_trios"].to_list() == called.sum(axis=1).tolist()
    assert table["n_trio_errors"].to_list() == (called & wrong).sum(axis=1).tolist()


def test_no_regions_or_no_relatives():
    table, errors = mendel_report(callset(), callset(), FAMILY)
    assert table.is_empty()
    assert mendel_figures(table, errors)["errors_no_prior"] == 0
    for alone in ("son", "stranger"):
        table, _ = mendel_report(
            callset(("1", [0]), samples=samples_of(**{alone: 1})), None, FAMILY
        )
        assert table["status"].to_list() == ["consistent"]


def test_an_event_that_overlaps_several_regions_counts_once():
    loss, gain = [2, 2, 1, 2], [2, 2, 3, 2]
    spans = [(10, 20, loss), (15, 90, loss), (80, 85, loss), (88, 95, gain), (200, 210, loss)]
    table, errors = mendel_report(
        callset_of(SAMPLES, *(("1", *row) for row in spans)), None, FAMILY
    )
    assert table["n_de_novo"].to_list() == [0, 1, 0, 1, 1]
    assert (errors["kind"] == "de_novo").to_list() == [False, True, False, True, True]


def test_an_event_is_not_de_novo_for_want_of_a_parent():
    samples = samples_of(dad=1, son=1)
    table, _ = mendel_report(callset(("1", [2, 3]), ("2", [2, 1]), samples=samples), None, FAMILY)
    assert table["n_de_novo"].to_list() == [0, 0]
