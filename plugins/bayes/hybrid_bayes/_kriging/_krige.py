"""The kriging that users call."""

import copy
import math
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from .._parameters import requested
from .._points import Points
from .._posterior import Prediction
from .._suitable import require_posterior_mode
from .._trend import solve_with_trend
from ._direct import Direct
from ._iterative import Iterative
from ._lattice import Lattice
from ._map import map_grid
from ._readings import Readings
from ._request import check_request, check_solver, noise_std, varies
from ._scoring import Fit
from ._selection import Selection
from ._sums import Sums, takes_grid

# The exact solve costs the cube of the places, and a matrix of 128 MB at 4,000. The FFT is cheap,
# so it takes over sooner. Both limits are round figures, not measured break-even points.
_MOST_DENSE = 4000
_MOST_DENSE_ON_LATTICE = 1500
# Any rounded coordinates lie on a sparse lattice. Where the dense solve would serve, a lattice
# counts only if it has no more cells for each place than this.
_MOST_CELLS_PER_PLACE = 5


class Kriging:
    """Learn a kernel, a trend and the noise from readings of a field, and predict the field.

    By default it chooses a sum of up to three Matern kernels, round, stretched or turned, by
    restricted likelihood. It learns their lengths, variances and smoothness.

    Parameters
    ----------
    points : array_like
        The places, of shape (m, d) with d from 1 to 3, or (m,) on a line. They may repeat.
    values : array_like
        The m readings.
    nu : float, optional
        Fixes the smoothness of the default kernels.
    kernel : Kernel, optional
        A stationary kernel to use instead, as the form and the first guess.
    noise : float or array_like, optional
        Standard deviations, one or m. Their common factor is learned if `parameters` says so.
    parameters : collection of str
        What to learn, as for `learn`. Without `kernel`, only ``"noise"`` may be left out.
    trend : {"constant", "linear"}, optional
        The default chooses by likelihood.
    covariance : str, optional
        The registered covariance that multiplies. The default is ``dense`` for a few thousand
        places, and beyond that ``fft`` on a lattice and ``hmatrix`` off one.
    settings : mapping, optional
        For that covariance, such as ``{"tolerance": 1e-8}``.
    progress : callable, optional
        Receives a few words on the work in hand, now and during `predict`.
    solver : hybrid_core.HybridSolver, optional
        Chooses lambda for the learned kernel and noise, which are then rescaled to agree with its
        choice. Without it the likelihood's own choice stands, which is 1.
    callback : callable, optional
        Receives each `Step` of `solver`, and returns True to end its solve.

    Examples
    --------
    >>> x = np.linspace(0, 6, 30)
    >>> Kriging(x, np.sin(x)).predict([np.pi / 2]).mean.round(3)
    array([1.])
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        nu: float | None = None,
        kernel: hc.Kernel | None = None,
        noise: ArrayLike | None = None,
        parameters: Collection[str] = ("length", "variance", "noise"),
        trend: str | None = None,
        covariance: str | None = None,
        settings: Mapping[str, Any] | None = None,
        progress: Callable[[str], object] | None = None,
        solver: hc.HybridSolver | None = None,
        callback: Callable[[hc.Step], object] | None = None,
    ) -> None:
        self._points = points = hc.as_points(points).copy()
        self._values = hc.as_vector(values, "values", len(points)).copy()
        names = requested(parameters, noise)
        check_request(points, nu, kernel, names, trend)
        check_solver(solver)
        self._std = noise_std(noise, len(points))
        readings = Readings.merge(points, self._values, self._std)
        self._lattice = Lattice.find(readings.points)
        if self._lattice is not None and covariance is None and len(readings) <= _MOST_DENSE:
            filled = self._lattice.grid.size <= _MOST_CELLS_PER_PLACE * len(readings)
            self._lattice = self._lattice if filled else None
        self._covariance = covariance or _suitable_covariance(len(readings), self._lattice)
        self._on_grid = self._lattice if takes_grid(self._covariance) else None
        if self._on_grid is not None:
            readings = Readings.merge(self._on_grid.snapped(points), self._values, self._std)
        elif takes_grid(self._covariance):
            raise hc.InputError(
                f"The covariance {covariance} needs points on a regular lattice that they fill "
                "in good part, and these are not. Use dense or hmatrix."
            )
        self._readings, self._settings = readings, dict(settings or {})
        self._progress = progress or (lambda _: None)
        self._fit: Fit | None = None
        if varies(readings, self._values, learning=bool(names)):
            search = Selection(readings, trend, "noise" in names, self._progress)
            try:
                self._fit = search.matern(nu) if kernel is None else search.given(kernel, names)
            except np.linalg.LinAlgError:
                raise hc.InputError(
                    "The covariance of the readings is not positive definite. Check the kernel, "
                    "or give more noise."
                ) from None
        self._regularization = 1.0
        if solver is not None and self._fit is not None:
            self._fit, self._regularization = self._regularized(self._fit, solver, callback)

    @property
    def points(self) -> hc.Array:
        """The places of the readings as they were given, of shape (m, d)."""
        return self._points.copy()

    @property
    def values(self) -> hc.Array:
        """The readings."""
        return self._values.copy()

    @property
    def regularization(self) -> float:
        """The lambda that `solver` put on the most likely model, or 1. `kernel` includes it."""
        return self._regularization

    @property
    def kernel(self) -> hc.Kernel | None:
        """The learned kernel, without the noise; None if the values are all the same."""
        return None if self._fit is None else self._fit.model.kernel(self._dimensions)

    @property
    def scales(self) -> tuple[hc.Kernel, ...]:
        """The kernels that were added up to make `kernel`."""
        parts = () if self._fit is None else self._fit.model.parts
        return tuple(part.kernel(self._dimensions) for part in parts)

    @property
    def noise_level(self) -> float:
        """The standard deviation of a reading's noise; RMS if unequal."""
        nugget = 0.0 if self._fit is None else self._fit.model.nugget
        return math.sqrt(nugget * np.mean(self._std**2))

    @property
    def trend(self) -> str:
        """``"constant"`` or ``"linear"``."""
        return "constant" if self._fit is None else self._fit.trend.name

    @property
    def covariance(self) -> str:
        """The name of the covariance in use."""
        return self._covariance

    @property
    def lattice(self) -> hc.Grid | None:
        """The grid on whose cell centres the points lie, but for rounding, if there is one."""
        return None if self._lattice is None else self._lattice.grid

    @property
    def fitted(self) -> hc.Array:
        """The field's estimate at each of the points."""
        if self._fit is None:
            return self._values.copy()
        readings, dual = self._readings, self._solver.weights.dual
        means = readings.values - self._fit.model.nugget * readings.noise * dual
        return readings.level + means[readings.place]

    @property
    def effective_parameters(self) -> float:
        """How many numbers the readings determine. It is estimated if they are many."""
        return 1.0 if self._fit is None else float(self._solver.weights.effective_parameters)

    @property
    def iterations(self) -> int:
        """The steps of conjugate gradients that the solve took; 0 if it was direct."""
        return 0 if self._fit is None else self._solver.weights.steps

    @property
    def converged(self) -> bool:
        """Whether all readings were solved for at once. If not, predictions use those around."""
        return self._fit is None or self._solver.converged

    def predict(self, points: ArrayLike, *, with_noise: bool = False) -> Prediction:
        """Return the field's mean and standard deviation at `points`, anywhere.

        Parameters
        ----------
        points : array_like
            Of shape (k, d), or (k,) on a line.
        with_noise : bool
            Give the spread of a new reading, which includes `noise_level`.
        """
        targets = hc.as_points(points)
        if targets.shape[1] != self._dimensions:
            raise hc.InputError(
                f"points has shape {targets.shape}. Give rows of {self._dimensions} coordinates."
            )
        zeros = np.zeros(len(targets))
        if self._fit is None:
            return Prediction(zeros + self._values[0], zeros, zeros.copy())
        if self._on_grid is not None:
            targets = self._on_grid.snapped(targets)
        mean, variance = self._solver.predict(targets)
        floor = self._fit.model.resolution(self._dimensions)
        variance = np.maximum(variance, 0.0) + with_noise * (self.noise_level**2 + floor)
        return Prediction(self._readings.level + mean, np.sqrt(variance), zeros)

    def map_grid(self) -> hc.Grid:
        """Return a grid for a map: the `lattice` if it is fine enough, or one over the points."""
        return map_grid(self._points, self.lattice, self._covariance == "fft")

    def rescaled(self, *, variance: float = 1.0, noise: float = 1.0) -> "Kriging":
        """Return a copy with these factors on the kernel and on `noise_level`."""
        factors = hc.as_positive(variance, "variance"), hc.as_positive(noise, "noise") ** 2
        other = copy.copy(self)
        vars(other).pop("_solver", None)
        if self._fit is not None:
            other._fit = attrs.evolve(self._fit, model=self._fit.model.times(*factors))
        return other

    def __repr__(self) -> str:
        lines = [f"Kriging of {len(self._values)} readings at {len(self._readings)} places"]
        lines += [f"  kernel       {kernel!r}" for kernel in self.scales]
        lines += [f"  noise level  {self.noise_level:.4g}", f"  trend        {self.trend}"]
        return "\n".join([*lines, f"  covariance   {self.covariance}"])

    @property
    def _dimensions(self) -> int:
        return int(self._readings.points.shape[1])

    def _regularized(
        self, fit: Fit, solver: hc.HybridSolver, callback: Callable[[hc.Step], object] | None
    ) -> tuple[Fit, float]:
        """`fit` with the ratio of noise to signal that `solver` chooses, and that lambda."""
        nodes = np.unique(self._points, axis=0) if self._on_grid is None else self._on_grid.grid
        settings = {"points" if self._on_grid is None else "grid": nodes, **self._settings}

        def watch(step: hc.Step) -> object:
            self._progress(f"choosing lambda, step {step.iteration}")
            return callback and callback(step)

        result = solve_with_trend(
            Points(nodes, self._points),
            self._values,
            fit.trend.name,
            prior=hc.create(hc.Covariance, self._covariance, kernel=self.kernel, **settings),
            noise=math.sqrt(fit.model.nugget) * self._std,
            callback=watch,
            **attrs.asdict(solver, recurse=False),
        )
        require_posterior_mode(result)  # a lambda of 0 gives no error bars
        ratio, scale = result.regularization, result.noise_scale
        factors = (scale / ratio) ** 2, hc.as_positive(scale, "The solver's noise scale") ** 2
        return attrs.evolve(fit, model=fit.model.times(*factors)), ratio

    @cached_property
    def _solver(self) -> Direct | Iterative:
        assert self._fit is not None
        readings, model, trend = self._readings, self._fit.model, self._fit.trend
        if self._covariance == "dense" and len(readings) <= _MOST_DENSE and not self._settings:
            return Direct(readings, model, trend)
        sums = Sums(model, readings.points, self._on_grid, self._covariance, self._settings)
        return Iterative(readings, trend, sums, self._progress)


def _suitable_covariance(places: int, lattice: Lattice | None) -> str:
    if lattice is not None and places > _MOST_DENSE_ON_LATTICE:
        return "fft"
    return "dense" if places <= _MOST_DENSE else "hmatrix"
