"""hybrid krige: learn how a field varies from readings at places, and predict it elsewhere."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_bayes import Kriging, Points, Posterior, solve_with_trend
from hybrid_io import Table, read_table, write_table

from .._components import build, parameters, parse
from .._options import At, Columns, Options, Predictions, solving
from .._predictions import add_error, check_request
from .._progress import Progress
from .._report import report
from .._summary import Summary
from ._krige_report import add_model, record_kriging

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
    """Predict a field, with error bars, from readings at scattered places."""
    check_request(at, predictions)
    options.check_paths(reads=[file, at], writes=[predictions])
    names = [name.strip() for name in coordinates.split(",")]
    if not (all(names) and len(names) <= 3):
        raise hc.InputError(f"--coordinates is {coordinates!r}. Name one to three columns.")
    if trend not in (None, "constant", "linear"):
        raise hc.InputError(f"--trend is {trend!r}. Give constant or linear.")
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
    with Progress("Kriging") as update:
        model, chosen = _fit(options, points, values, trend, update)
        add_model(summary, options, model, points, chosen, labels)
        if at is not None:
            found = model.predict(targets, with_noise=True)
            add_error(summary, observed, found.mean, unit)
            _add_cover(summary, observed - found.mean, found.std)
            if predictions is not None:
                added = {"predicted": found.mean, "predicted_std": found.std}
                write_table(predictions, added, beside=queries, rows=rows)
        saved = record_kriging(options, model, points, values, summary, labels)
    report(options, saved, wrote=[predictions])


def _read_queries(path: Path, names: list[str], columns: str | None) -> Table:
    """The table of ``--at``. If its own header does not serve, it is named as the readings were."""
    table = read_table(path)
    if columns is None or all(table.find(name) is not None for name in names):
        return table
    if len(table.headings) == len(names):
        return table.named(",".join(names))
    return table.named(",".join(columns.split(",")[: len(table.headings)]))


def _fit(
    options: Options,
    points: hc.Array,
    values: hc.Array,
    trend: str | None,
    update: Callable[[str], object],
) -> tuple[Kriging, float]:
    """The model, and the lambda that was put on the most likely one."""
    if options.covariance == "none":
        raise hc.InputError("Kriging needs a kernel, so --covariance none cannot be used.")
    name, settings = parse(options.covariance or "")
    default = Options()
    asks = any(getattr(options, key) != getattr(default, key) for key in _SOLVER_OPTIONS)
    solver = options.make_solver(rule=1.0, points=points) if asks else None
    model = Kriging(
        points,
        values,
        trend=trend,
        covariance=name or None,
        settings=settings,
        progress=update,
        **_kernel_request(options, points),
    )
    if solver is None or model.kernel is None:
        return model, 1.0
    result = _solve(options, solver, model, points, values, update)
    ratio, scale = result.regularization, result.noise_scale
    return model.rescaled(variance=(scale / ratio) ** 2, noise=scale), ratio


def _kernel_request(options: Options, points: hc.Array) -> dict[str, Any]:
    """What the options say of the kernel. Whatever they set is kept, and the rest is learned."""
    if options.kernel in (None, "matern") and options.length is None:
        return {"nu": options.nu}
    spec = options.kernel or "matern"
    kept = {*parse(spec)[1], *(key for key in ("nu", "length") if getattr(options, key))}
    kernel = options.make_kernel(nu=1.5, length=float(np.ptp(points, axis=0).max() or 1.0) / 4)
    learned = {"length", "variance", "noise"} | ({"nu"} & set(parameters(hc.Kernel, spec)))
    return {"kernel": kernel, "parameters": learned - kept}


def _solve(
    options: Options,
    solver: hc.HybridSolver,
    model: Kriging,
    points: hc.Array,
    values: hc.Array,
    update: Callable[[str], object],
) -> hc.Result:
    """Let the hybrid solver choose lambda for the learned kernel and noise."""
    spec = options.covariance or model.covariance
    places = np.unique(points, axis=0)
    on_points = "points" in parameters(hc.Covariance, spec)
    grid = None if on_points else model.lattice
    prior = build(
        hc.Covariance, spec, "--covariance", kernel=model.kernel, grid=grid, points=places
    )
    result = solve_with_trend(
        Points(grid or places, points),
        values,
        model.trend,
        prior=prior,
        noise=model.noise_level,
        callback=lambda step: update(f"choosing lambda, step {step.iteration}"),
        **attrs.asdict(solver, recurse=False),
    )
    Posterior(result)  # refuses a lambda that gives no error bars
    return result


def _add_cover(summary: Summary, errors: hc.Array, std: hc.Array) -> None:
    known = ~np.isnan(errors)
    if known.any():
        cover = np.mean(np.abs(errors[known]) <= 1.96 * std[known])
        summary.add("Cover", f"{cover:.1%} lie within their 95% intervals", prediction_cover=cover)
