"""Kernels as functions of a vector of parameters, with their derivatives.

Lags have their coordinate first, of shape (d, ...), and positive parameters go by logarithm.
"""

import math
import warnings
from abc import ABC, abstractmethod
from functools import lru_cache, reduce
from operator import add
from typing import Self

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc
from hybrid_matern import Matern
from hybrid_native import RadialTable, radial_sum, variant

from .._parameters import LONGEST, Parameter, find, replace
from ._correlation import TINY, correlation
from ._readings import OBLONG, Indices, Readings

JITTER = 1e-10  # of the variance: added to the diagonal, so that smooth kernels can be factored
SHORTEST = 1e-8  # length, in extents: readings may come in clusters of almost any tightness
USUAL_NU = 1.5  # once differentiable, as many natural fields are
# Noise hides the smoothness, which would then drift to either end. So log nu has a weak normal
# prior about the usual one, with a standard deviation of a factor of 4.
_NU_PRECISION = 0.5
ROUGH_NU = 0.5  # the exponential kernel, which overshoots least around a peak
# The same for a direction: the precision of the log ratio of two lengths, again a factor of 4, and
# of a shear, whose standard deviation of 2 is a ratio of 6.
_RATIO_PRECISION, _SHEAR_PRECISION = 0.5, 0.25
_LEAST_NU, _MOST_NU = 0.2, 30.0  # hardly told from noise, and from the Gaussian kernel
# Wide bounds, which only keep the search finite. Variances are in units of the readings'.
_MOST_SHEAR = 30.0
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-14, 1e6
_NUDGE = 1e-6  # for forward differences: well above rounding, and far below a step of the search
_HEADROOM = 1e-4  # keeps that nudge within a bound that the kernel enforces, such as gamma <= 2

Range = tuple[float, float]


class Part(ABC):
    """One term of a kernel."""

    @property
    @abstractmethod
    def vector(self) -> list[float]:
        """The parameters that are learned."""

    @abstractmethod
    def with_vector(self, vector: hc.Array) -> Self: ...

    @abstractmethod
    def times(self, factor: float) -> Self: ...

    @abstractmethod
    def ranges(self, readings: Readings) -> list[Range]: ...

    @abstractmethod
    def at(self, lags: hc.Array, derivatives: bool = False) -> list[hc.Array]:
        """The covariances, followed if asked by their derivative by each parameter."""

    @abstractmethod
    def metric(self, dimensions: int) -> hc.Array:
        """The matrix that takes a lag to one whose length says how weak the correlation is."""

    @abstractmethod
    def kernel(self, dimensions: int) -> hc.Kernel: ...

    def compiled(self, dimensions: int, derivatives: bool) -> tuple[RadialTable, hc.Array] | None:
        """Its table, if it has one, and the matrix from that's layers to its derivatives."""
        return None

    def hyperprior(self, extents: hc.Array, overdispersion: float) -> tuple[hc.Array, hc.Array]:
        """The centre and precision matrix of a weak normal prior on the parameters.

        An `overdispersion` of 1 suits Gaussian readings, and more makes the prior firmer and
        rougher. At 0, directions have no prior.
        """
        return np.zeros(len(self.vector)), np.zeros((len(self.vector),) * 2)


