"""The Gaussian field behind a kriging: a fitted model, and the solver that suits its readings."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy.special import stdtrit

import hybrid_core as hc

from .._map_checks import require_posterior_mode
from .._points import Points
from .._trend import solve_with_trend
from ._box_cox import INTERVAL
from ._direct import Direct
from ._fisher_scoring import Fit
from ._iterative import Iterative
from ._kernel_sums import KernelSums
from ._lattice import Lattice
from ._leave_one_out import groups_left_out, left_out, some
from ._local_variance import LocalVariance
from ._readings import Indices, Readings

# The exact solve costs the cube of the places, and a matrix of 128 MB at 4,000. The FFT is cheap,
# so it takes over sooner. Both limits are round figures, not measured break-even points.
_MOST_DENSE = 4000
_MOST_DENSE_ON_LATTICE = 1500
# Any rounded coordinates lie on a sparse lattice. Where the dense solve would serve, a lattice
# counts only if it has no more cells for each place than this.
_MOST_CELLS_PER_PLACE = 5
_LEAST_FREEDOM = 2  # with 1, an interval would be too wide to say anything


def worthwhile(lattice: Lattice, places: int) -> bool:
    return places > _MOST_DENSE or lattice.grid.size <= _MOST_CELLS_PER_PLACE * places


def suitable_covariance(readings: int, lattice: Lattice | None) -> str:
    if lattice is not None and readings > _MOST_DENSE_ON_LATTICE:
        return "fft"
    return "dense" if readings <= _MOST_DENSE else "hmatrix"


@attrs.frozen(eq=False, slots=False)
class Field:
    """Predicts transformed values at working coordinates.

    `covariance` and its `settings` multiply, on `lattice` if that is given. If `adapts`, the
    variance of predictions may change across the scene.
    """

    readings: Readings
    fit: Fit
    covariance: str
    settings: Mapping[str, Any]
    lattice: Lattice | None
    adapts: bool
    progress: Callable[[str], object]

    @cached_property
    def solver(self) -> Direct | Iterative:
        readings, model, trend = self.readings, self.fit.model, self.fit.trend
        if self.covariance == "dense" and len(readings) <= _MOST_DENSE and not self.settings:
            return Direct(readings, model, trend)
        sums = KernelSums(model, readings.points, self.lattice, self.covariance, self.settings)
        return Iterative(readings, trend, sums, self.progress)

    @cached_property
    def local_variance(self) -> LocalVariance | None:
        if not self.adapts:
            return None
        metric = self.fit.model.metric(self.dimensions)
        return LocalVariance.find(self.readings.points, metric, self.solver.innovations)

    @property
    def dimensions(self) -> int:
        return int(self.readings.points.shape[1])

    @property
    def fitted(self) -> hc.Array:
        """The estimate at each of the readings."""
        readings, dual = self.readings, self.solver.weights.dual
        noise = readings.variances(self.fit.model.nugget) * dual
        return readings.level + readings.values - noise - self.offsets

    @property
    def offsets(self) -> hc.Array:
        """The estimate of the error that each reading shares with its group."""
        return self.fit.model.offset * self.readings.by_group(self.solver.weights.dual)

    @property
    def offset_doubt(self) -> float:
        """What to add to the variance of a new group's offset, since few groups have shown it.

        That gives it the 95% interval of Student's t.
        """
        if not self.readings.grouped:
            return 0.0
        freedom = max(np.unique(self.readings.group).size - 1, _LEAST_FREEDOM)
        return self.fit.model.offset * ((stdtrit(freedom, 0.975) / INTERVAL) ** 2 - 1)

    @property
    def departures(self) -> hc.Array:
        """The readings less the trend."""
        columns = self.fit.trend.at(self.readings)
        return self.readings.values - columns @ self.solver.weights.coefficients

    def predict(self, targets: hc.Array, covariates: hc.Array, group: Indices) -> hc.Array:
        """Rows of the mean, the variance, and the local factor that is already on that."""
        if self.lattice is not None:
            targets = self.lattice.snapped(targets)
        mean, variance = self.solver.predict(targets, covariates, group)
        factor = (
            np.ones(len(targets)) if self.local_variance is None else self.local_variance(targets)
        )
        return np.array([self.readings.level + mean, factor * np.maximum(variance, 0.0), factor])

    def left_out(self) -> tuple[Indices, hc.Array]:
        """All or some readings, and the rows of `predict` for each, from the other groups."""
        readings = self.readings
        if isinstance(self.solver, Direct):
            members = np.arange(len(readings))
            errors, variances = (
                self.solver.groups_left_out() if readings.grouped else self.solver.left_out(members)
            )
        else:
            members, way = some(readings), groups_left_out if readings.grouped else left_out
            errors, variances = way(readings, self.fit, members)
        variances = np.maximum(variances - readings.variances(self.fit.model.nugget)[members], 0.0)
        factor = np.ones(len(members))
        if self.local_variance is not None:
            factor = self.local_variance(readings.points[members], skip=1)
        mean = readings.level + readings.values[members] - errors
        return members, np.array([mean, factor * variances, factor])

    def times(self, kernel: float, nugget: float) -> "Field":
        fit = attrs.evolve(self.fit, model=self.fit.model.times(kernel, nugget))
        return attrs.evolve(self, fit=fit)

    def regularized(
        self,
        values: hc.Array,
        variances: hc.Array,
        solver: hc.HybridSolver,
        callback: Callable[[hc.Step], object] | None,
    ) -> tuple["Field", float]:
        """The field with the ratio of noise to signal that `solver` chooses, and that lambda.

        `values` and `variances` are those of the rows that were merged into the readings.
        """
        readings, kernel = self.readings, self.fit.model.kernel(self.dimensions)
        points, covariates = readings.points[readings.place], readings.covariates[readings.place]
        nodes = np.unique(points, axis=0) if self.lattice is None else self.lattice.grid
        settings = {"points" if self.lattice is None else "grid": nodes, **self.settings}
        slopes = self.fit.score.coefficients[::-1][: covariates.shape[1]][::-1]

        def watch(step: hc.Step) -> object:
            self.progress(f"choosing lambda, step {step.iteration}")
            return callback and callback(step)

        result = solve_with_trend(
            Points(nodes, points),
            values
            - covariates @ slopes
            - (self.offsets[readings.place] if readings.grouped else 0),
            self.fit.trend.name,
            prior=hc.create(hc.Covariance, self.covariance, kernel=kernel, **settings),
            noise=np.sqrt(variances),
            callback=watch,
            warn=False,
            **attrs.asdict(solver, recurse=False),
        )
        # The noise is the model's own and is about to be rescaled, so none was stated to doubt.
        for notice in result.warnings:
            if notice.category is not hc.NoiseWarning:
                notice.issue()
        require_posterior_mode(result)  # a lambda of 0 gives no error bars
        # A solve that was cut short has warned, and shows neither lambda nor the noise.
        ratio = result.regularization if result.converged or gives_lambda(solver) else 1.0
        scale = result.noise_scale if result.converged and not readings.known.any() else 1.0
        scale = hc.as_positive(scale, "The solver's noise scale")
        return self.times((scale / ratio) ** 2, scale**2), ratio


def gives_lambda(solver: hc.HybridSolver | None) -> bool:
    """Whether the rule of `solver` is of the kind that a number becomes."""
    return solver is not None and solver.rule.given_regularization is not None
