import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class TextbookGK(hc.Bidiagonalizer):
    """Generalized Golub-Kahan as it is printed, without reorthogonalisation."""

    def start(self, problem: hc.Problem) -> "Run":
        return Run(problem, problem.whiten(problem.data - problem.forward.apply(problem.mean)))


class Run(hc.Bidiagonalization):
    def __init__(self, problem: hc.Problem, b: hc.Array) -> None:
        self.problem, self.alphas, self.betas, self.qv, self.v = problem, [], [], [], 0.0
        self.used = np.full(len(b), True) if problem.weights is None else problem.weights > 0
        self._advance(b)

    @property
    def bidiagonal(self) -> hc.Bidiagonal:
        return hc.Bidiagonal(np.array(self.alphas), np.array(self.betas), int(self.used.sum()))

    @property
    def ended(self) -> hc.Stop | None:
        return None if self.alphas[-1] else hc.Stop("the subspace is exhausted")

    @property
    def products(self) -> int:
        return 3 * len(self.alphas)

    def extend(self) -> None:
        aqv = self.problem.whiten(self.problem.forward.apply(self.qv[-1]))
        self._advance(aqv - self.alphas[-1] * self.u)  # beta u = W A Q v - alpha u

    def solution(self, coefficients: hc.Array) -> hc.Array:
        return self.problem.mean + sum(z * qv for z, qv in zip(coefficients, self.qv, strict=False))

    def probe(self, index: int) -> "Run":
        signs = np.random.default_rng(index).choice([-1.0, 1.0], self.problem.shape[0])
        return Run(self.problem, self.used * signs)

    def _advance(self, u: hc.Array) -> None:
        problem, negligible = self.problem, 1e-10 * max(self.alphas, default=0.0)
        alpha, beta = 0.0, np.linalg.norm(u)
        if beta > negligible:
            self.u = u / beta
            v = problem.forward.adjoint(problem.whiten_adjoint(self.u)) - beta * self.v
            qv = problem.prior.apply(v)
            if v @ qv > negligible**2:
                alpha = np.sqrt(v @ qv)  # alpha v = A' W' u - beta v, with v' Q v = 1
                self.v = v / alpha
                self.qv.append(qv / alpha)
        self.alphas.append(alpha)
        self.betas.append(beta)
