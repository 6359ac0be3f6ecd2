"""Let the grid reach as far as the rays want to go."""

from typing import Any

import attrs
import numpy as np

import hybrid_core as hc

from ._cells import grown
from ._plan import Plan

_GROWTH = 0.2  # of the usual ray's length: what a side gains when rays press on it
_PRESSED = 0.01  # the share of the rays that must do so
_RUN = 1.5  # cells that a ray must run within the outermost layer
_CLEAR = 1.5  # cells by which both its ends must lie off the edge, or it is there by right


def reaching(plan: Plan, points: hc.Array) -> Plan:
    """`plan`, with a grid that also holds `points`, but for any beyond an edge that was given."""
    low, high = np.where(plan.fixed, np.transpose([plan.low, plan.high]), [-np.inf, np.inf]).T
    return attrs.evolve(plan, grid=grown(plan.grid, np.clip(points, low, high)))


def under_surface(plan: Plan, depth: float) -> hc.Array:
    """The points that lie `depth` below the surface, in each column of the grid."""
    points = plan.grid.points[:: plan.grid.shape[-1]].copy()
    points[:, -1] += (depth - plan.depths(points)) * (-1 if plan.upward else 1)
    return points


def room_for(plan: Plan, paths: Any) -> hc.Array:
    """Two corners of a box that holds the cells that rays cross, and one more where they stray.

    `paths` has the length of each ray in each cell.
    """
    crossed, step = plan.grid.points[paths.sum(axis=0) > 0], np.array(plan.grid.spacing)
    strayed = np.array([plan.low - crossed.min(axis=0), crossed.max(axis=0) - plan.high])
    room = np.where(strayed > step, strayed + step, 0.0)
    if plan.surface is not None:  # the cell of air is room enough
        room[int(plan.upward), -1] = min(room[int(plan.upward), -1], strayed[int(plan.upward), -1])
    return np.array([plan.low - room[0], plan.high + room[1]])


def pressed(plan: Plan, ends: hc.Array, paths: Any) -> np.ndarray:
    """Which edges rays run along, as a row of the low and the high one for each axis.

    `paths` has the length of each ray in each cell. No ray presses on the surface.
    """
    grid, found = plan.grid, np.zeros((plan.grid.ndim, 2), bool)
    cells = np.indices(grid.shape).reshape(grid.ndim, -1)
    ground = plan.depths(grid.points) > 0 if plan.surface is not None else True
    for axis, side in np.ndindex(found.shape):
        layer = (cells[axis] == side * (grid.shape[axis] - 1)) & ground
        room = np.abs(ends[..., axis] - grid.bounds[axis][side]).min(axis=0)
        along = (paths @ layer > _RUN * max(grid.spacing)) & (room > _CLEAR * grid.spacing[axis])
        found[axis, side] = along.mean() > _PRESSED
    return found


def beyond(plan: Plan, sides: np.ndarray, length: float) -> hc.Array:
    """Two corners of a box that is wider on these `sides`. `length` is that of the usual ray."""
    wider = plan.grid.bounds + _GROWTH * length * np.array([-1, 1])
    return np.where(sides, wider, np.transpose([plan.low, plan.high])).T
