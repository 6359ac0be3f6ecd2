"""Find out from its products whether a forward model is a convolution onto a grid of data."""

import math

import attrs
import numpy as np

import hybrid_core as hc

from .._operators import Operators
from ._torus import autocorrelation, convolved, middle

_ALIKE = 1e-5  # the relative difference between responses that single precision could cause
_FAINT = 1e-13  # of the peak: the rounding of an FFT


@attrs.frozen(eq=False)
class Convolution:
    """A model whose response to a point moves with that point, and whose data see only the grid.

    Attributes
    ----------
    shape : tuple of int
        That of the data.
    axes : tuple of int
        The grid's axis for each of theirs.
    response : ndarray
        The point spread function.
    """

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    response: hc.Array

    def data_lags(self, prior: hc.Stationary) -> hc.Array:
        """The table of lags of A Q A'."""
        return middle(
            convolved(prior.lags.transpose(self.axes), autocorrelation(self.response)), self.shape
        ).copy()


def find_convolution(operators: Operators, shape: tuple[int, ...]) -> Convolution | None:
    """Compare the responses to the middle cell and to its neighbour along each axis."""
    count, centre = operators.shape[0], np.array(shape) // 2

    def response(cell: np.ndarray) -> hc.Array:
        point = np.zeros(shape)
        point[tuple(cell)] = 1.0
        product = operators.problem.forward.apply(point.ravel())
        return np.array(operators.checked(product, "forward.apply", count))

    def place(values: hc.Array) -> float:
        return float(np.average(np.arange(count), weights=(values / peak) ** 2))

    first, strides = response(centre), np.ones(len(shape), int)
    if not (peak := np.abs(first).max()):
        return None
    for axis in np.flatnonzero(np.array(shape) > 1):
        moved = response(centre - np.eye(len(shape), dtype=int)[axis])
        strides[axis] = round(place(first) - place(moved)) if moved.any() else 0
        if np.abs(np.roll(moved, strides[axis]) - first).max() > _ALIKE * peak:
            return None
    axes = np.lexsort((np.array(shape) == 1, -strides))
    if strides.min() != 1:
        return None
    sides = np.append(count, strides[axes][:-1]) // strides[axes]
    if math.prod(sides) != count or (sides > np.take(shape, axes)).any():
        return None
    image = first.reshape(sides)
    cells = np.argwhere(np.abs(image) > _FAINT * peak)
    # Where the response reaches past the grid, some condition at the border stands in for it.
    bright = np.ptp(np.argwhere(np.abs(image) > _ALIKE * peak), axis=0)
    if (sides + bright > np.take(shape, axes)).any():
        return None
    block = tuple(map(slice, cells.min(axis=0), cells.max(axis=0) + 1))
    return Convolution(tuple(sides.tolist()), tuple(axes.tolist()), image[block])
