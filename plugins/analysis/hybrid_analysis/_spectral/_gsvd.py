"""Van Loan's generalized SVD, and the solutions and criteria that follow from it."""

import numbers

import attrs
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._factor import refuse_large, square_root
from ._picard import Picard

_EPSILON = float(np.finfo(float).eps)


@attrs.frozen(init=False, eq=False, repr=False)
class GSVD:
    """The generalized SVD of a problem: ``A V = U diag(values)``.

    The columns of U are orthonormal under the inverse of R, and those of V under the inverse of Q
    (Van Loan 1976; Chung and Saibaba 2017, section 2.3). With no prior and no noise it is the
    SVD of A. It is thin: there are p = min(m, n) components, or fewer if Q is singular.

    Parameters
    ----------
    problem : hybrid_core.Problem
        What to factor. Any forward model and prior will do: both are made dense. A nonlinear
        model, bounds and weights are refused.
    max_size : int
        The problem is refused if A or Q has more entries than a square of this side. The time
        grows as its cube.

    Attributes
    ----------
    problem : hybrid_core.Problem
        What was factored.
    values : ndarray
        The p generalized singular values, largest first.
    left : ndarray
        U, of shape (m, p).
    right : ndarray
        V, of shape (n, p).
    coefficients : ndarray
        The data's p components, ``U' R^-1 (d - A mean)``.

    Examples
    --------
    >>> import hybrid_core as hc
    >>> problem = hc.Problem([[3, 0], [0, 1]], [6, 2], prior=[[1, 0], [0, 4]])
    >>> gsvd = GSVD(problem)
    >>> gsvd.values
    array([3., 2.])
    >>> gsvd.tikhonov(1.0)
    array([1.8, 1.6])
    """

    problem: hc.Problem
    values: hc.Array
    left: hc.Array
    right: hc.Array
    coefficients: hc.Array
    _dual: hc.Array  # Q^-1 V
    _outside: float  # the squared norm of the whitened data that U does not span

    def __init__(self, problem: hc.Problem, *, max_size: int = 4096) -> None:
        if not isinstance(problem, hc.Problem):
            raise hc.InputError(
                f"problem is a {type(problem).__name__}. Give Problem(forward, data, prior=...)."
            )
        forward = problem.forward
        if not isinstance(forward, hc.ForwardModel) or problem.bounds:
            raise hc.InputError(
                "The GSVD describes a linear problem without bounds. Solve this one, and give "
                "result.linearized."
            )
        if problem.weights is not None:
            raise hc.InputError(
                "The GSVD takes no weights. Drop the rows of weight 0, and divide each other "
                "standard deviation by the square root of its weight."
            )
        if min(problem.shape) == 0:
            raise hc.InputError(f"forward has shape {problem.shape}: there is nothing to factor.")
        refuse_large(problem.shape, hc.as_count(max_size, "max_size"))
        root, inverse_root = square_root(problem.prior)
        if root.size == 0:
            raise hc.InputError("prior is zero, so the answer is the mean whatever the data.")
        whitened = problem.whiten(hc.as_array(forward.apply_block(root), "forward's matrix"))
        u, values, vt = scipy.linalg.svd(whitened, full_matrices=False, overwrite_a=True)
        b = problem.whiten(problem.data - forward.apply(np.array(problem.mean)))
        g = u.T @ b
        outside = float(np.sum((b - u @ g) ** 2)) if len(g) < len(b) else 0.0
        left = _unwhiten(problem, u)
        self.__attrs_init__(problem, values, left, root @ vt.T, g, inverse_root @ vt.T, outside)

    @property
    def rank(self) -> int:
        """How many values stand above rounding. The others count as zero in every solution."""
        floor = _EPSILON * max(self.problem.shape) * self.values[0]
        return int(np.count_nonzero(self.values > floor))

    def filtered(self, filter_factors: ArrayLike) -> hc.Array:
        """Return ``mean + V diag(filter_factors / values) coefficients``, for any p factors."""
        factors, r = hc.as_vector(filter_factors, "filter_factors", len(self.values)), self.rank
        weights = factors[:r] * self.coefficients[:r] / self.values[:r]
        return self.problem.mean + self.right[:, :r] @ weights

    def tikhonov(self, regularization: float) -> hc.Array:
        """Return the MAP estimate, whose filter is sigma^2 / (sigma^2 + lambda^2)."""
        if np.ndim(regularization):
            raise hc.InputError("regularization must be one number. Loop to try several.")
        return self.filtered(self._filter(regularization)[0])

    def truncated(self, count: int) -> hc.Array:
        """Return the solution that keeps the first `count` components whole, and no others."""
        if not isinstance(count, numbers.Integral) or not 0 <= count <= len(self.values):
            raise hc.InputError(
                f"count must be a whole number from 0 to {len(self.values)}, not {count!r}."
            )
        return self.filtered(np.arange(len(self.values)) < count)

    def filter_factors(self, solution: ArrayLike) -> hc.Array:
        """Return the p factors for which `filtered` gives `solution`.

        Every iterate of every projection has such factors: pass ``step.solution`` or
        ``result.solution``. A component that the data lack has no factor, and gets 0.
        """
        change = hc.as_vector(solution, "solution", self.problem.shape[1]) - self.problem.mean
        g = self.coefficients
        present = np.abs(g) > _EPSILON * np.linalg.norm(g)
        return np.divide(self.values * (change @ self._dual), g, np.zeros(len(g)), where=present)

    def gcv(self, regularization: ArrayLike) -> hc.Array:
        """Return the whole problem's GCV function, ``n |r|^2 / trace(I - H)^2``, at each lambda.

        Here r is the whitened residual and H the influence matrix. The function is infinite
        where the fit leaves no freedom.
        """
        (m, n), removed = self.problem.shape, self._filter(regularization)[1]
        freedom = m - len(self.values) + removed.sum(axis=-1)
        values = np.full(np.shape(freedom), np.inf)
        return np.divide(n * self._square(removed), freedom**2, values, where=freedom**2 > 0)[()]

    def upre(self, regularization: ArrayLike) -> hc.Array:
        """Return the whole problem's UPRE, ``(|r|^2 + 2 trace(H)) / m - 1``, at each lambda.

        It takes the stated noise at its word.
        """
        if self.problem.noise is None:
            raise hc.InputError(
                "upre needs the size of the noise. Give the problem noise=<standard deviation>, "
                "or use gcv."
            )
        kept, removed = self._filter(regularization)
        return (self._square(removed) + 2 * kept.sum(axis=-1)) / self.problem.shape[0] - 1

    def picard(self) -> Picard:
        """Return the data of a discrete Picard plot."""
        return Picard(self.values, np.abs(self.coefficients))

    def _filter(self, regularization: ArrayLike) -> tuple[hc.Array, hc.Array]:
        """Tikhonov's factors and one minus them, without cancellation, along a new last axis."""
        lambdas = hc.as_array(regularization, "regularization")[..., None]
        if (lambdas < 0).any():
            raise hc.InputError(f"regularization must be 0 or more, not {lambdas.min()}.")
        felt = np.arange(len(self.values)) < self.rank
        size = np.where(felt, np.hypot(self.values, lambdas), 1.0)
        return np.where(felt, self.values / size, 0) ** 2, np.where(felt, lambdas / size, 1) ** 2

    def _square(self, removed: hc.Array) -> hc.Array:
        return removed**2 @ self.coefficients**2 + self._outside

    def __repr__(self) -> str:
        (m, n), values = self.problem.shape, self.values
        return f"GSVD({m} data, {n} unknowns, values from {values[0]:.3g} to {values[-1]:.3g})"


def _unwhiten(problem: hc.Problem, block: hc.Array) -> hc.Array:
    if isinstance(problem.noise, hc.NoiseCovariance):
        return problem.noise.matrix @ problem.whiten_adjoint(block)  # W^-1 = R W'
    return problem.noise_std[:, None] * block
