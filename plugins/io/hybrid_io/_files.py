"""Open users' files: limits, compression, encodings and damage."""

import codecs
import gzip
import io
import math
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import hybrid_core as hc

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 2**29
MAX_ARRAY_BYTES = 2**34
BYTES_PER_VALUE = 200  # a solve holds some 25 vectors for each unknown or datum, with the FFT's

_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def warn(text: str) -> None:
    """Say that something in a file is doubtful, or was left out, at the caller's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, hc.DataWarning, stacklevel=level)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message that names the file."""
    if path.is_dir():
        raise hc.InputError(f"{path} is a folder. Give a file.")
    if not path.exists():
        raise hc.InputError(f"There is no file {path}.")
    try:
        yield
    except (hc.InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise hc.InputError(
            f"{path} cannot be read as {kind}; it may be cut short or damaged ({error})."
        ) from None


def check_size(path: Path, size: float, limit: float | None = None) -> None:
    """Refuse contents of `size` bytes beyond `limit`, which by default is that of arrays."""
    limit = limit or min(MAX_ARRAY_BYTES, hc.usable_memory() / 2)
    if size > limit:
        raise hc.InputError(
            f"{path} is too large: it holds more than the limit of {limit / 2**20:,.0f} MiB. "
            "Use part of it, or load it by other means and give the arrays to hybrid_core.solve."
        )


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return the contents of `path`, unpacked if it is gzip, whatever its name."""
    with reading(path, "a file"), path.open("rb") as file:
        size = path.stat().st_size
        check_size(path, size, limit)
        raw = file.read() if size else file.read(limit + 1)  # a pipe has no size
        check_size(path, len(raw), limit)
    if raw[:2] != b"\x1f\x8b":
        return raw
    with reading(path, "gzip"), gzip.open(io.BytesIO(raw)) as unpacked:
        check_size(path, unpacked.seek(limit + 1), limit)  # seeking counts without keeping
        return gzip.decompress(raw)


def decode(raw: bytes, path: Path) -> str:
    """Return text with newlines only, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if encoding == "utf-8" and max(even, odd) > 4 * min(even, odd) + len(raw[:400]) / 8:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise hc.InputError(f"{path} is not whole {encoding} text. Save it again.") from None
        # Byte by byte, so that one stray letter does not spoil the UTF-8 around it.
        text = raw.decode("utf-8", "surrogateescape").translate(_CP1252)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:  # fixed-width exports pad words with these
        text = re.sub(r'(?<=[^\d\0,;\s])\0+(?=[,;"\s])', "", text)
    if "\0" in text:
        raise hc.InputError(f"{path} is not text. Save the table as CSV or xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_npy(file: Any, path: Path) -> Any:
    """Read one array from an open ``.npy`` file, after checking what its header claims."""
    formats = np.lib.format
    short = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if short else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise hc.InputError(
            f"{path} holds pickled Python objects, which are never loaded. Save plain arrays, "
            "and a sparse matrix with scipy.sparse.save_npz."
        )
    check_size(path, math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def load_npz(path: Path) -> dict[str, Any]:
    """Return the arrays in an ``.npz`` file by name."""
    with reading(path, "an .npz file"), zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        arrays = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = read_npy(file, path)
        return arrays
