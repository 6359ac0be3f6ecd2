"""Write tables as CSV."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from .._files import PathLike, warn
from .._output import atomic_write
from ._numbers import is_number
from ._table import Table, excerpt, numbers_used

# What a spreadsheet would run. A sign alone, as in "-7b" or "+44 20", can call nothing.
_FORMULA = re.compile(r"\s*(?:[=@]|[+-].*[(|!+*=&])|[\t\r]", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdDqQ]?[+-]\d+|[eEdDqQ]\d+)?")


def write_table(
    path: PathLike,
    columns: Mapping[str, ArrayLike],
    *,
    beside: Table | None = None,
    rows: ArrayLike | None = None,
) -> None:
    """Write columns of numbers as CSV, alone or beside those of a table that was read.

    Parameters
    ----------
    path : path
        The file to write, whole or not at all.
    columns : mapping of str to array_like
        The values of each column, by its heading. NaN becomes an empty cell.
    beside : Table, optional
        Every row of it is copied, in order and as it was written. Only the columns that were read
        as numbers lose notations such as decimal commas. `columns` replace any of the same name.
    rows : array_like of int, optional
        The rows of `beside` that the values belong to, as `Table.numbers` returns them. Other
        rows get empty cells. By default there is a value for every row.
    """
    vectors = [np.asarray(values, dtype=float).ravel() for values in columns.values()]
    if not vectors:
        raise hc.InputError(f"There are no columns to write to {path}. Give at least one.")
    if beside is None and rows is not None:
        raise hc.InputError("rows are those of a table, so give that table as beside.")
    chosen = np.arange(vectors[0].size if beside is None else len(beside))
    chosen = chosen if rows is None else chosen[np.asarray(rows)]
    for name, vector in zip(columns, vectors, strict=True):
        if vector.size != chosen.size:
            raise hc.InputError(f"{name!r} has {vector.size} values for {chosen.size} rows.")
    added = np.column_stack(vectors)
    if beside is None:
        write_csv(Path(path), list(columns), added.tolist())
        return
    names = [
        given or heading or f"column{index + 1}"
        for index, (given, heading) in enumerate(
            zip(beside.given or beside.headings, beside.headings, strict=True)
        )
    ]
    kept = [index for index, name in enumerate(names) if name not in columns]
    placed = np.full((len(beside), len(columns)), np.nan)
    placed[chosen] = added
    cells = zip(*(_copied(beside, index) for index in kept), *placed.T.tolist(), strict=True)
    write_csv(Path(path), [*(names[index] for index in kept), *columns], cells)


def _copied(table: Table, column: int) -> list[str]:
    """A column as it was written. If it was read as numbers, any CSV reader can read them too."""
    texts = table.cells[:, column].tolist()
    if (numbers := numbers_used(table, column)) is not None:
        for row, (text, number) in enumerate(zip(texts, numbers.tolist(), strict=True)):
            if number == number and _is_bare(text) and not _reads_as(text, number):
                texts[row] = repr(number)
    if (
        first := next((i for i, text in enumerate(texts) if _cell(text) != text), None)
    ) is not None:
        warn(
            f"A spreadsheet would run {excerpt(texts[first])} at {table.where(first)} as a "
            "formula, so such cells are written with an apostrophe in front."
        )
    return texts


def _is_bare(text: str) -> bool:
    return is_number(text) and not text.endswith("%")


def _reads_as(text: str, number: float) -> bool:
    try:
        return text.isascii() and float(text) == number
    except ValueError:
        return False


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Write a UTF-8 table. Text that a spreadsheet would run as a formula gets an apostrophe."""
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return repr(float(value)) if value == value else ""
    return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
