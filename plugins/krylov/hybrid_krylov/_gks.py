"""The preconditioned generalized Krylov subspace (Lampe, Reichel and Voss 2012)."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import hybrid_core as hc

from ._fourier import Directions
from ._gengk import as_memory_limit, memory_for
from ._operators import Operators
from ._poles import Poles
from ._subspace import SubspaceRun

# The last quarter of the steps, and at least four, show what further ones would do. In the data's
# space no slow components can hide, so two are enough.
_LOOK_BACK, _FEWEST_BACK, _DUAL_BACK = 4, 4, 2
_CLOSE, _TO_START = 1e-5, 20  # a start is reached to this relative error, or in so many steps
_ALIKE = 0.1  # models that differ by less can share a preconditioner
_SEEN = 5.0  # what the user sees counts this much more than the prior's norm, which stresses detail


@attrs.frozen(kw_only=True)
class GKS(hc.Bidiagonalizer):
    """A generalized Krylov subspace: each step adds the preconditioned gradient at its lambda.

    For a stationary prior on a grid the preconditioner is made of FFTs, and takes the forward
    model to be about the same everywhere. For any other prior it is Q alone. Either way the small
    problem is exact, so the answer tends to the optimum under the prior itself. A step takes one
    product each with A and A', and at most two with Q.

    Parameters
    ----------
    memory_limit : float, optional
        Bytes that the bases may take, those of probe runs included. The run ends there unconverged.
        The default is as for `GenGK`.
    """

    memory_limit: float | None = attrs.field(default=None, converter=as_memory_limit)

    def start(self, problem: hc.Problem) -> "GKSRun":
        """Return a new run on `problem`."""
        return self.start_with(problem, hc.Hints())

    def start_with(self, problem: hc.Problem, hints: hc.Hints) -> "GKSRun":
        """Return a new run whose first direction leads to the guess in `hints`."""
        operators = Operators(problem)
        directions = directions_for(operators, hints, self.memory_limit)
        return GKSRun(operators, directions, hints, self.memory_limit)


def directions_for(operators: Operators, hints: hc.Hints, limit: float | None) -> Directions | None:
    """The preconditioner. At lambda = 0 there is none, since it would pick another solution."""
    if (hints.fixed and not hints.regularization) or not min(operators.shape):
        return None
    memory, earlier = memory_for(limit), hints.run
    if not (
        isinstance(earlier, GKSRun) and earlier._directions and earlier._has_model_of(operators)
    ):
        return Directions.of(operators, memory)
    if earlier.operators.problem.prior is operators.problem.prior:
        return earlier._directions.counted_by(operators)
    return Directions.of(operators, memory, earlier._directions.model)


class GKSRun(SubspaceRun):
    """The state of `GKS` on one problem."""

    method = "gks"
    _poles: Poles | None
    _errors: tuple[float, float]

    def __init__(
        self,
        operators: Operators,
        directions: Directions | None,
        hints: hc.Hints,
        memory_limit: float | None,
        most_steps: float = math.inf,
    ) -> None:
        self._directions, self._hints, self._most_steps = directions, hints, most_steps
        self._at = functools.lru_cache(3)(directions.at) if directions else None
        self._open(operators, memory_limit, dual=bool(directions and directions.dual))

    @property
    def ended(self) -> hc.Stop | None:
        poles, chosen = self._poles, self.regularization
        # A probe serves only for traces, which are known once the poles have converged.
        if self._is_probe and poles and chosen and poles.enclose(chosen):
            return hc.Stop("the probe has converged at this lambda", code="settled")
        if self._space.size >= self._most_steps:
            return hc.Stop(f"it had taken {self._most_steps} steps", False, code="step-limit")
        return super().ended

    def direction(self) -> hc.Array:
        if not (self._is_probe or self._space.size) and (first := self._toward_guess()) is not None:
            return first
        value = self.regularization or self._hints.regularization or 0.0
        if self._at is None:
            return self.gradient(value)
        if self._poles is not None:
            self._poles = self._poles.extended(self.regularization)
            value = self._poles.latest
        direction, excess = self._at(value)(self.gradient(value))
        size = value * float(np.linalg.norm(self._minimizer(value)))
        self._errors = self._errors[-1], math.sqrt(abs(excess)) / size if size else math.inf
        if self._poles is not None:
            self._poles = self._poles.with_error(self._errors[-1])
        return direction

    def _toward_guess(self) -> hc.Array | None:
        """The direction that leads from the mean to the guess, which is then forgotten."""
        operators, hints = self.operators, self._hints
        self._hints = hc.Hints(regularization=hints.regularization, fixed=hints.fixed)
        if hints.solution is None or not (change := hints.solution - operators.problem.mean).any():
            return None
        run, z = hints.run, hints.coefficients
        fit, b = operators.forward(change), self._space.residual(np.zeros(0))
        if np.linalg.norm(b - fit) >= np.linalg.norm(b):  # the mean is a better guess
            return None
        if not self._dual:
            known = None if run is None or z is None else run.dual_solution(z)
            precondition = self._directions.for_prior() if self._directions else np.copy
            return _preimage(operators.prior, precondition, change, known)
        if (
            isinstance(run, GKSRun)
            and z is not None
            and run._dual
            and run._space.left.length == b.size
        ):
            return run._space.given.combine(run._unrotated(z))
        if not hints.regularization:
            return None
        # At the optimum, w is the residual over lambda^2. That magnifies any error of the guess.
        weights = (b - fit) / hints.regularization**2
        refit = operators.forward(operators.prior(np.array(operators.adjoint(weights))))
        return weights if np.linalg.norm(refit - fit) < np.linalg.norm(b - fit) else None

    def _has_model_of(self, operators: Operators) -> bool:
        """Whether those operators fit this run's newest direction about as its own do."""
        space = self._space
        mine, theirs = self.operators.problem, operators.problem
        if mine.forward is theirs.forward and mine.shape == theirs.shape:
            ones = np.ones(mine.shape[0])
            if np.array_equal(mine.whiten(ones), theirs.whiten(ones)):
                return True
        if mine.shape != theirs.shape or not space.size:
            return False
        fit = space.left.combine(space.matrix[:, -1])
        other = operators.forward(np.array(space.field(np.eye(space.size)[-1])))
        return bool(np.linalg.norm(other - fit) <= _ALIKE * np.linalg.norm(fit))

    def _reset(self, b: hc.Array) -> None:
        directions = None if self._hints.fixed else self._directions
        self._poles = Poles(directions.largest) if directions else None
        self._errors = 0.0, 0.0  # as the preconditioner saw them before each of the last two steps
        super()._reset(b)

    def _distance(self, steps: int) -> Callable[[float], float]:
        space = self._space
        progress = _Progress(space.matrix, space.beta, space.sampled, steps, space.dual)
        return functools.partial(_distance, progress, min(self._errors), self._poles)


