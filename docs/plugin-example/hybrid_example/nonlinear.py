import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc


@attrs.frozen
class Transmission(hc.NonlinearModel):
    """Datum i is the share of light that passes layers 0 to i, whose absorptions are unknown."""

    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, self.count

    def linearize(self, s: hc.Array) -> tuple[hc.Array, LinearOperator]:
        light = np.exp(-np.cumsum(s) / self.count)
        slope = -light / self.count  # each Jacobian keeps its own
        return light, LinearOperator(
            self.shape,
            matvec=lambda x: slope * np.cumsum(x),
            rmatvec=lambda r: np.cumsum((slope * np.ravel(r))[::-1])[::-1],
            dtype=float,
        )
