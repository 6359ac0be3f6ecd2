"""The grid on which a kriged field is shown."""

import math

import numpy as np

import hybrid_core as hc

_CELLS = 1000, 150**2, 30**3  # in 1, 2 and 3 dimensions: enough for a figure, and quick to predict
_MOST_OBLONG = 10  # ranges that differ by more than this factor are taken to have unlike units


def map_grid(points: hc.Array, lattice: hc.Grid | None, solved_on_lattice: bool) -> hc.Grid:
    """The lattice, unless it is too coarse to show the field; or else a grid over the points."""
    cells = _CELLS[points.shape[1] - 1]
    if lattice is not None and (solved_on_lattice or lattice.size >= cells):
        return lattice
    extents = np.ptp(points, axis=0)
    spread = extents > 0
    sides = extents[spread] / math.exp(np.log(extents[spread]).mean())
    square = sides.max() < _MOST_OBLONG * sides.min()
    shape = np.ones(len(extents), dtype=int)
    shape[spread] = cells ** (1 / len(sides)) * (sides if square else 1)
    spacing = np.where(spread, extents / np.maximum(shape - 1, 1), extents.max() / shape.max())
    return hc.Grid(shape.tolist(), spacing, points.min(axis=0) - spacing / 2)
