"""Surveys in any format, as one table with a row for each ray."""

import itertools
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

# How the unified data format begins, whatever the file is called: a count, then "# x".
_SENSORS = re.compile(rb"\s*\d+[ \t]*(#[^\n]*)?\r?\n#\s*[xX](/\w+)?\s+[yzYZ](/\w+)?\s")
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
    arrays = {
        k: v for k, v in read_matlab(path).items() if isinstance(v, np.ndarray) and v.size > 1
    }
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
    for name, values in columns:
        if values.size != count and name in ("sx", "rx", "d_obs", "d_std"):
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
    sensors = _block(lines, path, "sensors", "x y z", ("x", "y", "z"))
    rays = _block(lines, path, "measurements", "s g t err", ("s", "g"))
    if (rest := next((row for row in lines if row[1][0] != "#"), None)) and _cells(rest[1])[1:]:
        raise hc.InputError(f"{path}, line {rest[0]}: there are more measurements than declared.")
    if (valid := rays.find("valid")) is not None and not (kept := rays.values(valid) != 0).all():
        if not kept.any():
            raise hc.InputError(f"{path} marks every measurement as not valid.")
        warn(f"Left out {(~kept).sum()} of {len(rays)} rows of {path} that are marked not valid.")
        rays = attrs.evolve(rays, cells=rays.cells[kept], lines=rays.lines[kept])
    axes = [index for axis in "xyz" if (index := sensors.find(axis)) is not None]
    if len(axes) == 3:  # a section is stored with y or z all zero
        axes = next(
            (axes[:i] + axes[i + 1 :] for i in (2, 1) if not sensors.values(axes[i]).any()), axes
        )
    names = {1: ["x"], 2: ["x", "elevation"], 3: ["x", "y", "elevation"]}[len(axes)]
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
        if (index := rays.find(*tokens)) is not None and rays.values(index).any():
            columns[f"{name} ({rays.units[index] or 's'})"] = rays.values(index)
    cells = np.column_stack(list(columns.values())).astype(np.dtypes.StringDType())
    return Table(path, tuple(columns), cells, rays.lines)


def _cells(line: str) -> list[str]:
    return line.partition("#")[0].split()


def _block(
    lines: Iterator[tuple[int, str]], path: Path, what: str, usual: str, tokens: tuple[str, ...]
) -> Table:
    """A count, perhaps a comment that names the columns, and that many rows."""
    number, line = next((row for row in lines if _cells(row[1])), (0, ""))
    if not re.fullmatch(r"0*[1-9]\d{0,8}", " ".join(_cells(line))):
        found = f"line {number} has {excerpt(line)}" if number else "it ends"
        raise hc.InputError(f"{path} should give the number of {what}, but {found}.")
    count, names, rows = int(_cells(line)[0]), None, list[Row]()
    for number, line in lines:
        words = line.lstrip("#").lower().split()
        if not rows and words and not any(map(is_number, words)):
            names = words if {word.partition("/")[0] for word in words} & set(tokens) else names
        elif _cells(line):
            rows.append((number, _cells(line)))
        if len(rows) == count:
            break
    else:
        raise hc.InputError(f"{path} declares {count} {what} but has {len(rows)}: it is cut short.")
    names = names or list(itertools.islice(usual.split(), len(rows[0][1])))
    return from_rows([(n, cells[: len(names)]) for n, cells in rows], names, path, " ")
