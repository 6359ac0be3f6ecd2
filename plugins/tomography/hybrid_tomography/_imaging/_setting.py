"""The picks on one grid, with the prior of its cells, and the estimate that changes."""

from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._geometry._layout import Rays
from .._geometry._plan import Plan
from .._geometry._tracer import Paths, Tracer
from .._request import Request
from ._forward import Timing
from ._null_space import ColumnProjection
from ._picks import Picks
from ._prior import candidates

_LEVEL = 0.3  # the standard deviation of the mean slowness, and of the gradient over its first fit
_TILT = 0.1  # and of a steady change from the highest station to the deepest ray


@attrs.frozen(eq=False)
class Estimate:
    """The cells, the unknowns of each correction, and the weight of each pick."""

    cells: hc.Array
    terms: dict[str, hc.Array]
    weights: hc.Array

    def vector(self, used: dict[str, Any]) -> hc.Array:
        """Return the unknowns of a `Timing` that has these indices of the terms."""
        return np.concatenate([self.cells, *(self.terms[name][i] for name, i in used.items())])

    def moved_to(self, vector: hc.Array, used: dict[str, Any]) -> "Estimate":
        """Return the estimate that has this `vector`."""
        terms = {name: np.zeros(values.size) for name, values in self.terms.items()}
        first = self.cells.size
        for name, indices in used.items():
            terms[name][indices] = vector[first : first + indices.size]
            first += indices.size
        return attrs.evolve(self, cells=vector[: self.cells.size], terms=terms)


@attrs.frozen(eq=False, kw_only=True)
class Setting:
    """The picks on one grid.

    Attributes
    ----------
    tracer : Tracer
        What traces any rays.
    own : Timing
        The model of this rank's picks, with no unknowns for the corrections.
    depths : ndarray
        Of each cell, as `Plan.depths` has them.
    mean : ndarray
        The cells at the centre of the prior.
    trends : ndarray
        Columns, such as a constant, that may be added to the mean with a variance of 1.
    kernels, priors : list of Kernel, list of Covariance
        Those that the ground may have.
    columns : ColumnProjection or None
        That of the columns between the boreholes, if bent rays run between a few.
    """

    picks: Picks
    tracer: Tracer
    own: Timing
    depths: hc.Array
    mean: hc.Array
    trends: hc.Array
    kernels: list[hc.Kernel]
    priors: list[hc.Covariance]
    columns: ColumnProjection | None

    @classmethod
    def of(cls, request: Request, picks: Picks, plan: Plan) -> "Setting":
        """The setting on the grid of `plan`."""
        grid, depths = plan.grid, plan.depths(plan.grid.points)
        kernels = candidates(request.kernel, request.usual_length, grid.ndim, plan.is_map)
        priors = [request.covariance(kernel, plan.true_grid) for kernel in kernels]
        if priors[0] is None:
            kernels, priors = kernels[:1], [scipy.sparse.eye_array(grid.size)]
        trends = [np.full(grid.size, _LEVEL)]
        if request.mean is not None or picks.gradient is None:
            mean = picks.scale.cells(np.full(grid.size, request.mean or 0.0))
        else:
            mean = picks.scale.cells(picks.gradient.slowness(depths))
            span = max(picks.gradient.deepest, np.ptp(plan.depths(np.array([plan.low, plan.high]))))
            middle = picks.scale.cells(picks.gradient.slowness(np.array([span / 2])))
            trends += [_LEVEL * (mean - middle), _TILT * (depths / (span or 1.0) - 0.5)]
        # The search starts from the end with fewer stations, whichever of the two is the source.
        ends = (np.unique(places, axis=0) for places in picks.rays.ends)
        sources, receivers = ((len(each), each[0].tolist()) for each in ends)
        tracer = Tracer(plan, picks.bent, backward=receivers < sources)
        paths = Paths(tracer.model(request.own))
        return cls(
            picks=picks,
            tracer=tracer,
            own=Timing(paths, picks.terms.effects(request.own), {}, picks.scale),
            depths=depths,
            mean=mean,
            trends=np.column_stack(trends)[:, : len(trends) * (request.mean is None)],
            kernels=kernels,
            columns=ColumnProjection.of(plan, picks.rays.part(picks.sample()))
            if picks.bent
            else None,
            priors=[hc.as_covariance(each) for each in priors],
        )

    @property
    def plan(self) -> Plan:
        return self.tracer.plan

    @property
    def start(self) -> Estimate:
        """The estimate before any fit, which is the centre of the prior."""
        terms = {name: np.zeros(size) for name, size in self.picks.terms.sizes.items()}
        return Estimate(self.mean, terms, np.ones(self.picks.times.size))

    def unseen(self, cells: hc.Array) -> hc.Array:
        """Return the part of a change in the cells that is held."""
        return np.zeros(cells.size) if self.columns is None else cells - self.columns.apply(cells)

    def carried(self, estimate: Estimate, before: "Setting") -> Estimate:
        """Return an estimate on the grid of `before`, on this one. It is level beyond the edges."""
        if before is self:
            return estimate
        from scipy.ndimage import map_coordinates

        old = before.plan.grid
        places = ((self.plan.grid.points - old.origin) / old.spacing - 0.5).T
        departure = (estimate.cells - before.mean).reshape(old.shape)
        cells = self.mean + map_coordinates(departure, places, order=1, mode="nearest")
        return attrs.evolve(estimate, cells=cells)

    def paths(self, rows: Any, cells: hc.Array) -> hc.MatrixModel:
        """Return the length in each cell of the rays of `rows`."""
        whole = self.own.shape[0] == self.picks.times.size  # the next solve starts with all these
        rays = self.own.rays if whole else Paths(self.tracer.model(self.picks.rays.part(rows)))
        found = rays.through(self.picks.scale.slowness(cells))
        assert found is not None
        return hc.MatrixModel(found.matrix[rows]) if whole else found

    def timing(self, paths: Any, rays: Rays, used: dict[str, Any]) -> Timing:
        """Return the model of the picks of other `rays`, given that of their `paths`."""
        return Timing(Paths(paths), self.picks.terms.effects(rays), used, self.picks.scale)
