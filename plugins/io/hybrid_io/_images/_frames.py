"""Read a stack of frames from image files, videos and folders."""

import itertools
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
from ._pages import Pages, grey_if_possible
from ._transfer import Gamma
from ._video import VIDEO_SUFFIXES
from ._writer import WRITTEN, stored

MAX_FRAMES = 2000
MAX_VALUES = 2**29
# Unless frames are selected, a video gives no more than so many, with so many pixels in all. More
# add little detail and much time. It gives the fewest whatever their size.
_USUAL_FRAMES, _USUAL_PIXELS, _FEWEST_FRAMES = 60, 2**22, 9
_LEAST_SIDE = 4  # pixels; slopes and bends need neighbours

_Wanted = tuple[Pages, int, list[int]]  # a file, the frames before it, and those to read of it
IMAGE_SUFFIXES = (*WRITTEN, ".bmp", ".gif", ".webp", ".pgm")


@attrs.frozen(eq=False, repr=False)
class Frames:
    """What `read_frames` returns. As an array it is `pixels`, with NaN for any that are missing.

    Attributes
    ----------
    pixels : ndarray
        Of shape (count, rows, columns, 1 or 3), upright and in the files' own type.
    names : tuple of str
        Each frame's file, with its page or frame if the file has several.
    files : tuple of Path
        The files that were read, in order.
    indices : tuple of int
        Each frame's place among all that the files hold, counted from 0.
    missing : ndarray or None
        Of shape (count, rows, columns): the pixels that are NaN, infinite, or of the value that
        their file declares for no data. It is None if there are none.
    gamma : float, "srgb" or None
        The curve by which the files declare that their values stand for light.
    """

    pixels: Any
    names: tuple[str, ...]
    files: tuple[Path, ...]
    indices: tuple[int, ...] = ()
    missing: Any = None
    gamma: Gamma = None

    def __len__(self) -> int:
        return len(self.pixels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if self.missing is not None:
            return np.array(np.where(self.missing[..., None], np.nan, self.pixels), dtype=dtype)
        return np.array(self.pixels, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Frames: {self.description}>"

    @property
    def description(self) -> str:
        """Words such as ``16 of 640 x 480 pixels, 8-bit grey``."""
        return f"{len(self)} of {size_text(self.pixels.shape[1:])} pixels, {_kind(self.pixels)}"


def read_frames(
    paths: PathLike | Iterable[PathLike],
    *,
    select: slice | None = None,
    around: int = 0,
    crop: Sequence[int] | None = None,
) -> Frames:
    """Read pictures of one size and kind, keeping all their bits.

    Parameters
    ----------
    paths : path or iterable of path
        Image files, stacks of several pages, videos, or folders of images. A folder is read in
        natural order, with frame2 before frame10. A video needs the extra ``video``.
    select : slice, optional
        The frames to read, among all that the files hold. The default is all of them, but at most
        60 of a video, or fewer if they are large. The rest of a video is not decoded.
    around : int
        The frame that this default keeps in the middle, as far as it can.
    crop : (int, int, int, int), optional
        The left, top, width and height of the part to keep, in pixels of the upright picture.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not (files := image_files([Path(path) for path in given])):
        raise hc.InputError("No frames were given. Name their files, or a folder of them.")
    headers = _headers(files)
    window = _window(headers[0], crop)
    area = math.prod(part.stop - part.start for part in window)
    chosen = _chosen(headers, select, around, area)
    starts = list(itertools.accumulate((pages.count for pages in headers), initial=0))
    wanted = [
        (pages, start, [i - start for i in chosen if start <= i < end])
        for pages, (start, end) in zip(headers, itertools.pairwise(starts), strict=True)
    ]
    _check_values(wanted, area)
    wanted = [each for each in wanted if each[2]]
    pixels, missing, names, indices = _decode(wanted, window)
    gamma = _common_gamma([pages for pages, _, _ in wanted])
    gaps = missing if missing.any() else None
    return Frames(pixels, tuple(names), tuple(files), tuple(indices), gaps, gamma)


def _common_gamma(files: Sequence[Pages]) -> Gamma:
    declaring = {pages.gamma: pages.path for pages in files if pages.gamma}
    if len(declaring) > 1:
        listed = ", and ".join(f"{path} {gamma}" for gamma, path in declaring.items())
        warn(f"The files declare different gammas: {listed}. The first is taken for all.")
    return next(iter(declaring), None)


def image_files(paths: Sequence[Path]) -> list[Path]:
    """Replace each folder by the images in it, with frame2 before frame10."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [
            p for p in path.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."
        ]
        if not inside:
            filmed = any(p.suffix.lower() in VIDEO_SUFFIXES for p in path.iterdir())
            advice = "Name the video itself." if filmed else "Give the frames."
            raise hc.InputError(f"{path} holds no PNG, TIFF or JPEG files. {advice}")
        files += sorted(inside, key=_natural)
    return files


def _natural(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def _headers(files: Sequence[Path]) -> list[Pages]:
    """Read the files' headers only, and refuse frames that differ in size."""
    found = []
    for path in files:
        with reading(path, _kind_of_file(path)):
            if path.suffix.lower() not in VIDEO_SUFFIXES:
                check_size(path, path.stat().st_size)
            found.append(open_pages(path))
        if found[-1].shape != found[0].shape:
            raise hc.InputError(
                f"{path} is {size_text(found[-1].shape)} pixels, but {files[0]} is "
                f"{size_text(found[0].shape)}. Give frames of one size."
            )
    return found


def _kind_of_file(path: Path) -> str:
    return "a video" if path.suffix.lower() in VIDEO_SUFFIXES else "an image"


def _window(pages: Pages, crop: Sequence[int] | None) -> tuple[slice, slice]:
    rows, columns = pages.shape
    if crop is None:
        if min(rows, columns) < _LEAST_SIDE:
            raise hc.InputError(
                f"{pages.path} is {size_text(pages.shape)} pixels. Frames need at least "
                f"{_LEAST_SIDE} x {_LEAST_SIDE}."
            )
        return slice(0, rows), slice(0, columns)
    if np.shape(crop) != (4,) or np.asarray(crop).dtype.kind not in "iu":
        raise hc.InputError(f"The crop is {crop!r}. Give left, top, width and height, in pixels.")
    left, top, width, height = map(int, crop)
    inside = 0 <= left <= columns - width and 0 <= top <= rows - height
    if not inside or min(width, height) < _LEAST_SIDE:
        raise hc.InputError(
            f"A crop of {width} x {height} pixels at left {left} and top {top} must lie within the "
            f"{size_text(pages.shape)} of {pages.path}, with sides of at least {_LEAST_SIDE}."
        )
    return slice(top, top + height), slice(left, left + width)


def _chosen(files: Sequence[Pages], select: slice | None, around: int, area: int) -> range:
    """The indices of the frames to read."""
    every = range(sum(pages.count for pages in files))
    if select is not None and (not isinstance(select, slice) or (select.step or 0) < 0):
        raise hc.InputError(f"select is {select!r}. Give a slice that runs forward.")
    chosen = every[select or slice(None)]
    usual = min(max(_USUAL_PIXELS // area, _FEWEST_FRAMES), _USUAL_FRAMES)
    if select is None and len(every) > usual and any(pages.is_video for pages in files):
        start = min(max(around - usual // 2, 0), len(every) - usual)
        chosen = every[start : start + usual]
        warn(
            f"Only frames {start + 1} to {start + usual} of the {len(every):,} are read. Select "
            "a range for others."
        )
    if not chosen:
        raise hc.InputError(f"The range selects none of the {len(every):,} frames. Give another.")
    if len(chosen) > MAX_FRAMES:
        raise hc.InputError(
            f"There are more than the limit of {MAX_FRAMES:,} frames. Use fewer: a few dozen "
            "give nearly all the detail."
        )
    return chosen


def _check_values(wanted: Sequence[_Wanted], area: int) -> None:
    """Refuse more than can be solved for, and a file that is too large to decode at once."""
    kept = sum(len(indices) * pages.channels for pages, _, indices in wanted) * area
    decoded = max(
        (1 if pages.is_video else pages.count) * pages.channels * math.prod(pages.shape)
        for pages, _, indices in wanted
        if indices
    )
    limit = min(MAX_VALUES, hc.usable_memory() // BYTES_PER_VALUE)
    if kept > limit or decoded > MAX_VALUES:
        values, limit = (kept, limit) if kept > limit else (decoded, MAX_VALUES)
        raise hc.InputError(
            f"The frames hold {values:,} values, and the limit is {limit:,}. Crop them to the "
            "part that matters, or use fewer."
        )


def _decode(
    wanted: Sequence[_Wanted], window: tuple[slice, slice]
) -> tuple[Any, Any, list[str], list[int]]:
    """Return the frames as (count, rows, columns, 1 or 3), their gaps, names and indices."""
    stacks, gaps, names, numbers = [], [], [], []
    for pages, start, indices in wanted:
        path = pages.path
        with reading(path, _kind_of_file(path)):
            found = pages.read(indices, window)
        stack = np.array(list(found.values()))
        gaps.append(~np.isfinite(stack).all(axis=3))
        if pages.no_data is not None:
            with np.errstate(over="ignore"):  # a value beyond the type marks no pixel
                gaps[-1] |= (stack[..., :3] == pages.no_data).all(axis=3)
        if pages.is_video and pages.channels == 3:  # most codecs store grey as colour
            stack = grey_if_possible(stack)
        stacks.append(_on_white(stack) if stack.shape[3] in (2, 4) else stack)
        if _kind(stacks[-1]) != _kind(stacks[0]):
            raise hc.InputError(
                f"{path} is {_kind(stacks[-1])}, but {wanted[0][0].path} is {_kind(stacks[0])}. "
                "Give frames of one kind."
            )
        word = "frame" if pages.is_video else "page"
        names += [f"{path}, {word} {i + 1}" if pages.count > 1 else str(path) for i in found]
        numbers += [start + i for i in found]
    return np.concatenate(stacks), np.concatenate(gaps), names, numbers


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
