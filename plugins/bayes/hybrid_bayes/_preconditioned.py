"""Solves at one lambda each, for a problem on which a preconditioned subspace is quicker."""

import math
from typing import Self

import attrs
import numpy as np
import scipy  # loads scipy.optimize on first use

import hybrid_core as hc
from hybrid_krylov import GKS, LSQR, AutoSubspace

Quadrature = tuple[hc.Array, hc.Array]  # nodes and weights

_MOST_STEPS = 200  # a solve usually takes ten or twenty, so one that needs more has stalled
_BACK = 3  # steps, whose gain stands for what is left
_RATIO = 4.0  # between the lambdas at which a trace is found; it is a smooth function of them
_NODES = 4  # of the fitted rule, for each of those


@attrs.frozen(eq=False)
class Solved:
    """The optimum of one problem at one lambda, and whether it met its tolerance."""

    run: hc.Bidiagonalization
    regularization: float
    converged: bool

    @property
    def coefficients(self) -> hc.Array:
        return hc.Subproblem(LSQR(), self.run.bidiagonal).coefficients(self.regularization)

    @property
    def explained(self) -> float:
        """b' H (H + lambda^2)^-1 b, where H = A Q A'. Each step raises it toward its limit."""
        small = self.run.bidiagonal
        return float(small.betas[0] * small.alphas[0] * self.coefficients[:1].sum())

    @property
    def solution(self) -> hc.Array:
        return self.run.solution(self.coefficients)


@attrs.frozen(eq=False)
class Preconditioned:
    """A `problem` with white noise and a mean of 0, and a `run` on it that has not been stepped."""

    problem: hc.Problem
    run: hc.Bidiagonalization

    @classmethod
    def of(cls, problem: hc.Problem, earlier: "Preconditioned | None" = None) -> Self | None:
        """None if gen-GK is the better way. `earlier` may have the same model and another prior."""
        hints = hc.Hints(free=True, run=earlier.run if earlier else None)
        run = AutoSubspace().start_with(problem, hints)
        return None if run.bidiagonal.golub_kahan else cls(problem, run)

    def solve(
        self, data: hc.Array, value: float, tolerance: float, *, fit_only: bool = False
    ) -> Solved:
        """Solve for other `data` at lambda = `value`.

        With `fit_only` the `tolerance` is that of the fitted data, which converge sooner.
        """
        hints = hc.Hints(regularization=value, fixed=True, run=self.run)
        run = GKS().start_with(attrs.evolve(self.problem, data=data), hints)
        explained = [0.0]
        while len(explained) <= _MOST_STEPS and run.ended is None:
            run.extend()
            explained.append((solved := Solved(run, value, True)).explained)
            gain = explained[-1] - explained[max(len(explained) - 1 - _BACK, 0)]
            if (
                gain <= tolerance**2 * explained[-1]
                if fit_only
                else has_converged(run, value, tolerance)
            ):
                return solved
        return Solved(run, value, bool(run.ended and run.ended.converged))


def has_converged(run: hc.Bidiagonalization, value: float, tolerance: float) -> bool:
    return hc.Subproblem(LSQR(), run.bidiagonal).remaining_error(value) <= tolerance


class Traces:
    """The spectrum of H = A Q A' from its largest eigenvalue down, as probes reveal it.

    A solve at lambda gives z' H (H + lambda^2)^-1 z and its slope, with an error that is only the
    square of its own. One subspace for all lambdas would converge far more slowly. So each of a few
    lambdas has a solve of its own, and a quadrature rule with positive weights is fitted to them.

    Attributes
    ----------
    converged : bool
        Whether every solve met its tolerance.
    """

    def __init__(self, way: Preconditioned, probes: hc.Array, tolerance: float) -> None:
        self._way, self._probes, self._tolerance = way, probes, tolerance
        self._lambdas: list[float] = []
        self._sums: list[hc.Array] = []
        self._rule: Quadrature = np.zeros(1), np.array([float(probes.shape[1])])
        self.converged = True

    def down_to(self, least: float, top: float) -> Quadrature:
        """The rule, after at most one more lambda if none is yet as small as `least`.

        `top` is about the largest singular value.
        """
        if not self.reach(least):
            self._add(self._lambdas[-1] / _RATIO if self._lambdas else top)
            self._rule = self._fitted()
        return self._rule

    def reach(self, value: float) -> bool:
        """Whether the rule holds at this lambda."""
        return bool(self._lambdas) and self._lambdas[-1] <= value

    def _add(self, value: float) -> None:
        sums = np.zeros(2)
        for probe in self._probes:
            solved = self._way.solve(probe, value, self._tolerance, fit_only=True)
            sums += solved.explained, value**2 * np.sum(solved.coefficients**2)
            self.converged &= solved.converged
        self._lambdas.append(value)
        self._sums.append(sums / len(self._probes))

    def _fitted(self) -> Quadrature:
        """The sums are those of f and of f (1 - f), where f are the filter factors."""
        lambdas, sums = np.array(self._lambdas), np.transpose(self._sums).ravel()
        ends = lambdas[-1] / _RATIO, lambdas[0] * _RATIO
        nodes = np.geomspace(*ends, _NODES * (len(lambdas) + 1) + 1) ** 2
        kept = nodes / (nodes + lambdas[:, None] ** 2)
        scale = 1 / np.sqrt(np.maximum(sums, 1.0))
        rows = np.vstack([kept, kept * (1 - kept)]) * scale[:, None]
        norms = np.linalg.norm(rows, axis=0)
        weights = (
            scipy.optimize.nnls(rows / norms, sums * scale, maxiter=100 * nodes.size)[0] / norms
        )
        rest = self._probes.shape[1] - math.fsum(weights)
        return np.append(nodes, 0.0), np.append(weights, rest)
