"""Choose a few weighted points to stand for all that is far from a cluster."""

import numpy as np

import hybrid_core as hc

from ._tree import LEAF_SIZE, Indices, Tree, ranges

_BY_COUNT = 0.2  # the share of a sample that follows the points' density rather than their places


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
        # The room that each point has to itself, as a length.
        leaves = np.flatnonzero(tree.child < 0)
        leaves = leaves[np.argsort(tree.start[leaves])]
        width = np.maximum(tree.diameter[leaves], tree.diameter[tree.parent[leaves]] / 4)
        size = tree.size[leaves]
        self._spacing = np.repeat(width / size ** (1 / len(self._axes)), size)
        self._samples = {-1: (np.zeros(0, np.intp), np.zeros(0))}

    def sample(self, cluster: int) -> tuple[Indices, hc.Array]:
        """Return the sampled points, and how many points each stands for."""
        waiting, ancestor = [], cluster
        while ancestor not in self._samples:
            waiting.append(ancestor)
            ancestor = self._tree.parent[ancestor]
        for ancestor in reversed(waiting):
            self._samples[ancestor] = self._draw(ancestor)
        points, weights = self._samples[cluster]
        return points, weights * self._counts[points]

    def forget(self, cluster: int) -> None:
        """Free a sample that is no longer needed."""
        del self._samples[cluster]

    def _draw(self, cluster: int) -> tuple[Indices, hc.Array]:
        tree = self._tree
        partners = self._partners[self._first[cluster] : self._first[cluster + 1]]
        own = ranges(tree.start[partners], tree.size[partners])
        points, weights = self._samples[tree.parent[cluster]]
        points, weights = np.append(points, own), np.append(weights, np.ones(len(own)))
        wanted = self._budget * max(tree.size[cluster] / LEAF_SIZE, 0.3) ** 0.3
        if len(points) <= wanted:
            return points, weights
        x = self._axes.take(points, axis=1)
        x -= np.clip(x, tree.low[cluster, :, None], tree.high[cluster, :, None])
        distance = np.sqrt(np.einsum("ij,ij->j", x, x))
        # The share of the cluster's view that a point fills, discounted by distance.
        view = np.minimum(weights * (self._spacing[points] / distance) ** len(x), 1.0) / distance
        mass = weights * self._counts[points]
        chance = (1 - _BY_COUNT) * view / (view.sum() or 1.0) + _BY_COUNT * mass / mass.sum()
        for _ in range(4):  # what is certain to be drawn passes its surplus to the rest
            chance = np.minimum(chance * (wanted / chance.sum()), 1.0)
        # Neighbours are adjacent in the list, so even steps through it spread the sample evenly.
        ticks = np.floor(np.cumsum(chance) + 0.5)
        drawn = np.diff(ticks, prepend=0.0) > 0
        return points[drawn], weights[drawn] / chance[drawn]
