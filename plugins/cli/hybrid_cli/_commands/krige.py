"""hybrid krige: learn how a field varies from readings at places, and predict it elsewhere."""

from pathlib import Path
from typing import Annotated, Any

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_io import SavedResult, Table, read_table, write_table

from .._components import parameters, parse
from .._options import At, Columns, Options, Predictions, solving
from .._predictions import add_error, check_request
from .._progress import Progress
from .._report import report
from .._summary import Summary, jsonable, kernel_settings, short
from .._terminal import terminal

_SOLVER_OPTIONS = ("rule", "projection", "stop", "bidiagonalizer", "max_iterations", "memory_limit")


@solving
def krige(
    options: Options,
    file: Annotated[Path, Argument(metavar="FILE", help="A table of readings.")],
    coordinates: Annotated[
        str, Option(metavar="X[,Y[,Z]]", help="The columns that say where each was taken.")
    ],
    value: Annotated[str, Option(metavar="NAME", help="The column of values.")],
    at: At = None,
    predictions: Predictions = None,
    trend: Annotated[
        str | None, Option(metavar="constant|linear", help="[default: chosen by likelihood]")
    ] = None,
    columns: Columns = None,
) -> None:
    """Predict a field, with error bars, from scattered readings."""
    check_request(at, predictions)
    options.check_paths(reads=[file, at], writes=[predictions])
    names = [name.strip() for name in coordinates.split(",")]
    if not (all(names) and len(names) <= 3):
        raise hc.InputError(f"--coordinates is {coordinates!r}. Name one to three columns.")
    table = read_table(file, columns)
    wanted = [table.column(name) for name in [*names, value]]
    if len(set(wanted)) < len(wanted):
        raise hc.InputError("--coordinates and --value name one column twice. Name each once.")
    numbers = table.numbers(wanted)[0]
    points, values = numbers[:, :-1], numbers[:, -1]
    if at is not None:
        queries = _read_queries(at, names, columns)
        targets, rows = queries.numbers([queries.column(name) for name in names])
        known = queries.find(value)
        observed = np.full(len(rows), np.nan) if known is None else queries.values(known)[rows]

    unit, summary = table.units[wanted[-1]], Summary()
    labels = {f"axis{i}": table.names[column] for i, column in enumerate(wanted[:-1])}
    axis_units = {table.units[column] for column in wanted[:-1]}
    labels |= {"title": file.name, "axis_unit": axis_units.pop() if len(axis_units) == 1 else ""}
    labels |= {"quantity": table.names[wanted[-1]], "unit": unit, "data_unit": unit}
    with Progress("Kriging") as progress:
        request = _request(options, points)
        model = Kriging(
            points, values, trend=trend, progress=progress, callback=progress.step, **request
        )
        _add_model(summary, options, model, unit)
        if at is not None:
            found = model.predict(targets, with_noise=True)
            add_error(summary, observed, found.mean, unit)
            if (given := ~np.isnan(observed)).any():
                cover = np.mean((np.abs(observed - found.mean) <= 1.96 * found.std)[given])
                text = f"{cover:.1%} lie within their 95% intervals"
                summary.add("Cover", text, prediction_cover=cover)
            if predictions is not None:
                added = {"predicted": found.mean, "predicted_std": found.std}
                write_table(predictions, added, beside=queries, rows=rows)
        saved = _record(options, model, summary, labels)
    report(options, saved, wrote=[predictions])


def _read_queries(path: Path, names: list[str], columns: str | None) -> Table:
    """The table of ``--at``. If its own header does not serve, it is named as the readings were."""
    table = read_table(path)
    if columns is None or all(table.find(name) is not None for name in names):
        return table
    if len(table.headings) == len(names):
        return table.named(",".join(names))
    return table.named(",".join(columns.split(",")[: len(table.headings)]))


def _request(options: Options, points: hc.Array) -> dict[str, Any]:
    """The options as arguments of `Kriging`. Whatever they set is kept, and the rest is learned."""
    if options.covariance == "none":
        raise hc.InputError("Kriging needs a kernel, so --covariance none cannot be used.")
    if options.refine or options.max_rounds:
        raise hc.InputError("Kriging has no rounds, so --refine and --max-rounds cannot be used.")
    name, settings = parse(options.covariance or "")
    request: dict[str, Any] = {"covariance": name or None, "settings": settings}
    if any(getattr(options, key) != getattr(Options(), key) for key in _SOLVER_OPTIONS):
        request["solver"] = options.make_solver(rule=1.0, points=points)
    if options.kernel in (None, "matern") and options.length is None:
        return request | {"nu": options.nu}
    spec = options.kernel or "matern"
    kept = {*parse(spec)[1], *(key for key in ("nu", "length") if getattr(options, key))}
    guess = options.make_kernel(nu=1.5, length=float(np.ptp(points, axis=0).max() or 1.0) / 4)
    learned = {"length", "variance", "noise"} | ({"nu"} & set(parameters(hc.Kernel, spec)))
    return request | {"kernel": guess, "parameters": learned - kept}


def _add_model(summary: Summary, options: Options, model: Kriging, unit: str) -> None:
    """Say what was found in the data, what was chosen and what was learned."""
    count, places, lattice = len(model.points), len(np.unique(model.points, axis=0)), model.lattice
    text = f"{count:,} readings" + f" at {places:,} places" * (places < count)
    summary.add("Data", text, data_count=count, place_count=places)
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
    noise = f"{model.noise_level:.3g} {unit}".strip()
    summary.add("Noise", f"{noise} estimated", noise_level=model.noise_level)
    how = f"rule {options.rule}" if options.rule else "by likelihood"
    ratio, free = model.regularization, model.effective_parameters
    text = f"{ratio:.4g} ({how}); {free:,.1f} effective parameters"
    summary.add("Lambda", text, regularization=ratio, effective_parameters=free)
    summary.values["iterations"] = model.iterations


def _record(
    options: Options, model: Kriging, summary: Summary, labels: dict[str, str]
) -> SavedResult:
    """Gather what is reported. The field is mapped only if a file will hold the map."""
    grid, mean, std = None, np.zeros(0), np.zeros(0)
    if options.output or options.plot or options.export:
        grid = model.map_grid()
        found = model.predict(grid.points)
        mean, std = found.mean, found.std
        summary.add_grid(grid, labels["axis_unit"])
    chosen = {key: summary.values[key] for key in ("covariance", "kernels", "trend")}
    ending = {"converged": model.converged, "warnings": list(terminal().warnings)}
    return SavedResult(
        command="krige",
        solution=mean,
        grid=grid,
        regularization=model.regularization,
        iterations=model.iterations,
        converged=model.converged,
        stop_reason="the kriging equations were solved" + " only locally" * (not model.converged),
        stop_code="residual" if model.converged else "local",
        misfit=float(np.linalg.norm(model.values - model.fitted)) / (model.noise_level or 1.0),
        effective_parameters=model.effective_parameters,
        noise_scale=1.0,
        noise_level=model.noise_level,
        history=hc.History(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64)),
        criterion=None,
        warnings=tuple(terminal().warnings),
        data=model.values,
        predicted=model.fitted,
        settings=jsonable(options.settings() | chosen),
        summary={"command": "krige", **summary.values, **ending},
        summary_lines=tuple(summary.lines),
        labels=labels | {"data": labels["quantity"]},
        fields={"std": std},
        extras={"places": model.points},
    )
