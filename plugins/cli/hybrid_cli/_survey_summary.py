"""What the tomography command says about a survey and its model."""

import numpy as np

import hybrid_core as hc
from hybrid_io import Survey

from ._plan import Plan
from ._summary import Summary
from ._terminal import warn


def slowness_unit(survey: Survey) -> str:
    return (
        f"{survey.time_unit}/{survey.length_unit}"
        if survey.time_unit and survey.length_unit
        else ""
    )


def _velocity_unit(survey: Survey) -> str:
    if not survey.time_unit and not survey.length_unit:
        return ""
    return f"{survey.length_unit or 'length'}/{survey.time_unit or 'time'}"


def labels(survey: Survey, plan: Plan) -> dict[str, str]:
    return {
        "title": survey.table.path.name,
        "quantity": "slowness",
        "unit": slowness_unit(survey),
        "velocity_unit": _velocity_unit(survey),
        "data": "time",
        "data_unit": survey.time_unit,
        "axis_unit": survey.length_unit,
        "orientation": "map" if plan.upward else "section",
        **{f"axis{i}": name for i, name in enumerate(plan.axes)},
    }


def add_survey(summary: Summary, survey: Survey, plan: Plan) -> None:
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
    if renamed := [f"{k} from {v!r}" for k, v in survey.renamed.items()]:
        summary.add("Columns", ", ".join(renamed))
    if plan.plane is not None:
        (x, y), (east, north) = plan.plane.round(9)
        azimuth = np.degrees(np.arctan2(east, north))
        summary.add(
            "Plane",
            f"vertical, from x {x:z.9g}, y {y:z.9g}, at {azimuth:z.1f} degrees from y toward x",
            plane={"origin": plan.plane[0], "direction": plan.plane[1]},
        )
    summary.add_grid(plan.grid, survey.length_unit)


def add_model(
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
