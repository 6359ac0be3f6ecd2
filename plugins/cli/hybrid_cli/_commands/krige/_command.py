"""hybrid krige: learn how a field varies from readings at places, and predict it elsewhere."""

from pathlib import Path
from typing import Annotated, Any

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_io import SavedResult, Table, find_crs, read_table, write_table

from ..._components import parameters, parse
from ..._options import At, Columns, Options, Predictions, limits, numbers, option, solving
from ..._progress import Progress
from ..._report import report
from ..._summary import Summary, jsonable
from ..._terminal import terminal
from .._predictions import check_request
from . import _readings, _summary
from ._readings import Names

_SOLVER_OPTIONS = ("rule", "projection", "stop", "bidiagonalizer", "max_iterations", "memory_limit")
_PER_CENT = ("%", "percent", "per cent", "pct")
_DAYS = "days since 1970-01-01"


@solving
def krige(
    options: Options,
    file: Annotated[Path, Argument(metavar="FILE", help="A table of readings.")],
    coordinates: Annotated[str, option("X[,Y[,Z]]", "The columns that say where each was taken.")],
    value: Annotated[str, option("NAME", "The column of values.")],
    at: At = None,
    predictions: Predictions = None,
    trend: Annotated[
        str | None, option("constant|linear", "[default: chosen by likelihood]")
    ] = None,
    columns: Columns = None,
    covariates: Annotated[str | None, option("NAME,...", "Columns that the mean follows.")] = None,
    noise: Annotated[
        str | None, option("NAME|NUMBER|none", "Stated errors.  [default: a column named std]")
    ] = None,
    transform: Annotated[
        str | None, option("auto|none|sqrt|log", "Of the values.  [default: auto]")
    ] = None,
    outliers: Annotated[
        str | None, option("auto|keep", "Whether to leave out wild values.  [default: auto]")
    ] = None,
    groups: Annotated[
        str | None,
        option("NAME|none", "The column that names each line or hole.  [default: found]"),
    ] = None,
    bounds: Annotated[
        str | None, option("LOW,HIGH", "The possible values.  [default: 0,100 for a percentage]")
    ] = None,
    geographic: Annotated[
        bool | None,
        Option("--geographic/--cartesian", help="Longitude and latitude?  [default: by name]"),
    ] = None,
    cell: Annotated[str | None, option("SIZE[,SIZE,...]", "The size of the map's cells.")] = None,
    extent: Annotated[str | None, option("XMIN,XMAX,...", "The edges of the map.")] = None,
    reach: Annotated[
        float | None, option("DISTANCE", "Mask the map beyond this from any reading; or inf.")
    ] = None,
    crs: Annotated[
        str | None, option("EPSG:CODE", "The coordinates' system, for GeoTIFF and NetCDF.")
    ] = None,
) -> None:
    """Predict a field, with error bars, from scattered readings."""
    check_request(at, predictions)
    options.check_paths(reads=[file, at], writes=[predictions])
    typed, system = _readings.split(coordinates, "--coordinates", 3), find_crs(crs) if crs else None
    if len(typed) != 2 and any(p.suffix.lower() in (".tif", ".tiff") for p in options.export or ()):
        raise hc.InputError("A GeoTIFF needs two coordinates. Export a .nc file.")
    # A lambda means nothing under another model, so with one nothing is chosen unasked.
    new = covariates, noise, transform, outliers, geographic, groups, bounds
    chooses = not options.fixes_lambda or any(each is not None for each in new)
    table = read_table(file, columns)
    order = _readings.on_the_globe(table, typed) if chooses or system else None
    if geographic is None:
        geographic = chooses and (system.geographic if system else order is not None)
    order = order if order and (geographic or system) else list(range(len(typed)))
    explaining = _readings.split(covariates, "--covariates") if covariates else []
    names = Names(
        [typed[i] for i in order],
        value,
        explaining,
        noise or "",
        "" if groups in (None, "none") else str(groups),
    )
    if noise == "none" or (noise is None and chooses):
        names = attrs.evolve(names, noise="" if noise else _readings.error_column(table, names))
    data = _readings.readings(table, names)
    asked = None if at is None else _readings.targets(at, names, columns, data.table, typed)
    sizes = None if cell is None else _reordered(numbers(cell, "--cell"), order)
    edges = None if extent is None else _reordered(_edges(extent, len(typed)), order)
    labels, summary = _labels(data.table, names, geographic, str(system or "")), Summary()
    possible = limits(bounds)
    if bounds is None and chooses and labels["unit"].casefold() in _PER_CENT:
        possible = (0.0, 100.0) if 0 <= data.values.min() <= data.values.max() <= 100 else None
    with Progress("Kriging") as progress:
        request = _request(options, data.points, order)
        free = chooses and "variance" in request.get("parameters", ["variance"])
        model = Kriging(
            data.points,
            data.values,
            trend=trend,
            transform=transform or ("auto" if free else "none" if chooses else None),
            errors=data.errors,
            covariates=data.covariates,
            censored=data.censored if data.censored.any() else None,
            geographic=geographic,
            outliers=outliers,
            where=data.where,
            groups=groups if data.groups is None else data.groups,
            bounds=possible,
            progress=progress,
            callback=progress.step,
            **request,
        )
        mapped = options.output or options.plot or options.export
        grid = model.map_grid(sizes, edges) if mapped else None
        _summary.add_data(summary, model, data, names, possible)
        _summary.add_model(summary, options, model, data, names, labels["unit"])
        extras = _summary.add_validation(summary, model, data, names, labels["unit"])
        if asked is not None:
            added = _summary.predicted(summary, model, asked, labels["unit"])
            if predictions is not None:
                factor = asked.table.factor(value) if value in asked.table else 1.0
                added = {name: column / factor for name, column in added.items()}
                write_table(predictions, added, beside=asked.table, rows=asked.rows)
        reach = np.inf if reach is None and not chooses else reach
        fields = _map(summary, model, grid, reach, labels["axis_unit"], possible is not None)
        saved = _record(options, model, summary, grid, fields, labels, extras)
    report(options, saved, wrote=[predictions])


