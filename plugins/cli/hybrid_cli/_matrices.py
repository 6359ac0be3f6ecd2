"""Matrices and vectors from Matrix Market, NumPy, MATLAB and text files."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._files import check_cells, check_size, decode, load_npz, read_bytes, read_npy, reading
from ._matlab import is_matlab, read_matlab, start_of
from ._numbers import is_number
from ._reader import parse_table


@attrs.frozen
class Source:
    """A file, and perhaps the variable or column wanted from it."""

    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Source":
        """Read ``FILE`` or ``FILE:NAME``."""
        file, _, name = text.rpartition(":")
        if file and not Path(text).exists() and Path(file).exists():
            return cls(Path(file), name)
        return cls(Path(text))

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

    def matrix(self, usual: Sequence[str]) -> Any:
        """Return the matrix, dense or sparse. Of several, one with a `usual` name is taken."""
        arrays = self._arrays()
        suitable = [k for k, v in arrays.items() if v.ndim == 2 and min(v.shape) > 1]
        matrix = self._choose(arrays, usual, suitable, "the matrix")
        if matrix.ndim != 2:
            raise hc.InputError(f"{self} has shape {matrix.shape}, so it is not a matrix.")
        check_cells(matrix.shape[1], "Solve a smaller problem.")
        check_size(self.path, 200 * matrix.shape[0])
        if not scipy.sparse.issparse(matrix):
            return hc.as_array(matrix, str(self))
        with reading(self.path, "a sparse matrix"):
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)  # products trust the indices
            return scipy.sparse.csr_array(matrix)

    def vector(self, usual: Sequence[str], size: int, meaning: str, order: str = "C") -> hc.Array:
        """Return `size` values, flat. An array is flattened in `order`, and MATLAB's by columns."""
        arrays = self._arrays()
        suitable = [k for k, v in arrays.items() if np.prod(v.shape, dtype=float) == size]
        values = self._choose(arrays, usual, suitable, meaning)
        if (count := np.prod(values.shape, dtype=float)) != size:
            raise hc.InputError(
                f"{self} has {count:.0f} values, of shape {values.shape}, but {meaning} must have "
                f"{size} to suit the matrix."
            )
        dense = values.toarray() if scipy.sparse.issparse(values) else values
        by_columns = order == "F" or is_matlab(self.path)
        return hc.as_vector(np.ravel(dense, "F" if by_columns else "C"), str(self))

    def _choose(
        self, arrays: dict[str, Any], usual: Sequence[str], suitable: list[str], meaning: str
    ) -> Any:
        if list(arrays) == [""]:
            return arrays[""]
        named = [key for key in arrays if key.rpartition(".")[2] in usual]
        options = [[k for k in named if k in suitable], named, suitable, list(arrays)]
        for found in [[k for k in arrays if k == self.name]] if self.name else options:
            if len(found) == 1:
                return arrays[found[0]]
            if found:
                break
        listed = [f"{k} ({' x '.join(map(str, v.shape)) or 1})" for k, v in arrays.items()][:30]
        fault = f"has no array {self.name!r}" if self.name else f"does not say which is {meaning}"
        raise hc.InputError(
            f"{self.path} {fault}. It holds {', '.join(listed) or 'no numeric array'}. "
            f"Write {self.path}:NAME."
        )

    def _arrays(self) -> dict[str, Any]:
        """The file's arrays by name; "" names the only one of a format that has no names."""
        path, start = self.path, start_of(self.path)
        if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
            with reading(path, "an .npy file"), path.open("rb") as file:
                return {"": read_npy(file, path)}
        if path.suffix.lower() == ".npz":
            arrays = load_npz(path)
            if not {"format", "shape", "data"} <= arrays.keys():
                return arrays
            with reading(path, "a sparse matrix"):
                return {"": scipy.sparse.load_npz(path)}
        if is_matlab(path):
            return read_matlab(path)
        if start.startswith(b"\x80"):
            raise hc.InputError(f"{path} is a pickle, which is never loaded. Use numpy.save.")
        raw = read_bytes(path)
        if b"%%matrixmarket" in raw[:100].replace(b"\0", b"").lower():
            return {
                "": _matrix_market(decode(raw, path).replace("\xa0", " ").lstrip().encode(), path)
            }
        table = parse_table(raw, path)
        columns = [table.column(self.name)] if self.name else list(range(len(table.headings)))
        if len(columns) > 1 and not table.headings[0] and all(table.headings[1:]):
            columns = columns[1:]  # row labels, as pandas and R write them
        top = table.cells[:100].T
        remarks = {i for i in columns if table.headings[i] and not any(map(is_number, top[i]))}
        columns = [i for i in columns if i not in remarks] or columns
        values = np.column_stack([table.values(column) for column in columns])
        if (gaps := np.isnan(values).any(axis=1)).any():
            raise hc.InputError(
                f"{table.where(int(gaps.argmax()))} lacks a value. Rows of the matrix and the data "
                "go together, so none can be left out: fill it, or remove it from both."
            )
        return {"": values}


def _matrix_market(raw: bytes, path: Path) -> Any:
    from scipy.io import mminfo, mmread

    with reading(path, "Matrix Market"):
        rows, columns, entries, layout, *_ = mminfo(io.BytesIO(raw))
        check_size(path, 16 * entries if layout == "coordinate" else 8 * rows * columns)
        body = b"\n".join(line for line in raw.splitlines() if not line.lstrip().startswith(b"%"))
        if b"," in body:  # the parser would stop at the comma, and say nothing
            raise hc.InputError(
                f"{path} has commas. Matrix Market takes decimal points and spaces."
            )
        banner = raw.partition(b"\n")[0]
        return mmread(io.BytesIO(b"%b\n%b\n" % (banner, body.translate(_FORTRAN))))


_FORTRAN = bytes.maketrans(b"dD", b"ee")
