"""Readings with their repeats merged, in the random order that the approximations rely on."""

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

OBLONG = 4  # extents that differ by this factor may have different units
_THINNEST = 1e-3  # of its length; a thinner layout is a transect, and shows no slope across it
_DEPENDENT = 1e-6  # in singular values; the normal equations square it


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
    known : ndarray
        Further variance of each mean's noise, which is known and so is not learned.
    covariates : ndarray
        A row for each place, perhaps empty.
    group : ndarray of int
        The number of each one's group; all 0 if there are none.
    step : ndarray or None
        The spacing of a lattice, if the places lie exactly on one.
    """

    points: hc.Array
    values: hc.Array
    noise: hc.Array
    level: float
    place: Indices
    repeats: int
    scatter: float
    known: hc.Array
    covariates: hc.Array
    group: Indices
    step: hc.Array | None = None

    @classmethod
    def merge(
        cls,
        points: hc.Array,
        values: hc.Array,
        std: hc.Array,
        known: hc.Array | None = None,
        covariates: hc.Array | None = None,
        apart: Mask | None = None,
        group: Indices | None = None,
    ) -> "Readings":
        """Average rows with one place, group and covariates, but for those to be kept `apart`."""
        count = len(points)
        known = np.zeros(count) if known is None else known
        covariates = np.zeros((count, 0)) if covariates is None else covariates
        own = np.where(known > 0 if apart is None else apart | (known > 0), np.arange(count), -1)
        group = np.zeros(count, np.intp) if group is None else group
        keys = np.column_stack([points, covariates, own, group]) + 0.0
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(first))
        place, first = np.argsort(order)[place.reshape(-1)], first[order]
        level = float(values.mean())
        values, weights, rest = (
            values - level,
            std**-2.0,
            (known[first], covariates[first], group[first]),
        )
        if np.array_equal(values, values[first][place]):  # copies of a row are not new readings
            return cls(points[first], values[first], 1 / weights[first], level, place, 0, 0, *rest)
        noise = 1 / np.bincount(place, weights)
        means = noise * np.bincount(place, weights * values)
        scatter = float(weights @ (values - means[place]) ** 2)
        return cls(points[first], means, noise, level, place, count - len(means), scatter, *rest)

    def variances(self, nugget: float) -> hc.Array:
        """The whole variance of each mean's noise."""
        return nugget * self.noise + self.known

    @property
    def grouped(self) -> bool:
        return bool(np.ptp(self.group))

    def by_group(self, values: hc.Array) -> hc.Array:
        """For each reading, the sum of the rows of `values` over its group."""
        sums = np.zeros((self.group.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.group, values)
        return sums[self.group]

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
    """A constant plus a slope along each of the columns of `directions`, and each covariate."""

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

    def __call__(self, points: hc.Array, covariates: hc.Array) -> hc.Array:
        """The trend's columns at `points`."""
        slopes = (points - self.centre) @ self.directions
        return np.column_stack([np.ones(len(points)), slopes, covariates])

    def at(self, readings: Readings) -> hc.Array:
        return self(readings.points, readings.covariates)

    def determined_by(self, readings: Readings) -> bool:
        """Whether no column is nearly a combination of the others."""
        columns = self.at(readings)
        sizes = np.linalg.svd(columns, compute_uv=False)
        return len(sizes) == columns.shape[1] and bool(sizes[-1] > _DEPENDENT * sizes[0])


def units(points: hc.Array) -> hc.Array:
    """Divisors that make distances comparable: each axis's extent if they may differ in units."""
    extents = np.ptp(points, axis=0)
    longest = extents.max() or 1.0
    return np.where((extents > 0) & (OBLONG * extents < longest), extents, longest)
