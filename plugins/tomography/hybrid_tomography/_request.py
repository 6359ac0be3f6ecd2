"""What `invert` was asked for, once that is checked."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc

from ._geometry._layout import Rays
from ._geometry._plan import Plan
from ._geometry._tracer import Ranks


@attrs.frozen(eq=False, kw_only=True)
class Request:
    """The arguments of `invert` that both of its models take, with the plan that was made."""

    rays: Rays
    times: hc.Array
    noise: Any
    plan: Plan
    mean: float | None
    kernel: hc.Kernel | Callable[..., hc.Kernel]
    covariance: Callable[[hc.Kernel, hc.Grid], Any]
    spread: bool
    solver: Callable[..., hc.HybridSolver]
    ranks: Ranks
    callback: Callable[[hc.Step], object] | None
    tell: Callable[[str], object]

    @property
    def usual_length(self) -> float:
        """That of the median ray."""
        return float(np.median(self.plan.lengths(self.rays)))

    @property
    def own(self) -> Rays:
        """The rays that this rank traces."""
        return self.rays.part(self.ranks.share(self.times.size))
