"""The statement of an inverse problem."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

from ._adapters import Identity, as_covariance, as_symmetric
from ._arrays import Array, as_array, as_vector
from ._bounds import Bounds, as_bounds
from ._covariance import Covariance
from ._errors import InputError
from ._nonlinear import as_model
from ._penalty import Penalty

_LEAST_WEIGHT = 1e-14  # stands in for 0 where a weight divides a correlated variance


@attrs.frozen(init=False, eq=False)
class NoiseCovariance:
    """A full noise covariance R, to give as ``noise`` when errors are correlated.

    Parameters
    ----------
    matrix : array_like or sparse matrix
        Symmetric positive definite, of shape (m, m). It is factored once, densely.
    """

    matrix: Array = attrs.field(repr=lambda matrix: f"<{len(matrix)} x {len(matrix)}>")
    _factor: Array = attrs.field(repr=False, init=False)

    def __init__(self, matrix: Any) -> None:
        matrix = as_symmetric(matrix, "The noise covariance")
        self.__attrs_init__(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix.copy())
        try:
            object.__setattr__(self, "_factor", scipy.linalg.cholesky(self.matrix, lower=True))
        except np.linalg.LinAlgError:
            raise InputError(
                "The noise covariance is not positive definite. Add a variance for the "
                "uncorrelated part of the noise to its diagonal."
            ) from None


@attrs.frozen(init=False, eq=False, repr=False)
class Problem:
    """Find s from d = A s + e, with e ~ N(0, R) and s ~ N(mean, Q / lambda^2).

    Parameters
    ----------
    forward : ForwardModel, NonlinearModel, array, sparse matrix or linear operator
        A, of shape (m, n). SciPy and PyLops operators go in as they are.
    data : array_like
        d: m values.
    prior : Covariance, array, sparse matrix or linear operator, optional
        Q, of size n. The default is the identity.
    mean : float or array_like
        The centre of the prior: one value or n.
    noise : float, array_like or NoiseCovariance, optional
        Standard deviations, one or m, or a full R. The default is white noise of unknown size.
    bounds : (lower, upper), optional
        Limits on s. Each is None, a number or n numbers. The mean may lie outside them.
    weights : array_like, optional
        m numbers from 0 to 1, each of which divides its datum's variance. 0 leaves the datum out.

    Notes
    -----
    The attributes hold the checked forms: interfaces, and flat read-only float64 vectors.
    """

    forward: Any  # a ForwardModel or a NonlinearModel
    data: Array
    prior: Covariance
    mean: Array
    noise: Array | NoiseCovariance | None
    bounds: Bounds | None
    weights: Array | None

    def __init__(
        self,
        forward: Any,
        data: ArrayLike,
        *,
        prior: Any = None,
        mean: ArrayLike = 0.0,
        noise: ArrayLike | NoiseCovariance | None = None,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        forward = as_model(forward)
        m, n = forward.shape
        data = as_vector(data, "data")
        if data.size != m:
            raise InputError(f"data has {data.size} values, but forward has {m} rows.")
        prior = Identity(n) if prior is None else as_covariance(prior)
        if prior.size != n:
            raise InputError(f"prior has size {prior.size}, but forward has {n} columns.")
        self.__attrs_init__(
            forward,
            _spread(data, "data", m),
            prior,
            _spread(mean, "mean", n),
            _noise(noise, m),
            as_bounds(bounds, n),
            _weights(weights, m),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of data and unknowns."""
        return self.data.size, self.mean.size

    @property
    def data_count(self) -> int:
        """The number of data that count, which leaves out those of weight 0."""
        return self.data.size if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def noise_std(self) -> Array:
        """The stated standard deviation of each datum; ones if none was stated."""
        if isinstance(self.noise, NoiseCovariance):
            return np.sqrt(np.diagonal(self.noise.matrix))
        return np.ones(self.data.size) if self.noise is None else self.noise

    def whiten(self, r: Array) -> Array:
        """Return W r, where W'W is the inverse of R, as a new array.

        `r` has shape (m,) or (m, count). R includes the weights.
        """
        return self._whiten(r, transpose=False)

    def whiten_adjoint(self, r: Array) -> Array:
        """Return W' r, so that ``whiten_adjoint(whiten(r))`` is the inverse of R times `r`."""
        return self._whiten(r, transpose=True)

    def _whiten(self, r: Array, transpose: bool) -> Array:
        if isinstance(self.noise, NoiseCovariance):
            return scipy.linalg.solve_triangular(
                self._factor, r, trans=int(transpose), lower=True, check_finite=False
            )
        if self.weights is not None:
            return (r.T * self._factor).T
        return np.array(r, dtype=float) if self.noise is None else (r.T / self.noise).T

    @cached_property
    def _factor(self) -> Array:
        """The Cholesky factor of a full R, or the diagonal of W."""
        weights = np.ones(self.data.size) if self.weights is None else self.weights
        if not isinstance(self.noise, NoiseCovariance):
            return np.sqrt(weights) / self.noise_std
        if self.weights is None:
            return self.noise._factor
        # The further error of a doubtful datum is its own, and is not correlated with the others.
        further = self.noise_std**2 * (1 / np.maximum(weights, _LEAST_WEIGHT) - 1)
        return scipy.linalg.cholesky(self.noise.matrix + np.diag(further), lower=True)

    def __repr__(self) -> str:
        return f"Problem({self.shape[0]} data, {self.shape[1]} unknowns, prior={self.prior!r})"


def with_inverse(problem: Problem, *, exact: bool) -> Problem:
    """`problem`, with the exact or the quick products if its prior is a penalty."""
    prior = problem.prior
    other = prior.with_inverse(exact=exact) if isinstance(prior, Penalty) else prior
    return problem if other is prior else attrs.evolve(problem, prior=other)


def _spread(value: ArrayLike, name: str, size: int) -> Array:
    """A read-only copy of one value or `size` values, with length `size`."""
    vector = as_vector(value, name)
    if vector.size not in (1, size):
        raise InputError(f"{name} has {vector.size} values. Give one, or {size}.")
    owner = vector if vector.base is None else vector.base
    if not (isinstance(owner, np.ndarray) and owner.flags.owndata and not owner.flags.writeable):
        vector = vector.copy()  # that of another problem cannot change, and is shared
        vector.flags.writeable = False
    return np.broadcast_to(vector, size)


def _weights(value: ArrayLike | None, m: int) -> Array | None:
    if value is None:
        return None
    weights = _spread(value, "weights", m)
    if (outside := (weights < 0) | (weights > 1)).any():
        first = np.argmax(outside)
        raise InputError(f"weights is {weights[first]} at index {first}, but must be from 0 to 1.")
    return weights


def _noise(noise: Any, m: int) -> Array | NoiseCovariance | None:
    if noise is None:
        return None
    if isinstance(noise, NoiseCovariance):
        if len(noise.matrix) != m:
            raise InputError(f"noise covers {len(noise.matrix)} data, but there are {m}.")
        return noise
    if scipy.sparse.issparse(noise) or (m > 1 and as_array(noise, "noise").shape == (m, m)):
        raise InputError(
            "noise is a matrix, but it takes standard deviations. For a full covariance, "
            "give noise=NoiseCovariance(matrix)."
        )
    std = _spread(noise, "noise", m)
    if (std <= 0).any():
        first = np.argmax(std <= 0)
        raise InputError(
            f"noise is {std[first]} at index {first}. A standard deviation must be above 0."
        )
    return std
