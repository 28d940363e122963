"""What the exports cannot hold. The report, which is written beside them, says it too."""

from collections import Counter
from collections.abc import Iterator

import polars as pl

from gflflow.columns import CALLS
from gflflow.export import plink
from gflflow.export.names import as_word, spell
from gflflow.layout import Layout
from gflflow.stages.shared.genotypes import StoredCallset
from gflflow.stages.shared.results import read_members
from gflflow.store import Cohort
from gflflow.tables import read_pieces


def exported_names(paths: Layout) -> pl.Series:
    """Of the samples that have calls, and then of the other arrays."""
    names = StoredCallset(paths).samples["sample"], read_members(paths)["sample"]
    return pl.concat(names).unique(maintain_order=True)


def export_caveats(paths: Layout) -> Iterator[str]:
    unknown, lost = Counter[str](), ~plink.knows(pl.col("chrom"))
    if len(pl.DataFrame({"chrom": list(Cohort(paths.cohort).chromosomes)}).filter(lost)):
        for calls in read_pieces(paths.calls, CALLS):
            unknown.update(calls.filter(lost, pl.col("type") != "cnloh")["chrom"])
    if unknown:
        yield (
            f"exports/plink.cnv leaves out the calls ({unknown.total():,}) on chromosomes that "
            f"PLINK has no code for, such as {next(iter(unknown))}."
        )
    words = spell(exported_names(paths), as_word)
    if changed := sum(name != word for name, word in words.items()):
        yield (
            f"Sample IDs that some export formats cannot hold as they are: {changed:,}. "
            "exports/names.tsv gives their spelling in each."
        )
