"""Read a stack of frames from image files and folders."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc

from .._files import BYTES_PER_VALUE, PathLike, check_size, reading, warn
from ._formats import open_pages
from ._pages import Pages
from ._writer import WRITTEN, stored

MAX_FRAMES = 2000
MAX_VALUES = 2**29

_READ = (*WRITTEN, ".bmp", ".gif", ".webp", ".pgm")


@attrs.frozen(eq=False, repr=False)
class Frames:
    """What `read_frames` returns. As an array it is `pixels`.

    Attributes
    ----------
    pixels : ndarray
        Of shape (count, rows, columns, 1 or 3), upright and in the files' own type.
    names : tuple of str
        Each frame's file, with its page if the file has several.
    files : tuple of Path
        The files that were read, in order.
    """

    pixels: Any
    names: tuple[str, ...]
    files: tuple[Path, ...]

    def __len__(self) -> int:
        return len(self.pixels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.pixels, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Frames: {self.description}>"

    @property
    def description(self) -> str:
        """Words such as ``16 of 640 x 480 pixels, 8-bit grey``."""
        return f"{len(self)} of {size_text(self.pixels.shape[1:])} pixels, {_kind(self.pixels)}"


def read_frames(paths: PathLike | Iterable[PathLike]) -> Frames:
    """Read pictures of one size and kind, keeping all their bits.

    Parameters
    ----------
    paths : path or iterable of path
        Image files, stacks of several pages, or folders. A folder is read in natural order, with
        frame2 before frame10.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not (files := image_files([Path(path) for path in given])):
        raise hc.InputError("No frames were given. Name their files, or a folder of them.")
    pixels, names = _decode(read_headers(files))
    return Frames(pixels, tuple(names), tuple(files))


def image_files(paths: Sequence[Path]) -> list[Path]:
    """Replace each folder by the images in it, with frame2 before frame10."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [p for p in path.iterdir() if p.suffix.lower() in _READ and p.name[0] != "."]
        if not inside:
            raise hc.InputError(f"{path} holds no PNG, TIFF or JPEG files. Give the frames.")
        files += sorted(inside, key=_natural)
    return files


def _natural(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def read_headers(files: Sequence[Path]) -> list[Pages]:
    """Read the files' headers only, and refuse frames that differ in size or are too many."""
    found, count = [], 0
    for path in files:
        with reading(path, "an image"):
            check_size(path, path.stat().st_size)
            pages = open_pages(path)
        found.append(pages)
        count += pages.count
        if count > MAX_FRAMES:
            raise hc.InputError(
                f"There are more than the limit of {MAX_FRAMES:,} frames. Use fewer: a few dozen "
                "give nearly all the detail."
            )
        if pages.shape != found[0].shape:
            raise hc.InputError(
                f"{path} is {size_text(pages.shape)} pixels, but {files[0]} is "
                f"{size_text(found[0].shape)}. Give frames of one size."
            )
    values = sum(pages.count * pages.channels for pages in found) * math.prod(found[0].shape)
    if values > (limit := min(MAX_VALUES, hc.usable_memory() // BYTES_PER_VALUE)):
        raise hc.InputError(
            f"The frames hold {values:,} values, and the limit is {limit:,}. Crop them to the "
            "part that matters, or use fewer."
        )
    if min(found[0].shape) < 4:
        raise hc.InputError(
            f"{files[0]} is {size_text(found[0].shape)} pixels. Frames need at least 4 x 4."
        )
    return found


def _decode(files: Sequence[Pages]) -> tuple[Any, list[str]]:
    """Return the frames as (count, rows, columns, 1 or 3) in their own type, and their names."""
    stacks, names = [], []
    for pages in files:
        path = pages.path
        with reading(path, "an image"):
            stack = pages.read()
        if not np.isfinite(stack).all():
            raise hc.InputError(f"{path} holds NaN or infinity. Fill those pixels in first.")
        stacks.append(_on_white(stack) if stack.shape[3] in (2, 4) else stack)
        if _kind(stacks[-1]) != _kind(stacks[0]):
            raise hc.InputError(
                f"{path} is {_kind(stacks[-1])}, but {files[0].path} is {_kind(stacks[0])}. "
                "Give frames of one kind."
            )
        many = len(stack) > 1
        names += [f"{path}, page {i + 1}" if many else str(path) for i in range(len(stack))]
    return np.concatenate(stacks), names


def _on_white(stack: Any) -> Any:
    """Remove the alpha channel. What is stored under a transparent pixel is arbitrary."""
    white = 1 if stack.dtype.kind == "f" else np.iinfo(stack.dtype).max
    if (stack[..., -1] == white).all():
        return stack[..., :-1]
    warn("Transparent parts of the frames are taken as white, and the image is opaque.")
    return stored(white + (stack[..., :-1] - float(white)) * (stack[..., -1:] / white), stack.dtype)


def _kind(stack: Any) -> str:
    return kind_text(stack.dtype, stack.shape[-1])


def kind_text(dtype: np.dtype[Any], channels: int) -> str:
    """Return words such as ``16-bit grey``."""
    number = {"f": " floating-point", "i": " signed"}.get(dtype.kind, "")
    return f"{8 * dtype.itemsize}-bit{number} {'colour' if channels == 3 else 'grey'}"


def size_text(shape: Sequence[int]) -> str:
    """Return the width and height, in the order that pictures are described."""
    return f"{shape[1]} x {shape[0]}"
