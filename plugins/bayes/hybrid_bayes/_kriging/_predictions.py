"""What a kriging returns."""

import attrs
import numpy as np

import hybrid_core as hc

from .._posterior import Prediction
from ._readings import Indices


@attrs.frozen(eq=False)
class Kriged(Prediction):
    """A `Prediction`, with the ends of each 95% interval, and the median.

    After a transform the interval is lopsided, and the median lies below the mean.
    """

    lower: hc.Array
    upper: hc.Array
    median: hc.Array

    @classmethod
    def of(cls, rows: hc.Array) -> "Kriged":
        mean, std, lower, upper, median = rows
        return cls(mean, std, np.zeros(len(mean)), lower, upper, median)


@attrs.frozen(eq=False)
class Validation:
    """Readings as the others predict them.

    Attributes
    ----------
    rows : ndarray of int
        Which readings were left out in turn, alone or with their groups.
    observed : ndarray
        Their values.
    predicted : Kriged
        What was predicted for each, noise included.
    nearer : float
        The spread on the map over that of these predictions. A group that is left out leaves a
        wider gap than the map has. Without groups it is 1.
    """

    rows: Indices
    observed: hc.Array
    predicted: Kriged
    nearer: float = 1.0

    @property
    def rms(self) -> float:
        """The root mean square error."""
        return float(np.sqrt(np.mean((self.observed - self.predicted.mean) ** 2)))

    @property
    def map_rms(self) -> float:
        """The error to expect of a new reading on the map: `rms` times `nearer`."""
        return self.rms * self.nearer

    @property
    def cover(self) -> float:
        """The share of readings within their 95% intervals."""
        low, high = self.predicted.lower, self.predicted.upper
        return float(np.mean((low <= self.observed) & (self.observed <= high)))

    @property
    def arrays(self) -> dict[str, hc.Array]:
        """Rows of the values, the means and the intervals' ends, and the medians, as saved."""
        found = self.predicted
        rows = np.array([self.observed, found.mean, found.lower, found.upper])
        return {"validation": rows, "validation_median": found.median}
