"""The names and units under which a result's arrays are exported."""

import re
from collections.abc import Callable, Iterable

import attrs
import numpy as np

import hybrid_core as hc

from ._saved import SavedResult

_IN_THE_SOLUTIONS_UNIT = ("std", "lower", "upper")
_LONGEST_WORD = 200  # VTK and NetCDF both stop at 256 characters


@attrs.frozen(eq=False)
class Layer:
    """One value for each cell, flat in C order."""

    name: str
    unit: str
    values: hc.Array


def layers(saved: SavedResult) -> list[Layer]:
    """The solution and then its fields. One that has the solution's name gets it as a prefix."""
    quantity, unit = saved.labels.get("quantity", "solution"), saved.labels.get("unit", "")
    found = [Layer(quantity, unit, np.ravel(saved.solution))]
    for name, values in saved.fields.items():
        own = saved.labels.get(f"{name}_unit", unit * (name in _IN_THE_SOLUTIONS_UNIT))
        clash = name.casefold() == quantity.casefold()
        found.append(Layer(f"{quantity}_{name}" if clash else name, own, np.ravel(values)))
    return found


def axis_names(saved: SavedResult, count: int) -> list[str]:
    return [saved.labels.get(f"axis{i}", f"axis{i}") for i in range(count)]


def axis_unit(saved: SavedResult, axis: int) -> str:
    return saved.labels.get(f"axis{axis}_unit", saved.labels.get("axis_unit", ""))


def as_word(name: str) -> str:
    """`name` in the letters, digits and underscores that VTK and NetCDF allow."""
    return re.sub(r"\W+", "_", name, flags=re.ASCII)[:_LONGEST_WORD] or "solution"


def distinct(names: Iterable[str], spell: Callable[[str], str] = str) -> list[str]:
    """`names` as `spell` writes them, with a number after any that would repeat another."""
    found: list[str] = []
    for name in map(spell, names):
        taken, candidate, number = {each.casefold() for each in found}, name, 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{name}_{number}"
        found.append(candidate)
    return found
