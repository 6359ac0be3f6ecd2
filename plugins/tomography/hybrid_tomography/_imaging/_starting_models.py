"""The simple grounds from which a survey is fitted: a gradient, and level layers."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc

_MISFIT = 0.05  # in log time: a pick that is further from a curve counts for less
_CLEARLY = 0.7  # of one curve's misfit, which a curve with more unknowns must get below
_RANGE = 8.0  # of the logarithm of a layer's slope or intercept, over the typical one
_ROUNDING = 1e-9  # of the longest offset
_DIGITS = 3  # of a fitted logarithm. Later ones would depend on the order of the picks
_SLOWEST = 0.75  # of the least velocity at a station: the gradient goes on so far into the air
_BEYOND = 1.15  # times the rise in velocity that the rays see: it goes on so far under them
_FAR = 0.75  # of the longest ray
_FIRST_RISE = 0.5  # in log velocity over the span of depths. At 0 a surface line has no slope


@attrs.frozen(eq=False)
class Gradient:
    """The velocity `top` + `slope` * depth, which is held level some way beyond its rays.

    Attributes
    ----------
    slowest, fastest : float
        The velocities at which it is held.
    times : ndarray
        Those of the survey's rays.
    turning : float
        The angle in radians through which the usual ray turns.
    cost : float
        The robust misfit of the times.
    """

    top: float
    slope: float
    slowest: float
    fastest: float
    times: hc.Array
    turning: float
    cost: float

    @classmethod
    def fitted(
        cls, depths: hc.Array, lengths: hc.Array, times: hc.Array, covered: bool
    ) -> "Gradient":
        """The one that fits best, given the `depths` of both ends of each ray.

        A ray is an arc of a circle. Between velocities u and v that lie r apart it takes
        2 asinh(g r / 2 sqrt(u v)) / g, for the slope g. If the ground is `covered` by a surface, no
        ray arches upward.
        """
        first, unit = depths.min(), np.median(lengths / times)
        span = max(np.ptp(depths), lengths.max() / 3)

        def traced(logs: hc.Array) -> tuple[hc.Array, float, hc.Array, hc.Array]:
            top, bottom = unit * np.exp([logs[0], logs[0] + logs[1]])
            slope = (bottom - top) / span
            ends = top + slope * (depths - first)
            direct = lengths / np.sqrt(ends.prod(axis=0))
            bend = np.maximum((slope if covered else abs(slope)) * direct / 2, 1e-8)
            return ends, slope, bend, direct * np.arcsinh(bend) / bend

        # No ray could tell of a velocity that doubles within a quarter of the shortest one.
        steepest = np.log1p(4 * span / lengths.min())
        found = _fitted(
            lambda logs: np.log(traced(logs)[3] / times),
            [0.0, _FIRST_RISE * covered],
            [-np.inf, -steepest],
            [np.inf, steepest],
        )
        (u, v), slope, bend, predicted = traced(found.x)
        # In units of velocity, the arc's centre lies `across` from the first end, and at 0.
        width = np.sqrt(np.maximum((slope * lengths) ** 2 - (v - u) ** 2, 1e-30 * unit**2))
        across = (width**2 + v**2 - u**2) / (2 * width)
        fastest = np.where((across > 0) & (across < width), np.hypot(across, u), np.maximum(u, v))
        slowest, seen = (
            min(u.min(), v.min()),
            1 / (1 / fastest.max() + _lag(lengths, times - predicted)),
        )
        return cls(
            float(unit * np.exp(found.x[0]) - slope * first),
            float(slope),
            float(_SLOWEST * slowest),
            float(slowest + _BEYOND * (max(seen, u.max(), v.max()) - slowest)),
            predicted,
            float(2 * np.arctan(np.median(bend))),
            float(found.cost),
        )

    @classmethod
    def level(cls, lengths: hc.Array, times: hc.Array) -> "Gradient":
        """The uniform velocity that fits best, as suits a map."""
        velocity = float(np.median(lengths / times))
        return cls(velocity, 0.0, velocity, velocity, lengths / velocity, 0.0, np.inf)

    @property
    def straightness(self) -> float:
        """Nearly 1 while the usual ray turns by under half a radian, and 0 by a right angle."""
        return float(np.exp(-(self.turning**4)))

    @property
    def deepest(self) -> float:
        """The depth at which it ends, some way under its rays, if they dive."""
        return (self.fastest - self.top) / self.slope if self.slope > 0 else 0.0

    def slowness(self, depths: hc.Array) -> hc.Array:
        """Return that at `depths`."""
        return 1 / np.clip(self.top + self.slope * depths, self.slowest, self.fastest)


@attrs.frozen(eq=False)
class Layers:
    """The two or three level layers that fit the times of a survey along the surface best.

    Attributes
    ----------
    slownesses : ndarray
        One for each.
    thickness, cost : float
        That of the upper of two layers, and their robust misfit. Three could follow a gradient.
    """

    slownesses: hc.Array
    thickness: float
    cost: float

    @classmethod
    def fitted(cls, offsets: hc.Array, times: hc.Array) -> "Layers":
        """Each gives a straight piece of the curve of time, and the first arrival is the least."""
        x, unit = offsets / offsets.max(), np.median(times / offsets)
        logs = np.log(times / (unit * offsets.max()))

        def misfit(unknowns: hc.Array) -> hc.Array:
            slopes, intercepts = np.split(np.exp(unknowns), [(unknowns.size + 1) // 2])
            pieces = slopes[:, None] * x + np.append(0.0, intercepts)[:, None]
            return np.asarray(np.log(pieces.min(axis=0)) - logs)

        near = np.exp(np.median((logs - np.log(x))[x <= np.quantile(x, 0.05) + _ROUNDING]))
        two, three = (
            _fitted(misfit, np.log(start), -_RANGE, _RANGE)
            for start in ([near, 0.5, 0.15], [near, 1.0, 0.5, 0.03, 0.2])
        )
        logs = three.x[:3] if three.cost < _CLEARLY * two.cost else two.x[:2]
        upper, lower, intercept = np.exp(two.x)
        if upper <= lower:
            return cls(unit * np.exp(logs), 0.0, np.inf)
        thickness = offsets.max() * intercept / 2 / np.sqrt(upper**2 - lower**2)
        return cls(unit * np.exp(logs), float(thickness), float(two.cost))


def _lag(lengths: hc.Array, residuals: hc.Array) -> float:
    """By how much the far arrivals' apparent slowness exceeds a model's, or 0.

    That is the slowness at which they turn. A slow cover steepens the gradient that fits best, and
    would have it reach far deeper than the rays do.
    """
    shares = np.round(lengths / lengths.max(), _DIGITS)
    far, nearer = shares > _FAR, (shares > 2 * _FAR - 1) & (shares <= _FAR)
    if not nearer.any():
        return 0.0
    rise, run = (np.median(x[far]) - np.median(x[nearer]) for x in (residuals, lengths))
    return max(float(rise / run), 0.0)


def _fitted(misfit: Callable[[hc.Array], hc.Array], start: Any, low: Any, high: Any) -> Any:
    from scipy.optimize import least_squares

    start = np.clip(start, low, high)
    found = least_squares(misfit, start, bounds=(low, high), loss="soft_l1", f_scale=_MISFIT)
    found.x = found.x.round(_DIGITS)
    return found
