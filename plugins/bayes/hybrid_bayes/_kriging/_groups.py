"""Readings that belong together: those at one station, down one hole, or along one line.

Such readings share an offset, and say far more of each other than of anywhere else.
"""

from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._neighbours import nearest, tree_of
from ._readings import Indices

_FEWEST_GROUPS, _FEWEST_EACH = 3, 3  # the second is their mean size
_AROUND = 5  # places that show whether the middle one lies on a line
_THIN = 0.25  # their width over their length, if it does
_PARALLEL = 0.9  # the cosine between the directions of two neighbours on one line
_MOST = 0.7  # of the places must lie on lines. Among scattered ones, chance gives a tenth of that
_ON_LINE = 0.05  # of the spacing along a line: a place that is so near to it lies on it


@attrs.frozen(eq=False)
class Groups:
    """The group of each of `points`, which are in working coordinates.

    Attributes
    ----------
    numbers : ndarray of int
        One for each point, counted from 0.
    names : ndarray or None
        What the caller calls each group, if they were given.
    along : int or None
        The only coordinate that changes within a group, if there is one.
    """

    points: hc.Array
    numbers: Indices
    names: Any = None
    along: int | None = None

    @classmethod
    def named(cls, points: hc.Array, labels: Any) -> "Groups":
        names, numbers = np.unique(labels, return_inverse=True)
        if not 1 < len(names) < len(points):
            raise hc.InputError(
                f"The {len(points):,} readings form {len(names):,} groups. There must be several, "
                "and some must hold several readings."
            )
        return cls(points, numbers, names)

    @classmethod
    def found(cls, points: hc.Array) -> "Groups | None":
        """Those that the layout shows, if it shows any."""
        places, place = np.unique(points, axis=0, return_inverse=True)
        if places.shape[1] < 2 or len(places) < _FEWEST_GROUPS * _AROUND:
            return None
        numbers, along = _repeated(places)
        # In a plane, readings that are evenly spaced along their lines repeat a coordinate too.
        if (along is None or places.shape[1] == 2) and (lines := _lines(places)) is not None:
            numbers, along = lines, None
        if numbers is None or not _FEWEST_GROUPS <= numbers.max() + 1 <= len(places) / _FEWEST_EACH:
            return None
        return cls(points, numbers.ravel()[place.ravel()], along=along)

    def of(self, targets: hc.Array, labels: Any = None) -> Indices:
        """The group of a new reading at each of `targets`, or -1 if it would be a new one."""
        if self.names is not None:
            if labels is None:
                return np.full(len(targets), -1)
            known = {name: number for number, name in enumerate(self.names.tolist())}
            return np.array([known.get(name, -1) for name in np.asarray(labels).tolist()])
        places, first = np.unique(self.points, axis=0, return_index=True)
        if self.along is not None:
            places, targets = (np.delete(x, self.along, axis=1) for x in (places, targets))
            distances, near = tree_of(places).query(targets)
            return np.where(distances <= 1e-9 * np.ptp(places), self.numbers[first[near]], -1)
        near = nearest(tree_of(places), targets, 2)
        step, way = places[near[:, 1]] - places[near[:, 0]], targets - places[near[:, 0]]
        share = np.sum(way * step, axis=1) / np.sum(step**2, axis=1)
        off = np.linalg.norm(way - share[:, None] * step, axis=1) / np.linalg.norm(step, axis=1)
        own, other = self.numbers[first[near.T]]
        return np.where((own == other) & (off < _ON_LINE), own, -1)


def _repeated(places: hc.Array) -> tuple[Indices | None, int | None]:
    """The station of each place and the axis along which they repeat, if there is just one."""
    rests = (np.delete(places, axis, axis=1) for axis in range(places.shape[1]))
    stations = [np.unique(rest, axis=0, return_inverse=True)[1].ravel() for rest in rests]
    axes = [i for i, each in enumerate(stations) if _FEWEST_EACH * each.max() < len(places)]
    return (stations[axes[0]], axes[0]) if len(axes) == 1 else (None, None)


def _lines(places: hc.Array) -> Indices | None:
    """The line of each place, or None unless most lie on one. Lines end at turns and crossings."""
    from scipy.sparse.csgraph import connected_components

    near = nearest(tree_of(places), places, _AROUND)
    offsets = places[near] - places[near].mean(axis=1, keepdims=True)
    sizes, ways = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    on_line, way = sizes[:, -2] < _THIN**2 * sizes[:, -1], ways[..., -1]
    if on_line.mean() < _MOST:
        return None
    parallel = np.abs(np.einsum("id,ikd->ik", way, way[near])) > _PARALLEL
    rows, ranks = np.nonzero(parallel & on_line[:, None] & on_line[near])
    links = scipy.sparse.coo_array(
        (np.ones(rows.size), (rows, near[rows, ranks])), (len(near),) * 2
    )
    numbers = connected_components(links, directed=False)[1][on_line]
    closest = nearest(tree_of(places[on_line]), places, 1)[:, 0]
    return np.unique(numbers[closest], return_inverse=True)[1]
