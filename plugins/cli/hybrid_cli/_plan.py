"""Choose the plane, the grid, the prior's scale and the mean for a survey."""

import math

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_io import Survey

from ._limits import check_cells
from ._terminal import warn

#: The exponential kernel. Ground is rough, and a smoother prior can fit its times only by putting
#: large false anomalies where the rays constrain least. Too rough a prior costs far less.
NU = 0.5

_OFF_PLANE = 0.01  # of the plane's width; this changes no ray's length by more than 0.02% of it
_CELL_COUNTS = {2: (2_500, 40_000), 3: (8_000, 100_000)}
_ROUND_SIZES = np.array([1, 1.25, 2, 2.5, 4, 5, 8, 10])


@attrs.frozen(eq=False, kw_only=True)
class Plan:
    """What is drawn from the survey when no option says otherwise.

    Attributes
    ----------
    grid : Grid
        The cells, which hold every ray to be fitted or predicted.
    length : float
        The prior's correlation length.
    mean : float
        The constant slowness that fits best.
    axes : tuple of str
        The name of each of the grid's coordinates.
    upward : bool
        Whether the last of them is drawn upward.
    plane : ndarray or None
        If x, y and z are solved in one vertical plane, the (x, y) of its distance 0 and its
        direction, of shape (2, 2).
    """

    grid: hc.Grid
    length: float
    mean: float
    axes: tuple[str, ...]
    upward: bool
    plane: hc.Array | None

    def ends(self, survey: Survey) -> hc.Array:
        """Return the sources and receivers in the grid's coordinates, of shape (2, m, ndim)."""
        ends = _project(survey.ends, self.plane)[..., : self.grid.ndim].copy()
        if self.upward:  # a ray along an edge then goes to the deeper cell, as it does with depth
            lowered = ends[..., -1] - 1e-9 * self.grid.spacing[-1]
            ends[..., -1] = np.maximum(lowered, self.grid.origin[-1])
        return ends


def plan_survey(survey: Survey, cell: tuple[float, ...] | None, targets: Survey | None) -> Plan:
    """Plan the solve. `targets` can only add cells at the edges, which changes no other cell."""
    stations = np.unique(survey.ends.reshape(-1, len(survey.axes)), axis=0)
    plane, upward = _plane(stations), survey.upward
    vertical = "elevation" if upward else "depth"
    axes = tuple(vertical if axis == "z" else axis for axis in survey.axes)
    _check_depth_coverage(stations)
    if plane is not None:
        stations, axes = _project(stations, plane), ("distance", vertical)
    elif len(axes) == 3 and np.ptp(stations[:, 2]) == 0:
        stations, axes, upward = stations[:, :2], axes[:2], True
    low, high = stations.min(axis=0), stations.max(axis=0)
    if cell is not None and len(cell) not in (1, len(axes)):
        raise hc.InputError(f"--cell has {len(cell)} sizes. Give one, or {len(axes)}.")
    extent = np.maximum(high - low, 0.02 * (high - low).max())
    spacing = np.broadcast_to(cell or _cell_size(stations, extent), len(axes))
    with np.errstate(over="ignore"):
        shape = np.maximum(np.ceil((high - low) / spacing * (1 - 1e-14)), 1)
    shape[-1] += 1  # so that level rays run through the middle of cells, and not along edges
    origin = low - np.maximum(shape * spacing - (high - low), 0) / 2
    check_cells(math.prod(shape.tolist()), "Give a larger --cell.")
    if targets is not None:
        ends = _project(targets.ends, plane)
        _check_targets(targets, ends, plane, low, high, level=survey.ends[0, 0, -1])
        ends = ends[..., : len(axes)]
        below = np.ceil(np.maximum(origin - ends.min(axis=(0, 1)), 0) / spacing)
        origin = origin - below * spacing
        shape = np.maximum(
            shape + below, np.ceil((ends.max(axis=(0, 1)) - origin) / spacing * (1 - 1e-14))
        )
        check_cells(math.prod(shape.tolist()), "Give a larger --cell.")
    weights = survey.lengths / (survey.noise**2 if isinstance(survey.noise, np.ndarray) else 1)
    return Plan(
        grid=hc.Grid(shape.astype(int).tolist(), spacing, origin),
        # Half of a typical ray: the data see structure at that scale and below, and the prior's
        # mean stands for what is larger.
        length=float(f"{np.median(survey.lengths) / 2:.2g}"),
        mean=float(weights @ survey.times / (weights @ survey.lengths)),
        axes=axes,
        upward=upward,
        plane=plane,
    )


