"""The products and sums of a problem whose rows and cells are split across ranks."""

import numpy as np

import hybrid_core as hc
from hybrid_krylov import Operators

from ._agreement import check_problem
from ._columns import Columns
from ._prior import split_prior
from ._stacked import own_part
from ._team import Team, length, runs_of


class SplitOperators(Operators):
    """Data vectors are split as the ranks' own problems are, and model vectors into slabs."""

    def __init__(self, team: Team, problem: hc.Problem) -> None:
        given, problem = problem, own_part(team, problem)
        super().__init__(problem)
        # The whole problem, if its noise ties the data of different ranks together.
        tied = given is not problem and isinstance(given.noise, hc.NoiseCovariance)
        self._tied = given if tied else None
        self._team = team
        check_problem(team, problem)
        self._rows = runs_of(team.collect(problem.shape[0]))
        self._slabs, self._prior = split_prior(team, problem.prior)
        self._columns = Columns(team, self._slabs, problem.forward, super().adjoint_is_exact())
        self.shape = self._rows[-1].stop, problem.shape[1]
        self.part_shape = max(map(length, self._rows)), max(map(length, self._slabs))

    def forward(self, x: hc.Array) -> hc.Array:
        whole, m = self._columns.fetch(x), self.problem.shape[0]
        # A model need not cope with having no rows.
        u = super().forward(whole) if m else self.checked(np.zeros(0), "forward.apply", 0)
        if self._tied:
            u = self.data_part(self._tied.whiten(self._team.join(u, self._rows)))
        return u

    def adjoint(self, u: hc.Array) -> hc.Array:
        m, n = self.problem.shape
        if self._tied:
            u = self.data_part(self._tied.whiten_adjoint(self._team.join(u, self._rows)))
        whole = super().adjoint(u) if m else self.checked(np.zeros(n), "forward.adjoint", n)
        return self._columns.add_up(whole)

    def prior(self, v: hc.Array) -> hc.Array:
        return self.checked(self._prior(v), "prior.apply", v.size)

    def sum_data(self, partial: hc.Array) -> hc.Array:
        return self._team.sum(partial)

    def sum_model(self, partial: hc.Array) -> hc.Array:
        return self._team.sum(partial)

    def data_part(self, whole: hc.Array) -> hc.Array:
        return whole[self._rows[self._team.rank]]

    def model_part(self, whole: hc.Array) -> hc.Array:
        return whole[self._slabs[self._team.rank]]

    def whole_model(self, part: hc.Array) -> hc.Array:
        return self._team.join(part, self._slabs)

    def adjoint_is_exact(self) -> bool:
        return all(self._team.collect(super().adjoint_is_exact()))
