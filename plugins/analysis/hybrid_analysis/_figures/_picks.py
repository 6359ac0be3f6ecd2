"""How well a section explains its picks."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from ._frame import Content, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOTS, _MOST_POINTS = 60, 20_000  # more would only fill a panel
_REACH = 1.6  # of a panel of residuals, in units of the largest good one


def plot_shots(content: Content, bad: NDArray[np.bool_], ax: "Axes") -> None:
    """Draw each shot's measured times as dots and its predicted times as a line."""
    from matplotlib import colormaps

    sources, receivers = content.extras["sources"], content.extras["receivers"]
    shots, shot = np.unique(sources, axis=0, return_inverse=True)
    spread = np.ptp(receivers, axis=0)
    if content.labels["survey"] == "refraction" and spread.size == 2:
        along, label = receivers[:, 0], f"Receiver {content.label('axis0')}"
    elif content.labels["survey"] == "transmission" and spread[-1] > spread[:-1].max():
        along, label = receivers[:, -1], f"Receiver {content.label(f'axis{spread.size - 1}')}"
    else:
        along, label = _distances(content), "Distance"
    for number in range(0, len(shots), 1 + len(shots) // _MOST_SHOTS):
        rows = np.flatnonzero(shot == number)
        rows, colour = rows[np.argsort(along[rows])], colormaps["tab10"](number % 10)
        holes = (
            receivers[rows, :-1] if label.endswith(("depth", "elevation")) else 0 * rows[:, None]
        )
        for hole in np.unique(holes, axis=0)[:_MOST_SHOTS]:
            part = rows[(holes == hole).all(axis=1)]
            ax.plot(along[part], content.predicted[part], color=colour, linewidth=0.7)
        ax.plot(along[rows], content.data[rows], ".", color=colour, markersize=2.5)
    ax.autoscale_view()
    _mark(ax, along[bad], content.data[bad], content.data[~bad], content.predicted)
    ax.set_xlabel(with_unit(label, content.label("coverage_unit")), parse_math=False)
    ax.set_ylabel(with_unit(content.label("data"), content.label("data_unit")), parse_math=False)
    ax.set_title("Picks (dots) and predictions, by shot")


def plot_residuals(content: Content, bad: NDArray[np.bool_], ax: "Axes") -> None:
    """Draw the residuals against the rays' dip, or against their length if they have none."""
    step = content.extras["receivers"] - content.extras["sources"]
    along, label = _distances(content), with_unit("distance", content.label("coverage_unit"))
    if content.labels["survey"] == "transmission":
        along, label = np.degrees(np.arcsin(step[:, -1] / along)), "Angle of the ray (degrees)"
    residuals, unit = content.data - content.predicted, content.label("data_unit")
    rms, shown = (
        np.sqrt(np.mean(residuals[~bad] ** 2)),
        slice(None, None, 1 + bad.size // _MOST_POINTS),
    )
    ax.axhspan(-rms, rms, color="0.9")
    ax.axhline(0, color="0.4", linewidth=0.8)
    size = float(np.clip(80 / np.sqrt(bad.size), 1, 6))
    ax.plot(
        along[~bad][shown], residuals[~bad][shown], ".", markersize=size, alpha=0.7, rasterized=True
    )
    _mark(ax, along[bad], residuals[bad], _REACH * residuals[~bad], -_REACH * residuals[~bad])
    ax.set_xlabel(label, parse_math=False)
    ax.set_ylabel(with_unit("residual", unit), parse_math=False)
    ax.set_title(f"Residuals: RMS {rms:.3g} {unit}".strip(), parse_math=False)


def _distances(content: Content) -> hc.Array:
    step = content.extras["receivers"] - content.extras["sources"]
    return np.asarray(content.extras.get("distances", np.linalg.norm(step, axis=1)))


def _mark(ax: "Axes", x: hc.Array, y: hc.Array, *usual: hc.Array) -> None:
    """Cross out the bad picks. One that lies far beyond the `usual` values is drawn at the edge."""
    low, high = np.concatenate(usual).min(), np.concatenate(usual).max()
    if x.size:
        ax.plot(x, np.clip(y, low, high), "x", color="black", markersize=5, label="Weighted down")
        ax.legend(loc="upper right", framealpha=0.8)
    if high > low:
        ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
