"""Lower and upper limits on the unknowns."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, refuse_complex
from ._errors import InputError

Bounds: TypeAlias = tuple[Array, Array]


def as_bounds(value: Any, size: int) -> Bounds | None:
    """Two read-only vectors of length `size`, or None if nothing is bounded."""
    if value is None:
        return None
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(
            "bounds must be a pair (lower, upper), each of which is None, a number or a vector. "
            "For values that are never negative, give bounds=(0, None)."
        )
    lower, upper = _side(value[0], "lower", -np.inf, size), _side(value[1], "upper", np.inf, size)
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        first = np.argmax(crossed)
        raise InputError(
            f"The bounds are crossed: no number lies between the lower, {lower[first]:g}, and the "
            f"upper, {upper[first]:g}, at index {first}. Give them as (lower, upper)."
        )
    return (lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None


def _side(value: Any, name: str, default: float, size: int) -> Array:
    refuse_complex(value, f"The {name} bound")
    try:
        vector = np.array(default if value is None else value, dtype=float).reshape(-1)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} bound must hold numbers only: {error}.") from None
    if vector.size not in (1, size):
        raise InputError(f"The {name} bound has {vector.size} values. Give one, or {size}.")
    if np.isnan(vector).any():
        raise InputError(
            f"The {name} bound is nan at index {np.argmax(np.isnan(vector))}. Where there is no "
            f"bound, give {default}."
        )
    return np.broadcast_to(vector[:1] if (vector == vector[:1]).all() else vector, size)


def clipped(s: Array, bounds: Bounds | None) -> Array:
    return s if bounds is None else np.clip(s, *bounds)


def at_bound(s: Array, bounds: Bounds | None) -> NDArray[np.bool_]:
    return np.zeros(s.size, bool) if bounds is None else (s <= bounds[0]) | (s >= bounds[1])
