"""The size of a survey's cells, and the grids that are made of them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

# The fewest and the most cells by default, in two and in three dimensions. The plain model can
# afford more. Finer cells would resolve nothing more, and the full model takes many products.
_COUNTS = {2: (2_500, 10_000), 3: (8_000, 25_000)}
_PLAIN_COUNTS = {2: (2_500, 40_000), 3: (8_000, 100_000)}
_ROUND_SIZES = np.array([1, 1.25, 2, 2.5, 4, 5, 8, 10])
_THINNEST = 0.02  # of the longest side: stations on a line still get cells of a sensible size
_MOST_CELLS = 2**26
_BYTES_PER_CELL = 200  # some 25 vectors, the FFT's included
_ALIKE = 1e-3  # spacings that differ by this share are the same but for rounding
_WHOLE = 1e-14  # of a count of cells: an excess that is only rounding


def round_size(stations: hc.Array, extent: hc.Array) -> float:
    """Half the spacing of the stations, within the plain model's bounds, as a round number."""
    size = _bounded(float(np.median(_gaps(stations, 2))) / 2, extent, _PLAIN_COUNTS)
    sizes = _ROUND_SIZES * 10.0 ** math.floor(math.log10(size))
    return float(f"{sizes[np.abs(np.log(sizes / size)).argmin()]:.3g}")


def station_spacing(ends: hc.Array) -> float:
    """That at the end of the rays with more stations, since shots often lie between geophones."""
    sets = [np.unique(places, axis=0) for places in ends]
    most = max(map(len, sets))
    sets = [each for each in sets if len(each) == most] if most > 1 else [ends[:, 0]]
    found = []
    for each in sets:
        gap, span = np.median(_gaps(each, np.inf)), np.ptp(each, axis=0).max()
        even = span / round(span / gap)  # which is more exact, if the coordinates were rounded
        found.append(even if abs(even / gap - 1) < _ALIKE else gap)
    return float(min(found))


def natural_size(spacing: float, extent: hc.Array) -> float:
    """Half the `spacing`, within the full model's bounds, as a whole fraction or multiple of it.

    A round number would give another grid in another unit.
    """
    size = _bounded(spacing / 2, extent, _COUNTS)
    return spacing / round(spacing / size) if size < spacing else spacing * round(size / spacing)


def grid_around(points: hc.Array, cell: ArrayLike, plain: bool = True) -> hc.Grid:
    """The least grid that holds `points`, and has them in its middle."""
    low, ndim, extent = points.min(axis=0), points.shape[1], np.ptp(points, axis=0)
    sizes = [hc.as_positive(size, "The cell size") for size in np.ravel(cell).tolist()]
    if len(sizes) not in (1, ndim):
        raise hc.InputError(f"The cell has {len(sizes)} sizes. Give one, or {ndim}.")
    spacing = np.broadcast_to(sizes, ndim)
    with np.errstate(over="ignore"):
        shape = np.maximum(_cells_for(extent, spacing, points * (not plain)), 1)
    shape[-1] += 1  # so that level rays run through the middle of cells, and not along edges
    return _within_limit(shape, spacing, low - np.maximum(shape * spacing - extent, 0) / 2)


def grown(grid: hc.Grid, points: hc.Array) -> hc.Grid:
    """`grid`, with cells added at its edges until it holds `points`."""
    spacing = np.array(grid.spacing)
    below = _cells_for(grid.origin - points.min(axis=0), spacing, points)
    origin = grid.origin - below * spacing
    needed = _cells_for(points.max(axis=0) - origin, spacing, points)
    return _within_limit(np.maximum(grid.shape + below, needed), spacing, origin)


def with_edges(grid: hc.Grid, edges: hc.Array, stations: hc.Array) -> hc.Grid:
    """Such cells between `edges`, of shape (ndim, 2). Where one is NaN they hold the stations.

    Between two edges that are not a whole number of cells apart, the last cell runs past.
    """
    spacing, (low, high), free = np.array(grid.spacing), edges.T, np.isnan(edges)
    if (stations.min(axis=0) < low).any() or (stations.max(axis=0) > high).any():
        spans = ", ".join(f"{x.min():.8g} to {x.max():.8g}" for x in stations.T)
        raise hc.InputError(f"The extent must hold every station, and they span {spans}.")
    low, high = np.where(free, grid.bounds, edges).T
    shape = np.maximum(_cells_for(high - low, spacing, stations), 1)
    from_high = free[:, 0] & ~free[:, 1]
    return _within_limit(shape, spacing, np.where(from_high, high - shape * spacing, low))


def as_edges(extent: Sequence[float | None] | None, axes: tuple[str, ...]) -> hc.Array:
    """A row of the low and the high edge for each axis, with NaN for one that is free."""
    try:
        given = [None] * 2 * len(axes) if extent is None else extent
        edges = np.array(given, dtype=float).reshape(len(axes), 2)
        if not np.isinf(edges).any():
            return edges
    except (TypeError, ValueError):
        pass
    raise hc.InputError(
        f"extent is {extent!r}. Give the least and the greatest {', '.join(axes)} in turn: "
        f"{2 * len(axes)} numbers, any of which may be left out."
    )


def coarsened(grid: hc.Grid) -> hc.Grid:
    """The same box, in cells of about twice the size."""
    shape = np.ceil(np.divide(grid.shape, 2))
    return hc.Grid(
        shape.astype(int).tolist(), np.multiply(grid.spacing, grid.shape) / shape, grid.origin
    )


def widened(grid: hc.Grid) -> hc.Grid:
    """Cells that are twice as wide, and as high as they were."""
    factors = np.array([*[2] * (grid.ndim - 1), 1])
    return hc.Grid(
        (-(np.negative(grid.shape) // factors)).tolist(), factors * grid.spacing, grid.origin
    )


def _gaps(stations: hc.Array, norm: float) -> hc.Array:
    from scipy.spatial import KDTree

    return KDTree(stations).query(stations, k=2, p=norm)[0][:, 1]


def _cells_for(lengths: hc.Array, spacing: hc.Array, near: hc.Array) -> hc.Array:
    """How many cells cover `lengths`, which are differences of coordinates as large as `near`."""
    rounding = _WHOLE * np.abs(near).max(axis=0) / 10
    return np.ceil(np.maximum(lengths - rounding, 0) / spacing * (1 - _WHOLE))


def _bounded(size: float, extent: hc.Array, counts: dict[int, tuple[int, int]]) -> float:
    volume = math.prod(np.maximum(extent, _THINNEST * extent.max()).tolist())
    largest, smallest = ((volume / count) ** (1 / extent.size) for count in counts[extent.size])
    return float(min(max(size, smallest), largest))


def _within_limit(shape: hc.Array, spacing: hc.Array, origin: hc.Array) -> hc.Grid:
    count = math.prod(shape.tolist())
    limit = min(_MOST_CELLS, hc.usable_memory() // _BYTES_PER_CELL)
    if count > limit:
        raise hc.InputError(
            f"The model would have {count:,.0f} cells, and the limit is {limit:,}. "
            "Give a larger cell size."
        )
    return hc.Grid(shape.astype(int).tolist(), spacing, origin)
