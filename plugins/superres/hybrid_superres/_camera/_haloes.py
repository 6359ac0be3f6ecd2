"""Measure a camera's sharpening by its traces: haloes beside edges, and the grain of the noise."""

import numpy as np
import scipy.fft
import scipy.ndimage as ndi
from numpy.typing import NDArray

import hybrid_core as hc

from .._models._camera import Camera, gains, unsharpened
from .._restoration._burst import Burst
from .._restoration._shift_and_add import ShiftAndAdd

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

_GRAINS = np.arange(25) / 8  # the amounts that the spectrum of residuals is compared with
# A fit takes up coarse noise first, so unsharpened frames show some too. These are beyond that.
_LEAST_BUSY, _LEAST_FLAT = 0.625, 0.375
_PATCH, _RIM, _OUTLYING = 1.5, 2, 4  # in pixels, pixels, and standard deviations
_FELT = 1.03  # the gain, under an amount of 1, of the coarsest frequency that is heeded


def by_haloes(burst: Burst) -> float:
    """The least sharpening that explains the haloes."""
    fusion = ShiftAndAdd.of(burst, _FACTOR)

    def left(value: float) -> float:
        frames = unsharpened(burst.frames, Camera(sharpening=value))
        return _halo(fusion.points.crop(fusion.solution(frames)), _FACTOR)

    if left(0.0) < _SHARPENED:
        return 0.0
    return float(next((x for x in _AMOUNTS if left(x) < _UNSHARPENED), _AMOUNTS[-1]))


def by_grain(burst: Burst, residuals: hc.Array, used: NDArray[np.bool_]) -> float:
    """The sharpening that has made white noise finer, or 0. It needs no plain edges.

    Both the `residuals` of a good fit to busy parts and the flat parts of the `burst` must show
    it: in the first JPEG mimics it, and in the second small print does. Compression can erase it.
    """
    if (busy := _grain(residuals, used, evenness=0.5)) < _LEAST_BUSY:
        return 0.0
    fusion = ShiftAndAdd.of(burst, _FACTOR)
    fit = fusion.points.apply(fusion.solution(burst.frames)).reshape(burst.frames.shape)
    flat = _grain(burst.frames - fit, burst.used, evenness=1.0)
    return min(busy, flat) if flat >= _LEAST_FLAT else 0.0


def _grain(residuals: hc.Array, used: NDArray[np.bool_], evenness: float) -> float:
    """The likeliest sharpening of white noise, for residuals over this power of their variance."""
    squares, count = (
        ndi.gaussian_filter(x.sum(0), _PATCH) for x in (used * residuals**2, 1.0 * used)
    )
    even = (
        used * residuals * np.divide(count, squares, out=0 * count, where=squares > 0) ** evenness
    )
    even = even.clip(*np.multiply([-1, 1], _OUTLYING * even[used].std()))[:, _RIM:-_RIM, _RIM:-_RIM]
    if min(even.shape[1:]) < 2 or not even.any():
        return 0.0
    power = np.mean(scipy.fft.dctn(even, axes=(1, 2), norm="ortho") ** 2, axis=0)
    felt = gains(Camera(sharpening=1), power.shape) > _FELT

    def unlikeliness(amount: float) -> float:
        expected = gains(Camera(sharpening=amount), power.shape)[felt] ** 2
        return float(np.log(np.mean(power[felt] / expected)) + np.log(expected).mean())

    return float(min(_GRAINS, key=unlikeliness))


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
