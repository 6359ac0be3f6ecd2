"""The bidiagonalizer that spreads a run over ranks."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_krylov import GenGK, GenGKRun

from ._agreement import require_same, sketch
from ._operators import split_operators
from ._process import on_this_host, team_of
from ._team import Team


@attrs.frozen(kw_only=True)
class DistributedGenGK(hc.Bidiagonalizer):
    """Gen-GK on one problem whose rows are split across MPI ranks. It is registered as ``mpi``.

    Every rank solves a `Problem` of its own rows, data and noise, with the same prior and mean.
    The rows of the whole problem are those of rank 0, then those of rank 1, and so on. Every rank
    gets the whole solution. A problem whose forward model is from `Ranks.stack`, or is built on
    one that is, has all the data. Bounds, refinements and nonlinear models need that form.

    Parameters
    ----------
    both_bases, reorthogonalize : bool
        As for `hybrid_krylov.GenGK`.
    memory_limit : float, optional
        Bytes that the bases may take on each rank. The default is 4 GiB, or the rank's share of
        half its machine's memory if that is less.
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. The default is all of them.
    """

    both_bases: bool = False
    reorthogonalize: bool = True
    memory_limit: float | None = None
    comm: Any = attrs.field(default=None, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.memory_limit is not None:
            hc.as_positive(self.memory_limit, "memory_limit")

    @property
    def allowed_memory(self) -> float | None:
        """The least limit that any rank gives, so that all take the same steps. All must ask."""
        team = team_of(self.comm)
        with team.guard("agreeing on the memory limit"):
            return min((x for x in team.collect(self.memory_limit) if x), default=None)

    def start(self, problem: hc.Problem) -> GenGKRun:
        """Return a new run on this rank's part of the problem. Every rank must call it."""
        team = team_of(self.comm)
        with team.guard("starting a solve"):
            settings = {"both_bases": self.both_bases, "reorthogonalize": self.reorthogonalize}
            require_same(team, settings)
            share = hc.usable_memory() / 2 / len(on_this_host(team, None))
            limit = min(team.collect(self.memory_limit or min(4 * 2**30, share)))
            run = _Run(team, problem, GenGK(memory_limit=limit, **settings))
            team.wait("ready")
        return run


class _Run(GenGKRun):
    """Says what it is doing at each call, and shares any error that the call raises."""

    def __init__(self, team: Team, problem: hc.Problem, settings: GenGK) -> None:
        operators = split_operators(team, problem)
        super().__init__(operators, settings)
        self._team = team
        self._stated_noise = None
        if operators.whole is None and team.size > 1:
            std = problem.noise_std
            self._stated_noise = math.sqrt(operators.data_dot(std, std) / operators.shape[0])

    @property
    def stated_noise(self) -> float | None:
        return self._stated_noise

    def extend(self) -> None:
        with self._team.guard(f"taking step {self.bidiagonal.steps + 1}"):
            super().extend()

    def solution(self, coefficients: hc.Array) -> hc.Array:
        with self._team.guard(f"forming the solution of step {len(coefficients)}"):
            # Slabs made from unlike coefficients would join into the solution of no problem.
            require_same(self._team, {"lambda or the projection": sketch(coefficients)}, 1e-6)
            return super().solution(np.asarray(coefficients))

    def probe(self, index: int) -> hc.Bidiagonalization:
        with self._team.guard(f"starting probe {index}"):
            return _Probe(self._team, index, super().probe(index))

    def error_against(self, truth: hc.Array) -> Callable[[hc.Array], float]:
        with self._team.guard("comparing with a truth"):
            require_same(self._team, {"the truth": sketch(truth)})
            return super().error_against(truth)


@attrs.frozen(eq=False)
class _Probe(hc.Bidiagonalization):
    team: Team
    index: int
    run: hc.Bidiagonalization

    @property
    def bidiagonal(self) -> hc.Bidiagonal:
        return self.run.bidiagonal

    @property
    def ended(self) -> hc.Stop | None:
        return self.run.ended

    @property
    def products(self) -> int:
        return self.run.products

    def extend(self) -> None:
        with self.team.guard(f"extending probe {self.index}"):
            self.run.extend()

    def solution(self, coefficients: hc.Array) -> hc.Array:
        return self.run.solution(coefficients)
