"""Intensities in every layout become the same LRR and BAF, which stay as they are."""

import gzip
import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray
import zarr

import gflflow
from gflflow.errors import InputError
from gflflow.readers import stream
from gflflow.stages import ingest
from gflflow.store import Cohort, conversion, staging
from gflflow.store.clusters import copy_clusters
from gflflow.store.verify import verify
from gflflow.tables import read_table
from tests.store import scans
from tests.store.exports import PLACE, PLAIN, contents, run_ingest

STUDY = scans.Study()
PLACES = [(p.name, p.chrom, p.position) for p in STUDY.probes]


def signals(job):
    cohort = Cohort(job.paths.cohort)
    return np.stack([cohort.read(name, range(cohort.shape[0])) for name in ("lrr", "baf")])


def assert_true_to_the_study(values, markers=True):
    lrr, baf = values
    usual = np.ones(lrr.shape, bool) & markers
    usual[0, 100:130] = usual[:, 7] = False
    assert (np.round(2 * baf) == STUDY.b_copies)[usual].mean() > 0.998
    assert lrr[usual].std() < 0.12  # each channel's noise is 0.1 on this scale
    assert lrr[0, 100:130][usual[1, 100:130]].max() < -3


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder of scans by chip, both manifests, and a run of them. Read-only."""
    folder = tmp_path_factory.mktemp("lab")
    STUDY.write_idats(folder / "idats" / "200000000001")
    (folder / "idats" / "200000000001" / "Metrics.txt").write_text("Date\tBarcode\n1/1/20\t2\n")
    (folder / "array.bpm").write_bytes(scans.bpm(STUDY.probes))
    (folder / "array.csv").write_bytes(scans.csv_manifest(STUDY.probes))
    return folder, run_ingest(folder / "run", folder / "idats", markers=folder / "array.bpm")


@pytest.fixture
def reference(lab, tmp_path):
    group = tmp_path / "earlier" / "results.zarr" / "reference"
    zarr.create_group(group)
    assert copy_clusters(lab[1].paths.cohort, group / "clusters")
    return tmp_path / "earlier"


def test_idats_give_the_genotypes_and_say_how(lab):
    job = lab[1]
    assert_true_to_the_study(signals(job))
    assert not job.warnings
    assert verify(job.paths.root).ok
    data = gflflow.open_cohort(job.paths.cohort)
    assert data["sample"].values.tolist() == STUDY.samples
    assert set(data.origin.values) == {"raw Illumina intensities"}
    assert "20 arrays of this cohort" in data.attrs["computed"]
    assert data.baf.sel(locus="only7").isnull().all()
    assert abs(data.lrr.sel(locus="only7")).max() < 0.5
    summary = read_table(job.paths.ingest_summary)
    assert summary.height == 40
    assert summary.row(0)[1:5] + summary.row(0)[-3:-1] == ("idat", "1", "900", "900", "0", "1")


@pytest.mark.parametrize("form", ["csv", "bpm 4", "bpm 6", "gzip", "gtc", "report", "green only"])
def test_other_forms_of_the_scans_give_the_same_values(lab, tmp_path, form):
    folder, job = lab
    inputs, manifest = folder / "idats", folder / "array.csv"
    if form.startswith("bpm"):
        manifest = tmp_path / "old.bpm"
        manifest.write_bytes(scans.bpm(STUDY.probes, int(form[-1])))
    elif form == "green only":
        inputs = folder / "idats" / "*" / "*_Grn.idat"
    elif form != "csv":
        (inputs := tmp_path / "in").mkdir()
    if form == "gzip":
        for path in folder.glob("idats/*/*.idat"):
            (inputs / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    elif form == "gtc":
        for name, x, y in zip(STUDY.samples, STUDY.raw_x, STUDY.raw_y, strict=True):
            (inputs / f"{name}.gtc").write_bytes(scans.gtc("", x, y, version=3))
    elif form == "report":
        long(inputs, ("X Raw", "Y Raw"), STUDY.raw_x, STUDY.raw_y)
    other = run_ingest(tmp_path / "out", inputs, markers=manifest)
    np.testing.assert_array_equal(signals(other), signals(job))
    assert Cohort(other.paths.cohort).samples == STUDY.samples


def long(folder, names, first, second):
    rows = [
        [*place, sample, b, a]
        for sample, *values in zip(STUDY.samples, first, second, strict=True)
        for place, a, b in zip(PLACES, *values, strict=True)
    ]
    PLAIN.write(folder / "report.txt", [[*PLACE, "Sample ID", *names[::-1]], *rows], ["[Data]"])


def one_each(folder, names, first, second):
    for sample, *values in zip(STUDY.samples, first, second, strict=True):
        rows = [[*place, a, b] for place, a, b in zip(PLACES, *values, strict=True)]
        PLAIN.write(folder / f"{sample}.txt", [[*PLACE, *names], *rows])


def wide(folder, names, first, second):
    header = [f"{sample}.{name}" for name in names for sample in STUDY.samples]
    rows = [[*place, *a, *b] for place, a, b in zip(PLACES, first.T, second.T, strict=True)]
    PLAIN.write(folder / "table.txt", [PLACE + header, *rows])


def matrices(folder, names, *channels):
    for name, values in zip(names, channels, strict=True):
        rows = [[*place, *row] for place, row in zip(PLACES, values.T, strict=True)]
        PLAIN.write(folder / f"study_{name}.txt", [PLACE + STUDY.samples, *rows])


def vcf(folder, names, first, second):
    tags = {"X": "NORMX:NORMY", "X Raw": "X:Y", "R": "R:THETA"}[names[0]]
    header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split() + STUDY.samples  # noqa: SIM905
    rows = [
        [chrom, position, name, *"AG...", tags, *map("{:.4f}:{:.4f}".format, a, b)]
        for (name, chrom, position), a, b in zip(PLACES, first.T, second.T, strict=True)
    ]
    PLAIN.write(folder / "a.vcf", [header, *rows], ["##fileformat=VCFv4.2"])


@pytest.mark.parametrize("layout", [long, one_each, wide, matrices, vcf])
@pytest.mark.parametrize("names", [("X", "Y"), ("X Raw", "Y Raw"), ("R", "Theta")], ids=str)
def test_every_layout_of_text(tmp_path, layout, names):
    x, y = STUDY.x, STUDY.y
    polar = x + y, 2 / np.pi * np.arctan2(y, x)
    channels = {"X": (x, y), "X Raw": (STUDY.raw_x, STUDY.raw_y), "R": polar}[names[0]]
    layout(tmp_path / "in", names, *channels)
    job = run_ingest(tmp_path / "out", tmp_path / "in")
    assert_true_to_the_study(signals(job))
    assert ("raw" in job.figures["summary"][0]) == (names[0] == "X Raw")
    assert verify(job.paths.root).ok


def write_summary(folder, scale=lambda value: value):
    rows = [["probeset_id", *(f"{sample}.CEL" for sample in STUDY.samples)]]
    for k, (name, *_) in enumerate(PLACES):
        a, b = scale(30 + 1000 * np.stack([STUDY.x[:, k], STUDY.y[:, k]]))
        rows += [[name, *a]] if k == 7 else [[f"{name}-A", *a], [f"{name}-B", *b]]
        rows += [[f"{name}-{allele}", *b] for allele in "CDEFG" if k % 20 == 19]
    header = ["Probe Set ID", "Chromosome", "Physical Position"]
    PLAIN.write(folder / "annotation.csv", [header, *PLACES], ["#%chip_type=Axiom"])
    return PLAIN.write(folder / "AxiomGT1.summary.txt", rows, ["#%guid=1"])


@pytest.mark.parametrize("scale", [np.abs, np.log2])
def test_allele_summaries_in_any_blocks_and_parts(tmp_path, scale):
    write_summary(tmp_path / "in", scale)
    blocks = stream.blocks
    with (
        mock.patch.object(stream, "blocks", lambda *a, size=0: blocks(*a[:3], size=5000)),
        mock.patch.object(staging, "PART_BYTES", 20_000),
    ):
        job = run_ingest(tmp_path / "out", tmp_path / "in")
    values, multiallelic = signals(job), np.arange(900) % 20 == 19
    assert np.isnan(values[:, :, multiallelic]).all()
    assert_true_to_the_study(values, ~multiallelic)
    assert np.flatnonzero(Cohort(job.paths.cohort).intensity_only).tolist() == [7]
    summary = read_table(job.paths.ingest_summary).row(0, named=True)
    counts = [summary[name] for name in ("stored", "unparsable", "records")]
    assert counts == ["18000", "0", "18000"]
    assert "45 probe sets with a third allele" in summary["note"]
    assert "more than two alleles: 45 probe sets" in job.warnings[-1]
    assert verify(job.paths.root).ok


@pytest.mark.parametrize(
    ("lost", "message"), [(slice(-6, None), "line 2020: is truncated"), (4, "line 5: has rs1-B")]
)
def test_a_summary_that_lacks_an_allele(tmp_path, lost, message):
    path = write_summary(tmp_path)
    lines = path.read_text().splitlines(keepends=True)
    del lines[lost]
    path.write_text("".join(lines))
    with pytest.raises(InputError, match=message):
        run_ingest(tmp_path / "out", path, markers=tmp_path / "annotation.csv")


def test_one_matrix_of_two(tmp_path):
    matrices(tmp_path, "XY", STUDY.x, STUDY.y)
    for name in "XY":
        with pytest.raises(InputError, match="a matrix of one channel"):
            run_ingest(tmp_path / "out", tmp_path / f"study_{name}.txt")


def test_lrr_and_baf_with_x_in_their_names_are_not_intensities(lab, tmp_path):
    values = signals(lab[1]).astype(float).round(4)
    matrices(tmp_path / "in", ("1_X", "2_X"), *values)
    found = signals(run_ingest(tmp_path / "out", tmp_path / "in"))
    np.testing.assert_array_equal(found, values.astype(np.float32))


def test_a_single_array_with_a_reference(lab, reference, tmp_path):
    folder, job = lab
    one = next(folder.glob("idats/*/*R03C01_Grn.idat"))
    with pytest.raises(InputError, match=r"1 array of .* at least 16.*--reference"):
        run_ingest(tmp_path / "out", one, markers=folder / "array.csv")
    alone = run_ingest(tmp_path / "out", one, markers=folder / "array.csv", reference=reference)
    lrr, baf = signals(alone)[:, 0]
    assert (np.round(2 * baf) == STUDY.b_copies[2]).mean() > 0.995
    assert lrr.std() < 0.12
    shutil.rmtree(reference)
    assert verify(alone.paths.root).ok
    assert copy_clusters(alone.paths.cohort, tmp_path / "passed-on")
    exact = run_ingest(
        tmp_path / "out", one, markers=folder / "array.csv", reference=job.paths.cohort
    )
    np.testing.assert_array_equal(signals(exact)[:, 0], signals(job)[:, 2])


def test_clusters_of_an_earlier_release_work_but_are_not_passed_on(lab, tmp_path):
    folder, job = lab
    group = shutil.copytree(job.paths.cohort / "clusters", tmp_path / "old" / "clusters")
    shutil.rmtree(group / "shareable")
    metadata = json.loads((group / "zarr.json").read_text())
    del metadata["attributes"]["least_people"]
    (group / "zarr.json").write_text(json.dumps(metadata))
    one = next(folder.glob("idats/*/*R03C01_Grn.idat"))
    new = run_ingest(tmp_path / "out", one, markers=folder / "array.csv", reference=group.parent)
    np.testing.assert_array_equal(signals(new)[:, 0], signals(job)[:, 2])
    assert "from release 0.2.0" in new.warnings[0]
    assert not copy_clusters(new.paths.cohort, tmp_path / "passed-on")
    assert "has no clusters" in run_ingest(tmp_path / "linked", new.paths.cohort).skipped[0]


def test_an_excluded_array_teaches_nothing(lab, tmp_path):
    sheet = PLAIN.write(tmp_path / "sheet.tsv", [["sample", "exclude"], [STUDY.samples[-1], "yes"]])
    job = run_ingest(tmp_path / "a", lab[0] / "idats", markers=lab[0] / "array.bpm", samples=sheet)
    others = sorted(lab[0].glob("idats/*/*_Grn.idat"))[:-1]
    without = run_ingest(tmp_path / "b", *others, markers=lab[0] / "array.bpm")
    np.testing.assert_array_equal(signals(job)[:, :-1], signals(without))

    merged = run_ingest(
        tmp_path / "c",
        without.paths.cohort,
        run_ingest(
            tmp_path / "d",
            *lab[0].glob("idats/*/*R20C01_Grn.idat"),
            markers=lab[0] / "array.bpm",
            reference=without.paths.cohort,
        ).paths.cohort,
    )
    np.testing.assert_array_equal(signals(merged), signals(job))
    assert copy_clusters(merged.paths.cohort, tmp_path / "passed-on")


@pytest.mark.filterwarnings("error")
def test_clusters_open_in_xarray_and_name_nobody(reference):
    group = reference / "results.zarr" / "reference" / "clusters"
    clusters = xarray.open_zarr(group)
    assert clusters.theta.dims == ("genotype", "locus")
    assert 0.4 < clusters.theta.sel(genotype="AB", locus="rs3") < 0.6
    assert not any(b"200000000001" in data for data in contents(group).values())


def test_references_that_do_not_fit(lab, reference, tmp_path):
    other = scans.Study(arrays=1, prefix="other")
    other.write_idats(tmp_path / "in")
    (tmp_path / "in" / "m.bpm").write_bytes(scans.bpm(other.probes))
    with pytest.raises(InputError, match=r"only 1 of the 900 markers .* another array"):
        run_ingest(tmp_path / "out", tmp_path / "in", reference=reference)
    wide(tmp_path / "text", "XY", STUDY.x, STUDY.y)
    with pytest.raises(InputError, match=r"clusters of raw .* inputs are normalized"):
        run_ingest(tmp_path / "out", tmp_path / "text", reference=reference)
    with pytest.raises(InputError, match="one set of clusters cannot serve both"):
        run_ingest(tmp_path / "out", tmp_path / "text", tmp_path / "in")
    group = reference / "results.zarr" / "reference" / "clusters"
    (group / "r" / "c.0.0").unlink()
    with pytest.raises(InputError, match="not a whole set of clusters"):
        run_ingest(tmp_path / "out", tmp_path / "in", reference=reference)
    (group / "zarr.json").write_text(json.dumps({"attributes": {"format_version": 2}}))
    with pytest.raises(InputError, match="format version 2"):
        run_ingest(tmp_path / "out", tmp_path / "in", reference=reference)


def test_a_store_of_exports_has_no_clusters_to_copy(reference):
    target = reference / "results.zarr" / "reference" / "clusters"
    assert not copy_clusters(Path(__file__).with_name("released") / "version-1.zarr", target)
    assert not target.exists()


def test_adding_a_plate_keeps_earlier_values_or_says_that_it_did_not(lab, tmp_path):
    folder, whole = lab
    arguments, settings = (tmp_path / "out", tmp_path / "in"), {"markers": folder / "array.bpm"}
    STUDY.write_idats(tmp_path / "in" / "plate1" / "chip", range(17))
    before = signals(run_ingest(*arguments, **settings))
    STUDY.write_idats(tmp_path / "in" / "plate2" / "chip", range(17, 20))
    job = run_ingest(*arguments, **settings)
    np.testing.assert_array_equal(signals(job)[:, :17], before)
    assert_true_to_the_study(signals(job))
    assert job.figures["files_parsed"] == 3
    assert "from 17 arrays. They were kept" in job.warnings[0]
    assert verify(job.paths.root).ok

    (job.paths.cohort / "lrr" / "c.3.0").unlink()
    np.testing.assert_array_equal(signals(run_ingest(*arguments, **settings))[:, :17], before)

    job = run_ingest(*arguments, clusters="learn", **settings)
    np.testing.assert_array_equal(signals(job), signals(whole))
    assert "20 arrays that this run already held have changed" in job.warnings[0]
    job = run_ingest(*arguments, clusters="learn", **settings)
    assert (job.figures["files_parsed"], job.warnings) == (0, [])


@pytest.mark.parametrize(
    ("array", "finding"), [("lrr", "1 LRR values differ"), ("clusters/r", "lacks the clusters")]
)
def test_verify_finds_a_change(lab, tmp_path, array, finding):
    store = shutil.copytree(lab[1].paths.cohort, tmp_path / "cohort.zarr")
    zarr.open_array(store / array, mode="r+")[1, 5] += 0.01
    assert finding in verify(store).lines[1]


def test_dask_processes_give_the_same_bytes(lab, tmp_path, make_job):
    folder, inline = lab
    files = {"inputs": [str(folder / "idats")], "markers": folder / "array.bpm"}
    job = make_job("ingest", tmp_path, 2, cluster={"workers": "processes"}, **files)
    ingest.run(job)
    assert contents(job.paths.cohort) == contents(inline.paths.cohort)


def test_a_large_cohort_learns_from_a_share_in_stretches(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(conversion, "MOST_ARRAYS", 17)
    monkeypatch.setattr(conversion, "_LEARNED_VALUES", 4000)
    job = run_ingest(tmp_path, lab[0] / "idats", markers=lab[0] / "array.bpm")
    assert_true_to_the_study(signals(job))
    assert "17 arrays" in job.figures["summary"][0]


@pytest.mark.parametrize(("tumors", "learners"), [(3, 17), (5, 20)])
def test_tumors_teach_only_if_normals_are_too_few(lab, tmp_path, tumors, learners):
    rows = [[name, "tumor" if k < tumors else "normal"] for k, name in enumerate(STUDY.samples)]
    sheet = PLAIN.write(tmp_path / "sheet.tsv", [["sample", "role"], *rows])
    job = run_ingest(tmp_path, lab[0] / "idats", markers=lab[0] / "array.bpm", samples=sheet)
    assert f"from {learners} arrays" in job.figures["summary"][0]
    assert any("tumors too" in warning for warning in job.warnings) == (learners == 20)


def test_failed_arrays_are_stored_but_teach_nothing(lab, tmp_path):
    study = scans.Study()
    study.raw_x[5], study.raw_y[5] = np.random.default_rng(0).integers(100, 300, (2, 900))
    study.raw_x[6] = study.raw_y[6] = 0
    study.write_idats(tmp_path / "in")
    job = run_ingest(tmp_path / "out", tmp_path / "in", markers=lab[0] / "array.bpm")
    lrr = signals(job)[0]
    assert np.isnan(lrr[6]).all()
    assert np.nanstd(lrr[5]) > 0.35
    assert f"(2): {study.samples[5]}, {study.samples[6]}" in job.warnings[0]
    assert lrr[7:].std() < 0.12


def test_gtcs_with_lrr_are_read_in_place_of_their_idats(lab, tmp_path):
    STUDY.write_idats(tmp_path / "in" / "chip", [0])
    lrr, baf = np.float32([np.linspace(-1, 1, 900), np.linspace(0, 1, 900)])
    lrr[3] = -np.inf
    data = scans.gtc("inner", STUDY.raw_x[0], STUDY.raw_y[0], lrr, baf)
    (tmp_path / "in" / "chip" / f"{STUDY.samples[0]}.gtc").write_bytes(data)
    sheet = "[Data]\nSample_ID,SentrixBarcode_A,SentrixPosition_A\n007,200000000001,R01C01\n"
    (tmp_path / "sheet.csv").write_text(sheet)
    files = {"markers": lab[0] / "array.bpm", "samples": tmp_path / "sheet.csv"}
    job = run_ingest(tmp_path / "out", tmp_path / "in", **files)
    lrr[3] = -9
    np.testing.assert_array_equal(signals(job)[:, 0], [lrr, baf])
    assert Cohort(job.paths.cohort).samples == ["007"]
    assert "beside its GTC" in job.warnings[0]


def test_exports_beside_scans(lab, tmp_path):
    STUDY.write_idats(tmp_path / "in" / "chip")
    export = PLAIN.write(tmp_path / "in" / "a.txt", [[*PLACE, "LRR"], [*PLACES[0], 0.5]])
    job = run_ingest(tmp_path / "out", tmp_path / "in")
    assert Cohort(job.paths.cohort).samples == ["a"]
    assert "exports with LRR" in job.warnings[0]
    job = run_ingest(tmp_path / "out", export, lab[0] / "idats", markers=lab[0] / "array.bpm")
    data = gflflow.open_cohort(job.paths.cohort)
    assert (data.origin.sel(sample="a"), data.lrr.sel(sample="a")[0]) == ("exported", 0.5)
    np.testing.assert_array_equal(data.lrr.sel(sample=STUDY.samples), signals(lab[1])[0])
    assert verify(job.paths.root).ok
