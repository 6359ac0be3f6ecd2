"""The kernels that `choose_prior` may pick, and how it moves among them."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_matern import GammaExponential, Matern

# With nothing known of the field, assume little: a prior that is rough and reaches far.
USUAL_NU = 1.0
USUAL_LENGTH = 0.25  # of the grid's longest side

# Smoother kernels gain little, and do great harm where the truth has an edge that no datum sees.
_NUS = (0.5, USUAL_NU, 1.5, 2.5)
_LONGEST = 2.0  # sides; beyond this a length only rescales the prior
_SHORTEST = 0.25  # cells; below this the cells are as good as independent
_MOST_STRETCH = 5  # doublings of one axis's length over the others'
_STRETCH_STRIDE = 2  # a factor of 2 between the axes is seldom worth having, so it moves by 4
# A move must gain the first number in log likelihood, plus the second for each effective
# parameter. Unequal lengths must earn more, since the pattern of the data can mimic them.
_TOLL, _TOLL_PER_PARAMETER = 0.5, 0.003
_AXES_TOLL, _AXES_TOLL_PER_PARAMETER = 4.0, 0.03


@attrs.frozen
class Rung:
    """A kernel, in steps from the first guess.

    Attributes
    ----------
    smoothness : int
        Its place among the values of nu.
    doublings : int
        Of the length.
    stretch : tuple of int
        Further doublings for each axis, the least of which is 0.
    """

    smoothness: int = _NUS.index(USUAL_NU)
    doublings: int = 0
    stretch: tuple[int, ...] = (0, 0, 0)


@attrs.frozen
class Ladder:
    """The kernels for one grid. `nu` and `length` are None unless the caller fixed them."""

    grid: hc.Grid
    make: Callable[[float, Any], hc.Kernel]
    nu: float | None
    length: float | tuple[float, ...] | None

    def kernel(self, rung: Rung) -> hc.Kernel:
        lengths = self._lengths(rung).tolist()
        length = tuple(lengths) if any(rung.stretch) else lengths[0]
        nu = _NUS[rung.smoothness] if self.nu is None else self.nu
        return self.make(nu, length if self.length is None else self.length)

    def toll(self, start: Rung, end: Rung, parameters: float) -> float:
        """The log likelihood that a move must gain, given the effective `parameters`."""
        axes = any(end.stretch) - any(start.stretch)
        return axes * (_AXES_TOLL + _AXES_TOLL_PER_PARAMETER * parameters)

    def climb(self, start: Rung, value: Callable[[Rung], float], parameters: float) -> Rung:
        """The rung to try after `start`, or `start` itself if none promises enough."""
        least = _TOLL + _TOLL_PER_PARAMETER * parameters

        def along_length(rung: Rung) -> Rung:
            for step in 1, -1:
                moved = False
                while self._allows(rung, other := _longer(rung, step)):
                    if value(other) <= value(rung):
                        break
                    rung, moved = other, True
                if moved:
                    break
            return rung

        # A smoother kernel suits a shorter length, so each smoothness gets its own best one.
        best = along_length(start)
        for step in 1, -1:
            while self._allows(
                best, other := attrs.evolve(best, smoothness=best.smoothness + step)
            ):
                if value(other := along_length(other)) <= value(best):
                    break
                best = other
            if best.smoothness != start.smoothness:
                break
        if best != start and value(best) < value(start) + least:
            best = start
        options = [best, *(rung for rung in self._stretched(best) if self._allows(best, rung))]
        if len(options) == 1:
            return best
        return max(options, key=lambda rung: value(rung) - self.toll(best, rung, parameters))

    def _stretched(self, rung: Rung) -> Iterator[Rung]:
        """Rungs with one axis longer or shorter beside the rest, and about the same mean length."""
        axes = [axis for axis, count in enumerate(self.grid.shape) if count > 1]
        if len(axes) < 2 or not isinstance(self.kernel(rung), Matern | GammaExponential):
            return
        for axis in axes[: 1 if len(axes) == 2 else None]:
            for sign in 1, -1:
                stretch = np.array(rung.stretch)
                stretch[axis] += sign * _STRETCH_STRIDE
                shift = int(stretch[axes].min())
                stretch[axes] -= shift
                doublings = rung.doublings + shift - sign * _STRETCH_STRIDE // 2
                # A length at the end of its range stays there, and the others give way.
                while self._lengths(Rung(0, doublings, tuple(stretch))).min() > self._longest:
                    doublings -= 1
                yield Rung(rung.smoothness, doublings, tuple(stretch.tolist()))

    def _allows(self, start: Rung, end: Rung) -> bool:
        """Whether `end` is in range, and is another kernel than `start`."""
        shortest = self._lengths(end).min()
        return (
            0 <= end.smoothness < len(_NUS)
            and max(end.stretch) <= _MOST_STRETCH
            and min(_SHORTEST * min(self.grid.spacing), self._lengths(start).min()) <= shortest
            and shortest <= self._longest
            and self.kernel(end) != self.kernel(start)
        )

    @property
    def _longest(self) -> float:
        return _LONGEST * longest_side(self.grid)

    def _lengths(self, rung: Rung) -> hc.Array:
        doublings = rung.doublings + np.array(rung.stretch[: self.grid.ndim])
        return np.asarray(USUAL_LENGTH * longest_side(self.grid) * 2.0**doublings)


def longest_side(grid: hc.Grid) -> float:
    """The grid's greatest extent along an axis."""
    return max(high - low for low, high in grid.bounds)


def _longer(rung: Rung, doublings: int) -> Rung:
    return attrs.evolve(rung, doublings=rung.doublings + doublings)
