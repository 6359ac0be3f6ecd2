"""Scenes and frames for the tests, made without the package's help."""

import functools

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc
from hybrid_superres import Camera

FINE = 6  # samples of a scene to one pixel of a frame
# For tests of something else: neither the camera nor lambda is searched for.
QUICK = {"camera": Camera(), "solver": hc.HybridSolver(rule=0.05)}


@functools.cache
def scene(seed=0, side=64):
    """Rectangles on a texture."""
    rng, n = np.random.default_rng(seed), side * FINE
    image = np.full((n, n), 120.0)
    for top, left, height, width in rng.integers(0, [n, n, 70, 70], (side**2 // 40, 4)):
        image[top : top + height, left : left + width] = rng.uniform(40, 215)
    return image + 60 * ndi.gaussian_filter(rng.standard_normal((n, n)), 3)


def view(image, motion, shape, factor=1):
    """The middle of `image` after the motion, by SciPy's conventions."""
    if motion[2]:
        image = ndi.rotate(image, motion[2], reshape=False, order=1)
    size = np.multiply(shape, FINE)
    corner = (image.shape - size) / 2 - np.multiply(motion[:2], FINE)
    part = ndi.affine_transform(image, np.eye(2), corner, tuple(size), order=1)
    return part.reshape(shape[0] * factor, -1, shape[1] * factor, FINE // factor).mean(axis=(1, 3))


def shoot(count=8, shift=2, angle=0, shape=(28, 34), noise=2, seed=0, image=None):
    rng = np.random.default_rng(seed)
    motion = rng.uniform(-1, 1, (count, 3)) * [shift, shift, angle]
    motion[0] = 0
    frames = np.array([view(scene(seed) if image is None else image, m, shape) for m in motion])
    return frames + rng.normal(0, noise, frames.shape), motion


def film(maps, shape=(30, 34)):
    """Frames under homographies, sampled from the scene without the package's help."""
    y, x = ((np.arange(n * FINE) + 0.5) / FINE - n / 2 for n in shape)
    points = np.array(np.broadcast_arrays(y[:, None], x, 1.0))
    frames = []
    for one in maps:
        *place, depth = np.tensordot(np.linalg.inv(one), points, 1)
        fine = ndi.map_coordinates(scene(), place / depth * FINE + 32 * FINE - 0.5, order=1)
        frames.append(fine.reshape(shape[0], FINE, -1, FINE).mean(axis=(1, 3)))
    return frames + np.random.default_rng(0).normal(0, 1, np.shape(frames))


def gain(image, frames, truth):
    bicubic = ndi.zoom(
        frames[0], len(truth) // len(frames[0]), order=3, mode="reflect", grid_mode=True
    )
    return 10 * np.log10(np.mean((bicubic - truth) ** 2) / np.mean((image - truth) ** 2))
