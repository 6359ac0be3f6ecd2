"""The columns of a table of readings, and of the table of places at which to predict."""

import warnings
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc
from hybrid_io import Table, read_table

from ..._terminal import warn

_LONGITUDE, _LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}
_ERRORS = ("std", "sd", "stdev", "stddev", "stderr", "sigma", "uncertainty", "error", "err")


@attrs.frozen(eq=False)
class Names:
    """The columns that were asked for. `noise` is a column, a number, or "" for no errors.

    `groups` is a column, or "" for none.
    """

    coordinates: list[str]
    value: str
    covariates: list[str]
    noise: str
    groups: str = ""


@attrs.frozen(eq=False)
class Rows:
    """The usable `rows` of `table` as arrays. What the table does not hold is None."""

    table: Table
    rows: NDArray[np.intp]
    points: hc.Array
    values: hc.Array
    censored: NDArray[np.int8]
    covariates: hc.Array | None
    errors: hc.Array | None
    groups: NDArray[np.str_] | None

    def where(self, index: int) -> str:
        return self.table.where(int(self.rows[index]))


def split(text: str, flag: str, most: int | None = None) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not all(names) or len(names) > (most or len(names)):
        raise hc.InputError(f"{flag} is {text!r}. Name one to {most or 'several'} columns.")
    return names


def on_the_globe(table: Table, coordinates: list[str]) -> list[int] | None:
    """The order that puts longitude and latitude first, if `coordinates` has both by name."""
    names = [table.names[table.column(name)].casefold() for name in coordinates]
    words = [set(name.replace("_", " ").replace(".", " ").split()) for name in names]
    found = [i for known in (_LONGITUDE, _LATITUDE) for i, x in enumerate(words) if x & known]
    if len(set(found)) != 2 or not (words[found[0]] & _LONGITUDE and words[found[1]] & _LATITUDE):
        return None
    sizes = [np.nanmedian(np.abs(table.values(coordinates[i]))) for i in found[:2]]
    if sizes[0] > 360 or sizes[1] > 90:  # metres, under the wrong names
        return None
    return found[:2] + [i for i in range(len(names)) if i not in found]


def error_column(table: Table, names: Names) -> str:
    """The heading of a column that is named as the value's standard deviation, or ""."""
    value = table.names[table.column(names.value)]
    taken = {table.column(name) for name in [*names.coordinates, names.value, *names.covariates]}
    for word in _ERRORS:
        for index, name in enumerate(table.names):
            spelled = name.casefold().replace(value.casefold(), "", 1).strip(" _.-")
            if index not in taken and word in (spelled, name.casefold()):
                return (table.given or table.headings)[index]
    return ""


def readings(table: Table, names: Names) -> Rows:
    """The rows that have a place, a value and every covariate."""
    wanted = [table.column(name) for name in [*names.coordinates, names.value, *names.covariates]]
    if len(set(wanted)) < len(wanted):
        raise hc.InputError(
            "--coordinates, --value and --covariates name one column twice. Name each once."
        )
    count = len(names.coordinates)
    table = table.allowing(limits=[wanted[count]], dates=wanted[:count])
    numbers, rows = table.numbers(wanted)
    values, sides = numbers[:, count], table.censored(wanted[count])[rows]
    errors = _errors(table, names.noise, table.units[wanted[count]], rows, values)
    covariates = numbers[:, count + 1 :] if names.covariates else None
    return Rows(
        table,
        rows,
        numbers[:, :count],
        values,
        sides,
        covariates,
        errors,
        _groups(table, names.groups, rows),
    )


def targets(path: Path, names: Names, columns: str | None, like: Table, typed: list[str]) -> Rows:
    """The rows of ``--at``, in the readings' units, with NaN where no value is given.

    If its own header does not serve, it is named by `columns`, or as the coordinates were `typed`.
    """
    table = read_table(path)
    if columns is not None and any(table.find(name) is None for name in typed):
        count = len(table.headings)
        table = table.named(typed if count == len(typed) else columns.split(",")[:count])
    table, count = table.like(like), len(typed)
    present = all(table.find(name) is not None for name in names.covariates)
    if not present:
        warn(f"{path} lacks a covariate, so they are kriged from the readings, less accurately.")
    numbers, rows = table.numbers([*names.coordinates, *names.covariates * present])
    values, sides = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=np.int8)
    if (known := table.find(names.value)) is not None:
        table = table.allowing(limits=[known])
        values, sides = table[known][rows], table.censored(known)[rows]
    noise, unit = names.noise * (names.noise in table), like.units[like.column(names.value)]
    errors = _errors(table, noise, unit, rows, values)
    groups = _groups(table, names.groups * (names.groups in table), rows)
    covariates = numbers[:, count:] if present and names.covariates else None
    return Rows(table, rows, numbers[:, :count], values, sides, covariates, errors, groups)


def other_columns(data: Rows, names: Names) -> dict[str, hc.Array]:
    """The complete numeric columns that were not asked for, by their headings."""
    table, found = data.table, {}
    asked = [*names.coordinates, names.value, *names.covariates, names.noise, names.groups]
    for index in set(range(len(table.names))) - {table.find(name) for name in asked}:
        try:
            with warnings.catch_warnings(action="ignore"):  # of a column that is not in use
                column = table[index][data.rows]
        except hc.InputError:
            continue
        if table.names[index] and np.isfinite(column).all():
            found[table.names[index]] = column
    return found


def _groups(table: Table, name: str, rows: NDArray[np.intp]) -> NDArray[np.str_] | None:
    """The text of the column `name`."""
    if not name:
        return None
    labels = np.array([cell.strip() for cell in table.cells[rows, table.column(name)].tolist()])
    if (empty := labels == "").any():
        raise hc.InputError(
            f"{table.where(int(rows[empty.argmax()]))} has no {name}. Name its group."
        )
    return labels


def _errors(
    table: Table, noise: str, unit: str, rows: NDArray[np.intp], values: hc.Array
) -> hc.Array | None:
    """The stated standard deviations in `unit`. A column in per cent is relative."""
    if not noise:
        return None
    if noise not in table and noise[0] in "0123456789.-":
        try:
            return np.full(len(rows), hc.as_positive(float(noise), "--noise"))
        except ValueError:
            raise hc.InputError(
                f"--noise is {noise!r}. Give a column, or a number above 0."
            ) from None
    column = table.column(noise)
    if table.units[column] == "%" != unit:
        errors = table[column][rows] * np.abs(values) / 100
    else:
        errors = table.converted(column, unit)[column][rows]
    if (errors < 0).any():
        raise hc.InputError(
            f"{table.where(int(rows[np.argmax(errors < 0)]))}: the standard deviation in {noise!r} "
            "is negative. If that column is something else, give --noise none."
        )
    if (lacking := np.isnan(errors)).all():
        return None
    if lacking.any():
        warn(
            f"{lacking.sum()} rows have no {noise}, the first at "
            f"{table.where(int(rows[lacking.argmax()]))}. They are given the median of the rest."
        )
    return np.where(lacking, np.nanmedian(errors), errors)
