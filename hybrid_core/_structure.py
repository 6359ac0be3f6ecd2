"""What a component may reveal beyond its products, and the interface of what uses that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs

from ._arrays import Array
from ._forward import ForwardModel

if TYPE_CHECKING:
    from ._problem import Problem


@attrs.frozen(eq=False)
class Stationary:
    """A covariance on a regular grid that depends on the lag alone.

    It serves only to precondition, so it may be approximate.

    Parameters
    ----------
    lags : ndarray
        The covariance at each lag, in cells. An axis of n cells has 2 n - 1 entries, for the lags
        from 1 - n to n - 1.
    """

    lags: Array = attrs.field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple((count + 1) // 2 for count in self.lags.shape)


class Preconditioner(ABC):
    """Approximate inverses of the Hessian, which speed up the solver at a fixed lambda.

    The one that is registered as ``fourier`` is used. Each solve builds its own, with the keyword
    ``memory_limit``, so it may keep what it has found out. Below, A includes the whitening. A
    method returns None if it finds no structure to use in `problem`, which is linear.
    """

    def quickest(self, forward: ForwardModel) -> ForwardModel:
        """Return the same model, with quicker products if there are any."""
        return forward

    @abstractmethod
    def for_covariance(
        self, problem: "Problem", regularization: float
    ) -> Callable[[Array, float], Array] | None:
        """Return (g, c) -> y, for which Q y about solves (A'A + c I + lambda^2 Q^-1) s = g."""

    @abstractmethod
    def for_penalty(
        self, problem: "Problem", regularization: float
    ) -> Callable[[Array], Array] | None:
        """Return g -> s, which about solves (A'A + lambda^2 precision) s = g, and is symmetric."""
