"""Read a stack of frames from image files and folders, and write the image made from it."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hybrid_core as hc

from ._files import check_size, reading
from ._frames_formats import TIFF_SUFFIXES, open_pages
from ._frames_pages import Pages
from ._output import atomic
from ._terminal import warn

MAX_FRAMES = 2000
MAX_VALUES = 2**29

_WRITTEN = (".png", *TIFF_SUFFIXES, ".jpg", ".jpeg")
_READ = (*_WRITTEN, ".bmp", ".gif", ".webp", ".pgm")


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


def survey(files: Sequence[Path]) -> list[Pages]:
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
    if values > (limit := min(MAX_VALUES, hc.usable_memory() // 200)):
        raise hc.InputError(
            f"The frames hold {values:,} values, and the limit is {limit:,}. Crop them to the "
            "part that matters, or use fewer."
        )
    if min(found[0].shape) < 4:
        raise hc.InputError(
            f"{files[0]} is {size_text(found[0].shape)} pixels. Frames need at least 4 x 4."
        )
    return found


def read_frames(files: Sequence[Pages]) -> tuple[Any, list[str]]:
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
    return _stored(
        white + (stack[..., :-1] - float(white)) * (stack[..., -1:] / white), stack.dtype
    )


def _kind(stack: Any) -> str:
    return kind_text(stack.dtype, stack.shape[-1])


def kind_text(dtype: np.dtype[Any], channels: int) -> str:
    """Return words such as ``16-bit grey``."""
    number = {"f": " floating-point", "i": " signed"}.get(dtype.kind, "")
    return f"{8 * dtype.itemsize}-bit{number} {'colour' if channels == 3 else 'grey'}"


def size_text(shape: Sequence[int]) -> str:
    """Return the width and height, in the order that pictures are described."""
    return f"{shape[1]} x {shape[0]}"


def check_format(path: Path, dtype: Any = np.uint8) -> None:
    """Refuse an image file whose format is unknown, or cannot hold values of `dtype`."""
    suffix = path.suffix.lower()
    if suffix not in _WRITTEN:
        raise hc.InputError(
            f"The format of {path} is not known. End its name in one of {', '.join(_WRITTEN)}."
        )
    able = {"uint8": _WRITTEN, "uint16": _WRITTEN[:3]}.get(np.dtype(dtype).name, TIFF_SUFFIXES)
    if suffix not in able:
        raise hc.InputError(
            f"{path} cannot hold the frames' {np.dtype(dtype).name} values. End its name in one "
            f"of {', '.join(able)}."
        )


def write_image(path: Path, image: hc.Array, dtype: np.dtype[Any]) -> None:
    """Write `image`, (rows, columns, 1 or 3), rounded and clipped to `dtype`."""
    import png
    import tifffile
    from PIL import Image

    rows, columns, channels = image.shape
    pixels = _stored(image if channels == 3 else image[..., 0], dtype)
    with atomic(path) as temporary:
        if path.suffix.lower() in TIFF_SUFFIXES:
            tifffile.imwrite(
                temporary, pixels, photometric="rgb" if channels == 3 else "minisblack"
            )
        elif dtype == np.uint16:
            with temporary.open("wb") as file:
                writer = png.Writer(columns, rows, greyscale=channels == 1, bitdepth=16)
                writer.write_packed(file, (row.astype(">u2").tobytes() for row in pixels))
        else:
            Image.fromarray(pixels).save(temporary, quality=95, subsampling=0)


def _stored(values: hc.Array, dtype: np.dtype[Any]) -> Any:
    if dtype.kind != "f":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)
