"""Readings with their repeats merged, in the random order that the approximations rely on."""

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

Indices = NDArray[np.intp]

_THINNEST = 1e-3  # of its length; a thinner layout is a transect, and shows no slope across it


@attrs.frozen(eq=False)
class Readings:
    """One mean value for each distinct place.

    Attributes
    ----------
    points, values : ndarray
        The places, and the mean at each less `level`.
    noise : ndarray
        The variance of each mean's noise, as a multiple of the nugget.
    level : float
        The average value.
    place : ndarray of int
        The place of each original row.
    repeats, scatter : float
        The degrees of freedom and the weighted sum of squares among repeats.
    """

    points: hc.Array
    values: hc.Array
    noise: hc.Array
    level: float
    place: Indices
    repeats: int
    scatter: float

    @classmethod
    def merge(cls, points: hc.Array, values: hc.Array, std: hc.Array) -> "Readings":
        distinct, first, place = np.unique(
            points + 0.0, axis=0, return_index=True, return_inverse=True
        )
        order = np.random.default_rng(0).permutation(len(distinct))
        place, first = np.argsort(order)[place.reshape(-1)], first[order]
        level = float(values.mean())
        values, weights = values - level, std**-2.0
        if np.array_equal(values, values[first][place]):  # copies of a row are not new readings
            return cls(points[first], values[first], 1 / weights[first], level, place, 0, 0.0)
        noise = 1 / np.bincount(place, weights)
        means = noise * np.bincount(place, weights * values)
        scatter = float(weights @ (values - means[place]) ** 2)
        return cls(points[first], means, noise, level, place, len(values) - len(means), scatter)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def extents(self) -> hc.Array:
        """The range of each coordinate; the largest for one that does not vary."""
        extents = np.ptp(self.points, axis=0)
        return np.where(extents > 0, extents, extents.max())

    @property
    def variance(self) -> float:
        return float(np.mean(self.values**2) + self.scatter / np.sum(1 / self.noise))


@attrs.frozen(eq=False)
class Trend:
    """A constant plus a slope along each of the columns of `directions`."""

    centre: hc.Array
    directions: hc.Array

    @classmethod
    def over(cls, points: hc.Array, linear: bool) -> "Trend":
        centre, extents = points.mean(axis=0), np.ptp(points, axis=0)
        if not linear:
            return cls(centre, np.zeros((len(centre), 0)))
        units = np.where(extents > 0, extents, np.inf)
        _, sizes, axes = np.linalg.svd((points - centre) / units, full_matrices=False)
        spanned = sizes > _THINNEST * sizes[0]
        return cls(centre, axes[spanned].T / units[:, None])

    @property
    def name(self) -> str:
        return "linear" if self.directions.size else "constant"

    def __call__(self, points: hc.Array) -> hc.Array:
        """The trend's columns at `points`."""
        return np.column_stack([np.ones(len(points)), (points - self.centre) @ self.directions])
