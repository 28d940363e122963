"""Writing and rereading gflflow's own tab-separated tables."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from gflflow.columns import Columns
from gflflow.files import atomic

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
# Apostrophes already there are matched too, which makes the guard reversible.
_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"


def guard(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return text.str.replace(f"^({_FORMULA})", "'${1}")


def unguard(text: pl.Expr) -> pl.Expr:
    """Undo `guard`."""
    return text.str.replace(f"^'({_FORMULA})", "${1}")


def write_table(
    table: pl.DataFrame | Iterable[pl.DataFrame], path: Path, significant: Iterable[str] = ()
) -> None:
    """Write a table, whole or in pieces. Missing values are empty, so that `NA` can be an ID.

    Numbers keep five decimals, or six digits at any scale in the columns of `significant`.
    """
    pieces = [table] if isinstance(table, pl.DataFrame) else table
    with atomic(path) as scratch, scratch.open("wb") as file:
        for index, piece in enumerate(pieces):
            number = pl.selectors.float().cast(pl.Float64).fill_nan(None).round(5)
            safe = piece.with_columns(
                guard(pl.selectors.string().as_expr()).replace("", None),
                pl.when(number == 0).then(number.abs()).otherwise(number),  # no "-0"
            )
            safe = safe.with_columns(_in_six_digits(piece[name]) for name in significant)
            safe.columns = _names(piece.columns, guard(pl.first()))
            safe.write_csv(file, separator="\t", include_header=index == 0, float_scientific=False)


def write_input(table: pl.DataFrame, path: Path) -> None:
    """Write a table of text that a user may give to a run, where a guard would change an ID.

    A spreadsheet and the readers both take `="-1"` for the text inside the quotes.
    """
    text = pl.selectors.string().as_expr()
    quoted = text.str.replace_all('"', '""').str.replace("(?s)^(.*)$", '="${1}"')
    safe = pl.when(text.str.contains(f"^{_FORMULA}")).then(quoted).otherwise(text)
    with atomic(path) as scratch:
        table.with_columns(safe.replace("", None)).write_csv(scratch, separator="\t")


def read_table(path: Path | bytes, types: Columns | None = None) -> pl.DataFrame:
    """Reread a table from `write_table`. Columns that `types` does not name stay text."""
    table = pl.read_csv(path, separator="\t", infer_schema=False, glob=False)
    table = table.with_columns(unguard(pl.selectors.string().as_expr()))
    table.columns = _names(table.columns, unguard(pl.first()))
    return table.with_columns(
        pl.selectors.by_name(name) == "true"
        if kind is pl.Boolean
        else pl.selectors.by_name(name).cast(kind)
        for name, kind in (types or {}).items()
        if name in table.columns
    )


def read_pieces(path: Path, types: Columns, size: int = 1 << 24) -> Iterator[pl.DataFrame]:
    """`read_table`, about `size` bytes at a time. There is at least one piece."""
    with path.open("rb") as file:
        header = file.readline()
        while True:
            text = file.read(size) + file.readline()
            while text.count(b'"') % 2 and (more := file.readline()):  # a line break in a cell
                text += more
            yield read_table(header + text, types)
            if not file.peek(1):
                return


def _in_six_digits(numbers: pl.Series) -> pl.Series:
    text = [None if number is None else f"{number + 0:.6g}" for number in numbers.fill_nan(None)]
    return pl.Series(numbers.name, text, pl.String)


def _names(names: list[str], change: pl.Expr) -> list[str]:
    return pl.DataFrame({"name": names}).select(change).to_series().to_list()
