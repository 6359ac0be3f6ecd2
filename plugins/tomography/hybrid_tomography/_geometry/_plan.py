"""Choose the plane, the surface and the first grid for a survey."""

import warnings

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_rays import depths_below

from . import _cells
from ._great_circles import (
    around,
    distances,
    great_circles,
    kilometres_per_degree,
    middle_longitude,
)
from ._layout import Layout, Rays, as_rays
from ._surface import as_topography, exposed, given_surface, surface_of

_OFF_PLANE = 0.01  # of the plane's width; this changes no ray's length by more than 0.02% of it
_EDGE = 0.05  # of the longest side: a ray that ends this near the stations counts as among them
_USUAL_DEPTH = 1 / 3  # of the longest offset, to which rays may dive. It only sets the cell size
_SHALLOW = 0.1  # of the survey's width: a station that is no deeper lies along the surface
_DIVING = 1.3  # the apparent velocity of far arrivals over that of near ones
# Rays can change their route at the least change in the ground, so the last digits of coordinates
# could change the section. Stations are therefore placed to this share of their spacing, unless a
# ray is shorter than the second. Round numbers could lie midway, so the rounding is a little off.
_QUANTUM, _SHORTEST, _OFF_CENTRE = 1e-3, 0.1, 0.0618
_MOST_HOLES = 4
_PROFILE = 1000  # points at which the topography of an area is read along a line
_POLAR = 85.0  # degrees of latitude, beyond which cells of longitude and latitude are slivers
_ROUNDING = 1e-9  # degrees


@attrs.frozen(eq=False, kw_only=True)
class Plan:
    """Where a survey is solved. `Section` describes `grid`, `axes`, `upward` and `plane`.

    `low` and `high` bound the stations in the grid's coordinates, and `station` is one of them as
    it was given. `surface` holds points on the ground's surface, if that is known. `fixed` tells
    which edges of the grid were given, as a row of the low and the high one for each axis.
    Stations are moved to whole multiples of `quantum` from `low`, if that is above 0. `meridian` is
    the middle longitude of a geographic survey.
    """

    grid: hc.Grid
    axes: tuple[str, ...]
    upward: bool
    plane: hc.Array | None
    low: hc.Array
    high: hc.Array
    station: hc.Array
    surface: hc.Array | None = None
    fixed: np.ndarray = attrs.field(factory=lambda: np.zeros(0, bool))
    cell_is_given: bool = False
    quantum: float = 0.0
    is_map: bool = False
    meridian: float | None = None

    @property
    def true_grid(self) -> hc.Grid:
        """The grid in units of length, which for degrees are those at its middle latitude."""
        if self.meridian is None:
            return self.grid
        scale = kilometres_per_degree(float(np.mean(self.grid.bounds[1])))
        return hc.Grid(self.grid.shape, self.grid.spacing * scale)

    def lengths(self, rays: Rays) -> hc.Array:
        """Return the distance between the ends of each ray."""
        if self.meridian is not None:
            return distances(rays.ends)
        return (
            np.linalg.norm(np.diff(self.placed(rays), axis=0)[0], axis=1)
            if self.quantum
            else rays.lengths
        )

    def ends(self, rays: Rays) -> hc.Array:
        """Return the sources and receivers in the grid's coordinates, of shape (2, m, ndim)."""
        if self.meridian is not None:
            return around(rays.ends, self.meridian)
        ends = self.placed(rays).copy()
        if self.upward:  # a ray along an edge then goes to the deeper cell, as it does with depth
            height, floor = ends[..., -1], self.grid.origin[-1]
            nudge = 1e-9 * self.grid.spacing[-1]
            lowered = np.maximum(height - nudge, floor)
            ends[..., -1] = np.where(height < floor - nudge, height, lowered)
        return ends

    def depths(self, points: hc.Array) -> hc.Array:
        """Return how far `points` lie below the surface, or else below the highest station."""
        if self.surface is not None:
            return depths_below(self.surface, points, self.upward)
        heights = (self.high[-1] - points[:, -1]) if self.upward else points[:, -1] - self.low[-1]
        return heights * (not self.is_map)

    def share_along_surface(self, rays: Rays) -> float:
        """Return the share of the stations that lie on the surface, or not far under it."""
        if self.surface is None:
            return 0.0
        stations = np.unique(self.ends(rays).reshape(-1, self.grid.ndim), axis=0)
        return float(np.mean(self.depths(stations) <= _SHALLOW * (self.high - self.low)[:-1].max()))

    def further(self, rays: Rays) -> Rays:
        """Return rays that are to be predicted, having refused any that leave the plane."""
        off = np.zeros(rays.ends.shape[:2])
        if self.plane is not None:
            off = _off(rays.ends, self.plane)
        elif self.station.size > self.grid.ndim:
            off = rays.ends[..., 2] - self.station[2]
        if (away := (np.abs(off) > 3 * _OFF_PLANE * (self.high - self.low)[0]).any(axis=0)).any():
            raise hc.InputError(f"An end lies off the survey's plane in {rays.which(away)}.")
        return rays

    def placed(self, rays: Rays) -> hc.Array:
        """Return `ends` as they lie on a flat grid, before any is moved off an edge."""
        ends = _project(rays.ends, self.plane)[..., : self.grid.ndim]
        return _snapped(ends, self.low, self.quantum)