def _preimage(
    product: Callable[[hc.Array], hc.Array],
    precondition: Callable[[hc.Array], hc.Array],
    target: hc.Array,
    guess: hc.Array | None,
) -> hc.Array:
    """The x whose `product` is about `target`, by a few steps of GMRES from `guess`."""
    left, size = target, np.linalg.norm(target)
    if guess is not None and np.linalg.norm(miss := target - product(guess)) < size:
        left = miss
    operator = scipy.sparse.linalg.LinearOperator(
        (target.size,) * 2, lambda x: np.array(product(precondition(x))), dtype=float
    )
    settings = {"rtol": 0.0, "atol": _CLOSE * size, "restart": _TO_START, "maxiter": 1}
    x = precondition(scipy.sparse.linalg.gmres(operator, left, **settings)[0])
    return x if guess is None or left is target else guess + x


def _distance(progress: "_Progress", error: float, poles: Poles | None, value: float) -> float:
    """The estimate at lambda = `value`. Steps that merely stagnate leave the `error` large."""
    if poles is not None and not poles.enclose(value):
        return 1.0 if poles.reach(value) else math.inf
    return min(max(progress(value), error), 1.0)


@attrs.frozen(eq=False)
class _Progress:
    """What the latest steps changed, which overstates what is left while convergence is linear.

    That is Hestenes and Stiefel's (1952) delayed estimate of the error of conjugate gradients.
    """

    matrix: hc.Array
    beta: float
    sampled: list[hc.Array]
    steps: int
    dual: bool

    def __call__(self, regularization: float) -> float:
        k = self.steps
        earlier = k - (_DUAL_BACK if self.dual else max(k // _LOOK_BACK, _FEWEST_BACK))
        if earlier < 1:
            return math.inf
        right = self.beta * np.eye(1, 2 * k + 1)[0]
        stacked = np.vstack([self.matrix[: k + 1, :k], regularization * np.eye(k)])
        triangle = np.asarray(np.linalg.qr(np.column_stack([stacked, right]), mode="r"))
        x, change = (
            scipy.linalg.solve_triangular(
                triangle[:k, :k], triangle[:k, k] * (np.arange(k) >= first)
            )
            for first in (0, earlier)
        )
        seen, seen_change = np.array([x, change]) @ np.array(self.sampled[:k])
        spread = max(np.linalg.norm(seen - seen.mean()), np.linalg.norm(seen) / 100)
        if not spread:
            return math.inf
        in_prior = np.linalg.norm(change) / np.linalg.norm(x)
        return float(max(in_prior, _SEEN * np.linalg.norm(seen_change) / spread))
