"""The one reader of tables: delimited text, GSLIB and xlsx."""

import datetime
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import attrs
import numpy as np

import hybrid_core as hc

from .._files import MAX_TEXT_BYTES, PathLike, check_size, decode, read_bytes, reading, warn
from ._header import Row
from ._layout import assemble, from_rows, lines_of, text_table
from ._numbers import BadCell, decimal_marks, is_missing, is_number, to_floats
from ._table import Table

_TOTAL = re.compile(r"(grand |sub)?(totals?|sums?):?", re.IGNORECASE)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # in a number format, what scales nothing
_ROUNDING = 0.01  # a sheet adds the unrounded values, and may export only three digits of each


def read_table(path: PathLike, columns: str | Sequence[str] | None = None) -> Table:
    """Read delimited text, GSLIB or xlsx, as the commands do. The contents decide the format.

    Parameters
    ----------
    path : path
        The file, which may be gzipped.
    columns : str or sequence of str, optional
        Names for the columns, in order, in place of the file's header: ``["x", "-", "t (ms)"]`` or
        ``"x,-,t (ms)"``. A ``-`` skips a column, and those after the last name are skipped.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous. The message names the cause.
    """
    table = parse_table(read_bytes(Path(path)), Path(path))
    return table if columns is None else table.named(columns)


def parse_table(raw: bytes, path: Path) -> Table:
    """Read a table from the contents of `path`. They decide the format, whatever the name."""
    if raw.startswith(b"PK\x03\x04"):
        return _without_totals(_workbook(raw, path))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise hc.InputError(f"{path} is an old or protected Excel file. Save it as xlsx or CSV.")
    text = decode(raw, path)
    return _gslib(text, path) or _without_totals(text_table(text, path))


def _without_totals(table: Table) -> Table:
    """Leave out a last row that is labelled as a total, and does hold the sum of a column."""
    last = table.cells[-1].tolist()
    if len(table) < 3 or not any(map(_TOTAL.fullmatch, last)):
        return table
    for column in (i for i, cell in enumerate(last) if is_number(cell)):
        try:
            values = to_floats(table.cells[:, column], decimal_marks(last))
        except BadCell:
            continue
        if values[-1] and math.isclose(np.nansum(values[:-1]), values[-1], rel_tol=_ROUNDING):
            warn(f"Left out {table.where(len(table) - 1)}, which holds the totals of the columns.")
            return attrs.evolve(table, cells=table.cells[:-1], lines=table.lines[:-1])
    return table


def _gslib(text: str, path: Path) -> Table | None:
    """A title, the number of variables, a line to name each, and then values in free format."""
    lines = enumerate(lines_of(text), 1)
    top = [line.strip() for _, line in itertools.islice(lines, 2)]
    count = re.match(r"([1-9]\d{0,3})(\s|$)", top[1]) if len(top) == 2 else None
    if count is None:
        return None
    names = [line.strip() for _, line in itertools.islice(lines, int(count[1]))]
    wordy = [name and not is_number(re.split(r"[\s,;]", name)[0]) for name in names]
    if len(names) < int(count[1]) or not all(wordy) or any(map(is_missing, names)):
        return None

    def records() -> Iterator[Row]:
        for number, line in lines:
            cells = line.replace(", ", " ").split()
            cells = cells[0].split(",") if len(cells) == 1 < len(names) else cells
            if cells and not cells[0].startswith("#"):
                yield number, cells

    return attrs.evolve(from_rows(records(), names, path, " "), gslib=True)


def _workbook(raw: bytes, path: Path) -> Table:
    import openpyxl

    with reading(path, "an xlsx workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(path, sum(item.file_size for item in archive.infolist()), MAX_TEXT_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)

        def rows(name: str) -> Iterator[Row]:
            book[name].reset_dimensions()  # some writers state them wrongly
            for number, row in enumerate(book[name].iter_rows(), 1):
                yield number, [_shown(cell.value, cell.number_format) for cell in row]

        def has_data(name: str) -> bool:
            top = itertools.islice(rows(name), 1000)
            return sum(any(map(is_number, cells)) for _, cells in top) > 1

        shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = [name for name in shown if has_data(name)] or shown
        if len(sheets) > 1:
            warn(f"{path} has several sheets with numbers. Only the first, {sheets[0]!r}, is read.")
        return assemble(rows(sheets[0]), path, "", "row")


def _shown(value: object, style: str | None) -> str:
    """A workbook's cell as text. A number keeps all its digits, and what its format adds."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, int | float) and not isinstance(value, bool) and style != "General":
        if "%" in _LITERAL.sub("", style or ""):  # stored as 0.01, and shown as 1%
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        if isinstance(value, int) and style and set(style) == {"0"}:  # a code such as 007
            return f"{value:0{len(style)}d}"
    return "" if value is None else str(value).strip()
