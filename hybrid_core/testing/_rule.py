"""The check of a parameter rule."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from .._errors import InputError
from .._projection import Subproblem
from .._registry import available
from .._rule import Choice, ParameterRule
from .._step import StoppingRule
from ._findings import Finding, call, examining, require
from ._reference import Example, ReferenceRun, Tikhonov, example, identity_example, same_entries

_STEPS = 12
_AGREEMENT = 0.02  # a search over a flat minimum is not repeatable to rounding


def check_parameter_rule(rule: ParameterRule, *, scale_invariant: bool = True) -> None:
    """Check that a rule gives a usable lambda at each step, keeps no state, and ignores units.

    It runs the rule on small dense problems. If the rule has an attribute ``truth``, they are made
    from that. How good the lambda is, it does not judge.

    Parameters
    ----------
    rule : ParameterRule
        What to check.
    scale_invariant : bool
        Give False for a rule with a setting in the problem's units, such as a fixed lambda.

    Raises
    ------
    AssertionError
        With the first fault found.
    """
    with examining(rule, ParameterRule):
        truth = getattr(rule, "truth", None)
        truth = None if truth is None else np.ravel(truth).astype(float)
        case = example(60, 40) if truth is None else example(60, len(truth), truth)
        expected = list(_lambdas(rule, case))
        _check_state(rule, case, expected)
        if truth is None:
            list(_lambdas(rule, identity_example(5)))
        unstated = attrs.evolve(case, noise=None)
        cases = [case] if _refuses(rule, unstated) else [case, unstated]
        for each in cases:
            lambdas = list(_lambdas(rule, each))
            if scale_invariant:
                _check_units(rule, each, lambdas, fixed_truth=truth is not None)
        require(isinstance(rule.initial_choice(), Choice), "initial_choice must return a Choice.")
        name = rule.preferred_stop
        require(
            name is None or name in available(StoppingRule),
            f"preferred_stop is {name!r}, but no stopping rule is installed under that name.",
        )


def _lambdas(rule: ParameterRule, case: Example) -> Iterator[float]:
    """Run the rule as a solve would, and check each choice."""
    problem = case.problem()
    run = ReferenceRun(problem)
    state = call("start", rule.start, problem, run)
    for k in range(1, _STEPS + 1):
        if run.ended:
            return
        run.extend()
        small = run.bidiagonal
        choice = call(f"choose, at step {k},", rule.choose, Subproblem(Tikhonov(), small), state)
        require(
            run.bidiagonal.steps == k, "it extended the run. Only its own probes are its to run."
        )
        require(
            same_entries(small, run.bidiagonal)
            and np.array_equal(small.singular_values, run.bidiagonal.singular_values),
            "choose changed its input. It must leave the bidiagonal matrix untouched.",
        )
        _check_choice(choice, k)
        yield choice.regularization


def _check_choice(choice: Any, k: int) -> None:
    require(
        isinstance(choice, Choice),
        f"choose returned {type(choice).__name__}, but must return Choice(regularization).",
    )
    require(
        0 <= choice.regularization < math.inf,
        f"it chose lambda = {choice.regularization} at step {k}. Lambda must be finite and not "
        "negative.",
    )
    if (criterion := choice.criterion) is not None:
        require(
            np.shape(criterion.regularization) == np.shape(criterion.values)
            and (np.diff(criterion.regularization) >= 0).all(),
            "its criterion must have increasing lambdas, and one value for each.",
        )


def _refuses(rule: ParameterRule, case: Example) -> bool:
    problem = case.problem()
    try:
        rule.start(problem, ReferenceRun(problem))
    except InputError:
        return True
    return False


def _check_state(rule: ParameterRule, case: Example, expected: list[float]) -> None:
    """Solve again, in step with a solve of another problem, as two threads would."""
    other = attrs.evolve(case, forward=case.forward[::2], data=case.data[::2], noise=np.ones(30))
    beside = _lambdas(rule, other)
    for k, (found, value) in enumerate(zip(_lambdas(rule, case), expected, strict=True), 1):
        next(beside, None)
        require(
            math.isclose(found, value, rel_tol=1e-6),
            f"it is not repeatable: at step {k} of the same problem it chose {value:.6g} and then "
            f"{found:.6g}. Keep state in what start returns, and seed any random numbers.",
        )


def _other_units(
    case: Example, c: float, fixed_truth: bool
) -> Iterator[tuple[str, Example, float]]:
    """The same problem in other units, with the factor by which its lambda changes."""
    stated = isinstance(case.noise, np.ndarray)
    noise = c * case.noise if isinstance(case.noise, np.ndarray) else None
    scaled = attrs.evolve(case, data=c * case.data, noise=noise)
    yield "the prior's standard deviation", attrs.evolve(case, prior=c * c * case.prior), c
    yield "A and the data", attrs.evolve(scaled, forward=c * case.forward), 1 if stated else c
    if not fixed_truth:
        yield "the data and mean", attrs.evolve(scaled, mean=c * case.mean), 1 / c if stated else 1


def _check_units(
    rule: ParameterRule, case: Example, lambdas: list[float], fixed_truth: bool
) -> None:
    for c in 2.0**-30, 2.0**30:
        for what, scaled, factor in _other_units(case, c, fixed_truth):
            fault = f"it is not scale invariant. With {what} times {c:.0e},"
            try:
                pairs = list(zip(_lambdas(rule, scaled), lambdas, strict=True))
            except Finding as finding:
                raise Finding(f"{fault} {finding}") from finding.__cause__
            for k, (found, value) in enumerate(pairs, 1):
                require(
                    math.isclose(found, factor * value, rel_tol=_AGREEMENT),
                    f"{fault} it chose lambda = {found:.4g} at step {k}, where the same solution "
                    f"needs {factor * value:.4g}. Make every range and tolerance relative, for "
                    "instance to bidiagonal.scale.",
                )
