"""Compress a kernel matrix, measure the result, and try harder if it falls short."""

import math
from collections.abc import Callable

import numpy as np

import hybrid_core as hc

from ._batches import ENTRIES
from ._entries import Entries
from ._matrix import NestedMatrix, assemble, bytes_needed
from ._sampling import FarField
from ._skeletons import Skeleton, skeletonize
from ._tree import Indices, Tree, partition

ROUNDING = 1e-13  # the error below which a measurement shows only rounding
_MARGIN = 0.3  # the share of the tolerance that the levels divide: interpolation amplifies errors
_ATTEMPTS = 4
_CHECKED_ROWS = 384
_AT_ONCE = 128  # clusters between two reports of progress


class Builder:
    """Builds the matrix on one tree.

    Parameters
    ----------
    entries, tree
        The exact matrix, in the tree's order.
    tolerance : float
        The relative error of a product.
    require : callable
        Is told the bytes that will be needed, and raises if they cannot be had.
    progress : callable
        Is told the stage, and the fraction of the attempt that is done.
    """

    def __init__(
        self,
        entries: Entries,
        tree: Tree,
        tolerance: float,
        require: Callable[[float], None],
        progress: Callable[[str, float], None],
    ) -> None:
        self._entries, self._tree, self._tolerance = entries, tree, tolerance
        self._require, self._progress = require, progress
        self._blocks = partition(tree)

    def build(self) -> tuple[NestedMatrix, float]:
        """Return the matrix and its measured error, which is within tolerance if that can be."""
        attempt = 0
        while True:
            matrix = self._attempt(effort=4**attempt)
            error = self._measure(matrix)
            attempt += 1
            if error <= max(self._tolerance, ROUNDING) or attempt == _ATTEMPTS:
                return matrix, error
            del matrix
            self._progress(f"starting again, as the error is {error:.1e}", 0.0)

    def _attempt(self, effort: int) -> NestedMatrix:
        tree, blocks, entries = self._tree, self._blocks, self._entries
        dimensions, digits = tree.coordinates.shape[1], max(-math.log10(self._tolerance), 4.0)
        budget = (150, 60 * digits, 100 * digits)[dimensions - 1]  # some ten times a leaf's rank
        far = FarField(tree, blocks, entries.counts, effort * budget)
        tolerance = _MARGIN * self._tolerance / (effort * max(len(tree.levels), 10))
        if tree.size[0] > 10_000:  # below this, the true ranks are known soon enough
            self._require(bytes_needed(tree, blocks, self._guess_ranks(far, tolerance)))
        skeletons = self._skeletons(far, tolerance)
        self._require(bytes_needed(tree, blocks, np.array([len(s.points) for s in skeletons])))
        return assemble(
            entries,
            tree,
            blocks,
            skeletons,
            lambda done: self._progress("evaluating blocks", 0.7 + 0.2 * done),
        )

    def _skeletons(self, far: FarField, tolerance: float) -> list[Skeleton]:
        tree, found = self._tree, dict[int, Skeleton]()

        def choose(cluster: int) -> Skeleton:
            if (child := tree.child[cluster]) < 0:
                points = tree.start[cluster] + np.arange(tree.size[cluster])
                weights = self._entries.counts[points]
            else:
                a, b = found[child], found[child + 1]
                points, weights = np.append(a.points, b.points), np.append(a.weights, b.weights)
            sample = far.sample(cluster)
            far.forget(cluster)
            return skeletonize(self._entries, (points, weights), sample, tolerance)

        for level in reversed(tree.levels):
            for first in range(0, len(level), _AT_ONCE):
                self._progress("choosing bases", 0.7 * len(found) / len(tree))
                clusters = level[first : first + _AT_ONCE]
                found.update(zip(clusters, hc.parallel_map(choose, clusters), strict=True))
        return [found[cluster] for cluster in range(len(tree))]

    def _guess_ranks(self, far: FarField, tolerance: float) -> hc.Array:
        """Compress some of the points of a few clusters of each size, and take their mean rank."""
        tree, ranks = self._tree, np.zeros(len(self._tree))
        used = np.unique(self._blocks[self._blocks >= len(tree)]) - len(tree)
        classes = np.log2(tree.size[used]).astype(int)

        def rank(cluster: int) -> int:
            size = tree.size[cluster]
            points = tree.start[cluster] + np.linspace(0, size - 1, min(size, 400)).astype(np.intp)
            weights = self._entries.counts[points]
            return len(
                skeletonize(self._entries, (points, weights), far.sample(cluster), tolerance).points
            )

        for size_class in np.unique(classes):
            members = used[classes == size_class]
            tried = members[:: 1 + len(members) // (6 if size_class < 8 else 2)]
            ranks[members] = np.mean(hc.parallel_map(rank, tried))
        return ranks

    def _measure(self, matrix: NestedMatrix) -> float:
        """The relative error of products with random vectors and with ones, on exact rows."""
        self._progress("checking the error", 0.9)
        rng, counts = np.random.default_rng(0), self._entries.counts
        x = np.column_stack(
            [rng.standard_normal((len(counts), 7)) * counts[:, None] ** 0.5, counts]
        )
        rows = self._rows_to_check(rng)
        width = max(ENTRIES // (4 * len(rows)), 1)

        def exact_part(columns: Indices) -> hc.Array:
            pieces = np.array_split(columns, 1 + len(columns) // width)
            return np.asarray(sum(self._entries(rows, piece) @ x[piece] for piece in pieces))

        shares = np.array_split(np.arange(len(x)), 1 + len(x) // 4096)
        exact = np.sum(hc.parallel_map(exact_part, shares), axis=0)
        errors, sizes = (
            counts[rows] @ (part / self._entries.unit) ** 2
            for part in (matrix.times(x)[rows] - exact, exact)
        )
        random = sizes[:-1].mean() or 1.0
        return math.sqrt(max(errors[:-1].mean() / random, errors[-1] / max(sizes[-1], random)))

    def _rows_to_check(self, rng: np.random.Generator) -> Indices:
        """Rows spread evenly over the points, and over the leaves, which favours isolated ones."""
        tree, half = self._tree, _CHECKED_ROWS // 2
        leaves = rng.permutation(np.flatnonzero(tree.child < 0))[:half]
        even = np.linspace(0, tree.size[0] - 1, half).astype(np.intp)
        return np.union1d(even, tree.start[leaves] + rng.integers(tree.size[leaves]))