@attrs.frozen
class Scale(Part):
    """A Matern kernel of the distance |(I + N) h / lengths|, with `shears` above N's diagonal."""

    variance: float
    nu: float
    lengths: tuple[float, ...]
    shears: tuple[float, ...] = ()
    learns_nu: bool = True

    @property
    def vector(self) -> list[float]:
        logs = np.log([self.variance, *[self.nu] * self.learns_nu, *self.lengths])
        return [*logs, *self.shears]

    def with_vector(self, vector: hc.Array) -> Self:
        logs, shears = np.split(vector, [len(vector) - len(self.shears)])
        variance, *rest = np.exp(logs).tolist()
        nu = rest.pop(0) if self.learns_nu else self.nu
        return attrs.evolve(
            self, variance=variance, nu=nu, lengths=tuple(rest), shears=tuple(shears.tolist())
        )

    def times(self, factor: float) -> Self:
        return attrs.evolve(self, variance=factor * self.variance)

    def ranges(self, readings: Readings) -> list[Range]:
        extents = readings.extents if len(self.lengths) > 1 else [readings.extents.max()]
        return [
            _variance_range(readings),
            *[(math.log(_LEAST_NU), math.log(_MOST_NU))] * self.learns_nu,
            *[(math.log(SHORTEST * extent), math.log(LONGEST * extent)) for extent in extents],
            *[(-_MOST_SHEAR, _MOST_SHEAR)] * len(self.shears),
        ]

    def hyperprior(self, extents: hc.Array, overdispersion: float) -> tuple[hc.Array, hc.Array]:
        centres, precision = Part.hyperprior(self, extents, overdispersion)
        if self.learns_nu:
            firmness = max(overdispersion, 1.0)
            centres[1] = math.log(ROUGH_NU) + math.log(USUAL_NU / ROUGH_NU) / firmness
            precision[1, 1] = firmness * _NU_PRECISION
        first, count = 1 + self.learns_nu, len(self.lengths)
        if count > 1:
            # Axes whose extents are far apart may have unlike units, and then no ratio is usual.
            alike = np.abs(np.log(extents[:, None] / extents)) < math.log(OBLONG)
            ratios = np.diag(alike.sum(axis=1)) - alike
            shape = [_RATIO_PRECISION * ratios, _SHEAR_PRECISION * np.eye(len(self.shears))]
            precision[first:, first:] = overdispersion * scipy.linalg.block_diag(*shape)
        return centres, precision

    def metric(self, dimensions: int) -> hc.Array:
        matrix = np.eye(dimensions)
        if self.shears:
            matrix[np.triu_indices(dimensions, 1)] = self.shears
        return matrix / self.lengths

    def at(self, lags: hc.Array, derivatives: bool = False) -> list[hc.Array]:
        metric = self.metric(len(lags))
        u = np.tensordot(metric, lags, 1)
        square = np.einsum("i...,i...->...", u, u)
        value, *slopes = (self.variance * x for x in correlation(self.nu)(square, derivatives))
        if not derivatives:
            return [value]
        by_distance, found = slopes[0], [value, *slopes[1:] * self.learns_nu]
        if len(self.lengths) == 1:
            return [value, *found, -by_distance]
        u *= by_distance / np.maximum(square, TINY)
        found += list(np.tensordot(-metric.T, u, 1) * lags)
        if self.shears:
            rows, columns = np.triu_indices(len(lags), 1)
            found += [u[i] * lags[j] / self.lengths[j] for i, j in zip(rows, columns, strict=True)]
        return [value, *found]

    def compiled(self, dimensions: int, derivatives: bool) -> tuple[RadialTable, hc.Array]:
        metric = self.metric(dimensions)
        table = correlation(self.nu).table(metric, self.variance, derivatives)
        if not derivatives:
            return table, np.zeros((0, 0))
        # A change dM of the metric adds k'(r) / r times lag' M' dM lag.
        unit = np.eye(dimensions)
        changes = [-metric * axis for axis in unit] if len(self.lengths) > 1 else [-metric]
        pairs = zip(*np.triu_indices(dimensions, 1), strict=True) if self.shears else ()
        changes += [np.outer(unit[i], unit[j]) / self.lengths[j] for i, j in pairs]
        forms, (a, b) = metric.T @ np.array(changes), np.tril_indices(dimensions)
        by_lags = (forms[:, a, b] + forms[:, b, a] * (a != b)).T
        return table, scipy.linalg.block_diag(np.eye(2, 1 + self.learns_nu), by_lags)

    def kernel(self, dimensions: int) -> hc.Kernel:
        if not self.shears:
            return Matern(self.nu, self.lengths, self.variance)
        axes, lengths, _ = np.linalg.svd(np.linalg.inv(self.metric(dimensions)))
        if dimensions == 2:
            angle = (math.degrees(math.atan2(axes[1, 0], axes[0, 0])) + 90) % 180 - 90
            return Matern(self.nu, lengths, self.variance, rotation=angle)
        from scipy.spatial.transform import Rotation

        # Each axis may point either way. This choice keeps the angles small.
        axes *= np.where(np.diagonal(axes) < 0, -1.0, 1.0)
        axes[:, np.argmin(np.diagonal(axes))] *= np.sign(np.linalg.det(axes))
        with warnings.catch_warnings(action="ignore"):  # in gimbal lock the angles are still right
            angles = Rotation.from_matrix(axes).as_euler("xyz", degrees=True)
        return Matern(self.nu, lengths, self.variance, rotation=angles)