def plan_survey(rays: Rays, times: hc.Array, layout: Layout, *, dives: bool, plain: bool) -> Plan:
    """Plan the solve, following `layout` where it speaks.

    If the rays can bend, and so may be ones that `dives`, the stations give a surface. A `plain`
    solve has cells of a round size, and can afford more.
    """
    count, dimensions = rays.ends.shape[1:]
    if layout.geographic:
        plan = _on_sphere(rays, layout)
    else:
        plan = _on_flat(rays, times, layout, dives, plain)
    if layout.topography is not None and plan.is_map:
        raise hc.InputError("A map has no vertical axis, so it cannot have a topography.")
    edges = _cells.as_edges(layout.extent, plan.axes)
    if layout.extent is not None:
        grid = _cells.with_edges(plan.grid, edges, np.array([plan.low, plan.high]))
        plan = attrs.evolve(plan, grid=grid)
    plan = attrs.evolve(plan, fixed=~np.isnan(edges), cell_is_given=layout.cell is not None)
    if layout.cover is None:
        return plan
    where = None if layout.where is None else lambda index: rays.where(count + index)
    return _covering(plan, plan.further(as_rays(*layout.cover, where, (dimensions,))))


def _on_flat(rays: Rays, times: hc.Array, layout: Layout, dives: bool, plain: bool) -> Plan:
    dimensions = rays.ends.shape[2]
    stations = np.unique(rays.ends.reshape(-1, dimensions), axis=0)
    letters = layout.axes or ("xz" if dimensions == 2 else "xyz")
    if len(letters) != dimensions:
        raise hc.InputError(f"axes is {letters!r}. Give a letter for each of {dimensions} axes.")
    upward = layout.upward
    if upward is None:
        upward = letters == "xy" or bool(rays.ends[..., -1].mean() < 0)
    plane, vertical = _plane(stations), "elevation" if upward else "depth"
    axes = tuple(vertical if axis == "z" else axis for axis in letters)
    stations, ends = _project(stations, plane), _project(rays.ends, plane)
    told = layout.topography is not None
    # Some programs call the vertical y. A section's deep stations lie in a few upright lines.
    is_map = "z" not in letters and not told
    is_map = is_map and _verticals(_deep(ends, upward) if dives else stations) > _MOST_HOLES
    level = dimensions == 3 and np.ptp(stations[:, -1]) == 0 and not told
    if plane is not None:
        axes = "distance", vertical
    elif level and not (dives and _far_rays_are_faster(rays, times)):
        stations, ends, axes, upward, is_map = stations[:, :2], ends[..., :2], axes[:2], True, True
    spacing, quantum, surface = _cells.station_spacing(ends), 0.0, None
    if layout.cell is None and not plain and rays.lengths.min() > _SHORTEST * spacing:
        quantum, low = _QUANTUM * spacing, stations.min(axis=0)
        stations, ends = _snapped(stations, low, quantum), _snapped(ends, low, quantum)
    if layout.topography is not None:
        points = _in_plane(as_topography(layout.topography, dimensions), plane, stations, upward)
        surface = given_surface(points, stations, upward)
    elif dives and not is_map:
        surface = surface_of(ends, upward)
    extent, cell = np.ptp(stations, axis=0), layout.cell
    if surface is not None:
        extent[-1] = max(extent[-1], _USUAL_DEPTH * rays.lengths.max())
    if cell is None:
        cell = (
            _cells.round_size(stations, extent) if plain else _cells.natural_size(spacing, extent)
        )
    grid = _cells.grid_around(stations, cell, plain)
    return Plan(
        grid=grid if surface is None else _under_a_cell_of_air(grid, stations, upward),
        axes=axes,
        upward=upward,
        plane=plane,
        low=stations.min(axis=0),
        high=stations.max(axis=0),
        station=rays.ends[0, 0],
        surface=surface,
        is_map=is_map,
        quantum=quantum,
    )


def _snapped(points: hc.Array, low: hc.Array, quantum: float) -> hc.Array:
    return low + quantum * np.round((points - low) / quantum + _OFF_CENTRE) if quantum else points


