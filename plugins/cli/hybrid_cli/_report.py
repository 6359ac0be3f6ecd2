"""The last step of a solving command: record the result, write its files, print the summary."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import hybrid_core as hc
from hybrid_io import SavedResult, export_result, save_result

from ._figure import draw_fields, save_figure
from ._krige_report import draw_maps
from ._options import Options
from ._section import draw_velocity
from ._summary import Summary, jsonable
from ._terminal import terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def record(
    command: str,
    options: Options,
    result: hc.Result,
    summary: Summary,
    *,
    grid: hc.Grid | None = None,
    labels: Mapping[str, str] | None = None,
    fields: Mapping[str, hc.Array] | None = None,
    extras: Mapping[str, hc.Array] | None = None,
) -> SavedResult:
    """Gather all that is saved, plotted and exported. ``attrs.evolve`` can change any of it.

    Parameters
    ----------
    command, options, result, summary
        The command's name, and what it was given, found and has to say.
    grid : Grid, optional
        The cells of the solution. Without one, ``extras["points"]`` may say where its values lie.
    labels : mapping, optional
        Any of ``title``; ``quantity`` and ``unit`` of the solution; ``data`` and ``data_unit``;
        ``axis0`` to ``axis2`` and ``axis_unit``; ``orientation``, as for ``plot_field``; ``cmap``.
    fields : mapping, optional
        Further values for each cell, such as ``std``. They are exported and plotted too.
    extras : mapping, optional
        Other numeric arrays to save.
    """
    settings = options.settings()
    settings |= {k: v for k, v in summary.values.items() if k in (*settings, "mean")}
    warnings = tuple(dict.fromkeys([*terminal().warnings, *result.warnings]))
    return SavedResult(
        command=command,
        solution=result.solution,
        grid=grid,
        regularization=result.regularization,
        iterations=result.iterations,
        converged=result.converged,
        stop_reason=result.stop_reason,
        misfit=result.misfit,
        effective_parameters=result.effective_parameters,
        noise_scale=result.noise_scale,
        noise_level=result.noise_level,
        history=result.history,
        criterion=result.criterion,
        warnings=warnings,
        data=result.problem.data,
        predicted=result.problem.forward.apply(result.solution).copy(),
        settings=jsonable(settings),
        summary={"command": command, **summary.values, "warnings": list(warnings)},
        summary_lines=tuple(summary.lines),
        labels=dict(labels or {}),
        fields=dict(fields or {}),
        extras=dict(extras or {}),
    )


def draw(saved: SavedResult) -> "Figure":
    """Draw the standard figure of a result."""
    return {"tomography": draw_velocity, "krige": draw_maps}.get(saved.command, draw_fields)(saved)


def report(options: Options, saved: SavedResult, *, wrote: Iterable[Path | None] = ()) -> None:
    """Write ``-o``, ``--export`` and ``--plot``, then print the summary.

    Parameters
    ----------
    options : Options
        What to write.
    saved : SavedResult
        From `record`.
    wrote : iterable of Path or None
        Files that the command wrote itself, to list with the others.
    """
    if options.output:
        save_result(options.output, saved)
    for path in options.export or ():
        export_result(path, saved)
    if options.plot:
        save_figure(draw(saved), options.plot)
    summary = Summary(list(saved.summary_lines), dict(saved.summary))
    paths = [str(p) for p in (options.output, *wrote, *(options.export or ()), options.plot) if p]
    if paths:
        summary.add("Wrote", ", ".join(paths), files=paths)
    summary.print(options.json)
