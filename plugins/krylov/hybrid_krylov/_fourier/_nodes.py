"""Choose cells that crowd toward a grid's border, and toward any region that is not seen."""

import itertools
import math

import numpy as np
import scipy  # loads scipy.ndimage on first use
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def border_nodes(shape: tuple[int, ...], seen: Mask | None, most: float) -> NDArray[np.intp]:
    """The flat indices of at most `most` cells, as close together as that allows.

    They lie on shells. Each is twice as deep as the one before, and its nodes twice as far apart.
    """
    depths = None if seen is None else scipy.ndimage.distance_transform_cdt(seen, "chessboard") - 1
    spacing = 1.0
    while True:
        chosen = np.zeros(shape, bool)
        growth = 2.0 if max(shape) < math.prod(shape) else 1.1  # a line has nodes to spare
        for step in (spacing * growth**level for level in itertools.count()):
            depth = round(step - spacing)
            if 2 * depth >= max(shape):
                break
            _mark_faces(chosen, depth, step)
            if depths is not None:
                _mark_shell(chosen, depths == depth, step)
        nodes = np.flatnonzero(chosen if seen is None else chosen & seen)
        if nodes.size <= most:
            return nodes
        spacing *= max((nodes.size / most) ** 0.5, 1.05)


def _mark_faces(chosen: Mask, depth: int, step: float) -> None:
    """Mark a lattice on each face of the box that lies `depth` cells within the grid."""
    lines = [np.linspace(0, n - 1, math.ceil((n - 1) / step) + 1).round() for n in chosen.shape]
    for axis, count in enumerate(chosen.shape):
        if count > max(2 * depth, 1):
            faces = [*lines[:axis], np.array([depth, count - 1 - depth]), *lines[axis + 1 :]]
            chosen[np.ix_(*(each.astype(int) for each in faces))] = True


def _mark_shell(chosen: Mask, shell: Mask, step: float) -> None:
    """Mark one cell of `shell` in each block whose side is `step`."""
    cells = np.argwhere(shell)
    blocks = np.ravel_multi_index(tuple((cells / step).astype(int).T), chosen.shape)
    chosen[tuple(cells[np.unique(blocks, return_index=True)[1]].T)] = True
