"""Trace rays, alone or shared among MPI ranks."""

from typing import Any, Protocol

import numpy as np

import hybrid_core as hc

from ._rays import StraightRays

_BYTES_PER_CROSSING = 36  # 12 to keep, and as much twice over to build


class Ranks(Protocol):
    """What is asked of `hybrid_mpi.Ranks`."""

    def share(self, count: int) -> slice: ...
    def stack(self, forward: Any) -> hc.ForwardModel: ...
    def any(self, flag: object) -> bool: ...


def shared_rays(grid: hc.Grid, ends: hc.Array, ranks: Ranks | None) -> hc.ForwardModel:
    """Return the model of all the rays, of which each rank traces and keeps its share."""
    sources, receivers = ends if ranks is None else ends[:, ranks.share(ends.shape[1])]
    crossings = (np.abs(receivers - sources) / grid.spacing).sum()
    if _BYTES_PER_CROSSING * crossings > hc.usable_memory():
        raise hc.InputError(
            f"The rays cross {crossings:.2g} cells in all, which is more than the memory can "
            "hold. Give a larger cell size."
        )
    rays = StraightRays(grid, sources, receivers)
    return rays if ranks is None else ranks.stack(rays)
