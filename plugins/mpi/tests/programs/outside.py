"""A covariance that knows only the core's public names, and splits its own product."""

import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class Walk(hc.Covariance):
    """Q[i, j] = step * (1 + min(i, j)). Each rank needs only the others' totals."""

    size: int
    step: float = 1.0
    gap: int = 0  # a fault: cells that are left to nobody
    dtype: type = float  # a fault: the type of the totals that are sent

    def apply(self, x):
        raise AssertionError("a split covariance is never applied whole")

    def split_product(self, rank, ranks, exchange):
        def totals(values):
            everyone = np.empty((ranks, 2))[:, :1]
            exchange([np.array([values.sum()], self.dtype)] * ranks, list(everyone))
            return everyone

        def product(x):
            tails = np.cumsum(x[::-1])[::-1] + totals(x)[rank + 1 :].sum()
            return self.step * (np.cumsum(tails) + totals(tails)[:rank].sum())

        first, end = (self.size * i**2 // ranks**2 for i in (rank, rank + 1))
        return slice(first + self.gap, end), product
