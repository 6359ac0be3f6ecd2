"""Read TIFF stacks. tifffile decodes them, with imagecodecs for most compressions."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import hybrid_core as hc

from ._pages import ORIENTATION, Pages, all_at_once, grey_if_possible
from ._transfer import of_profile

_WHITE_IS_ZERO, _PALETTE, _YCBCR = 0, 3, 6  # values of the tag PhotometricInterpretation
_UNCOMPRESSED, _JPEG = 1, 7  # of Compression
_PREMULTIPLIED = 1  # of ExtraSamples
_THUMBNAIL_OR_MASK = 0b101  # bits of NewSubfileType
_PROFILE, _NO_DATA = 34675, 42113  # the tags of an ICC profile, and of GDAL's no-data value


@contextmanager
def _tiff(path: Path) -> Iterator[Any]:
    """Open a TIFF. tifffile only logs a broken chain of pages, which would lose frames quietly."""
    import tifffile

    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(record.getMessage())
        return False

    tifffile.logger().addFilter(note)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(note)
    if lost := [text for text in faults if "page" in text.lower() and "tag" not in text.lower()]:
        raise ValueError(lost[0].rpartition("> ")[2])


def _pictures(file: Any) -> list[Any]:
    """The series of a TIFF that are not thumbnails or masks."""
    full = [s for s in file.series if not s.keyframe.subfiletype & _THUMBNAIL_OR_MASK]
    return full or file.series[:1]


def _colour_axis(series: Any, path: Path) -> int | None:
    axes = [i for i, name in enumerate(series.axes) if name in "SC" and series.shape[i] > 1]
    if not axes:
        return None
    page, count = series.keyframe, series.shape[axes[0]]
    alpha = [kind in (1, 2) for kind in page.extrasamples] == [True]
    if len(axes) > 1 or count - alpha not in (1, 3):
        raise hc.InputError(
            f"{path} has {count} channels that are neither grey nor red, green and blue. Save "
            "one channel, with a page for each frame."
        )
    return axes[0]


def tiff_pages(path: Path) -> Pages:
    """Read the header of a TIFF."""
    import tifffile

    with _tiff(path) as file:
        pictures = _pictures(file)
        page = pictures[0].keyframe
        shape, count, channels = (page.imagelength, page.imagewidth), 0, 1
        for series in pictures:
            if series.keyframe.shaped != page.shaped or series.dtype != page.dtype:
                raise hc.InputError(f"The pages of {path} differ in size or kind. Give one kind.")
            axis = _colour_axis(series, path)
            channels = 1 if axis is None else series.shape[axis]
            count += series.size // (math.prod(shape) * channels)
        photographic = page.photometric == _YCBCR and page.compression == _JPEG  # decoded to RGB
        if page.dtype.kind not in "buif" or (page.photometric > _PALETTE and not photographic):
            raise hc.InputError(f"{path} is neither grey nor RGB. Convert it to one of those.")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            kind = getattr(page.compression, "name", page.compression)
            raise hc.InputError(
                f"{path} has a compression that is not read ({kind}). Save it with LZW, deflate or "
                "no compression."
            )
        orientation = int(page.tags.valueof(ORIENTATION, 1))
        gamma, no_data = of_profile(page.tags.valueof(_PROFILE)), page.tags.valueof(_NO_DATA)
    return Pages(
        path,
        count,
        shape,
        channels,
        orientation,
        all_at_once(lambda: _tiff_pixels(path)),
        gamma=gamma,
        no_data=float(str(no_data).replace(",", ".")) if no_data else None,
    )


def _tiff_pixels(path: Path) -> Any:
    with _tiff(path) as file:
        return np.concatenate([_series_pixels(series, path) for series in _pictures(file)])


def _series_pixels(series: Any, path: Path) -> Any:
    page, axis = series.keyframe, _colour_axis(series, path)
    _check_whole(series, path)
    pixels = series.asarray()
    pixels = pixels[..., None] if axis is None else np.moveaxis(pixels, axis, -1)
    pixels = pixels.reshape(-1, page.imagelength, page.imagewidth, pixels.shape[-1])
    if page.photometric == _PALETTE and not series.parent.is_imagej:  # there it is only a display
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return grey_if_possible(colours.astype(np.uint8)[pixels[..., 0].astype(int)])
    if page.bitspersample < 8:
        pixels = pixels.astype(np.uint8) * (255 // (2**page.bitspersample - 1))
    if page.photometric == _WHITE_IS_ZERO and pixels.dtype.kind == "u":
        pixels[..., 0] = 2 ** max(page.bitspersample, 8) - 1 - pixels[..., 0]
    return _straight(pixels) if tuple(page.extrasamples) == (_PREMULTIPLIED,) else pixels


def _straight(pixels: Any) -> Any:
    """Divide out the alpha by which the colours have been multiplied."""
    whole = pixels.dtype.kind != "f"
    opaque, alpha = np.iinfo(pixels.dtype).max if whole else 1, pixels[..., -1:]
    colours = pixels[..., :-1] * (opaque / np.where(alpha > 0, alpha, opaque))
    pixels[..., :-1] = np.rint(colours).clip(None, opaque) if whole else colours
    return pixels


def _check_whole(series: Any, path: Path) -> None:
    """Refuse pixels that end beyond the file. A JPEG decoder would make up the rest in silence."""
    size, compressed = path.stat().st_size, series.keyframe.compression != _UNCOMPRESSED
    for page in filter(None, series.pages):
        parts = zip(page.dataoffsets, page.databytecounts, strict=False)
        if compressed and any(at + length > size for at, length in parts):
            raise ValueError("the file ends within its pixels")
