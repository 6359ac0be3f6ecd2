"""One round: a hybrid solve in which the rule chooses lambda, and the moves at that lambda."""

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from .._arrays import norm
from .._bidiagonalizer import Hints, Stop
from .._bounds import at_bound
from .._errors import InputError
from .._linear_solve import LinearSolve
from .._minimizer._minimizer import Accuracy
from .._nonlinear import NonlinearModel
from .._penalty import Penalty
from .._result import Result
from .._step import Step
from ._active_set import with_active_set
from ._continuation import REDUCTION, Continuation, held_up
from ._inner_iterations import REWEIGHTED, SETTLED, inner_iterations, tolerance_for
from ._iterate import Iterate
from ._record import Record
from ._state import Interim, State

# Noise helped to select the free cells, so on those alone it looks like signal that the prior
# expects. If the data determine this share of them, the best lambda is lower than the rule's by
# about this factor, as trials on grains and stars under rays and blurs show.
_DETERMINED, _SELECTION = 0.9, 3.0
# A hybrid solve that does not give the answer itself is cut short: after these steps if it only
# gives a start, and before its bases pass these bytes if it also chooses lambda. Too few steps
# make the rules choose a larger lambda, which is the safe side.
_STARTING_STEPS, _BASES = 60, 5 * 2**28
_CLOSE = 0.5  # the remaining error of a start that the minimizer can take from there
_BLIND = Stop(
    "the Jacobian is zero where the solve begins; check it, or start elsewhere",
    converged=False,
    code="stalled",
)


