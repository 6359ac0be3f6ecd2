"""The generalized Golub-Kahan recurrence (Arioli 2013; Chung and Saibaba 2017, Algorithm 1)."""

import math

import numpy as np

import hybrid_core as hc

from ._basis import Basis
from ._operators import Operators

_NEGLIGIBLE = 1e-12  # an alpha or beta below this, relative to B's largest entry, is rounding
_SOLVED = 1e-14  # a relative least-squares gradient below this is rounding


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
        self.U = Basis(b.size) if keep_u else None
        self.V = Basis(self._v.size) if keep_v else None
        self.QV = Basis(self._v.size) if keep_v else None
        self.sampled: list[hc.Array] = []  # each Q v_k at the places `_cells`
        self._cells = cells
        self._scale = self._prior_norm = 0.0
        self._cosine = 1.0
        self._advance(b)

    @property
    def steps(self) -> int:
        return len(self.alphas) - 1

    @property
    def exhausted(self) -> bool:
        return self.alphas[-1] == 0

    def bidiagonal(self) -> hc.Bidiagonal:
        return hc.Bidiagonal(np.array(self.alphas), np.array(self.betas), self.operators.data_count)

    def extend(self) -> None:
        # beta_(k+1) u_(k+1) = W A Q v_k - alpha_k u_k
        self._advance(self._aqv - self.alphas[-1] * self._u)

    def _advance(self, u: hc.Array) -> None:
        try:
            beta = self._next_u(u)
            alpha = self._next_v(beta) if beta else 0.0
        except hc.InputError as error:
            raise hc.InputError(f"At step {max(len(self.alphas), 1)}: {error}") from error
        self.betas.append(beta)
        self.alphas.append(alpha)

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

    def _next_v(self, beta: float) -> float:
        # alpha_(k+1) v_(k+1) = A' W' u_(k+1) - beta_(k+1) v_k
        operators, v = self.operators, self._v
        if self.alphas:
            v *= -beta / self.alphas[-1]
        v += operators.adjoint(self._u)
        if self.reorthogonalize and self.V is not None and self.QV is not None:
            self._orthogonalize(v, self.V, self.QV, model=True)
        # Q is applied afresh: a recurrence for Q v overflows on severely ill-posed problems.
        qv, square = self._prior_product(v)
        alpha = math.sqrt(square)
        # Once the problem with lambda = 0 is solved, so is every other, and further steps would
        # only amplify rounding errors in the side that is not reorthogonalised.
        if alpha <= _NEGLIGIBLE * self._scale or alpha * self._cosine <= _SOLVED * self._scale:
            return 0.0
        self._scale = max(self._scale, alpha)
        if self.V is not None:
            self.V.append(v, 1 / alpha)
        if self.QV is not None:
            self.QV.append(qv, 1 / alpha)
        self.sampled.append(qv[self._cells] / alpha)
        # The next step's product is taken now, so that Q v need not be copied and kept.
        self._aqv = operators.forward(qv) / alpha
        return alpha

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
        for _ in range(2):
            overlap = total(dual.inner(x))
            basis.add_to(x, -overlap)
            # A second pass matters only if what was removed could outweigh what is left.
            if np.abs(overlap).max(initial=0.0) <= _NEGLIGIBLE * self._scale:
                break
