"""Draw a velocity model: a section in two dimensions, and slices in three."""

from typing import TYPE_CHECKING, Any

import numpy as np

import hybrid_core as hc

from .._plots import plot_field
from ._frame import PALEST, WIDTH, Content, Ended, frame, titled, with_unit
from ._picks import plot_residuals, plot_shots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from hybrid_tomography import Section

_NEAR = 0.07  # of a typical ray's length: cells farther than this from every ray are drawn pale
_MOST_RAYS = 1500
_LEAST_SPAN = 0.04  # of the velocity: colours span at least this, or noise would pass for structure
# In inches: a tall panel's width and height, a wide one's greatest height, and the row of picks.
_COLUMN, _TALL, _WIDE, _ROW = 4.2, 8.0, 5.2, 3.4


def plot_section(
    section: "Section",
    figure: "Figure | None" = None,
    *,
    title: str = "",
    length_unit: str = "",
    time_unit: str = "",
) -> "Figure":
    """Draw the velocity with the stations, its spread if known, the rays, and the fit.

    Cells are pale if they are far from every ray, or if the picks remove little of their prior
    variance. Three dimensions are drawn as two vertical sections and four horizontal slices.

    Parameters
    ----------
    section : hybrid_tomography.Section
        What to draw.
    figure : Figure, optional
        An empty figure to draw on, which is resized. The default is a new one. It is returned.
    title, length_unit, time_unit : str
        For the labels.
    """
    content = Content(
        solution=section.slowness,
        grid=section.grid,
        data=section.times,
        predicted=section.predicted,
        labels={"title": title} | section.labels(length_unit, time_unit),
        fields=section.fields(),
        extras=section.extras(),
    )
    return draw_velocity(figure, content, section.result)


def draw_velocity(figure: "Figure | None", content: Content, solved: Ended) -> "Figure":
    """Draw the fields ``velocity``, ``coverage`` and ``std``, with the stations of the extras.

    Without a velocity, the solution is a change in slowness. The label ``survey`` marks a section
    whose lambda no rule chose, so its picks are drawn in place of the rule's diagnostics.
    """
    grid = content.grid
    assert grid is not None
    panels = _panels(content, grid)
    (left, right), (bottom, top) = grid.bounds[0], grid.bounds[-1]
    aspect = (top - bottom) / (right - left) if grid.ndim == 2 else 0.5
    if content.labels.get("survey") == "geographic":
        aspect /= np.cos(np.radians((top + bottom) / 2))
    tall = aspect > 0.8
    with_rays = "survey" in content.labels and grid.ndim == 2
    count = len(panels) + with_rays
    if "survey" in content.labels:
        figure, room = _with_picks(figure, content, solved, aspect, count)
    else:
        figure, room = frame(figure, content, solved, beside=tall, models=count)
    rooms = list(room.subfigures(*(1, count)[:: 1 if tall else -1], squeeze=False).flat)
    draw = _slices if grid.ndim == 3 else _section
    for room, (label, values, veil, style) in zip(rooms, panels, strict=False):
        draw(content, grid, room, values, veil, label, style)
    if with_rays:
        label, values, veil, style = panels[0]
        _section(content, grid, rooms[-1], values, veil, label, style, rays=True)
    if tall:  # a section that is drawn to scale needs a second pass of the layout
        figure.draw_without_rendering()
    return figure


