"""The solve command: the user's own matrix and data."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import ArraySource, read_matrix, read_vector

from ._options import Options, numbers, solving
from ._report import record, report
from ._solving import solve
from ._summary import Summary

# With nothing known of the field, assume little: a prior that is rough and reaches far.
_NU = 1.0
_LENGTH = 0.25  # of the grid's longest side


def _option(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


@solving
def solve_matrix(
    options: Options,
    matrix: Annotated[
        str, Argument(metavar="MATRIX", help="A, as .mtx, .npz, .npy, .mat or text; or FILE:NAME.")
    ],
    data: Annotated[str, Argument(metavar="DATA", help="d, likewise. It may be the same file.")],
    shape: Annotated[str | None, _option("N,N", "The grid that the unknowns lie on.")] = None,
    spacing: Annotated[str, _option("H[,H,...]", "Its cell size, in the units of --length.")] = "1",
    order: Annotated[
        str | None,
        _option("C|F", "Columns run over the grid as in NumPy (C) or MATLAB (F, for a .mat file)."),
    ] = None,
    prior: Annotated[str | None, _option("FILE", "Q as a matrix, in place of a kernel.")] = None,
    mean: Annotated[str, _option("NUMBER|FILE", "The prior's mean.")] = "0",
    noise: Annotated[str | None, _option("NUMBER|FILE", "The noise's standard deviations.")] = None,
    truth: Annotated[str | None, _option("FILE", "The true solution, to report the error.")] = None,
) -> None:
    """Solve d = A s + noise for your own matrix and data.

    With --shape the prior is a Matern kernel on that grid. Without it, the prior is Q = I.
    """
    given = [ArraySource.parse(text) for text in (matrix, data, prior, mean, noise, truth) if text]
    options.check_paths(reads=[source.path for source in given])
    order = (order or given[0].order).upper()
    if order not in ("C", "F"):
        raise hc.InputError(f"--order is {order!r}. Give C or F.")
    forward = read_matrix(given[0])
    m, n = forward.shape
    values = read_vector(given[1], m, order=order)
    grid = _grid(shape, spacing, n)
    # Cell i, in C order, is column columns[i] of the user's matrix.
    columns = np.arange(n).reshape(grid.shape, order="F" if order == "F" else "C").ravel()
    reordered = order == "F" and grid.ndim > 1

    def model(text: str, usual: Sequence[str], meaning: str) -> hc.Array:
        return np.broadcast_to(_values(text, usual, n, meaning, order), n)[columns]

    true = None if truth is None else model(truth, ["x_true", "xtrue", "truth", "x"], "the truth")
    described = options.kernel or options.length or options.nu is not None
    default = "fft" if shape or described else "none"
    longest = max(high - low for low, high in grid.bounds)
    kernel = options.make_kernel(_NU, _LENGTH * longest)
    summary = Summary()
    summary.add("Problem", f"{m:,} data, {n:,} unknowns", data_count=m, unknown_count=n)
    if shape:
        summary.add_grid(grid)
        summary.add("Order", _ORDERS[order], order=order)
    if prior is None:
        covariance: Any = options.make_prior(kernel, grid=grid, default=default)
        summary.add_prior(options, kernel, default)
    elif described or options.covariance:
        raise hc.InputError("--prior replaces --covariance, --kernel, --nu and --length. Give one.")
    else:
        covariance = read_matrix(prior, usual=["Q"])
        if reordered and covariance.shape == (n, n):
            covariance = covariance[columns][:, columns]
        summary.add("Prior", prior, kernel=None, covariance=prior)
    summary.add("Mean", mean, mean=_number(mean) if _number(mean) is not None else mean)
    problem = hc.Problem(
        forward[:, columns] if reordered else forward,
        values,
        prior=covariance,
        mean=model(mean, ["mu", "mean"], "the mean"),
        noise=noise and _values(noise, ["d_std", "std", "sigma"], m, "the noise", order),
    )
    result = solve(options.make_solver(kernel=kernel, grid=grid, truth=true), problem)
    summary.add_solve(options, result)
    if true is not None:
        error = np.linalg.norm(result.solution - true) / (np.linalg.norm(true) or 1.0)
        summary.add("Error", f"{error:.4g} of the truth's norm", relative_error=error)
    names = {1: ["position"], 2: ["row", "column"], 3: ["row", "column", "page"]}[grid.ndim]
    labels = {"title": given[0].path.name, "orientation": "image"}
    saved = record(
        "solve",
        options,
        result,
        summary,
        grid=grid if shape or described else None,
        labels=labels | {f"axis{i}": name for i, name in enumerate(names)},
        extras={"vector": result.solution[np.argsort(columns)]} if reordered else {},
    )
    report(options, saved)


_ORDERS = {
    "C": "the matrix's columns run along the last axis first, as in NumPy",
    "F": "the matrix's columns run down the first axis first, as in MATLAB",
}


def _grid(shape: str | None, spacing: str, size: int) -> hc.Grid:
    counts: Any = size if shape is None else numbers(shape, "--shape")
    if shape is not None and math.prod(counts) != size:
        raise hc.InputError(
            f"--shape {shape} has {math.prod(counts):.0f} cells, but the matrix has {size} columns."
        )
    return hc.Grid(counts, numbers(spacing, "--spacing"))


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _values(text: str, usual: Sequence[str], size: int, meaning: str, order: str) -> Any:
    """One number, or `size` of them from a file."""
    number = _number(text)
    if number is not None:
        return number
    return read_vector(text, size, usual=usual, meaning=meaning, order=order)
