"""Notice values that are directions, which cannot be averaged as numbers."""

import math
import warnings

import numpy as np

import hybrid_core as hc

from ._neighbours import nearest, tree_of
from ._readings import units
from ._sample import Sample

_TURNS = {"degrees": 360.0, "radians": 2 * math.pi}
_WHOLE = 0.9  # of a turn: the least that such values span, if they pass the point where it begins
_SHORTER = 0.25  # the mean square step between neighbours round the circle, over that as numbers


def check_for_directions(sample: Sample) -> None:
    """Warn if neighbours lie at the two ends of a circle's range, and so are alike on it."""
    values, low, high = sample.values, sample.values.min(), sample.values.max()
    for unit, turn in _TURNS.items():
        within = (low >= 0 and high <= turn) or max(-low, high) <= turn / 2
        if not within or high - low < _WHOLE * turn:
            continue
        places = (sample.points - sample.points[0]) / units(sample.points)
        steps = np.abs(values[nearest(tree_of(places), places, 2)] - values[:, None])
        if np.sum(np.minimum(steps, turn - steps) ** 2) < _SHORTER * np.sum(steps**2):
            warnings.warn(
                f"The values look like directions in {unit}: neighbours jump between about "
                f"{low:.3g} and {high:.3g}, and the map will point the opposite way between them. "
                "Krige their sine and their cosine instead.",
                hc.DataWarning,
                stacklevel=3,
            )