def _deep(ends: hc.Array, upward: bool) -> hc.Array:
    """The ends that lie far under those that are open to the sky."""
    points = ends.reshape(-1, ends.shape[2])
    depths = depths_below(exposed(ends, upward), points, upward)
    return points[depths > _SHALLOW * np.ptp(points[:, 0])]


def _verticals(points: hc.Array) -> int:
    return np.unique(points[:, 0]).size


def _far_rays_are_faster(rays: Rays, times: hc.Array) -> bool:
    """Whether stations on level ground see under it, and not only across, as round a trunk."""
    near, far = np.quantile(rays.lengths, [0.25, 0.75])
    slowness = times / rays.lengths
    slow, fast = np.median(slowness[rays.lengths <= near]), np.median(slowness[rays.lengths >= far])
    return bool(slow > _DIVING * fast > 0)


def _in_plane(
    points: hc.Array, plane: hc.Array | None, stations: hc.Array, upward: bool
) -> hc.Array:
    """A topography in the grid's coordinates. That of an area is read along the `plane`."""
    width = np.ptp(stations[:, 0])
    if plane is None or np.abs(_off(points, plane)).max() <= 3 * _OFF_PLANE * width:
        return _project(points, plane)
    along = np.linspace(-width / 2, 3 * width / 2, _PROFILE)
    datum = np.column_stack([plane[0] + along[:, None] * plane[1], 0 * along])
    return np.column_stack([along, depths_below(points, datum, upward) * (1 if upward else -1)])


def _under_a_cell_of_air(grid: hc.Grid, stations: hc.Array, upward: bool) -> hc.Grid:
    """That cell lets the slowness go on changing right up to the surface."""
    step, count = grid.spacing[-1], grid.shape[-1] + 1
    first = stations[:, -1].max() - (count - 1) * step if upward else stations[:, -1].min() - step
    return hc.Grid((*grid.shape[:-1], count), grid.spacing, (*grid.origin[:-1], first))


def _on_sphere(rays: Rays, layout: Layout) -> Plan:
    if rays.ends.shape[2] != 2 or (np.abs(rays.ends) > [360, 90]).any():
        raise hc.InputError(
            "A geographic survey has a longitude and a latitude, in degrees, for each station, and "
            "these coordinates are not such. Check their order."
        )
    middle = middle_longitude(rays.ends[..., 0])
    ends = around(rays.ends, middle)
    paths = great_circles(ends)
    if (astray := (np.abs(paths - [middle, 0]) > [180, _POLAR]).any(axis=(1, 2))).any():
        raise hc.InputError(
            f"The great circle passes a pole or goes round the back of the map in "
            f"{rays.which(astray)}. Project the stations, and give them as x and y."
        )
    corners = np.array([paths.min(axis=(0, 1)), paths.max(axis=(0, 1))])
    cell, scale = layout.cell, kilometres_per_degree(corners[:, 1].mean())
    if cell is None:
        extent = np.ptp(corners, axis=0) * scale
        stations = np.unique(ends.reshape(-1, 2), axis=0) * scale
        cell = _cells.round_size(stations, extent) / scale
    return Plan(
        grid=_cells.grid_around(np.add(corners, [[-_ROUNDING], [_ROUNDING]]), cell),
        axes=("longitude", "latitude"),
        upward=True,
        plane=None,
        low=corners[0],
        high=corners[1],
        station=rays.ends[0, 0],
        is_map=True,
        meridian=middle,
    )


def _covering(plan: Plan, targets: Rays) -> Plan:
    """Add cells at the edges until the grid holds `targets`."""
    ends = plan.placed(targets)
    if plan.meridian is not None:
        ends = great_circles(plan.ends(targets)).swapaxes(0, 1)
    _check_reach(targets, ends, plan.low, plan.high)
    return attrs.evolve(plan, grid=_cells.grown(plan.grid, ends.reshape(-1, plan.grid.ndim)))


def _off(points: hc.Array, plane: hc.Array) -> hc.Array:
    """How far `points` lie to the left of a vertical plane."""
    origin, (east, north) = plane
    return np.asarray((points[..., :2] - origin) @ [-north, east])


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


def _check_reach(targets: Rays, ends: hc.Array, low: hc.Array, high: hc.Array) -> None:
    """Refuse rays to be predicted that lie far outside the survey."""
    extent = high - low

    def outside(points: hc.Array, margin: float) -> np.ndarray:
        return np.asarray((np.maximum(low - points, points - high) > margin).any(axis=(0, 2)))

    near, flipped = _EDGE * extent.max(), ends * [*[1] * (low.size - 1), -1]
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
        warnings.warn(
            f"An end lies outside the survey, where little is known, in {targets.which(beyond)}.",
            hc.DataWarning,
            stacklevel=5,
        )
