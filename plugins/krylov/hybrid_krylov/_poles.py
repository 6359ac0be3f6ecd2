"""The values of lambda at which a generalized Krylov subspace grows, while a rule chooses.

Solutions at several values span a rational Krylov subspace, with those as its poles (Ruhe 1984).
The misfit is exact at a pole whose solve has converged, but its slope is not, and what is not
resolved looks like noise. So a subspace that grew at the rule's lambda alone would hold the rule
there. The poles therefore lie on a fixed lattice, and the two on either side of the rule's choice
must both have converged. Each is kept until it has, since every change restarts the iteration.
"""

import math

import attrs

_RATIO = 2.0  # between neighbours; a filter factor changes little over less
_STRIDE = 2  # places down the lattice in one step, while the rule's choice is further below
_BLIND_STEPS = 3  # a rule sees no signal in fewer, so its choice is not heeded
_DEEPEST = 27  # places: a lambda of 1e-8 of the largest singular value
_CONVERGED = 0.05  # the relative error, in the prior's norm, at which the misfit is known


@attrs.frozen
class Poles:
    """A place j on the lattice stands for lambda = `top` / 2^j.

    Attributes
    ----------
    top : float
        About the largest singular value.
    visited : tuple of int
        The place of each step.
    converged : frozenset of int
        The places whose solve has converged.
    """

    top: float
    visited: tuple[int, ...] = ()
    converged: frozenset[int] = frozenset()

    @property
    def latest(self) -> float:
        """The lambda of the latest step."""
        return self.top / _RATIO ** self.visited[-1]

    def extended(self, chosen: float | None) -> "Poles":
        """These with the next step's pole, if the rule's latest choice is `chosen`."""
        deepest, last = max(self.visited, default=0), self.visited[-1] if self.visited else 0
        wanted = self._around(chosen or 0.0)
        if len(self.visited) < _BLIND_STEPS or wanted[1] > deepest:
            place = min(deepest + _STRIDE, _DEEPEST)
        else:
            waiting = [each for each in wanted if each not in self.converged] or wanted
            place = last if last in waiting else waiting[-1]
        return attrs.evolve(self, visited=(*self.visited, place))

    def with_error(self, error: float) -> "Poles":
        """These, given the relative error of the solve at the latest pole."""
        found = {self.visited[-1]} if error <= _CONVERGED else set()
        return attrs.evolve(self, converged=self.converged | found)

    def reach(self, regularization: float) -> bool:
        """Whether the subspace can tell anything of this lambda."""
        deepest = max(self.visited, default=0)
        return deepest == _DEEPEST or regularization * _RATIO ** (deepest + 1) >= self.top

    def enclose(self, regularization: float) -> bool:
        """Whether the poles on both sides of this lambda have converged."""
        return self.converged.issuperset(self._around(regularization))

    def _around(self, value: float) -> tuple[int, int]:
        place = math.log(self.top / value, _RATIO) if value else math.inf
        above = math.floor(min(max(place, 0), _DEEPEST - 1))
        return above, above + 1
