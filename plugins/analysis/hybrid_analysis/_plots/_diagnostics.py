"""How a solve went: its convergence, its choice of lambda and its fit to the data."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES_SHOWN = 2.5  # of the criterion, on each side of the chosen lambda
_MOST_POINTS = 20_000


class Solved(Protocol):
    """What the plots need of a result, fresh or saved."""

    @property
    def regularization(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    @property
    def history(self) -> hc.History: ...
    @property
    def criterion(self) -> hc.Criterion | None: ...


def plot_history(result: Solved, ax: "Axes | None" = None) -> "Axes":
    """Draw the misfit and, on a second scale, lambda at each step; mark the step returned.

    Parameters
    ----------
    result : Result
        A solve, fresh or saved.
    ax : Axes, optional
        Where to draw. The default is a new figure. The axes are returned.
    """
    ax, history = given_or_new(ax), result.history
    ax.set_xlabel("Step")
    if not len(history):
        return _remark(ax, "No step was needed")
    steps = np.arange(1, len(history) + 1)
    for axes, values, name, colour in [
        (ax, history.misfit, "Weighted misfit", "C0"),
        (ax.twinx(), history.regularization, "λ", "C1"),
    ]:
        axes.plot(steps, values, "o-", color=colour, markevery=steps == result.iterations)
        axes.set_ylabel(name, color=colour, rotation=0 if name == "λ" else 90)
        if values.min() > 0 and values.max() > 10 * values.min():
            axes.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_criterion(result: Solved, ax: "Axes | None" = None) -> "Axes":
    """Draw the function that the rule minimised against lambda, and mark the chosen point.

    Parameters
    ----------
    result : Result
        A solve, fresh or saved. If its rule has no criterion, the axes say so.
    ax : Axes, optional
        Where to draw. The default is a new figure. The axes are returned.
    """
    ax, criterion, chosen = given_or_new(ax), result.criterion, result.regularization
    ax.set_xlabel("λ")
    if criterion is None:
        return _remark(ax, f"λ = {chosen:.3g}\nThe rule has no criterion")
    usable = np.isfinite(criterion.values) & (criterion.regularization > 0)
    x, y = criterion.regularization[usable], criterion.values[usable]
    if not x.size:
        return _remark(ax, f"λ = {chosen:.3g}\nThe criterion has no finite value")
    centre = np.clip(chosen, x[0], x[-1])
    height = np.interp(np.log(centre), np.log(x), y)
    near = np.abs(np.log10(x / centre)) <= _DECADES_SHOWN
    if near.sum() > 2:
        x, y = x[near], y[near]
    ax.semilogx(x, y)
    ax.plot(centre, height, "o", color="C3", label=f"chosen, λ = {chosen:.3g}")
    if y.min() > 0 and y.max() > 10 * y.min():
        ax.set_yscale("log")
    ax.set_ylabel(criterion.name[:1].upper() + criterion.name[1:], parse_math=False)
    ax.legend(frameon=False)
    return ax


def plot_fit(
    observed: ArrayLike,
    predicted: ArrayLike,
    ax: "Axes | None" = None,
    *,
    label: str = "value",
    unit: str = "",
) -> "Axes":
    """Draw the residuals against the predicted data, with a band of one RMS on each side of 0.

    Parameters
    ----------
    observed, predicted : array_like
        The data, and the forward model applied to the solution. Of more than 20,000, an evenly
        spaced sample is drawn; the RMS counts all.
    ax : Axes, optional
        Where to draw. The default is a new figure. The axes are returned.
    label, unit : str
        What the data are, as plain text.
    """
    observed = hc.as_vector(observed, "observed")
    predicted = hc.as_vector(predicted, "predicted", observed.size)
    ax, residual = given_or_new(ax), observed - predicted
    rms, shown = np.sqrt(np.mean(residual**2)), slice(None, None, 1 + observed.size // _MOST_POINTS)
    ax.axhspan(-rms, rms, color="0.9", label=f"RMS {rms:.3g} {unit}".strip())
    ax.axhline(0, color="0.4", linewidth=0.8)
    size = float(np.clip(80 / np.sqrt(observed.size), 1, 6))
    ax.plot(predicted[shown], residual[shown], ".", markersize=size, alpha=0.7, rasterized=True)
    suffix = f" ({unit})" if unit else ""
    ax.set_xlabel(f"Predicted {label}{suffix}", parse_math=False)
    ax.set_ylabel(f"Residual{suffix}", parse_math=False)
    ax.legend(loc="upper right", framealpha=0.8).get_texts()[0].set_parse_math(False)
    return ax


def _remark(ax: "Axes", text: str) -> "Axes":
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
