"""Real scans and intensities, against what Illumina, illuminaio and their publishers say."""

import gzip

import numpy as np
import polars as pl
import pytest

import gflflow
from gflflow.intensities import RAW
from gflflow.intensities.channels import Normalizer
from gflflow.readers.idat import read_idat
from gflflow.readers.layouts import detect
from gflflow.readers.markers import read_map
from gflflow.readers.probes import PROBE_COLUMNS, read_probes
from gflflow.readers.records import read_blocks
from gflflow.readers.source import Tally
from tests.store.exports import run_ingest


def table(path, **options):
    options = {"separator": "\t", "null_values": "NA", "infer_schema_length": None} | options
    return pl.read_csv(path, **options)


def ingest(out, *inputs, **settings):
    return gflflow.open_cohort(run_ingest(out, *inputs, **settings).paths.cohort).load()


@pytest.mark.parametrize("manifest", ["small_manifest.bpm", "small_manifest.csv.gz"])
def test_a_gtc_gives_what_illuminas_converter_does(shared, tmp_path, manifest):
    folder = shared / "data/raw/gtc"
    scan = ingest(tmp_path / "a", *folder.glob("*.gtc"), markers=folder / manifest)
    lines = gzip.decompress((folder / "expected.vcf.gz").read_bytes()).decode().splitlines()
    records = [line.split("\t") for line in lines if line[0] != "#"]
    names = [record[2] for record in records]
    baf, lrr = np.array([record[9].split(":")[2:] for record in records], float).T
    ours = scan.sel(sample="NA12753", locus=names)
    assert len(names) == 1988
    np.testing.assert_allclose(ours.lrr, lrr, rtol=1e-5)  # It prints six digits.
    assert np.minimum(abs(ours.baf - baf), abs(ours.baf - (1 - baf))).max() < 1e-6
    assert (abs(ours.baf - baf) > 1e-6).sum() == 1331
    converted = ingest(tmp_path / "b", folder / "expected.vcf.gz", markers=folder / manifest)
    np.testing.assert_allclose(converted.baf.sel(locus=names)[0], ours.baf, atol=1e-6)


def test_both_manifests_give_the_same_probes(shared):
    binary, text = (read_map(path) for path in sorted(shared.glob("data/raw/gtc/small_man*")))
    same = [name for name in PROBE_COLUMNS if name != "pool"]
    assert binary.probes[same].equals(read_probes(text.source)[same])
    assert binary.table[:, :3].equals(text.table[:, :3])


def test_the_human_idat_reads_as_illuminaio_reads_it(shared):
    found = read_idat(shared / "data/raw/idat/4019585376_B_Red.idat")
    expected = table(shared / "data/raw/idat/4019585376_B_Red.illuminaio.tsv.gz")
    np.testing.assert_array_equal(np.stack(found[:3]).T, expected["address", "Mean", "NBeads"])
    assert found.array == "4019585376_B"


def normalized_theta(x, y, typical):
    normalizer = Normalizer(RAW, np.zeros(len(x), int), np.flatnonzero(typical))
    return normalizer.to_polar(np.float32(x), np.float32(y))[0]


@pytest.mark.parametrize("position", ["R06C02", "R10C02"])
def test_rapeseed_shows_three_clusters(shared, position):
    paths = (shared / f"data/raw/idat/3999858026_{position}_{c}.idat" for c in ("Red", "Grn"))
    x, y = (read_idat(path).means for path in paths)
    counts, _ = np.histogram(normalized_theta(x, y, x > 0), 20, (0, 1))
    aa, ab, bb = counts[0], counts[8:12].max(), counts[-1]
    assert min(aa, ab, bb) > 2 * max(counts[3:7].min(), counts[13:17].min())


