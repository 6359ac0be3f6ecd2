"""Small groups of readings: finding them, and their covariance matrices."""

from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

import hybrid_core as hc

from ._model import JITTER, Model
from ._readings import Indices, Readings

T = TypeVar("T")

_CHUNK_PAIRS = 2**16  # keeps the work arrays in cache
# Neighbours from ever sparser shares of the readings, 64 in all. The counts are empirical. Each
# share is a quarter of the last, which doubles the spacing on a map.
_SURROUNDINGS, _THINNING = (30, 12, 8, 7, 7), 4
_QUERIES = 2**15  # searched for at once, which bounds the memory of the answers


def in_chunks(function: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Call `function`, on the shared threads, for slices of `count` groups of `size` readings."""
    height = max(1, 2 * _CHUNK_PAIRS // size**2)
    with hc.one_blas_thread():
        return hc.parallel_map(function, [slice(i, i + height) for i in range(0, count, height)])


@attrs.frozen(eq=False)
class Matrices:
    """Each group's covariance with noise, and the makings of its derivatives.

    Those by the parts' parameters are `layers`, (g, q, k, k), combined by `mixing`. The others are
    `shared`, that of the offset, and the diagonal `noise`, if their variances are learned.
    """

    covariance: hc.Array
    layers: hc.Array
    mixing: hc.Array
    shared: list[hc.Array]
    noise: list[hc.Array]

    @classmethod
    def of(
        cls, model: Model, readings: Readings, groups: Indices, derivatives: bool = False
    ) -> "Matrices":
        found, mixing = model.among(readings.points[groups], derivatives=derivatives)
        diagonals, noise = np.einsum("glkk->glk", found), model.nugget * readings.noise[groups]
        diagonals *= 1 + JITTER
        diagonals[:, 0] += noise + readings.known[groups]
        shared = []
        if model.offset:
            numbers = readings.group[groups]
            shared.append(model.offset * (numbers[:, :, None] == numbers[:, None]))
            found[:, 0] += shared[0]
        return cls(found[:, 0], found[:, 1:], mixing, shared, [noise] * model.learns_nugget)

    def changes(self, x: hc.Array) -> hc.Array:
        """Each derivative times one vector for each group, along a last axis."""
        count, layers, size, _ = self.layers.shape
        rows = (self.layers.reshape(count, -1, size) @ x[..., None]).reshape(count, layers, size)
        others = [each @ x[..., None] for each in self.shared] + [
            (each * x)[..., None] for each in self.noise
        ]
        return np.concatenate([rows.transpose(0, 2, 1) @ self.mixing, *others], axis=2)

    def derivatives(self) -> list[hc.Array]:
        """Those of the first group, as matrices."""
        own = np.tensordot(self.mixing, self.layers[0], (0, 0))
        return [*own, *(each[0] for each in self.shared), *(np.diag(x[0]) for x in self.noise)]


def with_predecessors(places: hc.Array, members: Indices, count: int) -> Indices:
    """For each of the sorted `members`, its `count` nearest earlier places and then itself."""
    groups = np.empty((len(members), count + 1), dtype=np.intp)
    groups[:, -1] = members
    first = 0
    while first < len(members):
        # Three quarters of this tree or more come before each member that it serves, so half as
        # many neighbours again as are wanted usually hold enough predecessors.
        end = min(len(places), members[first] * 4 // 3 + 1)
        last, tree = int(np.searchsorted(members, end)), tree_of(places[:end])
        for start in range(first, last, _QUERIES):
            waiting, asked = np.arange(start, min(start + _QUERIES, last)), 3 * count // 2
            while waiting.size:
                near = nearest(tree, places[members[waiting]], min(asked, end))
                earlier = near < members[waiting, None]
                earlier &= np.cumsum(earlier, axis=1) <= count
                done = earlier.sum(axis=1) == count
                groups[waiting[done], :-1] = near[done][earlier[done]].reshape(-1, count)
                waiting, asked = waiting[~done], 2 * asked
        first = last
    return groups


class Surroundings:
    """Finds the readings that say most about a place: the nearest, and some at each distance.

    The nearest alone would all lie on one side of a wide gap.
    """

    def __init__(self, places: hc.Array) -> None:
        ends = [len(places) // _THINNING**level for level in range(len(_SURROUNDINGS))]
        self._levels = [
            (tree_of(places[start:end]), start, min(count, end - start))
            for start, end, count in zip([*ends[1:], 0], ends, _SURROUNDINGS, strict=True)
            if end > start
        ]
        self.size = sum(count for _, _, count in self._levels)

    def __call__(self, places: hc.Array) -> Indices:
        return np.hstack([start + nearest(tree, places, k) for tree, start, k in self._levels])


def tree_of(places: hc.Array) -> Any:
    from scipy.spatial import KDTree

    return KDTree(places, balanced_tree=False)


def nearest(tree: Any, places: hc.Array, count: int) -> Indices:
    return tree.query(places, count, workers=hc.get_threads())[1].reshape(-1, count)
