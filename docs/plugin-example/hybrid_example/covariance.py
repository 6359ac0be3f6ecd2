import math

import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class RandomWalk(hc.Covariance):
    """A random walk along each axis of a grid: Q = C C', where C takes running sums."""

    grid: hc.Grid

    @property
    def size(self) -> int:
        return math.prod(self.grid.shape)

    def apply(self, x: hc.Array) -> hc.Array:
        field = x.reshape(self.grid.shape)
        for axis in range(field.ndim):
            from_the_end = np.flip(np.flip(field, axis).cumsum(axis), axis)
            field = from_the_end.cumsum(axis)
        return field.ravel()

    def diagonal(self) -> hc.Array:
        return np.prod(np.indices(self.grid.shape) + 1.0, axis=0).ravel()
