"""What the SNPs of each trio say: uniparental disomy, and the parent of a de novo event."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from gflflow.calling.origins import find_disomy, parent_of_origin
from gflflow.cluster import Pool
from gflflow.columns import DISOMY
from gflflow.layout import Layout
from gflflow.model.bands import BAF_VALUES
from gflflow.normalize.contigs import Contig
from gflflow.stages.job import Job
from gflflow.stages.shared.batching import describe, pack
from gflflow.stages.shared.model import Array, Model
from gflflow.stages.shared.places import chromosome_at
from gflflow.stages.shared.signals import Signals
from gflflow.wording import examples

# A call: its row, first locus, stop, copy number, and whether it is de novo.
Event = tuple[int, int, int, int, bool]


class Trios:
    """Examines the typed trios, some chromosomes at a time."""

    def __init__(self, job: Job, pool: Pool, model: Model) -> None:
        self.job, self.pool = job, pool
        usable = {
            a.subject: a for a in model.arrays[::-1] if a.passed and a.has_baf and not a.tumor
        }
        people = pl.read_parquet(job.paths.checked_pedigree, glob=False)
        named = people["person", "father", "mother"].rows()
        self._trios = [[usable[p] for p in trio] for trio in named if usable.keys() >= set(trio)]
        self._children = [child.unit for child, *_ in self._trios]
        self._members = [array.unit for trio in self._trios for array in trio]
        self._disomies: list[tuple] = []

    def examine(self, contigs: Sequence[Contig], calls: pl.DataFrame) -> pl.Series:
        """The `parent_of_origin` of each of the calls on these contigs."""
        is_new = pl.col("inheritance") == "de_novo"
        events = (
            calls.with_row_index()
            .filter(is_new | (pl.col("type") == "loss"), pl.col("sample").is_in(self._members))
            .select("sample", "index", "first", "stop", "copy_number", is_new)
            .rows_by_key("sample")
        )
        tasks = {
            f"{describe(some)} ({k + 1})": (
                self.job.paths,
                [(trio, [events.get(array.unit, []) for array in trio]) for trio in some],
                contigs,
            )
            for k, some in enumerate(pack(self._trios, sum(c.size for c in contigs), 1))
        }
        origins = pl.repeat(None, len(calls), dtype=pl.String, eager=True)
        parents: dict[int, str] = {}
        for named, found in self.pool.map("trios", examine, tasks) if tasks else ():
            parents |= named
            self._disomies += found
        return origins.scatter(list(parents), list(parents.values())) if parents else origins

    def disomies(self) -> pl.DataFrame:
        """Those on all the contigs examined, with a warning if there are any."""
        place = {child: k for k, child in enumerate(self._children)}
        rows = sorted(self._disomies, key=lambda row: place[row[0]])
        if named := list(dict.fromkeys(f"{sample} on {chrom}" for sample, chrom, *_ in rows)):
            self.job.warnings.append(f"Uniparental disomy: {examples(named)}. See disomy.tsv.")
        return pl.DataFrame(rows, DISOMY, orient="row")


def examine(
    paths: Layout,
    trios: Sequence[tuple[Sequence[Array], Sequence[Sequence[Event]]]],
    contigs: Sequence[Contig],
) -> tuple[dict[int, str], list[tuple]]:
    signals, parents, rows = Signals(paths), {}, []
    position, loci = signals.cohort.position, slice(contigs[0].start, contigs[-1].stop)

    def part(first: int, stop: int) -> slice:
        return slice(max(first - loci.start, 0), max(stop - loci.start, 0))

    for trio, events in trios:
        child = trio[0]
        baf = BAF_VALUES.take([signals.codes(array.index, loci) for array in trio])
        diploid = [c for c in contigs if child.ploidy(c) == c.expected(child.sex) == 2]
        for row, first, stop, copies, is_new in events[0]:
            # A woman with one X has one, though her sex should have two.
            inside = any(c.start <= first < c.stop and c.expected(child.sex) == 2 for c in contigs)
            if (
                is_new
                and inside
                and (parent := parent_of_origin(baf[:, part(first, stop)], copies))
            ):
                parents[row] = parent
        lost = [(s.start, s.stop) for s in (*child.events, *child.changes) if s.copies < 2]
        # A parent's deletion leaves the child only the other's alleles, whatever its own copies.
        for first, stop in lost + [event[1:3] for own in events for event in own if event[3] < 2]:
            baf[0, part(first, stop)] = np.nan
        for contig in (contig for contig in diploid if not contig.pseudoautosomal):
            for found in find_disomy(baf[:, part(contig.start, contig.stop)]):
                span = position[contig.start + found.start], position[contig.start + found.stop - 1]
                rows.append(
                    (
                        child.unit,
                        chromosome_at(signals.cohort, contig.start + found.start)[0],
                        *map(int, span),
                        found.parent,
                        found.kind,
                        found.n_informative,
                    )
                )
    return parents, rows