def _reordered(given: Any, order: list[int]) -> Any:
    """What was given for each axis as typed, in the order in which the axes are used."""
    return [given[i] for i in order] if len(given) == len(order) else given


def _edges(text: str, count: int) -> hc.Array:
    """``--extent`` as a row for each axis. A date becomes days."""

    def number(word: str) -> float:
        try:
            return float(word)
        except ValueError:
            return float((np.datetime64(word) - np.datetime64(0, "D")) / np.timedelta64(1, "D"))

    try:
        return np.reshape([number(word.strip()) for word in text.split(",")], (count, 2))
    except ValueError:
        raise hc.InputError(
            f"--extent is {text!r}. Give the least and the greatest of each coordinate in turn: "
            f"{2 * count} numbers or dates, with commas between."
        ) from None


def _labels(table: Table, names: Names, geographic: bool, crs: str) -> dict[str, str]:
    *axes, value = (table.column(name) for name in [*names.coordinates, names.value])
    units = [_DAYS if table.is_dated(axis) else table.units[axis] for axis in axes]
    labels = {f"axis{i}": table.names[axis] for i, axis in enumerate(axes)}
    labels |= {f"axis{i}_unit": unit for i, unit in enumerate(units)}
    shared = {table.units[axis] for axis in axes}
    labels |= {"title": table.path.name, "axis_unit": shared.pop() if len(shared) == 1 else ""}
    labels |= dict.fromkeys(["quantity", "data"], table.names[value])
    labels |= dict.fromkeys(["unit", "data_unit"], table.units[value])
    return labels | {"crs": crs or "EPSG:4326" * geographic, "geographic": "yes" * geographic}


def _request(options: Options, points: hc.Array, order: list[int]) -> dict[str, Any]:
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
    if isinstance(lengths := options.lengths, tuple):
        options = attrs.evolve(options, length=",".join(map(repr, _reordered(lengths, order))))
    spec = options.kernel or "matern"
    kept = {*parse(spec)[1], *(key for key in ("nu", "length") if getattr(options, key))}
    guess = options.make_kernel(nu=1.5, length=float(np.ptp(points, axis=0).max() or 1.0) / 4)
    learned = {"length", "variance", "noise"} | ({"nu"} & set(parameters(hc.Kernel, spec)))
    return request | {"kernel": guess, "parameters": learned - kept}


def _map(
    summary: Summary,
    model: Kriging,
    grid: hc.Grid | None,
    reach: float | None,
    unit: str,
    bounded: bool,
) -> dict[str, hc.Array]:
    """The fields on `grid`, which is None if no file will hold them."""
    if grid is None:
        return {"mean": np.zeros(0), "std": np.zeros(0)}
    found = model.map(grid, reach)
    summary.add_grid(grid, unit)
    if masked := float(np.isnan(found.mean).mean()):
        text = f"{masked:.1%} of the cells, far from every reading; --reach inf maps them all"
        summary.add("Masked", text, masked_share=masked)
    if model.effects.size:
        summary.add("", "the map's covariates are kriged too; --at takes their true values")
    more = {"lower": found.lower, "upper": found.upper, "median": found.median}
    lopsided = model.transform != "none" or bounded
    return {"mean": found.mean, "std": found.std} | (more if lopsided else {})


def _record(
    options: Options,
    model: Kriging,
    summary: Summary,
    grid: hc.Grid | None,
    fields: dict[str, hc.Array],
    labels: dict[str, str],
    extras: dict[str, hc.Array],
) -> SavedResult:
    """Gather what is reported."""
    chosen = {key: summary.values[key] for key in ("covariance", "kernels", "trend", "transform")}
    fitted = model.fitted
    ending = {"converged": model.converged, "warnings": list(terminal().warnings)}
    residuals = np.delete(model.values - fitted, model.left_out)
    return SavedResult(
        command="krige",
        solution=fields["mean"],
        grid=grid,
        regularization=model.regularization,
        iterations=model.iterations,
        converged=model.converged,
        stop_reason="the kriging equations were solved" + " only locally" * (not model.converged),
        stop_code="residual" if model.converged else "local",
        misfit=float(np.linalg.norm(residuals)) / (model.noise_level or 1.0),
        effective_parameters=model.effective_parameters,
        noise_scale=1.0,
        noise_level=model.noise_level,
        history=hc.History(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64)),
        criterion=None,
        warnings=tuple(terminal().warnings),
        data=model.values,
        predicted=fitted,
        settings=jsonable(options.settings() | chosen),
        summary={"command": "krige", **summary.values, **ending},
        summary_lines=tuple(summary.lines),
        labels=labels | {"transform": model.transform, "shift": repr(model.shift)},
        fields={name: values for name, values in fields.items() if name != "mean"},
        extras={"places": model.points, "left_out": model.left_out.astype(float), **extras},
    )
