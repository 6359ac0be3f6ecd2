"""Check what kriging is asked to do, before the work begins."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import Matern

from .._parameters import require_known
from .._suitable import require_map_projection
from ._readings import Readings

_LEAST_PLACES = 5  # the simplest model has a mean, a variance, a length, a smoothness and noise
_FEW_PLACES = 20  # a rule of thumb: four places for each of those
_ROUNDINGS = 4  # units in the last place, within which values count as equal


def check_request(points: hc.Array, nu: Any, kernel: Any, names: set[str], trend: Any) -> None:
    if points.shape[1] > 3:
        raise hc.InputError(
            f"points has shape {points.shape}. Give a row of one to three coordinates for each."
        )
    if not (trend is None or (isinstance(trend, str) and trend in ("constant", "linear"))):
        raise hc.InputError(
            "The trend must be constant or linear. For columns of your own, use learn with Points "
            "in Python."
        )
    if kernel is None:
        Matern(1.0 if nu is None else nu, 1.0)
        if names - {"noise", "nu"} != {"length", "variance"}:
            raise hc.InputError("To choose what is learned of a kernel, give the kernel too.")
    elif nu is not None:
        raise hc.InputError("nu and kernel are both given. Put nu in the kernel.")
    elif not (isinstance(kernel, hc.Kernel) and kernel.stationary):
        raise hc.InputError(
            f"kernel is {kernel!r}, but kriging needs a stationary Kernel. For any other, use "
            "learn with Points."
        )
    else:
        require_known(kernel, names)


def noise_std(noise: ArrayLike | None, count: int) -> hc.Array:
    std = hc.as_vector(1.0 if noise is None else noise, "noise")
    if std.size not in (1, count) or (std <= 0).any():
        raise hc.InputError(f"noise must be one standard deviation or {count}, each above 0.")
    return np.broadcast_to(std.copy(), count)


def varies(readings: Readings, values: hc.Array, learning: bool) -> bool:
    """Whether there is a field to model. Raises if it cannot be learned, and warns if barely."""
    if not learning and len(readings) > 1:
        return True
    if len(readings) < _LEAST_PLACES:
        raise hc.InputError(
            f"Kriging needs readings at {_LEAST_PLACES} or more different places to learn how the "
            f"field varies, and there are only {len(readings)}."
        )
    constant = np.ptp(values) <= _ROUNDINGS * np.spacing(np.abs(values).max())
    if constant or len(readings) < _FEW_PLACES:
        text = (
            f"Every value is {values[0]:g}, so that is predicted everywhere, with no spread."
            if constant
            else f"{len(readings)} places say little about how the field varies, so the spread may "
            "be too small."
        )
        warnings.warn(text, hc.DataWarning, stacklevel=3)
    return not constant


def check_solver(solver: Any) -> None:
    if solver is None:
        return
    if not isinstance(solver, hc.HybridSolver):
        raise hc.InputError(f"solver is {solver!r}. Give a HybridSolver, or None.")
    if getattr(solver, "refine", ()):
        raise hc.InputError("Kriging takes only lambda from a solver, so it cannot be refined.")
    require_map_projection(solver.projection)
