"""Trace a survey's rays as its plan calls for, alone or shared among MPI ranks."""

import weakref
from typing import Any, Protocol

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_rays import BentRays, StraightRays

from ._great_circles import great_circle_rays, great_circles
from ._layout import Rays
from ._plan import Plan

# For each cell that a straight line crosses: 12 to keep, and as much twice over to build. A bent
# ray touches twice as many cells, and a line search holds two sets.
_BYTES_PER_CROSSING = {False: 36, True: 144}


class Ranks(Protocol):
    """What is asked of `hybrid_mpi.Ranks`."""

    def share(self, count: int) -> slice: ...
    def stack(self, forward: Any) -> Any: ...
    def any(self, flag: object) -> bool: ...


class Alone:
    """The ranks of a process that has no others."""

    def share(self, count: int) -> slice:
        return slice(count)

    def stack(self, forward: Any) -> Any:
        return forward

    def any(self, flag: object) -> bool:
        return bool(flag)


@attrs.frozen(eq=False)
class Tracer:
    """Makes the model of any rays. `backward` searches for bent ones from their receivers."""

    plan: Plan
    bent: bool = False
    backward: bool = False

    def model(self, rays: Rays) -> hc.MatrixModel | BentRays:
        """Return the times of `rays` as a function of the slowness."""
        grid, ends = self.plan.grid, self.plan.ends(rays)
        crossings = (np.abs(ends[1] - ends[0]) / grid.spacing).sum()
        if _BYTES_PER_CROSSING[self.bent] * crossings > hc.usable_memory():
            raise hc.InputError(
                f"The rays cross {crossings:.2g} cells in all, which is more than the memory can "
                "hold. Give a larger cell size."
            )
        if self.plan.meridian is not None:
            return great_circle_rays(grid, ends)
        if not self.bent:
            return StraightRays(grid, ends[0], ends[1])
        first, last = ends[::-1] if self.backward else ends
        return BentRays(grid, first, last, self.plan.surface, self.plan.upward)

    def paths(self, rays: Rays, slowness: hc.Array) -> list[hc.Array]:
        """Return the points along each ray, from its source on."""
        if self.plan.meridian is not None:
            return list(great_circles(self.plan.ends(rays)))
        if self.bent and isinstance(model := self.model(rays), BentRays):
            return [path[::-1] if self.backward else path for path in model.paths(slowness)]
        return list(self.plan.ends(rays).swapaxes(0, 1))


class Paths:
    """The rays of `model` as they run through any slowness. Those still in use are not traced anew.

    Attributes
    ----------
    latest : MatrixModel or None
        Those that were last asked for.
    """

    def __init__(self, model: hc.MatrixModel | BentRays) -> None:
        self.model, self.latest = model, None
        self._traced: Any = weakref.WeakValueDictionary()

    @property
    def shape(self) -> tuple[int, int]:
        return self.model.shape

    def through(self, slowness: hc.Array) -> hc.MatrixModel | None:
        """Return the length of each ray in each cell, or None if no path is the quickest."""
        if not isinstance(self.model, BentRays):
            return self.model
        if (found := self._traced.get(key := slowness.tobytes())) is None:
            self.latest = None  # its memory is needed
            if (matrix := self.model.linearize(slowness)[1]) is None:
                return None
            self._traced[key] = found = hc.MatrixModel(matrix)
        self.latest = found
        return found
