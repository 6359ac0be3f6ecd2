"""Surveys in any format, as one table with a row for each ray."""

import re
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

import hybrid_core as hc

from .._files import decode, read_bytes, warn
from .._matrices._matlab import is_matlab, read_matlab
from .._tables._header import Row
from .._tables._layout import from_rows, lines_of
from .._tables._numbers import is_number
from .._tables._reader import parse_table
from .._tables._table import Table, excerpt
from ._headings import states_errors

# How the unified data format begins, whatever the file is called: a count, then "# x".
_SENSORS = re.compile(rb"\s*\d+[ \t]*(#[^\n]*)?\r?\n#\s*[xX](/\w+)?\s+([yzYZ]|[dD]epth)(/\w+)?\s")
_HEIGHTS = ("depth", "elevation", "height")
_COLUMNS = {"x", "y", "z", *_HEIGHTS, "s", "g", "t", "err", "error", "std", "valid"}
_ENDS = {"s": "s", "source": "s", "sources": "s", "src": "s", "tx": "s"}
_ENDS |= {"r": "r", "receiver": "r", "receivers": "r", "rec": "r", "rx": "r"}


def survey_table(path: Path) -> Table:
    """Read a table, a MATLAB survey or a pyGIMLi ``.sgt`` file."""
    if is_matlab(path):
        return _matlab(path)
    raw = read_bytes(path)
    if ".sgt" in (suffix.lower() for suffix in path.suffixes[-2:]) or _SENSORS.match(raw[:4000]):
        return _unified(decode(raw, path), path)
    return parse_table(raw, path)


def _matlab(path: Path) -> Table:
    """Station arrays ``S`` and ``R`` and vectors named as columns are, or one matrix of columns."""
    numeric = {k: v for k, v in read_matlab(path).items() if isinstance(v, np.ndarray)}
    arrays = {k: v for k, v in numeric.items() if v.size > 1}
    columns: list[tuple[str, hc.Array]] = []
    for key, array in arrays.items():
        name = key.rpartition(".")[2]
        if array.size == max(array.shape):
            columns.append((name, array.ravel()))
        elif name.lower() in _ENDS and array.ndim == 2 and min(array.shape) <= 3:
            ends = array.T if array.shape[1] <= 3 else array
            axes = "xz" if len(ends) == 2 else "xyz"
            columns[:0] = [(_ENDS[name.lower()] + a, v) for a, v in zip(axes, ends, strict=True)]
        elif len(arrays) == 1 and array.ndim == 2:
            columns = [("", values) for values in array.T]
    if not columns:
        raise hc.InputError(f"{path} holds no survey. Save S, R, d_obs and, if known, d_std.")
    sizes = [values.size for _, values in columns]
    count = max(sizes, key=sizes.count)
    for key, array in numeric.items():
        if array.size == 1 and states_errors(name := key.rpartition(".")[2]):
            if not all(each for each, _ in columns):
                warn(
                    f"{key} in {path} is not used, since the matrix beside it has no named columns."
                )
            else:
                columns.append((name, np.full(count, array.item())))
    for name, values in columns:
        if values.size != count and (name in ("sx", "rx", "d_obs") or states_errors(name)):
            raise hc.InputError(
                f"In {path}, {name} has {values.size} rows and others have {count}. Give one row "
                "of each variable for every ray."
            )
    columns = [(name, values) for name, values in columns if values.size == count]
    numbers = np.column_stack([values for _, values in columns])
    cells = numbers.astype(np.result_type(numbers, float)).astype(np.dtypes.StringDType())
    names = tuple(name for name, _ in columns)
    return Table(path, names, cells, np.arange(1, count + 1), line_word="row")