@attrs.frozen
class Given(Part):
    """A kernel of the caller's, with `free` parameters, and a `factor` on it if that is learned."""

    template: hc.Kernel
    free: tuple[Parameter, ...]
    logs: tuple[float, ...]
    factor: bool

    @property
    def vector(self) -> list[float]:
        return list(self.logs)

    def with_vector(self, vector: hc.Array) -> Self:
        return attrs.evolve(self, logs=tuple(vector))

    def times(self, factor: float) -> Self:
        logs = np.append(self.logs, [0.0] * (not self.factor))
        logs[-1] += math.log(factor)
        return attrs.evolve(self, logs=tuple(logs), factor=True)

    def ranges(self, readings: Readings) -> list[Range]:
        ranges = [
            (math.log(each.range[0]), math.log(each.range[2]) - _HEADROOM) for each in self.free
        ]
        return ranges + [(-math.inf, math.inf)] * self.factor

    def metric(self, dimensions: int) -> hc.Array:
        return np.eye(dimensions) / getattr(self.kernel(dimensions), "length", 1.0)

    def at(self, lags: hc.Array, derivatives: bool = False) -> list[hc.Array]:
        found = [self.kernel(len(lags)).at_lags(np.moveaxis(lags, 0, -1))]
        for nudge in _NUDGE * np.eye(len(self.logs) * derivatives):
            found.append((self.with_vector(self.logs + nudge).at(lags)[0] - found[0]) / _NUDGE)
        return found

    def kernel(self, dimensions: int) -> hc.Kernel:
        kernel = replace(self.template, self.free, np.exp(self.logs[: len(self.free)]))
        if not self.factor:
            return kernel
        factor, own = math.exp(self.logs[-1]), find(kernel, ["variance"])
        if [each.path for each in own] == [("variance",)]:
            return replace(kernel, own, [factor * own[0].value])
        return factor * kernel


