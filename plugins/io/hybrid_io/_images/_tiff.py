"""Decode TIFF stacks."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import hybrid_core as hc

from ._pages import ORIENTATION, Pages, grey_if_possible

_WHITE_IS_ZERO, _PALETTE = 0, 3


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
    return [s for s in file.series if not s.keyframe.subfiletype & 5] or file.series[:1]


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
        photographic = page.photometric == 6 and page.compression == 7  # JPEG, decoded to RGB
        if page.dtype.kind not in "buif" or (page.photometric > _PALETTE and not photographic):
            raise hc.InputError(f"{path} is neither grey nor RGB. Convert it to one of those.")
        orientation = int(page.tags.valueof(ORIENTATION, 1))
    return Pages(path, count, shape, channels, orientation, lambda: _tiff_pixels(path))


def _tiff_pixels(path: Path) -> Any:
    with _tiff(path) as file:
        return np.concatenate([_series_pixels(series, path) for series in _pictures(file)])


def _series_pixels(series: Any, path: Path) -> Any:
    import tifffile

    page, axis = series.keyframe, _colour_axis(series, path)
    if page.compression in tifffile.TIFF.DECOMPRESSORS and page.compression != 5:
        pixels = series.asarray()
    else:
        pixels = np.array([_by_libtiff(p, path) for p in series.pages]).reshape(series.shape)
    pixels = pixels[..., None] if axis is None else np.moveaxis(pixels, axis, -1)
    pixels = pixels.reshape(-1, page.imagelength, page.imagewidth, pixels.shape[-1])
    if page.photometric == _PALETTE and not series.parent.is_imagej:  # there it is only a display
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return grey_if_possible(colours.astype(np.uint8)[pixels[..., 0].astype(int)])
    if page.bitspersample < 8:
        pixels = pixels.astype(np.uint8) * (255 // (2**page.bitspersample - 1))
    if page.photometric == _WHITE_IS_ZERO and pixels.dtype.kind == "u":
        pixels[..., 0] = ~pixels[..., 0]
    return pixels


def _by_libtiff(page: Any, path: Path) -> Any:
    """Decode a compression that tifffile lacks, LZW above all, by Pillow's copy of libtiff.

    Pillow would cut 16-bit colour to 8 bits. So it is handed each compressed strip or tile as a
    grey picture one byte deep, and the bytes are given their meaning here.
    """
    key = page.keyframe
    if key.compression == 7 and key.bitspersample == 8 and key.tags.valueof(ORIENTATION, 1) == 1:
        return _jpeg_page(path, page.index)
    if key.compression not in (5, 32773, 50000) or key.bitspersample % 8 or key.predictor > 2:
        raise hc.InputError(
            f"{path} has a compression that is not read ({key.compression.name}). Install the "
            "package imagecodecs, or save it with LZW, deflate or no compression."
        )
    planes, _, rows, columns, samples = key.shaped
    height, width = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, columns)
    corners = np.ndindex(planes, -(-rows // height), -(-columns // width))
    dtype = key.dtype.newbyteorder(page.parent.byteorder)
    pixels = np.empty((planes, rows, columns, samples), key.dtype)
    with path.open("rb") as file:
        for (plane, i, j), at, size in zip(
            corners, page.dataoffsets, page.databytecounts, strict=True
        ):
            file.seek(at)
            into = pixels[plane, i * height : (i + 1) * height, j * width : (j + 1) * width]
            raw = _unpack(
                file.read(size), key.compression, len(into), width * samples * dtype.itemsize
            )
            block = np.frombuffer(raw, dtype).reshape(len(into), width, samples)
            if key.predictor == 2:
                block = block.cumsum(axis=1, dtype=key.dtype)
            into[...] = block[:, : into.shape[1]]
    return pixels


def _jpeg_page(path: Path, index: int) -> Any:
    from PIL import Image

    with Image.open(path, formats=["TIFF"]) as image:
        image.seek(index)
        return np.asarray(image.convert("RGB") if image.mode == "YCbCr" else image)


def _unpack(strip: bytes, compression: int, rows: int, width: int) -> bytes:
    """Decompress `strip` to `rows` x `width` bytes."""
    from PIL import Image, TiffImagePlugin

    tags = TiffImagePlugin.ImageFileDirectory_v2()
    # Width, length, bits, compression, grey, the strip's offset after the tags, and its size.
    tags.update(
        {256: width, 257: rows, 258: 8, 259: int(compression), 262: 1, 273: 0, 279: len(strip)}
    )
    file = io.BytesIO()
    tags.save(file)
    file.write(strip)
    with Image.open(file, formats=["TIFF"]) as image:
        return image.tobytes()
