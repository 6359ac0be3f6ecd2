"""Draw a velocity model: a section in two dimensions, and slices in three."""

from typing import TYPE_CHECKING, Any

import numpy as np

import hybrid_core as hc

from .._plots import plot_field
from ._frame import Content, Ended, frame, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from hybrid_tomography import Section

_NEAR = 0.07  # of a typical ray's length: cells farther than this from every ray are drawn pale


def plot_section(
    section: "Section",
    figure: "Figure | None" = None,
    *,
    title: str = "",
    length_unit: str = "",
    time_unit: str = "",
) -> "Figure":
    """Draw the velocity with the stations, its spread if known, and the diagnostics.

    Cells far from every ray are pale. Three dimensions are drawn as two vertical sections and
    four horizontal slices.

    Parameters
    ----------
    section : hybrid_tomography.Section
        What to draw.
    figure : Figure, optional
        An empty figure to draw on, which is resized. The default is a new one. It is returned.
    title, length_unit, time_unit : str
        For the labels.
    """
    fields = {"velocity": section.velocity, "coverage": section.coverage}
    content = Content(
        solution=section.slowness,
        grid=section.grid,
        data=section.times,
        predicted=section.predicted,
        labels={"title": title} | section.labels(length_unit, time_unit),
        fields=fields if section.std is None else fields | {"std": section.std},
        extras={"sources": section.sources, "receivers": section.receivers},
    )
    return draw_velocity(figure, content, section.result)


def draw_velocity(figure: "Figure | None", content: Content, solved: Ended) -> "Figure":
    """Draw the fields ``velocity``, ``coverage`` and ``std``, with the stations of the extras."""
    from scipy.ndimage import distance_transform_edt

    grid = content.grid
    assert grid is not None
    velocity, coverage = (
        content.fields[name].reshape(grid.shape) for name in ("velocity", "coverage")
    )
    rays = np.linalg.norm(content.extras["receivers"] - content.extras["sources"], axis=1)
    distance = distance_transform_edt(coverage == 0, sampling=grid.spacing)
    pale = np.clip(2 * distance / max(_NEAR * np.median(rays), *grid.spacing) - 1.5, 0, 1)
    known = velocity[(coverage > 0) & np.isfinite(velocity)]
    low, high = np.percentile(known, [1, 99]) if known.size else (0, 1)
    margin = max(0.0, 1e-3 * high - (high - low)) / 2  # rounding must not look like structure
    style = {"cmap": "viridis", "vmin": low - margin, "vmax": high + margin}
    (left, right), (bottom, top) = grid.bounds[0], grid.bounds[-1]
    tall = grid.ndim == 2 and top - bottom > 0.8 * (right - left)
    panels = [(with_unit("velocity", content.label("velocity_unit")), velocity, pale, style)]
    if (spread := content.fields.get("std")) is not None:
        label = with_unit("standard deviation of slowness", content.label("unit"))
        style = {"cmap": "magma", "vmin": spread.min(), "vmax": spread.max()}
        panels.append((label, spread.reshape(grid.shape), 0 * pale, style))
    figure, room = frame(figure, content, solved, beside=tall, models=len(panels))
    rooms = room.subfigures(*(1, len(panels))[:: 1 if tall else -1], squeeze=False).flat
    draw = _slices if grid.ndim == 3 else _section
    for room, (label, values, veil, style) in zip(rooms, panels, strict=True):
        draw(content, grid, room, values, veil, label, style)
    if tall:  # a section that is drawn to scale needs a second pass of the layout
        figure.draw_without_rendering()
    return figure


def _section(
    content: Content,
    grid: hc.Grid,
    room: "SubFigure",
    field: hc.Array,
    pale: hc.Array,
    label: str,
    style: dict[str, Any],
) -> None:
    ax, names, orientation = room.subplots(), content.axis_labels, content.labels["orientation"]
    _panel(ax, field, pale, grid, label=label, axis_labels=names, orientation=orientation, **style)
    _stations(ax, content.extras["sources"], content.extras["receivers"])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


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
    alpha = 1 - 0.8 * pale.reshape(grid.shape).T
    plot_field(values, grid, ax, alpha=alpha, interpolation="bilinear", **style)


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
