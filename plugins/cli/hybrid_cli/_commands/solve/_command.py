"""The solve command: the user's own data, with a matrix or any installed forward model."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import attrs
import numpy as np
from typer import Argument, BadParameter

import hybrid_core as hc
from hybrid_bayes import Inference, infer
from hybrid_io import ArraySource, SavedResult

from ..._components import parameters, parse
from ..._options import SPEC, Options, option, solving
from ..._progress import Progress
from ..._report import record, report
from ..._summary import Summary
from .._inference import Learn, Spread, add_learned, add_spread, check_projection
from ._beside import add_beside, read_beside
from ._cells import read_cells, read_mask
from ._forward import DATA_NAMES, MATRIX_NAMES, by_name, from_matrix, refuse_weak_guess

_AXES = {1: ["position"], 2: ["row", "column"], 3: ["row", "column", "page"]}
_MOST_DENSE = 7000  # cells, for 0.4 GB; an H-matrix needs less memory, but is slower to build
_ORDERS = {
    "C": "the matrix's columns run along the last axis first, as in NumPy",
    "F": "the matrix's columns run down the first axis first, as in MATLAB",
}


@solving
def solve(
    options: Options,
    inputs: Annotated[
        list[str],
        Argument(
            metavar="FILE",
            help="MATRIX and DATA, or DATA alone with --forward. Each is .mtx, .npz, .npy, .mat or "
            "text, or FILE:NAME.",
        ),
    ],
    forward: Annotated[
        str | None, option(SPEC, "A forward model in place of MATRIX. A VALUE may be a file.")
    ] = None,
    shape: Annotated[str | None, option("N,N", "The grid that the unknowns lie on.")] = None,
    spacing: Annotated[str, option("H[,H,...]", "Its cell size, in the units of --length.")] = "1",
    mask: Annotated[
        str | None, option("FILE", "1 for each cell of the grid that is an unknown, and else 0.")
    ] = None,
    cells: Annotated[
        Path | None, option("FILE", "A table of cell centres, and perhaps volumes: a mesh.")
    ] = None,
    order: Annotated[
        str | None,
        option("C|F", "Columns run over the grid as in NumPy (C) or MATLAB (F, for a .mat file)."),
    ] = None,
    prior: Annotated[str | None, option("FILE", "Q as a matrix, in place of a kernel.")] = None,
    mean: Annotated[
        str | None,
        option("NUMBER|FILE", "The prior's mean.  [default: chosen with a kernel, or 0]"),
    ] = None,
    noise: Annotated[str | None, option("NUMBER|FILE", "The noise's standard deviations.")] = None,
    bounds: Annotated[
        str | None,
        option("LOW,HIGH", "Keep the solution within these. Each is a number, a file or empty."),
    ] = None,
    truth: Annotated[str | None, option("FILE", "The true solution, to report the error.")] = None,
    beside: Annotated[
        list[str] | None,
        option("all|none|NAME=VALUE", "Estimate or hold unknowns beside the field, such as air=0."),
    ] = None,
    learn: Learn = False,
    spread: Spread = False,
) -> None:
    """Solve with your own matrix, or any forward model, and data.

    The model is d = A s + noise. With --shape, --mask or --cells the prior is a Matern kernel,
    whose smoothness, length and mean are chosen from the data unless you give them or fix lambda.
    Without those, the prior is Q = I. Data that are NaN are left out.
    """
    if len(inputs) != (1 if forward else 2):
        raise BadParameter("Give MATRIX and DATA, or --forward and DATA.")
    described = options.kernel or options.length or options.nu is not None
    if prior and (described or options.covariance):
        raise hc.InputError("--prior replaces --covariance, --kernel, --nu and --length. Give one.")
    check_projection(options, learn=learn, spread=spread)
    sides = [] if bounds is None else [side.strip() for side in bounds.split(",")]
    if len(sides) not in (0, 2):
        raise hc.InputError(f"--bounds is {bounds!r}. Give LOW,HIGH, such as 0,1 or 0,inf.")
    if cells and (mask or shape or spacing != "1"):
        raise hc.InputError(
            "--cells replaces --shape, --spacing and --mask. Give one or the other."
        )
    named = [*inputs, prior, mean, noise, truth, mask, cells and str(cells), *sides]
    named += parse(forward)[1].values() if forward else ()
    options.check_paths(reads=[ArraySource.parse(x).path for x in named if isinstance(x, str)])

    matrix = None if forward else ArraySource.parse(inputs[0]).resolved(MATRIX_NAMES)
    layout = (None, "1") if mask else (shape, spacing)
    given = (by_name if forward else from_matrix)(forward or str(matrix), *layout, order)
    if mask:
        folded = given.order or ArraySource.parse(mask).order
        given = given.on_cells(read_mask(mask, shape, spacing, folded), mask)
    axes, orientation = _AXES[given.grid.ndim], "image"
    if cells:
        mesh, axes = read_cells(cells)
        given = given.on_cells(mesh, str(cells))
        orientation = "section" if axes[-1].lower() == "depth" else "map"
    source = ArraySource.parse(inputs[-1]).resolved(DATA_NAMES, given.model.shape[0])
    if matrix and not options.fixes_lambda:
        refuse_weak_guess(inputs, matrix, source)
    grid, data = given.grid, given.read_table(source)
    limits = tuple(map(given.read_bound, sides, (-np.inf, np.inf)))
    centre = _number_or(given.read_field, mean, "the mean", "mu", "mean")
    read_noise = partial(given.read_data, allow_missing=True, allow_infinite=True)
    std = _number_or(read_noise, noise, "the noise", "d_std", "std", "sigma")
    true = _number_or(given.read_field, truth, "the truth", "x_true", "xtrue", "truth", "x")
    true = None if true is None else np.broadcast_to(true, grid.size)
    default = "fft" if given.shaped or described else "none"
    if cells:
        default = "dense" if grid.size <= _MOST_DENSE else "hmatrix"
    for spec in options.refine or ():
        if "grid" in parameters(hc.Refinement, spec) and not given.shaped:
            raise hc.InputError(f"--refine {spec} needs the grid of the unknowns. Give --shape.")

    def covariance(kernel: hc.Kernel, grid: hc.Grid | hc.Mesh) -> Any:
        if prior:
            return given.read_prior(prior)
        return options.make_prior(kernel, grid=grid, default=default)

    with Progress("Solving") as progress:
        found = infer(
            given.model,
            data,
            grid,
            mean=centre,
            noise=std,
            bounds=(limits[0], limits[1]) if limits else None,
            kernel=options.make_kernel,
            covariance=covariance,
            choose=not (options.fixes_lambda or learn),
            learn=learn,
            spread=spread,
            beside=read_beside(beside),
            solver=lambda **offered: options.make_solver(truth=true, **offered),
            callback=progress.step,
            progress=progress,
        )

    summary, solution, (m, n) = Summary(), found.result.solution, given.model.shape
    used = found.kept.size
    text = f"{used:,} data, {n:,} unknowns" + f"; {m - used:,} missing data left out" * (used < m)
    summary.add("Problem", text, data_count=used, unknown_count=n, rows_left_out=m - used)
    if source.name or (matrix and matrix.name):
        text = f"the matrix from {matrix}, " * bool(matrix) + f"the data from {source}"
        summary.add("Read", text, matrix_name=matrix and matrix.name, data_name=source.name)
    if forward:
        summary.add("Forward", forward, forward=forward)
    if given.shaped:
        summary.add_grid(grid)
    if given.shaped and given.is_matrix and given.order and not cells:
        summary.add("Order", _ORDERS[given.order], order=given.order)
    add_beside(summary, found)
    add_learned(summary, found)
    if prior:
        summary.add("Prior", prior, kernel=None, covariance=prior)
    else:
        summary.add_prior(
            options, found.kernel, default, chosen=bool(found.chosen and found.chosen.trials)
        )
    if centre is not None:
        summary.add("Mean", str(mean), mean=centre if isinstance(centre, float) else mean)
    else:
        level = float(found.result.problem.mean[0])
        summary.add(
            "Mean", f"{level:.4g}" + " (the constant that fits best)" * bool(level), mean=level
        )
    summary.add_solve(options, found.result, rule="learned" if learn else "auto", rows=found.kept)
    summary.values["outliers"] = found.outliers.tolist()
    if true is not None:
        error = np.linalg.norm(solution - true) / (np.linalg.norm(true) or 1.0)
        summary.add("Error", f"{error:.4g} of the truth's norm", relative_error=error)
    fields = add_spread(summary, found, "the solution")
    labels = {"title": ArraySource.parse(inputs[0]).path.name, "orientation": orientation}
    saved = record(
        "solve",
        options,
        found.result,
        summary,
        grid=grid if given.shaped or described else None,
        labels=labels | {f"axis{i}": name for i, name in enumerate(axes)},
        fields=fields,
        extras={} if given.columns is None else {"vector": solution[np.argsort(given.columns)]},
    )
    report(options, _by_given_rows(saved, found, data.ravel()))


def _by_given_rows(saved: SavedResult, found: Inference, data: hc.Array) -> SavedResult:
    """Put back the rows that were left out, so that the saved arrays line up with the user's."""

    def padded(values: hc.Array, fill: float) -> hc.Array:
        whole = np.full(data.size, fill)
        whole[found.kept] = values
        return whole

    saved = attrs.evolve(saved, data=padded(data[found.kept], np.nan), predicted=found.predicted)
    if saved.weights is None:
        return saved
    down = found.kept[found.result.weighted_down]
    return attrs.evolve(saved, weights=padded(saved.weights, 0.0), weighted_down=down)


def _number_or(read: Callable[..., hc.Array], text: str | None, meaning: str, *usual: str) -> Any:
    """The number that `text` is, or what `read` finds in the file that it names."""
    if not text:
        return None
    try:
        return float(text)
    except ValueError:
        return read(text, usual=usual, meaning=meaning)
