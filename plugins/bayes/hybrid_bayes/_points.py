"""A forward model that reads a field at scattered places."""

import itertools
from typing import Any

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc

# Two places are one if they differ by this share of a cell or of the extent, which arithmetic on
# coordinates can lose, or by a few roundings of the coordinates themselves, which may be large.
_SAME_PLACE = 1e-9
_GRID_ROUNDING, _POINT_ROUNDING = 8 * np.finfo(float).eps, 1e-15


@attrs.frozen(init=False, eq=False, repr=False)
class Points(hc.MatrixModel):
    """The value of a field at each of some points.

    Parameters
    ----------
    grid : Grid or array_like
        Where the unknowns lie. On a `Grid`, values are interpolated linearly along each axis
        between cell centres, and held level from the outer centres to the boundary. Otherwise
        these are the (n, d) points of a dense or H-matrix covariance, and each of `points` must
        be one of them.
    points : array_like
        The places observed, of shape (m, d), or (m,) on a line. They may repeat.

    Examples
    --------
    >>> Points(hc.Grid(3), [0.5, 2.25]).apply(np.array([10.0, 20.0, 40.0]))
    array([10., 35.])
    """

    points: hc.Array

    def __init__(self, grid: hc.Grid | ArrayLike, points: ArrayLike) -> None:
        points = hc.as_points(points).copy()
        nodes = grid if isinstance(grid, hc.Grid) else hc.as_points(grid, "grid")
        dimensions = nodes.ndim if isinstance(nodes, hc.Grid) else nodes.shape[1]
        if points.shape[1] != dimensions:
            raise hc.InputError(
                f"points has shape {points.shape}. Give {dimensions} coordinates in each row."
            )
        if isinstance(nodes, hc.Grid):
            self.__attrs_init__(_interpolation(nodes, points), points)
        else:
            self.__attrs_init__(_selection(nodes, points), points)


def _interpolation(grid: hc.Grid, points: hc.Array) -> Any:
    shape = np.array(grid.shape)
    position = (points - grid.origin) / grid.spacing
    slack = _SAME_PLACE + _GRID_ROUNDING * np.abs(grid.bounds).max(axis=1) / grid.spacing
    spans = " x ".join(f"[{low:.8g}, {high:.8g}]" for low, high in grid.bounds)
    outside = ((position < -slack) | (position > shape + slack)).any(axis=1)
    _refuse(outside, f"lie outside the grid {spans}", "Enlarge or move the grid")
    position = np.clip(position - 0.5, 0, shape - 1)
    low = position.astype(np.intp)
    corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))
    beyond = (position - low)[:, None]
    weights = np.where(corners, beyond, 1 - beyond).prod(axis=2)
    cells = np.ravel_multi_index(tuple((low[:, None] + corners).T), grid.shape, mode="clip").T
    rows = np.repeat(np.arange(len(points)), len(corners))
    size = len(points), grid.size
    matrix = scipy.sparse.csr_array((weights.ravel(), (rows, cells.ravel())), shape=size)
    matrix.eliminate_zeros()
    return matrix


def _selection(nodes: hc.Array, points: hc.Array) -> Any:
    from scipy.spatial import KDTree

    distance, nearest = KDTree(nodes).query(points)
    slack = _SAME_PLACE * np.ptp(nodes, axis=0).max() + _POINT_ROUNDING * np.abs(nodes).max()
    absent = distance > slack
    _refuse(absent, "are not among the unknowns' places", "Add them to the covariance's points")
    count = len(points)
    return scipy.sparse.csr_array(
        (np.ones(count), (np.arange(count), nearest)), (count, len(nodes))
    )


def _refuse(faulty: np.ndarray, fault: str, advice: str) -> None:
    if faulty.any():
        raise hc.InputError(
            f"{faulty.sum()} of {faulty.size} points {fault}, first in row {faulty.argmax()} "
            f"(counted from 0). {advice}."
        )
