"""A growing set of long vectors."""

import numpy as np

import hybrid_core as hc

# Values in one matrix-vector product. OpenBLAS starts its own threads above 460,800, and those
# then spin on the cores that the next FFT needs. Fixed tiles also fix the order of summation.
_TILE = 2**18


def dot(x: hc.Array, y: hc.Array) -> float:
    """The inner product, without waking BLAS's threads."""
    return float(x @ y if x.size < 10_000 else np.einsum("i,i->", x, y))


class Basis:
    """Vectors of one length, stored in panels so that growing never copies."""

    def __init__(self, length: int) -> None:
        self.count = 0
        self._length = length
        self._rows = min(512, max(16, _TILE // max(length, 1)))
        width = _TILE // self._rows
        self._tiles = [slice(first, first + width) for first in range(0, max(length, 1), width)]
        self._panels: list[hc.Array] = []

    def append(self, vector: hc.Array, factor: float = 1.0) -> None:
        """Store `factor` times `vector`."""
        row = self.count % self._rows
        if row == 0:
            self._panels.append(np.empty((self._rows, self._length)))
        np.multiply(vector, factor, out=self._panels[-1][row])
        self.count += 1

    def vector(self, index: int) -> hc.Array:
        """A view of one vector."""
        return self._panels[index // self._rows][index % self._rows]

    def inner(self, x: hc.Array) -> hc.Array:
        """The inner product of each vector with `x`."""
        if self.count == 0:
            return np.zeros(0)
        panels = self._first(self.count)
        parts = hc.parallel_map(
            lambda tile: np.concatenate([panel[:, tile] @ x[tile] for panel in panels]), self._tiles
        )
        return np.sum(parts, axis=0)

    def add_to(self, x: hc.Array, weights: hc.Array) -> hc.Array:
        """Add a combination of the leading vectors to `x`, in place, and return `x`."""
        panels = self._first(len(weights))

        def add(tile: slice) -> None:
            for i, panel in enumerate(panels):
                x[tile] += weights[i * self._rows : (i + 1) * self._rows] @ panel[:, tile]

        hc.parallel_map(add, self._tiles)
        return x

    def combine(self, weights: hc.Array) -> hc.Array:
        """A combination of the leading vectors."""
        return self.add_to(np.zeros(self._length), weights)

    def columns(self) -> hc.Array:
        """A copy of all the vectors, as the columns of an array."""
        return np.concatenate([np.empty((0, self._length)), *self._first(self.count)]).T

    def _first(self, count: int) -> list[hc.Array]:
        return [self._panels[i // self._rows][: count - i] for i in range(0, count, self._rows)]
