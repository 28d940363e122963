"""Where everything lies in a run directory."""

from pathlib import Path


class Layout:
    """The paths of one run. Those under `work/` are internal and can be rebuilt."""

    def __init__(self, root: str | Path) -> None:
        self.root = root = Path(root)
        self.config = root / "config.yaml"
        self.cohort = root / "cohort.zarr"
        self.results = root / "results.zarr"
        self.ingest_summary = root / "ingest.tsv"
        self.segments = root / "segments.tsv"
        self.calls = root / "calls.tsv"
        self.regions = root / "regions.tsv"
        self.genotypes = root / "genotypes.tsv"
        self.mosaic = root / "mosaic.tsv"
        self.shared_events = root / "shared_events.tsv"
        self.concordance = root / "concordance.tsv"
        self.qc = root / "qc.tsv"
        self.relatedness = root / "relatedness.tsv"
        self.discordant = root / "discordant.tsv"
        self.disomy = root / "disomy.tsv"
        self.recurrent = root / "recurrent.tsv"
        self.overlap = root / "overlap.tsv"
        self.overlap_summary = root / "overlap_summary.tsv"
        self.mendel = root / "mendel.tsv"
        self.mendel_errors = root / "mendel_errors.tsv"
        self.suggested_pedigree = root / "suggested_pedigree.tsv"  # only where there is one
        self.association = root / "association.tsv"
        self.segregation = root / "segregation.tsv"
        self.tables = [
            *(self.segments, self.calls, self.regions, self.genotypes, self.qc, self.mosaic),
            *(self.shared_events, self.concordance, self.overlap, self.overlap_summary),
            *(self.mendel, self.mendel_errors, self.association, self.segregation),
            *(self.relatedness, self.discordant, self.disomy, self.recurrent),
        ]
        self.association_files = root / "association"
        self.exports = root / "exports"
        self.report = root / "report.html"
        self.provenance = root / "provenance.json"
        self.logs = root / "logs"
        self.withdrawals = root / "withdrawals.json"
        self.retained = root / "retained"  # the side tables, without those who have withdrawn
        self.withdrawing = root / "withdrawing"  # only while a withdrawal is under way

        self.work = work = root / "work"
        self.ingested = work / "ingested.json"
        self.samples = work / "samples.parquet"
        self.pedigree = work / "pedigree.parquet"
        self.members = work / "members.parquet"
        self.checked_pedigree = work / "checked_pedigree.parquet"
        self.sample_qc = work / "qc.parquet"
        self.model = work / "model"
        self.normalized = work / "normalized.json"
        self.segment_parts = work / "segments"
        self.call_parts = work / "calls"

    def receipt(self, stage: str, digest: str) -> Path:
        """The proof that a stage finished with the settings and files that `digest` stands for."""
        return self.work / "done" / f"{stage}.{digest}"

    def benchmark(self, stage: str) -> Path:
        """The time, memory and CPU that a stage took."""
        return self.logs / "benchmarks" / f"{stage}.tsv"

    def notes(self, stage: str) -> Path:
        """The figures and warnings of a stage, for the terminal and the report."""
        return self.root / "notes" / f"{stage}.json"


def reference_group(path: str | Path) -> Path:
    """The Zarr group of a reference, given a run directory, its results.zarr or a copy of it."""
    inside = (Path(path, "results.zarr", "reference"), Path(path, "reference"))
    return next((group for group in inside if (group / "zarr.json").exists()), Path(path))
