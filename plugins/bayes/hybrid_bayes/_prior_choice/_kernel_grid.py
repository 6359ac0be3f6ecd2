"""The kernels that `choose_prior` may pick, and which of them are neighbours."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_matern import GammaExponential, Matern

from .._cells import Cells

# With nothing known of the field, assume little: a prior that is rough and reaches far.
USUAL_NU = 1.0
USUAL_LENGTH = 0.25  # of the grid's longest side

# Smoother kernels gain little, and do great harm where the truth has an edge that no datum sees.
NUS = (0.5, USUAL_NU, 1.5, 2.5)
_MOST_DOUBLINGS = 3  # to twice the longest side, beyond which a length only rescales the prior
_SHORTEST = 0.25  # cells; below this the cells are as good as independent


@attrs.frozen
class Node:
    """A kernel, in steps from the first guess.

    Attributes
    ----------
    smoothness : int
        Its place among the values of nu.
    doublings : int
        Of the length.
    anisotropy : tuple of int
        Further doublings for each axis, the least of which is 0.
    """

    smoothness: int = NUS.index(USUAL_NU)
    doublings: int = 0
    anisotropy: tuple[int, ...] = (0, 0, 0)


@attrs.frozen
class KernelGrid:
    """The kernels for one grid. `nu` and `length` are None unless the caller fixed them."""

    grid: Cells
    make: Callable[[float, Any], hc.Kernel]
    nu: float | None
    length: float | tuple[float, ...] | None

    def kernel(self, node: Node) -> hc.Kernel:
        lengths = self._lengths(node).tolist()
        length = tuple(lengths) if any(node.anisotropy) else lengths[0]
        nu = NUS[node.smoothness] if self.nu is None else self.nu
        return self.make(nu, length if self.length is None else self.length)

    def neighbours(self, node: Node) -> list[Node]:
        """The nodes one step away that are in range, each with a kernel of its own."""
        steps = itertools.product((0, 1, -1), repeat=2)
        moves = [Node(node.smoothness + i, node.doublings + j, node.anisotropy) for i, j in steps]
        kernels, found = [self.kernel(node)], []
        for other in filter(self._allows, [*moves, *self._anisotropic(node)]):
            if (kernel := self.kernel(other)) not in kernels:
                kernels.append(kernel)
                found.append(other)
        return found

    def _anisotropic(self, node: Node) -> Iterator[Node]:
        """Nodes in which one axis is twice as long and the rest half, or the other way about."""
        sides = np.ptp(self.grid.bounds, axis=1)
        axes = np.flatnonzero(sides > 1.5 * np.array(self.grid.spacing)).tolist()
        if len(axes) < 2 or not isinstance(self.kernel(node), Matern | GammaExponential):
            return
        for axis, sign in itertools.product(axes, (1, -1)):
            own = node.doublings + np.array(node.anisotropy)[axes] - sign
            own[axes.index(axis)] += 2 * sign
            own = np.minimum(own, _MOST_DOUBLINGS)
            anisotropy = np.zeros(3, int)
            anisotropy[axes] = own - own.min()
            yield Node(node.smoothness, int(own.min()), tuple(anisotropy.tolist()))

    def _allows(self, node: Node) -> bool:
        return (
            0 <= node.smoothness < len(NUS)
            and node.doublings + max(node.anisotropy) <= _MOST_DOUBLINGS
            and self._lengths(node).min() >= _SHORTEST * min(self.grid.spacing)
        )

    def _lengths(self, node: Node) -> hc.Array:
        doublings = node.doublings + np.array(node.anisotropy[: self.grid.ndim])
        return np.asarray(USUAL_LENGTH * longest_side(self.grid) * 2.0**doublings)


def longest_side(grid: Cells) -> float:
    """The grid's greatest extent along an axis."""
    return max(high - low for low, high in grid.bounds)
