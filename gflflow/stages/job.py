"""What a stage is given: its settings, its paths, a cluster and a place for notes."""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gflflow.cluster import Pool, open_pool
from gflflow.layout import Layout
from gflflow.workflow.events import Events


@dataclass
class Job:
    """One execution of one stage."""

    stage: str
    config: dict[str, Any]
    paths: Layout
    cores: int = 1
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    client: Any = None  # of the dask cluster that the run's stages share, if there is one
    threads_only: bool = False  # whether to stay in this process, without dask, at any size
    quiet: bool = False  # whether to print nothing

    @cached_property
    def events(self) -> Events:
        """The way to the user's terminal."""
        return Events(self.paths, self.stage, self.quiet)

    def pool(self, values: int) -> AbstractContextManager[Pool]:
        """A cluster for work on about `values` sample × locus cells."""
        return open_pool(self, values)

    def save_notes(self) -> None:
        notes = {"figures": self.figures, "warnings": self.warnings, "skipped": self.skipped}
        path = self.paths.notes(self.stage)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"format_version": 1} | notes, indent=1), encoding="utf-8")


def read_notes(paths: Layout, stages: Sequence[str]) -> dict[str, Any]:
    """What `Job.save_notes` wrote, for those of the stages that have run."""
    return {
        stage: json.loads(paths.notes(stage).read_text(encoding="utf-8"))
        for stage in stages
        if paths.notes(stage).exists()
    }