@pytest.mark.parametrize("scan", [5, 37, 58])
def test_raw_intensities_give_nearly_illuminas_theta(shared, scan):
    path = shared / f"data/raw/xy/GENEVA_1M_HapMap_{scan}.csv.gz"
    report = table(path, separator=",", skip_rows=10)
    source = detect(path, {"lrr": "", "x": "X Raw", "y": "Y Raw"})
    (block,) = read_blocks(source, Tally())
    snps = table(shared / "data/replicates/snps.tsv").filter(pl.col("chromosome") < 23)
    theta = normalized_theta(*block.values, report["SNP.Name"].is_in(snps["rsID"].implode()))
    error = np.abs(theta - report["Theta"].to_numpy())
    assert source.intensities == RAW
    assert np.nanmedian(error) < 0.01
    assert np.nanquantile(error, 0.95) < 0.1


def from_matrices(out, folder, names, snps):
    """The store, in the published tables' order; their chromosomes; their counts of A."""
    data = ingest(out, *(folder / f"gwasdata_{name}.tsv.gz" for name in names), markers=snps)
    published = table(folder / "gwasdata_genotype.tsv.gz")
    data = data.sel(locus=published["snpID"].cast(str).to_list(), sample=published.columns[1:])
    return data, table(snps)["chromosome"].to_numpy(), published[:, 1:].cast(float).to_numpy().T


def agreement(data, genotypes, loci):
    """A value without BAF counts as wrong."""
    called = np.isfinite(genotypes) & loci
    return (2 - np.round(2 * data.baf.values) == genotypes)[called].mean()


def test_x_and_y_of_77_scans(shared, tmp_path):
    published = shared / "data/replicates"
    data, chrom, genotypes = from_matrices(
        tmp_path, shared / "data/raw/xy", "xy", published / "snps.tsv"
    )
    assert agreement(data, genotypes, chrom < 23) > 0.997
    ours, theirs = data.lrr.values, table(published / "lrr.tsv.gz")[:, 3:].cast(float).to_numpy().T
    assert (
        np.nanstd(ours[:, chrom < 23], axis=1) < np.nanstd(theirs[:, chrom < 23], axis=1)
    ).mean() > 0.5

    men = table(published / "scans.tsv")["sex"].to_numpy() == "M"
    np.testing.assert_array_equal(np.nanmedian(ours[:, chrom == 23], axis=1) < -0.3, men)
    np.testing.assert_array_equal(np.nanmedian(ours[:, chrom == 25], axis=1) > -1, men)

    inside = (
        (chrom == 22) & (data.position.values >= 23_993_985) & (data.position.values <= 24_248_709)
    )
    states = [np.digitize(lrr[:, inside].mean(axis=1), [-0.25, 0.18]) for lrr in (ours, theirs)]
    np.testing.assert_array_equal(*states)  # at HM3_CNP_850
    assert np.bincount(states[1]).tolist() == [5, 66, 6]
    assert (ours[theirs < -2] < -1).mean() > 0.98


def test_affymetrix(shared, tmp_path):
    folder = shared / "data/raw/affy"
    data, chrom, genotypes = from_matrices(tmp_path, folder, "ab", folder / "gwasdata_snps.tsv")
    assert agreement(data, genotypes, chrom < 23) > 0.99
    men = table(folder / "gwasdata_scans.tsv")["sex"].to_numpy() == "M"
    np.testing.assert_array_equal(np.nanmedian(data.lrr[:, chrom == 23], axis=1) < -0.3, men)

    # The summary that Analysis Power Tools wrote holds the first column of those matrices.
    blocks = list(read_blocks(detect(folder / "A03_31250.ALLELE_SUMMARY.txt.gz"), Tally()))
    names = [key.split(b"\t")[0].decode() for b in blocks for key in b.keys.tobytes().splitlines()]
    order = [names.index(name) for name in table(folder / "gwasdata_snps.tsv")["probeID"]]
    for values, allele in zip(np.hstack([b.values for b in blocks]), "ab", strict=True):
        expected = table(folder / f"gwasdata_{allele}.tsv.gz")["3"]
        np.testing.assert_allclose(values[order], expected, rtol=1e-5)
