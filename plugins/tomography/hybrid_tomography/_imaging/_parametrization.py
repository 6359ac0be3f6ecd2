"""The scales on which a cell's unknown may stand for its slowness."""

from typing import Protocol

import attrs
import numpy as np
from scipy.special import wrightomega

import hybrid_core as hc

_LEAST_LINEAR, _MOST_LINEAR = 1e-6, 0.97  # the inverse needs some of each


class Parametrization(Protocol):
    """A map from unknowns to slowness. A change of 0.01 is about 1% of the usual slowness."""

    def slowness(self, cells: hc.Array) -> hc.Array: ...
    def rates(self, cells: hc.Array) -> hc.Array: ...
    def cells(self, slowness: hc.Array) -> hc.Array: ...


def _between_the_two(share: float) -> float:
    return min(max(share, _LEAST_LINEAR), _MOST_LINEAR)


@attrs.frozen
class Positive:
    """The unknown is p x + (1 - p) log x, where x is the slowness over the `usual` one.

    A refraction survey needs the logarithm, since its velocity may span an order of magnitude.
    Rays that hardly turn need the share p near 1. They can hardly see a slowness that is added to
    all the ground, which on a logarithmic scale makes every anomaly smaller, so the prior would add
    one. What is left of the logarithm keeps the slowness above 0.
    """

    usual: float
    share: float = attrs.field(converter=_between_the_two)

    def slowness(self, cells: hc.Array) -> hc.Array:
        p, q = self.share, 1 - self.share
        return np.asarray(self.usual * q / p * wrightomega(cells / q + np.log(p / q)))

    def rates(self, cells: hc.Array) -> hc.Array:
        slowness = self.slowness(cells)
        return slowness / (self.share * slowness / self.usual + 1 - self.share)

    def cells(self, slowness: hc.Array) -> hc.Array:
        x = slowness / self.usual
        return self.share * x + (1 - self.share) * np.log(x)


@attrs.frozen
class Signed:
    """For a change in slowness."""

    usual: float

    def slowness(self, cells: hc.Array) -> hc.Array:
        return self.usual * cells

    def rates(self, cells: hc.Array) -> hc.Array:
        return np.full(cells.size, self.usual)

    def cells(self, slowness: hc.Array) -> hc.Array:
        return slowness / self.usual
