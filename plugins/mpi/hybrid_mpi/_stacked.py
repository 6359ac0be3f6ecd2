"""All ranks' rows as one forward model, for programs in which every rank has all the data."""

import contextlib
import threading
from collections.abc import Iterator

import attrs
import numpy as np

import hybrid_core as hc

from ._agreement import require_same, sketch
from ._team import Team


@attrs.frozen(eq=False, repr=False)
class StackedRows(hc.ForwardModel):
    """This rank holds `part`: ``rows[team.rank]`` of the whole. Products are collective."""

    team: Team
    part: hc.ForwardModel
    rows: list[slice]
    _thread: int = attrs.field(factory=threading.get_ident, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows[-1].stop, self.part.shape[1]

    def apply(self, s: hc.Array) -> hc.Array:
        with self._product("forward.apply", s):
            m = self.part.shape[0]
            own = hc.as_vector(self.part.apply(s) if m else [], "The result of forward.apply", m)
            return self.team.join(own, self.rows)

    def adjoint(self, r: hc.Array) -> hc.Array:
        with self._product("forward.adjoint", r):
            own, n = hc.as_vector(r, "r", self.shape[0])[self.rows[self.team.rank]], self.shape[1]
            product = self.part.adjoint(own) if own.size else np.zeros(n)
            return self.team.sum(hc.as_vector(product, "The result of forward.adjoint", n))

    @contextlib.contextmanager
    def _product(self, name: str, vector: hc.Array) -> Iterator[None]:
        if threading.get_ident() != self._thread:
            raise hc.InputError(f"Call {name} of stacked rows on the thread that stacked them.")
        with self.team.guard(f"in {name} of stacked rows"):
            require_same(self.team, {f"the vector given to {name}": sketch(np.ravel(vector))}, 1e-8)
            yield

    def __repr__(self) -> str:
        return f"StackedRows(shape={self.shape}, part={self.part!r})"


def own_part(team: Team, problem: hc.Problem) -> hc.Problem:
    """This rank's rows of a problem on stacked rows. Any other problem is a part already.

    Noise that is correlated across ranks cannot be split. The part then has whitened data, and
    the caller must whiten its products.
    """
    forward, noise = problem.forward, problem.noise
    require_same(team, {"whether the rows are stacked": isinstance(forward, StackedRows)})
    if not isinstance(forward, StackedRows):
        return problem
    if forward.team is not team:
        raise hc.InputError("forward was stacked over other ranks. Solve with the same comm.")
    whitened = problem.whiten(problem.data)
    require_same(team, {"the stacked data or their noise": sketch(whitened)})
    own, mean = forward.rows[team.rank], problem.mean
    mean = mean[:1] if mean.strides == (0,) else mean  # one number stays one number
    if isinstance(noise, hc.NoiseCovariance):
        return hc.Problem(forward.part, whitened[own], prior=problem.prior, mean=mean, noise=1.0)
    noise = None if noise is None else noise[own]
    return hc.Problem(forward.part, problem.data[own], prior=problem.prior, mean=mean, noise=noise)
