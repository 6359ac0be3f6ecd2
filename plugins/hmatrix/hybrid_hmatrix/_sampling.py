"""Choose a few weighted points to stand for all that is far from a cluster."""

import numpy as np

import hybrid_core as hc

from ._tree import LEAF_SIZE, Indices, Tree, ranges

_BY_WEIGHT = 0.2  # the share of a sample that follows the points' weights rather than their places
_TINY = 1e-50  # a distance whose powers still do not underflow


class FarField:
    """Samples of each cluster's far field: the other sides of its blocks and of its ancestors'.

    A cluster draws from its own blocks and from its parent's sample. Points that are near it, or
    isolated, are the likeliest to need a basis function of their own, and are favoured. Weights
    undo that bias, so that weighted sums over a sample estimate sums over the whole far field.

    Parameters
    ----------
    tree, blocks
        The partition.
    counts : ndarray
        How often each point is repeated.
    budget : float
        The size of a leaf's sample. Larger clusters have higher ranks, and get more.
    """

    def __init__(self, tree: Tree, blocks: Indices, counts: hc.Array, budget: float) -> None:
        self._tree, self._counts, self._budget = tree, counts, budget
        own, other = np.concatenate([blocks, blocks[::-1]], axis=1)
        own, other = own[own >= len(tree)] - len(tree), other[own >= len(tree)] % len(tree)
        self._partners = other[np.lexsort([tree.start[other], own])]
        self._first = np.concatenate([[0], np.cumsum(np.bincount(own, minlength=len(tree)))])
        self._axes = np.ascontiguousarray(tree.coordinates.T)
        # The room that each point has to itself.
        leaves = np.flatnonzero(tree.child < 0)
        leaves = leaves[np.argsort(tree.start[leaves])]
        width = np.maximum(tree.diameter[leaves], tree.diameter[tree.parent[leaves]] / 4)
        size = tree.size[leaves]
        self._room = np.repeat(np.maximum(width, _TINY) ** len(self._axes) / size, size)
        self._samples = {-1: (np.zeros(0, np.intp), np.zeros(0), np.zeros(0))}

    def sample(self, cluster: int) -> tuple[Indices, hc.Array]:
        """Return the sampled points, and the weight of each in a sum of squared errors."""
        waiting, ancestor = [], cluster
        while ancestor not in self._samples:
            waiting.append(ancestor)
            ancestor = self._tree.parent[ancestor]
        for ancestor in reversed(waiting):
            self._samples[ancestor] = self._draw(ancestor)
        return self._samples[cluster][:2]

    def forget(self, cluster: int) -> None:
        """Free a sample that is no longer needed."""
        del self._samples[cluster]

    def _draw(self, cluster: int) -> tuple[Indices, hc.Array, hc.Array]:
        """The points, their weights, and the volume that each stands for."""
        tree, inherited = self._tree, self._samples[self._tree.parent[cluster]]
        own = self._own(cluster)
        points = np.append(inherited[0], own[0])
        weights, room = np.append(inherited[1], own[1]), np.append(inherited[2], own[2])
        wanted = self._budget * max(tree.size[cluster] / LEAF_SIZE, 0.3) ** 0.3
        if len(points) <= wanted:
            return points, weights, room
        x = self._axes.take(points, axis=1)
        x -= np.clip(x, tree.low[cluster, :, None], tree.high[cluster, :, None])
        distance = np.maximum(np.sqrt(np.einsum("ij,ij->j", x, x)), _TINY)
        # The share of the cluster's view that a point fills, discounted by distance.
        view = np.minimum(room / distance ** len(x), 1.0) / distance
        chance = (1 - _BY_WEIGHT) * view / view.sum() + _BY_WEIGHT * weights / weights.sum()
        for _ in range(4):  # what is certain to be drawn passes its surplus to the rest
            chance = np.minimum(chance * (wanted / chance.sum()), 1.0)
        # Neighbours are adjacent in the list, so even steps through it spread the sample evenly.
        drawn = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0) > 0
        return points[drawn], weights[drawn] / chance[drawn], room[drawn] / chance[drawn]

    def _own(self, cluster: int) -> tuple[Indices, hc.Array, hc.Array]:
        """All the points on the other sides of a cluster's own blocks, as `_draw` gives them."""
        partners = self._partners[self._first[cluster] : self._first[cluster + 1]]
        sizes = self._tree.size[partners]
        points = ranges(self._tree.start[partners], sizes)
        counts, room, first = self._counts[points], self._room[points], np.cumsum(sizes) - sizes
        # An isolated point may end in its cluster's skeleton, and then passes its error to many.
        density = np.add.reduceat(counts, first) / np.add.reduceat(room, first)
        return points, np.maximum(counts, room * np.repeat(density, sizes)), room
