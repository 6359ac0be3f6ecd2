"""A field on a grid or a mesh."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ELONGATED = 8  # beyond this, true scale leaves too thin a strip to read
_PIXELS = 400  # along each side of the picture of a mesh


def plot_field(
    values: ArrayLike,
    grid: hc.Grid | hc.Mesh,
    ax: "Axes | None" = None,
    *,
    orientation: Literal["map", "section", "image"] = "map",
    label: str = "",
    axis_labels: Sequence[str] = (),
    colorbar: bool = True,
    opacity: ArrayLike | None = None,
    **style: Any,
) -> "Axes":
    """Draw a field: a line in one dimension, an image in two, and the middle slice in three.

    Parameters
    ----------
    values : array_like
        One for each cell, flat or of the grid's shape. NaN is left blank.
    grid : Grid or Mesh
        The cells. In three dimensions, the slice is across coordinate 1. A mesh in two dimensions
        is drawn as polygons if it has vertices. On any other, each place shows the nearest centre.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    orientation : {"map", "section", "image"}
        A map has coordinate 0 to the right and coordinate 1 up. A section has coordinate 1 down,
        as depth is. An image has coordinate 0 down and coordinate 1 to the right.
    label : str
        What the values are. Labels are plain text: a dollar sign starts no formula.
    axis_labels : sequence of str
        What each coordinate is.
    colorbar : bool
        Whether an image gets a colour bar.
    opacity : array_like, optional
        From 0 to 1 for each cell, to fade some. A posterior's ``variance_reduction()`` suits it.
    **style
        For Matplotlib's ``imshow`` or ``plot``, such as ``cmap``, ``vmin`` and ``vmax``.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    field, shown_on = _laid_out(values, "values", grid)
    alpha = None if opacity is None else _laid_out(opacity, "opacity", grid)[0]
    alpha, grid = None if alpha is None else np.clip(np.nan_to_num(alpha), 0, 1), shown_on
    if orientation not in ("map", "section", "image"):
        raise hc.InputError(f"orientation is {orientation!r}. Give 'map', 'section' or 'image'.")
    ax, names = given_or_new(ax), [*axis_labels, "", "", ""]
    if grid.ndim == 1:
        order = np.argsort(grid.points[:, 0])
        ax.plot(grid.points[order, 0], field[order], **style)
        if alpha is not None:
            _veil(ax, grid.points[order, 0], alpha[order])
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(label, parse_math=False)
        return ax
    across, up = (grid.ndim - 1, 0) if orientation == "image" else (0, grid.ndim - 1)
    (left, right), (low, high) = grid.bounds[across], grid.bounds[up]
    to_scale = 1 / _MOST_ELONGATED <= (right - left) / (high - low) <= _MOST_ELONGATED
    style = {"aspect": "equal" if to_scale else "auto", **style}
    if alpha is not None:
        style["alpha"] = alpha if orientation == "image" else alpha.T
    image: Any
    if isinstance(grid, hc.Mesh):
        image = _polygons(ax, field, grid, [across, up], **style)
        ax.set_xlim(left, right)
    else:
        shown = field if orientation == "image" else field.T
        image = ax.imshow(shown, origin="lower", extent=(left, right, low, high), **style)
    ax.set_ylim((low, high) if orientation == "map" else (high, low))
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.set_xlabel(names[across], parse_math=False)
    ax.set_ylabel(names[up], parse_math=False)
    if colorbar:
        width = 0.05 * max(1.0, (high - low) / (right - left)) if to_scale else 0.05
        least, most = image.get_clim()
        extend = ("neither", "min", "max", "both")[(field < least).any() + 2 * (field > most).any()]
        beside = ax.inset_axes((1 + 0.7 * width, 0, width, 1))
        bar = ax.figure.colorbar(image, cax=beside, extend=extend, extendfrac=0.03)
        bar.set_label(label, parse_math=False)
        if bar.ax.get_yscale() != "log":
            bar.ax.ticklabel_format(useOffset=False)
    return ax


def _laid_out(values: ArrayLike, name: str, grid: hc.Grid | hc.Mesh) -> tuple[hc.Array, Any]:
    """`values` as pixels, or flat for polygons and lines, and the cells that they lie on."""
    field = np.asarray(values, dtype=float)
    if field.size != grid.size:
        raise hc.InputError(f"{name} has {field.size} entries, but the grid has {grid.size} cells.")
    if isinstance(grid, hc.MaskedGrid):
        field, grid = grid.filled(field), grid.grid
    elif isinstance(grid, hc.Mesh) and (grid.ndim == 3 or (grid.ndim == 2 and grid.faces is None)):
        field, grid = _nearest(field.ravel(), grid)
    field = field.reshape(grid.shape if isinstance(grid, hc.Grid) else -1)
    return field[:, field.shape[1] // 2] if grid.ndim == 3 else field, grid


def _veil(ax: "Axes", places: hc.Array, opacity: hc.Array) -> None:
    """Cover a line with the colour of its ground, the more thickly the less its `opacity`."""
    sides = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    colours = np.tile(ax.get_facecolor(), (1, places.size, 1))
    colours[..., 3] = 1 - opacity
    limits = ax.get_xlim(), ax.get_ylim()
    ax.pcolormesh(sides, limits[1], colours, zorder=2.2, rasterized=True)
    ax.set(xlim=limits[0], ylim=limits[1])


def _polygons(ax: "Axes", field: hc.Array, mesh: Any, axes: list[int], **style: Any) -> Any:
    from matplotlib.collections import PolyCollection

    corners = mesh.vertices[:, axes][np.where(mesh.faces < 0, mesh.faces[:, :1], mesh.faces)]
    ax.set_aspect(style.pop("aspect"))
    limits = style.pop("vmin", None), style.pop("vmax", None)
    polygons = PolyCollection(corners, array=field, **{"antialiased": False, **style})
    polygons.set_clim(*limits)
    polygons.autoscale_None()
    return ax.add_collection(polygons)


def _nearest(field: hc.Array, mesh: hc.Mesh) -> tuple[hc.Array, hc.Grid]:
    """The middle slice as pixels. Those beyond the reach of the nearest cell are left blank."""
    from scipy.spatial import KDTree

    shape = [_PIXELS, *[1] * (mesh.ndim - 2), _PIXELS]
    low, high = np.transpose(mesh.bounds)
    pixels = hc.Grid(shape, (high - low) / shape, low)
    distances, nearest = KDTree(mesh.points).query(pixels.points)
    reach = np.full(mesh.size, mesh.spacing[0] if mesh.size == 1 else 0.0)
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.neighbours], axis=1), axis=2)
    np.maximum.at(reach, mesh.neighbours, lengths)
    return np.where(distances <= reach[nearest], field[nearest], np.nan), pixels
