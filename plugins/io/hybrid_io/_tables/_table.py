"""A user's table: named columns of text, which become numbers on request."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from .._files import warn
from ._flags import VAST, flags_in
from ._notations import holds_dates, sides, to_days, without_percent, without_sides
from ._numbers import BadCell, decimal_marks, to_floats
from ._units import before_last_unit, factor_between, simplified, split_described, split_unit

#: What messages call the names given to columns, so that they suit the command and Python alike.
COLUMNS = "--columns (in Python, columns=)"
_IN_PERCENT = re.compile(r"%|per ?cent|(?<![a-z])pct", re.IGNORECASE)
_SKIP = ("", "-", "_", "skip")


@attrs.frozen(eq=False)
class _Reading:
    """How one column is turned into numbers, beyond the usual."""

    limits: bool = False
    dated: bool = False
    unit: str = ""  # the unit that it is converted to
    factor: float = 1.0
    context: hc.Array = attrs.Factory(lambda: np.empty(0))  # another file's values, in that unit
    notice: str = ""  # a warning for whoever asks for the column
    fault: str = ""  # or an error


_PLAINLY = _Reading()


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
    _gslib: bool = False  # headings may go on to describe their columns, and vast values are gaps
    _readings: Mapping[int, _Reading] = attrs.Factory(dict)
    _used: set[int] = attrs.field(init=False, factory=set)  # the columns read as numbers so far

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: int | str) -> hc.Array:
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
        return tuple(name for name, _ in self._parts)

    @property
    def units(self) -> tuple[str, ...]:
        """Each column's unit, or ""."""
        return tuple(self._how(i).unit or unit for i, (_, unit) in enumerate(self._parts))

    @property
    def labels(self) -> tuple[str, ...]:
        """Each column's heading in the file's own words, as for the axis of a plot."""
        return tuple(" ".join(text.split()) for text in self.given or self.headings)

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

    def allowing(
        self, *, limits: Sequence[int | str] = (), dates: Sequence[int | str] = ()
    ) -> "Table":
        """Return the table with some columns allowed to hold more than plain numbers.

        Parameters
        ----------
        limits : sequence of names or indices
            Columns in which ``<0.1`` and ``>50`` are read as 0.1 and 50. `censored` tells them
            from measured values.
        dates : sequence of names or indices
            Columns that may hold ISO 8601 dates and times, which are read as days since the start
            of 1970, in UTC. One that holds numbers is read as usual.
        """
        table = self
        for index in self._indices(limits):
            table = table._with(index, limits=True)
        for index in self._indices(dates):
            if holds_dates(self.cells[:, index]):
                table = table._with(index, dated=True, unit="days")
        return table

    def converted(self, column: int | str, unit: str) -> "Table":
        """Return the table with a column in another unit. An unstated unit is taken to agree."""
        index = self._index(column)
        if (factor := factor_between(self.units[index], unit)) is None:
            raise hc.InputError(
                f"In {self.path}, {self._describe(index)} is in {self.units[index]!r} where "
                f"{unit!r} is expected, and no conversion between them is known. Use one unit."
            )
        return self._with(index, unit=unit or self.units[index], factor=factor * self.factor(index))

    def like(self, other: "Table") -> "Table":
        """Return the table with its columns read as those of the same names in `other` are.

        Such a column allows the same limits and dates, is converted to the same unit, and has its
        flags judged by the values of both files. A conversion is reported in a warning, and an
        impossible one is refused, when that column is asked for.
        """
        table = self
        for theirs, name in enumerate(other.names):
            try:
                index = self.find((other.given or other.headings)[theirs], name)
            except hc.InputError:
                continue  # ambiguous, which is reported if it is asked for
            if index is not None:
                try:
                    table = table._agreeing(index, other, theirs)
                except hc.InputError as error:
                    table = table._with(index, fault=str(error))
        return table

    def factor(self, column: int | str) -> float:
        """Return what `converted` or `like` multiplies the file's numbers in a column by."""
        return self._how(self._index(column)).factor

    def is_dated(self, column: int | str) -> bool:
        """Return whether a column holds dates that `allowing` has let be read as days."""
        return self._how(self._index(column)).dated

    def censored(self, column: int | str) -> NDArray[np.int8]:
        """Return, for each row, -1 if it is below a limit, 1 if it is above one, and else 0."""
        return sides(self.cells[:, self._index(column)])

    def find(self, *spellings: str) -> int | None:
        """Return the index of the column with one of these names, or None.

        Case, punctuation and units count only if needed to tell two columns apart.
        """
        whole, wanted = self.given or self.headings, {simplified(s) for s in spellings} - {""}
        for found in (
            [i for i, text in enumerate(whole) if text and text in spellings],
            [i for i, text in enumerate(whole) if simplified(text) in wanted],
            [i for i, name in enumerate(self.names) if simplified(name) in wanted],
            [i for i, text in enumerate(self._loose) if simplified(text) in wanted],
            [i for i, text in enumerate(self._first_words) if simplified(text) in wanted],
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
        return self._as_written(self._index(column)) * self.factor(column)

    def numbers(self, columns: Sequence[int | str]) -> tuple[hc.Array, NDArray[np.intp]]:
        """Return `columns` as numbers, of shape (kept, len(columns)), and the rows kept.

        Each is a name or an index. Rows that lack any of them are left out, and counted in a
        warning. A value such as -999 counts as lacking if no other in its column comes near it.
        """
        indices = self._indices(columns)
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

    def _indices(self, columns: Sequence[int | str]) -> list[int]:
        return [self._index(c) for c in ([columns] if isinstance(columns, str) else columns)]

    def _how(self, index: int) -> _Reading:
        return self._readings.get(index, _PLAINLY)

    def _with(self, index: int, **changes: Any) -> "Table":
        changed = {index: attrs.evolve(self._how(index), **changes)}
        return attrs.evolve(self, readings={**self._readings, **changed})

    def _agreeing(self, index: int, other: "Table", theirs: int) -> "Table":
        """The table with one column read as column `theirs` of `other` is."""
        how, unit = other._how(theirs), other.units[theirs]
        table = self.allowing(limits=[index] * how.limits, dates=[index] * how.dated)
        column = f"In {self.path}, {self._describe(index)}"
        if how.dated and not table.is_dated(index):
            raise hc.InputError(
                f"{column} holds no dates, but in {other.path} it does. Write them as YYYY-MM-DD."
            )
        table = table.converted(index, unit)
        if table.factor(index) != self.factor(index):
            change = f"from {self.units[index]} to {unit}, to agree with {other.path}"
            table = table._with(index, notice=f"{column} is converted {change}.")
        try:
            known = other._parsed(theirs)[0]
        except hc.InputError:
            return table  # a column of words
        return table._with(index, context=known[~flags_in(known, np.empty(0))] * how.factor)

    def _parsed(self, index: int) -> tuple[hc.Array, NDArray[np.bool_]]:
        """A column in the unit of its heading, and which cells were percentages of something."""
        how, cells = self._how(index), self.cells[:, index]
        cells, percent = without_percent(without_sides(cells) if how.limits else cells)
        try:
            values = to_days(cells) if how.dated else to_floats(cells, self._marks)
        except BadCell as error:
            row, fault = error.args
            raise hc.InputError(
                f"{self.where(row)}, {self._describe(index)}: "
                f"{excerpt(self.cells[row, index])} {fault}."
            ) from None
        percent &= not _IN_PERCENT.search(f"{self.labels[index]} {self.headings[index]}")
        values[percent] /= 100
        if self._gslib:
            values[np.abs(values) >= VAST] = np.nan
        return values, percent

    def _as_written(self, index: int) -> hc.Array:
        if fault := self._how(index).fault:
            raise hc.InputError(fault)
        if notice := self._how(index).notice:
            warn(notice)
        values, percent = self._parsed(index)
        self._used.add(index)
        if percent.any():
            warn(
                f"In {self.path}, the percentages in {self._describe(index)} are read as plain "
                "fractions, 1% as 0.01. If they are relative errors, or should stay percentages, "
                "end the heading with (%)."
            )
        return values

    def _unflagged(self, index: int) -> hc.Array:
        column, how = self._as_written(index), self._how(index)
        if not how.dated and (flagged := flags_in(column, how.context / how.factor)).any():
            row = int(flagged.argmax())
            warn(
                f"In {self.path}, {column[row]:g} in {self._describe(index)} is taken to mark a "
                f"missing value, first at {self._line_word} {self.lines[row]}."
            )
            column[flagged] = np.nan
        return column * how.factor

    def _describe(self, column: int) -> str:
        name = (self.given or self.headings)[column]
        return f"column {column + 1}" + (f" ({excerpt(name)})" if name else "")

    @cached_property
    def _parts(self) -> list[tuple[str, str]]:
        """Each column's name, and the unit of the file's numbers."""
        own = split_described(self.headings) if self._gslib else map(split_unit, self.headings)
        if self.given is None:
            return list(own)
        pairs = zip(map(split_unit, self.given), own, strict=True)
        return [(name, unit or stated) for (name, unit), (_, stated) in pairs]

    @cached_property
    def _loose(self) -> list[str]:
        """Each heading up to a unit at its very end, such as "wind m" of "wind m/s"."""
        return [before_last_unit(text) for text in self.given or self.headings]

    @cached_property
    def _first_words(self) -> list[str]:
        described = self._gslib and self.given is None
        return [text.split()[0] for text in self.headings] if described else []

    @cached_property
    def _marks(self) -> set[str]:
        sample = self.cells[:: 1 + self.cells.size // 5000].ravel().tolist()
        marks = decimal_marks(sample)
        if not marks and self.delimiter == ";" and any("," in text for text in sample):
            return {","}
        return marks


def numbers_used(table: Table, column: int) -> hc.Array | None:
    """Return a column in the file's own unit if it has been read as numbers, and else None."""
    return table._parsed(column)[0] if column in table._used else None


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
