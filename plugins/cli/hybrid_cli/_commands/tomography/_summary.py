"""The summary of a travel-time survey, and of the ground that it shows."""

from pathlib import Path

import numpy as np

from hybrid_io import Survey
from hybrid_tomography import Section

from ..._options import Options
from ..._summary import Summary, jsonable, kernel_settings, short
from ._corrections import add_corrections

_MOST_LISTED = 20  # lines of bad picks; --json and --residuals have them all


def add_survey(
    summary: Summary, survey: Survey, section: Section, told: bool, topography: Path | None
) -> None:
    """Add the rays and how they were laid out. `told` is whether an option said which way is up."""
    sources, receivers = (len(np.unique(ends, axis=0)) for ends in survey.ends)
    summary.add(
        "Survey",
        f"{survey.times.size:,} rays, {sources:,} sources, {receivers:,} receivers, "
        f"in {section.grid.ndim} dimensions"
        + ", along the surface"
        * (section.kind == "refraction"),
        data_count=survey.times.size,
        rows_left_out=len(survey.table) - survey.times.size,
        dimensions=section.grid.ndim,
        length_unit=survey.length_unit,
        time_unit=survey.time_unit,
        kind=section.kind,
    )
    if survey.renamed:
        summary.add("Columns", ", ".join(f"{k} from {v!r}" for k, v in survey.renamed.items()))
    if section.kind in ("transmission", "refraction") and not (told or survey.vertical_is_stated):
        taken, other = ("elevation", "depth")[:: 1 if section.upward else -1]
        text = f"{survey.axes[-1]} is taken as {taken}; if it is {other}, give --vertical {other}"
        summary.add("Vertical", text)
    if section.plane is not None:
        (x, y), (east, north) = section.plane.round(9)
        azimuth = np.degrees(np.arctan2(east, north))
        summary.add(
            "Plane",
            f"vertical, from x {x:z.9g}, y {y:z.9g}, at {azimuth:z.1f} degrees from y toward x",
            plane={"origin": section.plane[0], "direction": section.plane[1]},
        )
    if topography is not None:
        summary.add("Surface", f"from {topography}")
    elif section.kind == "refraction":
        summary.add("Surface", "through the stations that are open to the sky; see --topography")
    summary.add_grid(section.grid, "degrees" if survey.geographic else survey.length_unit)
    rays = "bent" if section.bent else "straight"
    text = "great circles" if survey.geographic else rays
    why = ", with no corrections: the plain model of a fixed lambda, --learn or lsmr"
    summary.add("Rays", text + why * section.plain, rays=rays, upward=section.upward)


def add_model(
    summary: Summary, options: Options, survey: Survey, section: Section, labels: dict[str, str]
) -> None:
    """Add the prior, the solve, the corrections, the fit and the velocities."""
    time_unit, rule = labels["data_unit"], "auto" if section.plain else "likelihood"
    if section.learned is not None:
        value, rule = section.learned.log_likelihood, "learned"
        text = f"the prior and the noise; log likelihood {value:.1f}"
        summary.add("Learned", text, log_likelihood=value)
    summary.add_prior(options, section.kernels[0][0], unit=survey.length_unit)
    if not section.plain:
        _describe_prior(summary, options, section, survey.length_unit)
    quantity = labels["quantity"].replace("_", " ")
    text = f"{quantity} {section.mean:.4g} {labels['unit']}".strip()
    rising = section.kind == "refraction" and not section.edges
    summary.add("Mean", text + " at the surface, and less below" * rising, mean=section.mean)
    summary.add_solve(options, section.result, time_unit, rule)
    if not section.plain:
        summary.lines[:] = [line for line in summary.lines if line[0] not in ("Rounds", "Weights")]
        add_corrections(summary, survey, section)
        lines = survey.table.lines[survey.rows[section.bad_picks]]
        listed = ", ".join(map(str, lines[:_MOST_LISTED])) + ", ..." * (lines.size > _MOST_LISTED)
        text = f"{lines.size:,} weighted down, on line{'s' * (lines.size > 1)} {listed}"
        summary.add("Bad picks", text if lines.size else "none", bad_pick_lines=lines)
    residuals = section.times - section.predicted
    rms, good = (np.sqrt(np.mean(x**2)) for x in (residuals, residuals[section.weights >= 0.5]))
    text = f"RMS residual {rms:.3g} {time_unit}".strip()
    summary.add(
        "Fit", text + f", or {good:.3g} without the bad picks" * bool(good != rms), residual_rms=rms
    )
    name, values, unit = "velocity", section.velocity, labels["velocity_unit"]
    if section.differences:
        name, values, unit = "change", section.slowness, labels["unit"]
    if (crossed := values[(section.coverage > 0) & np.isfinite(values)]).size:
        low, high = crossed.min(), crossed.max()
        span = f"{low:.4g} to {high:.4g} {unit}".strip()
        summary.add(name.title(), f"{span} along the rays", **{f"{name}_range": [low, high]})
    _add_spread(summary, section, quantity)


def _describe_prior(summary: Summary, options: Options, section: Section, unit: str) -> None:
    """Put the sum of kernels in place of the last line, which told of the greatest one alone."""
    name, parts, found = (options.kernel or "matern").partition(":")[0], [], []
    for kernel, variance in section.kernels if options.uses_kernel() else ():
        settings = kernel_settings(kernel)
        shape = "layered" if isinstance(settings.get("length"), tuple) else "round"
        words = ", ".join(
            f"{k} {short(v)} {unit * (k == 'length')}".strip() for k, v in settings.items()
        )
        size = "" if section.edges or section.differences else f"{np.sqrt(variance):.1%} "
        parts.append(f"{size}{shape} ({name}, {words})")
        found.append({"name": name, **settings, "weight": variance})
    text = " + ".join(parts) or summary.lines[-1][1]
    summary.lines[-1] = "Prior", "sharp edges, in place of " * section.edges + text
    summary.values |= jsonable({"kernels": found, "edges": section.edges})


def _add_spread(summary: Summary, section: Section, quantity: str) -> None:
    if section.posterior is None or section.std is None:
        return
    low, high, error = (
        np.nanmin(section.std),
        np.nanmax(section.std),
        section.posterior.sampling_error,
    )
    how = ["the Gaussian approximation at the final round"] * section.posterior.is_approximate
    how += [f"sampled, to {error:.0%}"] * bool(error)
    summary.add(
        "Spread",
        f"{low:.3g} to {high:.3g} in {quantity}, for the estimated noise; "
        + ("; ".join(how) or "exact"),
        std_range=[low, high],
        sampling_error=error,
        spread_is_approximate=section.posterior.is_approximate,
    )
