"""The compressed matrix: how it is laid out, filled and multiplied."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

import hybrid_core as hc

from ._batches import ENTRIES, Batch, MirroredBatch, Panel, add_rows, like_shapes
from ._entries import Entries
from ._skeletons import Skeleton
from ._tree import Indices, Tree, ranges

_AT_ONCE = 32  # batches that are handed to the threads at one time


@attrs.frozen(eq=False)
class NestedMatrix:
    """A symmetric matrix with nested bases, T' (C + C') T.

    T extends a vector on the points with coefficients on every cluster's skeleton. C holds the
    kernel's values in one triangle of blocks, between points or skeletons.

    Attributes
    ----------
    length : int
        The length of an extended vector.
    transfers : list of Batch
        The factors of T, children before their parents.
    couplings : list of MirroredBatch
        The parts of C.
    """

    length: int
    transfers: list[Batch]
    couplings: list[MirroredBatch]

    @property
    def nbytes(self) -> int:
        return sum(batch.nbytes for batch in (*self.transfers, *self.couplings))

    def times(self, block: hc.Array) -> hc.Array:
        """Multiply `block`, of shape (points, count)."""
        x, y = np.zeros((2, self.length + 1, block.shape[1]))
        x[: len(block)] = block
        for batch in self.transfers:
            x[batch.rows] = batch.times(x)
        # Results are added in a fixed order, whatever the threads, and while they are in cache.
        step = hc.get_threads() * (1 + _AT_ONCE // block.shape[1])
        for first in range(0, len(self.couplings), step):
            batches = self.couplings[first : first + step]
            for rows, values in hc.parallel_map(lambda batch: batch.symmetric_times(x), batches):
                add_rows(y, rows, values)
        for batch in reversed(self.transfers):
            add_rows(y, batch.columns, batch.transposed_times(y))
        return y[: len(block)]


def bytes_needed(tree: Tree, blocks: Indices, ranks: hc.Array) -> float:
    """Estimate the memory of a matrix whose clusters have these `ranks`."""
    sides = np.concatenate([tree.size, ranks])[blocks]
    candidates = np.where(tree.child < 0, tree.size, ranks[tree.child] + ranks[tree.child + 1])
    entries = sides[0] @ sides[1] + ranks @ candidates
    padding = entries + min(4 * entries, 2**20)
    return float(8 * entries + padding + 32 * sides.min(axis=0).sum())  # the last is for indices


def assemble(
    entries: Entries,
    tree: Tree,
    blocks: Indices,
    skeletons: Sequence[Skeleton],
    progress: Callable[[float], None],
) -> NestedMatrix:
    """Evaluate the blocks, and stack them and the skeletons' transfers into batches."""
    ranks = np.array([len(skeleton.points) for skeleton in skeletons])
    # Where each side of a block lies in an extended vector, and the point behind each place.
    start = np.concatenate([tree.start, tree.size[0] + np.cumsum(ranks) - ranks])
    size = np.concatenate([tree.size, ranks])
    point = np.concatenate([np.arange(tree.size[0]), *(s.points for s in skeletons)])

    def evaluate(rows: Indices, columns: Indices) -> Panel:
        # A block on the diagonal is its own mirror image, so half of it is stored.
        share = np.where((rows[0] <= columns) & (columns <= rows[-1]), 0.5, 1.0)
        return Panel(entries(point[rows], point[columns]) * share, rows, columns)

    places = list(_block_rows(blocks, start, size))
    groups = list(like_shapes(*np.array([[len(r), len(c)] for r, c in places]).T))
    couplings: list[MirroredBatch] = []
    for first in range(0, len(groups), _AT_ONCE):
        progress(first / len(groups))
        couplings += hc.parallel_map(
            lambda group: MirroredBatch([evaluate(*places[i]) for i in group]),
            groups[first : first + _AT_ONCE],
        )
    return NestedMatrix(len(point), list(_transfers(tree, skeletons, start)), couplings)


def _block_rows(
    blocks: Indices, start: Indices, size: Indices
) -> Iterator[tuple[Indices, Indices]]:
    """Join the blocks that share a side into wide panels, and yield their rows and columns."""
    blocks = blocks[:, size[blocks].all(axis=0)]
    # The longer side is shared, since each column costs an index.
    tall, other = np.where(size[blocks[0]] >= size[blocks[1]], blocks, blocks[::-1])
    order = np.lexsort([other, tall])
    sides, first = np.unique(tall[order], return_index=True)
    for side, others in zip(sides, np.split(other[order], first[1:]), strict=True):
        rows, columns = start[side] + np.arange(size[side]), ranges(start[others], size[others])
        pieces = min(1 + len(rows) * len(columns) // ENTRIES, len(columns))
        for piece in np.array_split(columns, pieces):
            yield rows, piece


def _transfers(tree: Tree, skeletons: Sequence[Skeleton], start: Indices) -> Iterator[Batch]:
    height = np.zeros(len(tree), np.intp)
    stages: dict[int, list[Panel]] = {}
    for cluster in reversed(range(len(tree))):
        child, transfer = tree.child[cluster], skeletons[cluster].transfer
        if child >= 0:
            height[cluster] = 1 + height[child : child + 2].max()
        if transfer.size:
            rows = start[len(tree) + cluster] + np.arange(transfer.shape[0])
            columns = start[cluster if child < 0 else len(tree) + child]
            panel = Panel(transfer, rows, columns + np.arange(transfer.shape[1]))
            stages.setdefault(int(height[cluster]), []).append(panel)
    for _, panels in sorted(stages.items()):
        for group in like_shapes(*np.array([panel.values.shape for panel in panels]).T):
            yield Batch([panels[i] for i in group])
