from pathlib import Path

import hybrid_core as hc
from hybrid_cli import Options, Progress, Summary, record, report, solving
from hybrid_io import read_vector

from .forward import RunningSum


@solving
def differentiate(options: Options, file: Path) -> None:
    """Find the increments of a noisy running total."""
    options.check_paths(reads=[file])
    totals = read_vector(file)
    grid = hc.Grid(totals.size)
    kernel = options.make_kernel(nu=1.5, length=totals.size / 4)
    prior = options.make_prior(kernel, grid=grid)
    problem = hc.Problem(RunningSum(totals.size), totals, prior=prior)
    with Progress("Differentiating") as progress:
        result = options.make_solver(kernel=kernel, grid=grid).solve(problem, progress.step)

    summary = Summary()
    summary.add("Data", f"{totals.size} totals", data_count=totals.size)
    summary.add_prior(options, kernel)
    summary.add_solve(options, result)
    report(options, record("differentiate", options, result, summary, grid=grid))
