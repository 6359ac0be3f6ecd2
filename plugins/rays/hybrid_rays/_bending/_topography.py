"""The surface of the ground, above which no ray runs."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._interpolation import Interpolation


@attrs.frozen(eq=False)
class Surface:
    """The topography, as the last coordinate of the ground's top in each column of a grid."""

    grid: hc.Grid
    levels: hc.Array
    upward: bool

    @classmethod
    def through(cls, points: ArrayLike, grid: hc.Grid, upward: bool) -> "Surface":
        """The surface that is linear between `points`, and level beyond them."""
        return cls(grid, _levels(points, _columns(grid).points, upward), upward)

    def lowered(self, points: hc.Array) -> hc.Array:
        """The last coordinate of `points`, once those in the air are let down to the ground.

        They have shape (ndim, count), and are measured from the grid's origin.
        """
        across = Interpolation(_columns(self.grid))
        top = across.values(across.padded(self.levels - self.grid.origin[-1]), points[:-1])
        return np.asarray((np.minimum if self.upward else np.maximum)(points[-1], top))


def depths_below(surface: ArrayLike, points: ArrayLike, upward: bool = False) -> hc.Array:
    """Return how far each of `points` lies below the ground's surface; negative in the air.

    `surface` and `upward` are as for `BentRays`. The surface is linear between its own points, and
    level beyond them.

    Examples
    --------
    >>> depths_below(surface=[(0, 1.0), (4, 2.0)], points=[(2, 0.5), (9, 5.0)])
    array([-1.,  3.])
    """
    points = hc.as_points(points)
    if points.shape[1] == 1:
        raise hc.InputError("A line has no surface. Give points of two or three coordinates.")
    return (points[:, -1] - _levels(surface, points[:, :-1], upward)) * (-1 if upward else 1)


def _levels(surface: ArrayLike, places: hc.Array, upward: bool) -> hc.Array:
    """The last coordinate of the surface over each of `places`, which have the other ones."""
    known, ndim = np.array(hc.as_array(surface, "surface"), ndmin=2), places.shape[1] + 1
    if known.shape[1:] != (ndim,) or not len(known):
        raise hc.InputError(
            f"surface has shape {known.shape}. Give {ndim} coordinates for each point."
        )
    known = known[np.argsort(known[:, -1] * (-1 if upward else 1))]
    nodes, highest = np.unique(known[:, :-1], axis=0, return_index=True)
    levels = known[highest, -1]
    if ndim == 2:
        return np.interp(places[:, 0], nodes[:, 0], levels)
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    nearest = griddata(nodes, levels, places, method="nearest")
    try:
        linear = griddata(nodes - nodes[0], levels, places - nodes[0])
    except QhullError:  # the points lie on one line
        linear = nearest
    return np.where(np.isnan(linear), nearest, linear)


def _columns(grid: hc.Grid) -> hc.Grid:
    return hc.Grid(grid.shape[:-1], grid.spacing[:-1], grid.origin[:-1])
