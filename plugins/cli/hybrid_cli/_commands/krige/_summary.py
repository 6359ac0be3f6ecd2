"""What ``hybrid krige`` says of its model and its predictions."""

from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_bayes import Kriging

from ..._options import Options
from ..._summary import Summary, jsonable, kernel_settings, short
from ..._terminal import warn
from .._predictions import add_error
from ._readings import Names, Rows, other_columns

_TELLING, _UNLIKELY = 0.6, 4.0  # a column's correlation with the errors; in its standard errors
_TOO_SMALL, _ENOUGH = 0.3, 20  # a mean square of standardised errors; readings that can show it
_MANY = 0.1  # the share of the places to predict that is more than the odd one
_CORNER = 0.005  # of the readings' extent. Kilometres read as metres span 0.001


def add_data(summary: Summary, model: Kriging, data: Rows, names: Names, bounds: Any) -> None:
    """Say what was found in the readings, and what was done about it."""
    count, places, lattice = len(model.points), len(model.stations), model.lattice
    text = f"{count:,} readings" + f" at {places:,} places" * (places < count)
    text += f", {model.left_out.size:,} left out" * bool(model.left_out.size)
    lines = data.table.lines[data.rows[model.left_out]]
    summary.add("Data", text, data_count=count, place_count=places, lines_left_out=lines)
    if limits := np.count_nonzero(data.censored):
        below, first = (
            int(np.sum(data.censored < 0)),
            data.where(int(np.abs(data.censored).argmax())),
        )
        parts = [
            f"{n:,} {side} a limit"
            for n, side in [(below, "below"), (limits - below, "above")]
            if n
        ]
        text = f"{' and '.join(parts)}, used as such; the first is at {first}"
        summary.add("Limits", text, below_limit_count=below, above_limit_count=limits - below)
    text = "scattered"
    if lattice is not None:
        text = f"a lattice of {short(lattice.shape)} nodes, {short(lattice.spacing)} apart"
        text += f", {places / lattice.size:.0%} filled"
    text += "; on the globe, with lengths in degrees of arc (111 km)" * model.geographic
    text += "; dates are read as days" * any(map(data.table.is_dated, names.coordinates))
    summary.add(
        "Layout", text, lattice=lattice and attrs.asdict(lattice), geographic=model.geographic
    )
    text = model.transform + f" of the value plus {model.shift:.3g}" * bool(model.shift)
    text += "; the kernel is in those units" * (model.transform != "none")
    summary.add("Transform", text, transform=model.transform, transform_shift=model.shift)
    if bounds is not None:
        low, high = (
            "" if x is None else f"{word} {x:g}"
            for word, x in zip(("at least", "at most"), bounds, strict=True)
        )
        summary.add("Bounds", " and ".join(filter(None, [low, high])) or "none", bounds=bounds)
    if (groups := model.groups) is not None:
        count = np.unique(groups[groups >= 0]).size
        text = f"by {names.groups}" if names.groups else "lines, holes or stations (see --groups)"
        text = f"{count:,} {text}, each with an offset of about {model.offset_level:.2g}"
        summary.add("Groups", text, group_count=count, group_offset=model.offset_level)


def add_model(
    summary: Summary, options: Options, model: Kriging, data: Rows, names: Names, unit: str
) -> None:
    """Say what was chosen and what was learned."""
    summary.add("Covariance", model.covariance, covariance=model.covariance)
    name = (options.kernel or "matern").partition(":")[0]
    kernels = [kernel_settings(kernel) for kernel in model.scales]
    for index, settings in enumerate(kernels):
        parts = ", ".join([name, *(f"{key} {short(x)}" for key, x in settings.items())])
        parts = parts if model.correlated else "none, since no correlation was found"
        summary.add("" if index else "Kernel", "plus " * (index > 0) + parts)
    summary.values["kernels"] = jsonable([{"name": name, **each} for each in kernels])
    effects = dict(zip(names.covariates, model.effects, strict=True))
    text = ", ".join([model.trend, *(f"{x:+.4g} for each unit of {k}" for k, x in effects.items())])
    summary.add("Trend", text, trend=model.trend, covariates=effects, correlated=model.correlated)
    if kernels and not (model.correlated or effects or model.trend == "linear"):
        warn(
            "The readings show no correlation from place to place, so their mean is predicted "
            "everywhere.",
            hc.NoSignalWarning,
        )
    text = f"{model.noise_level:.3g} {unit}".strip() + " estimated"
    if data.errors is not None:
        stated = np.sqrt(np.mean(np.delete(data.errors, model.left_out) ** 2))
        text += f", of which {stated:.3g} is stated" + f" in {names.noise}" * (
            names.noise in data.table
        )
    summary.add("Noise", text, noise_level=model.noise_level, stated_errors=names.noise or None)
    how = f"rule {options.rule}" if options.rule else "by likelihood"
    ratio, free = model.regularization, model.effective_parameters
    text = f"{ratio:.4g} ({how}); {free:,.1f} effective parameters"
    summary.add("Lambda", text, regularization=ratio, effective_parameters=free)
    summary.values["iterations"] = model.iterations


