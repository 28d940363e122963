"""Each batch's model: who it is learned from, its response, and the tasks for its markers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gflflow.cluster import Pool
from gflflow.model.parameters import PARAMETERS, Response
from gflflow.normalize import response
from gflflow.normalize.arrays import Array, Batch, Member
from gflflow.normalize.contigs import Contig
from gflflow.normalize.patterns import hidden_batches
from gflflow.normalize.peers import peers_on
from gflflow.stages.job import Job
from gflflow.stages.normalize import learning
from gflflow.stages.normalize.correcting import Corrected
from gflflow.stages.normalize.screening import Screening
from gflflow.stages.shared.batching import gather
from gflflow.stages.shared.reference import Reference
from gflflow.store.results import Group
from gflflow.store.results_schema import TILE
from gflflow.wording import examples

# A marker's clusters from this many arrays add a few percent to the noise variance.
PANEL = 128
# So many arrays show a batch's response. Among more, no array's event can sway a marker.
_SURVEYED = 32
_SURVEYED_VALUES = 6_000_000


def _even(items: Sequence[int], most: int) -> list[int]:
    """A bounded, even selection."""
    count = min(len(items), most)
    return [items[k * len(items) // count] for k in range(count)]


class Batches:
    """`members` are all of the run's arrays, and gain what the batches learn of them."""

    def __init__(
        self,
        job: Job,
        loci: int,
        screened: Screening,
        platforms: Sequence[str],
        arrays: Sequence[Array],
    ) -> None:
        self.job, self.loci, self.screened = job, loci, screened
        self.members = list(map(Member, arrays, screened.complements))
        self.indexes = list(screened.batches.values())
        self.platform = [platforms.index(platform) for platform, _ in screened.batches]
        self.batches = [Batch(" ".join(filter(None, key))) for key in screened.batches]
        self.panels = [_even([k for k in own if arrays[k].distinct], PANEL) for own in self.indexes]

    def learn(self, pool: Pool, contigs: Sequence[Contig]) -> None:
        """Write the marker model of every batch."""
        paths, config = self.job.paths, self.job.config
        refined = config["method"] == "refined"
        self._learn_responses(self._survey(pool, contigs, refined), refined)
        wanted = refined and config["normalize"]["baselines"]
        learned = [n for n, panel in enumerate(self.panels) if wanted and len(panel) > 1]
        tasks = {
            f"{self.batches[n].name} ({n + 1})": (paths, self.platform[n], self._panel(n), contigs)
            for n in learned
        }
        for n, (pilot, priors) in zip(
            learned, pool.map("patterns", learning.pilot_batch, tasks), strict=True
        ):
            self.batches[n] = replace(self.batches[n], priors=priors)
            for k, sigma, scores in zip(
                self.panels[n], pilot.sigma.tolist(), pilot.scores.tolist(), strict=True
            ):
                array = self.members[k].array
                array = replace(
                    array, noise=array.noise._replace(sigma=sigma), scores=tuple(scores)
                )
                self.members[k] = replace(self.members[k], array=array)
            for role, contig in {contig.role: contig for contig in contigs}.items():
                for peers in peers_on(contig, self._panel(n)):
                    for k, leverage in peers.leverages(priors[0]).items():
                        self.members[k].leverage[role] = leverage
        self._declare(bool(learned))
        work = {
            f"{batch.name} ({n + 1}) tile {tile + 1}": (
                *(paths, n, tile, contigs, self._panel(n)),
                batch if wanted else None,
                refined,
            )
            for n, batch in enumerate(self.batches)
            for tile in range(-(-self.loci // TILE))
        }
        for _ in pool.map("markers", learning.learn_tile, work):
            pass

    def _panel(self, number: int) -> list[Member]:
        return [self.members[k] for k in self.panels[number]]

    def _survey(
        self, pool: Pool, contigs: Sequence[Contig], refined: bool
    ) -> list[list[response.Evidence]]:
        """Set aside the panels' events. Returns what each batch's events say of its response."""
        arrays = [member.array for member in self.members]
        tumors = [
            k
            for own in self.indexes
            for k in _even([k for k in own if arrays[k].tumor and arrays[k].passed], _SURVEYED)
        ]
        chosen, size = (
            sorted([k for panel in self.panels for k in _even(panel, _SURVEYED)] + tumors),
            _SURVEYED_VALUES // self.loci + 1,
        )
        tasks = {
            f"{arrays[chosen[first]].sample} ({first + 1})": (
                self.job.paths,
                [
                    (self.members[k], self.platform[arrays[k].batch])
                    for k in chosen[first : first + size]
                ],
                contigs,
            )
            for first in range(0, len(chosen), size)
        }
        evidence: list[list[response.Evidence]] = [[] for _ in self.batches]
        found = (one for some in pool.map("survey", learning.survey_arrays, tasks) for one in some)
        for k, one in zip(chosen, found, strict=True):
            self.members[k] = replace(self.members[k], hidden=one.events if refined else ())
            evidence[arrays[k].batch].append(one.evidence)
        return evidence

    def _learn_responses(self, evidence: Sequence[Sequence[response.Evidence]], warn: bool) -> None:
        for numbers in gather(range(len(self.batches)), self.platform.__getitem__).values():
            for n in numbers:  # A batch starts from what the rest of its platform shows.
                before, others = Response(), [one for m in numbers if m != n for one in evidence[m]]
                if others:
                    before = response.for_a_batch(response.learn_response(others, before))
                own = response.learn_response(evidence[n], before)
                sexed = response.on_sex_chromosomes(self.screened.x_steps[n], own)
                self.batches[n] = replace(self.batches[n], response=own, x_response=sexed)
        germline = [
            batch for batch, panel in zip(self.batches, self.panels, strict=True) if panel and warn
        ]
        if unlearned := [
            batch.name for batch in germline if not response.is_learned(batch.response)
        ]:
            self.job.warnings.append(
                "Too few long CNVs to learn the LRR of one and three copies "
                f"({examples(unlearned)}), so typical levels were assumed. Copy numbers of short "
                "CNVs are less sure."
            )
        low, high = response.USUAL_SLOPES
        for batch in (batch for batch in germline if not low <= batch.response.slope <= high):
            self.job.warnings.append(
                f"In {batch.name}, LRR moves by {batch.response.slope:.2f} when the copies "
                f"double. Known arrays have {low} to {high}, so check that these are log2 ratios."
            )

    def adopt(self, reference: Reference, contigs: Sequence[Contig]) -> None:
        """Give every batch the reference's model, in place of one of its own."""
        self.batches = [replace(reference.batch, name=batch.name) for batch in self.batches]
        self.panels = [[] for _ in self.panels]
        results = self._declare(True)
        sexed = {
            k for c in contigs if not c.autosome for k in range(c.start // TILE, -(-c.stop // TILE))
        }
        for tile in range(-(-self.loci // TILE)):
            for ploidy in (1, 2) if tile in sexed else (2,):
                table = reference.tile(ploidy, tile, results.chunks("markers")[3])
                for k in range(len(self.batches)):
                    results.write_chunk("markers", (k, ploidy - 1, 0, tile), table)

    def _declare(self, baselines: bool) -> Group:
        results, patterns = (
            Group(self.job.paths.results),
            max(batch.patterns for batch in self.batches),
        )
        rows, width = len(PARAMETERS) + patterns, min(TILE, self.loci)
        results.declare("markers", (len(self.batches), 2, rows, self.loci), (1, 1, rows, width))
        levels = {
            batch.name: batch.response.level([1, 3]).round(3).tolist() for batch in self.batches
        }
        self.job.figures |= {"baselines": baselines, "patterns": patterns, "levels": levels}
        return results

    def finish(self, corrected: Sequence[Corrected]) -> list[Array]:
        """The arrays, with what their corrected signals showed."""
        arrays = [member.array for member in self.members]
        for batch, indexes, panel in zip(self.batches, self.indexes, self.panels, strict=True):
            hidden = hidden_batches(np.array([corrected[k].scores for k in indexes]))
            names = [self.screened.samples[k]["batch"] or "" for k in indexes]
            if (declared := np.unique(names, return_inverse=True)[1]).any():
                hidden = declared  # Batches that share a model are still told apart.
            elif hidden.any():
                sizes = ", ".join(map(str, sorted(np.bincount(hidden).tolist(), reverse=True)))
                self.job.warnings.append(
                    f"The arrays of {batch.name} fall into groups of {sizes} that "
                    "differ as batches do. Their difference was corrected as a shared pattern; "
                    "naming each `batch` in a sample sheet corrects it better."
                )
            for k, label in zip(indexes, hidden.tolist(), strict=True):
                found = corrected[k].findings
                arrays[k] = replace(
                    arrays[k],
                    panel=k in panel,
                    hidden_batch=label,
                    scores=corrected[k].scores,
                    noise=found.noise,
                    x_copies=found.x_copies,
                    x_sigma=found.sigmas.get("X", np.nan),
                    y_sigma=found.sigmas.get("Y", np.nan),
                    x_waves=found.x_waves,
                    events=tuple(found.events),
                    changes=tuple(found.changes.values()),
                )
        return arrays
