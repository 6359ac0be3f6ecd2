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
from . import _request
from ._box_cox import Transform
from ._censoring import fit_censored
from ._coordinates import Globe, unit_vectors
from ._directions import check_for_directions
from ._field import Field, gives_lambda
from ._fisher_scoring import Fit
from ._groups import Groups
from ._layout import laid_out
from ._map import as_extent, map_grid, requested_grid, within_reach
from ._model_selection import Selection
from ._predictions import Kriged, Validation
from ._readings import Indices, Mask, Readings
from ._sample import Sample
from ._screening import Screening, without_strays
from ._variogram import Variogram, variogram

_PLACES_ON_MAP = 400  # at which its variance is averaged


class Kriging:
    """Learn a kernel, a trend and the noise from readings of a field, and predict the field.

    By default it chooses a sum of up to three Matern kernels, isotropic or not, by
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
        If its rule is a number and nothing below is given, the likelihood alone chooses the
        kernel, and every reading is used as it stands.
    callback : callable, optional
        Receives each `Step` of `solver`, and returns True to end its solve.
    transform : {"auto", "none", "sqrt", "log"}, optional
        What is done to the values before they are fitted; by default nothing. Predictions come back
        in the values' own units, but `kernel` is that of the transformed ones. Unless it is
        ``"none"``, nothing negative is predicted if no reading is negative.
    errors : array_like, optional
        The standard deviation that is stated for each reading, or one for all. Unlike `noise` it
        is taken as it is, and the nugget is learned on top of it.
    covariates : array_like, optional
        Of shape (m,) or (m, p): quantities such as elevation, on which the mean depends linearly.
    censored : array_like, optional
        For each reading, -1 if the truth lies below its value, 1 if above, and otherwise 0.
    geographic : bool
        The first two coordinates are longitude and latitude. Lengths are then in degrees of arc.
    outliers : {"auto", "keep"}, optional
        By default, a wild value or a stray place is left out with an `OutlierWarning`.
    where : callable, optional
        Gives the words for a reading's index in messages, such as its line in a file.
    groups : array_like or {"auto", "none"}, optional
        The name of each reading's group, such as its line or hole. A group shares an offset, and is
        left out whole in `cross_validate`. By default, groups are found from the places.
    bounds : (float or None, float or None), optional
        The least and the greatest possible value. No prediction or interval passes them.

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
        transform: str | None = None,
        errors: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        geographic: bool = False,
        outliers: str | None = None,
        where: Callable[[int], str] | None = None,
        groups: ArrayLike | str | None = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self._points = points = hc.as_points(points).copy()
        self._values = hc.as_vector(values, "values", count := len(points)).copy()
        names = requested(parameters, noise)
        progress, where = progress or (lambda _: None), where or "index {}".format
        _request.check_request(points, nu, kernel, names, trend)
        _request.check_solver(solver)
        _request.check_choices(transform, outliers)
        if geographic:
            _request.check_degrees(points, where)
        self._covariates = _request.as_covariates(covariates, count)
        sample = Sample(
            points=points,
            values=self._values,
            std=None if noise is None else _request.deviations(noise, "noise", count),
            errors=_request.deviations(0 if errors is None else errors, "errors", count, zero=True),
            covariates=self._standardised(self._covariates),
            censored=_request.as_censored(censored, count),
            rows=np.arange(count),
        )
        plain = all(
            x is None for x in (transform, errors, covariates, censored, outliers, groups, bounds)
        )
        labels = _request.as_labels(groups, count)
        careful = bool(names) and not (gives_lambda(solver) and plain and not geographic)
        screens, screening = careful and outliers != "keep", Screening(transform, where, progress)
        if screens:
            sample = without_strays(sample, unit_vectors(points) if geographic else points, where)
        self._layout, sample = laid_out(sample, geographic, covariance, careful)
        covariance, nodes = self._layout.covariance, self._layout.nodes
        _request.check_covariates(sample, trend)
        self._groups = None
        if labels is not None:
            self._groups = Groups.named(sample.points, labels[sample.rows])
        elif careful and groups != "none":
            self._groups = Groups.found(sample.points)
        sample = attrs.evolve(sample, groups=self._groups.numbers if self._groups else None)
        if careful:
            check_for_directions(sample)

        def choose(readings: Readings) -> Fit:
            search = Selection(readings, trend, "noise" in names, progress, float(careful))
            return search.matern(nu) if kernel is None else search.given(kernel, names)

        self._sample, self._transform, self._regularization = sample, Transform(), 1.0
        self._field: Field | None = None
        try:
            self._sample = sample = screening.without_wild(sample) if screens else sample
            limits = _request.as_bounds(bounds, sample, where)
            places = len(np.unique(sample.points, axis=0))
            if not _request.varies(places, sample.guesses, learning=bool(names)):
                return
            self._transform = chosen = screening.transform(sample).within(*limits)
            step = None if nodes is None else np.array(nodes.grid.spacing)
            merged = attrs.evolve(sample.readings(chosen, careful), step=step)
            with hc.one_blas_thread():  # the matrices are small, and the threads are needed
                found = fit_censored(sample, chosen, merged, choose)
        except np.linalg.LinAlgError:
            raise hc.InputError(
                "The covariance of the readings is not positive definite. Check the kernel, "
                "or give more noise."
            ) from None
        self._field = field = Field(
            *found, covariance, dict(settings or {}), nodes, careful, progress
        )
        if solver is not None:
            readings, limit = field.readings, sample.censored != 0
            stand_ins = readings.level + readings.values[readings.place]
            rows = np.where(limit, stand_ins, chosen(sample.guesses))
            variances = self._nuggets + readings.known[readings.place]
            self._field, self._regularization = field.regularized(rows, variances, solver, callback)

    @property
    def points(self) -> hc.Array:
        """The places of the readings as they were given, of shape (m, d)."""
        return self._points.copy()

    @property
    def values(self) -> hc.Array:
        """The readings."""
        return self._values.copy()

    @property
    def left_out(self) -> Indices:
        """The indices of the readings that were not used, as wild values or stray places."""
        return np.setdiff1d(np.arange(len(self._values)), self._sample.rows)

    @property
    def stations(self) -> hc.Array:
        """The distinct places, with near copies joined and longitudes as the map has them."""
        return self._layout.places.copy()

    @property
    def groups(self) -> Indices | None:
        """The number of each reading's group, or -1 if it was left out; None if there are none."""
        if self._sample.groups is None:
            return None
        numbers = np.full(len(self._values), -1)
        numbers[self._sample.rows] = self._sample.groups
        return numbers

    @property
    def offset_level(self) -> float:
        """The standard deviation of the offset that a group shares, in the units of `kernel`."""
        return math.sqrt(self._field.fit.model.offset) if self._field else 0.0

    @property
    def geographic(self) -> bool:
        """Whether the places lie on the globe."""
        return isinstance(self._layout.frame, Globe)

    @property
    def transform(self) -> str:
        """``"none"``, ``"sqrt"`` or ``"log"``."""
        return self._transform.name

    @property
    def shift(self) -> float:
        """What is added to the values before the transform, if some are not positive."""
        return self._transform.shift

    @property
    def regularization(self) -> float:
        """The lambda that `solver` put on the most likely model, or 1. `kernel` includes it."""
        return self._regularization

    @property
    def kernel(self) -> hc.Kernel | None:
        """The learned kernel, without the noise; None if the values are all the same."""
        return self._field.fit.model.kernel(self._field.dimensions) if self._field else None

    @property
    def scales(self) -> tuple[hc.Kernel, ...]:
        """The kernels that were added up to make `kernel`."""
        if (field := self._field) is None:
            return ()
        return tuple(part.kernel(field.dimensions) for part in field.fit.model.parts)

    @property
    def correlated(self) -> bool:
        """Whether the readings show a field. If not, they are noise about the trend."""
        return self._field is not None and not self._field.fit.white

    @property
    def noise_level(self) -> float:
        """The standard deviation of a reading's noise, in its own units; RMS if unequal."""
        slopes = self._transform.slope(self._sample.guesses)
        return math.sqrt(np.mean(self._nuggets / slopes**2 + self._sample.errors**2))

    @property
    def trend(self) -> str:
        """``"constant"`` or ``"linear"``."""
        return "constant" if self._field is None else self._field.fit.trend.name

    @property
    def effects(self) -> hc.Array:
        """The change in the transformed value for a unit of each covariate."""
        count = self._covariates.shape[1]
        if self._field is None or not count:
            return np.zeros(count)
        return self._field.solver.weights.coefficients[-count:] / self._covariates.std(axis=0)

    @property
    def covariance(self) -> str:
        """The name of the covariance in use."""
        return self._layout.covariance

    @property
    def lattice(self) -> hc.Grid | None:
        """The grid on whose cell centres the points lie, but for rounding, if there is one."""
        return self._layout.lattice.grid if self._layout.lattice else None

    @property
    def fitted(self) -> hc.Array:
        """The field's estimate at each of the points."""
        fitted = np.full(len(self._values), self._sample.values[0])
        if (field := self._field) is not None:
            mean = field.fitted[field.readings.place]
            fitted[self._sample.rows] = self._transform.inverse(mean)
            if (rows := self.left_out).size:
                covariates = self._covariates[rows]
                fitted[rows] = self.predict(self._points[rows], covariates=covariates).mean
        return fitted

    @property
    def effective_parameters(self) -> float:
        """How many numbers the readings determine. It is estimated if they are many."""
        return float(self._field.solver.weights.effective_parameters) if self._field else 1.0

    @property
    def iterations(self) -> int:
        """The steps of conjugate gradients that the solve took; 0 if it was direct."""
        return 0 if self._field is None else self._field.solver.weights.steps

    @property
    def converged(self) -> bool:
        """Whether all readings were solved for at once. If not, predictions use those around."""
        return self._field is None or self._field.solver.converged

    def predict(
        self,
        points: ArrayLike,
        *,
        with_noise: bool = False,
        covariates: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Kriged:
        """Return the field's mean, standard deviation and 95% interval at `points`, anywhere.

        Parameters
        ----------
        points : array_like
            Of shape (k, d), or (k,) on a line.
        with_noise : bool
            Predict a new reading, which includes its noise and the offset of its group. That is a
            new group, unless the place is one of a station, or lies on a line, that was found.
        covariates : array_like, optional
            Their values at `points`. If the model has some and none are given, they are kriged from
            the readings, and the spread includes the error of that.
        errors : array_like, optional
            Those stated for the new readings. The default is the median of the model's own.
        groups : array_like, optional
            The names of the new readings' groups, if the model's were named.

        Returns
        -------
        Prediction
            With `median`, and the interval's ends `lower` and `upper`, in the values' own units.
        """
        targets, field, sample = self._targets(points), self._field, self._sample
        if field is None:
            return Kriged.of(np.outer([1, 0, 1, 1, 1], np.full(len(targets), sample.values[0])))
        columns, doubt = self._covariates_at(targets, covariates)
        places, group = self._layout.frame(targets), np.full(len(targets), -1)
        if self._groups and with_noise:
            group = self._groups.of(places, _request.as_labels(groups, len(targets)))
        mean, variance, factor = field.predict(places, columns, group)
        stated = np.median(sample.errors) if errors is None else errors
        stated = _request.deviations(stated, "errors", len(targets), zero=True)
        level = np.maximum(self._transform.inverse(mean), sample.guesses.min())
        noise = factor * self._nuggets.mean() + (stated * self._transform.slope(level)) ** 2
        noise += (field.fit.model.offset + field.offset_doubt) * (group < 0)
        if with_noise:
            variance += noise + field.fit.model.resolution(field.dimensions)
        return Kriged.of(self._transform.back(mean, variance + doubt, noise * (not with_noise)))

    def cross_validate(self) -> Validation | None:
        """Predict the readings at each place, or in each group, from all the others.

        It is None if they are constant. The kernel is not learned again. Of many thousands of
        places, a thousand are left out in turn. Readings beyond a limit are not scored.
        """
        if (field := self._field) is None:
            return None
        sample, (members, found) = self._sample, field.left_out()
        rows = np.isin(field.readings.place, members) & (sample.censored == 0)
        mean, variance, factor = found[:, np.searchsorted(members, field.readings.place[rows])]
        variance += factor * self._nuggets[rows] + sample.known_variance(self._transform)[rows]
        variance += field.fit.model.resolution(field.dimensions) + field.offset_doubt
        predicted = Kriged.of(self._transform.back(mean, variance, np.zeros(len(mean))))
        if not rows.any():
            return None
        share = min(self._variance_on_map(field) / variance.mean(), 1.0) if self._groups else 1.0
        return Validation(sample.rows[rows], sample.values[rows], predicted, math.sqrt(share))

    def variogram(self) -> Variogram | None:
        """Return the empirical variogram beside the model's; None if the values are constant."""
        field = self._field
        return variogram(field.readings, field.fit.model, field.departures) if field else None

    def map_grid(self, cell: ArrayLike | None = None, extent: ArrayLike | None = None) -> hc.Grid:
        """Return a grid for a map: the `lattice` if it is fine enough, or one over the points.

        Parameters
        ----------
        cell : array_like, optional
            The size of a cell, or one for each axis.
        extent : array_like, optional
            The edges of the map: the least and then the greatest of each coordinate in turn.
        """
        places, frame = self._layout.places, self._layout.frame
        edges = None if extent is None else as_extent(extent, places.shape[1], self.geographic)
        if edges is None and self.lattice is None:
            edges = frame.edges(places)
        if cell is None and edges is None:
            return map_grid(places, self.lattice, self.covariance == "fft")
        return requested_grid(places, cell, edges)

    def map(self, grid: hc.Grid, reach: float | None = None) -> Kriged:
        """Return `predict` for the cells of `grid`, with NaN where `reaches` finds no reading."""
        near, rows = self.reaches(grid.points, reach), np.full((5, grid.size), np.nan)
        if not near.any():
            raise hc.InputError("No cell of the map is near a reading. Check its extent and reach.")
        found = self.predict(grid.points[near])
        rows[:, near] = found.mean, found.std, found.lower, found.upper, found.median
        return Kriged.of(rows)

    def reaches(self, points: ArrayLike, distance: float | None = None) -> Mask:
        """Return which of `points` are near enough to a reading to be mapped.

        Parameters
        ----------
        points : array_like
            As for `predict`.
        distance : float, optional
            How near, in the first two coordinates. The default is 15% of the readings' extent, or
            more if they are sparse, and it holds for a third coordinate too.
        """
        places, targets, frame = self._layout.places, self._targets(points), self._layout.frame
        if distance is not None and not distance > 0:
            raise hc.InputError(f"The reach is {distance}. Give a distance above 0, or inf.")
        near = within_reach(frame(places[:, :2]), frame(targets[:, :2]), distance)
        if distance is None and places.shape[1] > 2:
            near &= within_reach(places[:, 2:], targets[:, 2:], None)
        return near

    def rescaled(self, *, variance: float = 1.0, noise: float = 1.0) -> "Kriging":
        """Return a copy with these factors on the kernel and on the noise that was not stated."""
        factors = hc.as_positive(variance, "variance"), hc.as_positive(noise, "noise") ** 2
        other = copy.copy(self)
        other._field = self._field and self._field.times(*factors)
        return other

    def __repr__(self) -> str:
        lines = [f"Kriging of {len(self._sample)} readings at {len(self._layout.places)} places"]
        lines += [f"  transform    {self.transform}"] * (self.transform != "none")
        lines += [f"  kernel       {kernel!r}" for kernel in self.scales]
        lines += [f"  noise level  {self.noise_level:.4g}", f"  trend        {self.trend}"]
        return "\n".join([*lines, f"  covariance   {self.covariance}"])

    @property
    def _nuggets(self) -> hc.Array:
        """The variance of each transformed row's noise, but for its stated error."""
        nugget = 0.0 if self._field is None else self._field.fit.model.nugget
        return nugget * self._sample.relative_noise(self._transform) ** 2

    def _variance_on_map(self, field: Field) -> float:
        """The mean variance of a new transformed reading, in a new group, over the default map."""
        low, high = self._layout.places.min(axis=0), self._layout.places.max(axis=0)
        targets = np.random.default_rng(0).uniform(low, high, (_PLACES_ON_MAP, low.size))
        if not len(places := self._layout.frame(targets[self.reaches(targets)])):
            return math.inf
        usual = np.zeros((len(places), self._covariates.shape[1]))
        _, variances, factors = field.predict(places, usual, np.full(len(places), -1))
        noise = self._nuggets + self._sample.known_variance(self._transform)
        return float(
            np.mean(variances + factors * noise.mean())
            + field.fit.model.offset
            + field.offset_doubt
        )

    def _targets(self, points: ArrayLike) -> hc.Array:
        targets, dimensions = hc.as_points(points), self._points.shape[1]
        if targets.shape[1] != dimensions:
            raise hc.InputError(
                f"points has shape {targets.shape}. Give rows of {dimensions} coordinates."
            )
        return targets

    def _standardised(self, covariates: hc.Array) -> hc.Array:
        spreads = self._covariates.std(axis=0)
        return (covariates - self._covariates.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)

    def _covariates_at(
        self, targets: hc.Array, given: ArrayLike | None
    ) -> tuple[hc.Array, hc.Array]:
        """The standardised covariates, and the variance that their own errors add."""
        count, doubt = self._covariates.shape[1], np.zeros(len(targets))
        columns = _request.as_covariates(given, len(targets))
        if given is None and count:
            found = [each.predict(targets, with_noise=True) for each in self._covariate_fields]
            columns = np.column_stack([each.mean for each in found])
            doubt = self.effects**2 @ np.array([each.std**2 for each in found])
        if columns.shape[1] != count:
            raise hc.InputError(
                f"covariates has {columns.shape[1]} columns, and the model {count}."
            )
        return self._standardised(columns), doubt

    @cached_property
    def _covariate_fields(self) -> list["Kriging"]:
        points, columns = self._points[self._sample.rows], self._covariates[self._sample.rows].T
        return [Kriging(points, x, geographic=self.geographic, outliers="keep") for x in columns]
