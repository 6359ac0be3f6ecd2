"""Hot pixels, and whatever looks like them: stuck pixels, glints and cosmic rays."""

import numpy as np
import scipy.ndimage as ndi
from numpy.typing import NDArray

import hybrid_core as hc

from .._models._motion import pixel_sources

MEDIAN_SIZE = 0.675  # of a standard Gaussian variable
_HOT = 6  # standard deviations by which a hot pixel stands out from its neighbours
_UNSEEN = 0.2  # of its height; frames show at least a quarter of a true point of light
_WITNESSES = 12  # frames that are asked whether they see it
_STUCK, _FEWEST_STUCK = 0.25, 3  # a pixel that is hot in this share and number of the frames
# A pixel is stuck too if it varies by under the first share of what its neighbours do, and lies the
# second multiple of that away from them. That needs so many frames, which move by so many pixels.
_FROZEN, _STANDS_OUT, _FEWEST_FROZEN, _MOVED = 0.05, 2.5, 6, 1.5
_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def without_hot_pixels(stack: hc.Array, maps: hc.Array) -> tuple[hc.Array, NDArray[np.bool_]]:
    """Return the frames with their hot pixels painted over, and where those were.

    Such a pixel, or pair of pixels, stands out from its neighbours at a place in the scene where
    most other frames show nothing.
    """
    grey, shape = stack.mean(axis=3), stack.shape[1:3]

    def in_frame(k: int) -> NDArray[np.bool_]:
        low, level, high = (ndi.rank_filter(grey[k], i, footprint=_RING) for i in (1, 4, 6))
        noise = np.median(np.abs(grey[k] - level)) / MEDIAN_SIZE
        found = np.maximum(grey[k] - high, low - grey[k]) > np.maximum(_HOT * noise, high - low)
        seen = []
        for j in np.delete(np.arange(len(grey)), k)[:: 1 + len(grey) // _WITNESSES]:
            points = pixel_sources(maps[k] @ np.linalg.inv(maps[j]), shape, found) - 0.5
            seen.append(ndi.map_coordinates(grey[j], points, order=0, cval=np.inf))
        echo = np.median(np.abs(seen - level[found]), axis=0)
        found[found] = echo < _UNSEEN * np.abs(grey[k] - level)[found]
        return np.asarray(found)

    if len(grey) < 3:
        return stack, np.zeros(grey.shape, bool)
    hot = np.array(hc.parallel_map(in_frame, range(len(grey))))
    # A stuck pixel goes unnoticed in the frames where it lies on an edge.
    hot |= hot.sum(axis=0) >= max(_STUCK * len(stack), _FEWEST_STUCK)
    hot |= _frozen(grey, maps)
    return np.array([*map(painted, stack, hot)]), hot


def painted(frame: hc.Array, marks: NDArray[np.bool_]) -> hc.Array:
    """The `frame` with the median of the neighbours at each of the `marks`."""
    found, (rows, columns) = frame.copy(), np.nonzero(marks)
    around = np.pad(frame, [(1, 1), (1, 1), (0, 0)], "reflect")
    found[marks] = np.median([around[rows + i, columns + j] for i, j in np.ndindex(3, 3)], axis=0)
    return found


def _frozen(grey: hc.Array, maps: hc.Array) -> NDArray[np.bool_]:
    """The pixels that stand out and never change, while the scene moves over their neighbours."""
    if len(grey) < _FEWEST_FROZEN or np.ptp(maps[:, :2, 2], axis=0).max() < _MOVED:
        return np.zeros(grey.shape[1:], bool)
    mean, spread = grey.mean(axis=0), grey.std(axis=0)
    level, usual = (ndi.median_filter(x, footprint=_RING) for x in (mean, spread))
    return np.asarray((spread < _FROZEN * usual) & (np.abs(mean - level) > _STANDS_OUT * usual))
