"""Sealing results.zarr as its stages finish, and refusing it or a reference when damaged."""

from contextlib import suppress
from pathlib import Path

from gflflow.errors import InputError
from gflflow.layout import Layout
from gflflow.store.integrity import Damage, Store, describe_damage

# The stages that write results.zarr, in order. Each seals its files as a part with its name.
WRITERS = ("normalize", "call")
# `call` adds arrays to these groups, and so writes their lists again.
_REWRITTEN = {"zarr.json", "arrays/zarr.json"}
REBUILD = "Run `gflflow rerun` on its run directory, which rebuilds it."


def results_store(path: Path) -> Store:
    """Its files are not read again while their sizes and times are as its run last saw them."""
    return Store(path, _stamps(path))


def forget_stamps(path: Path) -> None:
    """Have the next check read every file, as a failing disk changes none of their times."""
    with suppress(OSError):
        _stamps(path).unlink()


def _stamps(path: Path) -> Path:
    return Layout(path.parent).work / "results_stamps.json"


def seal_results(path: Path, stage: str) -> None:
    store = results_store(path)
    if stage == WRITERS[0]:
        store.seal(stage, [file for file in store.files() if file not in _REWRITTEN])
        return
    if (path / "reference").exists():
        reference = Store(path / "reference")
        reference.seal("reference", reference.files())
    earlier = store.parts().get(WRITERS[0], {})
    store.seal(stage, [file for file in store.files() if file not in earlier])


def first_to_repeat(damage: list[Damage]) -> str:
    """The stage that rebuilds these files. The root's attributes come from `normalize`."""
    late = all(one.part == WRITERS[1] and one.file != "zarr.json" for one in damage)
    return WRITERS[late]


def check_results(path: Path, only: str | None = None) -> None:
    """Raise if results.zarr is damaged, or `only` the part that one stage wrote."""
    if damage := results_store(path).damage(only):
        raise InputError(describe_damage(damage), REBUILD, path)


def check_reference(group: Path) -> None:
    if damage := Store(group).damage():
        remedy = (
            "Copy it again in full, or rebuild it with `gflflow rerun` on the run that made it."
        )
        raise InputError(describe_damage(damage), remedy, group)