class Round:
    """Takes `state` from one answer to the next."""

    def __init__(self, state: State) -> None:
        self._state, self._posed, self._before = state, state.posed, state.iterate
        self._nonlinear = isinstance(state.problem.forward, NonlinearModel)
        held = state.iterate.point is not None and state.posed.bounds is not None
        self._needs_minimizer = self._nonlinear or held or isinstance(state.posed.prior, Penalty)
        self._starts = bool(state.solver.refine) and state.result is None
        # Whether the caller's guess gives the first weights, and the lambda that came with it.
        self._guessed = self._starts and not self._nonlinear and state.hints.solution is not None
        self._known = state.hints.regularization if state.result is None else None
        self._only_starts = state.solver.rule.given_regularization is not None and (
            self._starts or self._needs_minimizer
        )
        self._enough = False  # whether the hybrid solve was ended since it gave a good start
        self._misfit = norm(
            state.posed.whiten(state.posed.data - state.iterate.linearization.predicted)
        )
        # Whether a step may stop short of the rule's lambda, and whether the hybrid solve did.
        self._may_approach = (
            self._nonlinear
            and state.solver.rule.given_regularization is None
            and not (self._known or state.iterate.search.stalled)
            and (state.continuation.value is None or state.continuation.approaching)
        )
        self._loose = False
        self._optimal = False  # whether the answer is known to be the optimum of `_posed`

    def _started(self) -> LinearSolve:
        """The hybrid solve. It starts only once the last round's basis has been freed."""
        state, before = self._state, self._before
        linear = state.tangent().applied_to(self._posed)
        if before.point is not None:
            linear = with_active_set(linear, at_bound(before.s, self._posed.bounds), before.s)
        state.latest, hints, state.hints = (), state.hints, Hints(free=state.hints.free)
        if self._needs_minimizer or self._starts:
            # A loop that does not give the answer needs no guess.
            hints = attrs.evolve(hints, solution=None, brief=self._only_starts and self._guessed)
        solve = LinearSolve.start(state.solver, linear, hints)
        if solve.stated_noise is not None:
            raise InputError(
                "Bounds, refinements and nonlinear models need all the data in one Problem, but "
                "this one holds a part of them. Under MPI, use Ranks.solve or Ranks.stack."
            )
        return solve

    @cached_property
    def _chosen(self) -> Result:
        return self._solve.result_after(len(self._solve.loop.steps) - 1)

    def choose_lambda(self) -> Iterator[Step]:
        """Run the hybrid loop, and set lambda by the rule's choice."""
        self._solve = self._started()
        state, record = self._state, self._state.record
        state.data_count = self._solve.data_count
        for _, step in self._solve.loop.iterate(0, self._step_limit()):
            products = record.products + step.products
            state.latest = (attrs.evolve(step, products=products, round=record.rounds + 1),)
            yield from state.latest
            self._loose = self._is_a_loose_step(step)
            if self._loose or self._gives_a_start(step):
                self._enough = True
                break
        wanted, state.record = self._chosen.regularization, record.after(self._chosen)
        state.bidiagonalizer, state.doubts = self._solve.bidiagonalizer, self._chosen.warnings
        state.chosen = attrs.evolve(
            self._chosen, loop=Interim(state.data_count, state.bidiagonalizer)
        )
        if state.solver.rule.given_regularization is not None:
            state.continuation = Continuation(wanted, steady=True)
        elif self._known and (self._guessed or self._nonlinear):
            state.continuation = Continuation(self._known, borrowed=True)
        elif above := self._held_up(wanted):
            state.continuation = Continuation(above, approaching=True)
        elif state.result and not self._same_kind(self._before.posed.prior):
            # Lambda means something else under another kind of prior.
            state.continuation = Continuation(wanted)
        else:
            wanted /= _SELECTION if self._bounds_regularize() else 1.0
            refined = bool(state.solver.refine)
            state.continuation = state.continuation.toward(wanted, self._nonlinear, refined)

    def improve_answer(self) -> Iterator[Step]:
        """Move toward the optimum at the round's lambda, for as long as that needs no rule."""
        state = self._state
        if (iterate := self._hybrid_answer()) is not None:
            state.arrive(iterate)
        else:
            known = self._solve.hints(self._chosen)
            guess = known if self._before.point is None else Hints(solution=known.solution)
            if self._solved_the_tangent():
                guess = attrs.evolve(known, fixed=True)
            accuracy = Accuracy(tolerance_for(state, self._posed))
            # A new Jacobian may change the rule's mind, but weights need time to settle for it.
            once = self._nonlinear and not state.continuation.steady
            once = once and not isinstance(self._posed.prior, Penalty)
            for _ in inner_iterations(state, accuracy, guess, once):
                yield from state.latest
            self._optimal = not self._nonlinear and state.posed is self._posed
        if state.iterate.point is None and not self._solve.loop.run.bidiagonal.golub_kahan:
            state.hints = attrs.evolve(self._solve.hints(self._chosen), free=state.hints.free)
        assert state.result is not None
        alike = self._same_kind(self._before.posed.prior) and not state.continuation.approaching
        distance = norm(state.iterate.s - self._before.s)
        state.record = state.record.moved(state.result, distance, alike)

    def ending(self) -> Stop | None:
        """Why no further round is needed, or None if one is."""
        state, chosen = self._state, self._chosen
        if self._starts and self._cut:
            return None
        same_problem = state.posed is self._posed and self._optimal
        settled = state.iterate.settled and self._same_kind(state.posed.prior)
        unbounded = state.iterate.point is None  # so the rule has seen the very problem
        at_rest = state.continuation.steady and (settled or same_problem)
        if not (at_rest or (same_problem and unbounded)):
            return None
        if self._nonlinear and not chosen.iterations and self._is_blind():
            return _BLIND
        own = Stop(chosen.stop_reason, chosen.converged, code=chosen.stop_code)
        return state.iterate.search.failure or (SETTLED if own.converged or self._cut else own)

    def cut_short(self) -> Result:
        """The result of a first round that was interrupted before it had an answer."""
        state = self._state.copy()
        if not state.record.rounds:
            state.record = state.record.after(self._chosen)
        self._state.continuation, self._state.record = Continuation(), Record()
        if self._nonlinear:  # the linearized problem's solution is not safe without a line search
            return state.report(self._before, self._chosen)
        return state.report(Iterate.at(self._posed, self._chosen.solution), self._chosen)

    def _gives_a_start(self, step: Step) -> bool:
        """Whether a preconditioned loop at a given lambda is close, and cannot give the answer."""
        small, value = step.subproblem, self._state.solver.rule.given_regularization
        if value is None or small.bidiagonal.golub_kahan or small.remaining_error(value) > _CLOSE:
            return False
        if self._only_starts or self._posed.bounds is None:
            return self._only_starts
        return bool(at_bound(step.solution, self._posed.bounds).any())

    def _is_a_loose_step(self, step: Step) -> bool:
        """Whether a hybrid solve whose products are simulations has gone far enough for now."""
        dear = self._state.simulated and not self._state.formed
        if not (dear and self._may_approach) or isinstance(self._posed.prior, Penalty):
            return False
        far = 0 < step.regularization < math.inf and step.misfit <= REDUCTION * self._misfit
        return far and not at_bound(step.solution, self._posed.bounds).any()

    def _held_up(self, wanted: float) -> float | None:
        """The round's lambda, if the answer is still too far off for that of the rule."""
        if self._loose:
            return wanted
        if not (self._may_approach and self._state.latest):
            return None
        return held_up(self._state.latest[0].subproblem, wanted, self._misfit)

    def _is_blind(self) -> bool:
        """Whether there is a misfit, and the Jacobian shows no way to change it."""
        linear, here = self._solve.problem, self._state.iterate.linearization
        residual = linear.whiten(self._posed.data - here.predicted)
        return bool(residual.any()) and not np.any(
            linear.forward.adjoint(linear.whiten_adjoint(residual))
        )

    def _solved_the_tangent(self) -> bool:
        """Whether the hybrid solve has already spent the simulations that the step needs."""
        state, linear = self._state, self._solve.problem
        same = linear.forward is state.simulated and linear.prior is self._posed.prior
        given = state.solver.rule.given_regularization is not None
        return same and not given and state.continuation.value == self._chosen.regularization

    def _bounds_regularize(self) -> bool:
        """Whether the data determine nearly all the cells that the bounds have left free."""
        held = at_bound(self._before.s, self._posed.bounds)
        if self._before.point is None or isinstance(self._posed.prior, Penalty) or not held.any():
            return False
        table = self._chosen.criterion  # only a rule that counts all parameters has this table
        counted = table is not None and table.effective_parameters is not None
        return counted and self._chosen.effective_parameters > _DETERMINED * int(np.sum(~held))

    def _step_limit(self) -> int:
        solver, (m, n) = self._state.solver, self._posed.shape
        if self._only_starts and self._guessed:
            return 1
        if self._starts or self._only_starts:
            return min(solver.max_iterations, _STARTING_STEPS)
        room = max(_BASES // (16 * min(m, 2 * n)), _STARTING_STEPS)  # for a run and its probe
        return min(solver.max_iterations, room) if self._needs_minimizer else solver.max_iterations

    @property
    def _cut(self) -> bool:
        """Whether the hybrid solve ended at the round's own limit, and not at the user's."""
        own_limit = self._step_limit() < self._state.solver.max_iterations
        return (own_limit or self._enough) and self._chosen.stop_code == "step-limit"

    def _same_kind(self, prior: object) -> bool:
        return type(prior) is type(self._posed.prior)

    def _hybrid_answer(self) -> Iterate | None:
        """The hybrid loop's own solution, if it can be the round's answer."""
        state, posed, chosen = self._state, self._posed, self._chosen
        value, solution = state.continuation.value, chosen.solution
        nothing_to_fit = value == math.inf and np.array_equal(self._before.s, posed.mean)
        if self._guessed:
            return self._before
        if self._needs_minimizer and not nothing_to_fit:
            return None
        if value is not None and value != chosen.regularization:
            solution = self._solve.solution_at(chosen, value)
        iterate = Iterate.at(posed, solution)
        self._optimal = np.array_equal(iterate.s, solution) and not self._enough
        if self._optimal:
            return attrs.evolve(iterate, settled=self._before.near(solution, REWEIGHTED))
        # Clipped, it is still enough to start the refinements.
        return iterate if self._starts else None
