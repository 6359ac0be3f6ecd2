"""A covariance held as its full matrix."""

from functools import cached_property

import attrs
import numpy as np

import hybrid_core as hc


def _points(value: hc.Array) -> hc.Array:
    points = hc.as_points(value)
    needed, limit = 8 * len(points) ** 2, hc.usable_memory() / 2
    if needed > limit:
        raise hc.InputError(
            f"A dense covariance on {len(points):,} points needs {needed / 2**30:,.0f} GiB, more "
            f"than the {limit / 2**30:.1f} GiB it may take here. Use the fft covariance on a "
            "regular grid, or hmatrix on scattered points."
        )
    return points.copy()


@attrs.frozen(eq=False)
class DenseCovariance(hc.Covariance):
    """Any kernel on any points, at a cost in memory and time of their number squared.

    Parameters
    ----------
    kernel : Kernel
        The covariance function.
    points : array_like
        Of shape (n, d), or (n,) on a line.
    """

    kernel: hc.Kernel
    points: hc.Array = attrs.field(converter=_points, repr=lambda p: f"<{len(p)} points>")

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.kernel, hc.Kernel):
            raise hc.InputError(f"kernel is {type(self.kernel).__name__}, not a Kernel.")
        self.kernel(self.points[:1], self.points[:1])  # fails now if it does not suit the points

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.points)

    def apply(self, x: hc.Array) -> hc.Array:
        """Return Q x."""
        return self._matrix @ x

    def apply_block(self, block: hc.Array) -> hc.Array:
        """Return Q times the columns of `block`."""
        return self._matrix @ block

    def diagonal(self) -> hc.Array:
        """Return the variances."""
        return self.kernel.diagonal(self.points)

    @cached_property
    def _matrix(self) -> hc.Array:
        matrix, height = np.empty((self.size, self.size)), max(16, 2**17 // self.size)

        def fill(first: int) -> None:
            rows = slice(first, first + height)
            band = self.kernel(self.points[rows], self.points[first:])
            matrix[rows, first:], matrix[first:, rows] = band, band.T

        hc.parallel_map(fill, range(0, self.size, height))
        return matrix
