"""Quick fits of one smooth, fine image to all frames, by which to weigh and to place them.

The image is the scene as the camera blurs it, so the fit needs no knowledge of the camera.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy.ndimage as ndi
import scipy.sparse
import scipy.sparse.linalg

import hybrid_core as hc

from .._models._motion import nudged, pixel_sources, resampled, sensitivities, within
from .._models._sampling import bilinear

FINE = 3  # cells of a fused image to a frame pixel
_STEPS = 10  # of conjugate gradients; the fits start near their answers, and need not be exact
# The weight on curvature is the ratio of noise to roughness times a factor, within bounds that
# keep cells between samples determined and leave some detail. These are all empirical.
_STIFFNESS, _LEAST_WEIGHT, _MOST_WEIGHT = 2, 0.02, 9.0
_FIRST_WEIGHT = 0.1  # before the noise is known
_STALLED, _PATIENCE = 0.98, 2  # rounds end once so many leave this share of the noise
_ABSORBED = 6  # about as many frames' worth of noise as the image fits, of its 9 cells a pixel


@attrs.frozen(eq=False)
class Fusion:
    """An image that covers an unmoved frame, with the residuals and the noise that it leaves."""

    image: hc.Array
    residuals: hc.Array
    noise: float


@attrs.frozen(eq=False)
class Sampling:
    """Reads the image at the centres of the pixels of frames of this `shape`."""

    shape: tuple[int, ...]
    maps: hc.Array

    @cached_property
    def inside(self) -> np.ndarray:
        """The pixels that fall on the image."""
        found = [within(pixel_sources(one, self.shape), self.shape) for one in self.maps]
        return np.reshape(found, (-1, *self.shape))

    @cached_property
    def matrix(self) -> Any:
        cells = np.multiply(self.shape, FINE)

        def block(one: hc.Array) -> Any:
            points = (pixel_sources(one, self.shape) * FINE - 0.5).clip(0, cells[:, None] - 1)
            return bilinear(points, tuple(cells)).astype(np.float32)

        return scipy.sparse.vstack(hc.parallel_map(block, self.maps), format="csr")

    def fit(
        self,
        frames: hc.Array,
        weights: hc.Array,
        last: Fusion | None = None,
        kept: Callable[[Any], Any] = lambda residuals: residuals,
    ) -> Fusion:
        """Lower the weighted misfit plus the image's curvature, from the `last` fusion.

        Only what is `kept` of the weighted residuals counts.
        """
        k = np.abs(self.maps - np.eye(3)).sum(axis=(1, 2)).argmin()
        if last is None:
            still = resampled(frames[k], np.linalg.inv(self.maps[k]), order=1)
            image = ndi.zoom(still, FINE, order=1, mode="nearest", grid_mode=True)
            stiffness = _FIRST_WEIGHT
        else:
            ratio = last.noise**2 / (np.mean(ndi.laplace(frames[k]) ** 2) or 1.0) * FINE**2
            image, stiffness = last.image, min(max(_STIFFNESS * ratio, _LEAST_WEIGHT), _MOST_WEIGHT)
        # In single precision, about the mean and in units of the contrast.
        level, unit, matrix = frames[k].mean(), frames[k].std() or 1.0, self.matrix
        data, roots = np.float32((frames - level) / unit).ravel(), np.sqrt(weights * self.inside)
        roots = roots.astype(np.float32).ravel()

        def product(u: Any) -> Any:
            def term(of_data: bool) -> Any:
                if of_data:
                    return matrix.T @ (roots * kept(roots * (matrix @ u)))
                return np.float32(stiffness) * _laplace(_laplace(u.reshape(image.shape))).ravel()

            return np.add(*hc.parallel_map(term, [True, False]))

        system = scipy.sparse.linalg.LinearOperator((image.size,) * 2, product, dtype=np.float32)
        right, start = matrix.T @ (roots * kept(roots * data)), np.float32((image - level) / unit)
        with hc.one_blas_thread():
            found = scipy.sparse.linalg.cg(system, right, start.ravel(), maxiter=_STEPS)[0]
        residuals = (data - matrix @ found).reshape(frames.shape) * self.inside * np.float32(unit)
        squares = kept(roots * residuals.ravel()) ** 2
        variance = squares.sum(dtype=float) / max(np.count_nonzero(roots), 1)
        noise = math.sqrt(variance * (1 + _ABSORBED / len(frames)))
        return Fusion(level + unit * found.reshape(image.shape), residuals, noise)


def _laplace(image: Any) -> Any:
    """As SciPy's, and several times as quick."""
    found, (down, across) = np.zeros_like(image), (np.diff(image, axis=i) for i in (0, 1))
    found[:-1] += down
    found[1:] -= down
    found[:, :-1] += across
    found[:, 1:] -= across
    return found


def fuse(
    frames: hc.Array, maps: hc.Array, weights: hc.Array, freedoms: int = 0, rounds: int = 4
) -> tuple[float, hc.Array]:
    """Return the noise that a fit to grey `frames` leaves, and their maps.

    `freedoms` is the count of numbers to refine in each frame's motion; 0 holds it. A round is
    a Gauss-Newton step in the image and the motion together: taking turns would crawl, because
    the image adapts to an error in the motion.
    """
    sampling = Sampling(frames.shape[1:], maps)
    fusion, noises = sampling.fit(frames, weights), [math.inf] * _PATIENCE
    for _ in range(rounds - 1):
        if freedoms:
            fusion, sampling = _moved(sampling, frames, weights, fusion, freedoms)
        else:
            fusion = sampling.fit(frames, weights, fusion)
        noises.append(fusion.noise)
        if fusion.noise > _STALLED * noises[-1 - _PATIENCE]:
            break
    return fusion.noise, sampling.maps


def _moved(
    sampling: Sampling, frames: hc.Array, weights: hc.Array, last: Fusion, freedoms: int
) -> tuple[Fusion, Sampling]:
    """One step of variable projection: fit the image to what no change of the motion explains."""
    shape, roots = sampling.shape, np.sqrt(weights * sampling.inside).reshape(len(frames), -1)
    slopes = [sampling.matrix @ each.ravel() for each in np.gradient(last.image, 1 / FINE)]
    offsets = np.stack([pixel_sources(one, shape).T - np.divide(shape, 2) for one in sampling.maps])
    columns = sensitivities(
        np.reshape(slopes, (2, *roots.shape)), np.moveaxis(offsets, 2, 0), shape, freedoms
    )
    designs = np.stack([np.float32(roots * each) for each in columns], axis=1)
    solvers = np.float32(np.linalg.pinv(np.float64(designs @ designs.mT), 1e-7)) @ designs

    def steps(residuals: Any) -> Any:
        return solvers @ residuals.reshape(*roots.shape, 1)

    fusion = sampling.fit(frames, weights, last, lambda r: r - (designs.mT @ steps(r)).ravel())
    found = steps(roots.ravel() * fusion.residuals.ravel())[..., 0]
    return fusion, Sampling(
        shape, np.array([*map(nudged, sampling.maps, found, [shape] * len(found))])
    )
