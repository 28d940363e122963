"""Boundaries and allelic imbalance in a real dilution series, beside CBS on mBAF.

    python benchmarks/dilution.py CRL2324.tsv.gz

The table is cell line CRL2324 mixed with its normal (Staaf et al. 2008), in regions labeled by
the authors of the R package acnr. It has no positions, so profiles are built as they build them:
markers drawn from the labeled regions are laid end to end, 5 kb apart.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from gflflow import columns
from gflflow.normalize.changes import segment_sums
from gflflow.normalize.noise import mirrored_baf
from gflflow.store.write import write_store
from gflflow.studies import harness, rivals
from gflflow.tables import read_table

NORMAL, IMBALANCED = "(1,1)", ("(0,1)", "(0,2)", "(1,2)", "(0,3)")
CHROMOSOMES, LENGTHS, SPACING = 10, (200, 1000), 5000
TOLERANCE = 20  # markers, which hold about 7 heterozygotes


def layout(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The table's row and whether it is imbalanced, as [chromosome, marker]."""
    rng = np.random.default_rng(1)
    chromosomes = []
    for _ in range(CHROMOSOMES):
        pieces = [(NORMAL, 1200)]
        for state, size in zip(
            rng.permutation(IMBALANCED), rng.permutation(LENGTHS * 2), strict=True
        ):
            pieces += [(state, size), (NORMAL, 1200)]
        draws = [rng.choice(np.flatnonzero(labels == state), size, False) for state, size in pieces]
        chromosomes.append(np.concatenate(draws))
    rows = np.array(chromosomes)
    return rows, labels[rows] != NORMAL


def score(called: np.ndarray, edges: list[np.ndarray], truth: np.ndarray) -> str:
    found = []
    for own, row in zip(edges, truth, strict=True):
        found += [
            np.abs(own - edge).min(initial=10**6) <= TOLERANCE
            for edge in np.flatnonzero(np.diff(row)) + 1
        ]
    shares = np.mean(found), called[truth].mean(), called[~truth].mean()
    return " | ".join(f"{100 * share:.1f}" for share in shares)


def main() -> None:
    table = pl.read_csv(sys.argv[1], separator="\t", null_values="NA", infer_schema_length=None)
    series = dict(sorted(table.partition_by("cellularity", as_dict=True).items()))
    rows, truth = layout(next(iter(series.values()))["region"].to_numpy())
    signals = {
        str(fraction): (
            np.log2(part["c"].to_numpy().clip(0.01) / 2)[rows],
            part["b"].to_numpy()[rows],
        )
        for (fraction,), part in series.items()
    }
    chrom, marker = np.indices(rows.shape).reshape(2, -1)
    loci = pl.DataFrame({"chrom": (chrom + 1).astype(str), "position": (marker + 1) * SPACING})
    loci = loci.with_columns(locus=pl.format("{}:{}", "chrom", "position"))
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "in.zarr")
        write_store(
            store, loci, ((name, lrr.ravel(), baf.ravel()) for name, (lrr, baf) in signals.items())
        )
        paths = harness.run_stages(
            harness.STAGES, out=Path(folder, "run"), inputs=[store], design="tumor"
        )
        calls = read_table(paths.calls, columns.CALLS)
        print(
            "| Fraction | gflflow: boundaries | found | false | CBS: boundaries | found | false |"
        )
        for name, (_, baf) in signals.items():
            ours, theirs = np.zeros((2, *truth.shape), bool)
            for k, start, end in (
                calls.filter(sample=name).select(pl.col("chrom").cast(int), "start", "end").rows()
            ):
                ours[k - 1, start // SPACING - 1 : end // SPACING] = True
            mbaf = [mirrored_baf(row) for row in baf]
            segments = rivals.cbs(mbaf, Path(folder))
            for k, spans in enumerate(segments):
                counts, sums = segment_sums(mbaf[k], spans[:, 0].copy())
                for start, stop in spans[sums / counts >= 0.56]:
                    theirs[k, start:stop] = True
            edges = [np.flatnonzero(np.diff(row)) + 1 for row in ours]
            cuts = [spans[1:, 0] for spans in segments]
            print(f"| {name} | {score(ours, edges, truth)} | {score(theirs, cuts, truth)} |")


if __name__ == "__main__":
    main()
