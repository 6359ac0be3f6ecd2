"""Solve for a picture with the framework's rounds, at a cost that suits its size.

Choosing lambda costs several times as much as a solve at a given one. So for a large picture the
rule, and the selection of edges, see only a typical part of it.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_refine import Counts, Edges

from .._models._light import Mask
from ._windows import slopes

Solver: TypeAlias = hc.HybridSolver | Callable[[hc.Grid], hc.HybridSolver] | None
Callback: TypeAlias = Callable[[hc.Step], object] | None

# Total variation itself, which gains about 1.5 dB on photographs over the default of `Edges`.
_POWER, _FLATNESS = 1.0, 0.1
_CHOOSING_STEPS = 100  # of a hybrid loop; only a lambda that is far too small would need more


@attrs.frozen(eq=False)
class Task:
    """The problem of one picture, or of a part of it.

    Attributes
    ----------
    start : ndarray
        A plain estimate on the `grid`.
    unit : ndarray
        The size in which a jump is measured at each cell, or one for all. It follows the way that
        light is recorded, so that shadows keep as much detail as highlights do.
    clipped : ndarray
        The data that are only lower bounds.
    lit : bool
        Whether the data are amounts of light, and not differences between channels.
    """

    problem: hc.Problem
    grid: hc.Grid
    start: hc.Array
    unit: hc.Array
    clipped: Mask
    lit: bool

    @property
    def detail(self) -> float:
        """Edges weigh total variation by lambda^2 times this."""
        return self._slopes[0] ** 2 / self._slopes[1]

    @property
    def slope(self) -> float:
        """The mean step between cells. Lambda goes about as the noise over this."""
        return self._slopes[0]

    @cached_property
    def _slopes(self) -> tuple[float, float]:
        steep = slopes(self.start.reshape(self.grid.shape)).ravel()
        return float(steep.mean()) or 1.0, float(np.mean(steep / self.unit)) or 1.0


@attrs.frozen(eq=False)
class _Censored(hc.Refinement):
    """A datum that is `clipped` counts only while the fit lies below it."""

    clipped: Mask

    def first(self, problem: hc.Problem, state: None) -> hc.Problem:
        return _without(problem, self.clipped)

    def refine(self, problem: hc.Problem, result: hc.Result, state: None) -> hc.Problem:
        return _without(problem, self.clipped & (result.predicted >= problem.data))


def _without(problem: hc.Problem, left_out: Mask) -> hc.Problem:
    weights = 1.0 if problem.weights is None else problem.weights
    return attrs.evolve(problem, weights=~left_out * weights)


@attrs.frozen(kw_only=True)
class Method:
    """The user's solver, and the refinements that are added to it.

    Its solves keep their warnings to their results, of which only one is the user's concern.
    """

    solver: Solver = None
    edges: bool = True
    counts: Counts | None = None
    callback: Callback = None

    def fixes_lambda(self, grid: hc.Grid) -> bool:
        """Whether the user gave lambda as a number."""
        return self.given(grid).rule.given_regularization is not None

    def solve(self, whole: Task, part: Task | None = None, least: float = 0.0) -> hc.Result:
        """Solve the `whole` at the lambda that suits it or its `part`, but at the `least`."""
        if self.fixes_lambda(whole.grid):
            return self._run(whole)
        part, solver = part or whole, self.given((part or whole).grid)
        brief = attrs.evolve(solver, max_iterations=min(solver.max_iterations, _CHOOSING_STEPS))

        def watch(step: hc.Step) -> bool:
            """End the search once it has plainly gone below the least lambda."""
            ends = bool(self.callback and self.callback(step))
            stopped.append(ends)
            return ends or (step.round > 1 and step.regularization < least / 2)

        stopped = [False]
        chosen = attrs.evolve(self, solver=brief, callback=watch)._run(part)
        if part is whole and (stopped[-1] or (chosen.converged and chosen.regularization >= least)):
            return chosen
        method = attrs.evolve(
            self, edges=self.edges and (keeps_edges(chosen) or not chosen.converged)
        )
        scale = math.sqrt(part.detail / whole.detail) if method.edges else 1.0
        found = method.at(whole, max(chosen.regularization * scale, least))
        notes = (note for note in chosen.warnings if note.category is not hc.ConvergenceWarning)
        share = chosen.effective_parameters / part.problem.data_count
        return attrs.evolve(
            found,
            effective_parameters=share * whole.problem.data_count,
            noise_scale=chosen.noise_scale,
            warnings=tuple(dict.fromkeys([*notes, *found.warnings])),
        )

    def at(self, task: Task, regularization: float) -> hc.Result:
        """Solve at this lambda."""
        solver = attrs.evolve(self.given(task.grid), rule=min(regularization, 1e100))
        return attrs.evolve(self, solver=solver)._run(task, task.start if self.edges else None)

    def given(self, grid: hc.Grid) -> hc.HybridSolver:
        """The user's solver."""
        return self.solver(grid) if callable(self.solver) else self.solver or hc.HybridSolver()

    def _run(self, task: Task, start: hc.Array | None = None) -> hc.Result:
        solver, added = self.given(task.grid), list[hc.Refinement]()
        if task.clipped.any():
            added.append(_Censored(task.clipped))
        if self.counts:
            added.append(self.counts)
        if self.edges:
            factors = 1 / task.unit if np.ptp(task.unit) else False
            added.append(
                Edges(
                    task.grid, expected=True, power=_POWER, flatness=_FLATNESS, sensitivity=factors
                )
            )
        own = [
            attrs.evolve(each, grid=task.grid) if isinstance(each, Edges) else each
            for each in solver.refine
            if task.lit or not isinstance(each, Counts)
        ]
        refine = [each for each in added if type(each) not in map(type, own)] + own
        solver = attrs.evolve(solver, refine=refine)
        return solver.solve(task.problem, self.callback, start=start, warn=False)


ROUGHLY = Method(solver=hc.HybridSolver(max_iterations=10, max_rounds=2))  # for fits to compare


def keeps_edges(result: hc.Result) -> bool:
    """Whether the answer is that of edges, and not of the prior."""
    return isinstance(result.linearized.prior, hc.Penalty)


def announced(result: hc.Result, but: tuple[type[Warning], ...] = ()) -> hc.Result:
    """Issue the warnings of `result`, and return it without those of the classes `but`.

    No noise was stated by the user, so none is doubted.
    """
    dropped: tuple[type[Warning], ...] = (hc.NoiseWarning, *but)
    notes = tuple(note for note in result.warnings if not issubclass(note.category, dropped))
    for note in notes:
        note.issue()
    return attrs.evolve(result, warnings=notes)
