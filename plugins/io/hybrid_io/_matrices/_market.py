"""Matrix Market files, held to NIST's specification of the format.

SciPy's reader is not used. It stops at the first character of a number that it does not expect,
and pads an array that is cut short, both without a word.
"""

import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._files import check_size, warn
from .._tables._layout import lines_of
from .._tables._table import excerpt

_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_BARE_EXPONENT = re.compile(r"(\.\d*)([+-]\d{3})(?!\S)")  # Fortran drops the E of 1.0E-100
_NUMBER = re.compile(r"(?ai)[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)")
_LARGEST = 2**53  # indices pass through floats, which hold whole numbers up to this
_PEERS = 20  # the last value is compared with this many, to see whether it was cut


class _Header(NamedTuple):
    sparse: bool
    width: int  # numbers on each line
    mirror: int  # what an entry is multiplied by across the diagonal; 0 if both sides are stored
    shape: tuple[int, int]
    length: int  # lines of entries
    line: int  # the number of the line that gives the size


def read_market(text: str, path: Path) -> Any:
    """Return the dense or sparse matrix in the text of a Matrix Market file."""
    header, body = _header(text.replace("\xa0", " "), path)
    check_size(path, 16 * header.length if header.sparse else 8 * header.shape[0] * header.shape[1])
    entries = _entries(body, header, path)
    if len(entries) != header.length:
        fault = "It is cut short" if len(entries) < header.length else "Correct its size"
        raise hc.InputError(
            f"{path} declares {header.length:,} entries but has {len(entries):,}. {fault}."
        )
    _check_last(body, header, path)
    return _sparse(entries, header, path) if header.sparse else _dense(entries[:, 0], header)


def _header(text: str, path: Path) -> tuple[_Header, str]:
    """What the banner and the line of sizes say, and the text after them."""
    banner: list[str] = []
    sizes: list[str] = []
    number = end = 0
    for line in lines_of(text):
        number, end = number + 1, end + len(line)
        if not banner and "%%matrixmarket" in line.lower():
            banner = line.lower().split()
        elif sizes := line.partition("%")[0].split():
            break
    kind, layout, field, symmetry = [*banner[1:5], "", "", "", ""][:4]
    sparse = layout == "coordinate"
    if field == "complex":
        raise hc.InputError(f"{path} is complex. Give a real matrix.")
    if not (
        kind == "matrix"
        and (sparse or (layout == "array" and field != "pattern"))
        and field in _FIELDS
        and symmetry in _MIRRORS
    ):
        raise hc.InputError(
            f"{path} does not begin as Matrix Market does, with a line such as "
            "'%%MatrixMarket matrix coordinate real general'."
        )
    whole = all(re.fullmatch(r"\+?[0-9]{1,16}", word) and int(word) < _LARGEST for word in sizes)
    if len(sizes) != 2 + sparse or not whole:
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise hc.InputError(f"{path}, line {number} should give the numbers of {wanted}.")
    rows, columns, mirror = int(sizes[0]), int(sizes[1]), _MIRRORS[symmetry]
    if mirror and rows != columns:
        raise hc.InputError(f"{path} is called {symmetry}, but is {rows} x {columns}.")
    stored = rows * (rows + mirror) // 2 if mirror else rows * columns
    count, width = int(sizes[2]) if sparse else stored, 2 * sparse + (field != "pattern")
    return _Header(sparse, width, mirror, (rows, columns), count, number), text[end:]


def _entries(body: str, header: _Header, path: Path) -> hc.Array:
    """The numbers after the header, with a row for each line."""
    if (entries := _loaded(body, header.width)) is not None:
        return entries
    body = _BARE_EXPONENT.sub(r"\1e\2", re.sub(r"(?<=[\d.])[dDqQ](?=[+-]?\d)", "e", body))
    if (entries := _loaded(body, header.width)) is not None:
        return entries
    for number, line in enumerate(lines_of(body), header.line + 1):
        words, place = line.partition("%")[0].split(), f"{path}, line {number}"
        if any("," in word for word in words):
            raise hc.InputError(
                f"{place} has commas. Matrix Market takes decimal points and spaces."
            )
        if word := next((word for word in words if not _NUMBER.fullmatch(word)), ""):
            raise hc.InputError(f"{place}: {excerpt(word)} is not a number.")
        if words and len(words) != header.width:
            raise hc.InputError(
                f"{place} has {len(words)} numbers where its first line calls for {header.width}. "
                "It may be cut short or damaged."
            )
    raise hc.InputError(f"{path} cannot be read as Matrix Market; it may be damaged.")


def _loaded(body: str, width: int) -> hc.Array | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a matrix with no entries
        try:
            entries = np.loadtxt(io.BytesIO(body.encode()), comments="%", ndmin=2)
        except ValueError:
            return None
    return entries.reshape(-1, width) if entries.shape[1] == width or not entries.size else None


def _check_last(body: str, header: _Header, path: Path) -> None:
    """A file that is cut within its last value still has the right number of them."""
    if not body[-1:].strip() or header.width == 2 or header.length < 3:
        return
    lines = (line.partition("%")[0].split() for line in body.rsplit("\n", _PEERS + 1)[-_PEERS:])
    lengths = [len(words[-1].lstrip("+-")) for words in lines if words]
    if len(lengths) > 2 and lengths[-1] < min(lengths[:-1]):
        warn(
            f"{path} has no end to its last line, whose value has fewer digits than those before "
            "it. The file may be cut short."
        )


def _dense(values: hc.Array, header: _Header) -> hc.Array:
    if not header.mirror:
        return np.ascontiguousarray(values.reshape(header.shape, order="F"))
    columns, rows = np.triu_indices(header.shape[0], header.mirror < 0)  # the lower, by columns
    matrix = np.zeros(header.shape)
    matrix[columns, rows] = header.mirror * values
    matrix[rows, columns] = values
    return matrix


def _sparse(entries: hc.Array, header: _Header, path: Path) -> Any:
    places = entries[:, :2]
    values = entries[:, 2] if header.width == 3 else np.ones(len(entries))
    valid = (places >= 1) & (places <= header.shape) & (places == np.floor(places))
    if not valid.all():
        row, column = places[valid.all(axis=1).argmin()]
        raise hc.InputError(
            f"{path} has an entry at row {row:g}, column {column:g}, but it is "
            f"{header.shape[0]} x {header.shape[1]}, counted from 1."
        )
    rows, columns = (places - 1).astype(np.int64).T
    if repeats := _repeats(rows, columns):
        warn(f"{path} gives {repeats:,} of its entries more than once. Their values are added.")
    if header.mirror:
        if _repeats(np.maximum(rows, columns), np.minimum(rows, columns)) > repeats:
            raise hc.InputError(
                f"{path} has entries on both sides of the diagonal, which its first line says "
                "mirror each other. Store one side, or call it general."
            )
        off = rows != columns
        if header.mirror < 0 and values[~off].any():
            raise hc.InputError(f"{path} is called skew-symmetric, but its diagonal is not zero.")
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, header.mirror * values[off])
    index = np.int32 if max(*header.shape, len(values)) < 2**31 else np.int64
    return scipy.sparse.coo_array(
        (values, (rows.astype(index), columns.astype(index))), header.shape
    )


def _repeats(rows: Any, columns: Any) -> int:
    """How many entries have the place of an earlier one."""
    places = np.sort(rows + 1j * columns)
    return int(np.count_nonzero(places[1:] == places[:-1]))
