"""The table of known motion."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

import hybrid_core as hc

from .._files import PathLike
from .._tables._numbers import is_number
from .._tables._reader import read_table
from .._tables._table import Table, excerpt

_RIGHT = ("dx", "x", "shift x", "x shift", "tx", "offset x", "x offset", "delta x", "Δx", "right")
_DOWN = ("dy", "y", "shift y", "y shift", "ty", "offset y", "y offset", "delta y", "Δy", "down")
_ANGLE = ("angle", "rotation", "rot", "theta", "θ", "degrees", "angle deg", "rotation deg")
_RADIANS = ("radians", "angle rad", "rotation rad", "theta rad")
_FRAME = ("frame", "file", "filename", "name", "image", "page", "index", "frame number")


def read_motion(
    path: PathLike, names: Sequence[str], columns: str | Sequence[str] | None = None
) -> hc.Array:
    """Read the known motion of frames from a table with the columns dx, dy and perhaps angle.

    Parameters
    ----------
    path : path
        The table. Its rows are matched to frames by a column of file names, by the order of a
        column of frame numbers, or else in turn.
    names : sequence of str
        The frames, as `Frames.names` gives them.
    columns : str or sequence of str, optional
        As for `read_table`.

    Returns
    -------
    ndarray
        Pixels down, pixels to the right and degrees, of shape (frames, 3). A frame that lacks any
        of them has NaN.
    """
    table = read_table(path, columns)
    used = [table.column(*_DOWN), table.column(*_RIGHT)]
    for column in used:
        if not re.fullmatch(r"|px|pix(els?)?", table.units[column], re.IGNORECASE):
            raise hc.InputError(
                f"{path} gives shifts in {excerpt(table.units[column])}. Give them in pixels."
            )
    angle = table.find(*_ANGLE, *_RADIANS)
    if angle is not None and np.isnan(table.values(angle)).all():
        angle = None
    values, rows = table.numbers(used if angle is None else [*used, angle])
    motion = np.full((len(table), 3), np.nan)
    motion[rows] = np.pad(values, [(0, 0), (0, 3 - values.shape[1])])
    if angle is not None and (
        table.units[angle].lower().startswith("rad") or table.find(*_RADIANS) == angle
    ):
        motion[:, 2] = np.degrees(motion[:, 2])
    return motion[_rows(table, names)]


def _rows(table: Table, names: Sequence[str]) -> Sequence[int]:
    """The row of each frame: by its file's name, by the order of frame numbers, or in turn."""
    found = (table.find(spelling) for spelling in _FRAME)
    labels = {c: table.cells[:, c].tolist() for c in found if c is not None}
    texts = [column for column, cells in labels.items() if not all(map(is_number, cells))]
    if texts and not re.search(
        r", (page|frame) \d+$", names[0]
    ):  # the pages of a stack share one name
        return [_row_named(name, labels[texts[0]], table.path) for name in names]
    if len(table) != len(names):
        raise hc.InputError(
            f"{table.path} has {len(table)} rows for {len(names)} frames. Give one row for each "
            "frame, the first included, or a column file that names them."
        )
    if not (counters := [column for column in labels if column not in texts]):
        return range(len(table))
    numbers = table.values(counters[0])
    if len(set(numbers)) < len(numbers):
        raise hc.InputError(f"{table.path} gives a frame number twice. Give each frame one row.")
    return np.argsort(numbers).tolist()


def _row_named(name: str, cells: list[str], path: Path) -> int:
    file = Path(name)
    wanted = (file.name.casefold(), file.stem.casefold())
    rows = [i for i, cell in enumerate(cells) if PureWindowsPath(cell).name.casefold() in wanted]
    if len(rows) != 1:
        raise hc.InputError(f"{path} has {len(rows)} rows for {name}. Give each frame one row.")
    return rows[0]
