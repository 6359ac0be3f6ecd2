"""Notice points that lie on a regular lattice, although their coordinates were rounded."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from ._readings import Indices

# The FFT pays for empty cells too. A lattice may be 4% full while its vectors take 32 MiB or less,
# and beyond that must be a third full.
_MOST_CELLS_PER_POINT, _MOST_CELLS_PER_POINT_IF_LARGE = 25, 3
_MOST_SPARSE_CELLS = 2**22
# Finding the step; these three are empirical. A gap this many times the next smaller one may be
# the first that rounding did not make, and this many such jumps are tried.
_JUMP, _MOST_JUMPS = 50, 3
_MARGIN = 1.5  # on a step or a miss: halfway to the next whole multiple
# How far a coordinate may miss its node, in steps: this much always, and up to that much if its
# digits explain it. Rounding moves it half a unit of its last digit, and the fit by up to 5/6.
_ANY_MISS, _MOST_MISS, _DIGIT_MISS = 0.005, 0.15, 1.35
_EXACT = 1e-6  # of a step or of a digit: a miss that is only floating-point error
_FLAT_SLACK = 1e-9  # the same along an axis of one node, whose step is borrowed from another
_FLOAT_SLACK = 1e-5  # points that share a node so closely differ only by floating-point error
_MOST_DIGITS = 9  # beyond them, floating-point error comes near to _EXACT


@attrs.frozen(eq=False)
class Lattice:
    """A grid whose cell centres hold the points, each within `slack` cells along each axis."""

    grid: hc.Grid
    slack: hc.Array

    @classmethod
    def find(cls, points: hc.Array) -> "Lattice | None":
        """The lattice of `points`, unless there is none or it is nearly empty."""
        sparse = min(_MOST_CELLS_PER_POINT * len(points), _MOST_SPARSE_CELLS)
        most = max(_MOST_CELLS_PER_POINT_IF_LARGE * len(points), sparse)
        axes = [axis for values in points.T if (axis := _regular_axis(np.unique(values), most))]
        if not len(axes) == points.shape[1] <= 3 or math.prod(axis[0] for axis in axes) > most:
            return None
        counts, steps, starts, slack = np.array(axes).T
        steps[counts == 1] = steps.max() or 1.0
        return cls(hc.Grid(counts.tolist(), steps, starts - steps / 2), slack)

    def position(self, points: hc.Array) -> hc.Array:
        """Coordinates in cells, counted from the first centre."""
        return (points - self.grid.origin) / self.grid.spacing - 0.5

    def holds(self, points: hc.Array) -> NDArray[np.bool_]:
        """Which points are nodes of the lattice, extended as far as need be."""
        position = self.position(points)
        return np.asarray((np.abs(position - np.round(position)) <= self.slack).all(axis=1))

    def snapped(self, points: hc.Array) -> hc.Array:
        """`points`, with those that are nodes but for rounding moved onto them."""
        nodes = self.grid.origin + (np.round(self.position(points)) + 0.5) * self.grid.spacing
        return np.where(self.holds(points)[:, None], nodes, points)

    def separates(self, points: hc.Array) -> bool:
        """Whether distinct `points` have nodes of their own. Tight clusters would share one."""
        cells = np.ravel_multi_index(tuple(self.cells(points).T), self.grid.shape, mode="clip")
        return self.slack.max() < _FLOAT_SLACK or len(np.unique(cells)) == len(points)

    def scaled(self, factors: hc.Array) -> "Lattice":
        """The lattice of the points times `factors`."""
        grid = self.grid
        return Lattice(
            hc.Grid(grid.shape, factors * grid.spacing, factors * grid.origin), self.slack
        )

    def cells(self, points: hc.Array) -> Indices:
        return np.round(self.position(points)).astype(np.intp)


def _regular_axis(values: hc.Array, most: int) -> tuple[int, float, float, float] | None:
    """The count, step, start and slack of an even spacing that explains sorted `values`."""
    if len(values) == 1:
        return 1, 0.0, values[0], _FLAT_SLACK
    offsets, gaps = values - values[0], np.diff(values)
    sizes = np.sort(gaps)
    # The step is the least gap, or the least that is far above those made by rounding.
    jumps = sizes[1:][sizes[1:] > _JUMP * sizes[:-1]]
    for guess in (sizes[0], *jumps[:_MOST_JUMPS]):
        if offsets[-1] > _MARGIN * most * guess:
            continue
        step = gaps[(gaps >= guess) & (gaps < _MARGIN * guess)].mean()
        index = np.append(0, np.cumsum(np.round(gaps / step)))
        step, start = np.polyfit(index, offsets, 1)
        miss = np.abs(offsets - start - step * index).max() / step
        if miss <= max(_ANY_MISS, min(_DIGIT_MISS * _last_digit(values) / step, _MOST_MISS)):
            return int(index[-1]) + 1, step, values[0] + start, _MARGIN * miss + _EXACT
    return None


def _last_digit(values: hc.Array) -> float:
    """The rounding that the largest of `values` show, as decimals or as single precision."""
    top = 10.0 ** math.floor(math.log10(np.abs(values).max()))
    large = values[np.abs(values) >= top]
    for unit in top / 10.0 ** np.arange(_MOST_DIGITS):
        if np.abs(large / unit - np.round(large / unit)).max() < _EXACT:
            return float(unit)
    return float(np.spacing(np.float32(top * 10))) if (values == values.astype("f4")).all() else 0.0
