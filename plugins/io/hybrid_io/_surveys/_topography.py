"""Read the ground's surface for a survey."""

import numpy as np

import hybrid_core as hc

from .._files import PathLike
from .._tables._reader import read_table
from .._tables._table import listing
from ._headings import Column, conversion, coordinates
from ._survey import Survey


def read_topography(path: PathLike, survey: Survey) -> hc.Array:
    """Read points on the ground's surface, in the coordinates and the unit of `survey`.

    The table has a column for each of the survey's coordinates, such as ``x,z`` or
    ``Easting,Northing,Elevation``. Without a header, they are its only columns, in that order.

    Returns
    -------
    ndarray
        Of shape (k, dimensions), for the ``topography`` of `hybrid_tomography.Layout`.
    """
    table, count = read_table(path), len(survey.axes)
    found = coordinates(table)
    if count == 2 and len(found) == 2 and "x" in found:  # some programs call the vertical y
        found = {"x": found["x"], survey.axes[1]: found.get("z") or found["y"]}
    if not any(table.headings) and len(table.headings) == count:
        found = {axis: Column(index, "", "") for index, axis in enumerate(survey.axes)}
    if set(found) != set(survey.axes):
        raise hc.InputError(
            f"{table.path} needs a column for each of {', '.join(survey.axes)}, as the survey has "
            f"them, and for no other coordinate. {listing(table, advise=False)}"
        )
    columns = [found[axis] for axis in survey.axes]
    if columns[-1].is_depth if survey.upward else columns[-1].is_elevation:
        taken = "elevations" if survey.upward else "depths"
        raise hc.InputError(
            f"{table.path} has {table.labels[columns[-1].index]!r}, but the stations of "
            f"{survey.table.path} are taken to have {taken}. Give both the same, or say which way "
            "the survey's point with --vertical."
        )
    values = table.numbers([column.index for column in columns])[0]
    return np.asarray(values * [conversion(x.unit, survey.length_unit, table) for x in columns])
