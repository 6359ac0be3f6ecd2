"""Decode image files without losing bits: tifffile for TIFF, PyPNG where Pillow would truncate."""

import os
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import hybrid_core as hc

from ._pages import ORIENTATION, Pages, all_at_once, grey_if_possible
from ._tiff import tiff_pages
from ._transfer import of_picture
from ._video import container_of, video_pages

TIFF_SUFFIXES = (".tif", ".tiff")

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM")
_PNG_SIGNATURE, _PNG_CHECKSUM, _MOST_EXIF = 8, 4, 2**20  # bytes


def open_pages(path: Path) -> Pages:
    """Read the header of an image file. Its contents decide the format, whatever its name."""
    with path.open("rb") as file:
        head = file.read(26)
    if head[:4] in _TIFF_MARKS:
        return tiff_pages(path)
    if container := container_of(head):
        return video_pages(path, container)
    with _pillow(path, _PILLOW_FORMATS) as image:
        # Further pictures in a JPEG are previews and depth maps.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        deep = image.format == "PNG" and head[24] == 16 and head[25] != 0
        if (deep and count > 1) or (image.format == "PPM" and image.mode == "RGB"):
            raise hc.InputError(f"{path} is of a kind that is not read. Save it as a TIFF.")
        if image.format == "PNG" and (late := _png_exif(path)):
            image.info["exif"] = late
        # Asking a PNG for EXIF that it has not yet shown would decode the pixels.
        exif = image.getexif() if image.format != "PNG" or "exif" in image.info else {}
        return Pages(
            path,
            count,
            (image.height, image.width),
            3 if image.mode == "P" else len(image.getbands()),
            int(exif.get(ORIENTATION, 1)),
            all_at_once(lambda: _deep_png(path) if deep else _by_pillow(path, count)),
            gamma=of_picture(image.info, exif),
        )


def _png_exif(path: Path) -> bytes | None:
    """The EXIF of a PNG, which may follow its pixels."""
    with path.open("rb") as file:
        file.seek(_PNG_SIGNATURE)
        while len(header := file.read(8)) == 8 and header[4:] != b"IEND":
            length, kind = struct.unpack(">I4s", header)
            if kind == b"eXIf":
                return file.read(min(length, _MOST_EXIF))
            file.seek(length + _PNG_CHECKSUM, os.SEEK_CUR)
    return None


@contextmanager
def _pillow(path: Path, formats: tuple[str, ...]) -> Iterator[Any]:
    from PIL import Image, UnidentifiedImageError

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of metadata, and of sizes that have limits here
        try:
            with Image.open(path, formats=formats) as image:
                yield image
        except UnidentifiedImageError:
            raise hc.InputError(
                f"{path} is not a PNG, TIFF or JPEG image or an AVI, MP4 or MOV video, or is "
                "damaged. Convert it to one of those."
            ) from None
        except Image.DecompressionBombError:
            raise hc.InputError(
                f"{path} has more than the limit of {2 * (Image.MAX_IMAGE_PIXELS or 0):,} pixels. "
                "Crop it to the part that matters."
            ) from None


def _by_pillow(path: Path, count: int) -> Any:
    frames = []
    with _pillow(path, _PILLOW_FORMATS) as image:
        indexed = image.mode == "P"
        for index in range(count):
            image.seek(index)
            if image.mode.startswith("I"):
                frames.append(np.asarray(image).astype(np.uint16))
            elif image.mode == "F":
                frames.append(np.asarray(image))
            else:
                mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
                alpha = indexed or image.has_transparency_data
                frames.append(np.asarray(image.convert(mode + "A" * alpha)))
    return grey_if_possible(np.array(frames)) if indexed else np.array(frames)


def _deep_png(path: Path) -> Any:
    import png

    with path.open("rb") as file:
        return np.array([list(png.Reader(file=file).read()[2])], dtype=np.uint16)
