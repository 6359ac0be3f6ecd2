"""The inner solve: the core's rounds, from the last estimate and at fixed variance components."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_refine import Edges, Robust

from .._request import Request
from ._prior import JointPrior
from ._setting import Estimate, Setting
from ._variance_components import ROBUST, Variances

_STEPS = 10  # of a pilot's hybrid solves, which choose nothing
_STEPS_WITH_EDGES = 30
# Times the noise. First arrivals have kinks, along which the steps could creep for long, so a solve
# ends once a step changes the times by less than this.
_STILL = 0.15
_SETTLED = "the times change by far less than their noise"


@attrs.frozen(eq=False)
class Fit:
    """What an inner solve found, and on which grid and under which prior."""

    setting: Setting
    variances: Variances
    estimate: Estimate
    result: hc.Result

    @property
    def edges(self) -> bool:
        """Whether the prior gave way to a penalty that keeps edges."""
        return isinstance(self.result.linearized.prior, hc.Penalty)

    @property
    def slowness(self) -> hc.Array:
        return self.setting.picks.scale.slowness(self.estimate.cells)


@attrs.frozen(eq=False)
class _Noise(hc.Refinement):
    """Poses the noise that was estimated, so that the result still tells which the user stated.

    It also gives the first round its own mean and the weights of the last solve, and reports each
    move.
    """

    first_mean: hc.Array = attrs.field(repr=False)
    noise: Any = attrs.field(repr=False)
    weights: hc.Array | None = attrs.field(repr=False)
    moved: Callable[[hc.Array], object] = attrs.field(repr=False)

    def first(self, problem: hc.Problem, state: None) -> hc.Problem:
        return attrs.evolve(problem, mean=self.first_mean, noise=self.noise, weights=self.weights)

    def refine(self, problem: hc.Problem, result: hc.Result, state: None) -> hc.Problem:
        self.moved(result.predicted)
        return attrs.evolve(problem, noise=self.noise)


class _Resumed(Robust):
    """The weights that it starts from are already known."""

    def first(self, problem: hc.Problem, state: Any) -> hc.Problem:
        return problem


class InnerSolver:
    """Runs the inner solves. `interrupted` tells whether the user's callback has ended one."""

    def __init__(self, request: Request) -> None:
        self._request, self.interrupted = request, False

    def solver(self, setting: Setting) -> hc.HybridSolver:
        """Return the user's solver."""
        return self._request.solver(rule=1.0, kernel=setting.kernels[0], grid=setting.plan.grid)

    def pilot(self, setting: Setting, *refine: hc.Refinement) -> hc.HybridSolver:
        """Return a solver for some steps toward the answer, with the user's subspace."""
        basis = self.solver(setting).bidiagonalizer
        return hc.HybridSolver(
            rule=1.0,
            refine=refine,
            bidiagonalizer=basis,
            max_iterations=_STEPS_WITH_EDGES if refine else _STEPS,
        )

    def run(
        self,
        solver: hc.HybridSolver,
        setting: Setting,
        variances: Variances,
        start: Estimate,
        *,
        moves: float = np.inf,
    ) -> Fit:
        """Solve from `start`, in at most `moves` Gauss-Newton steps. It issues no warning."""
        picks, used, ranks = setting.picks, variances.used, self._request.ranks
        taken: list[hc.Array] = []  # the times after each move
        centre = variances.centre
        problem = hc.Problem(
            ranks.stack(attrs.evolve(setting.own, used=used)),
            picks.times,
            prior=prior_of(setting, variances),
            mean=centre.vector(used),
            noise=picks.noise,
            bounds=_bounds(setting, used),
            weights=1 / picks.copies if picks.robust or picks.copies.max() > 1 else None,
        )
        # Edges begin with the second round, and the first must not smooth away those of `start`.
        sharp = any(isinstance(each, Edges) for each in solver.refine)
        first = attrs.evolve(centre, cells=start.cells) if sharp else centre
        noise = _Noise(
            first.vector(used),
            picks.noise if variances.noise_shape is None else variances.noise_shape,
            None if problem.weights is None else variances.weights / picks.copies,
            taken.append,
        )

        std = variances.noise * attrs.evolve(problem, noise=noise.noise).noise_std

        def settled() -> bool:
            if len(taken) < 2 + sharp or solver.rule.given_regularization is None:
                return False
            return bool(np.mean(((taken[-1] - taken[-2]) / std) ** 2) < _STILL**2)

        def watch(step: hc.Step) -> bool:
            callback = self._request.callback
            self.interrupted |= ranks.any(callback and callback(step))
            return self.interrupted or len(taken) >= moves or settled()

        solver = attrs.evolve(solver, refine=[noise, *_with_robust(solver.refine, picks.robust)])
        result = solver.solve(problem, watch, start=start.vector(used), warn=False)
        if result.stop_code == "callback" and not self.interrupted and settled():
            others = [n for n in result.warnings if n.category is not hc.ConvergenceWarning]
            result = attrs.evolve(
                result, converged=True, stop_code="settled", stop_reason=_SETTLED, warnings=others
            )
        weights = start.weights if result.weights is None else result.weights * picks.copies
        estimate = attrs.evolve(start.moved_to(result.solution, used), weights=weights)
        return Fit(setting, variances, estimate, result)


def prior_of(setting: Setting, variances: Variances) -> JointPrior:
    """The prior over the noise's variance, so that the likeliest lambda is 1."""
    scale, pairs = variances.noise**-2, zip(variances.kernels, setting.priors, strict=True)
    field = functools.reduce(operator.add, [scale * v * prior for v, prior in pairs if v])
    terms = np.concatenate([[], *(variances.terms[name][i] for name, i in variances.used.items())])
    return JointPrior(field, setting.columns, setting.trends / variances.noise, scale * terms)


def _with_robust(refine: Sequence[hc.Refinement], robust: bool) -> list[hc.Refinement]:
    lacking = robust and not any(isinstance(each, Robust) for each in refine)
    return [*refine, *[_Resumed(ROBUST.threshold)] * lacking]


def _bounds(setting: Setting, used: dict[str, Any]) -> tuple[hc.Array, hc.Array] | None:
    if setting.picks.bounds is None:
        return None
    (low, high), cells = setting.picks.bounds, np.ones(setting.mean.size)
    free = np.full(sum(indices.size for indices in used.values()), np.inf)
    return np.append(low * cells, -free), np.append(high * cells, free)
