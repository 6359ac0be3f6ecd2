"""The numeric variables of a MATLAB file, of any version."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._files import check_size, reading

_HDF5 = b"\x89HDF"
_DEPTH = 3  # of structs within structs


def is_matlab(path: Path) -> bool:
    """Whether `path` is a MAT-file, by its name or its first bytes."""
    return path.suffix.lower() == ".mat" or start_of(path).startswith(b"MATLAB ")


def start_of(path: Path) -> bytes:
    """Return the first bytes of a file. A pipe can be read only once, so it gives none."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(520)


def read_matlab(path: Path) -> dict[str, Any]:
    """Return each array, dense or sparse, in the shape that MATLAB shows. Fields are ``s.name``."""
    with reading(path, "a MATLAB file"):
        start = start_of(path)
        if _HDF5 in (start[:4], start[512:516]):
            import h5py

            with h5py.File(path, "r") as file:
                members = dict(_members(file, ""))
                check_size(path, sum(map(_bytes, members.values())))
                return {name: _from_hdf5(member) for name, member in members.items()}
        from scipy.io import loadmat, whosmat

        check_size(path, path.stat().st_size)
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about objects, which are passed over
            listed = [(shape, kind) for _, shape, kind in whosmat(file) if kind != "sparse"]
            check_size(
                path, sum(8 * math.prod(shape) for shape, kind in listed if kind != "logical")
            )
            return dict(_numeric(loadmat(file), ""))


def _numeric(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if scipy.sparse.issparse(value) or np.asarray(value).dtype.kind in "biufc":
            yield prefix + name, value
        elif np.size(value) == 1 and prefix.count(".") < _DEPTH:
            fields = np.asarray(value).dtype.names or ()
            yield from _numeric({key: value[key].item() for key in fields}, f"{prefix}{name}.")


def _members(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        member = group[name]
        if "MATLAB_sparse" in member.attrs:
            yield prefix + name, member
        elif isinstance(member, h5py.Group):
            if prefix.count(".") < _DEPTH:
                yield from _members(member, f"{prefix}{name}.")
        elif (
            (member.dtype.kind in "biuf" or member.dtype.names == ("real", "imag"))
            and member.attrs.get("MATLAB_class") not in (b"char", "char")
            and not {"MATLAB_empty", "MATLAB_object_decode"} & set(member.attrs)
            and not (member.external or member.is_virtual)
        ):
            yield prefix + name, member


def _bytes(member: Any) -> int:
    parts = member.values() if "MATLAB_sparse" in member.attrs else [member]
    return sum(8 * math.prod(part.shape) for part in parts)


def _from_hdf5(member: Any) -> Any:
    def values(dataset: Any) -> Any:
        array = np.asarray(dataset)
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    if "MATLAB_sparse" not in member.attrs:
        return values(member).T  # HDF5 lists MATLAB's axes in reverse
    starts = values(member["jc"]).astype(np.int64).ravel()
    entries, rows = (
        values(member[k]).ravel() if k in member else np.empty(0) for k in ("data", "ir")
    )
    shape = int(np.ravel(member.attrs["MATLAB_sparse"])[0]), starts.size - 1
    return scipy.sparse.csc_array((entries, rows.astype(np.int64), starts), shape=shape)
