"""Draw a kriged field and its spread, above the variogram and the cross-validation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import hybrid_core as hc

from .._plots import plot_field
from ._frame import WIDTH, Content, titled, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hybrid_bayes import Kriging

_MOST_DOTS, _MOST_BARS = 2000, 200
_INTERVAL = 1.96  # standard deviations, which hold 95% of a normal distribution
_MAPS, _CHECKS = 4.6, 3.2  # heights in inches
_TICKS = 4  # intervals along x, where coordinates of seven digits must not overlap
_FLAT = 0.01  # of the readings' range: a map that varies less has no pattern to show
_KM_PER_DEGREE = 111.195
_NARROWEST = 0.3  # the least width of a degree of longitude that is drawn to scale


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
    """Draw the prediction and its spread, the variogram, and the cross-validation.

    The first two are maps, or on a line a curve within a band. After a transform they show the
    median, on the transformed scale.

    Parameters
    ----------
    model : hybrid_bayes.Kriging
        What to draw.
    figure : Figure, optional
        An empty figure to draw on, which is resized. The default is a new one. It is returned.
    grid : Grid, optional
        The cells to map. The default covers the readings, and is blank far from them.
    title, label, unit : str
        The figure's title, and what the values are.
    axis_labels : sequence of str
        What each coordinate is.
    """
    reach, grid = np.inf if grid else None, grid or model.map_grid()
    found, extras = (
        model.map(grid, reach),
        {"places": model.points, "left_out": model.left_out.astype(float)},
    )
    for check in (model.cross_validate(), model.variogram()):
        extras |= check.arrays if check else {}
    labels = {"title": title, "quantity": label, "unit": unit, "transform": model.transform}
    labels["shift"] = repr(model.shift)
    labels |= {f"axis{i}": name for i, name in enumerate(axis_labels)}
    content = Content(
        solution=found.mean,
        grid=grid,
        data=model.values,
        predicted=model.fitted,
        labels=labels | {"geographic": "yes" * model.geographic},
        fields={
            "std": found.std,
            "lower": found.lower,
            "upper": found.upper,
            "median": found.median,
        },
        extras=extras,
    )
    return draw_maps(figure, content)


def draw_maps(figure: "Figure | None", content: Content) -> "Figure":
    """Draw the solution, the field ``std``, the extra ``places``, and any checks in the extras."""
    assert content.grid is not None
    checked = "validation" in content.extras
    figure = titled(figure, (WIDTH, _MAPS + _CHECKS * checked), content.label("title"))
    rows = figure.add_gridspec(1 + checked, 2, height_ratios=[_MAPS, _CHECKS][: 1 + checked])
    if content.grid.ndim == 1:
        _draw_line(figure.add_subplot(rows[0, :]), content)
    else:
        _draw_pair(figure.add_subplot(rows[0, 0]), figure.add_subplot(rows[0, 1]), content)
    if checked:
        _draw_variogram(figure.add_subplot(rows[1, 0]), content)
        _draw_validation(figure.add_subplot(rows[1, 1]), content)
    return figure


def _draw_line(ax: "Axes", content: Content) -> None:
    grid, mean, fields = content.grid, _central(content), content.fields
    assert grid is not None
    plot_field(mean, grid, ax, label=_quantity(content))
    low, high = mean - _INTERVAL * fields["std"], mean + _INTERVAL * fields["std"]
    band = fields.get("lower", low), fields.get("upper", high)
    ax.fill_between(grid.axes[0], *band, alpha=0.25, label="95% interval of the field")
    places, values = content.extras["places"][_used(content)], content.data[_used(content)]
    size = 4 if len(places) <= _MOST_DOTS else 0.5
    ax.plot(places, values, "k.", markersize=size, label="readings", zorder=1)
    if scale := _scale(content, _shift(content)):
        ax.set_yscale(scale[0], **scale[1])
    ax.legend(loc="upper right")
    _label_axis(ax.xaxis, content, 0)


def _draw_pair(left: "Axes", right: "Axes", content: Content) -> None:
    """In three dimensions, the middle map if there is one, and otherwise a vertical section."""
    from matplotlib.colors import FuncNorm

    grid, used, geographic = content.grid, _used(content), content.label("geographic")
    assert grid is not None
    fields = np.reshape([_central(content), content.fields["std"]], (2, *grid.shape))
    shown, cut, places = [0, 1], "", content.extras["places"].copy()
    if grid.ndim == 3:
        across = next((i for i in range(3) if _dated(content, i)), 2 if geographic else 1)
        shown, middle = [i for i in range(3) if i != across], grid.shape[across] // 2
        fields, at = fields.take(middle, axis=1 + across), grid.axes[across][middle]
        digits = 1 - math.floor(math.log10(grid.spacing[across]))
        where = f"{round(at, digits):.10g} {_unit(content, across)}"
        if _dated(content, across):
            where = str(np.datetime64(round(at * 24), "h")).replace("T", ", ") + " h"
        cut = f", cut at {content.label(f'axis{across}')} = {where}".rstrip()
    plane = hc.Grid(*(np.take(x, shown).tolist() for x in (grid.shape, grid.spacing, grid.origin)))
    values, styles = content.data[used], list[dict[str, Any]]([{}, {"cmap": "magma"}])
    mapped = fields[0][~np.isnan(fields[0])]
    if mapped.size and np.ptp(mapped) < _FLAT * np.ptp(np.quantile(values, [0.1, 0.9])):
        fields = np.where(np.isnan(fields), np.nan, np.nanmean(fields, axis=(1, 2), keepdims=True))
        styles[0] |= {"vmin": values.min(), "vmax": values.max()}
        styles[1] |= {"vmin": 0.0, "vmax": values.std()}
        cut += ": the same everywhere"
    else:
        for style, field, shift in zip(styles, fields, [_shift(content), 0.0], strict=True):
            if (scale := _scale(content, shift)) and np.nanmin(field, initial=np.inf) + shift > 0:
                style["norm"] = "log" if scale[0] == "log" else FuncNorm(**scale[1])
    first = "Median" if _central(content) is not content.solution else "Prediction"
    labels = _quantity(content), with_unit("standard deviation", content.label("unit"))
    for i, (ax, title) in enumerate([(left, first), (right, "Spread")]):
        plot_field(fields[i], plane, ax, label=labels[i], **styles[i])
        ax.set_title(title + cut, parse_math=False)
        ax.locator_params(axis="x", nbins=_TICKS)
        _label_axis(ax.xaxis, content, shown[0])
        _label_axis(ax.yaxis, content, shown[1])
        if _unit(content, shown[0]) != _unit(content, shown[1]) and not geographic:
            ax.set_aspect("auto")
        elif geographic and ax.get_aspect() != "auto":
            ax.set_aspect(1 / max(np.cos(np.radians(np.mean(plane.bounds[1]))), _NARROWEST))
    if geographic:
        places[:, 0] -= 360 * np.round((places[:, 0] - np.mean(grid.bounds[0])) / 360)
    if shown == [0, 1] and len(places) <= _MOST_DOTS and 2 * len(places) < grid.size:
        left.plot(*places[used, :2].T, "k.", markersize=2, scalex=False, scaley=False)
        left.plot(*places[~used, :2].T, "rx", scalex=False, scaley=False)


def _draw_variogram(ax: "Axes", content: Content) -> None:
    distance, empirical, fitted, _, direction = content.extras["variogram"]
    axes, unit = content.extras["variogram_axes"], content.label("axis_unit")
    if content.label("geographic") and content.extras["places"].shape[1] == 2:
        distance, unit = _KM_PER_DEGREE * distance, "km"
    for index in np.unique(direction).astype(int):
        own, along, colour = direction == index, _along(content, axes[index]), f"C{index}"
        ax.plot(distance[own], empirical[own], "o", color=colour, label=f"readings{along}")
        ax.plot(distance[own], fitted[own], color=colour, label=None if index else "model")
    transform = content.label("transform", "none")
    ax.set_title("Variogram" + f" of the {transform}" * (transform != "none"))
    ax.set_xlabel(with_unit("distance", unit), parse_math=False)
    ax.set_ylabel("Semivariance")
    ax.set(xlim=(0, None), ylim=(0, None))
    for text in ax.legend(fontsize="small").get_texts():
        text.set_parse_math(False)


def _draw_validation(ax: "Axes", content: Content) -> None:
    observed, mean, lower, upper = content.extras["validation"]
    rms = np.sqrt(np.mean((observed - mean) ** 2))
    middle = content.extras.get("validation_median", mean)
    inside, few = (lower <= observed) & (observed <= upper), len(observed) <= _MOST_BARS
    if few:
        ax.vlines(observed, lower, upper, color="0.8", label="95% interval")
    ax.plot(observed[inside], middle[inside], ".", markersize=5 if few else 2)
    ax.plot(
        observed[~inside],
        middle[~inside],
        "C3.",
        markersize=5 if few else 2,
        label="outside its interval",
    )
    ax.plot(*[[observed.min(), observed.max()]] * 2, "k", linewidth=0.8)
    if content.label("transform") == "log" and min(observed.min(), lower.min()) > 0:
        ax.set(xscale="log", yscale="log")
    ax.set_title(f"Cross-validation: RMS error {rms:.3g}, cover {inside.mean():.0%}")
    ax.set_xlabel(_quantity(content), parse_math=False)
    ax.set_ylabel("Predicted from the rest")
    ax.legend(fontsize="small")


def _central(content: Content) -> hc.Array:
    """What is drawn as the answer. The mean of a transformed field lies far above most values."""
    transformed = content.label("transform", "none") != "none"
    return content.fields.get("median", content.solution) if transformed else content.solution


def _shift(content: Content) -> float:
    return float(content.label("shift", "0"))


def _scale(content: Content, shift: float) -> tuple[str, dict[str, Any]] | None:
    """The name and the settings of Matplotlib's scale for the transform, if there is one."""
    if (name := content.label("transform", "none")) == "none":
        return None
    if name == "log" and not shift:
        return "log", {}
    there, back = (np.log, np.exp) if name == "log" else (np.sqrt, np.square)
    least = np.finfo(float).tiny
    pair = (lambda x: there(np.maximum(x + shift, least))), (lambda z: back(z) - shift)
    return "function", {"functions": pair}


