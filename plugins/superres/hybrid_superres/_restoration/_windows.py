"""Choose a small part of a picture on which to try things out."""

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

Window = tuple[slice, ...]

_WELL_SEEN = 0.8  # of the best window's coverage, which a typical window must have too


def slopes(picture: hc.Array) -> hc.Array:
    """The size of the gradient at each pixel."""
    return np.asarray(np.sqrt(sum(each**2 for each in np.gradient(picture))))


def busiest_window(picture: hc.Array, coverage: hc.Array, area: int) -> Window:
    """The window of about `area` pixels that has most detail where the `coverage` is high."""
    sides = _sides(picture.shape, area)
    return _best(_means(slopes(picture) * coverage**2, sides), sides)


def typical_window(picture: hc.Array, coverage: hc.Array, area: int) -> Window:
    """A well covered window of about `area` pixels that has as much detail as the whole.

    It also has as much of it in strong edges, so that it is not all grain or all sky.
    """
    sides, steep = _sides(picture.shape, area), slopes(picture)
    steep /= steep.mean() or 1.0
    unlike = sum(np.abs(_means(x, sides) / (x.mean() or 1.0) - 1) for x in (steep, steep**2))
    seen = _means(coverage, sides)
    return _best(np.where(seen >= _WELL_SEEN * seen.max(), -unlike, -np.inf), sides)


def _sides(shape: tuple[int, ...], area: int) -> tuple[int, ...]:
    """Those of a window that is as square as `shape` allows."""
    sides, left = list(shape), float(area)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(left ** (1 / (len(shape) - done))))
        left /= sides[axis]
    return tuple(sides)


def _means(values: hc.Array, sides: tuple[int, ...]) -> hc.Array:
    """The mean over each window, indexed by its top left corner."""
    inner = (slice(k // 2, k // 2 + n - k + 1) for n, k in zip(values.shape, sides, strict=True))
    return np.asarray(ndi.uniform_filter(values, sides)[tuple(inner)])


def _best(scores: hc.Array, sides: tuple[int, ...]) -> Window:
    corner = map(int, np.unravel_index(scores.argmax(), scores.shape))
    return tuple(slice(low, low + n) for low, n in zip(corner, sides, strict=True))
