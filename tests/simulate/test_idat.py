"""A simulated study's IDATs hold what its Final Report does."""

import numpy as np
import polars as pl
import pytest
import yaml

import gflflow
from gflflow.errors import InputError
from gflflow.simulate.designs import simulate_cohort
from gflflow.simulate.idat import simulate_idat
from gflflow.studies import harness


def test_both_configs_give_the_same_samples_genotypes_and_events(cli, tmp_path):
    cli("simulate", "--out", tmp_path, "--idat", "--markers", 12_000, "--subjects", 30)
    assert len(list(tmp_path.glob("idats/*/*.idat"))) == 60
    runs = [
        harness.run_stages(["ingest", "samples"], **yaml.safe_load((tmp_path / name).read_text()))
        for name in ("config.yaml", "exports.yaml")
    ]
    sheets = [pl.read_parquet(paths.samples).drop("platform") for paths in runs]
    assert sheets[0].equals(sheets[1])
    scans, text = (gflflow.open_cohort(paths.cohort).load() for paths in runs)
    assert scans.locus.equals(text.locus.assign_coords(intensity_only=scans.intensity_only))
    np.testing.assert_array_equal(scans.lrr.isnull(), text.lrr.isnull())
    snps = (text.lrr.values > -1) & text.baf.notnull().values
    # An export's AB cluster lies off 0.5, and one that is learned from the scans does not.
    cohort = simulate_cohort("pedigree", 1, markers=12_000, subjects=30)
    centers = dict(
        zip(
            cohort.markers.table["locus"],
            cohort.arrays[0].platform.quirks.baf_centers.T,
            strict=True,
        )
    )
    columns = zip(text.baf.values.T, text.locus.values, strict=True)
    centered = np.transpose([np.interp(baf, centers[name], [0, 0.5, 1]) for baf, name in columns])
    assert (abs(scans.baf.values - centered)[snps] < 0.1).mean() > 0.995

    manifest = pl.read_csv(tmp_path / "manifest.csv", skip_rows=6, infer_schema=False).drop_nulls(
        "BeadSetID"
    )
    pools = [
        scans.sel(locus=names)
        for names in manifest.group_by("BeadSetID").agg("Name")["Name"].to_list()
    ]
    lopsided = [
        pool for pool in pools if min((pool.baf < 0.2).mean(), (pool.baf > 0.8).mean()) < 0.02
    ]
    assert len(lopsided) == 2
    assert all(abs(pool.lrr).median() < 1.2 * abs(text.lrr).median() for pool in lopsided)

    truth = pl.read_csv(tmp_path / "truth.tsv", separator="\t", infer_schema_length=None)
    # A common duplication does raise its clusters, and only the caller's baselines undo that.
    rare = pl.len().over("chrom", "start") <= 6
    events = truth.filter(
        pl.col("n_markers") >= 10,
        (pl.col("copy_number") == 1) | ((pl.col("copy_number") == 3) & rare),
    )
    events = events.filter(pl.col("chrom").cast(pl.String) != "X")
    differences = []
    for sample, chrom, start, end in events["sample", "chrom", "start", "end"].rows():
        inside = (text.chrom == str(chrom)) & (text.position >= start) & (text.position <= end)
        # An export's zero is the population's mean, so a carrier is set against the others.
        carriers = truth.filter(chrom=chrom, start=start)["sample"].to_list()
        means = (d.lrr[:, inside].mean("locus") for d in (scans, text))
        ours, theirs = (
            float(m.sel(sample=sample) - m.drop_sel(sample=carriers).mean()) for m in means
        )
        differences.append((ours - theirs) * np.sign(theirs))
    assert len(differences) > 10
    assert abs(np.mean(differences)) < 0.1  # a sixth of a deletion's depth


def test_studies_that_could_not_be_run_are_refused(tmp_path):
    with pytest.raises(InputError, match="two platforms"):
        simulate_idat(tmp_path, "replicates", markers=4000)
    with pytest.raises(InputError, match="5 arrays"):
        simulate_idat(tmp_path, "individual", markers=4000, subjects=5)
