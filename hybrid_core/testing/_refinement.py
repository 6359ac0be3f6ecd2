"""The check of a refinement."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse

from .._arrays import Array
from .._bidiagonalizer import Bidiagonalizer, Stop
from .._covariance import Covariance
from .._grid import Grid
from .._nonlinear import LogModel, NonlinearModel
from .._penalty import Penalty
from .._problem import NoiseCovariance, Problem
from .._refinement import Refinement
from .._result import Result
from .._solver import HybridSolver
from .._step import Step, StoppingRule
from ._covariance import check_covariance
from ._findings import Finding, call, examining, require, require_close
from ._reference import ReferenceRun, Tikhonov, example

_ROUNDS, _STEPS = 3, 12  # enough for answers that differ from round to round
_SHAPE = 5, 8
_REPEATED, _RESCALED = 1e-9, 1e-5  # the relative differences that count as rounding
_LEAST_EIGENVALUE = 1e-13  # of a precision, over its largest


def check_refinement(
    refinement: Refinement, problem: Problem | None = None, *, scale_invariant: bool = True
) -> None:
    """Check that a refinement poses usable problems, keeps no state, and ignores units.

    It runs a few rounds on small dense problems, with and without stated noise, weights, bounds and
    a nonlinear model. What the refinement does not change must be passed on, and any prior that it
    makes must pass `check_covariance`. Whether the answers improve, it does not judge.

    Parameters
    ----------
    refinement : Refinement
        What to check.
    problem : Problem, optional
        A small linear problem to use instead, for a refinement that needs one of a certain kind.
        The default ones have 60 data, and a prior whose ``grid`` has 5 by 8 cells.
    scale_invariant : bool
        Give False for a refinement with a setting in the units of the data or the unknowns.

    Raises
    ------
    AssertionError
        With the first fault found.
    """
    with examining(refinement, Refinement):
        case = problem or _example()
        expected = list(_rounds(refinement, case, thorough=True))
        _check_state(refinement, case, expected)
        if problem is None:
            for other in _variants(case):
                list(_rounds(refinement, other))
        if scale_invariant:
            _check_units(refinement, case, expected)


@attrs.frozen(eq=False)
class _Prior(Covariance):
    matrix: Array
    grid: Grid | None

    @property
    def size(self) -> int:
        return len(self.matrix)

    def apply(self, x: Array) -> Array:
        return self.matrix @ x


class _Reference(Bidiagonalizer):
    def start(self, problem: Problem) -> ReferenceRun:
        return ReferenceRun(problem)


def _example() -> Problem:
    """A field with a jump and a spike, one wild datum, and one that is left out."""
    grid = Grid(_SHAPE)
    truth = 1.0 * (grid.points[:, 1] > 4) + 3 * np.eye(grid.size)[9]
    case = example(60, grid.size, truth)
    data = case.data + 30 * np.asarray(case.noise) * np.eye(60)[17]
    prior, weights = _Prior(case.prior, grid), np.r_[0.0, 0.5, np.ones(58)]
    return Problem(
        case.forward, data, prior=prior, mean=case.mean, noise=case.noise, weights=weights
    )


def _variants(case: Problem) -> Iterator[Problem]:
    tied = (np.eye(case.shape[0]) + 0.3) * np.outer(case.noise_std, case.noise_std)
    yield attrs.evolve(case, noise=None, weights=None, bounds=(0, 2))
    yield attrs.evolve(case, noise=NoiseCovariance(tied), forward=LogModel(case.forward))
    yield attrs.evolve(case, data=np.zeros(case.shape[0]), mean=0.0)  # nothing to fit


def _rounds(refinement: Refinement, problem: Problem, thorough: bool = False) -> Iterator[Array]:
    """Call the refinement as a solve would, check what it poses, and yield each answer."""
    state = call("start", refinement.start, problem)
    posed = call("first", refinement.first, problem, state)
    _check_posed("first", posed, problem, thorough)
    for number in range(1, _ROUNDS + 1):
        result = _answer(problem, posed, number)
        yield result.solution.copy()
        arrays = result.solution, result.predicted
        before = [array.copy() for array in arrays]
        saved = copy.copy(state)
        posed = call(f"refine, after round {number},", refinement.refine, problem, result, state)
        require(
            all(map(np.array_equal, arrays, before)),
            "refine changed its input. It must leave the result untouched: work on a copy.",
        )
        _check_posed("refine", posed, problem, thorough)
        if thorough:
            again = call("refine", refinement.refine, problem, result, saved)
            require_close(
                _answer(problem, again, number).solution,
                _answer(problem, posed, number).solution,
                _REPEATED,
                "it is not repeatable: the same result and a copy of the state gave two problems. "
                "Keep state in what start returns, and replace its attributes instead of changing "
                "them in place: resume goes on from a shallow copy.",
            )


def _answer(problem: Problem, posed: Problem, number: int) -> Result:
    """A rough answer to `posed`, at a lambda that suits its units."""
    model = problem.forward
    linear = attrs.evolve(posed, bounds=None)
    if isinstance(model, NonlinearModel):
        value, jacobian = model.linearize(np.array(posed.mean))
        data = posed.data - value + jacobian.apply(posed.mean)
        linear = attrs.evolve(linear, forward=jacobian, data=data)
    solver = HybridSolver(
        rule=0.03 * ReferenceRun(linear).bidiagonal.alphas[0],
        projection=Tikhonov(),
        stop=_Enough(),
        bidiagonalizer=_Reference(),
    )
    result = solver.solve(linear)
    s = np.clip(result.solution, *problem.bounds or (-np.inf, np.inf))
    predicted = model.predict(s) if isinstance(model, NonlinearModel) else model.apply(s)
    return attrs.evolve(
        result,
        solution=s,
        problem=problem,
        rounds=number,
        predicted=np.array(predicted),
        linearized=linear,
    )


class _Enough(StoppingRule):
    def check(self, steps: Sequence[Step]) -> Stop | None:
        return Stop("a rough answer is enough") if len(steps) == _STEPS else None


def _check_posed(name: str, posed: Any, problem: Problem, thorough: bool) -> None:
    require(
        isinstance(posed, Problem),
        f"{name} returned {type(posed).__name__}, but must return a Problem.",
    )
    advice = "Make the new problem with attrs.evolve(problem, ...)."
    require(posed.forward is problem.forward, f"{name} changed the forward model. {advice}")
    require(np.array_equal(posed.data, problem.data), f"{name} changed the data. {advice}")
    require(
        np.array_equal(posed.bounds or (), problem.bounds or ()),
        f"{name} changed or dropped the bounds. {advice}",
    )
    if problem.weights is not None:
        require(
            posed.weights is not None and not posed.weights[problem.weights == 0].any(),
            f"{name} dropped the weights that it was given, which may leave data out. Multiply any "
            "weights of your own by problem.weights.",
        )
    if thorough and posed.prior is not problem.prior:
        try:
            check_covariance(posed.prior, tolerance=_RESCALED)
        except AssertionError as error:
            raise Finding(f"{name} made a faulty prior. {error}") from error.__cause__
        if isinstance(posed.prior, Penalty):
            _check_penalty(posed.prior)


def _check_penalty(penalty: Penalty) -> None:
    precision: Any = getattr(penalty, "precision", None)
    require(
        scipy.sparse.issparse(precision) and precision.shape == (penalty.size,) * 2,
        "its Penalty needs a field or property precision: a sparse matrix of shape (n, n).",
    )
    dense = precision.toarray()
    require_close(dense, dense.T, _REPEATED, "its Penalty's precision is not symmetric.")
    low, high = np.linalg.eigvalsh(dense)[[0, -1]]
    require(low > _LEAST_EIGENVALUE * high, "its Penalty's precision is not positive definite.")
    extra = np.diagonal(dense) * np.linspace(0, 1, len(dense))
    tightened = call("its Penalty's tightened", penalty.tightened, extra)
    finding = "its Penalty's tightened must return a new Penalty, with more on the diagonal."
    require(isinstance(tightened, Penalty) and tightened is not penalty, finding)
    require_close(tightened.precision.toarray(), dense + np.diag(extra), _REPEATED, finding)


def _check_state(refinement: Refinement, case: Problem, expected: list[Array]) -> None:
    """Solve again, in step with a solve of another problem, as two threads would."""
    other = attrs.evolve(case, data=case.data[::-1], mean=case.mean[::-1])
    beside = _rounds(refinement, other)
    for found, answer in zip(_rounds(refinement, case), expected, strict=True):
        next(beside)
        finding = (
            "it is not repeatable: the same problem gave other answers the second time. Keep state "
            "in what start returns, and seed any random numbers."
        )
        require_close(found, answer, _REPEATED, finding)


def _check_units(refinement: Refinement, case: Problem, expected: list[Array]) -> None:
    n = case.shape[1]
    forward, prior = case.forward.apply_block(np.eye(n)), case.prior.apply_block(np.eye(n))
    for c in 2.0**-30, 2.0**30:
        noise: Any = None if case.noise is None else c * case.noise_std
        if isinstance(case.noise, NoiseCovariance):
            noise = NoiseCovariance(c * c * case.noise.matrix)
        other_data = attrs.evolve(case, forward=c * forward, data=c * case.data, noise=noise)
        other_unknowns = attrs.evolve(
            case,
            forward=forward / c,
            prior=_Prior(c * c * prior, getattr(case.prior, "grid", None)),
            mean=c * case.mean,
            bounds=case.bounds and (c * case.bounds[0], c * case.bounds[1]),
        )
        for what, scaled, factor in ("data", other_data, 1.0), ("unknowns", other_unknowns, c):
            finding = (
                f"it is not scale invariant. With the {what} in units of {1 / c:.0e}, the rounds "
                "give another answer. Make every floor and threshold relative."
            )
            for found, answer in zip(_rounds(refinement, scaled), expected, strict=True):
                require_close(found / factor, answer, _RESCALED, finding)
