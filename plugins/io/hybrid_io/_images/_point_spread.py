"""Read a point spread function, from a picture or from an array."""

import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._files import PathLike, reading
from .._matrices._readers import read_array, read_matrix
from .._matrices._source import ArraySource
from ._formats import open_pages
from ._frames import IMAGE_SUFFIXES

_USUAL = ("psf", "kernel")
_LARGEST = 2**26  # pixels; a larger picture is surely not that of a point


def read_point_spread(path: PathLike) -> hc.Array:
    """Read a point spread function as (rows, columns) or (planes, rows, columns), not scaled.

    Parameters
    ----------
    path : path
        A picture or a stack, or an array as for `read_array`. The channels of a picture are
        averaged, and what is transparent is dark.
    """
    source = ArraySource.parse(str(path))
    if source.path.suffix.lower() not in IMAGE_SUFFIXES:
        values = read_array(source, usual=_USUAL, meaning="the point spread function")
        if values.ndim > 1:
            return values
        line = read_matrix(source, usual=_USUAL)  # which tells a row from a column
        return np.asarray(line.toarray() if scipy.sparse.issparse(line) else line, float)
    with reading(source.path, "an image"):
        pages = open_pages(source.path)
        if pages.is_video or pages.count * pages.shape[0] * pages.shape[1] > _LARGEST:
            raise hc.InputError(f"{path} holds too much. Give one small picture of one point.")
        pixels = hc.as_array(list(pages.read(range(pages.count), np.s_[:, :]).values()), str(path))
    if pixels.shape[3] in (2, 4):
        pixels = pixels[..., :-1] * pixels[..., -1:] / (pixels[..., -1].max() or 1)
    return np.asarray(pixels.mean(axis=3) if len(pixels) > 1 else pixels[0].mean(axis=2))
