"""What the figures share: their content, their labels, and the room around the diagnostics."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import attrs
import numpy as np

import hybrid_core as hc

from .._plots import plot_criterion, plot_fit, plot_history
from .._plots._diagnostics import Solved

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FADING = 0.5, 0.95  # of the prior's spread: where a cell begins to fade, and where it is palest
PALEST = 0.8  # the share of its colour that a cell can lose
# In inches.
WIDTH = 11.5
_COLUMN, _COLUMN_HEIGHT, _ROW = 4.5, 8, 2.8
_PAD = 0.15  # the layout can push the label of a map that is drawn to scale off the edge


class Ended(Solved, Protocol):
    """A solve, fresh or saved."""

    @property
    def converged(self) -> bool: ...


@attrs.frozen(eq=False, kw_only=True)
class Content:
    """What is drawn. The attributes mean what those of `hybrid_io.SavedResult` do."""

    solution: hc.Array
    grid: Any  # a Grid, a Mesh or None
    data: hc.Array
    predicted: hc.Array
    labels: Mapping[str, str]
    fields: Mapping[str, hc.Array]
    extras: Mapping[str, hc.Array]

    def label(self, key: str, default: str = "") -> str:
        """Return one of the labels, fit to be drawn."""
        return printable(self.labels.get(key, default))

    @property
    def unseen(self) -> hc.Array:
        """From 0 to 1 for each cell: how nearly its spread is the prior's. It is 0 if unknown."""
        if (removed := self.fields.get("variance_reduction")) is None:
            return np.zeros(self.solution.size)
        return np.interp(np.sqrt(1 - np.nan_to_num(removed.ravel(), nan=1.0)), _FADING, [0, 1])

    @property
    def axis_labels(self) -> list[str]:
        """The label of each of three coordinates."""
        names = [self.label(f"axis{i}") for i in range(3)]
        return [name and with_unit(name, self.label("axis_unit")) for name in names]


def printable(text: str) -> str:
    """Spell out the characters of a user's file that no font or SVG file can hold."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def with_unit(name: str, unit: str) -> str:
    """Return a label such as ``Depth (m)``. Short names, such as x, keep their case."""
    name = name[:1].upper() + name[1:] if len(name) > 2 else name
    return f"{name} ({unit})" if unit else name


def titled(figure: "Figure | None", size: tuple[float, float], title: str) -> "Figure":
    """Return `figure`, or a new one of pyplot's, with this size and title."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_size_inches(size)
    figure.set_layout_engine("constrained", w_pad=_PAD)
    figure.suptitle(title, parse_math=False, fontweight="bold")
    return figure


def frame(
    figure: "Figure | None",
    content: Content,
    solved: Ended,
    *,
    beside: bool,
    height: float = 5.2,
    models: int = 1,
) -> tuple["Figure", "SubFigure"]:
    """Draw the diagnostics, and return the figure with the room that is left for the model.

    The model goes `beside` the diagnostics, which suits a tall one, or else above them,
    where it gets `height` inches. The room is made for `models` of them.
    """
    width, height = 1 + _COLUMN * models, height * models
    size = (width + _COLUMN, _COLUMN_HEIGHT) if beside else (WIDTH, height + _ROW)
    title = content.label("title") + ("" if solved.converged else "  (not converged)")
    figure = titled(figure, size, title)
    if beside:
        model, rest = figure.subfigures(1, 2, squeeze=False, width_ratios=[width, _COLUMN]).flat
    else:
        model, rest = figure.subfigures(2, 1, squeeze=False, height_ratios=[height, _ROW]).flat
    fit, criterion, history = rest.subplots(3, 1) if beside else rest.subplots(1, 3)
    label, unit = content.label("data", "data"), content.label("data_unit")
    measured = ~np.isnan(content.data)
    plot_fit(content.data[measured], content.predicted[measured], fit, label=label, unit=unit)
    fit.set_title("Fit to the data")
    plot_criterion(solved, criterion).set_title("Choice of λ")
    plot_history(solved, history).set_title("Convergence")
    return figure, model
