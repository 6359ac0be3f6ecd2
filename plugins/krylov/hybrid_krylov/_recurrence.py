"""The generalized Golub-Kahan recurrence (Arioli 2013; Chung and Saibaba 2017, Algorithm 1)."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import hybrid_core as hc
from hybrid_native import scale_and_add

from ._basis import Basis
from ._operators import Operators

_NEGLIGIBLE = 1e-12  # an alpha or beta below this, relative to B's largest entry, is rounding
_SOLVED = 1e-14  # a relative least-squares gradient below this is rounding
# A vector longer than this is orthogonalised only when it has lost this much orthogonality, and
# then the next one too, since each inherits from the two before it (Simon 1984).
_LONG, _LOST = 2**14, 1e-10
_SHORT, _HARMLESS = 2**11, 1e-5  # from a longer vector, one pass that removes under this is enough


class Recurrence:
    """Builds B_k from whitened data `b`, with one product each of A, A' and Q per step.

    U is whitened, so that its columns are orthonormal in the plain sense. The bases `U`, `V` and
    `QV` are filled if they are given, and orthogonalised against if `reorthogonalize` is set.
    The values of each Q v_k at the indices `cells` are always kept.
    """

    def __init__(
        self,
        operators: Operators,
        b: hc.Array,
        *,
        keep_u: bool,
        keep_v: bool,
        reorthogonalize: bool,
        cells: np.ndarray,
    ) -> None:
        self.operators, self.reorthogonalize = operators, reorthogonalize
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self._v = np.zeros_like(operators.model_part(operators.problem.mean))  # alpha_k v_k
        long_u, long_v = (reorthogonalize and length > _LONG for length in operators.shape)
        self.U = Basis(b.size, blended=long_u) if keep_u else None
        self.V = Basis(self._v.size) if keep_v else None
        self.QV = Basis(self._v.size, blended=long_v) if keep_v else None
        self.sampled: list[hc.Array] = []  # each Q v_k at the places `_cells`
        self._cells = cells
        self._scale = self._prior_norm = 0.0
        self._cosine = 1.0
        self._forced: tuple[int, bool] | None = (
            None  # the step and side that must be orthogonalised
        )
        self._advance(b)

    @property
    def steps(self) -> int:
        return len(self.alphas) - 1

    @property
    def exhausted(self) -> bool:
        return self.alphas[-1] == 0

    def bidiagonal(self, steps: int | None = None) -> hc.Bidiagonal:
        first = slice(None if steps is None else steps + 1)
        alphas, betas = np.array(self.alphas[first]), np.array(self.betas[first])
        return hc.Bidiagonal(alphas, betas, self.operators.data_count)

    def extend(self) -> hc.Array | None:
        """Take a step. Return the new alpha Q v, which the next product may overwrite."""
        return self._advance(self._raw_u())

    def extend_with(self, other: "Recurrence") -> None:
        """Take a step of both, with one pass over the matrix for each pair of products."""
        pair, operators = (self, other), self.operators
        with self._naming_the_step():
            betas = [each._next_u(each._raw_u()) for each in pair]
            adjoints = operators._adjoint_pair(self._u, other._u)
            block = np.empty_like(adjoints)
            for j, each in enumerate(pair):
                qv = each._next_v(betas[j], adjoints[:, j])
                block[:, j] = 0.0 if qv is None else qv
            for each, product in zip(pair, operators._forward_pair(block).T, strict=True):
                each._aqv = product / (each.alphas[-1] or 1.0)

    def stop_orthogonalizing(self) -> None:
        self.reorthogonalize = False
        for basis in self.U, self.QV:
            if basis is not None:
                basis.forget_blends()

    def without_bases(self) -> "Recurrence":
        """A copy that goes on from here in fixed memory. Such copies all take the same steps."""
        other = copy.copy(self)
        other.U = other.V = other.QV = None
        other.alphas, other.betas, other.sampled = self.alphas[:], self.betas[:], self.sampled[:]
        other._v = self._v.copy()
        return other

    def _raw_u(self) -> hc.Array:
        # beta_(k+1) u_(k+1) = W A Q v_k - alpha_k u_k
        u = self._u * -self.alphas[-1]
        u += self._aqv
        return u

    def _advance(self, u: hc.Array) -> hc.Array | None:
        with self._naming_the_step():
            beta = self._next_u(u)
            qv = self._next_v(beta, self.operators.adjoint(self._u) if beta else None)
            if qv is not None:
                # The next step's product is taken now, so that Q v need not be copied and kept.
                self._aqv = self.operators.forward(qv) / self.alphas[-1]
        return qv

    @contextmanager
    def _naming_the_step(self) -> Iterator[None]:
        step = max(len(self.alphas), 1)
        try:
            yield
        except hc.InputError as error:
            raise hc.InputError(f"At step {step}: {error}") from error

    def _next_u(self, u: hc.Array) -> float:
        operators = self.operators
        if self.reorthogonalize and self.U is not None:
            self._orthogonalize(u, self.U, self.U, model=False)
        beta = math.sqrt(operators.data_dot(u, u))
        if beta <= _NEGLIGIBLE * self._scale:
            return 0.0
        self._u = u / beta
        if self.U is not None:
            self.U.append(self._u)
        if self.alphas:
            self._scale = max(self._scale, beta)
            # LSQR's rotation: it tracks how well the problem with lambda = 0 is solved.
            pivot = self._cosine * self.alphas[-1]
            self._cosine = pivot / math.hypot(pivot, beta)
        return beta

    def _next_v(self, beta: float, adjoint: hc.Array | None) -> hc.Array | None:
        """Complete the step, given A' W' u. Return alpha Q v, or None if the subspace has ended."""
        qv, alpha = None, 0.0
        if beta and adjoint is not None:
            # alpha_(k+1) v_(k+1) = A' W' u_(k+1) - beta_(k+1) v_k
            scale_and_add(self._v, -beta / self.alphas[-1] if self.alphas else 0.0, adjoint)
            if self.reorthogonalize and self.V is not None and self.QV is not None:
                self._orthogonalize(self._v, self.V, self.QV, model=True)
            # Q is applied afresh: a recurrence for Q v overflows on severely ill-posed problems.
            qv, square = self._prior_product(self._v)
            alpha = math.sqrt(square)
        # Once the problem with lambda = 0 is solved, so is every other, and further steps would
        # only amplify rounding errors in the side that is not reorthogonalised.
        ended = alpha <= _NEGLIGIBLE * self._scale or alpha * self._cosine <= _SOLVED * self._scale
        self.betas.append(beta)
        self.alphas.append(0.0 if ended else alpha)
        if ended or qv is None:
            return None
        self._scale = max(self._scale, alpha)
        if self.V is not None:
            self.V.append(self._v, 1 / alpha)
        if self.QV is not None:
            self.QV.append(qv, 1 / alpha)
        self.sampled.append(qv[self._cells] / alpha)
        return qv

    def _prior_product(self, v: hc.Array) -> tuple[hc.Array, float]:
        """Q v and v' Q v, with 0 for the latter if it is lost in the prior's own errors."""
        operators = self.operators
        length = operators.model_dot(v, v)
        qv = operators.prior(v)
        square = operators.model_dot(v, qv)
        if length and len(self.alphas) < 4:
            self._prior_norm = max(
                self._prior_norm, math.sqrt(operators.model_dot(qv, qv) / length)
            )
        rounding = 1e-14 * self._prior_norm * length
        if square < -rounding:
            operators.check_prior(v)
        elif 0 < square < rounding:
            # Either noise, or exact for a badly scaled prior. Noise changes when v is rescaled.
            qv = operators.prior(1.3 * v) / 1.3
            if abs(operators.model_dot(v, qv) - square) > 1e-4 * square:
                square = 0.0
        return qv, max(square, 0.0)

    def _orthogonalize(self, x: hc.Array, basis: Basis, dual: Basis, model: bool) -> None:
        total = self.operators.sum_model if model else self.operators.sum_data
        sample = dual.sampled_overlap(x) if self._forced != (self.steps, model) else None
        if sample is not None and self.alphas:
            if np.abs(total(sample)).max() <= _LOST * self.alphas[-1]:
                return
            self._forced = self.steps + 1, model
        # A second pass matters only if what was removed could outweigh what is left.
        harmless = _NEGLIGIBLE * self._scale
        if self.operators.shape[model] > _SHORT and self.alphas:
            harmless = max(harmless, _HARMLESS * self.alphas[-1])
        for _ in range(2):
            if self.operators._is_whole:
                overlap = basis.project_out(x, dual)
            else:
                overlap = total(dual.inner(x))
                basis.add_to(x, -overlap)
            if np.abs(overlap).max(initial=0.0) <= harmless:
                break
