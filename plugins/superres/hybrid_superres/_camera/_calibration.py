"""Estimate the camera: fit some frames under each candidate, and predict the others."""

import functools
import math

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

from .._models._camera import Camera, noise_gain
from .._models._frames import covered
from .._models._light import Light, encoded
from .._restoration._burst import Burst
from .._restoration._solve import ROUGHLY
from .._restoration._windows import busiest_window
from ._haloes import sharpening_by_haloes

_AREA, _MOST_FRAMES = 28 * 28, 18  # pixels of each frame, and frames, that are fitted
_HALO_AREA = 96 * 96
_FACTOR = 3  # the least whose cells can hold the stripes that a wrong footprint causes
# Times the safe lambda. Each camera has the best, or the comparison would be one of lambdas.
_LAMBDAS, _STILL_FALLING = (0.8, 0.4, 0.2, 0.1, 0.05), 0.97
_RIM = 2  # pixels, which few other frames see
# Sharpening beyond that of the haloes, which is tried until the score rises by this much.
_SHARPER, _NO_WORSE = (0.75, 1.75), 0.01
# What the score must fall by for each footprint, for each unit of sharpening beyond that of the
# haloes, and for the curve of sRGB. These are empirical.
_FOOTPRINTS, _PER_SHARPENING, _CURVE = {1.0: 0.0, 0.7: 0.015, 0.0: 0.04}, 0.025, 0.08
# Frames cannot tell a soft lens from a soft scene, and undoing too much blur makes haloes. So this
# share of the edges' width is taken for the lens, up to this many pixels, if they are so wide.
_LENS_SHARE, _MOST_BLUR, _SOFT = 0.6, 0.3, 0.15


def estimate_camera(
    burst: Burst, edge_width: float, blur: float | None, lights: list[Light]
) -> tuple[Camera, Light]:
    """Return the camera, and that of the `lights`, which best predict unseen frames.

    A `blur` that is given is kept.
    """
    grey = attrs.evolve(burst, frames=burst.frames.mean(axis=3, keepdims=True))
    wide, small = (
        grey.cut(busiest_window(burst.picture, burst.coverage, area))
        for area in (_HALO_AREA, _AREA)
    )
    soft = edge_width > _SOFT
    if blur is None:
        blur = min(_LENS_SHARE * edge_width, _MOST_BLUR) if soft else 0.0
    plain = Camera(blur=blur, sharpening=sharpening_by_haloes(wide))
    if len(small.frames) < 3:
        return plain, lights[0]
    order = np.argsort(np.abs(np.arange(len(small.frames)) - small.anchor), kind="stable")
    small = small.only(order[np.unique(np.linspace(0, len(order) - 1, _MOST_FRAMES, dtype=int))])
    score = functools.cache(functools.partial(_score, small))

    def penalized(each: Camera) -> float:
        sharper = _PER_SHARPENING * (each.sharpening - plain.sharpening)
        return score(each, lights[0]) + _FOOTPRINTS[each.footprint] + sharper

    camera = plain
    if not blur:  # behind a soft lens, neither of these can be told from the blur
        sides = [attrs.evolve(plain, footprint=x) for x in _FOOTPRINTS]
        camera = sides[np.argmin(hc.parallel_map(penalized, sides))]
        last = camera
        for more in _SHARPER:
            other = attrs.evolve(camera, sharpening=plain.sharpening + more)
            camera = min(camera, other, key=penalized)
            if score(other, lights[0]) > score(last, lights[0]) + _NO_WORSE:
                break
            last = other
    better = (x for x in lights[1:] if score(camera, x) + _CURVE < score(camera, lights[0]))
    return camera, next(better, lights[0])


def _score(burst: Burst, camera: Camera, light: Light) -> float:
    """Fit all but the last third of the frames, whose anchor comes first.

    Return minus the log likelihood of each pixel of that third, if the noise before any sharpening
    is white and has Laplace's distribution. Frames that are near in time share their errors, so
    every third frame would be too easy to predict.
    """
    unseen = np.arange(len(burst.frames)) >= len(burst.frames) - len(burst.frames) // 3
    seen = attrs.evolve(burst, weights=burst.weights * ~unseen[:, None, None])
    filmed, one = seen.through(camera, light, _FACTOR), np.ones(1)
    prior = FFTCovariance(Matern(1.5, 2.0), filmed.forward.grid)  # it only gives lambda its unit
    task = filmed.task(one, prior, filmed.fused(one))
    counted = np.sqrt(burst.weights) * covered(filmed.forward) * ~burst.clipped
    rim, safe = min(_RIM, min(burst.picture.shape) // 4), filmed.safe_lambda(task)

    def error(value: float) -> float:
        fit = encoded(ROUGHLY.at(task, value).predicted, light).reshape(counted.shape)
        sizes = counted * np.abs(filmed.values[..., 0] - fit)
        return float(sizes[unseen, rim:-rim, rim:-rim].mean())

    errors = [math.inf]
    for share in _LAMBDAS:
        errors.append(error(share * safe))
        if errors[-1] > _STILL_FALLING * errors[-2]:
            break
    return math.log(min(errors) * noise_gain(camera) + 1e-300)
