"""The tomography command."""

from pathlib import Path
from typing import Annotated

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import ArraySource, Survey, read_survey, read_targets, write_table
from hybrid_tomography import Layout, Section, invert

from .._inference import Learn, Spread, add_learned, add_spread, check_projection
from .._options import At, Columns, Options, Predictions, numbers, solving
from .._parallel import ranks_for
from .._predictions import add_error, check_request
from .._progress import Progress
from .._report import record, report
from .._summary import Summary
from .._terminal import terminal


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
    learn: Learn = False,
    spread: Spread = False,
    mpi: Annotated[bool, Option("--mpi", help="Share the work among mpiexec's ranks.")] = False,
    at: At = None,
    predictions: Predictions = None,
) -> None:
    """Image velocity from travel times.

    FILE has the columns sx, sz, rx, rz, t and perhaps std; in three dimensions, sy and ry too.
    The grid, the prior and its mean are drawn from the survey. Rays are straight.
    """
    with ranks_for(mpi) as ranks:
        writes = ranks is None or ranks.rank == 0
        check_request(at, predictions)
        check_projection(options, learn=learn, spread=spread)
        options = _for_ranks(options, mpi)
        if writes:
            covariance_file = noise_covariance and ArraySource.parse(noise_covariance).path
            options.check_paths(reads=[file, at, covariance_file or None], writes=[predictions])
        survey = read_survey(file, columns, noise_covariance=noise_covariance)
        targets = None if at is None else read_targets(at, survey, columns)

        with Progress("Solving") as progress:
            section = invert(
                survey.sources,
                survey.receivers,
                survey.times,
                noise=survey.noise,
                layout=_layout(survey, targets, cell),
                mean=mean,
                kernel=options.make_kernel,
                covariance=lambda kernel, grid: options.make_prior(kernel, grid=grid),
                learn=learn,
                spread=spread,
                solver=options.make_solver,
                ranks=ranks,
                callback=progress.step,
                progress=progress,
            )
        terminal().interrupted |= section.result.stop_code == "callback"  # perhaps on another rank

        labels = {"title": file.name} | section.labels(survey.length_unit, survey.time_unit)
        summary = Summary()
        _add_survey(summary, survey, section)
        if ranks is not None:
            summary.add("Ranks", str(ranks.size), ranks=ranks.size)
        _add_model(summary, options, section, labels)
        fields = {"velocity": section.velocity, "coverage": section.coverage}
        fields |= add_spread(summary, section.inference, "slowness")
        if targets is not None:
            _predict(summary, section, targets, predictions if writes else None)
        extras = {"sources": section.sources, "receivers": section.receivers}
        saved = record(
            "tomography",
            options,
            section.result,
            summary,
            grid=section.grid,
            labels=labels,
            fields=fields,
            extras=extras if section.plane is None else extras | {"plane": section.plane},
        )
        if writes:
            report(options, saved, wrote=[predictions])


def _for_ranks(options: Options, mpi: bool) -> Options:
    """Fill in the bidiagonalizer that ``--mpi`` implies, or refuse one that clashes."""
    name, colon, settings = options.bidiagonalizer.partition(":")
    if name not in ("gen-gk", "mpi") and mpi:
        raise hc.InputError(f"--mpi brings its own bidiagonalizer. Leave out {name}.")
    if name == "mpi" and not mpi:
        raise hc.InputError("--bidiagonalizer mpi needs the rays shared out. Give --mpi instead.")
    return attrs.evolve(options, bidiagonalizer=f"mpi{colon}{settings}") if mpi else options


def _layout(survey: Survey, targets: Survey | None, cell: str | None) -> Layout:
    def where(ray: int) -> str:
        if targets is not None and ray >= len(survey.rows):
            return targets.table.where(targets.rows[ray - len(survey.rows)])
        return survey.table.where(survey.rows[ray])

    return Layout(
        cell=None if cell is None else numbers(cell, "--cell"),
        cover=None if targets is None else (targets.sources, targets.receivers),
        upward=survey.upward,
        axes=survey.axes,
        where=where,
    )


def _predict(summary: Summary, section: Section, targets: Survey, path: Path | None) -> None:
    found = {"predicted": section.predict(targets.sources, targets.receivers)}
    add_error(summary, targets.times, found["predicted"], targets.time_unit)
    if section.std is not None:
        found["predicted_std"] = section.predict_std(targets.sources, targets.receivers)
    if path is not None:
        found = {name: targets.file_time_scale * values for name, values in found.items()}
        write_table(path, found, beside=targets.table, rows=targets.rows)


def _add_survey(summary: Summary, survey: Survey, section: Section) -> None:
    sources, receivers = (len(np.unique(ends, axis=0)) for ends in survey.ends)
    summary.add(
        "Survey",
        f"{survey.times.size:,} rays, {sources:,} sources, {receivers:,} receivers, "
        f"in {section.grid.ndim} dimensions",
        data_count=survey.times.size,
        rows_left_out=len(survey.table) - survey.times.size,
        dimensions=section.grid.ndim,
        length_unit=survey.length_unit,
        time_unit=survey.time_unit,
    )
    if survey.renamed:
        summary.add("Columns", ", ".join(f"{k} from {v!r}" for k, v in survey.renamed.items()))
    if section.plane is not None:
        (x, y), (east, north) = section.plane.round(9)
        azimuth = np.degrees(np.arctan2(east, north))
        summary.add(
            "Plane",
            f"vertical, from x {x:z.9g}, y {y:z.9g}, at {azimuth:z.1f} degrees from y toward x",
            plane={"origin": section.plane[0], "direction": section.plane[1]},
        )
    summary.add_grid(section.grid, survey.length_unit)


def _add_model(
    summary: Summary, options: Options, section: Section, labels: dict[str, str]
) -> None:
    found, time_unit = section.inference, labels["data_unit"]
    add_learned(summary, found)
    summary.add_prior(options, found.kernel, unit=labels["axis_unit"])
    summary.add("Mean", f"slowness {section.mean:.4g} {labels['unit']}".strip(), mean=section.mean)
    summary.add_solve(options, found.result, time_unit, "learned" if found.learned else "auto")
    rms = np.sqrt(np.mean((section.times - section.predicted) ** 2))
    summary.add("Fit", f"RMS residual {rms:.3g} {time_unit}".strip(), residual_rms=rms)
    if (crossed := section.velocity[(section.coverage > 0) & (section.slowness > 0)]).size:
        low, high = crossed.min(), crossed.max()
        span = f"{low:.4g} to {high:.4g} {labels['velocity_unit']}".strip()
        summary.add("Velocity", f"{span} along the rays", velocity_range=[low, high])
