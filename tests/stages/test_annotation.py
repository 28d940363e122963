import pytest

from gflflow.columns import CALLS
from gflflow.stages.call.annotation import Annotator
from gflflow.tables import read_table
from tests.stages.finished_run import finish_calling


@pytest.mark.parametrize(("build", "warnings"), [("hg38", 1), ("hg19", 2), (None, 2)])
def test_annotations_that_cannot_fit_are_reported(make_job, tmp_path, build, warnings):
    genes, unreliable = tmp_path / "genes.gff3", tmp_path / "unreliable.bed"
    genes.write_text("#!genome-build GRCh38.p14\n2\tx\tgene\t1\t3000\t.\t+\t.\tName=A\n")
    unreliable.write_text("scaffold_2\t0\t9000\n")
    settings = {"genes": genes, "unreliable": unreliable}
    job = make_job("call", tmp_path / "run", build=build, annotate=settings)
    finish_calling(job.paths)
    calls = Annotator(job)(read_table(job.paths.calls, CALLS))
    assert calls.filter(genes="A")["region"].to_list() == ["R1"] * 3
    assert len(job.warnings) == warnings
    assert "shares no chromosome" in job.warnings[-1]