def _along(content: Content, axis: hc.Array) -> str:
    """Words for a principal axis of the kernel."""
    if not axis.any():
        return ""
    if len(axis) != content.extras["places"].shape[1]:
        return f" nearest to axis {np.abs(axis).argmax() + 1} in space"
    if len(axis) == 2 and np.count_nonzero(axis) == 2:
        start = "east" if content.label("geographic") else content.label("axis0")
        return f" at {np.degrees(np.arctan(axis[1] / axis[0])):z.0f}° from {start}"
    nearest = content.label(f"axis{np.abs(axis).argmax()}")
    return f" {'along' if np.count_nonzero(axis) == 1 else 'nearest to'} {nearest}"


def _label_axis(axis: Any, content: Content, index: int) -> None:
    name, unit = content.label(f"axis{index}"), _unit(content, index)
    if _dated(content, index):
        from matplotlib import dates  # which counts days from 1970 too

        locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        unit = ""
    axis.set_label_text(name and with_unit(name, unit), parse_math=False)


def _unit(content: Content, axis: int) -> str:
    return content.label(f"axis{axis}_unit", content.label("axis_unit"))


def _dated(content: Content, axis: int) -> bool:
    return _unit(content, axis) == "days since 1970-01-01"


def _quantity(content: Content) -> str:
    """In the file's own case, which matters in a name such as pCO2."""
    return content.label("quantity") + f" ({content.label('unit')})" * bool(content.label("unit"))


def _used(content: Content) -> np.ndarray:
    return ~np.isin(np.arange(len(content.data)), content.extras.get("left_out", []))
