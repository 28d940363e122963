"""The library's keyword arguments, as the config and the files that the stages read."""

import csv
import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import polars as pl
import xarray as xr

from gflflow.config import Config, defaults, read_config, resolve_config
from gflflow.config.resolve import located, merge
from gflflow.config.schema import conform, first_fault
from gflflow.config.unused import unused_settings
from gflflow.errors import InputError
from gflflow.layout import Layout

TableArgument: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pl.DataFrame | None
ConfigArgument: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None

# The settings that bear on a dataset. The others are about files that a run reads or writes.
_USED = (
    *("pedigree", "samples", "catalog", "reference", "build", "design", "method"),
    *("normalize", "qc", "segment", "calling"),
)
# These say how to read a catalog.
_USED_OF_OVERLAP = ("catalog_build", "chain")


@dataclass(frozen=True)
class Settings:
    """What a dataset is analyzed with. It keeps them as an attribute, for its next step."""

    config: Config  # only what was given
    tables: dict[str, str]  # the text of a pedigree or sheet that came as a data frame

    @classmethod
    def of(
        cls,
        cohort: xr.Dataset,
        pedigree: TableArgument,
        samples: TableArgument,
        build: str | None,
        config: ConfigArgument,
    ) -> "Settings":
        """The arguments, and for the rest those that the cohort was made with."""
        if not isinstance(cohort, xr.Dataset):
            cause = f"is a {type(cohort).__name__}, not an xarray Dataset"
            raise InputError(cause, "Build one, or open a run's with open_cohort.", "cohort")
        earlier = _remembered(cohort)
        given = _as_config(config) | ({"build": str(build)} if build else {})
        tables: dict[str, str] = {}
        for name, table in ("pedigree", pedigree), ("samples", samples):
            if isinstance(table, str | os.PathLike):
                given[name] = os.fspath(table)
            elif table is not None:
                given[name], tables[name] = None, _as_text(table, name)
            elif name not in given and name in earlier.tables:
                tables[name] = earlier.tables[name]
        beside = Path(config).parent if isinstance(config, str | os.PathLike) else Path()
        return cls(merge(earlier.config, located(given, beside)), tables)

    @property
    def build(self) -> str | None:
        return self.config.get("build")

    def to_json(self) -> str:
        used = {"config": _used(self.config)}
        return json.dumps(asdict(self) | used, ensure_ascii=False)

    def resolve(self, paths: Layout) -> tuple[Config, list[str]]:
        """The config of a run in `paths` on its own store, and notes on what has no effect."""
        used, usual = _used(self.config), defaults()
        for name, text in self.tables.items():
            (paths.root / name).write_text(text, encoding="utf-8")
            used[name] = paths.root / name
        config = resolve_config(used | {"inputs": [paths.cohort], "out": paths.root})
        notes, every = unused_settings(config), merge(usual, self.config)
        if idle := [key for key in usual if every[key] != merge(usual, _used(every))[key]]:
            notes.append(f"These settings serve only `gflflow run`: {', '.join(idle)}.")
        return config, notes


def _used(config: Config) -> Config:
    overlap = {
        key: value for key, value in config.get("overlap", {}).items() if key in _USED_OF_OVERLAP
    }
    return {key: config[key] for key in _USED if key in config} | {"overlap": overlap}


def _remembered(cohort: xr.Dataset) -> Settings:
    try:
        return Settings(**json.loads(cohort.attrs["settings"]))
    except (KeyError, TypeError, ValueError):  # There are none, or the attribute is the user's.
        return Settings({}, {})


def _as_config(config: ConfigArgument) -> Config:
    if isinstance(config, str | os.PathLike):
        return read_config(Path(config))[0]
    if not isinstance(config, Mapping | None):
        raise InputError(f"is a {type(config).__name__}", "Give a dict or a path.", "config")
    given = conform(config or {})
    if fault := first_fault(given):
        raise InputError(fault[1], fault[2], "config")
    return dict(given)


def _as_text(table: pd.DataFrame | pl.DataFrame, name: str) -> str:
    """A data frame as the file that it could have been read from."""
    if isinstance(table, pl.DataFrame):
        rows = [table.columns, *table.rows()]
    elif isinstance(table, pd.DataFrame):
        if any(level not in (None, *table.columns) for level in table.index.names):
            table = table.reset_index()
        # Columns that are only numbered are those of a file without a header, such as a .fam.
        header = [] if pd.api.types.is_integer_dtype(table.columns) else [list(table.columns)]
        rows = [*header, *table.itertuples(index=False)]
    else:
        remedy = "Give a path, or a pandas or polars data frame."
        raise InputError(f"is a {type(table).__name__}", remedy, name)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        map(as_label, row) for row in rows
    )
    return text.getvalue()


def as_label(value: Any) -> str:
    """An ID or a cell as text. A column of numbers turns to floats once it has a gap."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if pd.isna(value) is True:
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
