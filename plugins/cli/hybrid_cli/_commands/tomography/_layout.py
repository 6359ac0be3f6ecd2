"""The options for a survey's geometry."""

from pathlib import Path
from typing import Annotated

import attrs

import hybrid_core as hc
from hybrid_io import Survey, read_topography
from hybrid_tomography import Layout

from ..._options import limits, numbers, option

_EDGES = (
    "the least and the greatest of each coordinate in turn, with commas between. Any may be empty"
)

Extent = Annotated[
    str | None,
    option("XMIN,XMAX,...", "The grid's edges; any may be empty.  [default: as far as rays go]"),
]
Topography = Annotated[
    Path | None, option("FILE", "Points on the ground's surface.  [default: by the stations]")
]


def given(
    survey: Survey,
    targets: Survey | None,
    cell: str | None,
    extent: str | None,
    topography: Path | None,
    vertical: str | None,
) -> Layout:
    """Return what the files and these options say."""
    if vertical not in (None, "depth", "elevation"):
        raise hc.InputError(f"--vertical is {vertical!r}. Give depth or elevation.")

    def where(ray: int) -> str:
        if targets is not None and ray >= len(survey.rows):
            return targets.table.where(targets.rows[ray - len(survey.rows)])
        return survey.table.where(survey.rows[ray])

    upward = survey.upward if survey.vertical_is_stated or survey.axes == "xy" else None
    if vertical is not None:
        upward = vertical == "elevation"
        survey = attrs.evolve(survey, upward=upward)
    return Layout(
        cell=None if cell is None else numbers(cell, "--cell"),
        extent=limits(extent, "--extent", _EDGES),
        topography=None if topography is None else read_topography(topography, survey),
        cover=None if targets is None else (targets.sources, targets.receivers),
        upward=upward,
        geographic=survey.geographic,
        axes=survey.axes,
        where=where,
    )
