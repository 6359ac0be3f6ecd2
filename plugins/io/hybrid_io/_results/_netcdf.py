"""NetCDF in the classic format, following the CF conventions 1.8."""

import io
from typing import Any

import numpy as np

import hybrid_core as hc

from ._crs import Crs
from ._layers import as_word, axis_names, axis_unit, distinct, layers
from ._saved import SavedResult

_ON_THE_GLOBE = ("longitude", "degrees_east"), ("latitude", "degrees_north")
# Spellings that are common in headings, and that UDUNITS does not read or reads as another unit.
_UNITS = {"°C": "degC", "C": "degC", "deg C": "degC", "°F": "degF", "°": "degree", "%": "percent"}


def netcdf(saved: SavedResult, grid: hc.Grid, crs: Crs | None) -> bytes:
    """One variable for each layer, with x as its last dimension. A gap is NaN."""
    from scipy.io import netcdf_file

    variables, axes = layers(saved), axis_names(saved, grid.ndim)
    names = distinct([*axes, *(layer.name for layer in variables), "crs", "x", "y"], _identifier)
    dimensions, (mapping, *on_the_map) = names[: grid.ndim], names[-3:]
    image = saved.labels.get("orientation") == "image"
    order = list(range(grid.ndim))[:: 1 if image else -1]
    memory = io.BytesIO()
    with netcdf_file(memory, "w", version=2) as file:

        def add(name: str, over: list[str], values: Any, /, **attributes: Any) -> None:
            variable = file.createVariable(name, "d" if over else "i", over)
            variable.data[...] = values
            _describe(variable, attributes)

        source = f"hybrid {saved.command}".strip()
        title, history = saved.labels.get("title", source), f"Written by {source}"
        _describe(file, {"Conventions": "CF-1.8", "title": title, "history": history})
        for axis, name in enumerate(dimensions):
            file.createDimension(name, grid.shape[axis])
            add(name, [name], grid.axes[axis], long_name=axes[axis], **_axis(saved, axis, crs))
        shared: dict[str, Any] = {"_FillValue": np.nan}
        if crs is not None:
            add(mapping, [], 0, **crs.mapping)
            shared["grid_mapping"] = mapping
        if "plane" in saved.extras:
            for name, start, step in zip(on_the_map, *saved.extras["plane"], strict=True):
                place = start + step * grid.axes[0]
                add(name, dimensions[:1], place, long_name=name, units=axis_unit(saved, 0))
            shared["coordinates"] = " ".join(on_the_map)
        for name, layer in zip(names[grid.ndim : -3], variables, strict=True):
            values = layer.values.reshape(grid.shape).transpose(order)
            described = {"long_name": layer.name, "units": _UNITS.get(layer.unit, layer.unit)}
            add(name, [dimensions[axis] for axis in order], values, **described, **shared)
        file.flush()
        return memory.getvalue()


def _identifier(name: str) -> str:
    word = as_word(name)
    return word if word[0].isalpha() else f"v{word}"


def _axis(saved: SavedResult, axis: int, crs: Crs | None) -> dict[str, str]:
    """What CF needs in order to know an axis for what it is."""
    assert saved.grid is not None
    unit, orientation = axis_unit(saved, axis), saved.labels.get("orientation", "map")
    if " since " in unit:
        calendar = "proleptic_gregorian"
        return {"axis": "T", "standard_name": "time", "units": unit, "calendar": calendar}
    if orientation == "section" and 0 < axis == saved.grid.ndim - 1:
        return {"axis": "Z", "positive": "down", "units": unit}
    if orientation == "image" or axis > 1:
        return {"units": unit}
    letter = "XY"[axis]
    if crs is None:
        return {"axis": letter, "units": unit}
    if crs.geographic:
        name, unit = _ON_THE_GLOBE[axis]
    else:
        name = f"projection_{letter.lower()}_coordinate"
        unit = "m" if crs.metres == 1 else f"{crs.metres!r} m"
    return {"axis": letter, "standard_name": name, "units": unit}


def _describe(target: Any, attributes: dict[str, Any]) -> None:
    """Set attributes. Left to itself, SciPy would round numbers to single precision."""
    for key, value in attributes.items():
        if not isinstance(value, str):
            setattr(target, key, np.asarray(value, dtype=float))
        elif value:
            setattr(target, key, value.encode(errors="replace"))
