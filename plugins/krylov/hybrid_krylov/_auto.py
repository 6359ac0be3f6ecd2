"""The default bidiagonalizer, which chooses between gen-GK and a preconditioned subspace."""

from typing import ClassVar

import attrs

import hybrid_core as hc

from ._fourier import FEWEST_CELLS, FEWEST_DATA
from ._gengk import GenGK, GenGKRun, as_memory_limit
from ._gks import GKSRun, directions_for
from ._operators import Operators

# A subspace that has not converged by then is poorly preconditioned, and its steps have grown dear.
# A given lambda is solved for more exactly, which takes more.
_MOST_STEPS, _MOST_IF_FIXED = 200, 300
_MOST_FROM_START = 60  # without a preconditioner, only a start that is nearly the answer pays


@attrs.frozen(kw_only=True)
class AutoSubspace(hc.Bidiagonalizer):
    """`GKS` where it can be preconditioned well, and otherwise `GenGK`.

    That needs a large problem, a stationary prior on a grid, and a forward model that is about the
    same everywhere, which a dozen products show. If `GKS` then fails to converge, or runs out of
    memory, `GenGK` takes over. It also serves `~hybrid_core.HybridSolver.iterate`, and any rule,
    projection or stop but the default ones and a number.

    Parameters
    ----------
    memory_limit : float, optional
        As for `GenGK`.
    """

    memory_limit: float | None = attrs.field(default=None, converter=as_memory_limit)

    _takes_any_settings: ClassVar[bool] = False

    def start(self, problem: hc.Problem) -> GenGKRun:
        """Return a run of gen-GK."""
        return GenGK(memory_limit=self.memory_limit).start(problem)

    def start_with(self, problem: hc.Problem, hints: hc.Hints) -> hc.Bidiagonalization:
        """Return a run of whichever method should reach the answer sooner."""
        operators, limit, (m, n) = Operators(problem), self.memory_limit, problem.shape
        directions, plain = None, GenGK(memory_limit=limit)
        if not (hints.free or self._takes_any_settings) or (
            hints.fixed and not hints.regularization
        ):
            obstacle: str | None = "the settings ask for its iterates"
        elif hints.brief:
            obstacle = "the start leaves the rest to the minimizer"
        elif n < FEWEST_CELLS or m < FEWEST_DATA or not operators.data_count:
            obstacle = "the problem is small"
        elif (directions := directions_for(operators, hints, limit)) is None:
            obstacle = "the prior is not stationary on a grid"
        else:
            obstacle = directions.obstacle(operators)
        run: hc.Bidiagonalization
        if obstacle is None:
            run = GKSRun(
                operators, directions, hints, limit, _MOST_IF_FIXED if hints.fixed else _MOST_STEPS
            )
            run.reason = "the model and the prior are about the same everywhere"
            run.bidiagonalizer, run.fallback = _SideSolves(memory_limit=limit), plain
        elif hints.free and hints.fixed and hints.regularization and hints.solution is not None:
            run = GKSRun(operators, None, hints, limit, _MOST_FROM_START)
            run.reason, run.bidiagonalizer, run.fallback = "it can use a start", plain, plain
        else:
            run = GenGKRun(operators, plain)
            run.reason, run.bidiagonalizer = obstacle, self if hints.brief else plain
        return run


@attrs.frozen(kw_only=True)
class _SideSolves(AutoSubspace):
    """For the side solves of a result of `GKS`, which have a looser stop than the default."""

    _takes_any_settings: ClassVar[bool] = True
