"""The tomography command."""

from pathlib import Path
from typing import Annotated

import attrs
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import ArraySource, Survey, find_crs, read_survey, read_targets, write_table
from hybrid_tomography import Section, invert

from ..._options import At, Columns, Options, Predictions, limits, option, solving
from ..._parallel import ranks_for
from ..._progress import Progress
from ..._report import record, report
from ..._summary import Summary
from ..._terminal import terminal
from .._inference import Spread, check_projection
from .._predictions import add_error, check_request
from . import _corrections, _layout, _summary


@solving
def tomography(
    options: Options,
    file: Annotated[Path, Argument(metavar="FILE", help="A table, .eas, .sgt or .mat survey.")],
    columns: Columns = None,
    cell: Annotated[
        str | None, Option(metavar="SIZE", help="The cell size, or one for each axis.")
    ] = None,
    extent: _layout.Extent = None,
    topography: _layout.Topography = None,
    mean: Annotated[
        float | None, Option(metavar="SLOWNESS", help="The prior's mean.  [default: best fit]")
    ] = None,
    noise_covariance: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="A full noise covariance: a variable of FILE, or a file."),
    ] = None,
    vertical: Annotated[
        str | None, option("depth|elevation", "Which way z points.  [default: by its heading]")
    ] = None,
    rays: Annotated[str | None, option("straight|bent", "[default: bent]")] = None,
    delay: _corrections.Delay = None,
    anisotropy: _corrections.Anisotropy = None,
    angle: _corrections.Angle = None,
    statics: _corrections.Statics = None,
    bounds: Annotated[str | None, option("LOW,HIGH", "Limits on the velocity.")] = None,
    no_edges: Annotated[bool, Option("--no-edges", help="Never try sharp boundaries.")] = False,
    no_robust: Annotated[bool, Option("--no-robust", help="Weight no pick down.")] = False,
    differences: Annotated[
        bool, Option("--differences", help="The times are a later survey's less an earlier one's.")
    ] = False,
    learn: Annotated[
        bool, Option("--learn", help="Learn one kernel, for straight rays with no corrections.")
    ] = False,
    spread: Spread = False,
    mpi: Annotated[bool, Option("--mpi", help="Share the work among mpiexec's ranks.")] = False,
    at: At = None,
    predictions: Predictions = None,
    residuals: Annotated[
        Path | None, option("OUT.csv", "Write each ray's prediction, residual and weight.")
    ] = None,
    crs: Annotated[
        str | None, option("EPSG:N", "The coordinate system of a map's exports.")
    ] = None,
) -> None:
    """Image velocity from travel times.

    FILE has the columns sx, sz, rx, rz, t and perhaps std; in three dimensions, sy and ry too.
    The surface, the grid, the prior and any errors of timing are drawn from the survey.
    """
    with ranks_for(mpi) as ranks:
        writes = ranks is None or ranks.rank == 0
        check_request(at, predictions)
        check_projection(options, learn=learn, spread=spread)
        options, system = _for_ranks(options, mpi), str(find_crs(crs)) if crs else ""
        if writes:
            reads = [file, at, topography, _corrections.statics_file(statics)]
            reads.append(ArraySource.parse(noise_covariance).path if noise_covariance else None)
            options.check_paths(reads=reads, writes=[predictions, residuals])
        survey = read_survey(
            file, columns, noise_covariance=noise_covariance, differences=differences
        )
        targets = None if at is None else read_targets(at, survey, columns)

        with Progress("Solving") as progress:
            section = invert(
                survey.sources,
                survey.receivers,
                survey.times,
                noise=survey.noise,
                layout=_layout.given(survey, targets, cell, extent, topography, vertical),
                rays=rays,  # type: ignore[arg-type]
                corrections=_corrections.given(survey, delay, anisotropy, angle, statics),
                bounds=limits(bounds),
                edges=False if no_edges else None,
                robust=not no_robust,
                differences=differences,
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
        if system or survey.geographic:
            labels["crs"] = system or "EPSG:4326"
        summary = Summary()
        _summary.add_survey(
            summary, survey, section, told=vertical is not None, topography=topography
        )
        if ranks is not None:
            summary.add("Ranks", str(ranks.size), ranks=ranks.size)
        _summary.add_model(summary, options, survey, section, labels)
        if targets is not None:
            _predict(summary, section, targets, predictions if writes else None)
        saved = record(
            "tomography",
            options,
            section.result,
            summary,
            grid=section.grid,
            labels=labels,
            fields=section.fields(),
            extras=section.extras(),
        )
        held = None if saved.at_bound is None else saved.at_bound[: section.grid.size]
        if writes:
            if residuals is not None:
                _write_residuals(residuals, survey, section)
            saved = attrs.evolve(saved, solution=section.slowness, at_bound=held)
            report(options, saved, wrote=[predictions, residuals])


def _for_ranks(options: Options, mpi: bool) -> Options:
    """Fill in the bidiagonalizer that ``--mpi`` implies, or refuse one that clashes."""
    name, colon, settings = options.bidiagonalizer.partition(":")
    if name not in ("auto", "gen-gk", "mpi") and mpi:
        raise hc.InputError(f"--mpi brings its own bidiagonalizer. Leave out {name}.")
    if name == "mpi" and not mpi:
        raise hc.InputError("--bidiagonalizer mpi needs the rays shared out. Give --mpi instead.")
    return attrs.evolve(options, bidiagonalizer=f"mpi{colon}{settings}") if mpi else options


def _predict(summary: Summary, section: Section, targets: Survey, path: Path | None) -> None:
    found = {"predicted": section.predict(targets.sources, targets.receivers)}
    add_error(summary, targets.times, found["predicted"], targets.time_unit)
    if section.std is not None:
        found["predicted_std"] = section.predict_std(targets.sources, targets.receivers)
    if path is not None:
        found = {name: targets.file_time_scale * values for name, values in found.items()}
        write_table(path, found, beside=targets.table, rows=targets.rows)


def _write_residuals(path: Path, survey: Survey, section: Section) -> None:
    found = {"predicted": section.predicted, "residual": section.times - section.predicted}
    write_table(path, found | {"weight": section.weights}, beside=survey.table, rows=survey.rows)
