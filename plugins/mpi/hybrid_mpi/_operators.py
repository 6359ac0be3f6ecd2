"""The products and sums of a problem whose rows and cells are split across ranks."""

import numpy as np

import hybrid_core as hc
from hybrid_krylov import Operators

from ._agreement import check_problem
from ._columns import Columns
from ._parts import has_all_rows, own_part
from ._prior import split_prior
from ._stacked import StackedRows
from ._team import Team, length, runs_of, split


def split_operators(team: Team, problem: hc.Problem) -> "SplitOperators":
    """The operators of this rank's part of a problem, or of a problem that has all the rows."""
    if not has_all_rows(team, problem):
        return _OwnRows(team, problem, None)
    if isinstance(problem.forward, StackedRows):
        return _OwnRows(team, own_part(problem, problem.forward.rows[team.rank]), problem)
    own = split(problem.shape[0], team.size)[team.rank]
    return _WrappedRows(team, own_part(problem, own), problem)


class SplitOperators(Operators):
    """Data vectors are split as the ranks' parts are, and model vectors into slabs.

    `whole` is the problem with all the data, if every rank has it.
    """

    def __init__(self, team: Team, part: hc.Problem, whole: hc.Problem | None) -> None:
        super().__init__(part)
        self._team, self.whole = team, whole
        check_problem(team, part)
        self._rows = runs_of(team.collect(part.shape[0]))
        self._slabs, self._prior = split_prior(team, part.prior)
        self.shape = self._rows[-1].stop, part.shape[1]
        self.part_shape = max(map(length, self._rows)), max(map(length, self._slabs))
        if whole is not None and whole.weights is not None:
            self.counted = self.data_part(np.sign(whole.weights))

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


class _OwnRows(SplitOperators):
    """Each rank multiplies by its own rows, and exchanges only the cells that they touch."""

    def __init__(self, team: Team, part: hc.Problem, whole: hc.Problem | None) -> None:
        super().__init__(team, part, whole)
        # The whole problem, if its noise ties the data of different ranks together.
        self._tied = whole if whole and isinstance(whole.noise, hc.NoiseCovariance) else None
        self._columns = Columns(team, self._slabs, part.forward, super().adjoint_is_exact())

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

    def adjoint_is_exact(self) -> bool:
        return all(self._team.collect(super().adjoint_is_exact()))


class _WrappedRows(SplitOperators):
    """For a model that is built on stacked rows. All ranks take each product, on whole vectors."""

    whole: hc.Problem

    def forward(self, x: hc.Array) -> hc.Array:
        product = self.whole.forward.apply(self.whole_model(x))
        whitened = self.whole.whiten(self.checked(product, "forward.apply", self.shape[0]))
        return self.data_part(whitened).copy()

    def adjoint(self, u: hc.Array) -> hc.Array:
        r = self.whole.whiten_adjoint(self._team.join(u, self._rows))
        product = self.checked(self.whole.forward.adjoint(r), "forward.adjoint", self.shape[1])
        return self.model_part(product).copy()

    def adjoint_is_exact(self) -> bool:
        return False
