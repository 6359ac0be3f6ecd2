"""When to end a solve."""

from collections.abc import Sequence

import attrs
import numpy as np

import hybrid_core as hc

# For a rule that does not say when it has settled. Lambda must hold for several steps, since it
# can pause for one or two, and 1% in it or in the solution is far less than a solution's error.
_STEADY_STEPS, _STEADY = 5, 0.01
_ROUNDING = 1e-6  # a smaller change of the solution is lost in the objective's rounding

_STAGNATED = hc.Stop(
    "the solution has stopped changing, but this subspace cannot tell whether it is the optimum",
    converged=False,
    code="stagnated",
)


def _has_stagnated(steps: Sequence[hc.Step], tolerance: float) -> bool:
    """Whether the last few steps moved the solution by under `tolerance`, in the prior's norm.

    The fall of the objective bounds that, whatever the subspace.
    """
    if len(steps) <= _STEADY_STEPS:
        return False
    value, pair = steps[-1].regularization, [steps[-1 - i].subproblem for i in (0, _STEADY_STEPS)]
    penalties = [(value * np.linalg.norm(each.coefficients(value))) ** 2 for each in pair]
    now, then = np.add(penalties, [each.misfit(value) ** 2 for each in pair])
    return bool(abs(then - now) <= tolerance**2 * (penalties[0] or now))


def _tolerance(value: float) -> float:
    return hc.as_positive(value, "tolerance")


def _window(value: int) -> int:
    return hc.as_count(value, "window")


@attrs.frozen
class ResidualStop(hc.StoppingRule):
    """Stop when the equations for the current lambda are solved.

    Parameters
    ----------
    tolerance : float
        For lambda > 0, the bound on the relative error that the normal equations' residual gives.
        For lambda = 0, LSQR's two tests: the misfit over the data's norm, or the normal equations'
        residual over the misfit and the matrix's norm. On a subspace that does not know its
        distance from the optimum, the solve ends unconverged once it changes by less than this.
    """

    tolerance: float = attrs.field(default=1e-9, converter=_tolerance)

    def check(self, steps: Sequence[hc.Step]) -> hc.Stop | None:
        """Test the latest step."""
        step = steps[-1]
        subproblem, small = step.subproblem, step.subproblem.bidiagonal
        if not small.knows_distance:
            return _STAGNATED if _has_stagnated(steps, max(self.tolerance, _ROUNDING)) else None
        if step.regularization > 0 or not small.golub_kahan:
            solved = subproblem.remaining_error(step.regularization) <= self.tolerance
        else:
            gradient = np.linalg.norm(small.normal_residual(subproblem.coefficients(0.0)))
            solved = bool(
                step.misfit <= self.tolerance * small.betas[0]
                or gradient <= self.tolerance * small.scale * step.misfit
            )
        return hc.Stop("the residual is within its tolerance", code="residual") if solved else None


@attrs.frozen
class GCVStop(hc.StoppingRule):
    """Stop when ``G(k) = |r|^2 / (m - sum f)^2`` is flat or past its minimum.

    Parameters
    ----------
    tolerance : float
        G is flat when it changes by less than this fraction of G(1).
    window : int
        A rise that is not undone within this many steps marks a minimum, whose step is returned.
    """

    tolerance: float = attrs.field(default=1e-6, converter=_tolerance)
    window: int = attrs.field(default=10, converter=_window)

    def check(self, steps: Sequence[hc.Step]) -> hc.Stop | None:
        """Test the latest steps."""
        recent = steps[-self.window - 1 :]
        g = [_gcv(step) for step in recent]
        if len(g) > 1 and abs(g[-1] - g[-2]) < self.tolerance * _gcv(steps[0]):
            return hc.Stop("G(k) is flat", code="gcv-flat")
        if len(g) > self.window and min(g[1:]) > g[0]:
            return hc.Stop(
                "G(k) is past its minimum", iteration=recent[0].iteration, code="gcv-minimum"
            )
        return None


def _gcv(step: hc.Step) -> float:
    freedom = step.subproblem.bidiagonal.data_count - step.degrees_of_freedom
    return (step.misfit / freedom) ** 2 if freedom > 0 else float("inf")


@attrs.frozen
class AutoStop(hc.StoppingRule):
    """The stop that suits the rule.

    That is the rule's `preferred_stop` if it has one. Otherwise the solve ends when the rule says
    that its choice is settled or, for a rule that does not say, when lambda has moved by under 1%
    in five steps and further steps could change the solution by under 1%.
    """

    def for_rule(self, rule: hc.ParameterRule) -> hc.StoppingRule:
        """Return the rule's preferred stop, or this one."""
        name = rule.preferred_stop
        return self if name is None else hc.create(hc.StoppingRule, name)

    def check(self, steps: Sequence[hc.Step]) -> hc.Stop | None:
        """Test the latest steps."""
        last = steps[-1]
        settled = last.choice.settled
        if settled is None:
            recent = [step.regularization for step in steps[-_STEADY_STEPS - 1 :]]
            steady = len(recent) > _STEADY_STEPS and max(recent) <= (1 + _STEADY) * min(recent)
            if steady and last.regularization == 0:
                return ResidualStop().check(steps)
            if last.subproblem.bidiagonal.knows_distance:
                settled = steady and last.subproblem.remaining_error(last.regularization) <= _STEADY
            else:
                settled = steady and _has_stagnated(steps, _STEADY)
        return hc.Stop("lambda and the solution have settled", code="settled") if settled else None
