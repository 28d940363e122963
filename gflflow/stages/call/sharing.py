"""Telling each chunk of a contig the variants that the other chunks have found."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from gflflow.calling.proposals import Proposal, in_order
from gflflow.layout import Layout
from gflflow.normalize.contigs import Contig
from gflflow.stages.call.discovery import scratch
from gflflow.stages.shared.parts import load, save

# Everyone is genotyped at a variant that this share of the cohort shows. At a rarer one, only the
# chunks that hold its carriers' families are.
_FOR_EVERYONE = 1e-3


def share(
    paths: Layout,
    contig: Contig,
    chunks: Sequence[Mapping[int, int]],
    units: int,
    referenced: bool,
) -> None:
    """Save the spans that each chunk is fitted at, with its own arrays and families among them.

    A chunk gives the family of each of its arrays.
    """
    spans = in_order(
        (proposal if referenced else proposal._replace(cloud=0.0, background=0.0), carriers)
        for k in range(len(chunks))
        for proposal, carriers in load(scratch(paths, contig, f"found-{k}"))
    )
    home = {array: k for k, own in enumerate(chunks) for array in own}
    homes = defaultdict(set)
    for array, k in home.items():
        homes[chunks[k][array]].add(k)
    dealt: list[list[Proposal]] = [[] for _ in chunks]
    for span in spans:
        owners, families = defaultdict(list), defaultdict(list)
        for array, copies in span.owners:
            owners[home[array]].append((array, copies))
            for k in homes[family := chunks[home[array]][array]]:
                families[k].append(family)
        bare, common = span._replace(owners=()), len(span.owners) >= _FOR_EVERYONE * units
        for k in range(len(chunks)) if span.haplotypes or common else families:
            kin = tuple(families[k])
            dealt[k].append(bare._replace(owners=tuple(owners[k]), kin=kin) if kin else bare)
    for k, own in enumerate(dealt):
        save(own, scratch(paths, contig, f"spans-{k}"))
