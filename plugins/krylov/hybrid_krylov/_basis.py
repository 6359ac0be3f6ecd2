"""A growing set of long vectors."""

import math

import numpy as np

import hybrid_core as hc
from hybrid_native import dot, project_out, scale_and_add, variant

# OpenBLAS wakes its own threads for a matrix of 460,800 values or a vector of over 10,000, and
# those then spin on the cores that the next FFT needs. Fixed tiles also fix the order of summation.
_TILE, _WIDTH = 240_000, 10_000
_CACHED = 2**17  # values; a smaller basis is read from the cache either way


class Basis:
    """Vectors of one length, stored in tiles so that growing never copies and threads can share.

    A panel holds a fixed number of vectors, as one contiguous tile for each span of their entries.
    If it is `blended`, it also keeps two random combinations of its vectors.
    """

    def __init__(self, length: int, blended: bool = False) -> None:
        self.count = 0
        self.length = length
        self._rows = min(512, max(_TILE // _WIDTH, _TILE // max(length, 1)))
        spans = max(1, math.ceil(length * self._rows / _TILE))
        width = max(1, math.ceil(length / spans))
        self._spans = [slice(i * width, (i + 1) * width) for i in range(spans)]
        self._panels: list[list[hc.Array]] = []
        self._whole: list[hc.Array] = []  # the same panels, each as one array
        self._blends = [(np.zeros(length), 1.0) for _ in range(2 * blended)]  # each with its scale
        self._rng = np.random.default_rng(0)

    def append(self, vector: hc.Array, factor: float = 1.0) -> None:
        """Store `factor` times `vector`."""
        row = self.count % self._rows
        if row == 0:
            panel = np.empty(self._rows * self.length)
            self._whole.append(panel)
            tiles = (panel[self._rows * s.start : self._rows * s.stop] for s in self._spans)
            self._panels.append([tile.reshape(self._rows, -1) for tile in tiles])
        for span, tile in zip(self._spans, self._panels[-1], strict=True):
            np.multiply(vector[span], factor, out=tile[row])
        self.count += 1
        for j, (blend, scale) in enumerate(self._blends):
            # The blend is kept over its newest weight, so that one pass updates it.
            weight = factor * self._rng.choice([-1.0, 1.0]) * self._rng.uniform(0.5, 1.5)
            scale_and_add(blend, scale / weight, vector)
            self._blends[j] = blend, weight

    def forget_blends(self) -> None:
        self._blends = []

    def sampled_overlap(self, x: hc.Array) -> hc.Array | None:
        """Two numbers that are about as large as the norm of `inner`, for far less work."""
        if not self._blends:
            return None
        return np.array([scale * dot(blend, x) for blend, scale in self._blends])

    def vector(self, index: int) -> hc.Array:
        """A copy of one vector."""
        panel, row = divmod(index, self._rows)
        return np.concatenate([tile[row] for tile in self._panels[panel]])

    def inner(self, x: hc.Array) -> hc.Array:
        """The inner product of each vector with `x`."""
        if self.count == 0:
            return np.zeros(0)

        def over(i: int) -> hc.Array:
            # np.dot lets other threads run meanwhile, which @ does not for so short a result.
            part = x[self._spans[i]]
            return np.concatenate([np.dot(tile, part) for tile in self._tiles(i, self.count)])

        return sum(hc.parallel_map(over, range(len(self._spans))), np.zeros(self.count))

    def add_to(self, x: hc.Array, weights: hc.Array) -> hc.Array:
        """Add a combination of the leading vectors to `x`, in place, and return `x`."""

        def over(i: int) -> None:
            part = x[self._spans[i]]
            for j, tile in enumerate(self._tiles(i, len(weights))):
                part += np.dot(weights[j * self._rows : (j + 1) * self._rows], tile)

        hc.parallel_map(over, range(len(self._spans)))
        return x

    def project_out(self, x: hc.Array, dual: "Basis") -> hc.Array:
        """Take from `x` each vector times its `dual`'s inner product with `x`, and return those.

        The compiled kernel reads each vector once for both, which halves the time on a large basis.
        """
        if self.count * self.length < _CACHED or variant() == "plain" or not x.flags.c_contiguous:
            inner = dual.inner(x)
            self.add_to(x, -inner)
            return inner
        return project_out(x, self._whole, dual._whole, self.count, self._spans[0].stop)

    def combine(self, weights: hc.Array) -> hc.Array:
        """A combination of the leading vectors."""
        return self.add_to(np.zeros(self.length), weights)

    def gram(self, weights: hc.Array) -> hc.Array:
        """The inner products of all the vectors, with a weight for each entry."""

        def over(i: int) -> hc.Array:
            rows = np.concatenate(self._tiles(i, self.count)) * np.sqrt(weights[self._spans[i]])
            return rows @ rows.T

        return np.asarray(sum(hc.parallel_map(over, range(len(self._spans)))))

    def columns(self) -> hc.Array:
        """A copy of all the vectors, as the columns of an array."""
        return np.reshape([self.vector(j) for j in range(self.count)], (-1, self.length)).T

    def _tiles(self, span: int, count: int) -> list[hc.Array]:
        """One span of the first `count` vectors."""
        firsts = range(0, count, self._rows)
        return [self._panels[j // self._rows][span][: count - j] for j in firsts]