def add_validation(
    summary: Summary, model: Kriging, data: Rows, names: Names, unit: str
) -> dict[str, hc.Array]:
    """Add the cross-validated error and cover, and return the arrays that the plot shows."""
    checked, variogram = model.cross_validate(), model.variogram()
    if checked is None or variogram is None:
        return {}
    text = (
        f"RMS error {checked.map_rms:.3g} {unit}".strip()
        + f", {checked.cover:.1%} within their 95% "
    )
    text += f"intervals, for {len(checked.rows):,} readings left out "
    text += "in turn" if model.groups is None else "a group at a time"
    summary.add(
        "Cross-validation",
        text,
        cross_validation_rms=checked.map_rms,
        left_out_rms=checked.rms,
        cross_validation_cover=checked.cover,
    )
    if checked.nearer < 1:
        text = (
            f"that is for the map's own gaps; in the wider ones left by a group, {checked.rms:.3g}"
        )
        summary.add("", f"{text} {unit}".strip())
    errors = checked.observed - checked.predicted.mean
    enough = data.errors is not None and len(errors) >= _ENOUGH and checked.predicted.std.all()
    if enough and np.mean((errors / checked.predicted.std) ** 2) < _TOO_SMALL:
        warn(
            "The readings agree far better than their stated errors allow, so the map is too "
            "smooth. Those must be standard deviations; to ignore them, give --noise none.",
            hc.NoiseWarning,
        )
    least = max(_TELLING, _UNLIKELY / np.sqrt(len(errors)))
    for name, column in other_columns(data, names).items():
        column = column[checked.rows]
        if np.ptp(column) and np.ptp(errors) and abs(np.corrcoef(column, errors)[0, 1]) > least:
            summary.add("Hint", f"those errors follow the column {name}; try --covariates {name}")
    return checked.arrays | variogram.arrays


def predicted(summary: Summary, model: Kriging, asked: Rows, unit: str) -> dict[str, hc.Array]:
    """Predict at the rows of ``--at``, score those that have values, and return the columns."""
    _check_range(model, asked)
    found = model.predict(
        asked.points,
        with_noise=True,
        covariates=asked.covariates,
        errors=asked.errors,
        groups=asked.groups,
    )
    observed = np.where(asked.censored == 0, asked.values, np.nan)
    add_error(summary, observed, found.mean, unit)
    if (given := ~np.isnan(observed)).any():
        cover = np.mean(((found.lower <= observed) & (observed <= found.upper))[given])
        summary.add("Cover", f"{cover:.1%} lie within their 95% intervals", prediction_cover=cover)
    ends = {"predicted_lower": found.lower, "predicted_upper": found.upper}
    return {
        "predicted": found.mean,
        "predicted_std": found.std,
        **ends,
        "predicted_median": found.median,
    }


def _check_range(model: Kriging, asked: Rows) -> None:
    far, extents = ~model.reaches(asked.points), np.ptp(model.stations, axis=0)
    if far.mean() < _MANY:  # a few lie in gaps by chance, but not a whole survey's width away
        far &= ~model.reaches(asked.points, extents[:2].max() or np.inf)
    if far.any():
        warn(
            f"{far.sum():,} of the {far.size:,} places to predict lie far from every reading, the "
            f"first at {asked.where(int(far.argmax()))}. Predictions there are extrapolated. Check "
            "that both files have the same units and axes."
        )
    elif len(far) > 2 and np.abs(asked.points).max() < _CORNER * extents.max():
        warn(
            f"All the places in {asked.table.path} lie next to the origin, in a small corner of "
            "the readings' range. Check that both files have the same units."
        )