@attrs.frozen
class Model(hc.Kernel):
    """A sum of `parts`, with noise of variance `nugget`. As a kernel it leaves the noise out.

    `offset` is the variance of the error that a group of readings shares. It is learned if above 0.
    """

    parts: tuple[Part, ...]
    nugget: float
    learns_nugget: bool = True
    offset: float = 0.0

    @property
    def vector(self) -> hc.Array:
        own = np.log(
            [self.offset] * bool(self.offset) + [self.nugget] * self.learns_nugget
        ).tolist()
        return np.array([x for part in self.parts for x in part.vector] + own)

    def with_vector(self, vector: hc.Array) -> Self:
        *pieces, own = np.split(vector, np.cumsum([len(part.vector) for part in self.parts]))
        parts = tuple(part.with_vector(x) for part, x in zip(self.parts, pieces, strict=True))
        nugget = math.exp(own[-1]) if self.learns_nugget else self.nugget
        return attrs.evolve(
            self, parts=parts, nugget=nugget, offset=self.offset and math.exp(own[0])
        )

    def times(self, kernel: float, nugget: float) -> Self:
        parts = tuple(part.times(kernel) for part in self.parts)
        return attrs.evolve(
            self, parts=parts, nugget=nugget * self.nugget, offset=nugget * self.offset
        )

    def ranges(self, readings: Readings) -> hc.Array:
        own = np.subtract(_variance_range(readings), math.log(readings.noise.mean()))
        ranges = [each for part in self.parts for each in part.ranges(readings)]
        ranges += [_variance_range(readings)] * bool(self.offset)
        return np.reshape(ranges + [own] * self.learns_nugget, (-1, 2))

    def hyperprior(self, extents: hc.Array, overdispersion: float) -> tuple[hc.Array, hc.Array]:
        centres, blocks = zip(
            *(p.hyperprior(extents, overdispersion) for p in self.parts), strict=True
        )
        own = 0, bool(self.offset) + self.learns_nugget
        return np.pad(np.concatenate(centres), own), np.pad(scipy.linalg.block_diag(*blocks), own)

    def metric(self, dimensions: int) -> hc.Array:
        """That of the part which varies fastest, since it decides who the best neighbours are."""
        return max((part.metric(dimensions) for part in self.parts), key=np.linalg.det)

    def resolution(self, dimensions: int) -> float:
        """The variance that `JITTER` adds to each reading."""
        return JITTER * float(self.at(np.zeros((dimensions, 1)))[0][0])

    def kernel(self, dimensions: int) -> hc.Kernel:
        return reduce(add, (part.kernel(dimensions) for part in self.parts))

    def at(self, lags: hc.Array, derivatives: bool = False) -> list[hc.Array]:
        """The covariances, followed if asked by their derivatives by the parts' parameters."""
        found = [part.at(lags, derivatives) for part in self.parts]
        return [reduce(add, (each[0] for each in found)), *(x for each in found for x in each[1:])]

    def among(
        self, x: hc.Array, y: hc.Array | None = None, derivatives: bool = False
    ) -> tuple[hc.Array, hc.Array]:
        """The covariances between groups of points `x`, (g, k, d), and `y`, (g, l, d), or `x`.

        They are the first layer of an array of shape (g, layers, k, l). If asked, the others times
        the matrix that is returned too are their derivatives by the parts' parameters.
        """
        compiled = [
            found for part in self.parts if (found := part.compiled(x.shape[2], derivatives))
        ]
        if len(compiled) == len(self.parts) and variant() != "plain":
            tables, blocks = zip(*compiled, strict=True)
            mixing = scipy.linalg.block_diag(*blocks) if derivatives else blocks[0]
            return radial_sum(tables, x, y), mixing
        places = np.moveaxis(x, 2, 0)
        if y is None:
            rows, columns, layout = _pairs(x.shape[1])
            lags = places.take(rows, axis=2) - places.take(columns, axis=2)
            layers = np.stack(self.at(lags, derivatives), axis=1).take(layout, axis=2)
        else:
            lags = places[..., None] - np.moveaxis(y, 2, 0)[:, :, None]
            layers = np.stack(self.at(lags, derivatives), axis=1)
        return layers, np.eye(layers.shape[1] - 1)

    @property
    def stationary(self) -> bool:
        return True

    def __call__(self, x: hc.Array, y: hc.Array) -> hc.Array:
        return self.among(x[None], y[None])[0][0, 0]

    def at_lags(self, lags: hc.Array) -> hc.Array:
        flat = np.reshape(lags, (-1, lags.shape[-1]))
        return self(np.zeros((1, flat.shape[1])), flat).reshape(lags.shape[:-1])


@lru_cache(maxsize=4)
def _pairs(size: int) -> tuple[Indices, Indices, Indices]:
    """The pairs in the lower triangle of a matrix, and which of them each entry is."""
    rows, columns = np.tril_indices(size)
    layout = np.empty((size, size), np.intp)
    layout[rows, columns] = layout[columns, rows] = np.arange(len(rows))
    return rows, columns, layout


def _variance_range(readings: Readings) -> Range:
    variance = readings.variance
    return math.log(_LEAST_VARIANCE * variance), math.log(_MOST_VARIANCE * variance)
