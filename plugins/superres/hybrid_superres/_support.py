"""Lean on the anchor frame wherever the other frames give an answer little support.

A solve takes every misfit for independent noise. Leaves in the wind, a face that turns and a
video's compression are not, and the solve makes false detail of them. That detail is greatest
where few frames are used, where they sample the scene at the same places, and where they fit
worse than elsewhere. An even blend of two images is better than the one, unless the other is
far worse, so a blend costs little where it is needless.
"""

import attrs
import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from ._burst import Burst
from ._motion import pixel_sources, resampled, within
from ._sampling import enlarged_by_cubics

_PATCH = 2.0  # pixels, as the width of the Gaussian over which evidence is gathered
_QUIET = 0.1  # the quantile of the patches' misfits that is taken for noise alone
# The odds against the answer that come of having one frame, and of frames that are all in step.
# They are empirical, from bursts with a known truth.
_ALONE, _IN_STEP = 0.8, 0.8
# A blur of one pixel keeps the first share of the variance of white noise, and takes out the second.
_COARSE, _FINE = 0.08, 0.76
_FLATTEST = 0.01  # of their mean; a sky that is burnt out has no noise to show
_ALLOWANCE = 1.5  # of the typical patch of noise over a quiet one
_TINY = 1e-12


@attrs.frozen(eq=False)
class Support:
    """How well the frames bear out an answer, in each pixel of an unmoved frame."""

    burst: Burst
    count: hc.Array  # of the frames that are used
    odds: hc.Array  # against the answer, and for an enlargement of the anchor

    @classmethod
    def of(cls, burst: Burst, predicted: hc.Array) -> "Support":
        """The support for the answer that has `predicted` the frames of the `burst`."""
        shape, backs = burst.frames.shape[1:], np.linalg.inv(burst.maps)
        squares = (burst.frames - predicted.reshape(-1, *shape)) ** 2 * burst.used
        total, phases = np.zeros(shape), np.zeros((2, *shape), complex)
        for square, used, back in zip(squares, burst.used, backs, strict=True):
            total += resampled(square, back, order=1, outside=0.0)
            turns = np.exp(2j * np.pi * pixel_sources(back, shape)).reshape(2, *shape)
            phases += turns * resampled(used * 1.0, back, order=0, outside=0.0)
        count = _patches(burst.coverage()) + _TINY
        in_step = np.min([np.abs(_patches(each)) for each in phases], axis=0) / count
        misfit = _patches(total) / count
        odds = np.sqrt(misfit / _quiet(misfit, count)) * (_ALONE / count + _IN_STEP * in_step**2)
        seen = within(pixel_sources(backs[burst.anchor], shape), shape).reshape(shape)
        return cls(burst, count, odds * seen)

    def blended(self, image: hc.Array, frame: hc.Array, predicted: hc.Array) -> hc.Array:
        """One channel of the answer, given the anchor `frame` and what it `predicted` of that."""
        back, factor = np.linalg.inv(self.burst.maps[self.burst.anchor]), len(image) // len(frame)
        missed = self._beyond_noise(resampled(frame - predicted, back, order=3, outside=0.0))
        plain = enlarged_by_cubics(resampled(predicted, back, order=3), factor)
        share = ndi.zoom(1 / (1 + self.odds), factor, order=1, mode="nearest", grid_mode=True)
        return np.asarray(plain + share * (image - plain) + enlarged_by_cubics(missed, factor))

    def _beyond_noise(self, missed: hc.Array) -> hc.Array:
        """What noise cannot explain of the anchor's residual, by Wiener's filter in two bands."""
        coarse = ndi.gaussian_filter(missed, 1.0)
        fine = missed - coarse
        noise = _ALLOWANCE * _quiet(_patches(fine**2), self.count) / _FINE
        kept = (
            band * (1 - share * noise / np.maximum(_patches(band**2), share * noise))
            for band, share in ((coarse, _COARSE), (fine, _FINE))
        )
        return np.asarray(sum(kept))


def _quiet(squares: hc.Array, count: hc.Array) -> float:
    """The level of `squares` in the quietest of the patches that many frames see."""
    level = np.quantile(squares[count >= np.median(count)], _QUIET)
    return float(max(level, _FLATTEST * squares.mean()) or 1.0)


def _patches(values: hc.Array) -> hc.Array:
    return np.asarray(ndi.gaussian_filter(values, _PATCH))
