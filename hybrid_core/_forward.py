"""The forward model's interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ._arrays import Array
from ._errors import InputError
from ._nuisance import Nuisance


class ForwardModel(ABC):
    """The linear map A from n unknowns to m data, known by its products.

    A subclass writes `apply` and `adjoint`, and has ``shape``, which is (m, n), as a field or a
    property. No product may change its argument.
    """

    if TYPE_CHECKING:  # not abstract at run time, so that a plain attribute serves too

        @property
        def shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def apply(self, s: Array) -> Array:
        """Return A s, of shape (m,), for `s` of shape (n,)."""

    @abstractmethod
    def adjoint(self, r: Array) -> Array:
        """Return A' r, of shape (n,), for `r` of shape (m,)."""

    def apply_block(self, block: Array) -> Array:
        """Return A times the columns of `block`: (n, count) to (m, count)."""
        return by_columns(self.apply, block, self.shape[0])

    def adjoint_block(self, block: Array) -> Array:
        """Return A' times the columns of `block`: (m, count) to (n, count)."""
        return by_columns(self.adjoint, block, self.shape[1])

    def nuisances(self, predicted: Array) -> dict[str, Nuisance]:
        """Return by name the model's own unknowns beside the field; by default there are none.

        `predicted` are the data of the field as far as it is known, for any derivatives.
        """
        return {}

    def moved(self, name: str, step: Array) -> "ForwardModel":
        """Return the model with `step` added to those of its `nuisances` that have this name."""
        raise InputError(f"{type(self).__name__} cannot change its {name}. Write its moved method.")

    def check_data(self, data: Array) -> None:
        """Warn of data that cannot be of this model's kind. Those that are missing are NaN."""
        return


def by_columns(product: Callable[[Array], Array], block: Array, rows: int) -> Array:
    result = np.empty((rows, block.shape[1]), order="F")
    for j in range(block.shape[1]):
        result[:, j] = product(np.ascontiguousarray(block[:, j]))
    return result
