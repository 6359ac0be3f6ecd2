import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class RunningSum(hc.ForwardModel):
    """Datum i is the sum of unknowns 0 to i, so solving differentiates noisy data."""

    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, self.count

    def apply(self, s: hc.Array) -> hc.Array:
        return np.cumsum(s)

    def adjoint(self, r: hc.Array) -> hc.Array:
        return np.cumsum(r[::-1])[::-1]
