"""Check what kriging is asked to do, before the work begins."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import Matern

from .._map_checks import require_map_projection
from .._parameters import require_known
from ._box_cox import POWERS, Transform
from ._readings import Trend
from ._sample import Sample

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
            "The trend must be constant or linear. Give columns of your own as covariates."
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


def check_choices(transform: Any, outliers: Any) -> None:
    if transform not in (None, "auto", *POWERS):
        raise hc.InputError(f"The transform is {transform!r}. Give auto, {', '.join(POWERS)}.")
    if outliers not in (None, "auto", "keep"):
        raise hc.InputError(f"outliers is {outliers!r}. Give auto or keep.")


def check_degrees(points: hc.Array, where: Callable[[int], str]) -> None:
    if points.shape[1] < 2:
        raise hc.InputError("Places on the globe need two coordinates: longitude, then latitude.")
    if (wrong := (np.abs(points[:, :2]) > (360, 90)).any(axis=1)).any():
        row = int(wrong.argmax())
        raise hc.InputError(
            f"At {where(row)}, {points[row, 0]:g} and {points[row, 1]:g} are not a longitude and "
            "a latitude in degrees."
        )


def deviations(given: ArrayLike, name: str, count: int, zero: bool = False) -> hc.Array:
    """`count` standard deviations, from one or that many. They may be 0 if `zero`."""
    std = hc.as_vector(given, name)
    if std.size not in (1, count) or (std < 0 if zero else std <= 0).any():
        least = "0 or more" if zero else "above 0"
        raise hc.InputError(f"{name} must be one standard deviation or {count}, each {least}.")
    return np.broadcast_to(std.copy(), count)


def as_covariates(given: ArrayLike | None, count: int) -> hc.Array:
    if given is None:
        return np.zeros((count, 0))
    columns = hc.as_vector(np.ravel(given), "covariates")
    if np.shape(given)[:1] != (count,) or np.ndim(given) > 2:
        raise hc.InputError(
            f"covariates has shape {np.shape(given)}. Give a row for each of the {count} points."
        )
    return columns.reshape(count, -1)


def as_censored(given: ArrayLike | None, count: int) -> hc.Array:
    if given is None:
        return np.zeros(count)
    # True could mean either side, so it is not taken for 1.
    if (
        np.asarray(given).dtype == bool
        or np.shape(given) != (count,)
        or not np.isin(given, (-1, 0, 1)).all()
    ):
        raise hc.InputError(
            f"censored must be {count} numbers: -1 below a limit, 1 above one, and otherwise 0."
        )
    if np.all(given):
        raise hc.InputError("Every reading lies beyond a limit, so the field cannot be learned.")
    return np.array(given, dtype=float)


def as_bounds(given: Any, sample: Sample, where: Callable[[int], str]) -> tuple[Any, Any]:
    """The least and the greatest possible value, either of which may be None."""
    try:
        low, high = (
            None if x is None else float(x) for x in ((None, None) if given is None else given)
        )
    except (TypeError, ValueError):
        raise hc.InputError(f"bounds is {given!r}. Give two numbers, or None for either.") from None
    least, most = -np.inf if low is None else low, np.inf if high is None else high
    if not least < most:
        raise hc.InputError(f"The bounds are {least:g} and {most:g}. Give the lower one first.")
    if (beyond := (sample.values < least) | (sample.values > most)).any():
        raise hc.InputError(
            f"The bounds are {least:g} and {most:g}, but {sample.named(beyond, where)} lies beyond."
        )
    return low, high


def as_labels(given: Any, count: int) -> Any:
    """The name of the group of each of `count` rows, or None if no names are given."""
    if given is None or (isinstance(given, str) and given in ("auto", "none")):
        return None
    if np.shape(given) != (count,):
        raise hc.InputError(f"groups must be auto, none, or a name for each of the {count} points.")
    return np.asarray(given).astype(str)


def check_covariates(sample: Sample, trend: str | None) -> None:
    readings = sample.readings(Transform(), careful=False) if sample.covariates.size else None
    if readings and not Trend.over(readings.points, trend == "linear").determined_by(readings):
        raise hc.InputError(
            "A covariate is constant, or follows from the others and the trend. Leave it out."
        )


def varies(places: int, values: hc.Array, learning: bool) -> bool:
    """Whether there is a field to model. Raises if it cannot be learned, and warns if barely."""
    if not learning and places > 1:
        return True
    if places < _LEAST_PLACES:
        raise hc.InputError(
            f"Kriging needs readings at {_LEAST_PLACES} or more different places to learn how the "
            f"field varies, and there are only {places}."
        )
    constant = np.ptp(values) <= _ROUNDINGS * np.spacing(np.abs(values).max())
    if constant or places < _FEW_PLACES:
        text = (
            f"Every value is {values[0]:g}, so that is predicted everywhere, with no spread."
            if constant
            else f"{places} places say little about how the field varies, so the spread may "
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
