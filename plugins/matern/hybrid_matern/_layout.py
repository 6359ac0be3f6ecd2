"""How a grid's cells are laid out for the transforms, and shared among processes."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import attrs
import numpy as np

import hybrid_core as hc

Exchange = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], None]


@attrs.frozen(eq=False)
class Box:
    """Axis lengths that hold the cells in C order. Row i of `steps` is the move along axis i."""

    shape: tuple[int, ...]
    steps: hc.Array

    @classmethod
    def of(cls, grid: hc.Grid) -> "Box":
        return cls(grid.shape, np.diag(grid.spacing))

    @classmethod
    def for_slabs(cls, grid: hc.Grid) -> "Box":
        """Three axes, of which the last two are long if they can be. It may hold spare cells."""
        moves = np.diag(grid.spacing)
        axes = [(n, move) for n, move in zip(grid.shape, moves, strict=True) if n > 1]
        if len(axes) < 2:
            # One line cannot be shared, so fold it: a Toeplitz matrix is block Toeplitz too.
            move, width = moves[np.argmax(grid.shape)], math.isqrt(grid.size) + 1
            axes = [(math.ceil(grid.size / width), width * move), (width, move)]
        shape, steps = zip(*[(1, np.zeros(grid.ndim)), *axes][-3:], strict=True)
        return cls(shape, np.array(steps))


@attrs.frozen
class Group:
    """The processes that share a product, as `Covariance.split_product` describes them.

    The default is one process alone.
    """

    rank: int = 0
    size: int = 1
    exchange: Exchange = lambda outgoing, incoming: np.copyto(incoming[0], outgoing[0])

    def runs(self, count: int) -> list[slice]:
        """Each rank's share of `count` items."""
        return even_runs(count, self.size)

    def own(self, count: int) -> slice:
        return self.runs(count)[self.rank]

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The largest of each entry of `values` over the ranks."""
        everyone = np.empty((self.size, *values.shape), values.dtype)
        self.exchange([values] * self.size, list(everyone))
        return everyone.max(axis=0)

    def by_columns(self, rows: np.ndarray, counts: Sequence[int]) -> np.ndarray:
        """This rank's share of the columns of a matrix, of which rank i has ``counts[i]`` rows."""
        if self.size == 1:
            return rows
        outgoing = [rows[:, run] for run in self.runs(rows.shape[1])]
        columns = np.empty((sum(counts), outgoing[self.rank].shape[1]), rows.dtype)
        self.exchange(outgoing, np.split(columns, np.cumsum(counts)[:-1]))
        return columns


def even_runs(count: int, parts: int) -> list[slice]:
    """Cut range(count) into `parts` runs whose lengths differ by at most one."""
    return [slice(*ends) for ends in pairwise(-(-count * i // parts) for i in range(parts + 1))]
