"""Everything that a run does with long vectors, apart from adding them."""

import math
from functools import cached_property

import numpy as np

import hybrid_core as hc
from hybrid_native import SparseProduct, dot

from ._compiled import compiled_layout, is_plain_matrix


class Operators:
    """The products of one problem, whitened, checked and counted.

    Vectors come in two kinds: data vectors and model vectors. A subclass may hold only a part of
    each in this process. It then overrides the products to exchange what they need, and
    `sum_data` and `sum_model` to add over the processes.

    Attributes
    ----------
    shape : tuple of int
        The lengths of whole data and model vectors.
    part_shape : tuple of int
        The longest part of each that any one process holds.
    products : int
        The number of products so far.
    """

    def __init__(self, problem: hc.Problem) -> None:
        self.problem = problem
        self.shape = self.part_shape = problem.shape
        self.products = 0

    def forward(self, x: hc.Array) -> hc.Array:
        """Return W A x as a new array, where W whitens."""
        product = (self._sparse.times if self._sparse else self.problem.forward.apply)(x)
        return self.problem.whiten(self.checked(product, "forward.apply", self.problem.shape[0]))

    def adjoint(self, u: hc.Array) -> hc.Array:
        """Return A' W' u. The next product may overwrite it."""
        times = self._sparse.transposed_times if self._sparse else self.problem.forward.adjoint
        product = times(self.problem.whiten_adjoint(u))
        return self.checked(product, "forward.adjoint", self.problem.shape[1])

    @property
    def _is_whole(self) -> bool:
        """Whether no subclass may have spread the vectors over processes."""
        return type(self) is Operators

    @property
    def _takes_pairs(self) -> bool:
        """Whether two products with the forward model cost much less together than apart."""
        return self._is_whole and self._sparse is not None and self._sparse.pairs_pay

    def _forward_pair(self, block: hc.Array) -> hc.Array:
        assert self._sparse is not None
        self.products += 2
        return self.problem.whiten(self._sparse.times(block))

    def _adjoint_pair(self, first: hc.Array, second: hc.Array) -> hc.Array:
        assert self._sparse is not None
        self.products += 2
        return self._sparse.transposed_times(self.problem.whiten_adjoint(np.c_[first, second]))

    @cached_property
    def _sparse(self) -> SparseProduct | None:
        return compiled_layout(self.problem.forward)

    def prior(self, v: hc.Array) -> hc.Array:
        """Return Q v. It may be `v` itself, and the next product may overwrite it."""
        return self.checked(self.problem.prior.apply(v), "prior.apply", v.size)

    @cached_property
    def counted(self) -> hc.Array:
        """1 for each datum in this process's part, but 0 for one that has no weight."""
        weights = self.problem.weights
        return np.ones(self.problem.shape[0]) if weights is None else np.sign(weights)

    @cached_property
    def data_count(self) -> int:
        """The number of data that have any weight, in all processes."""
        return round(self.data_dot(self.counted, self.counted))

    def departure(self) -> hc.Array:
        """Check that there is a problem to solve, and return this part of W (d - A mean)."""
        problem = self.problem
        if min(self.shape) == 0:
            raise hc.InputError(f"forward has shape {self.shape}, so there is nothing to solve.")
        if self.data_count == 0:
            raise hc.InputError("Every weight is 0, so there is nothing to solve.")
        self.check_symmetry()
        b = problem.whiten(problem.data)
        with np.errstate(over="ignore"):
            size = self.data_dot(b, b)
        if size > 1e280 or (size < 1e-280 and self.data_dot(np.sign(b), b) > 0):
            raise hc.InputError(
                "data over noise is too large or small to square. Change the units."
            )
        if problem.mean.any():
            b -= self.forward(np.array(self.model_part(problem.mean)))
            if self.data_dot(b, b) <= 1e-29 * size:  # the mean explains all but rounding
                b[:] = 0.0
        return b

    def signs(self, index: int) -> hc.Array:
        """Return this part of the random signs that `index` seeds, with 0 where no weight is."""
        signs = np.random.default_rng([0x6B67, index]).integers(0, 2, self.shape[0])
        return (2.0 * self.data_part(signs) - 1.0) * self.counted  # type: ignore[arg-type]

    def sum_data(self, partial: hc.Array) -> hc.Array:
        """Complete inner products that were taken over this process's part of data vectors."""
        return partial

    def sum_model(self, partial: hc.Array) -> hc.Array:
        """Complete inner products that were taken over this process's part of model vectors."""
        return partial

    def data_part(self, whole: hc.Array) -> hc.Array:
        """Return this process's part of a whole data vector."""
        return whole

    def model_part(self, whole: hc.Array) -> hc.Array:
        """Return this process's part of a whole model vector."""
        return whole

    def whole_model(self, part: hc.Array) -> hc.Array:
        """Return the whole model vector of which this process holds `part`."""
        return part

    def checked(self, product: hc.Array, name: str, size: int) -> hc.Array:
        """Count a product that `name` returned, and give it back as `size` finite floats."""
        self.products += 1
        vector = np.asarray(product)
        if vector.dtype != np.float64 or vector.shape != (size,):
            return hc.as_vector(vector, f"The result of {name}", size)
        with np.errstate(over="ignore", invalid="ignore"):
            square = dot(vector, vector)
        if not math.isfinite(square):
            hc.as_vector(vector, f"The result of {name}")
            raise hc.InputError(f"The result of {name} is too large to square. Change the units.")
        return vector

    def data_dot(self, x: hc.Array, y: hc.Array) -> float:
        """Return the inner product of two data vectors."""
        return float(self.sum_data(np.array([dot(x, y)]))[0])

    def model_dot(self, x: hc.Array, y: hc.Array) -> float:
        """Return the inner product of two model vectors."""
        return float(self.sum_model(np.array([dot(x, y)]))[0])

    def adjoint_is_exact(self) -> bool:
        """Return whether the forward model is a plain matrix, whose transpose needs no check."""
        return is_plain_matrix(self.problem.forward)

    def check_adjoint(self) -> None:
        """Raise or warn if the forward model's `adjoint` is not the transpose of its `apply`."""
        if self.adjoint_is_exact():
            return
        # With y = A x both sides are large. For a random y both are near 0, right or wrong.
        x = self.model_part(np.random.default_rng(0).standard_normal(self.shape[1]))
        y = self.forward(x)
        left, right = self.data_dot(y, y), self.model_dot(x, self.adjoint(y))
        mismatch = abs(left - right) / (max(left, abs(right)) or 1.0)
        finding = f"<A x, y> and <x, A' y> differ by {100 * mismatch:.2g}%"
        if mismatch > 0.15:
            raise hc.InputError(
                f"forward.adjoint is not the transpose of forward.apply: {finding}. "
                "Check its scale, signs and index order."
            )
        if mismatch > 1e-5:
            text = (
                f"forward.adjoint is not quite the transpose of forward.apply: {finding}. "
                "The answer may be off by as much, or by more if lambda is small."
            )
            hc.Notice(hc.AccuracyWarning(text)).issue()

    def check_symmetry(self) -> None:
        """Raise if the prior is not symmetric, as a Cholesky factor given by mistake is not."""
        # With y = Q x both sides are large, so rounding cannot pass for a fault.
        x = self.model_part(np.random.default_rng(0).random(self.shape[1]) - 0.5)
        y = np.array(self.prior(x))
        y_size = math.sqrt(self.model_dot(y, y))
        if y_size == 0:
            return
        mismatch = abs(self.model_dot(x, self.prior(y / y_size)) / y_size - 1)
        if mismatch > max(1e-3, 100 * self.problem.prior.accuracy):
            raise hc.InputError(
                f"prior is not symmetric: <Q x, y> and <x, Q y> differ by {100 * mismatch:.2g}%. "
                "Give the covariance itself, not a factor of it."
            )

    def check_prior(self, v: hc.Array) -> None:
        """Raise if the prior is clearly indefinite, searching from a `v` with v' Q v < 0."""
        previous, beside = np.zeros_like(v), 0.0
        v = v / math.sqrt(self.model_dot(v, v))
        lanczos = np.zeros((41, 41))
        for k in range(40):
            w = self.prior(v) - beside * previous
            lanczos[k, k] = self.model_dot(v, w)
            w -= lanczos[k, k] * v
            lanczos[k + 1, k] = beside = math.sqrt(self.model_dot(w, w))
            if beside <= 1e-13 * np.abs(lanczos).max():
                break
            previous, v = v, w / beside
        low, high = np.linalg.eigvalsh(lanczos[: k + 1, : k + 1])[[0, -1]]
        # v may be nearly a null vector, and then shows little of the large eigenvalues.
        x = self.model_part(np.random.default_rng(0).standard_normal(self.shape[1]))
        high = max(high, self.model_dot(x, self.prior(x)) / self.model_dot(x, x))
        if low < -max(1e-4, 10 * self.problem.prior.accuracy) * high:
            raise hc.InputError(
                f"prior is indefinite: it has eigenvalues near {low:.3g} and {high:.3g}, and a "
                "covariance has none below 0. Check the kernel, or add to the diagonal."
            )
