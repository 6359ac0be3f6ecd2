"""A prior whose inverse is known."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from ._arrays import Array
from ._covariance import Covariance


class Penalty(Covariance):
    """A covariance that is defined by its sparse inverse, as reweighting refinements make them.

    The rounds use `apply` only to choose lambda, so it may be a rough inverse of the precision,
    provided that it is symmetric and that `with_inverse` offers the exact one. They find the answer
    from the precision itself, and can then reweight many times at one lambda, each time starting
    from the last answer.

    A subclass has ``precision``, a sparse matrix, as a field or a property.
    """

    if TYPE_CHECKING:  # not abstract at run time, so that a plain attribute serves too

        @property
        def precision(self) -> Any: ...

    @property
    def grid_stencil(self) -> tuple[tuple[int, ...], tuple[float, ...]] | None:
        """For a penalty on the differences between a grid's neighbouring cells: the grid's shape,
        and the usual weight of a difference along each axis, relative to the others.

        It serves only to precondition. The default is None.
        """
        return None

    def with_inverse(self, *, exact: bool) -> "Penalty":
        """Return the same penalty with an `apply` that is exact, or that is as quick as can be.

        A result's ``linearized`` problem has the exact one. By default both are this penalty.
        """
        return self

    @abstractmethod
    def tightened(self, diagonal: Array) -> "Penalty":
        """Return the penalty whose precision has `diagonal` added to its diagonal."""
