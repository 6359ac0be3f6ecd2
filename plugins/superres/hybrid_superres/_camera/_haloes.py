"""Measure a camera's sharpening by the haloes beside plain edges, which outlast compression."""

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from .._models._camera import Camera
from .._models._light import Light
from .._restoration._burst import Burst

_FACTOR, _AMOUNTS = 3, (0.25, 0.5, 0.75, 1, 1.5, 2, 3)
# Unsharpened frames show up to the second of these two overshoots, and so sharpening is undone down
# to that, if they are above the first.
_SHARPENED, _UNSHARPENED = 0.03, 0.01

# Distances from an edge, in frame pixels: a halo's crest, where it has faded, and beyond.
_CREST, _FADED, _BEYOND = 1.0, 2.5, 3.5
_SMOOTHING = 0.5  # pixels, before an edge's direction is taken
_STRONG = 0.8  # the quantile of slopes above which a ridge is taken for an edge
# A plain step keeps this share of its height where the haloes have faded, as a line does not, and
# is level to within this share beyond.
_KEPT, _LEVEL = 0.4, 0.15
_FEWEST = 30  # cells on plain steps; fewer may be one odd feature of the scene


def sharpening_by_haloes(burst: Burst) -> float:
    """The least sharpening that explains those of a grey `burst`."""

    def left(value: float) -> float:
        filmed = burst.through(Camera(sharpening=value), Light(), _FACTOR)
        return _halo(filmed.forward.crop(filmed.fused(np.ones(1))), _FACTOR)

    if left(0.0) < _SHARPENED:
        return 0.0
    return float(next((x for x in _AMOUNTS if left(x) < _UNSHARPENED), _AMOUNTS[-1]))


def _halo(image: hc.Array, factor: int) -> float:
    """Return the typical overshoot at plain steps over their height, or 0 if there are too few.

    Each step counts with the lesser of its two sides, since a scene may have a rim on one.
    """
    gradient = np.array(np.gradient(ndi.gaussian_filter(image, _SMOOTHING * factor)))
    steep = np.hypot(*gradient)
    strong = steep > np.quantile(steep, _STRONG)
    points, normals = np.array(np.nonzero(strong)), gradient[:, strong] / steep[strong]

    def sides(values: hc.Array, cells: float) -> hc.Array:
        """The values at this distance uphill, and the negatives of those downhill."""
        up, down = (
            ndi.map_coordinates(values, points + way * cells * normals, order=1, mode="nearest")
            for way in (1, -1)
        )
        return np.array([up, -down])

    crest, faded, beyond = (sides(image, x * factor) for x in (_CREST, _FADED, _BEYOND))
    near, height = crest.sum(axis=0), faded.sum(axis=0)
    plain = (np.abs(sides(steep, 1)) <= steep[strong]).all(axis=0) & (height > _KEPT * near)
    plain &= (np.abs(beyond - faded) < _LEVEL * near).all(axis=0)
    if plain.sum() < _FEWEST:
        return 0.0
    return float(np.median((crest - faded).min(axis=0)[plain] / height[plain]))
