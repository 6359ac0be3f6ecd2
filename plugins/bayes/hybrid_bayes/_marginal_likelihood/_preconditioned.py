"""The spectrum from preconditioned solves, at a few values of lambda."""

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy  # loads scipy.optimize on first use

import hybrid_core as hc
from hybrid_krylov import LSQR

from .._preconditioned import Preconditioned, has_converged
from ._lanczos import FEWEST_STEPS, quadrature
from ._profile import Fit, Profile, Quadrature, Scales

_MOST_STEPS = 800  # bounds the cost of one evaluation
_DEEPEST = 1e-8  # lambda over the largest singular value: less is lost in rounding
_RATIO = 4.0  # between the lambdas at which a trace is found; it is a smooth function of them
_NODES = 4  # of the fitted rule, for each of those


def preconditioned_fit(
    way: Preconditioned,
    scales: Scales,
    probes: int,
    tolerance: float,
    maximum: Callable[[Profile], Fit],
) -> tuple[Fit, Profile]:
    """Step the data's run and add to the traces, until both hold at the `maximum`."""
    run, count, value = way.run, way.problem.shape[0], 0.0
    traces = _Traces(way, np.random.default_rng(0).choice([-1.0, 1.0], (probes, count)), tolerance)
    trace: Quadrature = np.zeros(1), np.ones(1)

    def so_far() -> Profile:
        return Profile(trace, quadrature(run.bidiagonal, radau=True), count, scales)

    def fit() -> Fit:
        best = maximum(profile := so_far())
        if best.regularization < traces.floor:
            return attrs.evolve(profile.at(traces.floor**-2), converged=False)
        return best

    for _ in range(_MOST_STEPS):
        known = run.bidiagonal.steps > FEWEST_STEPS and has_converged(run, value, tolerance)
        if (known or run.ended) and (traces.reach(value) or not run.bidiagonal.steps):
            break
        if not (known or run.ended):
            run.extend()
        top = float(run.bidiagonal.singular_values[0])
        trace = traces.down_to(value, top)
        value = max(fit().regularization, _DEEPEST * top)
        run.steer(value, LSQR().coefficients(run.bidiagonal, value))
    best = fit()
    converged = best.converged and has_converged(run, value, tolerance)
    return attrs.evolve(best, converged=converged), so_far()


class _Traces:
    """The spectrum of H = A Q A' from its largest eigenvalue down, as probes reveal it.

    A solve at lambda gives z' H (H + lambda^2)^-1 z and its slope, with an error that is only the
    square of its own. One subspace for all lambdas would converge far more slowly. So each of a few
    lambdas has a solve of its own, and a quadrature rule with positive weights is fitted to them.

    Attributes
    ----------
    floor : float
        The least lambda at which the rule holds, if the solve at the next one stalled; or else 0.
    """

    def __init__(self, way: Preconditioned, probes: hc.Array, tolerance: float) -> None:
        self._way, self._probes, self._tolerance = way, probes, tolerance
        self._lambdas: list[float] = []
        self._sums: list[hc.Array] = []
        self._rule: Quadrature = np.zeros(1), np.array([float(probes.shape[1])])
        self.floor = 0.0

    def down_to(self, least: float, top: float) -> Quadrature:
        """The rule, after at most one more lambda if none is yet as small as `least`.

        `top` is about the largest singular value.
        """
        if not self.reach(least):
            self._add(self._lambdas[-1] / _RATIO if self._lambdas else top)
            self._rule = self._fitted()
        return self._rule

    def reach(self, value: float) -> bool:
        """Whether the rule holds at this lambda, or as far toward it as it ever will."""
        return bool(self._lambdas) and self._lambdas[-1] <= max(value, self.floor)

    def _add(self, value: float) -> None:
        solves = []
        for probe in self._probes:
            solved = self._way.solve(probe, value, self._tolerance, fit_only=True)
            if self._lambdas and not solved.converged:
                self.floor = self._lambdas[-1]
                return
            solves.append((solved.explained, value**2 * np.sum(solved.coefficients**2)))
        self._lambdas.append(value)
        self._sums.append(np.mean(solves, axis=0))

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
