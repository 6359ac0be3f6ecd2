"""Draw a kriged field and its spread."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import hybrid_core as hc

from .._plots import plot_field
from ._frame import WIDTH, Content, titled, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid_bayes import Kriging

_MOST_DOTS = 2000
_INTERVAL = 1.96  # standard deviations, which hold 95% of a normal distribution


def plot_kriging(
    model: "Kriging",
    figure: "Figure | None" = None,
    *,
    grid: hc.Grid | None = None,
    title: str = "",
    label: str = "value",
    unit: str = "",
    axis_labels: Sequence[str] = "xyz",
) -> "Figure":
    """Draw the prediction and its spread: two maps, or on a line a curve within a band.

    Parameters
    ----------
    model : hybrid_bayes.Kriging
        What to draw.
    figure : Figure, optional
        An empty figure to draw on, which is resized. The default is a new one. It is returned.
    grid : Grid, optional
        The cells to map. The default is the model's own choice, which covers the readings.
    title, label, unit : str
        The figure's title, and what the values are.
    axis_labels : sequence of str
        What each coordinate is.
    """
    grid = grid or model.map_grid()
    found = model.predict(grid.points)
    labels = {"title": title, "quantity": label, "unit": unit}
    content = Content(
        solution=found.mean,
        grid=grid,
        data=model.values,
        predicted=model.fitted,
        labels=labels | {f"axis{i}": name for i, name in enumerate(axis_labels)},
        fields={"std": found.std},
        extras={"places": model.points},
    )
    return draw_maps(figure, content)


def draw_maps(figure: "Figure | None", content: Content) -> "Figure":
    """Draw the solution, the field ``std`` and the extra ``places``."""
    grid, places, std = content.grid, content.extras["places"], content.fields["std"]
    assert grid is not None
    mean, names, few = content.solution, content.axis_labels, len(places) <= _MOST_DOTS
    quantity = with_unit(content.label("quantity"), content.label("unit"))
    figure = titled(figure, (WIDTH, 4.6), content.label("title"))
    if grid.ndim == 1:
        ax = plot_field(mean, grid, figure.subplots(), label=quantity, axis_labels=names)
        band = mean - _INTERVAL * std, mean + _INTERVAL * std
        ax.fill_between(grid.axes[0], *band, alpha=0.25, label="95% interval of the field")
        size = 4 if few else 0.5
        ax.plot(places, content.data, "k.", markersize=size, label="readings", zorder=1)
        ax.legend(loc="upper right")
        return figure
    left, right = figure.subplots(1, 2)
    spread = with_unit("standard deviation", content.label("unit"))
    plot_field(mean, grid, left, label=quantity, axis_labels=names)
    plot_field(std, grid, right, label=spread, axis_labels=names, cmap="magma")
    if grid.ndim == 2 and few and 2 * len(places) < grid.size:
        left.plot(*places.T, "k.", markersize=2)
    left.set_title(f"Prediction\n{left.get_title()}".strip())
    right.set_title(f"Spread\n{right.get_title()}".strip())
    return figure
