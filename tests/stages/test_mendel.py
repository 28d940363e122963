import polars as pl
import pytest

from gflflow.cli.terminal import summary
from gflflow.columns import CALLS
from gflflow.readers.pedigree import read_pedigree
from gflflow.stages import mendel
from gflflow.tables import read_table, write_table
from tests.stages.finished_run import DAD, MOM, SON, finish_calling


@pytest.fixture
def job(make_job, tmp_path):
    return make_job("mendel", tmp_path)


def test_errors_that_the_prior_hid_are_shown(job):
    finish_calling(job.paths)
    mendel.run(job)
    assert [row[:9] + row[11:13] for row in read_table(job.paths.mendel_errors).rows()] == [
        ("2", "3000", "6000", SON, DAD, MOM, "0", "2", "1", "trio", "without_prior"),
        ("XY", "100", "300", SON, DAD, MOM, "1", "2", "2", "de_novo", "both"),
    ]
    assert (job.figures["errors"], job.figures["errors_no_prior"]) == (1, 2)
    assert read_table(job.paths.mendel)["region"].to_list() == ["R1", "R3", "R4", "R5"]


def test_a_failed_sample_counts_as_untyped(job):
    finish_calling(job.paths, failed=[DAD])
    mendel.run(job)
    assert job.figures["errors_no_prior"] == job.figures["trios"] == 0
    assert "1 sample that failed QC" in job.warnings[0]


def test_errors_at_flagged_loci_are_marked_and_not_counted_as_de_novo(job):
    finish_calling(job.paths, flags={"R5": "immune_locus", "R4": "centromere"})
    mendel.run(job)
    assert read_table(job.paths.mendel_errors)["flags"].to_list() == [None, "immune_locus"]
    assert job.figures["summary"] == [
        "Mendelian errors: 1, in 1 of 4 regions; 2 without the pedigree prior. Events that look "
        "de novo: 1, not counting 1 flagged immune_locus. Regions flagged immune_locus hold 1 of "
        "the errors, and 1 of those without the prior."
    ]


def test_no_pedigree(job):
    finish_calling(job.paths, related=False)
    mendel.run(job)
    assert read_table(job.paths.mendel).is_empty()
    assert "no pedigree" in job.skipped[0]


def test_the_de_novo_events_are_those_of_the_calls(job):
    regions = {"long": (1000, 9000), "inside": (2000, 4000), "unsure": (15_000, 18_000)}
    finish_calling(
        job.paths, {k: ("2", *span, "loss", "autosomal", {SON: 1}) for k, span in regions.items()}
    )
    origins = pl.Series(["de_novo", "unknown"])
    calls = read_table(job.paths.calls, CALLS)[[0, 2]].with_columns(inheritance=origins)
    write_table(calls, job.paths.calls)
    mendel.run(job)
    table, errors = read_table(job.paths.mendel), read_table(job.paths.mendel_errors)
    assert table["n_de_novo"].to_list() == ["1", "0", "0"]
    assert errors["kind"].to_list() == ["de_novo", "inside_de_novo", "trio"]
    assert (job.figures["de_novo"], job.figures["de_novo_no_prior"]) == (1, 2)


def test_undeclared_relatives_get_a_pedigree_that_is_kept_once_it_is_in_use(job):
    finish_calling(job.paths, related=False)
    pairs = {"sample_a": [DAD, MOM], "sample_b": SON, "observed": "parent_child"}
    write_table(pl.DataFrame(pairs | {"expected": "unrelated"}), job.paths.relatedness)
    mendel.run(job)
    job.save_notes()
    assert "nobody declared: 2 parent-child pairs. To analyze them jointly" in summary(job.paths)[0]
    suggested = job.paths.suggested_pedigree
    assert read_pedigree(suggested).filter(person=SON)["father", "mother"].row(0) == (DAD, MOM)
    suggested.write_text("edited")
    job.config["pedigree"] = str(suggested)
    mendel.run(job)
    assert suggested.read_text() == "edited"
