"""Matrices and vectors from Matrix Market, NumPy, MATLAB and text files."""

import math
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._files import PathLike, decode, load_npz, read_bytes, read_npy, reading
from .._tables._numbers import is_number
from .._tables._reader import parse_table
from ._market import read_market
from ._matlab import is_matlab, read_matlab, start_of

_NPY = b"\x93NUMPY"
_SPARSE = {"format", "shape", "data"}  # what scipy.sparse.save_npz always writes


@attrs.frozen
class ArraySource:
    """A file, and perhaps the variable or column that is wanted from it.

    The readers of arrays take one in place of ``"FILE:NAME"``.

    Attributes
    ----------
    path : Path
        The file.
    name : str or None
        The variable or column.
    """

    path: Path = attrs.field(converter=Path)
    name: str | None = None

    @classmethod
    def parse(cls, text: "PathLike | ArraySource") -> "ArraySource":
        """Read ``FILE`` or ``FILE:NAME``."""
        if isinstance(text, ArraySource):
            return text
        text = os.fspath(text)
        file, _, name = text.rpartition(":")
        if file and not Path(text).exists() and Path(file).exists():
            return cls(Path(file), name)
        return cls(Path(text))

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

    @property
    def order(self) -> str:
        """How the program that wrote the file flattens an array: "F" for MATLAB, or else "C"."""
        return "F" if is_matlab(self.path) else "C"

    def resolved(self, usual: Sequence[str], size: int | None = None) -> "ArraySource":
        """Return the source with the name of the variable that a reader would take from it.

        Without `size` that reader is `read_matrix`, and with it `read_vector`. A source that has a
        name already, or whose format has no variables, is returned as it is.
        """
        if self.name or not (is_matlab(self.path) or _has_named_arrays(self.path)):
            return self
        meaning = "the matrix" if size is None else "the data"
        return ArraySource(self.path, choose(self, arrays_in(self), usual, size, meaning) or None)


def _has_named_arrays(path: Path) -> bool:
    if path.suffix.lower() != ".npz" or start_of(path).startswith(_NPY):
        return False
    with reading(path, "an .npz file"), zipfile.ZipFile(path) as archive:
        return not _SPARSE.issubset(name.removesuffix(".npy") for name in archive.namelist())


def _is_matrix(array: Any) -> bool:
    return array.ndim == 2 and min(array.shape) > 1


def choose(
    source: ArraySource,
    arrays: dict[str, Any],
    usual: Sequence[str],
    size: int | None,
    meaning: str,
) -> str:
    """Return the name that `source` gives, or that of the only array that is usual or suitable.

    An array is suitable if it has `size` values or, without `size`, if it is a matrix.
    """
    if list(arrays) == [""]:
        return ""
    suitable = [
        key
        for key, array in arrays.items()
        if (_is_matrix(array) if size is None else math.prod(array.shape) == size)
    ]
    named = [key for key in arrays if key.rpartition(".")[2] in usual]
    options = [[k for k in named if k in suitable], named, suitable, list(arrays)]
    for found in [[k for k in arrays if k == source.name]] if source.name else options:
        if len(found) == 1:
            return found[0]
        if found:
            break
    listed = [f"{k} ({' x '.join(map(str, v.shape)) or 1})" for k, v in arrays.items()][:30]
    fault = f"has no array {source.name!r}" if source.name else f"does not say which is {meaning}"
    raise hc.InputError(
        f"{source.path} {fault}. It holds {', '.join(listed) or 'no numeric array'}. "
        f"Write {source.path}:NAME."
    )


def arrays_in(source: ArraySource, allow_missing: bool = False) -> dict[str, Any]:
    """The file's arrays by name; "" names the only one of a format that has no names."""
    path, start = source.path, start_of(source.path)
    if start.startswith(_NPY) or path.suffix.lower() == ".npy":
        with reading(path, "an .npy file"), path.open("rb") as file:
            return {"": read_npy(file, path)}
    if path.suffix.lower() == ".npz":
        arrays = load_npz(path)
        if not _SPARSE.issubset(arrays):
            return arrays
        with reading(path, "a sparse matrix"):
            return {"": scipy.sparse.load_npz(path)}
    if is_matlab(path):
        return read_matlab(path)
    if start.startswith(b"\x80"):
        raise hc.InputError(f"{path} is a pickle, which is never loaded. Use numpy.save.")
    raw = read_bytes(path)
    if b"%%matrixmarket" in raw[:100].replace(b"\0", b"").lower():
        return {"": read_market(decode(raw, path), path)}
    table = parse_table(raw, path)
    columns = [table.column(source.name)] if source.name else list(range(len(table.headings)))
    if len(columns) > 1 and not table.headings[0] and all(table.headings[1:]):
        columns = columns[1:]  # row labels, as pandas and R write them
    top = table.cells[:100].T
    remarks = {i for i in columns if table.headings[i] and not any(map(is_number, top[i]))}
    columns = [i for i in columns if i not in remarks] or columns
    values = np.column_stack([table.values(column) for column in columns])
    if (gaps := np.isnan(values).any(axis=1)).any() and not allow_missing:
        raise hc.InputError(
            f"{table.where(int(gaps.argmax()))} lacks a value. Each value is known by its place, "
            "so none can be left out: fill it in."
        )
    return {"": values}
