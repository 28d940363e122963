"""What a cluster needs to know of the stage that it works for."""

from contextlib import AbstractContextManager
from typing import Any, Protocol

from gflflow.layout import Layout


class Messages(Protocol):
    def say(self, text: str) -> None: ...
    def progress(self, title: str, done: int, total: int) -> None: ...
    def reporting_compilation(self) -> AbstractContextManager[None]: ...


class Stage(Protocol):
    stage: str
    config: dict[str, Any]
    paths: Layout
    cores: int
    client: Any
    threads_only: bool
    warnings: list[str]

    @property
    def events(self) -> Messages: ...