def _cell_size(stations: hc.Array, extent: hc.Array) -> float:
    """Half the spacing of the stations, within bounds on the number of cells, rounded."""
    from scipy.spatial import KDTree

    gap = np.median(KDTree(stations).query(stations, k=2)[0][:, 1])
    volume, ndim = math.prod(extent.tolist()), extent.size
    largest, smallest = ((volume / count) ** (1 / ndim) for count in _CELL_COUNTS[ndim])
    size = min(max(gap / 2, smallest), largest)
    sizes = _ROUND_SIZES * 10.0 ** math.floor(math.log10(size))
    return float(f"{sizes[np.abs(np.log(sizes / size)).argmin()]:.3g}")


def _plane(stations: hc.Array) -> hc.Array | None:
    """The vertical plane that holds stations given in x, y and z, if there is one."""
    if stations.shape[1] < 3:
        return None
    centre = stations[:, :2].mean(axis=0)
    offsets = stations[:, :2] - centre
    normal, direction = np.linalg.eigh(offsets.T @ offsets)[1].T
    direction = direction * np.sign(direction[0] if abs(direction[0]) > 1e-6 else direction[1])
    along = offsets @ direction
    if np.abs(offsets @ normal).max() > _OFF_PLANE * np.ptp(along):
        return None
    return np.array([centre + along.min() * direction, direction])


def _project(points: hc.Array, plane: hc.Array | None) -> hc.Array:
    if plane is None:
        return points
    # Rounded, so that a width of 5 m does not become 5.0000000003 and take one more cell.
    distance = ((points[..., :2] - plane[0]) @ plane[1]).astype(np.float32).astype(float)
    distance[np.abs(distance) < 1e-7 * np.abs(distance).max()] = 0.0
    return np.stack([distance, points[..., 2]], axis=-1)


def _check_depth_coverage(stations: hc.Array) -> None:
    """Warn if the stations lie on one surface: hardly any has a neighbour steeply below it."""
    from scipy.spatial import KDTree

    if np.ptp(stations[:, :-1], axis=0).max() == 0:
        warn("All sensors lie in one borehole, so the rays say nothing about the ground beside it.")
        return
    across, nearest = KDTree(stations[:, :-1]).query(stations[:, :-1], k=min(5, len(stations)))
    steep = (np.abs(stations[nearest, -1] - stations[:, -1:]) > across).any(axis=1)
    if steep.mean() < 0.1:
        warn(
            "The sensors lie along the surface, so straight rays say nothing about depth, and "
            "this model is not a picture of the ground. A refraction survey needs bent rays, "
            "which hybrid does not trace."
        )


def _check_targets(
    targets: Survey,
    ends: hc.Array,
    plane: hc.Array | None,
    low: hc.Array,
    high: hc.Array,
    level: float,
) -> None:
    """Refuse rays to be predicted that lie off the plane or far outside the survey."""
    extent = high - low
    off = np.zeros(ends.shape[:2])
    if plane is not None:
        off = (targets.ends[..., :2] - plane[0]) @ [-plane[1, 1], plane[1, 0]]
    elif ends.shape[-1] > low.size:
        off, ends = ends[..., 2] - level, ends[..., :2]
    if (away := (np.abs(off) > 3 * _OFF_PLANE * extent[0]).any(axis=0)).any():
        raise hc.InputError(f"An end lies off the survey's plane in {targets.which(away)}.")

    def outside(points: hc.Array, margin: float) -> np.ndarray:
        return np.asarray((np.maximum(low - points, points - high) > margin).any(axis=(0, 2)))

    near, flipped = 0.05 * extent.max(), ends * [*[1] * (low.size - 1), -1]
    beyond = outside(ends, near)
    if beyond.mean() > 0.5 and not outside(flipped, near).any():
        raise hc.InputError(
            f"An end lies outside the survey in {targets.which(beyond)}. All would fit with the "
            "sign of depth flipped."
        )
    if (far := outside(ends, extent.max())).any():
        raise hc.InputError(
            f"An end lies far outside the survey in {targets.which(far)}. Check the coordinates."
        )
    if beyond.any():
        warn(f"An end lies outside the survey, where little is known, in {targets.which(beyond)}.")