def _unified(text: str, path: Path) -> Table:
    """pyGIMLi's unified data format: a block of sensors, then rays that number them from 1."""
    lines = ((n, line.strip()) for n, line in enumerate(lines_of(text), 1) if line.strip())
    sensors = _block(lines, path, "sensors", "x y z", {"x"})
    rays = _block(lines, path, "measurements", "s g t err", {"s", "g"})
    if (rest := next((row for row in lines if row[1][0] != "#"), None)) and _cells(rest[1])[1:]:
        raise hc.InputError(f"{path}, line {rest[0]}: there are more measurements than declared.")
    if (valid := rays.find("valid")) is not None and not (kept := rays.values(valid) != 0).all():
        if not kept.any():
            raise hc.InputError(f"{path} marks every measurement as not valid.")
        warn(f"Left out {(~kept).sum()} of {len(rays)} rows of {path} that are marked not valid.")
        rays = attrs.evolve(rays, cells=rays.cells[kept], lines=rays.lines[kept])
    sensors.column("x")  # which refuses a heading without one
    axes = [
        i for names in (["x"], ["y"], ["z", *_HEIGHTS]) if (i := sensors.find(*names)) is not None
    ]
    if len(axes) == 3:  # a section is stored with y or z all zero
        axes = next(
            (axes[:i] + axes[i + 1 :] for i in (2, 1) if not sensors.values(axes[i]).any()), axes
        )
    vertical = "depth" if sensors.names[axes[-1]] == "depth" else "elevation"
    names = {1: ["x"], 2: ["x", vertical], 3: ["x", "y", vertical]}[len(axes)]
    columns = {}
    for end, token in [("source", "s"), ("receiver", "g")]:
        number = rays.values(rays.column(token))
        if (unknown := ~np.isin(number, np.arange(1, len(sensors) + 1)) & ~np.isnan(number)).any():
            row = int(unknown.argmax())
            raise hc.InputError(
                f"{rays.where(row)} names sensor {number[row]:g}, but they are numbered from 1 "
                f"to {len(sensors)}."
            )
        for name, axis in zip(names, axes, strict=True):
            places = np.append(np.nan, sensors.values(axis))[np.nan_to_num(number).astype(int)]
            columns[f"{end} {name} ({sensors.units[axis] or 'm'})"] = places
    for name, tokens in [("time", ["t"]), ("std", ["err", "error", "std"])]:
        if (index := rays.find(*tokens)) is None:
            continue
        if rays.values(index).any():
            columns[f"{name} ({rays.units[index] or 's'})"] = rays.values(index)
        elif name == "std":
            warn(f"The errors in {path} are all 0, so it is taken to state none.")
    cells = np.column_stack(list(columns.values())).astype(np.dtypes.StringDType())
    return Table(path, tuple(columns), cells, rays.lines)


def _cells(line: str) -> list[str]:
    return line.partition("#")[0].split()


def _names_columns(words: list[str], tokens: set[str]) -> bool:
    """Whether a comment may be the heading: it has all the `tokens`, and opens with a column."""
    names = [word.partition("/")[0] for word in words]
    return tokens <= set(names) and names[0] in _COLUMNS and len(set(names)) == len(names)


def _heading(comments: list[Row], tokens: set[str], width: int, path: Path) -> list[str] | None:
    """The one comment that names the columns. Prose has other words, or too many."""
    headings = [row for row in comments if _names_columns(row[1], tokens)]
    exact = [row for row in headings if all(word.partition("/")[0] in _COLUMNS for word in row[1])]
    found = exact or [row for row in headings if len(row[1]) == width]
    # The usual order must not be assumed beside a comment that seems to give another.
    headings = headings or [
        row for row in comments if len(row[1]) == width and len(_COLUMNS & set(row[1])) > 1
    ]
    if len({tuple(words) for _, words in found}) > 1 or (headings and not found):
        lines = " and ".join(str(number) for number, _ in (found or headings)[:2])
        raise hc.InputError(
            f"{path}: the comment on line {lines} may name the {width} columns, but it is not "
            "clear how. Keep one with only their names, and begin any remark with another #."
        )
    return found[0][1] if found else None


def _block(
    lines: Iterator[tuple[int, str]], path: Path, what: str, usual: str, tokens: set[str]
) -> Table:
    """A count, perhaps a comment that names the columns, and that many rows."""
    number, line = next((row for row in lines if _cells(row[1])), (0, ""))
    if not re.fullmatch(r"0{0,9}[1-9]\d{0,8}", " ".join(_cells(line))):
        found = f"line {number} has {excerpt(line)}" if number else "it ends"
        raise hc.InputError(f"{path} should give the number of {what}, but {found}.")
    count, comments, rows = int(_cells(line)[0]), list[Row](), list[Row]()
    for number, line in lines:
        words = _cells(line.lstrip("#").lower())  # a second # begins a remark on the heading
        if not rows and words and (line[0] == "#" or not any(map(is_number, words))):
            comments.append((number, words))
        elif _cells(line):
            rows.append((number, _cells(line)))
        if len(rows) == count:
            break
    else:
        raise hc.InputError(f"{path} declares {count} {what} but has {len(rows)}: it is cut short.")
    names = _heading(comments, tokens, len(rows[0][1]), path) or usual.split()[: len(rows[0][1])]
    return from_rows([(n, cells[: len(names)]) for n, cells in rows], names, path, " ")
