"""The model, cell by cell, for spreadsheets and ParaView."""

import re
from pathlib import Path

import numpy as np

import hybrid_core as hc

from .._files import PathLike
from .._output import atomic_write
from .._tables._writer import write_csv
from ._saved import SavedResult, check_saved

_FORMATS = (".csv", ".vtk")


def check_export_format(path: Path) -> None:
    """Refuse a name whose suffix is not that of an export."""
    if path.suffix.lower() not in _FORMATS:
        raise hc.InputError(
            f"The format of {path} is not known. End its name in one of {', '.join(_FORMATS)}."
        )


def export_result(path: PathLike, saved: SavedResult) -> None:
    """Write the solution and its fields as CSV or as legacy VTK, by the suffix of `path`.

    Parameters
    ----------
    path : path
        The ``.csv`` or ``.vtk`` file to write, whole or not at all.
    saved : SavedResult
        What to write, with one row or cell for each value of its solution.
    """
    path = Path(path)
    check_export_format(path)
    check_saved(saved)
    fields = {saved.labels.get("quantity", "solution"): saved.solution, **saved.fields}
    if path.suffix.lower() == ".vtk":
        _write_vtk(saved, fields, path)
        return
    points = saved.extras.get("points") if saved.grid is None else saved.grid.points
    if points is None or len(points) != saved.solution.size:
        points = np.empty((saved.solution.size, 0))
    names = [saved.labels.get(f"axis{i}", f"axis{i}") for i in range(points.shape[1])]
    if "plane" in saved.extras:
        names += ["x", "y"]
        origin, direction = saved.extras["plane"]
        points = np.hstack([points, origin + points[:, :1] * direction])
    table = np.column_stack([points, *(np.ravel(values) for values in fields.values())])
    write_csv(path, [*names, *fields], (row.tolist() for row in table))


def _geometry(saved: SavedResult) -> tuple[list[str], tuple[int, ...]]:
    """The lines of VTK that say where the values lie, and the shape of a field."""
    count, grid, points = saved.solution.size, saved.grid, saved.extras.get("points", np.empty(0))
    if grid is None and len(points) == count:
        places = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).tolist()
        lines = ["DATASET POLYDATA", f"POINTS {count} double"]
        lines += [f"{x!r} {y!r} {z!r}" for x, y, z in places]
        lines += [f"VERTICES {count} {2 * count}", *(f"1 {i}" for i in range(count))]
        return [*lines, f"POINT_DATA {count}"], (count,)
    grid = grid if grid is not None and grid.size == count else hc.Grid(count)
    flat = 3 - grid.ndim
    return [
        "DATASET STRUCTURED_POINTS",
        "DIMENSIONS " + " ".join(map(str, [n + 1 for n in grid.shape] + [1] * flat)),
        "ORIGIN " + " ".join(map(repr, grid.origin + (0.0,) * flat)),
        "SPACING " + " ".join(map(repr, grid.spacing + (1.0,) * flat)),
        f"CELL_DATA {count}",
    ], grid.shape


def _write_vtk(saved: SavedResult, fields: dict[str, hc.Array], path: Path) -> None:
    geometry, shape = _geometry(saved)
    head = ["# vtk DataFile Version 3.0", "Written by hybrid", "ASCII", *geometry]
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding="ascii", newline="\n") as file,
    ):
        print(*head, sep="\n", file=file)
        for name, values in fields.items():
            word = re.sub(r"\W+", "_", name, flags=re.ASCII)[:200] or "solution"
            print(f"SCALARS {word} double 1", "LOOKUP_TABLE default", sep="\n", file=file)
            ordered = values.reshape(shape).ravel(order="F")  # VTK runs along x first
            ordered = np.nan_to_num(ordered)  # not every VTK reader takes "nan"
            file.writelines(f"{value!r}\n" for value in ordered.tolist())
