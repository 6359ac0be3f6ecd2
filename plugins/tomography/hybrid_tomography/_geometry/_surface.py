"""Find the ground's surface from stations that lie on it, under it and in wells.

A paraboloid is lowered onto the stations from above, and those that it can touch lie on the
surface. This is a morphological closing (Serra 1982). The paraboloid is as blunt as the survey's
shortest rays are long, since they could not tell a narrower hollow from ground. So it follows a
bank or a valley, but drops neither into a shot's hole nor between two wells.
"""

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_rays import depths_below

_BLUNTNESS = 2.0  # the radius at its tip, over the median of the stations' shortest rays
_PLACES = 2**14  # at which it is lowered, besides those of the stations
_IN_LINE = 0.9  # the cosine of 25 degrees: two stations in so nearly one direction make a well
_IN_A_PLANE = 6  # stations that give the slope of an area
_THIN = 0.1  # of their length: if they are narrower than this, they give no slope across
_ABOVE = 0.02  # of the survey's extent: a station may lie so far above a surface that was given


def exposed(ends: hc.Array, upward: bool) -> hc.Array:
    """The stations that are open to the sky, given `ends` of shape (2, m, ndim)."""
    from scipy.spatial import KDTree

    ndim = ends.shape[2]
    stations, numbers = np.unique(ends.reshape(-1, ndim), axis=0, return_inverse=True)
    shortest = np.full(len(stations), np.inf)
    np.minimum.at(shortest, numbers, np.tile(np.linalg.norm(ends[1] - ends[0], axis=1), 2))
    places, heights = stations[:, :-1] - stations[0, :-1], stations[:, -1] * (1 if upward else -1)
    # The first that it touches has the greatest h - d^2 / 2 R, and so is the nearest of these.
    lift = np.sqrt(2 * _BLUNTNESS * np.median(shortest) * (heights.max() - heights))
    lines = np.linspace(places.min(axis=0), places.max(axis=0), round(_PLACES ** (1 / (ndim - 1))))
    tips = np.vstack([places, np.reshape(np.meshgrid(*lines.T), (ndim - 1, -1)).T])
    touched = KDTree(np.column_stack([places, lift])).query(np.pad(tips, ((0, 0), (0, 1))))[1]
    return stations[np.unique(touched)]


def surface_of(ends: hc.Array, upward: bool) -> hc.Array | None:
    """Points on the surface, or None if the stations do not show it.

    The top station of a well shows only that the surface is no lower.
    """
    from scipy.spatial import KDTree

    stations, top = np.unique(ends.reshape(-1, ends.shape[2]), axis=0), exposed(ends, upward)
    heads = np.zeros(len(top), bool)
    if len(stations) > 2:
        distances, near = KDTree(stations).query(top, k=[2, 3])
        ways = (stations[near] - top[:, None]) / distances[..., None]
        steep = (ways[..., -1] * (-1 if upward else 1) > np.sqrt(0.5)).all(axis=1)
        heads = steep & (np.sum(ways[:, 0] * ways[:, 1], axis=1) > _IN_LINE)
    return None if np.count_nonzero(~heads) < 2 else _continued(top, stations, upward)


def given_surface(points: hc.Array, stations: hc.Array, upward: bool) -> hc.Array:
    """A surface that the user gave, raised to any station that lies a little above it."""
    above = -depths_below(points, stations, upward)
    if above.max() > _ABOVE * np.ptp(stations, axis=0).max():
        place = ", ".join(f"{x:.8g}" for x in stations[above.argmax()])
        raise hc.InputError(
            f"The station at ({place}) lies {above.max():.3g} above the topography. Give both in "
            "the same units, from the same datum, and with the last coordinate pointing one way."
        )
    return np.vstack([points, stations[above > 0]])


def as_topography(value: ArrayLike, dimensions: int) -> hc.Array:
    """Check the points of a surface."""
    points = np.array(hc.as_array(value, "topography"), ndmin=2)
    if points.ndim != 2 or not len(points) or points.shape[1] != dimensions:
        raise hc.InputError(
            f"topography has shape {points.shape}. Give a row of {dimensions} coordinates for "
            "each point, as for a station."
        )
    return points


def _continued(top: hc.Array, stations: hc.Array, upward: bool) -> hc.Array:
    """`top`, and its slopes carried on into the corners and the ends that it cuts off.

    Each of `top` has the slope of those around it. Over any other station the surface may sink, as
    far as the slopes of the nearest two allow.
    """
    from scipy.spatial import KDTree

    ndim, sign, tree = top.shape[1], 1 if upward else -1, KDTree(top[:, :-1])
    if len(top) < ndim:
        return top
    around = top[tree.query(top[:, :-1], min(2 if ndim == 2 else _IN_A_PLANE, len(top)))[1]]
    around -= top[:, None]
    slopes = (np.linalg.pinv(around[..., :-1], _THIN) @ around[..., -1:])[..., 0]
    near = tree.query(stations[:, :-1], 2)[1]
    levels = top[near, -1] + np.sum(
        (stations[:, None] - top[near])[..., :-1] * slopes[near], axis=2
    )
    points = stations.copy()
    points[:, -1] = sign * np.max(sign * np.column_stack([levels, stations[:, -1]]), axis=1)
    return np.vstack([top, points[depths_below(top, points, upward) > 0]])
