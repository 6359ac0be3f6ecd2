"""A user's table: named columns of text, which become numbers on request."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from .._files import warn
from ._numbers import FULL_WIDTH, BadCell, decimal_marks, to_floats

#: What messages call the names given to columns, so that they suit the command and Python alike.
COLUMNS = "--columns (in Python, columns=)"
UNIT = r"(?:[pnuµμm]?s(?:ec)?|[kcm]?m|ft|feet|met(?:er|re)s?|(?:nano|micro|milli)?seconds?)"
_UNIT_AFTER = (
    re.compile(r"(.*?)[\s_]*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]\s*"),
    re.compile(rf"(.+?)(?:\s+in\s+|\s*[/,]\s*|[\s_.]+)({UNIT}|%)", re.IGNORECASE),
)
_FLAGS = (-999, -999.25, -999.9, -999.99, -9999, -99999, -999999)
_SKIP = ("", "-", "_", "skip")


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading into its name and its unit.

    Examples
    --------
    >>> split_unit("Source X (m)"), split_unit("time_ns"), split_unit("t")
    (('Source X', 'm'), ('time', 'ns'), ('t', ''))
    """
    for pattern in _UNIT_AFTER if len(heading) < 200 else ():
        if (match := pattern.fullmatch(heading.translate(FULL_WIDTH))) and match[1]:
            return match[1], match[2]
    return heading, ""


