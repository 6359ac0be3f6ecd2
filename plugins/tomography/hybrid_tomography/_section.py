"""The picture of the ground that a survey gives."""

from collections.abc import Callable
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc
from hybrid_bayes import Learned, Posterior

from ._corrections import Corrections
from ._geometry._layout import Rays, as_rays
from ._geometry._tracer import Tracer

_NONE = Corrections(delay=0, anisotropy=0, angle=0, statics=0)
_DRAWN = 1500  # paths in a figure; more would only fill it


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Section:
    """What `invert` returns. Fields are flat, in the order of the grid's cells.

    Attributes
    ----------
    slowness : ndarray
        The estimate for horizontal rays, in the survey's units of time over length. For differences
        of times it is the change in slowness. It is NaN in the air.
    std : ndarray or None
        Its standard deviation, if the spread was found.
    coverage : ndarray
        The total length of the rays within each cell.
    times, predicted : ndarray
        The measured time of each ray, and the time that the estimate gives it, with corrections.
    mean : float
        The slowness at the centre of the prior; for a refraction survey, that at the surface.
    kernels : tuple of (Kernel, float)
        The prior is the sum of these kernels times their variances, greatest first. Unless the
        section is `plain`, they are those of the slowness over its usual value.
    corrections : Corrections
        The delay, the anisotropy, any other dependence on angle, and the statics. Each is 0 if it
        could add next to nothing to a pick.
    late_stations : tuple of (str, ndarray, float)
        For each static that stands out from the others: "source" or "receiver", the station's
        coordinates, and the time by which it is late.
    rivals : tuple of (str, str)
        Each correction that is probable, with another that the data cannot tell from it.
    edges : bool
        Whether the prior that keeps edges has the larger share in the answer.
    differences : bool
        Whether the times are differences between two surveys.
    plain : bool
        Whether this is the linear estimate of slowness along straight rays, with no corrections.
    result : hybrid_core.Result
        The last solve: lambda, the noise, and how it ended. Unless the section is `plain`, its
        unknowns are the cells, on a scale that keeps slowness positive, and then the corrections.
    posterior : hybrid_bayes.Posterior or None
        That of these unknowns, if the spread was found.
    learned : hybrid_bayes.Learned or None
        What ``learn`` found for a `plain` section.
    """

    slowness: hc.Array
    std: hc.Array | None
    coverage: hc.Array
    times: hc.Array
    predicted: hc.Array
    mean: float
    kernels: tuple[tuple[hc.Kernel, float], ...]
    corrections: Corrections = _NONE
    late_stations: tuple[tuple[Literal["source", "receiver"], hc.Array, float], ...] = ()
    rivals: tuple[tuple[str, str], ...] = ()
    edges: bool = False
    differences: bool = False
    plain: bool = False
    result: hc.Result
    posterior: Posterior | None
    learned: Learned | None = None
    _rays: Rays
    _tracer: Tracer
    _everywhere: hc.Array  # the slowness, in the air too
    _linearize: Callable[[Rays], tuple[hc.Array, Any]]

    @property
    def grid(self) -> hc.Grid:
        """The cells."""
        return self._tracer.plan.grid

    @property
    def velocity(self) -> hc.Array:
        """One over the slowness; NaN in the air, for differences, and where it is not above 0."""
        return 1 / np.where((self.slowness > 0) & (not self.differences), self.slowness, np.nan)

    @property
    def variance_reduction(self) -> hc.Array | None:
        """The share of each cell's prior variance that the picks remove; None like `std`."""
        if self.posterior is None:
            return None
        shares = self.posterior.variance_reduction()[: self.slowness.size]
        return np.where(np.isnan(self.slowness), np.nan, shares)

    @property
    def sources(self) -> hc.Array:
        """The source of each ray in the grid's coordinates, of shape (m, grid.ndim)."""
        return np.asarray(self._tracer.plan.ends(self._rays)[0])

    @property
    def receivers(self) -> hc.Array:
        """The receiver of each ray, likewise."""
        return np.asarray(self._tracer.plan.ends(self._rays)[1])

    @property
    def weights(self) -> hc.Array:
        """The weight, from 0 to 1, that each pick had in the end."""
        given, found = self.result.problem.weights, self.result.weights
        if found is None:
            return np.ones(self.times.size)
        return found if given is None else found / given

    @property
    def bad_picks(self) -> NDArray[np.intp]:
        """The indices of the picks that count for less than half."""
        return self.result.weighted_down

    @property
    def bent(self) -> bool:
        """Whether the rays bend."""
        return self._tracer.bent

    @property
    def kind(self) -> Literal["transmission", "refraction", "map", "geographic"]:
        """How the stations lie. A refraction survey has most of them along the surface."""
        plan = self._tracer.plan
        if plan.is_map:
            return "map" if plan.meridian is None else "geographic"
        return "refraction" if plan.share_along_surface(self._rays) > 0.5 else "transmission"

    @property
    def axes(self) -> tuple[str, ...]:
        """The name of each of the grid's coordinates, such as ``("x", "depth")``."""
        return self._tracer.plan.axes

    @property
    def upward(self) -> bool:
        """Whether the grid's last coordinate is drawn upward."""
        return self._tracer.plan.upward

    @property
    def plane(self) -> hc.Array | None:
        """If x, y and z were solved in one vertical plane, where that lies.

        The two rows are the (x, y) of its distance 0, and its direction.
        """
        return self._tracer.plan.plane

    def predict(self, sources: ArrayLike, receivers: ArrayLike) -> hc.Array:
        """Return the times of other rays, which are given in the survey's coordinates.

        They include the corrections, and the static of any station that the survey had. The rays
        must lie within the grid, which ``Layout(cover=...)`` ensures.
        """
        return self._linearize(self._further(sources, receivers))[0]

    def predict_std(self, sources: ArrayLike, receivers: ArrayLike) -> hc.Array:
        """Return the standard deviation of a new measurement of each ray, with typical noise."""
        if self.posterior is None:
            raise hc.InputError("This section has no spread. Invert with spread=True.")
        std = self.posterior.predict(self._linearize(self._further(sources, receivers))[1]).std
        return np.hypot(std, self.result.noise_level)

    def paths(self, rows: ArrayLike | None = None) -> list[hc.Array]:
        """Return the points along each ray, or along those of `rows`, in the grid's coordinates."""
        rays = self._rays if rows is None else self._rays.part(np.atleast_1d(rows))
        return self._tracer.paths(rays, self._everywhere)

    def labels(self, length_unit: str = "", time_unit: str = "") -> dict[str, str]:
        """Return the names and units that plots and exports use, keyed as in a saved result."""
        length_unit = "km" if self.kind == "geographic" else length_unit
        either, both = length_unit or time_unit, length_unit and time_unit
        return {
            "quantity": "slowness_change" if self.differences else "slowness",
            "unit": both and f"{time_unit}/{length_unit}",
            "velocity_unit": either and f"{length_unit or 'length'}/{time_unit or 'time'}",
            "coverage_unit": length_unit,
            "data": "time difference" if self.differences else "time",
            "data_unit": time_unit,
            "axis_unit": "degrees" if self.kind == "geographic" else length_unit,
            "orientation": "map" if self.upward else "section",
            **{f"axis{i}": name for i, name in enumerate(self.axes)},
            **({} if self.plain else {"survey": self.kind}),
        }

    def fields(self) -> dict[str, hc.Array]:
        """Return the values of each cell that go with the slowness, keyed as in a saved result."""
        fields = {} if self.differences else {"velocity": self.velocity}
        more = {"coverage": self.coverage, "std": self.std}
        more["variance_reduction"] = self.variance_reduction
        return fields | {name: values for name, values in more.items() if values is not None}

    def extras(self) -> dict[str, hc.Array]:
        """Return the other arrays that a figure needs, likewise.

        ``paths`` holds up to 1,500 rays that are not straight, each followed by a row of NaN.
        ``surface`` holds points on the ground's surface, if that is known and the grid is a plane.
        """
        extras = {"sources": self.sources, "receivers": self.receivers}
        if self.kind == "geographic":
            extras["distances"] = self._tracer.plan.lengths(self._rays)
        if self.plane is not None:
            extras["plane"] = self.plane
        if (surface := self._tracer.plan.surface) is not None and self.grid.ndim == 2:
            extras["surface"] = surface
        if self.bent or self.kind == "geographic":
            rows = np.random.default_rng(0).permutation(self.times.size)[:_DRAWN]
            gap = np.full((1, self.grid.ndim), np.nan)
            extras["paths"] = np.vstack([x for path in self.paths(rows) for x in (path, gap)])
        return extras

    def _further(self, sources: ArrayLike, receivers: ArrayLike) -> Rays:
        plan = self._tracer.plan
        return plan.further(as_rays(sources, receivers, dimensions=(plan.station.size,)))

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.grid.shape))
        return f"Section of {cells} cells in {', '.join(self.axes)}\n{self.result!r}"
