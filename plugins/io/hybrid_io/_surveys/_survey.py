"""Read and check a travel-time survey."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from .._files import PathLike, warn
from .._matrices._matlab import is_matlab
from .._matrices._readers import read_matrix
from .._matrices._source import ArraySource
from .._tables._table import COLUMNS, Table, column_names, listing
from .._tables._units import split_unit
from ._formats import survey_table
from ._headings import Column, conversion, recognise
from ._repeats import check_repeats


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Survey:
    """The usable rays of a file, as `read_survey` and `read_targets` return them.

    Attributes
    ----------
    ends : ndarray
        `sources` and `receivers` together, of shape (2, m, dimensions).
    times : ndarray
        Of shape (m,). NaN where a ray that is only to be predicted has none.
    noise : ndarray, NoiseCovariance or None
        What the file states of the errors: each time's standard deviation, or their covariance.
    axes : str
        Which of x, y and z the coordinates are, such as "xz".
    upward : bool
        Whether the last coordinate increases upward.
    vertical_is_stated : bool
        Whether a heading says so. If not, a z is an elevation only if its mean is negative.
    geographic : bool
        Whether the coordinates are longitude and latitude, in degrees.
    differences : bool
        Whether the times were read as differences between two surveys.
    length_unit, time_unit : str
        The units of all the coordinates, and of the times and the noise; "" if none is stated.
    renamed : dict
        The heading of each column that was used under another name, by that standard name.
    table : Table
        The file.
    rows : ndarray of int
        The row of `table` that each ray came from.
    file_time_scale : float
        Multiply a time by this to have it in the unit of the file's own column, as when writing
        predictions beside it. It is 1 unless `read_targets` converted the times.
    """

    ends: hc.Array
    times: hc.Array
    noise: hc.Array | hc.NoiseCovariance | None = None
    axes: str
    upward: bool
    vertical_is_stated: bool = False
    geographic: bool = False
    differences: bool = False
    length_unit: str
    time_unit: str
    renamed: dict[str, str]
    table: Table
    rows: NDArray[np.intp]
    file_time_scale: float = 1.0

    @property
    def sources(self) -> hc.Array:
        """The source of each ray, of shape (m, dimensions)."""
        return self.ends[0]

    @property
    def receivers(self) -> hc.Array:
        """The receiver of each ray, of shape (m, dimensions)."""
        return self.ends[1]

    @property
    def lengths(self) -> hc.Array:
        """The distance between the ends of each ray, in the units of the coordinates."""
        return np.linalg.norm(self.ends[1] - self.ends[0], axis=1)

    def __repr__(self) -> str:
        return f"<Survey of {self.times.size:,} rays in {', '.join(self.axes)}: {self.table.path}>"

    def which(self, faulty: NDArray[np.bool_]) -> str:
        """Return words such as ``3 of 81 rays, the first at a.csv, line 7`` for a mask of rays."""
        first = self.table.where(self.rows[faulty.argmax()])
        return f"{faulty.sum()} of {faulty.size} rays, the first at {first}"


def read_survey(
    path: PathLike,
    columns: str | Sequence[str] | None = None,
    *,
    noise_covariance: PathLike | None = None,
    differences: bool = False,
) -> Survey:
    """Read a travel-time survey from a table, a pyGIMLi ``.sgt`` file or a MATLAB file.

    Parameters
    ----------
    path : path
        The file. Its columns are known by their usual spellings.
    columns : str or sequence of str, optional
        What each column holds, in order, if the header does not say: any of sx, sy, sz, rx, ry,
        rz, t and std, or ``-`` to skip one.
    noise_covariance : path, optional
        A full covariance of the errors: a file, ``"FILE:NAME"``, or a variable of a MATLAB survey.
    differences : bool
        The times are those of a later survey less those of an earlier one, so any sign is allowed.

    Raises
    ------
    InputError
        If a column is lacking or ambiguous, or a ray is impossible. The message gives its line.

    Warns
    -----
    DataWarning
        If rows are left out, a position is doubtful, or repeated rays disagree.
    """
    table = survey_table(Path(path))
    table = table if columns is None else table.named(columns)
    found = recognise(table)
    axes = _axes(table, found, needs=["t"])
    places, time, std = (
        [found[end + axis] for end in "sr" for axis in axes],
        found["t"],
        found.get("std"),
    )
    if std is not None and np.isnan(table.values(std.index)).all():
        warn(f"The column of errors in {table.path} is empty, so it is taken to state none.")
        std = None
    values, rows = table.numbers([column.index for column in [*places, time, std] if column])
    geographic = _is_geographic(table, places)
    length_unit = "" if geographic else next((column.unit for column in places if column.unit), "")
    ends, times = _ends(values, places, length_unit, table), values[:, len(places)]
    if (idle := (ends[0] == ends[1]).all(axis=1)).any() and not idle.all():
        warn(
            f"Left out {idle.sum()} of {idle.size} rays whose source equals the receiver, "
            f"the first at {table.where(rows[idle.argmax()])}."
        )
        values, rows, ends, times = values[~idle], rows[~idle], ends[:, ~idle], times[~idle]
    noise: Any = None
    if std is not None:
        scale = np.abs(times) / 100 if std.unit == "%" else conversion(std.unit, time.unit, table)
        noise = values[:, -1] * scale
    if noise_covariance is not None:
        noise = _covariance(noise_covariance, table, rows, noise)
    survey = Survey(
        ends=ends,
        times=times,
        noise=noise,
        axes=axes,
        upward=_upward(table, places, axes, ends),
        vertical_is_stated=any(c.is_elevation or c.is_depth for c in _verticals(places)),
        geographic=geographic,
        differences=differences,
        length_unit="km" if geographic else length_unit,
        time_unit=time.unit,
        renamed=_renamed(table, found),
        table=table,
        rows=rows,
    )
    _check(survey)
    check_repeats(table, rows, ends, times, [column.index for column in found.values()])
    if not geographic and (long := survey.lengths > 20 * np.percentile(survey.lengths, 90)).any():
        warn(f"The length is over 20 times the usual in {survey.which(long)}. Check the positions.")
    return survey


def read_targets(
    path: PathLike, fitted: Survey, columns: str | Sequence[str] | None = None
) -> Survey:
    """Read the rays to be predicted, in the units of `fitted`. They need no times.

    Parameters
    ----------
    path : path
        The file, in any format that `read_survey` takes.
    fitted : Survey
        The survey that the model is fitted to.
    columns : str or sequence of str, optional
        What `fitted` was read with. It names the columns of this file too, unless that has a
        header unlike the other's.
    """
    table = survey_table(Path(path))
    width = len(table.headings)
    if columns and (not any(table.headings) or table.headings == fitted.table.headings[:width]):
        table = table.named(column_names(columns)[:width])
    found = recognise(table)
    axes = _axes(table, found, needs=[])
    if len(axes) != len(fitted.axes):
        raise hc.InputError(
            f"{path} has the coordinates {', '.join(axes)}, but {fitted.table.path} has "
            f"{', '.join(fitted.axes)}. Give both the same."
        )
    places = [found[end + axis] for end in "sr" for axis in axes]
    if _is_geographic(table, places) != fitted.geographic:
        raise hc.InputError(
            f"Only one of {path} and {fitted.table.path} has longitudes and latitudes. Give both "
            "the same coordinates."
        )
    values, rows = table.numbers([column.index for column in places])
    times = np.full(len(rows), np.nan)
    if time := found.get("t"):
        times = table[time.index][rows] * conversion(time.unit, fitted.time_unit, table)
        if not fitted.differences:
            times[times <= 0] = np.nan  # a placeholder for a ray that was not measured
    ends = _ends(values, places, "" if fitted.geographic else fitted.length_unit, table)
    stated = fitted.vertical_is_stated and any(
        c.is_elevation or c.is_depth for c in _verticals(places)
    )
    if stated and _upward(table, places, axes, ends) != fitted.upward:
        raise hc.InputError(
            f"One of {path} and {fitted.table.path} has depths, and the other elevations. Give "
            "both the same."
        )
    scale = conversion(fitted.time_unit, time.unit if time else "", table)
    targets = attrs.evolve(fitted, ends=ends, times=times, noise=None, table=table, rows=rows)
    _check(attrs.evolve(targets, times=np.ones(len(rows))))
    return attrs.evolve(targets, renamed=_renamed(table, found), file_time_scale=scale)


def _axes(table: Table, found: dict[str, Column], needs: list[str]) -> str:
    axes = "".join(axis for axis in "xyz" if f"s{axis}" in found or f"r{axis}" in found)
    axes = axes if len(axes) > 1 else "xz"
    wanted = [end + axis for end in "sr" for axis in axes] + needs
    if lacking := ["t (the time)" if role == "t" else role for role in wanted if role not in found]:
        raise hc.InputError(
            f"{table.path} names no column for {', '.join(lacking)}. "
            f"{listing(table, advise=False)} Say what its {len(table.headings)} columns hold, in "
            'order, as in --columns sx,sz,rx,rz,t,std (in Python, columns="sx,sz,rx,rz,t,std").'
        )
    return axes


def _verticals(places: list[Column]) -> tuple[Column, Column]:
    """The last coordinate of the source and of the receiver."""
    return places[len(places) // 2 - 1], places[-1]


def _upward(table: Table, places: list[Column], axes: str, ends: hc.Array) -> bool:
    """Whether the last coordinate points up. The y of a map does."""
    pair = _verticals(places)
    if any(c.is_depth for c in pair) and any(c.is_elevation for c in pair):
        first, second = (repr(table.labels[column.index]) for column in pair)
        raise hc.InputError(
            f"In {table.path}, one of {first} and {second} is a depth and the other an elevation. "
            "Give both as depths, or both as elevations."
        )
    return axes == "xy" or any(c.is_elevation for c in pair) or bool(ends[..., -1].mean() < 0)


def _is_geographic(table: Table, places: list[Column]) -> bool:
    angles = [column.is_angle for column in places]
    if any(angles) and not all(angles):
        other = table.labels[places[angles.index(False)].index]
        raise hc.InputError(
            f"{table.path} has longitudes or latitudes beside {other!r}. For a map, skip any depth "
            f"with {COLUMNS}; otherwise project the stations, and give them as x, y and z."
        )
    return all(angles)


def _renamed(table: Table, found: dict[str, Column]) -> dict[str, str]:
    used = {role: (table.given or table.headings)[column.index] for role, column in found.items()}
    return {role: text for role, text in used.items() if split_unit(text)[0].lower() != role}


def _ends(values: hc.Array, places: list[Column], unit: str, table: Table) -> hc.Array:
    scaled = values[:, : len(places)] * [conversion(c.unit, unit, table) for c in places]
    return np.stack(np.split(scaled, 2, axis=1))


def _covariance(
    text: PathLike, table: Table, rows: NDArray[np.intp], std: hc.Array | None
) -> hc.NoiseCovariance:
    source = ArraySource.parse(text)
    if not source.path.exists() and is_matlab(table.path):
        source = ArraySource(table.path, str(text))
    matrix = read_matrix(source, usual=["Ct", "Cd"])
    if matrix.shape != (len(table), len(table)):
        raise hc.InputError(f"{source} has shape {matrix.shape}, but there are {len(table)} rays.")
    matrix = matrix[rows][:, rows]
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    if std is not None and np.linalg.eigvalsh(matrix)[0] < 1e-10 * matrix.max():
        warn(
            f"{source} is singular, so it is taken as the correlated part of the noise, and the "
            "squares of the stated standard deviations are added to its diagonal."
        )
        matrix = matrix + np.diag(std**2)
    return hc.NoiseCovariance(matrix)


def _check(survey: Survey) -> None:
    if (vast := (np.abs(survey.ends) > 1e30).any(axis=(0, 2)) | (abs(survey.times) > 1e30)).any():
        raise hc.InputError(
            f"A value is over 1e30 in {survey.which(vast)}. If it marks a gap, remove the row."
        )
    faults = [(survey.lengths == 0, "The source equals the receiver", "Remove such rows")]
    if not survey.differences:
        advice = (
            "If the times are differences between two surveys, give --differences (in Python, "
            "differences=True). If such a row has no pick, remove it"
        )
        faults.append((survey.times <= 0, "The time is 0 or less", advice))
    if isinstance(survey.noise, np.ndarray):
        advice = f"Correct it, or skip the column with {COLUMNS}"
        faults.append((survey.noise <= 0, "The standard deviation is 0 or less", advice))
    for faulty, fault, advice in faults:
        if faulty.any():
            raise hc.InputError(f"{fault} in {survey.which(faulty)}. {advice}.")
