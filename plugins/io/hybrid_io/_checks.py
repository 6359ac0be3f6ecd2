"""Check the names of output files before the work begins."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

import hybrid_core as hc

from ._files import PathLike
from ._images._writer import check_image_format
from ._output import is_stream
from ._results._export import check_export_format


def check_outputs(
    *paths: PathLike | None,
    inputs: Iterable[PathLike | None] = (),
    exports: Iterable[PathLike | None] = (),
    images: Iterable[PathLike | None] = (),
    image_dtype: DTypeLike = np.uint8,
) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output.

    Call it before a long solve, so that a mistyped name loses no work. None is passed over.

    Parameters
    ----------
    *paths : path or None
        Files that will be written, in any format.
    inputs : iterable of path or None
        Files that are read, and must not be lost.
    exports, images : iterable of path or None
        Further outputs, for `export_result` and `write_image`, whose formats are checked too.
    image_dtype : dtype
        The type of the pixels that the images must hold.
    """
    exported, pictures = _given(exports), _given(images)
    for path in exported:
        check_export_format(path)
    for path in pictures:
        check_image_format(path, image_dtype)
    read = [path for path in _given(inputs) if path.is_file()]
    seen = set()
    for path in [*_given(paths), *pictures, *exported]:
        if path.is_dir():
            raise hc.InputError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and any(path.samefile(other) for other in read):
            raise hc.InputError(f"{path} is an input, and would be lost. Write to another name.")
        target = path.resolve()
        if target in seen:
            raise hc.InputError(f"{path} is named for two outputs. Give each its own name.")
        seen.add(target)
        if path.exists() and not os.access(path, os.W_OK):
            raise hc.InputError(f"{path} cannot be written: it is read-only.")
        if is_stream(path):
            continue
        if not target.parent.is_dir():
            raise hc.InputError(f"{path} cannot be written: there is no folder {path.parent}.")
        try:
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise hc.InputError(f"{path} cannot be written: {error.strerror}.") from None


def _given(paths: Iterable[PathLike | None]) -> list[Path]:
    return [Path(path) for path in paths if path is not None]