def _panels(
    content: Content, grid: hc.Grid
) -> list[tuple[str, hc.Array, hc.Array, dict[str, Any]]]:
    """The label, the values, the pallor and the style of each field."""
    from scipy.ndimage import distance_transform_edt

    values = content.fields.get("velocity", content.solution).reshape(grid.shape)
    coverage = content.fields["coverage"].reshape(grid.shape)
    rays = np.linalg.norm(content.extras["receivers"] - content.extras["sources"], axis=1)
    distance = distance_transform_edt(coverage == 0, sampling=grid.spacing)
    pale = np.clip(2 * distance / max(_NEAR * np.median(rays), *grid.spacing) - 1.5, 0, 1)
    pale = np.maximum(pale, content.unseen.reshape(grid.shape))
    known = values[(coverage > 0) & np.isfinite(values)]
    low, high = np.percentile(known, [1, 99]) if known.size else (0, 1)
    if "velocity" in content.fields:
        margin = max(0.0, _LEAST_SPAN * high - (high - low)) / 2
        label = with_unit("velocity", content.label("velocity_unit"))
        style = {"cmap": "viridis", "vmin": low - margin, "vmax": high + margin}
    else:
        label, most = with_unit("change in slowness", content.label("unit")), max(-low, high) or 1
        style = {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
    panels = [(label, values, pale, style)]
    if (spread := content.fields.get("std")) is not None:
        label = with_unit("standard deviation of slowness", content.label("unit"))
        style = {"cmap": "magma", "vmin": np.nanmin(spread), "vmax": np.nanmax(spread)}
        panels.append((label, spread.reshape(grid.shape), 0 * pale, style))
    return panels


def _with_picks(
    figure: "Figure | None", content: Content, solved: Ended, aspect: float, count: int
) -> tuple["Figure", "SubFigure"]:
    """Draw the picks, and return the figure with the room that is left for `count` panels."""
    title = content.label("title") + ("" if solved.converged else "  (not converged)")
    if aspect > 0.8:
        widths = [_COLUMN * count, _COLUMN + 0.6]
        figure = titled(figure, (sum(widths), min(_TALL, 2.6 + 2.8 * aspect)), title)
        model, rest = figure.subfigures(1, 2, squeeze=False, width_ratios=widths).flat
        shots, residuals = rest.subplots(2, 1)
    else:
        heights = [count * min(_WIDE, 1 + 0.8 * WIDTH * max(aspect, 0.15)), _ROW]
        figure = titled(figure, (WIDTH, sum(heights)), title)
        model, rest = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        shots, residuals = rest.subplots(1, 2, width_ratios=[2, 1])
    down = getattr(solved, "weighted_down", None)
    bad = np.isin(np.arange(content.data.size), [] if down is None else down)
    plot_shots(content, bad, shots)
    plot_residuals(content, bad, residuals)
    return figure, model


def _section(
    content: Content,
    grid: hc.Grid,
    room: "SubFigure",
    field: hc.Array,
    pale: hc.Array,
    label: str,
    style: dict[str, Any],
    rays: bool = False,
) -> None:
    ax, names, orientation = room.subplots(), content.axis_labels, content.labels["orientation"]
    sources, receivers = content.extras["sources"], content.extras["receivers"]
    surface = content.extras.get("surface")
    if surface is None and content.labels.get("survey") == "refraction":  # as it was once saved
        surface = np.vstack([sources, receivers])
    if surface is not None:
        # Filled in and then cut off at the surface, which spares it a row of steps.
        field = _filled(field)
    _panel(ax, field, pale, grid, label=label, axis_labels=names, orientation=orientation, **style)
    if surface is not None:
        _cut_at_surface(ax, surface, upward=orientation == "map")
    if content.labels.get("survey") == "geographic":
        ax.set_aspect(1 / np.cos(np.radians(np.mean(grid.bounds[1]))))
    _stations(ax, sources, receivers)
    if rays:
        _draw_rays(ax, content)
        ax.set_title("Ray paths")
    else:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _filled(field: hc.Array) -> hc.Array:
    """`field` with the nearest value in place of each NaN."""
    from scipy.ndimage import distance_transform_edt

    return np.asarray(field[tuple(distance_transform_edt(np.isnan(field), return_indices=True)[1])])


def _cut_at_surface(ax: "Axes", points: hc.Array, upward: bool) -> None:
    from matplotlib.patches import Polygon

    points = points[np.argsort(points[:, 1] * (-1 if upward else 1))]
    points = points[np.unique(points[:, 0], return_index=True)[1]]  # the highest at each place
    (left, right), floor = ax.get_xlim(), ax.get_ylim()[0]
    left, right = min(left, points[0, 0]), max(right, points[-1, 0])
    top = [(left, points[0, 1]), *points, (right, points[-1, 1])]
    ground = Polygon([(left, floor), *top, (right, floor)], transform=ax.transData)
    ax.images[0].set_clip_path(ground)
    ax.plot(*np.transpose(top), color="black", linewidth=0.8, scalex=False, scaley=False)


def _draw_rays(ax: "Axes", content: Content) -> None:
    from matplotlib.collections import LineCollection

    if (points := content.extras.get("paths")) is not None:
        paths = [part[1:] for part in np.split(np.roll(points, 1, 0), _after_gaps(points))]
    else:
        ends = np.stack([content.extras["sources"], content.extras["receivers"]], axis=1)
        paths = list(np.random.default_rng(0).permutation(ends)[:_MOST_RAYS])
    colour = "white" if "velocity" in content.fields else "black"
    faint = min(0.8, 8 / np.sqrt(len(paths)))
    lines = LineCollection(paths, colors=colour, linewidths=0.4, alpha=faint, rasterized=True)
    ax.add_collection(lines, autolim=False)


def _after_gaps(points: hc.Array) -> Any:
    return np.flatnonzero(np.isnan(points[:-1, 0])) + 1


def _slices(
    content: Content,
    grid: hc.Grid,
    room: "SubFigure",
    field: hc.Array,
    pale: hc.Array,
    label: str,
    style: dict[str, Any],
) -> None:
    """Two vertical sections, and four horizontal slices that show where those run."""
    from scipy.ndimage import map_coordinates

    axes = room.subplot_mosaic("AB01;AB23")
    names, unit = content.axis_labels, content.label("axis_unit")
    upward = content.labels["orientation"] == "map"
    sources, receivers = content.extras["sources"], content.extras["receivers"]
    lines = dict(zip("AB", _lines(sources, receivers, grid), strict=True))
    for name, (start, end) in lines.items():
        width = float(np.linalg.norm(end - start))
        count = max(2, round(width / min(grid.spacing[:2])))
        plane = hc.Grid(
            (count, grid.shape[2]), (width / count, grid.spacing[2]), (0, grid.origin[2])
        )
        along, depth = plane.points.T
        points = np.column_stack([start + np.outer(along / width, end - start), depth])
        cells = ((points - grid.origin) / grid.spacing - 0.5).T
        values, veil = (map_coordinates(f, cells, order=1, mode="nearest") for f in (field, pale))
        labels = [with_unit(f"distance from {name}", unit), names[2]]
        _panel(
            axes[name],
            values,
            veil,
            plane,
            colorbar=False,
            axis_labels=labels,
            orientation=content.labels["orientation"],
            **style,
        )
        axes[name].set_title(f"Section {name}")
    flat = hc.Grid(grid.shape[:2], grid.spacing[:2], grid.origin[:2])
    layers = (np.array([1, 3, 5, 7]) * grid.shape[2]) // 8
    for key, layer in zip("0123", layers[::-1] if upward else layers, strict=True):
        ax = axes[key]
        _panel(
            ax,
            field[..., layer],
            pale[..., layer],
            flat,
            colorbar=False,
            axis_labels=names,
            **style,
        )
        _stations(ax, sources[:, :2], receivers[:, :2])
        title = f"{content.label('axis2').capitalize()} {grid.axes[2][layer]:.5g} {unit}"
        ax.set_title(with_unit(title.strip(), ""), parse_math=False)
    for name, (start, end) in lines.items():
        axes["0"].plot(
            *np.transpose([start, end]), "k--", linewidth=0.7, scalex=False, scaley=False
        )
        box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
        x, y = start + 0.15 * (end - start)
        axes["0"].text(x, y, name, ha="center", va="center", bbox=box)
    bar = room.colorbar(axes["A"].images[0], ax=list(axes.values()), shrink=0.8, extend="both")
    bar.set_label(label, parse_math=False)


def _lines(sources: hc.Array, receivers: hc.Array, grid: hc.Grid) -> list[hc.Array]:
    """The two lines on the map that most rays follow, or else those through the grid's middle."""
    pairs = np.stack([sources[:, :2], receivers[:, :2]], axis=1)
    swap = (pairs[:, 0] - pairs[:, 1]) @ [1.0, 1e-3] > 0
    pairs[swap] = pairs[swap, ::-1]
    cells = np.round((pairs - grid.origin[:2]) / grid.spacing[:2]).reshape(-1, 4)
    cells, first, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
    counts[(cells[:, :2] == cells[:, 2:]).all(axis=1)] = 0
    busiest = [pairs[first[i]] for i in np.argsort(-counts) if counts[i] > 0.05 * len(pairs)]
    (left, right), (near, far) = grid.bounds[:2]
    x, y = (left + right) / 2, (near + far) / 2
    return [*busiest, np.array([[left, y], [right, y]]), np.array([[x, near], [x, far]])][:2]


def _panel(ax: "Axes", values: hc.Array, pale: hc.Array, grid: hc.Grid, **style: Any) -> None:
    opacity = 1 - PALEST * pale
    plot_field(values, grid, ax, opacity=opacity, interpolation="bilinear", **style)


def _stations(ax: "Axes", sources: hc.Array, receivers: hc.Array) -> None:
    for points, name, marker, colour, size in [
        (receivers, "Receivers", "s", "white", 4.5),
        (sources, "Sources", "o", "C3", 2.8),
    ]:
        ax.plot(
            *np.unique(points, axis=0).T,
            marker,
            label=name,
            markersize=size,
            markerfacecolor=colour,
            markeredgecolor="black",
            markeredgewidth=0.4,
            clip_on=False,
            scalex=False,
            scaley=False,
            zorder=3,
        )
