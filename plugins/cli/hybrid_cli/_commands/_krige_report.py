"""What hybrid krige says and saves."""

import math

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_io import SavedResult

from .._options import Options
from .._summary import Summary, jsonable, kernel_settings, short
from .._terminal import terminal

_MAP_CELLS = 1000, 150**2, 30**3  # off a lattice, in 1, 2 and 3 dimensions


def add_model(
    summary: Summary,
    options: Options,
    model: Kriging,
    points: hc.Array,
    regularization: float,
    labels: dict[str, str],
) -> None:
    """Say what was found in the data, what was chosen and what was learned."""
    places, lattice = len(np.unique(points, axis=0)), model.lattice
    text = f"{len(points):,} readings" + f" at {places:,} places" * (places < len(points))
    summary.add("Data", text, data_count=len(points), place_count=places)
    if lattice is None:
        summary.add("Layout", "scattered", lattice=None)
    else:
        text = f"a lattice of {short(lattice.shape)} nodes, {short(lattice.spacing)} apart"
        text += f", {places / lattice.size:.0%} filled"
        summary.add("Layout", text, lattice=attrs.asdict(lattice))
    summary.add("Covariance", model.covariance, covariance=model.covariance)
    name = (options.kernel or "matern").partition(":")[0]
    kernels = [kernel_settings(kernel) for kernel in model.scales]
    for index, settings in enumerate(kernels):
        parts = ", ".join([name, *(f"{key} {short(x)}" for key, x in settings.items())])
        summary.add("" if index else "Kernel", "plus " * (index > 0) + parts)
    summary.values["kernels"] = jsonable([{"name": name, **each} for each in kernels])
    summary.add("Trend", model.trend, trend=model.trend)
    noise = f"{model.noise_level:.3g} {labels['unit']}".strip()
    summary.add("Noise", f"{noise} estimated", noise_level=model.noise_level)
    summary.add(
        "Lambda",
        f"{regularization:.4g} ({f'rule {options.rule}' if options.rule else 'by likelihood'}); "
        f"{model.effective_parameters:,.1f} effective parameters",
        regularization=regularization,
        effective_parameters=model.effective_parameters,
        iterations=model.iterations,
    )


def record_kriging(
    options: Options,
    model: Kriging,
    points: hc.Array,
    values: hc.Array,
    summary: Summary,
    labels: dict[str, str],
) -> SavedResult:
    """Gather what is reported. The field is mapped only if a file will hold the map."""
    grid, mean, std = None, np.zeros(0), np.zeros(0)
    if options.output or options.plot or options.export:
        grid = _map_grid(model, points)
        found = model.predict(grid.points)
        mean, std = found.mean, found.std
        summary.add_grid(grid, labels["axis_unit"])
    fitted, ratio = model.fitted, summary.values["regularization"]
    misfit = float(np.linalg.norm(values - fitted)) / (model.noise_level or 1.0)
    settings = options.settings()
    settings |= {key: summary.values[key] for key in ("covariance", "kernels", "trend")}
    return SavedResult(
        command="krige",
        solution=mean,
        grid=grid,
        regularization=ratio,
        iterations=model.iterations,
        converged=model.converged,
        stop_reason="the kriging equations were solved" + " only locally" * (not model.converged),
        misfit=misfit,
        effective_parameters=model.effective_parameters,
        noise_scale=1.0,
        noise_level=model.noise_level,
        history=hc.History(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64)),
        criterion=None,
        warnings=tuple(terminal().warnings),
        data=values,
        predicted=fitted,
        settings=jsonable(settings),
        summary={
            "command": "krige",
            **summary.values,
            "converged": model.converged,
            "warnings": list(terminal().warnings),
        },
        summary_lines=tuple(summary.lines),
        labels=labels | {"data": labels["quantity"]},
        fields={"std": std},
        extras={"places": points},
    )


def _map_grid(model: Kriging, points: hc.Array) -> hc.Grid:
    """The lattice, unless it is too coarse to show the field; or else a grid over the points."""
    cells, lattice = _MAP_CELLS[points.shape[1] - 1], model.lattice
    if lattice is not None and (model.covariance == "fft" or lattice.size >= cells):
        return lattice
    extents = np.ptp(points, axis=0)
    spread = extents > 0
    sides = extents[spread] / math.exp(np.log(extents[spread]).mean())
    shape = np.ones(len(extents), dtype=int)
    # Cells are square, unless the ranges differ so much that the axes must have different units.
    shape[spread] = cells ** (1 / len(sides)) * (sides if sides.max() < 10 * sides.min() else 1)
    spacing = np.where(spread, extents / np.maximum(shape - 1, 1), extents.max() / shape.max())
    return hc.Grid(shape.tolist(), spacing, points.min(axis=0) - spacing / 2)
