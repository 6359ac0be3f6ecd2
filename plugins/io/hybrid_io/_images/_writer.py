"""Write an image as PNG, TIFF or JPEG."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

import hybrid_core as hc

from .._files import PathLike
from .._output import atomic_write
from ._formats import TIFF_SUFFIXES

WRITTEN = (".png", *TIFF_SUFFIXES, ".jpg", ".jpeg")


def check_image_format(path: Path, dtype: DTypeLike) -> None:
    """Refuse an image file whose format is unknown, or cannot hold values of `dtype`."""
    suffix = path.suffix.lower()
    if suffix not in WRITTEN:
        raise hc.InputError(
            f"The format of {path} is not known. End its name in one of {', '.join(WRITTEN)}."
        )
    able = {"uint8": WRITTEN, "uint16": WRITTEN[:3]}.get(np.dtype(dtype).name, TIFF_SUFFIXES)
    if suffix not in able:
        raise hc.InputError(
            f"{path} cannot hold {np.dtype(dtype).name} values. End its name in one "
            f"of {', '.join(able)}."
        )


def write_image(path: PathLike, image: ArrayLike, dtype: DTypeLike = np.uint8) -> None:
    """Write a PNG, TIFF or JPEG, by the suffix of `path`, whole or not at all.

    Parameters
    ----------
    path : path
        The file to write.
    image : array_like
        Of shape (rows, columns), or (rows, columns, 1 or 3). It is not rescaled. A stack, of shape
        (planes, rows, columns, 1 or 3), needs a TIFF.
    dtype : dtype
        The type of the pixels, to which the values are rounded and clipped. JPEG holds uint8, PNG
        also uint16, and TIFF any type.
    """
    import png
    import tifffile
    from PIL import Image

    path, dtype = Path(path), np.dtype(dtype)
    check_image_format(path, dtype)
    image = hc.as_array(image, "image")
    image = image[..., None] if image.ndim == 2 else image
    if image.ndim not in (3, 4) or image.shape[-1] not in (1, 3) or not image.size:
        raise hc.InputError(
            f"The image has shape {image.shape}. Give (rows, columns) or (rows, columns, 3)."
        )
    if image.ndim == 4 and path.suffix.lower() not in TIFF_SUFFIXES:
        raise hc.InputError(f"{path} cannot hold a stack. End its name in .tif.")
    rows, columns, channels = image.shape[-3:]
    pixels = stored(image if channels == 3 else image[..., 0], dtype)
    with atomic_write(path) as temporary:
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


def stored(values: hc.Array, dtype: np.dtype[Any]) -> Any:
    """Return `values` in `dtype`, rounded and clipped if it holds whole numbers."""
    if dtype.kind != "f":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)
