"""The tomography command: read, plan, solve, report."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_tomography import StraightRays

from ._headings import conversion
from ._matrices import Source
from ._options import At, Columns, Options, Predictions, numbers, solving
from ._plan import NU, Plan, plan_survey
from ._predictions import add_error, check_request, write_predictions
from ._report import record, report
from ._solving import solve
from ._summary import Summary
from ._survey import Survey, read_survey, read_targets
from ._table import split_unit
from ._terminal import progress, warn


@solving
def tomography(
    options: Options,
    file: Annotated[Path, Argument(metavar="FILE", help="A table, .eas, .sgt or .mat survey.")],
    columns: Columns = None,
    cell: Annotated[
        str | None, Option(metavar="SIZE", help="The cell size, or one for each axis.")
    ] = None,
    mean: Annotated[
        float | None, Option(metavar="SLOWNESS", help="The prior's mean.  [default: best fit]")
    ] = None,
    noise_covariance: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="A full noise covariance: a variable of FILE, or a file."),
    ] = None,
    at: At = None,
    predictions: Predictions = None,
) -> None:
    """Image velocity from travel times along straight rays.

    FILE has the columns sx, sz, rx, rz, t and perhaps std; in three dimensions, sy and ry too.
    The grid, the prior and its mean are drawn from the survey.
    """
    check_request(at, predictions)
    covariance_file = noise_covariance and Source.parse(noise_covariance).path
    options.check_paths(reads=[file, at, covariance_file or None], writes=[predictions])
    survey = read_survey(file, columns, noise_covariance)
    targets = None if at is None else read_targets(at, columns, survey)

    plan = plan_survey(survey, None if cell is None else numbers(cell, "--cell"), targets)
    grid, mean = plan.grid, plan.mean if mean is None else mean
    kernel = options.make_kernel(NU, plan.length)
    prior = options.make_prior(kernel, grid=grid)
    solver = options.make_solver(kernel=kernel, grid=grid)

    rays = _trace(plan, survey)
    result = solve(
        solver, hc.Problem(rays, survey.times, prior=prior, mean=mean, noise=survey.noise)
    )

    coverage = rays.adjoint(np.ones(rays.shape[0]))
    summary = Summary()
    _add_survey(summary, survey, plan)
    summary.add_grid(grid, survey.length_unit)
    summary.add_prior(options, kernel, unit=survey.length_unit)
    summary.add("Mean", f"slowness {mean:.4g} {_slowness_unit(survey)}".strip(), mean=mean)
    summary.add_solve(options, result, survey.time_unit)
    _add_model(summary, survey, plan, result, coverage)
    if targets is not None:
        predicted = _trace(plan, targets).apply(result.solution)
        add_error(summary, targets.times, predicted, survey.time_unit)
        if predictions is not None:
            predicted *= conversion(survey.time_unit, targets.time_unit, targets.table)
            write_predictions(predictions, targets.table, targets.rows, {"predicted": predicted})
    extras = {"sources": rays.sources, "receivers": rays.receivers}
    saved = record(
        "tomography",
        options,
        result,
        summary,
        grid=grid,
        labels=_labels(survey, plan),
        fields={"velocity": _velocity(result.solution), "coverage": coverage},
        extras=extras if plan.plane is None else extras | {"plane": plan.plane},
    )
    report(options, saved, wrote=[predictions])


def _trace(plan: Plan, survey: Survey) -> StraightRays:
    sources, receivers = plan.ends(survey)
    crossings = (np.abs(receivers - sources) / plan.grid.spacing).sum()
    if 36 * crossings > hc.usable_memory():  # 12 bytes for each, and as much twice over to build
        raise hc.InputError(
            f"The rays cross {crossings:.2g} cells in all, which is more than the memory can "
            "hold. Give a larger --cell."
        )
    with progress("Tracing rays"):
        return StraightRays(plan.grid, sources, receivers)


def _velocity(slowness: hc.Array) -> hc.Array:
    return 1 / np.where(slowness > 0, slowness, np.nan)


def _slowness_unit(survey: Survey) -> str:
    return (
        f"{survey.time_unit}/{survey.length_unit}"
        if survey.time_unit and survey.length_unit
        else ""
    )


def _velocity_unit(survey: Survey) -> str:
    if not survey.time_unit and not survey.length_unit:
        return ""
    return f"{survey.length_unit or 'length'}/{survey.time_unit or 'time'}"


def _labels(survey: Survey, plan: Plan) -> dict[str, str]:
    return {
        "title": survey.table.path.name,
        "quantity": "slowness",
        "unit": _slowness_unit(survey),
        "velocity_unit": _velocity_unit(survey),
        "data": "time",
        "data_unit": survey.time_unit,
        "axis_unit": survey.length_unit,
        "orientation": "map" if plan.upward else "section",
        **{f"axis{i}": name for i, name in enumerate(plan.axes)},
    }


def _add_survey(summary: Summary, survey: Survey, plan: Plan) -> None:
    sources, receivers = (len(np.unique(ends, axis=0)) for ends in survey.ends)
    summary.add(
        "Survey",
        f"{survey.times.size:,} rays, {sources:,} sources, {receivers:,} receivers, "
        f"in {plan.grid.ndim} dimensions",
        data_count=survey.times.size,
        rows_left_out=len(survey.table) - survey.times.size,
        dimensions=plan.grid.ndim,
        length_unit=survey.length_unit,
        time_unit=survey.time_unit,
    )
    if renamed := [
        f"{k} from {v!r}" for k, v in survey.columns.items() if split_unit(v)[0].lower() != k
    ]:
        summary.add("Columns", ", ".join(renamed))
    if plan.plane is not None:
        (x, y), (east, north) = plan.plane.round(9)
        azimuth = np.degrees(np.arctan2(east, north))
        summary.add(
            "Plane",
            f"vertical, from x {x:z.9g}, y {y:z.9g}, at {azimuth:z.1f} degrees from y toward x",
            plane={"origin": plan.plane[0], "direction": plan.plane[1]},
        )


def _add_model(
    summary: Summary, survey: Survey, plan: Plan, result: hc.Result, coverage: hc.Array
) -> None:
    slowness = result.solution
    residual = np.abs(survey.times - result.problem.forward.apply(slowness))
    rms, weighted = np.sqrt(np.mean(residual**2)), residual / result.problem.noise_std
    # Twelve medians are eight standard deviations, which normal noise never reaches.
    if (wild := (weighted > 12 * np.median(weighted)) & (residual > 0.03 * survey.times)).any():
        warn(f"The time fits far worse than the rest in {survey.which(wild)}. Check the picks.")
    summary.add("Fit", f"RMS residual {rms:.3g} {survey.time_unit}".strip(), residual_rms=rms)
    crossed = 1 / slowness[(coverage > 0) & (slowness > 0)]
    if crossed.size:
        span = f"{crossed.min():.4g} to {crossed.max():.4g} {_velocity_unit(survey)}".strip()
        summary.add(
            "Velocity", f"{span} along the rays", velocity_range=[crossed.min(), crossed.max()]
        )
    if count := (slowness <= 0).sum():
        worst = np.unravel_index(slowness.argmin(), plan.grid.shape)
        places = zip(plan.axes, plan.grid.axes, worst, strict=True)
        where = ", ".join(f"{name} {axis[i]:.8g}" for name, axis, i in places)
        warn(
            f"The slowness is 0 or less in {count:,} of {slowness.size:,} cells, lowest at "
            f"{where}; they have no velocity. Look for bad picks there, or smooth more with a "
            f"longer --length or a --rule above {result.regularization:.3g}."
        )