def simplified(name: str) -> str:
    """Return `name` without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@attrs.frozen(eq=False, repr=False, slots=False)
class Table:
    """What `read_table` returns: columns of text, which become numbers on request.

    ``table["depth"]`` is one column as numbers, with NaN where a value is missing or flagged, and
    `numbers` gives the complete rows of several. Names are matched as `find` matches them. A
    column that is never asked for may hold anything.

    Attributes
    ----------
    path : Path
        The file.
    headings : tuple of str
        Each column's heading as written, or "".
    cells : ndarray of str
        Of shape (rows, columns), without surrounding spaces.
    lines : ndarray of int
        The line of the file on which each row starts, counted from 1.
    given : tuple of str or None
        The names that were given as `columns`, one for each column. They replace the headings.
    delimiter : str
        What separated the cells of a text file.
    """

    path: Path
    headings: tuple[str, ...]
    cells: Any
    lines: NDArray[np.int64]
    given: tuple[str, ...] | None = None
    delimiter: str = ""
    _line_word: str = "line"  # what messages call a line
    _doubt: str = ""  # why the header was not used, if the file seemed to have one

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: str) -> hc.Array:
        return self._unflagged(self._index(name))

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def __iter__(self) -> Iterator[str]:
        return filter(None, self.names)

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows from {self.path}. {listing(self, advise=False)}>"

    @property
    def names(self) -> tuple[str, ...]:
        """Each column's name without its unit; "" if it has none or is skipped."""
        return tuple(split_unit(text)[0] for text in self.given or self.headings)

    @property
    def units(self) -> tuple[str, ...]:
        """Each column's unit, or ""."""
        pairs = zip(self.given or self.headings, self.headings, strict=True)
        return tuple(split_unit(given)[1] or split_unit(heading)[1] for given, heading in pairs)

    def named(self, columns: str | Sequence[str]) -> "Table":
        """Return the table with its columns named, in order, as `read_table` names them."""
        names = ["" if n.strip().lower() in _SKIP else n.strip() for n in column_names(columns)]
        spare = len(self.headings) - len(names)
        if spare < 0:
            raise hc.InputError(
                f"{COLUMNS} names {len(names)} columns, but {self.path} has {len(self.headings)}."
            )
        if spare and self._doubt:
            raise hc.InputError(f"{self.path}: {self._doubt}")
        return attrs.evolve(self, given=(*names, *[""] * spare))

    def find(self, *spellings: str) -> int | None:
        """Return the index of the column with one of these names, or None.

        Case, punctuation and units count only if needed to tell two columns apart.
        """
        whole, wanted = self.given or self.headings, {simplified(s) for s in spellings} - {""}
        for found in (
            [i for i, text in enumerate(whole) if text and text in spellings],
            [i for i, text in enumerate(whole) if simplified(text) in wanted],
            [i for i, name in enumerate(self.names) if simplified(name) in wanted],
        ):
            if len(found) > 1:
                raise ambiguous(self, found, spellings[0])
            if found:
                return found[0]
        return None

    def column(self, *spellings: str) -> int:
        """Like `find`, but a missing column is an error that lists those there are."""
        if (index := self.find(*spellings)) is None:
            raise hc.InputError(f"{self.path} has no column {spellings[0]!r}. {listing(self)}")
        return index

    def values(self, column: int | str) -> hc.Array:
        """Return a column as numbers, with NaN where one is missing. A bad cell is an error.

        Unlike ``table[name]``, it leaves flags such as -999 as they are.
        """
        column = self._index(column)
        try:
            return to_floats(self.cells[:, column], self._marks)
        except BadCell as error:
            row, fault = error.args
            raise hc.InputError(
                f"{self.where(row)}, {self._describe(column)}: "
                f"{excerpt(self.cells[row, column])} {fault}."
            ) from None

    def numbers(self, columns: Sequence[int | str]) -> tuple[hc.Array, NDArray[np.intp]]:
        """Return `columns` as numbers, of shape (kept, len(columns)), and the rows kept.

        Each is a name or an index. Rows that lack any of them are left out, and counted in a
        warning. A value such as -999 counts as lacking if no other in its column comes near it.
        """
        indices = [self._index(c) for c in ([columns] if isinstance(columns, str) else columns)]
        values = np.column_stack([self._unflagged(index) for index in indices])
        lacking = np.isnan(values).any(axis=1)
        if lacking.all():
            column = indices[np.isnan(values).sum(axis=0).argmax()]
            raise hc.InputError(
                f"No row of {self.path} is complete: {self._describe(column)} lacks values."
            )
        if lacking.any():
            warn(
                f"Left out {lacking.sum()} of {len(self)} rows for a missing value, the first at "
                f"{self.where(int(lacking.argmax()))}."
            )
        return values[~lacking], np.flatnonzero(~lacking)

    def where(self, row: int) -> str:
        """Return the file and line of a row, for a message."""
        return f"{self.path}, {self._line_word} {self.lines[row]}"

    def _index(self, column: int | str) -> int:
        return self.column(column) if isinstance(column, str) else column

    def _unflagged(self, index: int) -> hc.Array:
        column = self.values(index)
        flagged = np.isin(column, _FLAGS)
        others = column[~flagged & ~np.isnan(column)]
        if flagged.any() and others.size and others.min() > column[flagged].max() / 2:
            warn(
                f"In {self.path}, {column[flagged][0]:g} in {self._describe(index)} is taken "
                "to mark a missing value."
            )
            column[flagged] = np.nan
        return column

    def _describe(self, column: int) -> str:
        name = (self.given or self.headings)[column]
        return f"column {column + 1}" + (f" ({excerpt(name)})" if name else "")

    @cached_property
    def _marks(self) -> set[str]:
        sample = self.cells[:: 1 + self.cells.size // 5000].ravel().tolist()
        marks = decimal_marks(sample)
        if not marks and self.delimiter == ";" and any("," in text for text in sample):
            return {","}
        return marks


def listing(table: Table, advise: bool = True) -> str:
    """Return a sentence that says which columns there are."""
    names = table.given or table.headings
    if not any(names):
        advice = f": name them with {COLUMNS}" if advise else ""
        return table._doubt or f"It has {len(names)} columns and no header{advice}."
    shown = ", ".join(excerpt(name) for name in names[:30]) + ", ..." * (len(names) > 30)
    return f"Its columns are {shown}."


def ambiguous(table: Table, columns: Sequence[int], meaning: str) -> hc.InputError:
    """Return the error for several `columns` that could each hold `meaning`."""
    listed = " and ".join(table._describe(index) for index in columns[:5])
    return hc.InputError(
        f"In {table.path}, {listed} could each be {meaning}. Say which with {COLUMNS}."
    )


def column_names(columns: str | Sequence[str]) -> list[str]:
    """Return names that are given as a list, or as one text with commas."""
    return columns.split(",") if isinstance(columns, str) else list(columns)


def excerpt(text: str) -> str:
    """Quote text from a file, shortened if it is long."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
