"""The tomography command: read, plan, solve, report."""

from pathlib import Path
from typing import Annotated

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import ArraySource, Survey, read_survey, read_targets, write_table
from hybrid_tomography import StraightRays

from ._options import At, Columns, Options, Predictions, numbers, solving
from ._parallel import Ranks, ranks_for
from ._plan import NU, Plan, plan_survey
from ._predictions import add_error, check_request
from ._report import record, report
from ._solving import solve
from ._summary import Summary
from ._survey_summary import add_model, add_survey, labels, slowness_unit
from ._terminal import progress, terminal
from ._uncertainty import spread_of, with_learned_prior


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
    learn: Annotated[
        bool, Option("--learn", help="Learn the prior's length and variance, and the noise.")
    ] = False,
    spread: Annotated[
        bool, Option("--spread", help="Map the standard deviation of the answer.")
    ] = False,
    mpi: Annotated[bool, Option("--mpi", help="Share the work among mpiexec's ranks.")] = False,
    at: At = None,
    predictions: Predictions = None,
) -> None:
    """Image velocity from travel times along straight rays.

    FILE has the columns sx, sz, rx, rz, t and perhaps std; in three dimensions, sy and ry too.
    The grid, the prior and its mean are drawn from the survey.
    """
    with ranks_for(mpi) as ranks:
        check_request(at, predictions)
        options = _settled(options, learn=learn, spread=spread, mpi=mpi)
        if ranks.rank == 0:
            covariance_file = noise_covariance and ArraySource.parse(noise_covariance).path
            options.check_paths(reads=[file, at, covariance_file or None], writes=[predictions])
        survey = read_survey(file, columns, noise_covariance=noise_covariance)
        targets = None if at is None else read_targets(at, survey, columns)
        plan = plan_survey(survey, None if cell is None else numbers(cell, "--cell"), targets)
        plan = plan if mean is None else attrs.evolve(plan, mean=mean)

        summary = Summary()
        add_survey(summary, survey, plan)
        if mpi:
            summary.add("Ranks", str(ranks.size), ranks=ranks.size)
        result = _invert(options, survey, plan, ranks, learn, summary)
        slowness = result.solution
        coverage = result.problem.forward.adjoint(np.ones(survey.times.size))
        add_model(summary, survey, plan, result, coverage)
        velocity = 1 / np.where(slowness > 0, slowness, np.nan)
        fields, posterior = {"velocity": velocity, "coverage": coverage}, None
        if spread and not terminal().interrupted:
            posterior, fields["std"] = spread_of(result, summary)

        if targets is not None:
            rays = _trace(plan, targets, ranks)
            found = {"predicted": rays.apply(slowness)}
            add_error(summary, targets.times, found["predicted"], survey.time_unit)
            if posterior is not None:
                found["predicted_std"] = np.hypot(posterior.predict(rays).std, result.noise_level)
            if predictions is not None and ranks.rank == 0:
                found = {name: targets.file_time_scale * values for name, values in found.items()}
                write_table(predictions, found, beside=targets.table, rows=targets.rows)

        extras = dict(zip(("sources", "receivers"), plan.ends(survey), strict=True))
        saved = record(
            "tomography",
            options,
            result,
            summary,
            grid=plan.grid,
            labels=labels(survey, plan),
            fields=fields,
            extras=extras if plan.plane is None else extras | {"plane": plan.plane},
        )
        if ranks.rank == 0:
            report(options, saved, wrote=[predictions])


def _settled(options: Options, *, learn: bool, spread: bool, mpi: bool) -> Options:
    """Refuse options that clash, before any work, and fill in what ``--mpi`` implies."""
    if (learn or spread) and options.projection == "lsmr":
        raise hc.InputError(
            "--learn and --spread need the MAP estimate, which --projection lsmr does not give. "
            "Use lsqr or damped-lsmr."
        )
    name, colon, settings = options.bidiagonalizer.partition(":")
    if name not in ("gen-gk", "mpi") and mpi:
        raise hc.InputError(f"--mpi brings its own bidiagonalizer. Leave out {name}.")
    if name == "mpi" and not mpi:
        raise hc.InputError("--bidiagonalizer mpi needs the rays shared out. Give --mpi instead.")
    return attrs.evolve(options, bidiagonalizer=f"mpi{colon}{settings}") if mpi else options


def _invert(
    options: Options, survey: Survey, plan: Plan, ranks: Ranks, learn: bool, summary: Summary
) -> hc.Result:
    grid = plan.grid
    kernel = options.make_kernel(NU, plan.length)
    prior = options.make_prior(kernel, grid=grid)
    solver = options.make_solver(kernel=kernel, grid=grid)  # fails now on a bad option
    rays = _trace(plan, survey, ranks)
    problem = hc.Problem(rays, survey.times, prior=prior, mean=plan.mean, noise=survey.noise)
    if learn:
        problem, regularization = with_learned_prior(problem, summary)
        kernel = getattr(problem.prior, "kernel", kernel)
        solver = options.make_solver(regularization, kernel=kernel, grid=grid)
    result = solve(solver, problem, agree=ranks.any)
    summary.add_prior(options, kernel, unit=survey.length_unit)
    summary.add("Mean", f"slowness {plan.mean:.4g} {slowness_unit(survey)}".strip(), mean=plan.mean)
    summary.add_solve(options, result, survey.time_unit, rule="learned" if learn else "auto")
    return result


def _trace(plan: Plan, survey: Survey, ranks: Ranks) -> hc.ForwardModel:
    sources, receivers = plan.ends(survey)[:, ranks.share(survey.ends.shape[1])]
    crossings = (np.abs(receivers - sources) / plan.grid.spacing).sum()
    if 36 * crossings > hc.usable_memory():  # 12 bytes for each, and as much twice over to build
        raise hc.InputError(
            f"The rays cross {crossings:.2g} cells in all, which is more than the memory can "
            "hold. Give a larger --cell."
        )
    with progress("Tracing rays"):
        return ranks.stack(StraightRays(plan.grid, sources, receivers))
