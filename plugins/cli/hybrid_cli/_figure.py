"""The figure of a result: the model, the fit to the data, the criterion and the convergence."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import hybrid_core as hc
from hybrid_io import SavedResult, atomic_write

from ._terminal import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


def draw_fields(saved: SavedResult) -> "Figure":
    """Draw the solution and its fields in a row, above the diagnostics.

    ``labels[NAME]`` is the title of a field, and ``labels["solution"]`` that of the solution. If
    ``labels["compare"]`` names a field, all panels take their colour scale from it.
    """
    figure, room = frame(saved, beside=False, height=5.2 if len(saved.fields) < 2 else 3.9)
    labels, panels = saved.labels, {"solution": saved.solution, **saved.fields}
    quantity = with_unit(labels.get("quantity", "solution"), labels.get("unit", ""))
    reference = panels.get(labels.get("compare", ""))
    axes = room.subplots(1, len(panels), squeeze=False)[0]
    for ax, (name, values) in zip(axes, panels.items(), strict=True):
        ax.set_title(plain(labels.get(name, "")), parse_math=False)
        if reference is None:
            _draw_values(saved, values, ax, quantity if name == "solution" else plain(name))
        else:
            scale = {"vmin": reference.min(), "vmax": reference.max(), "colorbar": ax is axes[-1]}
            _draw_values(saved, values, ax, quantity, **scale)
    return figure


def _draw_values(
    saved: SavedResult, values: hc.Array, ax: "Axes", label: str, **style: Any
) -> None:
    from hybrid_analysis import plot_field

    grid, names = saved.grid, axis_labels(saved)
    points = saved.extras.get("points", np.empty((0, 0)))
    if grid is not None and grid.size == values.size:
        style |= {key: saved.labels[key] for key in ("cmap", "orientation") if key in saved.labels}
        plot_field(
            values, grid, ax, label=label, axis_labels=names, **style if grid.ndim > 1 else {}
        )
    elif len(points) == values.size and points.shape[1] > 1:
        dots = ax.scatter(
            points[:, 0], points[:, 1], c=values, s=min(30, 3e4 / values.size), linewidths=0
        )
        ax.figure.colorbar(dots).set_label(label, parse_math=False)
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)
    else:
        plot_field(
            values, hc.Grid(values.size, origin=-0.5), ax, label=label, axis_labels=["Index"]
        )


def frame(
    saved: SavedResult, beside: bool, height: float = 5.2, models: int = 1
) -> tuple["Figure", "SubFigure"]:
    """Start a figure with the diagnostics drawn, and return it with the room left for the model.

    The model goes `beside` the diagnostics, which suits a tall one, or else above them,
    where it gets `height` inches. The room is made for `models` of them.
    """
    from matplotlib.figure import Figure

    width, height = 1 + 4.5 * models, height * models
    size = (width + 4.5, 8) if beside else (11.5, height + 2.8)
    figure = Figure(figsize=size, layout="constrained")
    if beside:
        model, rest = figure.subfigures(1, 2, squeeze=False, width_ratios=[width, 4.5]).flat
    else:
        model, rest = figure.subfigures(2, 1, squeeze=False, height_ratios=[height, 2.8]).flat
    title = saved.labels.get("title", "") + ("" if saved.converged else "  (not converged)")
    figure.suptitle(plain(title), parse_math=False, fontweight="bold")
    draw_diagnostics(saved, *(rest.subplots(3, 1) if beside else rest.subplots(1, 3)))
    return figure, model


def draw_diagnostics(saved: SavedResult, fit: "Axes", criterion: "Axes", history: "Axes") -> None:
    """Draw the fit to the data, the choice of lambda and the convergence on three axes."""
    from hybrid_analysis import plot_criterion, plot_fit, plot_history

    label, unit = saved.labels.get("data", "data"), saved.labels.get("data_unit", "")
    plot_fit(saved.data, saved.predicted, fit, label=plain(label), unit=plain(unit))
    fit.set_title("Fit to the data")
    plot_criterion(saved, criterion).set_title("Choice of λ")
    plot_history(saved, history).set_title("Convergence")


def axis_labels(saved: SavedResult) -> list[str]:
    """Return the label of each of three coordinates."""
    names = [saved.labels.get(f"axis{i}", "") for i in range(3)]
    return [name and with_unit(name, saved.labels.get("axis_unit", "")) for name in names]


def with_unit(name: str, unit: str) -> str:
    """Return a label such as ``Depth (m)``. Short names, such as x, keep their case."""
    name = name[:1].upper() + name[1:] if len(name) > 2 else name
    return plain(f"{name} ({unit})" if unit else name)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write `figure` in the format that the suffix of `path` names."""
    with atomic_write(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=150)
