"""Find and replace the named numbers in a kernel or covariance, however it is composed."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

import hybrid_core as hc

from ._kronecker import Kronecker
from ._trend import places_of

T = TypeVar("T")
Path = tuple[str | int, ...]

_RANGES = {"nu": (0.1, 50.0), "gamma": (0.1, 2.0)}


@attrs.frozen
class Parameter:
    """One number: where it is, its value, and the resolution, spacing and extent of its places."""

    name: str
    path: Path
    value: float
    reach: tuple[float, float, float] | None = None

    @property
    def range(self) -> tuple[float, float, float]:
        """The least value to try, the first guess and the greatest value."""
        if self.name == "length" and self.reach:
            least, spacing, extent = self.reach
            return least, min(max(self.value, spacing), 2 * extent), 100 * extent
        low, high = _RANGES.get(self.name, (self.value / 1e6, self.value * 1e6))
        return low, min(max(self.value, low), high), high


def find(node: Any, names: Collection[str], path: Path = ()) -> list[Parameter]:
    """The kernels' numbers that have one of `names`. Those of one per axis count singly."""
    found = []
    for key, child in _children(node):
        if not (isinstance(node, hc.Kernel) and key in names):
            found += find(child, names, (*path, key))
        elif isinstance(child, tuple):
            found += [Parameter(str(key), (*path, key, i), x) for i, x in enumerate(child)]
        else:
            found.append(Parameter(str(key), (*path, key), child))
    points = places_of(node) if isinstance(node, hc.Covariance) else None
    if points is not None:
        found = [attrs.evolve(each, reach=_reach(node, points, each.path[-1])) for each in found]
    return found


def require_known(node: Any, names: set[str]) -> None:
    """Raise unless each of `names` is one of the usual three or a positive field of a kernel."""
    found = find(node, names)
    if absent := names - {"length", "variance", "noise"} - {each.name for each in found}:
        raise hc.InputError(f"parameters has {min(absent)!r}, but no kernel has such a field.")
    if "rotation" in names:
        raise hc.InputError("A rotation is not learned here. Kriging learns one by default.")
    for each in found:
        hc.as_positive(each.value, f"To be learned, the first guess of {each.name}")


def replace(node: T, parameters: Sequence[Parameter], values: Iterable[float]) -> T:
    """`node` with new values for these parameters."""
    changes = {each.path: float(x) for each, x in zip(parameters, values, strict=True)}
    return _replace(node, changes)


def shares_of_variance(prior: hc.Covariance) -> list[Parameter]:
    """The variances that differ from a factor on the whole prior: all but one in each factor."""
    variances = find(prior, ["variance"])
    factors = [(), *_second_factors(prior)]
    firsts = [next((v for v in variances if v.path[: len(f)] == f), None) for f in factors]
    return [each for each in variances if each not in firsts]


def scaled(prior: hc.Covariance, factor: float) -> hc.Covariance:
    """`factor` times `prior`, shown in its kernels' variances if they can carry it."""
    seconds = list(_second_factors(prior))
    variances = [
        each
        for each in find(prior, ["variance"])
        if not any(each.path[: len(second)] == second for second in seconds)
    ]
    result = replace(prior, variances, [factor * each.value for each in variances])
    x = np.random.default_rng(0).standard_normal(prior.size)
    wanted = factor * prior.apply(x)
    tolerance = max(1e-9, 100 * prior.accuracy) * np.linalg.norm(wanted)
    return result if np.linalg.norm(result.apply(x) - wanted) <= tolerance else factor * prior


def _children(node: Any) -> list[tuple[str | int, Any]]:
    if isinstance(node, tuple):
        return list(enumerate(node))
    if isinstance(node, hc.Covariance) and hasattr(node, "kernel"):
        return [("kernel", node.kernel)]
    if isinstance(node, hc.Kernel | hc.Covariance) and attrs.has(type(node)):
        fields = attrs.fields(type(node))  # type: ignore[arg-type]
        return [(f.name, getattr(node, f.name)) for f in fields if f.init and f.alias == f.name]
    return []


def _replace(node: Any, changes: dict[Path, float]) -> Any:
    if not changes or () in changes:
        return changes.get((), node)
    new: dict[Any, Any] = {
        key: _replace(child, {path[1:]: x for path, x in changes.items() if path[0] == key})
        for key, child in _children(node)
    }
    if isinstance(node, tuple):
        return tuple(new.values())
    if isinstance(node, hc.Covariance) and "kernel" in new:
        return node.with_kernel(new["kernel"])
    return attrs.evolve(node, **new)


def _second_factors(node: Any, path: Path = ()) -> Iterator[Path]:
    if isinstance(node, Kronecker):
        yield (*path, "second")
    for key, child in _children(node):
        yield from _second_factors(child, (*path, key))


def _reach(
    prior: hc.Covariance, points: hc.Array, axis: str | int
) -> tuple[float, float, float] | None:
    extents = np.ptp(points, axis=0)
    axes = [axis] if isinstance(axis, int) else np.flatnonzero(extents).tolist()
    if not extents[axes].any():
        return None
    extent, grid = float(extents[axes].max()), getattr(prior, "grid", None)
    if isinstance(grid, hc.Grid):
        spacing = min(grid.spacing[i] for i in axes)
        return spacing / 4, spacing, extent
    spacing = extent / math.pow(len(points), 1 / np.count_nonzero(extents))
    return spacing / 1000, spacing, extent  # scattered points may lie in tight clusters
