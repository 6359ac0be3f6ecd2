"""The empirical variogram, and the model's over the same pairs of readings."""

import attrs
import numpy as np

import hybrid_core as hc

from ._model import Model
from ._readings import Readings

_MOST_PLACES = 1000  # a random share of more, whose half million pairs are plenty
_BINS, _FEWEST_BINS, _PAIRS_PER_BIN = 15, 4, 30  # thirty pairs is the textbook minimum
_REACH = 0.75  # the share of pairs used: the farthest join only the edges
_WIDENING = 2.5  # the power by which the pairs up to a bin grow; on a map, 2 gives equal widths
_ROUND = 1.2  # lengths within this ratio have no direction worth showing


@attrs.frozen(eq=False)
class Variogram:
    """Half the mean squared difference of pairs of readings, in bins of distance.

    The readings are transformed, and their trend is removed. Each array has a value for each bin.

    Attributes
    ----------
    distance : ndarray
        The mean distance of its pairs, in the units of the kernel's lengths.
    empirical, fitted : ndarray
        The semivariance of the readings, and what the model expects of those pairs, with noise.
    pairs : ndarray
        How many there are.
    direction : ndarray of int
        The row of `axes` that its pairs lie nearest to.
    axes : ndarray
        The kernel's principal axes, the longest first; or a row of zeros if it is isotropic.
    """

    distance: hc.Array
    empirical: hc.Array
    fitted: hc.Array
    pairs: hc.Array
    direction: np.ndarray
    axes: hc.Array

    @property
    def arrays(self) -> dict[str, hc.Array]:
        """The bins as five rows, and the axes, by the names that a saved result gives them."""
        rows = self.distance, self.empirical, self.fitted, self.pairs, self.direction
        return {"variogram": np.array(rows), "variogram_axes": self.axes}


def variogram(readings: Readings, model: Model, departures: hc.Array) -> Variogram:
    """Bins go by the rank of a distance, so that clustered readings show their short lags."""
    dimensions = readings.points.shape[1]
    first, second = np.triu_indices(min(len(readings), _MOST_PLACES), 1)
    lags, noise = readings.points[first] - readings.points[second], readings.variances(model.nugget)
    empirical = (departures[first] - departures[second]) ** 2 / 2
    sill = model.at_lags(np.zeros((1, dimensions)))[0]
    fitted = sill - model.at_lags(lags) + (noise[first] + noise[second]) / 2
    fitted += model.offset * (readings.group[first] != readings.group[second])
    # Pairs with a large stated error, or a limit that says little, would drown the others.
    weights = 1 / (sill + (noise[first] + noise[second]) / 2) ** 2
    _, rates, axes = np.linalg.svd(model.metric(dimensions))
    axes, distance, direction = axes[::-1], np.linalg.norm(lags, axis=1), np.zeros(len(lags), int)
    if rates[0] < _ROUND * rates[-1]:
        axes = np.zeros((1, dimensions))
    else:
        along = np.abs(lags @ axes.T)
        direction = np.argmax(along / np.maximum(along.max(axis=0), np.finfo(float).tiny), axis=1)
        distance = along[np.arange(len(lags)), direction]
    rows = []
    for axis in np.unique(direction):
        pairs = np.flatnonzero(direction == axis)
        pairs = pairs[np.argsort(distance[pairs])][: max(1, int(_REACH * len(pairs)))]
        bins = min(len(pairs), np.clip(len(pairs) // _PAIRS_PER_BIN, _FEWEST_BINS, _BINS))
        least = np.arange(1, bins) * min(_PAIRS_PER_BIN, len(pairs) // bins)
        ends = len(pairs) * (np.arange(1, bins) / bins) ** _WIDENING
        for each in filter(len, np.split(pairs, np.maximum(ends, least).astype(int))):
            means = (
                np.average(x[each], weights=weights[each]) for x in (distance, empirical, fitted)
            )
            rows.append([*means, len(each), axis])
    table = np.array(rows).T
    return Variogram(table[0], table[1], table[2], table[3], table[4].astype(int), axes)
