"""What a script needs in order to run on many ranks."""

import contextlib
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._agreement import require_same, require_same_rounds
from ._gengk import DistributedGenGK
from ._parts import has_all_rows, joined
from ._process import team_of
from ._stacked import stack
from ._team import Traffic, runs_of, split


class Ranks:
    """The processes that share a problem. Every one of them must create this, and make each call.

    Within ``with Ranks() as ranks:``, an error on any rank is raised on all of them, and no rank
    leaves the block before the others. Creating the first `Ranks` starts MPI, and shares each
    machine's cores among the ranks on it.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. The default is all of them.
    timeout : float, optional
        Seconds for which a rank that has failed waits to tell the others. It then prints its
        error and aborts the job. It is 30 until it is set.
    """

    def __init__(self, comm: Any = None, *, timeout: float | None = None) -> None:
        self._comm, self._team = comm, team_of(comm)
        if timeout is not None:
            self._team.timeout = hc.as_positive(timeout, "timeout")
        self._blocks: list[contextlib.AbstractContextManager[None]] = []

    @property
    def rank(self) -> int:
        """The number of this process, counted from 0."""
        return self._team.rank

    @property
    def size(self) -> int:
        """The number of processes."""
        return self._team.size

    @property
    def traffic(self) -> Traffic:
        """What this rank has sent so far. Reading it involves no other rank."""
        return self._team.traffic

    def share(self, count: int) -> slice:
        """Return this rank's even share of `count` rows. It involves no other rank."""
        return split(count and hc.as_count(count, "count"), self.size)[self.rank]

    @overload
    def stack(self, forward: hc.NonlinearModel) -> hc.NonlinearModel: ...
    @overload
    def stack(self, forward: Any) -> hc.ForwardModel: ...
    def stack(self, forward: Any) -> hc.ForwardModel | hc.NonlinearModel:
        """Return the forward model whose rows are each rank's `forward` in turn.

        No rows move. It goes into a problem with all the data and noise, so code that was written
        for one process can use it, provided that every rank takes each of its products. Nonlinear
        models stack into a nonlinear one, of which each rank linearizes its own rows.
        """
        with self._team.guard("in Ranks.stack"):
            nonlinear = isinstance(forward, hc.NonlinearModel)
            return stack(self._team, forward if nonlinear else hc.as_forward_model(forward))

    def gather(self, part: ArrayLike) -> hc.Array:
        """Return, on every rank, the ranks' arrays joined in order along their first axis."""
        with self._team.guard("in Ranks.gather"):
            rows = np.atleast_1d(np.asarray(part, dtype=float))
            require_same(self._team, {"the shape of a row": rows.shape[1:]})
            return self._team.join(rows, runs_of(self._team.collect(len(rows))))

    def any(self, flag: object) -> bool:
        """Return, on every rank, whether `flag` is true on any."""
        with self._team.guard("in Ranks.any"):
            return bool(self._team.sum(np.array([float(bool(flag))]))[0])

    def solve(
        self,
        forward: Any,
        data: ArrayLike,
        *,
        prior: Any = None,
        mean: ArrayLike = 0.0,
        noise: ArrayLike | hc.NoiseCovariance | None = None,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        weights: ArrayLike | None = None,
        callback: Callable[[hc.Step], object] | None = None,
        start: ArrayLike | hc.Result | None = None,
        warn: bool = True,
        **settings: Any,
    ) -> hc.Result:
        """Solve one problem together, as `hybrid_core.solve` does alone.

        Only rank 0 issues the solve's warnings. Every rank has them in its result.

        Bounds, refinements and nonlinear models need all the data, so every rank then gets a copy
        of them, and the result's problem, predictions and weights cover the rows of all ranks.

        Parameters
        ----------
        forward, data, noise, weights
            This rank's rows, of which there may be none; or all rows, by way of `stack`.
        prior, mean, bounds, start, warn
            Those of the whole problem, the same on every rank.
        callback : callable, optional
            It may differ between ranks. If it returns True on any, the solve ends on all.
        **settings
            For `hybrid_core.HybridSolver`, such as ``rule`` and ``refine``, the same on every rank.
        """
        with self._block("between the steps of a solve"):
            solver = hc.HybridSolver(
                **{"bidiagonalizer": DistributedGenGK(comm=self._comm), **settings}
            )
            chosen = solver.bidiagonalizer
            if not isinstance(chosen, DistributedGenGK) or team_of(chosen.comm) is not self._team:
                raise hc.InputError(
                    f"bidiagonalizer is {chosen!r}, which does not span these ranks. Leave it "
                    "out, or give a DistributedGenGK with the same comm."
                )
            problem = hc.Problem(
                forward, data, prior=prior, mean=mean, noise=noise, bounds=bounds, weights=weights
            )
            require_same_rounds(self._team, problem, solver)
            nonlinear = isinstance(problem.forward, hc.NonlinearModel)
            rounds = solver.refine or problem.bounds or nonlinear
            if rounds and not has_all_rows(self._team, problem):
                problem = joined(self._team, problem)
            return solver.solve(
                problem,
                lambda step: self.any(callback and callback(step)),
                start=start,
                warn=warn and not self.rank,
            )

    def __enter__(self) -> Self:
        self._blocks.append(self._block("outside a solve"))
        self._blocks[-1].__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._blocks.pop().__exit__(kind, error, trace)

    def __repr__(self) -> str:
        return f"Ranks(rank={self.rank}, size={self.size})"

    @contextlib.contextmanager
    def _block(self, activity: str) -> Iterator[None]:
        success = None
        with self._team.guard(activity):
            try:
                yield
            except SystemExit as end:
                if end.code:
                    raise
                success = end  # no failure, so the others may take as long as they like
            self._team.wait("at the end")
        if success is not None:
            raise success
