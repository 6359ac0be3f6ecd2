"""A survey's picks, and all that is assumed of them whatever the grid."""

from typing import Any, Literal

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._corrections import Corrections
from .._geometry._layout import Rays
from .._geometry._plan import Plan
from .._request import Request
from ._correction_terms import STATICS, Terms
from ._parametrization import Parametrization, Positive, Signed
from ._starting_models import Gradient

_CHANGE = 0.05  # what a large difference of times is taken to be, as a fraction of a time
# The likelihood is dense algebra on so many rays at most, or fewer in the pilot fit.
# What it finds holds for the others too, and every solve has them all.
_SAMPLE, _PILOT_SAMPLE = 600, 300
_RAYS_EACH = 10  # that are added to those for a station that may be late


@attrs.frozen(eq=False, kw_only=True)
class Options:
    """The arguments of `invert` that the plain model does not have."""

    rays: Literal["straight", "bent"] | None
    corrections: Corrections
    bounds: tuple[float, float] | None
    edges: bool | None
    robust: bool
    differences: bool
    flipped: Plan | None  # the plan with the ground the other way up, if that may be the truth


@attrs.frozen(eq=False, kw_only=True)
class Picks:
    """A survey and what is assumed of it.

    Attributes
    ----------
    rays, times, noise
        The survey. The noise is as `hybrid_core.Problem` holds it.
    gradient : Gradient or None
        The one that fits the times best, unless they are differences.
    scale : Parametrization
        How the cells stand for slowness.
    copies : ndarray
        How often the file has each pick, with the very same time. They count once together.
    bounds : (float, float) or None
        The least and the greatest value of a cell.
    robust, bent : bool
        Whether picks that lie far from the fit are weighted down, and whether the rays bend.
    order : ndarray of int
        One pick for each pair of stations, in the order in which the likelihood takes them.
    """

    rays: Rays
    times: hc.Array
    noise: hc.Array | hc.NoiseCovariance | None
    terms: Terms
    gradient: Gradient | None
    scale: Parametrization
    copies: hc.Array
    bounds: tuple[float, float] | None
    robust: bool
    bent: bool
    order: Any

    @classmethod
    def of(cls, request: Request, options: Options) -> "Picks":
        """Those of a call of `invert`."""
        plan, rays, times = request.plan, request.rays, request.times
        lengths, gradient, bounds = plan.lengths(rays), None, None
        scale: Parametrization
        if options.differences:
            # The unit stands in for the times themselves, of which the changes are a small part.
            typical = float(np.quantile(np.abs(times), 0.9) or 1.0) / _CHANGE
            scale = Signed(typical / np.median(lengths))
        else:
            typical = float(np.median(times))
            depths = plan.depths(plan.ends(rays).reshape(-1, plan.grid.ndim)).reshape(2, -1)
            if plan.is_map:
                gradient = Gradient.level(lengths, times)
            else:
                gradient = Gradient.fitted(depths, lengths, times, plan.surface is not None)
            scale = Positive(float(np.median(times / lengths)), gradient.straightness)
        if options.bounds is not None:
            with np.errstate(divide="ignore"):
                limits = np.array(options.bounds)
                bounds = tuple(scale.cells(limits if options.differences else 1 / limits[::-1]))
        rows = np.column_stack([*rays.ends, times])
        _, pick, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
        terms = Terms(options.corrections, rays, plan, typical, by_angle=not options.differences)
        return cls(
            rays=rays,
            times=times,
            noise=hc.Problem(
                scipy.sparse.eye_array(times.size, 1), times, noise=request.noise
            ).noise,
            terms=terms,
            gradient=gradient,
            scale=scale,
            copies=counts[pick].astype(float),
            bounds=bounds,
            robust=options.robust,
            bent=_bends(options, plan),
            order=_order(terms.station_of, times),
        )

    @property
    def growth(self) -> hc.Array | None:
        """The variance of a noise in proportion to the time. No bad pick can change it."""
        return None if self.gradient is None else (self.gradient.times / self.terms.typical) ** 2

    def scales(self, name: str) -> hc.Array:
        """Return the factor on the prior of each unknown of a term that depends on angle.

        A ray's angle is that of the line between its ends, which means ever less as the ray turns.
        """
        factor = self.gradient.straightness if self.gradient and name != "delay" else 1.0
        return np.full(self.terms.sizes[name], factor)

    def sample(self, stations: Any = (), pilot: bool = False) -> Any:
        """Return the likelihood's rays, with more of each of `stations`: a role and a number."""
        rows = [self.order[: _PILOT_SAMPLE if pilot else _SAMPLE]]
        for role, number in stations:
            own = self.terms.station_of[STATICS.index(role)][self.order] == number
            rows.append(self.order[own][:_RAYS_EACH])
        return np.unique(np.concatenate(rows))


def _bends(options: Options, plan: Plan) -> bool:
    return not (options.rays == "straight" or options.differences or plan.meridian is not None)


def _order(station_of: Any, times: hc.Array) -> Any:
    """A random order of the pairs of stations, with one pick for each.

    A ray that was measured twice repeats its error of modelling, and would pass for exact. A pair's
    place depends on its stations alone: not on the other rows, nor on which end is the source.
    """
    keys = np.random.default_rng(0).random((2, station_of.max() + 1))
    first, second = np.sort(station_of, axis=0)
    luck = (1e4 * keys[0, first] * keys[1, second]) % 1
    order = np.lexsort((times, luck))
    _, starts, counts = np.unique(luck[order], return_index=True, return_counts=True)
    return order[starts + ((1e4 * luck[order][starts]) % 1 * counts).astype(int)]
