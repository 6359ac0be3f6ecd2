"""The kriging that users call."""

import copy
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import Matern

from .._parameters import require_known
from .._posterior import Prediction
from ._direct import Direct
from ._iterative import Iterative
from ._lattice import Lattice
from ._readings import Readings
from ._scoring import Fit
from ._selection import Selection
from ._sums import Sums, takes_grid

_LEAST_PLACES = 5
_FEW_PLACES = 20
_MOST_DENSE = 4000
_MOST_DENSE_ON_LATTICE = 1500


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
    ) -> None:
        points = hc.as_points(points)
        self._values = hc.as_vector(values, "values", len(points)).copy()
        names = {parameters} if isinstance(parameters, str) else set(parameters)
        _check_request(points, nu, kernel, names, noise, trend)
        self._std = _noise_std(noise, len(points))
        readings = Readings.merge(points, self._values, self._std)
        self._lattice = Lattice.find(readings.points)
        if self._lattice is not None and covariance is None and len(readings) <= _MOST_DENSE:
            # Any rounded coordinates lie on a sparse lattice, which helps only if they are many.
            self._lattice = self._lattice if self._lattice.grid.size <= 5 * len(readings) else None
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
        if _varies(readings, self._values, learning=bool(names)):
            search = Selection(readings, trend, "noise" in names, self._progress)
            try:
                self._fit = search.matern(nu) if kernel is None else search.given(kernel, names)
            except np.linalg.LinAlgError:
                raise hc.InputError(
                    "The covariance of the readings is not positive definite. Check the kernel, "
                    "or give more noise."
                ) from None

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


def _check_request(
    points: hc.Array, nu: Any, kernel: Any, names: set[str], noise: Any, trend: Any
) -> None:
    if points.shape[1] > 3:
        raise hc.InputError(
            f"points has shape {points.shape}. Give a row of one to three coordinates for each."
        )
    if not (trend is None or (isinstance(trend, str) and trend in ("constant", "linear"))):
        raise hc.InputError(
            "trend must be 'constant' or 'linear'. For columns of your own, use learn with Points."
        )
    if noise is None and "noise" not in names:
        raise hc.InputError("There is no noise level to keep. Give noise, or learn 'noise' too.")
    if kernel is None:
        Matern(1.0 if nu is None else nu, 1.0)
        if names - {"noise", "nu"} != {"length", "variance"}:
            raise hc.InputError("To choose what is learned of a kernel, give the kernel too.")
    elif nu is not None:
        raise hc.InputError("nu and kernel are both given. Put nu in the kernel.")
    elif not (isinstance(kernel, hc.Kernel) and kernel.stationary):
        raise hc.InputError(
            f"kernel is {kernel!r}, but kriging needs a stationary Kernel. For any other, use "
            "learn with Points."
        )
    else:
        require_known(kernel, names)


def _noise_std(noise: ArrayLike | None, count: int) -> hc.Array:
    std = hc.as_vector(1.0 if noise is None else noise, "noise")
    if std.size not in (1, count) or (std <= 0).any():
        raise hc.InputError(f"noise must be one standard deviation or {count}, each above 0.")
    return np.broadcast_to(std.copy(), count)


def _varies(readings: Readings, values: hc.Array, learning: bool) -> bool:
    """Whether there is a field to model. Raises if it cannot be learned, and warns if barely."""
    if not learning and len(readings) > 1:
        return True
    if len(readings) < _LEAST_PLACES:
        raise hc.InputError(
            f"Kriging needs readings at {_LEAST_PLACES} or more different places to learn how the "
            f"field varies, and there are only {len(readings)}."
        )
    constant = np.ptp(values) <= 4 * np.spacing(np.abs(values).max())
    if constant or len(readings) < _FEW_PLACES:
        text = (
            f"Every value is {values[0]:g}, so that is predicted everywhere, with no spread."
            if constant
            else f"{len(readings)} places say little about how the field varies, so the spread may "
            "be too small."
        )
        warnings.warn(text, hc.HybridWarning, stacklevel=3)
    return not constant
