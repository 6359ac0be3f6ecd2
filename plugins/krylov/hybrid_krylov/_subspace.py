"""A run on any subspace, for which a subclass supplies only the next direction."""

import copy
from abc import abstractmethod
from collections.abc import Callable

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from ._basis import Basis
from ._gengk import Distance, memory_for, sampled_cells
from ._operators import Operators
from ._projections import LSQR
from ._space import Space

_SOLVED = 1e-13  # a gradient below this, relative to its two terms or the first one, is rounding


@attrs.define
class _Shared:
    """What a run and its probes have in common."""

    limit: float
    held: int = 0  # bytes
    regularization: float | None = None
    adjoint_checked: bool = False


class SubspaceRun(hc.Bidiagonalization):
    """A hybrid method on any subspace. A subclass writes `direction`, and holds no other state.

    The run orthogonalises the directions in the prior's norm, keeps the small problem, and starts
    the probes that the default rule needs. A step takes one product each with Q and A, besides
    those of `direction`. It does not know how far it is from the optimum.

    Parameters
    ----------
    problem : Problem
        What to solve.
    memory_limit : float, optional
        Bytes that the bases may take, those of probes included. The run ends there unconverged.
        The default is as for `GenGK`.

    Attributes
    ----------
    operators : Operators
        The problem's products, whitened and counted.
    """

    def __init__(self, problem: hc.Problem, memory_limit: float | None = None) -> None:
        self._open(Operators(problem), memory_limit)

    def _open(self, operators: Operators, memory_limit: float | None, dual: bool = False) -> None:
        self.operators, self._shared = operators, _Shared(memory_for(memory_limit))
        self._is_probe, self._dual = False, dual
        self._reset(operators.departure())

    def _reset(self, b: hc.Array) -> None:
        """Begin from the whitened data `b`."""
        cells = sampled_cells(self.operators)[0]
        self._space = Space(self.operators, b, cells, self._dual)
        self._next: tuple[hc.Array, hc.Array, hc.Array] | hc.Stop | None = None
        self._rotated = self._rotation(0)
        self._steepest = 0.0

    @property
    def regularization(self) -> float | None:
        """The latest lambda that was chosen, or None before the first step."""
        return self._shared.regularization

    @abstractmethod
    def direction(self) -> hc.Array:
        """Return the y, of shape (n,), for which the subspace is to gain Q y.

        If that adds nothing, the `gradient` is taken, and the run ends if that does not either.
        """

    def gradient(self, regularization: float | None = None) -> hc.Array:
        """Return A' R^-1 (d - A s) - lambda^2 Q^-1 (s - mean), for the latest s at this lambda.

        The default is the latest lambda. It takes one product with A'.
        """
        value = (self.regularization or 0.0) if regularization is None else regularization
        self._check_adjoint()
        space, x = self._space, self._minimizer(value)
        gradient = space.residual(x)
        if not space.dual:
            gradient = np.array(self.operators.adjoint(gradient))
        size = np.abs(gradient).max()
        self._steepest = max(self._steepest, size)
        space.given.add_to(gradient, -(value**2) * x)
        return gradient * (np.abs(gradient).max() > _SOLVED * (size if value else self._steepest))

    def newest_residual(self) -> hc.Array:
        """Return the newest vector of the orthonormal basis of the whitened data and fits."""
        return self._space.left.vector(self._space.size)

    @property
    def bidiagonal(self) -> hc.Bidiagonal:
        """The small problem after the steps so far, rotated."""
        return self._rotated[0]

    @property
    def products(self) -> int:
        """The number of products with A, A' and Q so far, probes included."""
        return self.operators.products

    @property
    def ended(self) -> hc.Stop | None:
        """Why no further step can be taken, or None. Only the next direction can show that."""
        if self._next is None:
            try:
                with hc.one_blas_thread():
                    self._next = self._prepared()
            except hc.InputError as error:
                raise hc.InputError(f"At step {self._space.size + 1}: {error}") from error
            if isinstance(self._next, hc.Stop) and self._next.converged:
                self._rotated[0].alphas[-1] = 0.0
        return self._next if isinstance(self._next, hc.Stop) else None

    def steer(self, regularization: float, coefficients: hc.Array) -> None:
        """Hear the latest lambda. A probe hears that of the run which started it."""
        if not self._is_probe:
            self._shared.regularization = regularization

    def extend(self) -> None:
        """Take one more step."""
        if self.ended is None and isinstance(self._next, tuple):
            with hc.one_blas_thread():
                self._space.add(*self._next)
                self._shared.held += self._space.bytes_per_step
                self._next, self._rotated = None, self._rotation(self._space.size)

    def solution(self, coefficients: hc.Array) -> hc.Array:
        """Return mean + Q Y x, where x are the `coefficients` before their rotation."""
        mean = self.operators.problem.mean
        return mean + self._space.field(self._unrotated(coefficients))

    def dual_solution(self, coefficients: hc.Array) -> hc.Array:
        """Return Y x."""
        return self._space.source(self._unrotated(coefficients))

    def probe(self, index: int) -> hc.Bidiagonalization:
        """Start a run of the same kind from random signs that `index` seeds."""
        probe = copy.copy(self)
        probe._is_probe = True
        probe._reset(self.operators.signs(index))
        return probe

    def sketch(self) -> hc.Array:
        """Return up to 512 rows of the rotated directions, chosen at random."""
        return np.reshape(self._space.sampled, (self._space.size, -1)).T @ self._rotated[1]

    def error_against(self, truth: hc.Array) -> Callable[[hc.Array], float]:
        """Return z -> norm(solution(z) - truth), which keeps a copy of the directions."""
        fields = Basis(truth.size)
        distance = Distance(self.operators, fields, truth - self.operators.problem.mean)

        def error(z: hc.Array) -> float:
            for j in range(fields.count, len(z)):
                fields.append(self._space.field(np.eye(1, j + 1, j)[0]))
            return distance(self._unrotated(z))

        return error

    def _check_adjoint(self) -> None:
        """Check it on first use, since some subspaces never need it."""
        if not self._shared.adjoint_checked:
            self._shared.adjoint_checked = True
            self.operators.check_adjoint()

    def _prepared(self) -> tuple[hc.Array, hc.Array, hc.Array] | hc.Stop:
        space, shared = self._space, self._shared
        if not space.beta:
            return self._exhausted()
        if space.size and shared.held + 2 * space.bytes_per_step > shared.limit:
            reason = f"the basis reached its memory limit of {shared.limit / 2**20:.4g} MiB"
            return hc.Stop(reason, converged=False, code="memory-limit")
        if space.size == self.operators.shape[0 if space.dual else 1]:
            return self._exhausted()
        direction = hc.as_vector(self.direction(), "The direction", space.given.length)
        return space.prepare(direction) or self._after_breakdown()

    def _after_breakdown(self) -> tuple[hc.Array, hc.Array, hc.Array] | hc.Stop:
        """One lambda may be solved by luck, so the gradient is tried at a second too."""
        for value in None, self.bidiagonal.scale:
            if found := self._space.prepare(self.gradient(value)):
                return found
        return self._exhausted()

    def _exhausted(self) -> hc.Stop:
        if self._space.size:
            return hc.Stop("the subspace is exhausted", code="exhausted")
        return hc.Stop("the data add nothing to the prior mean", code="no-data")

    def _minimizer(self, regularization: float) -> hc.Array:
        """The x of the latest step."""
        small, turn = self._rotated
        return turn @ hc.Subproblem(LSQR(), small).coefficients(regularization)

    def _unrotated(self, z: hc.Array) -> hc.Array:
        # An earlier rotation costs less to make again than all of them would to keep.
        return (self._rotated if len(z) == self._space.size else self._rotation(len(z)))[1] @ z

    def _rotation(self, steps: int) -> tuple[hc.Bidiagonal, hc.Array]:
        """The small problem after `steps`, and what turns its coefficients into x."""
        matrix, root = self._space.matrix[: steps + 1, :steps], self._penalty_root(steps)
        if root is not None:
            matrix = scipy.linalg.solve_triangular(root, matrix.T, trans="T").T
        right = self._space.beta * np.eye(1, steps + 1)[0]
        small, turn = hc.Bidiagonal.rotated(matrix, right, self.operators.data_count)
        turn = turn if root is None else scipy.linalg.solve_triangular(root, turn)
        return attrs.evolve(small, distance=self._distance(steps)), turn

    def _penalty_root(self, steps: int) -> hc.Array | None:
        """The upper triangular T for which that step's penalty is |T x|^2, or None for T = I."""
        return None

    def _distance(self, steps: int) -> Callable[[float], float] | None:
        """That step's `Bidiagonal.distance`."""
        return None
