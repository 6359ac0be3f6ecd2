"""The figure of a saved result, and of any fields on a grid."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import hybrid_core as hc

from .._plots import plot_field
from ._frame import PALEST, Content, Ended, frame, printable, with_unit
from ._kriging import draw_maps
from ._section import draw_velocity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hybrid_io import SavedResult


def plot_result(
    result: "SavedResult | hc.Result",
    figure: "Figure | None" = None,
    *,
    grid: hc.Grid | hc.Mesh | None = None,
) -> "Figure":
    """Draw the figure that a command's ``--plot`` does: the answer and its diagnostics.

    Parameters
    ----------
    result : SavedResult or Result
        From `hybrid_io.load_result`, or from a solve.
    figure : Figure, optional
        An empty figure to draw on, which is resized. The default is a new one. It is returned.
    grid : Grid or Mesh, optional
        The cells of the solution. A saved result knows its own.
    """
    if not hasattr(result, "history"):
        raise hc.InputError(
            f"result is a {type(result).__name__}. Give a Result, or what load_result returns."
        )
    if isinstance(result, hc.Result):
        content = Content(
            solution=result.solution,
            grid=None,
            data=result.problem.data,
            predicted=result.predicted,
            labels={},
            fields={},
            extras={},
        )
        command = ""
    else:
        content = Content(**{name: getattr(result, name) for name in attrs.fields_dict(Content)})
        command = result.command
    if grid is not None:
        hc.as_vector(content.solution, "The solution", grid.size)
        content = attrs.evolve(content, grid=grid)
    if command == "krige":
        return draw_maps(figure, content)
    if command == "tomography":
        return draw_velocity(figure, content, result)
    if result.weights is not None:  # data without any weight were no part of the fit
        content = attrs.evolve(content, data=np.where(result.weights > 0, content.data, np.nan))
    return _draw_fields(figure, content, result)


def _draw_fields(figure: "Figure | None", content: Content, solved: Ended) -> "Figure":
    """Draw the solution and its fields in a row, above the diagnostics.

    ``labels[NAME]`` is the title of a field, and ``labels["solution"]`` that of the solution. If
    ``labels["compare"]`` names a field, all panels take their colour scale from it.
    """
    panels = {"solution": content.solution, **content.fields}
    height = 5.2 if len(panels) < 3 else 3.9
    figure, room = frame(figure, content, solved, beside=False, height=height)
    quantity = with_unit(content.label("quantity", "solution"), content.label("unit"))
    reference = panels.get(content.labels.get("compare", ""))
    axes = room.subplots(1, len(panels), squeeze=False)[0]
    for ax, (name, values) in zip(axes, panels.items(), strict=True):
        ax.set_title(content.label(name), parse_math=False)
        if name == "solution" and content.unseen.any():
            _draw_values(content, values, ax, quantity, opacity=1 - PALEST * content.unseen)
            ax.set_title(content.label(name, "Pale where the data see little"), parse_math=False)
        elif name == "variance_reduction":
            _draw_values(content, values, ax, "Share of the variance removed", vmin=0, vmax=1)
        elif reference is None:
            _draw_values(content, values, ax, quantity if name == "solution" else printable(name))
        else:
            scale = {"vmin": reference.min(), "vmax": reference.max(), "colorbar": ax is axes[-1]}
            _draw_values(content, values, ax, quantity, **scale)
    return figure


def _draw_values(content: Content, values: hc.Array, ax: "Axes", label: str, **style: Any) -> None:
    grid, names, labels = content.grid, content.axis_labels, content.labels
    points = content.extras.get("points", np.empty((0, 0)))
    if grid is not None and grid.size == values.size:
        style |= {key: labels[key] for key in ("cmap", "orientation") if key in labels}
        style = style if grid.ndim > 1 else {"opacity": style.get("opacity")}
        plot_field(values, grid, ax, label=label, axis_labels=names, **style)
    elif len(points) == values.size and points.shape[1] > 1:
        dots = ax.scatter(
            points[:, 0], points[:, 1], c=values, s=min(30, 3e4 / values.size), linewidths=0
        )
        ax.figure.colorbar(dots).set_label(label, parse_math=False)
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)
    else:
        line, opacity = hc.Grid(values.size, origin=-0.5), style.get("opacity")
        plot_field(values, line, ax, label=label, axis_labels=["Index"], opacity=opacity)
