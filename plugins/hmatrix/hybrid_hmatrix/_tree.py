"""The cluster tree, and the partition of the matrix into blocks that it gives."""

from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

Indices: TypeAlias = NDArray[np.intp]

LEAF_SIZE = 48
_SEPARATION = 0.2  # what lies this many diameters from a cluster is far from it


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """Join ``arange(start, start + size)`` for each start and size."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


@attrs.frozen(eq=False)
class Tree:
    """Clusters of points, each cut in two across the middle of its longest side.

    Clusters are numbered from the root, level by level.

    Attributes
    ----------
    order : ndarray
        The points' indices, arranged so that each cluster is one run of them.
    coordinates : ndarray
        The points in that order.
    start, size : ndarray
        Each cluster's run.
    parent, child : ndarray
        Its parent and its first child, or -1. The second child follows the first.
    low, high : ndarray
        The corners of its bounding box.
    levels : list of range
        The clusters at each depth.
    """

    order: Indices
    coordinates: hc.Array
    start: Indices
    size: Indices
    parent: Indices
    child: Indices
    low: hc.Array
    high: hc.Array
    diameter: hc.Array
    levels: list[range]

    def __len__(self) -> int:
        return len(self.start)

    def gap(self, a: Indices, b: Indices) -> hc.Array:
        """The distances between the boxes of clusters `a` and `b`."""
        apart = np.maximum(self.low[a] - self.high[b], self.low[b] - self.high[a])
        return np.linalg.norm(np.maximum(apart, 0.0), axis=1)


def cluster(coordinates: hc.Array) -> Tree:
    """Build the tree, a whole level at a time."""
    order = np.arange(len(coordinates))
    start, size, parent = np.array([0]), np.array([len(order)]), np.array([-1])
    found, levels = [], [range(1)]
    while True:
        at, first = ranges(start, size), np.cumsum(size) - size
        x, owner = coordinates[order[at]], np.repeat(np.arange(len(size)), size)
        low, high = np.minimum.reduceat(x, first), np.maximum.reduceat(x, first)
        cut = size > LEAF_SIZE
        child = np.where(cut, levels[-1].stop + 2 * np.cumsum(cut) - 2, -1)
        found.append((start, size, parent, child, low, high))
        if not cut.any():
            break
        axis = np.argmax(high - low, axis=1)[owner]
        upper = x[np.arange(len(x)), axis] > ((low + high) / 2)[owner, axis]
        order[at] = order[at[np.argsort(2 * owner + upper, kind="stable")]]
        lower = size - np.bincount(owner[upper], minlength=len(size))
        lower = np.where(lower == size, size // 2, lower)  # points that only rounding tells apart
        start = np.column_stack([start, start + lower])[cut].ravel()
        size = np.column_stack([lower, size - lower])[cut].ravel()
        parent = np.repeat(levels[-1].start + np.flatnonzero(cut), 2)
        levels.append(range(levels[-1].stop, levels[-1].stop + len(size)))
    start, size, parent, child, low, high = map(np.concatenate, zip(*found, strict=True))
    diameter = np.linalg.norm(high - low, axis=1)
    return Tree(order, coordinates[order], start, size, parent, child, low, high, diameter, levels)


def partition(tree: Tree) -> Indices:
    """Cover one triangle of the matrix with blocks, and return their sides, of shape (2, count).

    Side c means the points of leaf c. Side ``len(tree) + c`` means the skeleton of cluster c,
    which stands for its points in a block whose other side is far from it.
    """
    leaves, first = np.flatnonzero(tree.child < 0), tree.child[tree.child >= 0]
    blocks = [np.array([leaves, leaves])]
    a, b = first, first + 1
    while len(a):
        a, b = np.where(tree.diameter[a] >= tree.diameter[b], [a, b], [b, a])
        gap = tree.gap(a, b)
        far_a, far_b = (gap > _SEPARATION * tree.diameter[c] for c in (a, b))
        split_a = ~far_a & (tree.child[a] >= 0)
        split_b = ~far_b & (tree.child[b] >= 0) & ~split_a
        sides = np.array([a + len(tree) * far_a, b + len(tree) * far_b])
        blocks.append(sides[:, ~split_a & ~split_b])
        halves = np.concatenate([tree.child[a[split_a]], tree.child[b[split_b]]])
        others = np.concatenate([b[split_a], a[split_b]])
        a, b = np.concatenate([halves, halves + 1]), np.tile(others, 2)
    return np.concatenate(blocks, axis=1)
