"""Separable covariances, such as time by space."""

from functools import cached_property

import attrs
import numpy as np

import hybrid_core as hc

_MOST_FACTORED = 1024  # rows of a factor that is held and diagonalised as a matrix: 8 MiB
# A negative eigenvalue is put up with, as a share of the largest, if single precision could have
# made it, or if it is within this many times the factors' accuracy.
_ROUNDING, _ACCURACY_MARGIN = 1e-6, 10


@attrs.frozen(eq=False)
class Kronecker(hc.Covariance):
    """The Kronecker product of two covariances, as `numpy.kron` orders it.

    A field has shape (first.size, second.size) and is flattened in C order. For one map after
    another in time, `first` is over the times and `second` over the cells. Nest it for more
    factors.

    Parameters
    ----------
    first, second : Covariance, array, sparse matrix or linear operator
        The covariances along the slow index and along the fast one.

    Examples
    --------
    >>> Kronecker([[1.0, 0.5], [0.5, 1.0]], 2 * np.eye(2)).apply(np.array([1.0, 0.0, 0.0, 0.0]))
    array([2., 0., 1., 0.])
    """

    first: hc.Covariance = attrs.field(converter=hc.as_covariance)
    second: hc.Covariance = attrs.field(converter=hc.as_covariance)

    @property
    def size(self) -> int:
        """The product of the factors' sizes."""
        return self.first.size * self.second.size

    @property
    def accuracy(self) -> float:
        """The relative error of a product beyond rounding."""
        return self.first.accuracy + self.second.accuracy

    def apply(self, x: hc.Array) -> hc.Array:
        """Return Q x."""
        field = np.reshape(x, (self.first.size, self.second.size))
        half = self._times(self.second, field.T)
        return self._times(self.first, half.T).reshape(-1)

    def diagonal(self) -> hc.Array:
        """Return the variances."""
        return np.outer(self.first.diagonal(), self.second.diagonal()).reshape(-1)

    def sample(self, count: int = 1, rng: np.random.Generator | int | None = None) -> hc.Array:
        """Draw fields from N(0, Q), one in each row of an array of shape (count, size).

        If one factor has at most 1,024 rows, its square root mixes samples of the other.
        """
        count, (small, large) = hc.as_count(count, "count"), self._by_size
        if small.size > _MOST_FACTORED:
            return hc.Covariance.sample(self, count, rng)
        fields = self._root @ large.sample(count * small.size, rng).reshape(count, small.size, -1)
        return (fields if small is self.first else fields.transpose(0, 2, 1)).reshape(count, -1)

    def _times(self, factor: hc.Covariance, block: hc.Array) -> hc.Array:
        # A short factor meets thousands of columns, and one matrix product beats a loop over them.
        if factor is self._by_size[0] and factor.size <= _MOST_FACTORED:
            return self._small_matrix @ block
        return factor.apply_block(block)

    @property
    def _by_size(self) -> list[hc.Covariance]:
        return sorted([self.first, self.second], key=lambda factor: factor.size)

    @cached_property
    def _small_matrix(self) -> hc.Array:
        small = self._by_size[0]
        return small.apply_block(np.eye(small.size))

    @cached_property
    def _root(self) -> hc.Array:
        values, vectors = np.linalg.eigh(self._small_matrix)
        if values[0] < -max(_ROUNDING, _ACCURACY_MARGIN * self.accuracy) * values[-1]:
            raise hc.InputError(
                f"A factor has eigenvalues from {values[0]:.3g} to {values[-1]:.3g}, so it is not "
                "positive semi-definite and cannot be sampled. Check the kernel."
            )
        return vectors * np.sqrt(np.maximum(values, 0.0))
